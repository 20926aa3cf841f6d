"""Tables of measurements, through the same reader as `calkb batch`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from calkb.errors import InvalidFact, MissingFact, Notice, TooLarge, WarningCode
from calkb.facts.vocabulary import name_key
from calkb.files.text import composed
from calkb.tabular.cells import CellReader, filled
from calkb.tabular.delimited import ShortLastRow, short_row_message
from calkb.tabular.tables import TableSource, open_table

MOST_ROWS = 2_000_000
_LARGEST = 1000.0


@dataclass(frozen=True)
class MeasuredColumn:
    """A column that a check looks for in a table.

    `spellings` is a pattern for the heading, in lower case and without spaces or punctuation.
    """

    kind: str
    spellings: str


@dataclass(frozen=True)
class Measurements:
    """Each column that is present, with None for its blank cells."""

    name: str
    columns: dict[str, list[Any]]
    warnings: tuple[Notice, ...]

    def require(self, *names: str) -> str:
        """The first of these columns that the table has."""
        for name in names:
            if name in self.columns:
                return name
        raise MissingFact(f"{self.name} has no column named {' or '.join(names)}.", names[0])

    def complete(self, *names: str) -> tuple[list[tuple[Any, ...]], tuple[Notice, ...]]:
        """The rows that have all these cells, and a warning of any that do not."""
        rows = list(zip(*(self.columns[self.require(name)] for name in names), strict=True))
        kept = [row for row in rows if None not in row]
        message = (
            f"{len(rows) - len(kept)} of {len(rows)} rows have a blank among {', '.join(names)}, and are left out."
        )
        return kept, self.warnings + ((Notice(WarningCode.ADVISORY, message),) if len(kept) < len(rows) else ())


def read_measurements(
    source: TableSource,
    wanted: Mapping[str, MeasuredColumn],
    encoding: str | None = None,
    date_order: str | None = None,
) -> Measurements:
    """Read the columns. One bad row refuses the table, because a statistic would hide its loss."""

    def recognise(heading: str) -> str | None:
        return next(
            (name for name, column in wanted.items() if re.fullmatch(column.spellings, name_key(heading))), None
        )

    with open_table(source, recognise, ", ".join(wanted), encoding) as table:
        reader = CellReader(table.notes, table.number_marks(), date_order)
        columns: dict[str, list[Any]] = {name: [] for name in table.known}
        for count, (line, cells, problem) in enumerate(table.rows):
            if count >= MOST_ROWS:
                raise TooLarge(f"{table.name} has more than {MOST_ROWS} rows, which is past the limit.")
            if isinstance(cells, ShortLastRow):
                table.notes.append(short_row_message(line))
            try:
                if problem:
                    raise InvalidFact(f"{problem}.")
                values = filled((name, cells[index]) for name, index in table.known.items())
                for name, column in columns.items():
                    column.append(_typed(reader, name, wanted[name].kind, values[name]) if name in values else None)
            except InvalidFact as error:
                raise InvalidFact(f"{table.name}, row {line}: {error.message}", error.field) from None
        return Measurements(table.name, columns, tuple(Notice(WarningCode.ADVISORY, note) for note in table.notes))


def _typed(reader: CellReader, name: str, kind: str, value: Any) -> Any:
    if kind != "number":
        return reader.moment(name, value) if kind == "date" else composed("NFKC", str(value)).rstrip(".")
    number = reader.number(name, value, (-_LARGEST + 1, _LARGEST - 1))
    if abs(number) >= _LARGEST - 1:
        raise InvalidFact(
            f"{name}: {number:g} is too large to be a measurement. Leave the cell blank if there is none.", name
        )
    return number
