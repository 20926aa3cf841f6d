"""Decode text files however they were saved."""

from __future__ import annotations

import codecs
import io
import re
import unicodedata
from typing import IO, Any, Literal

from calkb.errors import InvalidFact, TooLarge, UnreadableProduct, shown
from calkb.files.read_errors import MIB

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ESCAPED_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)}
_MOST_KEY_PARTS = 64
_LONG_KEY = rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{_MOST_KEY_PARTS}}}"""
_LONGEST_RUN = 256
_ESCAPED = re.compile("[\udc80-\udcff]")


def detect_encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    pairs = len(head) // 2
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if pairs and high_bytes.count(0) > 0.7 * pairs and head.count(0) < 1.2 * pairs:
            return encoding
    return "utf-8"


def decode_stray_bytes(text: str) -> str:
    """Read the bytes that were not UTF-8 as Windows-1252."""
    return text.translate(_ESCAPED_BYTES) if _ESCAPED.search(text) else text


def _refuse_binary(name: str, head: bytes, encoding: str) -> None:
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise UnreadableProduct(f"{name} is a workbook or an archive, not text.")
    if encoding == "utf-8" and head.rstrip(b"\0").count(0) > 2:  # a stray NUL or two spoil only their own rows
        raise UnreadableProduct(f"{name} is not a text file.")


def _on_bad_bytes(encoding: str) -> str:
    return "surrogateescape" if encoding.startswith("utf-8") else "replace"


def decoder_for(head: bytes) -> codecs.IncrementalDecoder:
    """Decodes as `open_text` does, but leaves the line endings."""
    encoding = detect_encoding(head)
    return codecs.getincrementaldecoder(encoding)(_on_bad_bytes(encoding))


def open_text(name: str, stream: IO[bytes], encoding: str | None = None) -> io.TextIOWrapper:
    """Text with plain newlines. Bytes that are not UTF-8 come through escaped, for `decode_stray_bytes`."""
    buffered: Any = stream if hasattr(stream, "peek") else io.BufferedReader(stream)
    head = buffered.peek(512)[:512]
    encoding = encoding or detect_encoding(head)
    _refuse_binary(name, head, encoding)
    try:
        return io.TextIOWrapper(buffered, encoding, _on_bad_bytes(encoding))
    except LookupError:
        raise InvalidFact(f"encoding: {shown(encoding)} is not a known text encoding.", "encoding") from None


def read_text(name: str, stream: IO[bytes], limit: int = MIB) -> str:
    data = stream.read(limit + 1)
    if len(data) > limit:
        raise TooLarge(f"{name} is larger than {limit // MIB} MiB, the limit for a file of this kind.")
    return decode_stray_bytes(open_text(name, io.BytesIO(data)).read()).lstrip("\ufeff").rstrip("\0\x1a")


def check_toml_keys(text: str) -> None:
    """Refuse a key such as a.b.c with very many parts. tomllib takes time and memory as the square of their number."""
    if re.search(_LONG_KEY, text):
        raise TooLarge(f"A key in the TOML has more than {_MOST_KEY_PARTS} parts, which is past the limit.")


def composed(form: Literal["NFC", "NFKC"], text: str) -> str:
    """Unicode's normal form. It goes piece by piece, since a run of accents takes time as the square of its length."""
    if text.isascii():
        return text
    pieces = re.findall(rf"[\0-\x7f]*+[^\0-\x7f]{{0,{_LONGEST_RUN}}}", text)
    return "".join(unicodedata.normalize(form, piece) for piece in pieces)
