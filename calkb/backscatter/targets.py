"""σ0 of one target, with the factors that lead to it."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from calkb.arrays import Vector, none_if_nan
from calkb.backscatter.values import CalibratedValues
from calkb.doubt.assessment import assess
from calkb.doubt.budget import ErrorBudget
from calkb.doubt.measured import MeasuredValues
from calkb.errors import Notice, OutOfRange
from calkb.facts.numbers import decibels
from calkb.frozen import Json, Result
from calkb.radiometry.equation import checked_equation, factors_by_column
from calkb.radiometry.speckle import Uncertainty
from calkb.radiometry.swath import linear
from calkb.radiometry.terms import terms_of
from calkb.records.run import RunRecord
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.results import Resolution
from calkb.scenes.strips import Scene

OLD_VALUE_KEYS = ("was", "correction_db", "corrections")
_SAME_DB = 1e-12
_UNCITED = (None, None)  # for the term of an option, which no rule stands behind


@dataclass(frozen=True)
class Factor(Result):
    """One term of the equation, in dB. `rule` and `source` are None if no rule of the edition stands behind it."""

    name: str
    db: float
    rule: str | None
    source: str | None


@dataclass(frozen=True)
class Sigma0(Result):
    """The backscatter of one target, with its factors and its errors.

    `intensity_db` plus all the `factors` is `sigma0_db`. Zero intensity has no dB, so those are None.

    Where σ0 needs no angle, the geometry is None unless it is given, and so are β0 and γ0.

    For an old value, `was` is its edition, and the `corrections` add up to `correction_db`. A term that cancels needs
    no fact. Without that fact DN² cannot be known, so `mean_intensity` is None.
    """

    sigma0: float
    sigma0_db: float | None
    beta0_db: float | None
    gamma0_db: float | None
    mean_intensity: float | None
    intensity_db: float | None
    incidence_angle: float | None
    look_angle: float | None
    slant_range_km: float | None
    method: str
    adc_applied: bool
    factors: tuple[Factor, ...]
    uncertainty: Uncertainty | None
    resolution: Resolution
    warnings: tuple[Notice, ...]
    record: RunRecord
    error_budget: ErrorBudget
    was: KnowledgeBase | None = None
    correction_db: float | None = None
    corrections: tuple[Factor, ...] | None = None

    def to_dict(self) -> Json:
        """The result as JSON. The keys about a correction are there only for an old value."""
        return {key: one for key, one in super().to_dict().items() if self.was or key not in OLD_VALUE_KEYS}


def value_sigma0(value: CalibratedValues) -> Sigma0:
    """The result for a single value that has been through the equation."""
    swath = value.swath
    factors = {name: float(np.mean(db)) + 0.0 for name, db in value.factors_db.items()}
    # Where the true DN² is unknown, this is the one that gives σ0 by the known factors.
    intensity = value.sigma0 / 10 ** (sum(factors.values()) / 10) if value.intensity is None else value.intensity
    result = _result(value.measured, float(intensity[0]), factors, np.ones(1))
    if value.old is None or value.corrections_db is None:
        return result
    if value.intensity is None:
        result = replace(result, mean_intensity=None, intensity_db=None)
    cited = _citations(value.old.theirs) | _citations(swath.resolution)
    terms = [Factor(name, float(db[0]), *cited.get(name, _UNCITED)) for name, db in value.corrections_db.items()]
    return replace(
        result,
        adc_applied=bool(value.adc_applied),
        was=value.old.theirs.knowledge_base,
        correction_db=sum(term.db for term in terms) + 0.0,
        corrections=tuple(term for term in terms if abs(term.db) > _SAME_DB),
    )


def _citations(answer: Resolution) -> dict[str, tuple[str | None, str | None]]:
    return {term.name: term.citation(answer) for term in terms_of(answer)}


def area_sigma0(scene: Scene, with_adc: bool, surrounding_intensity: Callable[[], float]) -> Sigma0:
    """The mean of the calibrated pixels. Each factor is the change that it makes to that mean."""
    names = list(checked_equation(scene.swath).factors_db)
    count = 0
    # Gains run straight from one grid row to the next, so each line's pixels are shared out between those two.
    sums: dict[int, Vector] = defaultdict(lambda: np.zeros((2, scene.area.width)))
    for strip in scene.strips(with_adc):
        count += int(np.count_nonzero(strip.intensity))
        for stage in (0, 1):
            pixels = strip.corrected() if stage else strip.intensity
            for rows, node, share in scene.track.runs(strip.rows):
                total = pixels[rows].sum(axis=0, dtype=np.float64)
                sums[node][stage] += total * (1 - share)
                if share:
                    sums[node + 1][stage] += total * share
    if not count:
        raise OutOfRange("The window holds only zeros, the fill around the image, so it has no σ0.", "window")
    totals = np.zeros(len(names) + 1)
    shares = np.zeros(scene.area.width)
    for node, (plain, corrected) in sums.items():
        gains = np.cumprod(
            [np.ones_like(plain), *map(linear, factors_by_column(scene.track.swath_at(node)).values())], axis=0
        )
        totals += [*gains @ plain, gains[-1] @ corrected][: len(totals)]
        shares += gains[-1] * corrected
    factors = {
        name: decibels(after / before) for name, (before, after) in zip(names, itertools.pairwise(totals), strict=True)
    }
    angle = scene.swath.geometry.incidence_angle.mean(keepdims=True)
    counts = np.array([float(count)])
    measured = MeasuredValues(
        scene.swath, totals[-1:] / count, angle, counts, with_adc, lambda: np.array([surrounding_intensity()])
    )
    return _result(measured, float(totals[0]) / count, factors, shares)


def _result(measured: MeasuredValues, intensity: float, factors: dict[str, float], shares: Vector) -> Sigma0:
    """Build the result, with its warnings and errors. `shares` weighs the columns by what each adds to σ0."""
    swath = measured.swath
    geometry = swath.geometry
    method = swath.options.method
    citations = _citations(swath.resolution)
    gain_db = sum(factors.values())
    incidence = none_if_nan(geometry.incidence_angle.mean())

    def in_db(quantity: str) -> float | None:
        projection = none_if_nan(np.average(swath.projection(quantity), weights=shares))
        return decibels(intensity) + gain_db + decibels(projection) if intensity and projection else None

    assessment = assess(measured)
    return Sigma0(
        sigma0=intensity * 10 ** (gain_db / 10),
        sigma0_db=in_db("sigma0"),
        beta0_db=in_db("beta0"),
        gamma0_db=in_db("gamma0"),
        mean_intensity=intensity,
        intensity_db=decibels(intensity) if intensity else None,
        incidence_angle=incidence,
        look_angle=none_if_nan(geometry.look_angle.mean()),
        slant_range_km=none_if_nan(geometry.slant_range_km.mean()),
        method=method,
        adc_applied=bool(measured.adc_is_corrected),
        factors=tuple(Factor(name, db, *citations.get(name, _UNCITED)) for name, db in factors.items()),
        uncertainty=assessment.uncertainty,
        resolution=swath.resolution,
        warnings=swath.warnings.notices,
        record=swath.resolution.record,
        error_budget=assessment.error_budget,
    )
