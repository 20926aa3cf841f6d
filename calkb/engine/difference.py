"""`calkb.diff`: which products two editions treat differently. Rule ids, files and ranks do not count."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from calkb.editions.conditions import DATE_FACTS, NUMBER_FACTS, When, Within, describe, when_to_json
from calkb.editions.edition import KnowledgeBase
from calkb.editions.rules import SCOPE
from calkb.editions.value_changes import COVERAGE, Change, change_in_db, compare, coverage_change
from calkb.engine.ranking import Choice
from calkb.engine.space import Axis, Space, runs
from calkb.errors import InvalidKnowledgeBase
from calkb.facts.dates import start_of
from calkb.facts.numbers import decibels
from calkb.frozen import Record, Result, freeze
from calkb.resolver.loading import EditionLike, load

# A decision tree over the axes: no change, one change, or an axis with a subtree for each group of its cells.
Tree = Change | tuple[Any, ...] | None


@dataclass(frozen=True)
class Difference(Result):
    """A change, and the products that it applies to."""

    change: Change
    when: Record[Any]
    applies_to: str

    def to_dict(self) -> dict[str, Any]:
        fields = super().to_dict()
        return fields.pop("change") | fields  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Diff(Result):
    before: KnowledgeBase
    after: KnowledgeBase
    changes: tuple[Difference, ...]


def diff(before: EditionLike, after: EditionLike) -> Diff:
    """Compare two editions by meaning. The parameter `coverage` marks products that only one of them takes at all."""
    old, new = load(before), load(after)
    comparison = _Comparison(old, new)
    return Diff(
        old,
        new,
        tuple(
            Difference(change, freeze(when_to_json(when)), describe(when))
            for parameter in dict.fromkeys((*old.definitions, *new.definitions, COVERAGE))
            for when, change in _leaves(comparison.tree(parameter), comparison.axes, ())
            if _can_exist(when)
        ),
    )


class _Comparison:
    """One space that is cut by both editions. A mask's low bits are the old edition's."""

    def __init__(self, old: KnowledgeBase, new: KnowledgeBase) -> None:
        self.editions = old, new
        self.rankings = old._engine.ranking, new._engine.ranking
        self.shift = len(self.rankings[0].entries)
        vocabulary = {
            fact: tuple(dict.fromkeys((*values, *new.vocabulary[fact]))) for fact, values in old.vocabulary.items()
        }
        self.axes = Space([entry.when for ranking in self.rankings for entry in ranking.entries], vocabulary).axes

    def tree(self, parameter: str) -> Tree:
        old, new = (
            (ranking.needs.get(parameter, 0) | ranking.rivals[SCOPE]) & ranking.without_options
            for ranking in self.rankings
        )
        # Splitting on header values last keeps the periods that they do not touch in one piece.
        axes = sorted(self.axes.values(), key=lambda axis: axis.fact in NUMBER_FACTS)
        return self._grow(parameter, axes, old | new << self.shift, {})

    def _grow(self, parameter: str, axes: list[Axis], mask: int, grown: dict[tuple[int, int], Tree]) -> Tree:
        key = len(axes), mask
        if key in grown:
            return grown[key]
        if not axes:
            try:
                return grown.setdefault(key, self._change(parameter, mask))
            except InvalidKnowledgeBase:
                return None  # both are proved, so this is a cell where nothing can exist: processed before acquired
        cells_by_mask: dict[int, list[int]] = {}
        for cell, accepted in enumerate(axes[0].masks):
            cells_by_mask.setdefault(mask & accepted, []).append(cell)
        groups: dict[Tree, list[int]] = {}
        for narrowed, cells in cells_by_mask.items():
            groups.setdefault(self._grow(parameter, axes[1:], narrowed, grown), []).extend(cells)
        branches = tuple((tuple(sorted(cells)), subtree) for subtree, cells in groups.items())
        return grown.setdefault(key, branches[0][1] if len(branches) == 1 else (axes[0].fact, branches))

    def _change(self, parameter: str, mask: int) -> Change | None:
        sides = list(zip(self.rankings, (mask & (1 << self.shift) - 1, mask >> self.shift), strict=True))
        refusals = [ranking.winner(own, SCOPE) for ranking, own in sides]
        if any(refusals):
            if parameter != COVERAGE or all(refusals):
                return None
            return coverage_change(*(rule.code if rule else None for rule in refusals))
        if parameter == COVERAGE:
            return None
        old, new = (ranking.choose(own, parameter) if parameter in ranking.needs else None for ranking, own in sides)
        if any(choice and (choice.refusal or choice.variable) for choice in (old, new)):
            plain = Change(parameter, _gives(old), _gives(new))
            if old and new and old.variable and old.variable == new.variable:
                return change_in_db(parameter, plain.before, plain.after, decibels(new.times / old.times))
            return plain if plain.before != plain.after else None
        return compare(parameter, self.editions[0], old and old.value, self.editions[1], new and new.value)


def _gives(choice: Choice | None) -> Any:
    if choice and choice.refusal:
        return f"refused: {choice.refusal.code}"
    if choice and choice.variable:
        return choice.variable if choice.times == 1 else f"{choice.times:g} × {choice.variable}"
    return choice and choice.value


def _leaves(tree: Tree, axes: dict[str, Axis], when: When) -> Iterator[tuple[When, Change]]:
    if isinstance(tree, Change):
        yield when, tree
    elif tree:
        fact, branches = tree
        split = [
            (run, subtree)
            for cells, subtree in branches
            for run in (runs(cells) if fact in DATE_FACTS else [list(cells)])
        ]
        for cells, subtree in sorted(split, key=lambda branch: branch[0]):
            yield from _leaves(subtree, axes, (*when, axes[fact].condition(cells)))


def _can_exist(when: When) -> bool:
    """Nothing is processed before it is acquired."""
    periods = {one.fact: one.intervals[0] for one in when if isinstance(one, Within) and one.fact in DATE_FACTS}
    processed_before, acquired_from = (
        periods.get(DATE_FACTS[0], (None, None))[1],
        periods.get(DATE_FACTS[1], (None, None))[0],
    )
    return processed_before is None or acquired_from is None or acquired_from < start_of(processed_before)
