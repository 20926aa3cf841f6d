import pytest
import rasterio

import calkb
from tests.support.cases import WORKED_EXAMPLE, codes, message, refused

ASAR = {"mission": "Envisat", "product_type": "PRI", "acquisition_time": "2006-01-01", "header_k": 3e5}


@pytest.mark.parametrize(("sigma0_db", "is_near"), [(-23, True), (-19.01, True), (-18.99, False)])
def test_an_area_within_3_db_of_the_floor_warns(sigma0_db, is_near):
    found = calkb.sigma0(WORKED_EXAMPLE, mean_intensity=1e6 * 10 ** (sigma0_db / 10), incidence_angle=23, pixels=99)
    assert ("near-noise" in codes(found)) == is_near
    assert found.uncertainty.calibration_accuracy_db == 0.4


def test_windows_points_and_tags_know_the_floor(tmp_path):
    scene = calkb.synthesize(tmp_path / "s", sigma0_db=-21, columns=300, rows=200)
    assert "near-noise" in codes(calkb.sigma0(scene, window=(0, 0, 99, 99)))
    assert "near-noise" in codes(calkb.series(scene, lat=52.5, lon=5.5, height=0).points[0])
    calkb.calibrate(scene, tmp_path / "s.tif", adc="on")
    tags = rasterio.open(tmp_path / "s.tif").tags()
    assert (tags["CALKB_NOISE_FLOOR_DB"], tags["CALKB_ADC_PRECISION_DB"]) == ("-22", "0.5")


def test_asars_floor_goes_by_swath_but_never_requires_one():
    floors = [calkb.resolve(ASAR | {"swath": f"IS{beam}"}).value("noise_floor_db") for beam in range(1, 8)]
    assert floors == [-19.2, -20.5, -20.5, -19.1, -19.0, -21.2, -20.4]
    assert calkb.resolve(ASAR | {"product_type": "WSM"}).value("noise_floor_db") == -19.5
    assert calkb.resolve(ASAR).parameters["noise_floor_db"].rule == "noise.asar.is5-or-unknown"


@pytest.mark.parametrize(("adc", "precision"), [("on", 0.5), ("off", None)])
def test_the_adc_corrections_precision_is_a_third_figure(adc, precision):
    target = {"mean_intensity": 4e5, "incidence_angle": 23, "surrounding_intensity": 9e5, "pixels": 99}
    assert calkb.sigma0(WORKED_EXAMPLE, adc=adc, **target).uncertainty.adc_precision_db == precision


def test_asfs_pgs_keeps_its_answer_and_warns():
    answer = calkb.resolve(WORKED_EXAMPLE | {"processor": "PGS", "facility": "asf-pgs"})
    assert (answer.k, "ASF's own constants" in message(answer, "outside-sources")) == (944061, True)
    assert (
        calkb.resolve(WORKED_EXAMPLE | {"processor": "PGS", "facility": "Kiruna", "processing_date": None}).warnings
        == ()
    )


@pytest.mark.parametrize("kind", ["GEC", "gtc", "IMG", "APG", "GM1", "ASA_IMG_1P"])
def test_a_type_that_we_do_not_calibrate_is_unsupported(kind):
    with refused("unsupported-product", "does not cover"):
        calkb.resolve(WORKED_EXAMPLE | {"product_type": kind})


def test_an_early_slc_points_to_the_edition_that_has_its_k():
    early = {"mission": "ERS-1", "product_type": "SLCF", "facility": "ESRIN"}
    early |= {"processing_date": "1993-01-01", "acquisition_time": "1992-10-01"}
    with refused("no-rule", "esa-1993"):
        calkb.resolve(early)
    assert calkb.resolve(early, "esa-1993").k == 65026
    with pytest.raises(calkb.CalkbError) as caught:
        calkb.resolve(early | {"facility": "I-PAF"})
    assert "esa-1993" not in caught.value.message


def test_the_new_default_edition_changes_no_sigma0():
    assert {one.change.parameter for one in calkb.diff("esa-2016@1.1.0", "esa-2016@1.2.0").changes} == {
        "noise_floor_db"
    }
