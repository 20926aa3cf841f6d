"""A rule's `when`: which products it is about."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

from calkb.errors import did_you_mean, shown
from calkb.facts.dates import day_of, in_utc, start_of
from calkb.facts.kinds import Fact, version_numbers
from calkb.facts.partial import NONE as NONE
from calkb.facts.partial import OneOf, Period, first_day, labels_in, last_day
from calkb.facts.vocabulary import Facts, Vocabulary
from calkb.frozen import Json, iso

OTHER = "other"
# A date, a time, a number or the parts of a version, as its fact declares.
Bound = Any
Label = str | bool
Interval = tuple[Bound, Bound]
_DAY = timedelta(days=1)
_MOST_SPELT_OUT = 4


def labels_of(fact: Fact) -> tuple[Label, ...]:
    """Every value that a rule can tell apart. An ordered fact has none."""
    if fact.kind != "label":
        return (False, True) if fact.kind == "flag" else ()
    return (*fact.values, *((OTHER,) if fact.others else ()), *((NONE,) if fact.can_be_absent else ()))


def label_of(fact: Fact, value: Any) -> Any:
    if fact.kind == "flag":
        return bool(value)
    if value is None or value in fact.values:
        return value or NONE
    return fact.canonical(value) or OTHER


def _about(fact: Fact, text: str) -> str:
    return f"{fact.name if fact.phrase is None else fact.phrase} {text}".lstrip()


@dataclass(frozen=True)
class AnyOf:
    declared: Fact
    accepted: tuple[Any, ...]

    @property
    def fact(self) -> str:
        return self.declared.name

    def accepts(self, value: object) -> bool:
        return label_of(self.declared, value) in self.accepted

    def to_json(self) -> object:
        return self.accepted[0] if len(self.accepted) == 1 else list(self.accepted)

    def __str__(self) -> str:
        fact = self.declared
        if fact.kind == "flag":
            return " or ".join((fact.words or (f"not {fact.name}", fact.name))[label] for label in self.accepted)
        left_out = [label for label in labels_of(fact) if label not in self.accepted]
        if OTHER in self.accepted and NONE in self.accepted and left_out:
            return _about(fact, "not " + " or ".join(_by_groups(fact, left_out)))
        words = {OTHER: f"another {fact.name}", NONE: f"no {fact.name} named"}
        return _about(fact, " or ".join(words.get(label, label) for label in _by_groups(fact, self.accepted)))


def _by_groups(fact: Fact, labels: Sequence[Label]) -> list[str]:
    """A long group goes by its name, as it does in the rules."""
    names = list(map(str, labels))
    for group, members in sorted(fact.groups.items(), key=lambda pair: len(pair[1])):
        if len(members) > _MOST_SPELT_OUT and set(members) <= set(names):
            names = list(dict.fromkeys(group if name in members else name for name in names))
    return names


@dataclass(frozen=True)
class Within:
    """Intervals include their start and not their end. None leaves an end open."""

    declared: Fact
    intervals: tuple[Interval, ...]
    absent: bool = False

    @property
    def fact(self) -> str:
        return self.declared.name

    @property
    def bounds(self) -> list[Bound]:
        return [bound for interval in self.intervals for bound in interval if bound is not None]

    def accepts(self, value: Any) -> bool:
        if (value := comparable(self.declared, value)) is None:
            return self.absent
        return any((low is None or low <= value) and (high is None or value < high) for low, high in self.intervals)

    def to_json(self) -> object:
        spans: list[object] = [self._span_to_json(low, high) for low, high in self.intervals]
        spans += ["absent"] if self.absent else []
        return spans[0] if len(spans) == 1 else spans

    def _span_to_json(self, low: Bound, high: Bound) -> object:
        span: dict[str, object] = {} if low is None else {"from": written_bound(low)}
        if last_day := _last_day(high):
            span["through"] = iso(last_day)
        elif high is not None:
            span["before"] = written_bound(high)
        return span or "present"

    def __str__(self) -> str:
        phrases = [_phrase(low, high) for low, high in self.intervals] + (["absent"] if self.absent else [])
        if len(phrases) > 3:
            phrases = [f"in one of {len(phrases)} periods"]
        return _about(self.declared, " or ".join(phrases))


Condition = AnyOf | Within
When = tuple[Condition, ...]


def written_bound(bound: object) -> Bound:
    if isinstance(bound, tuple):
        return ".".join(map(str, bound))
    if isinstance(bound, date):
        return iso(day_of(bound) if start_of(bound) == start_of(day_of(bound)) else bound)
    return bound


def _last_day(end: object) -> date | None:
    """The last whole day before an end that falls at midnight."""
    if isinstance(end, date) and start_of(end) == start_of(day_of(end)):
        return day_of(end) - _DAY
    return None


def _phrase(low: Bound, high: Bound) -> str:
    if low is None:
        return "given" if high is None else f"before {written_bound(high)}"
    if high is None:
        return f"from {written_bound(low)}"
    last_day = _last_day(high)
    if last_day is None:
        return f"from {written_bound(low)} to before {written_bound(high)}"
    return f"on {last_day}" if written_bound(low) == iso(last_day) else f"from {written_bound(low)} to {last_day}"


def describe(when: When) -> str:
    return ", ".join(map(str, when)) or "every product"


def when_to_json(when: When) -> Json:
    return {condition.fact: condition.to_json() for condition in when}


def comparable(fact: Fact, value: Any) -> Bound:
    """A fact's value in the form that conditions hold their bounds in."""
    if value is None:
        return None
    if fact.kind == "version":
        return version_numbers(value)
    return start_of(value) if fact.kind == "time" else value


