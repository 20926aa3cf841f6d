"""The errors that come from the ADC loss: where it was corrected, and where it was not."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from calkb.arrays import Vector
from calkb.doubt.causes import OPEN, Bound, Cause, highest, limit_with, lowest
from calkb.doubt.measured import MeasuredValues, SurroundingsFrom
from calkb.doubt.reruns import Reruns, Run
from calkb.errors import WarningCode
from calkb.facts.numbers import NEGLIGIBLE_DB
from calkb.radiometry.adc import LAND, UNIFORM, LossTable

_NOT_CORRECTED = "The ADC loss was not corrected."


class OwnLoss:
    """How the loss of some values would change with their level. That is known only if their surroundings are."""

    def __init__(self, values: MeasuredValues, reruns: Reruns) -> None:
        self._values = values
        self._reruns = reruns
        has_surroundings = values.surrounding_intensity is not None
        self.is_known = has_surroundings and reruns.own.table is not None and not values.has_old_adc_correction
        self._levels: dict[Run, Vector] = {}
        self._start: Vector | None = None

    def level_db(self, run: Run) -> Vector:
        if run not in self._levels:
            assert self._reruns.surrounding_db is not None
            self._levels[run] = self._reruns.surrounding_db + run.level_gain_db
        return self._levels[run]

    @property
    def db(self) -> Vector:
        """The loss that the table gives."""
        if self._start is None:
            assert self._reruns.own.table
            self._start = self._reruns.own.table.loss_db(self.level_db(self._reruns.own))
        return self._start

    def change_db(self, run: Run, shift_db: Bound) -> Bound:
        """The loss by another run, at a level that is so much higher, less the values' own."""
        if not self.is_known:
            return 0.0
        other = run.table.loss_db(self.level_db(run) + shift_db) if run.table else np.zeros_like(self.db)
        if np.all(self._values.adc_applied):
            return other - self.db
        # A loss that was not corrected and is negative is in the term adc_loss.
        return np.where(self._values.adc_applied, other - self.db, np.maximum(other, 0) - np.maximum(self.db, 0))


def adc_causes(values: MeasuredValues, reruns: Reruns, loss: OwnLoss) -> Iterator[Cause]:
    precision = limit_with(values.answer, "adc_precision_db")
    assert precision  # the default edition has one for every mission
    db = precision.value["adc_precision_db"]
    is_saturated = values.swath.warnings.where(WarningCode.ADC_SATURATED)
    yield Cause("adc", np.logical_and(values.adc_is_corrected, np.logical_not(is_saturated)), -db, db, precision.source)
    yield Cause(
        "adc", is_saturated, -db, OPEN, "The level is above the top of the ADC table, so the loss has no upper bound."
    )
    if reruns.own.has_unknown_loss:
        yield Cause("adc_loss", True, 0.0, OPEN, f"{_NOT_CORRECTED} No available edition gives its size.")
    elif reruns.own.table is None or np.all(values.adc_applied):
        return
    elif values.has_old_adc_correction:
        yield _of_an_old_correction(values, reruns, db)
    elif loss.is_known:
        yield _of_known_surroundings(values, reruns.own, loss, db)
    else:
        most = highest(run.table.loss_db(_brightest_level_db(values, run)) for run in _with_a_loss(reruns) if run.table)
        source = f"{_NOT_CORRECTED} {_what_is_assumed(values)}"
        yield Cause("adc_loss", True, np.minimum(most, 0), _with_margin(most, db), source, *_advice(values))


def _with_a_loss(reruns: Reruns) -> list[Run]:
    return [run for run in (reruns.own, *reruns.candidates) if run.table]


def _with_margin(loss_db: Vector, precision_db: float) -> Vector:
    """Add the table's precision to a loss. A small loss cannot be off by more than its own size."""
    loss_db = np.maximum(loss_db, 0)
    return np.asarray(loss_db + np.minimum(loss_db, precision_db))


