"""`explain` and `resolve`."""

from __future__ import annotations

import sys
from typing import Any

import click

import calkb
from calkb.cli import options
from calkb.cli.output import goes_to_one_place, present, print_error, print_json, print_note, warn
from calkb.display.lookups import show_explanation
from calkb.display.page import Page, escape_controls
from calkb.options import Use
from calkb.plotting import check_plot
from calkb.records.reading import IsASeries


def _cite_series(path: str, editions: list[str | None], as_json: bool) -> None:
    from calkb.timeseries.findings import report_of_saved_series

    report = report_of_saved_series(path, editions)
    citation = f"{report.methods}\n\n{report.bibtex}"
    if as_json:
        print_json({"citation": citation})
    else:
        print(escape_controls(citation))


@click.command(cls=options.TakesFacts)
@click.argument("product", required=False)
@click.option(
    "--all", "everything", is_flag=True, help="Show every fact and parameter, and every rule that did not apply."
)
@click.option("--answer", metavar="ID", help="Explain this answer of the audit database that is given as PRODUCT.")
@click.option("--was", metavar="KB", help="The edition that a record was made with, if it is not available.")
@click.option("--cite", is_flag=True, help="Print a methods paragraph for a paper, and BibTeX.")
@options.combined(
    options.plot,
    options.declared(Use.GAINS, "clamp_latitude"),
    options.declared(Use.RESOLVE),
    options.kb,
    options.as_json,
)
def explain(product: str | None, everything: bool, cite: bool, as_json: bool, **choices: Any) -> None:
    """Show which parameters apply to a product, and why.

    PRODUCT is a product's folder, one of its files, an archive, or a JSON or TOML file of facts.
    For a GeoTIFF or JSON that calkb wrote, it shows the trail of that run.

    \b
    Examples:
      calkb explain examples/uk-paf-1993.toml
      calkb explain examples/uk-paf-1993.toml --facility D-PAF --plot swath.png
    """
    plot = choices.pop("plot")
    drawing = {name: choices.pop(name) for name in ("overwrite", "clamp_latitude")}
    if plot:
        check_plot(plot, drawing["overwrite"])
    if (answer := choices.pop("answer")) is None:
        explanation = calkb.explain(options.require_product(product, choices["facts"]), **choices)
    elif product is None or choices.pop("was"):
        raise click.UsageError("--answer goes with an audit database, which holds its edition.")
    else:
        explanation = calkb.explain_answer(product, answer, **options.typed(choices, from_environment=False))
    if cite and product and isinstance(explanation.error, IsASeries):
        _cite_series(product, [choices["kb"], choices.get("was")], as_json)
        return
    plot_warnings: tuple[calkb.Notice, ...] = ()
    citation = explanation.cite() if cite and explanation.resolution else None
    if citation and not as_json:
        print(escape_controls(citation))
    elif not as_json:
        show_explanation(Page(), explanation, everything)
    if plot and explanation.resolution:
        plot_warnings = calkb.plot_corrections(explanation.resolution, plot, **drawing)
        print_note("", f"Drew {plot}.")
    if as_json:
        print_json(explanation.to_dict() | ({"citation": citation} if citation else {}))
    warn(notice for notice in plot_warnings if notice not in explanation.warnings)
    # Stdout already has the warnings and the error. Repeat them only if stderr goes elsewhere.
    if as_json or citation or not goes_to_one_place():
        warn(explanation.warnings)
        if explanation.error:
            print_error(explanation.error)
    if explanation.error:
        sys.exit(1)


@click.command(cls=options.TakesFacts)
@click.argument("product", required=False)
@options.combined(options.declared(Use.RESOLVE), options.kb, options.as_json)
def resolve(product: str | None, facts: dict[str, str], as_json: bool, **choices: Any) -> None:
    """Print a product's calibration parameters.

    \b
    Example:
      calkb resolve --mission ERS-2 --product-type PRI --processor PGS \\
          --acquisition-time 1999-05-01
    """
    present(calkb.resolve(options.with_facts(product, facts), **choices), as_json)


@click.command(cls=options.TakesFacts)
@click.argument("product", required=False)
@options.combined(options.declared(Use.CANDIDATES), options.kb, options.as_json)
def candidates(product: str | None, facts: dict[str, str], as_json: bool, **choices: Any) -> None:
    """List every answer that the facts allow.

    It shows when each holds, how far apart they are in σ0, and which fact would settle most.

    \b
    Example:
      calkb candidates --mission ERS-1 --product-type PRI --acquisition-time 1999-05
    """
    present(calkb.candidates(options.with_facts(product, facts), **choices), as_json)


COMMANDS = (explain, resolve, candidates)
