"""Find the products in a set of files, by their content."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import IO

from calkb.errors import CalkbError, TooLarge, UnreadableProduct
from calkb.files.containers import (
    HEAD_BYTES,
    HEADER_BYTES,
    MIB,
    Limits,
    Member,
    Walker,
    container_kind,
    local_file,
    naming_damage,
    printable,
)
from calkb.products import ceos, ceos_records, envisat
from calkb.products.ceos_records import Record
from calkb.products.factfile import looks_like_facts, read_fact_file
from calkb.products.reading import Reading

# Names never decide what a file is. They pair up CEOS files that share a folder, and mark the
# empty or textual companions that a user may hand over in place of the leader.
_ROLE_IN_NAME = re.compile(r"(?<![a-z])(lea|dat|vdf|vol|ldr|led|img|raw|nul|leader|image|l|d|v|gz)(?![a-z])|_01(?=\.)")
_COMPANION = re.compile(r"^(dat|vdf|nul|tra)_|\.(ps|vdf|vol|nul|trl|dat)$", re.IGNORECASE)


@dataclass
class _Part:
    """One file of a CEOS product."""

    role: str
    member: Member
    records: list[Record] = field(default_factory=list)
    problem: CalkbError | None = None

    @property
    def stem(self) -> str:
        return re.sub(r"[\W_]", "", _ROLE_IN_NAME.sub("", self.member.base_name.lower()))


def _with_files(reading: Reading, members: list[Member]) -> Reading:
    reading.files = tuple(member.root for member in members if isinstance(member.root, str))
    return reading


def is_ceos(head: bytes) -> bool:
    return ceos_records.first_record_kind(head) is not None


def find_products(name: str, members: Iterable[Member], limits: Limits) -> list[Reading]:
    """Every product among the files. A damaged one is listed too, with its `problem` set."""
    walker = Walker(name, limits)
    found: list[Reading] = []
    parts_by_folder: dict[str, list[_Part]] = defaultdict(list)
    for top in members:
        walker.count_members()
        with top.open() as top_stream:
            for member, stream, head in walker.walk(top, top_stream):
                if head.startswith(envisat.MAGIC):
                    found.append(_with_files(_read_envisat(walker, member, stream, head), [member]))
                elif is_ceos(head):
                    parts_by_folder[os.path.dirname(member.name)].append(_read_part(walker, member, stream, head))
    for parts in parts_by_folder.values():
        found += _assemble_ceos(parts)
    return sorted(found, key=lambda product: product.name)


def _read_envisat(walker: Walker, member: Member, stream: IO[bytes], head: bytes) -> Reading:
    try:
        with naming_damage(member.name):
            reading, length = envisat.read_envisat(member, stream, head)
    except CalkbError as problem:
        reading, length = Reading(member.name, problem=problem), HEADER_BYTES // 8
    walker.spend_header_bytes(length)
    return reading


def _read_part(walker: Walker, member: Member, stream: IO[bytes], head: bytes) -> _Part:
    kind = ceos_records.first_record_kind(head)
    roles = {ceos_records.VOLUME: "volume", ceos_records.VOLUME_TEXT: "volume", ceos_records.NULL_VOLUME: "null"}
    part = _Part(roles.get(kind or "", "leader"), member)
    try:
        with naming_damage(member.name):
            if kind == ceos_records.DESCRIPTOR and not ceos_records.is_image_descriptor(head):
                length = int.from_bytes(head[8:12], "big")
                head += stream.read(max(0, min(length, HEADER_BYTES) + 12 - len(head)))
                is_image = head[length + 4 : length + 5] == b"\x32"  # the next record holds pixels
            else:
                is_image = kind == ceos_records.DESCRIPTOR
            if is_image:
                part.role, part.records = (
                    "image",
                    [Record(member.base_name, ceos_records.DESCRIPTOR, head[:HEAD_BYTES])],
                )
            elif part.role != "null":
                head += stream.read(max(0, HEADER_BYTES + 1 - len(head)))
                _split(part, head)
    except CalkbError as problem:
        part.problem = problem
    walker.spend_header_bytes(len(head))
    return part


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
        leaders = [part for part in leaders if not (part.problem and part.records)]
    if not leaders:
        name = parts[0].member.name
        problem = UnreadableProduct(
            f"{name} is part of a CEOS product, but its leader (LEA_01.001) is missing or empty."
        )
        yield _with_files(Reading(name, problem=problem), [part.member for part in parts])
    by_stem: dict[str, list[_Part]] = defaultdict(list)
    for part in parts:
        by_stem[part.stem].append(part)
    for leader in leaders:
        companions = {}
        for role in ("volume", "image"):
            candidates = [part for part in (parts if len(leaders) == 1 else ()) if part.role == role]
            if len(candidates) != 1:
                candidates = [part for part in by_stem[leader.stem] if part.role == role]
            if len(candidates) == 1:
                companions[role] = candidates[0]
        members = [part.member for part in (leader, *companions.values())]
        yield _with_files(_read_ceos(leader, companions.get("volume"), companions.get("image")), members)


def _read_ceos(leader: _Part, volume: _Part | None, image: _Part | None) -> Reading:
    if leader.problem:
        return Reading(leader.member.name, problem=leader.problem)
    reading = ceos.read_ceos(leader.member.name, leader.records, volume.records if volume else [])
    if volume and volume.problem:
        reading.refuse(volume.problem)
    if image and image.problem:
        reading.no_image = image.problem.message
    elif image:
        descriptor = image.records[0]
        ceos.attach_image(reading, image.member, descriptor, int.from_bytes(descriptor.data[8:12], "big"))
    ceos.attach_corners(reading, leader.records)
    return reading


def only_product(name: str, found: list[Reading]) -> Reading:
    if not found:
        raise UnreadableProduct(
            f"{name} holds no CEOS or Envisat-format product. Give a product's folder, one of its files, "
            "an archive of it, or a JSON or TOML file of facts."
        )
    if len(found) > 1:
        names = [product.name for product in found]
        listed = ", ".join(names[:20]) + (", …" if len(names) > 20 else "")
        raise UnreadableProduct(f"{name} holds {len(names)} products: {listed}. Give one of them, or use `calkb scan`.")
    return found[0]


def read_members(name: str, members: list[Member], limits: Limits) -> Reading:
    """The one product in a set of files, which may be a lone file of facts."""
    found = find_products(name, members, limits)
    if not found and len(members) == 1:
        if members[0].size == 0:
            raise UnreadableProduct(f"{name} is empty.")
        if looks_like_facts(members[0]):
            return read_fact_file(members[0])
    return only_product(name, found)


def read_path(location: str | os.PathLike[str]) -> Reading:
    path, limits = os.fspath(location), Limits()
    name = printable(path)
    if os.path.isdir(path):
        return only_product(name, find_products(name, map(local_file, _files_under(path)), limits))
    if not os.path.isfile(path):
        raise UnreadableProduct(f"{name} {'is not a regular file' if os.path.exists(path) else 'does not exist'}.")
    member = local_file(path)
    if holds_ceos_part(member) or _COMPANION.search(member.base_name):
        found = find_products(name, _ceos_files_beside(path), limits)
        own = [product for product in found if member.root in product.files]
        if found and (own or not _is_product_itself(member)):
            return only_product(printable(os.path.dirname(path) or "."), own or found)
    return read_members(name, [member], limits)


def first_bytes(member: Member) -> bytes:
    """The start of a file's content, seen through any plain compression."""
    with member.open() as stream, naming_damage(member.name):
        head = stream.read(HEAD_BYTES)
    kind = container_kind(head)
    if kind in (None, "zip", "tar") or member.steps:
        return head
    return first_bytes(member.child(member.name, None, kind))


