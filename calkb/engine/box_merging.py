"""Merge adjoining boxes of the fact space, so that a diff lists few cases."""

from __future__ import annotations

import math
from collections import defaultdict

from calkb.engine.bits import bit_range, runs
from calkb.engine.fact_space import Box, Space, with_cells


def merged(space: Space, boxes: list[Box]) -> list[Box]:
    """The same products, in boxes that have one period on each date axis."""
    count = math.inf
    while len(boxes) < count:
        count = len(boxes)
        for index in reversed(range(len(space.axes))):
            alike: dict[Box, int] = defaultdict(int)
            for box in boxes:
                alike[with_cells(box, index, 0)] |= box[index]
            boxes = [_widened(space, with_cells(box, index, cells)) for box, cells in alike.items()]
    for index, axis in enumerate(space.axes):
        if axis.fact.is_dated:
            periods = (with_cells(box, index, bit_range(*run)) for box in boxes for run in runs(box[index]))
            boxes = list(filter(space.can_exist, periods))
    return [_widened(space, box) for box in boxes]


def _widened(space: Space, box: Box) -> Box:
    """Without the bounds that the order of the dates implies anyway."""
    widened = []
    for axis, cells, possible in zip(space.axes, box, space.possible_cells(box), strict=True):
        beyond = axis.cells & ~possible
        cells &= possible
        widened.append(cells | beyond if beyond & (cells << 1 | cells >> 1) else cells)
    return tuple(widened)
