"""What a product's headers hold besides facts, as plain data."""

from __future__ import annotations

from typing import NamedTuple

LIGHT_KM_PER_MS = 299.792458


class TiePoint(NamedTuple):
    """The place of a pixel's centre, at the height that the processor assumed. An unknown time or range is NaN."""

    column: float
    row: float
    latitude: float
    longitude: float
    height_m: float
    seconds: float
    range_m: float


class StateVector(NamedTuple):
    """Earth-fixed, in metres. The seconds count from the same moment as those of the tie points."""

    seconds: float
    x: float
    y: float
    z: float


class GridRow(NamedTuple):
    """The tie points on one image line. `orbit_km` is the satellite's distance from the Earth's centre, if known."""

    row: int
    columns: tuple[int, ...]
    range_time_ms: tuple[float, ...]
    incidence_angle: tuple[float, ...]
    orbit_km: float | None


class OwnFactors(NamedTuple):
    """The processor's factors from DN² to σ0 and γ0, in dB, at even steps of the look angle, made with `k`."""

    first_angle: float
    last_angle: float
    sigma0_db: tuple[float, ...]
    gamma0_db: tuple[float, ...]
    k: float


class AntennaRecord(NamedTuple):
    """The pattern that the processor applied at one image line."""

    row: float
    range_time_ms: tuple[float, ...]
    look_angle: tuple[float, ...]
    gain_db: tuple[float, ...]
