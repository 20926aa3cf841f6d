"""From facts to an outcome, through the cell index.

A fact that is left out stands for every value it could have. If all those completions agree there
is an answer; if not, the facts that they differ in are the missing ones.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from operator import itemgetter
from typing import Any, cast

from calkb.editions.conditions import OTHER, comparable, label_of
from calkb.editions.edition import Edition
from calkb.editions.rules import Rule
from calkb.engine.bits import bit_range, remember
from calkb.engine.outcome import Judge, Opening, Outcome
from calkb.engine.ranking import Ranking
from calkb.engine.refusals import Refusal, not_covered
from calkb.engine.space import Space
from calkb.facts.dates import day_of, start_of

_Placed = tuple[int, tuple[Opening, ...], Refusal | None]


@dataclass(eq=False, slots=True)
class _Plan:
    """What is the same for all products that give the same facts, whatever their values."""

    labels_in: Callable[[Mapping[str, Any]], Any]
    by_labels: dict[Any, _Placed]
    ordered: list[tuple[str, tuple[Any, ...], tuple[int, ...], bool, int]]
    left_out: list[int]


class Engine:
    def __init__(self, edition: Edition, options: Sequence[Rule] = ()) -> None:
        self._edition = edition
        self.ranking = Ranking(edition.rules, edition.definitions, options)
        self.space = Space([entry.when for entry in self.ranking.entries], edition.facts)
        self._judge = Judge(self.ranking, self.space, edition.definitions)
        axes = self.space.axes
        # Facts with few distinct values are placed together, once for each combination.
        self._repeating = {
            axis.fact.name: index for index, axis in enumerate(axes) if axis.labels or axis.fact.kind == "version"
        }
        self._closed = [fact for fact in edition.facts.values() if fact.values and not fact.others]
        self._label_names = tuple(dict.fromkeys((*self._repeating, *(fact.name for fact in self._closed))))
        self._ordered = [(index, axis) for index, axis in enumerate(axes) if axis.fact.name not in self._repeating]
        self._later = {fact.not_before: name for name, fact in edition.facts.items() if fact.not_before}
        self._plans: dict[tuple[str, ...], _Plan] = {}
        self._outcomes: dict[Any, Outcome] = {}

    def outcome(self, facts: Mapping[str, Any], options: int = 0) -> Outcome:
        """`options` holds the bits of the option rules that are in play."""
        names = tuple(facts)
        plan = self._plans.get(names) or remember(self._plans, names, self._plan(names), 256)
        labels, by_labels = plan.labels_in(facts), plan.by_labels
        mask, openings, refusal = by_labels.get(labels) or remember(by_labels, labels, self._place_labels(facts), 1024)
        if refusal:
            return Outcome({}, refusal)
        for index in plan.left_out:
            openings += (self._unknown(index, facts),)
        for name, cuts, masks, has_times, index in plan.ordered:
            value = facts[name]
            if has_times and type(value) is date:
                first, last = bisect_right(cuts, start_of(value)), bisect_right(self.space.axes[index].days, value)
                if first == last:
                    mask &= masks[first]
                else:
                    openings += ((index, bit_range(first, last + 1), True),)
            else:
                mask &= masks[bisect_right(cuts, value)]
        if options:
            mask |= options
        key = (mask, openings) if openings else mask
        return self._outcomes.get(key) or cast(
            Outcome, remember(self._outcomes, key, self._judge.outcome(mask, openings))
        )

    def _plan(self, names: tuple[str, ...]) -> _Plan:
        labels = [name for name in self._label_names if name in names]
        return _Plan(
            itemgetter(*labels) if labels else len,
            {},
            [
                (axis.fact.name, axis.cuts, axis.masks, axis.fact.kind == "time", index)
                for index, axis in self._ordered
                if axis.fact.name in names
            ],
            [index for index, axis in self._ordered if axis.fact.name not in names and not axis.fact.can_be_absent],
        )

    def _place_labels(self, facts: Mapping[str, Any]) -> _Placed:
        for fact in self._closed:
            if fact.name in facts and facts[fact.name] not in fact.values:
                return 0, (), not_covered(self._edition, fact, facts[fact.name])
        mask, unknown = self.ranking.without_options, []
        for name, index in self._repeating.items():
            axis, value = self.space.axes[index], facts.get(name)
            if value is None and not axis.fact.can_be_absent:
                unknown.append(
                    (index, sum(1 << cell for cell, label in enumerate(axis.labels) if label != OTHER), False)
                )
            elif axis.labels:
                mask &= axis.masks[axis.labels.index(label_of(axis.fact, value))]
            else:
                version = comparable(axis.fact, value)
                mask &= axis.masks[-1 if version is None else bisect_right(axis.cuts, version)]
        for _, axis in self._ordered:
            if axis.fact.can_be_absent and axis.fact.name not in facts:
                mask &= axis.masks[-1]
        return mask, tuple(opening for opening in unknown if mask & self.space.axes[opening[0]].tested), None

    def _unknown(self, index: int, facts: Mapping[str, Any]) -> Opening:
        """A date that is left out is still bound by one that must come before or after it."""
        axis = self.space.axes[index]
        if earlier := facts.get(axis.fact.not_before or ""):
            return index, axis.from_day(day_of(earlier)), False
        if later := facts.get(self._later.get(axis.fact.name, "")):
            return index, axis.through_day(day_of(later)), False
        return index, axis.cells, False
