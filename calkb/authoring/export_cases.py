"""The cases in an export, with which someone can test an implementation of their own."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import date, timedelta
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
_BASES_OF_A_KIND = 12
_FEW = 4
_ANOTHER_FACILITY = "Elsewhere"
_NOT_LISTED = "Unlisted"
_BRIGHTNESS = 0.5  # mean DN² over K, which is above ERS-1's ADC threshold


class Case(NamedTuple):
    id: str
    rule: Rule
    facts: Json
    inputs: Json | None = None


def case_rows(edition: KnowledgeBase, query_answers: Callable[[Json], bool]) -> Iterator[Json]:
    """`query_answers` tells whether the export's own query has an answer for some facts."""
    witnesses = Witnesses(edition)
    found = ((rule, witnesses.of(rule)) for rule in edition.rules if rule.kind != "warning")
    of_rules = [Case(rule.id, rule, facts) for rule, facts in found if facts is not None]
    at_bounds = [case for inside in of_rules for case in _at_bounds(witnesses, inside)]
    of_k = [case for case in of_rules if case.rule.parameter == REQUIRED and case.rule.kind == "rule"]
    left_out = list(_with_a_fact_left_out(edition, of_k))
    # With a fact left out, the query may refuse where calkb answers. Another engine may then do the same.
    fair = [case for case in left_out if "error" in _expected(edition, case) or query_answers(case.facts)]
    declared = [*_with_other_labels(edition, of_k), *_by_the_declarations(edition, of_rules, of_k)]
    for case in (*of_rules, *at_bounds, *_with_sigma0(edition, of_rules), *fair, *declared):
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
    """Cases on either side of each of the rule's dates, numbers and versions."""
    rule = inside.rule
    edition = witnesses.edition
    for condition in rule.when:
        for bound in dict.fromkeys(condition.bounds) if isinstance(condition, Within) else ():
            fact = condition.declared
            values = _values_near(fact, bound)
            is_inside = condition.accepts(written_bound(bound) if fact.kind == "version" else bound)
            own_side = values["from" if is_inside else "before"]
            bases = itertools.chain([inside.facts], itertools.islice(witnesses.candidates(rule), _DRAWS_AT_A_BOUND))
            deciding = (one for one in bases if rule in deciding_rules(edition, _moved(edition, one, fact, own_side)))
            base = next(deciding, inside.facts)
            for side, value in values.items():
                yield Case(
                    f"{rule.id} {fact.name} {side} {written_bound(bound)}", rule, _moved(edition, base, fact, value)
                )


def _values_near(fact: Fact, bound: Bound) -> dict[str, object]:
    """The bound itself, a value just before it, and any that an engine is likely to put on the wrong side."""
    if fact.kind == "date":
        return {"before": iso(bound - timedelta(days=1)), "from": iso(bound)}
    if fact.kind == "time":
        return {
            "before": iso(bound - timedelta(seconds=1)),
            "from": iso(bound),
            "on the day of": iso(bound.date()),
            "a fraction of a second before": iso(bound - timedelta(milliseconds=250)),
        }
    if fact.kind == "count":
        return {"before": math.ceil(bound) - 1, "from": math.ceil(bound)}
    if fact.kind == "number":
        return {"before": float(f"{bound - max(abs(bound), 1e-3) * 1e-6:.9g}"), "from": bound}
    *start, last = bound if len(bound) > 1 else (*bound, 0)
    # As text or as a float, 6.10 would come before 6.8, and 6.9 after 6.10.
    versions = {
        "before": (*start, last - 1) if last else (*start[:-1], max(start[-1] - 1, 0), 9),
        "from": (*start, last),
        "with a longer last part than": (*start, 10 ** len(str(last))),
        "with a shorter last part than": (*start, min(last, 9)),
        "with a longer first part than": (10 ** len(str(start[0])), 0),
    }
    return {side: ".".join(map(str, parts)) for side, parts in versions.items()}


