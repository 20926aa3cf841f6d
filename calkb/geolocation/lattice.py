"""Compute something smooth on every few nodes of a grid, and interpolate it to the rest."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from calkb.arrays import Array


class Lattice(NamedTuple):
    """Nodes lie every `steps` rows and columns of a grid of this `shape`, and reach past its end.

    The first node lies `lead` rows and columns before the grid's start.
    """

    shape: tuple[int, int]
    steps: tuple[int, int]
    lead: tuple[int, int] = (0, 0)

    def nodes(self, axis: int) -> Array:
        count = math.ceil((self.lead[axis] + self.shape[axis]) / self.steps[axis]) + 1
        return np.arange(count) * self.steps[axis] - self.lead[axis]

    def expand(self, values: Array) -> Array:
        """From values at the nodes to the whole grid, as float32."""
        rows, columns = self.shape
        top, left = self.lead
        down, across = (np.arange(step, dtype=np.float32) / step for step in self.steps)
        values = values.astype(np.float32)
        lines = values[:-1, None] + np.diff(values, axis=0)[:, None] * down[:, None]
        lines = lines.reshape(-1, values.shape[1])[top : top + rows]
        # A matrix product is faster, but rounds differently on each processor, which `replay` would report.
        grid: Array = np.diff(lines)[..., None] * across
        grid += lines[:, :-1, None]
        return grid.reshape(rows, -1)[:, left : left + columns]


def bilinear(image: Array, rows: Array, columns: Array) -> Array:
    """At fractional indices, which are held inside the image. NaN if any of the four neighbours is NaN."""
    height, width = image.shape
    padded = np.empty((height + 1, width + 1), image.dtype)  # np.pad is several times slower on small tiles
    padded[:-1, :-1] = image
    padded[:-1, -1] = image[:, -1]
    padded[-1] = padded[-2]
    flat = padded.ravel()
    rows, columns = np.clip(rows, 0, height - 1), np.clip(columns, 0, width - 1)
    top, left = np.floor(rows), np.floor(columns)
    short_index = top.astype(np.int32)  # images that are sampled are windows, far below 2³¹ pixels
    short_index *= width + 1
    short_index += left.astype(np.int32)
    index = short_index.astype(np.intp)
    rows -= top
    columns -= left
    above, right, below, corner = (flat[offset:].take(index, mode="wrap") for offset in (0, 1, width + 1, width + 2))
    for start, end, share in ((above, right, columns), (below, corner, columns), (above, below, rows)):
        end -= start
        end *= share
        start += end
    return np.asarray(above)
