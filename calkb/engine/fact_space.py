"""The space of facts, cut into cells at every rule boundary.

No answer can change inside a cell. Each cell of each axis holds a mask of the rules that accept it, so
the rules that match a product are the AND of one mask an axis. A box is a set of cells on each axis.
"""

from __future__ import annotations

import itertools
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from functools import cache, cached_property
from operator import and_, xor

from calkb.editions.conditions import (
    NONE,
    OTHER,
    AnyOf,
    Bound,
    Condition,
    When,
    Within,
    comparable,
    in_order,
    label_of,
    labels_of,
)
from calkb.engine.bits import Unions, bit_range, first_of, members, runs
from calkb.facts.dates import day_of
from calkb.facts.kinds import Fact
from calkb.facts.partial import Period, first_day, labels_in, last_day
from calkb.facts.vocabulary import Facts

Box = tuple[int, ...]


class Axis:
    """A label has a cell for each value. An ordered fact has `cuts`, and a last cell for absent if it can be."""

    def __init__(self, fact: Fact, tests: Sequence[tuple[int, Condition]], entries: int) -> None:
        self.fact = fact
        self.labels = labels_of(fact)
        self.cuts = tuple(sorted({bound for _, test in tests if isinstance(test, Within) for bound in test.bounds}))
        self.size = len(self.labels) or len(self.cuts) + 1 + fact.can_be_absent
        self.cells = bit_range(0, self.size)
        if fact.is_numeric:
            lowest, highest = (bisect_right(self.cuts, end) for end in fact.span)
            self.cells &= bit_range(lowest, highest + 1) | (1 << self._absent_cell)
        self.accepted = [self.cells] * entries
        cells_of = cache(self._cells_of)
        for index, condition in tests:
            self.accepted[index] &= cells_of(condition)
        alike: dict[int, int] = defaultdict(int)
        for index, _ in tests:
            alike[self.accepted[index]] |= 1 << index
        # A rule's bit flips where its cells start and where they stop.
        flips = [0] * (self.size + 1)
        for cells, rules in alike.items():
            for edge in members(cells ^ (cells << 1)):
                flips[edge] |= rules
        self.tested = sum(alike.values())
        flips[0] |= bit_range(0, entries) & ~self.tested
        self.masks = tuple(itertools.accumulate(flips[:-1], xor))
        self.touching = Unions(self.masks)
        self.accepted_by = Unions(self.accepted)

    @property
    def _absent_cell(self) -> int:
        return len(self.cuts) + 1

    @cached_property
    def missing(self) -> Unions:
        """The rules that reject at least one of some cells."""
        return Unions([self.tested & ~mask for mask in self.masks])

    @cached_property
    def days(self) -> tuple[date, ...]:
        return tuple(map(day_of, self.cuts))

    def _cells_of(self, condition: Condition) -> int:
        if isinstance(condition, AnyOf):
            values = [None if label == NONE else label for label in self.labels]
            return sum(1 << cell for cell, value in enumerate(values) if condition.accepts(value))
        cells = int(condition.absent) << self._absent_cell
        for low, high in condition.intervals:
            start = 0 if low is None else bisect_right(self.cuts, low)
            cells |= bit_range(start, len(self.cuts) + 1 if high is None else bisect_right(self.cuts, high))
        return cells

    def from_day(self, day: date) -> int:
        """The cells that hold a date on or after this day."""
        first = bisect_right(self.cuts, comparable(self.fact, day))
        return self.cells & bit_range(first, self.size)

    def through_day(self, day: date) -> int:
        return bit_range(0, bisect_right(self.days, day) + 1)

    def cells_for(self, value: Bound) -> int:
        """The cells that a product with this value may be in. An unknown label is one of those that are listed."""
        if value is None and not self.fact.can_be_absent:
            return self.cells & ~sum(1 << cell for cell, label in enumerate(self.labels) if label == OTHER)
        if self.labels:
            return sum({1 << self.labels.index(label_of(self.fact, label)) for label in labels_in(value)})
        if isinstance(value, Period) or (self.fact.kind == "time" and type(value) is date):
            return self.from_day(first_day(value)) & self.through_day(last_day(value))
        bound = comparable(self.fact, value)
        return 1 << (self._absent_cell if bound is None else bisect_right(self.cuts, bound))

    def condition(self, cells: int) -> Condition:
        """The condition that accepts exactly these cells."""
        if self.labels:
            return AnyOf(self.fact, tuple(self.labels[cell] for cell in members(cells)))
        bounds = (None, *self.cuts, None)
        present = cells & bit_range(0, self._absent_cell)
        return Within(
            self.fact, tuple((bounds[start], bounds[stop]) for start, stop in runs(present)), cells != present
        )


