"""`sigma0`, `gains`, `calibrate`, `synth` and `demo`."""

from __future__ import annotations

import os
import sys
from collections import Counter
from typing import TYPE_CHECKING, Any

import click

import calkb
from calkb.cli import options
from calkb.cli.output import present, print_error, print_json, print_note, progress_bar, warn
from calkb.display.page import Page
from calkb.display.scenes import show_calibration, show_gains
from calkb.display.series import show_series
from calkb.files.outputs import command_line, require_extra
from calkb.options import OLD_TARGETS, Use

if TYPE_CHECKING:
    from calkb.outputs.many_scenes import SceneOutcome


@click.command(cls=options.TakesFacts)
@click.argument("product", required=False)
@options.combined(options.declared(Use.SIGMA0), options.kb, options.as_json)
def sigma0(product: str | None, facts: dict[str, str], as_json: bool, **inputs: Any) -> None:
    """Compute σ0 for a value or an image window, factor by factor.

    \b
    Example:
      calkb sigma0 examples/worked-example.json --mean-intensity 475000 \\
          --incidence-angle 21.29 --pixels 132
    """
    reading = options.with_facts(product, facts)
    if reading.saved is None and all(inputs[name] is None for name in ("mean_intensity", "dn", "window", *OLD_TARGETS)):
        raise click.UsageError("Give --mean-intensity, --dn, --window or --old-sigma0-db.")
    present(calkb.sigma0(reading, **options.typed(inputs)), as_json)


@click.command(cls=options.TakesFacts)
@click.argument("product", required=False)
@click.option("-o", "--output", metavar="OUT", help="A .json or a .csv. Only JSON holds the ADC table.")
@options.combined(options.declared(Use.GAINS), options.overwrite, options.kb, options.as_json)
def gains(
    product: str | None, facts: dict[str, str], output: str | None, overwrite: bool, as_json: bool, **inputs: Any
) -> None:
    """Give the factors from DN² to σ0, for a program of your own.

    With no output, it prints CSV: one row for each column of the image.

    \b
    Example:
      calkb gains examples/uk-paf-1993.toml --step 100 -o gains.json
    """
    found = calkb.gains(options.with_facts(product, facts), **options.typed(inputs))
    if output:
        found.write(output, overwrite=overwrite)
        print_note("", f"Wrote {output}.")
    if as_json:
        print_json(found)
    elif not output:
        show_gains(Page(), found)
    warn(found.warnings)


@click.command(cls=options.TakesFacts)
@click.argument("products", nargs=-1, required=True, metavar="PRODUCT...")
@click.option("-o", "--output", required=True, metavar="OUT", help="A GeoTIFF, or a folder for them.")
@options.declared(Use.CALIBRATE)
@click.option("--quicklook", is_flag=True, help="Write a PNG beside each GeoTIFF.")
@options.combined(options.overwrite, options.workers, options.kb, options.as_json)
def calibrate(products: tuple[str, ...], facts: dict[str, str], output: str, as_json: bool, **choices: Any) -> None:
    """Calibrate whole scenes into float32 GeoTIFFs.

    With no map option, the GeoTIFF has the radar's own pixels. --crs, --height or --dem makes a north-up
    map. Over land, give --height or --dem: each km of height moves the ground by about 2.4 km.

    With several products, or with a folder as OUT, a failed scene does not stop the rest and a rerun
    skips what is finished.

    \b
    Examples:
      calkb calibrate scene -o scene.tif --db --quicklook
      calkb calibrate scene -o map.tif --crs auto --resolution 50 --cog
      calkb calibrate scene -o hills.tif --dem dem.tif --geoid 45 --angles
    """
    jobs = choices.pop("jobs")
    scheduler = choices.pop("scheduler")
    names_a_file = output.lower().endswith((".tif", ".tiff")) and not os.path.isdir(output)
    if names_a_file and (len(products) > 1 or scheduler):
        raise click.UsageError("With several products, or a scheduler, OUT must be a folder.")
    if len(products) == 1 and not (scheduler or os.path.isdir(output) or output.endswith(("/", os.sep))):
        with progress_bar("Calibrating") as advance:
            made = calkb.calibrate(options.with_facts(products[0], facts), output, progress=advance, **choices)
        present(made, as_json)
        return
    tally: Counter[str] = Counter()
    with progress_bar("Calibrating scenes", len(products)) as advance:

        def count(outcome: SceneOutcome) -> None:
            tally[outcome.status] += 1
            advance(tally.total())

        outcomes = calkb.calibrate_many(
            products, output, facts=facts, jobs=jobs, scheduler=scheduler, progress=count, **choices
        )
    from calkb.outputs.many_scenes import mixed_polarisations

    mixed = mixed_polarisations(outcomes)
    for outcome in outcomes:
        warn((notice for notice in outcome.warnings if notice not in mixed), f"{outcome.source}: ")
        if outcome.error:
            print_error(outcome.error, f"{outcome.source}: ")
        elif not as_json:
            Page().line((f"{outcome.status:8}", "green"), (f"{outcome.output} ({outcome.polarisation})", ""))
    if as_json:
        print_json({"results": outcomes})
    else:
        print(", ".join(f"{tally[status]} {status}" for status in ("written", "skipped", "failed")) + ".")
    warn(mixed)
    if tally["failed"]:
        sys.exit(1)


