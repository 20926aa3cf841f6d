"""When an alternative holds, in words."""

from __future__ import annotations

import math
from functools import reduce
from operator import or_

from calkb.doubt.alternatives import Alternative, Alternatives
from calkb.editions.conditions import describe
from calkb.engine.bits import bit_range, first_of
from calkb.engine.fact_space import Axis

_MOST_CASES = 3
Cells = tuple[int, ...]


def conditions_in_words(alternatives: Alternatives) -> dict[Alternative, str]:
    """Only the facts that matter are named."""
    space = alternatives.edition.engine.space
    indices = [space.place[name] for name in alternatives.by_value_of]
    axes = [space.axes[index] for index in indices]
    cases = {one: {tuple(box[index] for index in indices) for box in one.boxes} for one in alternatives.every}
    possible = [reduce(or_, cells) for cells in zip(*(case for own in cases.values() for case in own), strict=True)]
    found = {}
    for one, own in cases.items():
        texts = [_case_text(axes, case, possible) for case in _merged(own, len(axes))]
        more = f"; or in {len(texts) - _MOST_CASES} more cases" if len(texts) > _MOST_CASES else ""
        when = "; or ".join(texts[:_MOST_CASES]) + more
        reading = f"if {one.reading.id} is read otherwise" if one.reading else ""
        found[one] = ", ".join(filter(None, (when, reading))) or "as given"
    return found


def _merged(cases: set[Cells], width: int) -> list[Cells]:
    """Cases that differ in one fact alone are joined. The widest come first."""
    count = len(cases) + 1
    while len(cases) < count:
        count = len(cases)
        for at in reversed(range(width)):
            alike: dict[Cells, int] = {}
            for case in cases:
                rest = (*case[:at], *case[at + 1 :])
                alike[rest] = alike.get(rest, 0) | case[at]
            cases = {(*rest[:at], cells, *rest[at:]) for rest, cells in alike.items()}
    return sorted(cases, key=lambda case: (-math.prod(cells.bit_count() for cells in case), case))


def _case_text(axes: list[Axis], case: Cells, possible: list[int]) -> str:
    conditions = [
        axis.condition(cells if axis.labels else _open_ended(axis, cells, every))
        for axis, cells, every in zip(axes, case, possible, strict=True)
        if cells != every
    ]
    return describe(tuple(conditions)) if conditions else ""


def _open_ended(axis: Axis, cells: int, possible: int) -> int:
    """Without the bounds that the known facts set anyway."""
    first, last = first_of(possible), possible.bit_length() - 1
    below = bit_range(0, first) if cells >> first & 1 else 0
    above = bit_range(last, len(axis.cuts) + 1) if cells >> last & 1 else 0
    return cells | below | above
