"""Radiometric stability from a dated series of one target's RCS (the 1993 paper, section 2.1)."""

from __future__ import annotations

import statistics
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import TYPE_CHECKING

from calkb.errors import InvalidFact, MeasurementFailed, MissingFact, Notice, shown
from calkb.facts.dates import start_of
from calkb.facts.numbers import finite
from calkb.files.outputs import PathLike
from calkb.frozen import Result
from calkb.plotting import Plottable, figure, figure_of
from calkb.tabular.cells import DateOrder
from calkb.tabular.tables import TableSource
from calkb.verify.measurements import MeasuredColumn, Measurements, read_measurements

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DB = "(db|dbm[2²]|dbsm)?"
_COLUMNS = {
    "date": MeasuredColumn("date", "(acquisition|observation)?(date|time|datetime|day)(ofobservation)?"),
    "rcs": MeasuredColumn("number", f"(measured)?rcs(measured)?{_DB}"),
    "relative_rcs": MeasuredColumn("number", f"relativercs{_DB}"),
    "nominal_rcs": MeasuredColumn("number", f"nominal(rcs)?{_DB}"),
    "target": MeasuredColumn("text", "target|transponder|site"),
}
_YEAR = timedelta(days=365.25)


@dataclass(frozen=True)
class Stability(Result, Plottable):
    """How steady a target's RCS is through time.

    `stability_db` is the deviation dividing by N, and `sample_std_db` by N - 1.

    `accuracy_db` is the mean distance from the nominal RCS, and `max_variation_db` is ± half the range.
    """

    count: int
    first: date
    last: date
    mean_dbm2: float
    stability_db: float
    sample_std_db: float
    accuracy_db: float | None
    bias_db: float | None
    max_variation_db: float
    trend_db_per_year: float | None
    warnings: tuple[Notice, ...]
    _series: tuple[tuple[date, float], ...] = field(repr=False)

    def _draw(self, path: PathLike | None, overwrite: bool) -> Figure:
        times = [start_of(day) for day, _ in self._series]
        values = [value for _, value in self._series]
        with figure(
            path, overwrite, f"Radiometric stability {self.stability_db:.3f} dB over {self.count} measurements"
        ) as (axes,):
            axes.axhspan(
                self.mean_dbm2 - self.stability_db,
                self.mean_dbm2 + self.stability_db,
                alpha=0.15,
                label="mean ± stability",
            )
            axes.plot(times, values, "o", label="measured")
            if self.trend_db_per_year is not None:
                years = [(time - times[0]) / _YEAR for time in times]
                middle = statistics.fmean(years)
                line = [self.mean_dbm2 + self.trend_db_per_year * (year - middle) for year in years]
                axes.plot(times, line, label=f"trend {self.trend_db_per_year:+.3f} dB a year")
            axes.set(ylabel="RCS (dBm²)")
            axes.legend()
        return figure_of(axes)


def stability(
    table: TableSource,
    *,
    nominal_rcs: float | None = None,
    target: str | None = None,
    encoding: str | None = None,
    date_order: DateOrder | None = None,
) -> Stability:
    """How stable a target's RCS is over time.

    The table has `date` and `rcs` (dBm²) or `relative_rcs`, and may have `nominal_rcs` and `target`.

    >>> round(calkb.verify.stability("examples/bear-lakes-track-207.csv").stability_db, 3)
    0.064
    """
    found = _of_one_target(read_measurements(table, _COLUMNS, encoding, date_order), target)
    measured = found.require("rcs", "relative_rcs")
    rows, warnings = found.complete("date", measured)
    if len(rows) < 2:
        raise MeasurementFailed(f"{found.name} has {len(rows)} dated measurements. Stability needs at least two.")
    series = sorted(rows, key=lambda row: start_of(row[0]))
    values = [value for _, value in series]
    years = [(start_of(day) - start_of(series[0][0])) / _YEAR for day, _ in series]
    nominal = 0.0 if measured == "relative_rcs" else _nominal(found, nominal_rcs)
    mean = statistics.fmean(values)
    return Stability(
        len(values),
        series[0][0],
        series[-1][0],
        mean,
        statistics.pstdev(values),
        statistics.stdev(values),
        None if nominal is None else statistics.fmean(abs(value - nominal) for value in values),
        None if nominal is None else mean - nominal,
        (max(values) - min(values)) / 2,
        statistics.linear_regression(years, values).slope if years[-1] else None,
        warnings,
        tuple(series),
    )


def _of_one_target(found: Measurements, target: str | None) -> Measurements:
    labels = found.columns.get("target", [])
    names = ", ".join(sorted({label for label in labels if label}))
    if target is None:
        if len(set(labels) - {None}) > 1:
            raise MissingFact(f"{found.name} holds several targets ({names}). Choose one with `target`.", "target")
        return found
    if target not in labels:
        raise InvalidFact(
            f"{found.name} has no target {shown(target)}. It has: {names or 'no target column'}.", "target"
        )
    columns = {
        name: [cell for cell, label in zip(cells, labels, strict=True) if label == target]
        for name, cells in found.columns.items()
    }
    return Measurements(found.name, columns, found.warnings)


def _nominal(found: Measurements, given: float | None) -> float | None:
    if given is not None:
        return finite("nominal_rcs", given, -200, 200)
    listed = set(found.columns.get("nominal_rcs", ())) - {None}
    if len(listed) > 1:
        raise InvalidFact(
            f"{found.name} gives several nominal RCS for one target. Give one with `nominal_rcs`.", "nominal_rcs"
        )
    return listed.pop() if listed else None
