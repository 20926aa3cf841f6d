"""What 1.0.0 promised, held against files that 1.0.0 itself wrote. Their products are synthetic."""

import gzip
import json
import shutil
from pathlib import Path

import pytest

import calkb
from tests.released.surface import boundary_products, outcome, surface

FROZEN = Path(__file__).with_name("1.0.0")
PIN = json.loads(gzip.decompress((FROZEN / "pin.json.gz").read_bytes()))


def thawed(name, folder):
    (folder / name).write_bytes(gzip.decompress((FROZEN / f"{name}.gz").read_bytes()))
    return folder / name


@pytest.fixture
def editions(tmp_path):
    shutil.unpack_archive(FROZEN / "editions.tar.gz", tmp_path, filter="data")
    return tmp_path


def test_every_name_argument_flag_route_and_key_is_still_there(tmp_path):
    assert sorted(set(PIN["surface"]) - surface(tmp_path)) == []


@pytest.mark.parametrize(("name", "answers"), [("catalog.db", 88), ("audit.db", 316), ("mixed.db", 6)])
def test_a_database_opens_whole_and_replays(tmp_path, name, answers):
    assert calkb.replay(thawed(name, tmp_path)).to_dict() == {"checked": answers, "differences": []}


def test_a_full_copy_keeps_its_digest(editions):
    assert calkb.load(editions / "full-copy").digest.startswith("sha256:af52b0fdc93b338b843ab0a263e4b976")


@pytest.mark.parametrize("name", ["esa-2005", "esa-1993-updated"])
def test_the_released_editions_answer_as_they_did(name):
    edition = calkb.load(f"{name}@1.0.0")
    for facts, then in zip(boundary_products(), PIN[name], strict=True):
        (first, *codes), (first_now, *codes_now) = then.split(), outcome(facts, edition).split()
        assert (first_now, set(codes_now) - {"boundary-day"} <= set(codes) <= set(codes_now)) == (first, True), facts
