"""The error budget of σ0: each known cause of error with its bounds, and our own sum of them.

It is worked out on arrays, so that one value and a million get the same. docs/method.md states each term.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from calkb.arrays import Where, none_if_nan
from calkb.doubt.adc_causes import OwnLoss, adc_causes
from calkb.doubt.alternatives import Alternatives, alternatives_of
from calkb.doubt.causes import OPEN, Bound, Cause, highest, lowest
from calkb.doubt.input_causes import candidate_causes, geometry_causes
from calkb.doubt.measured import MeasuredValues, SurroundingsFrom
from calkb.doubt.reruns import Reruns
from calkb.editions.conditions import may_hold
from calkb.editions.rules import Rule
from calkb.errors import CalkbError, WarningCode
from calkb.facts.conflicts import by_the_losers, sets_of_losers
from calkb.facts.product import facts_of
from calkb.frozen import Result
from calkb.options import Method
from calkb.radiometry.derived_values import needed, why_no_accuracy
from calkb.radiometry.plausibility import is_beyond_pattern, is_outside_swath
from calkb.radiometry.sigma0_change import nominal_span
from calkb.radiometry.speckle import equivalent_looks, has_speckle_model, speckle_bounds_db
from calkb.radiometry.swath import in_db
from calkb.resolver.results import Resolution

_IN_QUADRATURE = ("calibration", "speckle", "adc")
_ZERO_DB = 1e-9
_EARLIEST_VERSION = "0.1"
_IMPLAUSIBLE_INPUT = "No accuracy is claimed with an implausible input. Correct it as the warning says."


@dataclass(frozen=True)
class BudgetTerm(Result):
    """One source of error in σ0. A bound is None where we know of none. `advice` says what would narrow it."""

    name: str
    low_db: float | None
    high_db: float | None
    source: str
    advice: str = ""

    @property
    def width_db(self) -> float:
        """For calkb's own use: the distance between the bounds, which is infinite if one is unknown."""
        return math.inf if self.low_db is None or self.high_db is None else self.high_db - self.low_db


@dataclass(frozen=True)
class ErrorBudget(Result):
    """By our estimate the truth lies between `sigma0_db + low_db` and `sigma0_db + high_db`.

    None means that we know no bound on that side. The totals are our own sum, and not a confidence interval.
    `not_counted` names the terms that are known to be missing.
    """

    terms: tuple[BudgetTerm, ...]
    low_db: float | None
    high_db: float | None
    not_counted: tuple[str, ...] = ()


def causes(values: MeasuredValues) -> list[Cause]:
    """The terms of the budget that hold for any of the values."""
    reruns = Reruns(values)
    loss = OwnLoss(values, reruns)
    found = [
        *_calibration(values),
        *_speckle(values, reruns, loss),
        *adc_causes(values, reruns, loss),
        *_noise(values),
        *_pattern(values),
        *geometry_causes(values, reruns, loss),
        *candidate_causes(values, reruns, loss),
        *_by_the_rules(values.answer),
    ]
    return [cause for cause in found if cause.where is True or np.any(cause.where)]


def totals(found: Sequence[Cause]) -> tuple[Bound, Bound]:
    """The low and the high total. Calibration, speckle and ADC are added in quadrature, and the rest as they are."""
    sides = []
    for sign, bounds in ((-1, [one.low_db for one in found]), (1, [one.high_db for one in found])):
        squares: Bound = 0.0
        rest: Bound = 0.0
        for cause, bound in zip(found, bounds, strict=True):
            db = bound if cause.where is True else np.where(cause.where, bound, 0.0)
            if cause.name in _IN_QUADRATURE:
                squares = squares + db * db
            else:
                rest = rest + db
        sides.append(sign * np.sqrt(squares) + rest)
    return sides[0], sides[1]


def error_budget(found: Sequence[Cause]) -> ErrorBudget:
    """The budget of a single value, without the terms that are zero."""
    terms = [BudgetTerm(one.name, _bound(one.low_db), _bound(one.high_db), one.source, one.advice) for one in found]
    low_db, high_db = map(_bound, totals(found))
    not_counted = () if any(term.name == "speckle" for term in terms) else ("speckle",)
    return ErrorBudget(tuple(term for term in terms if term.width_db > _ZERO_DB), low_db, high_db, not_counted)


def _bound(db: Bound) -> float | None:
    return none_if_nan(np.asarray(db).item() + 0.0)


def calibration_term(answer: Resolution, method: Method = "comprehensive") -> BudgetTerm:
    """The accuracy that the edition claims for this product. Nothing else states an accuracy."""
    accuracy = answer.get("accuracy")
    if (reason := why_no_accuracy(answer, method)) or not accuracy:
        return BudgetTerm("calibration", None, None, reason)
    if any(notice.code == WarningCode.IMPLAUSIBLE for notice in answer.warnings):
        return BudgetTerm("calibration", None, None, _IMPLAUSIBLE_INPUT)
    db = accuracy["calibration_db"]
    return BudgetTerm("calibration", -db, db, answer.parameters["accuracy"].source)


