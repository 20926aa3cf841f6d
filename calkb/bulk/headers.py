"""The option `read_headers`: a table's product names are paths, and each row starts from that product's headers."""

from __future__ import annotations

import os

from calkb.caches import cached_small
from calkb.errors import CalkbError
from calkb.facts.vocabulary import is_blank
from calkb.products.inputs import as_reading
from calkb.products.reading import Reading

_remembering = cached_small(entry_bytes=50_000, most_bytes=100_000_000)


class ProductFiles:
    """The products that the rows of a table name. A path is relative to the table's `folder`."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._read = _remembering(_read_or_refuse)

    def path_of(self, cell: object) -> str:
        return os.path.join(self._folder, os.path.expanduser(str(cell).strip()))

    def exists(self, cell: object) -> bool:
        return isinstance(cell, str | os.PathLike) and not is_blank(cell) and os.path.exists(self.path_of(cell))

    def reading(self, cell: object) -> Reading:
        found = self._read(self.path_of(cell))
        if isinstance(found, CalkbError):
            raise found.with_traceback(None)
        return found


def _read_or_refuse(path: str) -> Reading | CalkbError:
    try:
        return as_reading(path)
    except CalkbError as error:
        return error
