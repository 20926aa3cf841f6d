"""How far a product's alternatives lie apart in σ0, before the ADC loss."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple, SupportsFloat

import numpy as np

from calkb.arrays import Vector
from calkb.caches import Cache
from calkb.doubt.alternatives import Alternative, Alternatives, alternatives_for
from calkb.doubt.effects import ParameterValues, effect_of, known_replica_db
from calkb.errors import CalkbError
from calkb.facts.product import Product, assemble, facts_of, product_without_facts
from calkb.radiometry.geometry import GEOMETRY_FACTS, Geometry
from calkb.radiometry.sigma0_change import gain_db, nominal_span, swath_across, swath_of_columns
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.overrides import Overrides
from calkb.resolver.results import Resolution

_DIGITS = 6
_OF_THE_GEOMETRY = ("geometry_method", "ellipsoid", "nominal_geometry")


class SpreadLeft(NamedTuple):
    """The least and the most spread that could be left once a fact is known, depending on its value."""

    least_db: float
    most_db: float


class Spread:
    """A product's alternatives, compared pixel for pixel across its swath. Figures are infinite where unknown."""

    def __init__(self, product: Product, alternatives: Alternatives) -> None:
        self.alternatives = alternatives
        self._product = product

    @cached_property
    def _most_above(self) -> Vector:
        """By how much σ0 by one effect can lie above σ0 by another, as a matrix in the order of `distinct`."""
        alternatives = self.alternatives
        replica_db = {
            alternatives.effects[one].replica: known_replica_db(alternatives.answer_by(one, self._product))
            for one in alternatives.by_replica
        }
        scales = np.array([effect.scale_db + replica_db[effect.replica] for effect in alternatives.distinct])
        of_the_swath = self if _has_its_own_swath(self._product) else NOMINAL_SPREADS[alternatives]
        return np.asarray(of_the_swath.by_shape_alone + scales[:, None] - scales)

    @cached_property
    def by_shape_alone(self) -> Vector:
        """The same matrix, without the terms that only scale σ0."""
        shapes = list(self.alternatives.shapes)
        by_shape = np.zeros((1, 1))
        if len(shapes) > 1:
            curves = np.array(np.broadcast_arrays(*self._curves()))
            by_shape = np.array([(one - curves).max(axis=(1, 2)) for one in curves])
            np.fill_diagonal(by_shape, 0)
        places = [shapes.index(effect.shape) for effect in self.alternatives.distinct]
        return by_shape[np.ix_(places, places)]

    def _curves(self) -> list[Vector]:
        """The gain of each shape, as latitudes × columns."""
        alternatives = self.alternatives
        answers = {shape: alternatives.answer_by_shape(shape, self._product) for shape in alternatives.shapes}
        geometries = self._by_column(answers) if self._product.columns else None
        if geometries is None:
            span = nominal_span([answer.get("nominal_geometry") for answer in answers.values()])
            geometries = [swath_across(answer, span) for answer in answers.values()]
        return [
            gain_db(answer, geometry, alternatives.latitudes)
            for answer, geometry in zip(answers.values(), geometries, strict=True)
        ]

    def _by_column(self, answers: dict[ParameterValues, Resolution]) -> list[Geometry] | None:
        """Where one answer's method cannot place the columns, it takes the geometry of another."""
        methods = [(answer.product.product_type, *map(answer.get, _OF_THE_GEOMETRY)) for answer in answers.values()]
        placed: dict[object, Geometry] = {}
        for method, answer in dict(zip(methods, answers.values(), strict=True)).items():
            with suppress(CalkbError):
                if geometry := swath_of_columns(answer):
                    placed[method] = geometry
        if not placed:
            return None
        any_geometry = next(iter(placed.values()))
        return [placed.get(method, any_geometry) for method in methods]

    def _among(self, places: Sequence[int]) -> float:
        return _figure(self._most_above.take(places, 0).take(places, 1).max()) if len(places) > 1 else 0.0

    def among(self, some: Collection[Alternative]) -> float:
        """The most that two of these alternatives differ in σ0."""
        return self._among(self.alternatives.places_of(some))

    def change(self, start: Alternative, other: Alternative) -> tuple[float, float]:
        """The least and the most of σ0 by `other` less σ0 by `start`."""
        first = self.alternatives.place[start]
        second = self.alternatives.place[other]
        return -_figure(self._most_above.item(first, second)) + 0.0, _figure(self._most_above.item(second, first))

    def farthest_from(self, start: Alternative) -> float:
        return self._farthest[self.alternatives.place[start]]

    @cached_property
    def _farthest(self) -> list[float]:
        return list(map(_figure, np.maximum(self._most_above.max(axis=0), self._most_above.max(axis=1))))

    @cached_property
    def by_centrality(self) -> list[Alternative]:
        """The alternatives that could be taken as the answer, with the most central first."""
        plain: dict[int, Alternative] = {}
        for one, place in self.alternatives.place.items():
            if not (one.reading or one.losers):
                plain.setdefault(place, one)
        return sorted(plain.values(), key=self.farthest_from)

    @cached_property
    def overall(self) -> float | None:
        return self.among(self.alternatives.answered) if self.alternatives.answered else None

    @cached_property
    def open_facts(self) -> dict[str, SpreadLeft]:
        """Each fact that matters, with the spread that could be left once it is known. The most useful is first."""
        ranked = []
        for name, groups in self.alternatives.by_value_of.items():
            left = [self.among(group) for group in groups]
            ranked.append((max(left), max(map(len, groups)), min(left), name))
        ranked.sort(key=lambda one: one[:3])
        return {name: SpreadLeft(least, most) for most, _, least, name in ranked}

    def alternative_of(self, answer: Resolution) -> Alternative:
        """The alternative that gives this answer's σ0."""
        distinct = self.alternatives.distinct
        return distinct[
            effect_of(answer.knowledge_base, answer.parameters) if len(distinct) > 1 else next(iter(distinct))
        ]


def _has_its_own_swath(product: Product) -> bool:
    """Whether it gives any geometry. A product that was read from its files may have a grid in its headers."""
    return type(product) is not Product or not facts_of(product).keys().isdisjoint(GEOMETRY_FACTS)


def _figure(db: SupportsFloat) -> float:
    return math.inf if math.isnan(db) else round(float(db), _DIGITS) + 0.0


def spread_for(product: Product, edition: KnowledgeBase, overrides: Overrides) -> Spread:
    """The spread of a product's alternatives. Products share one if they give none of the numbers that it reads."""
    facts = facts_of(product)
    alternatives = alternatives_for(facts, edition, overrides)
    if type(product) is not Product:  # its headers may hold a grid
        return Spread(product, alternatives)
    numbers = {name: facts[name] for name in alternatives.facts_read if name in facts}
    if not numbers:
        return NOMINAL_SPREADS[alternatives]
    return Spread(assemble(numbers, edition.facts, Product), alternatives)


def _nominal_spread(alternatives: Alternatives) -> Spread:
    """The spread across the mission's nominal swath, at any latitude."""
    return Spread(product_without_facts(alternatives.edition.facts), alternatives)


NOMINAL_SPREADS = Cache(_nominal_spread, lambda alternatives, _: alternatives.estimated_bytes)


def if_known(db: float | None) -> float | None:
    return db if db is not None and math.isfinite(db) else None
