"""Try a few likely changes to a command on its refused rows, and name the one that would answer the most."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calkb.arrays import Array
from calkb.bulk.added import Results, TableCells, refused_rows
from calkb.bulk.requests import TableRequest
from calkb.errors import CalkbError, InDoubt, MissingFact, OutOfRange
from calkb.options import OLD_TARGETS
from calkb.tabular import frames
from calkb.tabular.cells import DATE_ORDERS, CellReader, DateOrder
from calkb.tabular.columns import Columns

_MOST_TRIED = 250
_TOLERANCES_DB = (0.1, 0.5, 1, 2, 3, 5, 7, 10)
_DAY_AND_MONTH = re.compile(r"\s*(\d\d?)[/-](\d\d?)[/-]\d")


class Change(NamedTuple):
    """A request with one thing changed, and the start of a sentence that names the change."""

    request: TableRequest
    words: str


class Adviser:
    """Advises on a table from its first refused rows. `sample` has its first rows, and `cells` its conventions."""

    def __init__(self, request: TableRequest, columns: Columns, sample: list[list[object]], cells: CellReader) -> None:
        self._request = request
        self._columns = columns
        self._sample = sample
        self._cells = cells
        self._refused: list[list[object]] = []
        self._count = 0
        self._codes: set[str] = set()

    def keep(self, cells: TableCells, results: Results) -> None:
        rows = np.setdiff1d(refused_rows(results), list(cells.problems))
        self._count += len(rows)
        self._codes.update(error.code for error, _, _ in results.counted() if error)
        if len(rows := rows[: _MOST_TRIED - len(self._refused)]):
            by_column = (frames.listed_at(cells.column_at(at), rows) for at in range(len(self._columns.headings)))
            self._refused += map(list, zip(*by_column, strict=True))

    def advice(self) -> str:
        """The advice as a sentence. It is empty if none of the changes would answer a row."""
        if not self._refused:
            return ""
        every = np.arange(len(self._refused))
        tried = [(len(self._answered(change.request, every)), change.words) for change in self._changes()]
        tried += self._least_tolerance(every)
        count, words = max(tried, key=lambda one: one[0], default=(0, ""))
        if not count:
            return ""
        some = f"the first {len(self._refused)}" if self._count > len(self._refused) else f"the {self._count}"
        return f"{words} would answer {count} of {some} refused rows."

    def _answered(self, request: TableRequest, rows: Array) -> Array:
        """Which of these refused rows the request would answer."""
        kept = [self._refused[row] for row in rows.tolist()]
        try:
            job = request.job(replace(self._columns, notes=[]), self._sample, self._cells.marks)
            results = job.answer(TableCells(len(kept), lambda at: [cells[at] for cells in kept]))
        except CalkbError:
            return rows[:0]
        return np.delete(rows, refused_rows(results))

    def _changes(self) -> Iterator[Change]:
        """The changes to try. Those that assume the least come first, and so win a tie."""
        request = self._request
        choices = request.choices
        if choices.date_order is None:
            orders = self._orders_of_dates()
            words = f"`date_order={orders[0]}`" if len(orders) == 1 else "`date_order`, as dmy or mdy,"
            yield Change(request.changed(choices=replace(choices, date_order=orders[0])), words)
        if request.names_files(self._columns, self._sample) and not choices.read_headers:
            yield Change(request.changed(choices=replace(choices, read_headers=True)), "`read_headers=True`")
        if choices.sigma0 and OutOfRange.code in self._codes and not request.options.clamp_latitude:
            yield Change(request.changed(replace(request.options, clamp_latitude=True)), "`clamp_latitude=True`")
        if choices.sigma0 and request.options.was is None and self._columns.used.keys() & OLD_TARGETS:
            words = "Naming the old calibration, such as `was=header-k`,"
            yield Change(request.changed(replace(request.options, was="header-k")), words)
        downloads = (limits.get("download_processor") for limits in request.edition.limits.by_mission.values())
        if (processor := next(filter(None, downloads), None)) and "processor" not in request.table_facts:
            with_it = replace(choices, facts={**(choices.facts or {}), "processor": processor})
            words = f"If these products are downloads from ESA, `processor={processor}`"
            if MissingFact.code in self._codes and not self._has_early_dates():
                yield Change(request.changed(choices=with_it), words)

    def _has_early_dates(self) -> bool:
        """Whether the table has processing dates that are too early for a download from ESA."""
        since = min(self._request.edition.facts["processor"].since.values(), default=None)
        at = self._columns.used.get("processing_date")
        return (
            since is not None and at is not None and any(self._cells.is_before(row[at], since) for row in self._sample)
        )

    def _orders_of_dates(self) -> tuple[DateOrder, ...]:
        """The orders of day and month that the table's other dates allow."""
        dated = [at for name, at in self._columns.used.items() if name in ("processing_date", "acquisition_time")]
        matches = [found for row in self._sample for at in dated if (found := _DAY_AND_MONTH.match(str(row[at])))]
        month_at = {"dmy": 2, "mdy": 1}
        fitting = tuple(one for one in DATE_ORDERS if all(int(found[month_at[one]]) <= 12 for found in matches))
        return fitting or DATE_ORDERS

    def _least_tolerance(self, rows: Array) -> list[tuple[int, str]]:
        """The smallest of some round tolerances that answers as many rows as the largest."""
        request = self._request
        larger = [db for db in _TOLERANCES_DB if db > (request.options.tolerance_db or 0)]
        if not larger or self._codes.isdisjoint((MissingFact.code, InDoubt.code)):
            return []

        def answered(db: float, some: Array) -> Array:
            return self._answered(request.changed(replace(request.options, tolerance_db=db)), some)

        within_reach = answered(larger[-1], rows)
        if not len(within_reach):
            return []
        enough = bisect_left(larger[:-1], True, key=lambda db: len(answered(db, within_reach)) == len(within_reach))
        return [(len(within_reach), f"`tolerance_db={larger[enough]:g}`")]
