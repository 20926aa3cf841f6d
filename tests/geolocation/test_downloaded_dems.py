"""DEMs as people download them. All are synthetic."""

import gc
import gzip
import shutil
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st

import calkb
from calkb.geolocation import tiles
from calkb.geolocation.geodesy import normal_of
from calkb.geolocation.lattice import Lattice
from calkb.geolocation.mosaic import Mosaic
from calkb.radiometry.relief import with_layover_widened
from tests.scenes.test_terrain import bands
from tests.support.cases import codes, message, refused
from tests.support.forward import db
from tests.support.orbiting import write_raster

MAP = {"crs": 32631, "bounds": (668000, 5817000, 672000, 5821000), "resolution": 50, "geoid": 0}
WEST, NORTH = 665500, 5824500
EAST_M = np.broadcast_to(np.arange(300) * 30.0 - 4485, (300, 300))
SLOPE = (600 + EAST_M / 8).astype("float32")


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return calkb.synthesize(tmp_path_factory.mktemp("dems") / "scene", rows=900, sigma0_db=-10)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def utm(name, heights, left=0, top=0, step=30, **more):
    return write_raster(name, heights, 32631, WEST + left * step, NORTH - top * step, step, **more)


def mapped(scene, dem, **options):
    made, found = bands(scene, "map.tif", dem=dem, **MAP | options)
    return made, found["sigma0"]


def test_voids_are_masked_before_they_are_averaged(scene):
    fine = np.tile((600 + (np.arange(1800) * 5 - 4497.5) / 8).astype("float32"), (1800, 1))
    expected = mapped(scene, utm("whole.tif", fine, step=5))[1]
    fine[np.random.default_rng(1).random(fine.shape) < 0.01] = -9999
    made, found = mapped(scene, utm("voids.tif", fine, step=5))
    assert (made.layover_share, made.warnings) == (0, ())
    assert np.abs(db(found / expected)).max() < 0.03


def test_an_alpha_band_and_a_rim_give_no_value_rather_than_level_ground(scene):
    made, expected = mapped(scene, utm("slope.tif", SLOPE))
    assert made.warnings == ()
    is_kept = np.abs(EAST_M) < 450
    utm("alpha.tif", np.stack([SLOPE * is_kept, 255 * is_kept]).astype("float32"))
    with rasterio.open("alpha.tif", "r+") as dataset:
        dataset.colorinterp = [rasterio.enums.ColorInterp.gray, rasterio.enums.ColorInterp.alpha]
    for dem in ("alpha.tif", utm("cropped.tif", SLOPE[:, 135:165], 135)):
        found = mapped(scene, dem)[1]
        assert 0.1 < np.isfinite(found).mean() < 0.23
        assert np.nanmedian(np.abs(db(found / expected))) < 0.01
        assert abs(db(np.nansum(found[:, :34]) / expected[:, :34][np.isfinite(found[:, :34])].sum())) < 0.2


@settings(max_examples=4)
@given(st.integers(90, 210), st.integers(120, 240), st.sampled_from([50, 200]))
def test_a_dem_cut_into_tiles_gives_the_same_map(scene, tmp_path_factory, column, row, resolution):
    folder = tmp_path_factory.mktemp("tiles")
    hills = (SLOPE + 40 * np.sin(EAST_M / 300) * np.cos(EAST_M.T / 200)).astype("float32")
    for top, bottom in ((0, row), (row, 300)):
        for left, right in ((0, column), (column, 300)):
            utm(folder / f"{top}-{left}.tif", hills[top:bottom, left:right], left, top)
    expected = mapped(scene, utm("whole.tif", hills), resolution=resolution)[1]
    np.testing.assert_allclose(mapped(scene, folder, resolution=resolution)[1], expected, rtol=1e-4)


