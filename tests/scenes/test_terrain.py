"""Heights, slopes, layover and shadow, on scenes that are simulated without calkb."""

import re

import numpy as np
import pytest
import rasterio
from matplotlib.cbook import get_sample_data
from scipy.ndimage import binary_erosion, map_coordinates

import calkb
from tests.outputs.test_maps import brightest_is_at
from tests.support.asar import with_made_up_pixels
from tests.support.cases import codes, message, refused, thorough
from tests.support.eras import ERAS
from tests.support.forward import db
from tests.support.orbiting import Pass, angle, ground_grid, plane_around, unit, write_raster, xyz

PLACE, HALF_M = (46.0, 8.0), 6000
EAST, NORTH, LATITUDES, LONGITUDES = ground_grid(*PLACE, HALF_M, 20)
ON_THE_PLANE = {"crs": plane_around(*PLACE), "resolution": 20, "bounds": (-1500, -1000, 1500, 1000), "geoid": 0}
INSIDE = np.s_[250:350, 225:375]


def write_dem(path, heights, **more):
    values = np.broadcast_to(heights, EAST.shape).astype(more.pop("dtype", "float32"))
    return write_raster(path, values, plane_around(*PLACE), -HALF_M, HALF_M, 20, **more)


def bands(product, path, **options):
    made = calkb.calibrate(product, path, overwrite=True, **options)
    with rasterio.open(path) as dataset:
        return made, dict(zip(dataset.descriptions, dataset.read(), strict=True))


@pytest.fixture(scope="module")
def view():
    return Pass(*PLACE, (400, 500), height=900)


@pytest.fixture(scope="module")
def even(view, tmp_path_factory):
    """β0 is 1 everywhere."""
    return view.write_asar(tmp_path_factory.mktemp("even") / "even.N1", {"VV": 1.0})


@pytest.mark.parametrize(("name", "row", "column"), [("SAR_IMP", 4626, 3665), ("ASA_IMS", 13993, 2385)])
@pytest.mark.parametrize("by", ["height", "dem"])
def test_a_bright_pixel_at_2000_m_in_a_real_header(samples, esa_patterns, tmp_path, name, row, column, by):
    """The pixels are those of the reference table's places, by a parabola through its three heights."""
    place = (57.110811, 14.404019) if name == "SAR_IMP" else (42.059653, 12.465214)
    product = with_made_up_pixels(samples(name), tmp_path / "scene", range(row - 60, row + 60))
    header = samples(name).read_bytes()
    descriptor = header[header.index(b'DS_NAME="MDS1    ') :]
    offset, size = (int(re.search(key + rb"=\+(\d+)", descriptor)[1]) for key in (b"DS_OFFSET", b"DSR_SIZE"))
    with product.open("r+b") as file:
        file.seek(offset + row * size + 17 + column * (2 if name == "SAR_IMP" else 4))
        file.write(b"\x70\x00")
    dem = write_raster(tmp_path / "dem.tif", np.full((99, 99), 1950, "int16"), 4326, place[1] - 2, place[0] + 2, 0.04)
    ground = {"height": 2000} if by == "height" else {"dem": dem, "geoid": 50}
    grid = {"crs": plane_around(*place), "bounds": (-3010, -3010, 3010, 3010), "resolution": 20}
    calkb.calibrate(product, tmp_path / "map.tif", kb=esa_patterns.output, adc="off", **ground, **grid)
    assert brightest_is_at(tmp_path / "map.tif", *place)


