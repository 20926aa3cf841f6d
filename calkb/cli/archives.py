"""`batch`, `scan`, `affected` and `replay`."""

from __future__ import annotations

import sys
from typing import Any

import click

import calkb
from calkb.cli import options
from calkb.cli.output import present, print_note, progress_bar, results_stream
from calkb.display.archives import batch_report
from calkb.options import Use


@click.command(cls=options.TakesTableFacts)
@click.argument("table")
@click.option(
    "-o", "--output", metavar="OUT", help="Write here, not to stdout. The ending picks .csv, .json, .xlsx or .parquet."
)
@click.option(
    "--column", "headings", multiple=True, metavar="HEADING=FACT", help="Use this column as that fact or input."
)
@click.option("--sheet", metavar="NAME", help="The workbook's sheet, if several hold a table.")
@click.option("--read-headers", is_flag=True, help="Open the products that the table names, and read their headers.")
@click.option("--candidates", is_flag=True, help="Add k_min, k_max, spread_db and open_facts to every row.")
@click.option("--parameters", metavar="NAME,…", help="Give columns for only these parameters, such as k,adc_table.")
@click.option("--sigma0", is_flag=True, help="Give each row's σ0, from columns such as mean_intensity.")
@click.option("--by", metavar="COLUMN", help="In the picture, give each site in this column its own panel.")
@options.combined(options.report, options.plot)
@options.combined(options.date_order, options.encoding, options.declared(Use.VALUES), options.kb, options.as_json)
def batch(table: str, output: str | None, headings: tuple[str, ...], as_json: bool, **choices: Any) -> None:
    """Resolve every row of a table, or give each its σ0.

    TABLE is CSV, JSON, a workbook, a Parquet file or folder, or a list of ESA file names; - is stdin.

    A bad row gets its error and the rest go on; the exit status is then 1.

    \b
    Examples:
      calkb batch examples/products.csv -o answers.csv
      calkb batch examples/old-values.csv --sigma0 --was header-k --report report.html
    """
    source = sys.stdin.buffer if table == "-" else table
    target = results_stream() if output is None or output == "-" else output
    summary = calkb.batch(
        source, target, format="json" if as_json else "csv", columns=options.pairs("--column", headings), **choices
    )
    for label, text in batch_report(summary):
        print_note(label, text, "yellow")
    if summary.failed:
        sys.exit(1)


@click.command()
@click.argument("paths", nargs=-1, required=True, metavar="PATH...")
@click.option("--db", required=True, metavar="DB", help="The catalog to make, resume or update.")
@click.option("--forget-missing", is_flag=True, help="Forget missing products, even if a whole folder is missing.")
@options.combined(options.workers, options.kb, options.as_json)
def scan(as_json: bool, **choices: Any) -> None:
    """Catalog every product in folders and archives.

    A bad file gets a row with its error. Run it again to resume, or to take in what has changed.
    Products that cannot be accessed keep their rows; the exit status is then 1.

    \b
    Example:
      calkb scan examples --db catalog.db
    """
    with progress_bar("Reading products") as advance:
        summary = calkb.scan(progress=advance, **choices)
    present(summary, as_json)
    if summary.kept_unseen:
        sys.exit(1)


@click.command()
@click.argument("db", nargs=-1, required=True, metavar="DB|RECORD|FOLDER...")
@click.option("--kb", required=True, envvar="CALKB_KB", metavar="NAME|FOLDER", help="The edition to try.")
@click.option("--was", metavar="KB", help="The edition that the records were made with, if it is not available.")
@options.as_json
def affected(db: tuple[str, ...], kb: str, was: str | None, as_json: bool) -> None:
    """List the products or results that an edition would change.

    Give a catalog, files that calkb wrote, or a folder of those.

    \b
    Examples:
      calkb affected catalog.db --kb examples/my-edition
      calkb affected maps --kb esa-2016
    """
    present(calkb.affected(db, kb, was=was), as_json)


@click.command(cls=options.TakesDem)
@click.argument("db", nargs=-1, required=True, metavar="DB|RECORD...")
@click.option(
    "--product",
    metavar="PRODUCT",
    help="A record's product, to check its checksums and every pixel. For a series, their folder.",
)
@options.declared(Use.CALIBRATE, "dem")
@click.option("--geoid", metavar="RASTER", help="The geoid that a map was made with, if that was a raster.")
@click.option("--area", metavar="FILE", help="The area that a series was made for.")
@click.option("--kb", envvar="CALKB_KB", metavar="FOLDER", help="A record's edition, if it is not built in.")
@click.option("--was", metavar="FOLDER", help="The edition that gave an old value, if it is not built in.")
@options.as_json
def replay(db: tuple[str, ...], as_json: bool, **sources: Any) -> None:
    """Recompute a database's answers, or a file that calkb wrote.

    It uses the editions that they were made with, and exits with 1 on a difference.
    It lists whatever it could not check.

    \b
    Examples:
      calkb replay catalog.db
      calkb replay map.tif --product scene
    """
    replayed = calkb.replay(db, **sources)
    present(replayed, as_json)
    if replayed.differences:
        sys.exit(1)


COMMANDS = (batch, scan, affected, replay)
