"""A whole product's geolocation, from its tie points and its orbit."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from calkb.arrays import Array
from calkb.errors import MissingFact, Notice, WarningCode
from calkb.facts.product import Product, is_complex
from calkb.geolocation import geodesy
from calkb.geolocation.geodesy import Orbit, degrees_of, length, normal_of, position_of, unit, unwrapped
from calkb.geolocation.segments import Segment
from calkb.products.reading import reading_of
from calkb.radiometry.geometry import Geometry, column_geometry
from calkb.resolver.results import Resolution

ORBIT_TOLERANCE_M = 100
LOWEST_GROUND_M = -500
HIGHEST_GROUND_M = 9000
_GRID_SIZE = 11
_MOST_CONTROL_ROWS = 500  # a GeoTIFF holds about ten thousand points
_POLAR_LATITUDE = 80


class Geolocation:
    """Converts pixels and places. It is false without tie points. `resolved` is called only without an orbit."""

    def __init__(self, product: Product, resolved: Callable[[], Resolution]) -> None:
        self._product = product
        self._reading = reading_of(product)
        self._resolved = resolved
        self._ties = np.array(self._reading.filled_tie_points(), np.float64).reshape(-1, 7)
        image = self._reading.image
        self.shape = (image.rows, image.columns) if image else (product.rows or 0, product.columns or 0)

    @classmethod
    def of(cls, resolution: Resolution) -> Geolocation:
        return cls(resolution.product, partial(_itself, resolution))  # which, unlike a lambda, can be pickled

    def __bool__(self) -> bool:
        return bool(len(self._ties)) and min(self.shape) > 0

    def require(self, purpose: str, field: str) -> Geolocation:
        if not self:
            name = self._reading.name or "A product given as facts"
            raise MissingFact(f"{name} has no geolocation, so {purpose}.", field)
        return self

    def _geometry(self, columns: Array, row: float | None = None) -> Geometry:
        return column_geometry(self._resolved(), columns, row)

    @cached_property
    def _candidate_orbit(self) -> Orbit | None:
        vectors = np.array(self._reading.orbit, np.float64).reshape(-1, 4)
        steps = np.diff(vectors, axis=0)
        speeds = length(steps[:, 1:]) / steps[:, 0]
        return Orbit(self._reading.orbit) if len(vectors) > 2 and np.all((speeds > 5000) & (speeds < 9000)) else None

    @cached_property
    def orbit_misses_m(self) -> Array:
        """How far the orbit, with the header's times and ranges, is from each tie point. Empty with no orbit."""
        if self._candidate_orbit is None or not self:
            return np.empty(0)
        _, rows, latitudes, longitudes, heights, times, ranges = self._ties.T
        position = position_of(normals := normal_of(latitudes, longitudes), heights)
        seconds, satellite, _ = self._candidate_orbit.zero_doppler(position)
        # A line with no time of its own must at least have one time for all its points.
        first_of_line = np.searchsorted(rows, rows)
        along = (seconds - np.where(np.isnan(times), seconds[first_of_line], times)) * 6700  # m/s on the ground
        across = np.nan_to_num(length(satellite - position) - ranges)
        return np.asarray(np.hypot(along, across / np.sin(geodesy.angle_between(satellite - position, normals))))

    @cached_property
    def orbit(self) -> Orbit | None:
        misses = self.orbit_misses_m
        return self._candidate_orbit if len(misses) and misses.max() <= ORBIT_TOLERANCE_M else None

    def warnings_at_a_height(self) -> tuple[Notice, ...]:
        misses = self.orbit_misses_m
        cause = f"misses its own tie points by up to {misses.max():.0f} m" if len(misses) else "is missing"
        message = f"The product's orbit {cause}, so the shift with height is estimated from the incidence angle."
        return () if self.orbit else (Notice(WarningCode.ESTIMATED, message),)

    @cached_property
    def points(self) -> Array:
        """Rows of column, row, latitude, longitude and height, line by line."""
        return self._between_corners() if len(self._ties) == 4 else self._ties[:, :5]

    def _between_corners(self) -> Array:
        """A grid of tie points inside four corners. Slant-range columns are unevenly spaced on the ground."""
        columns, rows = (np.unique(np.linspace(0, last, _GRID_SIZE).round()) for last in self._ties[3, :2])
        corners = normal_of(self._ties[:, 2], self._ties[:, 3]).reshape(2, 2, 3)
        across, along = columns / (columns[-1] or 1), rows / (rows[-1] or 1)
        if not self.orbit:
            geometry = self._geometry(columns)
            earth_angle = geometry.incidence_angle - geometry.look_angle
            across = (earth_angle - earth_angle[0]) / (np.ptp(earth_angle) or 1)

        def spread(pair: Array, shares: Array, axis: int) -> Array:
            weights = np.column_stack([1 - shares, shares])
            return np.moveaxis(np.tensordot(weights, pair, (1, axis)), 0, axis)

        ends = unit(spread(corners, across, 1)) if self.orbit else spread(corners, across, 1)
        normals = spread(ends, along, 0)
        if self.orbit:
            seconds, satellite, _ = self.orbit.zero_doppler(position_of(ends, 0.0))
            ranges = length(position_of(ends, 0.0) - satellite)
            ranges = spread(ranges[:, [0, -1]], across, 1) if is_complex(self._product) else ranges
            satellite, velocity, _ = self.orbit.state(spread(spread(seconds[:, [0, -1]], across, 1), along, 0))
            ray = position_of(unit(normals), 0.0) - satellite
            heading = unit(velocity)
            ray = unit(ray - heading * geodesy.dot(ray, heading)[..., None]) * spread(ranges, along, 0)[..., None]
            normals = geodesy.at_same_pixel(satellite + ray, satellite, heading, 0.0)
        parts = (*np.meshgrid(columns, rows), *degrees_of(normals), np.zeros(normals.shape[:2]))
        return np.column_stack([part.ravel() for part in parts])

    @cached_property
    def segments(self) -> list[Segment]:
        """The image's runs of lines. A new one starts after each gap, and where a slice assumes another height."""
        lines = np.split(self.points, np.flatnonzero(np.diff(self.points[:, 1])) + 1)
        runs = [[lines[0]]]
        for above, line in itertools.pairwise(lines):
            if above[0, 1] in self._reading.gaps or above[0, 4] != line[0, 4]:
                runs.append([])
            runs[-1].append(line)
        starts = [0, *(int(run[0][0, 1]) for run in runs[1:]), self.shape[0]]
        return [
            Segment(
                range(start, stop), self.shape[1], run[0][0, 4], dict(map(_tie_line, run)), self.orbit, self._geometry
            )
            for run, (start, stop) in zip(runs, itertools.pairwise(starts), strict=True)
            if start < stop
        ]

    def segment_at(self, row: float) -> Segment:
        return next((one for one in self.segments if row < one.rows.stop - 0.5), self.segments[-1])

    @property
    def heights(self) -> tuple[float, ...]:
        """The heights that the processor assumed, in metres above the ellipsoid."""
        return tuple(dict.fromkeys(self._ties[:, 4].tolist()))

    def places(self, rows: Array, columns: Array, height: float | None = None) -> tuple[Array, Array]:
        """Latitudes and longitudes of rows × columns."""
        latitudes, longitudes = np.empty((2, len(rows), len(columns)))
        step = max(1, (1 << 16) // len(columns))
        owners = np.searchsorted([one.rows.start - 0.5 for one in self.segments[1:]], rows, "right")
        for index in np.unique(owners):
            for part in np.array_split(chosen := np.flatnonzero(owners == index), -(-len(chosen) // step)):
                normals = self.segments[index].ground(rows[part, None], columns, height)
                latitudes[part], longitudes[part] = degrees_of(normals)
        return latitudes, longitudes

    def pixels(self, normals: Array, height: ArrayLike | None = None) -> tuple[Array, Array]:
        """Rows and columns. NaN for a place that is not in the image."""
        rows, columns = np.full((2, *normals.shape[:-1]), np.nan)
        for segment in self.segments:
            row, column = segment.pixel(normals, height)
            is_inside = (row >= segment.rows.start - 0.5) & (row <= segment.rows.stop - 0.5)
            is_inside &= (column >= -0.5) & (column <= self.shape[1] - 0.5)
            rows = np.where(is_inside, row, rows)
            columns = np.where(is_inside, column, columns)
        return rows, columns

    def control_points(self, height: float | None = None) -> Array:
        """Like `points`, but no more than a GeoTIFF holds. Longitudes pass ±180° rather than jump."""
        rows = np.unique(self.points[:, 1])
        kept = [*rows[:: 1 + len(rows) // _MOST_CONTROL_ROWS], rows[-1]]
        points = self.points[np.isin(self.points[:, 1], kept)]
        if height is not None:
            for row in kept:
                line = points[:, 1] == row
                latitudes, longitudes = self.places(np.array([row]), points[line, 0], height)
                points[line, 2] = latitudes[0]
                points[line, 3] = longitudes[0]
                points[line, 4] = height
        points[:, 3] = unwrapped(points[:, 3], (points[0, 3] + 180) % 360 - 180)
        return points

    @property
    def centre(self) -> tuple[float, float]:
        latitude, longitude = degrees_of(normal_of(self.points[:, 2], self.points[:, 3]).mean(axis=0))
        return float(latitude), float(longitude)

    @property
    def own_crs(self) -> str:
        """The scene's UTM zone, or polar stereographic."""
        latitude, longitude = self.centre
        if abs(latitude) > _POLAR_LATITUDE:
            return "EPSG:3413" if latitude > 0 else "EPSG:3031"
        return f"EPSG:{(32600 if latitude >= 0 else 32700) + int((longitude + 180) % 360 // 6) + 1}"

    @property
    def control_crs(self) -> str:
        """The CRS of the control points. Across 180° or near a pole, GDAL needs a projected one."""
        largest = np.abs(self.control_points()[:, 2:4]).max(axis=0)
        return self.own_crs if largest[0] > _POLAR_LATITUDE or largest[1] > 180 else "EPSG:4326"

    def orbit_state(self, row: float) -> str:
        segment = self.segment_at(row)
        middle = self.shape[1] / 2
        here, onward = segment.ground([row, row + 1], middle)
        return "ascending" if onward[2] > here[2] else "descending"


def _itself(resolution: Resolution) -> Resolution:
    return resolution


def _tie_line(line: Array) -> tuple[float, tuple[Array, Array]]:
    columns, first = np.unique(line[:, 0], return_index=True)
    return line[0, 1], (columns, normal_of(line[first, 2], line[first, 3]))
