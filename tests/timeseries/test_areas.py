"""Circles, polygons and terrain as the area of a series."""

import json
import sys

import numpy as np
import pytest
import shapely

import calkb
from tests.scenes.test_terrain import EAST, NORTH, write_dem
from tests.support.cases import codes, message, refused
from tests.support.eras import ERAS
from tests.support.fields import FIELD_DB, field_seen
from tests.support.forward import db
from tests.support.orbiting import GEOD, Pass, ground_grid


def square(half_m, place=(46, 8)):
    longitudes, latitudes, _ = GEOD.fwd([place[1]] * 5, [place[0]] * 5, [45, 315, 225, 135, 45], [half_m * 2**0.5] * 5)
    return np.column_stack([longitudes, latitudes]).tolist()


def polygon(*rings):
    return {"type": "Polygon", "coordinates": list(rings)}


def write_field(path, place=(46, 8)):
    view, beta0 = field_seen(place=place)
    return view.write_asar(path, {"VV": beta0})


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    return write_field(tmp_path_factory.mktemp("field") / "field.N1")


def point_of(product, **options):
    (point,) = calkb.series(product, **options).points
    return point


def test_a_hole_leaves_the_field_out(field):
    point = point_of(field, area=polygon(square(900), square(600)), height=900)
    assert (point.sigma0_db, point.pixels) == (pytest.approx(0, abs=0.02), pytest.approx(1.8e6 / 12.5**2, rel=0.01))


def test_every_way_to_give_a_polygon(field, tmp_path):
    bare = polygon(square(350))
    feature = {"type": "Feature", "properties": None, "geometry": bare}
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}
    (path := tmp_path / "area.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "crs": crs, "features": [feature, feature]}), "utf-16"
    )
    open_with_heights = polygon([[*corner, 900] for corner in square(350)[:0:-1]])
    ways = (bare, feature, path, str(path), json.dumps(bare), shapely.Polygon(square(350)), open_with_heights)
    (point,) = {point_of(field, area=way, height=900) for way in ways}
    assert (point.sigma0_db, point.pixels) == (pytest.approx(FIELD_DB, abs=0.02), pytest.approx(56**2, rel=0.01))


@pytest.mark.parametrize(
    ("area", "cause"),
    [
        ('{"type": "Polygon", "coordinates": [[[8, 46],', "not JSON"),
        ({"type": "LineString", "coordinates": [[8, 46], [8, 47]]}, "not a polygon or a point"),
        ({"type": "Feature", "geometry": None}, "no polygon"),
        ({"type": "FeatureCollection", "features": []}, "no polygon"),
        ({"type": "Polygon"}, "no list of"),
        ({"type": "Polygon", "coordinates": square(100)}, "three or more"),
        (polygon([[8, 46], [8.1, "x"], [8, 46.1]]), "three or more"),
        (polygon([[422000, 5094000], [423000, 5094000], [423000, 5095000]]), "projected"),
        (polygon(square(100)) | {"crs": {"properties": {"name": "Our grid"}}}, "EPSG:4326"),
        (polygon([[8, 46], [8.1, 46.1], [8.1, 46], [8, 46.1], [8, 46]]), "crosses itself"),
        (polygon(square(100), square(100, (47, 8))), "hole lies outside"),
        (7, "not GeoJSON"),
    ],
)
def test_bad_geojson_is_refused_with_its_cause(field, area, cause):
    with refused("invalid-fact", cause):
        calkb.series(field, area=area)


@pytest.mark.parametrize(
    ("options", "code", "cause"),
    [
        ({"lat": 120, "lon": 8}, "out-of-range", "swapped"),
        ({"lat": 46}, "invalid-fact", "one lat and one lon"),
        ({"lat": 46, "lon": 8, "radius": -1}, "invalid-fact", "radius"),
        ({"lat": 46, "lon": 8, "radius": 1e7}, "too-large", "1000 km"),
        ({"area": polygon([[0, 0], [100, 0], [100, 60], [0, 60]])}, "too-large", "1000 km"),
        ({"area": polygon(square(9)), "radius": 5}, "invalid-fact", "cannot be combined"),
        ({"area": "missing.geojson"}, "unreadable-product", "No such file"),
        ({"lat": 46, "lon": 8, "radius": 50_000}, "out-of-range", "only a part"),
    ],
)
def test_a_bad_place(field, options, code, cause):
    with refused(code, cause):
        calkb.series(field, **options)


@pytest.mark.parametrize("place", [(-16.8, 180), (83, -30)])
def test_on_180_degrees_and_near_a_pole(tmp_path, place):
    calkb.scan(write_field(tmp_path / "field.N1", place), catalog := tmp_path / "c.db")
    areas = [{"lat": place[0], "lon": place[1] - turn} for turn in (0, 360)[: 1 + (place[1] > 0)]]
    areas.append({"area": polygon(ring := square(350, place))})
    if place[1] == 180:
        (east, north), (west, _), (_, south) = ring[:3]
        areas.append({"area": shapely.box(west, south, 180, north) | shapely.box(-180, south, east, north)})
    points = [point_of(catalog, height=900, **area) for area in areas]
    assert [point.sigma0_db for point in points] == pytest.approx([FIELD_DB] * len(areas), abs=0.02)
    assert points[-1].pixels == pytest.approx(56**2, abs=57)


