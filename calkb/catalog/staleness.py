"""Whether products have come to lie beside those that a catalog holds."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator
from contextlib import closing, suppress

from sqlite_utils import Database

from calkb.catalog.database import empty_catalog
from calkb.catalog.file_finder import FileFinder
from calkb.catalog.scanning import readings_of
from calkb.files.read_errors import printable

_MOST_TRIED = 500


def a_new_product(db: Database) -> str | None:
    """One product that the catalog lacks, in its folders or in the folders between them."""
    with closing(empty_catalog()) as nothing_known:
        units = FileFinder(nothing_known, "").units(itertools.islice(_unknown_paths(db), _MOST_TRIED))
        for unit in itertools.islice(units, _MOST_TRIED):
            for reading in readings_of(unit):
                if reading.has_headers:
                    return reading.name
    return None


def _unknown_paths(db: Database) -> Iterator[str]:
    rows = db.execute("SELECT path, folder, unit FROM files").fetchall()
    files = {path for path, _, _ in rows}
    folders = {os.path.dirname(folder) for _, folder, _ in rows}
    # A CEOS product is a folder, so others like it lie one level up.
    folders |= {os.path.dirname(os.path.dirname(folder)) for _, folder, unit in rows if unit == folder}
    with suppress(ValueError):  # none, or on several drives
        top = os.path.commonpath(list(folders))
        for folder in list(folders):
            while len(folder := os.path.dirname(folder)) >= len(top) and folder not in folders:
                folders.add(folder)
    for folder in sorted(folders, reverse=True):  # the deepest first
        with suppress(OSError):
            paths = (os.path.join(folder, name) for name in os.listdir(folder))
            yield from (path for path in paths if printable(path) not in files and printable(path) not in folders)
