"""Write a table's rows with their answers, as CSV, JSON or Parquet."""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from calkb.batch.rows import added_columns, error_cell, kept_headings, parameter_cells, warning_codes
from calkb.engine.bits import remember
from calkb.engine.parameters import Parameters
from calkb.errors import CalkbError
from calkb.facts.vocabulary import plain_value
from calkb.files.damage import printable
from calkb.frozen import compact_json
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.results import Resolution, json_parts
from calkb.tabular import csv_cells
from calkb.tabular.columns import Columns

Answer = tuple[list[Any], Resolution | CalkbError]
_MOST_REMEMBERED = 2048
_ROWS_IN_A_GROUP = 1 << 14


def write_csv(write: Callable[[str], Any], columns: Columns, answers: Iterator[Answer], edition: KnowledgeBase) -> None:
    added = list(added_columns(edition))
    write(csv_cells.line([*kept_headings(columns.headings, added, columns.notes), *added]) + "\n")
    before, after = added[: added.index("warnings")], added[added.index("error") + 1 :]
    # Holding each Parameters keeps its id from being used again.
    written: dict[int, tuple[Parameters | None, str, str]] = {}
    for cells, answer in answers:
        parameters = getattr(answer, "parameters", None)
        if (entry := written.get(id(parameters))) is None:
            values = parameter_cells(parameters, edition)
            left, right = (
                "".join(f",{csv_cells.cell(_text(values.get(name)))}" for name in side) for side in (before, after)
            )
            entry = remember(written, id(parameters), (parameters, left, right), _MOST_REMEMBERED)
        error = csv_cells.cell(error_cell(answer)) if parameters is None else ""
        write(f"{csv_cells.line(cells)}{entry[1]},{warning_codes(answer)},{error}{entry[2]}\n")


def _text(value: Any) -> Any:
    return f"{value:.15g}" if isinstance(value, float) else value


def _distinct(headings: list[str]) -> list[str]:
    keys: list[str] = []
    for heading in headings:
        keys.append(heading if heading not in keys else f"{heading} ({len(keys) + 1})")
    return keys


def write_json(
    write: Callable[[str], Any], columns: Columns, answers: Iterator[Answer], edition: KnowledgeBase
) -> None:
    """One result a line, so that it can be read as a stream too."""
    keys = _distinct(columns.headings)
    write('{"results":[')
    for index, (cells, answer) in enumerate(answers):
        given = json.dumps(dict(zip(keys, map(plain_value, cells), strict=True)), default=csv_cells.number_as_written)
        body = (
            compact_json({"error": answer.to_dict()})
            if isinstance(answer, CalkbError)
            else b"".join(json_parts(answer)).decode()
        )
        write(f'{"," * (index > 0)}\n{body[:-1]},"input":{given}}}')
    write("\n]}\n")


def as_arrow(columns: Columns, answers: Iterator[Answer], edition: KnowledgeBase) -> Iterator[Any]:
    """For input that has no types of its own: its cells stay text."""
    import pyarrow as pa

    added, types = added_columns(edition), {float: pa.float64(), bool: pa.bool_(), str: pa.string()}
    headings = _distinct(kept_headings(columns.headings, added, columns.notes))
    schema = pa.schema(
        [*((name, pa.string()) for name in headings), *((name, types[kind]) for name, kind in added.items())]
    )
    yield schema.empty_table()
    while piece := list(itertools.islice(answers, _ROWS_IN_A_GROUP)):
        rows = [
            {name: printable(csv_cells.as_text(cell)) or None for name, cell in zip(headings, cells, strict=True)}
            | parameter_cells(getattr(answer, "parameters", None), edition)
            | {"warnings": warning_codes(answer), "error": error_cell(answer)}
            for cells, answer in piece
        ]
        yield pa.Table.from_pylist(rows, schema)


def write_parquet(path: Path, pieces: Iterator[Any]) -> None:
    from pyarrow.parquet import ParquetWriter

    first = next(pieces)
    with path.open("wb") as stream, ParquetWriter(stream, first.schema, write_page_checksum=True) as writer:
        for piece in itertools.chain([first], pieces):
            writer.write_table(piece)
