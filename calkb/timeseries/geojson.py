"""Read the polygons in GeoJSON as one shapely geometry. Needs shapely, from the `raster` extra."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from calkb.errors import InvalidFact, shown
from calkb.files.json_toml import PARSE_ERRORS, describe_parse_error, parse_json
from calkb.files.outputs import require_extra
from calkb.files.read_errors import MIB, printable, translating_read_errors
from calkb.files.text import read_text
from calkb.geolocation.footprints import polygon_of

_LARGEST_FILE = 16 * MIB
_DEGREE_CRS = re.compile(r"CRS:?84|\b(4326|4979|4258|4269)\b", re.IGNORECASE)
_MEMBERS = {"featurecollection": "features", "geometrycollection": "geometries"}


def read_area(source: Any) -> tuple[str, Any]:
    """The area's name and its geometry. The source is a path, GeoJSON as text or a mapping, or a shapely geometry."""
    require_extra("raster", "shapely", "An area from GeoJSON")
    import shapely

    source = getattr(source, "__geo_interface__", source)
    name = "the GeoJSON"
    if isinstance(source, os.PathLike) or (isinstance(source, str) and not source.lstrip().startswith("{")):
        name = printable(os.fspath(source))
        with translating_read_errors(name), open(source, "rb") as stream:
            source = read_text(name, stream, _LARGEST_FILE)
    try:
        source = parse_json(source) if isinstance(source, str) else source
    except PARSE_ERRORS as error:
        raise InvalidFact(f"area: {name} is not JSON: {describe_parse_error(error)}.", "area") from None
    try:
        geometry = shapely.union_all([_polygon(rings) for rings in _polygons(source)])
        if not geometry.area:
            raise ValueError("it holds no polygon with an area")
    except (ValueError, RecursionError) as error:
        raise InvalidFact(f"area: {name} cannot be used: {describe_parse_error(error)}.", "area") from None
    return name, geometry


def _polygons(node: Any) -> Iterator[Any]:
    if not isinstance(node, Mapping) or not isinstance(kind := node.get("type"), str):
        raise ValueError('it is not GeoJSON, in which every object has a "type" and every feature a geometry')
    if node.get("crs") and not _DEGREE_CRS.search(str(node["crs"])):
        raise ValueError("its crs is not WGS84. Export it as EPSG:4326")
    kind = kind.strip().lower()
    if kind == "feature":
        yield from _polygons(node.get("geometry"))
    elif kind in _MEMBERS:
        for member in _list(node, _MEMBERS[kind]):
            yield from _polygons(member)
    elif kind == "polygon":
        yield _list(node, "coordinates")
    elif kind == "multipolygon":
        yield from _list(node, "coordinates")
    else:
        raise ValueError(
            f"it holds a {shown(node['type'])}, not a polygon. For a circle around a point, give lat and lon"
        )


def _list(node: Mapping[str, Any], key: str) -> Any:
    if not isinstance(node.get(key), list | tuple):
        raise ValueError(f'a {node["type"]} in it has no list of "{key}"')
    return node[key]


def _polygon(rings: Any) -> Any:
    import shapely

    if not isinstance(rings, list | tuple) or not rings:
        raise ValueError("a polygon in it has no ring")
    shell, *holes = map(_ring, rings)
    if not all(map(shell.intersects, holes)):
        raise ValueError("a hole lies outside its polygon. For separate parts, use a MultiPolygon")
    return shell.difference(shapely.union_all(holes)) if holes else shell


def _ring(positions: Any) -> Any:
    import shapely

    try:
        points = np.array([position[:2] for position in positions], np.float64)
    except (TypeError, ValueError, LookupError, OverflowError):
        points = np.empty(0)
    if points.shape[1:] != (2,) or len(points) < 3 or not np.isfinite(points).all():
        raise ValueError("a ring must be a list of three or more [longitude, latitude] pairs")
    for east, north in points[(np.abs(points) > (360, 90)).any(axis=1)][:1]:
        raise ValueError(
            f"[{east:g}, {north:g}] is not [longitude, latitude] in degrees. It may be swapped or projected"
        )
    longitudes, latitudes = points.T
    closed = np.unwrap(np.r_[longitudes, longitudes[0]], period=360), np.r_[latitudes, latitudes[0]]
    if not shapely.LineString(np.column_stack(closed)).is_simple:
        raise ValueError("a ring crosses itself or has no area. List its corners in order around it")
    return polygon_of(latitudes, longitudes)
