"""A rule's `when`: which products it is about."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

from calkb.errors import did_you_mean, shown
from calkb.facts.dates import day_of, in_utc, start_of
from calkb.facts.parsing import version_numbers
from calkb.facts.vocabulary import squash
from calkb.frozen import iso

OTHER, NONE = "other", "none"
NAMED_FACTS = ("mission", "product_type", "facility", "processor")
NUMBER_FACTS = ("header_k", "replica_power", "chirp_density")
DATE_FACTS = ("processing_date", "acquisition_time")
SELECTING_FACTS = (*NAMED_FACTS, "processor_version", "nominal_replica", *NUMBER_FACTS, *DATE_FACTS)
# Every product has these, so one that is left out is unknown. The others can really be absent.
OPEN_FACTS = ("mission", "product_type", "facility", *DATE_FACTS)

Vocabulary = Mapping[str, tuple[str, ...]]
Interval = tuple[Any, Any]
_DAY = timedelta(days=1)
_VERBS = {"processing_date": "processed", "acquisition_time": "acquired", "processor_version": "version"}


def labels_of(fact: str, vocabulary: Vocabulary) -> tuple[Any, ...]:
    """Every value that a rule can tell apart."""
    if fact == "nominal_replica":
        return (False, True)
    return (*vocabulary[fact], *{"facility": (OTHER,), "processor": (OTHER, NONE)}.get(fact, ()))


def label_of(fact: str, value: Any, labels: tuple[Any, ...]) -> Any:
    if fact == "nominal_replica":
        return bool(value)
    if value is None or value in labels:
        return value or NONE
    return next((label for label in labels if squash(label) == squash(value)), OTHER)


@dataclass(frozen=True)
class AnyOf:
    fact: str
    accepted: tuple[Any, ...]
    labels: tuple[Any, ...]

    def accepts(self, value: Any) -> bool:
        return label_of(self.fact, value, self.labels) in self.accepted

    def to_json(self) -> Any:
        return self.accepted[0] if len(self.accepted) == 1 else list(self.accepted)

    def __str__(self) -> str:
        if self.fact == "nominal_replica":
            return " or ".join("nominal replica" if label else "extracted replica" for label in self.accepted)
        left_out = [label for label in self.labels if label not in self.accepted]
        if self.fact == "processor" and OTHER in self.accepted and NONE in self.accepted and left_out:
            return "not " + " or ".join(left_out)
        words = {OTHER: f"another {self.fact}", NONE: f"no {self.fact} named"}
        return " or ".join(words.get(label, label) for label in self.accepted)


@dataclass(frozen=True)
class Within:
    """Intervals include their start and not their end. None leaves an end open."""

    fact: str
    intervals: tuple[Interval, ...]
    absent: bool = False

    @property
    def bounds(self) -> list[Any]:
        return [bound for interval in self.intervals for bound in interval if bound is not None]

    def accepts(self, value: Any) -> bool:
        if value is None:
            return self.absent
        return any((low is None or low <= value) and (high is None or value < high) for low, high in self.intervals)

    def to_json(self) -> Any:
        spans: list[Any] = [self._span_to_json(low, high) for low, high in self.intervals]
        spans += ["absent"] * self.absent
        return spans[0] if len(spans) == 1 else spans

    def _span_to_json(self, low: Any, high: Any) -> Any:
        span: dict[str, Any] = {} if low is None else {"from": written_bound(low)}
        if last_day := _last_day(high):
            span["through"] = iso(last_day)
        elif high is not None:
            span["before"] = written_bound(high)
        return span or "present"

    def __str__(self) -> str:
        phrases = [_phrase(low, high) for low, high in self.intervals] + ["absent"] * self.absent
        if len(phrases) > 3:
            phrases = [f"in one of {len(phrases)} periods"]
        return f"{_VERBS.get(self.fact, self.fact)} {' or '.join(phrases)}"


Condition = AnyOf | Within
When = tuple[Condition, ...]


def written_bound(bound: Any) -> Any:
    if isinstance(bound, tuple):
        return ".".join(map(str, bound))
    if isinstance(bound, date):
        return iso(day_of(bound) if start_of(bound) == start_of(day_of(bound)) else bound)
    return bound


def _last_day(end: Any) -> date | None:
    """The last whole day before an end that falls at midnight."""
    if isinstance(end, date) and start_of(end) == start_of(day_of(end)):
        return day_of(end) - _DAY
    return None


def _phrase(low: Any, high: Any) -> str:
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


def when_to_json(when: When) -> dict[str, Any]:
    return {condition.fact: condition.to_json() for condition in when}


def comparable(fact: str, value: Any) -> Any:
    """A fact's value in the form that conditions hold their bounds in."""
    if value is None:
        return None
    if fact == "processor_version":
        return version_numbers(value)
    return start_of(value) if fact == "acquisition_time" else value