def _with_a_fact_left_out(edition: KnowledgeBase, of_k: list[Case]) -> Iterator[Case]:
    """Cases that each lack one fact. The mission and the type always stay, since calkb can infer or imply from them."""
    for case in _spread_out(of_k, _BASES_OF_A_KIND):
        for name in case.facts:
            if name not in ("mission", "product_type") and not edition.facts[name].can_be_absent:
                facts = {other: value for other, value in case.facts.items() if other != name}
                yield Case(f"{case.id} without {name}", case.rule, facts)


def _with_other_labels(edition: KnowledgeBase, of_k: list[Case]) -> Iterator[Case]:
    """Cases with a label that is not covered, one that implies another fact, or a facility that is not listed."""
    for case in _spread_out(of_k, _BASES_OF_A_KIND // 4):
        yield Case(f"{case.id} at another facility", case.rule, case.facts | {"facility": _ANOTHER_FACILITY})
    for fact in edition.facts.values():
        for label, implied in fact.implies.items():
            for case in [
                one for one in of_k if one.facts.get(fact.name) == label or one.facts.items() >= implied.items()
            ][:_FEW]:
                facts = {name: value for name, value in case.facts.items() if name not in implied}
                yield Case(
                    f"{case.id} as {label}, with what that implies left out", case.rule, facts | {fact.name: label}
                )
        for label in fact.known:
            if label not in (*fact.values, *fact.groups) and of_k:
                yield Case(
                    f"{of_k[0].id} as {label}, which is not covered", of_k[0].rule, of_k[0].facts | {fact.name: label}
                )


def _by_the_declarations(edition: KnowledgeBase, of_rules: list[Case], of_k: list[Case]) -> Iterator[Case]:
    """For each fact, cases with values that its declaration allows or forbids, whatever the rules say of it."""
    usual = list(_spread_out(of_k, 1))[:_FEW]
    for fact in edition.facts.values():
        that_give_it = [case for case in of_rules if case.facts.get(fact.name) not in (None, False)]
        bases = that_give_it[:: 1 + len(that_give_it) // _FEW] or usual[:1]
        for base in bases:
            for what, value in _declared_values(fact, base.facts).items():
                yield Case(f"{base.id} with {fact.name} {what}", base.rule, base.facts | {fact.name: value})


def _declared_values(fact: Fact, facts: Json) -> dict[str, object]:
    if fact.kind == "flag":
        return {"false": False, "true": True}
    if fact.is_numeric:
        lowest, highest = fact.span
        outside = {"below its span": lowest - max(1, abs(lowest)), "above its span": highest + max(1, abs(highest))}
        values: dict[str, object] = {what: value for what, value in outside.items() if math.isfinite(value)}
        return values | ({"not whole": lowest + 0.5} if fact.kind == "count" else {})
    if fact.kind == "label" and not fact.others:
        return {"not listed": _NOT_LISTED}
    if fact.not_before in facts:
        day = date.fromisoformat(facts[fact.not_before][:10]) - timedelta(days=1)
        return {f"before {fact.not_before}": iso(day)}
    return {}


def _spread_out(cases: list[Case], most: int) -> Iterator[Case]:
    """An even sample of the cases: at most `most` for each mission with each processor."""
    kinds: dict[object, list[Case]] = {}
    for case in cases:
        kinds.setdefault((case.facts.get("mission"), case.facts.get("processor")), []).append(case)
    for alike in kinds.values():
        yield from alike[:: 1 + len(alike) // most]


def _moved(edition: KnowledgeBase, facts: Json, fact: Fact, value: object) -> Json:
    """The facts with this one changed. A date is followed by any other that must keep its order."""
    moved: Json = facts | {fact.name: value}
    day = str(value)[:10]
    for later in edition.facts.values():
        if later.name in moved and later.not_before in moved and moved[later.name] < moved[later.not_before][:10]:
            if later.name == fact.name:
                moved[later.not_before] = f"{day}T00:00:00Z"
            else:
                moved[later.name] = day
    return moved


def _with_sigma0(edition: KnowledgeBase, of_rules: list[Case]) -> Iterator[Case]:
    """Cases that also expect a σ0. They are an even sample of each mission's rules of K and of the antenna pattern."""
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
