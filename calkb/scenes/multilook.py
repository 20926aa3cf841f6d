"""Average power over blocks of pixels, on a stream of strips."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from calkb.arrays import Pixels
from calkb.radiometry.relief import LAYOVER, NO_HEIGHT, SHADOW

_FLAGS = np.array([LAYOVER, SHADOW, NO_HEIGHT], np.float32)


class Looks(NamedTuple):
    """The size of a block, in pixels."""

    rows: int
    columns: int

    def blocks_in(self, shape: tuple[int, int]) -> tuple[int, int]:
        """Blocks that are cut short count too."""
        return math.ceil(shape[0] / self.rows), math.ceil(shape[1] / self.columns)


SINGLE = Looks(1, 1)


class Multilook:
    """From strips of sums and of their pixel counts, to the same for blocks of `looks` rows × columns."""

    def __init__(self, shape: tuple[int, int], looks: Looks) -> None:
        self.shape = looks.blocks_in(shape)
        self._tall, self._wide = looks
        self._rows_to_come = shape[0]
        self._open = np.zeros(0, np.float32)  # the block row that is being filled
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
            self._filled += 1
            self._rows_to_come -= 1
            if self._filled == self._tall or not self._rows_to_come:
                done.append(self._open)
                self._filled = 0
        self.rows_done += len(done)
        return np.stack(done, axis=1) if done else narrow[:, :0]


def averaged(
    strips: Iterable[Pixels], shape: tuple[int, int], looks: Looks, has_mask: bool = False
) -> Iterator[Pixels]:
    """The means of blocks, for strips of rows × columns × bands."""
    blocks = Multilook(shape, looks)
    for values in strips:
        if looks == SINGLE:
            yield values
            continue
        done = blocks.add(with_counts(spread_mask(values) if has_mask else values))
        if done.size:
            yield gathered_mask(means(done)) if has_mask else means(done)


def block_means_and_counts(strips: Iterable[Pixels], shape: tuple[int, int], looks: Looks) -> Iterator[Pixels]:
    """As `averaged`, with one more band: how many pixels of the first band have data."""
    blocks = Multilook(shape, looks)
    for values in strips:
        if (done := blocks.add(with_counts(values))).size:
            yield np.concatenate([means(done), done[1, ..., :1]], axis=-1)


def spread_mask(values: Pixels) -> Pixels:
    """The last band, a mask, as one band of 0 or 1 for each of its flags."""
    mask = values[..., -1:]
    return np.concatenate([values[..., :-1], mask // _FLAGS % 2], axis=-1)


def gathered_mask(values: Pixels) -> Pixels:
    """The reverse, after averaging. If half a block or more is flagged, it gets its commonest flag."""
    shares = values[..., -len(_FLAGS) :]
    mask = np.where(shares.sum(axis=-1, keepdims=True) < 0.5, 0, _FLAGS[shares.argmax(axis=-1)][..., None])
    mask[np.isnan(shares[..., :1])] = np.nan
    return np.concatenate([values[..., : -len(_FLAGS)], mask], axis=-1)


def with_counts(values: Pixels) -> Pixels:
    """The values with NaN as 0, stacked on a count of 1 or 0 for each."""
    both = np.empty((2, *values.shape), np.float32)
    np.fmax(values, 0, out=both[0])
    np.equal(values, values, out=both[1], casting="unsafe")
    return both


def means(sums_and_counts: Pixels) -> Pixels:
    with np.errstate(invalid="ignore"):
        return np.divide(sums_and_counts[0], sums_and_counts[1])  # type: ignore[no-any-return]
