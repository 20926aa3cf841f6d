"""Values that a small slip in the code would change. Each is worked out by hand, or from the publication."""

import json

import numpy as np
import pytest
from calkb.api import create_app
from fastapi.testclient import TestClient

import calkb
from tests.support.cases import GEOMETRY, WORKED_EXAMPLE, facts, refused
from tests.support.catalogs import sql

SOURCE = 'source = { document = "ours", at = "here" }'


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
