"""`calkb.batch`: resolve every row of a table, streamed."""

from __future__ import annotations

import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from typing import IO, Any, Literal, Unpack, cast

from calkb.bulk import writers
from calkb.bulk.added import Job, Results, TableCells
from calkb.bulk.advice import Adviser
from calkb.bulk.calibrating import CalibratedRows, Calibrating
from calkb.bulk.findings import TableFindings
from calkb.bulk.frames import cells_of_frame, with_results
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
from calkb.tabular.columns import SAMPLE_ROWS, Columns
from calkb.tabular.delimited import Row
from calkb.tabular.frames import as_frame
from calkb.tabular.tables import Table, TableSource, open_table
from calkb.tabular.writing import format_of, write_parquet, write_table
from calkb.trail.report import Report, check_report, report_of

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
    report: PathLike | None = None,
    plot: PathLike | None = None,
    by: str | None = None,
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
    `report` and `plot` are then further files to write, as in `calkb.report`, and `by` names a column of sites.

    >>> frame = pandas.DataFrame({"product_name": ["SAR_IMP_1PNESA19990501_205906_00000017G158_00458_26498_0000.E2"]})
    >>> calkb.batch(frame, "answers.csv").failed
    0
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
    is_path = isinstance(output, str | os.PathLike)
    if is_path and (named := format_of(cast(PathLike, output), written_as)) != written_as:
        if written_as == "json":
            raise InvalidFact(
                f"JSON was asked for, but the name {output} has the ending for {named}. Change one of them.", "output"
            )
        written_as = named
    inputs = [*files_of(request.edition.bundle), *_files_read(table)]
    wants_findings = report is not None or plot is not None
    if wants_findings and not sigma0:
        raise InvalidFact("A report or a plot needs σ0. Give `sigma0=True` too.", "report" if report else "plot")
    if by is not None and not wants_findings:
        raise InvalidFact("`by` gives each site its own panel in the plot. Give `report` or `plot` too.", "by")
    check_report(report, plot, overwrite, inputs, cast(PathLike, output) if is_path else None)
    with open_table(table, request.finder.recognise, _WANTED, encoding, sheet) as source, ExitStack() as stack:
        run = _TableRun(source, request)
        if wants_findings:
            run.watch(table, by)
        target: Any = output
        if is_path:
            target = stack.enter_context(atomic_output(target, overwrite, inputs))
        if written_as == "parquet" and source.pieces:
            write_parquet(target, _answered_pieces(source, run.job, run.answer))
        elif written_as in ("parquet", "xlsx"):
            rows = writers.typed_rows(run.columns, run.chunks(), run.job.added, keep_types=written_as == "xlsx")
            write_table(target, written_as, *rows)
        else:
            if is_path:
                target = stack.enter_context(target.open("w", encoding="utf-8", errors="backslashreplace", newline=""))
            write = writers.write_csv if written_as == "csv" else writers.write_json
            write(target.write, run.columns, run.chunks(), run.job.added)
    summary = run.summary()
    if wants_findings:
        made = run.report(summary, inputs)
        if report is not None:
            made.save(report, overwrite)
        if plot is not None:
            made.plot(plot, overwrite)
    return summary


def report_of_table(
    table: TableSource,
    kb: EditionLike,
    options: Options,
    choices: TableChoices,
    by: str | None,
    encoding: str | None,
    sheet: str | None,
) -> Report:
    request = TableRequest(kb, options, choices, _folder_of(table))
    with open_table(table, request.finder.recognise, _WANTED, encoding, sheet) as source:
        run = _TableRun(source, request)
        run.watch(table, by)
        deque(run.chunks(), maxlen=0)
    return run.report(run.summary(), _files_read(table))


class _TableRun:
    """One pass over an open table, which counts what happens to its rows."""

    def __init__(self, source: Table, request: TableRequest) -> None:
        self._source = source
        self._sample = rows_that_fit(source.rows, SAMPLE_ROWS)
        first_rows = [cells for _, cells, _ in self._sample]
        self.columns = _columns_of(source, request, first_rows)
        marks = source.number_marks(request.number_cells(self.columns, first_rows))
        self.job = request.job(self.columns, first_rows, marks)
        self._tally = Tally(self.job.rows)
        self._adviser = Adviser(request, self.columns, first_rows, self.job.rows.cells)
        self._findings: TableFindings | None = None

    def watch(self, table: TableSource, by: str | None) -> None:
        """Gather what a report needs too. The job must be one of σ0."""
        assert isinstance(self.job, Calibrating)
        self._findings = TableFindings(self.job, table, by)

    def answer(self, cells: TableCells) -> Results:
        results = self.job.answer(cells)
        self._tally.count(results)
        self._adviser.keep(cells, results)
        if self._findings and isinstance(results, CalibratedRows):
            self._findings.add_outcomes(cells, results)
        return results

    def chunks(self) -> writers.Chunks:
        return _answered_chunks(itertools.chain(self._sample, self._source.rows), self.columns, self.answer)

    def summary(self) -> BatchSummary:
        return self._tally.summary(self._source.notes, self._adviser.advice())

    def report(self, summary: BatchSummary, inputs: list[PathLike]) -> Report:
        assert self._findings
        self._findings.found.notes = [*summary.notes, *filter(None, [summary.advice])]
        return report_of(self._findings.found, inputs)


def _folder_of(table: TableSource) -> str:
    """Where the table's paths start from. For a frame or a stream, that is the current folder."""
    path = table if isinstance(table, str | os.PathLike) else getattr(table, "name", None)
    return os.path.dirname(path) if isinstance(path, str | os.PathLike) else ""


def _files_read(table: TableSource) -> list[PathLike]:
    if isinstance(table, str | os.PathLike):
        return list(files_under(os.fspath(table))) if os.path.isdir(table) else [table]
    name = getattr(table, "name", None)  # of an open file
    return [name] if isinstance(name, str) else []


def _columns_of(source: Table, request: TableRequest, sample: list[list[object]]) -> Columns:
    found = request.columns_of(source.name, source.headings, sample)
    if source.headings and not found.used:
        raise UnreadableProduct(" ".join((f"{source.name} has no known column ({_WANTED}).", *found.notes)))
    return found


def _answered_chunks(rows: Iterator[Row], columns: Columns, answer: Callable[[TableCells], Results]) -> writers.Chunks:
    def answered(chunk: Chunk) -> tuple[Chunk, Results]:
        found = answer(TableCells(len(chunk.rows), chunk.column, chunk.problems, chunk.cautions, chunk.numbers))
        columns.notes.extend(chunk.cautions.values())
        _note_stored_versions(chunk, columns)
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


def _answered_pieces(source: Table, job: Job, answer: Callable[[TableCells], Results]) -> Iterator[object]:
    assert source.pieces
    done = 0
    for piece in source.pieces():
        frame = as_frame(piece.to_arrow())
        cells = cells_of_frame(frame)._replace(numbers=range(done + 1, done + len(frame) + 1))
        done += len(frame)
        yield with_results(frame, job, answer(cells), with_messages=True).to_native()