@pytest.mark.parametrize("area", [{"lat": 46, "lon": 8, "radius": 0.5}, {"area": polygon(square(0.5))}])
def test_an_area_smaller_than_a_pixel(field, area):
    point = point_of(field, height=900, **area)
    assert (point.pixels, point.sigma0_db) == (1, pytest.approx(FIELD_DB, abs=0.02))
    assert "smaller than a pixel" in message(point, "advisory")


def test_a_large_area_is_averaged_in_power_without_its_fill(tmp_path):
    view, beta0 = Pass(46, 8, (1400, 1400)), np.full((1400, 1400), 0.1)
    beta0[::2], beta0[700:] = 0.3, 0
    point = point_of(view.write_asar(tmp_path / "large.N1", {"VV": beta0}), lat=46, lon=8, radius=8000)
    assert (point.beta0_db, point.area_share) == pytest.approx((db(0.2), 0.5), abs=0.02)
    assert point.pixels == pytest.approx(np.pi * 640**2 / 2, rel=0.01)
    assert "The mean is of" in message(point, "advisory")


def test_a_tilted_field_comes_back_with_a_dem(tmp_path):
    view, (east, _, *place) = Pass(46, 8, (200, 300), 900), ground_grid(46, 8, 1200, 4)
    beta0 = view.beta0_of(*place, 900 + 0.15 * east, sigma0=0.1)
    product, dem = view.write_asar(tmp_path / "a.N1", {"VV": beta0}), write_dem(tmp_path / "d.tif", 850 + 0.15 * EAST)
    point, level = (point_of(product, lat=46, lon=8, dem=dem, geoid=50, no_slope=one) for one in (False, True))
    assert (point.sigma0_db, point.area_share, point.height) == pytest.approx((-10, 1, 900), abs=0.05, rel=1e-3)
    assert (level.sigma0_db > -8.5, point.warnings) == (True, ())
    assert codes(point_of(product, lat=46, lon=8, dem=dem)) == {"estimated"}
    with refused("out-of-range", "has no height in"):
        calkb.series(product, lat=47, lon=8, dem=dem)


def test_layover_is_left_out_and_its_share_is_given(tmp_path):
    """A 300 m cliff faces the radar at the circle's centre. Its layover reaches 690 m to either side."""
    view = Pass(46, 8, (400, 700), 900)
    product, away = view.write_asar(tmp_path / "a.N1", {"VV": 1.0}), EAST * 0.99 + NORTH * 0.16
    dem = write_dem(tmp_path / "dem.tif", 900 + 300 * (away / 60 + 0.5).clip(0, 1))
    point = point_of(product, lat=46, lon=8, radius=1500, dem=dem, geoid=0)
    band = (300 / np.tan(np.radians(point.incidence_angle)) - 30) / 1500
    assert point.area_share == pytest.approx(1 - 2 / np.pi * (np.arcsin(band) + band * np.sqrt(1 - band**2)), abs=0.04)
    assert point.sigma0_db == pytest.approx(db(np.sin(np.radians(point.incidence_angle))), abs=0.02)
    with refused("out-of-range", "All of the area is in layover"):
        calkb.series(product, lat=46, lon=8, radius=300, dem=dem, geoid=0)


def test_without_shapely_a_circle_works_and_a_polygon_names_the_extra(field, monkeypatch):
    monkeypatch.setitem(sys.modules, "shapely", None)
    assert point_of(field, lat=46, lon=8, height=900).sigma0_db == pytest.approx(FIELD_DB, abs=0.02)
    with refused("unavailable", "extra `raster`"):
        calkb.series(field, area=polygon(square(100)))


def test_a_product_that_shows_the_area_only_at_another_height_lies_elsewhere(tmp_path):
    product = Pass(46, 8, (100, 100)).write_asar(tmp_path / "low.N1", {"VV": 1.0})
    with refused("out-of-range", "One product lies elsewhere.*height, 900 m"):
        calkb.series(product, lat=46, lon=8, height=900)


def test_an_area_with_one_corrected_patch_of_two_counts_the_corrections_error(tmp_path):
    """The patches lie 36 km apart, and only the ground around the western one is bright enough for a correction."""
    view = Pass(46, 8, (900, 4000))
    beta0 = np.full(view.shape, 0.02)
    beta0[:, :2000] = 1.5
    product = view.write_ers(tmp_path / "scene", ERAS["ERS-1 UK improved"], beta0)
    west, east = ([square(300, GEOD.fwd(8, 46, 80, metres)[1::-1])] for metres in (-18_000, 18_000))
    bright, dark = (point_of(product, area=polygon(*rings)) for rings in (west, east))
    assert (bright.adc_applied, dark.adc_applied) == (True, False)
    both = point_of(product, area={"type": "MultiPolygon", "coordinates": [west, east]})
    assert both.error_high_db > 0.64  # 0.4 dB for the calibration and 0.5 dB for the corrected loss, in quadrature
