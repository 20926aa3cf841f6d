"""Average power over blocks of pixels, on a stream of strips."""

from __future__ import annotations

import numpy as np

from calkb.radiometry.adc import Pixels


class Multilook:
    """Takes strips of sums and of the pixel counts behind them, and gives the same for blocks of `tall` × `wide`."""

    def __init__(self, shape: tuple[int, int], tall: int, wide: int) -> None:
        self.shape = -(-shape[0] // tall), -(-shape[1] // wide)
        self._tall, self._wide, self._rows_to_come = tall, wide, shape[0]
        self._open = np.zeros((2, self.shape[1]), np.float32)  # the block row that is being filled
        self._filled = self.rows_done = 0

    def add(self, sums_and_counts: Pixels) -> Pixels:
        """The block rows that this strip completes, which may be none."""
        narrow = sums_and_counts[:, :, :: self._wide].copy()
        for offset in range(1, self._wide):
            part = sums_and_counts[:, :, offset :: self._wide]
            narrow[:, :, : part.shape[2]] += part
        done = []
        for row in range(narrow.shape[1]):
            self._open = self._open + narrow[:, row] if self._filled else narrow[:, row]
            self._filled, self._rows_to_come = self._filled + 1, self._rows_to_come - 1
            if self._filled == self._tall or not self._rows_to_come:
                done.append(self._open)
                self._filled = 0
        self.rows_done += len(done)
        return np.stack(done, axis=1) if done else narrow[:, :0]


def with_counts(values: Pixels) -> Pixels:
    """NaN is no data, and counts for nothing."""
    both = np.empty((2, *values.shape), np.float32)
    np.fmax(values, 0, out=both[0])
    np.equal(values, values, out=both[1], casting="unsafe")
    return both


def means(sums_and_counts: Pixels) -> Pixels:
    with np.errstate(invalid="ignore"):
        return np.divide(sums_and_counts[0], sums_and_counts[1])  # type: ignore[no-any-return]
