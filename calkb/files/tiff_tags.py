"""Read a TIFF's tags without GDAL, which a core install lacks and an upload must not reach."""

from __future__ import annotations

import struct
from collections.abc import Collection
from typing import IO

from calkb.errors import TooLarge
from calkb.files.read_errors import MIB

SIGNATURE = rb"\A(II[*+]\0|MM\0[*+])"
_ASCII = 2
_TYPES = {_ASCII: "B", 3: "H", 4: "I", 12: "d", 16: "Q"}
_MOST_ENTRIES = 4096
_LARGEST_FIELD = 4 * MIB


def read_fields(stream: IO[bytes], wanted: Collection[int]) -> dict[int, tuple[float, ...]]:
    """The values of the first image's fields, by tag. Text comes as its bytes. Raises ValueError for damage."""
    return {tag: struct.unpack(*stored) for tag, stored in stored_fields(stream, wanted).items()}


def stored_fields(stream: IO[bytes], wanted: Collection[int]) -> dict[int, tuple[str, bytes]]:
    """Each field's layout, as `struct` spells it, and its bytes."""
    try:
        return _read_directory(stream, wanted)
    except (struct.error, OverflowError, OSError, EOFError):
        raise ValueError("it is cut short or damaged") from None


def _read_directory(stream: IO[bytes], wanted: Collection[int]) -> dict[int, tuple[str, bytes]]:
    head = stream.read(16)
    order = "<" if head.startswith(b"II") else ">"
    is_big = b"+" in head[2:4]
    offset = struct.Struct(order + ("Q" if is_big else "I"))
    count = struct.Struct(order + ("Q" if is_big else "H"))
    entry = struct.Struct(f"{order}HH{offset.format[1]}{offset.size}s")
    stream.seek(offset.unpack_from(head, 8 if is_big else 4)[0])
    (entries,) = count.unpack(stream.read(count.size))
    directory = [entry.unpack(stream.read(entry.size)) for _ in range(min(entries, _MOST_ENTRIES))]
    fields = {}
    for tag, kind, length, data in directory:
        if tag not in wanted or tag in fields or kind not in _TYPES:  # of a repeated tag, GDAL too takes the first
            continue
        layout = f"{order}{length}{_TYPES[kind]}"
        size = length * struct.calcsize(order + _TYPES[kind])
        if size > _LARGEST_FIELD:
            raise TooLarge(f"The TIFF has a tag of more than {_LARGEST_FIELD // MIB} MiB, which is past the limit.")
        if size > offset.size:
            stream.seek(offset.unpack(data)[0])
            data = stream.read(size)
        if len(data) < size:
            raise EOFError
        fields[tag] = layout, data[:size]
    return fields
