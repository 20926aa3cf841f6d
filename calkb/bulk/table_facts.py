"""Facts for a whole table. Each holds for the rows that do not give that fact themselves."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from calkb.arrays import Mask
from calkb.bulk.joined_columns import joined_cells
from calkb.errors import CalkbError
from calkb.facts.conflicts import PRODUCT_NAME, is_among
from calkb.facts.names import read_name
from calkb.facts.vocabulary import is_blank
from calkb.tabular import frames
from calkb.tabular.frames import Cells

if TYPE_CHECKING:
    from calkb.bulk.rows import RowResolver

# The cells of these facts can give others too, as the type ERS-2.SAR.PRI gives the mission.
_ALSO_GIVEN_BY = {
    "mission": (PRODUCT_NAME, "product_type"),
    "product_type": (PRODUCT_NAME,),
    "acquisition_time": (PRODUCT_NAME,),
    "processor": (PRODUCT_NAME, "processor_version", "product_type"),
}


def own_cells(rows: RowResolver, column_at: Callable[[int], Cells]) -> dict[str, Cells]:
    """The cells of each fact that has a column."""
    return {name: joined_cells(name, rows.columns, column_at) for name in rows.fact_names}


def with_table_facts(own: Mapping[str, Cells], count: int, rows: RowResolver) -> dict[str, Cells]:
    """The cells, with the table's facts written into the gaps. From here on they are like any other cell."""
    cells = dict(own)
    for name, value in rows.table_facts.items():
        is_given = np.zeros(count, bool)
        for source in filter(own.__contains__, (name, *_ALSO_GIVEN_BY.get(name, ()))):
            is_given |= _gives(source, own[source], name, rows)
        before = frames.listed(own[name]) if name in own else [None] * count
        cells[name] = [cell if has_it else value for has_it, cell in zip(is_given.tolist(), before, strict=True)]
    return cells


def _gives(source: str, cells: Cells, name: str, rows: RowResolver) -> Mask:
    """Which cells of the fact `source` give the fact `name`."""
    codes, distinct = frames.distinct(cells)
    is_given: Mask = np.array([_cell_gives(source, cell, name, rows) for cell in distinct], bool)
    return is_given[codes]


def _cell_gives(source: str, cell: object, name: str, rows: RowResolver) -> bool:
    if is_blank(cell):
        return False
    with suppress(CalkbError):
        if source == name:
            return bool(rows.parsed(name, cell))  # a header's 0 means that it is absent
        implied = _implied_by(source, cell, rows).get(name)
        if name == "mission" and implied in rows.edition.facts[name].groups:  # ERS does not say which of the two
            return not is_among(implied, rows.table_facts[name], rows.edition.facts[name])
        return implied is not None
    return source == name  # a cell that cannot be read is no gap


def _implied_by(source: str, cell: object, rows: RowResolver) -> Mapping[str, object]:
    if source == PRODUCT_NAME:
        return read_name(cell).facts
    value = rows.parsed(source, cell).get(source, "")
    if source == "processor_version":
        return {"processor": value} if "/" in str(value) else {}
    return {"mission": getattr(value, "mission", None), **rows.edition.facts[source].implies.get(str(value), {})}
