"""`calkb.resolve_frame`: a whole data frame at once."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import partial
from typing import TypeVar, Unpack, cast

from calkb.bulk.added import kept_headings
from calkb.bulk.answering import Answered, Lookups
from calkb.bulk.rows import RowResolver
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
    frame: Frame,
    kb: EditionLike = None,
    *,
    columns: Mapping[str, str] | None = None,
    candidates: bool = False,
    **options: Unpack[BatchKeywords],
) -> Frame:
    """A pandas, Polars or Arrow table of facts, with the columns that `batch` adds. `error` is the code alone.

    A pandas index counts as columns. `columns` maps headings to facts. A column that is used under a synonym,
    or looks misspelt, raises a CalkbWarning. `candidates` adds k_min, k_max, spread_db and open_facts.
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
    job = Lookups(RowResolver(edition, found, given, CellReader(found.notes)), candidates)
    answered, _ = answer_frame(table, job, with_messages=False)
    for note in found.notes:
        warnings.warn(note, CalkbWarning, stacklevel=2)
    return cast(Frame, answered.to_native())


def answer_frame(table: frames.Frame, job: Lookups, with_messages: bool) -> tuple[frames.Frame, Answered]:
    """The frame with its answers. Without messages, `error` is the code alone."""
    answered = job.answer(len(table), partial(frames.column_of, frames.with_index(table)))
    added = job.added

    def column(name: str) -> frames.Series:
        repeats = added[name] is str and name not in ("warnings", "error", "open_facts")
        return frames.series_of(table, name, added[name], *answered.column(name, with_messages), repeats=repeats)

    series = list(map_ahead(column, added))
    kept = kept_headings([str(name) for name in table.columns], added, job.rows.columns.notes)
    renamed = table.rename({old: new for old, new in zip(table.columns, kept, strict=True) if str(old) != new})
    return renamed.with_columns(*series), answered
