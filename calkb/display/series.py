"""Render a series."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from calkb.display.lookups import show_edition
from calkb.display.page import Page, counted, figure

if TYPE_CHECKING:
    from calkb.timeseries.groups import Group
    from calkb.timeseries.point import Point
    from calkb.timeseries.results import Series


_MOST_POINTS = 30


_MOST_GROUPS = 40


def _kind(one: Point | Group) -> str:
    area = "" if one.area is None else f"{one.area}: "
    return f"{area}{one.mission} {one.product_type} {one.polarisation or ''}"


def _point_cells(point: Point) -> Sequence[str]:
    kind = _kind(point)
    numbers = (point.sigma0_db, point.speckle_90_db, point.gamma0_db)
    angle = f"{point.incidence_angle:.1f}°"
    error = "/".join(figure(one, "+.1f") or "?" for one in (point.error_low_db, point.error_high_db))
    decibels = (figure(one, ".2f") or "" for one in numbers)
    return f"{point.acquisition_time:%Y-%m-%d}", kind, point.orbit_state, angle, *decibels, error, f"{point.k:.7g}"


def _group_cells(group: Group) -> Sequence[str]:
    step = " ± ".join(filter(None, (figure(group.step_db, "+.2f"), figure(group.step_error_db, ".2f"))))
    mean = f"{group.gamma0_db:.2f}"
    deviation = figure(group.deviation_db, ".2f") or ""
    return str(group.count), mean, deviation, f"{group.incidence_angle:.1f}°", step, group.k_rule


def show_series(page: Page, series: Series) -> None:
    page.heading(f"{counted(len(series.points), 'point')} for {series.area}", "bold green")
    page.item("Height", series.height, label_width=10)
    page.item("Products", f"{len(series.skipped)} skipped, {series.elsewhere} elsewhere", label_width=10)
    show_edition(page, series.knowledge_base, 10)
    rows = [_point_cells(point) for point in series.points]
    if is_cut := len(rows) > _MOST_POINTS:
        rows[_MOST_POINTS // 3 : -_MOST_POINTS // 3] = [["…", *[""] * 8]]
    page.heading("Points, in dB" + (" (-o writes them all)" if is_cut else ""))
    page.columns(("acquired", "product", "pass", "angle", "σ0", "±90%", "γ0", "error", "K"), rows, "<<<>>>>>>")
    _show_groups(page, series.groups)


def _show_groups(page: Page, groups: tuple[Group, ...]) -> None:
    shown = groups[:_MOST_GROUPS]
    page.heading("Groups, in dB" + (" (--json has them all)" if len(shown) < len(groups) else ""))
    rows = []
    kind = ""
    for group in shown:
        before = kind
        kind = _kind(group)
        rows.append(("" if kind == before else kind, *_group_cells(group)))
    page.columns(("product", "n", "γ0", "s.d.", "angle", "step ± s.e.", "K rule"), rows, "<>>>><<")
    steps = [group for group in shown if group.step_db is not None]
    for group in steps:
        if group.caveats:
            page.text(
                f"The step to {_kind(group).strip()}, {group.k_rule}, may be due to: {', '.join(group.caveats)}.", 2
            )
    if unexplained := [group.k_rule for group in steps if not group.caveats]:
        page.text(
            f"Over stable ground, a clear step to {' or '.join(dict.fromkeys(unexplained))} points to a wrong rule.", 2
        )
