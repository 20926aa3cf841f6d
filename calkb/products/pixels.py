"""Read the lines of a product's image."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import IO

import numpy as np

from calkb.errors import UnreadableProduct
from calkb.files.damage import naming_damage
from calkb.files.members import HEAD_BYTES
from calkb.products.ceos_records import RECORD_HEADER, first_record_kind
from calkb.products.reading import ImageLayout, Reading

_LONGEST_RECORD = 1 << 20
_MOST_EXTRA_RECORDS = 16
_CEOS_LINE = 50


def image_of(reading: Reading, is_complex: bool) -> ImageLayout:
    """The layout of a whole image, or an error that says why there is none."""
    image = reading.image
    if image is None:
        raise UnreadableProduct(reading.no_image)
    if image.is_complex != is_complex:
        pixels = "complex" if image.is_complex else "detected"
        raise UnreadableProduct(f"{image.member.name} holds {pixels} pixels, which does not fit its product_type.")
    if image.record_length > _LONGEST_RECORD or image.start < 12:
        raise UnreadableProduct(f"{image.member.name} is damaged: its record sizes are impossible.")
    if image.member.size is not None and image.member.size < image.start + image.rows * image.record_length:
        raise _cut_short(image, image.member.size)
    return image


def _cut_short(image: ImageLayout, size: int) -> UnreadableProduct:
    present = max(0, size - image.start) // image.record_length
    state = f"is truncated: it holds at most {present}" if present else "has headers only: it holds none"
    return UnreadableProduct(f"{image.member.name} {state} of its {image.rows} image lines. Fetch the whole product.")


def read_samples(image: ImageLayout, columns: range, rows: range, strip_rows: int) -> Iterator[np.ndarray]:
    """Strips of DN, with I and Q along a third axis if complex.

    Damage can show after a strip was given, so nothing may be published before the last has come.
    """
    buffer = np.empty((min(strip_rows, len(rows)), image.record_length), np.uint8)
    pixel_bytes = image.row_bytes // image.columns
    first, last = (image.prefix + column * pixel_bytes for column in (columns.start, columns.stop))
    with image.member.open(verify=rows.stop == image.rows) as stream, naming_damage(image.member.name):
        start, first_number = (image.start, 1) if image.slices is not None else _first_ceos_line(image, stream)
        stream.seek(start)
        has_line_headers = any(stream.read(image.prefix))

        def read_lines(records: np.ndarray, row: int) -> None:
            view, filled = records.data.cast("B"), 0
            while filled < len(view) and (count := stream.readinto(view[filled:])):  # type: ignore[attr-defined]
                filled += count
            if filled < len(view):
                raise _cut_short(image, min(stream.tell(), start + row * image.record_length + filled))
            _check_lines(image, records, row, first_number)

        stream.seek(start + rows.start * image.record_length)
        for row in rows[::strip_rows]:
            records = buffer[: rows.stop - row]
            read_lines(records, row)
            samples = records[:, first:last].copy()  # NumPy swaps bytes far quicker once they are aligned
            if image.slices is not None:
                samples[records[:, 12] != 0] = 0  # the processor marks a line that it left blank
            kind = "i2" if image.is_complex else "u2"
            samples = samples.view(f">{kind}").astype(kind)
            yield samples.reshape(len(records), -1, 2) if image.is_complex else samples
        # Only what follows a line shows that the line had the right length. Zeros show nothing: they may be fill.
        for row in range(rows.stop, image.rows):
            read_lines(following := np.empty_like(buffer[:1]), row)
            if following[0, : image.prefix].any() or not has_line_headers:
                return
        _check_end(image, stream)


def _first_ceos_line(image: ImageLayout, stream: IO[bytes]) -> tuple[int, int]:
    """Where it starts, and its sequence number. Tape copies may have other records before it."""
    start = image.start
    for skipped in range(_MOST_EXTRA_RECORDS):
        stream.seek(start)
        head = stream.read(RECORD_HEADER.size)
        if len(head) < RECORD_HEADER.size:
            raise _cut_short(image, start)
        number, kind, *_, length = RECORD_HEADER.unpack(head)
        if length == image.record_length and kind == _CEOS_LINE:
            return start, min(max(number, 2), 2 + skipped)
        if not 1 <= number <= 2 + skipped or not RECORD_HEADER.size <= length <= _LONGEST_RECORD:
            break
        start += length
    raise _shifted(image, "image line 0 does not follow the descriptor")


def _check_lines(image: ImageLayout, records: np.ndarray, row: int, first_number: int) -> None:
    rows = np.arange(row, row + len(records))
    number_or_days, seconds, length_or_microseconds = records[:, :12].copy().view(">i4").T
    if image.slices is None:
        sound = (number_or_days == rows + first_number) & (length_or_microseconds == image.record_length)
    else:
        numbers = records[:, 13:17].copy().view(">u4")[:, 0]
        sound = (numbers == 0) | (numbers == rows + 1)  # some writers leave them zero
        for first_row, number in image.slices:
            sound |= (
                numbers <= rows + 1 if number is None else (rows >= first_row) & (numbers == rows - first_row + number)
            )
        sound &= (np.abs(number_or_days) < 20_000) & (seconds >= 0) & (seconds <= 86_400)
        sound &= (length_or_microseconds >= 0) & (length_or_microseconds <= 10**6)
        sound &= (records[:, 12] == 0) | (records[:, 12] == 255)
    if not sound.all():
        raise _shifted(image, f"image line {row + int(sound.argmin())} does not start with its own header")


def _check_end(image: ImageLayout, stream: IO[bytes]) -> None:
    if image.bytes_after:
        stream.seek(image.bytes_after - 1, os.SEEK_CUR)
        if not stream.read(1):
            raise _shifted(image, "it is shorter than its header says")
    tail = stream.read(_LONGEST_RECORD)
    # Tape copies are padded. A few stray zeros are more likely the last pixels, pushed out.
    is_padding = not tail.strip(b"\0 \x1a") and (len(tail) >= 16 or stream.tell() % HEAD_BYTES == 0)
    if not (is_padding or tail in (b"", b"\x1a", b"\n", b"\r\n") or first_record_kind(tail)):
        raise _shifted(image, "it goes on after its last line")


def _shifted(image: ImageLayout, sign: str) -> UnreadableProduct:
    return UnreadableProduct(
        f"{image.member.name} is damaged: {sign}, so its pixels are not where they should be. Bytes were added or "
        "lost, as in a resumed download or a text-mode transfer. Fetch the product again."
    )
