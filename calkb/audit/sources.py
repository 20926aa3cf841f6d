"""What `affected` and `replay` are given: databases, or records."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable

from calkb.errors import InvalidFact, UnreadableProduct
from calkb.files.archives import first_bytes
from calkb.files.databases import identify
from calkb.files.members import local_file
from calkb.files.outputs import PathLike, paths_in
from calkb.files.tiff_tags import SIGNATURE
from calkb.products.factfile import looks_like_facts
from calkb.products.reading import Reading
from calkb.products.results import read_record


def listed(paths: PathLike | Iterable[PathLike]) -> list[str]:
    found = paths_in(paths)
    if not found:
        raise InvalidFact("Give a database, or at least one record.", "db")
    return found


def is_database(path: str) -> bool:
    """Whatever cannot be a record counts, so that opening it as a database says what is wrong with it."""
    if not os.path.isfile(path) or identify(path)[0]:
        return True
    member = local_file(path)
    return not (re.search(SIGNATURE, first_bytes(member)) or looks_like_facts(member))


def record_at(path: str) -> Reading:
    member = local_file(path)
    if (reading := read_record(member)) is None:
        raise UnreadableProduct(f"{member.name} is not a database, and not a GeoTIFF or JSON that calkb wrote.")
    return reading