def holds_ceos_part(member: Member) -> bool:
    return is_ceos(first_bytes(member))


def is_text_file(path: str) -> bool:
    """Whether this is a file of text, such as a table, rather than a part of a product."""
    if not os.path.isfile(path):
        return False
    member = local_file(path)
    is_companion = member.size == 0 and _COMPANION.search(member.base_name)
    return not (is_companion or holds_ceos_part(member) or _is_product_itself(member))


def _is_product_itself(member: Member) -> bool:
    head = first_bytes(member)
    return head.startswith(envisat.MAGIC) or container_kind(head) is not None


def _ceos_files_beside(path: str) -> Iterator[Member]:
    folder = os.path.dirname(path)
    with naming_damage(folder or "."):
        names = sorted(os.listdir(folder or "."))
    for sibling in (os.path.join(folder, name) for name in names):
        if not os.path.isfile(sibling):
            continue
        try:
            if holds_ceos_part(member := local_file(sibling)):
                yield member
        except UnreadableProduct:
            if _COMPANION.search(os.path.basename(sibling)):
                raise  # any other unreadable neighbour is no concern of this product


def _files_under(folder: str) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        with naming_damage(error.filename):
            raise error

    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders.sort()
        yield from filter(os.path.isfile, (os.path.join(parent, name) for name in sorted(names)))
