"""The CEOS format: a product is a leader, a volume directory and an image file."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO

from calkb.errors import CalkbError, TooLarge, UnreadableProduct
from calkb.files.archives import HEADER_BYTES, Failed, Found, Walker
from calkb.files.members import HEAD_BYTES, Member
from calkb.files.read_errors import MIB, Inaccessible, translating_read_errors
from calkb.products import ceos, ceos_geometry, ceos_names, ceos_records
from calkb.products.ceos_records import CeosRecord
from calkb.products.reading import Reading
from calkb.records.run import InputFile

_USUAL_BYTES = 1 << 16


@dataclass
class _Part:
    """One file of a CEOS product."""

    role: str
    member: Member
    records: list[CeosRecord] = field(default_factory=list)
    problem: CalkbError | None = None
    headers: InputFile | None = None

    @property
    def stem(self) -> str:
        return ceos_names.stem(self.member.base_name)


class CeosFormat:
    def recognises(self, head: bytes) -> bool:
        return ceos_records.first_record_kind(head) is not None

    def read_headers(self, file: Found, walker: Walker) -> _Part:
        return _read_part(walker, *file)

    def damaged_part(self, file: Found | Failed) -> _Part | None:
        role = ceos_names.role_by_name(file.member.base_name)
        if isinstance(file, Failed):
            return _Part(role, file.member, problem=file.error) if role else None
        # A lost volume directory could change the processing date. In an archive, its checksum shows the damage.
        try:
            with translating_read_errors(file.member.name):
                file.stream.read(HEADER_BYTES if role == "volume" and file.member.steps else 0)
        except CalkbError as problem:
            return _Part("volume", file.member, problem=problem)
        return None

    def assemble(self, parts: list[_Part]) -> Iterator[Reading]:
        by_folder: dict[str, list[_Part]] = defaultdict(list)
        for part in parts:
            by_folder[os.path.dirname(part.member.name)].append(part)
        return (reading for together in by_folder.values() for reading in _assemble_ceos(together))


def _read_part(walker: Walker, member: Member, stream: IO[bytes], head: bytes) -> _Part:
    kind = ceos_records.first_record_kind(head)
    roles = {ceos_records.VOLUME: "volume", ceos_records.VOLUME_TEXT: "volume", ceos_records.NULL_VOLUME: "other"}
    part = _Part(roles.get(kind or "", "leader"), member)
    try:
        with translating_read_errors(member.name):
            if kind == ceos_records.DESCRIPTOR and not ceos_records.is_image_descriptor(head):
                length = int.from_bytes(head[8:12], "big")
                head += stream.read(max(0, min(length, HEADER_BYTES) + 12 - len(head)))
                is_image = head[length + 4 : length + 5] == b"\x32"  # the next record holds pixels
            else:
                is_image = kind == ceos_records.DESCRIPTOR
            if is_image:
                part.role = "image"
                part.records = [CeosRecord(member.base_name, ceos_records.DESCRIPTOR, head[:HEAD_BYTES])]
            elif part.role != "other":
                head += _read_up_to(stream, max(0, HEADER_BYTES + 1 - len(head)))
                _split(part, head)
    except CalkbError as problem:
        part.problem = problem
    walker.spend_header_bytes(len(head))
    part.headers = InputFile.of(member.base_name, head[:HEAD_BYTES] if part.role == "image" else head)
    return part


def _read_up_to(stream: IO[bytes], most: int) -> bytes:
    """`read` sets aside all that it is asked for, which costs more than reading a usual leader."""
    data = stream.read(min(most, _USUAL_BYTES))
    return data + stream.read(most - len(data)) if len(data) == _USUAL_BYTES else data


def _split(part: _Part, data: bytes) -> None:
    if len(data) > HEADER_BYTES:
        raise TooLarge(f"{part.member.name} is larger than {HEADER_BYTES // MIB} MiB, the limit for a header file.")
    part.records = ceos_records.split_records(part.member.base_name, part.member.name, data)
    if part.role == "leader":
        ceos.require_summary(part.member, part.records)


def _assemble_ceos(parts: list[_Part]) -> Iterator[Reading]:
    leaders = [part for part in parts if part.role == "leader"]
    if any(not part.problem for part in leaders):
        # Whole records but no summary, beside a real leader: that is a trailer.
        leaders = [part for part in leaders if not (isinstance(part.problem, UnreadableProduct) and part.records)]
    if not leaders:
        name = parts[0].member.name
        missing = UnreadableProduct(
            f"{name} is part of a CEOS product, but its leader (LEA_01.001) is missing or empty."
        )
        problem = next((part.problem for part in parts if part.problem), missing)
        yield Reading(name, problem=problem).made_of(*(part.member for part in parts))
    by_stem: dict[str, list[_Part]] = defaultdict(list)
    for part in parts:
        by_stem[part.stem].append(part)
    for leader in leaders:
        companions = {}
        for role in ("volume", "image"):
            candidates = []
            if len(leaders) == 1:
                candidates = [part for part in parts if part.role == role]
            if len(candidates) != 1:
                candidates = [part for part in by_stem[leader.stem] if part.role == role]
            if len(candidates) == 1:
                companions[role] = candidates[0]
        members = [part.member for part in (leader, *companions.values())]
        yield _read_ceos(leader, companions.get("volume"), companions.get("image")).made_of(*members)


def _read_ceos(leader: _Part, volume: _Part | None, image: _Part | None) -> Reading:
    if leader.problem:
        return Reading(leader.member.name, problem=leader.problem)
    reading = ceos.read_ceos(leader.member.name, leader.records, volume.records if volume else [])
    if volume and volume.problem:
        reading.refuse(volume.problem)
    if image and image.problem:
        reading.no_image = image.problem.message
        reading.is_worth_retrying = isinstance(image.problem, Inaccessible)
    elif image:
        descriptor = image.records[0]
        ceos.attach_image(reading, image.member, descriptor, int.from_bytes(descriptor.data[8:12], "big"))
    ceos_geometry.read_geometry(reading, leader.records)
    reading.inputs = tuple(part.headers for part in (leader, volume, image) if part and part.headers)
    return reading
