"""What relief does to the lines of an image, as stages: positions, angles and masks.

All of it happens in the plane of a line. Its ground is sampled at even steps away from the track. Arrays are
lines × samples on the ground, or lines × pixels in the image. Lengths are in metres and angles in radians.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from calkb.arrays import Array

LAYOVER = 1
SHADOW = 2
NO_HEIGHT = 4
_NARROWEST_PIXEL = 1e-4  # in samples, so that a pixel inside layover still has a slope


def between(edges: Array) -> Array:
    """The means of neighbours along the last axis."""
    return np.asarray((edges[..., 1:] + edges[..., :-1]) / 2)


class Profile(NamedTuple):
    """Level ground along a line, at the height that the processor assumed."""

    distance: Array
    slant_range: Array
    incidence: Array
    look: Array


class Heights(NamedTuple):
    """For each sample: its `rise` above the level ground, and its slope along the track.

    Where the DEM has no height, `rise` crosses the hole in a straight line, and `is_unknown` is true.
    """

    rise: Array
    azimuth_slope: Array
    is_unknown: Array | None


class Positions(NamedTuple):
    """Where the ground is imaged.

    For each sample: `ranges` from the first pixel's edge, the `furthest` range so far, and how far the line of sight
    `turns` from level ground's. For each edge between pixels, `edges` is the fractional index of its sample.
    """

    ranges: Array
    furthest: Array
    turns: Array
    edges: Array

    @property
    def middles(self) -> Array:
        """The fractional index of each pixel's sample."""
        return between(self.edges)


class Angles(NamedTuple):
    """For each pixel: those of level ground at the true height, and the slopes away from the track and along it."""

    incidence: Array
    look: Array
    range_slope: Array
    azimuth_slope: Array

    def cosines(self) -> tuple[Array, Array]:
        """Of the local incidence angle, and of the angle ψ between the ground's normal and the image plane's."""
        sine, cosine = np.sin(self.incidence), np.cos(self.incidence)
        norm = np.sqrt(1 + self.range_slope**2 + self.azimuth_slope**2)
        return (cosine + self.range_slope * sine) / norm, (sine - self.range_slope * cosine) / norm


def heights_of(rise: Array, row_step_m: float) -> Heights:
    """`rise` has one more line on either side than the result, and NaN for no height."""
    holes = np.isnan(rise)
    is_unknown = None
    if holes.any():
        rise = np.array([_with_holes_filled(line) for line in rise], np.float32)
        is_unknown = _widened(holes[2:] | holes[1:-1] | holes[:-2])  # a slope needs the samples on either side
    azimuth_slope = (rise[2:] - rise[:-2]) / np.float32(2 * row_step_m)
    return Heights(rise[1:-1], azimuth_slope, is_unknown)


def _widened(flagged: Array) -> Array:
    """By one along each line."""
    wider = flagged.copy()
    wider[:, 1:] |= flagged[:, :-1]
    wider[:, :-1] |= flagged[:, 1:]
    return wider


def _with_holes_filled(line: Array) -> Array:
    known = np.flatnonzero(~np.isnan(line))
    if len(known) in (0, len(line)):
        return np.nan_to_num(line)
    return np.asarray(np.interp(np.arange(len(line)), known, line[known]))


def positions_of(level: Profile, rise: Array, edge_ranges: Array) -> Positions:
    """`edge_ranges` are the slant ranges between the pixels, and at both ends."""
    origin = edge_ranges[0]  # ranges count from here, so that float32 is precise enough
    sine = np.sin(level.incidence).astype(np.float32)
    cosine = np.cos(level.incidence).astype(np.float32)
    slant_range = level.slant_range.astype(np.float32)
    # Both the range and the turn are expanded to the second order in the rise.
    turns = rise * (sine / slant_range)
    ranges = (level.slant_range - origin).astype(np.float32) + rise * (turns * (sine / 2) - cosine)
    turns *= 1 + rise * (cosine / slant_range)
    furthest = np.maximum.accumulate(ranges, axis=1)
    samples = np.arange(rise.shape[1], dtype=np.float64)
    wanted = edge_ranges - origin
    edges = np.array([np.interp(wanted, line, samples) for line in furthest], np.float32)
    return Positions(ranges, furthest, turns, edges)


def _flat_indices(samples: Array, like: Array) -> Array:
    """For `like.take`, from the index of a sample in each line."""
    line_starts = np.arange(len(like))[:, None] * like.shape[1]
    return np.asarray(samples + line_starts)


def _samples_before_edges(positions: Positions) -> Array:
    return np.asarray(np.minimum(positions.edges.astype(np.intp), positions.ranges.shape[1] - 2))


def angles_of(level: Profile, heights: Heights, positions: Positions) -> Angles:
    before = _samples_before_edges(positions)
    share = positions.edges - before.astype(np.float32)
    index = _flat_indices(before, heights.rise)
    edge_heights = heights.rise.take(index)
    edge_heights += share * (heights.rise.take(index + 1) - edge_heights)

    nearest = (positions.middles + 0.5).astype(np.intp)
    sample_m = np.gradient(level.distance).astype(np.float32).take(nearest)
    widths_m = np.maximum(np.diff(positions.edges), _NARROWEST_PIXEL) * sample_m
    index = _flat_indices(nearest, heights.rise)
    turns = positions.turns.take(index)
    return Angles(
        incidence=level.incidence.astype(np.float32).take(nearest) + turns,
        look=level.look.astype(np.float32).take(nearest) + turns,
        range_slope=np.diff(edge_heights) / widths_m,
        azimuth_slope=heights.azimuth_slope.take(index),
    )


def flags_of(level: Profile, heights: Heights, positions: Positions) -> dict[int, Array]:
    """Which samples are in LAYOVER, are in SHADOW or have NO_HEIGHT. A flag that none has is left out."""
    flags = {}
    ranges = positions.ranges
    is_behind_further_ground = positions.furthest > ranges
    if is_behind_further_ground.any():
        nearest_to_come = np.minimum.accumulate(ranges[:, ::-1], axis=1)[:, ::-1]
        flags[LAYOVER] = is_behind_further_ground | (nearest_to_come < ranges)
    looks = (level.look - level.look[0]).astype(np.float32) + positions.turns
    if (looks[:, 1:] < looks[:, :-1]).any():
        flags[SHADOW] = np.maximum.accumulate(looks, axis=1) > looks
    if heights.is_unknown is not None:
        flags[NO_HEIGHT] = heights.is_unknown
    return flags


def mask_of(flags: dict[int, Array], positions: Positions) -> Array:
    """For each pixel, the sum of the flags that any of the ground between its edges has."""
    lines, edges = positions.edges.shape
    mask = np.zeros((lines, edges - 1), np.uint8)
    if not flags:
        return mask
    at_edges = _flat_indices(_samples_before_edges(positions), positions.ranges)
    at_middles = _flat_indices((positions.middles + 0.5).astype(np.intp), positions.ranges)
    for code, flagged in flags.items():
        totals = np.cumsum(flagged, axis=1, dtype=np.int32).take(at_edges)
        mask += np.uint8(code) * (flagged.take(at_middles) | (totals[:, 1:] > totals[:, :-1]))
    return mask


def with_layover_widened(mask: Array) -> Array:
    """By one pixel each way. The first and the last line are then dropped.

    A cliff's very top and foot lie at the ends of its layover, which the samples just miss. Along the track, the
    pixel beside layover is blurred with it, and up to 15 dB too bright.
    """
    layover = mask & LAYOVER
    return np.asarray(mask[1:-1] | _widened(layover[1:-1]) | layover[2:] | layover[:-2])
