"""One declared fact, and how a value of each kind is read."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Any, TypeVar, cast

from calkb.caches import cached_small
from calkb.errors import BadValue, InvalidFact, UnreadableValue, did_you_mean, shown
from calkb.facts.dates import iso_day, iso_moment, parse_day, parse_moment
from calkb.facts.keywords import FactValue
from calkb.facts.numbers import ANY_SIZE, Span, parse_number
from calkb.files.text import composed

T = TypeVar("T")
LONGEST_LABEL = 64
_MOST_TRIED_IN_PAIRS = 100
FILL_VALUE = -9999999.9999999
TRUTH_WORDS = {
    **dict.fromkeys(("true", "t", "yes", "y", "on", "1", "1.0", "wahr", "ja", "vrai", "oui", "vero"), True),
    **dict.fromkeys(("false", "f", "no", "n", "off", "0", "0.0", "falsch", "nein", "faux", "non", "falso"), False),
}
_PUNCTUATION = re.compile(r"[\W_]+")
# #REF!, #N/A, #### and their translations; LibreOffice's Err:502; a formula, also with the ' that calkb writes.
_ERROR_TEXT = re.compile(r"\s*(?:#(?:[^\W\d]|[#¡¿])|Err:\d|'?=)")
_USUAL_VERSIONS = {text: text for major in range(10) for minor in range(20) for text in [f"{major}.{minor}"]}
_VERSION_START = re.compile(r"(?:v|ver|version)?\.? ?(?<![\d.])\d", re.IGNORECASE)
_VERSION = re.compile(r"(?:v|ver|version)?\.?\s*(\d{1,6}(?:[.,]\d{1,6}){0,4})([a-z]\w*)?", re.IGNORECASE)


def normalised(text: str) -> str:
    """Drop case, spaces and punctuation, so that spellings of one name compare equal."""
    return _PUNCTUATION.sub("", composed("NFKC", text)).lower()


class LabelWithMission(str):
    """A label whose spelling shows the mission, as ASA_IMP_1P does."""

    mission: str


@dataclass(frozen=True, eq=False)
class Fact:
    """The declaration of one fact. docs/rules.md explains the keys."""

    name: str
    kind: str
    description: str = ""
    left_out: str = "unknown"
    values: Sequence[str] = ()
    others: bool = False
    spellings: Mapping[str, Sequence[str]] = field(default_factory=dict)
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    implies: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    prefixes: Mapping[str, str] = field(default_factory=dict)
    since: Mapping[str, date] = field(default_factory=dict)
    span: Span = ANY_SIZE
    likely: Span | None = None
    not_before: str | None = None
    aliases: Sequence[str] = ()
    headings: Sequence[str] = ()
    weak_headings: Sequence[str] = ()
    lenient: bool = False
    phrase: str | None = None
    words: Sequence[str] = ()

    @property
    def is_dated(self) -> bool:
        return self.kind in ("date", "time")

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "count")

    @property
    def can_be_absent(self) -> bool:
        """Whether a product may lack this fact. If not, a fact that is left out is unknown."""
        return self.left_out == "absent"

    @cached_property
    def known(self) -> tuple[str, ...]:
        """The labels that are understood, which may be more than an edition covers."""
        return tuple(dict.fromkeys((*self.values, *self.spellings))) if self.kind == "label" else ()

    @cached_property
    def usable(self) -> tuple[str, ...]:
        """Without the groups, and without the types that are known only so that they can be refused by name."""
        refused = [name for name in self.groups.get("not_calibrated", ()) if name not in self.values]
        return tuple(name for name in self.known if name not in (*self.groups, *refused))

    @cached_property
    def by_spelling(self) -> dict[str, Any]:
        return {
            form: value == "true" if self.kind == "flag" else self._spelt(value, spelling)
            for value in (*self.values, *self.spellings)
            for spelling in (value, *self.spellings.get(value, ()))
            for form in (spelling, spelling.lower(), normalised(spelling))
        }

    def _spelt(self, value: str, spelling: str) -> str:
        for prefix, mission in self.prefixes.items():
            if spelling.startswith(prefix):
                label = LabelWithMission(value)
                label.mission = mission
                return label
        return value

    def canonical(self, text: str) -> object:
        """The value that this spelling stands for, or None. Some names may be followed by a version: ASAR/5.00P01."""
        known = self.by_spelling.get(text, self.by_spelling.get(normalised(text)))
        if known is not None or "takes_version" not in self.groups:
            return known
        for version in reversed(list(_VERSION_START.finditer(text))):
            named = self.by_spelling.get(normalised(text[: version.start()]))
            if self.is_in("takes_version", named):
                return named
        return None

    def members_of(self, names: Sequence[T]) -> tuple[T | str, ...]:
        """The same names, with each group's members in place of its name."""
        members: list[T | str] = []
        for name in names:
            is_group = isinstance(name, str) and name in self.groups and name not in self.values
            members += self.groups[str(name)] if is_group else [name]
        return tuple(members)

    def is_in(self, group: str, value: object) -> bool:
        return value in self.groups.get(group, ())

    @property
    def parse(self) -> Callable[[object], FactValue | None]:
        """Returns None for a value that means absent. Raises ValueError with the end of a sentence."""
        plain: dict[str, Callable[[object], FactValue | None]] = {
            "date": parse_day,
            "time": parse_moment,
            "version": _version,
        }
        plain |= {"label": self._label, "flag": self._flag}
        return plain.get(self.kind, self._number)

    @property
    def shortcut(self) -> Callable[[str], FactValue | None]:
        """Reads the usual spellings in fewer steps than `parse`, and gives None for any other."""
        quick: dict[str, Callable[[str], FactValue | None]] = {
            "date": iso_day,
            "time": iso_moment,
            "number": self._plain_number,
        }
        return _USUAL_VERSIONS.get if self.kind == "version" else quick.get(self.kind, self.by_spelling.get)

    def _plain_number(self, text: str) -> float | None:
        try:
            number = float(text)
        except ValueError:
            return None
        return number if self.span[0] < number < self.span[1] and "_" not in text else None

    def _label(self, value: object) -> str:
        text = _text(str(value) if type(value) is int and str(value) in self.by_spelling else value)
        if known := self.canonical(text):
            return cast(str, known)
        if not self.others:
            for first, second in itertools.permutations(self.values[:_MOST_TRIED_IN_PAIRS], 2):
                if normalised(text) == normalised(first + second):
                    raise ValueError(f"is a pair. Give one of them, {first} or {second}")
            raise ValueError(unknown_value(text, self.usable))
        # This fact takes any name, so a typo of a known name must be caught here.
        if not self.can_be_absent:
            return text
        for name in self.values:
            if self.is_in("unguarded", name):
                continue
            if normalised(name) in normalised(text) or sorted(normalised(name)) == sorted(normalised(text)):
                raise ValueError(f"is unclear. Did you mean {name}? A version goes in {self.name}_version")
        return text

    def _flag(self, value: object) -> bool:
        text = str(value).strip().lower() if not isinstance(value, dict | list) else ""
        if (truth := TRUTH_WORDS.get(text, self.by_spelling.get(normalised(text[:LONGEST_LABEL])))) is None:
            raise ValueError("is not true or false")
        return bool(truth)

    def _number(self, value: object) -> float | None:
        number = parse_number(value, self.likely or self.span)
        (lowest, highest) = self.span
        if not lowest <= number <= highest:
            if abs(number - FILL_VALUE) < 1 or (number == 0 and self.can_be_absent):
                return None
            raise ValueError(f"is outside {lowest:g} to {highest:g}")
        if self.kind == "count" and not number.is_integer():
            raise ValueError("is not a whole number")
        return int(number) if self.kind == "count" else number


