"""No shape of input stalls a parser. At the larger size, one that is quadratic would not finish for hours."""

import io
import json
import random
import shutil
import socket

import pytest

import calkb
from calkb.tabular import csv_cells
from tests.support import hostile
from tests.support.cases import EXAMPLES
from tests.support.products import write_ceos

FACTS = json.loads((EXAMPLES / "worked-example.json").read_text())


@pytest.mark.parametrize("size", [10_000, 1_000_000])
@pytest.mark.parametrize("shape", hostile.UPLOADS)
def test_a_hostile_file_is_refused(tmp_path, shape, size):
    (tmp_path / "file").write_bytes(shape(size))
    with pytest.raises(calkb.CalkbError):
        calkb.resolve(tmp_path / "file")


@pytest.mark.parametrize("size", [10_000, 1_000_000])
def test_hostile_cells_and_rows(tmp_path, size):
    assert csv_cells.cell("-" + "1" * size + "x").startswith("'-")
    (tmp_path / "rows.json").write_text('[{"mission": "ERS-1"},' + "{x},\n" * (size // 50) + "{}]")
    assert calkb.batch(tmp_path / "rows.json", io.StringIO()).rows == size // 50 + 2


def test_a_record_past_its_limit_is_too_large(tmp_path):
    (tmp_path / "gains.json").write_bytes(hostile.RECORD_START + b" " * (65 << 20))
    with pytest.raises(calkb.CalkbError, match="64 MiB") as refusal:
        calkb.resolve(tmp_path / "gains.json")
    assert refusal.value.code == "too-large"


def test_an_upload_that_would_fill_the_memory_is_too_large(client):
    response = client.post("/v1/inspect", files={"files": ("a.json", hostile.empty_lists(3 << 20))})
    assert (response.status_code, response.json()["code"]) == (413, "too-large")


@pytest.mark.parametrize("size", [100_000, 30 << 20])
@pytest.mark.parametrize(("start", "status"), [(b"GET / HTTP/1.1\r\nx: ", 431), (b"GET /v1/resolve?", 414)])
def test_a_request_s_head_has_a_limit(client, start, status, size):
    end = b"\r\n\r\n" if status == 431 else b" HTTP/1.1\r\n\r\n"
    with socket.create_connection((client.base_url.host, client.base_url.port)) as connection:
        connection.sendall(start + b"a" * size + end)
        assert connection.recv(4096).startswith(b"HTTP/1.1 %d" % status)


def test_a_map_is_found_beside_its_json_and_in_a_zip(tmp_path):
    scene = calkb.synthesize(tmp_path / "scene", columns=300, rows=60)
    (tmp_path / "out").mkdir()
    calkb.calibrate(scene, tmp_path / "out" / "map.tif", k=5e5, stac=True)
    packed = shutil.make_archive(str(tmp_path / "out"), "zip", tmp_path / "out")
    assert calkb.resolve(tmp_path / "out").k == calkb.resolve(packed).k == 5e5
    calkb.calibrate(scene, tmp_path / "out" / "other.tif")
    with pytest.raises(calkb.CalkbError, match="several results"):
        calkb.resolve(tmp_path / "out")


def test_mangled_files_give_an_answer_or_a_refusal(tmp_path):
    calkb.calibrate(calkb.synthesize(tmp_path / "scene", columns=40, rows=20), tmp_path / "map.tif")
    originals = [
        json.dumps(calkb.resolve(FACTS).to_dict()).encode(),
        (EXAMPLES / "uk-paf-1993.toml").read_bytes(),
        (tmp_path / "map.tif").read_bytes(),
        (write_ceos(tmp_path / "ceos") / "LEA_01.001").read_bytes(),
    ]
    draw = random.Random(1)
    outcomes = set()
    for original in originals * 100:
        mangled = bytearray(original)
        for _ in range(draw.randint(1, 4)):
            at = draw.randrange(min(len(mangled), draw.choice((200, 10**6))))
            mangled[at : at + draw.randint(0, 2)] = draw.choice((b'"', b"\\", b"[", b"}", b"\xff", b"\0", b"9", b""))
        (tmp_path / "file").write_bytes(mangled)
        try:
            outcomes.add(type(calkb.resolve(tmp_path / "file").k))
        except calkb.CalkbError as error:
            outcomes.add(error.code)
    assert {float, "unreadable-product"} <= outcomes
