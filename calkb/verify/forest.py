"""The rain forest as a calibration target: its γ0 is known, and the same at every angle."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from calkb.arrays import Vector
from calkb.errors import InvalidFact, MeasurementFailed, Notice, OutOfRange, TooLarge, WarningCode, WarningLog
from calkb.facts.numbers import decibels
from calkb.files.outputs import PathLike
from calkb.frozen import FrozenMap, Result
from calkb.keywords import RainForestKeywords
from calkb.options import Options, Use, takes_options
from calkb.plotting import Plottable, figure, figure_of
from calkb.products.inputs import ProductLike
from calkb.radiometry.swath import linear
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.results import Resolution
from calkb.scenes.plan import Part, ScenePlan
from calkb.tabular.tables import TableSource
from calkb.verify.histogram import LEAST_VALUES, HistogramFit, curves_of, fit_histogram
from calkb.verify.measurements import MeasuredColumn, Measurements, read_measurements
from calkb.verify.uniformity import block_moments, uniform_blocks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DETECTED_BLOCK = 16
_COMPLEX_BLOCK = 32
_LOOK_BIN_DEGREES = 0.1
_TABLE_BIN_DEGREES = 1.0
_MOST_BEAMS = 50
_LARGEST_STEP_DB = 0.5
_BLOCKS_FOR_A_STEP = 20
_COLUMNS = {
    "sigma0_db": MeasuredColumn("number", "(mean)?(sigma|σ)(0|nought|naught|zero)db"),
    "sigma0": MeasuredColumn("number", "(mean)?(sigma|σ)(0|nought|naught|zero)"),
    "gamma0_db": MeasuredColumn("number", "(mean)?(gamma|γ)(0|nought|naught|zero)?db"),
    "incidence_angle": MeasuredColumn("number", "(incidence|inc)(angle)?(deg)?"),
    "beam": MeasuredColumn("text", "beam|antenna"),
}


@dataclass(frozen=True)
class ProfilePoint(Result):
    """The forest's γ0 at one angle.

    `residual_db` is from the mean γ0 of the whole, and `error_db` from the forest's nominal γ0.
    """

    incidence_angle: float
    relative_look_angle: float | None
    column: float | None
    count: int
    gamma0_db: float
    residual_db: float
    error_db: float


@dataclass(frozen=True)
class Gamma0(Result):
    """The statistics of γ0 over some of the forest.

    `gamma0_db` averages intensities. `mean_error_db` and `std_db` (over N - 1) are of dB, as in ESA's reports.
    """

    count: int
    gamma0_db: float
    error_db: float
    mean_error_db: float
    std_db: float | None
    histogram: HistogramFit | None
    profile: tuple[ProfilePoint, ...]


@dataclass(frozen=True)
class RainForest(Gamma0, Plottable):
    """A check of the calibration against rain forest.

    `count` is of blocks for an image, and of rows for a table. What the input cannot give is None.
    """

    nominal_gamma0_db: float
    source: str
    warnings: tuple[Notice, ...]
    beams: FrozenMap[Gamma0] | None = None
    masked_fraction: float | None = None
    radiometric_resolution_db: float | None = None
    nominal_radiometric_resolution_db: float | None = None
    adc_applied: bool | None = None
    resolution: Resolution | None = None

    def _draw(self, path: PathLike | None, overwrite: bool) -> Figure:
        title = f"Rain forest: γ0 {self.gamma0_db:.2f} dB, {self.error_db:+.2f} dB from nominal"
        with figure(path, overwrite, title, panels=2) as (swath, histogram):
            for name, part in (self.beams or {"measured": self}).items():
                angles, values = (
                    [getattr(point, key) for point in part.profile] for key in ("incidence_angle", "gamma0_db")
                )
                (line,) = swath.plot(angles, values, ".-", label=name)
                if part.histogram:
                    centres, counts, curve = curves_of(part.histogram)
                    histogram.step(centres, counts, where="mid", alpha=0.4, color=line.get_color())
                    histogram.plot(
                        centres, curve, color=line.get_color(), label=f"{name}: peak {part.histogram.peak_db:.2f} dB"
                    )
            swath.axhline(self.nominal_gamma0_db, color="black", linestyle=":", label="nominal")
            histogram.axvline(self.nominal_gamma0_db, color="black", linestyle=":", label="nominal")
            swath.set(xlabel="incidence angle (°)", ylabel="γ0 (dB)")
            histogram.set(xlabel="γ0 (dB)", ylabel="count")
            swath.legend()
            histogram.legend()
        return figure_of(swath)


@takes_options(Use.RAIN_FOREST)
def rain_forest(
    product: ProductLike | None = None,
    kb: EditionLike = None,
    *,
    table: TableSource | None = None,
    encoding: str | None = None,
    **options: Unpack[RainForestKeywords],
) -> RainForest:
    """Check a product's image (or a `window` of it), or else a `table` of σ0, incidence angle and beam.

    >>> round(calkb.verify.rain_forest(table="examples/rain-forest-2005.csv").mean_error_db, 2)
    0.66
    """
    given = Options.parse(Use.RAIN_FOREST, options)
    if (
        product is None
        and table is not None
        and all(one is None for one in (given.window, given.k, given.nominal_replica_factor, given.polarisation))
    ):
        return _from_table(read_measurements(table, _COLUMNS, encoding), load(kb))
    if product is None or table is not None:
        raise InvalidFact(
            "Give a product, or else a table. A window and the calibration's options go with a product.", "table"
        )
    plan = ScenePlan.of(product, kb, given)
    image = plan.image
    window = None if given.window is None else image.window(given.window)
    part = Part(plan.around(window) if window else plan, window)
    edition = image.resolution.knowledge_base
    product_type = image.resolution.product.product_type or ""
    block = _COMPLEX_BLOCK if image.layout.is_complex else _DETECTED_BLOCK
    if (part.area.width // block) * (part.area.height // block) < 16:
        raise MeasurementFailed(f"The window is too small: it needs at least 16 blocks of {block} × {block} pixels.")
    adc_applied = part.plan.adc_applied
    means, squares = block_moments((strip[..., 0] for strip in part.on_level_ground("gamma0")), block)
    valid = np.isfinite(means)
    if not valid.any():
        raise MeasurementFailed("The window holds only zeros, the fill around the image.")
    kept = uniform_blocks(10 * np.log10(means))
    if kept.sum() < 0.3 * valid.sum():
        raise MeasurementFailed("Most of the window is not uniform. Choose a window of even forest.")
    relative_variance = float(np.mean(squares[kept] / means[kept] ** 2)) - 1
    variation = math.sqrt(max(0.0, relative_variance))
    if variation < 0.02:
        raise MeasurementFailed("The window is flat: it has no speckle, so it cannot be an image of a forest.")
    middle = np.nonzero(kept)[1] * block + block // 2
    look = part.swath.relative_look_angle[middle]
    axes = part.swath.geometry.incidence_angle[middle], look, part.area.column + middle - 0.5
    summary, warnings = _summarise(edition, means[kept], np.round(look / _LOOK_BIN_DEGREES), *axes)
    _warn_of_steps(part.warnings, summary.profile)
    return _with_nominal(
        edition,
        summary,
        part.warnings.notices + warnings,
        masked_fraction=1 - float(kept.sum() / valid.sum()),
        radiometric_resolution_db=decibels(1 + variation),
        nominal_radiometric_resolution_db=image.resolution.get("speckle_model")
        and edition.reference("radiometric-resolution").value.get(product_type),
        adc_applied=adc_applied,
        resolution=image.resolution,
    )


def _with_nominal(edition: KnowledgeBase, summary: Gamma0, warnings: tuple[Notice, ...], **extras: Any) -> RainForest:
    nominal = edition.reference("rain-forest.gamma0")
    return RainForest(
        **vars(summary),
        nominal_gamma0_db=nominal.value["gamma0_db"],
        source=nominal.source,
        warnings=warnings,
        **extras,
    )


def _summarise(
    edition: KnowledgeBase, gamma0: Vector, bins: Vector | None, *axes: Vector | None, fit: bool = True
) -> tuple[Gamma0, tuple[Notice, ...]]:
    """`axes` are the incidence angle, the look angle and the column of each value, as far as they are known."""
    nominal = edition.reference("rain-forest.gamma0").value["gamma0_db"]
    db = 10 * np.log10(gamma0)
    mean_db = decibels(float(gamma0.mean()))
    profile = []
    flattened = db.copy()
    if bins is not None:
        for label in np.unique(bins):
            inside = bins == label
            level = decibels(float(gamma0[inside].mean()))
            flattened[inside] -= level - mean_db
            place: list[Any] = [None if axis is None else float(axis[inside].mean()) for axis in axes]
            profile.append(
                ProfilePoint(place[0], place[1], place[2], int(inside.sum()), level, level - mean_db, level - nominal)
            )
    histogram, warnings = _peak(edition, db, flattened) if fit else (None, ())
    spread = float(db.std(ddof=1)) if len(db) > 1 else None
    summary = Gamma0(len(db), mean_db, mean_db - nominal, float(db.mean()) - nominal, spread, histogram, tuple(profile))
    return summary, warnings


def _peak(edition: KnowledgeBase, db: Vector, flattened: Vector) -> tuple[HistogramFit | None, tuple[Notice, ...]]:
    """Fit the histogram's peak. If a large pattern error blurs it, the pattern is subtracted first."""
    if len(db) < LEAST_VALUES:
        return None, (
            Notice(WarningCode.ADVISORY, f"With fewer than {LEAST_VALUES} values, no histogram peak is fitted."),
        )
    bin_db = edition.reference("rain-forest.histogram").value["bin_db"]
    try:
        return fit_histogram(db, bin_db), ()
    except MeasurementFailed:
        message = (
            "γ0 varies too much across the swath to have one peak. The histogram is of γ0 minus the residual pattern."
        )
        return fit_histogram(flattened, bin_db), (Notice(WarningCode.ESTIMATED, message),)


