"""`rules`, `table`, `new`, `check`, `release`, `diff` and `export`."""

from __future__ import annotations

import itertools
import math
import sys
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import click

import calkb
from calkb.cli import options
from calkb.cli.output import present, print_error, print_json, print_note, results_stream, warn
from calkb.display.editions import show_check, show_diff
from calkb.display.page import Page, counted
from calkb.editions.conditions import describe
from calkb.editions.rules import Problem, Rule, value_text
from calkb.editions.source_files import builtin_names
from calkb.errors import InvalidKnowledgeBase
from calkb.facts.vocabulary import title_of
from calkb.files.outputs import command_line
from calkb.frozen import plain
from calkb.layout import IS_CHECKOUT
from calkb.resolver.loading import is_released

if TYPE_CHECKING:
    pass


def _other_reading_text(reading: Rule, rule: Rule) -> str:
    value = f"{reading.times:g} times that" if reading.value is None else value_text(reading.value)
    narrower = reading.when[len(rule.when) :]
    return f"{value}, for {describe(narrower)}" if narrower else value


@click.command()
@click.argument("name", required=False, metavar="[PARAMETER|RULE]")
@options.combined(options.kb, options.as_json)
def rules(name: str | None, kb: str | None, as_json: bool) -> None:
    """List the rules: all, one parameter's, or one by its id.

    \b
    Examples:
      calkb rules k
      calkb rules k.ers1.pri.i-paf.1994-12 --json
    """
    edition = calkb.load(kb)
    listed = [rule for rule in edition.rules if name in (None, rule.parameter)] or [edition.rule(name or "")]
    if as_json:
        print_json({"knowledge_base": edition, "rules": listed})
        return
    page = Page()
    for parameter, group in itertools.groupby(listed, lambda rule: rule.parameter):
        definition = edition.definitions.get(parameter)
        page.heading(f"{title_of(parameter)} ({parameter})")
        if definition:
            page.text(f"{definition.description}. Unit: {definition.unit}.", style="dim")
        for rule in group:
            page.text(f"{rule.id} = {rule.outcome}", 2, "bold")
            rank = f" (rank {rule.rank:g})" if rule.rank and math.isfinite(rule.rank) else ""
            notes = [
                ("for", describe(rule.when) + rank),
                ("says", rule.message),
                ("source", rule.source + (f" [{rule.basis}]" if rule.kind == "rule" else "")),
                ("because", rule.reason),
            ]
            for label, text in (
                *notes,
                *(("warns", f"{warning.code}: {warning.message}") for warning in rule.warnings),
                *(("or else", _other_reading_text(one, rule)) for one in rule.other_readings),
            ):
                if text:
                    page.item(label, text, 4, 9, "dim")


@click.command()
@click.argument("table_id", required=False, metavar="[ID]")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@options.combined(options.kb, options.as_json)
def table(table_id: str | None, as_csv: bool, kb: str | None, as_json: bool) -> None:
    """Print a look-up table, or list them all.

    \b
    Example:
      calkb table G2c
    """
    edition = calkb.load(kb)
    page = Page()
    if table_id is None:
        if as_json:
            print_json({"knowledge_base": edition, "tables": [found.summary() for found in edition.tables.values()]})
        else:
            page.items(*((found.id, f"{found.title} ({found.source})") for found in edition.tables.values()))
        return
    found = edition.table(table_id)
    if as_json:
        print_json(found)
    elif as_csv:
        results_stream().write(found.to_csv())
    else:
        page.heading(f"{found.id}: {found.title} [{found.unit}]")
        page.text(found.source, style="dim")
        cells = [[str(cell) for cell in plain(row)] for row in (found.headings, *found.rows)]
        per_part = 8  # a table by latitude is shown in parts, to fit the page
        for first in range(1, len(cells[0]), per_part):
            headings, *rows = ([row[0], *row[first : first + per_part]] for row in cells)
            page.line()
            page.columns(headings, rows, ">" * len(headings))


