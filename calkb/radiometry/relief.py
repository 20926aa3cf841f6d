"""What relief does to an image line: which ground each pixel shows, its slope, layover and shadow.

All of it happens in the plane of the line. Ground is sampled at even steps away from the track.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
LAYOVER, SHADOW, NO_HEIGHT = 1, 2, 4


class Profile(NamedTuple):
    """Level ground along a line, at the height that the processor assumed. In metres and radians."""

    distance: Array
    slant_range: Array
    incidence: Array
    look: Array


class Relief(NamedTuple):
    """For each pixel. `sample` is the fractional index of its ground, and `mask` sums LAYOVER, SHADOW and NO_HEIGHT.

    `incidence` and `look` are those of level ground at the true height. Slopes rise away from the track and along it.
    """

    sample: Array
    incidence: Array
    look: Array
    range_slope: Array
    azimuth_slope: Array
    mask: Array

    def cosines(self) -> tuple[Array, Array]:
        """Of the local incidence angle, and of the angle ψ between the ground's normal and the image plane's."""
        sine, cosine = np.sin(self.incidence), np.cos(self.incidence)
        norm = np.sqrt(1 + self.range_slope**2 + self.azimuth_slope**2)
        return (cosine + self.range_slope * sine) / norm, (sine - self.range_slope * cosine) / norm


def relief_of(level: Profile, rise: Array, row_step_m: float, edges_m: Array) -> Relief:
    """`rise` is the height above the level ground, with one more line on either side. NaN is no height.

    `edges_m` are the slant ranges between the pixels, and at both ends.
    """
    is_unknown = np.isnan(rise)
    if has_holes := is_unknown.any():
        rise = np.array([_with_holes_filled(line) for line in rise], np.float32)
    along, rise = (rise[2:] - rise[:-2]) / np.float32(2 * row_step_m), rise[1:-1]
    origin = edges_m[0]  # ranges count from here, so that float32 is precise enough
    sine, cosine, reach = (
        one.astype(np.float32) for one in (np.sin(level.incidence), np.cos(level.incidence), level.slant_range)
    )
    turn = rise * (sine / reach)  # how far the line of sight turns
    ranges = (level.slant_range - origin).astype(np.float32) + rise * (turn * (sine / 2) - cosine)
    turn *= 1 + rise * (cosine / reach)
    looks = (level.look - level.look[0]).astype(np.float32) + turn

    furthest = np.maximum.accumulate(ranges, axis=1)
    flags = {}
    if (furthest > ranges).any():
        flags[LAYOVER] = (furthest > ranges) | (np.minimum.accumulate(ranges[:, ::-1], axis=1)[:, ::-1] < ranges)
    if (looks[:, 1:] < looks[:, :-1]).any():
        flags[SHADOW] = np.maximum.accumulate(looks, axis=1) > looks
    if has_holes:
        flags[NO_HEIGHT] = is_unknown[2:] | is_unknown[1:-1] | is_unknown[:-2]

    count = rise.shape[1]
    samples, wanted = np.arange(count, dtype=np.float64), edges_m - origin
    edges = np.array([np.interp(wanted, line, samples) for line in furthest], np.float32)
    before = np.minimum(edges.astype(np.intp), count - 2)
    share, starts = edges - before.astype(np.float32), np.arange(len(rise))[:, None] * count
    heights = rise.take(index := before + starts)
    heights += share * (rise.take(index + 1) - heights)
    middle = (edges[:, 1:] + edges[:, :-1]) / 2
    nearest = (middle + 0.5).astype(np.intp)
    index = nearest + starts
    widths = np.maximum(np.diff(edges), 1e-4) * np.gradient(level.distance).astype(np.float32).take(nearest)
    mask = np.zeros(middle.shape, np.uint8)
    for code, flagged in flags.items():
        # A pixel is flagged if any of the ground between its edges is.
        totals = np.cumsum(flagged, axis=1, dtype=np.int32).take(before + starts)
        mask += np.uint8(code) * (flagged.take(index) | (totals[:, 1:] > totals[:, :-1]))
    if LAYOVER in flags:  # a cliff's very top and foot lie at the ends of its layover, which the samples just miss
        layover = mask & LAYOVER
        mask[:, 1:] |= layover[:, :-1]
        mask[:, :-1] |= layover[:, 1:]
    turned = turn.take(index)
    incidence, look = (one.astype(np.float32).take(nearest) + turned for one in (level.incidence, level.look))
    return Relief(middle, incidence, look, np.diff(heights) / widths, along.take(index), mask)


def _with_holes_filled(line: Array) -> Array:
    """Holes are crossed by straight lines, so that the ground beyond them keeps its order."""
    known = np.flatnonzero(~np.isnan(line))
    if len(known) in (0, len(line)):
        return np.nan_to_num(line)
    return np.asarray(np.interp(np.arange(len(line)), known, line[known]))
