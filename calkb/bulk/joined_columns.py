"""The cells of a fact that a table spreads over several columns."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from calkb.facts.vocabulary import FACTS, is_blank, plain_value
from calkb.tabular import frames
from calkb.tabular.columns import Columns
from calkb.tabular.frames import Cells


def joined_cells(name: str, columns: Columns, column_at: Callable[[int], Cells]) -> Cells:
    first, *others = columns.sources.get(name, [columns.used[name]])
    cells = column_at(first)
    for index in others:
        codes, distinct = frames.distinct(cells)
        is_gap = np.array([is_blank(cell) for cell in distinct], bool)[codes]
        if not is_gap.any():
            break
        if is_gap.all():
            cells = column_at(index)
        else:
            pairs = zip(is_gap.tolist(), frames.listed(cells), frames.listed(column_at(index)), strict=True)
            cells = [other if gap else own for gap, own, other in pairs]
        note = f"Where {columns.headings[first]!r} is empty, {name} is taken from {columns.headings[index]!r}."
        if first == columns.used[name] and note not in columns.notes:
            columns.notes.append(note)
    if name == "mission" and columns.satellite_number is not None:
        return list(map(_with_number, frames.listed(cells), frames.listed(column_at(columns.satellite_number))))
    return cells


def _with_number(platform: object, number: object) -> object:
    """Join a mission and a satellite's number, so that ERS and 2 make ERS-2."""
    mission = FACTS["mission"]
    if (
        not isinstance(platform, str)
        or (group := mission.canonical(platform)) not in mission.groups
        or is_blank(number)
    ):
        return platform
    return f"{group}-{str(plain_value(number)).strip().removesuffix('.0')}"
