"""Look up a product's parameters, and add its own values and warnings."""

from __future__ import annotations

from calkb.errors import CalkbError, Notice, WarningCode
from calkb.facts.product import Product, facts_of, with_facts
from calkb.resolver import checks  # noqa: F401 (importing it declares them)
from calkb.resolver.check_kit import Lookup
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.missions import infer_mission
from calkb.resolver.overrides import fill_in, parse_overrides
from calkb.resolver.results import Resolution

_FACTOR_UNUSED = Notice(
    WarningCode.ADVISORY,
    "The option nominal_replica_factor does not scale this product: n stays 1. It applies to a product with "
    "nominal_replica = true, and not to PGS.",
)


def answer_for(product: Product, edition: KnowledgeBase, k: object, nominal_replica_factor: object) -> Resolution:
    """Raises the refusal, if that is the outcome."""
    options = parse_overrides(edition, k, nominal_replica_factor)
    facts = facts_of(product)
    outcome = edition.engine.outcome(facts, options.bits)
    if outcome.refusal:
        outcome, facts = infer_mission(outcome, facts, edition, options.bits)
        if outcome.refusal:
            raise outcome.refusal.error(facts)
        # An assumed mission stays out of the product, so that a stored answer warns again when it is replayed.
        product = with_facts(product, facts) if product.mission else product
    parameters = fill_in(outcome, facts, options)
    warnings = Lookup(facts, parameters, edition, options).run() + outcome.warnings
    if "nominal_replica_factor" in options.values and "nominal_replica_factor" not in outcome.variables:
        warnings += (_FACTOR_UNUSED,)
    if type(product) is not Product:
        from calkb.products.reading import reading_of

        warnings = reading_of(product).notices + warnings
    return Resolution(product, edition, parameters, warnings, outcome.deferred_warnings)


def resolve_again(answer: Resolution, edition: KnowledgeBase) -> Resolution | CalkbError:
    """The same product with the same overrides, by another edition."""
    options = answer.record.options
    try:
        return answer_for(answer.product, edition, options.get("k"), options.get("nominal_replica_factor"))
    except CalkbError as error:
        return error
