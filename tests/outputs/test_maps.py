import json

import numpy as np
import pytest
import rasterio
from rasterio.vrt import WarpedVRT
from rasterio.warp import transform
from rio_cogeo import cog_validate

import calkb
from calkb.products.reading import reading_of
from tests.support.asar import with_made_up_pixels
from tests.support.cases import refused, thorough
from tests.support.forward import db, speckled
from tests.support.products import write_ceos


def corners(latitude, longitude, width_km, height_km):
    """Of a scene that heads 12° west of north, laid out on a plane that touches its centre."""
    places = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
    places = (places.real * width_km + 1j * places.imag * height_km) * 500 * np.exp(1j * np.radians(12))
    plane = f"+proj=aeqd +lat_0={latitude} +lon_0={longitude}"
    longitudes, latitudes = transform(plane, "EPSG:4326", places.real, places.imag)
    return tuple(np.column_stack([latitudes, longitudes]).ravel().tolist())


def brightest_is_at(path, latitude, longitude):
    with rasterio.open(path) as dataset:
        values = dataset.read(1)
        (x,), (y,) = transform("EPSG:4326", dataset.crs, [longitude], [latitude])
        assert (dataset.transform.b, dataset.transform.d, dataset.transform.e < 0) == (0, 0, True)
        return np.abs(np.subtract(np.unravel_index(np.nanargmax(values), values.shape), dataset.index(x, y))).max() <= 1


def mean_db(path):
    with rasterio.open(path) as dataset:
        return db(np.nanmean(dataset.read(1), dtype=float))


@pytest.mark.parametrize("resolution", [None, 50])
@pytest.mark.parametrize(
    ("latitude", "longitude", "is_slc", "epsg"),
    [(52, 5, False, 32631), (-33, 151, True, 32756), (60, 180, False, None), (82, 30, False, 3413)],
)
def test_place_and_mean_are_kept(tmp_path, latitude, longitude, is_slc, epsg, resolution):
    pixels = speckled(np.full(900, 2e4), 2800 if is_slc else 800, is_slc)
    places = corners(latitude, longitude, *((21, 11.1) if is_slc else (11.25, 10)))
    options = {"crs": "auto", "resolution": resolution, "adc": "off"}
    plain = write_ceos(tmp_path / "plain", pixels, corners=places)
    calkb.calibrate(plain, tmp_path / "plain.tif", **options)
    assert mean_db(tmp_path / "plain.tif") == pytest.approx(db(np.nanmean(calkb.calibrate(plain, adc="off"))), abs=0.02)
    pixels[-1, -1] = 20000
    calkb.calibrate(write_ceos(tmp_path / "bright", pixels, corners=places), tmp_path / "bright.tif", **options)
    assert brightest_is_at(tmp_path / "bright.tif", *places[4:6])
    with rasterio.open(tmp_path / "bright.tif") as dataset:
        assert dataset.crs.to_epsg() in ([epsg] if epsg else [32601, 32660])
        assert max(dataset.shape) * dataset.res[0] < 26000


@thorough
def test_the_real_pri_header(samples, tmp_path):
    header = samples("SAR_IMP")
    point = reading_of(product := calkb.read(header)).tie_points[5 * 11 + 3]
    path = with_made_up_pixels(header, tmp_path / "x.E1", range(product.rows), 200)
    with path.open("r+b") as file:
        file.seek(-(product.rows - int(point.row)) * (17 + 2 * product.columns) + 17 + 2 * int(point.column), 2)
        file.write((30000).to_bytes(2))
    calkb.calibrate(path, tmp_path / "o.tif", crs="auto", resolution=25, adc="off")
    assert brightest_is_at(tmp_path / "o.tif", point.latitude, point.longitude)
    assert mean_db(tmp_path / "o.tif") == pytest.approx(db(200**2 * calkb.gains(path).sigma0.mean()), abs=0.02)


@pytest.mark.parametrize(("latitude", "longitude"), [(60, 180), (89.97, 0)])
def test_the_default_output_warps_whole(tmp_path, latitude, longitude):
    scene = write_ceos(tmp_path / "s", np.full((400, 400), 200), corners=corners(latitude, longitude, 5, 5))
    calkb.calibrate(scene, tmp_path / "o.tif")
    with rasterio.open(tmp_path / "o.tif") as dataset, WarpedVRT(dataset, src_crs=dataset.gcps[1]) as warped:
        assert np.isfinite(warped.read(1)).sum() * np.prod(warped.res) == pytest.approx(25e6, rel=0.08)


@pytest.mark.parametrize("more", [(), ("--crs", "3035")])
def test_a_cogs_overviews_average_power(tmp_path, run, more):
    scene = write_ceos(tmp_path / "s", speckled(np.full(1300, 2e4), 1100, False), corners=corners(52, 5, 16.25, 13.75))
    assert run("calibrate", scene, "-o", tmp_path / "o.tif", "--cog", "--db", *more).exit_code == 0
    assert cog_validate(tmp_path / "o.tif", strict=True) == (True, [], [])
    with rasterio.open(tmp_path / "o.tif") as whole, rasterio.open(tmp_path / "o.tif", overview_level=0) as half:
        values, overview = whole.read(1), half.read(1)
        assert whole.compression
        assert json.loads(whole.tags()["CALKB_RESOLUTION"])["parameters"]["k"]["value"] == 666110
    assert overview[300, 300] == pytest.approx(db((10 ** (values[600:602, 600:602] / 10)).mean()), abs=1e-4)
    assert more or np.array_equal(values, calkb.calibrate(scene, db=True), equal_nan=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["o.tif", "s"]


def test_many_scenes_are_made_again_when_the_map_changes(tmp_path, run):
    scenes = [write_ceos(tmp_path / name, np.full((80, 80), 200), corners=corners(52, 5, 1, 1)) for name in "ab"]
    for resolution in (25, 50):
        more = ("--crs", "auto", "--resolution", resolution, "--cog", "--overwrite")
        assert run("calibrate", *scenes, "-o", tmp_path / "out", *more).exit_code == 0
        for path in (tmp_path / "out/a.tif", tmp_path / "out/b.tif"):
            with rasterio.open(path) as dataset:
                assert dataset.res == (resolution, resolution)


@pytest.mark.parametrize(
    ("options", "places", "code", "cause"),
    [
        ({"crs": "EPSG:99999"}, True, "invalid-fact", "crs"),
        ({"crs": "EPSG:4978"}, True, "invalid-fact", "crs"),
        ({"crs": "+proj=ortho +lat_0=-60"}, True, "out-of-range", "outside that CRS"),
        ({"crs": "auto"}, False, "missing-fact", "geolocation"),
        ({"crs": "auto", "resolution": 0.0002}, True, "too-large", "metres"),
        ({"crs": "auto", "resolution": -5}, True, "out-of-range", "resolution"),
        ({"resolution": 50}, True, "invalid-fact", "crs"),
    ],
)
def test_a_bad_map_leaves_nothing_behind(tmp_path, options, places, code, cause):
    scene = write_ceos(tmp_path / "s", np.full((80, 80), 200), corners=corners(52, 5, 1, 1) if places else ())
    with refused(code, cause):
        calkb.calibrate(scene, tmp_path / "o.tif", **options)
    assert [path.name for path in tmp_path.iterdir()] == ["s"]
