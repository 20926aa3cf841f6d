"""The terms of the equation that depend on the column, in dB, and the warnings that they raise."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from calkb.arrays import Vector
from calkb.editions.rules import value_text
from calkb.errors import MissingFact, Notice, OutOfRange
from calkb.facts.numbers import ANY_SIZE, decibels
from calkb.products.annotations import OwnFactors
from calkb.products.reading import GIVEN, grid_of, reading_of
from calkb.radiometry.derived_values import (
    adc_divisor,
    altitude_warnings,
    latitude_outside,
    limits_of,
    replica_factor,
    replica_ratio,
)
from calkb.radiometry.geometry import Geometry
from calkb.radiometry.terms import Value, pattern, spreading, terms_of
from calkb.resolver.results import Resolution

_EDGE_SLACK = 1e-9


def linear(db: Vector) -> Vector:
    return np.power(10.0, db / 10)


@dataclass
class Swath:
    """Some columns of one image line. `warnings` grows as terms are asked for.

    With `is_part`, it skips the checks that concern a whole request, which the caller makes.
    """

    resolution: Resolution
    geometry: Geometry
    clamp_latitude: bool = False
    is_part: bool = False
    _warnings: dict[Notice, None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._warnings |= dict.fromkeys(self.resolution.warnings)
        self.limits = limits_of(self.resolution)
        self.relative_look_angle: Vector = self.geometry.look_angle - (self.resolution.get("boresight_angle") or 0)

    def part(self, geometry: Geometry) -> Swath:
        """The same columns on another line. Its warnings are gathered here."""
        return replace(self, geometry=geometry, is_part=True)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return tuple(self._warnings)

    def warn(self, code: str, message: str) -> None:
        self._warnings[Notice(code, message)] = None

    def extend(self, notices: Iterable[Notice]) -> None:
        self._warnings |= dict.fromkeys(notices)

    def terms_db(self, method: str = "comprehensive", without: str | None = None) -> dict[str, Vector]:
        """The terms from DN² to σ0 in dB, all but the ADC power loss."""
        self._warn_of_unusual_angles()
        if method == "simplified":
            self._warn_of_large_omissions()
        terms = [term for term in terms_of(self.resolution, method) if term.name != without]
        found = {term.name: term.sign * self.in_db(term.value(self.resolution)) + 0.0 for term in terms if term.value}
        for name, db in found.items():
            if np.isnan(db).any():
                message = f"The term {name} needs the geometry. Give incidence_angle, look_angle and slant_range_km."
                raise MissingFact(message, "incidence_angle")
        return found

    def gain(self, quantity: str = "sigma0") -> Vector:
        return linear(np.sum(list(self.terms_db().values()), axis=0)) * self.projection(quantity)

    def projection(self, quantity: str) -> Vector:
        """From σ0 to the quantity."""
        incidence = np.radians(self.geometry.incidence_angle)
        return (
            1 / {"sigma0": np.ones_like(incidence), "beta0": np.sin(incidence), "gamma0": np.cos(incidence)}[quantity]
        )

    def adc_level_gain(self) -> Vector:
        """From DN² to the level that the ADC table is entered with."""
        get = self.resolution.get
        self._warnings |= dict.fromkeys(self.resolution.adc_warnings)
        scale = replica_ratio(self.resolution) / adc_divisor(self.resolution)
        db = self.in_db(pattern("applied_pattern", self.resolution)) + (get("adc_level_offset_db") or 0)
        if get("range_spreading_applied"):
            db -= self.in_db(spreading(self.resolution))
        return linear(decibels(scale) + db)

    def check_sigma0(self, sigma0: float, what: str = "σ0") -> None:
        """Warn if an area's mean σ0 is implausible."""
        lowest, highest = self.limits.get("sigma0_db", ANY_SIZE)
        if sigma0 and not lowest <= (db := decibels(sigma0)) <= highest:
            slip = (
                "An amplitude or a value in dB may have been given as an intensity (DN²), or K may be too high."
                if db < lowest
                else "An intensity may have been given as an amplitude, a nominal replica left unstated, or K "
                "may be too low."
            )
            self.warn("implausible", f"{what} is {db:+.1f} dB, outside {lowest:g} to {highest:+g} dB. {slip}")

    def check_noise(self, sigma0: float) -> bool:
        """Warn if an area's mean σ0 may be mostly noise, and say whether it is."""
        floor_db = self.resolution.get("noise_floor_db")
        margin_db = self.limits.get("noise_margin_db")
        if not isinstance(floor_db, float) or margin_db is None or sigma0 >= 10 ** ((floor_db + margin_db) / 10):
            return False
        self.warn(
            "near-noise",
            f"σ0 lies less than {margin_db:g} dB above the noise floor of {floor_db:g} dB, so half or more of its "
            "power may be noise. No noise is removed, and the calibration's accuracy does not hold.",
        )
        return True

    def check_grid(self) -> None:
        """Warn if a row was asked for in vain."""
        if not grid_of(self.resolution.product):
            self.warn(
                "estimated",
                "The product came without a geolocation grid, so every row gets the geometry of mid-scene. At the "
                "ends of an SLC that can be 0.14 dB off. An Envisat-format header has a grid; facts alone have none.",
            )

    def check_amplitude(self, largest: float) -> None:
        if largest > (limit := self.limits.get("largest_dn", math.inf)):
            self.warn(
                "implausible", f"dn reaches {largest:g}, and no pixel passes {limit:g}. Are these intensities (DN²)?"
            )

    def in_db(self, value: Value) -> Vector:
        """A term's value in each column."""
        db = np.full_like(self.relative_look_angle, value.db)
        if value.sine_power:
            db += 10 * value.sine_power * np.log10(np.sin(np.radians(self.geometry.incidence_angle)))
        if value.range_power:
            if self.geometry.range_is_estimated:
                self._warn_estimated()
            db += 10 * value.range_power * np.log10(self.geometry.slant_range_km)
        for sign, table in value.tables:
            if outside := latitude_outside(self.resolution, table, self.clamp_latitude):
                self.warn("table-edge", f"{outside}, so the table's edge value is used. The error can pass 1 dB.")
            values = table.values(self.resolution.product.latitude)
            db += sign * self._looked_up(f"table {table.id}", self.relative_look_angle, table.nodes, values)
        return self._with_own_vector(value.own_vector, None if value.missing else db) if value.own_vector else db

    def _with_own_vector(self, own: OwnFactors, db: Vector | None) -> Vector:
        """The edition's pattern `db` if there is one, or else the product's σ0 vector without K and the geometry."""
        angles = np.linspace(own.first_angle, own.last_angle, len(own.sigma0_db))
        values = (term.value(self.resolution) for term in terms_of(self.resolution) if term.value)
        geometric = [self.in_db(one) for one in values if one.sine_power or one.range_power]
        rest: Vector = decibels(own.k) - np.sum(geometric, axis=0)
        if db is None:
            return self._looked_up("the product's σ0 vector", self.geometry.look_angle, angles, own.sigma0_db) + rest
        difference = np.abs(db - np.interp(self.geometry.look_angle, angles, own.sigma0_db) - rest).max()
        if not self.is_part and difference > self.limits.get("pattern_tolerance_db", math.inf):
            self.warn(
                "header-differs",
                f"The edition's antenna pattern and the product's own σ0 vector differ by up to {difference:.2f} "
                "dB. The edition's is used.",
            )
        return db

    def _looked_up(self, what: str, angles: Vector, nodes: Sequence[float] | Vector, values: Sequence[float]) -> Vector:
        if self.geometry.look_is_estimated:
            self._warn_estimated()
        beyond = np.maximum(nodes[0] - angles, angles - nodes[-1])
        span = f"{what} ({nodes[0]:g}° to {nodes[-1]:+g}°{' from boresight' if nodes[0] < 0 else ''})"
        if not self.is_part and beyond.min() > self.limits.get("beyond_table_deg", math.inf):
            hints = "".join(f" {notice.message}" for notice in self._warnings if notice.code == "implausible")
            raise OutOfRange(
                f"The look angle lies {beyond.min():.1f}° beyond {span}, where the antenna pattern is unknown. "
                f"Check the geometry, and that angles are in degrees.{hints}",
                "look_angle",
            )
        if beyond.max() > _EDGE_SLACK:
            self.warn("table-edge", f"Some look angles lie beyond {span}, so its edge value is used there.")
        db: Vector = np.interp(angles, nodes, values)
        return db

    def _reaches_beyond(self, lowest: float, highest: float) -> bool:
        angles = self.relative_look_angle
        return bool(angles.min() < lowest - _EDGE_SLACK or angles.max() > highest + _EDGE_SLACK)

    def _warn_estimated(self) -> None:
        altitude = value_text((self.resolution.get("nominal_geometry") or {}).get("altitude_km"))
        self.warn(
            "estimated",
            f"The look angle or slant range is derived from the incidence angle for a {altitude} km altitude, or for "
            "a scene at sea level. For exact values give a column and the whole geometry, or look_angle and "
            "slant_range_km.",
        )

    def _warn_of_unusual_angles(self) -> None:
        limits = self.resolution.get("pattern_limits")
        usual = self.resolution.get("nominal_geometry")
        if not self.is_part:
            self._warn_of_mixed_up_inputs()
        if limits and self._reaches_beyond(limits["lowest"], limits["highest"]):
            self.warn(
                "pattern-edge",
                f"The processor applied the true antenna pattern only from {limits['lowest']:g}° to "
                f"{limits['highest']:+g}° off boresight. Some of these columns lie beyond, where σ0 can be wrong "
                "by 1 dB or more.",
            )
        incidence = self.geometry.incidence_angle
        if not usual:
            return
        is_too_steep = incidence.min() < usual["near_incidence"] - usual["margin"]
        if is_too_steep or incidence.max() > usual["far_incidence"] + usual["margin"]:
            self.warn(
                "outside-sources",
                f"An incidence angle lies well outside this mission's {usual['near_incidence']:g}° to "
                f"{usual['far_incidence']:g}°. Check the geometry, and that angles are in degrees.",
            )

    def _warn_of_mixed_up_inputs(self) -> None:
        geometry = self.geometry
        product = self.resolution.product
        model = self.resolution.get("speckle_model")
        first = (
            float(vector[0]) for vector in (geometry.incidence_angle, geometry.slant_range_km, geometry.look_angle)
        )
        self._warnings |= dict.fromkeys(altitude_warnings(self.resolution, *first))
        spacing_m = product.range_spacing_m
        most = self.limits.get("spacing_ratio")
        if not (spacing_m and model and most):
            return
        is_typed = reading_of(product).origins.get("range_spacing_m", GIVEN).record is None
        if is_typed and not 1 / most <= spacing_m / model["range_spacing_m"] <= most:
            self.warn(
                "implausible",
                f"range_spacing_m is {product.range_spacing_m:g}, where this type has {model['range_spacing_m']:g}. "
                "It may be the azimuth spacing, or ground and slant range may be mixed up.",
            )

    def _warn_of_large_omissions(self) -> None:
        value = self.resolution.get
        if (factor := replica_factor(self.resolution)) != 1:
            self.warn(
                "advisory",
                f"The simplified method ignores the nominal replica, so σ0 is {decibels(factor):.1f} dB too high.",
            )
        if not value("range_spreading_applied"):
            self.warn(
                "advisory",
                "The simplified method is meant for detected images. "
                "It ignores the antenna pattern and range spreading.",
            )
