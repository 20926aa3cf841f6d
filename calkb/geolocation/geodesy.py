"""The WGS84 ellipsoid and zero-Doppler geometry, as pure functions. Vectors lie along the last axis, in metres.

A place is held as its normal: the unit vector that points up there. That has no seam at 180° or at the poles.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from calkb.arrays import Array

RADIUS_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3


def dot(one: Array, other: Array) -> Array:
    product: Array = np.einsum("...k,...k->...", one, other)
    return product


def length(vectors: Array) -> Array:
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Array) -> Array:
    return np.asarray(vectors / length(vectors)[..., None])


def angle_between(one: Array, other: Array) -> Array:
    """In radians."""
    return np.asarray(np.arctan2(length(np.cross(one, other)), dot(one, other)))


def normal_of(latitude: ArrayLike, longitude: ArrayLike) -> Array:
    north, east = map(np.radians, np.broadcast_arrays(latitude, longitude))
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def degrees_of(normals: Array) -> tuple[Array, Array]:
    """Latitudes and longitudes."""
    x, y, z = np.moveaxis(normals, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def unwrapped(longitudes: Array, near: float) -> Array:
    """Within 180° of `near`, so that they pass ±180° rather than jump."""
    return np.asarray(near + (longitudes - near + 180) % 360 - 180)


def position_of(normals: Array, height: ArrayLike) -> Array:
    """Earth-fixed."""
    radius = RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * normals[..., 2] ** 2)
    position: Array = normals * (radius + height)[..., None]
    position[..., 2] -= _ECCENTRICITY_SQUARED * radius * normals[..., 2]
    return position


def normal_and_height(position: Array) -> tuple[Array, Array]:
    normals = unit(position / [1, 1, 1 - _ECCENTRICITY_SQUARED])
    for _ in range(2):  # each step gains a factor of 150
        radius = RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * normals[..., 2] ** 2)
        normals = unit(position + np.multiply.outer(_ECCENTRICITY_SQUARED * radius * normals[..., 2], [0, 0, 1]))
    return normals, dot(position - position_of(normals, 0.0), normals)


def at_same_pixel(position: Array, satellite: Array, heading: Array, height: ArrayLike) -> Array:
    """The normal of the ground at `height` that has the same time and range. `heading` is the velocity's direction."""
    ray = position - satellite
    for _ in range(8):
        normals, now = normal_and_height(satellite + ray)
        if not (np.abs(now - height) > 1e-3).any():
            break
        tangent = np.cross(heading, ray)
        turn = np.clip((height - now) / dot(tangent, normals), -0.1, 0.1)[..., None]
        ray = ray * np.cos(turn) + tangent * np.sin(turn)
    return normals


class Orbit:
    """A smooth curve through Earth-fixed state vectors, each of seconds, x, y and z."""

    def __init__(self, vectors: Sequence[Sequence[float]]) -> None:
        known = np.array(vectors, np.float64)
        self._times = known[:, 0]
        self._positions = known[:, 1:]
        self._middle = (known[0, 0] + known[-1, 0]) / 2
        self._half = (known[-1, 0] - known[0, 0]) / 2
        degree = min(len(known) - 1, 4 + int(self._half / 40), 16)
        fit = chebyshev.chebfit((self._times - self._middle) / self._half, self._positions, degree)
        self._curves = [chebyshev.chebder(fit, order, 1 / self._half) for order in range(3)]

    def state(self, seconds: Array) -> list[Array]:
        """Position, velocity and acceleration."""
        terms = chebyshev.chebvander((seconds - self._middle) / self._half, len(self._curves[0]) - 1)
        return [(terms[..., : len(curve)] @ curve).reshape(*seconds.shape, 3) for curve in self._curves]

    def zero_doppler(self, position: Array) -> tuple[Array, Array, Array]:
        """When the velocity is square to the line to a position: the time, the satellite and its heading."""
        seconds = np.full(position.shape[:-1], self._middle)
        for _ in range(12):
            satellite, velocity, acceleration = self.state(seconds)
            ray = position - satellite
            step = dot(ray, velocity) / (dot(velocity, velocity) - dot(ray, acceleration))
            if not (np.abs(step) > 1e-6).any():
                break
            seconds = np.clip(seconds + step, self._times[0] - 30, self._times[-1] + 30)
        return seconds, satellite, unit(velocity)
