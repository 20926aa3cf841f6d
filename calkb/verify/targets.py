"""A point target's radar cross-section and image quality."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Unpack

import numpy as np

from calkb.arrays import Vector
from calkb.editions.conditions import holds
from calkb.errors import InvalidFact, MeasurementFailed, MissingFact, Notice, OutOfRange, WarningCode
from calkb.facts.kinds import normalised
from calkb.facts.numbers import decibels, finite
from calkb.facts.product import facts_of, is_complex
from calkb.files.outputs import PathLike
from calkb.frozen import Result
from calkb.keywords import PixelKeywords
from calkb.options import Options, Use, takes_options
from calkb.plotting import Plottable, figure, figure_of
from calkb.products.annotations import LIGHT_KM_PER_MS
from calkb.products.inputs import ProductLike
from calkb.products.pixels import read_samples
from calkb.radiometry.geometry import column_geometry
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.results import Resolution
from calkb.scenes.plan import Part, ScenePlan
from calkb.scenes.product_image import ProductImage
from calkb.scenes.strips import Area
from calkb.verify.impulse import OVERSAMPLING, SIDE_LOBE_CELLS, Response, measure_response
from calkb.verify.sites import Sighting, find_site, with_warnings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SEARCH_PIXELS = 10
_SITE_SEARCH_M = 400
_SEARCH = "point-target.search"
_LONGEST_DELAY_US = 1000
_CHIP_REACH = 64
_LEAST_REACH = 20
_SHAPE_REACH = 32
_ARM_HALF_WIDTH_CELLS = 2
_ARM_LENGTH_CELLS = 30
_FALSE_ALARM = 1e-7  # the chance that a pixel of speckle passes for a target


@dataclass(frozen=True)
class QualityFigure(Result):
    """One measure of a point target's sharpness.

    `specification` is ESA's upper bound, and `published` what the facility measured in 1993.
    """

    name: str
    measured: float | None
    specification: float
    within_specification: bool | None
    published: float | None


@dataclass(frozen=True)
class PointTarget(Result, Plottable):
    """A point target's measured RCS and sharpness.

    `rcs_dbm2` is by the integral method. `implied_k` is the K that would make it the nominal RCS.
    """

    target: str | None
    column: float
    row: float
    rcs_dbm2: float
    peak_rcs_dbm2: float
    nominal_rcs_dbm2: float | None
    error_db: float | None
    implied_k: float | None
    implied_k_db: float | None
    signal_to_clutter_db: float | None
    range_resolution_m: float
    azimuth_resolution_m: float
    range_pslr_db: float | None
    azimuth_pslr_db: float | None
    islr_db: float | None
    quality: tuple[QualityFigure, ...]
    quality_source: str
    adc_applied: bool
    resolution: Resolution
    warnings: tuple[Notice, ...]
    _chip: Vector = field(repr=False, compare=False)
    _cuts: tuple[Vector, Vector] = field(repr=False, compare=False)

    def _draw(self, path: PathLike | None, overwrite: bool) -> Figure:
        facts = facts_of(self.resolution.product)
        with figure(path, overwrite, f"Point target of {self.rcs_dbm2:.2f} dBm²", panels=2) as (picture, profile):
            reach = len(self._chip) / 2
            column = round(self.column)
            row = round(self.row)
            shown = picture.imshow(
                10 * np.log10(np.maximum(self._chip / self._chip.max(), 1e-6)),
                extent=(column - reach, column + reach, row + reach, row - reach),
            )
            picture.figure.colorbar(shown, label="dB from the peak")
            picture.set(xlabel="column", ylabel="row")
            picture.grid(False)
            for name, cut in zip(("azimuth", "range"), self._cuts, strict=True):
                metres = (np.arange(len(cut)) - len(cut) // 2) / OVERSAMPLING * facts[f"{name}_spacing_m"]
                label = f"{name}: {getattr(self, f'{name}_resolution_m'):.1f} m"
                profile.plot(metres, 10 * np.log10(np.maximum(cut, 1e-6)), label=label)
            limit = SIDE_LOBE_CELLS * max(self.range_resolution_m, self.azimuth_resolution_m)
            profile.set(xlabel="distance (m)", ylabel="dB from the peak", xlim=(-limit, limit), ylim=(-50, 2))
            profile.legend()
        return figure_of(picture)


@takes_options(Use.POINT_TARGET)
def point_target(
    product: ProductLike,
    kb: EditionLike = None,
    *,
    at: Sequence[float] | None = None,
    target: str | None = None,
    nominal_rcs: float | None = None,
    delay_us: float | None = None,
    **options: Unpack[PixelKeywords],
) -> PointTarget:
    """Measure the brightest point near `at` (column, row), or the known site `target`. `nominal_rcs` is in dBm².

    A transponder answers `delay_us` late, and so appears further in range. Without it, a site's search is widened.

    >>> scene = calkb.synthesize("scene", columns=400, rows=400, sigma0_db=-12, target_rcs=57)
    >>> round(calkb.verify.point_target(scene, at=(200, 200)).rcs_dbm2)
    57
    """
    given = Options.parse(Use.POINT_TARGET, options)
    plan = ScenePlan.of(product, kb, given)
    image = plan.image
    if image.resolution.product.azimuth_spacing_m is None:
        raise MissingFact("The RCS needs the pixel area. Give azimuth_spacing_m.", "azimuth_spacing_m")
    nominal = None if nominal_rcs is None else finite("nominal_rcs", nominal_rcs, -200, 200)
    delay = None if delay_us is None else finite("delay_us", delay_us, 0, _LONGEST_DELAY_US)
    # Some targets have a known RCS and no published place.
    name = normalised(target or "")
    if unplaced := image.resolution.knowledge_base.references.get(f"target.{name}"):
        if at is None:
            raise MissingFact(f"The sources give no place for {target}. Give its column and row as `at`.", "at")
        target = None
        nominal = unplaced.value["nominal_rcs_dbm2"] if nominal is None else nominal
    if (at is None) == (target is None):
        raise InvalidFact("Give either `at` (a column and a row) or `target` (a known site).", "at")
    site = None if target is None else find_site(image, target)
    try:
        chip = _Chip(plan, _find_peak(image, at, site, delay))
        found = _report(chip, site, nominal if nominal is not None or site is None else site.nominal_rcs_dbm2)
    except MeasurementFailed as failure:
        raise MeasurementFailed(with_warnings(failure.message, site.warnings if site else ())) from None
    return replace(found, target=name) if unplaced else found


def _search_limits(resolution: Resolution) -> Mapping[str, float]:
    """An edition from before these limits gets the default edition's."""
    edition = resolution.knowledge_base
    return (edition if _SEARCH in edition.references else load()).reference(_SEARCH).value


