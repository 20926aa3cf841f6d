"""What would keep a product from getting σ0, although its parameters are known."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calkb.editions.lookup_tables import LookupTable
from calkb.editions.value_changes import signed_tables
from calkb.errors import CalkbError, Notice
from calkb.facts.product import facts_of, with_facts
from calkb.products.annotations import LIGHT_KM_PER_MS
from calkb.radiometry.derived_values import latitude_outside
from calkb.radiometry.equation import equation
from calkb.radiometry.geometry import unknown_geometry
from calkb.radiometry.plausibility import altitude_warnings
from calkb.radiometry.swath import CLAMPED, Swath
from calkb.radiometry.terms import terms_of
from calkb.resolver.results import Resolution


def unknown_terms(answer: Resolution) -> dict[str, CalkbError]:
    """The terms that lack a parameter or a fact other than the latitude, each with its error."""
    if answer.product.latitude is None and tables_by_latitude(answer):
        answer = replace(answer, product=with_facts(answer.product, facts_of(answer.product) | {"latitude": 0.0}))
    errors = {}
    for term in terms_of(answer):
        try:
            equation(Swath(answer, unknown_geometry(1), CLAMPED, skip_request_checks=True, only=[term.name]))
        except CalkbError as error:
            errors[term.name] = error.with_traceback(None)
    return errors


def tables_by_latitude(answer: Resolution) -> list[LookupTable]:
    """Those of the equation's patterns that depend on the latitude."""
    edition = answer.knowledge_base
    parameters = [term.parameter for term in terms_of(answer) if term.parameter in edition.definitions]
    patterns = [answer.get(name) for name in parameters if edition.definitions[name].kind == "pattern"]
    return [table for pattern in patterns for _, table in signed_tables(edition, pattern) if table.by_latitude]


def obstacles(answer: Resolution) -> Iterator[Notice]:
    """The errors and warnings that σ0 would raise for any pixel."""
    try:
        for table in tables_by_latitude(answer):
            latitude_outside(answer, table)
    except CalkbError as error:
        yield Notice(error.code, error.message)
    yield from (Notice(error.code, error.message) for error in unknown_terms(answer).values())
    product = answer.product
    if product.near_range_time_ms and product.near_incidence_angle and answer.get("geometry_method") != "B2":
        near_range_km = product.near_range_time_ms * LIGHT_KM_PER_MS / 2
        found = altitude_warnings(answer, np.array([product.near_incidence_angle]), np.array([near_range_km]))
        yield from (notice for _, notice in found)
