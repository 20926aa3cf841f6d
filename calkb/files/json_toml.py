"""JSON and TOML that keep numbers as written, so that version 6.10 does not become 6.1."""

from __future__ import annotations

import json
import re
import tomllib
from decimal import Decimal

from calkb.errors import InvalidFact, shown
from calkb.files.text import check_toml_keys
from calkb.frozen import Json

# A string that is never closed still counts as one. Otherwise each quote in it would start another search.
STRING = r'"(?:[^"\\\n]++|\\.)*+"?'
_COMMENT = re.compile(rf"({STRING})|//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_TRAILING_COMMA = re.compile(rf"({STRING})|,(?=\s*+[}}\]])")
PARSE_ERRORS = (ValueError, ArithmeticError, RecursionError)


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    members = dict(pairs)
    if len(members) < len(pairs):
        seen = set()
        for key, _ in pairs:
            if key in seen:
                raise InvalidFact(f"{shown(key)} is given twice.", shown(key).strip("'"))
            seen.add(key)
    return members


JSON = json.JSONDecoder(parse_float=Decimal, parse_constant=Decimal, object_pairs_hook=_without_repeats)


def describe_parse_error(error: BaseException) -> str:
    if isinstance(error, RecursionError):
        return "it is nested too deeply"
    return "a number in it is too large" if isinstance(error, ArithmeticError) else str(error)


def without_comments_or_trailing_commas(text: str) -> str:
    """Drop the comments and trailing commas that people leave in JSON they type."""
    for pattern in (_COMMENT, _TRAILING_COMMA):
        text = pattern.sub(lambda match: match[1] or "\n" * match[0].count("\n"), text)
    return text


def parse_json(text: str) -> object:
    try:
        return JSON.decode(text)
    except json.JSONDecodeError:
        return JSON.decode(without_comments_or_trailing_commas(text))


def parse_toml(text: str) -> Json:
    check_toml_keys(text)
    return tomllib.loads(text, parse_float=Decimal)