def _warn_of_steps(warnings: WarningLog, profile: tuple[ProfilePoint, ...]) -> None:
    for near, far in itertools.pairwise(point for point in profile if point.count >= _BLOCKS_FOR_A_STEP):
        if abs(far.gamma0_db - near.gamma0_db) > _LARGEST_STEP_DB:
            warnings.add(
                WarningCode.ADVISORY,
                f"γ0 jumps by {far.gamma0_db - near.gamma0_db:+.1f} dB near column {far.column:.0f}. "
                "An antenna pattern is smooth, so this may be other ground that the mask took for forest.",
            )
            return


def _from_table(found: Measurements, edition: KnowledgeBase) -> RainForest:
    measured = found.require("sigma0_db", "sigma0", "gamma0_db")
    has_angles = measured != "gamma0_db" or "incidence_angle" in found.columns
    names = [measured, *(["incidence_angle"] if has_angles else []), *(["beam"] if "beam" in found.columns else [])]
    rows, warnings = found.complete(*names)
    if len(rows) < 2:
        raise MeasurementFailed(f"{found.name} has {len(rows)} complete rows. The check needs at least two.")
    columns = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
    values = columns[measured]
    angles = columns.get("incidence_angle")
    if measured == "sigma0" and values.max() < 0:
        warnings += (Notice(WarningCode.ADVISORY, "The column sigma0 is all negative, so it is read as decibels."),)
    elif measured == "sigma0" and values.min() <= 0:
        raise InvalidFact(
            f"{found.name}: a linear sigma0 must be positive. If it is in dB, name the column sigma0_db.", "sigma0"
        )
    gamma0 = values if measured == "sigma0" and values.min() > 0 else linear(values)
    if angles is not None and not (angles.min() > 0 and math.pi / 2 < angles.max() < 90):
        raise OutOfRange(f"{found.name}: incidence_angle must be in degrees, between 0 and 90.", "incidence_angle")
    if angles is not None and measured != "gamma0_db":
        gamma0 = gamma0 / np.cos(np.radians(angles))

    def summarise(chosen: Any) -> tuple[Gamma0, tuple[Notice, ...]]:
        own = None if angles is None else angles[chosen]
        return _summarise(
            edition, gamma0[chosen], None if own is None else np.round(own / _TABLE_BIN_DEGREES), own, None, None
        )

    labels = np.char.lower(columns["beam"]) if "beam" in columns else np.array([])
    if len(set(labels)) > _MOST_BEAMS:
        raise TooLarge(f"{found.name} names more than {_MOST_BEAMS} beams, which is past the limit.", "beam")
    beams = {label: summarise(labels == label) for label in dict.fromkeys(labels.tolist())}
    try:
        summary, more = summarise(slice(None))
    except MeasurementFailed:
        if len(beams) < 2:
            raise
        # Beams that disagree are a finding, not a failure.
        summary, _ = _summarise(edition, gamma0, None, fit=False)
        more = (Notice(WarningCode.ADVISORY, "The beams together have no single histogram peak."),)
    warnings = tuple(
        dict.fromkeys((*warnings, *more, *(notice for _, notices in beams.values() for notice in notices)))
    )
    return _with_nominal(
        edition, summary, warnings, beams=FrozenMap({label: part for label, (part, _) in beams.items()}) or None
    )
