"""A file on disk or inside archives, which can be opened again later."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import IO, Any

from calkb.errors import UnreadableProduct
from calkb.files.read_errors import MIB, printable, translating_read_errors

HEAD_BYTES = 512
COMPRESSIONS = {"gz": "gzip", "bz2": "bz2", "xz": "lzma"}


@dataclass(frozen=True)
class Member:
    """`steps` leads from `root` to the file. `stamp` is the root's size and time of change when it was found."""

    name: str
    size: int | None
    root: str | IO[bytes]
    steps: tuple[tuple[Any, ...], ...] = ()
    stamp: tuple[int, int] | None = None

    @property
    def base_name(self) -> str:
        return os.path.basename(self.name)

    @property
    def has_unread_checksum(self) -> bool:
        """A compressed archive is read to its end as it is listed. Other checksums wait for the file's own end."""
        kinds = [step[0] for step in self.steps]
        return "zip" in kinds or (bool(kinds) and kinds[-1] in COMPRESSIONS)

    def child(self, name: str, size: int | None, *step: object) -> Member:
        return Member(name, size, self.root, (*self.steps, step), self.stamp)

    def lies_in(self, other: Member) -> bool:
        return self.root == other.root and self.steps[: len(other.steps)] == other.steps

    def open(self, verify: bool = False) -> AbstractContextManager[IO[bytes]]:
        """With `verify`, leaving the block reads every layer of packing through to its checksum."""
        if isinstance(self.root, str) and not self.steps:
            return self._open_root(self.root)
        return self._unpacked(verify)

    def _open_root(self, path: str) -> IO[bytes]:
        with translating_read_errors(self.name):
            stream = open(path, "rb", buffering=HEAD_BYTES)  # noqa: SIM115 (the caller closes it)
            if self.stamp and self.stamp != _stamp(os.fstat(stream.fileno())):
                stream.close()
                raise UnreadableProduct(f"{self.name} has changed since its headers were read. Open it again.")
            return stream

    @contextmanager
    def _unpacked(self, verify: bool) -> Iterator[IO[bytes]]:
        with ExitStack() as stack:
            with translating_read_errors(self.name):
                if isinstance(self.root, str):
                    layers: list[Any] = [stack.enter_context(self._open_root(self.root))]
                else:
                    layers = [self.root]
                    self.root.seek(0)
                for kind, *where in self.steps:
                    layers.append(stack.enter_context(_enter(layers[-1], kind, where, verify)))
            yield layers[-1]
            with translating_read_errors(self.name):
                for depth in reversed(range(len(self.steps) if verify else 0)):
                    if self.steps[depth][0] != "tar":
                        layers[depth + 1].seek(0, os.SEEK_END)
                    elif layers[depth].seek(0, os.SEEK_END) % HEAD_BYTES:
                        raise EOFError("its tar has gained or lost bytes")


def local_file(path: str) -> Member:
    with translating_read_errors(path):
        status = os.stat(path)
        return Member(printable(path), status.st_size, os.path.abspath(path), stamp=_stamp(status))


def _stamp(status: os.stat_result) -> tuple[int, int]:
    return status.st_size, status.st_mtime_ns


def _enter(stream: IO[bytes], kind: str, where: list[Any], verify: bool) -> Any:
    if kind == "zip":
        archive = import_module("zipfile").ZipFile(stream)
        entry = archive.infolist()[where[0]]
        return _UnskippedEntry(archive, entry) if verify else archive.open(entry)
    return Slice(stream, *where) if kind == "tar" else decompress(stream, kind)


def decompress(stream: IO[bytes], kind: str) -> Any:
    return import_module(COMPRESSIONS[kind]).open(stream, "rb")


class _Reader(io.RawIOBase):
    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True


class _UnskippedEntry(_Reader):
    """A zip entry that seeks by reading. From Python 3.12 on, zipfile's own seek turns the CRC off."""

    def __init__(self, archive: Any, entry: Any) -> None:
        self._archive = archive
        self._entry = entry
        self._stream = archive.open(entry)

    def seek(self, offset: int, whence: int = 0) -> int:
        target: int = offset + (0, self._stream.tell(), self._entry.file_size)[whence]
        if target < self._stream.tell():
            self._stream = self._archive.open(self._entry)
        while self._stream.read(min(MIB, target - self._stream.tell())):
            pass
        return int(self._stream.tell())

    def readinto(self, buffer: Any) -> int:
        return int(self._stream.readinto(buffer))


class Slice(_Reader):
    """One member of a tar. Seeks are put off until a read, since they may cost decompression."""

    def __init__(self, stream: IO[bytes], start: int, size: int) -> None:
        self._stream = stream
        self._start = start
        self._size = size
        self._position = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = max(0, offset + (0, self._position, self._size)[whence])
        return self._position

    def readinto(self, buffer: Any) -> int:
        # `read` resizes the buffer afterwards. That fails while a view lives on, as in a frame that a profiler keeps.
        with memoryview(buffer).cast("B")[: max(0, self._size - self._position)] as view:
            if not view:
                return 0
            self._stream.seek(self._start + self._position)
            count: int = self._stream.readinto(view)  # type: ignore[attr-defined]
        self._position += count
        return count
