"""`calkb.diff` and its results."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from calkb.editions.conditions import Condition, describe, when_to_json
from calkb.editions.rules import Rule
from calkb.editions.value_changes import Change, change_text, db_span, span_text, with_effect_on_sigma0
from calkb.engine.diff_summary import Fold, topics
from calkb.engine.difference import differences
from calkb.facts.vocabulary import title_of
from calkb.frozen import FrozenMap, Json, Result, compact_json, freeze
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load

_ERRORS = "error_budget"


@dataclass(frozen=True)
class Difference(Result):
    """A change, and the products that it applies to."""

    change: Change
    when: FrozenMap[object]
    applies_to: str

    def to_dict(self) -> Json:
        fields = super().to_dict()
        return fields.pop("change") | fields  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Entry(Result):
    """Similar cases of one parameter, in words. With several `cases`, not every product in `applies_to` need change."""

    parameter: str
    text: str
    cases: int
    applies_to: str


@dataclass(frozen=True)
class Topic(Result):
    """One change, as a reader would count them."""

    title: str
    effect: str
    entries: tuple[Entry, ...]


@dataclass(frozen=True)
class Diff(Result):
    """How two editions differ. `changes` has every case exactly, and `summary` groups similar ones."""

    before: KnowledgeBase
    after: KnowledgeBase
    changes: tuple[Difference, ...]
    summary: tuple[Topic, ...] = ()


def diff(before: EditionLike, after: EditionLike) -> Diff:
    """Compare two editions by meaning. The parameter `coverage` marks products that only one of them takes at all.

    >>> {one.change.parameter for one in calkb.diff("esa-1993", "esa-1993-updated").changes}
    {'k'}
    """
    old, new = load(before), load(after)
    cases = [(with_effect_on_sigma0(change, old, new), when) for change, when in differences(old, new)]
    found = (Difference(change, freeze(when_to_json(when)), describe(when)) for change, when in cases)
    summary = [_topic(about, folds) for about, folds in topics(cases)]
    of_errors = list(_differences_in_errors(old, new))
    if of_errors:
        entries = tuple(Entry(_ERRORS, change_text(one.change), 1, one.applies_to) for one in of_errors)
        effect = entries[0].text if len(entries) == 1 else f"changes in {len(entries)} ways"
        summary.append(Topic(f"The error budget ({_ERRORS})", effect, entries))
    return Diff(old, new, (*found, *of_errors), tuple(summary))


def _differences_in_errors(old: KnowledgeBase, new: KnowledgeBase) -> Iterator[Difference]:
    """The terms of the error budget that one edition gives some products, and that differ in the other."""
    before, after = (
        {(one.value["name"], compact_json(when_to_json(one.when))): one for one in edition.error_terms}
        for edition in (old, new)
    )
    for key, term in (before | after).items():
        texts = [_error_text(side[key]) if key in side else None for side in (before, after)]
        if texts[0] != texts[1]:
            yield Difference(Change(_ERRORS, texts[0], texts[1]), freeze(when_to_json(term.when)), describe(term.when))


def _error_text(term: Rule) -> str:
    low, high = ("unknown" if db is None else f"{db:+g}" for db in (term.value["low_db"], term.value["high_db"]))
    return f"{term.value['name']}, {low} to {high} dB"


def _topic(about: Condition | str, folds: list[Fold]) -> Topic:
    entries = tuple(map(_entry, folds))
    if not isinstance(about, str):
        parameters = ", ".join(dict.fromkeys(entry.parameter for entry in entries))
        return Topic(str(about)[:1].upper() + str(about)[1:], f"changes {parameters}", entries)
    span = db_span([change for fold in folds for change in fold.changes])
    effect = f"changes in {len(entries)} ways" + (f", by {span_text(*span)}" if span else "")
    return Topic(f"{title_of(about)} ({about})", entries[0].text if len(entries) == 1 else effect, entries)


def _entry(fold: Fold) -> Entry:
    count = len(fold.changes)
    products = describe(fold.when)
    applies_to = f"{count} cases within: {products}" if count > 1 else products
    return Entry(fold.changes[0].parameter, change_text(*fold.changes), count, applies_to)
