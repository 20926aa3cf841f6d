"""What every process would work out from the built-in files is prepared at release, for a quick start.

Each entry is stored under the checksum of the texts that it came from, so nothing is used for a file that was edited.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from datetime import date, datetime
from functools import cache

from calkb.frozen import Json
from calkb.layout import RULES

PREPARED = RULES / "releases" / "prepared.json"


def prepared_from(*texts: str) -> Json | None:
    return _entries().get(_checksum(texts))


def store_prepared(entries: Mapping[tuple[str, ...], Json]) -> None:
    lines = [
        f'"{_checksum(texts)}":{json.dumps(entry, separators=(",", ":"), default=dated)}'
        for texts, entry in entries.items()
    ]
    PREPARED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def parsed(text: str) -> Json:
    """TOML. The result may be shared between callers, so do not change it."""
    if (known := prepared_from(text)) is not None:
        return known
    import tomllib

    from calkb.files.text import check_toml_keys

    check_toml_keys(text)
    return tomllib.loads(text)


def dated(value: date) -> dict[str, str]:
    """JSON has no dates."""
    return {"$date": value.isoformat()}


@cache
def _entries() -> dict[str, Json]:
    try:
        return dict(json.loads(PREPARED.read_bytes(), object_hook=_undated))
    except (OSError, ValueError):
        return {}  # the files themselves say the same


def _undated(entry: Json) -> Json | date:
    if "$date" not in entry:
        return entry
    moment = entry["$date"]
    return datetime.fromisoformat(moment) if "T" in moment else date.fromisoformat(moment)


def _checksum(texts: tuple[str, ...]) -> str:
    checksum = hashlib.sha256()
    for text in texts:
        checksum.update(f"{len(text)}:{text}".encode(errors="surrogatepass"))
    return checksum.hexdigest()
