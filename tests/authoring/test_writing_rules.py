"""An edition written as a new author would, with their slips."""

import json
import re
import tomllib

import jsonschema
import pytest
from calkb.api import create_app
from fastapi.testclient import TestClient

import calkb
from calkb.editions.schema import json_schemas
from calkb.frozen import plain
from tests.support.cases import EXAMPLES, ROOT, codes, edit, message, refused

PALSAR = EXAMPLES / "alos-palsar"
I_PAF = {"mission": "ERS-2", "product_type": "PRI", "facility": "I-PAF"}
SOURCE = 'source = { document = "our-report", at = "Table 1" }'


@pytest.fixture
def folder(tmp_path):
    calkb.new(tmp_path / "ours")
    return tmp_path / "ours"


def with_k(folder, value, when='mission = "ERS-2", product_type = "PRI", facility = "I-PAF"', more=""):
    rule = f'[[rule]]\nid = "k.ours"\nrank = 1\nwhen = {{ {when} }}\nvalue = {value}\n{SOURCE}'
    (folder / "k.toml").write_text(f'parameter = "k"\n{rule}\n{more}\n')
    return folder


@pytest.mark.parametrize("parent", [None, "esa-1993", "esa-2005@1.0.0", str(PALSAR)])
def test_a_new_edition_is_sound_and_changes_nothing(tmp_path, run, parent):
    extends = ("--extends", parent) if parent else ()
    folder = tmp_path / "a b/ours"
    assert run("new", folder, *extends).exit_code == 0
    report = calkb.check(folder)
    assert (report.sound, report.examples, report.unreached, report.warnings) == (True, 1, (), ())
    assert calkb.diff(parent, folder).changes == ()
    assert "is kept" in run("new", folder).stderr


def test_the_published_schemas_fit_every_edition_and_catch_a_typo(folder):
    published = {name: json.loads((ROOT / "docs/schemas" / name).read_text()) for name in json_schemas()}
    for name, schema in json_schemas().items():
        for part in ("properties", "$defs"):
            assert {key: set(one.get("properties", ())) for key, one in published[name][part].items()} == {
                key: set(one.get("properties", ())) for key, one in schema[part].items()
            }
    for path in (*ROOT.glob("rules/*/*.toml"), *EXAMPLES.glob("*/*.toml"), ROOT / "tables/index.toml"):
        kind = {"edition": "edition", "index": "tables"}.get(path.stem, "rules")
        jsonschema.Draft202012Validator(published[f"{kind}.schema.json"]).validate(
            plain(tomllib.loads(path.read_text()))
        )
    text = (folder / "k.toml").read_text()
    schema = json.loads((folder / re.match(r"#:schema (.*)", text)[1]).read_text())
    with pytest.raises(jsonschema.ValidationError, match="valeu"):
        jsonschema.validate(plain(tomllib.loads(text.replace("value =", "valeu ="))), schema)


def test_a_failed_example_names_both_values_and_the_rule(folder, run):
    before = calkb.load(folder).digest
    facts = 'mission = "ERS-1", product_type = "PRI", facility = "I-PAF", processing_date = 1995-01-15'
    (folder / "more.toml").write_text(f'[[example]]\nid = "x"\nfacts = {{ {facts} }}\nexpect = {{ k = 370000 }}\n')
    result = run("check", folder)
    assert result.exit_code == 1
    assert "expected k = 370000, but found 370016.0, by the rule k.ers1.pri.i-paf.1994-12" in result.stderr
    assert calkb.load(folder).digest == before


@pytest.mark.parametrize(
    ("expect", "failure"),
    [
        ('expect = { error = "no-rule" }', "found an answer"),
        ('expect = { warnings = ["header-differs"] }', "found ["),
        ("expect = { sigma0_db = -3 }\ninputs = { mean_intensity = 94400, incidence_angle = 23 }", "found -10.000"),
        ("expect = { sigma0_db = -3 }", "missing-fact"),
        ('expect = { antenna_correction = { divide = ["G3c"] } }', "by the rule"),
        ("expect = { kk = 1 }", "Did you mean k"),
        ("expected = { k = 1 }", "`expect` is missing"),
    ],
)
def test_each_kind_of_expectation_can_fail(folder, expect, failure):
    facts = 'mission = "ERS-2", product_type = "PRI", facility = "I-PAF", acquisition_time = 1999-05-01'
    (folder / "more.toml").write_text(f'[[example]]\nid = "x"\nfacts = {{ {facts} }}\n{expect}\n')
    assert failure in calkb.check(folder).problems[0].message


