"""One piece of an area: a circle or a polygon on the ground, with its heights."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from calkb.arrays import Array
from calkb.catalog.footprints import MEAN_EARTH_RADIUS_M, Footprint
from calkb.errors import TooLarge
from calkb.geolocation.elevation import Elevation
from calkb.geolocation.geodesy import degrees_of, dot, length, normal_of, position_of, unit
from calkb.geolocation.lattice import Lattice
from calkb.geolocation.rasters import METRES_A_DEGREE

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

LARGEST_RADIUS_M = 1_000_000
_MOST_SAMPLES_ACROSS = 32
_FEWEST_SAMPLES_ACROSS = 8
_SAMPLE_STEP_M = 10
_CIRCLE_POINTS = 96
_MOST_OUTLINE_STEPS = 200
_SHIFT_PER_HEIGHT = 4.5  # 1 / tan of the steepest incidence angle, rounded up
_OUTLINE_ERROR_M = 500  # a footprint's edges are straight, and an image's bend a little


class Disc:
    """A circle that holds some ground. `heights` are None if each product is to use its own."""

    def __init__(self, centre: Array, radius_m: float) -> None:
        self.centre = centre
        self.radius_m = radius_m
        self.heights: Array | None = None

    def check_size(self) -> None:
        if not self.radius_m <= LARGEST_RADIUS_M:
            message = (
                f"The area reaches over {LARGEST_RADIUS_M // 1000} km from its centre, and no product covers that."
            )
            raise TooLarge(message, "area")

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
        if self.radius_m > LARGEST_RADIUS_M:
            return True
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


def disc_around(normals: Array) -> tuple[Array, float]:
    """A centre, and a radius in metres."""
    centre = unit((normals.min(axis=0) + normals.max(axis=0)) / 2)
    return centre, float(length(position_of(normals, 0.0) - position_of(centre, 0.0)).max())


class Patch(Disc):
    """A circle, or else `polygon`. All points are normals.

    `samples` lie evenly in it and `outline` runs around it. `heights` has one for each of `points`.
    """

    def __init__(self, centre: Array, radius_m: float, polygon: BaseGeometry | None, outline: Array | None) -> None:
        super().__init__(centre, radius_m)
        self.check_size()
        self.polygon = polygon
        if outline is None:
            turn = np.linspace(0, 2 * np.pi, _CIRCLE_POINTS, endpoint=False)
            outline = self._from_metres(radius_m * np.cos(turn), radius_m * np.sin(turn))
        self.outline = outline
        across = min(max(math.ceil(2 * radius_m / _SAMPLE_STEP_M), _FEWEST_SAMPLES_ACROSS), _MOST_SAMPLES_ACROSS)
        steps = np.linspace(-1, 1, 2 * across + 1)[1::2] * radius_m
        grid = self._from_metres(*np.meshgrid(steps, steps)).reshape(-1, 3)
        inner = centre if polygon is None else normal_of(*polygon.representative_point().coords[0][::-1])
        self.samples = np.concatenate([inner[None], grid[self.contains(grid)]])
        self.points = np.concatenate([self.samples, outline])

    @classmethod
    def circle(cls, centre: Array, radius_m: float) -> Patch:
        return cls(centre, radius_m, None, None)

    @classmethod
    def of(cls, polygon: BaseGeometry) -> Patch:
        import shapely

        edge = polygon.boundary
        steps = min(_MOST_OUTLINE_STEPS, 1 + edge.length * METRES_A_DEGREE / _SAMPLE_STEP_M / 2)
        corners = shapely.get_coordinates(edge.simplify(edge.length / 1e5).segmentize(edge.length / steps))
        outline = normal_of(corners[:, 1], corners[:, 0])
        return cls(*disc_around(outline), polygon, outline)

    @property
    def area_m2(self) -> float:
        if self.polygon is None:
            return math.pi * self.radius_m**2
        return float(self.polygon.area * METRES_A_DEGREE**2 * math.hypot(*self.centre[:2]))

    @property
    def width_m(self) -> float:
        """Twice the area over the length of the edge: a circle's radius, or a thin strip's width."""
        return self.radius_m if self.polygon is None else 2 * self.area_m2 / (self.polygon.length * METRES_A_DEGREE)

    def _from_metres(self, east: Array, north: Array) -> Array:
        eastward = normal_of(0, degrees_of(self.centre)[1] + 90)
        offsets = np.multiply.outer(east, eastward) + np.multiply.outer(north, np.cross(self.centre, eastward))
        return unit(self.centre + offsets / MEAN_EARTH_RADIUS_M)

    def find_heights(self, elevation: Elevation) -> bool:
        """False if a DEM has none here."""
        if elevation.dem is None:
            self.heights = None if elevation.height is None else np.full(len(self.points), elevation.height)
            return True
        nodes = np.pad(self.points[None], ((0, 1), (0, 1), (0, 0)), "edge")
        heights = elevation.sample(nodes, Lattice((1, len(self.points)), (1, 1)), self.radius_m / 500)[0]
        if np.isnan(heights).all():
            return False
        self.heights = np.array(np.nan_to_num(heights, nan=np.nanmean(heights)), np.float64)
        return True

    def contains(self, normals: Array) -> Array:
        if self.polygon is None:
            return length(position_of(normals, 0.0) - position_of(self.centre, 0.0)) <= self.radius_m
        import shapely

        shapely.prepare(self.polygon)
        latitudes, longitudes = degrees_of(normals)
        return np.asarray(shapely.intersects_xy(self.polygon, longitudes, latitudes))