def test_the_flag_takes_several_rasters_and_a_unit_may_be_in_words(scene, run):
    expected = mapped(scene, utm("slope.tif", SLOPE, unit="metres above sea level"))[1]
    halves = utm("west.tif", SLOPE[:, :150]), utm("east.tif", SLOPE[:, 150:], 150)
    grid = ("--like", "map.tif", "--geoid", 0, "--overwrite")
    for flags in (("--dem", halves[0], "--dem", halves[1]), ("--dem", *halves)):
        assert run("calibrate", scene, "-o", "cli.tif", *flags, *grid).exit_code == 0
        np.testing.assert_allclose(rasterio.open("cli.tif").read(1), expected, rtol=1e-4)
        assert run("replay", "cli.tif", "--product", scene, *flags).exit_code == 0
    assert "given twice" in run("calibrate", scene, "-o", "x.tif", "--dem", "a", "--geoid", 1, "--geoid", 2).stderr


def test_only_the_tiles_that_are_needed_are_opened(scene, tmp_path, monkeypatch):
    (folder := tmp_path / "tiles").mkdir()
    for number in range(60):
        utm(folder / f"{number}.tif", SLOPE, 300 * 9 * (number - 30))
    opened = []
    monkeypatch.setattr(tiles.HeightFile, "metres_a_unit", lambda file: opened.append(file.path) or 1.0)
    assert [one.file for one in mapped(scene, folder)[0].record.inputs][3:] == ["30.tif"]
    assert len(set(opened)) == 1


