import json
import os
import shutil
import sqlite3
import subprocess
from pathlib import Path

import numpy as np
import pytest

import calkb
from calkb.catalog import database
from tests.support.cases import WORKED_EXAMPLE, edit, refused, thorough
from tests.support.catalogs import product_rows, sql
from tests.support.products import write_ceos, write_envisat
from tests.support.server import CALKB, wait_until

UK = {"facility": "UK-PAF", "acquired": "1992-10-01"}


@pytest.fixture
def archive(tmp_path):
    root = tmp_path / "archive"
    write_ceos(root / "uk-1993", processed="1993-02-01", k=890107.2, **UK)
    write_ceos(root / "uk-1996", processed="1996-02-01", k=1072611.2, **UK)
    write_ceos(root / "it's; DROP TABLE products", facility="I-PAF", processed="1993-01-01", acquired="1992-10-01")
    write_ceos(tmp_path / "packed/a", facility="ESRIN", density=260)
    write_ceos(tmp_path / "packed/b", mission="ERS2")
    shutil.make_archive(str(root / "two"), "gztar", tmp_path / "packed")
    write_envisat(root / "pgs.E1", np.ones((4, 40)))
    (root / "facts.json").write_text(json.dumps(WORKED_EXAMPLE))
    for name, content in {
        "broken.zip": b"PK\x03\x04",
        "empty.E2": b"",
        "notes.txt": b"hello",
        "other.json": b"{}",
    }.items():
        (root / name).write_bytes(content)
    (root / "loop").symlink_to(root)
    return root


@pytest.fixture
def catalog(archive, tmp_path):
    calkb.scan(archive, tmp_path / "catalog.db")
    return tmp_path / "catalog.db"


def test_scan_records_every_product_and_every_failure(archive, tmp_path, run):
    result = run("scan", archive, "--db", archive / "c.db", "--json")
    summary = json.loads(result.stdout)
    assert (result.exit_code, summary["products"], summary["header_k_wrong"]) == (0, 9, 1)
    assert summary["by_k"] == {"1072611.2": 2, "666110": 2, "944000": 1, "1000000": 1}
    assert summary["by_error"] == {"unreadable-product": 2, "no-rule": 1}
    assert summary["by_warning"] == {"advisory": 1, "header-differs": 1, "outside-sources": 2}
    (row,) = sql(
        archive / "c.db",
        "SELECT * FROM products JOIN parameter_sets ON parameter_set = id WHERE location LIKE '%uk-1993%'",
    )
    expected = calkb.resolve(archive / "uk-1993").to_dict()
    assert [json.loads(row[key]) for key in ("facts", "parameters", "warnings")] == [
        expected[key] for key in ("product", "parameters", "warnings")
    ]


def test_a_rescan_opens_only_what_changed_and_keeps_what_it_replaces(archive, catalog, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("calkb.files.members.Member.open", None)
        assert (calkb.scan(archive, catalog).read, calkb.scan(archive, catalog).unchanged) == (0, 9)
    write_ceos(archive / "uk-1996", processed="1998-02-01", **UK)
    (archive / "pgs.E1").unlink()
    shutil.rmtree(archive / "uk-1993")
    summary = calkb.scan(archive, catalog)
    assert (summary.read, summary.unchanged, summary.products) == (1, 6, 7)
    assert sorted(row["k"] for row in sql(catalog, "SELECT k FROM answers")) == [666110, 1072611.2, 1072611.2]


def test_naming_one_file_of_a_product_scans_that_product_alone(archive, tmp_path):
    calkb.scan([archive / "uk-1993/VDF_DAT.001", archive / "pgs.E1"], tmp_path / "c.db")
    assert [row["k"] for row in product_rows(tmp_path / "c.db")] == [666110, 1072611.2]


@pytest.mark.skipif(os.name == "nt", reason="needs signals")
@pytest.mark.parametrize("jobs", [pytest.param("1", marks=thorough), "2"])
@thorough
def test_a_killed_scan_resumes_to_the_same_rows(tmp_path, jobs):
    first = write_ceos(tmp_path / "in/0")
    for number in range(1, 1500):
        shutil.copytree(first, tmp_path / f"in/{number}", copy_function=os.link)
    killed = tmp_path / "killed.db"
    process = subprocess.Popen([*CALKB, "scan", tmp_path / "in", "--db", killed, "--jobs", jobs])

    def count():
        try:
            return len(sql(killed, "SELECT 1 FROM products")) if Path(f"{killed}-wal").exists() else 0
        except sqlite3.OperationalError:
            return 0

    wait_until(count)
    process.kill()
    process.wait()
    assert sql(killed, "PRAGMA integrity_check") == [{"integrity_check": "ok"}]
    resumed = calkb.scan(tmp_path / "in", killed)
    assert min(resumed.read, resumed.unchanged) > 0
    calkb.scan(tmp_path / "in", tmp_path / "unbroken.db")
    assert product_rows(killed) == product_rows(tmp_path / "unbroken.db")


def changed(catalog, edition):
    return {Path(product.location).parent.name: product for product in calkb.affected(catalog, edition).affected}


def test_affected_finds_exactly_the_right_products(catalog, own_edition):
    assert changed(catalog, "esa-2005") == {}
    found = changed(catalog, own_edition)
    assert list(found) == ["uk-1993"]
    assert found["uk-1993"].sigma0_db == pytest.approx([10 * np.log10(1072611.2 / 1100000)] * 2, abs=1e-5)


def test_affected_from_1993_to_2005(archive, tmp_path):
    calkb.scan(archive, tmp_path / "old.db", "esa-1993")
    assert set(changed(tmp_path / "old.db", "esa-1993-updated")) == {"uk-1993", "uk-1996", "it's; DROP TABLE products"}
    found = changed(tmp_path / "old.db", "esa-2005")
    assert [round(found[name].changes[0].db, 2) for name in ("uk-1993", "uk-1996")] == [0.81, 0.81]
    assert (found["b"].changes[0].before, found["b"].changes[0].after) == ("refused: no-rule", "covered")


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("reference_chirp_density.toml", "267.20", "270", {"a": "replica_ratio"}),
        ("../../tables/H2.csv", "0.18,0.01,", "0.28,0.01,", {"uk-1993": "antenna_correction"}),
        ("../../tables/H1.csv", "45.0,-0.40", "45.0,-0.50", {}),
        ("accuracy.toml", "0.4", "0.5", {}),
    ],
)
def test_affected_counts_only_what_a_product_uses(catalog, rules_copy, file, old, new, expected):
    edit(rules_copy / file, old, new)
    assert {name: product.changes[0].parameter for name, product in changed(catalog, rules_copy).items()} == expected


