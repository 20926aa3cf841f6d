"""Write a table's rows with their answers, as CSV or JSON, or as typed rows for other formats."""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable, Iterator
from functools import lru_cache

from calkb.bulk.rows import added_columns, error_cell, kept_headings, parameter_cells, warning_codes
from calkb.engine.parameters import Parameters
from calkb.errors import CalkbError
from calkb.facts.vocabulary import plain_value
from calkb.files.read_errors import printable
from calkb.frozen import compact_json
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.results import Resolution, json_parts
from calkb.tabular import csv_cells
from calkb.tabular.columns import Columns
from calkb.tabular.sheets import stored_value
from calkb.tabular.writing import Schema, distinct_headings

Answer = tuple[list[object], Resolution | CalkbError]
_MOST_REMEMBERED = 2048


def write_csv(
    write: Callable[[str], object], columns: Columns, answers: Iterator[Answer], edition: KnowledgeBase
) -> None:
    added = list(added_columns(edition))
    write(csv_cells.line([*kept_headings(columns.headings, added, columns.notes), *added]) + "\n")
    before = added[: added.index("warnings")]
    after = added[added.index("error") + 1 :]

    @lru_cache(maxsize=_MOST_REMEMBERED)
    def written(parameters: Parameters | None) -> list[str]:
        values = parameter_cells(parameters, edition)
        return ["".join(f",{csv_cells.cell(_text(values.get(name)))}" for name in side) for side in (before, after)]

    for cells, answer in answers:
        left, right = written(parameters := getattr(answer, "parameters", None))
        error = csv_cells.cell(error_cell(answer)) if parameters is None else ""
        write(f"{csv_cells.line(cells)}{left},{warning_codes(answer)},{error}{right}\n")


def _text(value: object) -> object:
    return f"{value:.15g}" if isinstance(value, float) else value


def write_json(
    write: Callable[[str], object], columns: Columns, answers: Iterator[Answer], edition: KnowledgeBase
) -> None:
    """One result a line, so that it can be read as a stream too."""
    keys = distinct_headings(columns.headings)
    write('{"results":[')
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
    columns: Columns, answers: Iterator[Answer], edition: KnowledgeBase, keep_types: bool
) -> tuple[Schema, Iterator[list[object]]]:
    """The input's cells become text, unless `keep_types` is set."""
    added = added_columns(edition)

    def row(cells: list[object], answer: Resolution | CalkbError) -> list[object]:
        values = parameter_cells(getattr(answer, "parameters", None), edition)
        values |= {"warnings": warning_codes(answer), "error": error_cell(answer)}
        given = (
            plain_value(stored_value(cell)) if keep_types else printable(csv_cells.as_text(cell)) or None
            for cell in cells
        )
        return [*given, *map(values.get, added)]

    kept = kept_headings(columns.headings, added, columns.notes)
    return [*((name, str) for name in kept), *added.items()], itertools.starmap(row, answers)
