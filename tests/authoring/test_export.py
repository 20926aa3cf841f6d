import gzip
import itertools
import json
import shutil
import sqlite3
import subprocess
from contextlib import closing

import pytest

import calkb
from calkb.frozen import plain
from tests.released.surface import boundary_products
from tests.support.cases import EXAMPLES, ROOT, STRIDE, WORKED_EXAMPLE, thorough
from tests.support.catalogs import sql
from tests.support.plain_engine import BUGS, PlainEngine

NEEDED = ("mission", "product_type", "facility", "processing_date", "acquisition_time")


class Export:
    def __init__(self, path, kb):
        self.path, self.edition = path, calkb.load(kb)
        calkb.export(path, self.edition)
        self.db = sqlite3.connect(path)
        (self.query,) = self.db.execute("SELECT sql FROM queries WHERE name = 'resolve'").fetchone()

    def rows(self, facts):
        return self.db.execute(self.query, {"facts": json.dumps(plain(facts))}).fetchall()

    def by_sql(self, facts):
        rows = self.rows(facts)
        return {"error": rows[0][3]} if rows[0][3] else {name: json.loads(value) for name, _, value, _ in rows}

    def by_python(self, facts):
        try:
            return plain(calkb.resolve(facts, self.edition).parameters.by_name)
        except calkb.CalkbError as error:
            return {"error": error.code}

    def cases(self):
        for case in sql(self.path, "SELECT * FROM test_cases"):
            yield case | {name: json.loads(case[name] or "null") for name in ("facts", "expected", "inputs")}


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    made = Export(tmp_path_factory.mktemp("export") / "e.db", None)
    with closing(made.db):
        yield made


def whole_products():
    for facts in boundary_products(40_000):
        if all(facts.get(name) for name in NEEDED):
            yield facts


@pytest.mark.parametrize("quarter", range(4))
@thorough
def test_the_query_equals_resolve_on_20000_boundary_cases(export, quarter):
    products = list(itertools.islice(whole_products(), quarter, 20_000, 4))
    assert len(products) == 5000
    for facts in products[::STRIDE]:
        assert export.by_sql(facts) == export.by_python(facts), facts


@pytest.mark.parametrize(
    "kb",
    [
        None,
        "esa-1993-updated",
        *(pytest.param(one.parent, marks=thorough) for one in sorted(EXAMPLES.glob("*/edition.toml"))),
    ],
)
@thorough
def test_the_query_passes_the_cases_and_never_gives_another_value(tmp_path, kb):
    export = Export(tmp_path / "e.db", kb)
    of_the_default = {rule.id for rule in calkb.load().rules}
    answered = 0
    for number, case in enumerate(export.cases()):
        if case["rule"] in of_the_default and number % STRIDE:
            continue
        facts = case["facts"]
        case["expected"].pop("sigma0_db", None)
        assert export.by_sql(facts) == case["expected"], case["id"]
        if case["id"] == case["rule"] and "error" not in case["expected"]:
            assert case["rule"] in [rule for _, rule, _, _ in export.rows(facts)]
        for name in facts if number % 7 == 0 else ():
            found = export.by_sql(facts | {name: None})
            assert "error" in found or found == export.by_python(facts | {name: None}), (facts, name)
            answered += "error" not in found
    export.db.close()
    assert answered > 20


def test_the_cases_reach_every_rule_both_sides_of_its_dates_and_sigma0(export):
    cases = {case["id"]: case for case in export.cases()}
    assert [rule.id for rule in export.edition.rules if rule.kind == "rule" and rule.id not in cases] == []
    before, after = (
        cases[f"k.ers1.pri.i-paf.1994-12 processing_date {side} 1994-12-07"] for side in ("before", "from")
    )
    assert (before["facts"]["processing_date"], before["expected"]["k"]) == ("1994-12-06", 625228)
    assert (after["facts"]["processing_date"], after["expected"]["k"]) == ("1994-12-07", 370016)
    refusals = {case["expected"].get("error") for case in cases.values()}
    assert refusals >= {"invalid-fact", "no-rule", "uncalibrated", "unsupported-product"}
    with_sigma0 = [case for case in cases.values() if case["inputs"]]
    assert len(with_sigma0) >= 36
    assert {case["facts"]["mission"] for case in with_sigma0} == {"ERS-1", "ERS-2", "Envisat"}


