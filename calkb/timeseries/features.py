"""Read an area's features as polygons and points in degrees. Needs shapely, from the `raster` extra."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from calkb.arrays import Array
from calkb.errors import InvalidFact, TooLarge, shown
from calkb.files.json_toml import PARSE_ERRORS, describe_parse_error, parse_json
from calkb.files.outputs import require_extra
from calkb.files.read_errors import MIB, printable, translating_read_errors
from calkb.files.text import read_text
from calkb.geolocation.footprints import polygon_of
from calkb.geolocation.rasters import transformed
from calkb.timeseries.vector_files import MOST_FEATURES, is_vector_file, read_vector_file

if TYPE_CHECKING:
    from rasterio.crs import CRS
    from shapely.geometry.base import BaseGeometry

_LARGEST_GEOJSON = 16 * MIB
_DEGREE_CRS = re.compile(r"CRS:?84|\b(4326|4979|4258|4269)\b", re.IGNORECASE)
_LONGEST_CRS = 2000
_EPSG_CODE = re.compile(r"EPSG\D++(?:\d[\d.]*+[:/])?(\d{4,6})\b", re.IGNORECASE)
_LONGEST_EDGE_M = 1000  # a straight line in a projection bends in degrees


class Feature(NamedTuple):
    """One feature of a file of areas.

    `shapes` are polygons and points. There are none if the feature has no geometry.
    """

    properties: Mapping[str, object]
    shapes: list[BaseGeometry]


def read_features(source: Any) -> tuple[str, list[Feature]]:
    """The area's name and its features. The source is a path, GeoJSON as text or a mapping, or a shapely geometry."""
    require_extra("raster", "shapely", "An area")
    crs = getattr(source, "crs", None)  # a GeoDataFrame leaves it out of its GeoJSON
    crs = crs.to_wkt() if crs else None
    source = getattr(source, "__geo_interface__", source)
    name = "the GeoJSON"
    if isinstance(source, os.PathLike) or (isinstance(source, str) and not source.lstrip().startswith("{")):
        path = os.fspath(source)
        name = printable(path)
        if is_vector_file(path):
            source, crs = read_vector_file(path)
        else:
            with translating_read_errors(name), open(path, "rb") as stream:
                source = read_text(name, stream, _LARGEST_GEOJSON)
    try:
        source = parse_json(source) if isinstance(source, str) else source
    except PARSE_ERRORS as error:
        raise InvalidFact(f"area: {name} is not JSON: {describe_parse_error(error)}.", "area") from None
    try:
        features = list(_features(source, crs and _projection(crs)))
        if not any(feature.shapes for feature in features):
            raise ValueError("it holds no polygon with an area, and no point")
    except (ValueError, RecursionError) as error:
        raise InvalidFact(f"area: {name} cannot be used: {describe_parse_error(error)}.", "area") from None
    return name, features


def _projection(definition: str) -> CRS | None:
    """None for WGS84's own degrees."""
    from rasterio.crs import CRS

    crs = CRS.from_user_input(definition)
    return None if crs == "EPSG:4326" else crs


def _kind_and_crs(node: Any, crs: CRS | None) -> tuple[str, CRS | None]:
    if not isinstance(node, Mapping) or not isinstance(kind := node.get("type"), str):
        raise ValueError('it is not GeoJSON, in which every object has a "type"')
    if stated := str(node.get("crs") or "")[:_LONGEST_CRS]:
        code = _EPSG_CODE.search(stated)
        if not (code or _DEGREE_CRS.search(stated)):
            raise ValueError("its crs has no EPSG code. Export it as EPSG:4326, or as a GeoPackage")
        crs = _projection(f"EPSG:{code[1]}") if code and not _DEGREE_CRS.search(stated) else None
    return kind.strip().lower(), crs


