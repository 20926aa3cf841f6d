"""Between pixels and places, in a run of lines that has no gap and one assumed height.

The tie points give the ground at the height that the processor assumed. Ground at any other height is shown by the
pixel that has the same time and range.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from calkb.arrays import Array
from calkb.geolocation.geodesy import Orbit, at_same_pixel, dot, length, position_of, unit
from calkb.radiometry.geometry import Geometry

_DEGREE = 7
GeometryAt = Callable[[Array, float], Geometry]


class Segment:
    """A run of lines with no gap, and one assumed height.

    `lines` has each tie line's columns and normals, by row. Beyond them, the ground is extended straight on.

    Without an orbit, `geometry` gives the header's angles and ranges, from which the satellite is placed.
    """

    def __init__(
        self,
        rows: range,
        columns: int,
        height: float,
        lines: dict[float, tuple[Array, Array]],
        orbit: Orbit | None,
        geometry: GeometryAt,
    ) -> None:
        self.rows = rows
        self.height = height
        self._orbit = orbit
        self._geometry = geometry
        self._half_width = max(columns - 1, 1) / 2
        self._tie_rows = np.array(list(lines), np.float64)
        self._fits = np.stack([self._fit(*line) for line in lines.values()])

    def _fit(self, columns: Array, values: Array) -> Array:
        """A polynomial along a tie line. Linear interpolation would be tens of metres off in slant range."""
        degree = min(_DEGREE, len(columns) - 1)
        fit = polynomial.polyfit(columns / self._half_width - 1, values, degree)
        return np.pad(fit, ((0, _DEGREE - degree), (0, 0)))

    def _evaluate(self, fits: Array, rows: ArrayLike, columns: ArrayLike) -> Array:
        known = self._tie_rows
        rows = np.asarray(rows, np.float64)
        above = np.clip(np.searchsorted(known, rows, "right") - 1, 0, max(len(known) - 2, 0))
        below = np.minimum(above + 1, len(known) - 1)
        share = (rows - known[above]) / np.maximum(known[below] - known[above], 1)
        fit = fits[above] + share[..., None, None] * (fits[below] - fits[above])
        across = np.asarray(columns, np.float64)[..., None] / self._half_width - 1
        inside = np.clip(across, -1.01, 1.01)
        powers = polynomial.polyvander(inside, _DEGREE)[..., 0, :]
        powers[..., 1:] += (across - inside) * np.arange(1, _DEGREE + 1) * powers[..., :-1]
        values: Array = np.einsum("...d,...dk->...k", powers, fit)
        return values

    def ground(self, rows: ArrayLike, columns: ArrayLike, height: float | None = None) -> Array:
        """The normals of the ground that these pixels show. Rows and columns broadcast."""
        normals = unit(self._evaluate(self._fits, rows, columns))
        if height is None or height == self.height:
            return normals
        position = position_of(normals, self.height)
        return at_same_pixel(position, *self.satellite(position, rows, columns), height)

    def pixel(self, normals: Array, height: ArrayLike | None = None) -> tuple[Array, Array]:
        """Rows and columns, which may lie outside the image. NaN for a place that is nowhere near."""
        with np.errstate(all="ignore"):
            rows, columns = self._invert(normals, self._first_guess(normals))
            if height is None:
                return rows, columns
            position = position_of(normals, height)
            level = at_same_pixel(position, *self.satellite(position, rows, columns), self.height)
            return self._invert(level, np.broadcast_arrays(rows, columns, level[..., 0])[:2])

    def satellite(self, position: Array, rows: ArrayLike, columns: ArrayLike) -> tuple[Array, Array]:
        """Its position and heading when it sees a position that lies at about these pixels."""
        if self._orbit:
            return self._orbit.zero_doppler(position)[1:]
        columns = np.clip(columns, 0, 2 * self._half_width)
        up = self.ground(rows, columns)
        beside = self.ground(rows, columns + 1)
        outward = unit(beside - up * dot(beside, up)[..., None])
        incidence, slant_range = np.moveaxis(self._evaluate(self._viewing, rows, columns)[..., None], -2, 0)
        to_satellite = np.cos(incidence) * up - np.sin(incidence) * outward
        return position_of(up, self.height) + slant_range * to_satellite, np.cross(up, outward)

    @cached_property
    def _viewing(self) -> Array:
        columns = np.linspace(0, 2 * self._half_width, 11)
        found = (self._geometry(columns, row) for row in self._tie_rows)
        values = (np.column_stack([np.radians(one.incidence_angle), 1000 * one.slant_range_km]) for one in found)
        return np.stack([self._fit(columns, one) for one in values])

    def _first_guess(self, normals: Array) -> tuple[Array, Array]:
        centres = self.ground(self._tie_rows, self._half_width)
        middle = centres[len(centres) // 2]
        onward = centres[-1] - centres[0]
        along, known = (np.arctan2(dot(one, onward), dot(one, middle)) for one in (normals, centres))
        return np.interp(along, known, self._tie_rows), np.full(along.shape, self._half_width)

    def _invert(self, normals: Array, start: tuple[Array, ...]) -> tuple[Array, Array]:
        """Newton's method."""
        rows, columns = start
        for _ in range(12):
            nudges = np.array([[0, 1, 0], [0, 0, 1]]).reshape(2, 3, *[1] * rows.ndim)
            here, below, beside = self.ground(rows + nudges[0] / 4, columns + nudges[1] / 4)
            miss = normals - here
            down = 4 * (below - here)
            across = 4 * (beside - here)
            a = dot(down, down)
            b = dot(down, across)
            c = dot(across, across)
            d, e = dot(miss, down), dot(miss, across)
            row_step = (c * d - b * e) / (a * c - b * b)
            column_step = (a * e - b * d) / (a * c - b * b)
            rows, columns = rows + row_step, columns + column_step
            if not (np.abs(row_step) + np.abs(column_step) > 0.05).any():
                break
        is_found = length(miss) < 1e-5
        return np.where(is_found, rows, np.nan), np.where(is_found, columns, np.nan)
