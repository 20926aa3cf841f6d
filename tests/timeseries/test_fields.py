"""Many small fields, in the files that people keep them in. The scenes are synthetic."""

import json
import shutil
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio.warp import transform_geom

import calkb
from calkb.timeseries.groups import groups_of
from tests.support.cases import message, refused


def field(east, north, side=60):
    """In UTM, from the scene's centre."""
    return shapely.box(669700 + east, 5819500 + north, 669700 + east + side, 5819500 + north + side)


FIELDS = {"A": field(0, 0), "B": field(-9000, -7000), "C": field(8000, 8000), "D": field(300, 90)}


def collection(fields):
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shape and shape.__geo_interface__}
        for name, shape in fields.items()
    ]
    return {
        "type": "FeatureCollection",
        "crs": {"properties": {"name": "urn:ogc:def:crs:EPSG::32631"}},
        "features": features,
    }


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return calkb.synthesize(tmp_path_factory.mktemp("fields") / "scene", rows=2000, columns=2400, sigma0_db=-5)


@pytest.fixture(scope="module")
def alone(scene):
    """Each field by itself, in degrees."""
    shapes = {name: transform_geom(32631, 4326, shape.__geo_interface__) for name, shape in FIELDS.items()}
    return {name: calkb.series(scene, area=shape, height=0).points[0] for name, shape in shapes.items()}


@settings(max_examples=8)
@given(st.lists(st.sampled_from(list(FIELDS)), min_size=1, unique=True))
def test_a_fields_value_does_not_depend_on_the_others(scene, alone, names):
    area = collection({name: FIELDS[name] for name in names})
    points = calkb.series(scene, area=area, by="name", height=0).points
    assert {one.area: (one.pixels, pytest.approx(one.sigma0_db)) for one in points} == {
        name: (alone[name].pixels, alone[name].sigma0_db) for name in names
    }
    (together,) = calkb.series(scene, area=area, height=0).points
    power = np.average([10 ** (one.sigma0_db / 10) for one in points], weights=[one.pixels for one in points])
    assert (together.sigma0_db, together.area_share) == pytest.approx((10 * np.log10(power), 1))


@pytest.mark.parametrize("ending", ["gpkg", "shp", "zip", "kml"])
def test_vector_files_in_any_crs(scene, alone, tmp_path, ending):
    (tmp_path / "in").mkdir()
    path = tmp_path / "in" / f"fields.{ending.replace('zip', 'shp')}"
    pyogrio.raw.write(
        str(path),
        shapely.to_wkb(list(FIELDS.values())),
        [np.array(list(FIELDS), object)],
        ["name"],
        crs="EPSG:32631",
        geometry_type="Polygon",
        driver={"gpkg": "GPKG", "kml": "KML"}.get(ending, "ESRI Shapefile"),
    )
    if ending == "zip":
        path = shutil.make_archive(tmp_path / "packed", "zip", tmp_path, "in")
    found = calkb.series(scene, area=path, by="name", height=0, output=tmp_path / "t.csv", plot=tmp_path / "p.png")
    assert {one.area: pytest.approx(one.sigma0_db) for one in found.points} == {
        name: one.sigma0_db for name, one in alone.items()
    }
    assert sorted(pd.read_csv(tmp_path / "t.csv").area) == list(FIELDS)
    with refused("invalid-fact", "Did you mean [Nn]ame"):
        calkb.series(scene, area=path, by="nane")
    if ending == "shp":
        path.with_suffix(".prj").unlink()
        with refused("invalid-fact", ".prj"):
            calkb.series(scene, area=path)


def test_points_empty_features_far_fields_and_a_ring_that_touches_itself(scene):
    corners = [(0, 0), (200, 0), (200, 200), (100, 200), (150, 100), (50, 100), (100, 200), (0, 200)]
    keyhole = shapely.Polygon([(669700 + east, 5819500 + north) for east, north in corners])
    fields = {"ring": keyhole, "spot": shapely.Point(669700, 5819500), "none": None, "far": field(3e5, 0)}
    found = calkb.series(scene, area=collection(fields), by="name", radius=100, height=0)
    pixels = {one.area: one.pixels * 12.5**2 for one in found.points}
    assert pixels == pytest.approx({"ring": 200**2 - 5000, "spot": np.pi * 100**2}, rel=0.04)
    assert all(part in message(found, "advisory") for part in ("no geometry", "none (number 3)", "1 of the areas: far"))