def holds(condition: Condition, facts: Facts) -> bool | None:
    """Whether the facts meet the condition, or None if what is not known would decide."""
    value = facts.get(condition.fact)
    if value is None and not condition.declared.can_be_absent:
        return None
    if isinstance(value, OneOf):
        results = {condition.accepts(label) for label in labels_in(value)}
        return results.pop() if len(results) == 1 else None
    spans_days = isinstance(value, Period) or (condition.declared.kind == "time" and type(value) is date)
    if value and spans_days and isinstance(condition, Within):
        start = comparable(condition.declared, first_day(value))
        if any(start < bound and day_of(bound) <= last_day(value) for bound in condition.bounds):
            return None
        return condition.accepts(first_day(value))
    return condition.accepts(value)


def may_hold(when: When, facts: Facts) -> bool:
    return all(holds(condition, facts) is not False for condition in when)


def days_away(condition: Condition, facts: Facts) -> int:
    """How far a product's date lies outside a condition on that date. Zero for any other condition."""
    if not isinstance(condition, Within) or not condition.declared.is_dated or holds(condition, facts) is not False:
        return 0
    value = facts.get(condition.fact)
    moment = comparable(condition.declared, value.first if isinstance(value, Period) else value)
    return 1 + min((abs(bound - moment).days for bound in condition.bounds if moment), default=0)


def in_order(facts: Iterable[Fact]) -> list[Fact]:
    """The facts in the order in which conditions are listed, with dates last."""
    return sorted(facts, key=lambda fact: fact.is_dated)


def parse_when(written: Mapping[str, object], vocabulary: Vocabulary) -> When:
    """Raises ValueError, naming the condition at fault."""
    for name in written:
        if name not in vocabulary:
            hint = did_you_mean(name, vocabulary) or f" Rules can test: {', '.join(vocabulary)}."
            raise ValueError(f"unknown key {shown(name)} in `when`.{hint}")
    facts = in_order(map(vocabulary.get, filter(written.__contains__, vocabulary))) if written else ()
    return tuple([_parse_condition(fact, written[fact.name]) for fact in facts])


def _parse_condition(fact: Fact, written: Any) -> Condition:
    if fact.kind in ("label", "flag"):
        return _parse_labels(fact, written)
    alternatives = written if isinstance(written, list) else [written]
    intervals = tuple(
        (None, None) if fact.can_be_absent and span == "present" else _parse_interval(fact, span)
        for span in alternatives
        if not (fact.can_be_absent and span == "absent")
    )
    return Within(fact, intervals, fact.can_be_absent and "absent" in alternatives)


def _parse_labels(fact: Fact, written: Any) -> AnyOf:
    negated = isinstance(written, dict) and written.keys() == {"not"}
    listed = written["not"] if negated else written
    listed = fact.members_of(listed if isinstance(listed, list) else [listed])
    for label in listed:
        if label not in (labels := labels_of(fact)):
            raise ValueError(f"{fact.name}: {shown(label)} is not one of {', '.join(map(str, labels))}.")
    return AnyOf(fact, tuple(label for label in labels_of(fact) if (label in listed) != negated))


def _parse_interval(fact: Fact, span: Any) -> Interval:
    keys = {"from", "before", "through", "on"} if fact.is_dated else {"from", "before"}
    if not isinstance(span, dict) or not span:
        raise ValueError(f"{fact.name} needs a range, such as {{ from = …, before = … }}.")
    if unknown := span.keys() - keys:
        raise ValueError(f"{fact.name}: unknown key {shown(min(unknown))}. A range takes {', '.join(sorted(keys))}.")
    if ("on" in span and len(span) > 1) or {"before", "through"} <= span.keys():
        raise ValueError(f"{fact.name}: `{'` and `'.join(span)}` do not go together.")
    bounds = {key: _parse_bound(fact, key, bound) for key, bound in span.items()}
    low = bounds.get("from", bounds.get("on"))
    last_day = bounds.get("through", bounds.get("on"))
    high = last_day + _DAY if last_day else bounds.get("before")
    if low is not None and high is not None and low >= high:
        raise ValueError(f"{fact.name}: the range ends before it starts, so the rule is unreachable.")
    return low, high


def _parse_bound(fact: Fact, key: str, bound: object) -> Bound:
    if fact.kind == "version":
        if not isinstance(bound, str) or version_numbers(bound) is None:
            raise ValueError(f'{fact.name}: `{key}` needs a version in quotes, such as "6.8".')
        return version_numbers(bound)
    if fact.is_numeric:
        if isinstance(bound, bool) or not isinstance(bound, int | float) or not abs(bound) < 1e300:
            raise ValueError(f"{fact.name}: `{key}` needs a number.")
        return float(bound)
    takes_time = fact.kind == "time" and key in ("from", "before")
    if not isinstance(bound, date) or (isinstance(bound, datetime) and not takes_time) or not 1 < bound.year < 9999:
        raise ValueError(
            f"{fact.name}: `{key}` needs a date{' or time' if takes_time else ''}, written YYYY-MM-DD with no quotes."
        )
    if isinstance(bound, datetime):
        return in_utc(bound)
    return comparable(fact, bound)
