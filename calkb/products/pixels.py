"""Read the lines of a product's image."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import IO

import numpy as np

from calkb.errors import UnreadableProduct, UnsupportedProduct
from calkb.files.members import HEAD_BYTES
from calkb.files.read_errors import translating_read_errors
from calkb.products.ceos_records import first_record_kind
from calkb.products.formats import LONGEST_RECORD, ImageLayout
from calkb.products.reading import Reading
from calkb.records.run import RecordKind


def image_of(reading: Reading, is_complex: bool) -> ImageLayout:
    """The layout of a whole image, or an error that says why there is none."""
    image = reading.image
    if reading.saved and reading.saved.kind is RecordKind.GEOTIFF:
        raise UnsupportedProduct(reading.no_image)
    if image is None:
        raise UnreadableProduct(reading.no_image)
    if image.is_complex != is_complex:
        pixels = "complex" if image.is_complex else "detected"
        raise UnreadableProduct(f"{image.member.name} holds {pixels} pixels, which does not fit its product_type.")
    if image.record_length > LONGEST_RECORD or image.start < 12:
        raise UnreadableProduct(f"{image.member.name} is damaged: its record sizes are impossible.")
    if image.member.size is not None and image.member.size < image.start + image.rows * image.record_length:
        raise image.cut_short(image.member.size)
    return image


def read_samples(image: ImageLayout, columns: range, rows: range, strip_rows: int) -> Iterator[np.ndarray]:
    """Strips of DN, with I and Q along a third axis if complex.

    Damage can show after a strip was given, so nothing may be published before the last has come.
    """
    buffer = np.empty((min(strip_rows, len(rows)), image.record_length), np.uint8)
    stored_type = np.dtype(image.sample_type)
    pixel_bytes = image.row_bytes // image.columns
    first, last = (image.prefix + column * pixel_bytes for column in (columns.start, columns.stop))
    with image.member.open(verify=rows.stop == image.rows) as stream, translating_read_errors(image.member.name):
        image = image.in_stream(stream)
        stream.seek(start := image.start)
        has_line_headers = any(stream.read(image.prefix))

        def read_lines(records: np.ndarray, row: int) -> None:
            view = records.data.cast("B")
            filled = 0
            while filled < len(view) and (count := stream.readinto(view[filled:])):  # type: ignore[attr-defined]
                filled += count
            if filled < len(view):
                raise image.cut_short(min(stream.tell(), start + row * image.record_length + filled))
            if not (sound := image.check_lines(records, np.arange(row, row + len(records)))).all():
                raise image.shifted(f"image line {row + int(sound.argmin())} does not start with its own header")

        stream.seek(start + rows.start * image.record_length)
        for row in rows[::strip_rows]:
            records = buffer[: rows.stop - row]
            read_lines(records, row)
            samples = records[:, first:last].copy()  # NumPy swaps bytes far quicker once they are aligned
            samples = samples.view(stored_type).astype(stored_type.newbyteorder("="))
            yield samples.reshape(len(records), -1, 2) if image.is_complex else samples
        # Only what follows a line shows that the line had the right length. Zeros show nothing: they may be fill.
        for row in range(rows.stop, image.rows):
            read_lines(following := np.empty_like(buffer[:1]), row)
            if following[0, : image.prefix].any() or not has_line_headers:
                return
        _check_end(image, stream)


def _check_end(image: ImageLayout, stream: IO[bytes]) -> None:
    if image.bytes_after:
        stream.seek(image.bytes_after - 1, os.SEEK_CUR)
        if not stream.read(1):
            raise image.shifted("it is shorter than its header says")
    tail = stream.read(LONGEST_RECORD)
    # Tape copies are padded. A few stray zeros are more likely the last pixels, pushed out.
    is_padding = not tail.strip(b"\0 \x1a") and (len(tail) >= 16 or stream.tell() % HEAD_BYTES == 0)
    if not (is_padding or tail in (b"", b"\x1a", b"\n", b"\r\n") or first_record_kind(tail)):
        raise image.shifted("it goes on after its last line")
