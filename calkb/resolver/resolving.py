"""`calkb.resolve`: the cell's outcome, plus what belongs to this product alone."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING, Any, cast

from calkb.engine.bits import remember
from calkb.engine.outcome import Outcome
from calkb.engine.parameters import Parameters
from calkb.errors import InvalidFact, MissingFact, Notice, shown
from calkb.facts.kinds import FloatVersion
from calkb.facts.numbers import finite
from calkb.facts.product import Product, facts_of, product_of
from calkb.facts.vocabulary import FACTS
from calkb.resolver.doubts import doubts
from calkb.resolver.knowledge_base import OPTION_RULES, KnowledgeBase
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.results import Resolution

if TYPE_CHECKING:  # a lookup from facts alone never loads the readers
    from calkb.products.sources import ProductLike

OPTION_NAMES = ("k", "nominal_replica_factor")
_FACTOR_UNUSED = Notice(
    "advisory",
    "The option nominal_replica_factor does not scale this product: n stays 1. It applies to a product with "
    "nominal_replica = true, and not to PGS.",
)


@dataclass(eq=False, slots=True)
class Options:
    """The options' values, and the bits of their rules."""

    values: dict[str, float]
    bits: int


class _Draft:
    """A Resolution that is not frozen yet. A frozen dataclass's own __init__ would take a third of a lookup's time."""


_NO_OPTIONS = Options({}, 0)
_filled: dict[tuple[Any, ...], tuple[Parameters, Parameters]] = {}


def resolve(
    product: ProductLike,
    kb: EditionLike = None,
    *,
    k: float | str | None = None,
    nominal_replica_factor: float | str | None = None,
) -> Resolution:
    """The calibration parameters of a Product, a mapping of facts or a path.

    `k` is a number or "header", and `nominal_replica_factor` is the PRI factor. Each overrides the
    rules. Raises a CalkbError if there is no answer.
    """
    edition = kb if type(kb) is KnowledgeBase else load(kb)
    if type(product) is dict:
        product = product_of(product, edition.facts)
    elif not isinstance(product, Product):
        from calkb.products.sources import gather

        product = gather(product).product(edition.facts)
    options = (
        _NO_OPTIONS
        if k is None and nominal_replica_factor is None
        else parse_options(edition, k, nominal_replica_factor)
    )
    facts = facts_of(product)
    return bind(edition.engine.outcome(facts, options.bits), product, facts, edition, options)


def read(path: str | os.PathLike[str], /, kb: EditionLike = None, **facts: Any) -> Product:
    """The Product in a folder, a file, an archive, or a JSON or TOML file of facts.

    Facts given as keywords add to those of the file, or replace them. `kb` is needed only for an edition's own facts.
    """
    from calkb.products.sources import gather

    return gather(path, facts).product(FACTS if kb is None else load(kb).facts)


def parse_options(edition: KnowledgeBase, k: object, nominal_replica_factor: object) -> Options:
    options: dict[str, float] = {}
    if isinstance(k, str) and k.strip().lower() == "header":
        options["k=header"] = 0
    elif k is not None:
        try:
            options["k"] = finite("k", k, 1e-6, 1e15)
        except InvalidFact:
            raise InvalidFact(f'k must be a positive linear number or "header", and is {shown(k)}.', "k") from None
    if nominal_replica_factor is not None:
        options["nominal_replica_factor"] = finite("nominal_replica_factor", nominal_replica_factor, 1e-6, 1e15)
    for name in options:
        if OPTION_RULES[name].parameter not in edition.definitions:
            raise InvalidFact(f"{edition.name} has no use for the option {name}.", name)
    return Options(options, edition.engine.ranking.mask_of(OPTION_RULES[name] for name in options))


def bind(
    outcome: Outcome, product: Product, facts: dict[str, Any], edition: KnowledgeBase, options: Options
) -> Resolution:
    if outcome.refusal:
        raise outcome.refusal.error(facts)
    parameters, warnings, variables = outcome.parameters, outcome.warnings, outcome.variables
    if variables:
        parameters = _fill_in(outcome, facts | options.values)
        if "nominal_replica_factor" in options.values and "nominal_replica_factor" not in variables:
            warnings += (_FACTOR_UNUSED,)
    # Most lookups raise no doubt, and these few tests spare them the search for one.
    if (
        variables
        or "processor" not in facts
        or "header_k" in facts
        or "header_antenna_applied" in facts
        or "header_range_spreading_applied" in facts
        or (type(acquired := facts.get("acquisition_time")) is datetime and not (acquired.hour or acquired.minute))
        or type(facts.get("processor_version")) is FloatVersion
    ):
        answer = Resolution(product, edition, parameters, (), ())
        warnings = (*doubts(answer, options.values, partial(_what_if, answer, options)), *warnings)
    if type(product) is not Product:
        from calkb.products.reading import reading_of

        warnings = reading_of(product).notices + warnings
    draft: Any = _Draft()
    draft.product, draft.knowledge_base, draft.parameters = product, edition, parameters
    draft.warnings, draft.adc_warnings = warnings, outcome.deferred_warnings
    draft.__class__ = Resolution
    return draft  # type: ignore[no-any-return]


def _what_if(answer: Resolution, options: Options, **changed: Any) -> Parameters | str:
    """The parameters if some facts were otherwise, or the code of the refusal."""
    facts = facts_of(answer.product) | changed
    outcome = answer.knowledge_base.engine.outcome(facts, options.bits)
    return outcome.refusal.code if outcome.refusal else _fill_in(outcome, facts | options.values)


def _fill_in(outcome: Outcome, known: dict[str, Any]) -> Parameters:
    values = []
    for name in outcome.variables:
        choice = outcome.choices[name]
        if choice.variable not in known:
            raise MissingFact(
                f"{choice.rule.id} takes {name} from {choice.variable}, which is not given.", choice.variable
            )
        values.append((name, known[choice.variable or ""] * choice.times))
    shared = outcome.parameters
    if not values:
        return shared
    # The entry holds `shared`, which keeps its id from being used again.
    key = id(shared), *values
    if (entry := _filled.get(key)) is None:
        filled = Parameters({**shared, **{name: replace(shared[name], value=value) for name, value in values}})
        entry = remember(_filled, key, (filled, shared), 1024)
    return cast(Parameters, entry[0])
