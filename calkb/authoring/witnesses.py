"""For each rule, a made-up product for which it decides the answer."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from contextlib import suppress
from random import Random

from calkb.editions.rules import Rule
from calkb.engine.proof import Proof
from calkb.engine.sampling import facts_in, number_between
from calkb.errors import CalkbError
from calkb.facts.product import facts_of, product_of
from calkb.frozen import Json
from calkb.resolver.knowledge_base import KnowledgeBase

_MOST_BOXES = 40
_DRAWS = 400
# Facts that σ0 may need and that rules seldom test.
_MEASURED = {"latitude": 60.0, "replica_power": 190000.0, "chirp_density": 250.0}
_ANGLE_WITHOUT_A_NOMINAL_ONE = 23.0


class Witnesses:
    """The search is seeded, so an edition always gets the same products."""

    def __init__(self, edition: KnowledgeBase) -> None:
        self.edition = edition
        self.proof = Proof(edition)

    def candidates(self, rule: Rule) -> Iterator[Json]:
        """Products in the rule's own range. Another parameter may refuse them, or their facts may not go together."""
        draw = Random(rule.id)
        boxes = list(itertools.islice(self.proof.where_it_wins(rule), _MOST_BOXES))
        for box in itertools.islice(itertools.cycle(boxes), _DRAWS):
            yield facts_in(self.proof.space, box, draw)

    def of(self, rule: Rule) -> Json | None:
        return next((facts for facts in self.candidates(rule) if rule in deciding_rules(self.edition, facts)), None)


def deciding_rules(edition: KnowledgeBase, facts: Json) -> list[Rule]:
    """The rule that refuses the product, or else those that give its parameters."""
    with suppress(CalkbError):
        outcome = edition.engine.outcome(facts_of(product_of(facts, edition.facts)))
        if outcome.refusal:
            return [outcome.refusal.rule] if outcome.refusal.rule else []
        return [choice.rule for choice in outcome.choices.values()]
    return []


def with_source_of(rule: Rule, edition: KnowledgeBase, facts: Json) -> Json:
    """With a value for the fact that the rule takes its own from, if no rule has tested that."""
    if not rule.from_fact or rule.from_fact in facts:
        return facts
    return facts | {rule.from_fact: number_between(edition.facts[rule.from_fact], None, None)}


def with_measured_facts(facts: Json) -> Json:
    return _MEASURED | facts


def middle_angle(nominal_geometry: Mapping[str, float] | None) -> float:
    if not nominal_geometry:
        return _ANGLE_WITHOUT_A_NOMINAL_ONE
    return (nominal_geometry["near_incidence"] + nominal_geometry["far_incidence"]) / 2
