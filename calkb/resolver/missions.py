"""Infer the mission when the facts say only "ERS", or when the edition lets it be assumed."""

from __future__ import annotations

from dataclasses import replace

from calkb.editions.conditions import may_hold
from calkb.engine.outcome import Outcome
from calkb.engine.refusals import Refusal
from calkb.errors import InvalidFact, MissingFact, Notice, UnsupportedProduct, WarningCode
from calkb.facts.vocabulary import Facts
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.limits import k_differs, k_tolerance


def infer_mission(outcome: Outcome, facts: Facts, edition: KnowledgeBase, options: int) -> tuple[Outcome, Facts]:
    """Try a refused product as each mission. If just one fits, return its outcome and facts, and else those given."""
    declared = edition.facts["mission"]
    given = facts.get("mission")
    may_assume = given is None and outcome.refusal and outcome.refusal.code == MissingFact.code
    missions = declared.values if may_assume else declared.groups.get(given or "")
    if not missions:
        return outcome, facts
    outcomes = {name: edition.engine.outcome(facts | {"mission": name}, options) for name in missions}
    impossible = (InvalidFact.code, UnsupportedProduct.code)
    possible = [name for name, one in outcomes.items() if not (one.refusal and one.refusal.code in impossible)]
    if may_assume:
        return _assumed(outcomes, possible, facts, edition) or (outcome, facts)
    if len(possible) > 1:
        message = f"{given} could be {' or '.join(possible)} at these dates, and their answers differ. Give mission."
        return Outcome({}, Refusal(MissingFact.code, message, "mission", missing=("mission",))), facts
    mission = (possible or missions)[-1]
    return outcomes[mission], facts | {"mission": mission}


def _assumed(
    outcomes: dict[str, Outcome], possible: list[str], facts: Facts, edition: KnowledgeBase
) -> tuple[Outcome, Facts] | None:
    ruling = edition.references.get("assumed-mission")
    if not (ruling and may_hold(ruling.when, facts)) or any(map(facts.get, ruling.value["unless_given"])):
        return None
    mission = ruling.value["mission"]
    other = ruling.value["instead_of"]
    if set(possible) != {mission, other} or (outcome := outcomes[mission]).refusal:
        return None
    others_constants = edition.limits.constants(other) if "header_k" in facts else ()
    if not all(k_differs(facts["header_k"], k, k_tolerance(outcome.parameters)) for k in others_constants):
        return None
    notice = Notice(
        WarningCode.MISSION_ASSUMED,
        f"No mission is given, so {mission} is assumed. The dates also fit {other}, whose calibration is quite "
        "different. Give mission.",
    )
    return replace(outcome, warnings=(notice, *outcome.warnings)), facts | {"mission": mission}
