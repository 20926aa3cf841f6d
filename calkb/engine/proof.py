"""Prove that an edition gives every possible product exactly one outcome, and has no dead rule.

Each claim comes down to one question: does a box hold a product that none of some rules matches?
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import reduce

from calkb.editions.conditions import When, describe
from calkb.editions.edition import Edition
from calkb.editions.rules import SCOPE, WARNINGS, Problem, Rule
from calkb.editions.source_files import MANIFEST
from calkb.engine.bits import bit_range
from calkb.engine.fact_space import Box, Space, with_cells
from calkb.engine.ranking import Ranking

_MOST_LISTED = 5


class GapProblem(Problem):
    """Products that no rule covers."""


def prove(edition: Edition) -> tuple[int, list[Problem]]:
    """The number of regions examined, and what is wrong."""
    proof = Proof(edition)
    problems = [
        problem for parameter in (SCOPE, WARNINGS, *edition.definitions) for problem in proof.examine(parameter)
    ]
    return proof.regions, problems


class Proof:
    def __init__(self, edition: Edition) -> None:
        self.edition = edition
        self.ranking = Ranking(edition.rules, edition.definitions)
        self.space = Space([entry.when for entry in self.ranking.entries], edition.facts)
        self._first_of_rank: dict[float, int] = {}
        self._end_of_rank: dict[float, int] = {}
        for index, rule in enumerate(self.ranking.entries[: len(edition.rules)]):
            self._first_of_rank.setdefault(rule.rank, index)
            self._end_of_rank[rule.rank] = index + 1
        self.regions = 0

    def examine(self, parameter: str) -> Iterator[Problem]:
        rivals = self.ranking.rivals[parameter]
        for rule in self.ranking.rules_in(rivals):
            yield from self._unreachable(rule)
            if rule.kind != "warning" and math.isfinite(rule.rank):
                yield from itertools.islice(self._overlaps(rule), _MOST_LISTED)
            if rule.from_parameter:
                yield from self._unused_bases(rule, rule.from_parameter)
        if parameter in self.edition.definitions:
            self.regions += 1
            gaps = self.gaps(parameter, self.space.whole)
            yield from (self.gap_problem(parameter, box) for box in itertools.islice(gaps, _MOST_LISTED))

    def gaps(self, parameter: str, box: Box) -> Iterator[Box]:
        return self.space.uncovered(box, self.ranking.rivals[parameter] | self.ranking.rivals[SCOPE])

    def inherited_winners(self, rule: Rule) -> Iterator[Rule]:
        """The inherited rules that beat this one for some of its products, the lowest first."""
        higher = self.space.touching(self._box(rule), self._above(rule) & self.ranking.rivals[rule.parameter])
        for other in reversed(list(self.ranking.rules_in(higher))):
            if other.inherited and self._example(self._above(other), rule, other) is not None:
                yield other

    def shared_range(self, *rules: Rule) -> When:
        return self.space.when(self._box(*rules))

    def where_it_wins(self, rule: Rule) -> Iterator[Box]:
        return self.space.uncovered(self._box(rule), self._above(rule))

    def could_win_in(self, rule: Rule, axis: int, cells: int) -> bool:
        """Whether it would win anywhere, if it accepted these cells of one axis in place of its own."""
        box = with_cells(self._box(rule), axis, cells)
        return next(self.space.uncovered(box, self._above(rule)), None) is not None

    def where_it_leads(self, rule: Rule) -> Iterator[Box]:
        """The same, whether or not the products are refused."""
        return self.space.uncovered(self._box(rule), self._above(rule) & self.ranking.rivals[rule.parameter])

    def _above(self, rule: Rule) -> int:
        """The rules that outrank this one."""
        if rule.kind == "warning":
            return self.ranking.rivals[SCOPE]
        higher = bit_range(0, self.ranking.place[rule] if math.isinf(rule.rank) else self._first_of_rank[rule.rank])
        above = self.ranking.rivals[rule.parameter] & higher
        return above if rule.kind == "refusal" else above | self.ranking.rivals[SCOPE]

    def _box(self, *rules: Rule) -> Box:
        return reduce(self.space.inside, (self.ranking.place[rule] for rule in rules), self.space.whole)

    def _example(self, blockers: int, *rules: Rule) -> Box | None:
        """Products that meet all the rules, and none of the blockers."""
        self.regions += 1
        return next(self.space.uncovered(self._box(*rules), blockers), None)

    def _unreachable(self, rule: Rule) -> Iterator[Problem]:
        """Report the edition's own rules that never win. It may override an inherited rule completely."""
        if rule.inherited or rule.implicit:
            return
        if self._example(self._above(rule), rule) is None:
            yield Problem(rule.file, rule.id, "unreachable: no possible product meets it, or higher ranks always win.")
            return
        for warning in rule.warnings:
            if self._example(self._above(rule), warning) is None:
                yield Problem(rule.file, rule.id, f"its {warning.code} warning is unreachable.")
        for reading in rule.other_readings:
            if self._example(self._above(rule), reading) is None:
                yield Problem(rule.file, rule.id, "its other reading is unreachable.")

    def _overlaps(self, first: Rule) -> Iterator[Problem]:
        later_peers = bit_range(self.ranking.place[first] + 1, self._end_of_rank[first.rank])
        for second in self.ranking.rules_in(
            self.space.touching(self._box(first), self.ranking.rivals[first.parameter] & later_peers)
        ):
            if (box := self._example(self._above(first), first, second)) is not None:
                rule, other = sorted((first, second), key=lambda one: one.inherited)
                yield Problem(
                    rule.file,
                    rule.id,
                    f"overlaps {other.id} ({other.file}) at equal rank {rule.rank:g}, for example: {self.words(box)}. "
                    "Narrow one, give one a higher rank, or reuse the id to replace it.",
                )

    def _unused_bases(self, rule: Rule, parameter: str) -> Iterator[Problem]:
        for base in self.ranking.rules_in(self.space.touching(self._box(rule), self.ranking.rivals[parameter])):
            is_unused = base.kind == "rule" and base.value is None and not base.from_fact
            if is_unused and (box := self._example(self._above(rule) | self._above(base), rule, base)) is not None:
                message = (
                    f"takes its value from {parameter}, which {base.id} leaves unused, for example: {self.words(box)}."
                )
                yield Problem(rule.file, rule.id, message)

    def gap_problem(self, parameter: str, box: Box) -> Problem:
        def misses(rule: Rule) -> tuple[int, int]:
            inside = self.space.inside(box, self.ranking.place[rule])
            failed = [axis.fact for axis, cells in zip(self.space.axes, inside, strict=True) if not cells]
            return sum(not fact.is_dated for fact in failed), len(failed)

        nearest = min((rule for rule in self.edition.rules if rule.parameter == parameter), key=misses, default=None)
        return GapProblem(
            nearest.file if nearest and nearest.file else f"{self.edition.bundle[-1].folder}/{MANIFEST}",
            None,
            f"undeclared gap: no rule gives {parameter} for {self.words(box)}. Add a rule, or declare a [[gap]]."
            + (f" The nearest rule is {nearest.id}." if nearest else ""),
        )

    def words(self, box: Box) -> str:
        return describe(self.space.when(box))
