"""Write rules as TOML, for messages that say what to add."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping

_DATE = re.compile(r"\d{4}-\d\d-\d\d(T[\d:.]+Z)?")


def toml_value(value: object) -> str:
    """From JSON, in which a date is text."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {toml_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    if isinstance(value, str) and _DATE.fullmatch(value):
        return value
    return json.dumps(value, ensure_ascii=False)


def toml_entry(kind: str, keys: Mapping[str, object]) -> str:
    """Keys whose value is None are left out."""
    lines = [f"{key} = {toml_value(value)}" for key, value in keys.items() if value is not None]
    return "\n".join((f"[[{kind}]]", *lines))
