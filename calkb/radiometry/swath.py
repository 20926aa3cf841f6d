"""Some columns of an image line: their geometry, and the values that the tables have there."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np

from calkb.arrays import Mask, Vector, Where
from calkb.editions.rules import value_text
from calkb.editions.value_changes import SignedTables
from calkb.errors import CalkbError, OutOfRange, WarningCode, WarningLog
from calkb.facts.numbers import decibels
from calkb.frozen import Json
from calkb.options import Options
from calkb.radiometry.derived_values import latitude_outside, limits_of, needed, own_factors, spreading_exponent
from calkb.radiometry.geometry import Geometry
from calkb.radiometry.terms import pattern_tables, terms_of
from calkb.resolver.results import Resolution

EDGE_SLACK = 1e-9
_MANY_ANGLES = 10_000
# For a comparison, in which no latitude is a reason to refuse.
CLAMPED = Options(clamp_latitude=True)


def linear(db: Vector) -> Vector:
    return np.exp(db * (math.log(10) / 10))


def in_db(power: Vector) -> Vector:
    return 10 * np.log10(power)


def _interpolated(angles: Vector, nodes: Sequence[float] | Vector, values: Sequence[float]) -> Vector:
    """As `np.interp`. Its search takes a fifth of the time for a large array, and evenly spaced nodes need none."""
    if angles.size > _MANY_ANGLES and np.ptp(np.diff(nodes)) < EDGE_SLACK and np.isfinite(angles).all():
        last = len(nodes) - 1
        place = np.clip((angles - nodes[0]) * (last / (nodes[-1] - nodes[0])), 0, last)
        below = place.astype(np.intp)
        return np.asarray(np.take(values, below) + (place - below) * np.diff(values, append=0).take(below))
    return np.asarray(np.interp(angles, nodes, values))


@dataclass(frozen=True)
class Swath:
    """A product's parameters at some columns. Whatever is doubtful about a value goes to `warnings` as it is asked for.

    With `skip_request_checks`, the checks that concern a whole request are left to the caller.
    `only` narrows the terms.
    With `warn_per_value`, each column is a value of its own, which is warned about or refused apart from the others.
    """

    resolution: Resolution
    geometry: Geometry
    options: Options = field(default_factory=Options)
    warnings: WarningLog = field(default_factory=WarningLog)
    skip_request_checks: bool = False
    only: Sequence[str] | None = None
    warn_per_value: bool = False

    def part(self, geometry: Geometry) -> Swath:
        """The same columns on another line."""
        return replace(self, geometry=geometry, skip_request_checks=True)

    @contextmanager
    def values_at(self, chosen: Mask) -> Iterator[Swath]:
        """Some of the values. What is said of them, or raised, is about those alone."""

        def among_all(where: Where | None) -> Mask:
            mask = chosen.copy()
            mask[chosen] = True if where is None else where
            return mask

        some = self if chosen.all() else replace(self, geometry=self.geometry.at(chosen), warnings=WarningLog())
        try:
            yield some
        except CalkbError as error:
            raise error.at(among_all(error.where)) from None
        if some is not self:
            for notice, where in some.warnings.entries.items():
                self.warnings.extend([notice], among_all(where))

    def warn(self, where: Mask, code: WarningCode, message: str, gist: str = "") -> None:
        """Warn if any column is among those of the mask."""
        if where.any():
            self.warnings.add(code, message, where if self.warn_per_value else True, gist)

    @cached_property
    def terms(self) -> list[str]:
        """The names of the equation's terms that this product has."""
        names = [term.name for term in terms_of(self.resolution, self.options.method, self.options)]
        return names if self.only is None else [name for name in names if name in self.only]

    @property
    def limits(self) -> Json:
        return limits_of(self.resolution)

    @property
    def zeros(self) -> Vector:
        return np.zeros(self.geometry.incidence_angle.shape)

    @cached_property
    def sine(self) -> Vector:
        """sin α."""
        return np.sin(np.radians(self.geometry.incidence_angle))

    @cached_property
    def sine_db(self) -> Vector:
        return in_db(self.sine)

    @cached_property
    def relative_look_angle(self) -> Vector:
        return self.geometry.look_angle - (self.resolution.get("boresight_angle") or 0)

    def projection(self, quantity: str) -> Vector:
        """From σ0 to the quantity."""
        if quantity == "gamma0":
            return 1 / np.cos(np.radians(self.geometry.incidence_angle))
        return 1 / self.sine if quantity == "beta0" else self.zeros + 1

    def spreading_db(self) -> Vector:
        """(R / R_ref)³, with the edition's exponent."""
        exponent = spreading_exponent(self.resolution)
        reference_db = exponent * decibels(needed(self.resolution, "reference_slant_range_km"))
        if self.geometry.range_is_estimated:
            self._warn_estimated()
        return 10 * exponent * np.log10(self.geometry.slant_range_km) - reference_db

    def parameter_db(self, name: str) -> float | Vector:
        """A parameter that is a pattern, a power or a number of decibels."""
        kind = self.resolution.knowledge_base.definitions[name].kind
        if kind == "pattern":
            return self.pattern_db(name)
        number = cast(float, self.resolution.get(name))
        return decibels(number) if kind == "power" else number

    def pattern_db(self, parameter: str) -> Vector:
        return self.tables_db(pattern_tables(parameter, self.resolution))

    def tables_db(self, tables: SignedTables) -> Vector:
        db = self.zeros
        for sign, table in tables:
            if outside := latitude_outside(self.resolution, table, self.options.clamp_latitude):
                message = f"{outside}, so the table's edge value is used. The error can exceed 1 dB."
                self.warnings.add(WarningCode.TABLE_EDGE, message, gist=f"The latitude lies outside table {table.id}.")
            values = table.values(self.resolution.product.latitude)
            db += sign * self._looked_up(f"table {table.id}", self.relative_look_angle, table.nodes, values)
        return db

    def antenna_correction_db(self, rest_of_own_vector_db: Callable[[Swath, float], Vector]) -> Vector:
        """Ci. Where the edition has no pattern, it is the product's own σ0 vector without that vector's other terms."""
        tables = pattern_tables("antenna_correction", self.resolution)
        own = own_factors(self.resolution)
        by_the_edition = self.tables_db(tables)
        if own is None:
            return by_the_edition
        angles = np.linspace(own.first_angle, own.last_angle, len(own.sigma0_db))
        look_angle = self.geometry.look_angle
        rest = rest_of_own_vector_db(self, own.k)
        if self.resolution.get("antenna_correction") is None:
            return self._looked_up("the product's σ0 vector", look_angle, angles, own.sigma0_db) - rest
        difference = np.abs(by_the_edition - np.interp(look_angle, angles, own.sigma0_db) + rest)
        if not self.skip_request_checks:
            self.warn(
                difference > self.limits.get("pattern_tolerance_db", math.inf),
                WarningCode.HEADER_DIFFERS,
                "The edition's antenna pattern and the product's own σ0 vector differ by up to "
                f"{difference.max():.2f} dB. The edition's is used.",
                "The edition's antenna pattern differs from the product's own σ0 vector.",
            )
        return by_the_edition

    def _looked_up(self, what: str, angles: Vector, nodes: Sequence[float] | Vector, values: Sequence[float]) -> Vector:
        if self.geometry.look_is_estimated:
            self._warn_estimated()
        beyond = np.maximum(nodes[0] - angles, angles - nodes[-1])
        span = f"{what} ({nodes[0]:g}° to {nodes[-1]:+g}°{' from boresight' if nodes[0] < 0 else ''})"
        is_far = beyond > self.limits.get("beyond_table_deg", math.inf)
        if not self.skip_request_checks and (is_far.any() if self.warn_per_value else is_far.all()):
            slips = [notice.message for notice in self.warnings.notices if notice.code == WarningCode.IMPLAUSIBLE]
            raise OutOfRange(
                f"The look angle lies {beyond[is_far].min():.1f}° beyond {span}, where the antenna pattern is unknown. "
                + " ".join(("Check the geometry, and that angles are in degrees.", *slips)),
                "look_angle",
            ).at(is_far)
        message = f"Some look angles lie beyond {span}, so its edge value is used there."
        self.warn(beyond > EDGE_SLACK, WarningCode.TABLE_EDGE, message)
        return _interpolated(angles, nodes, values)

    def _warn_estimated(self) -> None:
        altitude = value_text((self.resolution.get("nominal_geometry") or {}).get("altitude_km"))
        self.warnings.add(
            WarningCode.ESTIMATED,
            f"The look angle or slant range is derived from the incidence angle for a {altitude} km altitude, or for "
            "a scene at sea level. For exact values give a column and the whole geometry, or look_angle and "
            "slant_range_km.",
        )