@pytest.mark.parametrize(
    "slip",
    [
        {"facilty": "D-PAF"},
        {"facility": "ukpaf"},
        {"facility": "Kiruna"},
        {"mission": "ers2"},
        {"processor": "pgs"},
        {"processor": "PSG"},
        {"processor": "ASAR"},
        {"processor": "ASAR/5.00P01"},
        {"processor": "PF-ERS"},
        {"processor": "GMTSAR v6.1"},
        {"processor": "VMP", "processor_version": "v6.3"},
        {"processor_version": 6.1},
        {"processing_date": "25-APR-1996"},
        {"processing_date": "1996-02-30"},
        {"processing_date": "1996-03-31"},
        {"acquisition_time": "1996-04-01T10:00:00+02:00"},
        {"nominal_replica": "yes"},
        {"header_k": "1e6"},
    ],
)
def test_the_query_refuses_another_spelling(export, slip):
    assert export.by_sql(WORKED_EXAMPLE | slip) == {"error": "invalid-fact"}


def spelt_out(rows):
    for row in rows:
        for spelling in json.loads(row.pop("spellings")):
            yield spelling, *row.values()


@pytest.mark.parametrize(
    ("release", "edition"),
    [
        ("1.2.0", "esa-2016@1.1.0"),
        ("1.3.0", "esa-2016@1.2.0"),
        ("1.4.0", "esa-2016@1.3.0"),
        ("1.5.0", "esa-2016@1.4.0"),
    ],
)
@thorough
def test_a_released_export_is_still_there_row_for_row(tmp_path, release, edition):
    packed = ROOT / "tests/released" / release / "export.db.gz"
    (old := tmp_path / "old.db").write_bytes(gzip.decompress(packed.read_bytes()))
    calkb.export(new := tmp_path / "new.db", edition)
    listing = "SELECT t.name AS owner, c.name FROM sqlite_master t, pragma_table_info(t.name) c"
    released = [tuple(row.values()) for row in sql(old, listing)]
    # The cases hold σ0 to the last bit, which differs between maths libraries.
    # The query grows with the columns that it reads.
    tables = {table for table, _ in released} - {"test_cases", "queries"}
    for table in tables:
        query = f"SELECT {', '.join(name for owner, name in released if owner == table)} FROM {table}"
        if table == "fact_values":  # calkb learns more names and spellings, which are in no digest
            assert set(spelt_out(sql(old, query))) <= set(spelt_out(sql(new, query)))
        else:
            assert sql(new, query) == sql(old, query)
    added = [row["name"] for row in sql(new, listing) if row["owner"] in tables and tuple(row.values()) not in released]
    assert len(set(added) - {name for _, name in released}) == len(added)
    assert sql(new, "PRAGMA foreign_key_check") == []
    assert sql(new, "SELECT value FROM table_values WHERE table_id = 'H2' AND latitude = 45 AND x = -3.5") == [
        {"value": 1.66}
    ]


@pytest.mark.skipif(not shutil.which("sqlite3"), reason="needs the sqlite3 shell")
def test_the_example_for_the_shell(export, tmp_path):
    script = (EXAMPLES / "resolve.sql").read_text()
    printed = subprocess.check_output(["sqlite3", export.path], input=script, text=True, cwd=tmp_path)
    assert "k|k.ers2.pri.uk-paf.1995-07|1000000.0|\n" in printed


def cases_that_fail(export, engine):
    for case in reversed(list(export.cases())):  # those that are made to catch bugs come last
        case["expected"].pop("sigma0_db", None)
        if engine.resolve(case["facts"]) != case["expected"]:
            yield case["id"]


@thorough
def test_a_plain_engine_passes_the_cases(export):
    assert list(cases_that_fail(export, PlainEngine(export.path))) == []


@pytest.mark.parametrize("bug", BUGS)
@thorough
def test_the_cases_catch_each_plausible_bug(export, bug):
    assert next(cases_that_fail(export, PlainEngine(export.path, bug)), None)
