"""Rows of cells, held by column, so that they can be treated like a frame's."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence, Sized
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from calkb.facts.kinds import UnreadableCell
from calkb.tabular.delimited import Row, ShortLastRow, short_row_message

_MOST_ROWS = 100_000
MOST_BYTES = 70_000_000
_BYTES_A_CELL = 60  # that Python adds to its text


class Chunk(NamedTuple):
    """Some rows of a table. By their places, `problems` has those that cannot be read, and `cautions` the doubtful."""

    rows: list[list[Any]]
    problems: dict[int, str]
    cautions: dict[int, str]
    numbers: list[int]  # of the rows, in the file

    def column(self, index: int) -> list[Any]:
        return [cells[index] for cells in self.rows]


def bytes_of(cells: Sequence[Any]) -> int:
    """About how much memory a row takes."""
    try:
        characters = len("".join(cells))
    except TypeError:  # not all text
        characters = sum(len(str(cell)) for cell in cells if isinstance(cell, Sized))
    return characters + _BYTES_A_CELL * len(cells)


def rows_that_fit(rows: Iterator[Row], most: int = _MOST_ROWS) -> list[Row]:
    """The next rows, as many as fit in memory and no more than `most`."""
    taken = []
    size = 0
    for row in itertools.islice(rows, most):
        taken.append(row)
        size += bytes_of(row[1])
        if size > MOST_BYTES:
            break
    return taken


def chunks_of(rows: Iterator[Row]) -> Iterator[Chunk]:
    """As many rows at a time as fit in memory, since larger chunks share more answers."""
    return map(_chunk, iter(lambda: rows_that_fit(rows), []))


def _chunk(rows: list[Row]) -> Chunk:
    problems = {
        place: f"Row {number} cannot be read: {problem}." for place, (number, _, problem) in enumerate(rows) if problem
    }
    number, last, _ = rows[-1]
    cautions = {len(rows) - 1: short_row_message(number)} if isinstance(last, ShortLastRow) else {}
    return Chunk([cells for _, cells, _ in rows], problems, cautions, [number for number, _, _ in rows])


def is_plain_text(cells: Sequence[object]) -> bool:
    return set(map(type, cells)) <= {str, type(None)}


def distinct_cells(cells: list[Any]) -> tuple[NDArray[np.intp], list[Any]]:
    """Each cell's place in a list of the distinct ones. 1 is not true here, and 6.10 is not 6.1."""
    keys: list[Any] = cells
    if not is_plain_text(cells):
        keys = [id(cell) if type(cell) in (UnreadableCell, list, dict) else (type(cell), repr(cell)) for cell in cells]
    examples = dict(zip(keys, cells, strict=True))
    places = dict(zip(examples, itertools.count()))
    return np.fromiter(map(places.__getitem__, keys), np.intp, len(keys)), list(examples.values())
