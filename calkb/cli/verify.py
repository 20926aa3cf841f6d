"""`calkb verify` and its checks."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

import calkb
from calkb.cli import options
from calkb.cli.output import present, print_note
from calkb.options import Use
from calkb.plotting import check_plot

if TYPE_CHECKING:
    pass

_nominal_rcs = click.option("--nominal-rcs", type=options.NUMBER, metavar="DBM2", help="The target's true RCS.")


@click.group()
def verify() -> None:
    """Check a calibration against targets and instrument data.

    \b
    Example:
      calkb verify raw --std 8.76
    """


def _run(measure: Callable[..., Any], choices: dict[str, Any]) -> None:
    plot = choices.pop("plot", None)
    overwrite = choices.pop("overwrite", False)
    as_json = choices.pop("as_json")
    if plot:
        source = next(filter(None, map(choices.get, ("product", "table", "samples"))))
        check_plot(plot, overwrite, [source] if isinstance(source, str) else getattr(source, "files", ()))
    result = measure(**choices)
    if plot:
        result.plot(plot, overwrite)
        print_note("", f"Drew {plot}.")
    present(result, as_json)


@verify.command("point-target", cls=options.TakesFacts)
@click.argument("product")
@click.option("--at", type=options.NUMBER, nargs=2, metavar="COL ROW", help="Where to look, to within 10 pixels.")
@click.option("--target", metavar="NAME", help="A known site, such as flevoland-2; or aalsmeer or edam, with --at.")
@click.option("--delay-us", type=options.NUMBER, help="A transponder's delay, in microseconds.")
@options.combined(_nominal_rcs, options.plot, options.declared(Use.POINT_TARGET), options.kb, options.as_json)
def point_target(product: str, facts: dict[str, str], **choices: Any) -> None:
    """Measure a point target's RCS, resolution and side lobes.

    \b
    Example:
      calkb verify point-target scene --at 4000 1000 --nominal-rcs 57
    """
    if choices["at"] is None and choices["target"] is None:
        raise click.UsageError("Give either --at COL ROW or --target NAME.")
    _run(calkb.verify.point_target, choices | {"product": options.with_facts(product, facts)})


@verify.command("rain-forest", cls=options.TakesFacts)
@click.argument("source", metavar="PRODUCT|TABLE")
@options.combined(options.declared(Use.RAIN_FOREST), options.plot, options.encoding, options.kb, options.as_json)
def rain_forest(source: str, facts: dict[str, str], **choices: Any) -> None:
    """Check γ0 over rain forest.

    Give a product, or a table with the columns sigma0_db, incidence_angle and beam.

    \b
    Example:
      calkb verify rain-forest examples/rain-forest-2005.csv
    """
    from calkb.products.discovery import is_text_file

    is_table = source == "-" or (is_text_file(source) and not facts)
    given = {"table": _table(source)} if is_table else {"product": options.with_facts(source, facts)}
    _run(calkb.verify.rain_forest, choices | given)


def _table(name: str) -> Any:
    return sys.stdin.buffer if name == "-" else name


@verify.command()
@click.argument("table")
@click.option("--target", metavar="NAME", help="Take only this target's rows.")
@options.combined(_nominal_rcs, options.plot, options.date_order, options.encoding, options.as_json)
def stability(table: str, **choices: Any) -> None:
    """Give a target's stability, accuracy and trend over time.

    TABLE has the columns date and rcs (dBm²).

    \b
    Example:
      calkb verify stability examples/bear-lakes-track-207.csv
    """
    _run(calkb.verify.stability, choices | {"table": _table(table)})


@verify.command()
@click.argument("samples", required=False)
@click.option("--std", type=options.NUMBER, help="The standard deviation of I or Q after the ADC.")
@options.combined(options.plot, options.kb, options.as_json)
def raw(samples: str | None, std: float | None, **choices: Any) -> None:
    """Give the ADC power loss of raw data.

    Give --std, or SAMPLES: a .npy array, or a table with the columns i and q.

    \b
    Example:
      calkb verify raw --std 8.76
    """
    if (samples is None) == (std is None) or (samples is None and choices["plot"]):
        raise click.UsageError("Give either --std or SAMPLES. --plot goes with SAMPLES.")
    if samples is None:
        _run(calkb.verify.adc_power_loss, choices | {"std": std})
    else:
        _run(calkb.verify.raw, choices | {"samples": samples})


@verify.command()
@click.argument("path", metavar="FILE")
@options.combined(options.kb, options.as_json)
def qcp(**choices: Any) -> None:
    """Check the pulse and noise powers in a QCP file.

    \b
    Example:
      calkb verify qcp examples/synthetic.qcp
    """
    _run(calkb.verify.qcp, choices)


@verify.command(cls=options.TakesFacts)
@click.argument("product")
@options.combined(options.plot, options.kb, options.as_json)
def header(product: str, facts: dict[str, str], **choices: Any) -> None:
    """Compare calkb with a product's own angles, gains and K.

    \b
    Example:
      calkb verify header scene --plot differences.png
    """
    _run(calkb.verify.header, choices | {"product": options.with_facts(product, facts)})


COMMANDS = (verify,)
