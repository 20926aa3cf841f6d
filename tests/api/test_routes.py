import gzip
import io
import json
import re
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import calkb
from tests.support.cases import GEOMETRY, STRIDE, WORKED_EXAMPLE, thorough
from tests.support.products import envisat_bytes, write_ceos

WITH_GEOMETRY = WORKED_EXAMPLE | GEOMETRY
TARGET = {"product": WORKED_EXAMPLE, "mean_intensity": 475000, "incidence_angle": 21.29}


def problem(response, status):
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json"), (
        response.text
    )
    assert response.json()["status"] == status
    return response.json()


@pytest.mark.parametrize("name", ["resolve", "explain"])
def test_lookups_give_the_librarys_json(client, name):
    expected = getattr(calkb, name)(WITH_GEOMETRY, k=5e5).to_dict()
    assert client.get(f"/v1/{name}", params=WITH_GEOMETRY | {"k": 5e5}).json() == expected
    assert client.post(f"/v1/{name}", json=WITH_GEOMETRY | {"k": 5e5}).json() == expected
    assert client.post(f"/v1/{name}?k=5e5", json=WITH_GEOMETRY).json() == expected


def test_sigma0_and_gains_give_the_librarys_json(client):
    assert (
        client.post("/v1/sigma0", json=TARGET | {"pixels": 132}).json() == calkb.sigma0(**TARGET, pixels=132).to_dict()
    )
    assert client.post("/v1/gains", json={"product": WITH_GEOMETRY}).json() == calkb.gains(WITH_GEOMETRY).to_dict()


def test_a_version_sent_as_a_number_keeps_its_digits(client):
    body = json.dumps(WORKED_EXAMPLE | {"facility": "D-PAF"})[:-1] + ', "processor_version": 6.10}'
    assert client.post("/v1/resolve", content=body).json()["parameters"]["applied_pattern"]["value"]["multiply"] == [
        "G3c"
    ]


def test_batch_keeps_order_and_goes_on_past_refusals(client):
    results = client.post("/v1/resolve/batch", json={"products": [{}, WORKED_EXAMPLE, "/etc/passwd"]}).json()["results"]
    assert [results[0]["error"]["code"], results[2]["error"]["code"]] == ["missing-fact", "invalid-fact"]
    assert results[1] == calkb.resolve(WORKED_EXAMPLE).to_dict()
    assert client.post("/v1/resolve/batch", json={"products": []}).json() == {"results": []}


@thorough
def test_other_clients_are_served_during_a_large_batch(client):
    with ThreadPoolExecutor(1) as pool:
        batch = pool.submit(client.post, "/v1/resolve/batch", json={"products": [WITH_GEOMETRY] * 20000})
        served = 0
        while not batch.done():
            served += client.get("/v1/resolve", params=WORKED_EXAMPLE).is_success
    assert batch.result().content.count(b'"parameters"') == 20000
    assert served > 20


def test_a_refused_explanation_holds_what_was_found(client):
    found = problem(client.get("/v1/explain", params=WORKED_EXAMPLE | {"acquisition_time": "1995-07-01"}), 422)
    assert (found["code"], found["trace"]["scope"]["rule"]) == ("uncalibrated", "scope.ers2.uncalibrated")
    assert found["facts"]["mission"]["value"] == "ERS-2"


def test_inspect(client, tmp_path):
    files = [("files", (path.name, path.read_bytes())) for path in write_ceos(tmp_path, np.ones((9, 9))).iterdir()]
    expected = calkb.explain(tmp_path).to_dict()
    expected["record"]["product_name"] = "LEA_01.001"  # an upload has no folder
    assert client.post("/v1/inspect", files=files).json() == expected
    headers_only = gzip.compress(envisat_bytes(np.ones((900, 900)))[:20000])
    assert client.post("/v1/inspect", files={"files": ("/etc/passwd", headers_only)}).json()["product"]["rows"] == 900


