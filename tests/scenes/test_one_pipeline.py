"""Every way to get σ0 from an image gives the same numbers. The scenes are synthetic."""

import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr

import calkb
from calkb.files.members import local_file
from calkb.geolocation.lattice import Lattice
from calkb.outputs.resampling import _indices
from calkb.products.formats import ImageLayout
from calkb.products.pixels import read_samples
from tests.support.forward import db, speckled
from tests.support.orbiting import write_raster
from tests.support.products import write_ceos

pytestmark = pytest.mark.filterwarnings("ignore::calkb.CalkbWarning")
LEFT, TOP, WIDTH, HEIGHT = WINDOW = 300, 200, 160, 120


@pytest.fixture(scope="module", params=["PRI", "SLC"])
def bright(tmp_path_factory, request):
    path = tmp_path_factory.mktemp("scene") / "scene.E1"
    shape = {"columns": 900, "rows": 600 if request.param == "PRI" else 2400}
    return calkb.synthesize(path, format="envisat", product_type=request.param, sigma0_db=-3, **shape)


def read(path):
    with rasterio.open(path) as dataset:
        return dataset.read(1)


@pytest.mark.parametrize("height", [None, 1500])
def test_array_geotiff_dataset_window_and_series_agree(bright, tmp_path, height):
    array = calkb.calibrate(bright, height=height)
    assert array.calibration.adc_applied
    dataset = xr.open_dataset(bright, engine="calkb", height=height)
    inside = np.s_[TOP : TOP + HEIGHT, LEFT : LEFT + WIDTH]
    np.testing.assert_allclose(dataset.sigma0[inside], array[inside], rtol=1e-5)
    expected_db = db(np.nanmean(array[inside], dtype=float))

    window = calkb.sigma0(bright, window=WINDOW, height=height)
    assert window.sigma0_db == pytest.approx(expected_db, abs=1e-4)
    assert window.intensity_db + sum(factor.db for factor in window.factors) == pytest.approx(window.sigma0_db)

    around = dataset.isel(row=[TOP - 1, TOP, TOP + HEIGHT - 1, TOP + HEIGHT])
    around = around.isel(column=[LEFT - 1, LEFT, LEFT + WIDTH - 1, LEFT + WIDTH])
    corners = [around[name].values.reshape(2, 2, 2, 2).mean(axis=(1, 3)).ravel() for name in ("longitude", "latitude")]
    area = shapely.Polygon(np.column_stack(corners)[[0, 1, 3, 2]])
    (point,) = calkb.series(bright, area=area, height=height).points
    assert point.pixels == window.uncertainty.pixels
    # At 1500 m the series finds its ground 2 m further along the track, which in an SLC can be the next row of speckle.
    assert (point.sigma0_db, point.gamma0_db, point.beta0_db) == pytest.approx(
        (expected_db, window.gamma0_db, window.beta0_db), abs=0.01 if height else 1e-4
    )

    geotiff = read(calkb.calibrate(bright, tmp_path / "out.tif", height=height).output)
    if height is None:
        np.testing.assert_array_equal(geotiff, array)
    assert db(np.nanmean(geotiff, dtype=float)) == pytest.approx(db(np.nanmean(array, dtype=float)), abs=0.01)


@pytest.mark.parametrize("ground", ["own", "height", "dem"])
@pytest.mark.parametrize("resolution", [18, 50])
def test_tiles_equal_the_whole_map(bright, tmp_path, ground, resolution):
    hills = 300 + 60 * np.sin(np.arange(400) / 9) * np.cos(np.arange(400) / 14)[:, None]
    write_raster(dem := tmp_path / "dem.tif", hills, 4326, 5.3, 52.7, 0.001)
    options = {"own": {}, "height": {"height": 300}, "dem": {"dem": dem, "geoid": 0}}[ground]
    options |= {"crs": "EPSG:32631", "resolution": resolution}
    with rasterio.open(calkb.calibrate(bright, tmp_path / "whole.tif", **options).output) as whole:
        rows, columns = whole.height // 2, whole.width // 2
        for number, window in enumerate((((7, rows), (11, columns)), ((rows, 2 * rows), (columns, 2 * columns)))):
            made = calkb.calibrate(bright, tmp_path / f"{number}.tif", bounds=whole.window_bounds(window), **options)
            tolerance = 2e-2 if ground == "dem" else 1e-3  # of single speckled pixels
            np.testing.assert_allclose(read(made.output), whole.read(1, window=window), rtol=tolerance)


def test_a_dark_tile_takes_the_scenes_adc_decision(tmp_path):
    pixels = speckled(np.full(600, 4e4), 2400, False)
    pixels[:600] *= 3
    scene = write_ceos(tmp_path / "scene", pixels, corners=(52, 5, 52, 5.11, 52.27, 5.11, 52.27, 5))
    made = calkb.calibrate(scene, tmp_path / "tile.tif", crs=4326, bounds=(5.02, 52.22, 5.08, 52.26))
    assert made.adc_applied
    assert not calkb.sigma0(scene, window=(200, 2000, 100, 100)).adc_applied


@pytest.mark.parametrize("height", [None, 0])
def test_a_coarser_map_has_the_looks_of_its_pixel(tmp_path, height):
    scene = calkb.synthesize(tmp_path / "scene", columns=600, rows=600, sigma0_db=-12)
    values = read(calkb.calibrate(scene, tmp_path / "map.tif", crs="auto", resolution=18, height=height).output)
    values = values[120:-120, 120:-120]
    # A triangular kernel of half-width w averages 1.5 w independent pixels on each axis. Each has three looks.
    assert values.mean() ** 2 / values.var() == pytest.approx(3 * (1.5 * 18 / 12.5) ** 2, rel=0.05)


def test_between_three_heights_a_place_follows_their_parabola():
    nodes = np.array([10.0, 20.0, 34.0])[:, None, None] * np.ones((3, 2, 2))
    shares = np.array([[-1, -0.5, 0.5, 1]], np.float32)
    found = _indices(nodes, 100, Lattice((1, 4), (4, 4)), shares)
    expected = np.polyval(np.polyfit([-1, 0, 1], [10, 20, 34], 2), shares)
    np.testing.assert_allclose(found.places + found.window.start, expected, rtol=1e-6)


def test_a_format_states_its_pixel_type(tmp_path):
    class Floats(ImageLayout):
        sample_type = "<f4"

        def check_lines(self, records, rows):
            return np.ones(len(rows), bool)

    pixels = np.linspace(0.5, 9, 12, dtype="<f4").reshape(3, 4)
    (path := tmp_path / "image").write_bytes(bytes(16) + pixels.tobytes())
    layout = Floats(local_file(str(path)), start=16, record_length=16, prefix=0, columns=4, rows=3, is_complex=False)
    np.testing.assert_array_equal(np.vstack(list(read_samples(layout, range(1, 4), range(3), 2))), pixels[:, 1:])
