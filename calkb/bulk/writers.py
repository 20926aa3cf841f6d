"""Write a table's rows with their answers, as CSV or JSON, or as typed rows for other formats."""

from __future__ import annotations

import itertools
import json
import math
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping

import numpy as np

from calkb.bulk.added import AddedColumn, Results, cells_of, kept_columns, typed
from calkb.facts.vocabulary import plain_value
from calkb.files.read_errors import printable
from calkb.tabular import csv_cells
from calkb.tabular.chunks import Chunk
from calkb.tabular.columns import Columns
from calkb.tabular.sheets import stored_value
from calkb.tabular.writing import Schema, distinct_headings

Chunks = Iterator[tuple[Chunk, Results]]
_LINES_A_WRITE = 1000


def write_csv(write: Callable[[str], object], columns: Columns, chunks: Chunks, added: Mapping[str, type]) -> None:
    kept = kept_columns(columns, added)
    write(csv_cells.line([*kept.values(), *added]) + "\n")

    def write_chunk(chunk: Chunk, answered: Results) -> None:
        runs = itertools.groupby(map(answered.column, added), lambda column: id(column.codes))
        pieces = [piece for _, run in runs for piece in _csv_pieces(list(run))]
        lines = map(",".join, zip(map(csv_cells.line, _kept_cells(chunk, kept)), *pieces, strict=True))
        while some := list(itertools.islice(lines, _LINES_A_WRITE)):
            write("\n".join(some) + "\n")

    deque(itertools.starmap(write_chunk, chunks), maxlen=0)  # a loop would hold one chunk while the next is read


def _kept_cells(chunk: Chunk, kept: Collection[int]) -> list[list[object]]:
    return chunk.rows if len(kept) == len(chunk.rows[0]) else [[cells[at] for at in kept] for cells in chunk.rows]


def _csv_pieces(run: list[AddedColumn]) -> list[Iterator[str]]:
    """The texts of neighbouring columns that share their codes. Each distinct stretch of a line is joined once."""
    if (codes := run[0].codes) is None:
        return [map(_number_text, np.asarray(column.values).tolist()) for column in run]
    texts = list(map(",".join, zip(*(map(_cell_text, column.values) for column in run), strict=True)))
    return [map(texts.__getitem__, codes.tolist())]


def _number_text(number: float) -> str:
    return "" if math.isnan(number) else f"{number:.15g}"


def _cell_text(value: object) -> str:
    return _number_text(value) if isinstance(value, float) else csv_cells.cell(value)


def write_json(write: Callable[[str], object], columns: Columns, chunks: Chunks, added: Mapping[str, type]) -> None:
    """Write the results as JSON, one on each line, so that they can be read as a stream too."""
    kept = [at for at in range(len(columns.headings)) if at not in columns.results]
    keys = distinct_headings([columns.headings[at] for at in kept])
    write('{"results":[')
    results = (
        pair for chunk, answered in chunks for pair in zip(_kept_cells(chunk, kept), answered.as_json(), strict=True)
    )
    for index, (cells, result) in enumerate(results):
        given = json.dumps(dict(zip(keys, map(plain_value, cells), strict=True)), default=csv_cells.number_as_written)
        write(f'{"," if index > 0 else ""}\n{result[:-1]},"input":{given}}}')
    write("\n]}\n")


def typed_rows(
    columns: Columns, chunks: Chunks, added: Mapping[str, type], keep_types: bool
) -> tuple[Schema, Iterator[list[object]]]:
    """The schema and the rows for a typed format. The input's cells become text, unless `keep_types` is set."""

    def as_written(cell: object) -> object:
        return plain_value(stored_value(cell)) if keep_types else printable(csv_cells.as_text(cell)) or None

    kept = kept_columns(columns, added)

    def rows() -> Iterator[list[object]]:
        for chunk, answered in chunks:
            results = (cells_of(typed(answered.column(name), kind)) for name, kind in added.items())
            for given, *own in zip(_kept_cells(chunk, kept), *results, strict=True):
                yield [*map(as_written, given), *own]

    return [*((name, str) for name in kept.values()), *added.items()], rows()
