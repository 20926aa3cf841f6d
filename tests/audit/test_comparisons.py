"""What counts as a change, and how large it is."""

import json
import shutil

import numpy as np
import pytest
import rasterio
from calkb.api import create_app
from fastapi.testclient import TestClient
from rasterio.control import GroundControlPoint

import calkb
from calkb.audit.findings import Comparer, Findings
from calkb.audit.rasters import compare_pixels
from calkb.radiometry.sigma0_change import sigma0_change
from tests.support.cases import ROOT, WORKED_EXAMPLE, facts
from tests.support.catalogs import sql
from tests.support.orbiting import write_raster

ERS_2 = {"mission": "ERS2"}


@pytest.mark.parametrize(
    ("change", "differences"),
    [
        (lambda result: result | {"sigma0": result["sigma0"] * (1 + 5e-10)}, 0),
        (lambda result: result | {"sigma0": result["sigma0"] * (1 + 1e-8)}, 1),
        (lambda result: {name: one for name, one in result.items() if name != "beta0_db"}, 1),
        (lambda result: result | {"more": 1}, 1),
    ],
)
def test_replay_forgives_only_a_rounding_to_ten_digits(tmp_path, change, differences):
    with TestClient(create_app(audit=(audit := tmp_path / "audit.db"))) as client:
        client.post("/v1/sigma0", json={"product": WORKED_EXAMPLE, "mean_intensity": 475000, "incidence_angle": 21})
    (row,) = sql(audit, "SELECT result FROM answers")
    sql(audit, f"UPDATE answers SET result = '{json.dumps(change(json.loads(row['result'])))}'")
    assert len(calkb.replay(audit).differences) == differences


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


@pytest.fixture
def audit(tmp_path):
    with TestClient(create_app(audit=(path := tmp_path / "audit.db"))) as client:
        for _ in range(3):
            client.post("/v1/sigma0", json={"product": WORKED_EXAMPLE, "mean_intensity": 5e5, "incidence_angle": 21})
        client.post("/v1/gains", json={"product": WORKED_EXAMPLE, "incidence_angles": [21]})
    return path


def test_a_gap_in_the_ids_says_how_many_answers_are_missing(audit):
    sql(audit, "DELETE FROM answers WHERE id IN (1, 2)")
    (found,) = calkb.replay(audit).differences
    assert (found.what.endswith("at 1 to 2"), found.stored, found.recomputed) == (True, 2, 4)


def test_a_result_shows_its_kind_without_its_route(audit):
    sql(audit, "UPDATE answers SET origin = NULL")
    assert calkb.replay(audit).differences == ()


@pytest.mark.parametrize(("change", "differences"), [(lambda codes: codes[1:], 0), (lambda codes: [*codes, "x"], 1)])
def test_a_result_of_an_earlier_release_may_lack_a_warning_but_has_no_other(audit, change, differences):
    result = json.loads(sql(audit, "SELECT result FROM answers")[0]["result"])
    result |= {"software": "calkb 1.0.0", "warnings": change(result["warnings"])}
    sql(audit, f"UPDATE answers SET result = '{json.dumps(result)}' WHERE id = 1")
    assert len(calkb.replay(audit).differences) == differences


def test_only_a_refusal_that_was_reworded_is_listed_as_such(tmp_path):
    (path := tmp_path / "facts.json").write_text(json.dumps(ERS_2))
    calkb.scan(path, catalog := tmp_path / "catalog.db")
    assert "error_message" not in " ".join(calkb.replay(catalog).not_checked)
    sql(catalog, "UPDATE products SET error_message = 'A'")
    assert "error_message" in " ".join(calkb.replay(catalog).not_checked)


def saved(folder, content, name="saved.json"):
    (path := folder / name).write_text(json.dumps(content))
    return path


@pytest.mark.parametrize("change", [lambda terms: terms[1:], lambda terms: [*terms, terms[0]], lambda terms: 5])
def test_a_list_of_another_length_is_a_difference(tmp_path, change):
    content = calkb.sigma0(WORKED_EXAMPLE, mean_intensity=475000, incidence_angle=21).to_dict()
    content["error_budget"]["terms"] = change(content["error_budget"]["terms"])
    assert [one.what for one in calkb.replay(saved(tmp_path, content)).differences] == ["error_budget.terms"]


def test_an_explanation_counts_as_checked_and_has_its_record(tmp_path):
    found = calkb.replay(saved(tmp_path, calkb.explain(WORKED_EXAMPLE).to_dict()))
    assert (found.checked, "before 1.3.0" in " ".join(found.not_checked)) == (1, False)


