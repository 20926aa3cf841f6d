"""Incidence angle, look angle and slant range across the swath (the note's Appendix B, or the geolocation grid)."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from calkb.arrays import Mask, Vector
from calkb.errors import MissingFact, OutOfRange, TooLarge
from calkb.facts.product import facts_of, is_complex
from calkb.products.annotations import GridRow
from calkb.products.reading import grid_of, reading_of
from calkb.radiometry.derived_values import (
    LIGHT_KM_PER_MS,
    earth_radius_km,
    gives_sigma0_directly,
    needed,
    orbit_radius_km,
)
from calkb.resolver.results import Resolution

MOST_COLUMNS = 100_000
_GRID_DEGREE = 7
# Every fact that this module reads.
GEOMETRY_FACTS = (
    *("latitude", "near_incidence_angle", "near_range_time_ms", "range_spacing_m", "satellite_radius_km"),
    *("columns", "ellipsoid_a_km", "ellipsoid_b_km"),
)


@dataclass(frozen=True)
class Geometry:
    """Angles in degrees. The two flags say which were derived from a nominal altitude or Earth."""

    incidence_angle: Vector
    look_angle: Vector
    slant_range_km: Vector
    look_is_estimated: bool = False
    range_is_estimated: bool = False

    @property
    def is_all_estimated(self) -> bool:
        return self.look_is_estimated and self.range_is_estimated

    def at(self, chosen: Mask | slice | NDArray[np.intp]) -> Geometry:
        vectors = (self.incidence_angle[chosen], self.look_angle[chosen], self.slant_range_km[chosen])
        return Geometry(*vectors, self.look_is_estimated, self.range_is_estimated)


def joined(geometries: Sequence[Geometry]) -> Geometry:
    """The columns of several parts of one image, in the order of their incidence angles."""
    vectors = np.concatenate([[one.incidence_angle, one.look_angle, one.slant_range_km] for one in geometries], axis=1)
    incidence, look, slant_range = vectors[:, np.argsort(vectors[0])]
    return Geometry(incidence, look, slant_range, geometries[0].look_is_estimated, geometries[0].range_is_estimated)


def unknown_geometry(count: int) -> Geometry:
    """For a product whose σ0 needs none."""
    return Geometry(np.full(count, np.nan), np.full(count, np.nan), np.full(count, np.nan))


def missing_geometry(resolution: Resolution) -> list[str]:
    if grid_of(resolution.product):
        return []
    by_method = "satellite_radius_km" if resolution.get("geometry_method") == "B2" else "near_range_time_ms"
    needed = ("latitude", "near_incidence_angle", by_method, "range_spacing_m")
    return [name for name in needed if getattr(resolution.product, name) is None]


def column_geometry(resolution: Resolution, columns: NDArray[np.number], row: float | Vector | None = None) -> Geometry:
    """Columns and rows count from 0. `row` is one for all, or one for each column.

    With no row, or no grid to follow, the geometry is that of mid-scene.
    """
    if grid := grid_of(resolution.product):
        rows = reading_of(resolution.product).middle_row if row is None else row
        return _grid_geometry(resolution, grid, columns, np.broadcast_to(rows, columns.shape))
    if gives_sigma0_directly(resolution) and (not resolution.get("geometry_method") or missing_geometry(resolution)):
        return unknown_geometry(len(columns))
    return sphere_geometry(resolution, columns)


def segment_of(grid: Sequence[GridRow], row: float) -> tuple[int, float]:
    """The last grid row at or above an image row, and the share of the way from it to the next."""
    index = max(0, bisect_right(grid, row, key=attrgetter("row")) - 1)
    if index == len(grid) - 1:
        return index, 0.0
    return index, max(0.0, (row - grid[index].row) / (grid[index + 1].row - grid[index].row))


def _grid_geometry(
    resolution: Resolution, grid: Sequence[GridRow], columns: NDArray[np.number], rows: Vector
) -> Geometry:
    segments = np.maximum(np.searchsorted([line.row for line in grid], rows, "right") - 1, 0)
    found = np.empty((3, len(columns)))
    used = np.flatnonzero(np.bincount(segments)).tolist()
    for index in used:
        chosen = segments == index
        values = _along_grid_row(resolution, grid[index], columns[chosen])
        if index + 1 < len(grid) and np.any(past := np.maximum(rows[chosen] - grid[index].row, 0)):
            share = past / (grid[index + 1].row - grid[index].row)
            values += share * (_along_grid_row(resolution, grid[index + 1], columns[chosen]) - values)
        found[:, chosen] = values
    incidence, slant_range, orbit = found
    if not np.all(is_sound := (incidence > 0) & (incidence < 90) & (slant_range > 0) & (slant_range < orbit)):
        raise OutOfRange("The column lies far outside the product's geolocation grid.", "column").at(~is_sound)
    look = incidence - np.degrees(np.arcsin(slant_range * np.sin(np.radians(incidence)) / orbit))
    lacks_orbit = any(grid[index].orbit_km is None for index in used)
    return Geometry(incidence, look, slant_range, lacks_orbit and _needs_orbit(resolution))


def _along_grid_row(resolution: Resolution, line: GridRow, columns: NDArray[np.number]) -> Vector:
    """The incidence angles, slant ranges and orbit radii along a grid row, as three rows.

    Linear interpolation would miss by 0.01°, or 0.04 dB at a beam's edge.
    """
    incidence, slant_range = (fit(np.asarray(columns, np.float64)) for fit in _fits(line))
    near_range = line.range_time_ms[0] * LIGHT_KM_PER_MS / 2
    orbit = line.orbit_km or orbit_radius_km(earth_radius_km(resolution), near_range, line.incidence_angle[0])
    return np.array([incidence, slant_range, np.full_like(incidence, orbit)])


def _fits(line: GridRow) -> list[np.polynomial.Polynomial]:
    """Of the incidence angle and the slant range, by column."""
    ranges = np.array(line.range_time_ms) * LIGHT_KM_PER_MS / 2
    return [
        np.polynomial.Polynomial.fit(line.columns, values, _GRID_DEGREE) for values in (line.incidence_angle, ranges)
    ]


def _needs_orbit(resolution: Resolution) -> bool:
    """Whether the rules hold that an ellipsoid is not good enough for the look angle."""
    return bool(resolution.get("geometry_method") == "grid")


def _measured_radii(resolution: Resolution) -> tuple[float, float] | None:
    """Of the ground and the orbit, if the rules want them and the facts give them. They hold the scene's height."""
    product = resolution.product
    if not (
        _needs_orbit(resolution)
        and product.satellite_radius_km
        and product.near_range_time_ms
        and product.near_incidence_angle
    ):
        return None
    near_range = LIGHT_KM_PER_MS * product.near_range_time_ms / 2
    incidence = np.radians(product.near_incidence_angle)
    if near_range >= product.satellite_radius_km:
        return None
    # The triangle is the same with the ground's radius and the range changing places.
    return float(range_km(np.sin(incidence), near_range, product.satellite_radius_km)), product.satellite_radius_km


