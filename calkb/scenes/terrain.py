"""The ground that an area of an image shows, in the image's own geometry.

`Terrain.ground` goes through the stages: heights, positions, angles and masks. `Ground.from_beta0` then gives values.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calkb.arrays import Array
from calkb.geolocation.elevation import Elevation
from calkb.geolocation.geodesy import angle_between, length, position_of
from calkb.geolocation.ground_lines import GroundLines, Panel
from calkb.geolocation.segments import Segment
from calkb.radiometry import relief
from calkb.radiometry.geometry import column_geometry
from calkb.radiometry.relief import Heights, Profile, between
from calkb.radiometry.terms import HEIGHT_TERM, SLOPE_TERM
from calkb.scenes.height_span import HeightSpan
from calkb.scenes.multilook import Looks
from calkb.scenes.product_image import ProductImage
from calkb.scenes.strips import Area
from calkb.scenes.true_pattern import TruePattern, true_pattern

BLOCK_M = 40  # where single pixels are too many, slopes and masks are found in blocks of about this size
_PANEL_M = 2400  # along the track. A panel has one viewing geometry
_BLOCKS_IN_A_PIECE = 400_000  # so that it fits the processor's cache
_NODE_M = 800
_SHIFT_MARGIN = 1.2  # high ground shifts a little more than in proportion to its height
_SPARE_SAMPLES = 4
_EXTRA_LINES = 2  # on either side: one for the layover beside a line, and one for that one's slope
_LAYOVER_RIM_M = 20  # its share includes the widening of its mask, at a width that no resolution changes
_LEAST_COSINE = 1e-3


class Piece(NamedTuple):
    """Some `rows` of an area. They lie in the panel of `panel_rows`, which is the same for any area."""

    segment: Segment
    panel_rows: range
    rows: range


class Ground(NamedTuple):
    """For each block of a piece. `incidence` is level ground's at the true height, in radians.

    `patterns` has a factor for each polarisation. `mask` sums relief's flags. `samples` are indices into `lines`.
    `ranges` and `flags` are those of the lines' own samples.
    """

    incidence: Array
    angles: relief.Angles
    cos_local: Array
    cos_psi: Array
    patterns: list[Array | float]
    mask: Array
    lines: GroundLines
    samples: Array
    ranges: Array
    flags: dict[int, Array]
    width_in_range_m: float

    def from_beta0(self, quantity: str, channel: int = 0) -> Array:
        """The factor from the image's β0 to the quantity. NaN where there is none."""
        if quantity == "beta0":
            factor = np.ones_like(self.cos_psi)
        elif quantity == "sigma0":
            factor = self.cos_psi
        else:
            factor = self.cos_psi / self.cos_local
        return np.where(self.mask, np.float32(np.nan), factor * self.patterns[channel])

    def samples_by_flags(self, is_wanted: Array | bool) -> Array:
        """How many of the ground's samples in these blocks have each sum of flags."""
        is_counted = (self.ranges >= 0) & (self.ranges < self.width_in_range_m)
        if isinstance(is_wanted, np.ndarray):
            is_counted &= is_wanted[_EXTRA_LINES:-_EXTRA_LINES]
        sums = np.zeros(is_counted.shape, np.uint8)
        for code, flagged in self.flags.items():
            sums += flagged[1:-1] * np.uint8(code)
        flagged_sums = sums[is_counted & (sums > 0)]
        counts = np.bincount(flagged_sums, minlength=2 * relief.NO_HEIGHT)
        counts[0] = np.count_nonzero(is_counted) - len(flagged_sums)
        if relief.LAYOVER in self.flags:
            is_layover = self.flags[relief.LAYOVER][1:-1]
            ends = np.count_nonzero((is_layover[:, 1:] != is_layover[:, :-1]) & is_counted[:, 1:])
            rim = min(round(ends * _LAYOVER_RIM_M / self.lines.step_m), int(counts[0]))
            counts[[0, relief.LAYOVER]] += -rim, rim
        return counts

    def normals(self) -> Array:
        """The ellipsoid's normals at the ground that each block shows."""
        return self.lines.panel.normals(
            self.lines.rows[_EXTRA_LINES:-_EXTRA_LINES, None], self.lines.distances_m(self.samples)
        )


