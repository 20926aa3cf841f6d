"""The cases in an export, with which someone can prove an implementation of their own."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from typing import NamedTuple

from calkb.authoring.witnesses import Witnesses, deciding_rules, middle_angle, with_measured_facts
from calkb.backscatter.computing import sigma0
from calkb.editions.conditions import Bound, Within, written_bound
from calkb.editions.coverage import REQUIRED
from calkb.editions.rules import Rule
from calkb.errors import CalkbError
from calkb.facts.kinds import Fact
from calkb.frozen import Json, compact_json, iso, plain
from calkb.lookup.resolving import resolve
from calkb.resolver.knowledge_base import KnowledgeBase

_SIGMA0_CASES_OF_A_MISSION = 24
_DRAWS_AT_A_BOUND = 40
_BRIGHTNESS = 0.5  # mean DN² over K, which is above ERS-1's ADC threshold


class Case(NamedTuple):
    id: str
    rule: Rule
    facts: Json
    inputs: Json | None = None


def case_rows(edition: KnowledgeBase) -> Iterator[Json]:
    witnesses = Witnesses(edition)
    found = ((rule, witnesses.of(rule)) for rule in edition.rules if rule.kind != "warning")
    of_rules = [Case(rule.id, rule, facts) for rule, facts in found if facts is not None]
    at_bounds = [case for inside in of_rules for case in _at_bounds(witnesses, inside)]
    for case in (*of_rules, *at_bounds, *_with_sigma0(edition, of_rules)):
        yield {
            "id": case.id,
            "rule": case.rule.id,
            "facts": compact_json(case.facts),
            "inputs": case.inputs and compact_json(case.inputs),
            "expected": compact_json(_expected(edition, case)),
        }


def _expected(edition: KnowledgeBase, case: Case) -> Json:
    try:
        expected: Json = plain(resolve(case.facts, edition).parameters.by_name)
    except CalkbError as error:
        return {"error": error.code}
    if case.inputs:
        expected["sigma0_db"] = sigma0(case.facts, edition, **case.inputs).sigma0_db
    return expected


def _at_bounds(witnesses: Witnesses, inside: Case) -> Iterator[Case]:
    """The last moment before each of the rule's dates, and the date itself."""
    rule = inside.rule
    for condition in rule.when:
        if not isinstance(condition, Within) or not condition.declared.is_dated:
            continue
        fact = condition.declared
        tick = timedelta(seconds=1) if fact.kind == "time" else timedelta(days=1)
        for bound in dict.fromkeys(condition.bounds):
            own_side = bound if condition.accepts(bound) else bound - tick
            others = itertools.islice(witnesses.candidates(rule), _DRAWS_AT_A_BOUND)
            base = inside.facts
            for facts in itertools.chain([base], others):
                if rule in deciding_rules(witnesses.edition, _moved(witnesses.edition, facts, fact, own_side)):
                    base = facts
                    break
            for side, moment in (("before", bound - tick), ("from", bound)):
                name = f"{rule.id} {fact.name} {side} {written_bound(bound)}"
                yield Case(name, rule, _moved(witnesses.edition, base, fact, moment))


def _moved(edition: KnowledgeBase, facts: Json, fact: Fact, moment: Bound) -> Json:
    """The facts with this date changed. Another date follows if it must keep its order."""
    moved = facts | {fact.name: iso(moment)}
    day = iso(moment)[:10]
    for later in edition.facts.values():
        if later.name in moved and later.not_before in moved and moved[later.name] < moved[later.not_before][:10]:
            if later.name == fact.name:
                moved[later.not_before] = f"{day}T00:00:00Z"
            else:
                moved[later.name] = day
    return moved


def _with_sigma0(edition: KnowledgeBase, of_rules: list[Case]) -> Iterator[Case]:
    """For rules of K and of the antenna pattern, spread evenly over each mission's."""
    chosen = [case for case in of_rules if case.rule.parameter in (REQUIRED, "antenna_correction")]
    for mission in edition.facts["mission"].values:
        cases = []
        for case in chosen:
            if case.facts.get("mission", mission) == mission:
                facts = with_measured_facts(case.facts | {"mission": mission})
                with suppress(CalkbError):
                    cases.append(Case(f"sigma0 {mission} {case.id}", case.rule, facts, _target(edition, facts)))
        yield from cases[:: 1 + len(cases) // _SIGMA0_CASES_OF_A_MISSION]


def _target(edition: KnowledgeBase, facts: Json) -> Json:
    """Inputs that leave nothing to estimate. Raises the refusal if the product can get no σ0."""
    answer = resolve(facts, edition)
    inputs: Json = {
        "mean_intensity": float(f"{_BRIGHTNESS * answer.k:.3g}"),
        "incidence_angle": round(middle_angle(answer.get("nominal_geometry")) - 1, 2),
        "adc": "off",
    }
    if answer.get("adc_table"):
        inputs |= {"adc": "on", "surrounding_intensity": inputs["mean_intensity"]}
    estimated = sigma0(facts, edition, **inputs)
    geometry = {"look_angle": estimated.look_angle, "slant_range_km": estimated.slant_range_km}
    return inputs | {name: round(value, 2) for name, value in geometry.items() if value is not None}
