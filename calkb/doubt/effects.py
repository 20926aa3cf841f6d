"""What a set of parameters does to σ0, in a form that makes many candidates quick to compare."""

from __future__ import annotations

from typing import NamedTuple

from calkb.caches import Cache
from calkb.editions.values import ParameterValue
from calkb.engine.parameters import Parameter, Parameters
from calkb.errors import CalkbError
from calkb.facts.numbers import decibels
from calkb.facts.product import product_without_facts
from calkb.radiometry.derived_values import replica_db, replica_factor
from calkb.radiometry.terms import BEHIND_THE_REPLICA_RATIO, used_parameters
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.results import Resolution

# Some parameters, with their values.
ParameterValues = frozenset[tuple[str, ParameterValue]]


class Effect(NamedTuple):
    """Answers with the same effect give the same σ0 before the ADC loss.

    `shape` has the parameters that shape σ0 across the swath. K and n only scale it, by `scale_db`. So does the replica
    ratio, which follows from the parameters in `replica` and the product's own replica power.
    Candidates have far fewer shapes than scales, so each shape is computed once.
    """

    shape: ParameterValues
    replica: ParameterValues
    scale_db: float


def effect_of(edition: KnowledgeBase, parameters: Parameters) -> Effect:
    return _EFFECTS[edition, parameters]


def _effect(key: tuple[KnowledgeBase, Parameters]) -> Effect:
    edition, parameters = key
    answer = Resolution(product_without_facts(edition.facts), edition, parameters, (), ())
    names = {*used_parameters(answer, with_adc=False), *parameters.keys() & {"nominal_geometry"}}
    names -= {"k", "nominal_replica_factor"}
    if not (answer.get("replica_in_sigma0") and answer.get("replica_measure") == "pri_replica_factor"):
        names.discard("pri_replica_factor")
    shape = frozenset((name, parameters.value(name)) for name in names - BEHIND_THE_REPLICA_RATIO)
    replica = frozenset((name, parameters.value(name)) for name in names & BEHIND_THE_REPLICA_RATIO)
    return Effect(shape, replica, -decibels(answer.k * replica_factor(answer)))


_EFFECTS = Cache(_effect, size=8000)


def parameters_of(shape: ParameterValues) -> Parameters:
    """The parameters that a shape holds, with a K of 1."""
    return Parameters({name: Parameter(value, "", "", "") for name, value in (*shape, ("k", 1.0))})


def known_replica_db(answer: Resolution) -> float:
    """The replica term of σ0. One that the edition cannot give is left out of a comparison."""
    try:
        return replica_db(answer)
    except CalkbError:
        return 0.0
