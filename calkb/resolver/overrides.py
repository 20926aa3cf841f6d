"""The options of a lookup, and parameters whose value comes from an option or a fact."""

from __future__ import annotations

from typing import NamedTuple

from calkb.engine.outcome import Outcome
from calkb.engine.parameters import Parameters
from calkb.errors import InvalidFact, MissingFact, shown
from calkb.facts.numbers import finite
from calkb.facts.vocabulary import FACTS, Facts
from calkb.resolver.knowledge_base import OPTION_RULES, KnowledgeBase


class Overrides(NamedTuple):
    """The values of the options that override rules, and the bits of their own rules. And the tolerance.

    With `clamp_latitude`, a latitude outside a table is no reason for the tolerance to refuse.
    """

    values: dict[str, float]
    bits: int
    tolerance_db: float | None = None
    clamp_latitude: bool = False

    def as_options(self) -> dict[str, object]:
        options: dict[str, object] = {**self.values, "tolerance_db": self.tolerance_db}
        if options.pop("k=header", None) is not None:
            options["k"] = "header"
        return {name: value for name, value in options.items() if value is not None}


NO_OVERRIDES = Overrides({}, 0)


def parsed_k(name: str, given: object) -> float | str:
    """The value of an option that is a K, or the word header."""
    if isinstance(given, str) and given.strip().lower() == "header":
        return "header"
    try:
        return finite(name, given, 1e-6, 1e15, FACTS["header_k"].likely)
    except InvalidFact:
        raise InvalidFact(
            f'{name} must be a positive linear number or "header", and is {shown(given)}.', name
        ) from None


def parse_overrides(
    edition: KnowledgeBase, k: object = None, nominal_replica_factor: object = None, tolerance_db: object = None
) -> Overrides:
    if k is None and nominal_replica_factor is None and tolerance_db is None:
        return NO_OVERRIDES
    options: dict[str, float] = {}
    if k is not None:
        number = parsed_k("k", k)
        options |= {"k=header": 0} if isinstance(number, str) else {"k": number}
    if nominal_replica_factor is not None:
        options["nominal_replica_factor"] = finite("nominal_replica_factor", nominal_replica_factor, 1e-6, 1e15)
    for name in options:
        if OPTION_RULES[name].parameter not in edition.definitions:
            raise InvalidFact(f"{edition.name} has no use for the option {name}.", name)
    bits = edition.engine.ranking.mask_of(OPTION_RULES[name] for name in options)
    return Overrides(options, bits, None if tolerance_db is None else finite("tolerance_db", tolerance_db, 0, 1000))


def fill_in(outcome: Outcome, facts: Facts, options: Overrides) -> Parameters:
    """The outcome's parameters, with the values that come from this product's facts or from options."""
    if not outcome.variables:
        return outcome.parameters
    filled = {}
    for name in outcome.variables:
        choice = outcome.choices[name]
        variable = choice.variable or ""
        if (value := options.values.get(variable, facts.get(variable))) is None:
            raise MissingFact(f"{choice.rule.id} takes {name} from {variable}, which is not given.", variable)
        filled[name] = value * choice.times
    return outcome.parameters.with_values(filled)


def overrides_behind(parameters: Parameters) -> dict[str, object]:
    """The options that overrode the rules to give these parameters."""
    from calkb.records.run import overrides_in

    overridable = {rule.parameter for rule in OPTION_RULES.values()} & parameters.keys()
    return overrides_in({name: (parameters[name].rule, parameters[name].value) for name in sorted(overridable)})


def overrides_in_force(edition: KnowledgeBase, parameters: Parameters) -> Overrides:
    return parse_overrides(edition, **overrides_behind(parameters))