@click.command(cls=options.TakesFacts)
@click.argument("output", metavar="OUT")
@click.option(
    "--format", type=click.Choice(["ceos", "envisat"]), default="ceos", show_default=True, help="A folder, or one file."
)
@click.option("--sigma0-db", type=options.NUMBER, default=-6.0, show_default=True, help="The scene's true σ0.")
@click.option("--target-rcs", type=options.NUMBER, metavar="DBM2", help="Put a point target at the centre.")
@click.option(
    "--longitude",
    type=options.DEGREES,
    metavar="DEGREES",
    help="The longitude of the scene's centre. See also --latitude.",
)
@click.option(
    "--heading",
    type=options.DEGREES,
    metavar="DEGREES",
    help="The track's direction from north: -13 ascends, 193 descends.",
)
@click.option("--seed", type=int, default=0, help="Seeds the speckle.")
@options.combined(options.overwrite, options.kb, options.as_json)
def synth(output: str, facts: dict[str, Any], as_json: bool, **choices: Any) -> None:
    """Write a synthetic product of known σ0, with speckle.

    \b
    Example:
      calkb synth slc.E2 --format envisat --mission ERS-2 --product-type SLC
    """
    calkb.synthesize(output, **choices, **facts)
    message = f"Wrote the synthetic product {output}. Its true σ0 is {choices['sigma0_db']:g} dB."
    made = {"output": output, "synthetic": True, "sigma0_db": choices["sigma0_db"]}
    present(made, as_json, lambda page, _: page.line((message, "")))


def _demo_series(folder: str, overwrite: bool) -> None:
    from calkb.timeseries.demo import ARCHIVE, PICTURE, PLAN, demo_series

    found = demo_series(folder, overwrite)
    page = Page()
    archive = os.path.join(folder, ARCHIVE)
    page.text(
        f"Wrote {len(found.points)} synthetic products into {archive}. Their true σ0 is {PLAN['sigma0_db']:g} dB."
    )
    show_series(page, found)
    page.heading(f"Wrote {os.path.join(folder, PICTURE)}", "bold green")
    flags = " ".join(f"--{name} {value}" for name, value in PLAN["options"].items())
    page.line((f"Next, try: {command_line('calkb', 'series', archive)} {flags}", ""))


@click.command()
@click.argument("folder", default="calkb-demo")
@click.option("--series", is_flag=True, help="Make twenty years of one field instead, and draw its series.")
@options.overwrite
def demo(folder: str, series: bool, overwrite: bool) -> None:
    """Make a synthetic product and calibrate it.

    \b
    Examples:
      calkb demo
      calkb demo --series
    """
    if series:
        _demo_series(folder, overwrite)
        return
    require_extra("raster", "rasterio", "The demo")
    truth_db = -4.0
    page = Page()
    product = calkb.synthesize(os.path.join(folder, "synthetic-pri"), sigma0_db=truth_db, overwrite=overwrite)
    page.line((f"Wrote the synthetic product {product}. Its true σ0 is {truth_db:g} dB.", ""))
    made = calkb.calibrate(product, os.path.join(folder, "sigma0.tif"), overwrite=overwrite, quicklook=True)
    show_calibration(page, made)
    whole = (0, 0, made.columns, made.rows)
    corrected = calkb.sigma0(product, window=whole, adc="on").sigma0_db
    uncorrected = calkb.sigma0(product, window=whole, adc="off").sigma0_db
    page.text(
        f"The mean σ0 comes back as {corrected:.2f} dB. Without the ADC correction it would be {uncorrected:.2f} dB."
    )
    page.line((f"Next, try: {command_line('calkb', 'explain', product)}", ""))


COMMANDS = (sigma0, gains, calibrate, synth, demo)
