"""The one assessment of σ0: its plausibility, its noise, its speckle and its error budget.

It works on arrays. A single value, a window and a point of a series are arrays of one, and are unwrapped last.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from calkb.arrays import Array, Vector
from calkb.doubt.alternatives import Alternatives
from calkb.doubt.budget import ErrorBudget, causes, error_budget, totals
from calkb.doubt.causes import WORTH_FINDING_DB, Bound, Cause
from calkb.doubt.measured import MeasuredValues
from calkb.doubt.tolerance import replica_variation_db
from calkb.editions.value_changes import size_text
from calkb.errors import InDoubt, MissingFact, WarningCode
from calkb.facts.numbers import NEGLIGIBLE_DB, NOTICEABLE_DB
from calkb.radiometry.plausibility import check_noise, check_sigma0
from calkb.radiometry.speckle import Uncertainty, has_speckle_model, speckle_uncertainty


class Assessment:
    """How far some values of σ0 can be trusted. `causes` are the terms of their error budget."""

    def __init__(self, values: MeasuredValues, causes: list[Cause]) -> None:
        self._values = values
        self.causes = causes

    @cached_property
    def totals(self) -> tuple[Bound, Bound]:
        """The low and the high bound of each value, with NaN where we know none."""
        return totals(self.causes)

    @cached_property
    def error_budget(self) -> ErrorBudget:
        """The budget of a single value."""
        return error_budget(self.causes)

    @cached_property
    def _widths_db(self) -> Vector:
        """The width of each cause at each value. It is infinite if a bound is unknown, and 0 if it does not apply."""
        widths = np.empty((len(self.causes), len(self._values.sigma0)))
        for row, cause in zip(widths, self.causes, strict=True):
            row[:] = np.where(cause.where, np.subtract(cause.high_db, cause.low_db), 0)
        return np.where(np.isnan(widths), np.inf, widths)

    def largest_terms(self) -> tuple[list[str], Array]:
        """The names of the terms, and for each value the place of its widest among them."""
        return [cause.name for cause in self.causes], self._widths_db.argmax(axis=0)

    def to_find(self) -> tuple[list[tuple[str, ...]], Array]:
        """Lists of the facts and inputs that would narrow a budget, the most useful first, and each value's list."""
        values = self._values
        uncounted = ("pixels",) if values.pixels is None and has_speckle_model(values.answer) else ()
        remediable = [at for at, cause in enumerate(self.causes) if cause.remedies]
        widths = self._widths_db[remediable]
        # Each value's causes from the widest down, with those that hardly matter as a place past the last.
        order = np.argsort(-widths, axis=0, kind="stable")
        order[np.take_along_axis(widths, order, axis=0) <= WORTH_FINDING_DB] = len(remediable)
        keys = (order * (len(remediable) + 1) ** np.arange(len(remediable))[:, None]).sum(axis=0)
        _, examples, places = np.unique(keys, return_index=True, return_inverse=True)
        lists = []
        for example in examples.tolist():
            found = (self.causes[remediable[at]] for at in order[:, example].tolist() if at < len(remediable))
            lists.append((*dict.fromkeys(name for cause in found for name in cause.remedies), *uncounted))
        return lists, places

    @property
    def uncertainty(self) -> Uncertainty | None:
        """The speckle of a single value, with the accuracies that its budget has."""
        values = self._values
        incidence_angle = float(values.incidence_angle[0])
        if values.pixels is None or np.isnan(incidence_angle):
            return None
        terms = {term.name: term for term in self.error_budget.terms}
        adc_low_db = terms["adc"].low_db if "adc" in terms else None
        return speckle_uncertainty(
            values.answer,
            int(values.pixels[0]),
            incidence_angle,
            calibration_accuracy_db=terms["calibration"].high_db,
            adc_precision_db=-adc_low_db if adc_low_db else None,
        )


def assess(values: MeasuredValues) -> Assessment:
    """Add the warnings about the values themselves to their swath's, and find the causes of error."""
    check_sigma0(values.answer, values.swath.warnings, values.sigma0)
    check_noise(values.answer, values.swath.warnings, values.sigma0)
    found = causes(values)
    for cause in found:
        if cause.name == "candidates" and values.answer.tolerance_db is not None:
            _hold_to_the_tolerance(values, cause, values.answer.tolerance_db)
    return Assessment(values, found)


def _hold_to_the_tolerance(values: MeasuredValues, candidates: Cause, tolerance_db: float) -> None:
    """Check the tolerance again with each candidate's own ADC loss, which can make the doubt far larger."""
    answer = values.answer
    doubt_db = np.broadcast_to(np.maximum(-np.asarray(candidates.low_db), candidates.high_db), values.sigma0.shape)
    is_larger = doubt_db > answer.doubt_db + NOTICEABLE_DB
    if not is_larger.any():
        return
    if answer.replica_is_assumed and isinstance(values.alternatives, Alternatives):
        doubt_db = doubt_db + replica_variation_db(values.alternatives, answer)
    is_refused = is_larger & (doubt_db > tolerance_db + NEGLIGIBLE_DB)
    first_db = doubt_db[is_refused if is_refused.any() else is_larger][0]
    statement = f"With the ADC loss that each candidate would have, σ0 could be off by {size_text(first_db)}"
    if is_refused.any():
        message = f"{statement}, and tolerance_db is {tolerance_db:g}. {candidates.advice}".strip()
        missing = answer.missing_facts
        raise (MissingFact(message, missing[0]) if missing else InDoubt(message, "tolerance_db")).at(is_refused)
    if answer.missing_facts:
        values.swath.warnings.add(
            WarningCode.ESTIMATED,
            f"{statement}.",
            is_larger,
            "The ADC loss widens the doubt between the possible calibrations.",
        )
