"""The options k and nominal_replica_factor, and parameters whose value comes from an option or a fact."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple, cast

from calkb.engine.bits import remember
from calkb.engine.outcome import Outcome
from calkb.engine.parameters import Parameters
from calkb.errors import InvalidFact, MissingFact, shown
from calkb.facts.numbers import finite
from calkb.resolver.knowledge_base import OPTION_RULES, KnowledgeBase


class Overrides(NamedTuple):
    """The options' values, and the bits of their rules."""

    values: dict[str, float]
    bits: int


NO_OVERRIDES = Overrides({}, 0)
_filled: dict[tuple[Any, ...], tuple[Parameters, Parameters]] = {}


def parse_overrides(edition: KnowledgeBase, k: object = None, nominal_replica_factor: object = None) -> Overrides:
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
    return Overrides(options, edition.engine.ranking.mask_of(OPTION_RULES[name] for name in options))


def fill_in(outcome: Outcome, known: dict[str, Any]) -> Parameters:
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
