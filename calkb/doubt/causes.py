"""One cause of error in some values of σ0. NaN stands for no known bound."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from calkb.arrays import Vector, Where
from calkb.editions.rules import Reference
from calkb.resolver.loading import load
from calkb.resolver.results import Resolution

OPEN = math.nan
WORTH_FINDING_DB = 0.1  # a fact that would narrow a budget by less is not asked for
Bound = float | Vector


class Cause(NamedTuple):
    """One term of the budget, for the values `where` it holds. Two of one name never hold for the same value.

    `advice` says what would narrow it, and `remedies` names those facts and inputs.
    """

    name: str
    where: Where
    low_db: Bound
    high_db: Bound
    source: str
    advice: str = ""
    remedies: tuple[str, ...] = ()


def lowest(changes: Iterable[Vector]) -> Vector:
    """For each value, the lowest at any of its places."""
    return _over_places(reduce(np.minimum, changes), np.minimum)


def highest(changes: Iterable[Vector]) -> Vector:
    return _over_places(reduce(np.maximum, changes), np.maximum)


def _over_places(changes: Vector, extreme: np.ufunc) -> Vector:
    return np.asarray(changes[0] if len(changes) == 1 else extreme.reduce(changes))


def limit_with(answer: Resolution, key: str) -> Reference | None:
    """The limits that give this figure. An edition from before the figure existed gets the default edition's."""
    for edition in (answer.knowledge_base, load()):
        if found := edition.limits.source_by_mission[answer.product.mission].get(key):
            return found
    return None
