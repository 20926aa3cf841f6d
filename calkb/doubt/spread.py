"""How far a product's alternatives lie apart in σ0, before the ADC loss."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple, SupportsFloat

import numpy as np

from calkb.arrays import Vector
from calkb.doubt.alternatives import Alternative, Alternatives, alternatives_for
from calkb.editions.values import ParameterValue
from calkb.engine.parameters import Parameter, Parameters
from calkb.errors import CalkbError
from calkb.facts.product import Product, assemble, facts_of, with_facts
from calkb.radiometry.geometry import GEOMETRY_FACTS, Geometry
from calkb.radiometry.sigma0_change import (
    gain_db,
    nominal_span,
    swath_across,
    swath_of_columns,
    table_latitudes,
)
from calkb.radiometry.terms import REPLICA_PARAMETERS, used_parameters
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.overrides import Overrides, parse_overrides
from calkb.resolver.results import Resolution, overrides_behind

_OF_THE_REPLICA = {"replica_measure", "replica_in_sigma0"}.union(*REPLICA_PARAMETERS.values())
_DIGITS = 6

# The parameters that enter σ0 before the ADC loss, with their values. Answers that share them give the same σ0.
Effect = frozenset[tuple[str, ParameterValue]]


@lru_cache(maxsize=20_000)
def effect_of(edition: KnowledgeBase, parameters: Parameters) -> Effect:
    answer = Resolution(assemble({}, edition.facts, Product), edition, parameters, (), ())
    names = [*used_parameters(answer, with_adc=False), *parameters.keys() & {"nominal_geometry"}]
    return frozenset((name, parameters.value(name)) for name in names)


def _answer_with(effect: Effect, product: Product, edition: KnowledgeBase) -> Resolution:
    parameters = Parameters({name: Parameter(value, "", "", "") for name, value in effect})
    return Resolution(product, edition, parameters, (), (), replica_is_assumed=True)


@lru_cache(maxsize=1024)
def _latitudes(edition: KnowledgeBase, effect: Effect) -> list[float]:
    return table_latitudes(_answer_with(effect, assemble({}, edition.facts, Product), edition))


@lru_cache(maxsize=4096)
def _nominal_gain_db(
    edition: KnowledgeBase, product: Product, effect: Effect, span: tuple[float, float], latitudes: tuple[float, ...]
) -> Vector:
    """Cached, since the products of an archive have few distinct effects."""
    answer = _answer_with(effect, product, edition)
    return gain_db(answer, swath_across(answer, span), latitudes)


class SpreadLeft(NamedTuple):
    """The least and the most spread that could be left once a fact is known, depending on its value."""

    least_db: float
    most_db: float


class Spread:
    """A product's alternatives, compared pixel for pixel across its swath. Figures are infinite where unknown."""

    def __init__(self, product: Product, alternatives: Alternatives) -> None:
        self.alternatives = alternatives
        self._edition = alternatives.edition
        self._product = product
        self._effects = {
            one: effect_of(alternatives.edition, one.parameters) for one in alternatives.every if one.parameters
        }

    @property
    def answered(self) -> list[Alternative]:
        return list(self._effects)

    @property
    def refused(self) -> list[Alternative]:
        return [one for one in self.alternatives.every if one.error]

    @cached_property
    def distinct(self) -> dict[Effect, Alternative]:
        """One alternative for each effect."""
        return {effect: one for one, effect in reversed(self._effects.items())}

    def as_answer(self, alternative: Alternative, product: Product | None = None) -> Resolution:
        assert alternative.parameters
        product = product or self._product
        product = with_facts(product, alternative.facts_for(facts_of(product)))
        return Resolution(product, self._edition, alternative.parameters, (), (), replica_is_assumed=True)

    @cached_property
    def _curves(self) -> dict[Effect, Vector]:
        by_latitude = {effect: _latitudes(self._edition, effect) for effect in self.distinct}
        latitudes = tuple(sorted({north for own in by_latitude.values() for north in own}))
        if self._product.columns and (curves := self._curves_by_column(latitudes)):
            return curves
        span = nominal_span([dict(effect).get("nominal_geometry") for effect in self.distinct])
        return {
            effect: _nominal_gain_db(self._edition, self._product, effect, span, latitudes if own else ())
            for effect, own in by_latitude.items()
        }

    def _curves_by_column(self, latitudes: Sequence[float]) -> dict[Effect, Vector] | None:
        """Where one answer's method cannot place the columns, it takes the geometry of another."""
        answers = {effect: self.as_answer(one) for effect, one in self.distinct.items()}
        own: dict[Effect, Geometry] = {}
        for effect, answer in answers.items():
            with suppress(CalkbError):
                if geometry := swath_of_columns(answer):
                    own[effect] = geometry
        if not own:
            return None
        any_geometry = next(iter(own.values()))
        return {effect: gain_db(one, own.get(effect, any_geometry), latitudes) for effect, one in answers.items()}

    def among(self, some: Collection[Alternative]) -> float:
        """The most that two of them differ."""
        effects = frozenset(self._effects[one] for one in some if one in self._effects)
        if len(effects) < 2:
            return 0.0
        curves = [self._curves[effect] for effect in effects]
        return _figure(np.max(reduce(np.maximum, curves) - reduce(np.minimum, curves)))

    def change(self, start: Alternative, other: Alternative) -> tuple[float, float]:
        """The least and the most of σ0 by `other` less σ0 by `start`."""
        if self._effects[start] == self._effects[other]:
            return 0.0, 0.0
        difference = self._curves[self._effects[other]] - self._curves[self._effects[start]]
        return -_figure(-difference.min()) + 0.0, _figure(difference.max())

    def farthest_from(self, start: Alternative) -> float:
        if len(self.distinct) < 2:
            return 0.0
        own = self._curves[self._effects[start]]
        lowest, highest = self._envelope
        return _figure(np.max(np.maximum(highest - own, own - lowest)))

    @cached_property
    def _envelope(self) -> tuple[Vector, Vector]:
        return reduce(np.minimum, self._curves.values()), reduce(np.maximum, self._curves.values())

    @cached_property
    def by_centrality(self) -> list[Alternative]:
        """Those that could be taken as the answer. The first lies least far from the farthest other."""
        plain: dict[Effect, Alternative] = {}
        for one in self.answered:
            if not (one.reading or one.losers):
                plain.setdefault(self._effects[one], one)
        return sorted(plain.values(), key=self.farthest_from)

    @cached_property
    def overall(self) -> float | None:
        return self.among(self.answered) if self.answered else None

    @cached_property
    def k_range(self) -> tuple[float, float] | tuple[None, None]:
        constants = [one.parameters.value("k") for one in self.answered if one.parameters]
        return (min(constants), max(constants)) if constants else (None, None)

    @cached_property
    def open_facts(self) -> dict[str, SpreadLeft]:
        """Each fact that matters, with the spread that could be left once it is known. The most useful is first."""
        ranked = []
        for name, groups in self.alternatives.by_value_of.items():
            left = [self.among(group) for group in groups]
            ranked.append((max(left), max(map(len, groups)), min(left), name))
        ranked.sort(key=lambda one: one[:3])
        return {name: SpreadLeft(least, most) for most, _, least, name in ranked}

    def change_to(self, start: Alternative, parameters: Parameters) -> tuple[float, float]:
        """As `change`, for the alternative that has these parameters."""
        return self.change(start, self.distinct[effect_of(self._edition, parameters)])

    def alternative_of(self, answer: Resolution) -> Alternative:
        """The one that gives this answer's σ0."""
        return self.distinct[effect_of(answer.knowledge_base, answer.parameters)]


