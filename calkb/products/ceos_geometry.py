"""The corners and the state vectors of a CEOS product."""

from __future__ import annotations

import math
from contextlib import suppress
from datetime import date

from calkb.facts.dates import parse_moment, start_of
from calkb.facts.vocabulary import FACTS
from calkb.products import ceos_records as kinds
from calkb.products.annotations import LIGHT_KM_PER_MS, StateVector, TiePoint
from calkb.products.ceos_records import CeosRecord
from calkb.products.reading import Reading

_FIRST_VECTOR = 387
_VECTOR_BYTES = 132


def read_geometry(reading: Reading, leader: list[CeosRecord]) -> None:
    records = {record.kind: record for record in reversed(leader)}
    if kinds.PLATFORM in records:
        _read_orbit(reading, records[kinds.PLATFORM], records[kinds.SUMMARY])
    if kinds.MAP_PROJECTION in records and {"columns", "rows"} <= reading.facts.keys():
        _read_corners(reading, records[kinds.MAP_PROJECTION], records[kinds.SUMMARY])


def _seconds(summary: CeosRecord, first: int, last: int) -> float | None:
    with suppress(ValueError):
        return start_of(parse_moment(summary.text(first, last), "dmy")).timestamp()
    return None


def _read_orbit(reading: Reading, platform: CeosRecord, summary: CeosRecord) -> None:
    """A damaged record is passed over: whatever needs the orbit says that it is missing."""
    seconds = platform.number(161, 182)
    interval = platform.number(183, 204)
    count = platform.integer(141, 144)
    if seconds is None or not interval or count < 1:
        return
    with suppress(ValueError, OverflowError):
        day = date(platform.integer(145, 148), platform.integer(149, 152), platform.integer(153, 156))
        start = start_of(day).timestamp() + seconds
        vectors = {}
        for index in range(min(count, len(platform.data) // _VECTOR_BYTES)):
            first = _FIRST_VECTOR + _VECTOR_BYTES * index
            x, y, z = (platform.number(at, at + 21) for at in range(first, first + 66, 22))
            if x is not None and y is not None and z is not None:
                vectors[index] = StateVector(start + index * interval, x, y, z)
        reading.orbit = tuple(sorted(vectors.values()))
        centre = _seconds(summary, 1839, 1862) or _seconds(summary, 69, 100)
        if centre and (nearest := min(max(round((centre - start) / interval), 0), count - 1)) in vectors:
            first = _FIRST_VECTOR + _VECTOR_BYTES * nearest
            radius_km = math.hypot(*vectors[nearest][1:]) / 1000
            reading.keep(
                "satellite_radius_km", FACTS["satellite_radius_km"].parse(radius_km), platform.origin(first, first + 65)
            )


def _read_corners(reading: Reading, projection: CeosRecord, summary: CeosRecord) -> None:
    right, bottom = reading.facts["columns"] - 1, reading.facts["rows"] - 1
    near_range = reading.facts.get("near_range_time_ms", math.nan) * LIGHT_KM_PER_MS * 500
    first, last = (_seconds(summary, at, at + 23) or math.nan for at in (1815, 1863))
    corners = []
    for start, column, row in ((1073, 0, 0), (1105, right, 0), (1169, 0, bottom), (1137, right, bottom)):
        latitude = projection.number(start, start + 15)
        longitude = projection.number(start + 16, start + 31)
        if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 360:
            return
        timing = last if row else first, math.nan if column else near_range
        corners.append(TiePoint(column, row, latitude, longitude, 0.0, *timing))
    if len({(corner.latitude, corner.longitude) for corner in corners}) == 4:
        reading.tie_points = tuple(corners)
