"""How a swath's vectors change from line to line, along a product's geolocation grid."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from calkb.arrays import Pixels, Vector
from calkb.products.reading import grid_of
from calkb.radiometry.geometry import column_geometry, segment_of
from calkb.radiometry.swath import Swath

# Lines share a gain while their angles differ by less than this, which is under 0.001 dB.
_EVEN_DEGREES = 2e-4


class Run(NamedTuple):
    """Some rows of a strip. They lie `share` of the way from the grid row `node` to the next."""

    rows: slice
    node: int
    share: float


class AlongTrack:
    """Without a grid there is one node, and every line has the swath's own geometry."""

    def __init__(self, swath: Swath, columns: range) -> None:
        self._swath = swath
        self._columns = np.array(columns)
        self._grid = grid_of(swath.resolution.product)

    def swath_at(self, node: int) -> Swath:
        if not self._grid:
            return self._swath
        return self._swath.part(column_geometry(self._swath.resolution, self._columns, self._grid[node].row))

    def runs(self, rows: range) -> Iterator[Run]:
        """Split rows into runs that share a gain. They depend only on the grid, so a part matches the whole image."""
        grid = self._grid
        row = rows.start
        while row < rows.stop:
            node, _ = segment_of(grid, row) if grid else (0, 0)
            stop = rows.stop
            share = 0.0
            if grid and row < grid[0].row:
                stop = grid[0].row
            elif node < len(grid) - 1:
                top, bottom = grid[node : node + 2]
                change = max(
                    abs(one - other) for one, other in zip(top.incidence_angle, bottom.incidence_angle, strict=True)
                )
                change += (
                    abs(top.range_time_ms[0] / bottom.range_time_ms[0] - 1)
                    + abs((top.orbit_km or 0) - (bottom.orbit_km or 0)) / 1000
                )
                step = max(1, int((bottom.row - top.row) * _EVEN_DEGREES / max(change, _EVEN_DEGREES)))
                start = row - (row - top.row) % step
                stop = min(start + step, bottom.row)
                share = ((start + stop - 1) / 2 - top.row) / (bottom.row - top.row)
            yield Run(slice(row - rows.start, min(stop, rows.stop) - rows.start), node, share)
            row = stop

    def following(self, vector_of: Callable[[Swath], Vector]) -> Callable[[int, float], Pixels]:
        """A function of a node and a share. Only the nodes in use are kept."""

        @lru_cache(maxsize=4)
        def at_node(node: int) -> Pixels:
            return vector_of(self.swath_at(node)).astype(np.float32)

        def between(node: int, share: float) -> Pixels:
            return at_node(node) + np.float32(share) * (at_node(node + 1) - at_node(node)) if share else at_node(node)

        return between

    def place_of(self, row: float) -> tuple[int, float]:
        return segment_of(self._grid, row) if self._grid else (0, 0.0)
