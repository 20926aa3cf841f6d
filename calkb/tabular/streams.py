"""A table's bytes, from a path or a stream, with any compression undone."""

from __future__ import annotations

import io
import os
import shutil
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from calkb.errors import InvalidFact, UnreadableProduct
from calkb.files.archives import container_kind
from calkb.files.members import COMPRESSIONS, HEAD_BYTES, decompress
from calkb.files.read_errors import printable, translating_read_errors


class _Chunks(io.RawIOBase):
    """A stream of whatever bytes a function gives. Its faults are named as the table's."""

    def __init__(self, name: str, read: Callable[[int], bytes]) -> None:
        self._name = name
        self._read = read
        self._spare = b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with translating_read_errors(self._name):
            data = self._spare or self._read(len(buffer))
        count = min(len(data), len(buffer))
        buffer[:count], self._spare = data[:count], data[count:]
        return count


def table_bytes(source: Any, encoding: str | None, stack: ExitStack) -> tuple[str, Any, str | None]:
    """The table's name, its bytes with any compression undone, and their encoding."""
    name = "the input"
    read = getattr(source, "read", None)
    if isinstance(source, str | os.PathLike):
        name = printable(os.fspath(source))
        with translating_read_errors(name):
            source = stack.enter_context(open(source, "rb"))  # noqa: SIM115
    elif read is None:
        raise InvalidFact(f"A table is a path, a stream or a data frame, not {type(source).__name__}.", "table")
    elif isinstance(read(0), str):
        return (
            name,
            io.BufferedReader(_Chunks(name, lambda count: read(count).encode("utf-8", "surrogateescape"))),
            "utf-8",
        )
    else:
        source = io.BufferedReader(_Chunks(name, read))
    kind = container_kind(source.peek(HEAD_BYTES)[:HEAD_BYTES])
    if kind == "zip" and zipfile.is_zipfile(source := seekable_copy(source, stack)):
        with translating_read_errors(name):
            archive = zipfile.ZipFile(source)
            files = [
                entry for entry in archive.infolist() if not (entry.is_dir() or entry.filename.startswith("__MACOSX"))
            ]
            if len(files) == 1:  # a workbook has more
                return name, io.BufferedReader(_Chunks(name, archive.open(files[0]).read)), encoding
    if kind == "zip":
        source.seek(0)
    elif kind in COMPRESSIONS:
        source = io.BufferedReader(_Chunks(name, decompress(source, kind).read))
    elif kind:
        raise UnreadableProduct(f"{name} is packed with {kind}. Unpack it, or compress it with gzip.")
    return name, source, encoding


def seekable_copy(stream: Any, stack: ExitStack) -> Any:
    if stream.seekable():
        return stream
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(stream, copy)
    copy.seek(0)
    return copy
