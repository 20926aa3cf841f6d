"""The terms of the equation that depend on the column, in dB, and the warnings that they raise."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from calkb.editions.lookup_tables import LookupTable
from calkb.editions.value_changes import signed_tables
from calkb.errors import InvalidFact, MissingFact, Notice, OutOfRange, shown
from calkb.facts.numbers import decibels
from calkb.radiometry.geometry import Geometry, Vector
from calkb.resolver.results import Resolution
from calkb.resolver.terms import replica_ratio, sigma0_replica_ratio

METHODS = ("comprehensive", "simplified")
QUANTITIES = ("sigma0", "beta0", "gamma0")
# Each term, and the parameter whose rule stands behind it.
PARAMETER_OF = {
    "calibration_constant": "k",
    "nominal_replica": "nominal_replica_factor",
    "incidence_angle": "reference_incidence_angle",
    "antenna_pattern": "antenna_correction",
    "range_spreading": "range_spreading_applied",
    "replica_power": "replica_measure",
    "adc_power_loss": "adc_table",
}
_EDGE_SLACK = 1e-9


def linear(db: Vector) -> Vector:
    return np.power(10.0, db / 10)


@dataclass
class Swath:
    """Some columns of one product. `warnings` grows as terms are asked for."""

    resolution: Resolution
    geometry: Geometry
    clamp_latitude: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.clamp_latitude, bool):
            raise InvalidFact(
                f"clamp_latitude must be true or false, and is {shown(self.clamp_latitude)}.", "clamp_latitude"
            )
        self._warnings = dict.fromkeys(self.resolution.warnings)
        self.relative_look_angle: Vector = self.geometry.look_angle - self.resolution.value("boresight_angle")

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return tuple(self._warnings)

    def warn(self, code: str, message: str) -> None:
        self._warnings[Notice(code, message)] = None

    def terms_db(self, method: str = "comprehensive", with_replica: bool = True) -> dict[str, Vector]:
        """What is added to DN² in dB to give σ0 in dB, all but the ADC power loss."""
        value, incidence = self.resolution.value, self.geometry.incidence_angle
        flat = np.zeros_like(incidence)
        reference = math.sin(math.radians(value("reference_incidence_angle")))
        constant, angle = flat - decibels(self.resolution.k), 10 * np.log10(np.sin(np.radians(incidence)) / reference)
        self._warn_of_odd_columns()
        if method == "simplified":
            self._warn_of_large_omissions()
            return {"calibration_constant": constant, "incidence_angle": angle}
        terms = {
            "calibration_constant": constant,
            "nominal_replica": flat - decibels(value("nominal_replica_factor")),
            "incidence_angle": angle,
            "antenna_pattern": self._pattern_db("antenna_correction"),
            "range_spreading": flat if value("range_spreading_applied") else self._spreading_db(),
        }
        if with_replica:
            terms["replica_power"] = flat + decibels(sigma0_replica_ratio(self.resolution))
        return terms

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
        value = self.resolution.value
        self._warnings |= dict.fromkeys(self.resolution._adc_warnings)
        scale = replica_ratio(self.resolution) / (self.resolution.k * value("nominal_replica_factor"))
        db = self._pattern_db("applied_pattern") + value("adc_level_offset_db")
        return linear(decibels(scale) + (db - self._spreading_db() if value("range_spreading_applied") else db))

    def _spreading_db(self) -> Vector:
        if self.geometry.range_is_estimated:
            self._warn_estimated()
        db: Vector = 30 * np.log10(self.geometry.slant_range_km / self.resolution.value("reference_slant_range_km"))
        return db

    def _pattern_db(self, parameter: str) -> Vector:
        db = np.zeros_like(self.relative_look_angle)
        for sign, table in signed_tables(self.resolution.knowledge_base, self.resolution.value(parameter)):
            db += sign * self._table_db(table)
        return db

    def _table_db(self, table: LookupTable) -> Vector:
        if self.geometry.look_is_estimated:
            self._warn_estimated()
        nodes = table.nodes
        if self._reaches_beyond(nodes[0], nodes[-1]):
            self.warn(
                "table-edge",
                f"Some look angles lie beyond table {table.id} ({nodes[0]:g}° to {nodes[-1]:+g}° from boresight), "
                "so its edge value is held there.",
            )
        db: Vector = np.interp(self.relative_look_angle, nodes, table.values(self._latitude_for(table)))
        return db

    def _latitude_for(self, table: LookupTable) -> float | None:
        latitude = self.resolution.product.latitude
        if not table.by_latitude:
            return None
        if latitude is None:
            raise MissingFact(f"Table {table.id} depends on the scene centre's latitude. Give latitude.", "latitude")
        lowest, highest = table.first_column[0], table.first_column[-1]
        if not lowest <= latitude <= highest:
            outside = f"Latitude {latitude:g}° is outside table {table.id} ({lowest:g}° to {highest:g}°)"
            if not self.clamp_latitude:
                raise OutOfRange(
                    f"{outside}, where the error can pass 1 dB. "
                    "The option clamp_latitude holds the table's edge instead.",
                    "latitude",
                )
            self.warn("table-edge", f"{outside}, so its edge is held. The error can pass 1 dB.")
        return latitude

    def _reaches_beyond(self, lowest: float, highest: float) -> bool:
        angles = self.relative_look_angle
        return bool(angles.min() < lowest - _EDGE_SLACK or angles.max() > highest + _EDGE_SLACK)

    def _warn_estimated(self) -> None:
        altitude = self.resolution.value("nominal_geometry")["altitude_km"]
        self.warn(
            "estimated",
            f"The look angle or slant range is derived from the incidence angle for a {altitude:g} km altitude. "
            "For exact values give a column, or look_angle and slant_range_km.",
        )

    def _warn_of_odd_columns(self) -> None:
        limits, usual = self.resolution.value("pattern_limits"), self.resolution.value("nominal_geometry")
        if limits and self._reaches_beyond(limits["lowest"], limits["highest"]):
            self.warn(
                "pattern-edge",
                f"The processor applied the true antenna pattern only from {limits['lowest']:g}° to "
                f"{limits['highest']:+g}° "
                "off boresight. Some of these columns lie beyond, where σ0 can be wrong by 1 dB or more.",
            )
        incidence, near, far = self.geometry.incidence_angle, usual["near_incidence"], usual["far_incidence"]
        if incidence.min() < near - usual["margin"] or incidence.max() > far + usual["margin"]:
            self.warn(
                "outside-sources",
                f"An incidence angle lies well outside the ERS swath of about {near:g}° to {far:g}°. "
                "Check the geometry, and that angles are in degrees.",
            )

    def _warn_of_large_omissions(self) -> None:
        value = self.resolution.value
        if (factor := value("nominal_replica_factor")) != 1:
            self.warn(
                "advisory",
                f"The simplified method ignores the nominal replica, so σ0 is {decibels(factor):.1f} dB too high.",
            )
        if not value("range_spreading_applied"):
            self.warn(
                "advisory",
                "The simplified method is meant for PRI. It ignores the antenna pattern and range spreading.",
            )
