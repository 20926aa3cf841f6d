"""The columns that a table gets, and what a job must do to give them."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from types import MappingProxyType
from typing import NamedTuple, Protocol

import numpy as np

from calkb.arrays import Array
from calkb.bulk.rows import Doubt, RowResolver
from calkb.doubt.spread import if_known
from calkb.doubt.tolerance import open_facts
from calkb.editions.rules import value_text
from calkb.errors import CalkbError, InvalidFact, did_you_mean, shown
from calkb.facts.dates import start_of
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.tabular.columns import Columns
from calkb.tabular.frames import Cells, Codes

_KINDS: dict[str, type] = {"power": float, "decibels": float, "number": float, "flag": bool}
ABOUT_THE_ANSWER: dict[str, type] = dict.fromkeys(("k_rule", "edition", "edition_digest", "warnings", "error"), str)
ABOUT_THE_VALUE: dict[str, type] = {"acquired": datetime, "largest_error": str, "to_find": str}
RENAMED = "input_"  # starts the heading of an input column that has the name of an added one
CANDIDATE_COLUMNS: dict[str, type] = {"k_min": float, "k_max": float, "spread_db": float, "open_facts": str}


class AddedColumn(NamedTuple):
    """One column that calkb adds to a table.

    A row's cell is `values[codes[row]]`. Without codes there is a number for each row, with NaN for none.
    """

    values: Sequence[object] | Array
    codes: Codes | None = None


def chosen_parameters(edition: KnowledgeBase, names: str | Iterable[str] | None) -> tuple[str, ...] | None:
    """The parameters that were asked for, as a list or as text with commas. None stands for all of them."""
    if names is None:
        return None
    chosen = tuple(dict.fromkeys(names.replace(",", " ").split() if isinstance(names, str) else map(str, names)))
    for name in chosen:
        if name not in edition.definitions:
            hint = did_you_mean(name, edition.definitions) or f" They are: {', '.join(edition.definitions)}."
            raise InvalidFact(f"parameters: {shown(name)} is not a parameter.{hint}", "parameters")
    return chosen


def parameter_columns(edition: KnowledgeBase, names: Iterable[str]) -> dict[str, type]:
    return {name: _KINDS.get(edition.definitions[name].kind, str) for name in names}


def lookup_columns(edition: KnowledgeBase, only: Sequence[str] | None) -> dict[str, type]:
    """The columns that a lookup adds, with their types. Newer ones come last, so that no column ever moves."""
    if only is not None:
        return parameter_columns(edition, only) | ABOUT_THE_ANSWER
    first, last = (
        [name for name, one in edition.definitions.items() if one.appended == side] for side in (False, True)
    )
    return parameter_columns(edition, first) | ABOUT_THE_ANSWER | parameter_columns(edition, last)


def parameter_cell(value: object) -> object:
    return value if value is None or isinstance(value, bool | float) else value_text(value).replace("·", "*")


def candidate_cells(doubt: Doubt | None) -> dict[str, object]:
    if doubt is None or not doubt.spread.alternatives.every:
        return dict.fromkeys(CANDIDATE_COLUMNS)
    spread = doubt.spread
    cells = (*spread.alternatives.k_range, if_known(spread.overall), " ".join(open_facts(spread, doubt.product)))
    return dict(zip(CANDIDATE_COLUMNS, cells, strict=True))


def kept_columns(columns: Columns, added: Collection[str]) -> dict[int, str]:
    """The heading of each input column that the output keeps, by its place.

    The result of an earlier run gives way to the new one. Any other column with the name of an added one is renamed.
    """
    headings = columns.headings
    kept = {at: heading for at, heading in enumerate(headings) if not (at in columns.results and heading in added)}
    results = {headings[at] for at in columns.results}
    taken = {*added, *headings}
    for at, heading in kept.items():
        if heading in added or (heading in results and at not in columns.results):
            while kept[at] in taken:
                kept[at] = RENAMED + kept[at]
            use = "has the name of a result" if heading in columns.facts_by_heading else "is not used"
            columns.notes.append(f"The column {heading!r} {use}. It is copied to the output as {kept[at]!r}.")
    if len(kept) < len(headings):
        columns.notes.append("The table has results of an earlier run. They are not used, and new ones replace them.")
    return kept


def typed(column: AddedColumn, kind: type) -> AddedColumn:
    """The column for a format that has types. There, a bare day becomes its midnight, and a period is left out."""
    if kind is not datetime:
        return column
    return column._replace(values=[start_of(one) if isinstance(one, date) else None for one in column.values])


def refused_rows(results: Results) -> Array:
    errors = results.column("error", with_messages=False)
    return np.flatnonzero(np.array([code is not None for code in errors.values], bool)[errors.codes])


def cells_of(column: AddedColumn) -> Sequence[object]:
    """The column as a plain list, with a cell for each row."""
    if column.codes is None:
        return [None if math.isnan(number) else number for number in np.asarray(column.values).tolist()]
    return [column.values[code] for code in column.codes.tolist()]


class Results(Protocol):
    """What a job gives for a chunk of a table."""

    def column(self, name: str, with_messages: bool = True) -> AddedColumn:
        """One of the added columns. Without messages, `error` holds only the code."""

    def counted(self) -> Iterator[tuple[CalkbError | None, str, int]]:
        """For each set of rows with one outcome: the error, the codes of the warnings, and the number of rows."""

    def as_json(self) -> Iterator[str]: ...


class Job(Protocol):
    """What is done with every row of a table. `added` are the columns that it gives, with their types."""

    rows: RowResolver
    added: dict[str, type]

    def answer(self, cells: TableCells) -> Results: ...


class TableCells(NamedTuple):
    """A chunk of a table. `problems` has the rows that could not be read, and `cautions` those that may be misread.

    `numbers` are those of the rows in their file.
    """

    length: int
    column_at: Callable[[int], Cells]
    problems: Mapping[int, str] = MappingProxyType({})
    cautions: Mapping[int, str] = MappingProxyType({})
    numbers: Sequence[int] = ()