def test_etag_and_digest(client):
    first = client.get("/v1/resolve", params=WORKED_EXAMPLE)
    etag, digest = first.headers["etag"], first.headers["x-calkb-digest"]
    assert digest == calkb.load().digest
    for known, status in ((etag, 304), (f'"other", W/{etag}', 304), ("*", 304), ('"other"', 200)):
        assert client.get("/v1/resolve", params=WORKED_EXAMPLE, headers={"if-none-match": known}).status_code == status
    assert client.get("/v1/resolve", params=WORKED_EXAMPLE | {"k": 5}).headers["etag"] != etag
    assert client.get("/v1/resolve", params=WORKED_EXAMPLE | {"digest": digest}).is_success
    assert (
        problem(client.get("/v1/tables?kb=esa-1993", headers={"x-calkb-digest": digest}), 412)["code"]
        == "digest-mismatch"
    )


def test_the_knowledge_base_can_be_browsed(client):
    assert [one["name"] for one in client.get("/v1/editions").json()["editions"] if one["default"]] == ["esa-2016"]
    assert client.get("/v1/rules/k.ers1.pri.i-paf.1994-12").json()["value"] == 370016
    assert 890107.2 in [rule["value"] for rule in client.get("/v1/rules?kb=esa-1993&parameter=k").json()["rules"]]
    assert client.get("/v1/tables/F1").json()["rows"][0] == [-30.19, -0.36]
    for path, headers in (("F1.csv", {}), ("F1?format=csv", {}), ("F1", {"accept": "text/csv"})):
        assert client.get(f"/v1/tables/{path}", headers=headers).text.startswith(
            "level_db,power_loss_db\n-30.19,-0.36\n"
        )


@pytest.mark.parametrize(
    ("path", "status", "field"),
    [
        ("/v1/resolve?misson=ERS-1", 422, "misson"),
        ("/v1/resolve?mission=ERS-1&mission=ERS-2", 422, "mission"),
        ("/v1/resolve?header_k=inf", 422, "header_k"),
        ("/v1/resolve?facility=%ff%00%1b", 422, "facility"),
        ("/v1/resolve?kb=examples/my-edition", 404, "kb"),
        ("/v1/resolve?mission=" + "x" * 9000, 414, "query"),
        ("/v1/rules/nothing", 404, "id"),
        ("/v1/rules?mission=ERS-1", 422, "mission"),
        ("/v1/tables/G9", 404, "id"),
        ("/v1/sigma0", 405, None),
        ("/nothing", 404, None),
    ],
    ids=lambda value: str(value)[:40],
)
def test_bad_query(client, path, status, field):
    assert problem(client.get(path), status).get("field") == field


BAD_BODIES = [
    ("resolve", "{", 422, "body"),
    ("resolve", b"\xff\xfe\xfd", 422, "body"),
    ("resolve", '"examples/worked-example.json"', 422, "body"),
    ("resolve", "[" * 100000, 422, "body"),
    ("resolve", '{"header_k": ' + "9" * 5000 + "}", 422, "body"),
    ("resolve", '{"header_k": 1e99999999999999999999}', 422, "body"),
    ("resolve", '{"header_k": Infinity}', 422, "header_k"),
    ("resolve", '{"mission": "E1", "mission": "E2"}', 422, "mission"),
    ("explain", '{"mission": ["ERS-1", "ERS-2"]}', 422, "mission"),
    ("explain", '{"facility": "\\ud800"}', 422, "facility"),
    ("resolve", " " * (3 << 20), 413, "body"),
    ("resolve/batch", {"products": {}}, 422, "products"),
    ("resolve/batch", {"products": [], "extra": 1}, 422, "extra"),
    ("resolve/batch", {"products": [{}] * 20001}, 413, "products"),
    ("sigma0", TARGET | {"product": "examples/worked-example.json"}, 422, "product"),
    ("sigma0", TARGET | {"window": [0, 0, 1, 1]}, 422, "window"),
    ("sigma0", TARGET | {"mean_intensity": float("nan")}, 422, "mean_intensity"),
    ("sigma0", TARGET | {"clamp_latitude": "no"}, 422, "clamp_latitude"),
    ("sigma0", TARGET | {"mean_intensity": None, "dn": [[1]]}, 422, "dn"),
    ("sigma0", TARGET | {"mean_intensity": None, "dn": [1] * 100001}, 413, "dn"),
    ("gains", {"product": WITH_GEOMETRY | {"columns": 20001}}, 413, "columns"),
    ("inspect", {}, 422, "files"),
]