def _calibration(values: MeasuredValues) -> Iterator[Cause]:
    claimed = calibration_term(values.answer, values.swath.options.method)
    if claimed.low_db is None or claimed.high_db is None:
        yield Cause(claimed.name, True, OPEN, OPEN, claimed.source)
        return
    is_implausible = values.swath.warnings.where(WarningCode.IMPLAUSIBLE)
    is_sound = True if is_implausible is False else np.logical_not(is_implausible)
    yield Cause(claimed.name, is_sound, claimed.low_db, claimed.high_db, claimed.source)
    yield Cause(claimed.name, is_implausible, OPEN, OPEN, _IMPLAUSIBLE_INPUT)


def _speckle(values: MeasuredValues, reruns: Reruns, loss: OwnLoss) -> Iterator[Cause]:
    answer = values.answer
    if values.pixels is None or not has_speckle_model(answer):
        return
    # Without its angle, a value is taken at the near edge, where a pixel holds the fewest looks.
    near_angle, _ = nominal_span([answer.get("nominal_geometry")])
    enl = equivalent_looks(answer, values.pixels, np.nan_to_num(values.incidence_angle, nan=near_angle))
    sober_enl = np.maximum(
        enl / (1 + needed(answer, "accuracy")["enl_optimism"]), needed(answer, "speckle_model")["looks"]
    )
    db = speckle_bounds_db(answer, sober_enl)
    low: Bound = -db
    high: Bound = db
    if loss.is_known and values.surroundings_from is SurroundingsFrom.THE_TARGET:
        low = low + lowest([np.asarray(loss.change_db(reruns.own, -db))])
        high = high + highest([np.asarray(loss.change_db(reruns.own, db))])
    source = f"90% bounds, by {answer.parameters['speckle_model'].source}"
    yield Cause("speckle", True, low, high, source, "Average over more pixels to narrow it.")


def _noise(values: MeasuredValues) -> Iterator[Cause]:
    floor_db = values.answer.get("noise_floor_db")
    if not isinstance(floor_db, float):
        return
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        share_of_signal = 1 - 10 ** (floor_db / 10) / values.sigma0
        low = in_db(np.where(share_of_signal > 0, share_of_signal, OPEN))
    yield Cause("noise", True, low, 0.0, f"Thermal noise of up to {floor_db:g} dB is a part of σ0, and is not removed.")


def _pattern(values: MeasuredValues) -> Iterator[Cause]:
    swath = values.swath

    def by_value(by_column: Where) -> Where:
        return by_column if swath.warn_per_value else bool(np.any(by_column))

    def is_beyond_any(alternatives: Alternatives | CalkbError) -> Where:
        is_beyond: Where = False
        for limits, boresight in () if isinstance(alternatives, CalkbError) else alternatives.pattern_limits:
            is_beyond = is_beyond | by_value(is_beyond_pattern(limits, swath.geometry.look_angle - boresight))
        return is_beyond

    is_unknown = swath.warnings.where(WarningCode.PATTERN_EDGE) | swath.warnings.where(WarningCode.TABLE_EDGE)
    is_unknown = is_unknown | by_value(is_outside_swath(swath)) | is_beyond_any(values.alternatives)
    yield Cause("pattern", is_unknown, OPEN, OPEN, "The antenna pattern is not known at this angle.")
    if values.answer.product.processor_version is None and "pattern_limits" in values.answer.parameters:
        by_an_early_version = alternatives_of(values.answer, processor_version=_EARLIEST_VERSION)
        is_in_doubt = np.logical_and(is_beyond_any(by_an_early_version), np.logical_not(is_unknown))
        source = "Early versions of the processor left the antenna pattern uncorrected at this angle."
        yield Cause("pattern", is_in_doubt, OPEN, OPEN, source, "Give `processor_version`.", ("processor_version",))


def _by_the_rules(answer: Resolution) -> Iterator[Cause]:
    """The edition's own terms. One that may hold counts, and of several with one name each side takes the widest."""
    facts = facts_of(answer.product)
    products = [by_the_losers(facts, losers) for losers in sets_of_losers(facts)]
    by_name: dict[str, list[Rule]] = {}
    for rule in answer.knowledge_base.error_terms:
        is_overridden = rule.parameter and answer.parameters[rule.parameter].rule.startswith("option.")
        if not is_overridden and any(may_hold(rule.when, one) for one in products):
            by_name.setdefault(rule.value["name"], []).append(rule)
    for name, rules in by_name.items():
        low, high = (np.array([rule.value[side] for rule in rules], float) for side in ("low_db", "high_db"))
        source = " ".join(f"{rule.reason} ({rule.source})" if rule.reason else rule.source for rule in rules)
        yield Cause(name, True, float(low.min()), float(high.max()), source)
