"""Look up a product's parameters, and add its own values and warnings."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from calkb.errors import CalkbError, Notice, WarningCode
from calkb.facts.product import Product, facts_of, with_facts
from calkb.resolver.checks import checks_for
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.missions import infer_mission
from calkb.resolver.overrides import NO_OVERRIDES, fill_in, parse_overrides
from calkb.resolver.results import Resolution

if TYPE_CHECKING:  # a lookup from facts alone never loads the readers
    pass

_FACTOR_UNUSED = Notice(
    WarningCode.ADVISORY,
    "The option nominal_replica_factor does not scale this product: n stays 1. It applies to a product with "
    "nominal_replica = true, and not to PGS.",
)


class _UnfrozenResolution:
    """A Resolution that is not frozen yet. A frozen dataclass's own __init__ would add a fifth to a lookup's time."""


def answer_for(product: Product, edition: KnowledgeBase, k: object, nominal_replica_factor: object) -> Resolution:
    options = NO_OVERRIDES
    bits = 0
    if k is not None or nominal_replica_factor is not None:
        _, bits = options = parse_overrides(edition, k, nominal_replica_factor)
    facts = facts_of(product)
    plan = edition.engine.matchers[tuple(facts)]
    outcome = plan.outcome(facts, bits)
    if outcome.refusal:
        outcome, facts = infer_mission(outcome, facts, edition, bits)
        if outcome.refusal:
            raise outcome.refusal.error(facts)
        # An assumed mission stays out of the product, so that a stored answer warns again when it is replayed.
        product = with_facts(product, facts) if product.mission else product
    parameters = outcome.parameters
    warnings = outcome.warnings
    checks = plan.checks
    if checks is None:
        checks = plan.checks = checks_for(*facts)
    if outcome.variables or bits:
        parameters = fill_in(outcome, facts, options)
        checks = checks_for(*facts, *options.values) if options.values else checks
        if "nominal_replica_factor" in options.values and "nominal_replica_factor" not in outcome.variables:
            warnings += (_FACTOR_UNUSED,)
    for check in checks:
        if found := check(facts, parameters, edition, options):
            warnings = found + warnings
    if type(product) is not Product:
        from calkb.products.reading import reading_of

        warnings = reading_of(product).notices + warnings
    draft: Any = _UnfrozenResolution()
    draft.product = product
    draft.knowledge_base = edition
    draft.parameters = parameters
    draft.warnings = warnings
    draft.adc_warnings = outcome.deferred_warnings
    draft.__class__ = Resolution
    return draft  # type: ignore[no-any-return]


def resolve_again(answer: Resolution, edition: KnowledgeBase) -> Resolution | CalkbError:
    """The same product with the same overrides, by another edition."""
    options = answer.record.options
    try:
        return answer_for(answer.product, edition, options.get("k"), options.get("nominal_replica_factor"))
    except CalkbError as error:
        return error
