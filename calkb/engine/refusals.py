"""The messages of refusals: the cause, the nearest rules, and what to do."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

from calkb.editions.conditions import When, Within, days_away, describe, may_hold
from calkb.editions.edition import Edition
from calkb.editions.rules import Rule, value_text
from calkb.engine.ranking import Choice
from calkb.errors import ERRORS_BY_CODE, CalkbError, UnsupportedProduct
from calkb.facts.kinds import Fact
from calkb.facts.vocabulary import Facts
from calkb.frozen import plain

_MOST_LISTED = 3
Rivals = Callable[[Facts], Iterable[Rule]]


class Refusal(NamedTuple):
    code: str
    message: str
    field: str | None = None
    rule: Rule | None = None
    rivals: Rivals | None = None
    missing: tuple[str, ...] = ()

    def error(self, facts: Facts) -> CalkbError:
        return ERRORS_BY_CODE[self.code](Wording(self, facts), self.field)


class Wording:
    """A refusal's message for one product, which is written only if it is read."""

    def __init__(self, refusal: Refusal, facts: Facts) -> None:
        self.refusal = refusal
        self.facts = facts

    def __call__(self) -> str:
        refusal = self.refusal
        facts = self.facts
        message = refusal.message
        if refusal.field and refusal.rule and refusal.field in facts:
            message = f"{refusal.field} is {plain(facts[refusal.field])}. {message}"
        rivals = refusal.rivals(facts) if refusal.rivals else ()
        fitting = [rule for rule in rivals if not rule.refuses and may_hold(_undated_ranges(rule), facts)]
        if not fitting:
            return message
        nearest = sorted(fitting, key=lambda rule: _days_away(rule, facts))[:2]
        described = "; ".join(f"{rule.id} ({describe(rule.when)})" for rule in nearest)
        return f"{message} Nearest rules for {nearest[0].parameter}: {described}."


def shared_message(error: CalkbError) -> str:
    """The message without one product's own facts, so that the rows of a table can share it."""
    return error.wording.refusal.message if isinstance(error.wording, Wording) else error.message


def _days_away(rule: Rule, facts: Facts) -> float:
    return sum(days_away(one, facts) for one in rule.when if one.declared.is_dated)


def _undated_ranges(rule: Rule) -> When:
    return tuple(one for one in rule.when if isinstance(one, Within) and not one.declared.is_dated)


def refused_by(rule: Rule, rivals: Rivals) -> Refusal:
    message = f"{rule.message} (Rule {rule.id}; {rule.source}.)"
    return Refusal(rule.code or "", message, rule.field, rule, rivals if rule.kind == "gap" else None)


def not_covered(edition: Edition, fact: Fact, value: object) -> Refusal:
    message = (
        f"{edition.name} {edition.version} does not cover the {fact.name} {value}. It covers {', '.join(fact.values)}."
    )
    return Refusal(UnsupportedProduct.code, message, fact.name)


def missing_facts(facts: list[tuple[Fact, bool]], alternatives: list[tuple[Rule | None, dict[str, Choice]]]) -> Refusal:
    """The refusal for missing facts. Each comes with a flag that is true if only its time of day is missing."""
    missing = [fact.name for fact, _ in facts]
    needs = [
        f"the time of day in {fact.name} (a rule changes during that day)"
        if has_day
        else fact.name + (f" ({fact.description})" if fact.description else "")
        for fact, has_day in facts
    ]
    return Refusal(
        "missing-fact",
        f"The answer depends on {', '.join(missing)}. {_what_is_open(alternatives)} Give {'; '.join(needs)}.",
        missing[0],
        missing=tuple(missing),
    )


def _what_is_open(alternatives: list[tuple[Rule | None, dict[str, Choice]]]) -> str:
    answered = [choices for refusal, choices in alternatives if refusal is None]
    refusal = next((refusal for refusal, _ in alternatives if refusal), None)
    # The chance of a refusal matters more than any parameter but the first.
    for name in list(answered[0] if answered else ())[: 1 if refusal else None]:
        distinct = list({choices[name].meaning: choices[name] for choices in answered}.values())
        if len(distinct) > 1:
            listed = [f"{choice.variable or value_text(choice.value)} ({choice.rule.id})" for choice in distinct]
            more = f", or one of {len(listed) - _MOST_LISTED} more" if len(listed) > _MOST_LISTED else ""
            return f"{name} could be {' or '.join(listed[:_MOST_LISTED])}{more}."
    assert refusal is not None
    return f"The product could be {refusal.code} by the rule {refusal.id} ({describe(refusal.when)})."
