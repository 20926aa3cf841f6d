"""Parse TOML. The files that every process reads are parsed at release, since JSON loads ten times as fast."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable
from datetime import date, datetime
from functools import cache, lru_cache

from calkb.frozen import Json
from calkb.layout import RULES

PARSED = RULES / "releases" / "parsed.json"


@lru_cache(maxsize=256)
def parsed(text: str) -> Json:
    """The result is shared between callers: do not change it."""
    if (known := _parsed_at_release().get(_checksum(text))) is not None:
        return known
    import tomllib

    return tomllib.loads(text)


def store_parsed(texts: Iterable[str]) -> None:
    """Each is stored under the checksum of its text, so a file that is edited later is parsed anew."""
    import tomllib

    lines = [
        f'"{_checksum(text)}":{json.dumps(tomllib.loads(text), separators=(",", ":"), default=dated)}'
        for text in dict.fromkeys(texts)
    ]
    PARSED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def dated(value: date) -> dict[str, str]:
    """JSON has no dates."""
    return {"$date": value.isoformat()}


@cache
def _parsed_at_release() -> dict[str, Json]:
    try:
        return dict(json.loads(PARSED.read_bytes(), object_hook=_undated))
    except (OSError, ValueError):
        return {}  # the TOML files say the same


def _undated(entry: Json) -> Json | date:
    if (moment := entry.get("$date")) is None:
        return entry
    return datetime.fromisoformat(moment) if "T" in moment else date.fromisoformat(moment)


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()
