"""One sheet of a workbook, kept on disk so that neither its size nor a far stray cell costs memory."""

from __future__ import annotations

import os
import pickle
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime
from typing import IO

from calkb.errors import TooLarge
from calkb.facts.kinds import StoredNumber, UnreadableCell
from calkb.tabular.delimited import MOST_COLUMNS

_MOST_ROWS = 1 << 21
_MOST_CELLS = 200_000_000
Cells = dict[int, str]


def cell_name(row: int, column: int) -> str:
    """A cell's name, such as B3. Rows and columns count from 0."""
    letters = ""
    number = column + 1
    while number:
        number, letter = divmod(number - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row + 1}"


class StoredWholeNumber(str):
    """The text of a cell that holds a whole number."""

    __slots__ = ()


class StoredDate(str):
    """The ISO text of a cell that holds a date or a time."""

    __slots__ = ()


def number_cell(number: float) -> str:
    text = f"{number:.15g}"
    return StoredNumber(text) if "." in text else StoredWholeNumber(text)


def stored_value(cell: object) -> object:
    """What a workbook's cell held before it was read as text. Any other cell is left as it is."""
    with suppress(ValueError):
        if isinstance(cell, StoredNumber | StoredWholeNumber):
            return float(cell)
        if isinstance(cell, StoredDate):
            return datetime.fromisoformat(cell) if "T" in cell else date.fromisoformat(cell)
    return cell


def unreadable(row: int, column: int, shown: str, cause: str = "") -> str:
    cell = UnreadableCell(shown)
    cell.cause = f"cell {cell_name(row, column)} {cause or f'holds the error {shown}'}"
    return cell


class Sheet:
    """A reader adds the rows in order. A sheet past a limit keeps its first rows, and has a `problem`."""

    def __init__(self, workbook: str, title: str, spool: IO[bytes]) -> None:
        self.title = title
        self.width = 0
        self._spool = spool
        self._name = f"{workbook}, sheet {title!r}"
        self._start = spool.seek(0, os.SEEK_END)
        self._records = 0
        self._rows = 0
        self._merges: dict[int, list[tuple[int, int, int]]] = {}
        self.problem: TooLarge | None = None

    def refuse(self, row: int, column: int) -> None:
        self.problem = self.problem or TooLarge(
            f"{self._name} reaches to cell {cell_name(row, column)}, which is past the limit for a table. "
            "If that is a stray cell, delete it."
        )

    def add(self, row: int, cells: Cells, repeats: int = 1) -> None:
        if not cells or self.problem:
            return
        width = max(self.width, max(cells) + 1)
        self._rows = self._rows + repeats
        if width > MOST_COLUMNS or row + repeats > _MOST_ROWS or width * self._rows > _MOST_CELLS:
            self.refuse(row + repeats - 1, width - 1)
        else:
            self.width = width
            self._records = self._records + 1
            pickle.dump((row, repeats, cells), self._spool)

    def merge(self, top: int, left: int, bottom: int, right: int) -> None:
        if len(self._merges) > _MOST_ROWS // 2:
            self.refuse(top, left)
        elif (top, left) != (bottom, right):
            self._merges.setdefault(top, []).append((left, bottom, right))

    def rows(self) -> Iterator[tuple[int, Cells]]:
        """A merged cell means its value for each row that it spans. Which of several columns it means is unknown."""
        self._spool.seek(self._start)
        covered: dict[int, tuple[int, str]] = {}  # by column: the merge's last row, and the value
        for _ in range(self._records):
            first, repeats, cells = pickle.load(self._spool)
            for row in range(first, first + repeats):
                covered = {column: merge for column, merge in covered.items() if merge[0] >= row}
                for left, bottom, right in self._merges.get(row, ()):
                    if left in cells:
                        covered[left] = bottom, cells[left]
                        for column in range(left + 1, min(right + 1, self.width)):
                            cause = f"is merged with {cell_name(row, left)}, in another column"
                            covered[column] = bottom, unreadable(row, column, "", cause)
                yield row, cells | {column: value for column, (_, value) in covered.items()}
