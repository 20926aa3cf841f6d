"""An edition's limits of plausibility, and the values of K that it lists."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from calkb.editions.conditions import may_hold
from calkb.editions.coverage import REQUIRED
from calkb.editions.value_changes import NEGLIGIBLE_DB
from calkb.engine.parameters import Parameters
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.results import Resolution


@lru_cache(maxsize=64)
def limits_for(edition: KnowledgeBase, mission: str | None) -> Mapping[str, Any]:
    """The edition's `limits` references for a mission. Older editions have none, and so check nothing."""
    fitting = [
        reference.value
        for key, reference in edition.references.items()
        if key.startswith("limits") and may_hold(reference.when, {"mission": mission})
    ]
    return {name: value for values in fitting for name, value in values.items()}


def limits_of(resolution: Resolution) -> Mapping[str, Any]:
    return limits_for(resolution.knowledge_base, resolution.product.mission)


def k_differs(header_k: float, k: float, parameters: Parameters) -> bool:
    """Whether the two lie further apart than the edition's tolerance."""
    slack = 10 ** ((parameters.value("header_k_tolerance_db") or NEGLIGIBLE_DB) / 10)
    return not k / slack <= header_k <= k * slack


@lru_cache(maxsize=1024)
def listed_constants(edition: KnowledgeBase, **labels: str | None) -> tuple[float, ...]:
    """Every K that the edition has for products with these labels."""
    rules = [rule for rule in edition.rules if rule.parameter == REQUIRED and rule.value]
    return tuple(
        {rule.value: None for rule in rules if may_hold(tuple(one for one in rule.when if one.fact in labels), labels)}
    )
