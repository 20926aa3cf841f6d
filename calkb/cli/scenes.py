"""`sigma0`, `gains`, `calibrate`, `synth` and `demo`."""

from __future__ import annotations

import os
import sys
from collections import Counter
from typing import TYPE_CHECKING, Any

import click

import calkb
from calkb.cli import options
from calkb.cli.explanation import show_edition
from calkb.cli.output import Page, figure, present, print_error, print_json, print_note, progress_bar, warn
from calkb.cli.series import show_series
from calkb.files.outputs import command_line, require_extra
from calkb.options import Use

if TYPE_CHECKING:
    from calkb import Calibration, Sigma0
    from calkb.outputs.many_scenes import SceneOutcome


def _show_sigma0(page: Page, result: Sigma0) -> None:
    in_db = "zero intensity has no value in dB" if result.sigma0_db is None else f"{result.sigma0_db:.2f} dB"
    page.heading(f"σ0 = {result.sigma0:.4g} ({in_db})", "bold green")
    parts = (
        ("incidence {:.2f}°", result.incidence_angle),
        ("look {:.2f}°", result.look_angle),
        ("range {:.1f} km", result.slant_range_km),
    )
    place = ", ".join(form.format(value) for form, value in parts if value is not None)
    for label, text in (
        ("β0", figure(result.beta0_db, ".2f", "dB")),
        ("γ0", figure(result.gamma0_db, ".2f", "dB")),
        ("Geometry", place),
    ):
        if text:
            page.item(label, text, label_width=10)
    show_edition(page, result.resolution.knowledge_base, 10)
    if result.was and result.correction_db is not None:
        page.heading(
            f"Correction from {result.was.name} {result.was.version}: {figure(result.correction_db, '+.2f', 'dB')}"
        )
        terms = [(one.name.replace("_", " "), f"{one.db:+.3f}", one.rule or "") for one in result.corrections or ()]
        if terms:
            page.columns(("term", "dB", "rule"), terms, "<><")
    if result.mean_intensity is not None:
        _show_factors(page, result)
    _show_error_budget(page, result)
    _show_speckle(page, result)


def _show_factors(page: Page, result: Sigma0) -> None:
    page.heading(f"Budget ({result.method} method)")
    rows = [
        ("mean intensity", result.intensity_db, f"DN² = {result.mean_intensity:.7g}"),
        *(
            (
                factor.name.replace("_", " "),
                factor.db,
                (factor.rule or "")
                + (" (not applied)" if factor.name == "adc_power_loss" and not result.adc_applied else ""),
            )
            for factor in result.factors
        ),
        ("σ0", result.sigma0_db, ""),
    ]
    page.columns(("factor", "dB", "rule"), [(name, figure(db, "+.3f") or "", rule) for name, db, rule in rows], "<><")


def _show_speckle(page: Page, result: Sigma0) -> None:
    if spread := result.uncertainty:
        page.heading("Speckle")
        needed = ", ".join(f"{one.pixels} for ±{one.bounds_db:g} dB" for one in spread.pixels_needed[:4])
        half_db = f"{min(spread.confidence_half_db, 0.99):.0%} within ±0.5 dB"
        optimism = f"ESA finds it about {spread.enl_optimism:.0%} optimistic"
        page.items(
            ("Bounds", f"±{spread.bounds_90_db:.2f} dB at 90% confidence; {half_db}"),
            ("ENL", f"{spread.enl:.1f} from {spread.pixels} pixels; {optimism}"),
            ("Pixels needed", f"{needed}, at 90%"),
        )


def _bounds_text(low_db: float | None, high_db: float | None) -> str:
    if low_db is None and high_db is None:
        return "no known bound"
    low, high = (figure(one, "+.2f", "dB") or "no known bound" for one in (low_db, high_db))
    return f"{low} to {high}"


def _show_error_budget(page: Page, result: Sigma0) -> None:
    budget = result.error_budget
    page.heading(f"Error: {_bounds_text(budget.low_db, budget.high_db)}, by our own sum")
    page.items(*((term.name, f"{_bounds_text(term.low_db, term.high_db)}. {term.source}") for term in budget.terms))
    if result.uncertainty is None and result.resolution.get("speckle_model"):
        page.text("Speckle is not counted. Give pixels for that.", 2)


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
    if reading.saved is None and all(
        inputs[name] is None for name in ("mean_intensity", "dn", "window", "old_sigma0_db")
    ):
        raise click.UsageError("Give --mean-intensity, --dn, --window or --old-sigma0-db.")
    present(calkb.sigma0(reading, **options.typed(inputs)), as_json, _show_sigma0)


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
    from calkb.backscatter.gains import as_table
    from calkb.tabular.csv_cells import line

    found = calkb.gains(options.with_facts(product, facts), **options.typed(inputs))
    if output:
        found.write(output, overwrite=overwrite)
        print_note("", f"Wrote {output}.")
    if as_json:
        print_json(found)
    elif not output:
        schema, rows = as_table(found)
        print(line([heading for heading, _ in schema]))
        for row in rows:
            print(line(row))
    warn(found.warnings)


def _show_calibration(page: Page, made: Calibration) -> None:
    page.line((f"Wrote {made.output}", "bold green"))
    placement = f"{made.crs} at {made.pixel_size_m:g} m" if made.crs else "by control points (--crs auto gives a map)"
    adc = f"{'corrected' if made.adc_applied else 'not corrected'} (--adc {made.adc})"
    shares = {"Layover": made.layover_share, "Shadow": made.shadow_share, "No height": made.no_height_share}
    page.items(
        (
            "Image",
            f"{made.columns} × {made.rows} pixels of {made.quantity}, {'in dB' if made.db else 'linear'}",
        ),
        ("Polarisation", made.polarisation),
        ("K", f"{made.resolution.k:.10g} ({made.resolution.parameters['k'].rule})"),
        (
            "ADC",
            adc if made.resolution.get("adc_window") else None,
        ),
        ("Bands", ", ".join(made.bands) if len(made.bands) > 1 else None),
        ("Placement", f"{placement}, {made.height}"),
        *((label, figure(share, ".2%", "of the ground")) for label, share in shares.items()),
        ("STAC item", made.stac),
        ("Quicklook", made.quicklook),
    )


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
        present(made, as_json, _show_calibration)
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
    _show_calibration(page, made)
    whole = (0, 0, made.columns, made.rows)
    corrected = calkb.sigma0(product, window=whole, adc="on").sigma0_db
    uncorrected = calkb.sigma0(product, window=whole, adc="off").sigma0_db
    page.text(
        f"The mean σ0 comes back as {corrected:.2f} dB. Without the ADC correction it would be {uncorrected:.2f} dB."
    )
    page.line((f"Next, try: {command_line('calkb', 'explain', product)}", ""))


COMMANDS = (sigma0, gains, calibrate, synth, demo)
