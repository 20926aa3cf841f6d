"""The σ0 equation. A value, an array, a window, gains, a scene and `verify` all get their numbers here."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from calkb.arrays import Vector
from calkb.errors import MissingFact
from calkb.facts.numbers import decibels
from calkb.radiometry.derived_values import needed, replica_factor, replica_ratio
from calkb.radiometry.plausibility import check_angles
from calkb.radiometry.swath import Swath, linear
from calkb.radiometry.terms import own_terms

# A number, or one for each column of the swath.
Factor = float | Vector


class Backscatter(NamedTuple):
    """σ0 as linear power, and the factors in dB that lead to it from DN²."""

    sigma0: Vector
    factors_db: dict[str, Factor]


def equation(swath: Swath, intensity: Factor = 1.0, power_loss_db: Callable[[], Factor] = float) -> Backscatter:
    """σ0 = DN² / (K · n) · sin α / sin α_ref · Ci(θ) · (R / R_ref)³ · r · PowerLoss

    This is the comprehensive equation of ESA's note of 2004. A product has only some of the terms, and `terms.py`
    says which. Only the pixels around a target can give its power loss, so the caller supplies that.
    """
    answer = swath.resolution
    factors: dict[str, Factor] = {}
    if "calibration_constant" in swath.terms:
        factors["calibration_constant"] = -decibels(answer.k)
    if "nominal_replica" in swath.terms:
        factors["nominal_replica"] = -decibels(replica_factor(answer))
    if "incidence_angle" in swath.terms:
        reference_angle = answer.get("reference_incidence_angle") or 90
        factors["incidence_angle"] = swath.sine_db - decibels(math.sin(math.radians(reference_angle)))
    if "antenna_pattern" in swath.terms:
        factors["antenna_pattern"] = swath.antenna_correction_db()
    if "range_spreading" in swath.terms:
        is_corrected = needed(answer, "range_spreading_applied")
        factors["range_spreading"] = 0.0 if is_corrected else swath.spreading_db()
    if "replica_power" in swath.terms:
        factors["replica_power"] = decibels(replica_ratio(answer)) if answer.get("replica_in_sigma0") else 0.0
    for term in own_terms(answer):
        if term.name in swath.terms:
            factors[term.name] = term.sign * swath.parameter_db(term.name)
    if "adc_power_loss" in swath.terms:
        factors["adc_power_loss"] = power_loss_db()
    return Backscatter(np.multiply(intensity, linear(total_db(factors, swath))), factors)


def total_db(factors: Mapping[str, Factor], swath: Swath) -> Vector:
    total = swath.zeros
    for db in factors.values():
        total += db
    return total


def checked_equation(swath: Swath, intensity: Factor = 1.0, power_loss_db: Callable[[], Factor] = float) -> Backscatter:
    """The same, with the warnings about the angles. It refuses if a term lacks the geometry that it needs."""
    check_angles(swath)
    found = equation(swath, intensity, power_loss_db)
    require_geometry(swath, found.factors_db)
    return found


def require_geometry(swath: Swath, factors_db: Mapping[str, Factor]) -> None:
    for name, db in factors_db.items():
        if np.isnan(db).any():
            has_none = np.isnan(swath.geometry.incidence_angle).all() and swath.resolution.get("nominal_geometry")
            wanted = "column or incidence_angle" if has_none else "incidence_angle, look_angle and slant_range_km"
            raise MissingFact(f"The term {name} needs the geometry. Give {wanted}.", "incidence_angle")


def factors_by_column(swath: Swath) -> dict[str, Vector]:
    """Each factor in dB as a vector, but for the ADC power loss."""
    factors = checked_equation(swath).factors_db
    return {name: swath.zeros + db for name, db in factors.items() if name != "adc_power_loss"}


def gain(swath: Swath, quantity: str = "sigma0") -> Vector:
    """From DN² to the quantity, before the ADC power loss."""
    return checked_equation(swath).sigma0 * swath.projection(quantity)
