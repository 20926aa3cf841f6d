"""Gather what a report says about a table, chunk by chunk."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from datetime import date, datetime

import numpy as np

from calkb.arrays import Array, Vector, none_if_nan
from calkb.backscatter.values import CORRECTION, ValueNumbers
from calkb.bulk.added import AddedColumn, TableCells, typed
from calkb.bulk.answering import Answered
from calkb.bulk.calibrating import CalibratedRows, Calibrating, Watcher
from calkb.engine.refusals import shared_message
from calkb.errors import InvalidFact, did_you_mean, shown
from calkb.facts.vocabulary import is_blank, name_key
from calkb.files.read_errors import printable
from calkb.frozen import plain
from calkb.tabular import frames
from calkb.trail.findings import Findings
from calkb.trail.time_plot import PlotPoint
from calkb.version import SOFTWARE


class TableFindings:
    """Gathers a report's findings from a job.

    `table` is what the caller gave, and `by` is the heading of a column of sites.
    """

    def __init__(self, job: Calibrating, table: object, by: str | None) -> None:
        is_path = isinstance(table, str | os.PathLike)
        name = printable(os.path.basename(os.path.abspath(str(table)))) if is_path else "the table"
        self.found = Findings(job.rows.edition, name, "row", job.options.given())
        self.found.software = SOFTWARE
        if is_path and os.path.isfile(str(table)):
            with open(str(table), "rb") as file:
                checksum = hashlib.file_digest(file, "sha256").hexdigest()
            self.found.about_the_input.append(f"The input was {name}, with the SHA-256 {checksum}.")
        if facts := job.rows.table_facts:
            stated = ", ".join(f"{fact.replace('_', ' ')} {plain(value)}" for fact, value in facts.items())
            self.found.about_the_input.append(f"Where the table did not say otherwise, we assumed: {stated}.")
        self._site_column = None if by is None else _place_of(by, job.rows.columns.headings)
        job.watch = self._watcher

    def _watcher(self, cells: TableCells, answered: Answered) -> Watcher:
        numbers = np.asarray(cells.numbers)
        acquired = typed(answered.column("acquired"), datetime)
        k = _each_row(answered.column("k"))
        time_of = np.asarray(acquired.codes)
        has_time = np.array([isinstance(time, date) for time in acquired.values], bool)[time_of]

        def points_at(rows: Array, values: ValueNumbers, places: Array) -> Iterator[PlotPoint]:
            answer = values.values.swath.resolution
            sigma0_db, low_db, high_db, correction_db = (
                np.broadcast_to(values.numbers.get(name, np.nan), len(rows))[places].tolist()
                for name in ("sigma0_db", "error_low_db", "error_high_db", CORRECTION)
            )
            for at, (row, site) in enumerate(zip(rows[places], self._sites(cells, rows[places]), strict=True)):
                time = acquired.values[time_of[row]]
                assert isinstance(time, datetime)
                yield PlotPoint(
                    time=time,
                    sigma0_db=sigma0_db[at],
                    bounds_db=(none_if_nan(low_db[at]), none_if_nan(high_db[at])),
                    mission=answer.product.mission or "",
                    polarisation=answer.product.polarisation or "",
                    orbit_state="",
                    k=float(k[row]),
                    k_rule=answer.parameters["k"].rule,
                    old_db=none_if_nan(sigma0_db[at] - correction_db[at]),
                    site=site,
                )

        def watch(rows: Array, values: ValueNumbers) -> None:
            self._add_values(numbers[rows], k[rows], values)
            times = (acquired.values[code] for code in np.unique(time_of[rows]))
            self.found.add_days(time.date() for time in times if isinstance(time, datetime))
            drawable = np.flatnonzero(has_time[rows] & np.isfinite(values.numbers["sigma0_db"]))
            self.found.add_points(len(drawable), lambda places: points_at(rows, values, drawable[places]))

        return watch

    def _sites(self, cells: TableCells, rows: Array) -> list[str | None]:
        if self._site_column is None or not len(rows):
            return [None] * len(rows)
        sites = frames.listed_at(cells.column_at(self._site_column), rows)
        return ["no name" if is_blank(site) else str(site).strip() for site in sites]

    def _add_values(self, numbers: Array, k: Vector, values: ValueNumbers) -> None:
        found = self.found
        answer = values.values.swath.resolution
        count = len(numbers)
        found.add_product(answer, k, np.broadcast_to(values.values.adc_applied, count))
        if CORRECTION in values.numbers:
            found.add_corrections(answer, numbers, values.terms_db)
        found.low_bounds.add(np.broadcast_to(values.numbers["error_low_db"], count))
        found.high_bounds.add(np.broadcast_to(values.numbers["error_high_db"], count))
        if not any(cause.name == "speckle" for cause in values.assessment.causes):
            found.without_speckle += count
        alike: dict[tuple[str, str], Array] = {}
        notices = {(notice.code, notice.gist): notice for notice in values.warnings.entries}
        for notice, where in values.warnings.entries.items():
            key = notice.code, notice.gist
            alike[key] = np.broadcast_to(where, count) | alike.get(key, False)
        for key, mask in alike.items():
            if mask.any():
                found.add_warning(notices[key], numbers[mask])

    def add_outcomes(self, cells: TableCells, results: CalibratedRows) -> None:
        order = np.argsort(results.outcome_of, kind="stable")
        ends = np.cumsum(np.bincount(results.outcome_of, minlength=len(results.outcomes)))
        for outcome, numbers in zip(results.outcomes, np.split(np.asarray(cells.numbers)[order], ends), strict=False):
            if not len(numbers):
                continue
            for name in outcome.to_find:
                wanted = self.found.wanted[name]
                (wanted.refused if outcome.error else wanted.widened).add(numbers)
            if error := outcome.error:
                message = shared_message(error)
                quotes_the_first = outcome.quoted is not None and len(numbers) > 1
                self.found.add_refusal(error.code, f"For example: {message}" if quotes_the_first else message, numbers)
            elif outcome.largest_error:
                self.found.largest_errors[outcome.largest_error].add(numbers)


def _place_of(heading: str, headings: list[str]) -> int:
    keys = list(map(name_key, headings))
    if name_key(heading) not in keys:
        raise InvalidFact(f"The table has no column {shown(heading)}.{did_you_mean(heading, headings)}", "by")
    return keys.index(name_key(heading))


def _each_row(column: AddedColumn) -> Vector:
    values = np.array(column.values, float)
    return values if column.codes is None else values[column.codes]
