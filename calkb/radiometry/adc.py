"""The power lost in the on-board converter (the note's chapter 3 and Appendix J), on streams of strips."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calkb.arrays import Pixels, Vector, Where
from calkb.errors import MissingFact, WarningCode
from calkb.facts.numbers import decibels
from calkb.radiometry.derived_values import adc_divisor, needed, replica_ratio
from calkb.radiometry.plausibility import check_sigma0
from calkb.radiometry.swath import Swath, in_db, linear
from calkb.resolver.results import Resolution

_GRAIN = 2.0**18
# The values of the option `surroundings` that are not numbers.
LAND = "land"
UNIFORM = "uniform"
LEVEL_SHAPE_PARAMETERS = (
    *("applied_pattern", "boresight_angle"),
    *("range_spreading_applied", "reference_slant_range_km", "range_spreading_exponent"),
)


@dataclass(frozen=True)
class AdcWindow:
    """The smoothing box: `wide` × `tall` blocks, centred on a block.

    A side with an even number of blocks therefore ends in the middle of a block, which counts by half.
    """

    block: int
    wide: int
    tall: int

    @classmethod
    def of(cls, resolution: Resolution) -> AdcWindow:
        window = resolution.get("adc_window") or {"block": 1, "columns": 1, "rows": 1}
        block = int(window["block"])
        return cls(block, wide=max(1, round(window["columns"] / block)), tall=max(1, round(window["rows"] / block)))


def threshold_intensity(resolution: Resolution) -> float:
    """The mean DN² above which the correction is due."""
    return float(adc_divisor(resolution) * 10 ** (needed(resolution, "adc_threshold_db") / 10))


def level_gain(swath: Swath) -> Vector:
    """From DN² to the level that the ADC table is entered with. It puts back what the processor had corrected."""
    return linear(_level_gain_db(swath))


def _level_gain_db(swath: Swath) -> Vector:
    swath.warnings.extend(swath.resolution.adc_warnings)
    return level_scale_db(swath.resolution) + level_shape_db(swath)


def as_level_db(power: Vector) -> Vector:
    """In dB, with zero as a level that lies below any table."""
    return in_db(np.maximum(power, 1e-30))


def level_scale_db(answer: Resolution) -> float:
    """The part of that gain which is the same for all columns."""
    return decibels(replica_ratio(answer) / adc_divisor(answer)) + (answer.get("adc_level_offset_db") or 0)


def level_shape_db(swath: Swath) -> Vector:
    """The part that varies across the swath. It reads only LEVEL_SHAPE_PARAMETERS."""
    db = swath.pattern_db("applied_pattern")
    return db - swath.spreading_db() if swath.resolution.get("range_spreading_applied") else db


def has_adc_table(swath: Swath, mode: str) -> bool:
    if swath.resolution.get("adc_table") is None and mode == "on":
        edition = swath.resolution.knowledge_base.name
        swath.warnings.add(
            WarningCode.ADC_UNCHECKED,
            f"adc is on, but {edition} has no ADC correction for this product. None is applied.",
        )
    return swath.resolution.get("adc_table") is not None and bool(needed(swath.resolution, "adc_window"))


class LossTable:
    """The power loss by the measured level, both in dB. Beyond its ends, the edge is held."""

    def __init__(self, answer: Resolution) -> None:
        table = answer.knowledge_base.tables[needed(answer, "adc_table")]
        self.id = table.id
        self.levels_db = np.array(table.nodes)
        self.losses_db = np.array(table.values())

    def loss_db(self, level_db: Vector) -> Vector:
        return np.asarray(np.interp(level_db, self.levels_db, self.losses_db))

    def measured_level_db(self, true_level_db: Vector) -> Vector:
        """The level at which the measured level and its loss add up to the true one."""
        return np.asarray(true_level_db - np.interp(true_level_db, self.levels_db + self.losses_db, self.losses_db))

    def checked_loss_db(self, swath: Swath, level_db: Vector) -> Vector:
        """The same, and the swath gets a warning if the level passes the top of the table."""
        swath.warn(
            level_db > self.levels_db[-1],
            WarningCode.ADC_SATURATED,
            f"The ADC level is above the top of table {self.id} ({self.levels_db[-1]:g} dB). Its last loss, "
            f"{self.losses_db[-1]:g} dB, is used there, so σ0 may be too low.",
        )
        return self.loss_db(level_db)


class PowerLoss(NamedTuple):
    """The ADC loss of some values, and which of them were corrected."""

    db: float | Vector = 0.0
    is_applied: Where = False


def loss_from_surroundings(swath: Swath, intensity: Vector | None, surrounding: Vector | None) -> PowerLoss:
    """For targets without an image. Their `intensity` is None if it is not known."""
    mode = swath.options.adc
    if mode == "off" or not has_adc_table(swath, mode):
        return PowerLoss()
    if surrounding is None:
        _warn_unchecked(swath, intensity)
        return PowerLoss()
    implied = surrounding / adc_divisor(swath.resolution)
    check_sigma0(swath.resolution, swath.warnings, implied, "The σ0 that surrounding_intensity implies")
    is_due = surrounding > (-1 if mode == "on" else threshold_intensity(swath.resolution))
    loss_db = swath.zeros
    if is_due.any():
        with swath.values_at(is_due) as due:
            level_db = as_level_db(surrounding[is_due]) + _level_gain_db(due)
            loss_db[is_due] = LossTable(due.resolution).checked_loss_db(due, level_db)
    return PowerLoss(loss_db, is_due)


def _warn_unchecked(swath: Swath, intensity: Vector | None) -> None:
    threshold = threshold_intensity(swath.resolution)
    window = needed(swath.resolution, "adc_window")
    wanted = f"surrounding_intensity, the mean DN² over {window['columns']} × {window['rows']} pixels around the target"
    if swath.options.was is not None:
        wanted += ", or its old σ0 as old_surrounding_db"
    if swath.options.adc == "on":
        raise MissingFact(f"adc is on, which needs {wanted}.", "surrounding_intensity")
    if swath.options.surroundings is not None:
        return  # the caller has said how bright they can be, and the error budget has the loss
    is_bright = np.zeros(len(swath.zeros), bool) if intensity is None else intensity > threshold
    if intensity is not None and is_bright.any():
        swath.warn(
            is_bright,
            WarningCode.ADC_UNCHECKED,
            f"The target is {decibels(intensity[is_bright][0] / threshold):.1f} dB above the ADC threshold, and no "
            f"correction is made. If its surroundings are as bright, σ0 is too low. Give {wanted}.",
            "The target is brighter than the threshold of the ADC correction, and no correction is made.",
        )
    if intensity is None or swath.limits.get("adc_always_in_doubt"):
        swath.warn(
            ~is_bright,
            WarningCode.ADC_UNCHECKED,
            "No ADC correction is made. The loss comes from the surroundings, not from the target: in a bright "
            f"scene, even a dark target reads several dB low. Give {wanted}.",
        )


def _fold_rows(
    strip: NDArray[np.float32 | np.uint8], block: int, dtype: type[np.float32 | np.uint8 | np.uint32]
) -> NDArray[np.number]:
    whole = len(strip) // block * block
    folded = strip[:whole].reshape(-1, block, strip.shape[1]).sum(axis=1, dtype=dtype)
    if whole < len(strip):
        folded = np.vstack([folded, strip[whole:].sum(axis=0, dtype=dtype)])
    return np.asarray(folded)


def _fold_columns(rows: NDArray[np.number], block: int) -> Vector:
    height, width = rows.shape
    padded = np.zeros((height, -(-width // block) * block), np.float32)
    padded[:, :width] = rows
    return np.einsum("ijk->ij", padded.reshape(height, -1, block)).astype(np.float64)  # type: ignore[no-any-return]


def block_sums(intensity: Pixels, block: int, gain: Pixels | None = None) -> tuple[Vector, Vector]:
    """Each block's sum of intensity × gain, and its count of pixels that are not fill."""
    sums = _fold_rows(intensity, block, np.float32)
    counts = _fold_rows((intensity != 0).view(np.uint8), block, np.uint8 if block < 256 else np.uint32)
    return _fold_columns(sums if gain is None else sums * gain, block), _fold_columns(counts, block)