def test_packed_tiles_and_a_grid_with_no_crs(scene, tmp_path):
    level = bands(scene, "map.tif", height=25, **MAP | {"geoid": None})[1]["sigma0"]
    hgt = np.full((1201, 1201), 25, ">i2").tobytes()
    (tmp_path / "N52E005.hgt.gz").write_bytes(packed := gzip.compress(hgt))
    with zipfile.ZipFile("NASADEM_HGT_n52e005.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for ending, content in (("num", b"1"), ("hgt", hgt), ("swb", b"0")):
            archive.writestr(f"n52e005.{ending}", content)
    with netCDF4.Dataset("grid.nc", "w") as grid:
        for name, start, unit in (("lat", 52, "degrees_north"), ("lon", 5, "degrees_east")):
            grid.createDimension(name, 500)
            (axis := grid.createVariable(name, "f8", name))[:] = start + np.arange(500) / 500
            axis.units = unit
        grid.createVariable("z", "f4", ("lat", "lon"))[:] = 25
    for dem in ("N52E005.hgt.gz", "NASADEM_HGT_n52e005.zip", "grid.nc"):
        made, found = mapped(scene, dem)
        assert (db(found.mean() / level.mean()), made.warnings) == (pytest.approx(0, abs=0.02), ())
    (tmp_path / "N52E005.hgt.gz").write_bytes(packed[:-20])
    with refused("unreadable-product", "N52E005"):
        mapped(scene, "N52E005.hgt.gz")


def test_a_tile_that_a_vrt_lacks_warns_with_its_share(scene, tmp_path):
    utm("west.tif", SLOPE[:, :150] * 0 + 5)
    rectangle = 'xOff="0" yOff="0" xSize="150" ySize="300"'
    (tmp_path / "half.vrt").write_text(
        f'<VRTDataset rasterXSize="300" rasterYSize="300"><SRS>EPSG:32631</SRS><GeoTransform>{WEST},30,0,{NORTH},0,-30'
        '</GeoTransform><VRTRasterBand dataType="Float32" band="1"><SimpleSource><SourceFilename relativeToVRT="1">'
        f"west.tif</SourceFilename><SrcRect {rectangle}/><DstRect {rectangle}/></SimpleSource>"
        "</VRTRasterBand></VRTDataset>"
    )
    share = message(mapped(scene, "half.vrt")[0], "estimated").partition("no tile for ")[2][:2]
    assert int(share) == pytest.approx(50, abs=4)


def test_the_sea_floor_warns_and_can_be_raised(scene):
    dem = utm("floor.tif", SLOPE - 1000)
    assert "sea_level" in message(mapped(scene, dem)[0], "implausible")
    made, found = mapped(scene, utm("deep.tif", SLOPE - 3000), sea_level=True, geoid=40)
    assert made.warnings == ()
    np.testing.assert_allclose(found, mapped(scene, utm("zero.tif", SLOPE * 0), geoid=40)[1])


def test_a_noisy_plain_is_no_image_and_an_isce_dem_takes_no_geoid(scene):
    plain = 90 + np.random.default_rng(1).normal(0, 2.5, (300, 300)) + np.maximum(np.abs(EAST_M.T) - 3000, 0) / 5
    assert mapped(scene, utm("plain.tif", plain.astype("int16")))[0].warnings == ()
    isce = utm("dem.wgs84", SLOPE, driver="GTiff")
    assert mapped(scene, isce, geoid=None)[0].warnings == ()
    assert "ellipsoidal" in message(mapped(scene, isce, geoid=44)[0], "implausible")


def test_layover_has_one_share_at_any_resolution_and_its_own_local_angle(scene):
    ridges = (700 + 90 * np.sin(EAST_M / 120)).astype("float32")
    dem = utm("ridges.tif", ridges)
    made, found = bands(scene, "map.tif", dem=dem, angles=True, **MAP | {"resolution": 25})
    is_layover = found["layover_shadow_mask"] == 1
    assert made.layover_share == pytest.approx(is_layover.mean(), abs=0.03)
    assert mapped(scene, dem, resolution=1000)[0].layover_share == pytest.approx(made.layover_share, abs=0.06)
    # The radar looks about 13° north of the grid's east.
    slope = np.broadcast_to(0.75 * np.cos((np.arange(160) * 25 - 1987.5) / 120), (160, 160))
    incidence = np.radians(found["incidence_angle"])
    cosine = (np.cos(incidence) + slope * np.sin(incidence) * np.cos(np.radians(13))) / np.hypot(1, slope)
    assert np.abs(found["local_incidence_angle"] - np.degrees(np.arccos(cosine)))[is_layover].mean() < 1.5
    assert "estimated" not in codes(made)
    assert "margin of 0.5 km" in message(mapped(scene, utm("cropped.tif", ridges[:, 83:217], 83))[0], "estimated")


def test_layover_is_widened_along_the_track():
    mask = np.zeros((7, 5), np.uint8)
    mask[3, 2] = 1
    assert np.argwhere(with_layover_widened(mask)).tolist() == [[1, 2], [2, 1], [2, 2], [2, 3], [3, 2]]


def test_a_dem_that_is_let_go_leaves_the_callers_gdal_settings_alone():
    def open_and_let_go():
        dem = Mosaic("dem", [str(utm("slope.tif", SLOPE))])
        assert not rasterio.env.hasenv()
        with rasterio.Env(GDAL_NUM_THREADS="3"):
            del dem
            gc.collect()
            assert rasterio.env.getenv()["GDAL_NUM_THREADS"] == "3"

    # The settings belong to a thread, and the test of stackstac leaves some behind in this one.
    with ThreadPoolExecutor(1) as fresh:
        fresh.submit(open_and_let_go).result()


def heights_in(scene, dem, **options):
    made, found = mapped(scene, dem, **options)
    return made, np.nan_to_num(found).tobytes()


@pytest.mark.parametrize(
    ("geoidal", "ellipsoidal"),
    [("TDM1_EDEM_10_N52E005_EDEM_EGM.tif", "TDM1_EDEM_10_N52E005_EDEM_W84.tif"), ("a.dem", "a.dem.wgs84")],
)
def test_of_two_datums_the_geoid_picks_one(scene, tmp_path, geoidal, ellipsoidal):
    (tmp_path / "both").mkdir()
    bumpy = SLOPE + 60 * np.sin(EAST_M / 400).astype("float32")
    files = utm(f"both/{geoidal}", bumpy, driver="GTiff"), utm(f"both/{ellipsoidal}", bumpy + 43, driver="GTiff")
    for geoid, file in ((43, files[0]), (0, files[1]), (None, files[1])):
        made, found = heights_in(scene, "both", geoid=geoid)
        assert (found, made.warnings) == (heights_in(scene, file, geoid=geoid)[1], ())


@pytest.mark.parametrize("is_zipped", [False, True])
@pytest.mark.parametrize(
    "names",
    [
        ("DEM/TDM1_DEM__30_N52E005_DEM.tif", "AUXFILES/TDM1_DEM__30_N52E005_AMP.tif"),
        ("DEM/Copernicus_DSM_10_N52_00_E005_00_DEM.tif", "AUXFILES/Copernicus_DSM_10_N52_00_E005_00_NEW.tif"),
        ("ALPSMLC30_N052E005_DSM.tif", "ALPSMLC30_N052E005_ANY.tif"),
        ("srtm_38_02.tif", "srtm_38_02_num.tif"),
    ],
)
def test_the_heights_are_found_among_the_files_of_a_download(scene, tmp_path, names, is_zipped):
    for name, values in zip(names, (SLOPE, SLOPE[:, ::-1] * 2), strict=True):
        (tmp_path / "download" / name).parent.mkdir(parents=True, exist_ok=True)
        utm(f"download/{name}", values)
    if is_zipped:
        shutil.make_archive("zips/any name", "zip", "download")
    made, found = heights_in(scene, "zips" if is_zipped else "download")
    assert (found, made.warnings) == (heights_in(scene, utm("alone.tif", SLOPE))[1], ())


def test_a_zip_of_many_tiles_beside_a_picture_and_a_damaged_zip(scene, tmp_path):
    for folder in ("tiles", "other"):
        (tmp_path / folder).mkdir()
    utm("tiles/west.tif", SLOPE[:, :150])
    utm("tiles/east.tif", SLOPE[:, 150:], left=150)
    utm("other/picture.tif", np.ones((3, 300, 300), "uint8"))
    whole = Path(shutil.make_archive("zips/tiles", "zip", "tiles"))
    shutil.make_archive("zips/a picture", "zip", "other")
    Path("zips/cut.zip").write_bytes(whole.read_bytes()[:300])
    made, found = heights_in(scene, "zips")
    assert found == heights_in(scene, whole)[1] == heights_in(scene, "tiles")[1]
    assert "cut.zip" in message(made, "advisory")


@pytest.mark.parametrize(("offset", "warns"), [(8, False), (43, True)])
def test_files_of_a_folder_that_overlap_are_compared(scene, tmp_path, offset, warns):
    (tmp_path / "both").mkdir()
    files = utm("both/a.tif", SLOPE), utm("both/b.tif", SLOPE[1::3, 1::3] + offset, step=90)
    made, _ = mapped(scene, "both")
    assert ("implausible" in codes(made)) == warns
    if warns:
        assert "a.tif and b.tif cover the same ground, and differ by 43 m" in message(made, "implausible")
        assert "a.tif is used" in message(made, "implausible")
    assert mapped(scene, list(files))[0].warnings == ()  # whoever names the files chose their order


@pytest.mark.parametrize("spacing_m", [10, 30, 100, 700])
@pytest.mark.parametrize(("latitude", "widths"), [(50, (1.5, 1)), (60, (2, 1.5)), (-70, (2, 3))])
def test_tiles_on_different_grids_meet(tmp_path, latitude, widths, spacing_m):
    def plane(latitudes, longitudes):
        return 3000 + 9000 * (latitudes - latitude) + 4000 * (longitudes - 9.1)

    second = 1 / 3600
    for north, width in zip((latitude + 0.1, latitude), widths, strict=True):
        latitudes, longitudes = north - second * np.arange(360), 9 + width * second * np.arange(int(720 / width))
        grid = rasterio.Affine(width * second, 0, 9 - width * second / 2, 0, -second, north + second / 2)
        values = plane(latitudes[:, None], longitudes).astype("float32")
        shape = {"height": len(latitudes), "width": len(longitudes), "count": 1, "dtype": "float32"}
        with rasterio.open(f"{north}.tif", "w", "GTiff", crs="EPSG:4326", transform=grid, **shape) as file:
            file.write(values, 1)
    longitudes, latitudes = np.meshgrid(np.linspace(9.08, 9.12, 21), latitude + np.linspace(-0.02, 0.02, 501))
    found = Mosaic("dem", [str(tmp_path)]).sample(
        normal_of(latitudes, longitudes), Lattice((500, 20), (1, 1)), spacing_m
    )
    np.testing.assert_allclose(found, plane(latitudes, longitudes)[:-1, :-1], atol=0.05)
