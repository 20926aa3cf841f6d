"""Sort a frame's rows into groups that `resolve` cannot tell apart, working on whole columns."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from datetime import date
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from calkb.batch.rows import RowResolver
from calkb.errors import CalkbError, UnreadableValue
from calkb.facts.dates import day_of, start_of
from calkb.facts.kinds import Fact
from calkb.facts.names import read_name
from calkb.facts.vocabulary import PRODUCT_NAME, Vocabulary
from calkb.resolver.checks import CHECKS
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.tabular import frames
from calkb.tabular.frames import Codes

_ABSENT, _INVALID, _UNREADABLE, _FIRST_CELL = range(4)
_DAY = 86_400_000_000
_MOST_COUNTED = 1 << 22


class _Moments(NamedTuple):
    """In microseconds. `state` is absent, invalid, or else a first cell."""

    at: NDArray[np.int64]
    is_bare: NDArray[np.bool_]
    state: Codes


class Grouping:
    """`groups` numbers each row's group, `examples` has one row of each, and `numbers` each numeric fact's values."""

    def __init__(self, frame: Any, rows: RowResolver) -> None:
        self._rows, self._facts = rows, rows.edition.facts
        self._cuts, self._exact = _cuts_of(rows.edition)
        self.groups: Codes = np.zeros(len(frame), np.intp)
        self._count = 1
        self._cells: dict[str, Callable[[Codes], list[Any]]] = {}
        self.numbers: dict[str, NDArray[np.float64]] = {}
        dates: list[tuple[str, _Moments]] = []
        for name, index in rows.columns.used.items():
            series, fact = frame.get_column(frame.columns[index]), self._facts.get(name)
            if fact is None:
                dates.append(("acquisition_time", self._place_names(series)))
            elif fact.is_dated:
                dates.append((name, self._moments(name, series)))
            elif fact.is_numeric:
                self._place_numbers(fact, series)
            else:
                codes, values = self._distinct(name, series)
                self._split(codes, len(values))
        self._place_dates(dates)
        self._renumber()
        self.examples: Codes = np.empty(self._count if len(frame) else 0, np.intp)
        self.examples[self.groups] = np.arange(len(frame))

    def cells_at(self, rows: Codes) -> Iterator[list[tuple[str, Any]]]:
        columns = [cells(rows) for cells in self._cells.values()]
        return (list(zip(self._cells, row, strict=True)) for row in zip(*columns, strict=True))

    def _split(self, classes: Any, count: int) -> None:
        if self._count * count > _MOST_COUNTED:
            self._renumber()
        self.groups *= count
        self.groups += classes
        self._count *= count

    def _split_exactly(self, name: str, values: NDArray[Any]) -> None:
        if name in self._exact:
            distinct, classes = np.unique(values, return_inverse=True)
            self._split(classes, len(distinct) or 1)

    def _renumber(self) -> None:
        """Counting is ten times quicker than sorting, while the numbers are small."""
        if self._count > _MOST_COUNTED:
            taken, self.groups = np.unique(self.groups, return_inverse=True)
        else:
            is_taken = np.zeros(self._count, bool)
            is_taken[self.groups] = True
            taken, places = np.flatnonzero(is_taken), np.empty(self._count, np.intp)
            places[taken] = np.arange(len(taken))
            self.groups = places[self.groups]
        self._count = max(1, len(taken))

    def _distinct(self, name: str, series: Any) -> tuple[Codes, list[Any]]:
        codes, values = frames.distinct(series)
        self._cells[name] = lambda rows: [values[code] for code in codes[rows].tolist()]
        return codes, values

    def _parse(self, name: str, cell: Any) -> tuple[int, Any]:
        try:
            value = self._rows.parsed(name, cell).get(name)
        except CalkbError as error:
            return _UNREADABLE if isinstance(error, UnreadableValue) else _INVALID, None
        return (_ABSENT if value is None else _FIRST_CELL), value

    def _place_numbers(self, fact: Fact, series: Any) -> None:
        if (given := frames.numbers_of(series)) is None:
            codes, cells = self._distinct(fact.name, series)
            parsed = [self._parse(fact.name, cell) for cell in cells]
            state = np.array([one for one, _ in parsed])[codes]
            numbers = np.array([one for _, one in parsed], float)[codes]
        else:
            self._cells[fact.name], numbers = lambda rows: given[rows].tolist(), given
            is_plain = (given >= fact.span[0]) & (given <= fact.span[1]) & np.isfinite(given)
            state = (is_plain & (given % 1 == 0) if fact.kind == "count" else is_plain) * _FIRST_CELL
            odd = np.flatnonzero((state == _ABSENT) & ~np.isnan(given))
            values, codes = np.unique(given[odd], return_inverse=True)
            state[odd] = np.array([self._parse(fact.name, value)[0] for value in values.tolist()], np.intp)[codes]
        cuts = self._cuts.get(fact.name, ())
        self._split(
            state + (state == _FIRST_CELL) * np.searchsorted(cuts, numbers, "right"), len(cuts) + 1 + _FIRST_CELL
        )
        self._split_exactly(fact.name, numbers)
        self.numbers[fact.name] = numbers

    def _moments(self, name: str, series: Any) -> _Moments:
        if typed := frames.moments_of(series):
            at, is_bare = typed
            self._cells[name] = lambda rows: at[rows].astype("M8[D]" if is_bare.all() else "M8[us]").tolist()
            return _Moments(at.view(np.int64), is_bare, ~np.isnat(at) * _FIRST_CELL)
        # Times of day hardly ever repeat, so looking for the distinct ones would cost more than it saves.
        if self._facts[name].kind == "time" and frames.is_text(series):
            codes, cells = np.arange(len(series)), series.to_list()
            self._cells[name] = lambda rows: [cells[row] for row in rows.tolist()]
        else:
            codes, cells = self._distinct(name, series)
        at, is_bare = frames.iso_moments(cells)
        state, parse = ~np.isnat(at) * _FIRST_CELL, lru_cache(maxsize=4096, typed=True)(partial(self._parse, name))
        for index in np.flatnonzero(state == _ABSENT).tolist():
            state[index], moment = parse(cells[index]) if isinstance(cells[index], Hashable) else (_INVALID, None)
            if moment:
                at[index], is_bare[index] = np.datetime64(_microseconds(moment), "us"), type(moment) is date
        return _Moments(at.view(np.int64)[codes], is_bare[codes], state[codes])

    def _place_names(self, series: Any) -> _Moments:
        """A name is of some kind, and has a time."""
        codes, cells = self._distinct(PRODUCT_NAME, series)
        kinds: dict[Any, int] = {}
        classes, times = [], []
        for cell in cells:
            try:
                facts = read_name(cell)
            except CalkbError:
                facts = {}
            time = facts.pop("acquisition_time", "")
            times.append(f"{time[:4]}-{time[4:6]}-{time[6:8]}T{time[9:11]}:{time[11:13]}:{time[13:]}")
            classes.append(kinds.setdefault(tuple(facts.values()), len(kinds)))
        at, is_bare = frames.iso_moments(times)
        for index in np.flatnonzero(np.isnat(at)).tolist():
            classes[index] = kinds.setdefault(index, len(kinds))  # whatever is odd stands alone
        self._split(np.array(classes)[codes], len(kinds))
        return _Moments(at.view(np.int64)[codes], is_bare[codes], (~np.isnat(at) * _FIRST_CELL)[codes])

    def _place_dates(self, dates: list[tuple[str, _Moments]]) -> None:
        days = [moments.at // _DAY for _, moments in dates]
        is_pinned = np.full(
            len(self.groups), not self._rows.columns.guessed & {PRODUCT_NAME, *dict(dates)} and len(dates) > 1
        )
        for (name, moments), day in zip(dates, days, strict=True):
            is_pinned &= moments.state == _FIRST_CELL
            for (other, earlier), earlier_day in zip(dates, days, strict=True):
                if other == self._facts[name].not_before or any(one.same_day == (name, other) for one in CHECKS):
                    is_known = (moments.state == _FIRST_CELL) & (earlier.state == _FIRST_CELL)
                    self._split(is_known * (np.sign(day - earlier_day) + 1), 3)
            is_pinned &= all(one in dict(dates) for one in _partners(self._facts, name))
        for (name, moments), day in zip(dates, days, strict=True):
            own = [_microseconds(cut) for cut in self._cuts.get(name, ())]
            # A date bounds its partner if that is left out, so it then matters where the partner's cuts lie too.
            borrowed = [
                _microseconds(day_of(cut))
                for other in _partners(self._facts, name)
                for cut in self._cuts.get(other, ())
            ]
            every, has_times = np.unique(np.array([*own, *borrowed], np.int64)), self._facts[name].kind == "time"
            is_valid = moments.state == _FIRST_CELL
            cells = np.searchsorted(every, moments.at if has_times else day * _DAY, "right")
            # Otherwise the borrowed cuts are undone: each cell takes the number of the first in its own axis's cell.
            starts = np.maximum.accumulate(np.where(np.isin(np.r_[-1, every], own), np.arange(len(every) + 1), 0))
            self._split(
                moments.state + is_valid * np.where(is_pinned, starts[cells], cells), len(every) + 1 + _FIRST_CELL
            )
            self._split_exactly(name, moments.at)
            if has_times and len(bare := np.flatnonzero(is_valid & moments.is_bare)):
                # A bare date spans its whole day.
                classes = np.zeros(len(cells), np.intp)
                last = np.searchsorted(every, moments.at[bare] + _DAY - 1, "right") - cells[bare]
                classes[bare] = 1 + last
                self._split(classes, int(classes.max()) + 1)


def _cuts_of(edition: KnowledgeBase) -> tuple[dict[str, list[Any]], set[str]]:
    """The values at which a rule or a check changes, by fact; and the facts for which every value may matter."""
    cuts = defaultdict(set, {axis.fact.name: set(axis.cuts) for axis in edition.engine.space.axes})
    for name, bounds in (pair for check in CHECKS for pair in check.reads.items()):
        cuts[name].update(bounds(edition) if bounds else ())
    exact = {name for check in CHECKS for name, bounds in check.reads.items() if bounds is None}
    return {name: sorted(values) for name, values in cuts.items()}, exact


def _partners(facts: Vocabulary, name: str) -> list[str]:
    return [other for other, fact in facts.items() if fact.not_before == name or other == facts[name].not_before]


def _microseconds(moment: date) -> int:
    return int(np.datetime64(start_of(moment).replace(tzinfo=None), "us").astype(np.int64))
