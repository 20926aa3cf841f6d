"""Look up a product's facts in the index of cells, and give the outcome.

A fact that is left out stands for every value it could have. If all those completions agree there
is an answer; if not, the facts that they differ in are the missing ones.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from datetime import date
from functools import partial, reduce
from operator import and_, itemgetter
from typing import Any

from calkb.caches import Cache
from calkb.editions.edition import Edition
from calkb.editions.rules import Rule
from calkb.engine.bits import bit_range, first_of
from calkb.engine.fact_space import Space
from calkb.engine.outcome import Evaluator, Known, Outcome, UndeterminedAxis
from calkb.engine.ranking import Ranking
from calkb.engine.refusals import Refusal, not_covered
from calkb.facts.dates import start_of
from calkb.facts.partial import OneOf, Period, labels_in
from calkb.facts.vocabulary import Facts

_Placed = tuple[int, tuple[UndeterminedAxis, ...], Outcome | None]


class Engine:
    def __init__(self, edition: Edition, options: Sequence[Rule] = ()) -> None:
        self.edition = edition
        self.ranking = Ranking(edition.rules, edition.definitions, options)
        self.space = Space([entry.when for entry in self.ranking.entries], edition.facts)
        self.closed = [fact for fact in edition.facts.values() if fact.values and not fact.others]
        self.evaluator = Evaluator(self.ranking, self.space, edition.definitions)
        self.outcomes = Cache(self._outcome, size=1000)
        self.matchers: Cache[tuple[str, ...], Matcher] = Cache(partial(Matcher, self), size=4000)
        # A matcher that held its own cache would be a cycle, and stay in memory until a full garbage collection.
        self.by_labels: Cache[tuple[Matcher, object], _Placed] = Cache(self._match_labels, size=500)

    def outcome(self, facts: Facts, options: int = 0) -> Outcome:
        """`options` holds the bits of the option rules that are in play."""
        mask, undetermined, refused = self.matchers[tuple(facts)].place(facts)
        if options:
            mask |= options
        return refused or self.outcomes[(mask, undetermined) if undetermined else mask]

    def not_covered(self, facts: Facts) -> Refusal | None:
        """The refusal for a label that calkb knows, and that this edition does not take."""
        for fact in self.closed:
            for label in labels_in(facts.get(fact.name)):
                if label is not None and label not in fact.values:
                    return not_covered(self.edition, fact, label)
        return None

    def _match_labels(self, key: tuple[Matcher, object]) -> _Placed:
        matcher, labels = key
        return matcher.match_labels(labels)

    def _outcome(self, key: Any) -> Outcome:
        return self.evaluator.outcome(*key) if type(key) is tuple else self.evaluator.outcome(key, ())


class Matcher:
    """How to look up any product that gives these facts."""

    def __init__(self, engine: Engine, names: tuple[str, ...]) -> None:
        self._engine = engine
        self._space = engine.space
        self._axes = engine.space.axes
        # Facts with few distinct values are matched together, once for each combination.
        self._repeating = [at for at, axis in enumerate(self._axes) if axis.labels or axis.fact.kind == "version"]
        tested = {*(self._axes[at].fact.name for at in self._repeating), *(fact.name for fact in engine.closed)}
        self._label_names = [name for name in names if name in tested]
        self._labels_in = itemgetter(*self._label_names) if self._label_names else len
        ordered = [(at, axis) for at, axis in enumerate(self._axes) if at not in self._repeating]
        self._given = [
            (axis.fact.name, axis.cuts, axis.masks, axis.fact.kind == "time", at)
            for at, axis in ordered
            if axis.fact.name in names
        ]
        left_out = [(at, axis) for at, axis in ordered if axis.fact.name not in names]
        self._unknown = [at for at, axis in left_out if not axis.fact.can_be_absent]
        self._absent = [axis.masks[-1] for _, axis in left_out if axis.fact.can_be_absent]

    def place(self, facts: Facts) -> _Placed:
        """The rules that fit what is known, the axes that are undetermined, and any refusal of a label."""
        mask, undetermined, refused = self._engine.by_labels[self, self._labels_in(facts)]
        for name, cuts, masks, has_times, index in self._given:
            value = facts[name]
            if type(value) is Period:
                undetermined += ((index, self._space.cells_at(index, facts), Known.IN_PART),)
            elif has_times and type(value) is date:  # a whole day, which may span several cells
                first = bisect_right(cuts, start_of(value))
                last = bisect_right(self._axes[index].days, value)
                if first == last:
                    mask &= masks[first]
                else:
                    undetermined += ((index, bit_range(first, last + 1), Known.BY_DAY),)
            else:
                mask &= masks[bisect_right(cuts, value)]
        for index in self._unknown:
            undetermined += ((index, self._space.cells_at(index, facts), Known.NOT_AT_ALL),)
        return mask, undetermined, refused

    def match_labels(self, values: object) -> _Placed:
        facts = dict(zip(self._label_names, values if type(values) is tuple else [values], strict=False))
        if refusal := self._engine.not_covered(facts):
            return 0, (), Outcome({}, refusal)
        mask = reduce(and_, self._absent, self._engine.ranking.without_options)
        unknown = []
        for index in self._repeating:
            axis = self._axes[index]
            value = facts.get(axis.fact.name)
            cells = axis.cells_for(value)
            if isinstance(value, OneOf):
                unknown.append((index, cells, Known.IN_PART))
            elif value is None and not axis.fact.can_be_absent:
                unknown.append((index, cells, Known.NOT_AT_ALL))
            else:
                mask &= axis.masks[first_of(cells)]
        return mask, tuple(one for one in unknown if mask & self._axes[one[0]].tested), None
