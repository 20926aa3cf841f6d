"""The antenna's true pattern, tabulated over all the look angles that height can lead to."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from calkb.arrays import Array
from calkb.editions.value_changes import SignedTables, signed_tables
from calkb.facts.product import facts_of, is_complex
from calkb.radiometry.equation import equation, total_db
from calkb.radiometry.geometry import Geometry, column_geometry
from calkb.radiometry.swath import CLAMPED, Swath, linear
from calkb.resolver.results import Resolution
from calkb.scenes.product_image import ProductImage

_OFFSETS = np.radians(np.linspace(-8, 8, 1601))  # from the look angle at mid-swath


class TruePattern(NamedTuple):
    """1 / G, at even steps of the look angle in radians."""

    first: float
    step: float
    values: Array

    def at(self, look: Array) -> Array:
        place = np.clip((look - self.first) / self.step, 0, len(self.values) - 1.001).astype(np.float32)
        index = place.astype(np.intp)
        return np.asarray(self.values.take(index) + (place - np.floor(place)) * np.diff(self.values).take(index))


def true_pattern(image: ProductImage) -> TruePattern | None:
    """None if the edition does not know the pattern."""
    tables = _tables_of_complex_twin(image.resolution)
    if tables is None and not image.layout.is_complex:
        return None
    middle = column_geometry(image.resolution, np.array([image.layout.columns / 2]))
    incidence, look = np.radians([middle.incidence_angle[0], middle.look_angle[0]])
    # The law of sines, in the triangle of the Earth's centre, the satellite and the ground.
    orbit_km = middle.slant_range_km[0] * np.sin(incidence) / np.sin(incidence - look)
    earth_km = orbit_km * np.sin(look) / np.sin(incidence)
    looks = look + _OFFSETS
    incidences = np.arcsin(np.clip(orbit_km / earth_km * np.sin(looks), 1e-3, 1))
    ranges_km = orbit_km * np.cos(looks) - earth_km * np.cos(incidences)
    geometry = Geometry(np.degrees(incidences), np.degrees(looks), ranges_km)
    swath = Swath(image.resolution, geometry, CLAMPED, skip_request_checks=True, only=["antenna_pattern"])
    db = total_db(equation(swath).factors_db, swath) if tables is None else swath.tables_db(tables)
    return TruePattern(float(looks[0]), float(looks[1] - looks[0]), linear(db).astype(np.float32))


def _tables_of_complex_twin(answer: Resolution) -> SignedTables | None:
    """1 / G for a detected product: what would calibrate it if it were complex. None if the edition lacks that."""
    edition = answer.knowledge_base
    if is_complex(answer.product) or not answer.get("applied_pattern"):
        return None
    for kind in edition.facts["product_type"].groups["complex"]:
        outcome = edition.engine.outcome(facts_of(answer.product) | {"product_type": kind})
        if (choice := outcome.choices.get("antenna_correction")) and choice.value:
            return signed_tables(edition, choice.value)
    return None
