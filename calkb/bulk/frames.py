"""`calkb.resolve_frame`: a whole data frame at once."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import Any, TypeVar, Unpack, cast

import numpy as np

from calkb.bulk.grouping import Grouping
from calkb.bulk.rows import RowResolver, added_columns, error_cell, kept_headings, parameter_cells, warning_codes
from calkb.engine.parameters import Parameters
from calkb.errors import CalkbError, CalkbWarning, InvalidFact
from calkb.facts.product import facts_of
from calkb.keywords import BatchKeywords
from calkb.options import Options, Use, takes_options
from calkb.resolver.knowledge_base import OPTION_RULES
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.missions import infer_mission
from calkb.resolver.overrides import parse_overrides
from calkb.resolver.results import Resolution
from calkb.tabular import frames
from calkb.tabular.cells import CellReader
from calkb.tabular.columns import SAMPLE_ROWS, ColumnFinder
from calkb.tabular.frames import Codes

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
    parse_overrides(edition, given.k, given.nominal_replica_factor)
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
    answered, _ = answer_frame(table, RowResolver(edition, found, given, CellReader(found.notes)), attrgetter("code"))
    for note in found.notes:
        warnings.warn(note, CalkbWarning, stacklevel=2)
    return cast(Frame, answered.to_native())


def answer_frame(
    table: Any, rows: RowResolver, error_text: Callable[[CalkbError], str] | None = None
) -> tuple[Any, list[tuple[Resolution | CalkbError, int]]]:
    """The frame with its answers, and each distinct answer with its number of rows.

    With no `error_text`, each refused row is judged again for a message of its own.
    """
    edition = rows.edition
    grouping = Grouping(frames.with_index(table), rows)
    answers = list(grouping.answers_at(grouping.examples))
    added = added_columns(edition)
    groups = grouping.groups
    # Far fewer sets of parameters than groups occur, and most columns need only those.
    places: dict[Parameters | None, int] = {None: 0}
    numbers = (places.setdefault(getattr(answer, "parameters", None), len(places)) for answer in answers)
    by_set = np.fromiter(numbers, np.intp, len(answers))[groups]
    cells = [parameter_cells(parameters, edition) for parameters in places]
    own_values = _from_facts(rows, grouping, answers)
    series = []
    for name, kind in added.items():
        if name == "warnings":
            series.append(frames.series_of(table, name, str, list(map(warning_codes, answers)), groups))
        elif name == "error":
            series.append(frames.series_of(table, name, str, *_errors(grouping, answers, error_text)))
        elif name in own_values:
            values = np.array([one.get(name) for one in cells], float)[by_set]
            series.append(
                frames.series_of(table, name, float, np.where(np.isnan(own_values[name]), values, own_values[name]))
            )
        else:
            series.append(
                frames.series_of(table, name, kind, [one.get(name) for one in cells], by_set, repeats=kind is str)
            )
    kept = kept_headings([str(name) for name in table.columns], added, rows.columns.notes)
    renamed = table.rename({old: new for old, new in zip(table.columns, kept, strict=True) if str(old) != new})
    return renamed.with_columns(*series), list(zip(answers, np.bincount(groups).tolist(), strict=True))


def _from_facts(rows: RowResolver, grouping: Grouping, answers: list[Resolution | CalkbError]) -> dict[str, Any]:
    """Parameters that some rows take from a fact of their own, such as the header's K. Other rows have NaN."""
    options = parse_overrides(rows.edition, rows.options.k, rows.options.nominal_replica_factor)
    factors = defaultdict[tuple[str, str], Any](lambda: np.full(len(answers), np.nan))
    from_facts = {rule.from_fact for rule in (*rows.edition.rules, *OPTION_RULES.values())}
    for group, answer in enumerate(answers if from_facts & grouping.numbers.keys() else ()):
        if isinstance(answer, Resolution):
            facts = facts_of(answer.product)
            outcome, _ = infer_mission(
                rows.edition.engine.outcome(facts, options.bits), facts, rows.edition, options.bits
            )
            for name in outcome.variables:
                if (choice := outcome.choices[name]).variable in grouping.numbers:
                    factors[name, choice.variable][group] = choice.times
    values: dict[str, Any] = {}
    for (name, fact), times in factors.items():
        values[name] = np.fmax(values.get(name, np.nan), times[grouping.groups] * grouping.numbers[fact])
    return values


def _errors(
    grouping: Grouping,
    answers: list[Resolution | CalkbError],
    text: Callable[[CalkbError], str] | None,
) -> tuple[list[str | None], Codes]:
    if text:
        return [text(answer) if isinstance(answer, CalkbError) else None for answer in answers], grouping.groups
    refused = np.flatnonzero(np.array([isinstance(answer, CalkbError) for answer in answers], bool)[grouping.groups])
    codes = np.zeros(len(grouping.groups), np.intp)
    codes[refused] = np.arange(1, len(refused) + 1)
    return [None, *map(error_cell, grouping.answers_at(refused))], codes
