"""Write a table's rows with their answers, as CSV or JSON, or as typed rows for other formats."""

from __future__ import annotations

import itertools
import json
from collections import deque
from collections.abc import Callable, Iterator
from functools import lru_cache

from calkb.bulk.answering import Answered
from calkb.bulk.rows import added_columns, kept_headings
from calkb.errors import CalkbError
from calkb.facts.vocabulary import plain_value
from calkb.files.read_errors import printable
from calkb.frozen import compact_json
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.results import json_parts
from calkb.tabular import csv_cells
from calkb.tabular.chunks import Chunk
from calkb.tabular.columns import Columns
from calkb.tabular.sheets import stored_value
from calkb.tabular.writing import Schema, distinct_headings

Chunks = Iterator[tuple[Chunk, Answered]]
_LINES_A_WRITE = 1000


def write_csv(write: Callable[[str], object], columns: Columns, chunks: Chunks, edition: KnowledgeBase) -> None:
    added = list(added_columns(edition))
    write(csv_cells.line([*kept_headings(columns.headings, added, columns.notes), *added]) + "\n")
    before = added[: added.index("warnings")]
    after = added[added.index("error") + 1 :]
    cell = lru_cache(maxsize=4096, typed=True)(lambda value: f",{csv_cells.cell(_text(value))}")

    def write_chunk(chunk: Chunk, answered: Answered) -> None:
        cells, sets = answered.cells_by_row()
        left = ["".join(map(cell, map(one.get, before))) for one in cells]
        right = ["".join(map(cell, map(one.get, after))) for one in cells]
        warnings = answered.warnings
        texts, places = answered.errors()
        errors = list(map(csv_cells.cell, texts))
        rows = zip(csv_cells.lines(chunk.rows), sets, answered.groups.tolist(), places.tolist(), strict=True)
        lines = (
            f"{given}{left[own]},{warnings[group]},{errors[error]}{right[own]}\n" for given, own, group, error in rows
        )
        while text := "".join(itertools.islice(lines, _LINES_A_WRITE)):
            write(text)

    deque(itertools.starmap(write_chunk, chunks), maxlen=0)  # a loop would hold one chunk while the next is read


def _text(value: object) -> object:
    return f"{value:.15g}" if isinstance(value, float) else value


def write_json(write: Callable[[str], object], columns: Columns, chunks: Chunks, edition: KnowledgeBase) -> None:
    """One result a line, so that it can be read as a stream too."""
    keys = distinct_headings(columns.headings)
    write('{"results":[')
    answers = (pair for chunk, answered in chunks for pair in zip(chunk.rows, answered.one_by_one(), strict=True))
    for index, (cells, answer) in enumerate(answers):
        given = json.dumps(dict(zip(keys, map(plain_value, cells), strict=True)), default=csv_cells.number_as_written)
        body = (
            compact_json({"error": answer.to_dict()})
            if isinstance(answer, CalkbError)
            else b"".join(json_parts(answer)).decode()
        )
        write(f'{"," if index > 0 else ""}\n{body[:-1]},"input":{given}}}')
    write("\n]}\n")


def typed_rows(
    columns: Columns, chunks: Chunks, edition: KnowledgeBase, keep_types: bool
) -> tuple[Schema, Iterator[list[object]]]:
    """The input's cells become text, unless `keep_types` is set."""
    added = added_columns(edition)

    def as_written(cell: object) -> object:
        return plain_value(stored_value(cell)) if keep_types else printable(csv_cells.as_text(cell)) or None

    def rows() -> Iterator[list[object]]:
        for chunk, answered in chunks:
            cells, sets = answered.cells_by_row()
            errors, places = answered.errors()
            for given, own, group, error in zip(chunk.rows, sets, answered.groups, places, strict=True):
                values = cells[own] | {"warnings": answered.warnings[group], "error": errors[error]}
                yield [*map(as_written, given), *map(values.get, added)]

    kept = kept_headings(columns.headings, added, columns.notes)
    return [*((name, str) for name in kept), *added.items()], rows()
