"""A made-up orbit, and the ground that a synthetic scene sees from it."""

from __future__ import annotations

from datetime import datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike

from calkb.arrays import Array
from calkb.facts.dates import start_of
from calkb.facts.product import facts_of
from calkb.geolocation.geodesy import at_same_pixel, degrees_of, normal_of, position_of, unit
from calkb.radiometry.geometry import column_geometry
from calkb.resolver.results import Resolution

_SPEED_M_PER_S = 7500
_STATE_VECTORS = 5


class CircularOrbit:
    """Earth-fixed, and laid so that the scene's centre is at its latitude and `longitude`. The radar looks right.

    `heading` is in degrees clockwise from north. Seconds count from the first line.
    """

    def __init__(self, resolution: Resolution, longitude: float, heading: float) -> None:
        self._resolution = resolution
        facts = facts_of(resolution.product)
        self._start = start_of(facts["acquisition_time"])
        middle = column_geometry(resolution, np.array([(facts["columns"] - 1) / 2]))
        incidence, look = np.radians([middle.incidence_angle[0], middle.look_angle[0]])
        self._radius = 1000 * middle.slant_range_km[0] * np.sin(incidence) / np.sin(incidence - look)
        up = unit(position_of(normal_of(facts["latitude"], longitude), 0.0))
        east = normal_of(0, longitude + 90)
        self._forward = np.cos(np.radians(heading)) * np.cross(up, east) + np.sin(np.radians(heading)) * east
        self._nadir = np.cos(incidence - look) * up - np.sin(incidence - look) * np.cross(self._forward, up)
        ground_speed = _SPEED_M_PER_S * np.sin(look) / np.sin(incidence) * np.cos(incidence - look)
        self.seconds_per_row = float(facts["azimuth_spacing_m"] / ground_speed)
        self.duration = (facts["rows"] - 1) * self.seconds_per_row

    def time(self, seconds: float) -> datetime:
        return self._start + timedelta(seconds=seconds)

    def _state(self, seconds: float) -> tuple[Array, Array]:
        """The directions of the satellite and of its velocity."""
        angle = (seconds - self.duration / 2) * _SPEED_M_PER_S / self._radius
        cosine, sine = np.cos(angle), np.sin(angle)
        return cosine * self._nadir + sine * self._forward, cosine * self._forward - sine * self._nadir

    def state_vectors(self) -> list[tuple[float, Array, Array]]:
        """Seconds, position in metres and velocity."""
        times = np.linspace(-2, self.duration + 2, _STATE_VECTORS).tolist()
        return [(at, self._radius * self._state(at)[0], _SPEED_M_PER_S * self._state(at)[1]) for at in times]

    def place(self, columns: ArrayLike, row: float) -> tuple[Array, Array]:
        """Latitudes and longitudes on the ellipsoid."""
        geometry = column_geometry(self._resolution, np.asarray(columns))
        up, forward = self._state(row * self.seconds_per_row)
        look = np.radians(geometry.look_angle)[:, None]
        ray = 1000 * geometry.slant_range_km[:, None] * (np.sin(look) * np.cross(forward, up) - np.cos(look) * up)
        return degrees_of(at_same_pixel(self._radius * up + ray, self._radius * up, forward, 0.0))