@pytest.mark.parametrize("name", ["esa-2005", "esa-2016", "esa-1993", "esa-1993-updated"])
def test_the_built_in_editions_pass_their_published_examples(name):
    report = calkb.check(name)
    assert (report.problems, report.warnings, report.examples > 0) == ((), (), True)


def test_a_k_in_decibels_is_pointed_out_and_so_is_its_answer(folder):
    report = calkb.check(with_k(folder, 60.1))
    assert (report.sound, report.unreached) == (True, ("k.ours",))
    assert "60.1 looks like dB" in message(report, "implausible")
    assert "implausible" in codes(calkb.resolve(I_PAF | {"acquisition_time": "1999-05-01"}, folder))
    assert "power of ten" in message(calkb.check(with_k(folder, 9440)), "implausible")


def test_a_rule_that_loses_a_part_of_its_range_is_told_where(folder):
    report = calkb.check(with_k(folder, 1020000))
    assert report.sound
    assert re.search(r"k\.ers2\.pri\.acquired-2004-window .*2004-09-04T10:04:14Z", message(report, "advisory"))


def test_a_mission_that_can_get_no_sigma0_is_told_what_it_lacks():
    report = calkb.check(EXAMPLES / "new-mission")
    assert report.sound
    assert "antenna_correction, range_spreading_applied, ellipsoid, nominal_geometry" in message(report, "advisory")


@pytest.mark.parametrize(
    ("added", "when", "facts"),
    [
        (
            'facilities = ["Kiruna"]',
            'mission = "ERS-2", facility = "Kiruna", product_type = "PRI"',
            {"facility": "Kiruna"},
        ),
        ('product_types = ["BIG"]', 'mission = "ERS-2", product_type = "BIG"', {"product_type": "BIG"}),
    ],
)
def test_a_new_name_gets_one_message_whose_entries_close_its_gaps(folder, added, when, facts):
    edit(folder / "edition.toml", '# facilities = ["Kiruna"]', added)
    (problem,) = calkb.check(with_k(folder, 9e5, when)).problems
    assert problem.file.endswith("ours/edition.toml")
    for name, entries in re.findall(r"# In (\w+)\.toml.*\n((?:.+\n?)+)", problem.message):
        path = folder / f"{name}.toml"
        path.write_text((path.read_text() if path.exists() else f'parameter = "{name}"\n') + entries)
    assert [str(one) for one in calkb.check(folder).problems] == []
    assert [one.message for one in calkb.check(folder).warnings if "The rule k." not in one.message] == []
    product = I_PAF | facts | {"acquisition_time": "1999-05-01", "processing_date": "1999-06-01"}
    assert calkb.sigma0(product, folder, mean_intensity=9e4, incidence_angle=23).sigma0 == pytest.approx(0.1)


def test_diff_gives_an_own_terms_unit_and_its_effect(run):
    assert "σ0 -0.35 dB (none → 0.35 dB)" in run("diff", "esa-2016", EXAMPLES / "lab-offset").stdout


# Typed from JAXA's notice.
JAXA = {
    "HH": {"FBS9.9": -83.16, "FBS21.5": -83.55, "FBS34.3": -83.4, "FBD34.3": -83.2, "FBS41.5": -83.65},
    "HV": {"FBD34.3": -80.2, "FBD41.5": -80.19, "PLR21.5": -83.4},
    "VV": {"PLR21.5": -83.4},
}
JAXA["HH"] |= {"FBD41.5": -83.19, "FBS50.8": -83.3, "PLR21.5": -83.4}


