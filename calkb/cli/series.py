"""`series`."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import click

import calkb
from calkb.cli import options
from calkb.cli.output import present, print_note, progress_bar, results_stream, warn
from calkb.errors import Notice
from calkb.options import Use
from calkb.tabular import csv_cells

if TYPE_CHECKING:
    from calkb.timeseries.point import Point
    from calkb.timeseries.results import Series

_MOST_SKIPPED = 10


def _report_problems(series: Series) -> None:
    """Warnings that differ only in their numbers are shown once."""
    alike: dict[tuple[str, str], list[tuple[Point, Notice]]] = defaultdict(list)
    for point in series.points:
        for notice in point.warnings:
            alike[notice.code, notice.gist].append((point, notice))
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
@options.combined(options.report, options.plot, options.workers, options.kb, options.as_json)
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
        present(found, as_json)
    _report_problems(found)


COMMANDS = (series,)
