"""Which XCA file is in force for an acquisition, and for a processing date."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

from calkb.editions.conditions import Within, may_hold
from calkb.errors import NoRule
from calkb.facts.vocabulary import FACTS
from calkb.frozen import Result, iso
from calkb.products.xca import XcaFile
from calkb.resolver.knowledge_base import KnowledgeBase

_SECOND = timedelta(seconds=1)
_DAY = timedelta(days=1)
MISSION = str(FACTS["mission"].canonical("ASAR"))


@dataclass(frozen=True)
class XcaPeriod(Result):
    """From `start` up to `before`, the patterns are those of `file`. With no file, the period is not covered."""

    start: datetime
    before: datetime
    file: str | None


def periods_of(files: dict[str, XcaFile]) -> list[XcaPeriod]:
    """The file made last wins. A seam of one second between two files belongs to the earlier."""
    starts = {file.start for file in files.values()}
    spans = [(file.start, file.stop + _SECOND * (file.stop + _SECOND in starts), file) for file in files.values()]
    periods: list[XcaPeriod] = []
    for start, before in itertools.pairwise(sorted({moment for span in spans for moment in span[:2]})):
        valid = [(file.made, file.name) for first, stop, file in spans if first <= start < stop]
        name = max(valid)[1] if valid else None
        if periods and periods[-1].file == name:
            start = periods.pop().start
        periods.append(XcaPeriod(start, before, name))
    return periods


def is_in_scope(edition: KnowledgeBase, period: XcaPeriod) -> bool:
    """A rule for a time when no product can be calibrated would be unreachable."""
    dates = [
        rule.when
        for rule in edition.rules
        if rule.kind == "refusal" and {one.fact for one in rule.when} == {"mission", "acquisition_time"}
    ]
    bounds = [bound for when in dates for one in when if isinstance(one, Within) for bound in one.bounds]
    moments = [period.start, *(bound for bound in bounds if period.start < bound < period.before)]
    return any(
        not any(may_hold(when, {"mission": MISSION, "acquisition_time": moment}) for when in dates)
        for moment in moments
    )


def _cuts(edition: KnowledgeBase, fact: str) -> set[Any]:
    return {cut for axis in edition.engine.space.axes if axis.fact.name == fact for cut in axis.cuts}


def _in_force(files: dict[str, XcaFile], day: date, edition: KnowledgeBase) -> Iterator[XcaPeriod]:
    """The periods of acquisition that the edition has no K for on a processing day, each with its file."""
    cuts = _cuts(edition, "acquisition_time")
    for period in periods_of({name: file for name, file in files.items() if file.made.date() < day}):
        if not period.file:
            continue
        moments = sorted({period.start, period.before, *(cut for cut in cuts if period.start < cut < period.before)})
        for start, before in itertools.pairwise(moments):
            facts = {"mission": MISSION, "product_type": "WSM", "processing_date": day, "acquisition_time": start}
            refusal = edition.engine.outcome(facts | {"swath": "WS", "polarisation": "VV"}).refusal
            if refusal and refusal.code == NoRule.code:
                yield XcaPeriod(start, before, period.file)


def older_constants(files: dict[str, XcaFile], edition: KnowledgeBase) -> Iterator[list[object]]:
    """Rows of id, type, swath, polarisation, processing dates, acquisition times, K and source.

    They cover only the products that the edition has no K for. Neighbours with the same K share a row.
    """
    days = sorted({file.made.date() + _DAY for file in files.values()} | _cuts(edition, "processing_date"))
    rows: dict[tuple[Any, ...], list[list[Any]]] = defaultdict(list)
    for day, next_day in itertools.pairwise(days):
        runs: dict[tuple[object, ...], list[list[Any]]] = defaultdict(list)
        for period in _in_force(files, day, edition):
            if period.start.date() < next_day:
                for labels, k in files[period.file or ""].constants.items():
                    _extend(runs[(*labels, k)], period.start, period.before, {period.file})
        for key, spans in runs.items():
            for start, before, names in spans:
                _extend(rows[(*key, start, before)], day, next_day, names)
    for (*product, k, start, before), spans in rows.items():
        for day, next_day, names in spans:
            source = min(names) + (f" and {len(names) - 1} later files with the same K" if len(names) > 1 else "")
            name = f"k.xca.{'.'.join(product).lower()}.{day:%Y%m%d}.{start:%Y%m%dT%H%M%S}"
            yield [name, *product, *map(iso, (day, next_day, start, before)), k, source]


def _extend(spans: list[list[Any]], start: date, end: date, names: set[Any]) -> None:
    if spans and spans[-1][1] == start:
        spans[-1][1:] = end, spans[-1][2] | names
    else:
        spans.append([start, end, names])
