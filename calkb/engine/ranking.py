"""Given the mask of the rules that match, which one wins each parameter."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from calkb.editions.rules import SCOPE, WARNINGS, Definition, Rule
from calkb.errors import InvalidKnowledgeBase

_CALLER = "the caller's option"
# A caller's options are rules too. They outrank everything, and match only when the option is given.
OPTION_RULES = {
    "k": Rule(
        "option.k", "rule", "k", (), f"{_CALLER} k", math.inf, from_fact="k", reason="The option k overrides the rules."
    ),
    "k=header": Rule(
        "option.k.header",
        "rule",
        "k",
        (),
        f"{_CALLER} k=header",
        math.inf,
        from_fact="header_k",
        reason="The option k overrides the rules with the header's value.",
    ),
    "nominal_replica_factor": Rule(
        "option.nominal_replica_factor",
        "rule",
        "pri_replica_factor",
        (),
        f"{_CALLER} nominal_replica_factor",
        math.inf,
        from_fact="nominal_replica_factor",
        reason="The option nominal_replica_factor overrides the rules.",
    ),
}


@dataclass(frozen=True, eq=False)
class Choice:
    """The winner for one parameter. With a `variable`, the value is `times` that fact or option."""

    rule: Rule
    source: str
    value: Any = None
    variable: str | None = None
    times: float = 1.0
    refusal: Rule | None = None

    @cached_property
    def meaning(self) -> tuple[Any, ...]:
        """Equal for choices that give a product the same thing, whichever rules they come from."""
        return (self.refusal.code,) if self.refusal else (self.value, self.variable, self.times)


class Ranking:
    """Bit i of a mask stands for `entries[i]`. Higher ranks have lower bits."""

    def __init__(self, rules: Sequence[Rule], definitions: Mapping[str, Definition]) -> None:
        ranked = sorted((*OPTION_RULES.values(), *rules), key=lambda rule: (-rule.rank, rule.id))
        self.entries = (*ranked, *(warning for rule in ranked for warning in rule.warnings))
        self.bit = {entry: 1 << index for index, entry in enumerate(self.entries)}
        self.rivals = dict.fromkeys((*definitions, SCOPE, WARNINGS), 0)
        for rule in ranked:
            self.rivals[rule.parameter] |= self.bit[rule]
        self.deciding = (1 << len(ranked)) - 1 & ~self.rivals[WARNINGS]
        self.without_options = (1 << len(self.entries)) - 1 - sum(self.bit[rule] for rule in OPTION_RULES.values())
        self.needs = {name: self.rivals[name] for name in definitions}
        for rule in rules:
            if rule.from_parameter:
                self.needs[rule.parameter] |= self.rivals[rule.from_parameter]
        self._choices: dict[str, dict[int, Choice]] = {name: {} for name in definitions}

    def rules_in(self, mask: int) -> Iterator[Rule]:
        while mask:
            lowest = mask & -mask
            yield self.entries[lowest.bit_length() - 1]
            mask ^= lowest

    def leaders(self, mask: int, parameter: str) -> list[Rule]:
        """The matching rules of the highest rank. In a sound edition there is at most one."""
        leaders: list[Rule] = []
        for rule in self.rules_in(mask & self.rivals[parameter]):
            if leaders and (rule.rank != leaders[0].rank or rule.kind == "gap"):
                break
            leaders.append(rule)
        return leaders

    def winner(self, mask: int, parameter: str) -> Rule | None:
        leaders = self.leaders(mask, parameter)
        if len(leaders) > 1:
            raise InvalidKnowledgeBase(f"The rules {leaders[0].id} and {leaders[1].id} overlap. Run `calkb check`.")
        return leaders[0] if leaders else None

    def choose(self, mask: int, parameter: str) -> Choice:
        key = mask & self.needs[parameter]
        known = self._choices[parameter]
        return known.get(key) or known.setdefault(key, self._choose(key, parameter))

    def _choose(self, mask: int, parameter: str) -> Choice:
        rule = self.winner(mask, parameter)
        if rule is None:
            raise InvalidKnowledgeBase(f"No rule and no declared gap covers {parameter} here. Run `calkb check`.")
        if not rule.from_parameter:
            return Choice(rule, rule.source, rule.value, rule.from_fact, rule.times, rule if rule.refuses else None)
        base = self.choose(mask, rule.from_parameter)
        source = rule.source if base.source.startswith(rule.source) else f"{rule.source}; {base.source}"
        if base.value is None:
            return replace(base, rule=rule, source=source, times=base.times * rule.times)
        return Choice(rule, source, base.value * rule.times)
