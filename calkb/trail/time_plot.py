"""Draw σ0 against time, above a panel that shows which rule gave each K."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calkb.files.outputs import PathLike
from calkb.plotting import figure, figure_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    from calkb.resolver.knowledge_base import KnowledgeBase

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_MARKERS = {"VV": "o", "HH": "s", "HV": "^", "VH": "v"}
_LEAST_SPAN_DB = 2
_MOST_PANELS = 8
_MOST_LINES = 40
_MOST_LARGE_MARKERS = 100
_ARROW_DB = 1.0


class PlotPoint(NamedTuple):
    """One value. A bound is None where we know none. `site` is set if there is to be a panel for each."""

    time: datetime
    sigma0_db: float
    bounds_db: tuple[float | None, float | None]
    mission: str
    polarisation: str
    orbit_state: str
    k: float
    k_rule: str
    old_db: float | None = None
    site: str | None = None


def draw(
    points: Sequence[PlotPoint],
    edition: KnowledgeBase,
    path: PathLike | None,
    overwrite: bool,
    title: str,
    subtitle: str,
    old_label: str = "old value",
) -> Figure:
    """The points must be in order of time. All the sites share the panel of rules."""
    sites = list(dict.fromkeys(point.site for point in points))
    shown = sites[:_MOST_PANELS]
    if len(shown) < len(sites):
        title += f", the first {len(shown)} of {len(sites)} areas"
        points = [point for point in points if point.site in shown]
    rules = {rule: {one.k for one in points if one.k_rule == rule} for rule in dict.fromkeys(p.k_rule for p in points)}
    missions = list(edition.facts["mission"].known)
    heights = [3.8] if len(shown) == 1 else [1.8] * len(shown)
    with figure(path, overwrite, title, inches=[*heights, 0.3 + 0.17 * len(rules)]) as axes:
        *panels, by_rule = axes
        key: dict[object, Line2D] = {}
        for site, panel in zip(shown, panels, strict=True):
            own = [point for point in points if point.site == site]
            lines = [*_draw_points(panel, by_rule, own, list(rules), missions), *_draw_old(panel, own, old_label)]
            key |= {line.get_label(): line for line in lines}
            lowest, highest = panel.get_ylim()
            spare = max(0, _LEAST_SPAN_DB - (highest - lowest)) / 2
            panel.set(ylabel="σ0 (dB)", ylim=(lowest - spare, highest + spare))
            panel.set_title(site or "", fontsize=9, loc="left")
        handles = [*key.values(), *_mark_changes(axes, points)]
        panels[0].legend(handles=handles, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
        panels[0].set_title(subtitle, fontsize=9, loc="center" if shown == [None] else "right")
        names = [f"{rule}  ({min(ks):.7g})" if len(ks) == 1 else rule for rule, ks in rules.items()]
        by_rule.set_yticks(range(len(rules)), names, fontsize=7.5)
        by_rule.yaxis.tick_right()
        by_rule.set(ylim=(len(rules) - 0.4, -0.6), xlabel="Acquisition time (UTC)", ylabel="K rule")
        for panel in axes:
            panel.grid(False, axis="x")
    return figure_of(by_rule)


def _mark_changes(axes: Sequence[Axes], points: Sequence[PlotPoint]) -> list[Line2D]:
    """A line wherever the rule for K changes, unless it changes so often that the lines would hide the values."""
    changes = [
        one.time + (following.time - one.time) / 2
        for one, following in itertools.pairwise(points)
        if one.k_rule != following.k_rule
    ]
    if len(changes) > _MOST_LINES:
        return []
    lines = [
        panel.axvline(time, label="K rule changes", color="0.6", linestyle=":", linewidth=0.8, zorder=0)  # type: ignore[arg-type]
        for time in changes
        for panel in axes
    ]
    return lines[:1]


def _draw_old(axes: Axes, points: Sequence[PlotPoint], label: str) -> list[Line2D]:
    old = [point for point in points if point.old_db is not None]
    if not old:
        return []
    times = np.array([point.time for point in old])
    return axes.plot(times, np.array([one.old_db for one in old]), "x", color="0.25", ms=4, label=label, zorder=2.5)


def _draw_points(
    values: Axes, by_rule: Axes, points: Sequence[PlotPoint], rules: list[str], missions: list[str]
) -> list[Line2D]:
    """Colour is the mission, shape the polarisation and fill the pass. Returns the legend's entries."""
    key = []
    size = 5 if len(points) <= _MOST_LARGE_MARKERS else 3.5
    for kind in sorted({(point.mission, point.polarisation, point.orbit_state) for point in points}):
        own = [point for point in points if (point.mission, point.polarisation, point.orbit_state) == kind]
        colour = _COLOURS[[*missions, kind[0]].index(kind[0]) % len(_COLOURS)]
        fill = "white" if kind[2] == "descending" else colour
        marker = _MARKERS.get(kind[1] or "VV", "D")
        times = [one.time for one in own]
        sigma0 = [one.sigma0_db for one in own]
        label = " ".join(filter(None, kind))
        key += values.plot(np.array(times), sigma0, marker, color=colour, mfc=fill, ms=size, zorder=3, label=label)
        by_rule.plot(np.array(times), [rules.index(one.k_rule) for one in own], marker, color=colour, mfc=fill, ms=3.5)
        draw_bounds(values, times, sigma0, [one.bounds_db for one in own], colour)
    key += values.plot([], [], "|", color="0.2", ms=11, label="error budget")
    if any(None in point.bounds_db for point in points):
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
        axes.vlines(at, values, ends, colors=colour, linewidth=0.9, alpha=0.6, zorder=2)
        axes.plot(at[is_open], ends[is_open], arrow, color=colour, ms=4, linestyle="none", zorder=2)
