"""The level ground under some lines of an image, sampled at even steps away from the track.

The samples depend only on the image and the step, so any part of an image gets the samples that the whole would.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from calkb.arrays import Array
from calkb.geolocation.geodesy import length, position_of, unit
from calkb.geolocation.lattice import Lattice
from calkb.geolocation.segments import Segment


class Panel(NamedTuple):
    """The ground between two rows of the image. `corners` are its normals, by row and then near or far edge."""

    rows: tuple[float, float]
    corners: Array
    width_m: float
    length_m: float

    @classmethod
    def of(cls, segment: Segment, top: float, bottom: float, columns: int) -> Panel:
        corners = segment.ground(np.array([[top], [bottom]]), np.array([-0.5, columns - 0.5]))
        (near, far), (last_near, _) = position_of(corners, segment.height)
        return cls((top, bottom), corners, float(length(far - near)), float(length(last_near - near)))

    def normals(self, rows: Array, distances_m: Array) -> Array:
        """At rows of the image, and at distances from its near edge. The two broadcast."""
        top, bottom = self.rows
        down = ((rows - top) / (bottom - top))[..., None, None]
        ends = self.corners[0] + down * (self.corners[1] - self.corners[0])
        near, far = ends[..., 0, :], ends[..., 1, :]
        return unit(near + (distances_m / self.width_m)[..., None] * (far - near))

    def distances_m(self, segment: Segment, columns: Array) -> Array:
        """How far the ground of these columns lies from the near edge."""
        ground = segment.ground(self.rows[0], columns)
        return length(position_of(ground, segment.height) - position_of(self.corners[0, 0], segment.height))


class GroundLines(NamedTuple):
    """A grid on a panel: its lines lie at `rows`, and its samples every `step_m` from `start_m` on."""

    panel: Panel
    rows: Array
    start_m: float
    step_m: float
    lattice: Lattice

    @classmethod
    def across(
        cls, panel: Panel, rows: Array, span_m: tuple[float, float], step_m: float, node_m: float
    ) -> GroundLines:
        """From the first distance to at least the second, with a node about every `node_m`. The rows are even."""
        node_step = max(1, int(node_m / step_m))
        first = math.floor(span_m[0] / step_m / node_step) * node_step
        count = math.ceil(span_m[1] / step_m) - first + 1
        lattice = Lattice((len(rows), count), (len(rows), node_step))
        return cls(panel, rows, first * step_m, step_m, lattice)

    def distances_m(self, samples: Array) -> Array:
        return self.start_m + samples * self.step_m

    @property
    def nodes(self) -> Array:
        """The normals at the lattice's nodes."""
        rows = self.rows[0] + self.lattice.nodes(0) * (self.rows[1] - self.rows[0])
        return self.panel.normals(rows[:, None], self.distances_m(self.lattice.nodes(1)))
