"""A made-up scene: flat ground of one σ0, seen through a product's own calibration in reverse."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calkb.errors import OutOfRange
from calkb.knowledge.results import Resolution
from calkb.radiometry.adc import Box, LossTable, smoothed_levels
from calkb.radiometry.geometry import Geometry, Vector, column_geometry, earth_radius_km
from calkb.radiometry.swath import Swath, linear

_STRIP_ROWS = 128


@dataclass(frozen=True)
class SyntheticScene:
    resolution: Resolution
    sigma0_db: float
    seed: int
    longitude: float
    heading: float

    @property
    def facts(self) -> dict[str, Any]:
        return vars(self.resolution.product)

    @property
    def is_complex(self) -> bool:
        return bool(self.facts["product_type"] == "SLC")

    def geometry(self, columns: ArrayLike) -> Geometry:
        return column_geometry(self.resolution, np.asarray(columns))

    def place(self, columns: ArrayLike, row: float) -> tuple[Vector, Vector]:
        """Latitudes and longitudes on a sphere, for a radar that looks right."""
        geometry, middle = self.geometry(columns), self.geometry([(self.facts["columns"] - 1) / 2])
        across = np.radians(geometry.incidence_angle - geometry.look_angle - middle.incidence_angle + middle.look_angle)
        along = (
            (row - (self.facts["rows"] - 1) / 2)
            * self.facts["azimuth_spacing_m"]
            / 1000
            / earth_radius_km(self.resolution)
        )
        heading, centre = np.radians(self.heading), np.radians(self.facts["latitude"])
        north, east = (
            along * np.cos(heading) - across * np.sin(heading),
            along * np.sin(heading) + across * np.cos(heading),
        )
        outward, upward = np.cos(centre) - north * np.sin(centre), np.sin(centre) + north * np.cos(centre)
        return np.degrees(np.arctan2(upward, np.hypot(outward, east))), self.longitude + np.degrees(
            np.arctan2(east, outward)
        )

    def mean_intensities(self) -> Vector:
        """Each column's mean DN², with the ADC's loss taken off."""
        swath = Swath(self.resolution, self.geometry(np.arange(self.facts["columns"])))
        intensity = lossless = 10 ** (self.sigma0_db / 10) / swath.gain()
        if self.resolution.value("adc_table"):
            box, table, level_gain = Box.of(self.resolution), LossTable(swath), swath.adc_level_gain()
            # The loss depends on what is left after it. Small steps, since the tables get steep.
            for _ in range(60):
                (levels,) = smoothed_levels([intensity[np.newaxis].astype(np.float32)], level_gain, box)
                loss = np.repeat(linear(table.loss_db(levels[0])), box.block)[: len(intensity)]
                intensity = intensity**0.7 * (lossless / loss) ** 0.3
        if intensity.min() < 25 or intensity.max() > 5e7:
            raise OutOfRange(f"sigma0_db {self.sigma0_db:g} does not fit this product's 16-bit pixels.", "sigma0_db")
        return intensity

    def lines(self) -> Iterator[bytes]:
        """Each line's pixels, big-endian, with speckle."""
        mean, random = self.mean_intensities(), np.random.default_rng(self.seed)
        looks, rows = self.resolution.value("speckle_model")["looks"], self.facts["rows"]
        for row in range(0, rows, _STRIP_ROWS):
            shape = (min(_STRIP_ROWS, rows - row), len(mean))
            if self.is_complex:
                samples = random.standard_normal((*shape, 2), np.float32) * np.sqrt(mean / 2, dtype=np.float32)[:, None]
                pixels = np.rint(samples).clip(-32768, 32767).astype(">i2")
            else:
                amplitudes = np.sqrt(
                    random.standard_gamma(looks, shape, np.float32) * (mean / looks).astype(np.float32)
                )
                pixels = np.rint(amplitudes).clip(1, 65535).astype(">u2")
            yield from (line.tobytes() for line in pixels)