def sphere_geometry(resolution: Resolution, columns: NDArray[np.number]) -> Geometry:
    """The geometry on a sphere, from the angle and range of the first column."""
    method = needed(resolution, "geometry_method")
    facts = facts_of(resolution.product)
    if missing := missing_geometry(resolution):
        raise MissingFact(
            f"Geometry {method} needs {', '.join(missing)} to place a column. Give that, "
            "or give an incidence angle instead.",
            missing[0],
        )
    earth = earth_radius_km(resolution)
    near_incidence = math.radians(facts["near_incidence_angle"])
    measured = _measured_radii(resolution)
    if method == "B2":
        orbit = facts["satellite_radius_km"]
        near_range = float(range_km(np.sin(near_incidence), earth, orbit))
    else:
        near_range = LIGHT_KM_PER_MS * facts["near_range_time_ms"] / 2
        earth, orbit = measured or (earth, orbit_radius_km(earth, near_range, facts["near_incidence_angle"]))
    distance_km = np.asarray(columns, np.float64) * facts["range_spacing_m"] / 1000
    with np.errstate(invalid="ignore"):
        if is_complex(resolution.product):
            slant_range = near_range + distance_km
        else:
            near_earth_angle = near_incidence - math.asin(earth / orbit * math.sin(near_incidence))
            step = np.arcsin(distance_km / earth) if method == "B2" else np.minimum(distance_km / earth, math.pi / 2)
            slant_range = np.sqrt(earth**2 + orbit**2 - 2 * earth * orbit * np.cos(near_earth_angle + step))
        cos_incidence = (orbit**2 - slant_range**2 - earth**2) / (2 * slant_range * earth)
    if not np.all(is_visible := cos_incidence > 0):
        message = "With this geometry the column lies beyond the horizon. Check it, and range_spacing_m."
        raise OutOfRange(message, "column").at(~is_visible)
    incidence = np.arccos(cos_incidence)
    look = np.degrees(np.arcsin(earth / orbit * np.sin(incidence)))
    return Geometry(np.degrees(incidence), look, slant_range, _needs_orbit(resolution) and not measured)


def angle_geometry(
    resolution: Resolution,
    incidence_angle: Vector,
    look_angle: Vector | None = None,
    slant_range_km: Vector | None = None,
) -> Geometry:
    """What the caller does not give is derived, for the nominal altitude if need be."""
    if gives_sigma0_directly(resolution) and not (resolution.get("ellipsoid") and resolution.get("nominal_geometry")):
        unknown = np.full_like(incidence_angle, np.nan)
        look, slant_range = (unknown if one is None else one for one in (look_angle, slant_range_km))
        return Geometry(incidence_angle, look, slant_range)
    earth = earth_radius_km(resolution)
    measured = _measured_radii(resolution)
    earth, orbit = measured or (earth, earth + needed(resolution, "nominal_geometry")["altitude_km"])
    sine = np.sin(np.radians(incidence_angle))
    look = np.degrees(np.arcsin(earth / orbit * sine))
    slant_range = range_km(sine, earth, orbit)
    return Geometry(
        incidence_angle,
        look if look_angle is None else look_angle,
        slant_range if slant_range_km is None else slant_range_km,
        look_is_estimated=look_angle is None and not measured,
        range_is_estimated=slant_range_km is None and not measured,
    )


def at_altitude(resolution: Resolution, geometry: Geometry, altitude_km: float) -> Geometry:
    """The same incidence angles, with whatever was estimated derived for this altitude instead."""
    earth = earth_radius_km(resolution)
    orbit = earth + altitude_km
    sine = np.sin(np.radians(geometry.incidence_angle))
    look = np.degrees(np.arcsin(earth / orbit * sine)) if geometry.look_is_estimated else geometry.look_angle
    slant_range = range_km(sine, earth, orbit) if geometry.range_is_estimated else geometry.slant_range_km
    return Geometry(geometry.incidence_angle, look, slant_range)


def range_km(sine: Vector | float, earth: float, orbit: float) -> Vector:
    """From the sine of the incidence angle, and the two radii."""
    across = np.square(earth * sine)
    return np.asarray(np.sqrt(orbit**2 - across) - np.sqrt(earth**2 - across))


def check_width(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise TooLarge(f"columns is {columns}, and the limit is {MOST_COLUMNS}.", "columns")
