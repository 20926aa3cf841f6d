"""`calkb.sigma0`: one target, from numbers or from a window on the image."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from calkb.errors import InvalidFact
from calkb.facts.numbers import finite, one_of
from calkb.imaging.opening import ProductImage
from calkb.products.sources import ProductLike
from calkb.radiometry.adc import ADC_MODES
from calkb.radiometry.budget import (
    LARGEST_INTENSITY,
    Sigma0,
    area_sigma0,
    intensity_and_count,
    place_target,
    value_sigma0,
)
from calkb.radiometry.swath import METHODS, Swath
from calkb.resolver.loading import EditionLike
from calkb.resolver.resolving import resolve


def sigma0(
    product: ProductLike,
    kb: EditionLike = None,
    *,
    mean_intensity: float | None = None,
    dn: Iterable[float] | None = None,
    window: Sequence[int] | None = None,
    column: float | None = None,
    incidence_angle: float | None = None,
    look_angle: float | None = None,
    slant_range_km: float | None = None,
    pixels: int | None = None,
    surrounding_intensity: float | None = None,
    adc: str = "auto",
    method: str = "comprehensive",
    clamp_latitude: bool = False,
    k: float | str | None = None,
    nominal_replica_factor: float | None = None,
    row: float | None = None,
) -> Sigma0:
    """The backscatter of a target, with each factor in dB.

    Give `mean_intensity` (mean DN²) or `dn` (amplitudes), with a `column` (and `row`) or an `incidence_angle`.
    Or give a `window` (column, row, width, height) on a product that has an image.
    """
    adc, method = one_of("adc", adc, ADC_MODES), one_of("method", method, METHODS)
    if method == "simplified":
        if adc == "on":
            raise InvalidFact("The simplified method has no ADC correction. Drop adc=on, or the method.", "adc")
        adc = "off"
    resolution = resolve(product, kb, k=k, nominal_replica_factor=nominal_replica_factor)
    if window is not None:
        numbers = (
            mean_intensity,
            dn,
            column,
            row,
            incidence_angle,
            look_angle,
            slant_range_km,
            pixels,
            surrounding_intensity,
        )
        if any(number is not None for number in numbers):
            raise InvalidFact(
                "A window takes its intensities and its place from the image. Give nothing else of those.", "window"
            )
        image = ProductImage.of(resolution)
        return area_sigma0(image.scene(image.window(window), clamp_latitude), adc, method)
    intensity, count, largest = intensity_and_count(mean_intensity, dn, pixels)
    if surrounding_intensity is not None:
        surrounding_intensity = finite("surrounding_intensity", surrounding_intensity, 0, LARGEST_INTENSITY)
    swath = Swath(
        resolution, place_target(resolution, column, row, incidence_angle, look_angle, slant_range_km), clamp_latitude
    )
    swath.judge_amplitude(largest)
    return value_sigma0(swath, intensity, count, surrounding_intensity, adc, method)
