import numpy as np
import pytest
import rasterio

import calkb
from calkb.errors import WarningLog
from calkb.options import Options
from calkb.products.pixels import read_samples
from calkb.scenes.product_image import ProductImage
from tests.support.cases import codes, refused
from tests.support.eras import ERAS
from tests.support.forward import TABLES, db, pattern, speckled, swath
from tests.support.products import write_ceos, write_envisat


@pytest.mark.parametrize("name", ERAS)
def test_a_saturated_scene_comes_back(tmp_path, name):
    case = ERAS[name]
    truth_db, columns = (-3.0 if case.adc == "F1" else 2.0), 4800 if case.is_slc else 8000
    pixels = speckled(case.mean_intensity(10 ** (truth_db / 10), columns), 200 if case.is_slc else 96, case.is_slc)
    write = write_envisat if "PGS" in name else write_ceos
    product = write(tmp_path / "scene", pixels, **case.header)
    calibrated = calkb.calibrate(product, adc="on")
    # Early VMP left the far edge uncorrected, and calkb says so rather than mend it.
    is_edge_wrong = "early VMP" in name
    bands = db(np.nanmean(calibrated.reshape(len(pixels), 8, -1), axis=(0, 2), dtype=np.float64))[
        : 7 if is_edge_wrong else 8
    ]
    assert np.abs(bands - truth_db).max() < 0.05
    assert ("pattern-edge" in codes(calibrated)) == is_edge_wrong
    assert db(np.nanmean(calkb.calibrate(product, adc="off"))) < truth_db - 0.5


@pytest.mark.parametrize("is_slc", [False, True])
@pytest.mark.parametrize("maker", ["ceos", "ceos with a prefix", "envisat", "synth ceos", "synth envisat"])
def test_gdal_reads_the_same_pixels(tmp_path, maker, is_slc):
    pixels, path = speckled(np.full(400, 1e7), 24, is_slc), tmp_path / "scene"
    pixels[0, 0] = -32768 - 32768j if is_slc else 65535
    if maker.startswith("synth"):
        calkb.synthesize(path, format=maker[6:], product_type="SLC" if is_slc else "PRI", columns=400, rows=24)
    elif maker == "envisat":
        write_envisat(path, pixels)
    else:
        write_ceos(path, pixels, prefix=180 * ("prefix" in maker))
    with rasterio.open(path / "DAT_01.001" if path.is_dir() else path) as dataset:
        by_gdal = dataset.read(1)
    (ours,) = read_samples(ProductImage.of(calkb.resolve(path)).layout, range(400), range(24), 24)
    assert np.array_equal(by_gdal, ours[..., 0] + 1j * ours[..., 1] if is_slc else ours)
    assert maker.startswith("synth") or np.array_equal(by_gdal, pixels)
    expected = np.abs(by_gdal.astype(complex)) ** 2 * calkb.gains(path).sigma0
    assert np.allclose(np.nan_to_num(calkb.calibrate(path, adc="off")), expected, rtol=1e-5)


