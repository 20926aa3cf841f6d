"""`calkb.resolve` and `calkb.read`: look up a product's parameters, and add its own values and warnings."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, SupportsFloat, Unpack, overload

from calkb.errors import CalkbError, Notice
from calkb.facts.keywords import FactInput, FactKeywords
from calkb.facts.product import Product, ProductWithOwnFacts, facts_of, product_of, with_facts
from calkb.facts.vocabulary import latest_facts
from calkb.resolver.checks import checks_for
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, default_edition, load
from calkb.resolver.missions import infer_mission
from calkb.resolver.overrides import NO_OVERRIDES, fill_in, parse_overrides
from calkb.resolver.results import Resolution

if TYPE_CHECKING:  # a lookup from facts alone never loads the readers
    from calkb.options import Options
    from calkb.products.inputs import ProductLike

_FACTOR_UNUSED = Notice(
    "advisory",
    "The option nominal_replica_factor does not scale this product: n stays 1. It applies to a product with "
    "nominal_replica = true, and not to PGS.",
)


class _UnfrozenResolution:
    """A Resolution that is not frozen yet. A frozen dataclass's own __init__ would add a fifth to a lookup's time."""


def resolve(
    product: ProductLike,
    kb: EditionLike = None,
    *,
    k: SupportsFloat | str | None = None,
    nominal_replica_factor: SupportsFloat | str | None = None,
    polarisation: str | None = None,
) -> Resolution:
    """The calibration parameters of a Product, a mapping of facts or a path.

    `k` is a number or "header", and `nominal_replica_factor` is the PRI factor. Each overrides the
    rules. `polarisation` picks the image of a product that has two. Raises a CalkbError if there is no answer.
    A file that calkb wrote supplies its edition and those options, unless they are given.
    """
    if polarisation is not None or (type(product) is not dict and type(product) is not Product):
        return _resolve_reading(product, kb, k, nominal_replica_factor, polarisation)
    if kb is None:
        edition = default_edition()
    else:
        edition = kb if type(kb) is KnowledgeBase else load(kb)
    if not isinstance(product, Product):
        product = product_of(product, edition.facts)
    return _answer(product, edition, k, nominal_replica_factor)


def _answer(product: Product, edition: KnowledgeBase, k: object, nominal_replica_factor: object) -> Resolution:
    options = NO_OVERRIDES
    bits = 0
    if k is not None or nominal_replica_factor is not None:
        _, bits = options = parse_overrides(edition, k, nominal_replica_factor)
    facts = facts_of(product)
    plan = edition.engine.plans[tuple(facts)]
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


def _resolve_reading(
    given: ProductLike, kb: EditionLike, k: object, nominal_replica_factor: object, polarisation: str | None
) -> Resolution:
    from calkb.lookup.following import edition_and_reading, with_warning_of_differences
    from calkb.products.inputs import as_reading

    read = as_reading(given, None if polarisation is None else {"polarisation": polarisation})
    edition, reading = edition_and_reading(read, kb)
    is_ready = polarisation is None and reading is read
    product = given if isinstance(given, Product) and is_ready else reading.product(edition.facts)
    if reading.saved is None:
        return _answer(product, edition, k, nominal_replica_factor)
    recorded = reading.saved.run.options
    k = recorded.get("k") if k is None else k
    factor = recorded.get("nominal_replica_factor") if nominal_replica_factor is None else nominal_replica_factor
    return with_warning_of_differences(_answer(product, edition, k, factor), reading.saved)


def resolve_again(answer: Resolution, edition: KnowledgeBase) -> Resolution | CalkbError:
    """The same product with the same overrides, by another edition."""
    options = answer.record.options
    try:
        return _answer(answer.product, edition, options.get("k"), options.get("nominal_replica_factor"))
    except CalkbError as error:
        return error


def resolve_with(product: ProductLike, kb: EditionLike, options: Options) -> Resolution:
    return resolve(
        product,
        kb,
        k=options.k,
        nominal_replica_factor=options.nominal_replica_factor,
        polarisation=options.polarisation,
    )


@overload
def read(path: str | os.PathLike[str], /, **facts: Unpack[FactKeywords]) -> Product: ...
@overload
def read(path: str | os.PathLike[str], /, kb: EditionLike, **facts: FactInput) -> ProductWithOwnFacts: ...
def read(path: str | os.PathLike[str], /, kb: EditionLike = None, **facts: object) -> Product:
    """The Product in a folder, a file, an archive, or a JSON or TOML file of facts.

    Facts given as keywords add to those of the file, or replace them. `kb` is needed only for an edition's own facts.
    """
    from calkb.products.inputs import as_reading

    return as_reading(path, facts).product(latest_facts() if kb is None else load(kb).facts)