@pytest.mark.parametrize(("east", "north"), [(0, 0), (10, 0), (-20, 0), (0, 20), (12, -15)])
def test_tilted_planes(view, even, tmp_path, east, north):
    heights = 900 + EAST * np.tan(np.radians(east)) + NORTH * np.tan(np.radians(north))
    dem = write_dem(tmp_path / "dem.tif", heights.clip(0))
    position = xyz(LATITUDES, LONGITUDES, heights)
    normal = unit(np.cross(*np.gradient(position, axis=(0, 1))))[INSIDE]
    rows, _, satellite = view.pixel(position[INSIDE])
    ray, velocity = satellite - position[INSIDE], view.orbit(view.first_seconds + rows * view.line_seconds, 1)
    local, cos_psi = angle(normal, ray), np.abs(np.sum(normal * unit(np.cross(ray, velocity)), -1))
    expected = {"beta0": 1, "sigma0": cos_psi, "gamma0": cos_psi / np.cos(np.radians(local))}
    for quantity, truth in expected.items():
        made, found = bands(even, tmp_path / "map.tif", dem=dem, quantity=quantity, angles=True, **ON_THE_PLANE)
        assert np.abs(db(found[quantity] / truth)).max() < 0.05
    assert found["local_incidence_angle"] == pytest.approx(local, abs=0.15)
    assert (made.layover_share, made.shadow_share, made.no_height_share, made.warnings) == (0, 0, 0, ())
    found = bands(even, tmp_path / "map.tif", dem=dem, no_slope=True, angles=True, **ON_THE_PLANE)[1]
    assert found["incidence_angle"] == pytest.approx(angle(position[INSIDE], ray), abs=0.02)
    assert found["sigma0"] == pytest.approx(np.sin(np.radians(found["incidence_angle"])), rel=2e-3)


@pytest.mark.parametrize("rise", [300, -1200])
def test_a_cliff_and_a_ridge_mask_the_level_ground_that_they_cover(view, even, tmp_path, rise):
    latitudes, longitudes, incidence, *_ = view.view(199.5, [249, 250], 900)
    ends = rasterio.warp.transform(4326, plane_around(*PLACE), longitudes, latitudes)
    east, north = unit(np.diff(ends).ravel())
    away, steep = EAST * east + NORTH * north, np.tan(np.radians(incidence[0]))
    heights = (900 if rise > 0 else 900 - rise) + rise * (away / 60 + 0.5).clip(0, 1)
    grid = ON_THE_PLANE | ({"bounds": (-300, -1000, 2700, 1000)} if rise < 0 else {})
    made, found = bands(even, tmp_path / "map.tif", dem=write_dem(tmp_path / "dem.tif", heights), angles=True, **grid)
    away = away[250:350, 285:435] if rise < 0 else away[INSIDE]
    near, far, code = (30 - rise / steep, rise / steep - 30, 1) if rise > 0 else (-30, -rise * steep - 30, 2)
    is_hidden, is_clear = (away > near + 50) & (away < far - 50), (away < near - 50) | (away > far + 50)
    is_clear &= ~np.isnan(found["layover_shadow_mask"])
    assert (found["layover_shadow_mask"][is_hidden] == code).all()
    assert np.isnan(found["sigma0"][is_hidden]).all()
    assert np.isfinite(found["sigma0"][is_clear]).all()
    assert (made.layover_share if rise > 0 else made.shadow_share) == pytest.approx((far - near) / 3000, abs=0.04)


@thorough
def test_a_scene_over_a_real_dem_comes_back_flat(tmp_path):
    """Matplotlib's sample of the Jacksboro fault. The scene adds up facets by their area."""
    sample = get_sample_data("jacksboro_fault_dem.npz")
    elevation, step, west, top = sample["elevation"], float(sample["dx"]), sample["xmin"], sample["ymin"]
    place = top - 172 * step, west + 200 * step
    dem = write_raster(tmp_path / "dem.tif", elevation, 4326, west, top, step)

    def ground(half_m, step_m):
        *_, latitudes, longitudes = ground_grid(*place, half_m, step_m)
        at = (top - latitudes) / step - 0.5, (longitudes - west) / step - 0.5
        return latitudes, longitudes, map_coordinates(elevation.astype(float), at, order=1)

    view = Pass(*place, (560, 640), height=600)
    product = view.write_asar(tmp_path / "scene.N1", {"VV": view.beta0_of(*ground(5000, 6.25), sigma0=0.1)})
    grid = {"crs": plane_around(*place), "bounds": (-2500, -2500, 2500, 2500), "resolution": 25, "dem": dem, "db": True}
    with_slope, without = (
        bands(product, tmp_path / "map.tif", no_slope=choice, **grid)[1]["sigma0 (dB)"] + 10 for choice in (False, True)
    )
    slope = np.degrees(np.arctan(np.hypot(*np.gradient(ground(2500, 25)[2], 25))))
    is_gentle = (slope <= 15) & np.isfinite(with_slope)
    # docs/figures.md quotes this line, which `pytest -s` shows.
    print(f"spread {with_slope[is_gentle].std():.3f} dB, and {without[is_gentle].std():.3f} dB without the slope")
    assert is_gentle.mean() > 0.3
    assert np.sqrt(np.mean(with_slope[is_gentle] ** 2)) < 0.3 < 1 < without[is_gentle].std()
    assert np.abs(with_slope[binary_erosion(is_gentle, iterations=2)]).mean() < 0.15


