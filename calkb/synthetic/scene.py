"""A made-up scene: flat ground of one σ0, seen through a product's own calibration in reverse."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from calkb.arrays import Vector
from calkb.errors import OutOfRange
from calkb.facts.product import facts_of, is_complex
from calkb.facts.vocabulary import Facts
from calkb.products.annotations import OwnFactors
from calkb.products.envisat import VECTOR_POINTS, VECTOR_REACH_DEGREES
from calkb.radiometry.adc import AdcWindow, LossTable, as_level_db, level_gain, smoothed_levels
from calkb.radiometry.equation import equation, gain, total_db
from calkb.radiometry.geometry import Geometry, angle_geometry, column_geometry
from calkb.radiometry.speckle import pixels_per_cell
from calkb.radiometry.swath import Swath, linear
from calkb.radiometry.terms import TERMS
from calkb.resolver.results import Resolution
from calkb.synthetic.orbit import CircularOrbit

_STRIP_ROWS = 128
# For the types that no source describes.
_MADE_UP_CELL = (1.5, 1.5)
_MADE_UP_LOOKS = 4


@dataclass(frozen=True)
class SyntheticScene:
    resolution: Resolution
    sigma0_db: float
    seed: int
    longitude: float
    heading: float
    target_rcs_dbm2: float | None

    @property
    def facts(self) -> Facts:
        return facts_of(self.resolution.product)

    @property
    def is_complex(self) -> bool:
        return is_complex(self.resolution.product)

    def geometry(self, columns: ArrayLike) -> Geometry:
        return column_geometry(self.resolution, np.asarray(columns))

    @cached_property
    def orbit(self) -> CircularOrbit:
        return CircularOrbit(self.resolution, self.longitude, self.heading)

    def mean_intensities(self) -> Vector:
        """Each column's mean DN², with the ADC's loss taken off."""
        swath = Swath(self.resolution, self.geometry(np.arange(self.facts["columns"])))
        intensity = lossless = 10 ** (self.sigma0_db / 10) / gain(swath)
        if self.resolution.get("adc_table"):
            box = AdcWindow.of(self.resolution)
            table = LossTable(swath.resolution)
            to_level = level_gain(swath).astype(np.float32)
            # The loss depends on what is left after it. Small steps, since the tables get steep.
            for _ in range(60):
                (levels,) = smoothed_levels([(intensity[np.newaxis].astype(np.float32), to_level)], box)
                loss = np.repeat(linear(table.checked_loss_db(swath, as_level_db(levels[0]))), box.block)[
                    : len(intensity)
                ]
                intensity = intensity**0.7 * (lossless / loss) ** 0.3
        brightest = 5e7 if self.is_complex else 5e8
        if intensity.min() < 25 or intensity.max() > brightest:
            raise OutOfRange(f"sigma0_db {self.sigma0_db:g} does not fit this product's 16-bit pixels.", "sigma0_db")
        return intensity

    def _target(self, mean: Vector) -> tuple[Vector, Vector]:
        """The amplitude of a point target at the image's centre, as a factor for each row and one for each column."""
        rows, columns = self.facts["rows"], self.facts["columns"]
        incidence = float(self.geometry([columns // 2]).incidence_angle[0])
        cell = pixels_per_cell(self.resolution, incidence) if self.resolution.get("speckle_model") else _MADE_UP_CELL
        across, along = map(_response, (columns, rows), cell)
        ground_area = self.facts["range_spacing_m"] * self.facts["azimuth_spacing_m"]
        if self.is_complex:
            ground_area /= np.sin(np.radians(incidence))
        over_clutter = 0 if self.target_rcs_dbm2 is None else 10 ** ((self.target_rcs_dbm2 - self.sigma0_db) / 10)
        return along, across * np.sqrt(mean * over_clutter / ground_area)

    def lines(self) -> Iterator[bytes]:
        """Each line's pixels, big-endian, with speckle."""
        mean = self.mean_intensities()
        random = np.random.default_rng(self.seed)
        looks = (self.resolution.get("speckle_model") or {"looks": _MADE_UP_LOOKS})["looks"]
        (along, across) = self._target(mean)
        for row in range(0, len(along), _STRIP_ROWS):
            target = np.outer(along[row : row + _STRIP_ROWS], across)
            if self.is_complex:
                samples = random.standard_normal((*target.shape, 2)) * np.sqrt(mean / 2)[:, None]
                samples[..., 0] += target
                pixels = np.rint(samples).clip(-32768, 32767).astype(">i2")
            else:
                intensities = random.standard_gamma(looks, target.shape) * (mean / looks) + target**2
                pixels = np.rint(np.sqrt(intensities)).clip(1, 65535).astype(">u2")
            yield from (line.tobytes() for line in pixels)


def _response(count: int, cell: float) -> Vector:
    """A weighted sinc of unit energy, `cell` pixels wide at half power."""
    x = (np.arange(count) - count // 2) / cell
    response: Vector = 0.75 * np.sinc(x) + 0.125 * (np.sinc(x - 1) + np.sinc(x + 1))
    return response / float(np.linalg.norm(response))


def made_up_factors(resolution: Resolution) -> OwnFactors:
    """What a processor would write into a complex product, for an antenna whose pattern is a parabola."""
    geometry = angle_geometry(resolution, np.linspace(1, 70, 2000))
    centre = round(
        float(column_geometry(resolution, np.array([(resolution.product.columns or 0) / 2])).look_angle[0]), 3
    )
    off_centre = np.linspace(-VECTOR_REACH_DEGREES, VECTOR_REACH_DEGREES, VECTOR_POINTS)
    incidence, slant_range = (
        np.interp(centre + off_centre, geometry.look_angle, one)
        for one in (geometry.incidence_angle, geometry.slant_range_km)
    )
    others = [term.name for term in TERMS if term.name != "antenna_pattern"]
    swath = Swath(resolution, Geometry(incidence, centre + off_centre, slant_range), only=others)
    sigma0_db = total_db(equation(swath).factors_db, swath) + 0.2 * off_centre**2
    gamma0_db = sigma0_db - 10 * np.log10(np.cos(np.radians(incidence)))
    return OwnFactors(centre + off_centre[0], centre + off_centre[-1], tuple(sigma0_db), tuple(gamma0_db), resolution.k)
