"""The look-up tables: antenna patterns, ADC power loss, and values by period."""

from __future__ import annotations

import io
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from calkb.errors import CalkbError, shown
from calkb.facts.dates import parse_moment, start_of
from calkb.facts.numbers import interpolate, parse_number
from calkb.facts.vocabulary import name_key
from calkb.frozen import FrozenMap, Json, freeze, plain

SUMMARY_FIELDS = ("id", "title", "kind", "axes", "unit", "source")


@dataclass(frozen=True)
class LookupTable:
    """One of an edition's tables, such as an antenna pattern.

    `rows` are as in the CSV. A table by latitude has one column per look angle in `headings[1:]`.
    """

    id: str
    title: str
    kind: str
    axes: tuple[FrozenMap[object], ...]
    unit: str
    source: str
    headings: tuple[Any, ...]
    rows: tuple[tuple[Any, ...], ...]

    @property
    def by_latitude(self) -> bool:
        return self.kind == "pattern" and len(self.axes) == 2

    @cached_property
    def first_column(self) -> tuple[Any, ...]:
        return tuple(row[0] for row in self.rows)

    @property
    def nodes(self) -> tuple[float, ...]:
        """The look angles of a pattern, or the levels of an ADC table."""
        return self.headings[1:] if self.by_latitude else self.first_column

    @cached_property
    def _columns(self) -> list[tuple[float, ...]]:
        return list(zip(*self.rows, strict=True))

    def values(self, latitude: float | None = None) -> tuple[float, ...]:
        """The value at each node, in dB."""
        latitudes, *columns = self._columns
        if not self.by_latitude:
            return columns[0]
        assert latitude is not None
        return tuple(interpolate(latitude, latitudes, column) for column in columns)

    def summary(self) -> Json:
        return {name: plain(getattr(self, name)) for name in SUMMARY_FIELDS}

    def to_dict(self) -> Json:
        return self.summary() | {"headings": plain(self.headings), "rows": plain(self.rows)}

    def to_csv(self) -> str:
        return "".join(",".join(map(str, plain(row))) + "\n" for row in (self.headings, *self.rows))


def parse_table(table_id: str, entry: Json, source: str, text: str) -> LookupTable:
    """Raises ValueError, saying what is wrong."""
    axes = entry["axes"]
    kind = entry["kind"]
    if len(axes) not in {"adc": (1,), "pattern": (1, 2), "periods": (2,)}[kind]:
        raise ValueError(f"a table of kind {kind} cannot have {len(axes)} axes.")
    headings, cells = _read_cells(table_id, text, axes[0]["name"])
    is_grid = kind == "pattern" and len(axes) == 2
    if not is_grid and len(headings) != len(axes) + 1:
        raise ValueError(f"it needs {len(axes) + 1} columns, and has {len(headings)}.")
    dated = len(axes) if kind == "periods" else 0
    rows = tuple(
        tuple(_cell(line, cell, is_date=index < dated) for index, cell in enumerate(row)) for line, row in cells
    )
    first, *rest = (axis["name"] for axis in axes)
    names = (first, *(_cell(1, cell) for cell in headings[1:])) if is_grid else (first, *rest, _word(headings[-1]))
    table = LookupTable(table_id, entry["title"], kind, freeze(axes), entry["unit"], source, names, rows)
    _check_axis(axes[0], table.first_column)
    if is_grid:
        _check_axis(axes[1], table.nodes)
    if dated:
        bounds = [bound for row in rows for bound in row[:2]]
        if bounds != sorted(bounds):
            raise ValueError("its periods overlap, or one ends before it starts.")
    return table


def _word(heading: str) -> str:
    return "_".join("".join(letter if letter.isalnum() else " " for letter in heading.lower()).split())


def _read_cells(name: str, text: str, first_axis: str) -> tuple[list[str], list[tuple[int, list[str]]]]:
    from calkb.tabular.delimited import find_header, read_lines

    key = name_key(first_axis)
    try:
        lines = read_lines(name, io.StringIO(text), [])
        header = find_header(lines, lambda heading: first_axis if name_key(heading) == key else None)
        rows = list(header[2]) if header else []
    except CalkbError as error:
        raise ValueError(error.message) from None
    if header is None:
        raise ValueError(f"no header row names its axis, {first_axis}.")
    used = [index for index, heading in enumerate(header[0]) if heading or any(row[1][index].strip() for row in rows)]
    used.sort(key=lambda index: name_key(header[0][index]) != key)  # the axis first, wherever it stood
    for line, _, problem in rows:
        if problem:
            raise ValueError(f"line {line}: {problem}.")
    return [header[0][index] for index in used], [(line, [row[index] for index in used]) for line, row, _ in rows]


def _cell(line: int, text: str, is_date: bool = False) -> Any:
    try:
        return start_of(parse_moment(text)) if is_date else parse_number(text, (-1000, 1000)) + 0.0
    except ValueError as error:
        raise ValueError(f"line {line}: {shown(text)} {error}.") from None


def _check_axis(axis: Json, nodes: Sequence[Any]) -> None:
    name = axis["name"]
    if len(nodes) < 2:
        raise ValueError(f"the axis {name} needs at least two values.")
    for before, after in itertools.pairwise(nodes):
        if after <= before:
            raise ValueError(f"the axis {name} must rise, but {plain(after)} follows {plain(before)}.")
        if "step" in axis and isinstance(after, float) and not math.isclose(after - before, axis["step"], abs_tol=1e-9):
            raise ValueError(f"the axis {name} must rise in steps of {axis['step']}, but {after} follows {before}.")
    for end, node in (("first", nodes[0]), ("last", nodes[-1])):
        if end in axis and axis[end] != node:
            raise ValueError(f"the {end} value of the axis {name} must be {axis[end]}, and is {plain(node)}.")
