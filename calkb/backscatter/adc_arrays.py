"""For pipelines with their own reader: the ADC correction of an array."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from calkb.array_inputs import as_numbers
from calkb.arrays import Pixels
from calkb.errors import InvalidFact, Notice, WarningLog
from calkb.frozen import Result
from calkb.keywords import PixelKeywords
from calkb.lookup.resolving import resolve_for_sigma0
from calkb.options import Options, Use, takes_options
from calkb.products.inputs import ProductLike
from calkb.radiometry.plausibility import check_amplitude
from calkb.resolver.loading import EditionLike
from calkb.resolver.results import Resolution
from calkb.scenes.strips import Area, Scene, intensity_of

_LARGEST_AMPLITUDE = 1e12


@dataclass(frozen=True, eq=False)
class AdcCorrection(Result):
    """The ADC correction of an image. Multiply σ0 by `power_loss`, which is all ones if it is not `applied`."""

    power_loss: Pixels
    applied: bool
    resolution: Resolution
    warnings: tuple[Notice, ...]


@takes_options(Use.ADC_CORRECTION)
def adc_correction(
    product: ProductLike, dn: ArrayLike, kb: EditionLike = None, **options: Unpack[PixelKeywords]
) -> AdcCorrection:
    """The ADC power loss of an image of amplitudes (not intensities) or of complex samples.

    The array is rows × columns and holds whole lines, from row 0. Zeros and masked pixels are no data.

    >>> scene = calkb.synthesize("scene", columns=200, rows=100, latitude=52.5, longitude=5.5, sigma0_db=-10)
    >>> calkb.adc_correction(scene, numpy.full((100, 200), 300)).power_loss.shape
    (100, 200)
    """
    given = Options.parse(Use.ADC_CORRECTION, options)
    resolution = resolve_for_sigma0(product, kb, given)
    samples = _checked_samples(dn, resolution.product.columns)

    def source(area: Area, strip_rows: int) -> Iterator[Pixels]:
        return (intensity_of(samples[row : row + strip_rows]) for row in area.rows[::strip_rows])

    warnings = WarningLog(resolution.warnings)
    scene = Scene(resolution, source, Area(0, 0, samples.shape[1], samples.shape[0]), None, given, warnings)
    largest = max(samples.real.max(), samples.imag.max() if samples.dtype.kind == "c" else 0)
    check_amplitude(resolution, warnings, float(largest))
    applied = scene.needs_adc(given.adc)
    power_loss = np.ones(samples.shape, np.float32)
    if applied:
        for strip in scene.strips(with_adc=True):
            assert strip.loss is not None
            for rows, loss in zip(strip.runs(), strip.loss, strict=True):
                power_loss[strip.row :][rows] = loss
    power_loss.flags.writeable = False
    return AdcCorrection(power_loss, applied, resolution, warnings.notices)


def _checked_samples(dn: ArrayLike, width: int | None) -> np.ndarray:
    samples: np.ndarray = np.ma.filled(as_numbers("dn", dn), 0)
    if samples.ndim != 2 or not samples.size:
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
