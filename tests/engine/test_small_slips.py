"""Values that a small slip in the code would change. Each is worked out by hand, or from the publication."""

import json

import numpy as np
import pytest
from calkb.api import create_app
from fastapi.testclient import TestClient

import calkb
from calkb.products.annotations import GridRow
from calkb.radiometry.geometry import segment_of
from calkb.radiometry.sigma0_change import sigma0_change
from tests.support.asar import geometry as asar_geometry
from tests.support.asar import write_asar
from tests.support.cases import GEOMETRY, WORKED_EXAMPLE, codes, facts, message, refused
from tests.support.catalogs import sql
from tests.support.products import write_ceos

SOURCE = 'source = { document = "ours", at = "here" }'
ERS_2 = {"mission": "ERS2"}


def edition(folder, **files):
    manifest = 'name = "ours"\nversion = "1"\nextends = "esa-2005"\n[documents.ours]\ntitle = "Made up"'
    for name, text in (files | {"edition": manifest}).items():
        (folder / f"{name}.toml").write_text(text)
    return calkb.load(folder)


def test_factors_multiply_along_a_chain_of_rules(tmp_path):
    base = f"""parameter = "base"
        definition = {{ kind = "power", unit = "1", description = "x" }}
        rule = [{{ id = "base.fact", when.mission = "ERS-2", from_fact = "header_k", times = 3, {SOURCE} }},
                {{ id = "base.value", when.mission = "ERS-1", value = 70000, {SOURCE} }}]"""
    k = f"""parameter = "k"
        rule = [{{ id = "k", rank = 99, when.facility = "UK-PAF", from_parameter = "base", times = 5, {SOURCE} }}]"""
    ours = edition(tmp_path, base=base, k=k)
    assert calkb.resolve(WORKED_EXAMPLE | {"header_k": 60000}, ours).k == 60000 * 3 * 5
    assert calkb.resolve(facts("ERS-1 PRI UK-PAF", "1996-01-01", "1995-12-01"), ours).k == 70000 * 5


def test_nothing_is_processed_before_its_day_of_acquisition(tmp_path):
    """Processed before the 10th, a product was acquired on the 9th at the latest."""
    rule = f"""parameter = "k"
        [[rule]]
        id = "k.ours"
        rank = 99
        value = 5e5
        {SOURCE}
        when = {{ mission = "ERS-1", processing_date.before = 1996-01-10, acquisition_time.from = 1996-01-DAY }}"""
    assert (
        calkb.resolve(
            facts("ERS-1 PRI D-PAF", "1996-01-09", "1996-01-09"), edition(tmp_path, k=rule.replace("DAY", "09"))
        ).k
        == 5e5
    )
    with refused("invalid-knowledge-base", "k.ours: unreachable"):
        edition(tmp_path, k=rule.replace("DAY", "10"))


def test_geometry_b2_measures_columns_in_the_tangent_plane():
    """Appendix B2 has Δψ = asin(distance / R). Over 100 km that is 4 m further than along the Earth."""
    product = facts("ERS-1 PRI UK-PAF", "1993-01-15", "1992-12-01", replica_power=205229, **GEOMETRY)
    product |= {"ellipsoid_a_km": 6370, "ellipsoid_b_km": 6370}
    earth, orbit, near = 6370, GEOMETRY["satellite_radius_km"], np.radians(GEOMETRY["near_incidence_angle"])
    # The first pixel is at the top of the Earth, in the complex plane, and the satellite up and to its left.
    near_range = np.roots([1, 2 * earth * np.cos(near), earth**2 - orbit**2]).max()
    satellite = 1j * earth + near_range * 1j * np.exp(1j * near)
    across = 7999 * 0.0125
    last = across + 1j * np.sqrt(earth**2 - across**2)
    found = calkb.gains(product)
    assert found.slant_range_km[-1] == pytest.approx(abs(satellite - last), abs=1e-6)
    assert found.incidence_angle[-1] == pytest.approx(np.angle((satellite - last) / last, deg=True), abs=1e-7)


@pytest.mark.parametrize(
    ("change", "differences"),
    [
        (lambda result: result | {"sigma0": result["sigma0"] * (1 + 1e-13)}, 0),
        (lambda result: result | {"sigma0": result["sigma0"] * (1 + 1e-9)}, 1),
        (lambda result: {name: one for name, one in result.items() if name != "beta0_db"}, 1),
        (lambda result: result | {"more": 1}, 1),
    ],
)
def test_replay_forgives_only_the_last_bits(tmp_path, change, differences):
    with TestClient(create_app(audit=(audit := tmp_path / "audit.db"))) as client:
        client.post("/v1/sigma0", json={"product": WORKED_EXAMPLE, "mean_intensity": 475000, "incidence_angle": 21})
    (row,) = sql(audit, "SELECT result FROM answers")
    sql(audit, f"UPDATE answers SET result = '{json.dumps(change(json.loads(row['result'])))}'")
    assert len(calkb.replay(audit).differences) == differences


