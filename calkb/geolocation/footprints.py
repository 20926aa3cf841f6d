"""Outlines on the Earth as GeoJSON, split at 180°. Needs shapely, from the `raster` extra."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from calkb.arrays import Array
from calkb.frozen import Json

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry


def rim(grid: Array) -> Array:
    """The values around the edge of a grid, in order."""
    return np.concatenate([grid[0, :-1], grid[:-1, -1], grid[-1, :0:-1], grid[:0:-1, 0]])


def polygon_of(latitudes: Array, longitudes: Array) -> BaseGeometry:
    """A ring as a shapely geometry within ±180°. One around a pole is closed over that pole."""
    import shapely

    east = np.unwrap(np.r_[longitudes, longitudes[0]], period=360)
    north = np.r_[latitudes, latitudes[0]]
    if abs(east[-1] - east[0]) > 180:
        east = np.r_[east, east[-1], east[0]]
        north = np.r_[north, [90 * np.sign(north[0])] * 2]
    whole = shapely.Polygon(np.column_stack([east, north])).buffer(0)
    if np.abs(east).max() < 180:
        return whole
    world = shapely.box(-180, -90, 180, 90)
    copies = (shapely.transform(whole, lambda points, by=by: points + np.array([by, 0])) for by in (-360, 0, 360))
    return shapely.union_all([one for copy in copies if (one := copy.intersection(world)).area])


def geojson_and_bbox(geometry: BaseGeometry) -> tuple[Json, list[float]]:
    """As RFC 7946 has them: rings run anticlockwise, and a box across 180° has its west in the east."""
    import shapely
    from shapely.geometry.polygon import orient

    parts = [orient(part) for part in shapely.get_parts(geometry) if part.geom_type == "Polygon"]
    west, south, east, north = geometry.bounds
    if east - west > 359 and all(part.bounds[2] - part.bounds[0] < 180 for part in parts):
        west = min(part.bounds[0] for part in parts if part.centroid.x > 0)
        east = max(part.bounds[2] for part in parts if part.centroid.x < 0)
    return shapely.geometry.mapping(parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)), [
        west,
        south,
        east,
        north,
    ]
