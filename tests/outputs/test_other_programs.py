"""Our datasets, maps and STAC items in rioxarray, GDAL, pystac, odc-stac and stackstac."""

import json
from urllib.parse import urljoin
from urllib.request import url2pathname

import numpy as np
import odc.stac
import pystac
import pytest
import rasterio
import rioxarray
import xarray as xr
from rasterio.vrt import WarpedVRT
from rasterio.warp import reproject, transform

import calkb
from tests.outputs.test_maps import brightest_is_at
from tests.outputs.test_stacking import GRID, scene
from tests.support.asar import with_made_up_pixels, write_asar
from tests.support.cases import message, needs_older_python, refused

pytestmark = pytest.mark.filterwarnings("ignore::calkb.CalkbWarning")
TARGET = np.ravel(transform(4326, 32632, [8], [46]))
PARTS = {
    "slice": lambda image: image[200:400, 250:],
    "stride": lambda image: image[::-1, ::2],
    "coarsened": lambda image: image.coarsen(row=3, column=3, boundary="trim").mean(),
    "computed": lambda image: (image * 2).isel(row=slice(280, None)),
}


def brightest_place(values, grid):
    return np.mean(rasterio.transform.xy(grid, *np.nonzero(values == np.nanmax(values))), axis=1)


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("is_saved", [False, True])
def test_a_part_of_a_dataset_is_reprojected_to_its_place(tmp_path, part, is_saved):
    dataset = xr.open_dataset(scene(tmp_path / "scene.N1", descending=is_saved), engine="calkb")
    if is_saved:
        dataset.to_netcdf(tmp_path / "saved.nc")
        dataset = xr.load_dataset(tmp_path / "saved.nc", decode_coords="all")
    made = PARTS[part](dataset.sigma0).rio.reproject("EPSG:32632", resolution=12)
    assert brightest_place(made.values, made.rio.transform()) == pytest.approx(TARGET, abs=20)


def test_the_crs_fits_a_real_slant_range_image_both_ways(samples, tmp_path):
    product = with_made_up_pixels(samples("ASA_IMS"), tmp_path / "real.N1", [])
    dataset = xr.open_dataset(product, engine="calkb")
    rows, columns = [0, 30307, 13992], [0, 5176, 2588]
    longitudes, latitudes = transform(dataset.rio.crs, 4326, columns, rows)
    assert (latitudes[2], longitudes[2]) == pytest.approx((42.059653, 12.465214), abs=3e-5)  # a tie point of ESA's
    assert np.ravel(transform(4326, dataset.rio.crs, longitudes, latitudes)) == pytest.approx(columns + rows, abs=0.01)


def test_an_image_with_a_gap_has_no_crs(tmp_path):
    with pytest.warns(calkb.CalkbWarning, match="No CRS fits"):
        dataset = xr.open_dataset(write_asar(tmp_path / "x.N1", "IMP", {"VV": 3e5}, gap=200), engine="calkb")
    with pytest.raises(rioxarray.exceptions.MissingCRS):
        dataset.sigma0.rio.reproject("EPSG:32632")


@pytest.mark.parametrize("rows", [slice(None), slice(250, 400)])
def test_gdal_reads_the_netcdf_upright_and_in_its_place(tmp_path, rows):
    dataset = xr.open_dataset(scene(tmp_path / "scene.N1"), engine="calkb").isel(row=rows)
    assert dataset.spatial_ref.attrs["grid_mapping_name"] == "latitude_longitude"
    dataset.to_netcdf(path := tmp_path / "saved.nc")
    for name in ("sigma0", "latitude"):
        with rasterio.open(f"netcdf:{path}:{name}") as read:
            np.testing.assert_allclose(read.read(1), dataset[name], rtol=1e-12)
    warped, grid = np.zeros((999, 999), np.float32), rasterio.Affine(5, 0, 420000, 0, -5, 5097000)
    with rasterio.open(f"netcdf:{path}:sigma0") as read:
        reproject(rasterio.band(read, 1), warped, dst_crs="EPSG:32632", dst_transform=grid)
    assert brightest_place(warped, grid) == pytest.approx(TARGET, abs=5)
    with rasterio.open(f"netcdf:{path}:sigma0") as read, WarpedVRT(read, crs="EPSG:32632") as warped:
        assert brightest_place(warped.read(1), warped.transform) == pytest.approx(TARGET, abs=15)
    with pytest.raises(rioxarray.exceptions.MissingCRS):
        rioxarray.open_rasterio(f"netcdf:{path}:sigma0").rio.reproject("EPSG:32632")


@pytest.mark.parametrize("crs", ["+proj=eqearth +lon_0=15", "+proj=laea +lat_0=46 +lon_0=8", "3035"])
def test_a_map_keeps_its_crs_or_is_refused(tmp_path, crs):
    product, path = scene(tmp_path / "scene.N1"), tmp_path / "map.tif"
    if "eqearth" in crs:
        with refused("invalid-fact", "cannot hold that CRS"):
            calkb.calibrate(product, path, crs=crs)
    else:
        assert brightest_is_at(calkb.calibrate(product, path, crs=crs).output, 46, 8)


@pytest.mark.parametrize("name", ["a b", "a#1", "50%", "é?"])
def test_an_href_is_a_uri_reference(tmp_path, name):
    made = calkb.calibrate(scene(tmp_path / "scene.N1"), tmp_path / f"{name}.tif", stac=True, **GRID)
    href = json.loads((tmp_path / f"{name}.json").read_text())["assets"]["sigma0"]["href"]
    address = urljoin((tmp_path / "item.json").as_uri(), href)
    assert not {" ", "#", "?"} & set(address)
    assert url2pathname(address.removeprefix("file://")) == made.output
    assert "pystac" in message(made, "advisory")


@pytest.mark.parametrize(("crs", "metres"), [("EPSG:3857", 50 * np.cos(np.radians(46))), ("auto", 50), ("4326", 50)])
def test_gsd_is_on_the_ground(tmp_path, crs, metres):
    made = calkb.calibrate(scene(tmp_path / "scene.N1"), tmp_path / "map.tif", stac=True, crs=crs, resolution=50)
    assert pystac.Item.from_file(made.stac).properties["gsd"] == pytest.approx(metres, rel=0.003)


@needs_older_python
def test_stackstac_loads_items_by_the_manuals_recipe(tmp_path):
    import stackstac

    products = [scene(tmp_path / f"{day}.N1", level=day, day=day) for day in (1, 2)]
    calkb.calibrate_many(products, tmp_path / "maps", stac=True, **GRID)
    items = [pystac.Item.from_file(path) for path in sorted((tmp_path / "maps").glob("*.json"))]
    for item in items:
        item.make_asset_hrefs_absolute()
    cube = stackstac.stack(items, epsg=32632, resolution=25, rescale=False, fill_value=np.float64("nan"))
    shared = cube.sel(band="sigma0", x=slice(421000, 423975), y=slice(5096000, 5093025))
    np.testing.assert_allclose(shared, odc.stac.load(items).sigma0, rtol=1e-6)