def test_a_term_whose_parameter_is_not_defined_cites_no_rule(rules_copy):
    for name in ("reference_incidence_angle", "geometry_method"):
        (rules_copy / f"{name}.toml").unlink()
    result = calkb.sigma0(WORKED_EXAMPLE, rules_copy, mean_intensity=475000, incidence_angle=21.29)
    assert [(one.rule, one.source) for one in result.factors if one.name == "incidence_angle"] == [(None, None)]


def test_a_refusal_counts_the_values_that_it_does_not_list(tmp_path):
    days = [f"{{ on = 2001-01-0{day} }}" for day in range(1, 5)]
    rules = [
        f'[[rule]]\nid = "own.{at}"\nrank = 1\nwhen = {{ processing_date = {day} }}' for at, day in enumerate(days)
    ]
    rules.append('[[rule]]\nid = "own.else"')
    text = "\n".join(f"{rule}\nvalue = {value}\n{SOURCE}" for value, rule in enumerate(rules, 1))
    head = 'parameter = "own"\n[definition]\nkind = "number"\nunit = "1"\ndescription = "Made up"\n'
    with refused("missing-fact", "or one of 2 more"):
        calkb.resolve(facts("ERS-2 PRI", None, "1999-05-01", processor="PGS"), edition(tmp_path, own=head + text))


def test_the_distance_between_two_constants():
    answer = calkb.resolve(WORKED_EXAMPLE | {"header_k": 500_000})
    assert "+3.01 dB from it" in message(answer, "header-differs")


@pytest.mark.parametrize(("level_db", "is_saturated"), [(1.25, False), (1.33, True)])
def test_the_adc_saturates_past_the_last_row_of_its_table(level_db, is_saturated):
    """Table F2 ends at 1.29 dB. The pattern is 0 dB on boresight, and K is a million."""
    place = {"incidence_angle": 23, "look_angle": 20.355, "slant_range_km": 847}
    product = WORKED_EXAMPLE | {"replica_power": 156000}
    found = calkb.sigma0(product, mean_intensity=1e5, surrounding_intensity=10 ** (6 + level_db / 10), **place)
    assert ("adc-saturated" in codes(found)) is is_saturated


def test_a_windows_adc_box_is_centred_on_it(tmp_path):
    """The box has 400 rows. Around rows 600 to 619, it takes in the bright rows above them, and ends at row 810."""
    pixels = np.full((1200, 100), 100)
    pixels[410:600] = 1400
    assert calkb.sigma0(write_ceos(tmp_path / "above", pixels, **ERS_2), window=(0, 600, 100, 20)).adc_applied
    pixels = np.full((1200, 100), 100)
    pixels[810:] = 1400
    assert not calkb.sigma0(write_ceos(tmp_path / "below", pixels, **ERS_2), window=(0, 600, 100, 20)).adc_applied


def test_gains_along_the_track_run_from_the_first_row_to_the_last(tmp_path):
    product = write_asar(tmp_path / "imp.N1", "IMP", {"VV": 5e5}, rows=40)
    rows = [line["row"] for line in calkb.gains(product, along_track=True).to_dict()["by_row"]]
    assert (rows[0], rows[-1]) == (0, 39)


def test_a_windows_angle_is_that_of_its_middle_row(tmp_path):
    product = write_asar(tmp_path / "imp.N1", "IMP", {"VV": 5e5}, rows=40)
    found = calkb.sigma0(product, window=(50, 4, 1, 11))
    assert found.incidence_angle == pytest.approx(asar_geometry(9, 50, "IS2")[0], abs=2e-4)


def test_the_change_in_sigma0_covers_every_latitude_only_if_none_is_given(tmp_path):
    early = facts("ERS-1 PRI UK-PAF", "1993-01-20", "1992-12-05", replica_power=205229)

    def change(**more):
        (path := tmp_path / "saved.json").write_text(json.dumps(calkb.resolve(early | more, "esa-1993").to_dict()))
        return calkb.explain(path).by_default_edition.sigma0_db

    each = np.array([change(latitude=latitude) for latitude in np.arange(45, 83, 2.5)])
    assert change() == pytest.approx((each.min(), each.max()), abs=0.01)  # a latitude also moves the nominal swath
    assert each[0, 0] > each.min() + 1


def test_no_change_in_sigma0_is_given_if_only_one_side_has_a_term():
    early = facts("ERS-1 PRI UK-PAF", "1993-01-20", "1992-12-05")
    assert sigma0_change(calkb.resolve(early), calkb.resolve(early | {"replica_power": 205229})) is None


def test_a_record_keeps_its_own_replica_factor_unless_one_is_given(tmp_path):
    answer = calkb.resolve(WORKED_EXAMPLE | {"nominal_replica": True}, nominal_replica_factor=100)
    (path := tmp_path / "saved.json").write_text(json.dumps(answer.to_dict()))
    assert calkb.resolve(path).value("nominal_replica_factor") == 100
    assert calkb.resolve(path, nominal_replica_factor=150).value("nominal_replica_factor") == 150
    assert calkb.explain(path).by_default_edition.sigma0_db == (0, 0)


def test_a_row_beyond_the_grid_takes_its_nearest_line():
    grid = [GridRow(row, (), (), (), None) for row in (10, 20, 40)]
    assert [segment_of(grid, row) for row in (0, 15, 25, 50)] == [(0, 0), (0, 0.5), (1, 0.25), (2, 0)]