def _of_known_surroundings(values: MeasuredValues, own: Run, loss: OwnLoss, precision_db: float) -> Cause:
    assert own.table
    high = _with_margin(highest([loss.db]), precision_db)
    high = np.where(highest([loss.level_db(own)]) > own.table.levels_db[-1], OPEN, high)
    low = np.minimum(lowest([loss.db]), 0)
    source = f"{_NOT_CORRECTED} Table {own.table.id} gives it for these surroundings."
    can_be_corrected = values.answer.get("adc_table") and values.swath.options.method != "simplified"
    advice = "Give `adc=on` to correct it." if can_be_corrected else ""
    return Cause("adc_loss", np.logical_not(values.adc_applied), low, high, source, advice, ("adc",) if advice else ())


def brightest_ground_db(values: MeasuredValues) -> float:
    """The highest σ0 that the option `surroundings` allows."""
    option = values.swath.options.surroundings
    if isinstance(option, float):
        return option
    key = "brightest_land_db" if option == LAND else "brightest_ground_db"
    limits = limit_with(values.answer, key)
    assert limits  # the default edition has both for every mission
    return float(limits.value[key])


def _brightest_level_db(values: MeasuredValues, run: Run) -> Vector:
    """The level that would be measured, after its own loss, for the brightest ground that is allowed."""
    assert run.table
    return run.table.measured_level_db(brightest_ground_db(values) - run.gain_db + run.level_gain_db)


def _what_is_assumed(values: MeasuredValues) -> str:
    return f"This is the loss if the surroundings are as bright as {brightest_ground_db(values):+g} dB."


def _advice(values: MeasuredValues) -> tuple[str, tuple[str, ...]]:
    measured = "old_surrounding_db" if values.old else "surrounding_intensity"
    if values.surrounding_intensity is not None:
        return "", ()
    if values.swath.options.surroundings is not None:
        return f"Give `{measured}` to narrow it.", (measured,)
    advice = f"If the surroundings are land, give `surroundings={LAND}`. For open sea, give `surroundings={UNIFORM}`."
    return f"{advice} If you can measure them, give `{measured}`.", ("surroundings", measured)


def _of_an_old_correction(values: MeasuredValues, reruns: Reruns, precision_db: float) -> Cause:
    """The error of an old ADC correction, which may have been skipped, or made with a wrong K or n."""
    losses = []
    excesses = []
    for run in _with_a_loss(reruns):
        assert run.table and run.old
        old_table = LossTable(run.old) if run.old.get("adc_table") else run.table
        above_ours_db = run.places.level_gain_db(run.old) - run.level_gain_db
        if reruns.surrounding_db is None:
            brightest = _brightest_level_db(values, run)
            darkest = np.full_like(brightest, -np.inf)
        else:
            darkest = brightest = reruns.surrounding_db + run.level_gain_db
            if values.surroundings_from is not SurroundingsFrom.PIXELS:  # they may have been corrected too
                darkest = np.minimum(old_table.measured_level_db(brightest + above_ours_db) - above_ours_db, brightest)
        losses.append(run.table.loss_db(brightest))
        excesses.append(_most_excess_db(run.table, old_table, above_ours_db, darkest, brightest))
    source = "The old calibration may have skipped the ADC correction, or found the loss from another K or n."
    if reruns.surrounding_db is None:
        source = f"{source} {_what_is_assumed(values)}"
    high = _with_margin(highest(losses), precision_db)
    return Cause("adc_loss", True, -np.maximum(highest(excesses), 0), high, source, *_advice(values))


def _most_excess_db(
    ours: LossTable, old: LossTable, above_ours_db: Vector, darkest: Vector, brightest: Vector
) -> Vector:
    """The most that the old loss exceeds ours between two levels. Both tables are linear between their nodes."""
    most = np.zeros(np.broadcast_shapes(above_ours_db.shape, brightest.shape))
    if np.array_equal(ours.losses_db, old.losses_db) and np.all(above_ours_db < NEGLIGIBLE_DB):
        return most
    for node in (darkest, brightest, *ours.levels_db, *(level - above_ours_db for level in old.levels_db)):
        level = np.minimum(np.maximum(node, darkest), brightest)
        most = np.maximum(most, old.loss_db(level + above_ours_db) - ours.loss_db(level))
    return most