@dataclass(frozen=True)
class Terrain:
    """The area is taken in blocks of `looks`, and starts on a whole block. With no `span`, it is the product's own."""

    images: Sequence[ProductImage]
    area: Area
    looks: Looks
    elevation: Elevation
    span: HeightSpan | None
    with_slope: bool

    @property
    def terms(self) -> list[str]:
        """The names of the terms that this adds to the equation."""
        terms = [HEIGHT_TERM] if self._patterns[0] else []
        return [*terms, SLOPE_TERM] if self.with_slope else terms

    @cached_property
    def _patterns(self) -> list[TruePattern | None]:
        return [true_pattern(image) if self.span else None for image in self.images]

    @cached_property
    def _block_m(self) -> tuple[float, float]:
        """Along the track, and across it."""
        along_m, across_m = self.images[0].spacing_m
        return self.looks.rows * along_m, self.looks.columns * across_m

    @cached_property
    def _edges(self) -> Array:
        """The columns between the blocks, and at both ends."""
        starts = np.arange(self.area.column, self.area.columns.stop, self.looks.columns)
        return np.asarray(np.append(starts, self.area.columns.stop) - 0.5)

    def pieces(self) -> Iterator[Piece]:
        """The area's rows from the top down, in whole blocks."""
        tall = self.looks.rows
        area = self.area
        panel_height = max(1, int(_PANEL_M / self._block_m[0])) * tall
        most = max(1, _BLOCKS_IN_A_PIECE // len(self._edges)) * tall
        start = 0
        for segment in self.images[0].geolocation.segments:
            stop = math.ceil(segment.rows.stop / tall) * tall
            for top in range(start, min(stop, area.rows.stop), panel_height):
                panel_rows = range(top, min(top + panel_height, stop))
                bottom = min(panel_rows.stop, area.rows.stop)
                for first in range(max(top, area.row), bottom, most):
                    yield Piece(segment, panel_rows, range(first, min(first + most, bottom)))
            start = stop

    def ground(self, piece: Piece) -> Ground:
        segment = piece.segment
        image = self.images[0]
        middle_row = (piece.panel_rows.start + piece.panel_rows.stop - 1) / 2
        header = column_geometry(image.resolution, between(self._edges), middle_row)
        header_incidence = np.radians(header.incidence_angle)
        header_look = np.radians(header.look_angle)
        satellite = _satellite(segment, middle_row, image.layout.columns / 2)
        lines = self._lines(piece, header_incidence)
        level = _level_profile(lines, middle_row, segment.height, satellite)
        edges = _profile(segment.ground(middle_row, self._edges), segment.height, satellite)

        heights = self._heights(lines, segment)
        positions = relief.positions_of(level, heights.rise, edges.slant_range)
        flags = relief.flags_of(level, heights, positions)
        mask = relief.with_layover_widened(relief.mask_of(flags, positions))
        heights = Heights(heights.rise[1:-1], heights.azimuth_slope[1:-1], None)
        positions = relief.Positions(*(lines_of[1:-1] for lines_of in positions))
        angles = relief.angles_of(level, heights, positions)

        # The header's own angles are kept, and moved by as much as the height moves the true ones.
        incidence = angles.incidence + (header_incidence - between(edges.incidence)).astype(np.float32)
        look = angles.look + (header_look - between(edges.look)).astype(np.float32)
        cos_local, cos_psi = angles.cosines() if self.with_slope else (np.cos(incidence), np.sin(incidence))
        return Ground(
            incidence=incidence,
            angles=angles,
            cos_local=np.maximum(cos_local, _LEAST_COSINE),
            cos_psi=np.maximum(cos_psi, _LEAST_COSINE),
            patterns=[pattern.at(look) / pattern.at(header_look) if pattern else 1.0 for pattern in self._patterns],
            mask=mask,
            lines=lines,
            samples=positions.middles,
            ranges=positions.ranges,
            flags=flags,
            width_in_range_m=float(edges.slant_range[-1] - edges.slant_range[0]),
        )

    def _lines(self, piece: Piece, incidence: Array) -> GroundLines:
        """One line for each row of blocks, and the extra ones on either side.

        They hold all the ground that can share a pixel's range, or cast a shadow on it.
        """
        segment = piece.segment
        tall = self.looks.rows
        half_a_block = (tall + 1) / 2
        top = piece.panel_rows.start - half_a_block
        bottom = piece.panel_rows.stop - 1 + half_a_block
        panel = Panel.of(segment, top, bottom, self.images[0].layout.columns)
        blocks = np.arange(-_EXTRA_LINES, math.ceil(len(piece.rows) / tall) + _EXTRA_LINES)
        rows = piece.rows.start + (tall - 1) / 2 + tall * blocks

        lowest_rise_m = self.span.lowest_m - segment.height if self.span else 0.0
        highest_rise_m = self.span.highest_m - segment.height if self.span else 0.0
        shift_per_metre = _SHIFT_MARGIN / math.tan(incidence.min())
        longest_shadow_m = (highest_rise_m - lowest_rise_m) * math.tan(incidence.max())
        spare_m = _SPARE_SAMPLES * self._block_m[1]
        near_m, far_m = panel.distances_m(segment, self._edges[[0, -1]])
        near_m += min(lowest_rise_m, 0) * shift_per_metre - longest_shadow_m - spare_m
        far_m += max(highest_rise_m, 0) * shift_per_metre + spare_m
        return GroundLines.across(panel, rows, (near_m, far_m), self._block_m[1], _NODE_M)

    def _heights(self, lines: GroundLines, segment: Segment) -> Heights:
        """Without a DEM every line is the same, so there is only one."""
        if self.elevation.dem:
            rise = self.elevation.sample(lines.nodes, lines.lattice, max(self._block_m)) - np.float32(segment.height)
        else:
            rise_m = self.span.lowest_m - segment.height if self.span else 0.0
            rise = np.full((1 + 2 * _EXTRA_LINES, lines.lattice.shape[1]), rise_m, np.float32)
        top, bottom = lines.panel.rows
        return relief.heights_of(rise, lines.panel.length_m / (bottom - top) * self.looks.rows)


def _satellite(segment: Segment, row: float, column: float) -> Array:
    """Its Earth-fixed position when it sees this pixel."""
    return segment.satellite(position_of(segment.ground(row, column), segment.height), row, column)[0]


def _profile(normals: Array, height_m: float, satellite: Array) -> Profile:
    position = position_of(normals, height_m)
    distance = np.append(0, np.cumsum(length(np.diff(position, axis=0))))
    ray = satellite - position
    return Profile(distance, length(ray), angle_between(ray, normals), angle_between(ray, satellite))


def _level_profile(lines: GroundLines, row: float, height_m: float, satellite: Array) -> Profile:
    """At every sample of the lines. It is computed at their nodes, and interpolated."""
    nodes = lines.lattice.nodes(1)
    at_nodes = _profile(lines.panel.normals(np.array(row), lines.distances_m(nodes)), height_m, satellite)
    samples = np.arange(lines.lattice.shape[1])
    return Profile(*(np.interp(samples, nodes, values) for values in at_nodes))
