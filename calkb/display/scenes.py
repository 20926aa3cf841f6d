"""Render σ0, gains and a calibrated scene."""

from __future__ import annotations

from typing import TYPE_CHECKING

from calkb.display.budgets import about_the_largest_term, bounds_text
from calkb.display.lookups import show_edition
from calkb.display.page import Page, figure

if TYPE_CHECKING:
    from calkb import Calibration, Gains, Sigma0


def show_sigma0(page: Page, result: Sigma0) -> None:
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
    page.heading(f"Factors ({result.method} method)")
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


def _show_error_budget(page: Page, result: Sigma0) -> None:
    budget = result.error_budget
    page.heading(f"Uncertainty: {bounds_text(budget.low_db, budget.high_db)}")
    page.text(page.worded(about_the_largest_term(budget)), 2)
    if budget.not_counted:
        advice = (
            "Give `pixels` to count it." if result.resolution.get("speckle_model") else "No source gives the looks."
        )
        page.text(page.worded(f"Speckle is not counted. {advice}"), 2)
    page.items(*((term.name, f"{bounds_text(term.low_db, term.high_db)}. {term.source}") for term in budget.terms))


def show_calibration(page: Page, made: Calibration) -> None:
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


def show_gains(page: Page, gains: Gains) -> None:
    from calkb.backscatter.gains import as_table

    schema, rows = as_table(gains)
    page.csv([heading for heading, _ in schema], rows)
