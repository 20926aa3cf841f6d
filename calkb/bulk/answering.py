"""The one way from many rows to their answers: group them, resolve one of each, and share what that gives."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calkb.bulk.grouping import Grouping
from calkb.bulk.rows import RowResolver, error_cell, parameter_cells, warning_codes
from calkb.engine.parameters import Parameters
from calkb.engine.refusals import Wording
from calkb.errors import CalkbError, InvalidFact, Notice, WarningCode
from calkb.facts.product import facts_of
from calkb.resolver.knowledge_base import OPTION_RULES
from calkb.resolver.missions import infer_mission
from calkb.resolver.overrides import parse_overrides
from calkb.resolver.results import Resolution
from calkb.tabular.frames import Cells, Codes

Answer = Resolution | CalkbError


class Answered:
    """The answers for a chunk of a table. Rows that must get the same answer share one.

    `groups` gives each row's place in `answers`, and `sets` its place in `cells`, the columns of its parameters.
    `problems` has the rows that could not be read, and `cautions` those that may have been misread.
    """

    def __init__(
        self,
        count: int,
        column_at: Callable[[int], Cells],
        rows: RowResolver,
        problems: Mapping[int, str] | None = None,
        cautions: Mapping[int, str] | None = None,
    ) -> None:
        self._rows = rows
        self._problems = problems or {}
        self._grouping = Grouping(count, column_at, rows)
        self.answers = list(self._grouping.answers_at(self._grouping.examples))
        self.groups = self._grouping.groups.copy()
        self._cautions = cautions or {}
        for row in {*self._problems, *self._cautions}:
            self.answers.append(self._as_read(row, self.answers[self.groups[row]]))
            self.groups[row] = len(self.answers) - 1
        # Far fewer sets of parameters than groups occur, and most columns need only those.
        places: dict[Parameters | None, int] = {None: 0}
        numbers = (places.setdefault(getattr(answer, "parameters", None), len(places)) for answer in self.answers)
        self.sets: Codes = np.fromiter(numbers, np.intp, len(self.answers))[self.groups]
        self.cells = [parameter_cells(parameters, rows.edition) for parameters in places]

    def counted(self) -> Iterator[tuple[Answer, int]]:
        """Each answer with its number of rows."""
        return zip(self.answers, np.bincount(self.groups, minlength=len(self.answers)).tolist(), strict=True)

    def one_by_one(self) -> Iterator[Answer]:
        """For JSON, which holds each row's own facts and the messages of its warnings."""
        for row, answer in enumerate(self._grouping.answers_at(np.arange(len(self.groups)))):
            yield self._as_read(row, answer)

    def _as_read(self, row: int, answer: Answer) -> Answer:
        """The answer, with what went wrong in reading its row."""
        if row in self._problems:
            return InvalidFact(self._problems[row])
        if row in self._cautions and isinstance(answer, Resolution):
            return replace(answer, warnings=(Notice(WarningCode.IMPLAUSIBLE, self._cautions[row]), *answer.warnings))
        return answer

    @cached_property
    def warnings(self) -> list[str]:
        """The codes of each group."""
        return list(map(warning_codes, self.answers))

    def errors(self) -> tuple[list[str | None], Codes]:
        """The messages, and each row's place among them. A refusal is worded for each row's own facts."""
        refused = np.flatnonzero(self.sets == 0)
        texts: list[str | None] = [None]
        unworded = []
        for row, group, facts in zip(
            refused.tolist(), self.groups[refused].tolist(), self._grouping.facts_at(refused), strict=True
        ):
            error = self.answers[group]
            assert isinstance(error, CalkbError)
            if facts is not None and isinstance(error.wording, Wording):
                texts.append(f"{error.code}: {error.wording.for_facts(facts)}")
                continue
            if row not in self._problems:
                unworded.append((len(texts), row))
            texts.append(error_cell(error))
        rows = np.array([row for _, row in unworded], np.intp)
        for (place, _), answer in zip(unworded, self._grouping.answers_at(rows), strict=True):
            texts[place] = error_cell(answer)  # the facts themselves are at fault, and the message quotes them
        places = np.zeros(len(self.groups), np.intp)
        places[refused] = np.arange(1, len(texts))
        return texts, places

    def own_values(self) -> dict[str, NDArray[np.float64]]:
        """Parameters that some rows take from a fact of their own, such as the header's K. Other rows have NaN."""
        edition = self._rows.edition
        numbers = self._grouping.numbers
        options = parse_overrides(edition, **self._rows.options.of_the_lookup)
        if {rule.from_fact for rule in (*edition.rules, *OPTION_RULES.values())}.isdisjoint(numbers):
            return {}
        factors = defaultdict[tuple[str, str], Any](lambda: np.full(len(self.answers), np.nan))
        for group, answer in enumerate(self.answers):
            if isinstance(answer, Resolution):
                facts = facts_of(answer.product)
                outcome, _ = infer_mission(edition.engine.outcome(facts, options.bits), facts, edition, options.bits)
                for name in outcome.variables:
                    if (choice := outcome.choices[name]).variable in numbers:
                        factors[name, choice.variable][group] = choice.times
        values: dict[str, Any] = {}
        for (name, fact), times in factors.items():
            values[name] = np.fmax(values.get(name, np.nan), times[self.groups] * numbers[fact])
        return values

    def cells_by_row(self) -> tuple[list[dict[str, object]], list[int]]:
        """`cells` and `sets`, with a further set for each distinct value that rows take from their own facts."""
        cells = list(self.cells)
        sets = self.sets.tolist()
        for name, values in self.own_values().items():
            known: dict[tuple[int, float], int] = {}
            rows = np.flatnonzero(~np.isnan(values))
            for row, value in zip(rows.tolist(), values[rows].tolist(), strict=True):
                key = sets[row], value
                if key not in known:
                    known[key] = len(cells)
                    cells.append(cells[sets[row]] | {name: value})
                sets[row] = known[key]
        return cells, sets
