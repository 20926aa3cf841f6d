"""σ0 for every row of a table. Rows of one product with the same kinds of input are computed together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from calkb.arrays import Array, Vector
from calkb.backscatter.inputs import Inputs
from calkb.backscatter.values import CORRECTION, NUMBERS, ValueNumbers, outcomes, settled
from calkb.bulk.added import (
    ABOUT_THE_ANSWER,
    CANDIDATE_COLUMNS,
    AddedColumn,
    TableCells,
    cells_of,
    parameter_columns,
)
from calkb.bulk.answering import Answered, refusal_json
from calkb.bulk.grouping import Grouping
from calkb.bulk.input_columns import read_inputs
from calkb.bulk.partition import Partition
from calkb.bulk.rows import RowResolver, error_cell
from calkb.errors import CalkbError, InvalidFact
from calkb.frozen import compact_json
from calkb.options import Options
from calkb.radiometry.terms import term_names
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.results import Resolution
from calkb.tabular.frames import Codes

_TARGETS = ("mean_intensity", "dn", "old_sigma0_db")
_FOR_EVERY_ROW = ("edition", "edition_digest", *CANDIDATE_COLUMNS)
_MOST_LINEAR_SIGMA0 = 3


def require_targets(rows: RowResolver) -> None:
    """Refuse a table in which no row could get σ0."""
    if rows.columns.used.keys().isdisjoint(_TARGETS):
        advice = "Name its column with `columns`."
        message = f"σ0 needs a column of {', '.join(_TARGETS[:-1])} or {_TARGETS[-1]}. {advice}"
        raise InvalidFact(" ".join((message, *rows.columns.notes)), "columns")


def _term_column(term: str) -> str:
    return f"correction_{term}_db"


class Calibrating:
    """The job of giving every row its σ0. `parameters` are wanted as columns too."""

    def __init__(
        self, rows: RowResolver, with_candidates: bool = False, parameters: Sequence[str] | None = None
    ) -> None:
        self.rows = rows
        self.options = settled(rows.options)
        self.with_candidates = with_candidates
        was = self.options.was if isinstance(self.options.was, KnowledgeBase) else None
        self._old_rows = was and RowResolver(
            was, replace(rows.columns, notes=[]), Options(), rows.cells, rows.table_facts
        )
        has_old_values = "old_sigma0_db" in rows.columns.used
        terms = term_names(rows.edition, was) if was and has_old_values else []
        numbers = [*NUMBERS, CORRECTION] if has_old_values else NUMBERS
        self.numbers = [*numbers, *map(_term_column, terms)]
        self.added: dict[str, type] = dict.fromkeys(numbers, float)
        self.added |= {"adc_applied": bool, "k": float} | ABOUT_THE_ANSWER | dict.fromkeys(self.numbers, float)
        self.added |= parameter_columns(rows.edition, parameters or ()) | (CANDIDATE_COLUMNS if with_candidates else {})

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


class _Fate(NamedTuple):
    """What some rows share: the codes of their warnings, or their error.

    `answer` is set if the error quotes a value, so that each row needs a message of its own.
    """

    warnings: str = ""
    error: CalkbError | None = None
    is_of_the_lookup: bool = False
    answer: Resolution | None = None


class CalibratedRows:
    def __init__(self, job: Calibrating, cells: TableCells, answered: Answered) -> None:
        self._job = job
        self._answered = answered
        self._inputs, errors = read_inputs(cells, job.rows)
        self._numbers = {name: np.full(cells.length, np.nan) for name in job.numbers}
        self._adc_applied = np.zeros(cells.length, np.intp)  # 0 with no answer, then no and yes
        self._fates: list[_Fate] = []
        self._fate_of = np.zeros(cells.length, np.intp)
        is_read = np.ones(cells.length, bool)
        for row, error in errors.items():
            if row not in cells.problems:
                is_read[row] = False
                self._share(np.array([row]), _Fate(error=error))
        for rows in self._alike(np.flatnonzero(is_read)):
            self._calibrate(rows)
        self._note_linear_values()

    def _inputs_at(self, row: int) -> Inputs:
        """The whole vectors of the inputs that this row has."""
        return {name: vector for name, vector in self._inputs.items() if not np.isnan(vector[row])}

    def _alike(self, rows: Array) -> list[Array]:
        """The rows in sets that have one answer, and the same inputs filled in."""
        partition = Partition(len(rows))
        partition.split(self._answered.groups[rows])
        for vector in self._inputs.values():
            partition.split(np.isnan(vector[rows]))
        groups = partition.renumber()
        order = np.argsort(groups.astype(np.min_scalar_type(partition.count)), kind="stable")
        return np.split(rows[order], np.cumsum(np.bincount(groups))[:-1]) if len(rows) else []

    def _share(self, rows: Array, fate: _Fate) -> None:
        self._fate_of[rows] = len(self._fates)
        self._fates.append(fate)

    def _calibrate(self, rows: Array) -> None:
        answer = self._answered.answers[self._answered.groups[rows[0]]]
        if isinstance(answer, CalkbError):
            self._share(rows, _Fate(error=answer, is_of_the_lookup=True))
            return
        for some, outcome in outcomes(answer, self._job.options, self._inputs_at(rows[0]), rows):
            if isinstance(outcome, CalkbError):
                self._share(some, _Fate(error=outcome, answer=None if outcome.where is None else answer))
            else:
                self._keep(some, outcome)

    def _keep(self, rows: Array, found: ValueNumbers) -> None:
        terms: dict[str, float | Vector] = {}
        if CORRECTION in found.numbers:
            terms = dict.fromkeys(self._numbers.keys() - found.numbers.keys(), 0.0)
            terms |= {_term_column(name): db for name, db in found.terms_db.items()}
        for name, values in (found.numbers | terms).items():
            self._numbers[name][rows] = values
        self._adc_applied[rows] = 1 + found.adc_applied
        for notice in found.caveats:
            self._job.note(notice.message)
        masks = {notice: np.broadcast_to(where, len(rows)) for notice, where in found.warnings.entries.items()}
        partition = Partition(len(rows))
        for mask in masks.values():
            if not mask.all():
                partition.split(mask)
        examples = partition.examples()
        self._fate_of[rows] = len(self._fates) + partition.groups
        for example in examples.tolist():
            codes = [notice.code for notice, mask in masks.items() if mask[example]]
            self._fates.append(_Fate(" ".join(dict.fromkeys(codes))))

    def _note_linear_values(self) -> None:
        old = self._inputs.get("old_sigma0_db", np.zeros(0))
        old = old[~np.isnan(old)]
        if len(old) > 1 and old.min() >= 0 and old.max() < _MOST_LINEAR_SIGMA0:
            self._job.note("No old value is below 0, so they may be linear power. old_sigma0_db must be in dB.")

    def column(self, name: str, with_messages: bool = True) -> AddedColumn:
        if name in self._numbers:
            return AddedColumn(self._numbers[name])
        if name == "adc_applied":
            return AddedColumn([None, False, True], self._adc_applied)
        if name == "warnings":
            return AddedColumn([fate.warnings for fate in self._fates], self._fate_of)
        if name == "error" and with_messages:
            return self._errors
        if name == "error":
            return AddedColumn([fate.error and fate.error.code for fate in self._fates], self._fate_of)
        column = self._answered.column(name)
        if name in _FOR_EVERY_ROW:
            return column
        is_refused = self._adc_applied == 0
        if column.codes is None:
            return AddedColumn(np.where(is_refused, np.nan, np.asarray(column.values)))
        return AddedColumn([*column.values, None], np.where(is_refused, len(column.values), column.codes))

    @cached_property
    def _errors(self) -> AddedColumn:
        """The column `error`. Each message is the one that the row would get alone."""
        texts: list[object] = [fate.error and error_cell(fate.error) for fate in self._fates]
        places = self._fate_of.copy()
        of_the_lookup = np.array([fate.is_of_the_lookup for fate in self._fates], bool)[self._fate_of]
        if of_the_lookup.any():
            worded = self._answered.column("error")
            places = np.where(of_the_lookup, len(texts) + np.asarray(worded.codes), places)
            texts += list(worded.values)

        @cache
        def place_of(fate: int, values: tuple[tuple[str, float], ...]) -> int:
            answer = self._fates[fate].answer
            assert answer
            alone = {name: np.array([value]) for name, value in values}
            ((_, outcome),) = outcomes(answer, self._job.options, alone, np.zeros(1, np.intp))
            if not isinstance(outcome, CalkbError):
                return fate
            texts.append(error_cell(outcome))
            return len(texts) - 1

        quotes_a_value = np.array([fate.answer is not None for fate in self._fates], bool)[self._fate_of]
        for row in np.flatnonzero(quotes_a_value).tolist():
            values = tuple((name, float(vector[row])) for name, vector in self._inputs_at(row).items())
            places[row] = place_of(int(self._fate_of[row]), values)
        return AddedColumn(texts, places)

    def counted(self) -> Iterator[tuple[CalkbError | None, str, int]]:
        counts = np.bincount(self._fate_of, minlength=len(self._fates)).tolist()
        return ((fate.error, fate.warnings, rows) for fate, rows in zip(self._fates, counts, strict=True) if rows)

    def as_json(self) -> Iterator[str]:
        """Each row as JSON. An answer has the added keys but for `error`, and a refusal has that alone."""
        names = [name for name in self._job.added if name != "error"]
        columns = [cells_of(self.column(name)) for name in ("error", *names)]
        for fate, text, *cells in zip(self._fate_of.tolist(), *columns, strict=True):
            if error := self._fates[fate].error:
                yield refusal_json(type(error)(str(text).removeprefix(f"{error.code}: "), error.field))
            else:
                yield compact_json(dict(zip(names, cells, strict=True)))