class Space:
    """Bit i of every mask stands for `whens[i]`. There is an axis for each fact that a rule tests."""

    def __init__(self, whens: Sequence[When], facts: Mapping[str, Fact]) -> None:
        tests: dict[str, list[tuple[int, Condition]]] = defaultdict(list)
        for index, when in enumerate(whens):
            for condition in when:
                tests[condition.fact].append((index, condition))
        self.axes = [
            Axis(fact, tests[fact.name], len(whens)) for fact in in_order(facts.values()) if fact.name in tests
        ]
        self.whole: Box = tuple(axis.cells for axis in self.axes)
        place = self.place = {axis.fact.name: index for index, axis in enumerate(self.axes)}
        self.later = {fact.not_before: name for name, fact in facts.items() if fact.not_before}
        # Pairs of date axes of which the first never comes before the second.
        self._ordered = [
            (place[name], place[earlier]) for name in place if (earlier := facts[name].not_before or "") in place
        ]

    def cells_at(self, index: int, facts: Facts) -> int:
        """The cells of one axis that the product may be in. A date is bound by those that come before or after it."""
        axis = self.axes[index]
        cells = axis.cells_for(facts.get(axis.fact.name))
        if earlier := facts.get(axis.fact.not_before or ""):
            cells &= axis.from_day(first_day(earlier))
        if later := facts.get(self.later.get(axis.fact.name, "")):
            cells &= axis.through_day(last_day(later))
        return cells

    def inside(self, box: Box, entry: int) -> Box:
        return tuple([cells & axis.accepted[entry] for axis, cells in zip(self.axes, box, strict=True)])

    def touching(self, box: Box, mask: int) -> int:
        """Those of the rules in `mask` that accept some of the box."""
        for axis, cells in zip(self.axes, box, strict=True):
            if mask & axis.tested:
                mask &= axis.touching(cells)
        return mask

    def is_within(self, box: Box, entry: int) -> bool:
        return self.inside(box, entry) == box

    def possible_cells(self, box: Box) -> Box:
        """On each axis, the cells that the order of the dates allows, given the box's other cells."""
        possible = list(self.whole)
        for later, earlier in self._ordered:
            first = first_of(box[earlier])
            last = box[later].bit_length() - 1
            if first > 0:
                possible[later] = self.axes[later].from_day(self.axes[earlier].days[first - 1])
            if 0 <= last < len(self.axes[later].cuts):
                possible[earlier] = self.axes[earlier].through_day(self.axes[later].days[last] - timedelta(days=1))
        return tuple(possible)

    def trimmed(self, box: Box) -> Box:
        return tuple(map(and_, box, self.possible_cells(box)))

    def can_exist(self, box: Box) -> bool:
        return all(self.trimmed(box))

    def uncovered(self, box: Box, blockers: int) -> Iterator[Box]:
        """Boxes that together hold the products of `box` that none of the `blockers` matches.

        Rules that limit the box on one axis alone are taken away together, so the cost follows their number.
        """
        pending = [(box, blockers)]
        while pending:
            box, blockers = pending.pop()
            if not self.can_exist(box):
                continue
            if not (blockers := self.touching(self.trimmed(box), blockers)):
                yield box
                continue
            partial = [
                blockers & axis.tested and blockers & axis.missing(cells)
                for axis, cells in zip(self.axes, box, strict=True)
            ]
            once = twice = 0
            for mask in partial:
                twice |= once & mask
                once |= mask
            if blockers & ~once:
                continue  # one of them matches the whole box
            if alone := once & ~twice:
                rest = [
                    cells & ~axis.accepted_by(mask & alone)
                    for axis, cells, mask in zip(self.axes, box, partial, strict=True)
                ]
                pending.append((tuple(rest), twice))
                continue
            index = next(index for index, mask in enumerate(partial) if mask)
            accepted = self.axes[index].accepted[first_of(partial[index])]
            pending += [(with_cells(box, index, box[index] & side), blockers) for side in (~accepted, accepted)]

    def when(self, box: Box) -> When:
        return tuple(axis.condition(cells) for axis, cells in zip(self.axes, box, strict=True) if cells != axis.cells)


def with_cells(box: Box, index: int, cells: int) -> Box:
    return (*box[:index], cells, *box[index + 1 :])