def _figure(db: SupportsFloat) -> float:
    return math.inf if math.isnan(db) else round(float(db), _DIGITS) + 0.0


@lru_cache(maxsize=20_000)
def facts_read(alternatives: Alternatives) -> frozenset[str]:
    """The numbers that the spread depends on, beside those that pick the rules. Terms that all share cancel."""
    edition = alternatives.edition
    effects = {effect_of(edition, one.parameters) for one in alternatives.every if one.parameters}
    differing = {name for effect in effects for name, _ in effect - frozenset.intersection(*effects)}
    names = set(alternatives.variables)
    if differing & _OF_THE_REPLICA:
        names |= REPLICA_PARAMETERS.keys()
    if any(edition.definitions[name].kind not in ("power", "decibels") for name in differing - _OF_THE_REPLICA):
        names.update(GEOMETRY_FACTS)
    return frozenset(names)


def spread_for(product: Product, edition: KnowledgeBase, overrides: Overrides) -> Spread:
    """The spread of a product's alternatives. Products share one if they agree in the facts that it reads."""
    facts = facts_of(product)
    alternatives = alternatives_for(facts, edition, overrides)
    if type(product) is not Product:  # its headers may hold a grid
        return Spread(product, alternatives)
    return _shared_spread(
        alternatives, tuple((name, facts[name]) for name in facts_read(alternatives) if name in facts)
    )


@lru_cache(maxsize=20_000)
def _shared_spread(alternatives: Alternatives, numbers: tuple[tuple[str, object], ...]) -> Spread:
    return Spread(assemble(dict(numbers), alternatives.edition.facts, Product), alternatives)


def spread_of(answer: Resolution) -> Spread:
    options = overrides_behind(answer.parameters)
    return spread_for(answer.product, answer.knowledge_base, parse_overrides(answer.knowledge_base, **options))


def if_known(db: float | None) -> float | None:
    return db if db is not None and math.isfinite(db) else None