def _delay_in_columns(image: ProductImage, column: int, row: int, delay_us: float) -> int:
    distance_m = LIGHT_KM_PER_MS * delay_us / 2
    if not image.layout.is_complex:
        incidence = column_geometry(image.resolution, np.array([column]), row).incidence_angle[0]
        distance_m /= math.sin(math.radians(incidence))
    return round(distance_m / (image.resolution.product.range_spacing_m or 1))


def _find_peak(
    image: ProductImage, at: Sequence[float] | None, site: Sighting | None, delay_us: float | None
) -> tuple[int, int]:
    product = image.resolution.product
    extent = image.extent
    if site:
        column, row = round(site.column), round(site.row)
        across, along = (
            math.ceil(_SITE_SEARCH_M / (spacing or 1))
            for spacing in (product.range_spacing_m, product.azimuth_spacing_m)
        )
    elif at is None or isinstance(at, str) or len(at) != 2:
        raise InvalidFact("`at` must be a column and a row.", "at")
    else:
        column = round(finite("at", at[0]))
        row = round(finite("at", at[1]))
        across = _SEARCH_PIXELS
        along = _SEARCH_PIXELS
        if column not in extent.columns or row not in extent.rows:
            raise OutOfRange(
                f"Column {column}, row {row} is outside the image of {extent.width} columns and {extent.height} rows.",
                "at",
            )
    further = 0
    if delay_us is not None:
        column += _delay_in_columns(image, column, row, delay_us)
    elif site and not site.is_passive:
        further = _delay_in_columns(image, column, row, _search_limits(image.resolution)["longest_delay_us"])
    area = extent.clipped(column - across, row - along, column + across + further + 1, row + along + 1)
    if area.width < 1:
        raise OutOfRange(
            "With that delay the target lies beyond the image's far edge. Check that the delay is in µs.", "delay_us"
        )
    (intensity,) = image.intensities(area, area.height)
    if intensity.min() == intensity.max():
        raise MeasurementFailed(f"The image is flat around column {column}, row {row}: there is no target.")
    down, right = np.unravel_index(intensity.argmax(), intensity.shape)
    return area.column + int(right), area.row + int(down)


