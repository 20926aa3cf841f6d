"""The antenna's true pattern, tabulated over all the look angles that height can lead to."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from calkb.arrays import Array
from calkb.radiometry.geometry import Geometry, column_geometry
from calkb.radiometry.swath import Swath, linear
from calkb.radiometry.terms import inverse_of_true_pattern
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
    value = inverse_of_true_pattern(image.resolution)
    if value is None:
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
    swath = Swath(image.resolution, geometry, clamp_latitude=True, is_part=True)
    return TruePattern(float(looks[0]), float(looks[1] - looks[0]), linear(swath.in_db(value)).astype(np.float32))
