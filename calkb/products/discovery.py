"""Find the products in a set of files, by their content."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Iterable, Iterator
from typing import Any

from calkb.errors import TooLarge, UnreadableProduct, UnsupportedProduct
from calkb.facts.names import is_product_name
from calkb.files.archives import Failed, Found, ReadLimits, Walker, container_kind, first_bytes
from calkb.files.members import Member, local_file
from calkb.files.read_errors import UnsupportedPacking, printable, translating_read_errors
from calkb.files.tiff_tags import SIGNATURE
from calkb.products import ceos_names
from calkb.products.ceos_files import CeosFormat
from calkb.products.envisat import EnvisatFormat
from calkb.products.factfile import looks_like_facts, read_fact_file
from calkb.products.formats import ProductFormat
from calkb.products.reading import Reading
from calkb.products.results import read_record
from calkb.records.reading import may_be_record
from calkb.records.run import RecordKind

_EXPORTS = {"a GeoTIFF": SIGNATURE, "BEAM-DIMAP": rb"<Dimap_Document", "an ENVI image": rb"\AENVI\s"}
_WEB_PAGE = re.compile(
    rb"(?:\xef\xbb\xbf)?(?:\s|<\?xml[^>]*>|<!--.*?-->)*+<(?:!doctype\s+html|html|head|body|meta|script|title)\b",
    re.IGNORECASE | re.DOTALL,
)
CEOS = CeosFormat()
FORMATS: tuple[ProductFormat, ...] = (CEOS, EnvisatFormat())
_MOST_RECORDS = 16


class _Exported(UnsupportedProduct):
    """The file is some tool's image of a product."""


def find_products(name: str, members: Iterable[Member], limits: ReadLimits, name_exports: bool = True) -> list[Reading]:
    """Every product among the files. A file that cannot be read is listed too, with its `problem` set.

    With `name_exports`, another tool's export is listed in the same way if there is nothing else.
    """
    walker = Walker(name, limits)
    export = None
    parts: dict[ProductFormat, list[Any]] = {one: [] for one in FORMATS}
    for file in itertools.chain.from_iterable(map(walker.walk, members)):
        if isinstance(file, Failed):
            for found in parts.values():
                while found and found[-1].member.lies_in(file.member):
                    found.pop()
        if isinstance(file, Found) and (owner := next((one for one in FORMATS if one.recognises(file.head)), None)):
            parts[owner].append(owner.read_headers(file, walker))
            continue
        if name_exports and isinstance(file, Found):
            export = export or _as_export(file)
        for owner in FORMATS:
            if part := owner.damaged_part(file):
                parts[owner].append(part)
                break
    products = [one for owner in FORMATS for one in owner.assemble(parts[owner])]
    return sorted(products, key=lambda one: one.name) or ([export] if export else [])


def _as_export(file: Found) -> Reading | None:
    for kind, signature in _EXPORTS.items():
        if re.search(signature, file.head):
            problem = _Exported(
                f"{file.member.name} is {kind}, exported by some tool. It lacks the headers that calibration needs, "
                "and may be calibrated already. Give the original product from ESA (.E1, .E2, .N1 or CEOS)."
            )
            return Reading(file.member.name, problem=problem)
    return None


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


def read_members(name: str, members: list[Member], limits: ReadLimits) -> Reading:
    """The one product in a set of files, which may be a record or a lone file of facts."""
    if len(members) == 1 and (record := read_record(members[0], not limits.trusted)):
        return record
    return _product_or_facts(name, members, limits)


