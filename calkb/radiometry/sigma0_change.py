"""How far σ0 moves between two answers for one product, across the product's own swath."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from calkb.arrays import Vector
from calkb.editions.values import Fields, ParameterValue
from calkb.effort import check_effort
from calkb.errors import CalkbError
from calkb.facts.product import facts_of, with_facts
from calkb.options import Options
from calkb.radiometry.equation import equation, total_db
from calkb.radiometry.geometry import Geometry, angle_geometry, column_geometry, missing_geometry
from calkb.radiometry.obstacles import tables_by_latitude, unknown_terms
from calkb.radiometry.swath import CLAMPED, Swath
from calkb.radiometry.terms import TERMS, terms_of
from calkb.resolver.results import Resolution

Span = tuple[float, float]
_POINTS = 501
_ANY_SWATH = {"near_incidence": 20.0, "far_incidence": 45.0}  # for an edition that states none


def sigma0_change(before: Resolution, after: Resolution, terms_after: Sequence[str] | None = None) -> Span | None:
    """The least and the most of σ0 by `after` less σ0 by `before`, in dB and without the ADC loss.

    It is None if a term can be evaluated for only one of them. One that neither can evaluate counts as unchanged.
    A product with no geometry gets its mission's nominal swath, and one with no latitude any that the tables hold.
    """
    if terms_after is None:
        terms_after = _names(after)
    lacking = unknown_terms(before).keys()
    if lacking != unknown_terms(after).keys() & terms_after:
        return None
    old = [name for name in _names(before) if name not in lacking]
    new = [name for name in terms_after if name not in lacking]
    latitudes = table_latitudes(before, after)
    try:
        differences = gain_db(after, _own_swath(after), latitudes, terms=new)
        differences = differences - gain_db(before, _own_swath(before), latitudes, terms=old)
    except CalkbError:
        return None
    return round(float(np.min(differences)), 6) + 0.0, round(float(np.max(differences)), 6) + 0.0


def header_k_alone_db(answer: Resolution) -> Span | None:
    """σ0 by the header's K and the incidence angle alone, less ours."""
    if answer.product.header_k is None:
        return None
    by_the_header = replace(answer, parameters=answer.parameters.with_values({"k": answer.product.header_k}))
    return sigma0_change(answer, by_the_header, [term.name for term in TERMS if term.in_simplified])


def _names(answer: Resolution) -> list[str]:
    return [term.name for term in terms_of(answer)]


def table_latitudes(*answers: Resolution) -> list[float]:
    """The latitudes in those of the answers' patterns that depend on it."""
    return sorted({one for answer in answers for table in tables_by_latitude(answer) for one in table.first_column})


def at_latitude(answer: Resolution, latitude: float) -> Resolution:
    return replace(answer, product=with_facts(answer.product, facts_of(answer.product) | {"latitude": latitude}))


def gain_db(
    answer: Resolution,
    geometry: Geometry,
    latitudes: Sequence[float],
    options: Options = CLAMPED,
    terms: Sequence[str] | None = None,
) -> Vector:
    """From DN² to σ0 before the ADC loss, as latitudes × columns. The latitudes stand in for one that is not given.

    It is by the `terms` that are named, or else by all that the facts at hand can give.
    """

    def by(names: Sequence[str] | None) -> Vector:
        check_effort()
        swaths = swaths_by_latitude(answer, geometry, latitudes, options, names)
        return np.array([total_db(equation(swath).factors_db, swath) for swath in swaths])

    try:
        return by(terms)
    except CalkbError:
        if terms is not None:
            raise
    unknown = unknown_terms(answer)
    return by([term.name for term in terms_of(answer, options.method) if term.name not in unknown])


def swaths_by_latitude(
    answer: Resolution,
    geometry: Geometry,
    latitudes: Sequence[float],
    options: Options = CLAMPED,
    terms: Sequence[str] | None = None,
) -> list[Swath]:
    """One swath, or one for each of the latitudes if the product needs one and gives none."""
    lacks_latitude = answer.product.latitude is None and latitudes and tables_by_latitude(answer)
    answers = [at_latitude(answer, latitude) for latitude in latitudes] if lacks_latitude else [answer]
    return [Swath(one, geometry, options, skip_request_checks=True, only=terms) for one in answers]


def swath_of_columns(answer: Resolution) -> Geometry | None:
    """Across the image, if the product has the geometry."""
    columns = answer.product.columns
    if columns and answer.get("geometry_method") and not missing_geometry(answer):
        return column_geometry(answer, np.linspace(0, columns - 1, _POINTS))
    return None


def nominal_span(nominal_geometries: Iterable[ParameterValue]) -> Span:
    """The incidence angles that the nominal swaths share."""
    swaths = [cast(Fields, one or _ANY_SWATH) for one in nominal_geometries]
    return max(one["near_incidence"] for one in swaths), min(one["far_incidence"] for one in swaths)


def swath_across(answer: Resolution, angles: Span) -> Geometry:
    return swath_at(answer, np.linspace(*angles, _POINTS))


def swath_at(answer: Resolution, angles: Vector) -> Geometry:
    if answer.get("nominal_geometry"):
        return angle_geometry(answer, angles)
    return Geometry(angles, angles * np.nan, angles * np.nan)


def _own_swath(answer: Resolution) -> Geometry:
    return swath_of_columns(answer) or swath_across(answer, nominal_span([answer.get("nominal_geometry")]))