class UnreadableCell(str):
    """What a workbook's cell shows, where its value cannot be read. `cause` names the cell."""

    cause: str


def is_unreadable(value: object) -> bool:
    return isinstance(value, UnreadableCell) or (isinstance(value, str) and bool(_ERROR_TEXT.match(value)))


def bad_value(name: str, value: object, error: object) -> InvalidFact:
    if is_unreadable(value):
        cause = getattr(value, "cause", f"{shown(value)} is a spreadsheet's error or formula, not a value")
        return UnreadableValue(f"{name}: {cause}. Enter the value, or leave the cell empty if there is none.", name)
    ending = "" if str(error).endswith((".", "?")) else "."
    return BadValue(f"{name}: {shown(value)} {error}{ending}", name)


def unknown_value(text: str, valid: Sequence[str]) -> str:
    return f"is not one of {', '.join(valid)}.{did_you_mean(text, valid, 0.4)}"


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("is not text")
    text = " ".join(value.replace("\0", " ").split())
    if len(text) > LONGEST_LABEL or not text.isprintable() or _ERROR_TEXT.match(text):
        raise ValueError(f"is not a printable name of up to {LONGEST_LABEL} characters")
    return text


class StoredNumber(str):
    """Text made from a float or a spreadsheet's number, which cannot tell version 6.1 from 6.10."""

    __slots__ = ()


@cached_small(entry_bytes=2000)
def _tidy_version(text: str) -> str | None:
    text = _text(text)
    match = _VERSION.fullmatch(text)
    if match:
        return match[1].replace(",", ".") + (match[2] or "")
    return None if text.lower() == "nan" else text


def _version(value: object) -> str | None:
    if type(value) is str and len(value) <= LONGEST_LABEL:
        return _tidy_version(value)
    if not isinstance(value, str | float | Decimal) and (type(value) is not int or abs(value) > 10**6):
        raise ValueError("is not a version")
    version = _tidy_version(str(value)[: LONGEST_LABEL + 1])
    return StoredNumber(version) if isinstance(value, float | StoredNumber) else version


@cached_small(entry_bytes=2000)
def version_numbers(version: str) -> tuple[int, ...] | None:
    """The parts to compare, so that 6.10 sorts after 6.8 and 6.8.0 equals it."""
    match = _VERSION.fullmatch(version)
    if not match:
        return None
    parts = [int(part) for part in re.split("[.,]", match[1])]
    while len(parts) > 1 and parts[-1] == 0:
        parts.pop()
    return tuple(parts)
