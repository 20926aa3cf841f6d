"""The columns that a table gets."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

from calkb.arrays import Array
from calkb.doubt.spread import Spread, if_known
from calkb.editions.rules import value_text
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.tabular.frames import Codes

_KINDS: dict[str, type] = {"power": float, "decibels": float, "number": float, "flag": bool}
ABOUT_THE_ANSWER: dict[str, type] = dict.fromkeys(("k_rule", "edition", "edition_digest", "warnings", "error"), str)
CANDIDATE_COLUMNS: dict[str, type] = {"k_min": float, "k_max": float, "spread_db": float, "open_facts": str}


class AddedColumn(NamedTuple):
    """A row's cell is `values[codes[row]]`. Without codes there is a number for each row, with NaN for none."""

    values: Sequence[object] | Array
    codes: Codes | None = None


def lookup_columns(edition: KnowledgeBase, with_candidates: bool) -> dict[str, type]:
    """Each name with its type. Those that a release added come last, so that no column ever moves."""
    first, last = (
        {name: _KINDS.get(one.kind, str) for name, one in edition.definitions.items() if one.appended == side}
        for side in (False, True)
    )
    return first | ABOUT_THE_ANSWER | last | (CANDIDATE_COLUMNS if with_candidates else {})


@lru_cache(maxsize=1024, typed=True)
def parameter_cell(value: object) -> object:
    return value if value is None or isinstance(value, bool | float) else value_text(value).replace("·", "*")


def candidate_cells(spread: Spread | None) -> dict[str, object]:
    if spread is None or not spread.alternatives.every:
        return dict.fromkeys(CANDIDATE_COLUMNS)
    cells = (*spread.k_range, if_known(spread.overall), " ".join(spread.open_facts))
    return dict(zip(CANDIDATE_COLUMNS, cells, strict=True))


def kept_headings(headings: Sequence[str], added: Collection[str], notes: list[str]) -> list[str]:
    """An input column that has the name of an added one is renamed."""
    kept = list(headings)
    taken = {*added, *headings}
    for index, heading in enumerate(headings):
        if heading in added:
            while kept[index] in taken:
                kept[index] = f"input_{kept[index]}"
            notes.append(f"The column {heading!r} is not used. It passes through as {kept[index]!r}.")
    return kept