def _features(node: Any, crs: CRS | None) -> Iterator[Feature]:
    kind, crs = _kind_and_crs(node, crs)
    if kind == "featurecollection":
        if len(members := _list(node, "features")) > MOST_FEATURES:
            raise TooLarge(f"area: it has {len(members)} features, and the limit is {MOST_FEATURES}.", "area")
        for member in members:
            yield from _features(member, crs)
    elif kind == "feature":
        properties = node.get("properties")
        properties = {
            **({"id": node["id"]} if "id" in node else {}),
            **(properties if isinstance(properties, Mapping) else {}),
        }
        yield Feature(properties, [] if node.get("geometry") is None else list(_shapes(node["geometry"], crs)))
    else:
        yield Feature({}, list(_shapes(node, crs)))


def _shapes(node: Any, crs: CRS | None) -> Iterator[BaseGeometry]:
    import shapely

    kind, crs = _kind_and_crs(node, crs)
    if kind == "geometrycollection":
        for member in _list(node, "geometries"):
            yield from _shapes(member, crs)
    elif kind in ("polygon", "multipolygon", "point", "multipoint"):
        coordinates = _list(node, "coordinates")
        if coordinates and not kind.startswith("multi"):
            coordinates = [coordinates]
        for part in coordinates:
            is_point = kind.endswith("point")
            yield shapely.Point(_in_degrees(_pairs([part], 1), crs)[0]) if is_point else _polygon(part, crs)
    else:
        raise ValueError(f"it holds a {shown(node['type'])}, which is not a polygon or a point")


def _list(node: Mapping[str, Any], key: str) -> Any:
    if not isinstance(node.get(key), list | tuple):
        raise ValueError(f'a {node["type"]} in it has no list of "{key}"')
    return node[key]


def _polygon(rings: Any, crs: CRS | None) -> BaseGeometry:
    import shapely

    if not isinstance(rings, list | tuple) or not rings:
        raise ValueError("a polygon in it has no ring")
    shell, *holes = (_ring(ring, crs) for ring in rings)
    if not all(map(shell.intersects, holes)):
        raise ValueError("a hole lies outside its polygon. For separate parts, use a MultiPolygon")
    return shell.difference(shapely.union_all(holes)) if holes else shell


def _pairs(positions: Any, fewest: int) -> Array:
    try:
        points = np.array([position[:2] for position in positions], np.float64)
    except (TypeError, ValueError, LookupError, OverflowError):
        points = np.empty(0)
    if points.shape[1:] != (2,) or len(points) < fewest or not np.isfinite(points).all():
        raise ValueError("a point must be a [longitude, latitude] pair, and a ring a list of three or more")
    return points


def _in_degrees(points: Array, crs: CRS | None) -> Array:
    if crs:
        points = np.column_stack(transformed(crs, "EPSG:4326", points[:, 0], points[:, 1]))
        if np.isnan(points).any():
            raise ValueError("its coordinates lie outside its CRS")
    for east, north in points[(np.abs(points) > (360, 90)).any(axis=1)][:1]:
        raise ValueError(
            f"[{east:g}, {north:g}] is not [longitude, latitude] in degrees. It may be swapped or projected"
        )
    return points


def _ring(positions: Any, crs: CRS | None) -> BaseGeometry:
    import shapely

    points = _pairs(positions, 3)
    if crs and crs.is_projected:
        ring = shapely.LineString([*points, points[0]])
        points = shapely.get_coordinates(ring.segmentize(max(_LONGEST_EDGE_M, ring.length / 1000)))
    longitudes, latitudes = _in_degrees(points, crs).T
    closed = np.column_stack([np.unwrap([*longitudes, longitudes[0]], period=360), [*latitudes, latitudes[0]]])
    if not shapely.LineString(closed).is_simple:
        # A ring that only touches itself encloses as much as its corners add up to. One that crosses does not.
        as_drawn = shapely.Polygon(closed)
        if not as_drawn.area or not math.isclose(as_drawn.area, shapely.make_valid(as_drawn).area, rel_tol=1e-4):
            raise ValueError("a ring crosses itself or has no area. List its corners in order around it")
    return polygon_of(latitudes, longitudes)
