"""`calkb.batch`: resolve every row of a table, streamed."""

from __future__ import annotations

import json
import os
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

from calkb.editions.edition import KnowledgeBase
from calkb.editions.rules import value_text
from calkb.editions.source_files import files_of
from calkb.errors import CalkbError, InvalidFact, nearest
from calkb.facts.numbers import one_of
from calkb.facts.parsing import FACTS, fact_name, name_key
from calkb.files.outputs import PathLike, atomic_output
from calkb.frozen import Record, Result, compact_json
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.resolving import parse_options, resolve
from calkb.resolver.results import Parameters, Resolution, json_parts
from calkb.tabular import csv_cells
from calkb.tabular.cells import DATE_ORDERS, CellReader
from calkb.tabular.tables import Table, TableSource, open_table

_MOST_REMEMBERED = 2048
_OTHER_WORDS = {
    "satellite": "mission",
    "platform": "mission",
    "type": "product_type",
    "paf": "facility",
    "version": "processor_version",
    "nominal": "nominal_replica",
    "lat": "latitude",
    "acquired": "acquisition_time",
    "processed": "processing_date",
}

Answer = tuple[list[Any], Resolution | CalkbError]


@dataclass(frozen=True)
class BatchSummary(Result):
    """`notes` are about the table itself, such as a column that looks like a misspelt fact."""

    rows: int
    failed: int
    by_warning: Record[int]
    by_error: Record[int]
    notes: tuple[str, ...]


def batch(
    table: TableSource,
    output: PathLike | IO[str],
    kb: EditionLike = None,
    *,
    format: str = "csv",
    overwrite: bool = False,
    encoding: str | None = None,
    date_order: str | None = None,
    k: float | str | None = None,
    nominal_replica_factor: float | None = None,
) -> BatchSummary:
    """Resolve a CSV, TSV, JSON or JSON Lines table (a path or a binary stream) into `output`, as csv or json.

    A bad row gets its error and the rest go on. `date_order` (dmy or mdy) settles dates like 03/04/1996.
    """
    edition = load(kb)
    parse_options(edition, k, nominal_replica_factor)
    write = {"csv": _write_csv, "json": _write_json}[one_of("format", format, ("csv", "json"))]
    order = date_order and one_of("date_order", date_order, DATE_ORDERS)
    warnings: Counter[str] = Counter()
    errors: Counter[str] = Counter()
    count = 0

    def answers(rows: Table) -> Iterator[Answer]:
        nonlocal count
        read_cells = CellReader(rows, order).facts
        for number, cells, problem in rows.rows:
            count += 1
            try:
                if problem:
                    raise InvalidFact(f"Row {number} cannot be read: {problem}.")
                resolution = resolve(read_cells(cells), edition, k=k, nominal_replica_factor=nominal_replica_factor)
            except CalkbError as error:
                errors[error.code] += 1
                yield cells, error
            else:
                for code in {notice.code for notice in resolution.warnings}:
                    warnings[code] += 1
                yield cells, resolution

    with open_table(table, fact_name, "mission, product_type, facility, …", encoding) as rows:
        rows.notes.extend(_misspelt_columns(rows))
        with _writing(output, overwrite, table, edition) as stream:
            write(stream.write, rows, answers(rows), edition)
    return BatchSummary(count, errors.total(), Record(warnings), Record(errors), tuple(rows.notes))


@contextmanager
def _writing(
    output: PathLike | IO[str], overwrite: bool, table: TableSource, edition: KnowledgeBase
) -> Iterator[IO[str]]:
    if not isinstance(output, str | os.PathLike):
        yield output
        return
    inputs = [*files_of(edition.bundle), *([table] if isinstance(table, str | os.PathLike) else [])]
    with (
        atomic_output(output, overwrite, inputs) as draft,
        draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream,
    ):
        yield stream


def _misspelt_columns(table: Table) -> Iterator[str]:
    unused = {name_key(name): name for name in FACTS if name not in table.known}
    for index, heading in enumerate(table.headings):
        if index not in table.known.values():
            key = name_key(heading)
            meant = _OTHER_WORDS.get(key) or unused.get(nearest(key, unused, 0.72) or "")
            if meant and meant not in table.known:
                yield f"The column {heading!r} is not a fact, so it only passes through. Did you mean {meant}?"


def _write_csv(write: Callable[[str], Any], table: Table, answers: Iterator[Answer], edition: KnowledgeBase) -> None:
    added = [*edition.definitions, "k_rule", "edition", "edition_digest", "warnings", "error"]
    headings = list(table.headings)
    for index, heading in enumerate(headings):
        if heading in added:
            while headings[index] in (*added, *table.headings):
                headings[index] = f"input_{headings[index]}"
            table.notes.append(f"The column {heading!r} is not used. It passes through as {headings[index]!r}.")
    write(csv_cells.line([*headings, *added]) + "\n")
    label = csv_cells.line([f"{edition.name} {edition.version}", edition.digest])
    refused = "," * (len(edition.definitions) + 2) + label + ",,"
    # Holding each Parameters keeps its id from being used again.
    written: dict[int, tuple[Parameters, str]] = {}
    for cells, answer in answers:
        if isinstance(answer, CalkbError):
            write(f"{csv_cells.line(cells)}{refused}{csv_cells.cell(f'{answer.code}: {answer.message}')}\n")
            continue
        parameters = answer.parameters
        if id(parameters) not in written:
            if len(written) >= _MOST_REMEMBERED:
                written.clear()
            values = [_value_cell(parameter.value) for parameter in parameters.values()]
            written[id(parameters)] = parameters, csv_cells.line([*values, parameters["k"].rule])
        codes = " ".join(dict.fromkeys([notice.code for notice in answer.warnings]))
        write(f"{csv_cells.line(cells)},{written[id(parameters)][1]},{label},{codes},\n")


def _value_cell(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "", True: "true", False: "false"}[value]
    return f"{value:.15g}" if isinstance(value, float) else value_text(value).replace("·", "*")


def _write_json(write: Callable[[str], Any], table: Table, answers: Iterator[Answer], edition: KnowledgeBase) -> None:
    """One result a line, so that it can be read as a stream too."""
    keys: list[str] = []
    for heading in table.headings:
        keys.append(heading if heading not in keys else f"{heading} ({len(keys) + 1})")
    write('{"results":[')
    for index, (cells, answer) in enumerate(answers):
        given = json.dumps(dict(zip(keys, cells, strict=True)), default=csv_cells.number_as_written)
        body = (
            compact_json({"error": answer.to_dict()})
            if isinstance(answer, CalkbError)
            else b"".join(json_parts(answer)).decode()
        )
        write(f'{"," * (index > 0)}\n{body[:-1]},"input":{given}}}')
    write("\n]}\n")
