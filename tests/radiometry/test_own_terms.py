"""An edition's own terms move σ0 by exactly their amount, whichever way σ0 is asked for."""

import re

import numpy as np
import pytest
import rasterio
import xarray as xr
from calkb.api import create_app
from fastapi.testclient import TestClient

import calkb
from calkb.editions.rules import BUILT_IN_TERMS
from calkb.errors import WarningLog
from calkb.radiometry import equation, terms
from tests.support.cases import EXAMPLES, GEOMETRY, ROOT, WORKED_EXAMPLE, edit, refused
from tests.support.forward import db, swath
from tests.support.products import write_ceos

COLUMNS = 400
SLOPE = 0.5 * (swath(COLUMNS, False)[1] - 20.355)  # the table below, in each column
KINDS = {
    "decibels": ("3.0", np.full(COLUMNS, 3.0)),
    "power": ("4.0", np.full(COLUMNS, db(4))),
    "pattern": ('{ multiply = ["SLOPE"] }', SLOPE),
}
CITED = 'source = { document = "rulings", at = "none" }\n'


def write_edition(folder, kind, how, name="gain"):
    (folder / "tables").mkdir(parents=True)
    (folder / "edition.toml").write_text('name = "own"\nversion = "1"\nextends = "esa-2016"\n')
    (folder / "tables/SLOPE.csv").write_text("angle,gain_db\n-4,-2\n4,2\n")
    (folder / "tables/index.toml").write_text(
        '[table.SLOPE]\ntitle = "t"\nkind = "pattern"\nunit = "dB"\n'
        f'axes = [{{ name = "angle", unit = "deg" }}]\n{CITED}'
    )
    (folder / "gain.toml").write_text(
        f'parameter = "{name}"\n[definition]\nkind = "{kind}"\nunit = "1"\ndescription = "Made up"\n'
        + (f'sigma0 = "{how}"\n' if how else "")
        + f'[[rule]]\nid = "gain.all"\nvalue = {KINDS[kind][0]}\n{CITED}'
    )
    return folder


@pytest.fixture
def scene(tmp_path):
    return write_ceos(tmp_path / "scene", np.full((24, COLUMNS), 600))


def every_way(scene, kb, folder):
    """σ0 of column 100, with the ADC correction on wherever there are pixels."""
    facts, numbers = calkb.read(scene).to_dict(), {"mean_intensity": 4e5, "column": 100}
    folder.mkdir()
    calkb.calibrate(scene, folder / "one.tif", kb=kb, adc="on")
    (many,) = calkb.calibrate_many([scene], folder, kb=kb, adc="on")
    with TestClient(create_app([kb], audit=folder / "audit.db")) as client:
        served = [
            client.post("/v1/sigma0", json={"product": facts, **numbers}).json()["sigma0"],
            client.post("/v1/gains", json={"product": facts}).json()["sigma0"][100],
        ]
    replayed = calkb.replay(folder / "audit.db")
    assert (replayed.checked, replayed.differences) == (2, ())
    with rasterio.open(folder / "one.tif") as one, rasterio.open(many.output) as other:
        written = [one.read(1)[5, 100], other.read(1)[5, 100]]
    return [
        *served,
        *written,
        calkb.sigma0(scene, kb, **numbers).sigma0,
        calkb.sigma0(scene, kb, **numbers, method="simplified").sigma0,
        calkb.sigma0(scene, kb, window=(100, 0, 1, 20), adc="on").sigma0,
        calkb.gains(scene, kb).gamma0[100],
        calkb.calibrate(scene, kb=kb, adc="on")[5, 100],
        *(
            float(xr.open_dataset(scene, engine="calkb", kb=kb, adc="on", chunks=chunks).sigma0[5, 100])
            for chunks in (None, {"row": 8})
        ),
    ]


@pytest.mark.filterwarnings("ignore::calkb.CalkbWarning")
@pytest.mark.parametrize(("how", "sign"), [("multiply", 1), ("divide", -1)])
@pytest.mark.parametrize("kind", KINDS)
def test_a_term_moves_sigma0_by_its_amount(scene, tmp_path, kind, how, sign):
    own, expected = write_edition(tmp_path / "own", kind, how), sign * KINDS[kind][1][100]
    moved = db(np.divide(every_way(scene, own, tmp_path / "a"), every_way(scene, "esa-2016", tmp_path / "b")))
    assert moved == pytest.approx([expected] * 11, abs=2e-4)

    factor = calkb.sigma0(scene, own, mean_intensity=4e5, column=100).factors[-2]
    assert (factor.name, factor.rule, factor.db) == ("gain", "gain.all", pytest.approx(expected, abs=2e-4))
    explanation = calkb.explain(scene, own)
    assert f"{'·' if sign > 0 else '/'} gain" in explanation.formula[0]
    assert "gain.all" in explanation.formula[-1]
    assert "gain.all" in explanation.cite()
    assert "gain" in explanation.used_parameters

    across = calkb.gains(scene, own).factors_db["gain"]
    span = (across.min(), across.max())
    for before, after, way in (("esa-2016", own, 1), (own, "esa-2016", -1)):
        calkb.scan(scene, tmp_path / f"{way}.db", before)
        (found,) = calkb.affected(tmp_path / f"{way}.db", after).affected
        assert [(change.parameter, change.rule) for change in found.changes] == [("gain", "gain.all")]
        assert found.sigma0_db == pytest.approx(sorted(way * end for end in span), abs=1e-5)


