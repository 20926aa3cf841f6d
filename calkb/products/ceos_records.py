"""CEOS files as lists of typed records."""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass, replace
from typing import IO, TYPE_CHECKING, NamedTuple

from calkb.errors import TooLarge, UnreadableProduct
from calkb.products.formats import LONGEST_RECORD, ImageLayout
from calkb.products.reading import Origin

if TYPE_CHECKING:
    from numpy import ndarray

RECORD_HEADER = struct.Struct(">I4BI")
MOST_RECORDS = 1000
_MOST_EXTRA_RECORDS = 16
_IMAGE_LINE = 50
TypeCode = tuple[int, ...]

SUMMARY = "data set summary"
MAP_PROJECTION = "map projection"
PLATFORM = "platform position"
FACILITY = "facility"
EARLY_FACILITY = "facility (revision A)"
VOLUME = "volume descriptor"
VOLUME_TEXT = "volume text"
NULL_VOLUME = "null volume"
DESCRIPTOR = "file descriptor"

RECORD_KINDS: dict[TypeCode, str] = {
    (10, 10, 31, 20): SUMMARY,
    (18, 10, 18, 20): SUMMARY,
    (10, 10, 18, 20): SUMMARY,
    (10, 20, 31, 20): MAP_PROJECTION,
    (18, 20, 18, 20): MAP_PROJECTION,
    (10, 30, 31, 20): PLATFORM,
    (18, 30, 18, 20): PLATFORM,
    (10, 200, 31, 50): FACILITY,
    (10, 216, 31, 50): FACILITY,
    (18, 200, 18, 50): EARLY_FACILITY,
    (192, 192, 18, 18): VOLUME,
    (18, 63, 18, 18): VOLUME_TEXT,
    (192, 192, 63, 18): NULL_VOLUME,
    (63, 192, 18, 18): DESCRIPTOR,
    (11, 192, 18, 18): DESCRIPTOR,
    (50, 192, 18, 18): DESCRIPTOR,
}
_PADDING = re.compile(rb"[\0 \x1a\r\n]*")  # tape copies are padded to a whole block
_NEEDS_CLEANING = re.compile(rb"[^ +\-.0-9E]|-9\.?9")  # such as a NUL, Fortran's D or a fill value
_FILL = re.compile(r"-9{3,}(\.9*)?|-9\.9{6,}\d?E[+-]\d+", re.IGNORECASE)


class CeosRecord(NamedTuple):
    """Byte positions count from 1 and include both ends, as in ESA's specification."""

    file: str
    kind: str
    data: bytes

    def text(self, first: int, last: int) -> str | None:
        text = self.data[first - 1 : last].decode("latin-1").replace("\0", " ").strip()
        is_fill = text.startswith("-9") and _FILL.fullmatch(text)
        return text if text and len(self.data) >= last and not is_fill else None

    def number(self, first: int, last: int) -> float | None:
        """For fields that are no facts themselves: anything unreadable counts as absent."""
        field = self.data[first - 1 : last]
        try:
            if len(self.data) < last or _NEEDS_CLEANING.search(field):
                number = float((self.text(first, last) or "").replace("D", "E"))
            else:
                number = float(field)
        except ValueError:
            return None
        return number if abs(number) < 1e15 else None

    def integer(self, first: int, last: int) -> int:
        return int(self.number(first, last) or 0)

    def origin(self, first: int, last: int) -> Origin:
        return Origin(self.file, self.kind, f"{first}-{last}")


def first_record_kind(head: bytes) -> str | None:
    return RECORD_KINDS.get(tuple(head[4:8])) if len(head) >= RECORD_HEADER.size else None


def is_image_descriptor(head: bytes) -> bool:
    """Whether a file's first record is an image's. Leaders start with the same record type."""
    return first_record_kind(head) == DESCRIPTOR and (
        head[4] == 50 or head[268:272].strip() in (b"BSQ", b"BIL") or b"IMGY" in head[48:64]
    )


def split_records(file: str, path: str, data: bytes) -> list[CeosRecord]:
    records: list[CeosRecord] = []
    start = 0
    while not _PADDING.fullmatch(data, start):
        number = len(records) + 1
        if number > MOST_RECORDS:
            raise TooLarge(f"{path} has more than {MOST_RECORDS} records, which is past the limit for a header.")
        if start + RECORD_HEADER.size > len(data):
            raise UnreadableProduct(f"{path} is cut short at the start of record {number}.")
        _, *type_code, length = RECORD_HEADER.unpack_from(data, start)
        if length < RECORD_HEADER.size:
            raise UnreadableProduct(f"{path} is damaged: record {number} gives its length as {length} bytes.")
        if start + length > len(data):
            raise UnreadableProduct(
                f"{path} is damaged or cut short: record {number} needs {length} bytes, "
                f"and {len(data) - start} are left."
            )
        records.append(CeosRecord(file, RECORD_KINDS.get(tuple(type_code), "other"), data[start : start + length]))
        start += length
    return records


@dataclass(frozen=True)
class CeosImage(ImageLayout):
    first_number: int = 2

    @property
    def sample_type(self) -> str:
        return ">i2" if self.is_complex else ">u2"

    def in_stream(self, stream: IO[bytes]) -> CeosImage:
        """Tape copies may have other records before the first line."""
        start = self.start
        for skipped in range(_MOST_EXTRA_RECORDS):
            stream.seek(start)
            head = stream.read(RECORD_HEADER.size)
            if len(head) < RECORD_HEADER.size:
                raise self.cut_short(start)
            number, kind, *_, length = RECORD_HEADER.unpack(head)
            if length == self.record_length and kind == _IMAGE_LINE:
                return replace(self, start=start, first_number=min(max(number, 2), 2 + skipped))
            if not 1 <= number <= 2 + skipped or not RECORD_HEADER.size <= length <= LONGEST_RECORD:
                break
            start += length
        raise self.shifted("image line 0 does not follow the descriptor")

    def check_lines(self, records: ndarray, rows: ndarray) -> ndarray:
        number, _, length = records[:, :12].copy().view(">i4").T
        sound: ndarray = (number == rows + self.first_number) & (length == self.record_length)
        return sound
