"""Resample an image that is on disk onto a map's grid, in bands of rows."""

from __future__ import annotations

import math
import os
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calkb.geolocation.elevation import Elevation
from calkb.geolocation.geodesy import Array
from calkb.geolocation.lattice import Lattice, bilinear
from calkb.geolocation.scene import Geolocation
from calkb.geolocation.segments import Segment
from calkb.imaging.geotiff import Band, start_of_pixels
from calkb.imaging.map_grid import MapGrid
from calkb.imaging.readahead import ReadAhead, map_ahead
from calkb.radiometry.adc import Pixels
from calkb.radiometry.relief import NO_HEIGHT
from calkb.radiometry.scene import Area

_PIXELS_IN_A_WARP, _WARP_MEGABYTES = 12 << 20, 96
_PIXELS_IN_A_BAND, _PIXELS_IN_A_TILE, _NODE_M = 3 << 20, 5 << 16, 1600


@dataclass(frozen=True)
class Source:
    """A GeoTIFF of the image's `area`, averaged in blocks of `looks`."""

    path: Path
    shape: tuple[int, int]
    bands: list[Band]
    area: Area
    looks: tuple[int, int]


def warped_by_gdal(source: Source, grid: MapGrid, control_crs: str) -> Iterator[tuple[int, Pixels]]:
    """Through the source's control points, which hold only at one height and with no gap.

    GDAL's own `average` undersamples rotated pixels, so its bilinear kernel is widened instead.
    """
    import rasterio
    from rasterio.transform import Affine
    from rasterio.warp import Resampling, reproject

    (height, width), (a, b, _, d, e, _) = grid.shape, grid.transform[:6]
    step = max(1, _PIXELS_IN_A_WARP // width // len(source.bands))
    # Within a few percent, the plain kernel is wide enough, and much quicker.
    scales = [
        1 if (scale := one * count) > 0.95 else scale for one, count in zip(grid.steps, source.looks, strict=True)
    ]

    def warp(row: int) -> tuple[int, Pixels]:
        bands = np.full((len(source.bands), min(step, height - row), width), np.nan, np.float32)
        x, y = grid.to_crs(row, 0)
        with rasterio.open(source.path) as dataset:
            for number, band in enumerate(bands, 1):
                reproject(
                    rasterio.band(dataset, number),
                    band,
                    src_crs=control_crs,
                    dst_crs=grid.crs,
                    dst_transform=Affine(a, b, x, d, e, y),
                    dst_nodata=math.nan,
                    resampling=Resampling.bilinear,
                    num_threads=os.cpu_count() or 1,
                    warp_mem_limit=_WARP_MEGABYTES,
                    SRC_METHOD="GCP_TPS",
                    YSCALE=scales[0],
                    XSCALE=scales[1],
                )
        return row, np.moveaxis(bands, 0, -1)

    with closing(ReadAhead(map(warp, range(0, height, step)), depth=1)) as warps:
        yield from warps


class Geocoder:
    """Looks each of the map's pixels up in the source, at the height of its own ground."""

    def __init__(
        self, source: Source, grid: MapGrid, geolocation: Geolocation, elevation: Elevation, middle_m: float
    ) -> None:
        self._source, self._grid, self._elevation, self._middle_m = source, grid, elevation, middle_m
        self._segments = [
            one
            for one in geolocation.segments
            if one.rows.start < source.area.rows.stop and one.rows.stop > source.area.row
        ]
        self._start, self._step = start_of_pixels(source.path), int(np.clip(_NODE_M / grid.resolution_m, 1, 64))

    def bands(self) -> Iterator[tuple[int, Pixels]]:
        """Each is made while the one before it is written."""
        with closing(ReadAhead(self._filled_bands(), depth=1)) as bands:
            yield from bands

    def _filled_bands(self) -> Iterator[tuple[int, Pixels]]:
        (height, width), count = self._grid.shape, len(self._source.bands)
        step = self._step
        tall = int(np.clip(_PIXELS_IN_A_BAND // width // count, 16, 8 * step + 64))
        tall -= tall % step if tall > step else 0  # whole steps need the fewest nodes
        wide = max(1, min(_PIXELS_IN_A_TILE // tall // step, 32)) * step
        for top in range(0, height, tall):
            band = np.full((min(tall, height - top), width, count), np.nan, np.float32)
            if reach := self._grid.columns_in_reach(top, top + tall):
                lattice = Lattice((len(band), len(reach)), (step, step))
                normals = self._grid.normals(top + lattice.nodes(0), reach.start + lattice.nodes(1))
                shown = band[:, reach.start : reach.stop]
                tiles = ((shown[:, at : at + wide], normals[:, at // step :]) for at in range(0, len(reach), wide))
                deque(map_ahead(lambda tile: self._fill(*tile), tiles), maxlen=0)
            yield top, band

    def _fill(self, tile: Pixels, nodes: Array) -> None:
        """`nodes` are the normals at the lattice's nodes, from the tile's corner on."""
        lattice = Lattice(tile.shape[:2], (self._step, self._step))
        normals = nodes[:, : len(lattice.nodes(1))]
        levels, shares, is_unknown = self._elevation.height, None, None
        if self._elevation.dem:
            heights = self._elevation.sample(normals, lattice, self._grid.resolution_m)
            is_unknown = np.isnan(heights)
            heights[is_unknown] = self._middle_m
            low, high = float(heights.min()) - 1, float(heights.max()) + 1
            levels, shares = np.linspace(low, high, 3)[:, None, None], (heights - (high + low) / 2) * (2 / (high - low))  # type: ignore[assignment]
        for segment in self._segments:
            if found := self._source_pixels(segment, normals, levels, lattice, shares):
                self._sample(tile, segment, *found)
        if is_unknown is not None and is_unknown.any():
            is_unknown &= ~np.isnan(tile[..., -1])
            tile[is_unknown] = [*[np.nan] * (tile.shape[2] - 1), NO_HEIGHT]

    def _source_pixels(
        self, segment: Segment, normals: Array, levels: Array | float | None, lattice: Lattice, shares: Array | None
    ) -> tuple[Array, Array, tuple[range, range]] | None:
        """Indices into a window of the source, and that window. Between three heights, they follow a parabola."""
        area, window, indices = self._source.area, [], []
        pixels = segment.pixel(normals, levels)
        for nodes, origin, count, size in zip(
            pixels, (area.row, area.column), self._source.looks, self._source.shape, strict=True
        ):
            nodes = (nodes - origin + 0.5) / count - 0.5
            if np.isnan(nodes).any() or nodes.max() < -1 or nodes.min() > size:
                return None
            window.append(span := range(max(0, int(nodes.min()) - 2), min(size, int(nodes.max()) + 3)))
            indices.append(nodes - span.start)
        for at, nodes in enumerate(indices):
            if shares is None:
                indices[at] = lattice.expand(nodes)
                continue
            below, middle, above = nodes
            bend = (above + below) / 2 - middle
            slope = lattice.expand((above - below) / 2)
            slope += lattice.expand(bend) * shares if np.abs(bend).max() > 0.01 else 0
            indices[at] = lattice.expand(middle) + slope * shares
        return indices[0], indices[1], (window[0], window[1])

    def _sample(self, tile: Pixels, segment: Segment, rows: Array, columns: Array, window: tuple[range, range]) -> None:
        source, (down, across) = self._source, window
        first, last = (
            (edge - source.area.row) / source.looks[0] - 0.5
            for edge in (segment.rows.start, min(segment.rows.stop, source.area.rows.stop))
        )
        right = source.area.width / source.looks[1] - 0.5
        is_inside = (rows >= max(first, -0.5) - down.start) & (rows < last - down.start)
        is_inside &= (columns >= -0.5 - across.start) & (columns < right - across.start)
        if not is_inside.any():
            return
        stored = np.memmap(source.path, np.float32, "r", self._start, (*source.shape, len(source.bands)))
        nearest = np.clip(rows + 0.5, 0, len(down) - 1).astype(np.intp) * len(across)
        nearest += np.clip(columns + 0.5, 0, len(across) - 1).astype(np.intp)
        for index, band in enumerate(source.bands):
            image = np.array(stored[down.start : down.stop, across.start : across.stop, index])
            values = image.take(nearest) if band.kind == "mask" else bilinear(image, rows, columns)
            if band.kind != "mask" and (is_missing := np.isnan(values)).any():  # beside a pixel with no value
                np.copyto(values, image.take(nearest), where=is_missing)
            np.copyto(tile[..., index], values, where=is_inside)
