"""The facts of an ERS product in Envisat format (.E1, .E2)."""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass
from typing import IO, Any

from calkb.errors import TooLarge, UnreadableProduct, UnsupportedProduct, shown
from calkb.facts.vocabulary import canonical
from calkb.files.damage import MIB
from calkb.files.members import Member
from calkb.files.walking import HEADER_BYTES
from calkb.products.reading import ImageLayout, Origin, Reading, TiePoint

MAGIC = b'PRODUCT="'
MAIN_HEADER_BYTES = 1247
LINE_PREFIX = 17
_TIE_POINTS = 11
PARAMETERS, CHIRP, GRID = "MAIN PROCESSING PARAMS ADS", "CHIRP PARAMS ADS", "GEOLOCATION GRID ADS"
_LINE = re.compile(rb'^(\w+)="?([^"<\n]*)', re.MULTILINE)
_KEYWORDS = {
    "facility": "PROC_CENTER",
    "processor_version": "SOFTWARE_VER",
    "processing_date": "PROC_TIME",
    "acquisition_time": "FIRST_LINE_TIME",
    "range_spacing_m": "RANGE_SPACING",
    "azimuth_spacing_m": "AZIMUTH_SPACING",
    "columns": "LINE_LENGTH",
}


@dataclass(frozen=True)
class _DataSet:
    offset: int
    count: int
    record_bytes: int


class _Headers:
    """The start of the file, read only as far as it is needed."""

    def __init__(self, member: Member, stream: IO[bytes], head: bytes) -> None:
        self.member, self._stream, self.data = member, stream, head
        self.keywords: dict[str, tuple[str, Origin]] = {}
        self.data_sets: dict[str, _DataSet] = {}

    def extend_to(self, end: int, what: str) -> None:
        if end > HEADER_BYTES:
            raise TooLarge(
                f"{self.member.name}: its {what} ends past {HEADER_BYTES // MIB} MiB, the limit for headers."
            )
        if end > len(self.data):
            self.data += self._stream.read(end - len(self.data))
        if end > len(self.data):
            raise UnreadableProduct(f"{self.member.name} is cut short in its {what}, at byte {len(self.data)}.")

    def read_keywords(self, start: int, end: int, what: str) -> None:
        self.extend_to(end, what)
        for line in _LINE.finditer(self.data[start:end]):
            origin = Origin(self.member.base_name, f"{what} {line[1].decode()}", f"{line.start(2) + 1}-{line.end(2)}")
            self.keywords.setdefault(line[1].decode(), (line[2].decode("latin-1").strip(" \0"), origin))

    def size(self, keyword: str, text: str | None) -> int:
        if text is None or not re.fullmatch(r"\+?[0-9]{1,24}", text):
            raise UnreadableProduct(f"{self.member.name} is damaged: {keyword} is missing or is not a size.")
        return int(text)

    def read_specific_header(self) -> None:
        length, count, each = (
            self.size(keyword, self.keywords[keyword][0] if keyword in self.keywords else None)
            for keyword in ("SPH_SIZE", "NUM_DSD", "DSD_SIZE")
        )
        end = MAIN_HEADER_BYTES + length
        self.extend_to(end, "specific header")
        if each < 100 or count * each > length:
            raise UnreadableProduct(f"{self.member.name} is damaged: its data set descriptors do not fit its header.")
        self.read_keywords(MAIN_HEADER_BYTES, end - count * each, "SPH")
        for start in range(end - count * each, end, each):
            fields = {
                key.decode(): value.decode("latin-1").strip()
                for key, value in _LINE.findall(self.data[start : start + each])
            }
            if fields.get("DS_TYPE") in ("A", "G", "M") and self.size("NUM_DSR", fields.get("NUM_DSR")):
                sizes = (self.size(key, fields.get(key)) for key in ("DS_OFFSET", "NUM_DSR", "DSR_SIZE"))
                self.data_sets[fields.get("DS_NAME", "")] = _DataSet(*sizes)

    def unpack(self, name: str, index: int, offset: int, layout: str) -> tuple[tuple[Any, ...], Origin]:
        data_set, length = self.data_sets[name], struct.calcsize(layout)
        if offset + length > data_set.record_bytes or data_set.offset < MAIN_HEADER_BYTES:
            raise UnreadableProduct(f"{self.member.name} is damaged: its {name} has the wrong size or place.")
        self.extend_to(data_set.offset + data_set.count * data_set.record_bytes, name)
        values = struct.unpack_from(layout, self.data, data_set.offset + index * data_set.record_bytes + offset)
        record = f"{name} record {index}" if data_set.count > 1 else name
        return values, Origin(self.member.base_name, record, f"{offset + 1}-{offset + length}")


def read_envisat(member: Member, stream: IO[bytes], head: bytes) -> tuple[Reading, int]:
    """The reading, and the number of bytes that it took."""
    headers = _Headers(member, stream, head)
    headers.read_keywords(0, MAIN_HEADER_BYTES, "MPH")
    reading = Reading(member.name, no_image=f"{member.name} has no image data set (MDS1).")
    if _identify(reading, *headers.keywords["PRODUCT"]):
        headers.read_specific_header()
        _read_annotations(reading, headers)
    for fact, keyword in _KEYWORDS.items():
        text, origin = headers.keywords.get(keyword, ("", Origin()))
        reading.parse(fact, text or None, origin)
    if (image := headers.data_sets.get("MDS1")) and "columns" in reading.facts:
        _attach_image(reading, headers, image)
    return reading, len(headers.data)


