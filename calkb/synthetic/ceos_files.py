"""Write a synthetic scene as CEOS files."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from datetime import date

from calkb.facts.dates import start_of
from calkb.products.annotations import LIGHT_KM_PER_MS
from calkb.products.ceos_records import RECORD_HEADER
from calkb.synthetic.scene import SyntheticScene

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_DESCRIPTOR = (63, 192, 18, 18)


def esa_time(moment: date) -> str:
    """25-APR-1996 10:30:00.000000, whatever the locale."""
    return start_of(moment).strftime(f"%d-{_MONTHS[moment.month - 1]}-%Y %H:%M:%S.%f")


def _record(number: int, type_code: tuple[int, ...], length: int, fields: dict[int, str | bytes]) -> bytes:
    """`fields` are keyed by their first byte, counting from 1."""
    record = bytearray(RECORD_HEADER.pack(number, *type_code, length).ljust(length))
    for first, field in fields.items():
        data = field if isinstance(field, bytes) else field.encode("ascii", "replace")
        record[first - 1 : first - 1 + len(data)] = data
    return bytes(record)


def _numbers(*numbers: float | None) -> str:
    return "".join("-9999999.9999999" if number is None else f"{number:16.7f}"[:16] for number in numbers)


def leader(scene: SyntheticScene) -> Iterator[bytes]:
    facts = scene.facts
    value = scene.resolution.value
    acquired = start_of(facts["acquisition_time"])
    yield _record(1, _DESCRIPTOR, 720, {17: "CEOS-SAR-CCT", 33: "SYNTHETIC", 49: "ERS.SAR.LEAD", 421: "     2 12288"})
    summary: dict[int, str | bytes] = {
        37: "SYNTHETIC SCENE, NOT ERS DATA",
        69: f"{acquired:%Y%m%d%H%M%S%f}"[:17],
        117: _numbers(facts["latitude"], scene.longitude),
        181: _numbers(facts.get("ellipsoid_a_km"), facts.get("ellipsoid_b_km")),
        397: facts["mission"].replace("-", ""),
        1047: facts["facility"][:16],
        1063: facts["processor"][:8],
        1071: facts["processor_version"][:8],
        1111: "SAR SINGLE LOOK COMPLEX IMAGE" if scene.is_complex else "SAR PRECISION IMAGE",
        1687: _numbers(facts["azimuth_spacing_m"], facts["range_spacing_m"]),
        1719: "NOMINAL CHIRP" if facts["nominal_replica"] else "EXTRACTED CHIRP",
        1767: _numbers(2 * scene.geometry([0]).slant_range_km[0] / LIGHT_KM_PER_MS),
        1815: "".join(esa_time(scene.orbit.time(share * scene.orbit.duration))[:24] for share in (0, 0.5, 1)),
    }
    yield _record(2, (10, 10, 31, 20), 1886, summary)
    right, bottom = facts["columns"] - 1, facts["rows"] - 1
    corners = [
        float(angle[0])
        for column, row in ((0, 0), (right, 0), (right, bottom), (0, bottom))
        for angle in scene.orbit.place([column], row)
    ]
    yield _record(
        3, (10, 20, 31, 20), 1620, {61: f"{facts['columns']:<16}{facts['rows']:<16}", 1073: _numbers(*corners)}
    )
    vectors = scene.orbit.state_vectors()
    first = scene.orbit.time(vectors[0][0])
    orbit: dict[int, str | bytes] = {
        141: f"{len(vectors):04}{first.year:4}{first.month:4}{first.day:4}",
        161: f"{first.timestamp() % 86400:22.15E}{vectors[1][0] - vectors[0][0]:22.15E}",
        387: "".join(f"{number:22.15E}" for _, position, velocity in vectors for number in (*position, *velocity)),
    }
    yield _record(4, (10, 30, 31, 20), 1046, orbit)
    general: dict[int, str | bytes] = {
        13: "FACILITY RELATED DATA RECORD [ESA GENERAL TYPE]",
        567: _numbers(facts.get("replica_power"), facts["near_incidence_angle"]),
        659: str(int(bool((value("applied_pattern") or {}).get("multiply")))),
        663: _numbers(facts.get("header_k", scene.resolution.k)),
        1827: str(int(bool(value("range_spreading_applied")))),
    }
    yield _record(5, (10, 200, 31, 50), 12288, general)
    density = struct.pack("<i", min(round(facts.get("chirp_density", 0) * 1000), 2**31 - 1))
    yield _record(
        6, (10, 200, 31, 50), 12288, {13: "FACILITY RELATED DATA RECORD [ESA PCS QUALITY TYPE]", 3449: density}
    )


def volume(scene: SyntheticScene) -> Iterator[bytes]:
    facts = scene.facts
    yield _record(1, (192, 192, 18, 18), 360, {113: f"{facts['processing_date']:%Y%m%d}", 149: facts["facility"][:12]})
    made = f"SYNTHETIC, MADE BY CALKB {esa_time(facts['processing_date'])[:11]}"
    yield _record(2, (18, 63, 18, 18), 360, {17: f"PRODUCT:{facts['mission']}.SAR.{facts['product_type']}", 57: made})


def image(scene: SyntheticScene) -> Iterator[bytes]:
    columns, rows = scene.facts["columns"], scene.facts["rows"]
    pixel_bytes = 4 if scene.is_complex else 2
    length = RECORD_HEADER.size + columns * pixel_bytes
    descriptor: dict[int, str | bytes] = {
        17: "CEOS-SAR-CCT",
        33: "SYNTHETIC",
        49: "ERS.SAR.IMGY",
        181: f"{rows:6}{length:6}",
        217: f"{8 * pixel_bytes:4}{1:4}{pixel_bytes:4}{'':4}{1:4}{rows:8}{0:4}{columns:8}{0:4}{0:4}{0:4}BSQ  1 1",
        277: f"{0:4}{columns * pixel_bytes:8}{0:4}",
        401: f"{'COMPLEX INTEGER':28}CI*4" if scene.is_complex else f"{'UNSIGNED INTEGER':28}IU2",
    }
    yield _record(1, _DESCRIPTOR, max(length, 720), descriptor)
    for number, line in enumerate(scene.lines(), 2):
        yield RECORD_HEADER.pack(number, 50, 11, 31, 20, length) + line
