"""A made-up mission with two facts of its own, and no Python."""

import csv
import io
import json
import re

import pandas as pd
import pytest
from calkb.api import create_app
from fastapi.testclient import TestClient

import calkb
from tests.support.cases import EXAMPLES, ROOT, WORKED_EXAMPLE, edit, refused
from tests.support.catalogs import sql

ALBA = {"mission": "Alba", "product_type": "STRIP", "station": "Kiruna", "temperature": 12}


@pytest.fixture
def alba(copy_example):
    return copy_example("new-mission")


def test_its_facts_select_rules(alba):
    def k(**changes):
        return calkb.resolve(ALBA | changes, alba).k

    assert [k(), k(temperature="25"), k(station="maspalomas", temperature=None)] == [50000, 52000, 61000]
    assert calkb.Product(kb=calkb.load(alba), **ALBA).station == "Kiruna"
    assert calkb.resolve(WORKED_EXAMPLE, alba).k == 1000000
    with refused("missing-fact", "temperature"):
        k(temperature=None)
    with refused("invalid-fact", "Did you mean Kiruna"):
        k(station="Kirona")
    with refused("unsupported-product"):
        k(product_type="PRI")
    with refused("invalid-fact", "station|Alba"):
        calkb.resolve(ALBA)


def test_sigma0_names_each_parameter_that_it_still_needs(alba):
    for name, value in {
        "ellipsoid": "{ a = 6378.137, b = 6356.752 }",
        "nominal_geometry": "{ altitude_km = 600, near_incidence = 20, far_incidence = 40, margin = 1 }",
        "antenna_correction": "{ multiply = [] }",
        "range_spreading_applied": "true",
    }.items():
        with refused("no-rule", "new-mission gives no"):
            calkb.sigma0(ALBA, alba, mean_intensity=5000, incidence_angle=30)
        (alba / f"{name}.toml").write_text(
            f'parameter = "{name}"\n[[rule]]\nid = "{name}.alba"\nwhen = {{ mission = "Alba" }}\nvalue = {value}\n'
            'source = { document = "handbook", at = "Page 1" }'
        )
    assert calkb.sigma0(ALBA, alba, mean_intensity=5000, incidence_angle=30).sigma0 == pytest.approx(0.05)


def test_the_commands(alba, run, tmp_path):
    flags = ("--mission", "alba", "--product-type", "strip", "--fact", "station=Kiruna", "--fact", "temperature=30")
    assert run("check", alba).exit_code == 0
    assert json.loads(run("resolve", *flags, "--kb", alba, "--json").stdout)["parameters"]["k"]["value"] == 52000
    trail = " ".join(run("explain", *flags, "--kb", alba).stdout.split())
    assert "station = Kiruna" in trail
    assert "k.alba.kiruna.warm: Alba, STRIP, station Kiruna, temperature from 25" in trail
    table = "Mission;Type;Station;Temperature\nAlba;STRIP;Kiruna;24,9\nAlba;STRIP;Kiruna;\n"
    rows = list(csv.DictReader(io.StringIO(run("batch", "-", "--kb", alba, input=table).stdout)))
    assert (rows[0]["k"], "temperature" in rows[1]["error"]) == ("50000", True)
    assert calkb.resolve_frame(pd.DataFrame([ALBA]), alba)["k"].tolist() == [50000]
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.json").write_text(json.dumps(ALBA))
    assert run("scan", tmp_path / "in", "--db", tmp_path / "c.db", "--kb", alba).exit_code == 0
    assert "Kiruna" in json.dumps(sql(tmp_path / "c.db", "SELECT * FROM products"))
    assert calkb.replay(tmp_path / "c.db").to_dict()["differences"] == []


