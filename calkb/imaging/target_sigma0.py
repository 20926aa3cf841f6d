"""`calkb.sigma0`: one target, from numbers or from a window on the image."""

from __future__ import annotations

from typing import Any

from calkb.errors import InvalidFact
from calkb.facts.numbers import finite
from calkb.imaging.product_image import ProductImage
from calkb.options import Options, takes_options
from calkb.products.inputs import ProductLike
from calkb.radiometry.budget import (
    LARGEST_INTENSITY,
    Sigma0,
    area_sigma0,
    intensity_and_count,
    place_target,
    value_sigma0,
)
from calkb.radiometry.swath import Swath
from calkb.resolver.loading import EditionLike
from calkb.resolver.resolving import resolve

_FROM_NUMBERS = ("mean_intensity", "dn", "column", "row", "incidence_angle", "look_angle", "slant_range_km")


@takes_options("sigma0")
def sigma0(product: ProductLike, kb: EditionLike = None, **options: Any) -> Sigma0:
    """The backscatter of a target, with each factor in dB.

    Give `mean_intensity` (mean DN²) or `dn` (amplitudes), with a `column` (and `row`) or an `incidence_angle`.
    Or give a `window` (column, row, width, height) on a product that has an image.
    """
    given = Options.parse("sigma0", options)
    if given.method == "simplified":
        if given.adc == "on":
            raise InvalidFact(
                "The simplified method has no ADC correction. Leave out adc=on, or use the comprehensive method.", "adc"
            )
        given.adc = "off"
    resolution = resolve(product, kb, **given.of("resolve"))
    if given.window is not None:
        for name in (*_FROM_NUMBERS, "pixels", "surrounding_intensity"):
            if getattr(given, name) is not None:
                raise InvalidFact(f"window cannot be combined with {name}, which it takes from the image.", "window")
        image = ProductImage.of(resolution)
        return area_sigma0(image.scene(image.window(given.window), given.clamp_latitude), given.adc, given.method)
    intensity, count, largest = intensity_and_count(given.mean_intensity, given.dn, given.pixels)
    if (surrounding := given.surrounding_intensity) is not None:
        surrounding = finite("surrounding_intensity", surrounding, 0, LARGEST_INTENSITY)
    swath = Swath(resolution, place_target(resolution, given), given.clamp_latitude)
    swath.check_amplitude(largest)
    return value_sigma0(swath, intensity, count, surrounding, given.adc, given.method)
