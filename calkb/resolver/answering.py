"""Look up a product's parameters, and add its own values and warnings."""

from __future__ import annotations

from calkb.engine.outcome import Outcome
from calkb.errors import Notice, WarningCode
from calkb.facts.conflicts import by_the_named_processor
from calkb.facts.product import Product, facts_of, with_facts
from calkb.facts.vocabulary import Facts
from calkb.resolver import checks  # noqa: F401 (importing it declares them)
from calkb.resolver.check_kit import Lookup
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.missions import infer_mission
from calkb.resolver.overrides import Overrides, fill_in
from calkb.resolver.results import Resolution

_FACTOR_UNUSED = Notice(
    WarningCode.ADVISORY,
    "The option nominal_replica_factor does not scale this product: n stays 1. It applies to a product with "
    "nominal_replica = true, and not to PGS.",
)


def outcome_for(facts: Facts, edition: KnowledgeBase, option_bits: int) -> tuple[Outcome, Facts]:
    """What the rules give, and the facts that they give it for.

    Those have the mission if it can be inferred, and the processor of a name if the processing date leaves no answer.
    """
    outcome, settled = infer_mission(edition.engine.outcome(facts, option_bits), facts, edition, option_bits)
    if outcome.refusal and (by_the_name := by_the_named_processor(facts, edition.facts["processor"])):
        return outcome_for(by_the_name, edition, option_bits)
    return outcome, settled


def answer_for(product: Product, edition: KnowledgeBase, overrides: Overrides) -> Resolution:
    """The product's parameters and warnings. Raises the refusal, if that is the outcome."""
    facts = facts_of(product)
    outcome = edition.engine.outcome(facts, overrides.bits)
    if outcome.refusal:
        outcome, facts = outcome_for(facts, edition, overrides.bits)
        if outcome.refusal:
            raise outcome.refusal.error(facts)
        # An assumed mission stays out of the product, so that a stored answer warns again when it is replayed.
        product = with_facts(product, facts) if product.mission else product
    parameters = fill_in(outcome, facts, overrides)
    warnings = own_warnings(product, Lookup(facts, parameters, edition, overrides)) + outcome.warnings
    if "nominal_replica_factor" in overrides.values and "nominal_replica_factor" not in outcome.variables:
        warnings += (_FACTOR_UNUSED,)
    return Resolution(product, edition, parameters, warnings, outcome.deferred_warnings)


def own_warnings(product: Product, lookup: Lookup) -> tuple[Notice, ...]:
    """The warnings from the product's headers, and those that are computed from its facts."""
    if type(product) is Product:
        return lookup.run()
    from calkb.products.reading import reading_of

    return reading_of(product).notices + lookup.run()
