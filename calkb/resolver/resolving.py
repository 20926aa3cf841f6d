"""`calkb.resolve`: the cell's outcome, plus what belongs to this product alone."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import Any

from calkb.editions.edition import KnowledgeBase
from calkb.engine.outcome import Outcome
from calkb.engine.ranking import OPTION_RULES
from calkb.errors import InvalidFact, MissingFact, Notice, shown
from calkb.facts.numbers import decibels, finite
from calkb.facts.product import Product
from calkb.products.sources import ProductLike, as_product
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.results import Parameters, Resolution

OPTION_NAMES = ("k", "nominal_replica_factor")
_NO_OPTIONS: dict[str, float] = {}
_FACTOR_UNUSED = Notice(
    "advisory",
    "The option nominal_replica_factor does not scale this product: n stays 1. It applies to a product with "
    "nominal_replica = true, and not to PGS.",
)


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
    if type(product) is not Product:
        product = as_product(product, edition.facilities)
    if k is None and nominal_replica_factor is None:
        return bind(edition._engine.outcome(product.__dict__), product, edition, _NO_OPTIONS)
    options, bits = parse_options(edition, k, nominal_replica_factor)
    return bind(edition._engine.outcome(product.__dict__, bits), product, edition, options)


def parse_options(edition: KnowledgeBase, k: object, nominal_replica_factor: object) -> tuple[dict[str, float], int]:
    """The options' values, and the bits of their rules."""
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
    ranking = edition._engine.ranking
    return options, sum(ranking.bit[OPTION_RULES[name]] for name in options)


def bind(outcome: Outcome, product: Product, edition: KnowledgeBase, options: dict[str, float]) -> Resolution:
    facts = product.__dict__
    if outcome.refusal:
        raise outcome.refusal.error(facts)
    parameters, warnings = outcome.parameters, outcome.warnings
    if outcome.variables:
        parameters = _fill_in(outcome, facts | options)
        if "nominal_replica_factor" in options and "nominal_replica_factor" not in outcome.variables:
            warnings += (_FACTOR_UNUSED,)
    if "header_k" in facts or "header_antenna_applied" in facts or "header_range_spreading_applied" in facts:
        warnings = _header_warnings(facts, parameters, "k" in options) + warnings
    if reading := facts.get("_reading"):
        warnings = reading.notices + warnings
    return Resolution(product, edition, parameters, warnings, outcome.adc_warnings)


def _fill_in(outcome: Outcome, known: dict[str, Any]) -> Parameters:
    values = []
    for name in outcome.variables:
        choice = outcome.choices[name]
        if choice.variable not in known:
            raise MissingFact(
                f"{choice.rule.id} takes {name} from {choice.variable}, which is not given.", choice.variable
            )
        values.append((name, known[choice.variable or ""] * choice.times))
    return _with_values(outcome, tuple(values))


@lru_cache(maxsize=1024)
def _with_values(outcome: Outcome, values: tuple[tuple[str, float], ...]) -> Parameters:
    shared = outcome.parameters._items
    return Parameters(shared | {name: replace(shared[name], value=value) for name, value in values})


def _header_warnings(facts: dict[str, Any], parameters: Parameters, k_overridden: bool) -> tuple[Notice, ...]:
    lowest, highest, antenna, spreading = parameters._header_expectations
    warnings: tuple[Notice, ...] = ()
    if not (k_overridden or lowest <= facts.get("header_k", lowest) <= highest):
        warnings += (_k_differs(facts["header_k"], parameters["k"].value),)
    if antenna is not None and facts.get("header_antenna_applied", antenna) != antenna:
        warnings += (_flag_differs("the antenna pattern", antenna),)
    if facts.get("header_range_spreading_applied", spreading) != spreading:
        warnings += (_flag_differs("range spreading loss", spreading),)
    return warnings


@lru_cache(maxsize=1024)
def _k_differs(header_k: float, k: float) -> Notice:
    return Notice(
        "header-differs",
        f"The header's K is {header_k:.10g} and the rules' is {k:.10g}, {decibels(k / header_k):+.2f} dB from it. "
        "The rules win; the option k=header takes the header's.",
    )


def _flag_differs(what: str, by_the_rules: bool) -> Notice:
    header, rules = ("was not", "was") if by_the_rules else ("was", "was not")
    return Notice(
        "header-differs",
        f"The header says that {what} {header} corrected, and the rules that it {rules}. The rules win.",
    )
