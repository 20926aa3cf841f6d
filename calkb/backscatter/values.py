"""σ0 of values that come as numbers. One value, an array and the rows of a table all take this way."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from calkb.arrays import Array, Vector, Where
from calkb.backscatter.inputs import (
    LARGEST_INTENSITY,
    Inputs,
    bounded,
    geometry_of,
    old_values,
    refuse_both,
    require_finite,
    target_of,
    with_old_value_in_db,
)
from calkb.backscatter.old_values import OldCalibration, corrections_db
from calkb.doubt.assessment import Assessment, assess
from calkb.doubt.measured import MeasuredValues, SurroundingsFrom
from calkb.doubt.tolerance import with_replica_assumed
from calkb.errors import CalkbError, InvalidFact, MissingFact, WarningLog, shown
from calkb.facts.numbers import finite
from calkb.options import Options
from calkb.radiometry.adc import LAND, UNIFORM, PowerLoss, loss_from_surroundings
from calkb.radiometry.equation import Decibels, checked_equation, total_db
from calkb.radiometry.plausibility import check_amplitude, check_grid
from calkb.radiometry.swath import Swath, in_db, linear
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.overrides import parsed_k
from calkb.resolver.results import Resolution

# The numbers that each of many values gets. An old value also gets CORRECTION.
NUMBERS = ("sigma0", "sigma0_db", "beta0_db", "gamma0_db", "error_low_db", "error_high_db")
CORRECTION = "correction_db"
_MOST_SURROUNDINGS_DB = 50
_BLOCK = 1 << 15  # so many values fit the processor's cache


def settled(options: Options) -> Options:
    """The options with `was` loaded, `surroundings` and `old_k` parsed, and with what the method implies."""
    if options.old_k is not None:
        options = replace(options, old_k=parsed_k("old_k", options.old_k))
    if options.surroundings is not None:
        options = replace(options, surroundings=_parsed_surroundings(options.surroundings))
    if options.method == "simplified":
        if options.adc == "on":
            raise InvalidFact(
                "The simplified method has no ADC correction. Leave out adc=on, or use the comprehensive method.", "adc"
            )
        options = replace(options, adc="off")
    return options if options.was is None else replace(options, was=load(cast(EditionLike, options.was)))


def _parsed_surroundings(given: object) -> float | str:
    if isinstance(given, str) and given.strip().lower() in (LAND, UNIFORM):
        return given.strip().lower()
    try:
        return finite("surroundings", given, -_MOST_SURROUNDINGS_DB, _MOST_SURROUNDINGS_DB)
    except InvalidFact:
        raise InvalidFact(
            f"surroundings must be {LAND}, {UNIFORM}, or a σ0 in dB such as -8, and is {shown(given)}. "
            "A mean DN² goes in surrounding_intensity.",
            "surroundings",
        ) from None


@dataclass(frozen=True)
class CalibratedValues:
    """Many values of one product, after the equation.

    `intensity` is None for old values if a term that cancels is unknown. `factors_db` then lacks that term.
    """

    swath: Swath
    intensity: Vector | None
    pixels: Vector | None
    sigma0: Vector
    factors_db: dict[str, Decibels]
    adc_applied: Where
    surrounding: Vector | None
    surroundings_from: SurroundingsFrom
    old: OldCalibration | None = None
    corrections_db: dict[str, Vector] | None = None

    @property
    def measured(self) -> MeasuredValues:
        surrounding = self.surrounding
        return MeasuredValues(
            self.swath,
            self.sigma0,
            self.swath.geometry.incidence_angle,
            self.pixels,
            self.adc_applied,
            None if surrounding is None else lambda: surrounding,
            self.surroundings_from,
            self.old.theirs if self.old else None,
        )


def calibrated(answer: Resolution, options: Options, inputs: Inputs) -> CalibratedValues:
    """Take the inputs through the equation, or raise the first refusal that any meets. `options` must be settled."""
    require_finite(inputs)
    inputs = with_old_value_in_db(inputs)
    old = _old_calibration(answer, options, inputs)
    is_old = old is not None and "old_sigma0_db" in inputs
    if options.method != "simplified" and not (old and is_old and "replica_power" in old.shared_terms):
        answer = with_replica_assumed(answer)
    intensity, pixels = target_of(inputs)
    refuse_both(inputs, "surrounding_intensity", "old_surrounding_db")
    surrounding = None
    if "surrounding_intensity" in inputs:
        surrounding = bounded(inputs, "surrounding_intensity", 0, LARGEST_INTENSITY)
    swath = Swath(answer, geometry_of(answer, inputs), options, WarningLog(answer.warnings), warn_per_value=True)
    if "dn" in inputs:
        check_amplitude(answer, swath.warnings, inputs["dn"])
    if "row" in inputs:
        check_grid(answer, swath.warnings)
    if old:
        return _corrected(swath, old, inputs, intensity, pixels, surrounding)
    assert intensity is not None
    return _through_the_equation(swath, intensity, pixels, surrounding)


def _through_the_equation(
    swath: Swath, intensity: Vector, pixels: Vector | None, surrounding: Vector | None, is_known: bool = True
) -> CalibratedValues:
    known = intensity if is_known else None
    surroundings_from = SurroundingsFrom.PIXELS
    if surrounding is None and swath.options.surroundings == UNIFORM:
        surrounding = intensity
        surroundings_from = SurroundingsFrom.THE_TARGET

    @cache
    def loss() -> PowerLoss:
        return loss_from_surroundings(swath, known, surrounding)

    sigma0, factors = checked_equation(swath, intensity, lambda: loss().db)
    return CalibratedValues(swath, known, pixels, sigma0, factors, loss().is_applied, surrounding, surroundings_from)


def _old_calibration(answer: Resolution, options: Options, inputs: Inputs) -> OldCalibration | None:
    if inputs.keys().isdisjoint({"old_sigma0_db", "old_surrounding_db"}):
        return None
    if not isinstance(options.was, KnowledgeBase):
        raise MissingFact("An old value needs `was`: the edition that gave it, such as header-k or snap.", "was")
    return OldCalibration.of(answer, options.was, options.old_k)


def _corrected(
    swath: Swath,
    old: OldCalibration,
    inputs: Inputs,
    intensity: Vector | None,
    pixels: Vector | None,
    surrounding: Vector | None,
) -> CalibratedValues:
    """Undo the old equation for the target, its surroundings or both, and apply ours."""
    swath.warnings.extend(old.warnings)
    is_old = intensity is None
    if is_old and old.has_corrected_adc:
        swath = replace(swath, options=replace(swath.options, adc="off"))
    has_surroundings = (
        surrounding is not None or "old_surrounding_db" in inputs or swath.options.surroundings == UNIFORM
    )
    needs_level = has_surroundings and swath.options.adc != "off" and swath.resolution.get("adc_table")
    unknown = old.unknown_terms(swath) if is_old and not needs_level else {}
    if unknown:
        swath = replace(swath, only=[name for name in swath.terms if name not in unknown])
    undone = old.factors_db(geometry_of(old.theirs, inputs), swath, set(unknown))
    undone_db = total_db(undone, swath)
    if "old_surrounding_db" in inputs:
        surrounding = linear(old_values(inputs, "old_surrounding_db") - undone_db)
    if intensity is not None:
        return _through_the_equation(swath, intensity, pixels, surrounding)
    intensity = linear(old_values(inputs, "old_sigma0_db") - undone_db)
    found = _through_the_equation(swath, intensity, pixels, surrounding, is_known=not unknown)
    if "old_surrounding_db" in inputs:
        found = replace(found, surroundings_from=SurroundingsFrom.OLD_VALUE)
    return replace(found, old=old, corrections_db=corrections_db(undone, found.factors_db, swath.zeros))


class ValueNumbers(NamedTuple):
    """The `numbers` of some values by their names, with NaN for none, and all that lies behind them."""

    numbers: dict[str, float | Vector]
    values: CalibratedValues
    assessment: Assessment

    @property
    def terms_db(self) -> dict[str, Vector]:
        """What makes up the correction of an old value."""
        return self.values.corrections_db or {}

    @property
    def warnings(self) -> WarningLog:
        return self.values.swath.warnings


def _numbers(values: CalibratedValues) -> ValueNumbers:
    swath = values.swath
    assessment = assess(values.measured)
    sigma0_db = in_db(np.where(values.sigma0 > 0, values.sigma0, np.nan))
    cosine_db = in_db(1 - swath.sine**2) / 2
    found = (values.sigma0, sigma0_db, sigma0_db - swath.sine_db, sigma0_db - cosine_db, *assessment.totals)
    numbers = dict(zip(NUMBERS, found, strict=True))
    if values.corrections_db is not None:
        numbers[CORRECTION] = total_db(values.corrections_db, swath)
    return ValueNumbers(numbers, values, assessment)


def outcomes(
    answer: Resolution, options: Options, inputs: Inputs, places: Array
) -> Iterator[tuple[Array, ValueNumbers | CalkbError]]:
    """Calibrate the inputs at these places, a block at a time. Yields places with their numbers or their refusal."""
    for start in range(0, len(places), _BLOCK):
        left = places[start : start + _BLOCK]
        while len(left):
            try:
                found = _numbers(calibrated(answer, options, {name: one.take(left) for name, one in inputs.items()}))
            except CalkbError as error:
                is_refused = np.ones(len(left), bool) if error.where is None else error.where
                yield left[is_refused], error.with_traceback(None)
                left = left[~is_refused]
            else:
                yield left, found
                break