def box_means(block_rows: Iterable[tuple[Vector, Vector]], box: AdcWindow) -> Iterator[Vector]:
    """Σ first / Σ second over the box around each block, yielded as soon as the rows below have come.

    The running totals are added row by row, so the result is the same to the bit however the rows
    are grouped. Memory does not grow with the image.
    """
    totals: list[Vector] = []  # the sum of all rows down to each row's top, or to its middle if the box is even
    reach = box.tall // 2
    seen = done = dropped = 0  # block rows
    whole: Vector | float = 0.0

    def total_at(row: int) -> Vector | float:
        if row < 0:
            return 0.0
        return whole if row >= seen else totals[row - dropped]

    def finish(last: int) -> Vector:
        sums = np.array([total_at(row - reach + box.tall) - total_at(row - reach) for row in range(done, last)])
        sums = _sum_across(sums, box.wide)
        return sums[:, 0] / np.maximum(sums[:, 1], 1e-9)

    for values, weights in block_rows:
        for row in np.stack([values, weights], axis=1):
            totals.append(whole + row * (0.0 if box.tall % 2 else 0.5))
            whole = whole + row
            seen += 1
        if seen - reach > done:
            yield finish(seen - reach)
            done = seen - reach
            spent = max(done - reach, 0) - dropped
            del totals[:spent]
            dropped += spent
    if seen > done:
        yield finish(seen)


def _sum_across(rows: Vector, wide: int) -> Vector:
    width = rows.shape[-1]
    start = wide // 2 + 1
    running = np.zeros((*rows.shape[:-1], width + wide + 1))
    np.cumsum(rows, axis=-1, out=running[..., start : start + width])
    running[..., start + width :] = running[..., start + width - 1 : start + width]
    sums: Vector = running[..., wide:] - running[..., :-wide]
    return sums[..., :-1] if wide % 2 else (sums[..., :-1] + sums[..., 1:]) / 2


def smoothed_levels(strips: Iterable[tuple[Pixels, Pixels]], box: AdcWindow) -> Iterator[Vector]:
    """The ADC level of each block, from strips that each come with their gain from DN² to the level.

    The amplitude is smoothed, with each block weighted by its count of pixels.
    """

    def amplitudes() -> Iterator[tuple[Vector, Vector]]:
        for strip, gain in strips:
            sums, counts = block_sums(strip, box.block, gain)
            # count × √(sum / count). Whole numbers add up exactly, so a level is the same wherever the reading starts.
            yield np.rint(np.sqrt(sums * counts) * _GRAIN), counts * _GRAIN

    return map(np.square, box_means(amplitudes(), box))
