"""Correct an area of an image for the ground's height and slope, in the image's own geometry."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calkb.errors import OutOfRange
from calkb.geolocation.elevation import Elevation
from calkb.geolocation.geodesy import Array, angle_between, degrees_of, length, position_of, unit
from calkb.geolocation.lattice import Lattice
from calkb.geolocation.scene import HIGHEST_GROUND_M, LOWEST_GROUND_M, Geolocation
from calkb.geolocation.segments import Segment
from calkb.imaging.geotiff import gdal
from calkb.imaging.readahead import map_ahead
from calkb.radiometry.geometry import Geometry, column_geometry
from calkb.radiometry.relief import Profile, Relief, relief_of
from calkb.radiometry.scene import Area
from calkb.radiometry.swath import Swath, linear
from calkb.resolver.equation import HEIGHT_TERM, SLOPE_TERM, inverse_of_true_pattern

BLOCK_M = 40  # where single pixels are too many, slopes and masks are found in blocks of about this size
_STRIP_M, _BLOCKS_IN_A_STRIP = 2400, 400_000  # a strip has one viewing geometry, and fits the processor's cache
_NODE_M, _COARSE_STEP_M = 800, 200
_SPARE_M = 300  # of height, for peaks that the coarse sample misses
_LEAST_COSINE = 1e-3


class Ground(NamedTuple):
    """For each block of a strip. `pattern` multiplies all three quantities, and angles are in radians."""

    relief: Relief
    incidence: Array
    cos_local: Array
    cos_psi: Array
    pattern: list[Array | float]  # for each polarisation
    ends: Array  # for each line, the normals of the ground at the samples 0 and `samples`
    samples: int

    def from_beta0(self, quantity: str, channel: int = 0) -> Array:
        """The factor from the image's β0 to the quantity. NaN where there is none."""
        factor = {"beta0": np.ones_like(self.cos_psi), "sigma0": self.cos_psi}.get(quantity)
        factor = self.cos_psi / self.cos_local if factor is None else factor
        return np.where(self.relief.mask, np.float32(np.nan), factor * self.pattern[channel])

    def normals(self) -> Array:
        """The ellipsoid's normals at the ground that each block shows."""
        near, far = self.ends[:, None, 0], self.ends[:, None, 1]
        return unit(near + (self.relief.sample / self.samples)[..., None] * (far - near))


def height_range(geolocation: Geolocation, area: Area, elevation: Elevation, swath: Swath) -> tuple[float, float]:
    """The lowest and highest ground that the area may show. Refuses a DEM that is unfit, and warns on the swath."""
    notices = list(geolocation.warnings_at_a_height())
    span = (elevation.height or 0.0,) * 2
    if elevation.dem:
        near_angle = math.radians(swath.geometry.incidence_angle.min())
        with gdal():  # which keeps its cache small
            pieces = _pieces(geolocation, area, 1, 800)
            found = list(map_ahead(lambda piece: _heights_seen(*piece, area, elevation, near_angle), pieces))
        row, column = area.row + area.height / 2, area.column + area.width / 2
        segment = geolocation.segment_at(row)
        if not len(heights := np.concatenate(found)):
            place = "{:.3f}°, {:.3f}°".format(*degrees_of(segment.ground(row, column)))
            raise OutOfRange(f"{elevation.dem.name} has no height where this product lies, around {place}.", "dem")
        notices += elevation.check(heights, segment.ground(row, column), segment.height)
        span = float(heights.min()) - _SPARE_M, float(heights.max()) + _SPARE_M
    for notice in notices:
        swath.warn(notice.code, notice.message)
    return span


