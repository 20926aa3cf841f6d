"""The shape of a point target's response: its peak, width and side lobes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from calkb.arrays import Vector
from calkb.errors import MeasurementFailed
from calkb.facts.numbers import decibels

OVERSAMPLING = 16
SIDE_LOBE_CELLS = 10


@dataclass(frozen=True)
class Response:
    """Each pair is (azimuth, range). Places and widths are in pixels, from the chip's centre."""

    peak: float
    offset: tuple[float, float]
    width: tuple[float, float]
    pslr_db: tuple[float | None, float | None]
    islr_db: float | None
    cuts: tuple[Vector, Vector]


def _oversample(chip: np.ndarray) -> np.ndarray:
    """Oversample by padding the spectrum with zeros. The chip's sides are odd, so no frequency needs splitting."""
    size = len(chip)
    padded = np.zeros((size * OVERSAMPLING,) * 2, np.complex128)
    bins = np.r_[0 : size // 2 + 1, -(size // 2) : 0]
    padded[np.ix_(bins, bins)] = np.fft.fft2(chip)
    return np.fft.ifft2(padded) * OVERSAMPLING**2


def oversampled_power(chip: np.ndarray) -> Vector:
    """The oversampled power of a square chip of complex samples or intensities."""
    if not np.iscomplexobj(chip):
        return _oversample(chip).real
    # Move the spectrum's centre to zero, so that the padding goes into its gap and not through its middle.
    rows, columns = np.indices(chip.shape)
    per_row = np.angle(np.vdot(chip[:-1], chip[1:]))
    per_column = np.angle(np.vdot(chip[:, :-1], chip[:, 1:]))
    power: Vector = np.abs(_oversample(chip * np.exp(-1j * (per_row * rows + per_column * columns)))) ** 2
    return power


def measure_response(chip: np.ndarray, background: float) -> Response:
    """The target's brightest pixel is at the chip's centre."""
    power = oversampled_power(chip) - background
    centre = len(chip) // 2 * OVERSAMPLING
    near = slice(centre - OVERSAMPLING, centre + OVERSAMPLING + 1)
    row, column = (
        int(index) + near.start for index in np.unravel_index(power[near, near].argmax(), power[near, near].shape)
    )
    peak = float(power[row, column])
    reach = centre - OVERSAMPLING
    around = power[row - reach : row + reach + 1, column - reach : column + reach + 1] / peak
    cuts = around[:, reach], around[reach]
    widths = _half_power_width(cuts[0]), _half_power_width(cuts[1])

    def energy(cells: int) -> float:
        return float(
            around[
                tuple(slice(max(0, reach - round(cells * width)), reach + round(cells * width) + 1) for width in widths)
            ].sum()
        )

    side_lobes = energy(SIDE_LOBE_CELLS) - energy(1)
    return Response(
        peak,
        ((row - centre) / OVERSAMPLING, (column - centre) / OVERSAMPLING),
        (widths[0] / OVERSAMPLING, widths[1] / OVERSAMPLING),
        (_pslr_db(cuts[0], widths[0]), _pslr_db(cuts[1], widths[1])),
        decibels(side_lobes / energy(1)) if side_lobes > 0 else None,
        cuts,
    )


def _sides(cut: Vector) -> tuple[Vector, Vector]:
    return cut[len(cut) // 2 :], cut[len(cut) // 2 :: -1]


def _half_power_width(cut: Vector) -> float:
    width = 0.0
    for side in _sides(cut):
        below = int(np.argmax(side < 0.5))
        if not 0 < below <= len(side) // 3:
            raise MeasurementFailed("The bright spot is too wide to be a point target.")
        width += below - float((0.5 - side[below]) / (side[below - 1] - side[below]))
    return width


def _pslr_db(cut: Vector, width: float) -> float | None:
    """The highest lobe beyond the main lobe's first minima. None if none stands above the clutter."""
    highest = 0.0
    for side in _sides(cut):
        side = side[: round(SIDE_LOBE_CELLS * width) + 1]
        minima = np.flatnonzero((np.diff(side) > 0) & (side[:-1] < 0.5))
        if len(minima):
            highest = max(highest, float(side[minima[0] :].max()))
    return decibels(highest) if highest > 0 else None
