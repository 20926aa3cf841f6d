"""`calkb.explain`: the answer of `resolve`, with where each fact came from and why each rule won."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from calkb.editions.conditions import (
    DATE_FACTS,
    OPEN_FACTS,
    Condition,
    Within,
    comparable,
    days_away,
    describe,
    when_to_json,
)
from calkb.editions.edition import KnowledgeBase
from calkb.editions.rules import SCOPE, Rule, value_text
from calkb.engine.outcome import Outcome
from calkb.errors import CalkbError, Notice
from calkb.facts.parsing import FACTS
from calkb.facts.product import Product, facts_to_json
from calkb.frozen import Record, Result, freeze, plain
from calkb.products.reading import Origin, Reading
from calkb.products.sources import ProductLike, gather
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.resolving import bind, parse_options
from calkb.resolver.results import Parameters, Resolution
from calkb.resolver.terms import formula


@dataclass(frozen=True)
class FoundFact(Result):
    value: Any
    origin: Origin


@dataclass(frozen=True)
class Rival(Result):
    """A rule that did not win. `failed` names the facts that it failed on; with none, it was outranked or undecided."""

    rule: str
    gives: str
    when: Record[Any]
    failed: tuple[str, ...]
    why: str
    near: bool
    ranks_lower: bool


@dataclass(frozen=True)
class Step(Result):
    """One parameter's part of the trail. `rule` is None if no rule is settled on."""

    rule: str | None
    gives: str | None
    when: Record[Any] | None
    applies_to: str | None
    source: str | None
    reason: str | None
    rivals: tuple[Rival, ...]


@dataclass(frozen=True)
class Explanation:
    """Holds a `resolution` or an `error`, and in either case whatever was found."""

    knowledge_base: KnowledgeBase
    facts: Record[FoundFact]
    trace: Record[Step]
    warnings: tuple[Notice, ...]
    resolution: Resolution | None
    error: CalkbError | None

    @property
    def parameters(self) -> Parameters:
        return self.resolution.parameters if self.resolution else Parameters({})

    @property
    def formula(self) -> tuple[str, ...]:
        return formula(self.resolution) if self.resolution else ()

    def to_dict(self) -> dict[str, Any]:
        explained = {
            "product": facts_to_json({name: fact.value for name, fact in self.facts.items()}),
            **{
                name: plain(getattr(self, name))
                for name in ("knowledge_base", "parameters", "warnings", "facts", "trace", "formula")
            },
        }
        return explained | {"error": self.error.to_dict()} if self.error else explained


def explain(
    product: ProductLike,
    kb: EditionLike = None,
    *,
    facts: Mapping[str, Any] | None = None,
    k: float | str | None = None,
    nominal_replica_factor: float | str | None = None,
) -> Explanation:
    """Like `resolve`, with the trail. A refusal is returned in `.error`, not raised.

    `facts` add to those of the product, or replace them.
    """
    edition = load(kb)
    reading, outcome, resolution, error = Reading(), None, None, None
    known: Mapping[str, Any] = {}
    try:
        reading = gather(product, facts)
        known = reading.facts
        validated = product if isinstance(product, Product) and not facts else reading.product(edition.facilities)
        known = vars(validated)
        options, bits = parse_options(edition, k, nominal_replica_factor)
        outcome = edition._engine.outcome(vars(validated), bits)
        resolution = bind(outcome, validated, edition, options)
    except CalkbError as refusal:
        error = refusal
    # A processor that was inferred comes from wherever its version did.
    inferred = reading.origins.get("processor_version", Origin())
    found = {name: FoundFact(known[name], reading.origins.get(name, inferred)) for name in FACTS if name in known}
    return Explanation(
        edition,
        Record(found),
        Record(_trace(edition, outcome, known) if outcome else {}),
        resolution.warnings if resolution else reading.notices,
        resolution,
        error,
    )


def _trace(edition: KnowledgeBase, outcome: Outcome, facts: Mapping[str, Any]) -> dict[str, Step]:
    refusing = outcome.refusal.rule if outcome.refusal else None
    if refusing and refusing.parameter == SCOPE:
        return {SCOPE: _step(refusing, refusing.source, [], facts)}
    steps = {}
    for name in edition.definitions:
        choice = outcome.choices.get(name)
        rivals = [rule for rule in edition.rules if rule.parameter == name and rule.kind == "rule"]
        steps[name] = _step(choice.rule if choice else None, choice.source if choice else None, rivals, facts)
    return steps


def _step(winner: Rule | None, source: str | None, rules: list[Rule], facts: Mapping[str, Any]) -> Step:
    judged = [(_rival(rule, winner, facts), _distance(rule, facts)) for rule in rules if rule is not winner]
    judged.sort(key=lambda pair: (not pair[0].near, len(pair[0].failed), pair[1]))
    rivals = tuple(rival for rival, _ in judged)
    if winner is None:
        return Step(None, None, None, None, None, None, rivals)
    when = freeze(when_to_json(winner.when))
    return Step(winner.id, winner.outcome, when, describe(winner.when), source, winner.reason or winner.message, rivals)


def _holds(condition: Condition, facts: Mapping[str, Any]) -> bool | None:
    """None if the facts leave it open."""
    value = facts.get(condition.fact)
    if value is None and condition.fact in OPEN_FACTS:
        return None
    value_now = comparable(condition.fact, value)
    is_bare_date = condition.fact == "acquisition_time" and not isinstance(value, datetime)
    bounds = condition.bounds if is_bare_date and isinstance(condition, Within) else ()
    if any(timedelta(0) < bound - value_now < timedelta(days=1) for bound in bounds):
        return None
    return condition.accepts(value_now)


def _rival(rule: Rule, winner: Rule | None, facts: Mapping[str, Any]) -> Rival:
    results = [(condition, _holds(condition, facts)) for condition in rule.when]
    failed = [condition for condition, holds in results if holds is False]
    undecided = [condition.fact for condition, holds in results if holds is None]
    ranks_lower = winner is not None and winner.rank > rule.rank
    if failed:
        why = "; ".join(f"needs {condition}, but {_actual(condition.fact, facts)}" for condition in failed)
    elif winner and ranks_lower:
        why = f"{'may fit' if undecided else 'fits'}, but {winner.id} outranks it"
    elif winner:
        why = f"turns on {' and '.join(undecided)}, but no value that the other facts allow changes the answer"
    else:
        why = (
            f"could apply, depending on {' and '.join(undecided)}"
            if undecided
            else "fits, but another rule may outrank it"
        )
    names = tuple(condition.fact for condition in failed)
    near = not names or (len(names) == 1 and names[0] not in ("mission", "product_type"))
    return Rival(rule.id, rule.outcome, freeze(when_to_json(rule.when)), names, why, near, ranks_lower)


def _actual(fact: str, facts: Mapping[str, Any]) -> str:
    return f"{fact} is {value_text(plain(facts[fact]))}" if fact in facts else f"no {fact} is given"


def _distance(rule: Rule, facts: Mapping[str, Any]) -> float:
    """Days from the product to the rule's period. A rule that fails on anything else is far away."""
    days = 0.0
    for condition in rule.when:
        if _holds(condition, facts) is False:
            days += days_away(condition, facts) if condition.fact in DATE_FACTS else 1e6
    return days