def test_replay_needs_neither_the_edition_nor_the_products(archive, catalog, own_edition, run):
    calkb.scan(archive, catalog, own_edition)
    shutil.rmtree(own_edition)
    shutil.rmtree(archive)
    assert run("replay", catalog).stdout.startswith("Recomputed 14 answers: no differences, but")


@pytest.mark.parametrize(
    ("tampering", "reported"),
    [
        ("UPDATE products SET k = 5 WHERE k = 944000", "944000"),
        ("UPDATE parameter_sets SET parameters = replace(parameters, '\"F2\"', '\"F1\"')", "parameters.adc_table"),
        ("UPDATE products SET warnings = '[]'", "header-differs"),
        ("UPDATE editions SET files = replace(files, '= 205229', '= 205230')", "altered"),
        ("UPDATE products SET facts = 'x'", "damaged"),
    ],
)
def test_replay_reports_a_difference(catalog, run, tampering, reported):
    sql(catalog, tampering)
    result = run("replay", catalog)
    assert (result.exit_code, reported in result.output) == (1, True)


@pytest.mark.parametrize("kind", ["newer", "foreign", "export", "text"])
def test_other_databases_are_refused_untouched(archive, catalog, tmp_path, kind):
    path = catalog if kind == "newer" else tmp_path / "other.db"
    makers = {
        "newer": lambda: sql(path, "PRAGMA user_version = 3"),
        "foreign": lambda: sql(path, "CREATE TABLE products (name)"),
        "export": lambda: calkb.export(path),
        "text": lambda: path.write_text("my thesis"),
    }
    makers[kind]()
    before = path.read_bytes(), sorted(os.listdir(tmp_path))
    for use in (
        lambda: calkb.scan(archive, path),
        lambda: calkb.replay(path),
        lambda: calkb.affected(path, "esa-1993"),
    ):
        with refused("invalid-database", "untouched"):
            use()
    assert (path.read_bytes(), sorted(os.listdir(tmp_path))) == before


def test_a_migration_is_applied_whole_or_not_at_all(catalog, monkeypatch):
    def add_column(db):
        db.execute("ALTER TABLE products ADD COLUMN orbit INTEGER")

    first = database.MIGRATIONS[:]
    monkeypatch.setattr(database, "MIGRATIONS", [*first, add_column, lambda db: db.execute("NOT SQL")])
    with refused("invalid-database"):
        calkb.scan([], catalog)
    assert (sql(catalog, "PRAGMA user_version"), "orbit" in product_rows(catalog)[0]) == ([{"user_version": 2}], False)
    monkeypatch.setattr(database, "MIGRATIONS", [*first, add_column])
    calkb.scan([], catalog)
    assert (calkb.replay(catalog).checked, calkb.replay(catalog).differences) == (7, ())
    assert (sql(catalog, "PRAGMA user_version"), "orbit" in product_rows(catalog)[0]) == ([{"user_version": 3}], True)
