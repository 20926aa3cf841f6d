"""Draw a series: σ0 against time, above a panel that shows which rule gave each K."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from calkb.facts.dates import start_of
from calkb.files.outputs import PathLike
from calkb.plotting import figure, figure_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_MARKERS = {"VV": "o", "HH": "s", "HV": "^", "VH": "v"}
_LEAST_SPAN_DB = 2
_MOST_PANELS = 8
_ARROW_DB = 1.0


def draw(
    series: Any, path: PathLike | None, overwrite: bool, note: str = "", header_only_db: Sequence[float] = ()
) -> Figure:
    """`header_only_db` is drawn for comparison, and has a value for each point."""
    points = series.points
    if points[0].area is not None:
        return _draw_areas(series, path, overwrite)
    edition = series.knowledge_base
    rules = {point.k_rule: [one.k for one in points if one.k_rule == point.k_rule] for point in points}
    with figure(path, overwrite, f"{note}σ0 in {series.area}", inches=(3.8, 0.3 + 0.17 * len(rules))) as axes:
        values, by_rule = axes
        times = [start_of(point.acquisition_time) for point in points]
        key = _draw_points(values, by_rule, points, list(rules), list(edition.facts["mission"].known))
        if header_only_db:
            key += values.plot(times, header_only_db, "x", color="0.35", ms=4.5, label="header's K alone", zorder=1.5)
        changes = [
            times[at] + (times[at + 1] - times[at]) / 2
            for at, (one, following) in enumerate(itertools.pairwise(points))
            if one.k_rule != following.k_rule
        ]
        style = {"color": "0.6", "linestyle": ":", "linewidth": 0.8 if len(changes) < 40 else 0.3, "zorder": 0}
        lines = [panel.axvline(time, label="K rule changes", **style) for time in changes for panel in axes]
        values.legend(handles=key + lines[:1], loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
        lowest, highest = values.get_ylim()
        spare = max(0, _LEAST_SPAN_DB - (highest - lowest)) / 2
        values.set(ylabel="σ0 (dB)", ylim=(lowest - spare, highest + spare))
        values.set_title(f"{series.height}; rules {edition.name} {edition.version}", fontsize=9)
        names = [f"{rule}  ({ks[0]:.7g})" if len(set(ks)) == 1 else rule for rule, ks in rules.items()]
        by_rule.set_yticks(range(len(rules)), names, fontsize=7.5)
        by_rule.yaxis.tick_right()
        by_rule.set(ylim=(len(rules) - 0.4, -0.6), xlabel="Acquisition time (UTC)", ylabel="K rule")
        for panel in axes:
            panel.grid(False, axis="x")
    return figure_of(values)


def _draw_areas(series: Any, path: PathLike | None, overwrite: bool) -> Figure:
    """A panel for each area."""
    areas = list(dict.fromkeys(point.area for point in series.points))
    shown = areas[:_MOST_PANELS]
    cut = f", the first {len(shown)} of {len(areas)} areas" if len(shown) < len(areas) else ""
    missions = list(series.knowledge_base.facts["mission"].known)
    with figure(path, overwrite, f"σ0 in {series.area}{cut}", inches=[1.6] * len(shown)) as axes:
        key: dict[str, object] = {}
        for area, panel in zip(shown, axes, strict=True):
            own = [point for point in series.points if point.area == area]
            key |= {line.get_label(): line for line in _draw_points(panel, None, own, [], missions)}
            panel.set(ylabel="σ0 (dB)")
            panel.set_title(str(area), fontsize=9, loc="left")
        axes[0].legend(
            handles=list(key.values()), loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9
        )
        axes[-1].set(xlabel="Acquisition time (UTC)")
    return figure_of(axes[0])


def _draw_points(values: Any, by_rule: Any, points: Sequence[Any], rules: list[str], missions: list[str]) -> list[Any]:
    """Colour is the mission, shape the polarisation and fill the pass. Returns the legend's entries."""
    key = []
    for kind in sorted({(point.mission, point.polarisation or "", point.orbit_state) for point in points}):
        own = [point for point in points if (point.mission, point.polarisation or "", point.orbit_state) == kind]
        colour = _COLOURS[[*missions, kind[0]].index(kind[0]) % len(_COLOURS)]
        fill = colour if kind[2] == "ascending" else "white"
        style = {"marker": _MARKERS.get(kind[1], "D"), "color": colour, "mfc": fill, "linestyle": "none"}
        times = [start_of(one.acquisition_time) for one in own]
        sigma0 = [one.sigma0_db for one in own]
        key += values.plot(times, sigma0, ms=5, zorder=3, label=" ".join(filter(None, kind)), **style)
        if by_rule:
            by_rule.plot(times, [rules.index(one.k_rule) for one in own], ms=3.5, **style)
        draw_bounds(values, times, sigma0, [(one.error_low_db, one.error_high_db) for one in own], colour)
    key += values.plot([], [], "|", color="0.2", ms=11, label="error budget")
    if any(None in (point.error_low_db, point.error_high_db) for point in points):
        key += values.plot([], [], "^", color="0.2", ms=4, label="no known bound")
    return key


def draw_bounds(
    axes: Axes,
    times: Sequence[datetime],
    values_db: Sequence[float],
    bounds_db: Sequence[tuple[float | None, float | None]],
    colour: str,
) -> None:
    """A bar to each bound, and an arrow on a side that has none."""
    at = np.array(times)
    values = np.array(values_db)
    for side, sign, arrow in ((0, -1, "v"), (1, 1, "^")):
        is_open = np.array([pair[side] is None for pair in bounds_db], bool)
        ends = values + [sign * _ARROW_DB if pair[side] is None else pair[side] for pair in bounds_db]
        axes.vlines(at, values, ends, colors=colour, linewidth=1, zorder=2)
        axes.plot(at[is_open], ends[is_open], arrow, color=colour, ms=4, linestyle="none", zorder=2)
