"""The one way from many rows to their answers: group them, resolve one of each, and share what that gives."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from calkb.bulk.added import CANDIDATE_COLUMNS, AddedColumn, TableCells, candidate_cells, lookup_columns, parameter_cell
from calkb.bulk.grouping import Finer, Grouping, GroupingByPath
from calkb.bulk.rows import Doubt, RowResolver, doubt_behind, error_cell, warning_codes
from calkb.engine.parameters import Parameters
from calkb.engine.refusals import Wording
from calkb.errors import CalkbError, InvalidFact, Notice, WarningCode
from calkb.frozen import Json, compact_json
from calkb.resolver.results import Resolution, json_parts
from calkb.tabular.frames import Codes

Answer = Resolution | CalkbError


class Lookups:
    """The job of resolving every row of a table."""

    def __init__(self, rows: RowResolver, with_candidates: bool, only: Sequence[str] | None) -> None:
        self.rows = rows
        self._with_candidates = with_candidates
        self._only = only
        self.added = lookup_columns(rows.edition, only) | (CANDIDATE_COLUMNS if with_candidates else {})

    def answer(self, cells: TableCells) -> Answered:
        return Answered(cells, self.rows, self._with_candidates, self._only)


class Answered:
    """The answers for a chunk of a table. Rows that must get the same answer share one.

    `groups` gives each row's place in `answers`. `only` narrows the parameters in JSON.
    `finer` gives further classes of rows. They must keep apart all rows that differ in a number.
    """

    def __init__(
        self,
        cells: TableCells,
        rows: RowResolver,
        with_candidates: bool = False,
        only: Sequence[str] | None = None,
        finer: Finer | None = None,
    ) -> None:
        self._rows = rows
        self._problems = cells.problems
        self._cautions = cells.cautions
        self._only = only
        self._with_candidates = with_candidates
        self._grouping: Grouping | GroupingByPath
        if rows.product_files:
            self._grouping = GroupingByPath(cells.length, cells.column_at, rows)
        else:
            self._grouping = Grouping(cells.length, cells.column_at, rows, finer)
        self.answers = list(self._grouping.answers_at(self._grouping.examples))
        self._candidate_cells: list[dict[str, object]] = []  # of each answer, if they are wanted
        is_in_doubt = with_candidates or rows.options.tolerance_db is not None
        if is_in_doubt and finer is None and isinstance(self._grouping, Grouping) and self._grouping.numbers:
            self._split_by_doubt(self._grouping)
        self.groups = self._grouping.groups.copy()
        for row in {*self._problems, *self._cautions}:
            self.answers.append(self._as_read(row, self.answers[self.groups[row]]))
            self.groups[row] = len(self.answers) - 1
        if with_candidates:
            others = self.answers[len(self._candidate_cells) :]
            self._candidate_cells += [candidate_cells(self._doubt(answer)) for answer in others]
        # Far fewer sets of parameters than groups occur, and most columns need only those.
        places: dict[Parameters | None, int] = {None: 0}
        numbers = (places.setdefault(getattr(answer, "parameters", None), len(places)) for answer in self.answers)
        self._sets: Codes = np.fromiter(numbers, np.intp, len(self.answers))[self.groups]
        self._parameters = list(places)

    def _doubt(self, answer: Answer) -> Doubt | None:
        return doubt_behind(answer, self._rows.edition, self._rows.overrides)

    def _split_by_doubt(self, grouping: Grouping) -> None:
        """Split the groups by the numbers that no rule tests but that move the spread, such as the latitude."""
        facts_read = []
        for doubt in map(self._doubt, self.answers):
            facts_read.append(doubt.spread.alternatives.facts_read if doubt else frozenset())
            # A large table has more candidates than the caches hold, so a second pass would find them all again.
            self._candidate_cells.append(candidate_cells(doubt if self._with_candidates else None))
        parents = grouping.split_by_numbers(facts_read)
        self.answers = [self.answers[parent] for parent in parents]
        self._candidate_cells = [self._candidate_cells[parent] for parent in parents]
        split = np.flatnonzero(np.bincount(parents).take(parents) > 1) if parents else np.zeros(0, np.intp)
        answers = grouping.answers_at(grouping.examples[split])
        for group, answer in zip(split.tolist(), answers, strict=True):
            self.answers[group] = answer
            if self._with_candidates:
                self._candidate_cells[group] = candidate_cells(self._doubt(answer))

    def column(self, name: str, with_messages: bool = True) -> AddedColumn:
        """One of the added columns. Without messages, `error` holds only the code."""
        if name == "acquired":
            return self._acquired
        if name == "warnings":
            return AddedColumn(self.warnings, self.groups)
        if name == "error" and with_messages:
            return self._errors()
        if name == "error":
            return AddedColumn([getattr(answer, "code", None) for answer in self.answers], self.groups)
        if name in CANDIDATE_COLUMNS and self._with_candidates:
            return AddedColumn([cells[name] for cells in self._candidate_cells], self.groups)
        return AddedColumn([self._cell(name, parameters) for parameters in self._parameters], self._sets)

    @cached_property
    def _acquired(self) -> AddedColumn:
        if isinstance(self._grouping, Grouping):
            return self._grouping.acquisition_times()
        times = [one.product.acquisition_time if isinstance(one, Resolution) else None for one in self.answers]
        return AddedColumn(times, self.groups)

    def _cell(self, name: str, parameters: Parameters | None) -> object:
        edition = self._rows.edition
        if name in ("edition", "edition_digest"):
            return f"{edition.name} {edition.version}" if name == "edition" else edition.digest
        if parameters is None:
            return None
        return parameters["k"].rule if name == "k_rule" else parameter_cell(parameters.value(name))

    def counted(self) -> Iterator[tuple[CalkbError | None, str, int]]:
        """For each group that has rows: its error, the codes of its warnings, and the number of its rows."""
        counts = np.bincount(self.groups, minlength=len(self.answers)).tolist()
        for answer, codes, rows in zip(self.answers, self.warnings, counts, strict=True):
            if rows:
                yield answer if isinstance(answer, CalkbError) else None, codes, rows

    def as_json(self) -> Iterator[str]:
        """Each row is resolved by itself, since JSON holds its own facts and the messages of its warnings."""
        for row, found in enumerate(self._grouping.answers_at(np.arange(len(self.groups)))):
            answer = self._as_read(row, found)
            more = candidate_cells(self._doubt(answer)) if self._with_candidates else {}
            yield b"".join(result_parts(answer, self._only, more)).decode()

    def _as_read(self, row: int, answer: Answer) -> Answer:
        """The answer, with what went wrong in reading its row."""
        if row in self._problems:
            return InvalidFact(self._problems[row])
        if row in self._cautions and isinstance(answer, Resolution):
            return replace(answer, warnings=(Notice(WarningCode.IMPLAUSIBLE, self._cautions[row]), *answer.warnings))
        return answer

    @cached_property
    def warnings(self) -> list[str]:
        """The codes of each group's warnings."""
        return list(map(warning_codes, self.answers))

    def _errors(self) -> AddedColumn:
        """A refusal by the rules is worded once for its group. One that quotes a faulty cell is worded for each row."""
        texts = [error_cell(answer) for answer in self.answers]
        quotes_a_cell = np.array(
            [isinstance(one, CalkbError) and not isinstance(one.wording, Wording) for one in self.answers], bool
        )
        rows = np.setdiff1d(np.flatnonzero(quotes_a_cell[self.groups]), list(self._problems)).astype(np.intp)
        places = self.groups.copy()
        places[rows] = len(texts) + np.arange(len(rows))
        return AddedColumn([*texts, *map(error_cell, self._grouping.answers_at(rows))], places)


def result_parts(answer: Answer, only: Iterable[str] | None = None, more: Json | None = None) -> list[bytes]:
    """One item of a batch's JSON, in pieces. `more` are further keys."""
    parts = list(json_parts(answer, only)) if isinstance(answer, Resolution) else [refusal_json(answer).encode()]
    if more:
        parts[-1] = parts[-1][:-1] + b"," + compact_json(more)[1:].encode()
    return parts


def refusal_json(error: CalkbError) -> str:
    return compact_json({"error": error.to_dict()})
