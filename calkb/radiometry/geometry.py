"""Incidence angle, look angle and slant range across the swath (the note's Appendix B)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calkb.errors import MissingFact, OutOfRange
from calkb.resolver.results import Resolution

Vector = NDArray[np.floating[Any]]

LIGHT_KM_PER_MS = 299.792458


@dataclass(frozen=True)
class Geometry:
    """Angles in degrees. The two flags say which were derived from a nominal altitude."""

    incidence_angle: Vector
    look_angle: Vector
    slant_range_km: Vector
    look_is_estimated: bool = False
    range_is_estimated: bool = False


def earth_radius_km(resolution: Resolution) -> float:
    product, ellipsoid = resolution.product, resolution.value("ellipsoid")
    a, b = product.ellipsoid_a_km or ellipsoid["a"], product.ellipsoid_b_km or ellipsoid["b"]
    if product.latitude is None:
        return (2 * a + b) / 3
    cos2, sin2 = math.cos(math.radians(product.latitude)) ** 2, math.sin(math.radians(product.latitude)) ** 2
    return a * math.sqrt((cos2 + (b / a) ** 4 * sin2) / (cos2 + (b / a) ** 2 * sin2))


def missing_geometry(resolution: Resolution) -> list[str]:
    by_method = "satellite_radius_km" if resolution.value("geometry_method") == "B2" else "near_range_time_ms"
    needed = ("latitude", "near_incidence_angle", by_method, "range_spacing_m")
    return [name for name in needed if getattr(resolution.product, name) is None]


def column_geometry(resolution: Resolution, columns: NDArray[np.number]) -> Geometry:
    """Columns count from 0."""
    method, facts = resolution.value("geometry_method"), vars(resolution.product)
    if missing := missing_geometry(resolution):
        raise MissingFact(
            f"Geometry {method} needs {', '.join(missing)} to place a column. Give that, "
            "or give an incidence angle instead.",
            missing[0],
        )
    earth, near_incidence = earth_radius_km(resolution), math.radians(facts["near_incidence_angle"])
    if method == "B2":
        orbit = facts["satellite_radius_km"]
        near_range = float(_range_km(np.float64(near_incidence), earth, orbit))
    else:
        near_range = LIGHT_KM_PER_MS * facts["near_range_time_ms"] / 2
        orbit = math.sqrt(earth**2 + near_range**2 + 2 * earth * near_range * math.cos(near_incidence))

    distance_km = np.asarray(columns, np.float64) * facts["range_spacing_m"] / 1000
    with np.errstate(invalid="ignore"):
        if facts["product_type"] == "SLC":
            slant_range = near_range + distance_km
        else:
            near_earth_angle = near_incidence - math.asin(earth / orbit * math.sin(near_incidence))
            step = np.arcsin(distance_km / earth) if method == "B2" else np.minimum(distance_km / earth, math.pi / 2)
            slant_range = np.sqrt(earth**2 + orbit**2 - 2 * earth * orbit * np.cos(near_earth_angle + step))
        cos_incidence = (orbit**2 - slant_range**2 - earth**2) / (2 * slant_range * earth)
    if not np.all(cos_incidence > 0):
        raise OutOfRange(
            "With this geometry the column lies beyond the horizon. Check it, and range_spacing_m.", "column"
        )
    incidence = np.arccos(cos_incidence)
    return Geometry(np.degrees(incidence), np.degrees(np.arcsin(earth / orbit * np.sin(incidence))), slant_range)


def angle_geometry(
    resolution: Resolution,
    incidence_angle: Vector,
    look_angle: float | None = None,
    slant_range_km: float | None = None,
) -> Geometry:
    """What the caller does not give is derived for the nominal altitude."""
    earth = earth_radius_km(resolution)
    orbit = earth + resolution.value("nominal_geometry")["altitude_km"]
    incidence = np.radians(incidence_angle)
    look = np.degrees(np.arcsin(earth / orbit * np.sin(incidence)))
    slant_range = _range_km(incidence, earth, orbit)
    return Geometry(
        incidence_angle,
        look if look_angle is None else np.full_like(look, look_angle),
        slant_range if slant_range_km is None else np.full_like(look, slant_range_km),
        look_is_estimated=look_angle is None,
        range_is_estimated=slant_range_km is None,
    )


def _range_km(incidence: Vector | np.float64, earth: float, orbit: float) -> Vector:
    slant_range: Vector = np.sqrt(orbit**2 - (earth * np.sin(incidence)) ** 2) - earth * np.cos(incidence)
    return slant_range
