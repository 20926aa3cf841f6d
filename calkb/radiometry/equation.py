"""The σ0 equation. A value, an array, a window, gains, a scene and `verify` all get their numbers here."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calkb.arrays import Vector
from calkb.errors import MissingFact
from calkb.facts.numbers import decibels
from calkb.radiometry.derived_values import needed, replica_db, replica_factor
from calkb.radiometry.plausibility import check_angles
from calkb.radiometry.swath import Swath, linear
from calkb.radiometry.terms import added_terms

# A number, or one for each column of the swath.
Decibels = float | Vector


class Backscatter(NamedTuple):
    """σ0 as linear power, and the factors in dB that lead to it from DN²."""

    sigma0: Vector
    factors_db: dict[str, Decibels]


def equation(
    swath: Swath, intensity: float | Vector = 1.0, power_loss_db: Callable[[], Decibels] | None = None
) -> Backscatter:
    """σ0 = DN² / (K · n) · sin α / sin α_ref · Ci(θ) · (R / R_ref)³ · r · PowerLoss

    This is equation (2a) of ESA's note of 2004, and the comments name the note's appendix for each term. A product has
    only some of the terms, and `terms.py` says which. Only the pixels around a target can give its power loss, so the
    caller supplies that.
    """
    answer = swath.resolution
    factors: dict[str, Decibels] = {}
    if "calibration_constant" in swath.terms:  # Appendix D
        factors["calibration_constant"] = -decibels(answer.k)
    if "nominal_replica" in swath.terms:  # Appendix K
        factors["nominal_replica"] = -decibels(replica_factor(answer))
    if "incidence_angle" in swath.terms:  # Appendix B
        reference_angle = answer.get("reference_incidence_angle") or 90
        factors["incidence_angle"] = swath.sine_db - decibels(math.sin(math.radians(reference_angle)))
    if "antenna_pattern" in swath.terms:  # Appendix C, with the tables of Appendices G and H
        factors["antenna_pattern"] = swath.antenna_correction_db(_rest_of_own_vector_db)
    if "range_spreading" in swath.terms:  # Appendix J, for an SLC
        is_corrected = needed(answer, "range_spreading_applied")
        factors["range_spreading"] = 0.0 if is_corrected else swath.spreading_db()
    if "replica_power" in swath.terms:  # Appendix D3
        factors["replica_power"] = replica_db(answer)
    for term in added_terms(answer):
        if term.name in swath.terms:
            db = getattr(swath.options, term.option) if term.option else swath.parameter_db(term.name)
            factors[term.name] = term.sign * db
    if "adc_power_loss" in swath.terms:  # Appendices E and F
        factors["adc_power_loss"] = power_loss_db() if power_loss_db else 0.0
    assert len(factors) == len(swath.terms), "Each factor must be a Term in terms.py, and each Term a factor here."
    return Backscatter(np.multiply(intensity, linear(total_db(factors, swath))), factors)


def _rest_of_own_vector_db(swath: Swath, own_k: float) -> Vector:
    """What the processor put into its own σ0 vector beside the pattern: its K, the angle and the range."""
    answer = replace(swath.resolution, parameters=swath.resolution.parameters.with_values({"k": own_k}))
    rest = replace(swath, resolution=answer, only=("calibration_constant", "incidence_angle", "range_spreading"))
    return total_db(equation(rest).factors_db, rest)


def total_db(factors: Mapping[str, Decibels], swath: Swath) -> Vector:
    total = swath.zeros
    for db in factors.values():
        total += db
    return total


def checked_equation(
    swath: Swath, intensity: float | Vector = 1.0, power_loss_db: Callable[[], Decibels] | None = None
) -> Backscatter:
    """The same, with the warnings about the angles. It refuses if a term lacks the geometry that it needs."""
    check_angles(swath)
    found = equation(swath, intensity, power_loss_db)
    require_geometry(swath, found.factors_db)
    return found


def require_geometry(swath: Swath, factors_db: Mapping[str, Decibels]) -> None:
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