def _identify(reading: Reading, name: str, origin: Origin) -> bool:
    kind, mission = name[:10], canonical("mission", name.rpartition(".")[2])
    product_type = canonical("product_type", kind)
    reading.keep("product_type", product_type or kind, origin)
    if mission:
        reading.keep("mission", mission, origin)
        reading.keep("processor", "PGS", origin)
    if "_XCA_" in kind:
        what = "an external calibration (XCA) file of ESA's PGS processor, not a product"
    elif kind.startswith("ASA_"):
        what = f"an Envisat ASAR product ({kind})"
    elif not mission:
        what = f"in Envisat format, but {shown(name, 70)} is not from ERS-1 or ERS-2"
    elif not product_type:
        what = f"an {mission} {'RAW product' if kind.endswith('0P') else 'product'} of type {kind}"
    else:
        return True
    reading.refuse(UnsupportedProduct(f"{reading.name} is {what}. calkb covers ERS-1 and ERS-2 PRI and SLC images."))
    return False


def _read_annotations(reading: Reading, headers: _Headers) -> None:
    if PARAMETERS not in headers.data_sets:
        raise UnreadableProduct(f"{reading.name} is damaged: it has no {PARAMETERS}.")
    for fact, offset, meaning_of_one in (
        ("header_antenna_applied", 121, True),
        ("nominal_replica", 122, False),
        ("header_range_spreading_applied", 126, True),
    ):
        (flag,), origin = headers.unpack(PARAMETERS, 0, offset, "B")
        reading.keep(fact, bool(flag) == meaning_of_one, origin)
    (header_k,), origin = headers.unpack(PARAMETERS, 0, 1381, ">f")
    reading.parse("header_k", _shortest(header_k), origin)
    if CHIRP in headers.data_sets:
        (power_db,), origin = headers.unpack(CHIRP, 0, 35, ">f")
        if power_db != 0 and not power_db < -900:  # zero and large negative numbers are fill
            reading.parse("replica_power", round(10 ** (min(power_db, 300) / 10), 2), origin)
    if GRID in headers.data_sets:
        _read_grid(reading, headers)


def _shortest(single: float) -> float:
    """93325.3 as a float32 widens to 93325.296875. Give back the number that was meant."""
    for digits in (7, 8, 9):
        rounded = float(f"{single:.{digits}g}")
        if abs(rounded) < 3e38 and struct.pack("f", rounded) == struct.pack("f", single):
            return rounded
    return single


def _read_grid(reading: Reading, headers: _Headers) -> None:
    count = headers.data_sets[GRID].count
    middle = count // 2
    (nanoseconds,), origin = headers.unpack(GRID, middle, 69, ">f")
    reading.parse("near_range_time_ms", nanoseconds / 1e6 or None, origin)
    (incidence,), origin = headers.unpack(GRID, middle, 113, ">f")
    reading.parse("near_incidence_angle", _shortest(incidence) or None, origin)
    (microdegrees,), origin = headers.unpack(GRID, middle, 157 + 4 * (_TIE_POINTS // 2), ">i")
    reading.parse("latitude", microdegrees / 1e6, origin)
    points = []
    for index, offset in [*((index, 25) for index in range(count)), (count - 1, 279)]:
        (first_line, lines), _ = headers.unpack(GRID, index, 13, ">II")
        values, _ = headers.unpack(GRID, index, offset, ">11I88x22i")
        row = first_line - 1 + (lines - 1 if offset == 279 else 0)
        points += [
            TiePoint(sample - 1, row, latitude / 1e6, longitude / 1e6)
            for sample, latitude, longitude in zip(values[:11], values[11:22], values[22:], strict=True)
        ]
    if len({(point.latitude, point.longitude) for point in points}) >= 4:
        reading.tie_points = tuple(points)


def _slices(headers: _Headers) -> tuple[tuple[int, int | None], ...]:
    slices: list[tuple[int, int | None]] = []
    row, expected = 0, None
    for index in range(headers.data_sets[GRID].count if GRID in headers.data_sets else 0):
        (first_line, lines), _ = headers.unpack(GRID, index, 13, ">II")
        if first_line != expected:
            slices.append((row, first_line))
        row, expected = row + lines, first_line + lines
    return ((0, None),) if len(slices) < 2 and headers.data_sets[PARAMETERS].count > 1 else tuple(slices)


def _attach_image(reading: Reading, headers: _Headers, data_set: _DataSet) -> None:
    member, ends = headers.member, [one.offset + one.count * one.record_bytes for one in headers.data_sets.values()]
    bytes_after = max(ends) - data_set.offset - data_set.count * data_set.record_bytes
    reading.parse("rows", data_set.count, Origin(member.base_name, "MDS1 descriptor NUM_DSR"))
    columns, is_complex = reading.facts["columns"], reading.facts["product_type"] == "SLC"
    image = ImageLayout(
        member,
        data_set.offset,
        data_set.record_bytes,
        LINE_PREFIX,
        columns,
        data_set.count,
        is_complex,
        _slices(headers),
        bytes_after,
    )
    if image.row_bytes + LINE_PREFIX == data_set.record_bytes:
        reading.image = image
    else:
        reading.no_image = f"{member.name} is damaged: its image records do not match LINE_LENGTH."
