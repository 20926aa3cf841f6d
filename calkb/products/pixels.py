"""Read the lines of a product's image."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from calkb.errors import UnreadableProduct
from calkb.files.containers import naming_damage
from calkb.products.reading import ImageLayout, Reading

_LONGEST_RECORD = 1 << 20


def image_of(reading: Reading, product_type: str | None) -> ImageLayout:
    """The layout of a whole image, or an error that says why there is none."""
    image = reading.image
    if image is None:
        raise UnreadableProduct(reading.no_image)
    if image.is_complex != (product_type == "SLC"):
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
    """Views of big-endian DN, with I and Q along a third axis for SLC. Each is valid until the next."""
    buffer = np.empty((min(strip_rows, len(rows)), image.record_length), np.uint8)
    pixel_bytes = image.row_bytes // image.columns
    first, last = (image.prefix + column * pixel_bytes for column in (columns.start, columns.stop))
    with image.member.open() as stream, naming_damage(image.member.name):
        stream.seek(image.start + rows.start * image.record_length)
        for row in rows[::strip_rows]:
            records = buffer[: rows.stop - row]
            view, filled = records.data.cast("B"), 0
            while filled < len(view) and (count := stream.readinto(view[filled:])):  # type: ignore[attr-defined]
                filled += count
            if filled < len(view):
                raise _cut_short(image, min(stream.tell(), image.start + row * image.record_length + filled))
            samples = records[:, first:last]
            yield samples.view(">i2").reshape(len(records), -1, 2) if image.is_complex else samples.view(">u2")
        if rows.stop == image.rows:
            stream.read(1)  # reaching the end makes a compressed file verify its checksum
