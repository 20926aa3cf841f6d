"""Steps whose errors the larger tests would not show."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import calkb
from calkb.radiometry.swath import _interpolated
from tests.support.cases import EXAMPLES, codes, message, refused
from tests.support.products import write_ceos

ERS1 = {"mission": "ERS-1", "product_type": "PRI", "processor": "PGS", "acquisition_time": "1996-05-01"}
ERS1 |= {"replica_power": 205229, "header_k": 666110}


def test_only_complex_samples_may_be_negative_and_both_parts_are_checked(tmp_path):
    scene = calkb.synthesize(tmp_path / "scene", product_type="SLC", columns=200, rows=50)
    assert "implausible" not in codes(calkb.adc_correction(scene, np.full((50, 200), -30 - 40j)))
    assert "implausible" in codes(calkb.adc_correction(scene, np.full((50, 200), 30 + 70_000j)))
    with refused("invalid-fact", "negative"):
        calkb.adc_correction(scene, np.full((50, 200), -30.0))


def test_the_beta0_of_a_window_is_the_mean_of_its_columns(tmp_path):
    pixels = np.full((4, 8000), 100)
    pixels[:, 6000:] = 400
    scene = write_ceos(tmp_path / "scene", pixels)
    beta0 = calkb.gains(scene).beta0 * pixels[0].astype(float) ** 2
    found = calkb.sigma0(scene, window=(0, 0, 8000, 4), adc="off")
    assert found.beta0_db == pytest.approx(10 * math.log10(beta0.mean()), abs=0.005)


def test_snap_may_have_skipped_the_whole_loss_of_the_known_surroundings():
    given = {"incidence_angle": 23, "surrounding_intensity": 4e5}
    loss_db = calkb.sigma0(ERS1, mean_intensity=1e5, adc="on", **given).factors[-1].db
    terms = {term.name: term for term in calkb.sigma0(ERS1, old_sigma0_db=-8, was="snap", **given).error_budget.terms}
    assert loss_db > 5
    assert terms["adc_loss"].high_db == pytest.approx(loss_db + 0.5, abs=1e-4)  # and the precision of the table


def test_a_row_is_asked_for_its_surroundings_only_while_they_matter():
    rows = [ERS1 | {"mean_intensity": 1e5, "incidence_angle": 23, "surrounding_intensity": one} for one in (None, 3e4)]
    assert calkb.sigma0_frame(pd.DataFrame(rows))["to_find"].tolist() == [
        "surroundings surrounding_intensity pixels",
        "pixels",
    ]


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        ({"old_sigma0": -8, "was": "header-k"}, "but is -8"),
        ({"dn": np.array([300.0, -1.0])}, "dn"),
        ({"dn": [300, 400], "pixels": 3}, "pixels is 3, but dn has 2"),
        ({"dn": [300, 400], "pixels": 1}, "pixels is 1, but dn has 2"),
        ({"window": (0, 0, 9, 9)}, "window cannot be combined with incidence_angle"),
        ({"mean_intensity": 1e5, "look_angle": 12, "slant_range_km": 850, "surrounding_intensity": 4e5}, "beyond"),
    ],
)
def test_inputs_that_cannot_be_right_are_refused(inputs, cause):
    with pytest.raises(calkb.CalkbError, match=cause):
        calkb.sigma0(ERS1, incidence_angle=23, **inputs)


@pytest.mark.parametrize("angles", ["23", 23])
def test_gains_take_only_a_list_of_angles(angles):
    with refused("invalid-fact", "must be a list"):
        calkb.gains(ERS1, incidence_angles=angles)


def test_the_table_of_gains_has_whole_columns_and_real_factors(tmp_path):
    calkb.gains(EXAMPLES / "uk-paf-1993.toml", step=1000).write(tmp_path / "gains.parquet")
    types = pd.read_parquet(tmp_path / "gains.parquet").dtypes
    assert (types["column"].kind, types["sigma0"].kind) == ("i", "f")


@pytest.mark.parametrize("as_array", [np.array, xr.DataArray])
def test_only_dn_may_be_complex(as_array):
    samples = as_array([60 + 80j])
    found = calkb.sigma0_array(ERS1, dn=samples, incidence_angle=23, adc="off")
    assert np.asarray(found.sigma0) == pytest.approx([1e4 / 666110])
    with refused("invalid-fact", "real numbers"):
        calkb.sigma0_array(ERS1, dn=100, column=samples)


def test_an_array_has_its_corrections_its_units_and_the_count_of_a_warning():
    old = xr.DataArray([-8.0, -21.0])
    found = calkb.sigma0_array(ERS1, old_sigma0_db=old, old_k=666110 * 2, was="header-k", incidence_angle=23)
    assert found.corrections["calibration_constant"].values == pytest.approx([3.0103] * 2, abs=1e-4)
    assert (found.sigma0.attrs["units"], found.sigma0_db.attrs["units"]) == ("1", "dB")
    assert message(calkb.sigma0_array(ERS1, mean_intensity=[1e5, 6e3], incidence_angle=23), "near-noise").startswith(
        "For 1 of 2 values"
    )


def test_one_look_angle_far_beyond_the_pattern_is_refused_alone():
    given = {"incidence_angle": 23, "slant_range_km": 850, "mean_intensity": 1e5, "surrounding_intensity": 4e5}
    assert np.isnan(calkb.sigma0_array(ERS1, look_angle=[20.3, 12], **given).sigma0).tolist() == [False, True]


def test_the_adc_factor_of_a_window_is_what_the_correction_adds(tmp_path):
    scene = write_ceos(tmp_path / "scene", np.full((16, 400), 600))
    on, off = (calkb.sigma0(scene, window=(0, 0, 400, 16), adc=adc) for adc in ("on", "off"))
    assert on.factors[-1].db == pytest.approx(on.sigma0_db - off.sigma0_db)
    assert on.factors[-1].db > 0.5


def test_a_row_is_asked_first_for_what_narrows_it_most():
    row = ERS1 | {"mean_intensity": 1e5, "incidence_angle": 23, "pixels": 100, "processor": None}
    row |= {"facility": "D-PAF|I-PAF", "processing_date": "1996-06-01"}
    assert calkb.sigma0_frame(pd.DataFrame([row]), tolerance_db=1)["to_find"][0].split()[::2] == [
        "surroundings",
        "facility",
    ]


def test_only_the_comprehensive_method_is_advised_to_correct_the_loss():
    def advice(**options):
        found = calkb.sigma0(ERS1, mean_intensity=1e5, incidence_angle=23, surrounding_intensity=4e5, **options)
        return next(term.advice for term in found.error_budget.terms if term.name == "adc_loss")

    assert ("adc=on" in advice(adc="off"), "adc=on" in advice(method="simplified")) == (True, False)


def test_a_new_value_beside_old_surroundings_still_needs_its_replica():
    facts = {name: value for name, value in ERS1.items() if name != "replica_power"}
    given = {"mean_intensity": 1e4, "incidence_angle": 23, "old_surrounding_db": -20, "was": "header-k"}
    found = calkb.sigma0(facts, tolerance_db=2, **given)
    assert "replica" in {term.name for term in found.error_budget.terms}
    assert found.correction_db is None


def test_an_old_value_keeps_the_name_of_its_edition_and_a_new_one_has_none():
    assert calkb.sigma0(ERS1, old_sigma0_db=-8, incidence_angle=23, was="header-k").to_dict()["record"]["options"][
        "was"
    ]
    assert "was" not in calkb.sigma0(ERS1, mean_intensity=1e5, incidence_angle=23, was="header-k").record.options


def test_the_geometry_of_one_value_and_of_many_has_the_same_error():
    slc = ERS1 | {"product_type": "SLC", "header_k": 65026}
    many = calkb.sigma0_array(slc, mean_intensity=1e4, incidence_angle=np.linspace(20, 26, 3001), adc="off")
    for at in (0, 1234, 3000):
        one = calkb.sigma0(slc, mean_intensity=1e4, incidence_angle=20 + at / 500, adc="off").error_budget
        assert (many.error_low_db[at], many.error_high_db[at]) == pytest.approx((one.low_db, one.high_db), abs=1e-3)


def test_the_bounds_of_a_window_hold_for_all_of_its_columns(tmp_path):
    scene = write_ceos(tmp_path / "scene", np.full((16, 8000), 450))

    def loss_db(first, width):
        terms = calkb.sigma0(scene, window=(first, 0, width, 16), adc="off").error_budget.terms
        return next(term.high_db for term in terms if term.name == "adc_loss")

    assert loss_db(0, 8000) == pytest.approx(max(loss_db(first, 10) for first in range(0, 8000, 799)), abs=0.1)


def test_the_term_candidates_is_what_the_other_candidate_would_give():
    facts = ERS1 | {"processor": "VMP", "processing_date": "1996-06-01", "header_k": None}
    given = {"mean_intensity": 1e5, "incidence_angle": 23, "surrounding_intensity": 3e5}
    either = calkb.sigma0(facts | {"facility": "D-PAF|I-PAF"}, tolerance_db=1, **given)
    each = [calkb.sigma0(facts | {"facility": one}, **given).sigma0_db - either.sigma0_db for one in ("D-PAF", "I-PAF")]
    term = next(term for term in either.error_budget.terms if term.name == "candidates")
    assert (term.low_db, term.high_db) == pytest.approx((min(each), max(each)), abs=0.002)


def test_many_angles_beyond_a_table_get_its_edge_as_few_do():
    angles = np.linspace(-3, 6, 200_000)
    assert np.allclose(_interpolated(angles, [0, 1, 2], [5, 7, 4]), np.interp(angles, [0, 1, 2], [5, 7, 4]))


def test_an_old_correction_with_too_low_a_k_widens_the_lower_bound():
    def low_db(old_k):
        found = calkb.sigma0(ERS1, old_sigma0_db=-8, was="snap", old_k=old_k, incidence_angle=23, surroundings=-12)
        return sum(term.low_db for term in found.error_budget.terms if term.name == "adc_loss")

    assert low_db(666110) == 0 and low_db(666110 / 10) < -1


def test_the_record_names_the_old_edition_only_if_an_old_value_used_it():
    product = ERS1 | {"header_k": 666110}
    old, new = (
        calkb.sigma0(product, was="header-k", incidence_angle=23, **target).record.options
        for target in ({"old_sigma0_db": -10}, {"mean_intensity": 1e4})
    )
    assert ("was" in old, "was" in new) == (True, False)
