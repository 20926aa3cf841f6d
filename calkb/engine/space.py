"""The space of facts, cut into cells at every rule boundary.

No answer can change inside a cell. Each cell of each axis holds a bit mask of the rules that accept
it, so the rules that match a product are the AND of one mask an axis. The resolver, the proof and
the diff all work on these masks.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from calkb.editions.conditions import (
    DATE_FACTS,
    NAMED_FACTS,
    SELECTING_FACTS,
    AnyOf,
    Condition,
    Vocabulary,
    When,
    Within,
    labels_of,
)
from calkb.facts.dates import day_of, start_of

_LOWEST: dict[str, Any] = {"processor_version": (), "processing_date": date.min, "acquisition_time": start_of(date.min)}


@dataclass(frozen=True)
class Axis:
    """`points` has one value from each cell. An ordered axis has `cuts`, and may end in a cell for absent."""

    fact: str
    points: tuple[Any, ...]
    masks: tuple[int, ...]
    cuts: tuple[Any, ...] | None

    def condition(self, cells: Sequence[int]) -> Condition:
        """The condition that accepts exactly these cells."""
        if self.cuts is None:
            return AnyOf(self.fact, tuple(self.points[cell] for cell in cells), self.points)
        bounds = (None, *self.cuts, None)
        present = [cell for cell in cells if cell <= len(self.cuts)]
        intervals = tuple((bounds[run[0]], bounds[run[-1] + 1]) for run in runs(present))
        return Within(self.fact, intervals, absent=len(present) < len(cells))


def runs(cells: Sequence[int]) -> list[list[int]]:
    found: list[list[int]] = []
    for cell in cells:
        if found and found[-1][-1] == cell - 1:
            found[-1].append(cell)
        else:
            found.append([cell])
    return found


def first_day_from(moment: date) -> date:
    """The first day whose midnight is not before this moment."""
    return day_of(start_of(moment) - timedelta.resolution) + timedelta(days=1)


class Space:
    """Bit i of every mask stands for `whens[i]`."""

    def __init__(self, whens: Sequence[When], vocabulary: Vocabulary) -> None:
        self.everything = (1 << len(whens)) - 1
        tests: dict[str, list[tuple[int, Condition]]] = {fact: [] for fact in SELECTING_FACTS}
        for index, when in enumerate(whens):
            for condition in when:
                tests[condition.fact].append((1 << index, condition))
        cuts = {fact: _bounds(found) for fact, found in tests.items()}
        # Both date axes get every cut, so "processed before it was acquired" is true or false for a whole cell.
        days = {day_of(moment) for fact in DATE_FACTS for moment in cuts[fact]}
        cuts["processing_date"] = days
        cuts["acquisition_time"] |= {start_of(day) for day in days}
        self.axes = {fact: self._axis(fact, tests[fact], tuple(sorted(cuts[fact])), vocabulary) for fact in tests}

    def _axis(
        self, fact: str, tests: list[tuple[int, Condition]], cuts: tuple[Any, ...], vocabulary: Vocabulary
    ) -> Axis:
        is_named = fact in NAMED_FACTS or fact == "nominal_replica"
        if is_named:
            points = labels_of(fact, vocabulary)
        else:
            points = (_LOWEST.get(fact, 0.0), *cuts, *(() if fact in DATE_FACTS else (None,)))
        bits_by_condition: dict[Condition, int] = {}
        for bit, condition in tests:
            bits_by_condition[condition] = bits_by_condition.get(condition, 0) | bit
        masks = [self.everything] * len(points)
        for condition, bits in bits_by_condition.items():
            for cell, point in enumerate(points):
                if not condition.accepts(point):
                    masks[cell] &= ~bits
        return Axis(fact, points, tuple(masks), None if is_named else cuts)

    def date_pairs(
        self, processed: Sequence[int] | None = None, acquired: Sequence[int] | None = None
    ) -> Iterator[tuple[int, int]]:
        """The pairs of date cells in which a product can exist. None stands for every cell."""
        processing, acquisition = (self.axes[fact] for fact in DATE_FACTS)
        for processing_cell in processed or range(len(processing.points)):
            for acquisition_cell in acquired or range(len(acquisition.points)):
                if acquisition.points[acquisition_cell].date() > processing.points[processing_cell]:
                    break
                yield processing_cell, acquisition_cell


def _bounds(tests: list[tuple[int, Condition]]) -> set[Any]:
    return {bound for _, condition in tests if isinstance(condition, Within) for bound in condition.bounds}
