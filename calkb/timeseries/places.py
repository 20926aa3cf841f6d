"""The place of a series: a circle or a polygon on the ground, with its heights."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from calkb.catalog.footprints import MEAN_EARTH_RADIUS_M, Footprint
from calkb.errors import InvalidFact, OutOfRange, TooLarge
from calkb.facts.numbers import finite
from calkb.geolocation.elevation import Elevation
from calkb.geolocation.geodesy import Array, degrees_of, dot, length, normal_of, position_of, unit
from calkb.geolocation.lattice import Lattice
from calkb.geolocation.locating import checked
from calkb.imaging.geotiff import gdal
from calkb.options import AreaLike, Options
from calkb.timeseries.geojson import read_area

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

_DEFAULT_RADIUS_M, _LARGEST_RADIUS_M = 500, 1_000_000
_SAMPLES_ACROSS = 32
_CIRCLE_POINTS = 96
_SHIFT_PER_HEIGHT = 4.5  # 1 / tan of the steepest incidence angle, rounded up
_OUTLINE_ERROR_M = 500  # a footprint's edges are straight, and an image's bend a little


class Place:
    """A circle, or else `polygon`. All points are normals.

    `samples` lie evenly in the area and `outline` runs around it. `heights` has one for each of `points`,
    and is None if each product is to use its own.
    """

    def __init__(self, options: Options, elevation: Elevation) -> None:
        self.polygon: BaseGeometry | None = None
        if options.area is None:
            self._make_circle(options)
        elif any(value is not None for value in (options.lat, options.lon, options.radius)):
            raise InvalidFact("area cannot be combined with lat, lon or radius.", "area")
        else:
            self._make_polygon(options.area)
        if not self.radius_m <= _LARGEST_RADIUS_M:
            raise TooLarge(
                f"The area reaches over {_LARGEST_RADIUS_M // 1000} km from its centre, and no product covers that.",
                "area",
            )
        steps = np.linspace(-1, 1, 2 * _SAMPLES_ACROSS + 1)[1::2] * self.radius_m
        grid = self._from_metres(*np.meshgrid(steps, steps)).reshape(-1, 3)
        self.samples = np.concatenate([self._inner_point[None], grid[self.contains(grid)]])
        self.points = np.concatenate([self.samples, self.outline])
        self.heights = self._heights(elevation)

    def _make_circle(self, options: Options) -> None:
        if options.lat is None or options.lon is None:
            raise InvalidFact("Give one lat and one lon, or an area.", "lat")
        self.centre = self._inner_point = normal_of(checked("lat", options.lat), checked("lon", options.lon))
        self.radius_m = finite("radius", _DEFAULT_RADIUS_M if options.radius is None else options.radius, 0)
        turn = np.linspace(0, 2 * np.pi, _CIRCLE_POINTS, endpoint=False)
        self.outline = self._from_metres(self.radius_m * np.cos(turn), self.radius_m * np.sin(turn))
        self.name = f"the circle of {self.radius_m:g} m radius at {place_text(self.centre)}"

    def _make_polygon(self, source: AreaLike) -> None:
        name, self.polygon = read_area(source)  # which says so if shapely is missing
        import shapely

        self._inner_point = normal_of(*self.polygon.representative_point().coords[0][::-1])
        edge = self.polygon.boundary
        corners = shapely.get_coordinates(edge.simplify(edge.length / 1e5).segmentize(edge.length / 200))
        self.outline = normal_of(corners[:, 1], corners[:, 0])
        self.centre = unit((self.outline.min(axis=0) + self.outline.max(axis=0)) / 2)
        self.radius_m = float(self._metres_from_centre(self.outline).max())
        self.name = f"{os.path.basename(name)} at {place_text(self.centre)}"

    def _from_metres(self, east: Array, north: Array) -> Array:
        eastward = normal_of(0, degrees_of(self.centre)[1] + 90)
        offsets = np.multiply.outer(east, eastward) + np.multiply.outer(north, np.cross(self.centre, eastward))
        return unit(self.centre + offsets / MEAN_EARTH_RADIUS_M)

    def _metres_from_centre(self, normals: Array) -> Array:
        return length(position_of(normals, 0.0) - position_of(self.centre, 0.0))

    def _heights(self, elevation: Elevation) -> Array | None:
        if elevation.dem is None:
            return None if elevation.height is None else np.full(len(self.points), elevation.height)
        nodes = np.pad(self.points[None], ((0, 1), (0, 1), (0, 0)), "edge")
        with gdal():
            heights = elevation.sample(nodes, Lattice((1, len(self.points)), (1, 1)), self.radius_m / 500)[0]
        if np.isnan(heights).all():
            raise OutOfRange(f"{elevation.dem.name} has no height in {self.name}.", "dem")
        return np.array(np.nan_to_num(heights, nan=np.nanmean(heights)), np.float64)

    def contains(self, normals: Array) -> Array:
        if self.polygon is None:
            return self._metres_from_centre(normals) <= self.radius_m
        import shapely

        shapely.prepare(self.polygon)
        latitudes, longitudes = degrees_of(normals)
        return np.asarray(shapely.intersects_xy(self.polygon, longitudes, latitudes))

    @property
    def swapped_centre(self) -> Array:
        """Where the centre would be with latitude and longitude swapped. NaN if that is nowhere."""
        latitude, longitude = degrees_of(self.centre)
        return normal_of(longitude if abs(longitude) <= 90 else np.nan, latitude)

    def reach_m(self, lowest_m: Any, highest_m: Any) -> Any:
        """How far outside its footprint a product may show the area, if it assumed heights from lowest to highest."""
        if self.heights is None:
            return self.radius_m + _OUTLINE_ERROR_M
        rise = np.maximum(self.heights.max() - lowest_m, highest_m - self.heights.min())
        return self.radius_m + _OUTLINE_ERROR_M + _SHIFT_PER_HEIGHT * rise

    def may_lie_in(self, footprint: Footprint, centre: Array) -> bool:
        """False only if an area of this size, around `centre`, is surely outside the product."""
        longitudes, latitudes = np.transpose(footprint.outline)
        corners = MEAN_EARTH_RADIUS_M * (normal_of(latitudes, longitudes) - centre)
        if not centre @ normal_of(footprint.latitude, footprint.longitude) > 0:
            return False
        corners -= np.multiply.outer(corners @ centre, centre)  # into the plane that touches the Earth there
        following = np.roll(corners, -1, axis=0)
        sides = following - corners
        nearest = corners + np.clip(-dot(corners, sides) / (dot(sides, sides) + 1e-9), 0, 1)[:, None] * sides
        winding = np.arctan2(np.cross(corners, following) @ centre, dot(corners, following)).sum()
        return bool(abs(winding) > 1 or length(nearest).min() <= self.reach_m(footprint.lowest_m, footprint.highest_m))


def place_text(normal: Array, digits: int = 4) -> str:
    latitude, longitude = (round(float(one), digits) for one in degrees_of(normal))
    return (
        f"{abs(latitude):.10g}° {'S' if latitude < 0 else 'N'}, {abs(longitude):.10g}° {'W' if longitude < 0 else 'E'}"
    )