@click.command()
@click.argument("folder")
@click.option("--extends", metavar="KB", help="The edition to build on, if not the default one.")
@options.as_json
def new(folder: str, extends: str | None, as_json: bool) -> None:
    """Start an edition of your own.

    \b
    Example:
      calkb new our-edition
    """
    edition = calkb.new(folder, extends)
    message = f"Wrote the edition {edition.name}. Edit its k.toml, and run: {command_line('calkb', 'check', folder)}"
    present({"output": folder, "knowledge_base": edition}, as_json, lambda page, _: page.line((message, "")))


@click.command()
@click.argument("edition", required=False, metavar="[KB]")
@options.combined(options.kb, options.as_json)
def check(edition: str | None, kb: str | None, as_json: bool) -> None:
    """Check an edition for errors and likely mistakes, and run its examples.

    With none named, check the built-in editions.

    \b
    Example:
      calkb check examples/my-edition
    """
    names = [chosen] if (chosen := edition or kb) else builtin_names()
    reports = {name: calkb.check(name) for name in names}
    for name, report in list(reports.items()):
        if not chosen and report.knowledge_base and report.sound and not is_released(report.knowledge_base):
            advice = "it has changed since its release. Raise its version, and run `python3 run.py release`."
            reports[name] = replace(report, problems=(Problem("", None, advice),))
    problems = [problem for report in reports.values() for problem in report.problems]
    if as_json:
        failure = next(({"error": report.error()} for report in reports.values() if not report.sound), {})
        print_json({"sound": not problems, "editions": list(reports.values())} | failure)
    for name, report in reports.items():
        if report.sound and not as_json:
            show_check(Page(), report)
        warn(report.warnings)
        for note in report.notes:
            print_note("note: ", note, "yellow")
        for problem in report.problems:
            print_error(InvalidKnowledgeBase(str(problem)), (f"{name}: " if len(names) > 1 else ""))
    if problems:
        sys.exit(1)


@click.command()
@click.argument("folder", required=False)
@options.as_json
def release(folder: str | None, as_json: bool) -> None:
    """Freeze an edition under its version, after checking it.

    It goes into FOLDER/releases, and FOLDER@VERSION then names it. In calkb's own checkout, leave out
    FOLDER to release the built-in editions.

    \b
    Example:
      calkb release our-edition
    """
    if folder is not None:
        present(calkb.release(folder), as_json)
        return
    if not IS_CHECKOUT:
        raise click.UsageError("Give the FOLDER of an edition.")
    from calkb.authoring.releasing import release_built_in

    for made in release_built_in():
        present(made, as_json)


@click.command()
@click.argument("before", metavar="KB")
@click.argument("after", metavar="KB")
@click.option("--all", "everything", is_flag=True, help="List every case, rather than fold similar ones together.")
@options.as_json
def diff(before: str, after: str, everything: bool, as_json: bool) -> None:
    """Show which products two editions treat differently.

    Each change is the second edition's value minus the first's. A higher K means a lower σ0.

    \b
    Example:
      calkb diff esa-1993 esa-2005
    """
    present(calkb.diff(before, after), as_json, partial(show_diff, everything=everything))


@click.command()
@click.argument("output", metavar="OUT.db")
@options.combined(options.overwrite, options.kb, options.as_json)
def export(output: str, as_json: bool, **choices: Any) -> None:
    """Write an edition as plain SQLite tables.

    \b
    Example:
      calkb export rules.db
    """
    counts = calkb.export(output, **choices)
    present(
        counts, as_json, lambda page, _: page.items(*((name, counted(count, "row")) for name, count in counts.items()))
    )


@click.command("import-xca")
@click.argument("paths", nargs=-1, required=True, metavar="FILE|FOLDER...")
@click.option("-o", "--output", required=True, metavar="FOLDER", help="The edition to write.")
@options.combined(options.overwrite, options.as_json)
def import_xca(as_json: bool, **choices: Any) -> None:
    """Import ESA's calibration (XCA) files for ASAR.

    It writes an edition with their antenna patterns and older K.

    \b
    Example:
      calkb import-xca downloads/xca -o my-asar
    """
    present(calkb.import_xca(**choices), as_json)


COMMANDS = (rules, table, new, check, release, diff, export, import_xca)
