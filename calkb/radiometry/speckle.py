"""How far speckle can move a mean of pixels (the note's Appendix I)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calkb.arrays import Vector
from calkb.caches import cached_small
from calkb.facts.product import is_complex
from calkb.frozen import Result
from calkb.radiometry.derived_values import needed
from calkb.resolver.results import Resolution

_DEGREE = 20
_BOUNDS_DB = tuple(half / 2 for half in range(1, 11))


@dataclass(frozen=True)
class PixelsNeeded(Result):
    """So many pixels keep speckle within ± `bounds_db`, with 90% confidence: the question of the note's Table I-2."""

    bounds_db: float
    pixels: int


@dataclass(frozen=True)
class Uncertainty(Result):
    """Speckle alone gives the first three figures. The calibration's own accuracy, if any is claimed, comes on top.

    The true σ0 lies within ± `bounds_90_db` with 90% confidence, and within ±0.5 dB with
    `confidence_half_db` (0 to 1). The note finds `enl` too high by the fraction `enl_optimism`.
    `adc_precision_db` is that of the ADC correction, where one was made. It does not hold over cities.
    """

    pixels: int
    enl: float
    bounds_90_db: float
    confidence_half_db: float
    enl_optimism: float
    calibration_accuracy_db: float | None
    pixels_needed: tuple[PixelsNeeded, ...] = ()
    adc_precision_db: float | None = None


def confidence(enl: float, error_db: float) -> float:
    """The chance that a mean of `enl` looks lies within ± `error_db` of the truth."""
    from scipy.special import gammainc

    ratio = 10 ** (error_db / 10)
    return float(gammainc(enl, enl * ratio) - gammainc(enl, enl / ratio))


def _least(is_enough: Callable[[float], bool], high: float) -> float:
    low = 0.0
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


@cached_small(entry_bytes=500)
def _looks_needed(error_db: float) -> float:
    return _least(lambda enl: confidence(enl, error_db) >= 0.9, 1000.0)


def pixels_per_cell(resolution: Resolution, incidence_angle: float) -> tuple[float, float]:
    """The nominal resolution in pixels: across columns, and across rows."""
    across, along = _pixels_per_slant_cell(resolution)
    return across / (1 if is_complex(resolution.product) else math.sin(math.radians(incidence_angle))), along


def _pixels_per_slant_cell(resolution: Resolution) -> tuple[float, float]:
    model = needed(resolution, "speckle_model")
    product = resolution.product
    return (
        model["range_resolution_m"] / (product.range_spacing_m or model["range_spacing_m"]),
        model["azimuth_resolution_m"] / (product.azimuth_spacing_m or model["azimuth_spacing_m"]),
    )


def _bounds_90_db(enl: float) -> float:
    return _least(lambda bound: confidence(enl, bound) >= 0.9, 60.0)


@cached_small(entry_bytes=2000)
def _bounds_by_deviation(looks: float) -> np.polynomial.Chebyshev:
    """The 90% bounds against 1 / √ENL, to a billionth of a dB. Solving for each of a million values takes a minute."""
    solved = np.vectorize(lambda deviation: _bounds_90_db(deviation**-2) / deviation)
    return np.polynomial.Chebyshev.interpolate(solved, _DEGREE, domain=(0, looks**-0.5))


def _pixels_per_look_cell(resolution: Resolution, incidence_angle: Vector) -> Vector:
    """How many pixels make one independent sample. Pixels coarser than a resolution cell are independent."""
    projection = np.sin(np.radians(incidence_angle)) ** (0 if is_complex(resolution.product) else 1)
    cell: Vector = np.maximum(1.0, math.prod(_pixels_per_slant_cell(resolution)) / projection)
    return cell


def has_speckle_model(resolution: Resolution) -> bool:
    return bool(resolution.get("speckle_model") and resolution.get("accuracy"))


def equivalent_looks(resolution: Resolution, pixels: Vector, incidence_angle: Vector) -> Vector:
    """The ENL of means over so many pixels (Appendix I). It is never less than one pixel's."""
    cells = np.maximum(1.0, pixels / _pixels_per_look_cell(resolution, incidence_angle))
    return np.asarray(needed(resolution, "speckle_model")["looks"] * cells)


def speckle_bounds_db(resolution: Resolution, enl: Vector) -> Vector:
    """Speckle keeps the true σ0 within these bounds, with 90% confidence."""
    deviation = enl**-0.5
    return np.asarray(_bounds_by_deviation(needed(resolution, "speckle_model")["looks"])(deviation) * deviation)


def speckle_uncertainty(
    resolution: Resolution,
    pixels: int,
    incidence_angle: float,
    calibration_accuracy_db: float | None,
    adc_precision_db: float | None,
) -> Uncertainty | None:
    """None if no source gives the product's looks."""
    if not has_speckle_model(resolution):
        return None
    angle = np.array([incidence_angle])
    enl = float(equivalent_looks(resolution, np.array([float(pixels)]), angle)[0])
    cell = float(_pixels_per_look_cell(resolution, angle)[0])
    cells = {bound: _looks_needed(bound) / needed(resolution, "speckle_model")["looks"] for bound in _BOUNDS_DB}
    return Uncertainty(
        pixels,
        enl,
        _bounds_90_db(enl),
        confidence(enl, 0.5),
        needed(resolution, "accuracy")["enl_optimism"],
        calibration_accuracy_db,
        tuple(PixelsNeeded(bound, math.ceil(count * cell) if count > 1 else 1) for bound, count in cells.items()),
        adc_precision_db,
    )
