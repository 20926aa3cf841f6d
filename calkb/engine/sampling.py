"""Made-up products that lie in a box of the space of facts."""

from __future__ import annotations

import math
from datetime import date, timedelta
from random import Random

from calkb.editions.conditions import NONE, OTHER, Bound, comparable, written_bound
from calkb.engine.bits import members
from calkb.engine.fact_space import Axis, Box, Space
from calkb.facts.kinds import Fact
from calkb.frozen import Json, plain

_ANOTHER_NAME = "Elsewhere"
_DAYS_BEYOND = 200  # from the only bound of an open period
_CHANCE_OF_ABSENT = 0.6


def facts_in(space: Space, box: Box, draw: Random) -> Json:
    """A value for each fact that a rule tests, as JSON. The dates may be out of order."""
    facts = {}
    for axis, cells in zip(space.axes, space.trimmed(box), strict=True):
        values = [_value_in(axis, cell) for cell in members(cells)]
        if None in values and draw.random() < _CHANCE_OF_ABSENT:
            continue
        if (value := draw.choice(values)) is not None:
            facts[axis.fact.name] = plain(value)
    return facts


def _value_in(axis: Axis, cell: int) -> object:
    """None stands for absent."""
    fact = axis.fact
    if axis.labels:
        label = axis.labels[cell]
        is_absent = label == NONE or (label is False and fact.can_be_absent)
        return None if is_absent else {OTHER: _ANOTHER_NAME}.get(str(label), label)
    if cell > len(axis.cuts):
        return None
    low, high = (None, *axis.cuts, None)[cell : cell + 2]
    if fact.kind == "version":
        return written_bound(low) or "0.1"
    return _date_between(fact, low, high) if fact.is_dated else _number_between(fact, low, high)


def _date_between(fact: Fact, low: Bound, high: Bound) -> Bound:
    if low is None and high is None:
        return comparable(fact, date(2000, 1, 1))  # no rule tests this date, so any day will do
    if low is None or high is None:
        return high - timedelta(_DAYS_BEYOND) if low is None else low + timedelta(_DAYS_BEYOND)
    return low + timedelta((high - low).days // 2)


def _number_between(fact: Fact, low: float | None, high: float | None) -> float:
    lowest, highest = fact.likely or fact.span
    is_a_scale = lowest > 0 and math.isfinite(highest)
    usual = round(math.sqrt(lowest * highest), 1) if is_a_scale else min(max(1.0, lowest), highest)
    if high is not None and usual >= high:
        return max(high - 1, (fact.span[0] + high) / 2) if low is None else low
    return usual if low is None else max(usual, low)
