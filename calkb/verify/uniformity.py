"""Average a γ0 image in blocks, and keep the blocks that are even forest."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from calkb.arrays import Pixels, Vector
from calkb.verify.histogram import robust_std

_FARTHEST_FROM_SCENE_DB = 2.5
_OUTLIER_DEVIATIONS = 3.5
_COLUMNS_IN_A_TREND = 9


def block_moments(strips: Iterable[Pixels], block: int) -> tuple[Vector, Vector]:
    """The mean and the mean square of each whole block. A block with over a tenth of fill is NaN."""
    means = []
    squares = []
    spare = None
    for strip in strips:
        rows = strip if spare is None else np.vstack([spare, strip])
        height, width = (side // block for side in rows.shape)
        spare = rows[height * block :]
        blocks = rows[: height * block, : width * block].reshape(height, block, width, block)
        valid = ~np.isnan(blocks)
        count = valid.sum(axis=(1, 3)).astype(np.float64)
        count[count < 0.9 * block**2] = np.nan
        blocks = np.where(valid, blocks, 0)
        means.append(blocks.sum(axis=(1, 3), dtype=np.float64) / count)
        squares.append(np.square(blocks).sum(axis=(1, 3), dtype=np.float64) / count)
    return np.vstack(means), np.vstack(squares)


def uniform_blocks(db: Vector) -> NDArray[np.bool_]:
    """Blocks are judged against their own part of the swath, so that a pattern error is kept and a river is not."""
    from scipy import ndimage

    valid = np.isfinite(db)
    kept: NDArray[np.bool_] = valid & (np.abs(db - np.median(db[valid])) < _FARTHEST_FROM_SCENE_DB)
    for _ in range(3):
        columns = np.flatnonzero(kept.any(axis=0))
        if not len(columns):
            break
        medians = np.nanmedian(np.where(kept, db, np.nan)[:, columns], axis=0)
        trend = ndimage.median_filter(medians, _COLUMNS_IN_A_TREND, mode="nearest")
        residual = np.where(valid, db - np.interp(np.arange(db.shape[1]), columns, trend), 0)
        # Averaging neighbours finds faint wide patches, and the mixed blocks along a strong one's edge.
        smoothed = ndimage.uniform_filter(residual, 3, mode="constant")
        limits = [_OUTLIER_DEVIATIONS * robust_std(each[kept]) + 0.02 for each in (residual, smoothed)]
        kept = valid & (np.abs(residual) < limits[0]) & (np.abs(smoothed) < limits[1])
    return kept
