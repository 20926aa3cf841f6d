"""`series`."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

import calkb
from calkb.cli import options
from calkb.cli.explanation import show_edition
from calkb.cli.output import Page, counted, figure, present, print_note, progress_bar, results_stream, warn
from calkb.errors import Notice
from calkb.options import Use
from calkb.tabular import csv_cells

if TYPE_CHECKING:
    from calkb.timeseries.groups import Group
    from calkb.timeseries.point import Point
    from calkb.timeseries.results import Series

_MOST_POINTS = 30
_MOST_GROUPS = 40
_MOST_SKIPPED = 10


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


def _report_problems(series: Series) -> None:
    """Warnings that differ only in their numbers are shown once."""
    alike: dict[tuple[str, str], list[tuple[Point, Notice]]] = defaultdict(list)
    for point in series.points:
        for notice in point.warnings:
            alike[notice.code, re.sub(r"[-+]?\d[\d.]*", "", notice.message)].append((point, notice))
    for (point, notice), *others in alike.values():
        more = f" and {len(others)} more like it" if others else ""
        warn([notice], f"{point.acquisition_time:%Y-%m-%d}{more}: ")
    for one in series.skipped[:_MOST_SKIPPED]:
        print_note(f"skipped [{one.code}]: ", str(one), "yellow")
    if len(series.skipped) > _MOST_SKIPPED:
        print_note("skipped: ", f"{len(series.skipped) - _MOST_SKIPPED} more; --json lists them all.", "yellow")


@click.command(cls=options.TakesDem)
@click.argument("paths", nargs=-1, required=True, metavar="PATH...|CATALOG")
@options.declared(Use.SERIES, with_facts=True)
@click.option("-o", "--output", metavar="TABLE", help="Write the points to a .csv, .json, .xlsx or .parquet file.")
@options.combined(options.plot, options.workers, options.kb, options.as_json)
def series(as_json: bool, output: str | None, **choices: Any) -> None:
    """Give σ0 at one place, from every product that covers it.

    PATH is a folder, an archive or a product. With a catalog from `calkb scan`, only the products near
    the place are opened. A bad product is reported, and the rest go on.

    \b
    Example:
      calkb series archive --lat 52.5 --lon 5.5 --height 0 --plot field.png
    """
    if choices["area"] is None and None in (choices["lat"], choices["lon"]):
        raise click.UsageError("Give --lat and --lon, or --area.")
    with progress_bar("Reading products") as advance:
        found = calkb.series(output=None if output == "-" else output, progress=advance, **choices)
    if output == "-" and not as_json:
        from calkb.timeseries.results import table_of

        schema, rows = table_of(found)
        results_stream().write("".join(csv_cells.line(row) + "\n" for row in (dict(schema), *rows)))
        warn(found.warnings)
    else:
        present(found, as_json, show_series)
    _report_problems(found)


COMMANDS = (series,)
