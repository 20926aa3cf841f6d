"""ESA's external calibration (XCA) files for ASAR."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from datetime import datetime
from typing import IO

from calkb.errors import UnreadableProduct, UnsupportedProduct
from calkb.facts.dates import parse_moment, start_of
from calkb.files.members import Member
from calkb.products.envisat import VECTOR_POINTS
from calkb.products.envisat_headers import MAGIC, Headers, shortest

_RECORD_BYTES = 26_552
_BEAMS = ("IS1", "IS2", "IS3", "IS4", "IS5", "IS6", "IS7")
_POLARISATIONS = ("HH", "VV", "HV", "VH")
# Each product type's offset, its number of polarisations, and its swaths.
_K_TABLES = {
    "SLC": (16, 2, _BEAMS),
    "PRI": (72, 2, _BEAMS),
    "IMM": (184, 2, _BEAMS),
    "APS": (240, 4, _BEAMS),
    "APP": (352, 4, _BEAMS),
    "APM": (576, 4, _BEAMS),
    "WSM": (744, 2, ("WS",)),
}


@dataclass(frozen=True)
class XcaFile:
    """Taken from the header, as files get renamed. `patterns` are two-way gains in dB, by beam and polarisation."""

    name: str
    made: datetime
    start: datetime
    stop: datetime
    reference_angles: dict[str, float]
    patterns: dict[tuple[str, str], tuple[float, ...]]
    constants: dict[tuple[str, str, str], float]  # K by product type, swath and polarisation


def read_xca(member: Member, stream: IO[bytes], head: bytes) -> XcaFile:
    if not head.startswith(MAGIC + b"ASA_XCA_"):
        raise UnsupportedProduct(f"{member.name} is not one of ESA's XCA files for ASAR.")
    headers = Headers(member, stream, head)
    headers.read_specific_header()
    name = next((name for name, one in headers.data_sets.items() if one.record_bytes == _RECORD_BYTES), None)
    if name is None:
        raise UnreadableProduct(f"{member.name} has no calibration record of the layout that we know.")

    def floats(offset: int, count: int) -> tuple[float, ...]:
        return headers.unpack(name, 0, offset, f">{count}f")[0]

    if set(floats(16, 168)) <= {0, 1}:
        raise UnsupportedProduct(f"{member.name} holds only placeholders: every K in it is 0 or 1.")
    angles = dict(zip(_BEAMS, map(shortest, floats(760, len(_BEAMS))), strict=True))
    patterns = {
        (beam, polarisation): tuple(map(shortest, floats(792 + 3216 * row + 804 * column, VECTOR_POINTS)))
        for row, beam in enumerate(_BEAMS)
        for column, polarisation in enumerate(_POLARISATIONS)
    }
    try:
        made, start, stop = (
            start_of(parse_moment(headers.keyword(key)[0])) for key in ("PROC_TIME", "SENSING_START", "SENSING_STOP")
        )
    except ValueError:
        raise UnreadableProduct(f"{member.name} is damaged: one of its three times cannot be read.") from None
    if stream.read(1):
        raise UnreadableProduct(f"{member.name} is damaged: it is longer than its header says.")
    if (
        start >= stop
        or not all(5 < angle < 60 for angle in angles.values())
        or not all(map(_is_a_pattern, patterns.values()))
    ):
        raise UnreadableProduct(f"{member.name} is damaged: its times, angles or gains are impossible.")
    filled = {key: gains for key, gains in patterns.items() if len(set(gains)) > 1}
    if not filled:
        raise UnsupportedProduct(f"{member.name} holds only placeholders: every pattern in it is flat.")
    constants = {
        (kind, swath, polarisation): shortest(k)
        for kind, (offset, polarisations, swaths) in _K_TABLES.items()
        for (polarisation, swath), k in zip(
            itertools.product(_POLARISATIONS[:polarisations], swaths),
            floats(offset, polarisations * len(swaths)),
            strict=True,
        )
        if 1 < k < 1e15  # 0 and 1 are placeholders
    }
    return XcaFile(headers.keyword("PRODUCT")[0], made, start, stop, angles, filled, constants)


def _is_a_pattern(gains: tuple[float, ...]) -> bool:
    return all(-200 < gain < 50 for gain in gains)
