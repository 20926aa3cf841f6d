"""A product's image: its size, polarisations and geolocation, and its pixels as a Scene."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calkb.arrays import Pixels
from calkb.errors import OutOfRange, UnreadableProduct, WarningCode, WarningLog
from calkb.facts.numbers import whole
from calkb.facts.product import is_complex
from calkb.geolocation.image_places import Geolocation
from calkb.options import Options
from calkb.products.formats import ImageLayout
from calkb.products.pixels import image_of, read_samples
from calkb.products.reading import Reading, reading_of
from calkb.radiometry.geometry import check_width, column_geometry
from calkb.resolver.results import Resolution
from calkb.scenes.line_cache import LineCache
from calkb.scenes.strips import Area, Scene, intensity_of


def polarisation_order(polarisation: str | None) -> tuple[bool, str]:
    """A sort key that puts HH and VV first."""
    return len(set(polarisation or "")) != 1, polarisation or ""


@dataclass(frozen=True)
class ProductImage:
    resolution: Resolution
    reading: Reading
    layout: ImageLayout
    geolocation: Geolocation
    cache: LineCache | None = None

    @classmethod
    def of(cls, resolution: Resolution, geolocation: Geolocation | None = None) -> ProductImage:
        reading = reading_of(resolution.product)
        layout = image_of(reading, is_complex(resolution.product))
        check_width(layout.columns)
        if layout.rows > 10**7:
            raise UnreadableProduct(f"{layout.member.name} is damaged: it claims {layout.rows} image lines.")
        return cls(resolution, reading, layout, geolocation or Geolocation.of(resolution))

    @property
    def extent(self) -> Area:
        return Area(0, 0, self.layout.columns, self.layout.rows)

    @property
    def polarisation(self) -> str | None:
        """From the facts, or from the header. ERS has only VV, so its products do not state it as a fact."""
        return self.resolution.product.polarisation or next(iter(self.reading.polarisations), None)

    @cached_property
    def spacing_m(self) -> tuple[float, float]:
        """The mean pixel spacing on the ground: along the track, and across it."""
        product = self.resolution.product
        across = product.range_spacing_m or product.azimuth_spacing_m or 1.0
        if self.layout.is_complex:
            geometry = column_geometry(self.resolution, np.array(self.extent.columns), (self.layout.rows - 1) / 2)
            across /= math.sin(math.radians(geometry.incidence_angle.mean()))
        return product.azimuth_spacing_m or across, across

    def channels(self) -> list[str]:
        """Its polarisations, co-polarised first."""
        return sorted(self.reading.polarisations, key=polarisation_order)

    def intensities(self, area: Area, strip_rows: int) -> Iterator[Pixels]:
        if self.cache:
            return map(intensity_of, self.cache.samples(area, strip_rows))
        return map(intensity_of, read_samples(self.layout, area.columns, area.rows, strip_rows))

    def scene(
        self,
        area: Area | None,
        options: Options,
        warnings: WarningLog,
        strip_rows: int | None = None,
        skip_request_checks: bool = False,
    ) -> Scene:
        scene = Scene(
            self.resolution, self.intensities, self.extent, area, options, warnings, strip_rows, skip_request_checks
        )
        if scene.area.rows.stop < self.layout.rows:
            self.warn_of_checksum(warnings)
        return scene

    def warn_of_checksum(self, warnings: WarningLog) -> None:
        if self.layout.member.has_unread_checksum:
            warnings.add(
                WarningCode.ADVISORY,
                f"The checksum of {self.layout.member.base_name} lies past its last line, so in a part of the "
                "image damage could go unnoticed. Calibrate the whole scene, or test or unpack the archive.",
            )

    def window(self, window: Sequence[int]) -> Area:
        area = Area(*(whole("window", number, -1e15, 1e15) for number in window))
        if min(area.width, area.height) < 1:
            raise OutOfRange(f"The window is empty: its width is {area.width} and its height {area.height}.", "window")
        if self.extent.clipped(area.column, area.row, area.columns.stop, area.rows.stop) != area:
            raise OutOfRange(
                f"The window covers columns {area.column} to {area.columns[-1]} and rows {area.row} to "
                f"{area.rows[-1]}, which reaches outside the image of {self.layout.columns} columns and "
                f"{self.layout.rows} rows.",
                "window",
            )
        return area