@pytest.mark.parametrize(("route", "body", "status", "field"), BAD_BODIES, ids=range(len(BAD_BODIES)))
def test_bad_body(client, route, body, status, field):
    content = json.dumps(body) if isinstance(body, dict) else body
    assert problem(client.post(f"/v1/{route}", content=content), status)["field"] == field


@pytest.mark.parametrize("route", ["resolve", "resolve/batch", "inspect"])
def test_a_chunked_body_meets_the_limit_too(client, route):
    chunks = [b'--x\r\nContent-Disposition: form-data; name="files"; filename="a"\r\n\r\n', *[b" " * (1 << 20)] * 33]
    response = client.post(
        f"/v1/{route}", content=iter(chunks), headers={"content-type": "multipart/form-data; boundary=x"}
    )
    assert problem(response, 413)["code"] == "too-large"


def test_bad_uploads(client):
    bomb = io.BytesIO()
    with (
        zipfile.ZipFile(bomb, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("zeros", "w") as member,
    ):
        member.writelines([bytes(1 << 20)] * 257)
    for content, status in ((bomb.getvalue(), 413), (bomb.getvalue()[:999], 422), (b"", 422), (b"\0junk", 422)):
        problem(client.post("/v1/inspect", files={"files": ("x.zip", content)}), status)
    problem(client.post("/v1/inspect", files=[("files", ("x", b"x"))] * 101), 413)
    problem(client.post("/v1/inspect", files={"other": ("x", b"x")}), 422)
    problem(
        client.post("/v1/inspect", content=b"junk", headers={"content-type": "multipart/form-data; boundary=x"}), 422
    )


def test_the_openapi_examples_work_and_fit_their_schemas(client):
    import schemathesis

    document = client.get("/openapi.json").json()
    schema = schemathesis.openapi.from_dict(document)
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            examples = {one["name"]: one["example"] for one in operation.get("parameters", ()) if "example" in one}
            body = operation.get("requestBody", {}).get("content", {}).get("application/json", {}).get("example")
            if path != "/v1/inspect":
                response = client.request(method, path.format(id=examples.pop("id", "")), params=examples, json=body)
                assert response.status_code == 200, (path, response.text)
                schema[path][method].validate_response(response)


@thorough
def test_schemathesis_finds_nothing(client, tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    arguments = ["run", f"{client.base_url}/openapi.json", "--seed", "1", "--checks", checks]
    arguments += ["--max-examples", str(25 // STRIDE)]
    launch = [sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()"]
    arguments += ["--phases", "examples,coverage,fuzzing" if STRIDE == 1 else "examples,fuzzing"]
    finished = subprocess.run([*launch, *arguments], cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stdout[-6000:]
    assert re.search(r"Tested: 20\b", finished.stdout)


def test_a_wrong_method_is_told_the_right_ones(client):
    assert client.put("/v1/resolve").headers["allow"] == "GET, HEAD, POST"
    assert client.put("/static/app.js").status_code == 405


def test_parameters_narrows_an_answer(client):
    lean = client.get("/v1/resolve", params=WORKED_EXAMPLE | {"parameters": "k, adc_table"})
    assert (list(lean.json()["parameters"]), len(lean.content) < 1000) == (["k", "adc_table"], True)
    assert "immutable" not in lean.headers["cache-control"]
    many = client.post("/v1/resolve/batch?parameters=k", json={"products": [WORKED_EXAMPLE]}).json()
    assert list(many["results"][0]["parameters"]) == ["k"]
    assert "Did you mean adc_table" in client.get("/v1/resolve?parameters=adc_tabel").json()["detail"]
