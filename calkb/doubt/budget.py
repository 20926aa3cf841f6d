"""The error budget of σ0: each known cause of error with its bounds, and our own sum of them.

It is worked out on arrays, so that one value and a million get the same. NaN stands for no known bound.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from calkb.arrays import Vector, Where
from calkb.doubt.measured import MeasuredValues
from calkb.doubt.spread import spread_of
from calkb.doubt.tolerance import has_reading_in_prose, replica_variation_db
from calkb.errors import CalkbError, WarningCode
from calkb.frozen import Result
from calkb.options import Method
from calkb.radiometry.derived_values import limits_of, why_no_accuracy
from calkb.radiometry.sigma0_change import gain_db, nominal_span, swath_across, table_latitudes
from calkb.radiometry.speckle import equivalent_looks, has_speckle_model, speckle_bounds_db
from calkb.radiometry.swath import CLAMPED
from calkb.resolver.results import Resolution

_IN_QUADRATURE = ("calibration", "speckle", "adc")
_OPEN = math.nan
IMPLAUSIBLE_INPUT = "No accuracy is claimed with an implausible input. Correct it as the warning says."
_NO_PRECISION = "This edition gives no precision for the ADC correction. A later one does."

Bound = float | Vector


@dataclass(frozen=True)
class BudgetTerm(Result):
    """One source of error in σ0. A bound is None where we know of none, and `source` then says what would close it."""

    name: str
    low_db: float | None
    high_db: float | None
    source: str


@dataclass(frozen=True)
class ErrorBudget(Result):
    """By our estimate the truth lies between `sigma0_db + low_db` and `sigma0_db + high_db`.

    None means that we know no bound on that side. The totals are our own sum, and no confidence interval.
    """

    terms: tuple[BudgetTerm, ...]
    low_db: float | None
    high_db: float | None


class Cause(NamedTuple):
    """One term of the budget, for the values `where` it holds. Two of one name never hold for the same value."""

    name: str
    where: Where
    low_db: Bound
    high_db: Bound
    source: str


def causes(values: MeasuredValues) -> list[Cause]:
    """The terms of the budget that hold for any of the values."""
    found = [*_calibration(values), *_speckle(values), *_adc(values), *_edges_and_noise(values), *_doubts(values)]
    return [cause for cause in found if np.count_nonzero(cause.where)]


def totals(found: Sequence[Cause]) -> tuple[Bound, Bound]:
    """The low and the high total. Calibration, speckle and ADC are added in quadrature, and the rest as they are."""
    sides = []
    for sign, bounds in ((-1, [one.low_db for one in found]), (1, [one.high_db for one in found])):
        squares: Bound = 0.0
        rest: Bound = 0.0
        for cause, bound in zip(found, bounds, strict=True):
            if cause.name in _IN_QUADRATURE:
                squares = squares + np.where(cause.where, np.square(bound), 0.0)
            else:
                rest = rest + np.where(cause.where, bound, 0.0)
        sides.append(sign * np.sqrt(squares) + rest)
    return sides[0], sides[1]


def error_budget(causes: Sequence[Cause]) -> ErrorBudget:
    """The budget of one σ0. If that is the mean over many columns, each bound is the widest among them."""
    found = [one._replace(low_db=float(np.min(one.low_db)), high_db=float(np.max(one.high_db))) for one in causes]
    terms = (BudgetTerm(one.name, _bound(one.low_db), _bound(one.high_db), one.source) for one in found)
    return ErrorBudget(tuple(terms), *map(_bound, totals(found)))


def _bound(db: Bound) -> float | None:
    number = float(np.min(db))
    return None if math.isnan(number) else number + 0.0


def calibration_term(answer: Resolution, method: Method = "comprehensive") -> BudgetTerm:
    """The accuracy that the edition claims for this product. Nothing else states an accuracy."""
    accuracy = answer.get("accuracy")
    if (reason := why_no_accuracy(answer, method)) or not accuracy:
        return BudgetTerm("calibration", None, None, reason)
    if any(notice.code == WarningCode.IMPLAUSIBLE for notice in answer.warnings):
        return BudgetTerm("calibration", None, None, IMPLAUSIBLE_INPUT)
    db = accuracy["calibration_db"]
    return BudgetTerm("calibration", -db, db, answer.parameters["accuracy"].source)


def _calibration(values: MeasuredValues) -> Iterator[Cause]:
    claimed = calibration_term(values.answer, values.swath.options.method)
    if claimed.low_db is None or claimed.high_db is None:
        yield Cause(claimed.name, True, _OPEN, _OPEN, claimed.source)
        return
    is_implausible = values.swath.warnings.where(WarningCode.IMPLAUSIBLE)
    yield Cause(claimed.name, np.logical_not(is_implausible), claimed.low_db, claimed.high_db, claimed.source)
    yield Cause(claimed.name, is_implausible, _OPEN, _OPEN, IMPLAUSIBLE_INPUT)


def _speckle(values: MeasuredValues) -> Iterator[Cause]:
    if values.pixels is not None and has_speckle_model(values.answer):
        db = speckle_bounds_db(values.answer, equivalent_looks(values.answer, values.pixels, values.incidence_angle))
        source = f"90% bounds, by {values.answer.parameters['speckle_model'].source}"
        yield Cause("speckle", ~np.isnan(db), -db, db, source)


def _adc(values: MeasuredValues) -> Iterator[Cause]:
    db = limits_of(values.answer).get("adc_precision_db", _OPEN)
    is_saturated = values.swath.warnings.where(WarningCode.ADC_SATURATED)
    is_corrected = np.logical_and(values.adc_is_corrected, np.logical_not(is_saturated))
    references = values.answer.knowledge_base.references.values()
    source = next((one.source for one in references if "adc_precision_db" in one.value), _NO_PRECISION)
    yield Cause("adc", is_corrected, -db, db, source)
    yield Cause("adc", is_saturated, -db, _OPEN, "The loss passes the top of its table, so nothing can bound it.")
    is_unchecked = np.logical_and(
        values.swath.warnings.where(WarningCode.ADC_UNCHECKED), np.logical_not(values.adc_is_corrected)
    )
    yield Cause("adc", is_unchecked, 0.0, _OPEN, "The ADC loss is unchecked. Give surrounding_intensity, or a window.")


def _edges_and_noise(values: MeasuredValues) -> Iterator[Cause]:
    is_at_an_edge = np.logical_or(
        values.swath.warnings.where(WarningCode.PATTERN_EDGE), values.swath.warnings.where(WarningCode.TABLE_EDGE)
    )
    yield Cause("pattern", is_at_an_edge, _OPEN, _OPEN, "The antenna pattern is not known here. Keep inside its table.")
    is_near_noise = values.swath.warnings.where(WarningCode.NEAR_NOISE)
    yield Cause(
        "noise", is_near_noise, _OPEN, 0.0, "Much of the power may be noise. Only a brighter target is free of that."
    )


def _doubts(values: MeasuredValues) -> Iterator[Cause]:
    answer = values.answer
    try:
        spread = spread_of(answer)
    except CalkbError as error:
        yield Cause("candidates", True, _OPEN, _OPEN, error.message)
        return
    count = len(spread.alternatives.every)
    settle = f" Give {' and '.join(spread.open_facts)}." if spread.open_facts else ""
    if has_reading_in_prose(spread):
        source = "A warning speaks of another reading, whose size this edition does not hold. Use one that does."
        yield Cause("candidates", True, _OPEN, _OPEN, source)
    elif spread.refused:
        yield Cause("candidates", True, _OPEN, _OPEN, f"One of the {count} candidates is a refusal.{settle}")
    elif count > 1:
        others = [spread.as_answer(one, answer.product) for one in spread.distinct.values()]
        yield Cause("candidates", True, *_changes(values, others), f"The {count} candidates at this angle.{settle}")
    if answer.replica_is_assumed:
        db = replica_variation_db(spread, answer)
        yield Cause("replica", True, -db, db, "The replica ratio was taken as 1. Give replica_power.")


def _changes(values: MeasuredValues, others: list[Resolution]) -> tuple[Bound, Bound]:
    """The least and the most by which σ0 by any of the others differs, at each value's own angle."""
    if len(others) < 2:
        return 0.0, 0.0
    latitudes = table_latitudes(values.answer, *others)
    geometry = values.swath.geometry
    if is_anywhere := np.isnan(geometry.incidence_angle[0]):  # an old value may come without its angle
        geometry = swath_across(values.answer, nominal_span([values.answer.get("nominal_geometry")]))
    options = replace(CLAMPED, method=values.swath.options.method)
    ours = gain_db(replace(values.answer, replica_is_assumed=True), geometry, latitudes, options)
    every = np.concatenate([gain_db(other, geometry, latitudes, options) - ours for other in others])
    if is_anywhere:
        return float(every.min()), float(every.max())
    return every.min(axis=0), every.max(axis=0)
