"""Put a plan's values on a map: choose the grid and the blocks, average, resample and mask."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calkb.arrays import Array, Pixels
from calkb.errors import WarningCode
from calkb.outputs.geotiff import Raster
from calkb.outputs.map_grid import MapGrid
from calkb.outputs.resampling import Geocoder, Source
from calkb.radiometry.relief import LAYOVER, NO_HEIGHT, SHADOW
from calkb.scenes.height_span import ANY_GROUND, HeightSpan, height_span
from calkb.scenes.multilook import Looks, averaged
from calkb.scenes.plan import Part, ScenePlan
from calkb.scenes.strips import Area
from calkb.scenes.terrain import BLOCK_M, Ground

_BLOCK_SLACK = 1.3  # a block may be this much larger than wanted, before it is split
_ROWS_IN_A_STRIP = 128


@dataclass(frozen=True)
class MapLayout:
    """The map shows `area` of the image. That is corrected in blocks of `ground_looks`, then averaged to `looks`."""

    grid: MapGrid
    area: Area
    looks: Looks
    ground_looks: Looks
    span: HeightSpan | None

    @classmethod
    def of(cls, plan: ScenePlan) -> MapLayout:
        plan.image.geolocation.require("it cannot be put on a map", "crs")
        area = plan.image.extent
        shows = None
        if plan.elevation.dem and _has_users_grid(plan):
            # The grid limits the DEM that is read, whose heights then limit the area.
            widest = cls._for_span(plan, ANY_GROUND)
            area = widest.area
            shows = widest.grid.shows
        return cls._for_span(plan, height_span(plan.image, area, plan.elevation, shows))

    @classmethod
    def _for_span(cls, plan: ScenePlan, span: HeightSpan | None) -> MapLayout:
        along_m, across_m = plan.image.spacing_m
        grid = MapGrid(plan.image.geolocation, plan.options, plan.image.spacing_m, span.ends if span else (None,))
        looks = ground_looks = Looks(*(max(1, round(1 / step)) for step in grid.steps))
        if plan.elevation.dem and span:
            block_m = max(BLOCK_M, span.dem_pixel_m / 2)
            tall, rows = _split(looks.rows, along_m, block_m)
            wide, columns = _split(looks.columns, across_m, block_m)
            ground_looks = Looks(tall, wide)
            looks = Looks(tall * rows, wide * columns)
        return cls(grid, grid.area_needed(looks), looks, ground_looks, span)


def _has_users_grid(plan: ScenePlan) -> bool:
    return plan.options.bounds is not None or plan.options.like is not None


def _split(pixels: int, spacing_m: float, block_m: float) -> tuple[int, int]:
    """A map's pixel on one axis, as the size of a block of about `block_m` and the number of those blocks."""
    blocks = min(pixels, math.ceil(pixels * spacing_m / block_m / _BLOCK_SLACK))
    return max(1, round(pixels / blocks)), blocks


class MapMaker:
    """The making of one map. `shares` are known once its strips have been read."""

    def __init__(self, layout: MapLayout, part: Part) -> None:
        self._layout = layout
        self._part = part
        self._pixels_by_mask = Counter[int]()
        self._ground_by_mask: list[Array] = []

    def count_ground(self, ground: Ground) -> None:
        """Even samples of the ground, so that the shares do not depend on the map's pixel."""
        if self._part.plan.elevation.dem:
            shown = self._layout.grid.shows(ground.lines.nodes, ground.lines.lattice)
            self._ground_by_mask.append(ground.samples_by_flags(shown))

    def raster(self, strips: Iterable[Pixels], scratch: Path, progress: Callable[[float], None]) -> Raster:
        """The part's strips are read at once, and averaged to about the map's pixel. The map is made as it is read."""
        layout = self._layout
        plan = self._part.plan
        grid = self._layout.grid
        blocks = layout.ground_looks
        further_looks = Looks(layout.looks.rows // blocks.rows, layout.looks.columns // blocks.columns)
        strips = averaged(strips, blocks.blocks_in(layout.area.shape), further_looks, bool(plan.elevation.dem))
        source = Source(scratch / "looks.raw", plan.bands, layout.area, layout.looks)
        source.write(strips)
        middle_m = float(np.mean(layout.span.ends)) if layout.span else 0.0
        bands = Geocoder(source, grid, plan.image.geolocation, plan.elevation, middle_m).bands()
        place = {"crs": grid.crs, "transform": grid.transform}
        return Raster(grid.shape, plan.output_bands, self._finished(bands, progress), place)

    def _finished(
        self, bands: Iterable[tuple[int, Pixels]], progress: Callable[[float], None]
    ) -> Iterator[tuple[int, Pixels]]:
        plan = self._part.plan
        grid = self._layout.grid
        has_any = False
        for row, band in bands:
            for first in range(0, len(band), _ROWS_IN_A_STRIP):
                strip = band[first : first + _ROWS_IN_A_STRIP]
                has_any = has_any or not np.isnan(strip).all()
                if plan.elevation.dem:
                    self._apply_mask(strip)
                yield row + first, strip[..., : len(plan.output_bands)]
            progress((row + len(band)) / grid.shape[0])
        if not has_any and _has_users_grid(plan):
            raise grid.missed()
        if share := self.shares.get("no_height"):
            message = f"The DEM has no height for {share:.2%} of the ground imaged, so that has no value."
            self._part.warnings.add(WarningCode.ADVISORY, message)

    def _apply_mask(self, strip: Pixels) -> None:
        mask = np.ascontiguousarray(strip[..., -1])
        counts = {code: int(np.count_nonzero(mask == code)) for code in range(NO_HEIGHT + 1)}
        self._pixels_by_mask.update(counts)
        for band in range(len(self._part.plan.images)):
            np.copyto(strip[..., band], np.nan, where=mask > 0)
        if counts[NO_HEIGHT]:
            strip[mask == NO_HEIGHT] = np.nan

    @property
    def shares(self) -> dict[str, float]:
        """Of the mapped ground. Empty without a DEM."""
        if not self._part.plan.elevation.dem:
            return {}
        ground = sum(self._ground_by_mask, np.zeros(2 * NO_HEIGHT, int))
        codes = np.arange(len(ground))
        known = codes < NO_HEIGHT
        shares = {
            name: float(ground[known & (codes & flag > 0)].sum() / max(ground.sum(), 1))
            for name, flag in (("layover", LAYOVER), ("shadow", SHADOW))
        }
        return shares | {"no_height": self._pixels_by_mask[NO_HEIGHT] / max(self._pixels_by_mask.total(), 1)}