def _product_or_record(name: str, members: list[Member], limits: ReadLimits) -> list[Reading]:
    """The products among the files. If there is none, a record stands in, such as a map beside its STAC item."""
    found = find_products(name, members, limits)
    if any(not isinstance(one.problem, _Exported) for one in found):
        return found
    walker = Walker(name, limits)
    files = itertools.chain.from_iterable(map(walker.walk, members))
    likely = (file.member for file in files if isinstance(file, Found) and may_be_record(file.head))
    listed = list(itertools.islice(likely, _MOST_RECORDS + 1))
    if len(listed) > _MOST_RECORDS:
        raise TooLarge(f"{name} holds no product, and more than {_MOST_RECORDS} TIFF or JSON files. Give one of them.")
    records = [record for member in listed if (record := read_record(member, not limits.trusted))]
    return [_only_record(name, records)] if records else found


def _only_record(name: str, records: list[Reading]) -> Reading:
    """The GeoTIFF among records of one run, since it holds the most."""
    saved = [record.saved for record in records if record.saved]
    maps = [record for record, one in zip(records, saved, strict=True) if one.kind is RecordKind.GEOTIFF]
    runs = {(one.run.knowledge_base["digest"], one.values.get("k")) for one in saved}
    whole = [one.answer["product"] for one in saved if "product_type" in one.answer["product"]]
    if len(maps) > 1 or len(runs) > 1 or any(facts != whole[0] for facts in whole):
        listed = ", ".join(one.file for one in saved)
        raise UnreadableProduct(f"{name} holds several results of calkb: {listed}. Give one of them.")
    return (maps or records)[0]


def _product_or_facts(name: str, members: list[Member], limits: ReadLimits) -> Reading:
    found = _product_or_record(name, members, limits)
    if not found and len(members) == 1:
        if members[0].size == 0:
            raise UnreadableProduct(f"{name} is empty.")
        if _WEB_PAGE.match(first_bytes(members[0])):
            raise UnreadableProduct(
                f"{name} is a web page, not a product. A download that was not signed in saves the sign-in page "
                "under the product's name. Sign in, and fetch it again."
            )
        if looks_like_facts(members[0]):
            return read_fact_file(members[0])
    return only_product(name, found)


def read_path(location: str | os.PathLike[str]) -> Reading:
    path = os.fspath(location)
    limits = ReadLimits()
    name = printable(path)
    if os.path.isdir(path):
        return only_product(name, _product_or_record(name, list(map(local_file, files_under(path))), limits))
    if not os.path.isfile(path):
        if os.path.exists(path):
            raise UnreadableProduct(f"{name} is not a regular file.")
        hint = " For the facts in its name alone, give it as `product_name`." if is_product_name(path) else ""
        raise UnreadableProduct(f"{name} does not exist.{hint}")
    member = local_file(path)
    if record := read_record(member):
        return record
    if holds_ceos_part(member) or ceos_names.role_by_name(member.base_name):
        found = find_products(name, _ceos_files_beside(path), limits)
        own = [product for product in found if member.root in product.files]
        if found and (own or not _is_product_itself(member)):
            return only_product(printable(os.path.dirname(path) or "."), own or found)
    return _product_or_facts(name, [member], limits)


def holds_ceos_part(member: Member) -> bool:
    return CEOS.recognises(first_bytes(member))


def is_text_file(path: str) -> bool:
    """Whether this is a file of text, such as a table, rather than a part of a product."""
    if not os.path.isfile(path):
        return False
    member = local_file(path)
    is_companion = member.size == 0 and ceos_names.role_by_name(member.base_name)
    return not (
        is_companion
        or holds_ceos_part(member)
        or _is_product_itself(member)
        or any(re.search(one, first_bytes(member)) for one in _EXPORTS.values())
    )


def _is_product_itself(member: Member) -> bool:
    head = first_bytes(member)
    return any(one.recognises(head) for one in FORMATS if one is not CEOS) or container_kind(head) is not None


def _ceos_files_beside(path: str) -> list[Member]:
    folder, own_name = os.path.split(path)
    with translating_read_errors(folder or "."):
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
        with translating_read_errors(error.filename):
            raise error

    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders.sort()
        yield from filter(os.path.isfile, (os.path.join(parent, name) for name in sorted(names)))
