"""`explain` and `resolve`."""

from __future__ import annotations

import sys
from typing import Any

import click

import calkb
from calkb.cli import options
from calkb.cli.explanation import show_explanation, show_resolution
from calkb.cli.output import Page, complain, present, print_json, say, warn
from calkb.plotting import check_plot


@click.command(cls=options.TakesFacts)
@click.argument("product", required=False)
@click.option("--all", "every_rival", is_flag=True, help="List every rival rule, not only the near ones.")
@options.combined(options.plot, options.clamp_latitude, options.overrides, options.kb, options.as_json)
def explain(
    product: str | None,
    facts: dict[str, Any],
    every_rival: bool,
    plot: str | None,
    overwrite: bool,
    clamp_latitude: bool,
    as_json: bool,
    **choices: Any,
) -> None:
    """Show which parameters apply to a product, and why.

    \b
    Examples:
      calkb explain examples/uk-paf-1993.toml
      calkb explain examples/uk-paf-1993.toml --facility D-PAF --plot swath.png
    """
    if plot:
        check_plot(plot, overwrite)
    explanation = calkb.explain(options.require_product(product, facts), facts=facts, **choices)
    plot_warnings: tuple[calkb.Notice, ...] = ()
    if not as_json:
        show_explanation(Page(), explanation, every_rival)
    if plot and explanation.resolution:
        plot_warnings = calkb.plot_corrections(
            explanation.resolution, plot, overwrite=overwrite, clamp_latitude=clamp_latitude
        )
        say("", f"Drew {plot}.")
    if as_json:
        print_json(explanation)
    warn(notice for notice in plot_warnings if notice not in explanation.warnings)
    # On a terminal the page has just said all this. A log of stderr has not.
    if as_json or not (sys.stdout.isatty() and sys.stderr.isatty()):
        warn(explanation.warnings)
        if explanation.error:
            complain(explanation.error)
    if explanation.error:
        sys.exit(1)


@click.command(cls=options.TakesFacts)
@click.argument("product", required=False)
@options.combined(options.overrides, options.kb, options.as_json)
def resolve(product: str | None, facts: dict[str, Any], as_json: bool, **choices: Any) -> None:
    """Print a product's calibration parameters.

    \b
    Example:
      calkb resolve --mission ERS-2 --product-type PRI --processor PGS \\
          --acquisition-time 1999-05-01
    """
    present(calkb.resolve(options.with_facts(product, facts), **choices), as_json, show_resolution)


COMMANDS = (explain, resolve)
