"""What a product's headers hold besides facts, as plain data."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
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


def between_rows(points: Sequence[TiePoint], first: int, last: int) -> tuple[TiePoint, ...]:
    """The tie lines from one row to another, with a line made for each end that lies between two."""
    grouped = (list(line) for _, line in itertools.groupby(points, lambda point: point.row))
    lines = [line for line in grouped if any(point.latitude or point.longitude for point in line)]
    kept = {line[0].row: line for line in lines if first <= line[0].row <= last}
    for above, below in itertools.pairwise(lines):
        for row in (first, last):
            if above[0].row < row < below[0].row:
                kept[row] = [_between(*pair, row) for pair in zip(above, below, strict=True)]
    return tuple(point for row in sorted(kept) for point in kept[row])


def _between(above: TiePoint, below: TiePoint, row: int) -> TiePoint:
    share = (row - above.row) / (below.row - above.row)

    def mixed(upper: float, lower: float) -> float:
        return upper + share * (lower - upper)

    # Degrees cannot be mixed across 180° or near a pole.
    normals = (normal_at(point.latitude, point.longitude) for point in (above, below))
    place = degrees_of(map(mixed, *normals))
    timing = mixed(above.seconds, below.seconds), mixed(above.range_m, below.range_m)
    return TiePoint(mixed(above.column, below.column), row, *place, above.height_m, *timing)


def normal_at(latitude: float, longitude: float) -> tuple[float, float, float]:
    north, east = math.radians(latitude), math.radians(longitude)
    return math.cos(north) * math.cos(east), math.cos(north) * math.sin(east), math.sin(north)


def degrees_of(normal: Iterable[float]) -> tuple[float, float]:
    x, y, z = normal
    return math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x))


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