def _heights_seen(segment: Segment, rows: range, area: Area, elevation: Elevation, near_angle: float) -> Array:
    """A coarse sample, with the extremes, of the ground whose height can bring it into these rows of the area."""
    shift_per_metre = 1 / math.tan(near_angle)
    nearer, further = ((height - segment.height) * shift_per_metre for height in (LOWEST_GROUND_M, HIGHEST_GROUND_M))
    ends, metres, along = _ends(segment, area, np.array([rows.start - 0.5, rows.stop - 0.5]), nearer, further)
    lattice = Lattice((int(along / _COARSE_STEP_M) + 2, int(metres / _COARSE_STEP_M) + 2), (16, 16))
    heights = elevation.sample(_nodes(ends, lattice), lattice, _COARSE_STEP_M, quick=True)
    rise = np.minimum(heights, HIGHEST_GROUND_M) - segment.height
    imaged_at = np.linspace(nearer, nearer + metres, heights.shape[1]) - rise * shift_per_metre
    margin = _SPARE_M * shift_per_metre + 2 * _COARSE_STEP_M
    seen = heights[(imaged_at > -margin) & (imaged_at < metres - further + nearer + margin)]
    return np.r_[seen[:: 1 + len(seen) // 2000], seen.min(), seen.max()] if len(seen) else seen


def _pieces(geolocation: Geolocation, area: Area, tall: int, most: int) -> Iterator[tuple[Segment, range]]:
    """The area's rows, in pieces of whole blocks of `tall` rows that each lie in one segment."""
    start = area.row
    for segment in geolocation.segments:
        stop = min(area.rows.stop, area.row + -(-(segment.rows.stop - area.row) // tall) * tall)
        for first in range(start, stop, most * tall):
            yield segment, range(first, min(first + most * tall, stop))
        start = max(start, stop)


def _ends(segment: Segment, area: Area, rows: Array, nearer_m: float, further_m: float) -> tuple[Array, float, float]:
    """The normals of two lines' ends, moved out from the area's edges. Also their length and their distance apart."""
    edges = segment.ground(rows[:, None], np.array([area.column - 0.5, area.columns.stop - 0.5]))
    (near, far), (last_near, _) = position_of(edges, segment.height)
    width = float(length(far - near))
    shares = np.array([nearer_m / width, 1 + further_m / width])[:, None]
    ends = edges[:, :1] + shares * (edges[:, 1:] - edges[:, :1])
    return ends, width + further_m - nearer_m, float(length(last_near - near))


def _nodes(ends: Array, lattice: Lattice) -> Array:
    """The grid runs from the first line to the last, and from end to end."""
    down, across = (lattice.nodes(axis) / (lattice.shape[axis] - 1) for axis in (0, 1))
    lines = ends[0] + down[:, None, None] * (ends[1] - ends[0])
    return unit(lines[:, :1] + across[:, None] * (lines[:, 1:] - lines[:, :1]))


class Terrain:
    """The area is taken in blocks of `looks` rows × columns. `swaths` has one for each polarisation."""

    def __init__(
        self,
        geolocation: Geolocation,
        area: Area,
        elevation: Elevation,
        span: tuple[float, float],
        swaths: list[Swath],
        looks: tuple[int, int],
        spacing_m: tuple[float, float],
        with_slope: bool,
    ) -> None:
        self._geolocation, self._area, self._elevation, self._span = geolocation, area, elevation, span
        self._swaths, self._looks, self._with_slope = swaths, looks, with_slope and bool(elevation.dem)
        self._tall_m, self._wide_m = (count * metres for count, metres in zip(looks, spacing_m, strict=True))
        self._edges = np.r_[area.columns[:: looks[1]], area.columns.stop] - 0.5

    @property
    def terms(self) -> list[str]:
        """The names of the terms that this adds to the equation."""
        return [name for name, used in ((HEIGHT_TERM, self._patterns[0]), (SLOPE_TERM, self._with_slope)) if used]

    def strips(self) -> Iterator[tuple[Segment, range]]:
        blocks = min(int(_STRIP_M / self._tall_m), _BLOCKS_IN_A_STRIP // len(self._edges))
        return _pieces(self._geolocation, self._area, self._looks[0], max(1, blocks))

    @cached_property
    def _patterns(self) -> list[tuple[Array, Array] | None]:
        """For each polarisation, 1 / G by the look angle in radians, as far as height can move that."""
        geometry = column_geometry(self._swaths[0].resolution, np.array([self._geolocation.shape[1] / 2]))
        incidence, look = np.radians([geometry.incidence_angle[0], geometry.look_angle[0]])
        orbit = geometry.slant_range_km[0] * np.sin(incidence) / np.sin(incidence - look)
        earth, looks = orbit * np.sin(look) / np.sin(incidence), look + np.radians(np.linspace(-8, 8, 1601))
        angles = np.arcsin(np.clip(orbit / earth * np.sin(looks), 1e-3, 1))
        wide = Geometry(np.degrees(angles), np.degrees(looks), orbit * np.cos(looks) - earth * np.cos(angles))
        values = ((swath.resolution, inverse_of_true_pattern(swath.resolution)) for swath in self._swaths)
        return [value and (looks, linear(Swath(answer, wide, True, True).in_db(value))) for answer, value in values]

    def ground(self, segment: Segment, rows: range) -> Ground:
        tall, count = self._looks[0], -(-len(rows) // self._looks[0])
        middle = rows.start + (count * tall - 1) / 2
        header = column_geometry(self._swaths[0].resolution, (self._edges[1:] + self._edges[:-1]) / 2, middle)
        incidence, look = np.radians(header.incidence_angle), np.radians(header.look_angle)
        low, high = (height - segment.height for height in self._span) if self._elevation else (0.0, 0.0)
        # All the ground that can share a pixel's range, or cast a shadow on it.
        steep, shallow, spare = math.tan(incidence.min()), math.tan(incidence.max()), 4 * self._wide_m
        nearer = 1.2 * min(low / steep, 0) - (high - low) * shallow - spare
        lines = middle + np.array([-1, 1]) * (count + 1) / 2 * tall
        ends, metres, along = _ends(segment, self._area, lines, nearer, 1.2 * max(high / steep, 0) + spare)
        lattice = Lattice((count + 2, int(metres / self._wide_m) + 2), (count + 1, max(1, int(_NODE_M / self._wide_m))))
        nodes = _nodes(ends, lattice)[:2]
        nodes = np.concatenate([nodes, 2 * nodes[1:] - nodes[:1]])

        centre = self._area.column + self._area.width / 2
        satellite, _ = segment.satellite(position_of(segment.ground(middle, centre), segment.height), middle, centre)
        level = _profile(unit(nodes[0] + nodes[1]), segment.height, satellite, lattice)
        pixels = _profile(segment.ground(middle, self._edges), segment.height, satellite)
        if self._elevation.dem:
            rise = self._elevation.sample(nodes, lattice, max(self._tall_m, self._wide_m)) - np.float32(segment.height)
        else:
            rise = np.full((3, lattice.shape[1]), low, np.float32)  # every line is the same
        relief = relief_of(level, rise, along / (count + 1), pixels.slant_range)

        # The header's own angles are kept, and moved by as much as the height moves the true ones.
        own_incidence, own_look = ((one[1:] + one[:-1]) / 2 for one in (pixels.incidence, pixels.look))
        moved = relief.incidence + (incidence - own_incidence).astype(np.float32)
        cosines = relief.cosines() if self._with_slope else (np.cos(moved), np.sin(moved))
        true_look = relief.look + (look - own_look).astype(np.float32)
        patterns = [
            _looked_up(true_look, *table) / _looked_up(look, *table) if table else 1.0 for table in self._patterns
        ]
        cos_local, cos_psi = (np.maximum(one, _LEAST_COSINE) for one in cosines)
        shares = (np.arange(count) + 1.0)[:, None, None] / (count + 1)
        return Ground(
            relief, moved, cos_local, cos_psi, patterns, ends[0] + shares * (ends[1] - ends[0]), lattice.shape[1] - 1
        )


def _profile(normals: Array, height: float, satellite: Array, lattice: Lattice | None = None) -> Profile:
    """At the normals, or on the whole line of a lattice whose nodes they are."""
    position = position_of(normals, height)
    distance = np.r_[0, np.cumsum(length(np.diff(position, axis=0)))]
    ray = satellite - position
    parts = distance, length(ray), angle_between(ray, normals), angle_between(ray, satellite)
    if lattice is None:
        return Profile(*parts)
    return Profile(*(np.interp(np.arange(lattice.shape[1]), lattice.nodes(1), part) for part in parts))


def _looked_up(angles: Array, nodes: Array, values: Array) -> Array:
    """Linear interpolation in a table whose nodes are evenly spaced."""
    place = np.clip((angles - float(nodes[0])) / float(nodes[1] - nodes[0]), 0, len(nodes) - 1.001).astype(np.float32)
    index, table = place.astype(np.intp), values.astype(np.float32)
    looked_up: Array = table.take(index) + (place - np.floor(place)) * np.diff(table).take(index)
    return looked_up
