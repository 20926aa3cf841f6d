"""Averaging blocks of heights that may have voids."""

from __future__ import annotations

import numpy as np

from calkb.arrays import Array

_OFF_CENTRE = 0.05  # of a block


def block_means(pixels: Array, side: int) -> Array:
    """Each block's mean without its voids, and how far down and across from its centre that lies, in blocks."""

    def sums(values: Array) -> Array:
        rows = values.reshape(-1, side, values.shape[1]).sum(axis=1, dtype=np.float32)
        return np.asarray(np.einsum("ijk->ij", rows.reshape(len(rows), -1, side)))

    means = sums(pixels) / side**2
    if not np.isnan(means).any():
        return np.stack([means, np.zeros_like(means), np.zeros_like(means)])
    is_known = ~np.isnan(pixels)
    counts = sums(is_known)
    counts[counts < side**2 / 2] = np.nan
    down, across = ((np.arange(size, dtype=np.float32) % side + 0.5) / side - 0.5 for size in pixels.shape)
    totals = sums(np.where(is_known, pixels, 0)), sums(is_known * down[:, None]), sums(is_known * across)
    return np.asarray(np.stack(totals) / counts)


def at_the_centres(means: Array, down: Array, across: Array) -> Array:
    """A block with voids is off its centre, which on a slope would bend the ground."""
    heights = means.copy()
    for axis, offsets in enumerate((down, across)):
        if np.nan_to_num(offsets).any():
            shifts = np.gradient(means, axis=axis) * offsets
            heights -= np.where(np.isnan(shifts) & (np.abs(offsets) < _OFF_CENTRE), 0, shifts)
    return heights


def with_rim_held(values: Array) -> Array:
    for lines in (values, values.T):
        before = lines.copy()
        np.copyto(lines[1:], before[:-1], where=np.isnan(lines[1:]))
        np.copyto(lines[:-1], before[1:], where=np.isnan(lines[:-1]))
    return values
