"""Prove that an edition gives every possible product exactly one outcome, and has no dead rule.

Every cell of the space is covered. Cells in which the same rules match are one region, and are
examined once.
"""

from __future__ import annotations

from collections.abc import Iterator

from calkb.editions.conditions import DATE_FACTS, describe
from calkb.editions.edition import KnowledgeBase
from calkb.editions.rules import SCOPE, WARNINGS, Problem, Rule
from calkb.editions.source_files import MANIFEST
from calkb.engine.space import Space

_MOST_GAPS_LISTED = 5

# For each fact that matters, the cell of one example in the region.
Witness = tuple[tuple[str, int], ...]


def prove(edition: KnowledgeBase) -> tuple[int, list[Problem]]:
    """The number of regions examined, and what is wrong."""
    proof = _Proof(edition)
    for parameter in (SCOPE, WARNINGS, *edition.definitions):
        proof.examine(parameter)
    return proof.regions, [*proof.problems.values(), *proof.unreachable()]


def regions(space: Space, date_pairs: dict[int, Witness], relevant: int) -> dict[int, Witness]:
    """Every set of `relevant` rules that some possible product matches, with an example."""
    found: dict[int, Witness] = {relevant: ()}
    steps: list[dict[int, Witness]] = [
        {mask: ((fact, cell),) for cell, mask in reversed(list(enumerate(axis.masks)))}
        for fact, axis in space.axes.items()
        if fact not in DATE_FACTS
    ]
    for step in (*steps, date_pairs):
        distinct = {mask & relevant: witness for mask, witness in step.items()}
        if distinct.keys() != {relevant}:
            found = {
                mask & other: witness + more for mask, witness in found.items() for other, more in distinct.items()
            }
    return found


class _Proof:
    def __init__(self, edition: KnowledgeBase) -> None:
        self.edition, self.ranking, self.space = edition, edition._engine.ranking, edition._engine.space
        processing, acquisition = (self.space.axes[fact].masks for fact in DATE_FACTS)
        self.date_pairs: dict[int, Witness] = {}
        for processed, acquired in self.space.date_pairs():
            witness = tuple(zip(DATE_FACTS, (processed, acquired), strict=True))
            self.date_pairs.setdefault(processing[processed] & acquisition[acquired], witness)
        self.problems: dict[tuple[str, ...], Problem] = {}
        self.reached = self.regions = 0

    def examine(self, parameter: str) -> None:
        ranking = self.ranking
        own_warnings = sum(
            ranking.bit[warning] for rule in ranking.rules_in(ranking.rivals[parameter]) for warning in rule.warnings
        )
        relevant = ranking.needs.get(parameter, ranking.rivals[parameter]) | ranking.rivals[SCOPE] | own_warnings
        gaps = 0
        for mask, witness in regions(self.space, self.date_pairs, relevant & ranking.without_options).items():
            self.regions += 1
            if parameter != SCOPE and mask & ranking.rivals[SCOPE]:
                continue
            if parameter == WARNINGS:
                self.reached |= mask
            elif leaders := ranking.leaders(mask, parameter):
                self._examine_leaders(leaders, mask, witness)
            elif parameter != SCOPE and (gaps := gaps + 1) <= _MOST_GAPS_LISTED:
                self._report_gap(parameter, witness)

    def _examine_leaders(self, leaders: list[Rule], mask: int, witness: Witness) -> None:
        for rule in leaders:
            self.reached |= self.ranking.bit[rule] | mask & sum(self.ranking.bit[warning] for warning in rule.warnings)
        rule, *others = sorted(leaders, key=lambda leader: leader.inherited)
        for other in others:
            message = (
                f"overlaps {other.id} ({other.file}) at equal rank {rule.rank:g}, for example: "
                f"{self._example(witness)}. "
                "Narrow one, give one a higher rank, or reuse the id to replace it."
            )
            self.problems.setdefault((rule.id, other.id), Problem(rule.file, rule.id, message))
        for base in self.ranking.leaders(mask, rule.from_parameter) if rule.from_parameter else ():
            if base.kind == "rule" and base.value is None and not base.from_fact:
                message = (
                    f"takes its value from {base.parameter}, which {base.id} leaves unused, for example: "
                    f"{self._example(witness)}."
                )
                self.problems.setdefault((rule.id, base.id), Problem(rule.file, rule.id, message))

    def _report_gap(self, parameter: str, witness: Witness) -> None:
        rules = [rule for rule in self.edition.rules if rule.parameter == parameter]
        cells = dict(witness)

        def misses(rule: Rule) -> tuple[int, int]:
            bit = self.ranking.bit[rule]
            failed = [fact for fact, cell in cells.items() if not self.space.axes[fact].masks[cell] & bit]
            return sum(fact not in DATE_FACTS for fact in failed), len(failed)

        nearest = min(rules, key=misses, default=None)
        file = nearest.file if nearest else f"{self.edition.bundle[-1].folder}/{MANIFEST}"
        message = (
            f"undeclared gap: no rule gives {parameter} for {self._example(witness)}. Add a rule, or declare a [[gap]]."
            + (f" The nearest rule is {nearest.id}." if nearest else "")
        )
        self.problems[parameter, message] = Problem(file, None, message)

    def _example(self, witness: Witness) -> str:
        return describe(tuple(self.space.axes[fact].condition([cell]) for fact, cell in witness))

    def unreachable(self) -> Iterator[Problem]:
        """An edition may well cover over a rule that it inherits, so only its own are judged."""
        for rule in self.edition.rules:
            if rule.inherited:
                continue
            if not self.reached & self.ranking.bit[rule]:
                yield Problem(
                    rule.file, rule.id, "unreachable: no possible product meets it, or higher ranks always win."
                )
                continue
            for warning in rule.warnings:
                if not self.reached & self.ranking.bit[warning]:
                    yield Problem(rule.file, rule.id, f"its {warning.code} warning is unreachable.")
