"""`calkb.batch`: resolve every row of a table, streamed."""

from __future__ import annotations

import itertools
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO, Any, Literal, Unpack, cast

from calkb.bulk import writers
from calkb.bulk.answering import Answered
from calkb.bulk.frames import answer_frame
from calkb.bulk.rows import RowResolver
from calkb.editions.source_files import files_of
from calkb.errors import CalkbError, InvalidFact, UnreadableProduct
from calkb.facts.kinds import StoredNumber
from calkb.facts.numbers import one_of
from calkb.files.outputs import PathLike, atomic_output
from calkb.frozen import FrozenMap, Result
from calkb.keywords import BatchKeywords
from calkb.options import Options, Use, takes_options
from calkb.products.discovery import files_under
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.overrides import parse_overrides
from calkb.tabular.cells import CellReader, DateOrder
from calkb.tabular.chunks import Chunk, chunks_of, rows_that_fit
from calkb.tabular.columns import SAMPLE_ROWS, ColumnFinder, Columns
from calkb.tabular.delimited import Row
from calkb.tabular.frames import as_frame
from calkb.tabular.tables import Table, TableSource, open_table
from calkb.tabular.writing import format_of, write_parquet, write_table

_WANTED = "mission, product_type, facility, …"


@dataclass(frozen=True)
class BatchSummary(Result):
    """`columns` has the fact that each heading was used as. `notes` are warnings about the table itself."""

    rows: int
    failed: int
    by_warning: FrozenMap[int]
    by_error: FrozenMap[int]
    notes: tuple[str, ...]
    columns: FrozenMap[str]
    passed_through: tuple[str, ...]


class _Tally:
    def __init__(self) -> None:
        self.rows = 0
        self.warnings: Counter[str] = Counter()
        self.errors: Counter[str] = Counter()

    def count(self, answered: Answered) -> None:
        for (answer, rows), codes in zip(answered.counted(), answered.warnings, strict=True):
            if not rows:
                continue
            self.rows += rows
            if isinstance(answer, CalkbError):
                self.errors[answer.code] += rows
            for code in codes.split():
                self.warnings[code] += rows


@takes_options(Use.BATCH)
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
    sheet: str | None = None,
    **options: Unpack[BatchKeywords],
) -> BatchSummary:
    """Resolve a table (a path, a stream or a data frame) into `output`.

    A file's ending picks CSV, JSON, xlsx or Parquet. Otherwise `format` is csv or json.

    A bad row gets its error and the rest go on. `date_order` (dmy or mdy) settles dates like 03/04/1996,
    `columns` maps headings to facts, and `sheet` picks from a workbook.
    """
    edition = load(kb)
    given = Options.parse(Use.BATCH, options)
    tally = _Tally()
    parse_overrides(edition, **given.of_the_lookup)
    written_as = one_of("format", format, ("csv", "json"))
    finder = ColumnFinder(edition.facts, columns)
    is_path = isinstance(output, str | os.PathLike)
    if is_path and (named := format_of(cast(PathLike, output), written_as)) != written_as:
        if written_as == "json":
            raise InvalidFact(f"JSON was asked for, but the name {output} says {named}. Change one of them.", "output")
        written_as = named
    with open_table(table, finder.recognise, _WANTED, encoding, sheet) as source, ExitStack() as stack:
        sample = rows_that_fit(source.rows, SAMPLE_ROWS)
        found = _columns_of(source, finder, [cells for _, cells, _ in sample])
        resolver = RowResolver(edition, found, given, CellReader(found.notes, source.decimal_comma, date_order))
        answers = _answered_chunks(itertools.chain(sample, source.rows), resolver, tally)
        target: Any = output
        if is_path:
            inputs = [*files_of(edition.bundle), *_files_read(table)]
            target = stack.enter_context(atomic_output(target, overwrite, inputs))
        if written_as == "parquet" and source.pieces:
            write_parquet(target, _answered_pieces(source, resolver, tally))
        elif written_as in ("parquet", "xlsx"):
            write_table(
                target, written_as, *writers.typed_rows(found, answers, edition, keep_types=written_as == "xlsx")
            )
        else:
            stream = (
                stack.enter_context(target.open("w", encoding="utf-8", errors="backslashreplace", newline=""))
                if is_path
                else target
            )
            {"csv": writers.write_csv, "json": writers.write_json}[written_as](stream.write, found, answers, edition)
    notes = tuple(dict.fromkeys((*found.notes, *source.notes)))
    counts = FrozenMap(tally.warnings), FrozenMap(tally.errors)
    return BatchSummary(
        tally.rows, tally.errors.total(), *counts, notes, FrozenMap(found.facts_by_heading), tuple(found.passed_through)
    )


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


def _answered_chunks(rows: Iterator[Row], resolver: RowResolver, tally: _Tally) -> writers.Chunks:
    def answered(chunk: Chunk) -> tuple[Chunk, Answered]:
        found = Answered(len(chunk.rows), chunk.column, resolver, chunk.problems, chunk.cautions)
        resolver.columns.notes.extend(chunk.cautions.values())
        _note_stored_versions(chunk, resolver.columns)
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


def _answered_pieces(source: Table, resolver: RowResolver, tally: _Tally) -> Iterator[object]:
    assert source.pieces
    for piece in source.pieces():
        frame, answered = answer_frame(as_frame(piece.to_arrow()), resolver, with_messages=True)
        tally.count(answered)
        yield frame.to_native()
