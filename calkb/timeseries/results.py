"""A series: its points, their summary by group, and the products that were skipped."""

from __future__ import annotations

import copy
import itertools
import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any, get_args, get_type_hints

from calkb.errors import Notice
from calkb.facts.dates import start_of
from calkb.files.outputs import PathLike, atomic_output
from calkb.frozen import Json, Result
from calkb.plotting import Plottable
from calkb.records.run import RunRecord
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.tabular.writing import Schema, format_of, write_table
from calkb.timeseries.groups import Group
from calkb.timeseries.point import Point, Skipped
from calkb.trail.time_plot import draw

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Series(Result, Plottable):
    """The backscatter of one place through many products.

    `points` are in order of acquisition. `elsewhere` counts the products that do not show the area.

    `warnings` are about the series as a whole; each point has its own too.
    """

    knowledge_base: KnowledgeBase
    area: str
    height: str
    points: tuple[Point, ...]
    groups: tuple[Group, ...]
    skipped: tuple[Skipped, ...]
    elsewhere: int
    warnings: tuple[Notice, ...]
    record: RunRecord | None = None

    def to_dict(self) -> Json:
        """`records` has one for each product and polarisation."""
        one_of_each = {(point.product, point.polarisation): point for point in self.points}
        return super().to_dict() | {"records": copy.deepcopy([point.record() for point in one_of_each.values()])}

    def _draw(self, path: PathLike | None, overwrite: bool) -> Figure:
        return draw_series(self, path, overwrite)

    def write(self, path: PathLike, overwrite: bool = False) -> None:
        """One row a point, as CSV, xlsx or Parquet by the path's ending. A .json gets the whole result."""
        format = format_of(path)
        with atomic_output(path, overwrite, (point.product for point in self.points)) as draft:
            if format == "json":
                draft.write_text(json.dumps(self.to_dict(), indent=2) + "\n", encoding="utf-8")
            else:
                write_table(draft, format, *table_of(self))


def draw_series(
    series: Series, path: PathLike | None, overwrite: bool, note: str = "", header_only_db: Sequence[float] = ()
) -> Figure:
    """`header_only_db` is drawn for comparison, and has a value for each point."""
    edition = series.knowledge_base
    points = [point.for_a_plot(old_db) for point, old_db in itertools.zip_longest(series.points, header_only_db)]
    subtitle = f"{series.height}; rules {edition.name} {edition.version}"
    return draw(points, edition, path, overwrite, f"{note}σ0 in {series.area}", subtitle, "header's K alone")


def table_of(series: Series) -> tuple[Schema, list[list[Any]]]:
    """The column `warnings` has the codes of the point's own and of the series'."""
    hints = get_type_hints(Point)
    later = ("swath", "area", "error_low_db", "error_high_db")  # so that no released column moves
    schema = {name: _column_type(hint) for name, hint in hints.items() if name not in later and name[0] != "_"}
    schema |= {"acquisition_time": datetime, "warnings": str, "edition": str, "digest": str, "swath": str}
    if any(point.area is not None for point in series.points):
        schema["area"] = str
    schema |= {"error_low_db": float, "error_high_db": float}
    edition = series.knowledge_base
    rows = []
    for point in series.points:
        codes = " ".join(dict.fromkeys(notice.code for notice in (*point.warnings, *series.warnings)))
        cells = vars(point) | {"acquisition_time": start_of(point.acquisition_time), "warnings": codes}
        cells |= {"edition": f"{edition.name} {edition.version}", "digest": edition.digest, "area": str(point.area)}
        rows.append([cells[name] for name in schema])
    return list(schema.items()), rows


def _column_type(hint: type) -> type:
    """The type without its `| None`."""
    return get_args(hint)[0] if get_args(hint) else hint
