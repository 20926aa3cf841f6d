"""Walk files, zips, tars and compressed files in place, within limits."""

from __future__ import annotations

import io
import math
import os
import re
import struct
import tarfile
import time
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from lzma import LZMAError
from typing import IO, Any

from calkb.errors import TooLarge, UnreadableProduct

MIB = 1 << 20
HEAD_BYTES = 512
HEADER_BYTES = 4 * MIB
ARCHIVE_DEPTH = 4
_COMPRESSIONS = {b"\x1f\x8b": "gz", b"BZh": "bz2", b"\xfd7zXZ\0": "xz"}
# What zipfile, tarfile and the decompressors raise on damaged or encrypted input.
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    OverflowError,
    RuntimeError,
    KeyError,
    IndexError,
    struct.error,
    zlib.error,
    LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)


@dataclass(frozen=True)
class Limits:
    members: int = 10_000
    unpacked_bytes: int = 16 << 30
    header_bytes: int = 512 * MIB
    seconds: float = math.inf
    trusted: bool = True


@dataclass(frozen=True)
class Member:
    """A file, perhaps inside archives. `steps` leads from `root` to it, so it can be opened again."""

    name: str
    size: int | None
    root: str | IO[bytes]
    steps: tuple[tuple[Any, ...], ...] = ()

    @property
    def base_name(self) -> str:
        return os.path.basename(self.name)

    def child(self, name: str, size: int | None, *step: Any) -> Member:
        return Member(name, size, self.root, (*self.steps, step))

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with ExitStack() as stack:
            with naming_damage(self.name):
                if isinstance(self.root, str):
                    stream: IO[bytes] = stack.enter_context(open(self.root, "rb", buffering=HEAD_BYTES))
                else:
                    stream = self.root
                    stream.seek(0)
                for kind, *where in self.steps:
                    stream = stack.enter_context(_enter(stream, kind, where))
            yield stream


def local_file(path: str) -> Member:
    with naming_damage(path):
        return Member(printable(path), os.path.getsize(path), os.path.abspath(path))


def printable(name: str) -> str:
    """File names may hold bytes that are no text at all."""
    return name.encode("utf-8", "backslashreplace").decode()