def _is_clipped(samples: np.ndarray) -> bool:
    if samples.dtype.kind == "f":
        return False
    limits = np.iinfo(samples.dtype)
    return bool(samples.max() == limits.max or samples.min() == limits.min < 0)


class _Chip:
    """The calibrated pixels around a peak: σ0 for PRI and β0 for SLC, so that each goes with its own pixel area."""

    def __init__(self, plan: ScenePlan, peak: tuple[int, int]) -> None:
        image = plan.image
        self.column, self.row = peak
        self.reach = min(_CHIP_REACH, *peak, image.extent.width - 1 - self.column, image.extent.height - 1 - self.row)
        if self.reach < _LEAST_REACH:
            raise OutOfRange(
                f"The peak at column {self.column}, row {self.row} is within {_LEAST_REACH} pixels of the "
                "image's edge, too near to measure.",
                "at",
            )
        side = 2 * self.reach + 1
        area = Area(self.column - self.reach, self.row - self.reach, side, side)
        self.part = Part(plan.around(area), area)
        self.adc_applied = self.part.plan.adc_applied
        strips = self.part.on_level_ground("beta0" if image.layout.is_complex else "sigma0")
        self.power: Vector = np.nan_to_num(np.vstack([strip[..., 0] for strip in strips]).astype(np.float64))
        (samples,) = read_samples(image.layout, area.columns, area.rows, side)
        if _is_clipped(samples):
            message = f"Some of the target's pixels are clipped at {8 * samples.itemsize} bits, so the RCS is too low."
            self.part.warnings.add(WarningCode.ADVISORY, message)
        self.signal: np.ndarray = self.power
        if image.layout.is_complex:
            self.signal = np.sqrt(self.power) * np.exp(
                1j * np.arctan2(samples[..., 1], samples[..., 0], dtype=np.float64)
            )
        self.down, self.across = np.abs(np.indices(self.power.shape) - self.reach)

    def background(self) -> float:
        """The clutter level in the four corners, which side lobes do not reach. Other targets are left out."""
        corners = self.power[(np.minimum(self.down, self.across) > self.reach // 4) & (self.power > 0)]
        return float(corners[corners < 30 * np.median(corners)].mean()) if corners.size else 0.0

    def response(self, background: float) -> Response:
        from scipy.special import gammainccinv

        # Where the looks are unknown, one is the cautious guess.
        looks = (self.part.plan.resolution.get("speckle_model") or {"looks": 1})["looks"]
        peak = self.power[self.reach, self.reach]
        if peak <= background * gammainccinv(looks, _FALSE_ALARM) / looks:
            raise MeasurementFailed(
                f"There is no point target near column {self.column}, row {self.row}: the brightest pixel is only "
                f"{decibels(peak / background):.1f} dB above the clutter, as speckle can be."
            )
        inner = slice(self.reach - min(self.reach, _SHAPE_REACH), self.reach + min(self.reach, _SHAPE_REACH) + 1)
        nearby = self.power[inner, inner]
        if nearby.max() > 1.2 * peak:
            down, right = (int(index) - len(nearby) // 2 for index in np.unravel_index(nearby.argmax(), nearby.shape))
            raise MeasurementFailed(
                f"A brighter point at column {self.column + right}, "
                f"row {self.row + down} would spoil the measurement. If that is the target, give its place."
            )
        return measure_response(self.signal[inner, inner], background)

    def energy(self, response: Response, background: float) -> float:
        """The target's energy, in a box of ±10 resolution cells and along the two arms of its far side lobes."""
        down, across = self.down / response.width[0], self.across / response.width[1]
        farther, nearer = np.maximum(down, across), np.minimum(down, across)
        region = self.power[
            (farther <= SIDE_LOBE_CELLS) | ((nearer <= _ARM_HALF_WIDTH_CELLS) & (farther <= _ARM_LENGTH_CELLS))
        ]
        energy = float(region.sum() - background * np.count_nonzero(region))
        if energy <= 0:
            raise MeasurementFailed("The clutter around the target outweighs it, so its RCS cannot be measured.")
        if np.count_nonzero(region) < 0.9 * region.size and background:
            self.part.warnings.add(
                WarningCode.ADVISORY,
                "Many pixels around the target are zero. If they are fill, part of its energy is lost.",
            )
        return energy


def _report(chip: _Chip, site: Sighting | None, nominal: float | None) -> PointTarget:
    resolution = chip.part.plan.resolution
    facts = facts_of(resolution.product)
    background = chip.background()
    response = chip.response(background)
    azimuth_m = response.width[0] * facts["azimuth_spacing_m"]
    range_m = response.width[1] * facts["range_spacing_m"]
    rcs = decibels(chip.energy(response, background) * facts["azimuth_spacing_m"] * facts["range_spacing_m"])
    contrast = decibels(response.peak / background) if background else None
    lowest = resolution.knowledge_base.reference("point-target.clutter").value["lowest_signal_to_clutter_db"]
    if contrast is not None and contrast < lowest:
        chip.part.warnings.add(
            WarningCode.ADVISORY,
            f"The signal-to-clutter ratio is {contrast:.1f} dB. "
            f"Below {lowest:g} dB it is too low to trust the RCS and the side lobes.",
        )
    shape = {
        "range_resolution_m": range_m,
        "azimuth_resolution_m": azimuth_m,
        "range_pslr_db": response.pslr_db[1],
        "azimuth_pslr_db": response.pslr_db[0],
        "islr_db": response.islr_db,
    }
    quality, source = _quality_figures(resolution, shape)
    error = None if nominal is None else rcs - nominal
    if error is not None and error < -_search_limits(resolution)["other_scatterer_db"]:
        chip.part.warnings.add(
            WarningCode.IMPLAUSIBLE,
            f"The peak is {-error:.1f} dB below the nominal RCS, so it is probably another scatterer. The target may "
            "be off, or lie beyond the search. Do not use the implied K; give its place, or its delay as delay_us.",
        )
    return PointTarget(
        target=site.name if site else None,
        column=chip.column + response.offset[1],
        row=chip.row + response.offset[0],
        rcs_dbm2=rcs,
        peak_rcs_dbm2=decibels(response.peak * azimuth_m * range_m),
        nominal_rcs_dbm2=nominal,
        error_db=error,
        implied_k=None if error is None else resolution.k * 10 ** (error / 10),
        implied_k_db=None if error is None else decibels(resolution.k) + error,
        signal_to_clutter_db=contrast,
        **shape,
        quality=quality,
        quality_source=source,
        adc_applied=chip.adc_applied,
        resolution=resolution,
        warnings=chip.part.warnings.notices + (site.warnings if site else ()),
        _chip=chip.power,
        _cuts=response.cuts,
    )


def _quality_figures(resolution: Resolution, shape: dict[str, float | None]) -> tuple[tuple[QualityFigure, ...], str]:
    edition = resolution.knowledge_base
    facts = facts_of(resolution.product)
    specification = edition.references.get(f"quality.{facts['product_type']}.specification")
    if specification is None or resolution.get("speckle_model") is None:
        return (), "none of our sources gives a specification"
    published = [
        reference.value
        for key, reference in edition.references.items()
        if key.startswith("quality.") and reference.when and all(holds(one, facts) for one in reference.when)
    ]
    # A detected image is sampled too coarsely for its side lobes to be interpolated.
    judged = [name for name in shape if is_complex(resolution.product) or name.endswith("_resolution_m")]
    figures = tuple(
        QualityFigure(
            name,
            measured,
            bound,
            None if measured is None or name not in judged else measured < bound,
            published[0].get(name) if published else None,
        )
        for name, measured in shape.items()
        for bound in [specification.value[name]]
    )
    return figures, specification.source