@pytest.mark.parametrize(("level", "less"), [("L1.5", 0), ("L1.1", 32)])
def test_palsar_gives_each_value_of_jaxas_table_everywhere(run, level, less):
    edition = calkb.load(PALSAR)
    client = TestClient(create_app([edition]))
    cases = [(pol, beam, "2009-01-08", factor) for pol, row in JAXA.items() for beam, factor in row.items()]
    for polarisation, beam, day, factor in (*cases, ("HV", "WB1", "2009-01-09", -83.0)):
        facts = {"mission": "ALOS", "product_type": level, "beam": beam, "polarisation": polarisation}
        facts["processing_date"] = day
        flags = [f"--fact={name}={value}" for name, value in facts.items()]
        found = calkb.sigma0(facts, edition, mean_intensity=1e7, pixels=9).to_dict()
        assert (found["sigma0_db"], found["gamma0_db"]) == (pytest.approx(70 + factor - less, abs=1e-6), None)
        assert (
            client.post("/v1/sigma0", json={"product": facts, "mean_intensity": 1e7}).json()["sigma0"]
            == found["sigma0"]
        )
        printed = run("sigma0", *flags, "--mean-intensity", 1e7, "--kb", PALSAR).stdout
        assert f"({70 + factor - less:.2f} dB)" in printed


def test_palsar_needs_an_angle_only_for_beta0_and_gamma0(run):
    facts = {"mission": "ALOS", "product_type": "L1.5", "processing_date": "2010-01-01"}
    found = calkb.sigma0(facts, PALSAR, mean_intensity=10**7.3, incidence_angle=60)
    assert (found.sigma0_db, found.gamma0_db, found.look_angle) == (pytest.approx(-10), pytest.approx(-6.9897), None)
    gains = calkb.gains(facts | {"columns": 2}, PALSAR).to_dict()
    assert (gains["sigma0"], gains["beta0"]) == (pytest.approx([10**-8.3] * 2), None)
    assert calkb.explain(facts, PALSAR).formula == ("σ0 = DN² / 199526231",)
    assert calkb.check(PALSAR).warnings == ()
    with refused("no-rule", "no factor for this beam"):
        calkb.resolve(facts | {"processing_date": "2008-01-01", "beam": "WB1", "polarisation": "HH"}, PALSAR)


def new_mission(folder, gives):
    (folder / "edition.toml").write_text(
        'format = 1\nname = "x"\nversion = "1"\nextends = "esa-2016"\nmissions = ["X"]\n[documents.d]\ntitle = "D"\n'
    )
    rule = '[[rule]]\nid = "x.{0}"\nwhen = {{ mission = "X" }}\n{1}\nsource = {{ document = "d", at = "1" }}\n'
    for parameter, text in gives.items():
        (folder / f"{parameter}.toml").write_text(f'parameter = "{parameter}"\n' + rule.format(parameter, text))
    return folder


@pytest.mark.parametrize(
    ("gives", "said"),
    [
        ({"k": "value = 85.34", "k_gives_sigma0": "value = true"}, "looks like dB"),
        ({"k": 'from_fact = "header_k"'}, "can get no σ0"),
        ({"k": "db = 19.3", "k_gives_sigma0": "value = true"}, None),
    ],
)
def test_slips_in_a_new_mission(tmp_path, gives, said):
    warnings = [one.message for one in calkb.check(new_mission(tmp_path, gives)).warnings]
    assert len(warnings) == bool(said) and all(said in one for one in warnings)


def test_k_in_decibels_and_an_absurd_sigma0_of_a_new_mission(tmp_path):
    folder = new_mission(tmp_path, {"k": "db = 20", "k_gives_sigma0": "value = true"})
    found = calkb.sigma0({"mission": "X", "product_type": "PRI"}, folder, mean_intensity=1e7)
    assert (found.sigma0_db, [one.code for one in found.warnings]) == (pytest.approx(50), ["implausible"])


@pytest.mark.parametrize(("axis", "unit"), [("column", "pixels"), ("incidence_angle", "deg"), ("look_angle", "rad")])
def test_a_pattern_over_another_axis_fails_the_check_and_still_loads(folder, axis, unit):
    (tables := folder / "tables").mkdir(exist_ok=True)
    (tables / "index.toml").write_text(
        f'[table.G2c]\ntitle = "Ours"\nkind = "pattern"\nunit = "dB"\naxes = [{{ name = "{axis}", unit = "{unit}" }}]\n'
        'source = { document = "rulings", at = "page 1" }\n'
    )
    (tables / "G2c.csv").write_text(f"{axis},gain_db\n0,-1\n5000,0\n")
    assert "reads it as the look angle" in str(calkb.check(folder).problems[0])
    assert any("table G2c" in one.message for one in calkb.resolve(EXAMPLES / "uk-paf-1993.toml", folder).warnings)
