"""How far speckle can move a mean of pixels (the note's Appendix I)."""

from __future__ import annotations

import math
from dataclasses import dataclass

from calkb.frozen import Result
from calkb.resolver.results import Resolution


@dataclass(frozen=True)
class Uncertainty(Result):
    """Speckle alone gives the first three figures. The calibration's own accuracy comes on top.

    The true σ0 lies within ± `bounds_90_db` with 90% confidence, and within ±0.5 dB with
    `confidence_half_db` (0 to 1). The note finds `enl` too high by the fraction `enl_optimism`.
    """

    pixels: int
    enl: float
    bounds_90_db: float
    confidence_half_db: float
    enl_optimism: float
    calibration_accuracy_db: float


def confidence(enl: float, error_db: float) -> float:
    """The chance that a mean of `enl` looks lies within ± `error_db` of the truth."""
    from scipy.special import gammainc

    ratio = 10 ** (error_db / 10)
    return float(gammainc(enl, enl * ratio) - gammainc(enl, enl / ratio))


def bounds_db(enl: float, level: float) -> float:
    low, high = 0.0, 60.0
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (middle, high) if confidence(enl, middle) < level else (low, middle)
    return high


def pixels_per_cell(resolution: Resolution, incidence_angle: float) -> tuple[float, float]:
    """The nominal resolution in pixels: across columns, and across rows."""
    model, product = resolution.value("speckle_model"), resolution.product
    range_resolution = model["range_resolution_m"]
    if product.product_type != "SLC":
        range_resolution /= math.sin(math.radians(incidence_angle))
    return (
        range_resolution / (product.range_spacing_m or model["range_spacing_m"]),
        model["azimuth_resolution_m"] / (product.azimuth_spacing_m or model["azimuth_spacing_m"]),
    )


def speckle_uncertainty(resolution: Resolution, pixels: int, incidence_angle: float) -> Uncertainty:
    looks, accuracy = resolution.value("speckle_model")["looks"], resolution.value("accuracy")
    # Pixels coarser than a resolution cell are independent, but no more than that.
    cell = max(1.0, math.prod(pixels_per_cell(resolution, incidence_angle)))
    enl = looks * max(1.0, pixels / cell)
    return Uncertainty(
        pixels, enl, bounds_db(enl, 0.9), confidence(enl, 0.5), accuracy["enl_optimism"], accuracy["calibration_db"]
    )
