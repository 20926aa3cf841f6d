"""What each release promised, tested against files that the release itself wrote. Their products are synthetic."""

import gzip
import itertools
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from calkb.api import create_app
from fastapi.testclient import TestClient

import calkb
from calkb.catalog.database import open_database
from tests.released.surface import boundary_products, constant, outcome, surface, with_each_fact_left_out
from tests.support.cases import EXAMPLES, STRIDE, WORKED_EXAMPLE, edit, thorough
from tests.support.catalogs import sql

FROZEN = Path(__file__).with_name("1.0.0")
PINS = {
    path.parent.name: json.loads(gzip.decompress(path.read_bytes())) for path in FROZEN.parent.glob("*/pin.json.gz")
}
ANSWERS = {name: answers for pin in PINS.values() for name, answers in pin["answers"].items()}


def thawed(name, folder):
    copy = folder / name.replace("/", "-")
    copy.write_bytes(gzip.decompress((FROZEN.parent / f"{name}.gz").read_bytes()))
    return copy


@pytest.fixture
def editions(tmp_path):
    shutil.unpack_archive(FROZEN / "editions.tar.gz", tmp_path, filter="data")
    return tmp_path


def test_every_name_argument_flag_route_and_key_is_still_there(tmp_path):
    # `**options` is now spelt out in the signatures, and test_options.py calls each one.
    spelt_out = {"calkb.calibrate(options)", "calkb.calibrate_many(options)"}
    assert sorted({name for pin in PINS.values() for name in pin["surface"]} - surface(tmp_path) - spelt_out) == []


DATABASES = {
    "1.0.0/catalog.db": 88,
    "1.0.0/audit.db": 316,
    "1.0.0/mixed.db": 6,
    "1.1.0/both.db": 71,
    "1.2.0/both.db": 71,
    "1.3.0/both.db": 71,
    "1.4.0/both.db": 71,
    "1.5.0/both.db": 71,
}


@pytest.mark.parametrize(("name", "answers"), DATABASES.items())
def test_a_database_opens_whole_and_replays(tmp_path, name, answers):
    replayed = calkb.replay(thawed(name, tmp_path))
    assert (replayed.checked, replayed.differences) == (answers, ())


def migrate(path):
    with open_database(path, write=True):
        pass


@pytest.mark.parametrize("name", DATABASES)
def test_a_command_that_only_reads_leaves_the_file_as_it_is(tmp_path, name):
    (folder := tmp_path / "shared").mkdir()
    before = (path := thawed(name, folder)).read_bytes()
    calkb.replay(path)
    calkb.affected(path, "esa-2016")
    with pytest.raises(calkb.CalkbError, match="No product gives a value"):
        calkb.series(path, lat=0, lon=0)
    assert [one.read_bytes() for one in folder.iterdir()] == [before]


def test_a_new_catalog_has_the_schema_of_a_migrated_one(tmp_path):
    calkb.scan(EXAMPLES, tmp_path / "new.db")
    old = thawed("1.0.0/catalog.db", tmp_path)
    migrate(old)
    for part in ("table_info", "foreign_key_list", "index_info"):
        listing = (
            f"SELECT owner.name AS owner, part.* FROM sqlite_master owner, pragma_{part}(owner.name) part ORDER BY 1, 2"
        )
        assert sql(tmp_path / "new.db", listing) == sql(old, listing) != []


def contents(path):
    tables = [row["name"] for row in sql(path, "SELECT name FROM sqlite_master WHERE type = 'table'")]
    return {name: sql(path, f"SELECT * FROM {name}") for name in tables} | sql(path, "PRAGMA user_version")[0]


@pytest.mark.parametrize("name", [name for name in DATABASES if name < "1.2"])
def test_the_migration_to_schema_2_keeps_every_row(tmp_path, name):
    before = contents(path := thawed(name, tmp_path))
    migrate(path)
    assert (before["user_version"], contents(path)) == (1, before | {"footprints": [], "user_version": 2})


