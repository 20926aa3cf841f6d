import numpy as np
import pytest

import calkb
from calkb.products.reading import reading_of
from tests.support.cases import WORKED_EXAMPLE, codes, refused
from tests.support.eras import ERAS
from tests.support.orbiting import Pass
from tests.support.products import write_ceos

PRI, IMS = ("SAR_IMP", 57.110811, 14.404019), ("ASA_IMS", 42.059653, 12.465214)


@pytest.mark.parametrize(
    ("place", "height", "row", "column"),
    [
        (PRI, 0, 4626.0, 4044.0),
        (PRI, None, 4626.0, 4044.0),
        (PRI, 1000, 4626.1, 3855.0),
        (PRI, 3000, 4626.4, 3473.0),
        (IMS, 0, 13991.9, 2620.7),
        (IMS, None, 13992.0, 2588.0),
        (IMS, 3000, 13993.2, 2266.6),
    ],
)
def test_places_in_real_headers(samples, place, height, row, column):
    found = calkb.locate(samples(place[0]), lat=place[1], lon=place[2], height=height)
    assert (found.row, found.column) == pytest.approx((row, column), abs=0.2)
    assert found.height == pytest.approx({PRI: 0, IMS: 276.73}[place] if height is None else height)


@pytest.mark.parametrize("name", ["SAR_IMP", "ASA_IMS", "SAR_IMS"])
def test_real_tie_points_and_corners(samples, name):
    columns, rows, latitudes, longitudes = np.array(reading_of(calkb.read(samples(name))).tie_points).T[:4]
    found = calkb.locate(samples(name), lat=latitudes, lon=longitudes)
    assert np.abs([found.row - rows, found.column - columns]).max() < 0.1


@pytest.mark.parametrize("era", ["ERS-1 from 1998", "ERS-1 PGS", "ERS-1 SLC", "ERS-2 SLC PGS"])
@pytest.mark.parametrize(("latitude", "longitude", "descending"), [(46, 8, False), (-17, 180, True), (86, -100, False)])
def test_any_place_at_any_height(tmp_path, era, latitude, longitude, descending):
    view = Pass(latitude, longitude, (3000, 1500), descending=descending, is_slc=ERAS[era].is_slc)
    product = view.write_ers(tmp_path / "scene", ERAS[era], 1.0)
    rows, columns, heights = np.random.default_rng(0).uniform([0, 0, -400], [2999, 1499, 8000], (200, 3)).T
    latitudes, longitudes, incidence, *_ = view.view(rows, columns, heights)
    found = calkb.locate(product, lat=latitudes, lon=longitudes, height=heights)
    assert np.abs([found.row - rows, found.column - columns]).max() < 0.2
    assert found.incidence_angle == pytest.approx(incidence, abs=0.001)
    assert not found.warnings


def test_a_long_strip(tmp_path):
    product = calkb.synthesize(tmp_path / "strip", mission="Envisat", product_type="WSM", columns=16, rows=30001)
    assert calkb.locate(product, lat=52.5, lon=5.5).row == pytest.approx(15000, abs=0.5)


def test_without_an_orbit_the_shift_is_estimated(tmp_path):
    view = Pass(46, 8, (400, 800))
    header = view.header()
    del header["platform"]
    product = write_ceos(tmp_path, np.ones(view.shape), **header)
    latitude, longitude, *_ = view.view(200, 300, 1500)
    found = calkb.locate(product, lat=latitude, lon=longitude, height=1500)
    assert (found.row, found.column) == pytest.approx((200, 300), abs=2)
    assert codes(found) == {"estimated"}
    assert not calkb.locate(product, lat=46, lon=8).warnings


@pytest.mark.parametrize("format", ["ceos", "envisat"])
def test_a_synthetic_product_lies_where_it_is_put(tmp_path, run, format):
    place = "--latitude", -33, "--longitude", 151, "--heading", 193
    run("synth", product := tmp_path / "scene", "--format", format, "--rows", 101, "--columns", 2001, *place)
    found = calkb.locate(product, lat=-33, lon=151, height=0)
    assert (found.row, found.column, found.warnings) == (pytest.approx(50, abs=0.5), pytest.approx(1000, abs=3), ())
    assert calkb.locate(product, lat=-33.002, lon=151).row > 60
    assert "orbit" in run("verify", "header", product).stdout


def test_places_outside_and_bad_places(tmp_path):
    product = calkb.synthesize(tmp_path / "scene", rows=100, columns=100)
    found = calkb.locate(product, lat=[52.5, 5.5, -52.5, np.nan], lon=[5.5, 52.5, -174.5, 5.5])
    assert np.isnan(found.row).tolist() == [False, True, True, True]
    assert found.to_dict()["row"][1:] == [None] * 3
    with refused("out-of-range", "outside the image, whose centre is at 52.5"):
        calkb.locate(product, lat=5.5, lon=52.5)
    with refused("out-of-range", "not feet"):
        calkb.locate(product, lat=52.5, lon=5.5, height=14000)
    with refused("missing-fact", "no geolocation"):
        calkb.locate(WORKED_EXAMPLE, lat=52.5, lon=5.5)
