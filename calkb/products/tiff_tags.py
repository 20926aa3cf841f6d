"""Read calkb's own tags from a TIFF without GDAL, which a core install lacks and an upload must not reach."""

from __future__ import annotations

import html
import re
import struct
from typing import IO

from calkb.files.read_errors import MIB

SIGNATURE = rb"\A(II[*+]\0|MM\0[*+])"
SOFTWARE_TAG = "TIFFTAG_SOFTWARE"
_SOFTWARE = 305
_GDAL_METADATA = 42112
_MOST_ENTRIES = 4096
_LONGEST_TEXT = 4 * MIB
_ITEM = re.compile(r'<Item name="(CALKB_\w{1,40})">([^<]*)</Item>')


def calkb_tags(stream: IO[bytes]) -> dict[str, str]:
    """Raises ValueError if the file's directory is damaged, or lies past its end."""
    try:
        texts = _texts(stream)
    except (struct.error, OverflowError, OSError):
        raise ValueError("it is cut short or damaged") from None
    items = _ITEM.findall(texts.get(_GDAL_METADATA, ""))
    tags = {name: html.unescape(html.unescape(text)) for name, text in items}  # GDAL escapes them twice
    return tags | {SOFTWARE_TAG: texts[_SOFTWARE]} if tags and _SOFTWARE in texts else tags


def _texts(stream: IO[bytes]) -> dict[int, str]:
    head = stream.read(16)
    order = "<" if head.startswith(b"II") else ">"
    is_big = b"+" in head[2:4]
    offset = "Q" if is_big else "I"
    count = struct.Struct(order + ("Q" if is_big else "H"))
    entry = struct.Struct(f"{order}HH{offset}{offset}")
    stream.seek(struct.unpack_from(order + offset, head, 8 if is_big else 4)[0])
    (entries,) = count.unpack(stream.read(count.size))
    directory = [entry.unpack(stream.read(entry.size)) for _ in range(min(entries, _MOST_ENTRIES))]
    texts = {}
    for tag, _, length, start in directory:
        if tag in (_SOFTWARE, _GDAL_METADATA) and struct.calcsize(offset) < length <= _LONGEST_TEXT:
            stream.seek(start)
            (text,) = struct.unpack(f"{length}s", stream.read(length))
            texts[tag] = text.rstrip(b"\0").decode("utf-8", "replace")
    return texts
