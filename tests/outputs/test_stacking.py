"""Maps on the user's grid, more bands, and what other tools make of them."""

import json

import jsonschema
import numpy as np
import odc.stac
import pystac
import pytest
import rasterio
import rioxarray  # noqa: F401
import shapely
import xarray as xr

import calkb
from tests.outputs.test_maps import brightest_is_at
from tests.support.cases import refused
from tests.support.orbiting import Pass

pytestmark = pytest.mark.filterwarnings("ignore::calkb.CalkbWarning")
GRID = {"crs": "EPSG:32632", "bounds": (421000, 5093000, 424000, 5096000), "resolution": 25}


def scene(path, level=1.0, place=(46, 8), day=5, **more):
    view = Pass(*place, (601, 601), **more)
    beta0 = np.full(view.shape, level)
    beta0[300, 300] *= 100
    return view.write_asar(path, {"HV": beta0 / 10, "HH": beta0}, f"2006-11-{day:02}T10:00:00")


@pytest.mark.parametrize("height", [None, 700])
def test_bounds_and_like_give_one_grid(tmp_path, height):
    up, down = (scene(tmp_path / f"{way}.N1", descending=way, height=height or 0) for way in (False, True))
    calkb.calibrate(up, first := tmp_path / "up.tif", height=height, **GRID)
    calkb.calibrate(down, second := tmp_path / "down.tif", height=height, like=first)
    for path in (first, second):
        with rasterio.open(path) as dataset:
            assert (tuple(dataset.bounds), dataset.shape) == (GRID["bounds"], (120, 120))
            assert np.isfinite(dataset.read(1)).all()
        assert brightest_is_at(path, 46, 8)
    with refused("out-of-range", "shows none of the image, whose bounds in EPSG:32632 are 41"):
        calkb.calibrate(up, tmp_path / "no.tif", **GRID | {"bounds": (7.9, 45.9, 8.1, 46.1), "resolution": 100})


def test_only_the_lines_of_the_grid_are_read(tmp_path):
    product = scene(tmp_path / "scene.N1")
    data = bytearray(product.read_bytes())
    data[-601 * 1219 : -550 * 1219] = b"\xff" * 51 * 1219  # the first lines of HH
    product.write_bytes(data)
    assert calkb.calibrate(product, tmp_path / "part.tif", polarisation="HH", **GRID).rows == 120
    with refused("unreadable-product"):
        calkb.calibrate(product, tmp_path / "whole.tif", polarisation="HH")


@pytest.mark.parametrize("where", [{}, {"crs": "auto"}, {"height": 0, "cog": True}])
def test_all_polarisations_and_angles(tmp_path, where):
    product = scene(tmp_path / "scene.N1")
    calkb.calibrate(product, path := tmp_path / "out.tif", all_polarisations=True, angles=True, db=True, **where)
    with rasterio.open(path) as dataset:
        assert dataset.descriptions == ("sigma0_HH (dB)", "sigma0_HV (dB)", "incidence_angle")
        hh, hv, angle = np.nanmedian(dataset.read(), axis=(1, 2))
    assert angle == pytest.approx(Pass(46, 8, (601, 601)).view(300, 300)[2], abs=0.01)
    assert (hh, hv + 10) == pytest.approx([10 * np.log10(np.sin(np.radians(angle)))] * 2, abs=0.03)


def test_odc_stac_stacks_three_maps(tmp_path):
    products = [scene(tmp_path / f"{day}.N1", level=day, day=day, descending=day == 2) for day in (3, 1, 2)]
    calkb.calibrate_many(products, tmp_path / "maps", stac=True, all_polarisations=True, cog=True, **GRID)
    items = [pystac.Item.from_file(path) for path in sorted((tmp_path / "maps").glob("*.json"))]
    assert [item.properties["sat:orbit_state"] for item in items] == ["ascending", "descending", "ascending"]
    cube = odc.stac.load(items)
    medians = cube["sigma0.1"].median(["x", "y"]).values
    assert (medians / medians[0], cube.sizes["x"]) == (pytest.approx([1, 2, 3], rel=0.03), 120)


@pytest.mark.parametrize("where", [{}, {"crs": "auto"}])
def test_an_item_meets_the_schemas_and_is_split_at_180(samples, tmp_path, where):
    made = calkb.calibrate(scene(tmp_path / "scene.N1", place=(-17, 180)), tmp_path / "out.tif", stac=True, **where)
    item = json.loads((tmp_path / "out.json").read_text())
    for path in samples("stac").glob("*.json"):
        jsonschema.validate(item, json.loads(path.read_text()))
    assert [round(part.bounds[0]) for part in shapely.geometry.shape(item["geometry"]).geoms] in (
        [-180, 180],
        [180, -180],
    )
    assert item["bbox"][0] > 179 > -179 > item["bbox"][2]
    assert item["properties"]["calkb:digest"] == made.resolution.knowledge_base.digest


@pytest.mark.parametrize("height", [None, 1200])
def test_rioxarray_reprojects_a_dataset(tmp_path, height):
    dataset = xr.open_dataset(scene(tmp_path / "scene.N1", height=height or 0), engine="calkb", height=height)
    assert (dataset.time, dataset.polarisation) == (np.datetime64("2006-11-05T10:00"), "HV")
    assert (dataset.latitude[300, 300], dataset.longitude[300, 300]) == pytest.approx((46, 8), abs=2e-5)
    dataset.sigma0.rio.reproject("EPSG:32632").rio.to_raster(tmp_path / "map.tif")
    assert brightest_is_at(tmp_path / "map.tif", 46, 8)
