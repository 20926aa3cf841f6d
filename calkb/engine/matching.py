"""From facts to an outcome, through the cell index.

A fact that is left out stands for every value it could have. If all those completions agree there
is an answer; if not, the facts that they differ in are the missing ones.
"""

from __future__ import annotations

import itertools
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from calkb.editions.conditions import (
    NAMED_FACTS,
    NUMBER_FACTS,
    OPEN_FACTS,
    OTHER,
    Vocabulary,
    comparable,
    label_of,
)
from calkb.editions.rules import Definition, Rule
from calkb.engine.outcome import Completion, Judge, Outcome
from calkb.engine.ranking import Ranking
from calkb.engine.space import Space, first_day_from

_LABEL_FACTS = (*NAMED_FACTS, "processor_version", "nominal_replica")
_MOST_CACHED = 20_000


class Engine:
    """Its caches only ever gain entries that any thread would compute alike, so it needs no lock."""

    def __init__(self, rules: Sequence[Rule], definitions: Mapping[str, Definition], vocabulary: Vocabulary) -> None:
        self.ranking = Ranking(rules, definitions)
        self.space = Space([entry.when for entry in self.ranking.entries], vocabulary)
        self._judge = Judge(self.ranking, definitions)
        axes = self.space.axes
        self._k_cuts, self._power_cuts, self._density_cuts = (axes[fact].cuts or () for fact in NUMBER_FACTS)
        self._processing, self._acquisition = axes["processing_date"], axes["acquisition_time"]
        self._days, self._moments = self._processing.cuts or (), self._acquisition.cuts or ()
        # A bare date may span several cells: these give its first and its last.
        self._first_days = tuple(map(first_day_from, self._moments))
        self._last_days = tuple(moment.date() for moment in self._moments)
        self._by_labels: dict[tuple[Any, ...], tuple[int, tuple[Any, ...]]] = {}
        self._by_mask: dict[int, Outcome] = {}
        self._by_cells: dict[tuple[Any, ...], Outcome] = {}

    def outcome(self, facts: dict[str, Any], options: int = 0) -> Outcome:
        """`options` holds the bits of the option rules that are in play."""
        get = facts.get
        labels = (
            get("mission"),
            get("product_type"),
            get("facility"),
            get("processor"),
            get("processor_version"),
            get("nominal_replica"),
            bisect_right(self._k_cuts, facts["header_k"]) if "header_k" in facts else -1,
            bisect_right(self._power_cuts, facts["replica_power"]) if "replica_power" in facts else -1,
            bisect_right(self._density_cuts, facts["chirp_density"]) if "chirp_density" in facts else -1,
            options,
        )
        mask, unknown = self._by_labels.get(labels) or self._place_labels(labels)

        processed, acquired = get("processing_date"), get("acquisition_time")
        day = None if processed is None else bisect_right(self._days, processed)
        if type(acquired) is datetime:
            first = last = bisect_right(self._moments, acquired)
        elif acquired is None:
            first, last = 0, len(self._moments)
        else:
            first, last = bisect_right(self._first_days, acquired), bisect_right(self._last_days, acquired)

        if day is not None and first == last and not unknown:
            matching = mask & self._processing.masks[day] & self._acquisition.masks[first]
            if known := self._by_mask.get(matching) or self._answer_for(matching):
                return known
        key = (mask, unknown, labels[:3], day, first, last, acquired is None)
        return self._by_cells.get(key) or _remember(
            self._by_cells, key, self._judge.outcome(self._completions(mask, unknown, day, first, last), facts)
        )

    def _answer_for(self, matching: int) -> Outcome | None:
        """Refusals are left out, because their nearest rules depend on more than the mask."""
        answer = self._judge.answer(matching)
        return answer and _remember(self._by_mask, matching, answer)

    def _place_labels(self, labels: tuple[Any, ...]) -> tuple[int, tuple[Any, ...]]:
        mask, unknown = self.ranking.without_options | labels[-1], []
        for fact, cell in zip(NUMBER_FACTS, labels[len(_LABEL_FACTS) : -1], strict=True):
            mask &= self.space.axes[fact].masks[cell]
        for fact, value in zip(_LABEL_FACTS, labels, strict=False):
            axis = self.space.axes[fact]
            if value is None and fact in OPEN_FACTS:
                unknown.append(fact)
            elif axis.cuts is None:
                mask &= axis.masks[axis.points.index(label_of(fact, value, axis.points))]
            else:
                version = comparable(fact, value)
                mask &= axis.masks[-1 if version is None else bisect_right(axis.cuts, version)]
        placed: tuple[int, tuple[Any, ...]] = _remember(self._by_labels, labels, (mask, tuple(unknown)))
        return placed

    def _completions(
        self, mask: int, unknown: tuple[str, ...], day: int | None, first: int, last: int
    ) -> list[Completion]:
        deciding = self.ranking.deciding
        # Date cells that differ only in their warnings are judged once, as a group.
        groups: dict[tuple[int, int], tuple[int, int, set[int]]] = {}
        for processed, acquired in self.space.date_pairs(None if day is None else [day], range(first, last + 1)):
            by_day, by_moment = self._processing.masks[processed], self._acquisition.masks[acquired]
            group = groups.setdefault((by_day & deciding, by_moment & deciding), (processed, acquired, set()))
            group[2].add(by_day & by_moment & mask)
        choices = [self._possible_labels(fact) for fact in unknown]
        completions = []
        for picked in itertools.product(*choices):
            labelled = mask
            for _, label_mask in picked:
                labelled &= label_mask
            labels = {fact: label for fact, (label, _) in zip(unknown, picked, strict=True)}
            for (by_day, by_moment), (processed, acquired, masks) in groups.items():
                completions.append(
                    Completion(
                        place=labels | {"processing_date": by_day, "acquisition_time": by_moment},
                        example=labels
                        | {
                            "processing_date": self._processing.points[processed],
                            "acquisition_time": self._acquisition.points[acquired],
                        },
                        deciding=labelled & by_day & by_moment,
                        within=labelled,
                        masks=masks,
                    )
                )
        return completions

    def _possible_labels(self, fact: str) -> list[tuple[Any, int]]:
        axis = self.space.axes[fact]
        return [(label, mask) for label, mask in zip(axis.points, axis.masks, strict=True) if label != OTHER]


def _remember(cache: dict[Any, Any], key: Any, value: Any) -> Any:
    if len(cache) >= _MOST_CACHED:
        cache.clear()
    cache[key] = value
    return value
