import os
import re
import shutil
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

import calkb
from tests.support.cases import GEOMETRY, WORKED_EXAMPLE, edit, facts, thorough
from tests.support.catalogs import sql
from tests.support.server import CALKB, serving, wait_until

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs signals")
UK_1993 = facts("ERS-1 PRI UK-PAF", "1993-02-01", "1992-10-01", replica_power=2e5) | GEOMETRY


@thorough
def test_an_own_edition_with_workers_audit_and_a_clean_stop(own_edition, tmp_path):
    audit = tmp_path / "audit.db"
    with serving("--kb", own_edition, "--workers", 2, "--audit", audit) as client:
        shutil.rmtree(own_edition)
        for _ in range(20):
            answer = client.get("/v1/resolve", params=UK_1993, headers={"connection": "close"})
            assert answer.json()["parameters"]["k"]["value"] == 1100000
        assert (
            client.get("/v1/explain", params=UK_1993 | {"kb": "esa-1993"}).json()["knowledge_base"]["name"]
            == "esa-1993"
        )
        client.post("/v1/resolve/batch", json={"products": [WORKED_EXAMPLE, WORKED_EXAMPLE | {"k": 5.5}, {}]})
        client.post("/v1/sigma0", json={"product": UK_1993, "dn": [300.5, 400], "column": 7})
        client.post("/v1/gains", json={"product": UK_1993})
        assert 'calkb_requests_total{method="GET",route="/v1/resolve",status="200"} 20.0' in client.get("/metrics").text
    assert (client.process.returncode, os.listdir(tmp_path)) == (0, ["audit.db"])
    replayed = calkb.replay(audit)
    assert (replayed.checked, replayed.differences) == (25, ())
    assert len(calkb.affected(audit, "esa-2005").affected) == 23
    sql(audit, "UPDATE answers SET inputs = replace(inputs, '400', '401')")
    assert "result.sigma0_db" in [difference.what for difference in calkb.replay(audit).differences]


@thorough
def test_a_kill_loses_no_answer_that_was_sent(tmp_path):
    received, numbers = [], iter(range(100000, 200000))
    with serving("--workers", 2, "--audit", tmp_path / "audit.db") as client:

        def ask():
            with httpx.Client(base_url=client.base_url, trust_env=False) as own:
                for number in numbers:
                    try:
                        own.get("/v1/resolve", params=WORKED_EXAMPLE | {"replica_power": number}).raise_for_status()
                    except httpx.TransportError:
                        return
                    received.append(number)

        with ThreadPoolExecutor(8) as pool:
            askers = [pool.submit(ask) for _ in range(8)]
            try:
                wait_until(lambda: len(received) > 500)
            finally:
                os.killpg(client.process.pid, signal.SIGKILL)
        assert [asker.result() for asker in askers] == [None] * 8
    stored = sql(tmp_path / "audit.db", "SELECT json_extract(facts, '$.replica_power') AS number FROM answers")
    assert set(received) <= {row["number"] for row in stored}
    assert calkb.replay(tmp_path / "audit.db").differences == ()


@thorough
def test_it_refuses_to_start_on_what_is_broken(own_edition, tmp_path):
    edit(own_edition / "k.toml", "rank = 1", "")
    (tmp_path / "thesis").write_text("mine")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for arguments, cause in (
            (["--port", "0", "--kb", own_edition], "overlaps"),
            (["--port", "0", "--audit", tmp_path / "thesis"], "untouched"),
            (["--port", str(taken.getsockname()[1])], "Cannot listen"),
        ):
            finished = subprocess.run([*CALKB, "serve", *arguments], capture_output=True, text=True, timeout=60)
            assert (finished.returncode, cause in finished.stderr, "Traceback" in finished.stderr) == (1, True, False)


def test_cors_is_opt_in_and_a_proxy_may_strip_its_prefix_or_not(client):
    origin = {"origin": "https://maps.example"}
    assert "access-control-allow-origin" not in client.get("/v1/editions", headers=origin).headers
    with serving("--cors", "https://maps.example", "--root-path", "/calkb/") as proxied:
        assert (
            proxied.get("/v1/editions", headers=origin).headers["access-control-allow-origin"] == "https://maps.example"
        )
        links = re.findall(r"""['"](/calkb/[^'"]+)""", proxied.get("/docs").text)
        assert "/calkb/openapi.json" in links
        for path in (*links[:4], "/calkb/", "/calkb/static/app.js"):
            assert proxied.get(path).status_code == proxied.get(path.removeprefix("/calkb")).status_code == 200


@thorough
def test_stopping_leaves_no_temporary_folder(tmp_path):
    with serving("--workers", 2, env=os.environ | {"TMPDIR": str(tmp_path)}):
        assert list(tmp_path.glob("calkb-*"))
    assert not list(tmp_path.glob("calkb-*"))
