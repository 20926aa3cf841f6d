"""Find the products in a set of files, by their content."""

from __future__ import annotations

import itertools
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import IO

from calkb.errors import CalkbError, TooLarge, UnreadableProduct
from calkb.facts.names import is_product_name
from calkb.files.damage import MIB, Inaccessible, UnsupportedPacking, naming_damage, printable
from calkb.files.members import HEAD_BYTES, Member, local_file
from calkb.files.walking import HEADER_BYTES, Failed, Limits, Walker, container_kind, first_bytes
from calkb.products import ceos, ceos_names, ceos_records, envisat
from calkb.products.annotations import InputFile
from calkb.products.ceos_records import Record
from calkb.products.envisat_headers import MAGIC
from calkb.products.factfile import looks_like_facts, read_fact_file
from calkb.products.reading import Reading


@dataclass
class _Part:
    """One file of a CEOS product."""

    role: str
    member: Member
    records: list[Record] = field(default_factory=list)
    problem: CalkbError | None = None
    headers: InputFile | None = None

    @property
    def stem(self) -> str:
        return ceos_names.stem(self.member.base_name)


def _with_files(reading: Reading, members: list[Member]) -> Reading:
    reading.files = tuple(member.root for member in members if isinstance(member.root, str))
    return reading


def is_ceos(head: bytes) -> bool:
    return ceos_records.first_record_kind(head) is not None


def find_products(name: str, members: Iterable[Member], limits: Limits) -> list[Reading]:
    """Every product among the files. A file that cannot be read is listed too, with its `problem` set."""
    walker = Walker(name, limits)
    whole: list[tuple[Member, Reading]] = []
    parts: list[_Part] = []
    for file in itertools.chain.from_iterable(map(walker.walk, members)):
        member = file.member
        if isinstance(file, Failed):
            while whole and whole[-1][0].lies_in(member):
                whole.pop()
            while parts and parts[-1].member.lies_in(member):
                parts.pop()
            if role := ceos_names.role_by_name(member.base_name):
                parts.append(_Part(role, member, problem=file.error))
            else:
                whole.append((member, Reading(member.name, problem=file.error)))
        elif file.head.startswith(MAGIC):
            whole.append((member, _read_envisat(walker, *file)))
        elif is_ceos(file.head):
            parts.append(_read_part(walker, *file))
        elif member.steps and ceos_names.role_by_name(member.base_name) == "volume":
            parts += _damaged_volume(member, file.stream)
    parts_by_folder: dict[str, list[_Part]] = defaultdict(list)
    for part in parts:
        parts_by_folder[os.path.dirname(part.member.name)].append(part)
    found = [_with_files(reading, [member]) for member, reading in whole]
    found += [reading for together in parts_by_folder.values() for reading in _assemble_ceos(together)]
    return sorted(found, key=lambda product: product.name)


def _damaged_volume(member: Member, stream: IO[bytes]) -> Iterator[_Part]:
    """If damage hides what it is, its checksum still tells. Its loss could change the processing date."""
    try:
        with naming_damage(member.name):
            stream.read(HEADER_BYTES)
    except CalkbError as problem:
        yield _Part("volume", member, problem=problem)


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
    roles = {ceos_records.VOLUME: "volume", ceos_records.VOLUME_TEXT: "volume", ceos_records.NULL_VOLUME: "other"}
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
            elif part.role != "other":
                head += stream.read(max(0, HEADER_BYTES + 1 - len(head)))
                _split(part, head)
    except CalkbError as problem:
        part.problem = problem
    walker.spend_header_bytes(len(head))
    part.headers = InputFile.of(member.base_name, head[:HEAD_BYTES] if part.role == "image" else head)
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
        leaders = [part for part in leaders if not (isinstance(part.problem, UnreadableProduct) and part.records)]
    if not leaders:
        name = parts[0].member.name
        missing = UnreadableProduct(
            f"{name} is part of a CEOS product, but its leader (LEA_01.001) is missing or empty."
        )
        problem = next((part.problem for part in parts if part.problem), missing)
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
        reading.is_worth_retrying = isinstance(image.problem, Inaccessible)
    elif image:
        descriptor = image.records[0]
        ceos.attach_image(reading, image.member, descriptor, int.from_bytes(descriptor.data[8:12], "big"))
    ceos.attach_corners(reading, leader.records)
    reading.inputs = tuple(part.headers for part in (leader, volume, image) if part and part.headers)
    return reading


def only_product(name: str, found: list[Reading]) -> Reading:
    found = [product for product in found if not isinstance(product.problem, UnsupportedPacking)] or found[:1]
    if not found:
        raise UnreadableProduct(
            f"{name} holds no CEOS or Envisat-format product. Give a product's folder, one of its files, "
            "an archive of it, or a JSON or TOML file of facts."
        )
    if len(found) > 1:
        names = [product.name for product in found]
        damaged = [product for product in found if isinstance(product.problem, UnreadableProduct) and not product.facts]
        if len(found) - len(damaged) < 2:
            return damaged[0]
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
        return only_product(name, find_products(name, map(local_file, files_under(path)), limits))
    if not os.path.isfile(path):
        if os.path.exists(path):
            raise UnreadableProduct(f"{name} is not a regular file.")
        hint = " For the facts in its name alone, give it as product_name (--product-name)." * is_product_name(path)
        raise UnreadableProduct(f"{name} does not exist.{hint}")
    member = local_file(path)
    if holds_ceos_part(member) or ceos_names.role_by_name(member.base_name):
        found = find_products(name, _ceos_files_beside(path), limits)
        own = [product for product in found if member.root in product.files]
        if found and (own or not _is_product_itself(member)):
            return only_product(printable(os.path.dirname(path) or "."), own or found)
    return read_members(name, [member], limits)


def holds_ceos_part(member: Member) -> bool:
    return is_ceos(first_bytes(member))


def is_text_file(path: str) -> bool:
    """Whether this is a file of text, such as a table, rather than a part of a product."""
    if not os.path.isfile(path):
        return False
    member = local_file(path)
    is_companion = member.size == 0 and ceos_names.role_by_name(member.base_name)
    return not (is_companion or holds_ceos_part(member) or _is_product_itself(member))


def _is_product_itself(member: Member) -> bool:
    head = first_bytes(member)
    return head.startswith(MAGIC) or container_kind(head) is not None


def _ceos_files_beside(path: str) -> list[Member]:
    folder, own_name = os.path.split(path)
    with naming_damage(folder or "."):
        names = sorted(os.listdir(folder or "."))

    def ceos_files(among: Iterable[str]) -> Iterator[Member]:
        for sibling in filter(os.path.isfile, (os.path.join(folder, name) for name in among)):
            member = local_file(sibling)
            try:
                if holds_ceos_part(member):
                    yield member
            except UnreadableProduct:
                if ceos_names.role_by_name(member.base_name):
                    yield member  # any other unreadable neighbour is no concern of this product

    first = list(itertools.islice(ceos_files(names), ceos_names.MOST_FILES_OF_A_PRODUCT + 1))
    if not ceos_names.is_paired_by_name([ceos_names.stem(member.base_name) for member in first]):
        return first
    own_stem = ceos_names.stem(own_name)
    return list(ceos_files(name for name in names if ceos_names.stem(name) == own_stem))


def files_under(folder: str) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        with naming_damage(error.filename):
            raise error

    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders.sort()
        yield from filter(os.path.isfile, (os.path.join(parent, name) for name in sorted(names)))
