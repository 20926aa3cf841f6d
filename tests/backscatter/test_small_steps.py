"""Steps whose errors the larger tests would not show."""

import math

import numpy as np
import pandas as pd
import pytest

import calkb
from tests.support.cases import codes, refused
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