def test_diff(alba):
    assert {(one.change.parameter, one.when["mission"]) for one in calkb.diff("esa-2016", alba).changes} == {
        ("coverage", "Alba")
    }
    before = calkb.load(alba)
    for old, new in ((",,25,", ",,20,"), (",25,,", ",20,,")):
        edit(alba / "k.csv", old, new)
    (change,) = calkb.diff(before, alba).to_dict()["changes"]
    assert (change["when"]["temperature"], change["after"]) == ({"from": 20, "before": 25}, 52000)


def test_the_service(alba):
    client = TestClient(create_app([alba]))
    assert client.get("/v1/resolve", params=ALBA).json()["parameters"]["k"]["value"] == 50000
    assert client.post("/v1/explain", json=ALBA).json()["facts"]["station"]["value"] == "Kiruna"
    assert client.get("/v1/resolve", params=ALBA | {"kb": "esa-2005"}).status_code == 422
    documented = client.get("/openapi.json").json()["paths"]["/v1/resolve"]["get"]["parameters"]
    assert {"station", "temperature"} <= {one["name"] for one in documented}


def test_latitude_selects_rules(own_edition):
    edit(own_edition / "k.toml", 'facility = "UK-PAF"', 'facility = "UK-PAF", latitude = { from = 70 }')
    product = EXAMPLES / "uk-paf-1993.toml"
    assert [calkb.resolve(calkb.read(product, latitude=one), own_edition).k for one in (69.9, 70)] == [1072611.2, 1.1e6]


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("k.csv", ",25,,", ",24,,", "overlap"),
        ("k.csv", ",25,,", ",26,,", "temperature from 25"),
        ("k.csv", "Maspalomas", "Maspalomos", "k.csv.*Maspalomas"),
        ("k.csv", "52000", "52 k", "k.csv"),
        ("k.csv", "temperature.from", "temp.from", "temp"),
        ("k.toml", "k.csv", "lost.csv", "lost.csv"),
        ("edition.toml", "facts.station", "facts.latitude", "latitude"),
        ("edition.toml", '"number"', '"numbr"', "kind"),
    ],
)
def test_a_fault_in_it_is_named(alba, file, old, new, cause):
    edit(alba / file, old, new)
    with refused("invalid-knowledge-base", cause):
        calkb.load(alba)


def test_a_rule_table_as_a_spreadsheet_saves_it(alba):
    digest, path = calkb.load(alba).digest, alba / "k.csv"
    path.write_text(path.read_text().replace(",", ";") + ";;;;\n", encoding="utf-8-sig", newline="\r\n")
    assert calkb.load(alba).digest == digest


@pytest.mark.parametrize(
    ("cold", "warm", "k"),
    [
        ("50.000", "52.000", None),
        ("50,000", "52,000", None),
        ("50.000", "52000,5", None),
        ("50,125", "52000,5", 50.125),
        ("50.125", "52000.5", 50.125),
        ("50.000,5", "52.000,5", 50000.5),
        ("1.250.000", "52000", 1250000),
    ],
)
def test_a_decimal_or_thousands_separator_is_never_guessed(alba, cold, warm, k):
    path = alba / "k.csv"
    path.write_text(path.read_text().replace(",", ";").replace("50000", cold).replace("52000", warm))
    if k:
        assert calkb.load(alba).rule("k.alba.kiruna.cold").value == k
    else:
        with refused("invalid-knowledge-base", f"line 2: value: '{cold}' is ambiguous: it could mean 50 or 50000"):
            calkb.load(alba)


def test_the_engine_names_no_fact_and_no_code_asks_for_a_mission():
    facts = "|".join(calkb.load().facts.keys() - {"columns", "rows"})
    for path in ROOT.glob("calkb/engine/*.py"):
        assert not re.findall(rf"""["'.]({facts})\b""", path.read_text(encoding="utf-8")), path
    for folder in ("engine", "resolver", "radiometry"):
        for path in ROOT.glob(f"calkb/{folder}/*.py"):
            assert not re.findall(r"""mission (==|!=)|"(ERS-[12]|Envisat)\"""", path.read_text(encoding="utf-8"))
