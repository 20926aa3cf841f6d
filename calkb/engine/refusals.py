"""The words of a refusal: its cause, the nearest rules, and what to do."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from calkb.editions.conditions import days_away, describe
from calkb.editions.rules import Rule, value_text
from calkb.engine.ranking import Choice, Ranking
from calkb.errors import ERRORS_BY_CODE, CalkbError
from calkb.facts.parsing import FACTS
from calkb.frozen import plain

_MOST_LISTED = 3


@dataclass(frozen=True)
class Refusal:
    code: str
    message: str
    field: str | None = None
    rule: Rule | None = None

    def error(self, facts: Mapping[str, Any]) -> CalkbError:
        given = facts.get(self.field) if self.field and self.rule else None
        prefix = "" if given is None else f"{self.field} is {plain(given)}. "
        return ERRORS_BY_CODE[self.code](prefix + self.message, self.field)


def refused_by(rule: Rule, ranking: Ranking, within: int, example: Mapping[str, Any]) -> Refusal:
    """`within` holds the rules that fit the product in everything but its dates."""
    message = f"{rule.message} (Rule {rule.id}; {rule.source}.)"
    if rule.kind == "gap":
        rivals = [rival for rival in ranking.rules_in(within & ranking.rivals[rule.parameter]) if not rival.refuses]
        rivals.sort(key=lambda rival: sum(days_away(condition, example) for condition in rival.when))
        if nearest := [f"{rival.id} ({describe(rival.when)})" for rival in rivals[:2]]:
            message += f" Nearest rules for {rule.parameter}: {'; '.join(nearest)}."
    return Refusal(rule.code or "", message, rule.field, rule)


def missing_facts(
    missing: list[str], facts: Mapping[str, Any], alternatives: list[tuple[Rule | None, dict[str, Choice]]]
) -> Refusal:
    needs = [
        f"the time of day in {fact} (a rule changes during that day)"
        if fact in facts
        else f"{fact} ({FACTS[fact].description})"
        for fact in missing
    ]
    return Refusal(
        "missing-fact",
        f"The answer depends on {', '.join(missing)}. {_what_is_open(alternatives)} Give {'; '.join(needs)}.",
        missing[0],
    )


def _what_is_open(alternatives: list[tuple[Rule | None, dict[str, Choice]]]) -> str:
    answered = [choices for refusal, choices in alternatives if refusal is None]
    refusal = next((refusal for refusal, _ in alternatives if refusal), None)
    # The chance of a refusal matters more than any parameter but K.
    for name in ("k",) if refusal else answered[0]:
        distinct = list({choices[name].meaning: choices[name] for choices in answered}.values())
        if len(distinct) > 1:
            listed = [f"{choice.variable or value_text(choice.value)} ({choice.rule.id})" for choice in distinct]
            more = f", or one of {len(listed) - _MOST_LISTED} more" if len(listed) > _MOST_LISTED else ""
            return f"{name} could be {' or '.join(listed[:_MOST_LISTED])}{more}."
    assert refusal is not None
    return f"The product could be {refusal.code} by the rule {refusal.id} ({describe(refusal.when)})."
