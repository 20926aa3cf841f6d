"""How far σ0 moves between two answers for one product, across the product's own swath."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calkb.arrays import Vector
from calkb.errors import CalkbError
from calkb.facts.product import facts_of, with_facts
from calkb.radiometry.geometry import Geometry, angle_geometry, column_geometry, missing_geometry
from calkb.radiometry.swath import Swath
from calkb.radiometry.terms import TERMS, Term, Value, terms_of
from calkb.resolver.results import Resolution

Span = tuple[float, float]
_POINTS = 501
_ANY_SWATH = {"near_incidence": 20.0, "far_incidence": 45.0}  # for an edition that states none


def sigma0_change(before: Resolution, after: Resolution, terms_after: Sequence[Term] | None = None) -> Span | None:
    """The least and the most of σ0 by `after` less σ0 by `before`, in dB and without the ADC loss.

    It is None if a term can be evaluated for only one of them. One that neither can evaluate counts as unchanged.
    A product with no geometry gets its mission's nominal swath, and one with no latitude any that the tables hold.
    """
    old = _signed_values(before, terms_of(before))
    new = _signed_values(after, terms_of(after) if terms_after is None else terms_after)
    unknown = [{name for name, (_, value) in side.items() if value is None} for side in (old, new)]
    if unknown[0] != unknown[1]:
        return None
    old_values, new_values = ([(sign, value) for sign, value in side.values() if value] for side in (old, new))
    tables = [table for _, value in (*old_values, *new_values) for _, table in value.tables if table.by_latitude]
    latitudes = {latitude for table in tables for latitude in table.first_column}
    differences = []
    if not latitudes or before.product.latitude is not None:
        latitudes = {None}
    for latitude in latitudes:
        try:
            differences.append(_gain_db(after, new_values, latitude) - _gain_db(before, old_values, latitude))
        except CalkbError:
            return None
    return round(float(np.min(differences)), 6) + 0.0, round(float(np.max(differences)), 6) + 0.0


def header_k_alone_db(answer: Resolution) -> Span | None:
    """σ0 by the header's K and the incidence angle alone, less ours."""
    if answer.product.header_k is None:
        return None
    by_the_header = replace(answer, parameters=answer.parameters.with_values({"k": answer.product.header_k}))
    return sigma0_change(answer, by_the_header, [term for term in TERMS if term.in_simplified and term.is_in(answer)])


def _signed_values(answer: Resolution, terms: Sequence[Term]) -> dict[str, tuple[int, Value | None]]:
    values: dict[str, tuple[int, Value | None]] = {}
    for term in terms:
        try:
            values[term.name] = term.sign, term.value(answer) if term.value else Value()
        except CalkbError:
            values[term.name] = term.sign, None
    return values


def _gain_db(answer: Resolution, values: Sequence[tuple[int, Value]], latitude: float | None) -> Vector:
    geometry = _own_swath(answer)
    if latitude is not None:
        answer = replace(answer, product=with_facts(answer.product, facts_of(answer.product) | {"latitude": latitude}))
    swath = Swath(answer, geometry, clamp_latitude=True, is_part=True)
    total: Vector = np.sum([sign * swath.in_db(value) for sign, value in values], axis=0)
    return total


def _own_swath(answer: Resolution) -> Geometry:
    columns = answer.product.columns
    if columns and answer.get("geometry_method") and not missing_geometry(answer):
        return column_geometry(answer, np.linspace(0, columns - 1, _POINTS))
    nominal = answer.get("nominal_geometry")
    usual = nominal or _ANY_SWATH
    angles = np.linspace(usual["near_incidence"], usual["far_incidence"], _POINTS)
    return angle_geometry(answer, angles) if nominal else Geometry(angles, angles * np.nan, angles * np.nan)
