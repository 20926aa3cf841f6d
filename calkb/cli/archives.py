"""`batch`, `scan`, `affected` and `replay`."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

import calkb
from calkb.cli import options
from calkb.cli.output import Page, counted, present, print_note, progress_bar, results_stream
from calkb.editions.value_changes import Change, change_text, span_text
from calkb.frozen import compact_json, plain
from calkb.options import Use

if TYPE_CHECKING:
    from calkb.audit.impact import Impact
    from calkb.audit.replaying import Replay
    from calkb.bulk.summary import BatchSummary
    from calkb.catalog.scanning import ScanSummary


def _tally(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {code}" for code, count in counts.items())


@click.command()
@click.argument("table")
@click.option(
    "-o", "--output", metavar="OUT", help="Write here, not to stdout. The ending picks .csv, .json, .xlsx or .parquet."
)
@click.option(
    "--column", "columns", multiple=True, metavar="HEADING=FACT", help="Use this column as that fact or input."
)
@click.option("--sheet", metavar="NAME", help="The workbook's sheet, if several hold a table.")
@click.option("--candidates", is_flag=True, help="Add k_min, k_max, spread_db and open_facts to every row.")
@click.option("--parameters", metavar="NAME,…", help="Give columns for only these parameters, such as k,adc_table.")
@click.option("--sigma0", is_flag=True, help="Give each row's σ0, from columns such as mean_intensity.")
@options.combined(
    options.overwrite, options.date_order, options.encoding, options.declared(Use.VALUES), options.kb, options.as_json
)
def batch(table: str, output: str | None, columns: tuple[str, ...], as_json: bool, **choices: Any) -> None:
    """Resolve every row of a table, or give each its σ0.

    TABLE is CSV, JSON, a workbook, a Parquet file or folder, or a list of ESA file names; - is stdin.

    A bad row gets its error and the rest go on; the exit status is then 1.

    \b
    Examples:
      calkb batch examples/products.csv -o answers.csv
      calkb batch examples/old-values.csv --sigma0 --was header-k
    """
    source = sys.stdin.buffer if table == "-" else table
    target = results_stream() if output is None or output == "-" else output
    summary = calkb.batch(
        source, target, format="json" if as_json else "csv", columns=options.pairs("--column", columns), **choices
    )
    used = ", ".join(
        heading if heading == name else f"{heading} as {name}" for heading, name in summary.columns.items()
    )
    print_note(
        "",
        f"Columns used: {used or 'none'}. Passed through: {', '.join(filter(None, summary.passed_through)) or 'none'}.",
    )
    for note in summary.notes:
        print_note("warning: ", note, "yellow")
    failures = f" ({_tally(summary.by_error)})" if summary.failed else ""
    warnings = f" Rows with warnings: {_tally(summary.by_warning)}." if summary.by_warning else ""
    print_note(
        "",
        f"{counted(summary.rows, 'row')}: {summary.rows - summary.failed} answered, "
        f"{summary.failed} failed{failures}.{warnings}",
    )
    if summary.by_missing_fact:
        print_note("", _about_missing_facts(summary))
    if summary.failed:
        sys.exit(1)


def _about_missing_facts(summary: BatchSummary) -> str:
    (fact, rows), *others = summary.by_missing_fact.items()
    sentences = [f"The missing fact that costs most is {fact}, with {counted(rows, 'row')}."]
    if others:
        sentences.append(f"Next come: {_tally(dict(others))}.")
    for processor, rows in summary.by_processor.items():
        sentences.append(f"If these are downloads from ESA, processor {processor} would settle {counted(rows, 'row')}.")
    sentences.append(
        "--candidates shows how far the answers could lie apart, and --tolerance-db accepts a small doubt."
    )
    return " ".join(sentences)


def _show_scan(page: Page, summary: ScanSummary) -> None:
    page.heading(f"The catalog holds {counted(summary.products, 'product')}", "bold green")
    page.items(
        (
            "This run",
            f"{summary.read} read, {summary.unchanged} unchanged and skipped, {summary.vanished} vanished",
        ),
        ("Kept unseen", str(summary.kept_unseen) if summary.kept_unseen else None),
        ("Edition", f"{summary.knowledge_base.name} {summary.knowledge_base.version}"),
        ("Without an answer", str(summary.failed)),
        ("Header's K is wrong", str(summary.header_k_wrong)),
    )
    for title, counts in (("K", summary.by_k), ("warning", summary.by_warning), ("error", summary.by_error)):
        if counts:
            page.heading(f"By {title}")
            page.columns((title, "products"), [(name, str(count)) for name, count in counts.items()], "<>")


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
    present(summary, as_json, _show_scan)
    if summary.kept_unseen:
        sys.exit(1)


def _with_rule(change: Change) -> str:
    rule = getattr(change, "rule", None)
    return change_text(change) + (f", by {rule}" if rule else "")


def _show_impact(page: Page, impact: Impact) -> None:
    edition = impact.knowledge_base
    page.heading(
        f"{edition.name} {edition.version} changes {len(impact.affected)} of {counted(impact.examined, 'product')}",
        "bold",
    )
    for product in impact.affected:
        page.line()
        page.line((product.location, "bold cyan"))
        overall = (
            product.sigma0_db and span_text(*product.sigma0_db) + ", before ADC loss"
            if any(product.sigma0_db or ())
            else None
        )
        page.items(("σ0", overall), *((change.parameter, _with_rule(change)) for change in product.changes))


@click.command()
@click.argument("db", nargs=-1, required=True, metavar="DB|RECORD|FOLDER...")
@click.option("--kb", required=True, envvar="CALKB_KB", metavar="NAME|FOLDER", help="The edition to try.")
@options.as_json
def affected(db: tuple[str, ...], kb: str, as_json: bool) -> None:
    """List the products or results that an edition would change.

    Give a catalog, files that calkb wrote, or a folder of those.

    \b
    Examples:
      calkb affected catalog.db --kb examples/my-edition
      calkb affected maps --kb esa-2016
    """
    present(calkb.affected(db, kb), as_json, _show_impact)


def _show_replay(page: Page, replayed: Replay) -> None:
    verdict = counted(len(replayed.differences), "difference") if replayed.differences else "no differences"
    page.heading(f"Recomputed {counted(replayed.checked, 'answer')}: {verdict}", "bold")
    for mismatch in replayed.differences:
        page.line((f"{mismatch.location}: {mismatch.what}", "red"))
        page.items(*((side, compact_json(plain(getattr(mismatch, side)))) for side in ("stored", "recomputed")))
    if pixels := getattr(replayed, "pixels", 0):
        page.text(f"{counted(pixels, 'pixel')} compared.")
    for note in getattr(replayed, "notes", ()):
        page.line((note, "yellow"))


@click.command(cls=options.TakesDem)
@click.argument("db", nargs=-1, required=True, metavar="DB|RECORD...")
@click.option("--product", metavar="PRODUCT", help="A record's product, to check its checksums and every pixel.")
@options.declared(Use.CALIBRATE, "dem")
@click.option("--geoid", metavar="RASTER", help="The geoid that a map was made with, if that was a raster.")
@click.option("--kb", envvar="CALKB_KB", metavar="FOLDER", help="A record's edition, if it is not built in.")
@options.as_json
def replay(db: tuple[str, ...], as_json: bool, **sources: Any) -> None:
    """Recompute a database's answers, or a file that calkb wrote.

    It uses the editions that they were made with, and exits with 1 on a difference.

    \b
    Examples:
      calkb replay catalog.db
      calkb replay map.tif --product scene
    """
    replayed = calkb.replay(db, **sources)
    present(replayed, as_json, _show_replay)
    if replayed.differences:
        sys.exit(1)


COMMANDS = (batch, scan, affected, replay)
