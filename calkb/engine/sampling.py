"""Made-up products that lie in a box of the space of facts."""

from __future__ import annotations

import math
from datetime import date, timedelta
from random import Random
from typing import cast

from calkb.editions.conditions import NONE, OTHER, Bound, comparable, written_bound
from calkb.engine.bits import first_of, members
from calkb.engine.fact_space import Axis, Box, Space
from calkb.facts.dates import start_of
from calkb.facts.kinds import Fact
from calkb.facts.partial import OneOf, first_day, in_full, labels_in, last_day
from calkb.facts.vocabulary import Facts
from calkb.frozen import Json, plain

_ANOTHER_NAME = "Elsewhere"
_DAYS_BEYOND = 200  # from the only bound of an open period
_CHANCE_OF_ABSENT = 0.6
_ANY_DAY = date(2000, 1, 1)  # an example for a date that no rule bounds, so any other day would do as well
_DAY = timedelta(days=1)
_HALF_A_DAY = _DAY / 2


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


def filled_in(space: Space, box: Box, facts: Facts) -> Facts:
    """The product with a value from the box for each open fact that the box narrows, and for each date."""
    filled = dict(facts)
    for index, axis in enumerate(space.axes):
        name = axis.fact.name
        possible = space.cells_at(index, facts)
        cells = box[index] & possible or box[index]
        if axis.fact.is_dated or (cells == possible and not isinstance(facts.get(name), OneOf)):
            continue
        value = _value_in(axis, first_of(cells))
        if isinstance(facts.get(name), OneOf):
            value = next(one for one in labels_in(facts[name]) if axis.cells_for(one) & cells)
        filled[name] = value
    # The earliest day of the earlier date leaves the most room for the later.
    dated = [index for index, axis in enumerate(space.axes) if axis.fact.is_dated]
    for index in sorted(dated, key=lambda index: bool(space.axes[index].fact.not_before)):
        filled[space.axes[index].fact.name] = _early_moment(space, index, box[index], filled)
    return {name: value for name, value in filled.items() if value is not None}


def _early_moment(space: Space, index: int, cells: int, facts: Facts) -> date:
    """Not on the very day of the date before it, if that can be avoided, since such a product is suspect."""
    axis = space.axes[index]
    given = facts.get(axis.fact.name)
    possible = space.cells_at(index, facts)
    if given and in_full(given) and possible.bit_count() == 1:
        return cast(date, given)
    cell = first_of(cells & possible)
    low, high = (None if bound is None else start_of(bound) for bound in (None, *axis.cuts, None)[cell : cell + 2])
    earlier = facts.get(axis.fact.not_before or "")
    later = facts.get(space.later.get(axis.fact.name, ""))
    starts = [low, *(start_of(first_day(one)) for one in (given, earlier) if one)]
    ends = [high, *(start_of(last_day(one)) + _DAY for one in (given, later) if one)]
    end = min(filter(None, ends), default=None)
    start = max(filter(None, starts), default=end - timedelta(_DAYS_BEYOND) if end else start_of(_ANY_DAY))
    if earlier and start.date() == first_day(earlier) and (end is None or start + _DAY < end):
        start += _DAY
    if axis.fact.kind == "date":
        return start.date()
    return start + (
        _HALF_A_DAY if end is None else min(_HALF_A_DAY, timedelta(seconds=(end - start).total_seconds() // 2))
    )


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
    return _date_between(fact, low, high) if fact.is_dated else number_between(fact, low, high)


def _date_between(fact: Fact, low: Bound, high: Bound) -> Bound:
    if low is None and high is None:
        return comparable(fact, _ANY_DAY)
    if low is None or high is None:
        return high - timedelta(_DAYS_BEYOND) if low is None else low + timedelta(_DAYS_BEYOND)
    return low + timedelta((high - low).days // 2)


def number_between(fact: Fact, low: float | None, high: float | None) -> float:
    lowest, highest = fact.likely or fact.span
    is_a_scale = lowest > 0 and math.isfinite(highest)
    usual = round(math.sqrt(lowest * highest), 1) if is_a_scale else min(max(1.0, lowest), highest)
    if high is not None and usual >= high:
        return max(high - 1, (fact.span[0] + high) / 2) if low is None else low
    return usual if low is None else max(usual, low)
