"""Rows of cells, held by column, so that they can be treated like a frame's."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from calkb.facts.kinds import UnreadableCell
from calkb.tabular.delimited import Row

_MOST_ROWS = 100_000
_MOST_BYTES = 80_000_000
_BYTES_A_CELL = 60  # that Python adds to its text
_STEP = 500


class Chunk(NamedTuple):
    """`problems` says what is wrong with the rows that cannot be read, by their places."""

    rows: list[list[Any]]
    problems: dict[int, str]

    def column(self, index: int) -> list[Any]:
        return [cells[index] for cells in self.rows]


def chunks_of(rows: Iterator[Row]) -> Iterator[Chunk]:
    """As many rows at a time as fit in memory, since larger chunks share more answers."""
    chunk = Chunk([], {})
    size = 0
    step = 1
    while some := list(itertools.islice(rows, step)):
        for place, (number, _, problem) in enumerate(some, len(chunk.rows)):
            if problem:
                chunk.problems[place] = f"Row {number} cannot be read: {problem}."
        chunk.rows.extend([cells for _, cells, _ in some])
        row_bytes = sum(_BYTES_A_CELL + len(str(cell)) for cell in some[-1][1]) + 1
        size += len(some) * row_bytes
        step = max(1, min(_STEP, _MOST_BYTES // row_bytes // 10))
        if size > _MOST_BYTES or len(chunk.rows) >= _MOST_ROWS:
            yield chunk
            chunk = Chunk([], {})
            size = 0
    if chunk.rows:
        yield chunk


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
