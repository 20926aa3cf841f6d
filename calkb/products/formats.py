"""What a product format must do: recognise its files, read their headers, and find the image's lines."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, Any, Protocol

from calkb.errors import UnreadableProduct
from calkb.files.archives import Failed, Found, Walker
from calkb.files.members import Member

if TYPE_CHECKING:
    from numpy import ndarray

LONGEST_RECORD = 1 << 20


class ProductFormat(Protocol):
    """A part is whatever the format makes of one file. It has the attribute `member`."""

    def recognises(self, head: bytes) -> bool:
        """From a file's first bytes."""

    def read_headers(self, file: Found, walker: Walker) -> object:
        """The part for a file that it recognises. A damaged file gives a part too."""

    def damaged_part(self, file: Found | Failed) -> object:
        """The part for a file that no format recognises, if it may be a damaged one of this format. Else None."""

    def assemble(self, parts: list[Any]) -> Iterator[Any]:
        """A Reading for each product among the parts."""


@dataclass(frozen=True)
class ImageLayout:
    """Row r of the image starts at byte `start + r * record_length + prefix`. Each format has its own subclass.

    `bytes_after` is what the file should hold past the last line.
    """

    member: Member
    start: int
    record_length: int
    prefix: int
    columns: int
    rows: int
    is_complex: bool
    bytes_after: int = 0

    @property
    def sample_type(self) -> str:
        """Of an amplitude, or of I and of Q, as NumPy spells it: the byte order, the kind and the size in bytes."""
        raise NotImplementedError

    @property
    def row_bytes(self) -> int:
        samples = 2 * self.columns if self.is_complex else self.columns
        return samples * int(self.sample_type[2:])

    def in_stream(self, stream: IO[bytes]) -> ImageLayout:
        """The layout, corrected by what only the open file shows."""
        return self

    def check_lines(self, records: ndarray, rows: ndarray) -> ndarray:
        """Which of the records start with the header of their row. Zeroes the pixels of lines marked as blank."""
        raise NotImplementedError

    def cut_short(self, size: int) -> UnreadableProduct:
        present = max(0, size - self.start) // self.record_length
        state = f"is truncated: it holds at most {present}" if present else "has headers only: it holds none"
        return UnreadableProduct(f"{self.member.name} {state} of its {self.rows} image lines. Fetch the whole product.")

    def shifted(self, sign: str) -> UnreadableProduct:
        return UnreadableProduct(
            f"{self.member.name} is damaged: {sign}, so its pixels are not where they should be. Bytes were added or "
            "lost, as in a resumed download or a text-mode transfer. Fetch the product again."
        )
