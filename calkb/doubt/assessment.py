"""The one assessment of σ0: its plausibility, its noise, its speckle and its error budget.

It works on arrays. A single value, a window and a point of a series are arrays of one, and are unwrapped last.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from calkb.doubt.budget import Bound, Cause, ErrorBudget, causes, error_budget, totals
from calkb.doubt.measured import MeasuredValues
from calkb.radiometry.plausibility import check_noise, check_sigma0
from calkb.radiometry.speckle import Uncertainty, speckle_uncertainty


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
    return Assessment(values, causes(values))
