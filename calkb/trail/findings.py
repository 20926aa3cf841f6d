"""What a report says about many values of σ0. It is gathered as they are computed, and does not grow with them."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np

from calkb.arrays import Array, Vector
from calkb.errors import Notice
from calkb.facts.numbers import NOTICEABLE_DB
from calkb.radiometry.terms import ADC_TERM, terms_of, used_parameters
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.results import Resolution
from calkb.trail.time_plot import PlotPoint

MOST_POINTS = 2000
_MOST_ROWS_NAMED = 200
_MOST_ENTRIES = 200
OTHERS = "There are more kinds of warning than this report can list. The output table has those of each row."


@dataclass
class Rows:
    """How many rows there are of one kind, and the numbers of the first."""

    count: int = 0
    first: list[int] = field(default_factory=list)

    def add(self, numbers: Array) -> None:
        self.count += len(numbers)
        if len(self.first) < _MOST_ROWS_NAMED or (len(numbers) and numbers.min() < self.first[-1]):
            self.first = sorted(self.first + np.sort(numbers)[:_MOST_ROWS_NAMED].tolist())[:_MOST_ROWS_NAMED]


@dataclass
class Range:
    """The least and the most of some numbers. `unknown` counts those that were NaN."""

    low: float = math.inf
    high: float = -math.inf
    count: int = 0
    unknown: int = 0

    def add(self, values: Vector) -> None:
        known = values[~np.isnan(values)]
        self.low = float(known.min(initial=self.low))
        self.high = float(known.max(initial=self.high))
        self.count += len(known)
        self.unknown += len(values) - len(known)


class CorrectionCause(NamedTuple):
    term: str
    rule: str
    source: str


@dataclass
class Correction:
    rows: Rows = field(default_factory=Rows)
    db: Range = field(default_factory=Range)


@dataclass
class Wanted:
    """The rows that were refused for lack of one fact, and those whose bounds it would narrow."""

    refused: Rows = field(default_factory=Rows)
    widened: Rows = field(default_factory=Rows)


class Findings:
    """`subject` names the table or the place, and `noun` what is counted: a row or a point.

    `about_the_input` are sentences for the methods.
    """

    def __init__(self, edition: KnowledgeBase, subject: str, noun: str, options: Mapping[str, object]) -> None:
        self.edition = edition
        self.subject = subject
        self.noun = noun
        self.options = options
        self.software = ""
        self.about_the_input: list[str] = []
        self.notes: list[str] = []
        self.kinds = Counter[str]()
        self.first_and_last: list[date] = []
        self.constants: defaultdict[str, Range] = defaultdict(Range)
        self.constant_rules: dict[str, tuple[str, str]] = {}
        self.terms = Counter[str]()
        self.inferred = Counter[str]()
        self.rule_ids: set[str] = set()
        self.total_correction = Range()
        self.moved = 0
        self.corrections: defaultdict[CorrectionCause, Correction] = defaultdict(Correction)
        self.low_bounds = Range()
        self.high_bounds = Range()
        self.without_speckle = 0
        self.largest_errors: defaultdict[str, Rows] = defaultdict(Rows)
        self.wanted: defaultdict[str, Wanted] = defaultdict(Wanted)
        self.warnings: defaultdict[tuple[str, str], Rows] = defaultdict(Rows)
        self.refusals: defaultdict[tuple[str, str], Rows] = defaultdict(Rows)
        self.drawable = 0
        self._sample: list[tuple[float, PlotPoint]] = []
        self._chance = 1.0
        self._random = np.random.default_rng(0)

    @property
    def answered(self) -> int:
        return self.kinds.total()

    @property
    def refused(self) -> int:
        return sum(rows.count for rows in self.refusals.values())

    @property
    def points(self) -> list[PlotPoint]:
        """All that can be drawn, or a random sample of them."""
        return sorted((point for _, point in self._sample[:MOST_POINTS]), key=lambda point: point.time)

    def add_product(self, answer: Resolution, k: Vector, adc_applied: Array) -> None:
        """Values that share an answer. Each has its own K, since that may come from its header."""
        count = len(k)
        constant = answer.parameters["k"]
        self.kinds[f"{answer.product.mission} {answer.product.product_type}"] += count
        self.constants[constant.rule].add(k)
        self.constant_rules[constant.rule] = constant.source, constant.basis
        method = "simplified" if self.options.get("method") == "simplified" else "comprehensive"
        for term in terms_of(answer, method):
            if term is ADC_TERM:
                self.terms[term.name] += int(adc_applied.sum())
            elif term.text(answer):
                self.terms[term.name] += count
        used = used_parameters(answer)
        self.inferred.update({name: count for name in used if answer.parameters[name].basis == "inferred"})
        self.rule_ids.update(parameter.rule for parameter in answer.parameters.values())

    def add_days(self, days: Iterable[date]) -> None:
        if every := sorted((*self.first_and_last, *days)):
            self.first_and_last = [every[0], every[-1]]

    def add_corrections(self, answer: Resolution, numbers: Array, terms_db: Mapping[str, Vector]) -> None:
        """What each term of the equation adds to the old values."""
        total_db = sum(terms_db.values(), np.zeros(len(numbers)))
        self.total_correction.add(total_db)
        self.moved += int((np.abs(total_db) >= NOTICEABLE_DB).sum())
        citations = {term.name: term.citation(answer) for term in terms_of(answer)}
        for name, db in terms_db.items():
            if (moves := np.abs(db) >= NOTICEABLE_DB).any():
                rule, source = citations.get(name, (None, None))
                cause = CorrectionCause(name, rule or "", source or "Only the earlier calibration has this term.")
                self.corrections[cause].rows.add(numbers[moves])
                self.corrections[cause].db.add(db[moves])

    def add_warning(self, notice: Notice, numbers: Array) -> None:
        _rows_of(self.warnings, notice.code, notice.gist).add(numbers)

    def add_refusal(self, code: str, message: str, numbers: Array) -> None:
        _rows_of(self.refusals, code, message).add(numbers)

    def add_points(self, count: int, points_at: Callable[[Array], Iterable[PlotPoint]]) -> None:
        """Each point draws a lot, and the lowest lots are kept. Only those are asked of `points_at`."""
        self.drawable += count
        lots = self._random.random(count)
        places = np.flatnonzero(lots < self._chance)
        places = places[np.argsort(lots[places])[:MOST_POINTS]]
        self._sample += zip(lots[places].tolist(), points_at(places), strict=True)
        if len(self._sample) > MOST_POINTS:
            self._sample.sort(key=lambda pair: pair[0])
            del self._sample[MOST_POINTS:]
            self._chance = self._sample[-1][0]


def _rows_of(entries: defaultdict[tuple[str, str], Rows], code: str, text: str) -> Rows:
    has_room = (code, text) in entries or len(entries) < _MOST_ENTRIES
    return entries[code, text if has_room else OTHERS]
