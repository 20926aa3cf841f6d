"""For pipelines with their own reader: the per-column gains, and the ADC correction of an array."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from calkb.errors import InvalidFact, MissingFact, Notice, TooLarge
from calkb.facts.numbers import between, whole
from calkb.frozen import Record, Result
from calkb.keywords import GainsKeywords, PixelKeywords
from calkb.options import Options, Use, takes_options
from calkb.products.inputs import ProductLike
from calkb.radiometry.adc import Pixels
from calkb.radiometry.budget import SMALLEST_ANGLE, inside
from calkb.radiometry.geometry import Vector, angle_geometry, column_geometry
from calkb.radiometry.scene import Area, Scene, intensity_of
from calkb.radiometry.swath import Swath
from calkb.resolver.loading import EditionLike
from calkb.resolver.resolving import resolve_with
from calkb.resolver.results import Resolution

MOST_COLUMNS = 100_000
_LARGEST_AMPLITUDE = 1e12


@dataclass(frozen=True, eq=False)
class Gains(Result):
    """Read-only vectors, one value a column. DN² × `sigma0` is σ0, before any ADC power loss.

    `beta0` and `gamma0` are the same for those quantities, and `factors_db` adds up to `sigma0` in dB.
    """

    column: NDArray[np.int64] | None
    incidence_angle: Vector
    look_angle: Vector
    slant_range_km: Vector
    sigma0: Vector
    beta0: Vector
    gamma0: Vector
    factors_db: Record[Vector]
    resolution: Resolution
    warnings: tuple[Notice, ...]

    def __post_init__(self) -> None:
        for vector in (*vars(self).values(), *self.factors_db.values()):
            if isinstance(vector, np.ndarray):
                vector.flags.writeable = False


@dataclass(frozen=True, eq=False)
class AdcCorrection(Result):
    """Multiply σ0 by `power_loss`, pixel for pixel. It is all ones if the correction is not `applied`."""

    power_loss: Pixels
    applied: bool
    resolution: Resolution
    warnings: tuple[Notice, ...]


def check_width(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise TooLarge(f"columns is {columns}, and the limit is {MOST_COLUMNS}.", "columns")


@takes_options(Use.GAINS)
def gains(product: ProductLike, kb: EditionLike = None, **options: Unpack[GainsKeywords]) -> Gains:
    """Angles, range and the DN² to σ0 factor for every `step`-th column, or else at the given incidence angles.

    They are for mid-scene, unless `row` picks a line of a product that has a geolocation grid.
    """
    given = Options.parse(Use.GAINS, options)
    resolution = resolve_with(product, kb, given)
    row = given.row
    columns = None
    width = resolution.product.columns
    if given.incidence_angles is not None:
        if row is not None:
            raise InvalidFact("row cannot be combined with incidence_angles.", "row")
        geometry = angle_geometry(resolution, _angles(given.incidence_angles))
    elif width is None:
        raise MissingFact("The gains need the image's width. Give columns, or give incidence_angles.", "columns")
    else:
        check_width(width)
        columns = np.arange(0, width, whole("step", given.step, 1, MOST_COLUMNS), dtype=np.int64)
        geometry = column_geometry(
            resolution, columns, None if row is None else inside("row", row, resolution.product.rows)
        )
    swath = Swath(resolution, geometry, given.clamp_latitude)
    factors, gain = swath.terms_db(), swath.gain()
    return Gains(
        columns,
        geometry.incidence_angle,
        geometry.look_angle,
        geometry.slant_range_km,
        gain,
        gain * swath.projection("beta0"),
        gain * swath.projection("gamma0"),
        Record(factors),
        resolution,
        swath.warnings,
    )


def _angles(given: object) -> Vector:
    if isinstance(given, str | dict) or not isinstance(given, Iterable):
        given = []
    angles = [between("incidence_angles", angle, SMALLEST_ANGLE, 90, "degrees") for angle in given]
    if not angles:
        raise InvalidFact("incidence_angles must be a list of at least one angle.", "incidence_angles")
    return np.array(angles)


@takes_options(Use.ADC_CORRECTION)
def adc_correction(
    product: ProductLike, dn: ArrayLike, kb: EditionLike = None, **options: Unpack[PixelKeywords]
) -> AdcCorrection:
    """The ADC power loss of an image of amplitudes (not intensities) or of complex samples.

    The array is rows × columns and holds whole lines, from row 0. Zeros and masked pixels are no data.
    """
    given = Options.parse(Use.ADC_CORRECTION, options)
    resolution = resolve_with(product, kb, given)
    samples = _checked_samples(dn, resolution.product.columns)

    def source(area: Area, strip_rows: int) -> Iterator[Pixels]:
        return (intensity_of(samples[row : row + strip_rows]) for row in area.rows[::strip_rows])

    scene = Scene(
        resolution, source, Area(0, 0, samples.shape[1], samples.shape[0]), clamp_latitude=given.clamp_latitude
    )
    scene.swath.check_amplitude(float(max(samples.real.max(), samples.imag.max() if samples.dtype.kind == "c" else 0)))
    applied = scene.needs_adc(given.adc)
    power_loss = np.ones(samples.shape, np.float32)
    if applied:
        for strip in scene.strips(with_adc=True):
            assert strip.loss is not None
            for rows, loss in zip(strip.runs(), strip.loss, strict=True):
                power_loss[strip.row :][rows] = loss
    power_loss.flags.writeable = False
    return AdcCorrection(power_loss, applied, resolution, scene.swath.warnings)


def _checked_samples(dn: ArrayLike, width: int | None) -> np.ndarray:
    try:
        samples: np.ndarray = np.ma.filled(dn, 0)
    except ValueError:
        samples = np.empty(0)
    if samples.ndim != 2 or not samples.size or samples.dtype.kind not in "iufc":
        raise InvalidFact("dn must be an array of numbers, rows × columns.", "dn")
    if width not in (None, samples.shape[1]):
        raise InvalidFact(f"dn has {samples.shape[1]} columns and the product {width}. Give whole lines.", "dn")
    is_complex = samples.dtype.kind == "c"
    parts = [samples.real, samples.imag] if is_complex else [samples]
    lowest = -_LARGEST_AMPLITUDE if is_complex else 0
    for part in parts:
        if not lowest <= float(part.min()) <= float(part.max()) <= _LARGEST_AMPLITUDE:
            raise InvalidFact("dn holds negative, NaN or infinite amplitudes. Use zero for no data.", "dn")
    return samples
