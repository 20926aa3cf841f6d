"""`calkb.batch`: resolve every row of a table, streamed."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from typing import IO, Any, Literal, Unpack, cast

from calkb.bulk import writers
from calkb.bulk.added import Job, Results, TableCells
from calkb.bulk.frames import answer_frame
from calkb.bulk.requests import TableChoices, TableRequest
from calkb.bulk.summary import BatchSummary, Tally
from calkb.editions.source_files import files_of
from calkb.errors import InvalidFact, UnreadableProduct
from calkb.facts.kinds import StoredNumber
from calkb.facts.numbers import one_of
from calkb.files.outputs import PathLike, atomic_output
from calkb.keywords import ValuesKeywords
from calkb.options import Options, Use, takes_options
from calkb.products.discovery import files_under
from calkb.resolver.loading import EditionLike
from calkb.tabular.cells import DateOrder
from calkb.tabular.chunks import Chunk, chunks_of, rows_that_fit
from calkb.tabular.columns import SAMPLE_ROWS, ColumnFinder, Columns
from calkb.tabular.delimited import Row
from calkb.tabular.frames import as_frame
from calkb.tabular.tables import Table, TableSource, open_table
from calkb.tabular.writing import format_of, write_parquet, write_table

_WANTED = "mission, product_type, facility, …"


@takes_options(Use.VALUES)
def batch(
    table: TableSource,
    output: PathLike | IO[str],
    kb: EditionLike = None,
    *,
    format: Literal["csv", "json"] = "csv",
    overwrite: bool = False,
    encoding: str | None = None,
    date_order: DateOrder | None = None,
    columns: Mapping[str, str] | None = None,
    facts: Mapping[str, object] | None = None,
    read_headers: bool = False,
    sheet: str | None = None,
    parameters: str | Iterable[str] | None = None,
    candidates: bool = False,
    sigma0: bool = False,
    **options: Unpack[ValuesKeywords],
) -> BatchSummary:
    """Resolve a table (a path, a stream or a data frame) into `output`.

    A file's ending picks CSV, JSON, xlsx or Parquet. Otherwise `format` is csv or json.

    A bad row gets its error and the rest go on. `date_order` (dmy or mdy) settles dates like 03/04/1996,
    `columns` maps headings to facts, and `sheet` picks from a workbook.
    `facts` hold for each row that does not give them. With `read_headers`, the column of product names holds paths,
    relative to the table, and each row starts from that product's headers.
    `candidates` adds k_min, k_max, spread_db and open_facts to every row, the refused ones too.
    `parameters` narrows the parameters' columns. With `sigma0`, each row gets its σ0, as in `sigma0_frame`.
    """
    choices = TableChoices(
        columns=columns,
        facts=facts,
        date_order=date_order,
        read_headers=read_headers,
        parameters=parameters,
        candidates=candidates,
        sigma0=sigma0,
    )
    request = TableRequest(kb, Options.parse(Use.VALUES, options), choices, _folder_of(table))
    written_as = one_of("format", format, ("csv", "json"))
    finder = request.finder
    is_path = isinstance(output, str | os.PathLike)
    if is_path and (named := format_of(cast(PathLike, output), written_as)) != written_as:
        if written_as == "json":
            raise InvalidFact(f"JSON was asked for, but the name {output} says {named}. Change one of them.", "output")
        written_as = named
    with open_table(table, finder.recognise, _WANTED, encoding, sheet) as source, ExitStack() as stack:
        sample = rows_that_fit(source.rows, SAMPLE_ROWS)
        first_rows = [cells for _, cells, _ in sample]
        found = _columns_of(source, finder, first_rows)
        job = request.job(found, first_rows, source.decimal_comma)
        tally = Tally(job.rows)
        answers = _answered_chunks(itertools.chain(sample, source.rows), job, tally)
        target: Any = output
        if is_path:
            inputs = [*files_of(request.edition.bundle), *_files_read(table)]
            target = stack.enter_context(atomic_output(target, overwrite, inputs))
        if written_as == "parquet" and source.pieces:
            write_parquet(target, _answered_pieces(source, job, tally))
        elif written_as in ("parquet", "xlsx"):
            write_table(
                target, written_as, *writers.typed_rows(found, answers, job.added, keep_types=written_as == "xlsx")
            )
        else:
            stream = (
                stack.enter_context(target.open("w", encoding="utf-8", errors="backslashreplace", newline=""))
                if is_path
                else target
            )
            {"csv": writers.write_csv, "json": writers.write_json}[written_as](stream.write, found, answers, job.added)
    return tally.summary(source.notes)


def _folder_of(table: TableSource) -> str:
    """Where the table's paths start from. For a frame or a stream, that is the current folder."""
    path = table if isinstance(table, str | os.PathLike) else getattr(table, "name", None)
    return os.path.dirname(path) if isinstance(path, str | os.PathLike) else ""


def _files_read(table: TableSource) -> list[PathLike]:
    if isinstance(table, str | os.PathLike):
        return list(files_under(os.fspath(table))) if os.path.isdir(table) else [table]
    name = getattr(table, "name", None)  # of an open file
    return [name] if isinstance(name, str) else []


def _columns_of(source: Table, finder: ColumnFinder, sample: list[list[object]]) -> Columns:
    found = finder.find(source.name, source.headings, sample)
    if source.headings and not found.used:
        raise UnreadableProduct(" ".join((f"{source.name} has no known column ({_WANTED}).", *found.notes)))
    return found


def _answered_chunks(rows: Iterator[Row], job: Job, tally: Tally) -> writers.Chunks:
    def answered(chunk: Chunk) -> tuple[Chunk, Results]:
        found = job.answer(TableCells(len(chunk.rows), chunk.column, chunk.problems, chunk.cautions))
        job.rows.columns.notes.extend(chunk.cautions.values())
        _note_stored_versions(chunk, job.rows.columns)
        tally.count(found)
        return chunk, found

    return map(answered, chunks_of(rows))


def _note_stored_versions(chunk: Chunk, columns: Columns) -> None:
    if "processor_version" not in columns.used:
        return
    for one in chunk.column(columns.used["processor_version"]):
        if type(one) is StoredNumber and one.endswith(".1"):
            note = f"A spreadsheet turns version {one}0 into {one}, unless the cell is text. Check the rows with {one}."
            if note not in columns.notes:
                columns.notes.append(note)


def _answered_pieces(source: Table, job: Job, tally: Tally) -> Iterator[object]:
    assert source.pieces
    for piece in source.pieces():
        frame, answered = answer_frame(as_frame(piece.to_arrow()), job, with_messages=True)
        tally.count(answered)
        yield frame.to_native()
