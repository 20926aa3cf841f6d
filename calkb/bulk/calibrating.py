"""σ0 for every row of a table. Rows of one product with the same kinds of input are computed together."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from enum import IntEnum
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from calkb.arrays import Array, Vector
from calkb.backscatter.inputs import Inputs
from calkb.backscatter.values import CORRECTION, NUMBERS, ValueNumbers, outcomes, settled
from calkb.bulk.added import (
    ABOUT_THE_ANSWER,
    ABOUT_THE_VALUE,
    CANDIDATE_COLUMNS,
    AddedColumn,
    TableCells,
    cells_of,
    parameter_columns,
)
from calkb.bulk.answering import Answered, refusal_json
from calkb.bulk.grouping import Grouping
from calkb.bulk.input_columns import old_constants, read_inputs
from calkb.bulk.partition import Partition
from calkb.bulk.rows import RowResolver, error_cell, missing_names
from calkb.errors import CalkbError, InvalidFact, Notice, WarningCode
from calkb.frozen import compact_json, plain
from calkb.options import OLD_TARGETS, VALUE_INPUTS, Options
from calkb.radiometry.terms import term_names
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.results import Resolution
from calkb.tabular.columns import TARGETS
from calkb.tabular.frames import Codes

_FOR_EVERY_ROW = ("edition", "edition_digest", "acquired", *CANDIDATE_COLUMNS)
_MOST_LINEAR_SIGMA0 = 3
_LOOKS_LINEAR = Notice(
    WarningCode.IMPLAUSIBLE,
    "No old value is below 0, so they may be linear power. old_sigma0_db must be in dB; linear values are old_sigma0.",
)
# Is shown the values of some rows, by their places in a chunk, as soon as they are calibrated.
Watcher = Callable[[Array, ValueNumbers], None]


def require_targets(rows: RowResolver) -> None:
    """Refuse a table in which no row could get σ0."""
    if rows.columns.used.keys().isdisjoint(TARGETS):
        advice = "Name its column with `columns`."
        if rows.options.was is None:
            advice += " If the table holds σ0 from another calibration, name that with `was`, such as header-k or snap."
        message = f"σ0 needs a column of mean_intensity, dn, old_sigma0_db or old_sigma0. {advice}"
        raise InvalidFact(" ".join((message, *rows.columns.notes)), "columns")


def linear_looking(rows: RowResolver, sample: Sequence[Sequence[object]]) -> tuple[Notice, ...]:
    """A warning for every old value in dB, if the table's first ones look like linear power."""
    if "old_sigma0_db" not in rows.columns.used:
        return ()
    cells = TableCells(len(sample), lambda at: [row[at] for row in sample])
    old = read_inputs(cells, rows).vectors["old_sigma0_db"]
    old = old[~np.isnan(old)]
    if len(old) < 2 or old.min() < 0 or old.max() >= _MOST_LINEAR_SIGMA0:
        return ()
    rows.columns.notes.append(_LOOKS_LINEAR.message)
    return (_LOOKS_LINEAR,)


def _term_column(term: str) -> str:
    return f"correction_{term}_db"


class Calibrating:
    """The job of giving every row its σ0. `parameters` are wanted as columns too.

    `about_old_values` are warnings for each row that has an old value in dB.
    """

    def __init__(
        self,
        rows: RowResolver,
        with_candidates: bool = False,
        parameters: Sequence[str] | None = None,
        about_old_values: tuple[Notice, ...] = (),
    ) -> None:
        self.about_old_values = about_old_values
        self.watch: Callable[[TableCells, Answered], Watcher] | None = None
        self.rows = rows
        self.options = settled(rows.options)
        self.with_candidates = with_candidates
        was = self.options.was if isinstance(self.options.was, KnowledgeBase) else None
        self._old_rows = was and RowResolver(
            was, replace(rows.columns, notes=[]), Options(), rows.cells, rows.table_facts
        )
        has_old_values = not rows.columns.used.keys().isdisjoint(OLD_TARGETS)
        terms = term_names(rows.edition, was) if was and has_old_values else []
        numbers = [*NUMBERS, CORRECTION] if has_old_values else NUMBERS
        self.numbers = [*numbers, *map(_term_column, terms)]
        self.added: dict[str, type] = dict.fromkeys(numbers, float)
        self.added |= {"adc_applied": bool, "k": float} | ABOUT_THE_ANSWER | dict.fromkeys(self.numbers, float)
        self.added |= parameter_columns(rows.edition, parameters or ()) | (CANDIDATE_COLUMNS if with_candidates else {})
        self.added |= ABOUT_THE_VALUE

    def answer(self, cells: TableCells) -> CalibratedRows:
        def finer(grouping: Grouping) -> Iterator[Codes]:
            """Split further: σ0 reads a product's exact numbers, and the budget and the old edition have rules too."""
            for values in grouping.numbers.values():
                yield np.unique(values, return_inverse=True)[1]
            edition = self.rows.edition
            of_the_budget = [one.when for one in edition.error_terms] + [
                one.when for one in edition.limits.steady_replica
            ]
            yield from grouping.classes_by(condition for when in of_the_budget for condition in when)
            if self._old_rows:
                yield Grouping(cells.length, cells.column_at, self._old_rows).groups

        return CalibratedRows(self, cells, Answered(cells, self.rows, self.with_candidates, finer=finer))

    def note(self, text: str) -> None:
        if text not in self.rows.columns.notes:
            self.rows.columns.notes.append(text)


