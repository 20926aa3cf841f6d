"""What a batch says about a whole table."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

from calkb.bulk.added import Results
from calkb.bulk.rows import RowResolver, missing_names
from calkb.doubt.alternatives import download_processor
from calkb.engine.refusals import Wording
from calkb.errors import CalkbError, MissingFact
from calkb.facts.vocabulary import Facts
from calkb.frozen import FrozenMap, Result


@dataclass(frozen=True)
class BatchSummary(Result):
    """What `batch` did with a table.

    `columns` has the fact that each heading was used as. `notes` are warnings about the table itself.

    `by_missing_fact` counts the rows that are refused for each missing fact, the most first. `by_processor` counts
    those of them that would be answered if the products were downloads from ESA, by that processor's name. `advice`
    names the change to the call that would answer the most rows, of the few that calkb tries.
    """

    rows: int
    failed: int
    by_warning: FrozenMap[int]
    by_error: FrozenMap[int]
    notes: tuple[str, ...]
    columns: FrozenMap[str]
    passed_through: tuple[str, ...]
    by_missing_fact: FrozenMap[int] = field(default_factory=lambda: FrozenMap({}))
    by_processor: FrozenMap[int] = field(default_factory=lambda: FrozenMap({}))
    advice: str = ""


class Tally:
    def __init__(self, rows: RowResolver) -> None:
        self._resolver = rows
        self._rows = 0
        self._warnings: Counter[str] = Counter()
        self._errors: Counter[str] = Counter()
        self._missing: Counter[str] = Counter()
        self._by_processor: Counter[str] = Counter()

    def count(self, answered: Results) -> None:
        for error, codes, rows in answered.counted():
            self._rows += rows
            self._warnings.update(dict.fromkeys(codes.split(), rows))
            if error:
                self._errors[error.code] += rows
            if isinstance(error, MissingFact):
                self._count_missing(error, rows)

    def _count_missing(self, error: CalkbError, rows: int) -> None:
        wording = error.wording
        self._missing.update(dict.fromkeys(missing_names(error), rows))
        if isinstance(wording, Wording) and (processor := self._settling_processor(wording.facts)):
            self._by_processor[processor] += rows

    def _settling_processor(self, facts: Facts) -> str | None:
        edition = self._resolver.edition
        if not facts.get("mission") or not (processor := download_processor(facts, edition)):
            return None
        outcome = edition.engine.outcome(facts | {"processor": processor}, self._resolver.overrides.bits)
        return None if outcome.refusal else processor

    def summary(self, more_notes: list[str], advice: str) -> BatchSummary:
        columns = self._resolver.columns
        return BatchSummary(
            rows=self._rows,
            failed=self._errors.total(),
            by_warning=FrozenMap(self._warnings),
            by_error=FrozenMap(self._errors),
            notes=tuple(dict.fromkeys((*columns.notes, *more_notes))),
            columns=FrozenMap(columns.facts_by_heading),
            passed_through=tuple(columns.passed_through),
            by_missing_fact=FrozenMap(dict(self._missing.most_common())),
            by_processor=FrozenMap(self._by_processor),
            advice=advice,
        )
