"""When an alternative holds, in words."""

from __future__ import annotations

import math
from functools import reduce
from operator import or_

from calkb.doubt.alternatives import Alternative, Alternatives
from calkb.editions.conditions import describe
from calkb.editions.value_changes import size_text
from calkb.engine.bits import bit_range, first_of
from calkb.engine.fact_space import Axis
from calkb.facts.numbers import NOTICEABLE_DB

_MOST_CASES = 3
Cells = tuple[int, ...]


def conditions_in_words(alternatives: Alternatives) -> dict[Alternative, str]:
    """Say when the alternatives hold, naming only the facts that matter."""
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
        reading = f"by the other reading of the rule {one.reading.id}" if one.reading else ""
        losers = f"if the other source is right about {' and '.join(one.losers)}" if one.losers else ""
        found[one] = ", ".join(filter(None, (when, losers, reading))) or "as given"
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
    """Leave out the bounds that the known facts set anyway."""
    first, last = first_of(possible), possible.bit_length() - 1
    below = bit_range(0, first) if cells >> first & 1 else 0
    above = bit_range(last, len(axis.cuts) + 1) if cells >> last & 1 else 0
    return cells | below | above


def what_it_would_settle(fact: str, least_db: float | None, most_db: float | None) -> str:
    """A sentence on how much it would help to know an open fact."""
    subject = f"The {fact.replace('_', ' ')}"
    if most_db is not None and most_db < NOTICEABLE_DB:
        return f"{subject} settles it."
    if least_db is not None and least_db < NOTICEABLE_DB:
        return f"{subject} may settle it."
    if most_db is None or math.isinf(most_db):
        return f"{subject} matters too."
    if least_db is not None and most_db - least_db >= NOTICEABLE_DB:
        return f"{subject} narrows it to {size_text(least_db)} at best, and {size_text(most_db)} at worst."
    return f"{subject} narrows it to {size_text(most_db)}."
