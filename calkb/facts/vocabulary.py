"""Missions, product types, facilities and processors, from `rules/vocabulary.toml`."""

from __future__ import annotations

import re
import tomllib
import unicodedata

from calkb.layout import RULES

_DATA = tomllib.loads((RULES / "vocabulary.toml").read_text(encoding="utf-8-sig"))
_PUNCTUATION = re.compile(r"[\W_]+")

ANY_FACILITY_PROCESSORS = frozenset(_DATA.pop("any_facility")["processors"])
VALUES: dict[str, tuple[str, ...]] = {fact: tuple(values) for fact, values in _DATA.items()}


def squash(text: str) -> str:
    """Drop what spellings of one name differ in: case, spaces and punctuation."""
    return _PUNCTUATION.sub("", unicodedata.normalize("NFKC", text)).lower()


def _spellings(values: dict[str, list[str]]) -> dict[str, str]:
    return {
        form: value
        for value, others in values.items()
        for spelling in (value, *others)
        for form in (spelling, spelling.lower(), squash(spelling))
    }


SPELLINGS = {fact: _spellings(values) for fact, values in _DATA.items()}


def canonical(fact: str, text: str) -> str | None:
    spellings = SPELLINGS[fact]
    return spellings.get(text) or spellings.get(squash(text))
