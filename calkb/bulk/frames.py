"""`calkb.resolve_frame` and `calkb.sigma0_frame`: a whole data frame at once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from typing import TypeVar, Unpack, cast

from calkb.bulk.added import Job, Results, TableCells, kept_columns, typed
from calkb.bulk.requests import TableChoices, TableRequest
from calkb.errors import CalkbWarning, InvalidFact, warn_caller
from calkb.keywords import BatchKeywords, ValuesKeywords
from calkb.options import Options, Use, takes_options
from calkb.readahead import map_ahead
from calkb.resolver.loading import EditionLike
from calkb.tabular import frames
from calkb.tabular.cells import DateOrder, NumberMarks
from calkb.tabular.columns import SAMPLE_ROWS

Frame = TypeVar("Frame")


@takes_options(Use.BATCH)
def resolve_frame(
    frame: Frame,
    kb: EditionLike = None,
    *,
    columns: Mapping[str, str] | None = None,
    facts: Mapping[str, object] | None = None,
    date_order: DateOrder | None = None,
    read_headers: bool = False,
    parameters: str | Iterable[str] | None = None,
    candidates: bool = False,
    **options: Unpack[BatchKeywords],
) -> Frame:
    """A pandas, Polars or Arrow table of facts, with the columns that `batch` adds. `error` is the code alone.

    A pandas index counts as columns. `columns` maps headings to facts. A column that is used under a synonym,
    or looks misspelt, raises a CalkbWarning. `parameters` narrows the parameters' columns.
    `candidates` adds k_min, k_max, spread_db and open_facts.
    `facts`, `date_order` and `read_headers` are as in `batch`. Paths are relative to the current folder.

    >>> frame = pandas.DataFrame({"product_name": ["SAR_IMP_1PNESA19990501_205906_00000017G158_00458_26498_0000.E2"]})
    >>> calkb.resolve_frame(frame)["k"].tolist()
    [944061.0]
    """
    choices = TableChoices(
        columns=columns,
        facts=facts,
        date_order=date_order,
        read_headers=read_headers,
        parameters=parameters,
        candidates=candidates,
        sigma0=False,
    )
    return _answered(frame, TableRequest(kb, Options.parse(Use.BATCH, options), choices))


@takes_options(Use.VALUES)
def sigma0_frame(
    frame: Frame,
    kb: EditionLike = None,
    *,
    columns: Mapping[str, str] | None = None,
    facts: Mapping[str, object] | None = None,
    date_order: DateOrder | None = None,
    read_headers: bool = False,
    parameters: str | Iterable[str] | None = None,
    candidates: bool = False,
    **options: Unpack[ValuesKeywords],
) -> Frame:
    """A table of facts and of the inputs of `sigma0`, with each row's σ0, its error and its K.

    Columns are found as in `resolve_frame`. A row that is refused has the code in `error`, and the rest go on.
    `parameters` adds columns for more parameters than K.

    >>> frame = pandas.DataFrame({"product_name": ["SAR_IMP_1PNESA19990501_205906_00000017G158_00458_26498_0000.E2"]})
    >>> values = calkb.sigma0_frame(frame.assign(mean_intensity=94406, incidence_angle=23))
    >>> values["sigma0_db"].round(2).tolist()
    [-10.0]
    """
    choices = TableChoices(
        columns=columns,
        facts=facts,
        date_order=date_order,
        read_headers=read_headers,
        parameters=parameters,
        candidates=candidates,
        sigma0=True,
    )
    return _answered(frame, TableRequest(kb, Options.parse(Use.VALUES, options), choices))


def _answered(frame: Frame, request: TableRequest) -> Frame:
    table = frames.as_frame(frame)
    indexed = frames.with_index(table)
    headings = [str(name) for name in indexed.columns]
    sample = list(frames.rows_of(indexed.head(SAMPLE_ROWS)))
    found = request.columns_of("The frame", headings, sample)
    if not found.used:
        raise InvalidFact("The frame has no column of facts (mission, product_type, facility, …).", "frame")
    by_synonym = [
        f"{heading!r} as {name}"
        for heading, name in found.facts_by_heading.items()
        if name in found.guessed and not request.edition.facts.name_of(heading)
    ]
    if by_synonym:
        found.notes.append(f"Columns used: {', '.join(by_synonym)}. Passed through: {found.passed_through}.")
    job = request.job(found, sample, NumberMarks.of(False, False, request.number_cells(found, sample)))
    answered = with_results(table, job, job.answer(cells_of_frame(table)), with_messages=False)
    for note in found.notes:
        warn_caller(CalkbWarning(note))
    return cast(Frame, answered.to_native())


def cells_of_frame(table: frames.Frame) -> TableCells:
    return TableCells(len(table), partial(frames.column_of, frames.with_index(table)))


def with_results(table: frames.Frame, job: Job, results: Results, with_messages: bool) -> frames.Frame:
    """The frame with the added columns. Without messages, `error` is the code alone."""
    added = job.added

    def column(name: str) -> frames.Series:
        repeats = added[name] is str and name not in ("warnings", "error", "open_facts", "to_find", "largest_error")
        cells = typed(results.column(name, with_messages), added[name])
        return frames.series_of(table, name, added[name], *cells, repeats=repeats)

    series = list(map_ahead(column, added))
    kept = kept_columns(job.rows.columns, added)
    replaced = [name for at, name in enumerate(table.columns) if at not in kept]
    renamed = {name: kept[at] for at, name in enumerate(table.columns) if at in kept and str(name) != kept[at]}
    return (table.drop(replaced) if replaced else table).rename(renamed).with_columns(*series)
