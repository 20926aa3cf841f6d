"""Facts that are known only in part: a period in place of a date, or several labels in place of one."""

from __future__ import annotations

import calendar
import re
from datetime import date

from calkb.facts.dates import day_of, iso_day
from calkb.facts.kinds import Fact

NONE = "none"  # the label of a fact that is absent
_YEAR_OR_MONTH = re.compile(r"((?:19|20)\d\d)(?:-(0[1-9]|1[0-2]))?")
_LONGEST_TEXT = 1000


class Period(str):
    """A year, a month, or two of those or two days with a slash between. Both ends are included."""

    first: date
    last: date


class OneOf(str):
    """Labels with a bar between them."""

    labels: tuple[str, ...]


PARTIAL_TYPES = frozenset({Period, OneOf})


def in_full(value: object) -> object:
    """None for a value that is known only in part."""
    return None if type(value) in PARTIAL_TYPES else value


def first_day(moment: date | Period) -> date:
    return day_of(moment) if isinstance(moment, date) else moment.first


def last_day(moment: date | Period) -> date:
    return day_of(moment) if isinstance(moment, date) else moment.last


def parse_partial(fact: Fact, value: object) -> Period | OneOf | date | str | None:
    """None if the value is not written as a partial one. Raises ValueError with the end of a sentence."""
    if fact.is_dated:
        return parse_period(value)
    if fact.kind == "label" and isinstance(value, str) and "|" in value[:_LONGEST_TEXT] and not fact.canonical(value):
        return _one_of(fact, value[:_LONGEST_TEXT].split("|"))
    return None


def parse_period(value: object) -> Period | date | None:
    is_year = isinstance(value, int | float) and 1900 <= value < 2100
    if not (is_year or isinstance(value, str)):
        return None
    ends = [end.strip().removesuffix(".0") for end in str(value).split("/", 2)]
    spans = [_days_in(end) for end in ends]
    if len(ends) > 2 or spans[0] is None or spans[-1] is None:
        return None
    first, last = spans[0][0], spans[-1][1]
    if first > last:
        raise ValueError("ends before it starts")
    if first == last:
        return first
    period = Period("/".join(dict.fromkeys(ends)))
    period.first = first
    period.last = last
    return period


def _days_in(text: str) -> tuple[date, date] | None:
    """The first and the last."""
    if day := iso_day(text):
        return day, day
    if not (found := _YEAR_OR_MONTH.fullmatch(text)):
        return None
    year = int(found[1])
    last_month = int(found[2] or 12)
    return date(year, int(found[2] or 1), 1), date(year, last_month, calendar.monthrange(year, last_month)[1])


def _one_of(fact: Fact, parts: list[str]) -> OneOf | str:
    names = []
    for part in parts:
        if fact.can_be_absent and part.strip().lower() == NONE:
            names.append(NONE)
        elif part.strip():
            names.append(str(fact.parse(part)))
        else:
            raise ValueError("has a bar with no name beside it")
    labels = tuple(dict.fromkeys(fact.members_of(names)))
    return one_of_labels(labels) if len(labels) > 1 or labels == (NONE,) else labels[0]


def one_of_labels(labels: tuple[str, ...]) -> OneOf:
    found = OneOf("|".join(labels))
    found.labels = labels
    return found


def labels_in(value: object) -> tuple[object, ...]:
    """Each label that the value may stand for, with None for absent."""
    if isinstance(value, OneOf):
        return tuple(None if label == NONE else label for label in value.labels)
    return (value,)
