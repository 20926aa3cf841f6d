"""`calkb.resolve_frame`: a whole data frame at once."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import partial
from typing import TypeVar, Unpack, cast

import numpy as np

from calkb.bulk.answering import Answered
from calkb.bulk.rows import RowResolver, added_columns, kept_headings
from calkb.errors import CalkbWarning, InvalidFact
from calkb.keywords import BatchKeywords
from calkb.options import Options, Use, takes_options
from calkb.readahead import map_ahead
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.overrides import parse_overrides
from calkb.tabular import frames
from calkb.tabular.cells import CellReader
from calkb.tabular.columns import SAMPLE_ROWS, ColumnFinder

Frame = TypeVar("Frame")


@takes_options(Use.BATCH)
def resolve_frame(
    frame: Frame, kb: EditionLike = None, *, columns: Mapping[str, str] | None = None, **options: Unpack[BatchKeywords]
) -> Frame:
    """A pandas, Polars or Arrow table of facts, with the columns that `batch` adds. `error` is the code alone.

    A pandas index counts as columns. `columns` maps headings to facts. A column that is used under a synonym,
    or looks misspelt, raises a CalkbWarning.
    """
    edition = load(kb)
    table = frames.as_frame(frame)
    given = Options.parse(Use.BATCH, options)
    parse_overrides(edition, **given.of_the_lookup)
    indexed = frames.with_index(table)
    headings = [str(name) for name in indexed.columns]
    found = ColumnFinder(edition.facts, columns).find(
        "The frame", headings, list(frames.rows_of(indexed.head(SAMPLE_ROWS)))
    )
    if not found.used:
        raise InvalidFact("The frame has no column of facts (mission, product_type, facility, …).", "frame")
    by_synonym = [
        f"{heading!r} as {name}"
        for heading, name in found.facts_by_heading.items()
        if name in found.guessed and not edition.facts.name_of(heading)
    ]
    if by_synonym:
        found.notes.append(f"Columns used: {', '.join(by_synonym)}. Passed through: {found.passed_through}.")
    answered, _ = answer_frame(table, RowResolver(edition, found, given, CellReader(found.notes)), with_messages=False)
    for note in found.notes:
        warnings.warn(note, CalkbWarning, stacklevel=2)
    return cast(Frame, answered.to_native())


def answer_frame(table: frames.Frame, rows: RowResolver, with_messages: bool) -> tuple[frames.Frame, Answered]:
    """The frame with its answers. Without messages, `error` is the code alone."""
    indexed = frames.with_index(table)
    answered = Answered(len(table), partial(frames.column_of, indexed), rows)
    added = added_columns(rows.edition)
    own_values = answered.own_values()
    messages = answered.errors() if with_messages else None

    def column(name: str) -> frames.Series:
        if name == "warnings":
            return frames.series_of(table, name, str, answered.warnings, answered.groups)
        if name == "error" and messages:
            return frames.series_of(table, name, str, *messages)
        if name == "error":
            codes = [getattr(answer, "code", None) for answer in answered.answers]
            return frames.series_of(table, name, str, codes, answered.groups)
        shared = [cells.get(name) for cells in answered.cells]
        if name in own_values:
            values = np.where(np.isnan(own_values[name]), np.array(shared, float)[answered.sets], own_values[name])
            return frames.series_of(table, name, float, values)
        return frames.series_of(table, name, added[name], shared, answered.sets, repeats=added[name] is str)

    series = list(map_ahead(column, added))
    kept = kept_headings([str(name) for name in table.columns], added, rows.columns.notes)
    renamed = table.rename({old: new for old, new in zip(table.columns, kept, strict=True) if str(old) != new})
    return renamed.with_columns(*series), answered
