"""An edition's digest. It covers content, and not comments, layout, file names or line endings."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable

from calkb.editions.lookup_tables import LookupTable
from calkb.editions.rule_tables import contents_of
from calkb.editions.source_files import MANIFEST, Bundle
from calkb.files.prepared import dated


def _canonical(content: object) -> str:
    return json.dumps(content, sort_keys=True, separators=(",", ":"), default=dated)


def content_digest(bundle: Bundle, tables: Iterable[LookupTable]) -> str:
    """Databases store editions under this digest, so the recipe must never change."""
    layers = []
    for layer in bundle:
        documents = []
        for name, content in contents_of(layer).items():
            if name == MANIFEST:
                content = {key: value for key, value in content.items() if key not in ("extends", "tables")}
            documents.append(_canonical(content))
        layers.append(sorted(documents))
    listed = {
        table.id: [
            table.title,
            table.kind,
            [dict(axis) for axis in table.axes],
            table.unit,
            table.source,
            table.headings,
            table.rows,
        ]
        for table in tables
    }
    return "sha256:" + hashlib.sha256(_canonical([layers, listed]).encode()).hexdigest()