@pytest.mark.parametrize("era", ["ERS-1 from 1998", "ERS-2 SLC UK"])
def test_the_antenna_gain_is_taken_at_the_true_look_angle(tmp_path, era):
    view = Pass(*PLACE, (300, 300), 4000, is_slc=ERAS[era].is_slc, offset_km=245)
    product = view.write_ers(tmp_path / "scene", ERAS[era], 1.0, height=4000)
    made, found = bands(product, tmp_path / "map.tif", height=4000, quantity="beta0", adc="off")
    assert db(np.nanmean(found["beta0"])) == pytest.approx(0, abs=0.02)
    assert abs(db(calkb.calibrate(product, quantity="beta0", adc="off").mean())) > 0.2
    assert "antenna_pattern_at_height" in made.terms
    assert "4000 m above" in rasterio.open(made.output).tags()["CALKB_HEIGHT"]


def test_each_form_of_a_dem_gives_the_same_map(even, tmp_path):
    heights = 900 + 0.1 * EAST
    expected = bands(even, tmp_path / "map.tif", dem=write_dem(tmp_path / "m.tif", heights), **ON_THE_PLANE)[1]
    geoid = write_raster(tmp_path / "geoid.tif", np.full((181, 360), 48, "float32"), 4326, -0.5, 90.5, 1)
    for name, half in (("west", np.s_[:, :300]), ("east", np.s_[:, 300:])):
        left = -HALF_M * (name == "west")
        write_raster(tmp_path / f"{name}.tif", heights[half].astype("float32"), plane_around(*PLACE), left, HALF_M, 20)
    sources = "".join(
        f'<SimpleSource><SourceFilename relativeToVRT="1">{name}.tif</SourceFilename>'
        f'<SrcRect xOff="0" yOff="0" xSize="300" ySize="600"/><DstRect xOff="{left}" yOff="0" xSize="300" ySize="600"/>'
        "</SimpleSource>"
        for name, left in (("west", 0), ("east", 300))
    )
    (tmp_path / "tiles.vrt").write_text(
        f'<VRTDataset rasterXSize="600" rasterYSize="600"><SRS>{plane_around(*PLACE)}</SRS><GeoTransform>-6000, 20, 0, '
        f'6000, 0, -20</GeoTransform><VRTRasterBand dataType="Float32" band="1">{sources}</VRTRasterBand></VRTDataset>'
    )
    for ground in (
        {"dem": write_dem(tmp_path / "feet.tif", heights / 0.3048, unit="ft")},
        {"dem": write_dem(tmp_path / "scaled.tif", heights * 10, dtype="int16", scale=0.1)},
        {"dem": write_dem(tmp_path / "orthometric.tif", heights - 48), "geoid": geoid},
        {"dem": tmp_path / "tiles.vrt"},
    ):
        found = bands(even, tmp_path / "map.tif", **ON_THE_PLANE | ground)[1]
        assert found["sigma0"] == pytest.approx(expected["sigma0"], rel=2e-3)


def test_holes_have_no_value_and_a_missing_geoid_warns(even, tmp_path):
    dem = write_dem(tmp_path / "dem.tif", np.where(np.hypot(EAST, NORTH) < 500, -32768, 900), nodata=-32768)
    made, found = bands(even, tmp_path / "map.tif", dem=dem, **ON_THE_PLANE | {"geoid": None})
    assert np.isnan(found["sigma0"]).mean() == made.no_height_share
    assert np.pi * 0.5**2 / 6 < made.no_height_share < np.pi * 0.6**2 / 6  # of 6 km², with a rim of up to 100 m
    assert "no height for 1" in message(made, "advisory")
    assert "No geoid" in message(made, "estimated")