@contextmanager
def naming_damage(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.strerror:
            raise UnreadableProduct(f"{printable(name)} cannot be read: {error.strerror}.") from None
        raise UnreadableProduct(printable(f"{name} is damaged or cut short: {error}.")) from None


def container_kind(head: bytes) -> str | None:
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "zip"
    if head[257:262] == b"ustar" or _has_tar_checksum(head):
        return "tar"
    return next((kind for magic, kind in _COMPRESSIONS.items() if head.startswith(magic)), None)


def _has_tar_checksum(head: bytes) -> bool:
    """Tars from the tape era have no magic word."""
    digits = re.fullmatch(rb" *([0-7]+)[ \0]*", head[148:156])
    return bool(digits and int(digits[1], 8) == sum(head[:148]) + sum(b" " * 8) + sum(head[156:512]))


def _enter(stream: IO[bytes], kind: str, where: list[Any]) -> Any:
    if kind == "zip":
        archive = zipfile.ZipFile(stream)
        return archive.open(archive.infolist()[where[0]])
    if kind == "tar":
        return _Slice(stream, *where)
    return _decompress(stream, kind)


def _decompress(stream: IO[bytes], kind: str) -> Any:
    import bz2
    import gzip
    import lzma

    opener: Any = {"gz": gzip.open, "bz2": bz2.open, "xz": lzma.open}[kind]
    return opener(stream, "rb")


class _Slice(io.RawIOBase):
    """One member of a tar. Seeks are put off until a read, since they may cost decompression."""

    def __init__(self, stream: IO[bytes], start: int, size: int) -> None:
        self._stream, self._start, self._size, self._position = stream, start, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = max(0, offset + (0, self._position, self._size)[whence])
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")[: max(0, self._size - self._position)]
        if not view:
            return 0
        self._stream.seek(self._start + self._position)
        count: int = self._stream.readinto(view)  # type: ignore[attr-defined]
        self._position += count
        return count


class _TarGuard:
    """Stops tarfile from loading a name or an extended header of any size it is told."""

    def __init__(self, stream: IO[bytes], walker: Walker) -> None:
        self._stream, self._walker = stream, walker
        self.tell, self.seek = stream.tell, stream.seek
        self.last_read = b""

    def read(self, count: int) -> bytes:
        if not 0 <= count <= HEADER_BYTES:
            raise self._walker.too_large(f"a header of more than {HEADER_BYTES // MIB} MiB")
        self._walker.spend_header_bytes(count)
        self.last_read = self._stream.read(count)
        return self.last_read


class Walker:
    """Yields the plain files under one input, counting them against the limits."""

    def __init__(self, name: str, limits: Limits) -> None:
        self._name, self._limits = name, limits
        self._members = self._unpacked = self._header_bytes = 0
        self._deadline = time.monotonic() + limits.seconds

    def too_large(self, what: str) -> TooLarge:
        return TooLarge(f"{self._name} holds {what}, which is past the limit. Unpack it and give one product.")

    def count_members(self, count: int = 1) -> None:
        self._members += count
        if self._members > self._limits.members:
            raise self.too_large(f"more than {self._limits.members} files")

    def spend_header_bytes(self, count: int) -> None:
        self._header_bytes += count
        if self._header_bytes > self._limits.header_bytes:
            raise self.too_large(f"more than {self._limits.header_bytes // MIB} MiB of headers")

    def _unpack(self, count: int) -> None:
        self._unpacked += max(count, 0)
        if self._unpacked > self._limits.unpacked_bytes:
            raise self.too_large(f"more than {self._limits.unpacked_bytes // MIB} MiB when unpacked")

    def walk(self, member: Member, stream: IO[bytes]) -> Iterator[tuple[Member, IO[bytes], bytes]]:
        """Each file with its open stream and first bytes. Use the stream before asking for the next."""
        # Each step back in a compressed stream decompresses it anew, which no limit on sizes can bound.
        if time.monotonic() > self._deadline:
            raise self.too_large(f"more than can be read in {self._limits.seconds:g} seconds")
        with naming_damage(member.name):
            head = stream.read(HEAD_BYTES)
            kind = container_kind(head)
            if kind is None:
                yield member, stream, head
                return
            if len(member.steps) >= ARCHIVE_DEPTH:
                raise self.too_large(f"archives nested more than {ARCHIVE_DEPTH} deep")
            stream.seek(0)
            if kind == "zip":
                yield from self._walk_zip(member, stream)
            elif kind == "tar":
                yield from self._walk_tar(member, stream)
            else:
                with _decompress(stream, kind) as inner:
                    yield from self.walk(member.child(member.name, None, kind), inner)

    def _walk_zip(self, member: Member, stream: IO[bytes]) -> Iterator[tuple[Member, IO[bytes], bytes]]:
        if member.size is None:
            self._drain(stream)
        # zipfile loads the whole directory at once, so its size is judged first.
        stream.seek(max(0, stream.seek(0, os.SEEK_END) - (1 << 16) - 22))
        tail = stream.read()
        end = tail.rfind(b"PK\x05\x06")
        if end >= 0:
            entries, directory_bytes = struct.unpack_from("<HI", tail, end + 10)
            if entries > self._limits.members or directory_bytes > 400 * self._limits.members:
                raise self.too_large(f"more than {self._limits.members} files")
        with zipfile.ZipFile(stream) as archive:
            self.count_members(len(archive.infolist()))
            self._unpack(sum(entry.file_size for entry in archive.infolist()))
            for index, entry in enumerate(archive.infolist()):
                if entry.is_dir():
                    continue
                child = member.child(f"{member.name}/{printable(entry.filename)}", entry.file_size, "zip", index)
                # zipfile inflates bzip2 and LZMA with no cap on the output.
                if not self._limits.trusted and entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise UnreadableProduct(f"{child.name} is neither stored nor deflated. Zip it the usual way.")
                with archive.open(entry) as inner:
                    yield from self.walk(child, inner)

    def _walk_tar(self, member: Member, stream: IO[bytes]) -> Iterator[tuple[Member, IO[bytes], bytes]]:
        guard: Any = _TarGuard(stream, self)
        with tarfile.open(fileobj=guard, mode="r:") as archive:
            for entry in archive:
                self.count_members()
                self._unpack(entry.size)
                if entry.issparse():
                    raise UnreadableProduct(f"{member.name} stores sparse files. Unpack it first.")
                if entry.isreg():
                    name = f"{member.name}/{printable(entry.name).removeprefix('./')}"
                    inner: Any = _Slice(stream, entry.offset_data, entry.size)
                    yield from self.walk(member.child(name, entry.size, "tar", entry.offset_data, entry.size), inner)
            # tarfile takes a damaged member header for the end of the archive.
            if guard.last_read != bytes(HEAD_BYTES):
                raise EOFError("its last members are lost")
        if member.size is None:
            self._drain(stream)

    def _drain(self, stream: IO[bytes]) -> None:
        """Read a compressed stream to its end, where its checksum is."""
        while chunk := stream.read(MIB):
            self._unpack(len(chunk))