@pytest.mark.parametrize(
    ("facts_given", "error", "outcome"),
    [
        (ERS_2, {}, (1, False)),
        (ERS_2, {"message": "Other words, as a tolerance gives."}, (0, False)),
        (ERS_2, {"code": "no-rule"}, (1, True)),
        (ERS_2, {"code": "invalid-fact"}, (0, False)),
    ],
)
def test_a_saved_refusal_is_checked_if_it_can_be_made_again(tmp_path, facts_given, error, outcome):
    content = calkb.explain(facts_given).to_dict()
    content["error"] |= error
    found = calkb.replay(saved(tmp_path, content))
    assert (found.checked, bool(found.differences)) == outcome


def test_a_refusal_of_a_product_that_has_an_answer_is_a_difference(tmp_path):
    content = calkb.explain(ERS_2).to_dict() | {"product": calkb.Product(**WORKED_EXAMPLE).to_dict()}
    assert calkb.replay(saved(tmp_path, content)).differences


def test_facts_given_as_the_product_are_refused_and_are_no_difference(tmp_path):
    records = [saved(tmp_path, calkb.resolve(WORKED_EXAMPLE).to_dict(), name) for name in ("a.json", "b.json")]
    product = saved(tmp_path, WORKED_EXAMPLE, "facts.json")
    with pytest.raises(calkb.CalkbError, match=r"facts\.json has no headers"):
        calkb.replay(records[0], product=product)
    found = calkb.replay(records, product=product)
    assert (found.checked, found.differences) == (0, ())


@pytest.mark.parametrize("adc", ["on", "off"])
def test_the_adc_tag_is_checked_without_the_product(tmp_path, adc):
    calkb.calibrate(calkb.synthesize(tmp_path / "scene", columns=48, rows=40), path := tmp_path / "a.tif", adc=adc)
    assert calkb.replay(path).differences == ()


@pytest.mark.parametrize(("shift_deg", "differs"), [(0.00001, False), (0.01, True)])
def test_the_control_points_of_an_earlier_release_must_lie_on_their_pixels(tmp_path, shift_deg, differs):
    shutil.unpack_archive(ROOT / "tests/released/1.0.0/records.tar.gz", tmp_path, filter="data")
    with rasterio.open(tmp_path / "map.tif", "r+") as dataset:
        points, crs = dataset.gcps
        dataset.gcps = [GroundControlPoint(one.row, one.col, one.x, one.y + shift_deg, one.z) for one in points], crs
    assert bool(calkb.replay(tmp_path / "map.tif", product=tmp_path / "scene").differences) == differs


@pytest.mark.parametrize(("now_db", "differences"), [(10 * np.log10(0.55), 0), (-5, 1)])
def test_a_resampled_map_is_compared_by_its_mean_power(tmp_path, now_db, differences):
    for name, values in (("then.tif", [0, -10]), ("now.tif", [now_db, now_db])):
        write_raster(tmp_path / name, np.array([values], np.float32), "EPSG:4326", 5, 52, 0.01)
    comparer = Comparer(findings := Findings(), "then.tif", is_current=False)
    compare_pixels(comparer, str(tmp_path / "then.tif"), tmp_path / "now.tif", is_db=True, is_resampled=True)
    assert [(one.stored, one.recomputed) for one in findings.differences] == [(0, -5)] * differences


def test_a_record_is_explained_with_its_own_clamping_and_no_more(tmp_path):
    early = facts("ERS-1 PRI D-PAF|UK-PAF", "1993-02-01", "1992-10-01", replica_power=205229, latitude=-5)
    given = {"mean_intensity": 1e5, "incidence_angle": 23, "tolerance_db": 5}
    with pytest.raises(calkb.CalkbError, match="out-of-range"):
        calkb.sigma0(early, **given)
    path = saved(tmp_path, calkb.sigma0(early, clamp_latitude=True, **given).to_dict())
    assert "no answer" not in str(calkb.explain(path)) and calkb.explain(path).by_default_edition.changes == ()


def test_a_map_whose_crs_came_from_a_file_is_replayed_in_that_crs(tmp_path):
    scene = calkb.synthesize(tmp_path / "scene", columns=120, rows=80)
    (definition := tmp_path / "europe.prj").write_text(rasterio.CRS.from_epsg(3035).to_wkt())
    calkb.calibrate(scene, tmp_path / "map.tif", crs=str(definition))
    replayed = calkb.replay(tmp_path / "map.tif", product=scene)
    assert (replayed.checked, replayed.differences) == (1, ())
