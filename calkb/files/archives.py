"""List the files inside zips, tars and compressed files without unpacking them, within size limits."""

from __future__ import annotations

import math
import os
import re
import struct
import tarfile
import time
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import IO, Any, NamedTuple

from calkb.errors import TooLarge, UnreadableProduct
from calkb.files.members import COMPRESSIONS, HEAD_BYTES, Member, Slice, decompress
from calkb.files.read_errors import MIB, UnsupportedPacking, printable, translating_read_errors

HEADER_BYTES = 4 * MIB
ARCHIVE_DEPTH = 4
_MAGIC = {
    b"\x1f\x8b": "gz",
    b"BZh": "bz2",
    b"\xfd7zXZ\0": "xz",
    b"\x1f\x9d": "Unix compress (.Z)",
    b"7z\xbc\xaf\x27\x1c": "7-Zip",
    b"Rar!\x1a\x07": "RAR",
    b"\x28\xb5\x2f\xfd": "Zstandard",
}
_ANY_MAGIC = tuple(_MAGIC)
_OCTAL = re.compile(rb" *([0-7]+)[ \0]*")
_USUAL_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_OTHER_ZIP_METHODS = {9: "Deflate64", 93: "Zstandard", 95: "xz", 98: "PPMd"}


class Found(NamedTuple):
    """A plain file, with its open stream and first bytes."""

    member: Member
    stream: IO[bytes]
    head: bytes


class Failed(NamedTuple):
    """A file or archive that cannot be read. What was found inside it so far is not to be trusted."""

    member: Member
    error: UnreadableProduct


@dataclass(frozen=True)
class ReadLimits:
    """What one input may hold. One that is not `trusted` was uploaded, and must also be light on memory."""

    members: int = 10_000
    unpacked_bytes: int = 16 << 30
    header_bytes: int = 512 * MIB
    seconds: float = math.inf
    trusted: bool = True


def container_kind(head: bytes) -> str | None:
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "zip"
    if head[257:262] == b"ustar" or _has_tar_checksum(head):
        return "tar"
    if not head.startswith(_ANY_MAGIC):
        return None
    return next(kind for magic, kind in _MAGIC.items() if head.startswith(magic))


def first_bytes(member: Member) -> bytes:
    """The start of a file's content, seen through any plain compression."""
    with member.open() as stream, translating_read_errors(member.name):
        head = stream.read(HEAD_BYTES)
    kind = container_kind(head)
    return first_bytes(member.child(member.name, None, kind)) if kind in COMPRESSIONS and not member.steps else head


def _has_tar_checksum(head: bytes) -> bool:
    """Recognise a tar by its header's checksum, since old tars have no magic bytes."""
    digits = _OCTAL.fullmatch(head, 148, 156)
    return bool(digits and int(digits[1], 8) == sum(head[:148]) + sum(b" " * 8) + sum(head[156:512]))


class _TarGuard:
    """Stops tarfile from loading a name or an extended header of any size it is told."""

    def __init__(self, stream: IO[bytes], walker: Walker) -> None:
        self._stream = stream
        self._walker = walker
        self.tell = stream.tell
        self.seek = stream.seek
        self.last_read = b""
        self.header_bytes = 0  # of one entry, which newer Pythons read in pieces

    def read(self, count: int) -> bytes:
        self.header_bytes += count
        if count < 0 or self.header_bytes > HEADER_BYTES:
            raise self._walker.too_large(f"a header of more than {HEADER_BYTES // MIB} MiB")
        self._walker.spend_header_bytes(count)
        self.last_read = self._stream.read(count)
        return self.last_read


class Walker:
    """Yields the plain files under one input, counting them against the limits."""

    def __init__(self, name: str, limits: ReadLimits) -> None:
        self._name = name
        self._limits = limits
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

    def walk(self, member: Member) -> Iterator[Found | Failed]:
        """Yield the files in a member. Each stream is valid only until the next file is asked for."""
        self.count_members()
        return self._walk(member, member.open)

    def _walk(self, member: Member, opening: Callable[[], Any]) -> Iterator[Found | Failed]:
        # Each step back in a compressed stream decompresses it anew, which no limit on sizes can bound.
        if time.monotonic() > self._deadline:
            raise self.too_large(f"more than can be read in {self._limits.seconds:g} seconds")
        try:
            with translating_read_errors(member.name), opening() as stream:
                yield from self._unwrap(member, stream)
        except UnreadableProduct as error:
            yield Failed(member, error)

    def _unwrap(self, member: Member, stream: IO[bytes]) -> Iterator[Found | Failed]:
        head = stream.read(HEAD_BYTES)
        kind = container_kind(head)
        if kind is None:
            yield Found(member, stream, head)
            return
        if len(member.steps) >= ARCHIVE_DEPTH:
            raise self.too_large(f"archives nested more than {ARCHIVE_DEPTH} deep")
        stream.seek(0)
        if kind == "zip":
            yield from self._walk_zip(member, stream)
        elif kind == "tar":
            yield from self._walk_tar(member, stream)
        elif kind in COMPRESSIONS:
            with decompress(stream, kind) as inner:
                yield from self._unwrap(member.child(member.name, None, kind), inner)
        else:
            raise UnsupportedPacking(
                f"{member.name} is packed with {kind}, which calkb does not read. Unpack it first."
            )

    def _walk_zip(self, member: Member, stream: IO[bytes]) -> Iterator[Found | Failed]:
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
                yield from self._walk(child, partial(self._open_entry, child.name, archive, entry))

    def _open_entry(self, name: str, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> IO[bytes]:
        if entry.flag_bits & 1:
            raise UnsupportedPacking(f"{name} is encrypted. Unpack it with its password first.")
        if method := _OTHER_ZIP_METHODS.get(entry.compress_type):
            raise UnsupportedPacking(f"{name} is zipped with {method}, which calkb does not read. Unpack it first.")
        # zipfile inflates bzip2 and LZMA with no cap on the output.
        if not self._limits.trusted and entry.compress_type not in _USUAL_ZIP_METHODS:
            raise UnsupportedPacking(f"{name} is neither stored nor deflated. Zip it the usual way.")
        return archive.open(entry)

    def _walk_tar(self, member: Member, stream: IO[bytes]) -> Iterator[Found | Failed]:
        guard: Any = _TarGuard(stream, self)
        places: dict[str, tuple[int, int]] = {}
        with tarfile.open(fileobj=guard, mode="r:") as archive:
            for entry in archive:
                guard.header_bytes = 0
                self.count_members()
                self._unpack(entry.size)
                if entry.issparse():
                    raise UnsupportedPacking(f"{member.name} stores sparse files. Unpack it first.")
                if entry.isreg():
                    places[entry.name] = entry.offset_data, entry.size
                # A hard link has no content of its own, but names an earlier member.
                holder = entry.linkname if entry.islnk() else entry.name
                if place := places.get(holder):
                    name = f"{member.name}/{printable(entry.name).removeprefix('./')}"
                    yield from self._walk(member.child(name, place[1], "tar", *place), partial(Slice, stream, *place))
            # tarfile takes a damaged member header for the end of the archive.
            if guard.last_read != bytes(HEAD_BYTES):
                raise EOFError("its last members are lost")
        if member.size is None:
            self._drain(stream)

    def _drain(self, stream: IO[bytes]) -> None:
        """Read a compressed stream to its end, where its checksum is."""
        while chunk := stream.read(MIB):
            self._unpack(len(chunk))