def test_turning_a_term_round_is_a_change(scene, tmp_path):
    before, after = (write_edition(tmp_path / how, "decibels", how) for how in ("multiply", "divide"))
    calkb.scan(scene, tmp_path / "catalog.db", before)
    assert calkb.affected(tmp_path / "catalog.db", after).affected[0].sigma0_db == (-6, -6)
    assert {(one.change.before, one.change.after) for one in calkb.diff(before, after).changes} == {
        ("multiply", "divide")
    }


def test_a_parameter_without_the_key_is_not_shown_as_used(scene, tmp_path, run):
    own = write_edition(tmp_path / "own", "decibels", None)
    assert "gain" not in calkb.explain(scene, own).used_parameters
    assert np.array_equal(calkb.gains(scene, own).sigma0, calkb.gains(scene).sigma0)
    checked = run("check", own)
    assert (checked.exit_code, "gain does not enter σ0" in checked.stderr) == (0, True)


def test_terms_that_cannot_work_are_refused(tmp_path):
    with refused("invalid-knowledge-base", "built-in term has this name"):
        calkb.load(write_edition(tmp_path / "name", "decibels", "divide", "replica_power"))
    for index, (old, new, cause) in enumerate(
        (('"power"', '"number"', "one of the kinds"), ('unit = "1"', 'unit = "dB"', "linear factor"))
    ):
        edit(write_edition(tmp_path / str(index), "power", "divide") / "gain.toml", old, new)
        with refused("invalid-knowledge-base", cause):
            calkb.load(tmp_path / str(index))


def test_the_example_is_left_out_where_it_is_unused():
    example, target = EXAMPLES / "lab-offset", {"mean_intensity": 475000, "incidence_angle": 21.29}
    assert calkb.sigma0(WORKED_EXAMPLE, example, **target).sigma0_db == pytest.approx(db(0.4414) - 0.35, abs=1e-3)
    ers1 = WORKED_EXAMPLE | GEOMETRY | {"mission": "ERS-1", "replica_power": 2e5}
    assert "envisat_offset" not in calkb.gains(ers1, example).factors_db


def test_a_factor_added_to_the_equation_reaches_every_result_under_its_own_name(scene, monkeypatch):
    def results():
        window = (0, 0, 100, 20)
        targets = [{"mean_intensity": 4e5, "column": 3}, {"window": window}, {"window": window, "height": 500}]
        found = [calkb.sigma0(scene, **target) for target in targets]
        image = calkb.calibrate(scene)
        return found, [*(one.sigma0 for one in found), calkb.gains(scene).sigma0[0], image.mean()], image

    def with_two_db(*arguments, plain=equation.equation):
        sigma0, factors = plain(*arguments)
        return equation.Backscatter(sigma0 * 10**0.2, {"made_up": 2.0} | factors)

    _, before, _ = results()
    monkeypatch.setattr(equation, "equation", with_two_db)
    found, after, image = results()
    assert db(np.divide(after, before)) == pytest.approx([2] * 5, abs=1e-4)
    assert [(one.factors[0].name, one.factors[0].db) for one in found] == [("made_up", pytest.approx(2))] * 3
    assert "made_up" in image.calibration.terms


def test_the_names_that_editions_may_not_take_are_those_of_the_terms():
    assert tuple(term.name for term in (*terms.TERMS, terms.ADC_TERM)) == BUILT_IN_TERMS


def test_warning_codes_are_text_and_an_unknown_one_cannot_be_raised():
    log = WarningLog()
    log.add("advisory", "Made up.")
    assert repr(log.notices) == "(Notice(code='advisory', message='Made up.'),)"
    with pytest.raises(ValueError, match="advisery"):
        log.add("advisery", "Made up.")
    sources = [path for folder in ("calkb", "api") for path in (ROOT / folder).rglob("*.py")]
    assert [path.name for path in sources if re.search(r'Notice\(\s*"', path.read_text(encoding="utf-8"))] == []


def test_an_option_that_is_registered_as_a_term_reaches_values_arrays_and_old_values(monkeypatch):
    """tolerance_db stands in for a new option, since it is a number of dB that all these calls take."""
    product = WORKED_EXAMPLE | {"header_k": 1e6}
    old = {"old_sigma0_db": -10, "was": "header-k", "incidence_angle": 23, "tolerance_db": 2}
    monkeypatch.setattr(terms, "TERMS", (*terms.TERMS, terms.Term("offset", "", str, option="tolerance_db")))
    found = calkb.sigma0(product, **old)
    assert (found.sigma0_db, found.corrections[0].name) == (pytest.approx(-8), "offset")
    assert calkb.sigma0_array(product, **old).sigma0_db == pytest.approx(-8)
    assert calkb.sigma0_array(
        product, mean_intensity=1e5, incidence_angle=23, tolerance_db=3
    ).sigma0_db == pytest.approx(-7)
