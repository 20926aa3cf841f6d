"""The rules that are implied when an edition adds a mission or a product type.

Inherited rules were written for other missions, so they do not reach a new one. A parameter that the
edition does not give for it is unused, and a type for which it gives no K is unsupported.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from calkb.editions.conditions import AnyOf
from calkb.editions.rules import HIGHEST_RANK, SCOPE, Definition, Rule
from calkb.editions.source_files import MANIFEST
from calkb.facts.kinds import Fact, normalised
from calkb.facts.vocabulary import BUILT_IN_PARAMETERS, FACTS, Vocabulary

REQUIRED = BUILT_IN_PARAMETERS[0]
_BELOW_ALL = -HIGHEST_RANK - 1


def narrowed(rule: Rule, mission: Fact, earlier: Sequence[str]) -> Rule:
    """The rule, for the `earlier` missions alone."""
    if any(isinstance(one, AnyOf) and one.fact == "mission" and {*one.accepted} <= {*earlier} for one in rule.when):
        return rule  # its warnings carry its conditions too
    accepted = tuple(name for name in earlier if _reaches(rule, mission=name))
    when = (AnyOf(mission, accepted), *(condition for condition in rule.when if condition.fact != "mission"))
    warnings = tuple(narrowed(warning, mission, earlier) for warning in rule.warnings)
    return rule.replaced(when=when, warnings=warnings)


def _reaches(rule: Rule, **facts: str) -> bool:
    return all(condition.accepts(facts[condition.fact]) for condition in rule.when if condition.fact in facts)


def implicit_rules(
    edition: str,
    own: Sequence[Rule],
    definitions: Mapping[str, Definition],
    facts: Vocabulary,
    before: Vocabulary | None,
    now: Vocabulary,
) -> Iterator[Rule]:
    """`before` and `now` are the facts below and with the edition; a root edition has no `before`."""
    missions = now["mission"].values
    types = now["product_type"].values
    old_missions, old_types = ((before or FACTS)[name].values for name in ("mission", "product_type"))
    if (missions, types) == (old_missions, old_types):
        return
    constants = [rule for rule in own if rule.parameter == REQUIRED]
    source = f"{edition}, {MANIFEST}"
    for mission in missions:
        is_new = mission not in old_missions
        only = AnyOf(facts["mission"], (mission,))
        # A new name that no K is given for at all is left to the proof, which reports the gap.
        uncovered = tuple(
            kind
            for kind in types
            if (is_new or kind not in old_types or before is None)
            and not any(_reaches(rule, mission=mission, product_type=kind) for rule in constants)
            and (not is_new or any(_reaches(rule, mission=mission) for rule in constants))
            and (kind in old_types or any(_reaches(rule, product_type=kind) for rule in constants))
        )
        if uncovered:
            yield Rule(
                f"scope.{edition}.{normalised(mission)}.types",
                "refusal",
                SCOPE,
                (only, AnyOf(facts["product_type"], uncovered)),
                source,
                _BELOW_ALL,
                code="unsupported-product",
                message=f"{edition} covers no {mission} product of this type.",
                field="product_type",
                implicit=True,
            )
        if not is_new:
            continue
        for name, definition in definitions.items():
            if name != REQUIRED and not any(rule.parameter == name and _reaches(rule, mission=mission) for rule in own):
                yield Rule(
                    f"unused.{normalised(mission)}.{name}",
                    "rule",
                    name,
                    (only,),
                    source,
                    _BELOW_ALL,
                    unit=definition.unit,
                    implicit=True,
                )
