"""A series: its points, their summary by group, and the products that were skipped."""

from __future__ import annotations

import json
import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, get_args, get_type_hints

from calkb.errors import CalkbError, Notice
from calkb.facts.dates import start_of
from calkb.files.outputs import PathLike, atomic_output
from calkb.frozen import Result
from calkb.imaging.product_image import polarisation_order
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.tabular.writing import Schema, format_of, write_table


@dataclass(frozen=True)
class Point(Result):
    """One product in one polarisation. `incidence_angle` is for level ground, and `height` is above the ellipsoid.

    Speckle keeps the true σ0 within ± `speckle_90_db` with 90% confidence; it is None where no source gives the looks.
    `area_share` is the share of the area that has a value.
    """

    product: str
    mission: str
    product_type: str
    polarisation: str | None
    acquisition_time: date
    orbit_state: str
    incidence_angle: float
    pixels: int
    sigma0_db: float
    gamma0_db: float
    beta0_db: float
    speckle_90_db: float | None
    area_share: float
    height: float
    adc_applied: bool
    k: float
    k_rule: str
    header_k: float | None
    facility: str | None
    processor: str | None
    processing_date: date | None
    warnings: tuple[Notice, ...]

    def sort_key(self) -> tuple[datetime, str, tuple[bool, str]]:
        return start_of(self.acquisition_time), self.product, polarisation_order(self.polarisation)


@dataclass(frozen=True)
class Skipped(Result):
    """A product that gave no point, and its error. `is_at_place` is false if we cannot tell where it lies."""

    product: str
    polarisation: str | None
    code: str
    reason: str
    is_at_place: bool

    @classmethod
    def of(cls, product: str, error: CalkbError, is_at_place: bool = False, polarisation: str | None = None) -> Skipped:
        return cls(product, polarisation, error.code, error.message, is_at_place)

    def __str__(self) -> str:
        text = self.reason if self.product in self.reason else f"{self.product}: {self.reason}"
        return f"{text} ({self.polarisation})" if self.polarisation else text


@dataclass(frozen=True)
class Group(Result):
    """The mean and the sample standard deviation are of the points' γ0 in dB.

    `step_db` is from the group before it with the same polarisation. Its standard error needs two points in each.
    """

    mission: str
    product_type: str
    k_rule: str
    polarisation: str | None
    count: int
    gamma0_db: float
    deviation_db: float | None
    incidence_angle: float
    step_db: float | None
    step_error_db: float | None


def groups_of(points: Iterable[Point]) -> Iterator[Group]:
    """By polarisation, and then in the order of their first points."""
    members: dict[tuple[str, str, str, str | None], list[Point]] = defaultdict(list)
    for point in points:
        members[point.mission, point.product_type, point.k_rule, point.polarisation].append(point)
    polarisations = [key[-1] for key in members]
    latest = dict[str | None, Group]()
    for key in sorted(members, key=lambda key: polarisations.index(key[-1])):
        values = [point.gamma0_db for point in members[key]]
        before = latest.get(key[-1])
        mean = statistics.fmean(values)
        deviation = statistics.stdev(values) if len(values) > 1 else None
        error = None
        if before and before.deviation_db is not None and deviation is not None:
            error = math.sqrt(deviation**2 / len(values) + before.deviation_db**2 / before.count)
        incidence = statistics.fmean(point.incidence_angle for point in members[key])
        step = mean - before.gamma0_db if before else None
        latest[key[-1]] = Group(*key, len(values), mean, deviation, incidence, step, error)
        yield latest[key[-1]]


@dataclass(frozen=True)
class Series(Result):
    """`points` are in order of acquisition. `elsewhere` counts the products that do not show the area.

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

    def plot(self, path: PathLike, overwrite: bool = False) -> None:
        """Draw σ0 against time into a .png, .svg or .pdf."""
        from calkb.timeseries.plot import draw

        draw(self, path, overwrite)

    def write(self, path: PathLike, overwrite: bool = False) -> None:
        """One row a point, as CSV, xlsx or Parquet by the path's ending. A .json gets the whole result."""
        format = format_of(path)
        with atomic_output(path, overwrite, (point.product for point in self.points)) as draft:
            if format == "json":
                draft.write_text(json.dumps(self.to_dict(), indent=2) + "\n", encoding="utf-8")
            else:
                write_table(draft, format, *table_of(self))


def table_of(series: Series) -> tuple[Schema, list[list[Any]]]:
    """The column `warnings` has the codes of the point's own and of the series'."""
    schema = {name: _column_type(hint) for name, hint in get_type_hints(Point).items()}
    schema |= {"acquisition_time": datetime, "warnings": str, "edition": str, "digest": str}
    edition = series.knowledge_base
    rows = []
    for point in series.points:
        codes = " ".join(dict.fromkeys(notice.code for notice in (*point.warnings, *series.warnings)))
        cells = vars(point) | {"acquisition_time": start_of(point.acquisition_time), "warnings": codes}
        rows.append([*cells.values(), f"{edition.name} {edition.version}", edition.digest])
    return list(schema.items()), rows


def _column_type(hint: type) -> type:
    """The type without its `| None`."""
    return get_args(hint)[0] if get_args(hint) else hint