def days_away(condition: Condition, facts: Mapping[str, Any]) -> int:
    """How far a product's date lies outside a condition on that date. Zero for any other condition."""
    if not isinstance(condition, Within) or condition.fact not in DATE_FACTS:
        return 0
    moment = comparable(condition.fact, facts[condition.fact])
    if condition.accepts(moment):
        return 0
    return 1 + min((abs(bound - moment).days for bound in condition.bounds), default=0)


def parse_when(written: Mapping[str, Any], vocabulary: Vocabulary) -> When:
    """Raises ValueError, naming the condition at fault."""
    for fact in written:
        if fact not in SELECTING_FACTS:
            hint = did_you_mean(fact, SELECTING_FACTS) or f" Rules can test: {', '.join(SELECTING_FACTS)}."
            raise ValueError(f"unknown key {shown(fact)} in `when`.{hint}")
    return tuple(_parse_condition(fact, written[fact], vocabulary) for fact in SELECTING_FACTS if fact in written)


def _parse_condition(fact: str, written: Any, vocabulary: Vocabulary) -> Condition:
    if fact in NAMED_FACTS or fact == "nominal_replica":
        return _parse_labels(fact, written, labels_of(fact, vocabulary))
    alternatives = written if isinstance(written, list) else [written]
    can_be_absent = fact not in DATE_FACTS
    intervals = tuple(
        (None, None) if can_be_absent and span == "present" else _parse_interval(fact, span)
        for span in alternatives
        if not (can_be_absent and span == "absent")
    )
    return Within(fact, intervals, can_be_absent and "absent" in alternatives)


def _parse_labels(fact: str, written: Any, labels: tuple[Any, ...]) -> AnyOf:
    negated = isinstance(written, dict) and written.keys() == {"not"}
    listed = written["not"] if negated else written
    listed = listed if isinstance(listed, list) else [listed]
    for label in listed:
        if label not in labels:
            raise ValueError(f"{fact}: {shown(label)} is not one of {', '.join(map(str, labels))}.")
    return AnyOf(fact, tuple(label for label in labels if (label in listed) != negated), labels)


def _parse_interval(fact: str, span: Any) -> Interval:
    keys = {"from", "before", "through", "on"} if fact in DATE_FACTS else {"from", "before"}
    if not isinstance(span, dict) or not span:
        raise ValueError(f"{fact} needs a range, such as {{ from = …, before = … }}.")
    if unknown := span.keys() - keys:
        raise ValueError(f"{fact}: unknown key {shown(min(unknown))}. A range takes {', '.join(sorted(keys))}.")
    if ("on" in span and len(span) > 1) or {"before", "through"} <= span.keys():
        raise ValueError(f"{fact}: `{'` and `'.join(span)}` do not go together.")
    bounds = {key: _parse_bound(fact, key, bound) for key, bound in span.items()}
    low, last_day = bounds.get("from", bounds.get("on")), bounds.get("through", bounds.get("on"))
    high = last_day + _DAY if last_day else bounds.get("before")
    if low is not None and high is not None and low >= high:
        raise ValueError(f"{fact}: the range ends before it starts, so the rule is unreachable.")
    return low, high


def _parse_bound(fact: str, key: str, bound: Any) -> Any:
    if fact == "processor_version":
        if not isinstance(bound, str) or version_numbers(bound) is None:
            raise ValueError(f'{fact}: `{key}` needs a version in quotes, such as "6.8".')
        return version_numbers(bound)
    if fact in NUMBER_FACTS:
        if type(bound) not in (int, float) or not 0 < bound < 1e300:
            raise ValueError(f"{fact}: `{key}` needs a positive number.")
        return float(bound)
    takes_time = fact == "acquisition_time" and key in ("from", "before")
    if not isinstance(bound, date) or (isinstance(bound, datetime) and not takes_time) or not 1 < bound.year < 9999:
        raise ValueError(f"{fact}: `{key}` needs a date{' or time' * takes_time}, written YYYY-MM-DD with no quotes.")
    if isinstance(bound, datetime):
        return in_utc(bound)
    return comparable(fact, bound)