class RowOutcome(NamedTuple):
    """What some rows share: the codes of their warnings and what they should find, or their error.

    `quoted` is set if the error quotes a value. Each row then needs a message of its own, by that answer and options.
    """

    warnings: str = ""
    error: CalkbError | None = None
    is_of_the_lookup: bool = False
    quoted: tuple[Resolution, Options] | None = None
    largest_error: str | None = None
    to_find: tuple[str, ...] = ()

    @classmethod
    def refused(
        cls, error: CalkbError, is_of_the_lookup: bool = False, quoted: tuple[Resolution, Options] | None = None
    ) -> RowOutcome:
        return cls("", error, is_of_the_lookup, quoted, to_find=missing_names(error))


class _Adc(IntEnum):
    """Whether a row's ADC loss was corrected."""

    NO_ANSWER = 0
    NOT_CORRECTED = 1
    CORRECTED = 2


class CalibratedRows:
    """The σ0 of a chunk of a table. `outcome_of` gives each row's place in `outcomes`."""

    def __init__(self, job: Calibrating, cells: TableCells, answered: Answered) -> None:
        self._job = job
        self._answered = answered
        self._watcher = job.watch(cells, answered) if job.watch else None
        self._inputs, errors = read_inputs(cells, job.rows)
        self._old_k_of, self._old_ks = old_constants(cells, job.rows)
        self._numbers = {name: np.full(cells.length, np.nan) for name in job.numbers}
        self._adc_applied = np.full(cells.length, _Adc.NO_ANSWER, np.intp)
        self.outcomes: list[RowOutcome] = []
        self.outcome_of = np.zeros(cells.length, np.intp)
        is_read = np.ones(cells.length, bool)
        for row, error in errors.items():
            if row not in cells.problems:
                is_read[row] = False
                self._share(np.array([row]), RowOutcome.refused(error))
        for rows in self._alike(np.flatnonzero(is_read)):
            self._calibrate(rows)

    def _inputs_at(self, row: int) -> Inputs:
        """The whole vectors of the inputs that this row has."""
        return {name: vector for name, vector in self._inputs.items() if not np.isnan(vector[row])}

    def _alike(self, rows: Array) -> list[Array]:
        """The rows in sets that have one answer, one old K, and the same inputs filled in."""
        partition = Partition(len(rows))
        partition.split(self._answered.groups[rows])
        partition.split(self._old_k_of[rows])
        for vector in self._inputs.values():
            partition.split(np.isnan(vector[rows]))
        groups = partition.renumber()
        order = np.argsort(groups.astype(np.min_scalar_type(partition.count)), kind="stable")
        return np.split(rows[order], np.cumsum(np.bincount(groups))[:-1]) if len(rows) else []

    def _share(self, rows: Array, outcome: RowOutcome) -> None:
        self.outcome_of[rows] = len(self.outcomes)
        self.outcomes.append(outcome)

    def _calibrate(self, rows: Array) -> None:
        answer = self._answered.answers[self._answered.groups[rows[0]]]
        old_k = self._old_ks[self._old_k_of[rows[0]]]
        if isinstance(answer, CalkbError):
            self._share(rows, RowOutcome.refused(answer, is_of_the_lookup=True))
            return
        if isinstance(old_k, CalkbError):
            self._share(rows, RowOutcome.refused(old_k))
            return
        options = self._job.options if old_k is None else replace(self._job.options, old_k=old_k)
        inputs = self._inputs_at(rows[0])
        if self._job.about_old_values and "old_sigma0_db" in inputs:
            answer = replace(answer, warnings=(*self._job.about_old_values, *answer.warnings))
        for some, outcome in outcomes(answer, options, inputs, rows):
            if isinstance(outcome, CalkbError):
                self._share(
                    some, RowOutcome.refused(outcome, quoted=None if outcome.where is None else (answer, options))
                )
            else:
                self._keep(some, outcome)

    def _keep(self, rows: Array, found: ValueNumbers) -> None:
        terms: dict[str, float | Vector] = {}
        if CORRECTION in found.numbers:
            terms = dict.fromkeys(self._numbers.keys() - found.numbers.keys(), 0.0)
            terms |= {_term_column(name): db for name, db in found.terms_db.items()}
        for name, values in (found.numbers | terms).items():
            self._numbers[name][rows] = values
        self._adc_applied[rows] = np.where(found.values.adc_applied, _Adc.CORRECTED, _Adc.NOT_CORRECTED)
        for notice in found.values.old.caveats if found.values.old else ():
            self._job.note(notice.message)
        masks = {notice: np.broadcast_to(where, len(rows)) for notice, where in found.warnings.entries.items()}
        names, largest = found.assessment.largest_terms()
        lists, to_find = found.assessment.to_find()
        partition = Partition(len(rows))
        for classes in (largest, to_find, *(mask for mask in masks.values() if not mask.all())):
            partition.split(classes)
        examples = partition.examples()
        self.outcome_of[rows] = len(self.outcomes) + partition.groups
        for example in examples.tolist():
            codes = " ".join(dict.fromkeys(notice.code for notice, mask in masks.items() if mask[example]))
            largest_error = names[largest[example]]
            self.outcomes.append(RowOutcome(codes, largest_error=largest_error, to_find=lists[to_find[example]]))
        if self._watcher:
            self._watcher(rows, found)

    def column(self, name: str, with_messages: bool = True) -> AddedColumn:
        if name in self._numbers:
            return AddedColumn(self._numbers[name])
        if name == "adc_applied":
            return AddedColumn([None, False, True], self._adc_applied)
        if name == "warnings":
            return AddedColumn([one.warnings for one in self.outcomes], self.outcome_of)
        if name == "largest_error":
            return AddedColumn([one.largest_error for one in self.outcomes], self.outcome_of)
        if name == "to_find":
            return AddedColumn([" ".join(one.to_find) for one in self.outcomes], self.outcome_of)
        if name == "error" and with_messages:
            return self._errors
        if name == "error":
            return AddedColumn([one.error and one.error.code for one in self.outcomes], self.outcome_of)
        column = self._answered.column(name)
        if name in _FOR_EVERY_ROW:
            return column
        is_refused = self._adc_applied == _Adc.NO_ANSWER
        assert column.codes is not None  # only the numbers of σ0 have none
        return AddedColumn([*column.values, None], np.where(is_refused, len(column.values), column.codes))

    @cached_property
    def _errors(self) -> AddedColumn:
        """The column `error`. A message that quotes a value is worded for each row's own."""
        texts: list[object] = [one.error and error_cell(one.error) for one in self.outcomes]
        places = self.outcome_of.copy()
        of_the_lookup = np.array([one.is_of_the_lookup for one in self.outcomes], bool)[self.outcome_of]
        if of_the_lookup.any():
            worded = self._answered.column("error")
            places = np.where(of_the_lookup, len(texts) + np.asarray(worded.codes), places)
            texts += list(worded.values)

        @cache
        def place_of(place: int, values: tuple[tuple[str, float], ...]) -> int:
            quoted = self.outcomes[place].quoted
            assert quoted
            alone = {name: np.array([value]) for name, value in values}
            ((_, outcome),) = outcomes(*quoted, alone, np.zeros(1, np.intp))
            if not isinstance(outcome, CalkbError):
                return place
            texts.append(error_cell(outcome))
            return len(texts) - 1

        quotes_a_value = np.array([one.quoted is not None for one in self.outcomes], bool)[self.outcome_of]
        for row in np.flatnonzero(quotes_a_value).tolist():
            values = tuple((name, float(vector[row])) for name, vector in self._inputs_at(row).items())
            places[row] = place_of(int(self.outcome_of[row]), values)
        return AddedColumn(texts, places)

    def counted(self) -> Iterator[tuple[CalkbError | None, str, int]]:
        counts = np.bincount(self.outcome_of, minlength=len(self.outcomes)).tolist()
        return ((one.error, one.warnings, rows) for one, rows in zip(self.outcomes, counts, strict=True) if rows)

    def inputs_as_read(self) -> list[dict[str, float]]:
        """For each row, the numbers in the inputs that it fills. Of several amplitudes, `dn` is the largest."""
        columns = {name: vector.tolist() for name, vector in self._inputs.items() if name in VALUE_INPUTS}
        return [
            {name: numbers[row] for name, numbers in columns.items() if not math.isnan(numbers[row])}
            for row in range(len(self.outcome_of))
        ]

    def as_json(self) -> Iterator[str]:
        """Each row as JSON. An answer has the added keys but for `error`, and a refusal has that alone."""
        names = [name for name in self._job.added if name != "error"]
        columns = [cells_of(self.column(name)) for name in ("error", *names)]
        for place, text, *cells in zip(self.outcome_of.tolist(), *columns, strict=True):
            if error := self.outcomes[place].error:
                yield refusal_json(type(error)(str(text).removeprefix(f"{error.code}: "), error.field))
            else:
                yield compact_json(dict(zip(names, map(plain, cells), strict=True)))