def test_unfit_dems_are_refused_and_leave_nothing(even, tmp_path):
    (out := tmp_path / "out").mkdir()
    speckle = np.random.default_rng(0).gamma(3, 100, EAST.shape)
    cut_short = write_dem(tmp_path / "cut.tif", 900)
    cut_short.write_bytes(cut_short.read_bytes()[:600_000])
    for dem, code, words in (
        (write_raster(tmp_path / "far.tif", np.ones((9, 9)), 4326, 100, 0, 1), "out-of-range", "no height where"),
        (write_dem(tmp_path / "feet.tif", 12000), "out-of-range", "feet"),
        (write_dem(tmp_path / "radar.tif", speckle, dtype="uint16"), "invalid-fact", "an image"),
        (write_dem(tmp_path / "shaded.tif", 100, dtype="uint8"), "invalid-fact", "an image"),
        (cut_short, "unreadable-product", "cut.tif"),
        (tmp_path / "none.tif", "unreadable-product", "none.tif"),
    ):
        with refused(code, words):
            calkb.calibrate(even, out / "map.tif", dem=dem, stac=True)
        assert not list(out.iterdir())
    with refused("invalid-fact", "height or dem"):
        calkb.calibrate(even, out / "map.tif", dem=cut_short, height=0)
    with refused(["output-exists", "write-failed", "invalid-fact"][0]):
        calkb.calibrate(even, dem := write_dem(tmp_path / "dem.tif", 900), dem=dem, overwrite=True)


@pytest.mark.parametrize(("latitude", "longitude"), [(-17, 180), (89.99, 0)])
def test_a_dem_across_180_and_at_a_pole(tmp_path, latitude, longitude):
    view = Pass(latitude, longitude, (301, 301), 1500)
    beta0 = np.ones(view.shape)
    beta0[150, 150] = 100
    dem = write_raster(tmp_path / "world.tif", np.full((180, 360), 1500, "int16"), 4326, -180, 90, 1)
    made, found = bands(view.write_asar(tmp_path / "scene.N1", {"VV": beta0}), tmp_path / "map.tif", dem=dem, geoid=0)
    assert brightest_is_at(made.output, latitude, longitude)
    assert np.isfinite(found["sigma0"]).sum() == pytest.approx(301**2, rel=0.1)
    assert not codes(made)


def test_a_peak_nearer_than_the_image_casts_its_shadow_into_it(view, even, tmp_path):
    """The plateau ends 700 m before the map, and is itself imaged far outside it."""
    latitudes, longitudes, incidence, *_ = view.view(199.5, [249, 250], 900)
    east, north = unit(np.diff(rasterio.warp.transform(4326, plane_around(*PLACE), longitudes, latitudes)).ravel())
    away = EAST * east + NORTH * north
    dem = write_dem(tmp_path / "dem.tif", np.where(away < -900, 4400, 900))
    grid = ON_THE_PLANE | {"bounds": (-200, -200, 800, 200)}
    mask = bands(even, tmp_path / "map.tif", dem=dem, angles=True, **grid)[1]["layover_shadow_mask"]
    end_of_shadow = -900 + 3500 * np.tan(np.radians(incidence[0]))
    away = away[290:310, 290:340]
    assert (mask[away < end_of_shadow - 50] == 2).all()
    assert (mask[away > end_of_shadow + 50] == 0).all()
    assert 0.2 < (mask == 2).mean() < 0.9


def test_ground_far_below_the_processors_height_is_found_at_the_near_edge(tmp_path):
    view = Pass(*PLACE, (100, 100))
    product = view.write_asar(tmp_path / "even.N1", {"VV": 1.0})
    incidence = view.view(50, np.arange(100), -450)[2]
    found = calkb.calibrate(product, height=-450)[50] / calkb.calibrate(product)[50]
    assert found == pytest.approx(
        np.sin(np.radians(incidence)) / np.sin(np.radians(view.view(50, range(100))[2])), 2e-4
    )


@pytest.mark.parametrize("no_slope", [False, True])
def test_a_series_takes_or_leaves_the_slope(view, even, tmp_path, no_slope):
    latitudes, longitudes, incidence, *_ = view.view(199.5, [249, 250], 900)
    east, north = unit(np.diff(rasterio.warp.transform(4326, plane_around(*PLACE), longitudes, latitudes)).ravel())
    dem = write_dem(tmp_path / "dem.tif", (900 - (EAST * east + NORTH * north) * np.tan(np.radians(8))).clip(0))
    (point,) = calkb.series(even, lat=PLACE[0], lon=PLACE[1], radius=200, dem=dem, geoid=0, no_slope=no_slope).points
    local = incidence[0] if no_slope else incidence[0] + 8
    assert point.sigma0_db == pytest.approx(db(np.sin(np.radians(local))), abs=0.03)
