"""Parse a column of facts into arrays, each distinct cell once."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Hashable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calkb.bulk.rows import RowResolver
from calkb.errors import CalkbError, UnreadableValue
from calkb.facts.dates import start_of
from calkb.facts.kinds import Fact, version_numbers
from calkb.facts.names import read_name
from calkb.facts.partial import Period
from calkb.readahead import map_ahead
from calkb.tabular import frames
from calkb.tabular.frames import Cells, Codes

ABSENT, INVALID, UNREADABLE, PERIOD, VALID = range(5)
# From a cell to its state and its value.
CellParser = Callable[[object], tuple[int, Any]]
DAY = frames.MICROSECONDS_A_DAY
_EPOCH = datetime.fromtimestamp(0, UTC)
_MICROSECOND = timedelta(microseconds=1)


@dataclass
class Column:
    """One fact's column of a table, parsed.

    `cell` gives a row's cell, and `values` some rows' parsed values, with None for one that is not valid.

    Rows of one of the `classes` have the same label. Dates and numbers are in `at` instead, dates in microseconds.
    A product name has both: its kind, and its acquisition time. It is left to the parser.
    """

    fact: str
    cell: Callable[[int], object]
    values: Callable[[Codes], list[object]]
    state: NDArray[np.int8]
    classes: Codes | None = None
    at: Any = None
    is_bare: NDArray[np.bool_] | None = None
    spellings: Codes | None = None  # equal for cells that are exactly the same
    periods: Codes | None = None  # equal for equal periods. `at` then has the end that bounds the other date
    other_end: NDArray[np.int64] | None = None  # of a period, and otherwise the same as `at`

    @cached_property
    def days(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The first and the last day of each date or period, counted from 1970."""
        days = self.at // DAY
        if self.other_end is None:
            return days, days
        return np.minimum(days, self.other_end // DAY), np.maximum(days, self.other_end // DAY)

    def is_parsed(self, rows: Codes) -> NDArray[np.bool_]:
        return np.isin(self.state[rows], (ABSENT, VALID)) & (self.classes is None or self.at is None)


def microseconds(moment: date) -> int:
    return (start_of(moment) - _EPOCH) // _MICROSECOND


def moment_at(since_epoch: int, is_day: bool) -> date:
    moment = _EPOCH + _MICROSECOND * since_epoch
    return moment.date() if is_day else moment


def read_columns(cells: Mapping[str, Cells], rows: RowResolver) -> dict[str, Column]:
    """Parse each column of facts.

    The distinct labels are found on other threads. Cells are parsed in order, since a table learns as it reads.
    """
    facts = rows.edition.facts
    labels = [name for name in cells if name in facts and not (facts[name].is_dated or facts[name].is_numeric)]
    with closing(map_ahead(frames.distinct, [cells[name] for name in labels])) as distinct:
        return {
            name: _read_column(name, series, rows, next(distinct) if name in labels else None)
            for name, series in cells.items()
        }


def _read_column(name: str, series: Cells, rows: RowResolver, distinct: tuple[Codes, list[Any]] | None) -> Column:
    def parse(cell: object) -> tuple[int, object]:
        try:
            value = rows.parsed(name, cell).get(name)
        except CalkbError as error:
            return UNREADABLE if isinstance(error, UnreadableValue) else INVALID, None
        if isinstance(value, Period):
            return PERIOD, value
        return ABSENT if value is None else VALID, value

    if (fact := rows.edition.facts.get(name)) is None:
        return _names(series)
    if fact.is_dated:
        return _moments(fact, series, parse)
    if fact.is_numeric and (numbers := frames.numbers_of(series)) is not None:
        return _numbers(fact, numbers, parse)
    if fact.is_numeric and isinstance(series, list):
        numbers, odd = rows.cells.plain_numbers(series)
        if not odd:
            return replace(_numbers(fact, numbers, parse), cell=series.__getitem__)
    codes, cells = distinct or frames.distinct(series)
    states, values = zip(*map(parse, cells), strict=True) if cells else ((), ())
    column = Column(
        name,
        lambda row: cells[codes[row]],
        lambda rows: [values[code] for code in codes[rows].tolist()],
        np.array(states, np.int8).take(codes),
    )
    if fact.is_numeric:
        column.at = np.array(values, float)[codes]
    else:
        column.spellings = codes
        classes: dict[object, int] = {}
        meanings = (
            _meaning(fact, value, rows) if state == VALID else state
            for state, value in zip(states, values, strict=True)
        )
        numbered = [classes.setdefault(one, len(classes)) for one in meanings]
        column.classes = np.array(numbered, np.min_scalar_type(-len(classes))).take(codes)
    return column


def _meaning(fact: Fact, value: object, rows: RowResolver) -> object:
    """Equal for values that no rule can tell apart, such as two versions in text between the same cuts."""
    if fact.kind == "version" and type(value) is str and (numbers := version_numbers(value)):
        return tuple(
            bisect_right(axis.cuts, numbers) for axis in rows.edition.engine.space.axes if axis.fact.name == fact.name
        )
    return value, type(value), getattr(value, "mission", None)


def _numbers(fact: Fact, numbers: NDArray[np.float64], parse: CellParser) -> Column:
    is_plain = (numbers >= fact.span[0]) & (numbers <= fact.span[1]) & np.isfinite(numbers)
    if fact.kind == "count":
        is_plain &= np.floor(numbers) == numbers
    state = is_plain * np.int8(VALID)
    odd = np.flatnonzero(~is_plain & ~np.isnan(numbers))
    distinct, codes = np.unique(numbers[odd], return_inverse=True)
    state[odd] = np.array([parse(value)[0] for value in distinct.tolist()], np.int8)[codes]
    kind = int if fact.kind == "count" else float

    def values(rows: Codes) -> list[object]:
        pairs = zip(numbers[rows].tolist(), is_plain[rows].tolist(), strict=True)
        return [kind(number) if is_valid else None for number, is_valid in pairs]

    return Column(fact.name, lambda row: float(numbers[row]), values, state, at=numbers)


def _moments(fact: Fact, series: Cells, parse: CellParser) -> Column:
    cell: Callable[[int], Any]
    cells: object
    periods = None
    other_end = None
    if typed := frames.moments_of(series):
        moments, is_bare = typed
        state = ~np.isnat(moments) * np.int8(VALID)
        cell = lambda row: values(np.array([row]))[0]  # noqa: E731
    else:
        # Times of day hardly ever repeat, so looking for the distinct ones would cost more than it saves.
        is_varied = fact.kind == "time" and frames.is_text(series)
        codes, cells = (np.arange(len(series)), frames.Texts(series)) if is_varied else frames.distinct(series)
        moments, is_bare = frames.iso_moments(cells)
        state = ~np.isnat(moments) * np.int8(VALID)
        remembered = lru_cache(maxsize=4096, typed=True)(parse)  # it holds only this column's cells, and goes with it
        odd = np.flatnonzero(state == ABSENT)
        known: dict[Period, int] = {}
        periods = np.zeros(len(state), np.intp)
        odd_cells = cells[odd] if isinstance(cells, frames.Texts) else [cells[index] for index in odd]
        for index, one in zip(odd.tolist(), odd_cells, strict=True):
            state[index], moment = remembered(one) if isinstance(one, Hashable) else parse(one)
            if isinstance(moment, Period):
                periods[index] = known.setdefault(moment, len(known) + 1)
                moment = moment.last if fact.not_before else moment.first
            if moment:
                moments[index] = np.datetime64(microseconds(moment), "us")
                is_bare[index] = type(moment) is date
        moments = moments[codes]
        is_bare = is_bare[codes]
        state = state[codes]
        periods = periods[codes] if known else None
        if periods is not None:
            ends = [0, *(microseconds(one.first if fact.not_before else one.last) for one in known)]
            other_end = np.where(periods > 0, np.array(ends).take(periods), moments.view(np.int64))
        cell = lambda row: cells[codes[row]]  # noqa: E731
    at = moments.view(np.int64)

    def values(rows: Codes) -> list[object]:
        days = moments[rows].astype("M8[D]").tolist()
        if fact.kind == "date":
            return list(days)
        found = zip(days, at[rows].tolist(), is_bare[rows].tolist(), strict=True)
        return [day if bare or type(day) is not date else _EPOCH + _MICROSECOND * since for day, since, bare in found]

    if fact.kind == "date":
        return Column(fact.name, cell, values, state, at=at // DAY * DAY, periods=periods, other_end=other_end)
    return Column(fact.name, cell, values, state, at=at, is_bare=is_bare, periods=periods, other_end=other_end)


def _names(series: Cells) -> Column:
    codes, cells = frames.distinct(series)
    kinds: dict[object, int] = {}
    classes = []
    times = []
    for cell in cells:
        try:
            facts = read_name(cell).facts
        except CalkbError:
            facts = {}
        time = facts.pop("acquisition_time", "")
        times.append(f"{time[:4]}-{time[4:6]}-{time[6:8]}T{time[9:11]}:{time[11:13]}:{time[13:]}")
        classes.append(kinds.setdefault(tuple(facts.items()), len(kinds)))
    moments, _ = frames.iso_moments(times)
    for index in np.flatnonzero(np.isnat(moments)).tolist():
        classes[index] = kinds.setdefault(index, len(kinds))  # a cell that is no name is a class of its own
    state = (~np.isnat(moments) * np.int8(VALID))[codes]
    at = moments.view(np.int64)[codes]
    return Column(
        "acquisition_time",
        lambda row: cells[codes[row]],
        lambda rows: [None] * len(rows),
        state,
        np.array(classes, np.intp)[codes],
        at,
    )
