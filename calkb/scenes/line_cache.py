"""Serve many small areas of an image, from the top down, in one pass over its file."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np

from calkb.errors import CalkbError
from calkb.products.formats import ImageLayout
from calkb.products.pixels import read_samples
from calkb.scenes.strips import Area

_STRIP_ROWS = 128
_ROWS_BEHIND = 1024  # an area's ADC box starts up to this far above it
_MOST_ROWS = 3072


class LineCache:
    """It keeps the last lines that were read. Any other area is read from the file as usual."""

    def __init__(self, layout: ImageLayout) -> None:
        self._layout = layout
        self._reader: Iterator[np.ndarray] | None = None
        self._strips: deque[np.ndarray] = deque()
        self._rows = range(0)

    def samples(self, area: Area, strip_rows: int) -> Iterator[np.ndarray]:
        if area.height > _MOST_ROWS - 3 * _STRIP_ROWS or area.row < self._rows.start:
            return read_samples(self._layout, area.columns, area.rows, strip_rows)
        self._read_through(area)
        first = (area.row - self._rows.start) // _STRIP_ROWS
        last = (area.rows[-1] - self._rows.start) // _STRIP_ROWS
        strips = [self._strips[index][:, area.column : area.columns.stop] for index in range(first, last + 1)]
        samples = np.concatenate(strips)[(area.row - self._rows.start) % _STRIP_ROWS :][: area.height]
        return (samples[top : top + strip_rows] for top in range(0, area.height, strip_rows))

    def _read_through(self, area: Area) -> None:
        layout = self._layout
        can_skip = area.row > self._rows.stop + _MOST_ROWS and not layout.member.steps
        if self._reader is None or can_skip:
            top = max(0, area.row - _ROWS_BEHIND)
            self._reader = read_samples(layout, range(layout.columns), range(top, layout.rows), _STRIP_ROWS)
            self._strips.clear()
            self._rows = range(top, top)
        # One line more is read, since only what follows a line shows that it had the right length.
        while self._rows.stop <= area.rows.stop:
            try:
                strip = next(self._reader, None)
            except CalkbError:
                self._reader = None  # so that the next area meets the damage too
                raise
            if strip is None:
                break
            self._strips.append(strip)
            dropped = len(self._strips.popleft()) if len(self._rows) >= _MOST_ROWS else 0
            self._rows = range(self._rows.start + dropped, self._rows.stop + len(strip))
