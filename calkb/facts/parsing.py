"""Each fact's parser, and the rules for their names."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any

from calkb.errors import InvalidFact, did_you_mean, shown
from calkb.facts.dates import parse_day, parse_moment
from calkb.facts.numbers import Span, parse_number
from calkb.facts.vocabulary import SPELLINGS, VALUES, canonical, squash

LONGEST_LABEL = 64
_FILL_VALUE = -9999999.9999999
_VERSION = re.compile(r"(?:v|ver|version)?\.?\s*(\d{1,6}(?:[.,]\d{1,6}){0,4})([a-z]\w*)?", re.IGNORECASE)
TRUTH_WORDS = {
    **dict.fromkeys(("true", "t", "yes", "y", "on", "1", "1.0", "wahr", "ja", "vrai", "oui", "vero"), True),
    **dict.fromkeys(("false", "f", "no", "n", "off", "0", "0.0", "falsch", "nein", "faux", "non", "falso"), False),
}


@dataclass(frozen=True)
class Fact:
    """`parse` returns None for a value that means absent, and raises ValueError for a bad one."""

    description: str
    kind: str
    parse: Callable[[Any], Any]
    likely: Span | None = None


def _label(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError("is not text")
    text = " ".join(value.replace("\0", " ").split())
    if len(text) > LONGEST_LABEL or not text.isprintable():
        raise ValueError(f"is not a printable name of up to {LONGEST_LABEL} characters")
    return text


def unknown_value(text: str, valid: tuple[str, ...]) -> str:
    return f"is not one of {', '.join(valid)}.{did_you_mean(text, valid, 0.4)}"


def _named(fact: str, closed: bool) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        text = _label(value)
        known = canonical(fact, text)
        if closed and not known:
            raise ValueError(unknown_value(text, VALUES[fact]))
        return known or text

    return parse


_any_processor = _named("processor", closed=False)


def _processor(value: Any) -> str:
    """Any processor may be named, but a slip of the fingers must not pass for an unknown one."""
    name = _any_processor(value)
    if name not in VALUES["processor"]:
        for known in VALUES["processor"]:
            if squash(known) in squash(name) or sorted(squash(known)) == sorted(squash(name)):
                raise ValueError(f"is unclear. Did you mean {known}? A version goes in processor_version")
    return name


@lru_cache(maxsize=256)
def _tidy_version(text: str) -> str:
    text = _label(text)
    match = _VERSION.fullmatch(text)
    return match[1].replace(",", ".") + (match[2] or "") if match else text


def _version(value: Any) -> str:
    if type(value) is str and len(value) <= LONGEST_LABEL:
        return _tidy_version(value)
    if not isinstance(value, str | float | Decimal) and (type(value) is not int or abs(value) > 10**6):
        raise ValueError("is not a version")
    return _tidy_version(str(value)[: LONGEST_LABEL + 1])


@lru_cache(maxsize=256)
def version_numbers(version: str) -> tuple[int, ...] | None:
    """The parts to compare, so that 6.10 sorts after 6.8 and 6.8.0 equals it."""
    match = _VERSION.fullmatch(version)
    if not match:
        return None
    parts = [int(part) for part in re.split("[.,]", match[1])]
    while len(parts) > 1 and parts[-1] == 0:
        parts.pop()
    return tuple(parts)


def parse_flag(value: Any) -> bool:
    text = str(value).strip().lower() if not isinstance(value, dict | list) else ""
    if text not in TRUTH_WORDS:
        raise ValueError("is not true or false")
    return TRUTH_WORDS[text]


def _number(description: str, span: Span, likely: Span | None = None, *, zero_is_absent: bool = False) -> Fact:
    lowest, highest = span
    usual = likely or span

    def parse(value: Any) -> float | None:
        number = parse_number(value, usual)
        if lowest <= number <= highest:
            return number
        if abs(number - _FILL_VALUE) < 1 or (zero_is_absent and number == 0):
            return None
        raise ValueError(f"is outside {lowest:g} to {highest:g}")

    return Fact(description, "number", parse, usual)


def _count(description: str) -> Fact:
    number = _number(description, (1, 10**9), (100, 10**9))

    def parse(value: Any) -> int | None:
        count = number.parse(value)
        if count is not None and not count.is_integer():
            raise ValueError("is not a whole number")
        return count and int(count)

    return Fact(description, "integer", parse, number.likely)


# The spans catch wrong units and damaged headers. They are no part of the calibration.
FACTS: dict[str, Fact] = {
    "mission": Fact("ERS-1 or ERS-2", "text", _named("mission", closed=True)),
    "product_type": Fact("PRI or SLC", "text", _named("product_type", closed=True)),
    "facility": Fact("ESRIN, D-PAF, I-PAF or UK-PAF", "text", _named("facility", closed=False)),
    "processor": Fact("VMP, PGS or another name", "text", _processor),
    "processor_version": Fact("Such as 6.8", "text", _version),
    "processing_date": Fact("YYYY-MM-DD, the day the product was made", "date", parse_day),
    "acquisition_time": Fact("UTC time or day of the first image line", "date", parse_moment),
    "nominal_replica": Fact("Whether a nominal replica was used", "boolean", parse_flag),
    "header_k": _number("K as the header gives it, linear", (1e-6, 1e15), (1e4, 1e7), zero_is_absent=True),
    "replica_power": _number("Replica pulse power, linear", (1e-6, 1e15), (700, 1e6), zero_is_absent=True),
    "chirp_density": _number("First chirp average density", (1e-6, 1e15), (1, 1e4), zero_is_absent=True),
    "latitude": _number("Latitude of the scene centre, degrees", (-90, 90)),
    "near_incidence_angle": _number("Incidence angle of the first column, degrees", (1, 80)),
    "near_range_time_ms": _number("Two-way range time of the first column", (1, 50)),
    "range_spacing_m": _number("Column spacing (ground for PRI, slant for SLC)", (0.1, 999)),
    "azimuth_spacing_m": _number("Row spacing", (0.1, 999)),
    "satellite_radius_km": _number("Distance from the Earth's centre (method B2)", (6500, 9000)),
    "columns": _count("Image width in pixels"),
    "rows": _count("Image height in pixels"),
    "ellipsoid_a_km": _number("Equatorial radius of the header's ellipsoid", (6300, 6450)),
    "ellipsoid_b_km": _number("Polar radius of the header's ellipsoid", (6300, 6450)),
    "header_antenna_applied": Fact("The header's antenna-pattern flag", "boolean", parse_flag),
    "header_range_spreading_applied": Fact("The header's range-spreading flag", "boolean", parse_flag),
}
_PARSERS = {name: (fact.parse, SPELLINGS.get(name, {})) for name, fact in FACTS.items()}
_NAMES = {squash(name): name for name in FACTS}
_HARMLESS_UNIT = re.compile(r"\s*[(\[](?:deg|degrees|°|utc|linear|pixels|y+-m+-d+)[)\]]\s*$", re.IGNORECASE)


def name_key(spelling: str) -> str:
    """What is left of a name or column heading once style is dropped. Other units, such as (dB), stay."""
    return squash(_HARMLESS_UNIT.sub("", spelling[:200]))


def fact_name(spelling: str) -> str | None:
    return _NAMES.get(name_key(spelling))


def parse_facts(given: Mapping[str, Any]) -> dict[str, Any]:
    """Typed values under their proper names, without the absent ones."""
    facts = {}
    for name, value in given.items():
        if name not in _PARSERS:
            return parse_facts(properly_named(given))
        parse, spellings = _PARSERS[name]
        if type(value) is str:
            if value in spellings:
                facts[name] = spellings[value]
                continue
            if not value.strip():
                continue
        elif value is None:
            continue
        try:
            typed = parse(value)
        except ValueError as error:
            raise bad_value(name, value, error) from None
        if typed is not None:
            facts[name] = typed
    return facts


def bad_value(name: str, value: object, error: object) -> InvalidFact:
    ending = "" if str(error).endswith((".", "?")) else "."
    return InvalidFact(f"{name}: {shown(value)} {error}{ending}", name)


def properly_named(given: Mapping[str, Any]) -> dict[str, Any]:
    renamed = {}
    for spelling, value in given.items():
        name = fact_name(str(spelling))
        if name is None:
            hint = did_you_mean(str(spelling), FACTS) or f" The facts are: {', '.join(FACTS)}."
            raise InvalidFact(f"{shown(spelling)} is not a fact.{hint}", shown(spelling).strip("'"))
        if name in renamed:
            raise InvalidFact(f"{name} is given twice.", name)
        renamed[name] = value
    return renamed
