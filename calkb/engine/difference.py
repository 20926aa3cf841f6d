"""Which products two editions treat differently. Rule ids, files and ranks do not count."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from calkb.editions.conditions import AnyOf, When
from calkb.editions.edition import Edition
from calkb.editions.rules import SCOPE, Rule
from calkb.editions.value_changes import COVERAGE, Change, change_in_db, compare, coverage_change
from calkb.editions.values import ParameterValue
from calkb.engine.bits import bit_range, first_of, members
from calkb.engine.box_merging import merged
from calkb.engine.fact_space import Box, Space
from calkb.engine.ranking import Choice, Ranking
from calkb.errors import InvalidKnowledgeBase, UnsupportedProduct
from calkb.facts.kinds import Fact
from calkb.facts.numbers import decibels


def differences(old: Edition, new: Edition) -> Iterator[tuple[Change, When]]:
    """Each change, with the products that it applies to. No two of one parameter overlap."""
    comparison = _Comparison(old, new)
    for parameter in dict.fromkeys((*old.definitions, *new.definitions, COVERAGE)):
        regions: dict[Change, list[Box]] = defaultdict(list)
        changes = comparison.coverage() if parameter == COVERAGE else comparison.changes(parameter)
        for change, box in changes:
            regions[change].append(box)
        space = comparison.space
        found = [(change, box) for change, boxes in regions.items() for box in merged(space, boxes)]
        found.sort(key=lambda pair: [first_of(cells) for cells in pair[1]])
        yield from ((change, space.when(box)) for change, box in found)


def _joined_facts(old: Edition, new: Edition) -> dict[str, Fact]:
    facts = {**old.facts, **new.facts}
    for name in old.facts.keys() & new.facts.keys():
        one, other = old.facts[name], new.facts[name]
        if (one.kind, one.left_out) != (other.kind, other.left_out):
            raise InvalidKnowledgeBase(f"The two editions mean different things by the fact {name}.", "kb")
        facts[name] = replace(other, values=tuple(dict.fromkeys((*one.values, *other.values))))
    return facts


def _refusals_of_the_unknown(edition: Edition, joined: Mapping[str, Fact]) -> Iterator[Rule]:
    for name, fact in edition.facts.items():
        if not fact.others and (unknown := tuple(value for value in joined[name].values if value not in fact.values)):
            yield Rule(
                name, "refusal", SCOPE, (AnyOf(joined[name], unknown),), "", math.inf, code=UnsupportedProduct.code
            )


class _Side(NamedTuple):
    """One edition, whose rules have the bits from `shift` on."""

    edition: Edition
    ranking: Ranking
    shift: int

    def rivals(self, parameter: str) -> int:
        return self.ranking.rivals[parameter] << self.shift


class _Comparison:
    """One space that is cut by both editions."""

    def __init__(self, old: Edition, new: Edition) -> None:
        facts = _joined_facts(old, new)
        first, second = (
            Ranking((*one.rules, *_refusals_of_the_unknown(one, facts)), one.definitions) for one in (old, new)
        )
        self.old = _Side(old, first, 0)
        self.new = _Side(new, second, len(first.entries))
        self.space = Space([entry.when for entry in (*first.entries, *second.entries)], facts)

    def _winners(self, side: _Side, parameter: str, box: Box) -> Iterator[tuple[Box, int]]:
        """The box in pieces, each with the bit of the rule that wins there."""
        rivals = self.space.touching(box, side.rivals(parameter))
        for index in members(rivals):
            for piece in self.space.uncovered(self.space.inside(box, index), rivals & bit_range(0, index)):
                yield piece, 1 << (index - side.shift)
            if self.space.is_within(box, index):
                return

    def _choices(self, side: _Side, parameter: str, box: Box) -> Iterator[tuple[Box, Choice | None]]:
        if parameter not in side.edition.definitions:
            yield box, None
            return
        for piece, bit in self._winners(side, parameter, box):
            base = side.ranking.entries[first_of(bit)].from_parameter
            parts = self._winners(side, base, piece) if base else [(piece, 0)]
            for part, base_bit in parts:
                yield part, side.ranking.choose(bit | base_bit, parameter)

    def changes(self, parameter: str) -> Iterator[tuple[Change, Box]]:
        refused = self.old.rivals(SCOPE) | self.new.rivals(SCOPE)
        for piece, after in self._choices(self.new, parameter, self.space.whole):
            for part, before in self._choices(self.old, parameter, piece):
                if change := self._change(parameter, before, after):
                    yield from ((change, box) for box in self.space.uncovered(part, refused))

    def coverage(self) -> Iterator[tuple[Change, Box]]:
        for side, other in ((self.old, self.new), (self.new, self.old)):
            for piece, bit in self._winners(side, SCOPE, self.space.whole):
                code = side.ranking.entries[first_of(bit)].code
                change = coverage_change(code, None) if side is self.old else coverage_change(None, code)
                yield from ((change, box) for box in self.space.uncovered(piece, other.rivals(SCOPE)))

    def _change(self, parameter: str, old: Choice | None, new: Choice | None) -> Change | None:
        ways = [getattr(side.edition.definitions.get(parameter), "sigma0", None) for side in (self.old, self.new)]
        if old and new and ways[0] != ways[1] and (_gives(old), _gives(new)) != (None, None):
            return Change(parameter, ways[0], ways[1])
        if any(choice and (choice.refusal or choice.variable) for choice in (old, new)):
            plain = Change(parameter, _gives(old), _gives(new))
            if old and new and old.variable and old.variable == new.variable:
                return change_in_db(parameter, plain.before, plain.after, decibels(new.times / old.times))
            return plain if plain.before != plain.after else None
        return compare(parameter, self.old.edition, _gives(old), self.new.edition, _gives(new))


def _gives(choice: Choice | None) -> ParameterValue:
    if choice and choice.refusal:
        return f"refused: {choice.refusal.code}"
    if choice and choice.variable:
        return choice.variable if choice.times == 1 else f"{choice.times:g} × {choice.variable}"
    return choice.value if choice else None
