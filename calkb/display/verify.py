"""Render the checks of `verify`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from calkb.display.page import Page, figure
from calkb.frozen import iso

if TYPE_CHECKING:
    from calkb.verify.forest import RainForest
    from calkb.verify.header_check import HeaderCheck
    from calkb.verify.pulses import Qcp
    from calkb.verify.raw_data import PowerLoss, RawQuality
    from calkb.verify.rcs_series import Stability
    from calkb.verify.targets import PointTarget


def show_point_target(page: Page, found: PointTarget) -> None:
    page.heading(f"RCS {found.rcs_dbm2:.2f} dBm², by the integral method", "bold green")
    page.items(
        ("Target", f"{found.target or 'the peak'} at column {found.column:.1f}, row {found.row:.1f}"),
        ("Peak method", figure(found.peak_rcs_dbm2, ".2f", "dBm²")),
        ("Signal to clutter", figure(found.signal_to_clutter_db, ".1f", "dB")),
        ("Nominal RCS", figure(found.nominal_rcs_dbm2, ".2f", "dBm²")),
        ("Error", figure(found.error_db, "+.2f", "dB")),
        ("K used", f"{found.resolution.k:.10g}"),
        ("K implied", figure(found.implied_k, ".0f", f"({found.implied_k_db or 0:.2f} dB)")),
        ("ADC", "corrected" if found.adc_applied else "not corrected"),
    )
    page.heading(f"Image quality ({found.quality_source})")
    verdicts = {True: "met", False: "NOT MET", None: ""}
    rows = [
        (
            one.name,
            figure(one.measured, ".2f") or "in clutter",
            f"< {one.specification:g}",
            verdicts[one.within_specification],
            figure(one.published, "g") or "",
        )
        for one in found.quality
    ]
    if rows:
        page.columns(("figure", "measured", "ESA", "", "facility"), rows, "<>><>")
    else:
        page.items(
            *(
                (f"{side.title()} resolution", figure(getattr(found, f"{side}_resolution_m"), ".1f", "m"))
                for side in ("range", "azimuth")
            )
        )
    if found.resolution.product.product_type == "PRI":
        page.text("Side lobes can read 4.4 dB high in a PRI's coarse pixels, so they are not judged.", 2, "dim")


def show_forest(page: Page, found: RainForest) -> None:
    page.heading(
        f"γ0 {found.gamma0_db:.2f} dB, {found.error_db:+.2f} dB from the nominal {found.nominal_gamma0_db:g} dB",
        "bold green",
    )
    nominal = found.nominal_radiometric_resolution_db
    residuals = [point.residual_db for point in found.profile]
    page.items(
        ("Values", f"{found.count} {'blocks' if found.resolution else 'rows'}"),
        ("Masked as not uniform", figure(found.masked_fraction, ".1%")),
        ("Histogram peak", figure(found.histogram.peak_db if found.histogram else None, ".2f", "dB")),
        ("Mean error, in dB", figure(found.mean_error_db, "+.2f", "dB")),
        ("Deviation", figure(found.std_db, ".3f", "dB")),
        (
            "Radiometric resolution",
            figure(found.radiometric_resolution_db, ".2f", "dB" + (f" (nominal {nominal} dB)" if nominal else "")),
        ),
        ("Residual pattern", f"{min(residuals):+.2f} to {max(residuals):+.2f} dB" if residuals else None),
        ("Source", found.source),
    )
    if found.beams:
        page.heading("By beam (dB)")
        rows = [
            (
                name,
                *(
                    figure(db, ".2f") or ""
                    for db in (
                        beam.gamma0_db,
                        beam.error_db,
                        beam.histogram.peak_db if beam.histogram else None,
                        beam.std_db,
                    )
                ),
            )
            for name, beam in found.beams.items()
        ]
        page.columns(("beam", "γ0", "error", "peak", "deviation"), rows, "<>>>>")
    elif found.profile:
        page.heading("Across the swath")
        points = found.profile[:: 1 + len(found.profile) // 16]
        rows = [
            (f"{point.incidence_angle:.1f}°", f"{point.gamma0_db:.2f}", f"{point.residual_db:+.2f}") for point in points
        ]
        page.columns(("incidence", "γ0 (dB)", "residual (dB)"), rows, ">>>")


def show_stability(page: Page, found: Stability) -> None:
    page.heading(f"Radiometric stability {found.stability_db:.3f} dB", "bold green")
    page.items(
        ("Measurements", f"{found.count}, from {found.first:%Y-%m-%d} to {found.last:%Y-%m-%d}"),
        ("Mean RCS", figure(found.mean_dbm2, ".2f", "dBm²")),
        ("Deviation over N - 1", figure(found.sample_std_db, ".3f", "dB")),
        ("Accuracy", figure(found.accuracy_db, ".3f", "dB") or "unknown without --nominal-rcs"),
        ("Bias", figure(found.bias_db, "+.3f", "dB")),
        ("Largest variation", f"±{found.max_variation_db:.3f} dB"),
        ("Trend", figure(found.trend_db_per_year, "+.3f", "dB a year")),
    )


def show_power_loss(page: Page, found: PowerLoss) -> None:
    page.heading(
        f"ADC power loss {found.power_loss_db:.2f} dB{', which is a gain' if found.power_loss_db < 0 else ''}",
        "bold green",
    )
    page.items(("Deviation", f"{found.input_std:.3f} in, {found.output_std:g} out"), ("Source", found.source))


def show_raw(page: Page, found: RawQuality) -> None:
    page.heading(f"ADC power loss {found.power_loss_db:.2f} dB", "bold green")
    blocks = [loss for row in found.power_loss_map_db for loss in row if loss is not None]
    page.items(
        ("Samples", f"{found.samples}, read as codes {found.coding}"),
        ("Gain imbalance", f"{found.gain_imbalance:.4f} (I over Q)"),
        (
            "Loss by block",
            f"{min(blocks):.2f} to {max(blocks):.2f} dB in {len(blocks)} blocks" if len(blocks) > 1 else None,
        ),
    )
    page.line()
    rows = [
        (name, *(f"{number:.3f}" for number in vars(channel).values()))
        for name, channel in (("I", found.i), ("Q", found.q))
    ]
    page.columns(("", "bias", "deviation", "top %", "bottom %"), rows, "<>>>>")


def show_qcp(page: Page, found: Qcp) -> None:
    outside = sum(not check.within for check in found.checks)
    page.heading(f"{outside} of {len(found.checks)} powers are outside the file's thresholds", "bold")
    flags = {True: "1", False: "0", None: ""}
    rows = [
        (
            str(one.sequence),
            one.quantity,
            one.at,
            f"{one.power:.2f}",
            f"{one.lower:g} to {one.upper:g}",
            "within" if one.within else "OUTSIDE",
            flags[one.flag],
        )
        for one in found.checks
    ]
    page.columns(("sequence", "power", "at", "value", "thresholds", "verdict", "flag"), rows, "><<>><>")
    if found.replica and found.arrival_time:
        page.heading(f"The replica is {found.replica.difference_db:+.2f} dB from ESA's mean for its quarter", "bold")
        factors = f"{found.replica.factor:.2f} here, {found.replica.table_factor:g} in the table"
        page.items(("Arrival", iso(found.arrival_time)), ("Factor", factors), ("Source", found.replica.source))


def show_header(page: Page, found: HeaderCheck) -> None:
    failed = [one.name for one in found.comparisons if one.agrees is False]
    verdict = f"calkb and the header differ: {', '.join(failed)}" if failed else "calkb agrees with the header"
    page.heading(verdict, "bold red" if failed else "bold green")
    rows = [
        (
            one.name,
            str(one.points),
            figure(one.difference, "+.4f", one.unit) or "no number",
            f"{one.tolerance:g}",
            "agrees" if one.agrees else "DIFFERS",
        )
        for one in found.comparisons
        if one.agrees is not None
    ]
    page.columns(("", "points", "calkb − header", "tolerance", ""), rows, "<>>><")
    for one in found.comparisons:
        if one.agrees is None:
            page.text(f"Not checked: {one.name}, since {one.note}.", 2, "dim")