def test_a_catalog_that_is_older_than_its_folder_says_so(tmp_path):
    calkb.synthesize(tmp_path / "archive/1996/a", rows=200, columns=300)
    calkb.scan(tmp_path / "archive", catalog := tmp_path / "c.db")
    assert calkb.series(catalog, lat=52.5, lon=5.5, height=0).warnings == ()
    calkb.synthesize(tmp_path / "archive/1996/b", rows=200, columns=300)
    assert "calkb scan" in message(calkb.series(catalog, lat=52.5, lon=5.5, height=0), "advisory")


def test_a_pass_counts_once_and_a_step_names_what_else_could_explain_it(alone):
    def point(year, month, second=0, **changes):
        return replace(alone["A"], acquisition_time=datetime(year, month, 1, 10, 0, second, tzinfo=UTC), **changes)

    before = [point(1992, 6, gamma0_db=-6), point(1992, 6, 15, gamma0_db=-6), point(1993, 6, gamma0_db=-7)]
    (group,) = groups_of(before)
    assert (group.count, group.gamma0_db, group.deviation_db) == (2, -6.5, pytest.approx(0.5**0.5))
    before.append(point(1994, 6))
    for changes, caveats in (
        ({"month": 7}, ()),
        ({"month": 12}, ("season",)),
        ({"month": 6, "incidence_angle": 30, "orbit_state": "descending"}, ("incidence angle", "pass direction")),
    ):
        after = [point(year, k_rule="later", **changes) for year in (1996, 1997, 1998)]
        assert list(groups_of(before + after))[1].caveats == caveats
    assert list(groups_of(before + after[:2]))[1].caveats[-1] == "too few points"


def test_a_name_that_is_no_valid_text_is_written_escaped(scene, run, tmp_path):
    (tmp_path / "area.json").write_text(json.dumps(collection({"A\ud800": FIELDS["A"]})))
    outputs = ("-o", tmp_path / "out.csv", "--plot", tmp_path / "out.png")
    assert (
        run("series", scene, "--area", tmp_path / "area.json", "--by", "name", "--height", 0, *outputs).exit_code == 0
    )
    assert "A\\ud800" in (tmp_path / "out.csv").read_text()


@pytest.mark.parametrize(("ending", "first"), [("gpkg", 1), ("shp", 0)])
def test_the_features_own_numbers_can_name_the_areas(scene, alone, tmp_path, ending, first):
    path = str(tmp_path / f"fields.{ending}")
    pyogrio.raw.write(path, shapely.to_wkb(list(FIELDS.values())), [], [], crs="EPSG:32631", geometry_type="Polygon")
    found = calkb.series(scene, area=path, by="fid", height=0)
    expected = {number: alone[name].sigma0_db for number, name in enumerate(FIELDS, first)}
    assert {one.area: one.sigma0_db for one in found.points} == pytest.approx(expected)


def test_a_kmls_picture_is_no_area(scene, tmp_path):
    ring = "<coordinates>5.495,52.498 5.505,52.498 5.505,52.502 5.495,52.498</coordinates>"
    drawn = (
        f"<Placemark><Polygon><outerBoundaryIs><LinearRing>{ring}</LinearRing></outerBoundaryIs></Polygon></Placemark>"
    )
    box = "<north>52.52</north><south>52.48</south><east>5.54</east><west>5.46</west>"
    picture = f"<GroundOverlay><Icon><href>a.png</href></Icon><LatLonBox>{box}</LatLonBox></GroundOverlay>"
    pixels = []
    for content in (drawn, drawn + picture):
        (path := tmp_path / "area.kml").write_text(f"<kml><Document>{content}</Document></kml>")
        pixels.append(calkb.series(scene, area=path, height=0).points[0].pixels)
    assert pixels[0] == pixels[1]
