"""Given the mask of the rules that match, which one wins each parameter."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from calkb.caches import Cache
from calkb.editions.rules import SCOPE, WARNINGS, Definition, Rule
from calkb.engine.bits import bit_range, first_of, members
from calkb.errors import InvalidKnowledgeBase


@dataclass(eq=False, repr=False)
class Choice:
    """The winner for one parameter. With a `variable`, the value is `times` that fact or option."""

    rule: Rule
    source: str
    value: Any = None
    variable: str | None = None
    times: float = 1.0
    refusal: Rule | None = None
    base: Rule | None = None

    @cached_property
    def meaning(self) -> tuple[object, ...]:
        """Equal for choices that give a product the same thing, whichever rules they come from."""
        return (self.refusal.code,) if self.refusal else (self.value, self.variable, self.times)

    @property
    def rules(self) -> tuple[Rule, ...]:
        return (self.rule, self.base) if self.base else (self.rule,)


class Ranking:
    """Bit i of a mask stands for `entries[i]`. Higher ranks have lower bits. `options` match only when asked for."""

    def __init__(
        self, rules: Sequence[Rule], definitions: Mapping[str, Definition], options: Sequence[Rule] = ()
    ) -> None:
        ranked = sorted((*options, *rules), key=lambda rule: (-rule.rank, rule.id))
        beyond = dict.fromkeys(rule.beyond for rule in ranked if rule.beyond)
        readings = [reading for rule in ranked for reading in rule.other_readings]
        self.entries = (*ranked, *(warning for rule in ranked for warning in rule.warnings), *beyond, *readings)
        self.place = {entry: index for index, entry in enumerate(self.entries)}
        self.rivals = dict.fromkeys((*definitions, SCOPE, WARNINGS), 0)
        for index, rule in enumerate(ranked):
            self.rivals[rule.parameter] |= 1 << index
        self.deciding = bit_range(0, len(ranked)) & ~self.rivals[WARNINGS]
        self.beyond = self.mask_of(beyond)
        self.without_options = bit_range(0, len(self.entries)) & ~self.mask_of(options)
        needs = {name: self.rivals[name] for name in definitions}
        for rule in rules:
            if rule.from_parameter:
                needs[rule.parameter] |= self.rivals[rule.from_parameter]
        self._choices = [(mask, Cache(partial(self.choose, parameter=name), size=200)) for name, mask in needs.items()]
        self._by_rules: Cache[tuple[Rule, Choice | None], Choice] = Cache(lambda key: _choice(*key), size=1000)

    def mask_of(self, rules: Iterable[Rule]) -> int:
        return sum(1 << self.place[rule] for rule in rules)

    def rules_in(self, mask: int) -> Iterator[Rule]:
        return (self.entries[index] for index in members(mask))

    def winner(self, mask: int, parameter: str) -> Rule | None:
        """The matching rule of the highest rank. A checked edition has no ties."""
        mask &= self.rivals[parameter]
        return self.entries[first_of(mask)] if mask else None

    def choices(self, mask: int) -> tuple[Choice, ...]:
        """One for each parameter, in order."""
        return tuple([known[mask & needs] for needs, known in self._choices])

    def choose(self, mask: int, parameter: str) -> Choice:
        rule = self.winner(mask, parameter)
        if rule is None:
            raise InvalidKnowledgeBase(f"No rule and no declared gap covers {parameter} here. Run `calkb check`.")
        key = rule, self.choose(mask, rule.from_parameter) if rule.from_parameter else None
        return self._by_rules[key]


def _choice(rule: Rule, base: Choice | None) -> Choice:
    if base is None:
        return Choice(rule, rule.source, rule.value, rule.from_fact, rule.times, rule if rule.refuses else None)
    source = rule.source if base.source.startswith(rule.source) else f"{rule.source}; {base.source}"
    if base.value is None:
        return replace(base, rule=rule, source=source, times=base.times * rule.times, base=base.rule)
    return Choice(rule, source, base.value * rule.times, base=base.rule)
