"""Warnings about inputs and results that are probably slips."""

from __future__ import annotations

import math

from calkb.errors import WarningCode, WarningLog
from calkb.facts.numbers import ANY_SIZE, decibels
from calkb.products.reading import GIVEN, grid_of, reading_of
from calkb.radiometry.derived_values import altitude_warnings, limits_of, replica_factor
from calkb.radiometry.swath import EDGE_SLACK, Swath
from calkb.resolver.results import Resolution


def check_sigma0(answer: Resolution, warnings: WarningLog, sigma0: float, what: str = "σ0") -> None:
    """Warn if an area's mean σ0 is implausible."""
    lowest, highest = limits_of(answer).get("sigma0_db", ANY_SIZE)
    if sigma0 and not lowest <= (db := decibels(sigma0)) <= highest:
        slip = (
            "An amplitude or a value in dB may have been given as an intensity (DN²), or K may be too high."
            if db < lowest
            else "An intensity may have been given as an amplitude, a nominal replica left unstated, or K "
            "may be too low."
        )
        warnings.add(WarningCode.IMPLAUSIBLE, f"{what} is {db:+.1f} dB, outside {lowest:g} to {highest:+g} dB. {slip}")


def check_noise(answer: Resolution, warnings: WarningLog, sigma0: float) -> bool:
    """Warn if an area's mean σ0 may be mostly noise, and say whether it is."""
    floor_db = answer.get("noise_floor_db")
    margin_db = limits_of(answer).get("noise_margin_db")
    if not isinstance(floor_db, float) or margin_db is None or sigma0 >= 10 ** ((floor_db + margin_db) / 10):
        return False
    warnings.add(
        WarningCode.NEAR_NOISE,
        f"σ0 lies less than {margin_db:g} dB above the noise floor of {floor_db:g} dB, so half or more of its "
        "power may be noise. No noise is removed, and the calibration's accuracy does not hold.",
    )
    return True


def check_grid(answer: Resolution, warnings: WarningLog) -> None:
    """Warn if a row was asked for in vain."""
    if not grid_of(answer.product):
        warnings.add(
            WarningCode.ESTIMATED,
            "The product came without a geolocation grid, so every row gets the geometry of mid-scene. At the "
            "ends of an SLC that can be 0.14 dB off. An Envisat-format header has a grid; facts alone have none.",
        )


def check_amplitude(answer: Resolution, warnings: WarningLog, largest: float) -> None:
    if largest > (limit := limits_of(answer).get("largest_dn", math.inf)):
        message = f"dn reaches {largest:g}, and no pixel passes {limit:g}. Are these intensities (DN²)?"
        warnings.add(WarningCode.IMPLAUSIBLE, message)


def check_angles(swath: Swath) -> None:
    if not swath.is_part:
        _check_altitude(swath)
        _check_spacing(swath)
    _check_pattern_limits(swath)
    _check_incidence(swath)
    if swath.options.method == "simplified":
        _warn_of_large_omissions(swath)


def _check_altitude(swath: Swath) -> None:
    geometry = swath.geometry
    first = (float(vector[0]) for vector in (geometry.incidence_angle, geometry.slant_range_km, geometry.look_angle))
    swath.warnings.extend(altitude_warnings(swath.resolution, *first))


def _check_spacing(swath: Swath) -> None:
    product = swath.resolution.product
    model = swath.resolution.get("speckle_model")
    spacing_m = product.range_spacing_m
    most = swath.limits.get("spacing_ratio")
    if not (spacing_m and model and most):
        return
    is_typed = reading_of(product).origins.get("range_spacing_m", GIVEN).record is None
    if is_typed and not 1 / most <= spacing_m / model["range_spacing_m"] <= most:
        swath.warnings.add(
            WarningCode.IMPLAUSIBLE,
            f"range_spacing_m is {spacing_m:g}, where this type has {model['range_spacing_m']:g}. "
            "It may be the azimuth spacing, or ground and slant range may be mixed up.",
        )


def _check_pattern_limits(swath: Swath) -> None:
    if not (limits := swath.resolution.get("pattern_limits")):
        return
    angles = swath.relative_look_angle
    if angles.min() < limits["lowest"] - EDGE_SLACK or angles.max() > limits["highest"] + EDGE_SLACK:
        swath.warnings.add(
            WarningCode.PATTERN_EDGE,
            f"The processor applied the true antenna pattern only from {limits['lowest']:g}° to "
            f"{limits['highest']:+g}° off boresight. Some of these columns lie beyond, where σ0 can be wrong "
            "by 1 dB or more.",
        )


def _check_incidence(swath: Swath) -> None:
    if not (usual := swath.resolution.get("nominal_geometry")):
        return
    incidence = swath.geometry.incidence_angle
    is_too_steep = incidence.min() < usual["near_incidence"] - usual["margin"]
    if is_too_steep or incidence.max() > usual["far_incidence"] + usual["margin"]:
        swath.warnings.add(
            WarningCode.OUTSIDE_SOURCES,
            f"An incidence angle lies well outside this mission's {usual['near_incidence']:g}° to "
            f"{usual['far_incidence']:g}°. Check the geometry, and that angles are in degrees.",
        )


def _warn_of_large_omissions(swath: Swath) -> None:
    if (factor := replica_factor(swath.resolution)) != 1:
        swath.warnings.add(
            WarningCode.ADVISORY,
            f"The simplified method ignores the nominal replica, so σ0 is {decibels(factor):.1f} dB too high.",
        )
    if not swath.resolution.get("range_spreading_applied"):
        swath.warnings.add(
            WarningCode.ADVISORY,
            "The simplified method is meant for detected images. It ignores the antenna pattern and range spreading.",
        )