KILLED_MIGRATION = """
import os, sys
from calkb.catalog import database

def step_then_die(db, step=database.MIGRATIONS[1]):
    db.execute("PRAGMA cache_size = 1")  # so that changed pages reach the file itself
    step(db)
    db.execute("UPDATE products SET k = 0")
    os.kill(os.getpid(), 9)

database.MIGRATIONS[1] = step_then_die
database.open_database(sys.argv[1], write=True).__enter__()
"""


def test_a_kill_during_the_migration_leaves_the_old_file_sound(tmp_path):
    before = contents(path := thawed("1.0.0/catalog.db", tmp_path))
    assert subprocess.run([sys.executable, "-c", KILLED_MIGRATION, path]).returncode == -9
    assert sql(path, "PRAGMA integrity_check") == [{"integrity_check": "ok"}]
    assert contents(path) == before
    assert calkb.replay(path).checked == DATABASES["1.0.0/catalog.db"]


def test_a_full_copy_keeps_its_digest(editions):
    assert calkb.load(editions / "full-copy").digest.startswith("sha256:af52b0fdc93b338b843ab0a263e4b976")


@pytest.mark.parametrize("name", sorted(ANSWERS))
def test_the_released_editions_answer_as_they_did(name):
    edition = calkb.load(name)
    for facts, then in list(zip(boundary_products(), ANSWERS[name], strict=True))[::STRIDE]:
        (first, *codes), (first_now, *codes_now) = then.split(), outcome(facts, edition).split()
        assert (first_now, set(codes_now) - {"boundary-day"} <= set(codes) <= set(codes_now)) == (first, True), facts


@pytest.mark.parametrize("release", sorted(PINS))
def test_what_was_answered_with_a_fact_left_out_is_still_answered(release):
    recorded = zip(with_each_fact_left_out(), PINS[release]["left_out"], strict=True)
    answered = [(facts, k) for facts, k in recorded if k]
    assert len(answered) > 4000
    assert [facts for facts, k in answered[::STRIDE] if constant(facts) != k] == []


def test_a_pinned_parent_keeps_an_own_editions_digest(editions):
    edit(editions / "my-edition/edition.toml", '"esa-2005"', '"esa-2005@1.0.0"')
    assert calkb.load(editions / "my-edition").digest.startswith("sha256:a52195132ac7")


@pytest.mark.parametrize("name", ["full-copy", "my-edition", "own-k"])
def test_a_users_edition_still_gives_sigma0(editions, run, name):
    assert run("check", editions / name).exit_code == 0
    found = calkb.sigma0(WORKED_EXAMPLE, editions / name, mean_intensity=475000, incidence_angle=21.29)
    assert found.sigma0 * found.resolution.k == pytest.approx(0.4414e6, rel=1e-4)


def test_a_client_that_pinned_the_digest_keeps_its_answers():
    client, digest = TestClient(create_app()), calkb.load("esa-2005@1.0.0").digest
    assert digest.startswith("sha256:af52b0fdc93b338b843ab0a263e4b976")
    for pin in (
        {"params": WORKED_EXAMPLE | {"digest": digest}},
        {"params": WORKED_EXAMPLE, "headers": {"x-calkb-digest": digest}},
    ):
        reply = client.get("/v1/resolve", **pin)
        assert reply.json()["knowledge_base"] == {"name": "esa-2005", "version": "1.0.0", "digest": digest}
        assert "immutable" in reply.headers["cache-control"]


@thorough
def test_the_default_gives_ers_what_esa_2005_gives():
    ers = calkb.load("esa-2005")
    for facts in itertools.islice(boundary_products(), 5000):
        if facts.get("mission"):  # without one, it might now be Envisat
            assert outcome(facts, calkb.load()) == outcome(facts, ers), facts
    assert {one.when["mission"] for one in calkb.diff(ers, "esa-2016").changes} == {"Envisat"}
