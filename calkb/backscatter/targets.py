"""σ0 of one target, with the budget of factors that leads to it."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import SupportsFloat

import numpy as np

from calkb.arrays import Vector
from calkb.doubt.budget import Circumstances, ErrorBudget, error_budget
from calkb.errors import InvalidFact, MissingFact, Notice, OutOfRange, shown
from calkb.facts.numbers import between, decibels, finite, whole
from calkb.frozen import Result
from calkb.options import Options
from calkb.radiometry.adc import loss_from_surroundings_db
from calkb.radiometry.derived_values import gives_sigma0_directly
from calkb.radiometry.equation import checked_equation, factors_by_column
from calkb.radiometry.geometry import Geometry, angle_geometry, column_geometry, unknown_geometry
from calkb.radiometry.plausibility import check_noise, check_sigma0
from calkb.radiometry.speckle import Uncertainty, speckle_uncertainty
from calkb.radiometry.swath import Swath, linear
from calkb.radiometry.terms import terms_of
from calkb.records.run import RunRecord
from calkb.resolver.results import Resolution
from calkb.scenes.strips import Scene

LARGEST_INTENSITY = 1e30
SMALLEST_ANGLE = 1e-3


@dataclass(frozen=True)
class Factor(Result):
    """A term that no rule of the edition stands behind has no `rule` or `source`."""

    name: str
    db: float
    rule: str | None
    source: str | None


@dataclass(frozen=True)
class Sigma0(Result):
    """`intensity_db` plus all the `factors` is `sigma0_db`. Zero intensity has no dB, so those are None.

    Where K gives σ0 with no angle, the geometry is None unless it is given, and so are β0 and γ0.
    """

    sigma0: float
    sigma0_db: float | None
    beta0_db: float | None
    gamma0_db: float | None
    mean_intensity: float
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


def intensity_and_count(mean_intensity: object, dn: object, pixels: object) -> tuple[float, int | None, float]:
    """The mean DN², the number of pixels, and the largest amplitude that was given."""
    count = None if pixels is None else whole("pixels", pixels, 1, 1e12)
    if dn is None:
        if mean_intensity is None:
            raise MissingFact("σ0 needs mean_intensity, a list dn, or a window on an image.", "mean_intensity")
        return finite("mean_intensity", mean_intensity, 0, LARGEST_INTENSITY), count, 0.0
    if mean_intensity is not None:
        raise InvalidFact("Give mean_intensity or dn, not both.", "dn")
    amplitudes = amplitudes_of(dn)
    if count not in (None, amplitudes.size):
        raise InvalidFact(f"pixels is {count}, but dn has {amplitudes.size} values. Leave pixels out.", "pixels")
    return float(np.mean(amplitudes**2)), amplitudes.size, float(amplitudes.max())


def amplitudes_of(dn: object) -> Vector:
    if isinstance(dn, str | bytes | dict) or not isinstance(dn, Iterable):
        raise InvalidFact(f"dn must be a list of amplitudes, and is {shown(dn)}.", "dn")
    largest = math.sqrt(LARGEST_INTENSITY)
    if isinstance(dn, np.ndarray) and dn.dtype.kind in "iufc":
        samples = np.ma.compressed(dn)
        amplitudes: Vector = (np.abs(samples) if dn.dtype.kind == "c" else samples).astype(np.float64)
        if amplitudes.size:
            finite("dn", amplitudes.min(), 0, largest)
            finite("dn", amplitudes.max(), 0, largest)
    else:
        amplitudes = np.array([finite("dn", value, 0, largest) for value in dn])
    if not amplitudes.size:
        raise InvalidFact("dn is empty.", "dn")
    return amplitudes


def inside(name: str, value: object, count: int | None) -> float:
    """A column or a row."""
    place = finite(name, value)
    last = count - 1 if count else 1e9
    if not 0 <= place <= last:
        extent = f"0 to {count - 1}" if count else "which counts from 0"
        raise OutOfRange(f"{name} {place:g} is outside the image ({extent}).", name)
    return place


def place_target(resolution: Resolution, given: Options) -> Geometry:
    column = given.column
    row = given.row
    incidence_angle = given.incidence_angle
    look_angle = given.look_angle
    slant_range_km = given.slant_range_km
    if row is not None and column is None:
        raise InvalidFact("row needs column too.", "row")
    if column is not None:
        if any(one is not None for one in (incidence_angle, look_angle, slant_range_km)):
            raise InvalidFact("Give a column, or the angles and range, not both.", "column")
        place = np.array([inside("column", column, resolution.product.columns)])
        return column_geometry(resolution, place, None if row is None else inside("row", row, resolution.product.rows))
    if incidence_angle is None:
        if gives_sigma0_directly(resolution):
            return unknown_geometry(1)
        raise MissingFact("σ0 needs the target's column, or its incidence_angle.", "incidence_angle")
    incidence = between("incidence_angle", incidence_angle, SMALLEST_ANGLE, 90, "degrees")
    # From orbit the look angle is always the smaller of the two.
    look = (
        None if look_angle is None else between("look_angle", look_angle, 0, incidence, "degrees (the incidence angle)")
    )
    slant_range = None if slant_range_km is None else between("slant_range_km", slant_range_km, 100, 5000, "km")
    return angle_geometry(resolution, np.array([incidence]), look, slant_range)


def value_sigma0(swath: Swath, intensity: float, pixels: int | None, surrounding: float | None) -> Sigma0:
    loss = cache(partial(loss_from_surroundings_db, swath, swath.options.adc, intensity, surrounding))
    found = checked_equation(swath, intensity, lambda: 0.0 if (db := loss()) is None else db)
    factors = {name: float(np.mean(db)) + 0.0 for name, db in found.factors_db.items()}
    return _result(swath, intensity, pixels, factors, np.ones(1), loss() is not None)


def area_sigma0(scene: Scene, with_adc: bool) -> Sigma0:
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
    return _result(scene.swath, float(totals[0]) / count, count, factors, shares, with_adc)


def _known(value: SupportsFloat) -> float | None:
    return None if math.isnan(value) else float(value)


def _result(
    swath: Swath,
    intensity: float,
    pixels: int | None,
    factors: dict[str, float],
    shares: Vector,
    adc_applied: bool,
) -> Sigma0:
    """`shares` is what each column adds to σ0."""
    geometry = swath.geometry
    method = swath.options.method
    citations = {term.name: term.citation(swath.resolution) for term in terms_of(swath.resolution, method)}
    gain_db = sum(factors.values())
    incidence = _known(geometry.incidence_angle.mean())

    def in_db(quantity: str) -> float | None:
        projection = _known(np.average(swath.projection(quantity), weights=shares))
        return decibels(intensity) + gain_db + decibels(projection) if intensity and projection else None

    sigma0 = intensity * 10 ** (gain_db / 10)
    check_sigma0(swath.resolution, swath.warnings, sigma0)
    is_near_noise = check_noise(swath.resolution, swath.warnings, sigma0)
    uncertainty = speckle_uncertainty(swath.resolution, pixels, incidence, method) if pixels and incidence else None
    if uncertainty and is_near_noise:
        uncertainty = replace(uncertainty, calibration_accuracy_db=None)
    if uncertainty and adc_applied:
        uncertainty = replace(uncertainty, adc_precision_db=swath.limits.get("adc_precision_db"))
    speckle_db = uncertainty.bounds_90_db if uncertainty else None
    budget = error_budget(
        Circumstances(swath.resolution, geometry, method, speckle_db, adc_applied, swath.warnings.has)
    )
    return Sigma0(
        sigma0=sigma0,
        sigma0_db=in_db("sigma0"),
        beta0_db=in_db("beta0"),
        gamma0_db=in_db("gamma0"),
        mean_intensity=intensity,
        intensity_db=decibels(intensity) if intensity else None,
        incidence_angle=incidence,
        look_angle=_known(geometry.look_angle.mean()),
        slant_range_km=_known(geometry.slant_range_km.mean()),
        method=method,
        adc_applied=adc_applied,
        factors=tuple(Factor(name, db, *citations.get(name, (None, None))) for name, db in factors.items()),
        uncertainty=uncertainty,
        resolution=swath.resolution,
        warnings=swath.warnings.notices,
        record=swath.resolution.record,
        error_budget=budget,
    )
