"""Warnings about inputs and results that are probably slips."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from calkb.arrays import Mask, Vector
from calkb.editions.values import Fields
from calkb.errors import Notice, WarningCode, WarningLog
from calkb.facts.numbers import ANY_SIZE, decibels
from calkb.products.reading import GIVEN, grid_of, reading_of
from calkb.radiometry.derived_values import earth_radius_km, limits_of, replica_factor
from calkb.radiometry.swath import EDGE_SLACK, Swath
from calkb.resolver.results import Resolution


def check_sigma0(answer: Resolution, warnings: WarningLog, sigma0: float | Vector, what: str = "σ0") -> None:
    """Warn if an area's mean σ0 is implausible."""
    lowest, highest = limits_of(answer).get("sigma0_db", ANY_SIZE)
    values = np.asarray(sigma0)
    too_low = "An amplitude or a value in dB may have been given as an intensity (DN²), or K may be too high."
    too_high = "An intensity may have been given as an amplitude, a nominal replica left unstated, or K may be too low."
    for is_outside, slip in (
        ((values < 10 ** (lowest / 10)) & (values != 0), too_low),
        (values > 10 ** (highest / 10), too_high),
    ):
        if is_outside.any():
            message = f"{what} is {decibels(values[is_outside][0]):+.1f} dB, outside {lowest:g} to {highest:+g} dB."
            warnings.add(WarningCode.IMPLAUSIBLE, f"{message} {slip}", is_outside, f"{what} is implausible. {slip}")


def check_noise(answer: Resolution, warnings: WarningLog, sigma0: float | Vector) -> None:
    """Warn if an area's mean σ0 may be mostly noise."""
    floor_db = answer.get("noise_floor_db")
    margin_db = limits_of(answer).get("noise_margin_db")
    if not isinstance(floor_db, float) or margin_db is None:
        return
    if (is_near := np.asarray(sigma0) < 10 ** ((floor_db + margin_db) / 10)).any():
        warnings.add(
            WarningCode.NEAR_NOISE,
            f"σ0 lies less than {margin_db:g} dB above the noise floor of {floor_db:g} dB, so half or more of its "
            "power may be noise. No noise is removed, so the true σ0 may be much lower.",
            is_near,
        )


def check_grid(answer: Resolution, warnings: WarningLog) -> None:
    """Warn if a row was asked for in vain."""
    if not grid_of(answer.product):
        warnings.add(
            WarningCode.ESTIMATED,
            "The product came without a geolocation grid, so every row gets the geometry of mid-scene. At the "
            "ends of an SLC that can be 0.14 dB off. An Envisat-format header has a grid; facts alone have none.",
        )


def check_amplitude(answer: Resolution, warnings: WarningLog, largest: float | Vector) -> None:
    limit = limits_of(answer).get("largest_dn", math.inf)
    if (is_too_large := np.asarray(largest) > limit).any():
        message = f"dn reaches {np.max(largest):g}, but no pixel can be above {limit:g}. Are these intensities (DN²)?"
        warnings.add(WarningCode.IMPLAUSIBLE, message, is_too_large, "An amplitude is larger than any pixel can be.")


def check_angles(swath: Swath) -> None:
    if not swath.skip_request_checks:
        _check_altitude(swath)
        _check_spacing(swath)
    _check_pattern_limits(swath)
    _check_incidence(swath)
    if swath.options.method == "simplified":
        _warn_of_large_omissions(swath)


def _check_altitude(swath: Swath) -> None:
    geometry = swath.geometry if swath.warn_per_value else swath.geometry.at(slice(1))
    slant_range = None if geometry.range_is_estimated else geometry.slant_range_km
    look_angle = None if geometry.look_is_estimated and geometry.range_is_estimated else geometry.look_angle
    for where, notice in altitude_warnings(swath.resolution, geometry.incidence_angle, slant_range, look_angle):
        swath.warn(where, WarningCode.IMPLAUSIBLE, notice.message, notice.gist)


def altitude_warnings(
    answer: Resolution, incidence_angle: Vector, slant_range_km: Vector | None, look_angle: Vector | None = None
) -> Iterator[tuple[Mask, Notice]]:
    """Warnings of an unlikely altitude, each with the values that it holds for. A value gets the first that does."""
    if not (limits := limits_of(answer).get("altitude_km")):
        return
    earth = earth_radius_km(answer)
    orbits = {}
    if slant_range_km is not None:
        cosine = np.cos(np.radians(incidence_angle))
        advice = "Check that near_range_time_ms is two-way, and that slant_range_km and satellite_radius_km are in km."
        orbits["slant range"] = np.sqrt(earth**2 + slant_range_km**2 + 2 * earth * slant_range_km * cosine), advice
    if look_angle is not None:
        orbit = earth * np.sin(np.radians(incidence_angle)) / np.sin(np.radians(look_angle))
        orbits["look angle"] = orbit, "Check that look_angle and incidence_angle are not mixed up."
    is_told = np.zeros(len(incidence_angle), bool)
    for what, (orbit, advice) in orbits.items():
        altitude = orbit - earth
        if (is_off := ((altitude < limits[0]) | (altitude > limits[1])) & ~is_told).any():
            message = f"The {what} and the incidence angle imply an altitude of {round(altitude[is_off][0], -1):.0f} km"
            yield (
                is_off,
                Notice(
                    WarningCode.IMPLAUSIBLE,
                    f"{message}, outside {limits[0]:g} to {limits[1]:g} km. {advice}",
                    f"The {what} and the incidence angle imply an unlikely altitude.",
                ),
            )
            is_told |= is_off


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
            gist="The range spacing is unusual for this type of product.",
        )


def is_beyond_pattern(limits: Fields, relative_look_angle: Vector) -> Mask:
    return (relative_look_angle < limits["lowest"] - EDGE_SLACK) | (
        relative_look_angle > limits["highest"] + EDGE_SLACK
    )


def is_outside_swath(swath: Swath) -> Mask:
    """Where the incidence angle lies well outside the mission's swath."""
    incidence = swath.geometry.incidence_angle
    if not (usual := swath.resolution.get("nominal_geometry")):
        return np.zeros(len(incidence), bool)
    return (incidence < usual["near_incidence"] - usual["margin"]) | (
        incidence > usual["far_incidence"] + usual["margin"]
    )


def _check_pattern_limits(swath: Swath) -> None:
    if not (limits := swath.resolution.get("pattern_limits")):
        return
    swath.warn(
        is_beyond_pattern(limits, swath.relative_look_angle),
        WarningCode.PATTERN_EDGE,
        f"The processor applied the true antenna pattern only from {limits['lowest']:g}° to "
        f"{limits['highest']:+g}° off boresight. Some of these columns lie beyond, where σ0 can be wrong "
        "by 1 dB or more.",
    )


def _check_incidence(swath: Swath) -> None:
    if not (usual := swath.resolution.get("nominal_geometry")):
        return
    swath.warn(
        is_outside_swath(swath),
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
