"""Draw each correction across the swath."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, overload

import numpy as np

from calkb.errors import CalkbWarning, MissingFact, Notice, WarningLog, warn_caller
from calkb.files.outputs import PathLike
from calkb.options import Options
from calkb.plotting import check_plot, figure, figure_of
from calkb.products.reading import reading_of
from calkb.radiometry.derived_values import needed
from calkb.radiometry.equation import factors_by_column
from calkb.radiometry.geometry import angle_geometry, column_geometry, missing_geometry
from calkb.radiometry.swath import Swath
from calkb.radiometry.terms import divisor_terms
from calkb.resolver.results import Resolution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS = 400


@overload
def plot_corrections(resolution: Resolution, path: None = None, *, clamp_latitude: bool = False) -> Figure: ...
@overload
def plot_corrections(
    resolution: Resolution, path: PathLike, *, overwrite: bool = False, clamp_latitude: bool = False
) -> tuple[Notice, ...]: ...
def plot_corrections(
    resolution: Resolution, path: PathLike | None = None, *, overwrite: bool = False, clamp_latitude: bool = False
) -> tuple[Notice, ...] | Figure:
    """Write a PNG, SVG or PDF, and return the warnings. With no path, return the matplotlib figure.

    A product without geometry is drawn on the nominal swath.

    >>> scene = calkb.synthesize("scene", columns=200, rows=100, latitude=52.5, longitude=5.5, sigma0_db=-10)
    >>> _ = calkb.plot_corrections(calkb.resolve(scene), "swath.png")
    >>> Path("swath.png").exists()
    True
    """
    check_plot(path, overwrite, reading_of(resolution.product).files)
    product = resolution.product
    usual = needed(resolution, "nominal_geometry")
    columns = (
        np.linspace(0, product.columns - 1, _POINTS) if product.columns and not missing_geometry(resolution) else None
    )
    if columns is None:
        geometry = angle_geometry(resolution, np.linspace(usual["near_incidence"], usual["far_incidence"], _POINTS))
    else:
        geometry = column_geometry(resolution, columns)
    swath = Swath(resolution, geometry, Options(clamp_latitude=clamp_latitude), WarningLog(resolution.warnings))
    try:
        terms = factors_by_column(swath)
        left_out = ""
    except MissingFact as missing:
        if missing.field != "replica_power":
            raise
        terms = factors_by_column(replace(swath, only=[name for name in swath.terms if name != missing.field]))
        left_out = "; replica unknown"
    # K and n are tens of decibels and flat, so they go in the title.
    constant = float(sum(terms.pop(term.name)[0] for term in divisor_terms(resolution)))
    divisor, total = ("1/(K·n)", "total, before ADC loss") if resolution.get("adc_window") else ("1/K", "total")
    name = " ".join(filter(None, (product.mission, product.product_type, product.facility, product.processor)))
    with figure(path, overwrite, f"{name}: corrections on top of {divisor} = {constant:.2f} dB{left_out}") as (axes,):
        across = geometry.incidence_angle if columns is None else columns
        axes.plot(across, np.sum(list(terms.values()), axis=0), color="black", linewidth=2.5, label=total)
        for term, db in terms.items():
            is_active = bool(np.any(db))
            axes.plot(
                across, db, "-" if is_active else ":", label=term.replace("_", " ") + ("" if is_active else " (none)")
            )
        if limits := resolution.get("pattern_limits"):
            beyond = (swath.relative_look_angle < limits["lowest"]) | (swath.relative_look_angle > limits["highest"])
            if beyond.any():
                shade = {"color": "red", "alpha": 0.12, "transform": axes.get_xaxis_transform()}
                axes.fill_between(across, 0, 1, where=beyond, label="true pattern not applied", **shade)
        axes.set(xlabel="incidence angle (°), nominal swath" if columns is None else "column", ylabel="correction (dB)")
        axes.margins(x=0)
        axes.legend()
    if path is not None:
        return swath.warnings.notices
    for notice in swath.warnings.notices:
        if notice not in resolution.warnings:
            warn_caller(CalkbWarning(f"[{notice.code}] {notice.message}"))
    return figure_of(axes)