@pytest.fixture(scope="module", params=["PRI", "SLC"])
def coast(request, tmp_path_factory):
    """Dark land with bright sea in one corner, and a slanted margin of fill."""
    is_slc = request.param == "SLC"
    rows, columns = (2150, 1330) if is_slc else (1003, 2605)
    level = np.full((rows, columns), 0.03)
    level[rows // 2 :, columns // 2 :] = 0.45
    pixels = speckled(level * (65026 if is_slc else 666110), rows, is_slc)
    pixels[np.arange(columns) < 30 + np.arange(rows)[:, None] // 9] = 0
    return write_ceos(tmp_path_factory.mktemp("coast"), pixels, suffix=6), pixels


def test_strips_do_not_change_the_result(coast):
    image = ProductImage.of(calkb.resolve(coast[0]))
    results = [
        np.vstack([values for _, values in scene.with_gains(scene.strips(True), "sigma0")])
        for scene in (image.scene(None, Options(), WarningLog(), rows) for rows in (1, 300, 5000))
    ]
    assert all(np.array_equal(result, results[0], equal_nan=True) for result in results)
    assert np.array_equal(np.isnan(results[0]), coast[1] == 0)


@pytest.mark.parametrize("adc", ["on", "off"])
def test_a_window_agrees_with_the_scene(coast, adc):
    rows, columns = coast[1].shape
    scenes = {name: calkb.calibrate(coast[0], adc=adc, quantity=name) for name in ("sigma0", "beta0", "gamma0")}
    for left, top, width, height in [
        (0, 0, 90, 50),
        (columns // 2 - 13, rows // 2 - 7, 301, 203),
        (columns - 1, rows - 1, 1, 1),
    ]:
        result = calkb.sigma0(coast[0], window=(left, top, width, height), adc=adc)
        for name, scene in scenes.items():
            area = scene[top : top + height, left : left + width]
            assert getattr(result, f"{name}_db") == pytest.approx(db(np.nanmean(area, dtype=np.float64)), abs=1e-5)
        assert result.uncertainty.pixels == np.isfinite(area).sum()
        assert result.intensity_db + sum(factor.db for factor in result.factors) == pytest.approx(result.sigma0_db)


def test_the_loss_is_that_of_the_smoothed_amplitude_without_the_fill(coast):
    product, pixels = coast
    is_slc = np.iscomplexobj(pixels)
    block, wide, tall = (100, 6, 13) if is_slc else (8, 150, 50)
    _, look, slant = swath(pixels.shape[1], is_slc)
    level = np.abs(pixels) ** 2 * (1 / 65026 if is_slc else pattern(["G2c"], look) / (slant / 847) ** 3 / 666110)
    starts = [np.arange(0, side, block) for side in pixels.shape]
    sums, counts = (
        np.add.reduceat(np.add.reduceat(part, starts[0], 0), starts[1], 1) for part in (level, 1.0 * (level > 0))
    )
    correction = calkb.adc_correction(product, pixels)
    for row, column in [(0, 200), (len(pixels) // 2, pixels.shape[1] // 2), (len(pixels) - 1, pixels.shape[1] - 1)]:
        # How much of each block lies inside a box that is centred on the pixel's block.
        down, across = (
            np.clip((side + 1) / 2 - np.abs(np.arange(count) - at // block), 0, 1)
            for side, count, at in zip((tall, wide), sums.shape, (row, column), strict=True)
        )
        amplitude = np.average(np.sqrt(sums / np.maximum(counts, 1)), weights=counts * np.outer(down, across))
        expected = np.interp(db(amplitude**2), TABLES["F1_level"], TABLES["F1_loss"])
        assert db(correction.power_loss[row, column]) == pytest.approx(expected, abs=1e-3)


def test_auto_corrects_a_whole_scene_but_a_window_by_its_own_box(coast, tmp_path):
    rows, columns = coast[1].shape
    scene = calkb.calibrate(coast[0])
    assert np.array_equal(scene, calkb.calibrate(coast[0], adc="on"), equal_nan=True)
    assert not calkb.sigma0(coast[0], window=(200, 10, 20, 20)).adc_applied
    assert calkb.sigma0(coast[0], window=(columns - 30, rows - 30, 20, 20)).adc_applied
    assert not calkb.calibrate(write_ceos(tmp_path, coast[1][:300])).calibration.adc_applied


@pytest.mark.parametrize(
    ("window", "cause"),
    [((-1, 0, 5, 5), "outside"), ((0, 0, 5, 99999), "outside"), ((5, 5, 0, 5), "empty"), ((0, 0, 9, 9), "only zeros")],
)
def test_bad_window(coast, window, cause):
    with refused("out-of-range", cause):
        calkb.sigma0(coast[0], window=window)


def test_a_window_reads_only_the_lines_that_it_needs(coast, monkeypatch):
    asked = []

    def spy(layout, columns, rows, strip_rows):
        asked.extend(rows)
        return read_samples(layout, columns, rows, strip_rows)

    monkeypatch.setattr("calkb.scenes.product_image.read_samples", spy)
    calkb.sigma0(coast[0], window=(500, 700, 10, 10), adc="off")
    assert asked[:10] == list(range(700, 710))
    # The error budget needs the ADC box around it, for the loss that is not corrected.
    assert len(asked[10:]) == calkb.resolve(coast[0]).value("adc_window")["rows"]


@pytest.mark.parametrize(
    "bad", [np.full((4, 8000), np.nan), np.full((4, 8000), -1), np.ones((4, 10)), np.ones(8000), [["x"]]]
)
def test_bad_array(tmp_path, bad):
    with refused("invalid-fact", "dn"):
        calkb.adc_correction(write_ceos(tmp_path, shape=(4, 8000)), bad)


@pytest.mark.parametrize("product_type", ["PRI", "SLC"])
@pytest.mark.parametrize("form", ["ceos", "envisat"])
def test_synthetic_products_have_the_sigma0_that_they_claim(tmp_path, form, product_type):
    path = calkb.synthesize(tmp_path / "s", format=form, product_type=product_type, rows=100, sigma0_db=-3)
    image = calkb.calibrate(path)
    assert db(np.nanmean(image)) == pytest.approx(-3, abs=0.03)
    assert (image.warnings, image.calibration.adc_applied) == ((), True)
    assert b"SYNTHETIC" in (path / "LEA_01.001" if path.is_dir() else path).read_bytes()[:2000]
