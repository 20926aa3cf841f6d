"""The peak of a γ0 histogram, by a Gaussian plus a quadratic (the scatterometer paper, section 6)."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from calkb.arrays import Vector
from calkb.errors import MeasurementFailed
from calkb.frozen import Result

LEAST_VALUES = 100
_CONVERGED = (1, 2, 3, 4)
_LEAST_BINS = 8


@dataclass(frozen=True)
class HistogramFit(Result):
    peak_db: float
    width_db: float
    _curve: tuple[Vector, Vector, Vector] = field(repr=False, compare=False)  # bin centres, counts, fit


def curves_of(fit: HistogramFit) -> tuple[Vector, Vector, Vector]:
    return fit._curve  # noqa: SLF001 (hidden only from the JSON)


def _model(x: Vector, height: float, centre: float, width: float, *quadratic: float) -> Vector:
    curve: Vector = height * np.exp(-(((x - centre) / width) ** 2) / 2) + np.polyval(quadratic, x)
    return curve


def robust_std(values: Vector) -> float:
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def fit_histogram(values_db: Vector, bin_db: float) -> HistogramFit:
    from scipy.optimize import leastsq

    median = float(np.median(values_db))
    spread = robust_std(values_db)
    if spread < bin_db / 2:
        raise MeasurementFailed(
            f"γ0 is flat: it varies by less than a histogram bin of {bin_db:g} dB, so no peak can be fitted."
        )
    half = max(_LEAST_BINS, round(5 * spread / bin_db))
    origin = round(median / bin_db) * bin_db
    # Values rounded to the bin size fall on the centres, not on the edges.
    centres = np.arange(-half, half + 1) * bin_db
    counts = np.histogram(values_db - origin, np.append(centres, centres[-1] + bin_db) - bin_db / 2)[0].astype(
        np.float64
    )
    start = (len(values_db) * bin_db / spread / 2.5, median - origin, spread, 0, 0, 0)
    fitted, *_, status = leastsq(lambda tried: _model(centres, *tried) - counts, start, full_output=True, maxfev=5000)
    if status not in _CONVERGED:
        raise MeasurementFailed("The fit to the γ0 histogram did not converge.")
    fine = np.linspace(centres[0], centres[-1], 40 * half + 1)
    peak = float(fine[_model(fine, *fitted).argmax()])
    width = abs(float(fitted[2]))
    curve = _model(centres, *fitted)
    # A fit that is right misses the counts by about their Poisson noise.
    misfit = np.sqrt(max(0.0, np.mean((counts - curve) ** 2) - 2 * counts.mean())) / counts.max()
    if fitted[0] <= 0 or abs(peak - fitted[1]) > width or not bin_db / 2 < width < 3 * spread or misfit > 0.08:
        raise MeasurementFailed(
            "The γ0 histogram has no single peak for the fit to find. The area may not be even forest."
        )
    return HistogramFit(origin + peak, width, (origin + centres, counts, curve))
