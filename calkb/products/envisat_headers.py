"""The keywords and data sets at the start of a file in Envisat format."""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import IO, TYPE_CHECKING, Any

from calkb.errors import TooLarge, UnreadableProduct
from calkb.files.archives import HEADER_BYTES
from calkb.files.members import Member
from calkb.files.read_errors import MIB
from calkb.products.formats import ImageLayout
from calkb.products.reading import Origin

if TYPE_CHECKING:
    from numpy import ndarray

MAGIC = b'PRODUCT="'
MAIN_HEADER_BYTES = 1247
MJD2000 = datetime(2000, 1, 1, tzinfo=UTC)  # the file format counts its times from here; no rule depends on it
PARAMETERS = "MAIN PROCESSING PARAMS ADS"
CHIRP = "CHIRP PARAMS ADS"
GRID = "GEOLOCATION GRID ADS"
_MOST_KEYWORDS = 1000
_LINE = re.compile(rb'^(\w+)="?([^"<\n]*)', re.MULTILINE)


@dataclass(frozen=True)
class DataSet:
    offset: int
    count: int
    record_bytes: int
    is_image: bool

    @property
    def end(self) -> int:
        return self.offset + self.count * self.record_bytes


@dataclass(frozen=True)
class EnvisatImage(ImageLayout):
    """Where the lines of an Envisat-format image are, and how each is checked.

    `slices` has the first row of each run of line numbers, and that row's number.

    `line_times` has rows of the grid with their seconds, if the image starts further on than the grid.
    """

    slices: tuple[tuple[int, int], ...] = ()
    has_unknown_restarts: bool = False
    line_times: tuple[tuple[int, float], ...] = ()

    @property
    def sample_type(self) -> str:
        return ">i2" if self.is_complex else ">u2"

    def check_lines(self, records: ndarray, rows: ndarray) -> ndarray:
        days, seconds, microseconds = records[:, :12].copy().view(">i4").T
        flags = records[:, 12]
        numbers = records[:, 13:17].copy().view(">u4")[:, 0]
        times = days * 86_400.0 + seconds + microseconds / 1e6
        sound: ndarray = numbers == 0  # some writers leave numbers or times zero
        sound |= (numbers == rows + 1) & ((times != 0) | (not self.line_times))
        for first, number in self.slices:
            sound |= (rows >= first) & (numbers == rows - first + number)
        if self.has_unknown_restarts:
            first, number = self.slices[0] if self.slices else (0, 1)
            sound |= numbers <= rows - first + number
        if self.line_times:
            sound &= (times == 0) | (abs(self._rows_at(times) - rows) < 0.5)
        sound &= (abs(days) < 20_000) & (seconds >= 0) & (seconds <= 86_400)
        records[flags != 0, self.prefix :] = 0
        sound &= (microseconds >= 0) & (microseconds <= 10**6) & ((flags == 0) | (flags == 255))
        return sound

    def _rows_at(self, times: ndarray) -> ndarray:
        import numpy as np

        rows, seconds = np.array(sorted(self.line_times, key=lambda line: line[1])).T
        found: ndarray = np.interp(times, seconds, rows)
        return found


class Headers:
    """The start of the file, read only as far as it is needed."""

    def __init__(self, member: Member, stream: IO[bytes], head: bytes) -> None:
        self.member = member
        self._stream = stream
        self.data = head
        self.keywords: dict[str, tuple[str, Origin]] = {}
        self.data_sets: dict[str, DataSet] = {}
        self.named_files: dict[str, str] = {}
        self.read_keywords(0, MAIN_HEADER_BYTES, "MPH")

    def keyword(self, name: str) -> tuple[str, Origin]:
        return self.keywords.get(name, ("", Origin()))

    def count(self, data_set: str) -> int:
        return self.data_sets[data_set].count if data_set in self.data_sets else 0

    def all_annotations(self) -> bytes:
        """Everything before the first image, as far as it is there."""
        end = min((one.offset for one in self.data_sets.values() if one.is_image), default=0)
        if len(self.data) < end <= HEADER_BYTES:
            self.data += self._stream.read(end - len(self.data))
        return self.data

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
        for count, line in enumerate(_LINE.finditer(self.data[start:end])):
            if count == _MOST_KEYWORDS:
                raise TooLarge(f"{self.member.name}: its {what} has more than {_MOST_KEYWORDS} keywords, the limit.")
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
                offset, records, size = (
                    self.size(key, fields.get(key)) for key in ("DS_OFFSET", "NUM_DSR", "DSR_SIZE")
                )
                self.data_sets[fields.get("DS_NAME", "")] = DataSet(offset, records, size, fields["DS_TYPE"] == "M")
            self.named_files[fields.get("DS_NAME", "")] = fields.get("FILENAME", "")

    def unpack(self, name: str, index: int, offset: int, layout: str) -> tuple[tuple[Any, ...], Origin]:
        data_set = self.data_sets[name]
        length = struct.calcsize(layout)
        if offset + length > data_set.record_bytes or data_set.offset < MAIN_HEADER_BYTES:
            raise UnreadableProduct(f"{self.member.name} is damaged: its {name} has the wrong size or place.")
        self.extend_to(data_set.end, name)
        values = struct.unpack_from(layout, self.data, data_set.offset + index * data_set.record_bytes + offset)
        record = f"{name} record {index}" if data_set.count > 1 else name
        return values, Origin(self.member.base_name, record, f"{offset + 1}-{offset + length}")


def shortest(single: float) -> float:
    """93325.3 as a float32 widens to 93325.296875. Give back the number that was meant."""
    for digits in (7, 8, 9):
        rounded = float(f"{single:.{digits}g}")
        if abs(rounded) < 3e38 and struct.pack("f", rounded) == struct.pack("f", single):
            return rounded
    return single
