"""Resample an image that is on disk onto a map's grid, in bands of rows."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from calkb.arrays import Array, Pixels
from calkb.geolocation.elevation import Elevation
from calkb.geolocation.geodesy import dot, length, position_of, unit
from calkb.geolocation.image_places import Geolocation
from calkb.geolocation.lattice import Lattice, bilinear
from calkb.geolocation.segments import Segment
from calkb.outputs.map_grid import MapGrid
from calkb.radiometry.relief import LAYOVER, NO_HEIGHT, SHADOW
from calkb.readahead import ReadAhead, map_ahead
from calkb.scenes.bands import LOCAL_ANGLE, Band
from calkb.scenes.multilook import Looks
from calkb.scenes.strips import Area

_PIXELS_IN_A_BAND = 3 << 20
_PIXELS_IN_A_TILE = 3 << 17
_NODE_M = 1600
_WIDEST_NODE_STEP = 64
_MOST_STEPS_IN_A_BAND = 9
_MOST_STEPS_IN_A_TILE = 32
_NEGLIGIBLE_BEND = 0.01  # pixels
_NEARLY_ONE = 1.05  # within a few percent, bilinear interpolation is wide enough


@dataclass(frozen=True)
class Source:
    """A scratch file of the image's `area`, averaged in blocks of `looks`. It holds bare float32 values."""

    path: Path
    bands: list[Band]
    area: Area
    looks: Looks

    @property
    def shape(self) -> tuple[int, int]:
        return self.looks.blocks_in(self.area.shape)

    def write(self, strips: Iterable[Pixels]) -> None:
        with self.path.open("wb") as file:
            for strip in strips:
                file.write(np.ascontiguousarray(strip, np.float32).data)

    def mapped(self) -> Pixels:
        """Rows × columns × bands."""
        return np.memmap(self.path, np.float32, "r", shape=(*self.shape, len(self.bands)))


class _MapBlock(NamedTuple):
    """A view of the map to fill, with the normals at its lattice's nodes."""

    values: Pixels
    lattice: Lattice
    normals: Array


class _Indices(NamedTuple):
    """On one axis: where each of a tile's pixels lies in a `window` of the source. `extremes` bound them."""

    places: Array
    window: range
    extremes: tuple[float, float]


class Geocoder:
    """Looks each of the map's pixels up in the source, at the height of its own ground.

    The exact geometry is solved at nodes that are fixed in the CRS, so that tiles of a map equal the whole.
    `middle_m` is the height for pixels that the DEM lacks.
    """

    def __init__(
        self, source: Source, grid: MapGrid, geolocation: Geolocation, elevation: Elevation, middle_m: float
    ) -> None:
        self._source = source
        self._grid = grid
        self._elevation = elevation
        self._middle_m = middle_m
        rows = source.area.rows
        self._segments = [
            one for one in geolocation.segments if one.rows.start < rows.stop and one.rows.stop > rows.start
        ]
        self._step = int(np.clip(_NODE_M / grid.resolution_m, 1, _WIDEST_NODE_STEP))
        self._blurs = [_blur_weight(1 / (step * count)) for step, count in zip(grid.steps, source.looks, strict=True)]

    def bands(self) -> Iterator[tuple[int, Pixels]]:
        """Each is made while the one before it is written."""
        with closing(ReadAhead(self._filled_bands(), depth=1)) as bands:
            yield from bands

    def _filled_bands(self) -> Iterator[tuple[int, Pixels]]:
        """The threads go on to the next band's tiles while the last of this one are filled."""
        done = map_ahead(lambda work: self._fill(work) if isinstance(work, _MapBlock) else work, self._work())
        with closing(done):
            yield from filter(None, done)

    def _work(self) -> Iterator[_MapBlock | tuple[int, Pixels]]:
        """Each band's tiles, and then the band with its first row."""
        height, width = self._grid.shape
        count = len(self._source.bands)
        step = self._step
        steps_down = int(np.clip(_PIXELS_IN_A_BAND // (width * count * step), 1, _MOST_STEPS_IN_A_BAND + 64 // step))
        first_node = -(self._grid.origin[0] % step)
        for node_row in range(first_node, height, steps_down * step):
            top = max(node_row, 0)
            bottom = min(node_row + steps_down * step, height)
            band = np.full((bottom - top, width, count), np.nan, np.float32)
            yield from self._tiles(band, top, node_row)
            yield top, band

    def _tiles(self, band: Pixels, top: int, node_row: int) -> Iterator[_MapBlock]:
        """Those of a band that may show the scene. `node_row` is the last row of nodes at or above its `top`."""
        reach = self._grid.columns_in_reach(top, top + len(band))
        step = self._step
        if not reach:
            return
        lead = top - node_row, (self._grid.origin[1] + reach.start) % step
        whole = Lattice((len(band), len(reach)), (step, step), lead)
        normals = self._grid.normals(top + whole.nodes(0), reach.start + whole.nodes(1))
        steps_across = int(np.clip(_PIXELS_IN_A_TILE // (len(band) * step), 1, _MOST_STEPS_IN_A_TILE))
        for node in range(0, normals.shape[1] - 1, steps_across):
            node_column = reach.start - lead[1] + node * step
            left = max(node_column, reach.start)
            values = band[:, left : min(node_column + steps_across * step, reach.stop)]
            lattice = Lattice((len(band), values.shape[1]), (step, step), (lead[0], left - node_column))
            yield _MapBlock(values, lattice, normals[:, node : node + len(lattice.nodes(1))])

    def _fill(self, tile: _MapBlock) -> None:
        if not self._elevation.dem:
            self._fill_at(tile, self._elevation.height, None)
            return
        heights = self._elevation.sample(tile.normals, tile.lattice, self._grid.resolution_m)
        is_unknown = np.isnan(heights)
        heights[is_unknown] = self._middle_m
        lowest = float(heights.min()) - 1
        highest = float(heights.max()) + 1
        levels = np.linspace(lowest, highest, 3)[:, None, None]
        self._fill_at(tile, levels, (heights - (highest + lowest) / 2) * (2 / (highest - lowest)))
        if any(band.name == LOCAL_ANGLE for band in self._source.bands):
            self._set_local_angles_in_layover(tile, np.where(is_unknown, np.nan, heights), (highest + lowest) / 2)
        if is_unknown.any():
            is_unknown &= ~np.isnan(tile.values[..., -1])
            tile.values[is_unknown] = np.nan
            tile.values[..., -1][is_unknown] = NO_HEIGHT

    def _set_local_angles_in_layover(self, tile: _MapBlock, heights: Array, height_m: float) -> None:
        """There a pixel of the image shows several slopes, so the angle must come from the map's own ground."""
        is_in_layover = np.isin(tile.values[..., -1], (LAYOVER, LAYOVER | SHADOW))
        if not is_in_layover.any():
            return
        if min(heights.shape) < 2:
            tile.values[..., -2][is_in_layover] = np.nan
            return
        middle = tile.normals.mean(axis=(0, 1))
        segment = min(self._segments, key=lambda one: abs(one.pixel(unit(middle), height_m)[0] - np.mean(one.rows)))
        positions = position_of(tile.normals, height_m)
        rays = unit(segment.satellite(positions, *segment.pixel(tile.normals, height_m))[0] - positions)
        along_the_normal = tile.lattice.expand(dot(rays, tile.normals))
        squares = np.ones_like(heights)
        for axis in (0, 1):
            steps = np.gradient(positions, axis=axis) / self._step
            slopes = np.gradient(heights, axis=axis) / tile.lattice.expand(length(steps))
            along_the_normal -= slopes * tile.lattice.expand(dot(rays, unit(steps)))
            squares += slopes**2
        angles = np.degrees(np.arccos(np.clip(along_the_normal / np.sqrt(squares), -1, 1)))
        tile.values[..., -2][is_in_layover] = angles[is_in_layover]

    def _fill_at(self, tile: _MapBlock, levels: Array | float | None, shares: Array | None) -> None:
        """At one height, or at three `levels`. Each pixel's share then runs from -1 at the lowest to 1."""
        area = self._source.area
        looks = self._source.looks
        height, width = self._source.shape
        for segment in self._segments:
            rows, columns = segment.pixel(tile.normals, levels)
            down = _indices((rows - area.row + 0.5) / looks.rows - 0.5, height, tile.lattice, shares)
            across = _indices((columns - area.column + 0.5) / looks.columns - 0.5, width, tile.lattice, shares)
            if down and across:
                self._sample(tile.values, segment, down, across)

    def _sample(self, tile: Pixels, segment: Segment, down: _Indices, across: _Indices) -> None:
        source = self._source
        area = self._source.area
        first_row = max(segment.rows.start - area.row, 0) / source.looks.rows
        last_row = (min(segment.rows.stop, area.rows.stop) - area.row) / source.looks.rows
        is_inside = _is_between(down, first_row, last_row) & _is_between(across, 0, area.width / source.looks.columns)
        if not np.any(is_inside):
            return
        window = source.mapped()[down.window.start : down.window.stop, across.window.start : across.window.stop]
        nearest = None
        for index, band in enumerate(source.bands):
            image = np.array(window[..., index])
            if band.kind == "power":
                image = _blurred(image, self._blurs)
            if nearest is None and (band.kind == "mask" or np.isnan(image).any()):
                nearest = _nearest(down) * len(across.window) + _nearest(across)
            if band.kind == "mask":
                assert nearest is not None
                values = image.take(nearest)
                if (has_no_height := image == NO_HEIGHT).any():  # its neighbours would have fewer looks
                    values[bilinear(has_no_height.astype(np.float32), down.places, across.places) > 0] = NO_HEIGHT
            else:
                values = bilinear(image, down.places, across.places)
                if nearest is not None:  # beside a pixel with no value
                    is_missing = np.isnan(values)
                    values[is_missing] = image.take(nearest[is_missing])
            np.copyto(tile[..., index], values, where=is_inside)


def _indices(nodes: Array, size: int, lattice: Lattice, shares: Array | None) -> _Indices | None:
    """From the indices at the nodes. Between three heights they follow a parabola. None if they miss the source."""
    lowest, highest = float(nodes.min()), float(nodes.max())
    if math.isnan(lowest) or highest < -1 or lowest > size:
        return None
    window = range(max(0, int(lowest) - 2), min(size, int(highest) + 4))
    nodes = nodes - window.start
    if shares is None:
        return _Indices(lattice.expand(nodes), window, (lowest, highest))
    below, middle, above = nodes
    slope = lattice.expand((above - below) / 2)
    bend = (above + below) / 2 - middle
    if np.abs(bend).max() > _NEGLIGIBLE_BEND:
        slope += lattice.expand(bend) * shares
    return _Indices(lattice.expand(middle) + slope * shares, window, (lowest, highest))


def _is_between(indices: _Indices, first_edge: float, last_edge: float) -> Array | bool:
    """The edges count from the source's corner, and the indices from the middle of a pixel."""
    start, stop = first_edge - 0.5, last_edge - 0.5
    if start < indices.extremes[0] and indices.extremes[1] < stop:
        return True
    return (indices.places >= start - indices.window.start) & (indices.places < stop - indices.window.start)


def _nearest(indices: _Indices) -> Array:
    return np.asarray(np.clip(indices.places + 0.5, 0, len(indices.window) - 1).astype(np.intp))


def _blur_weight(map_pixel: float) -> float:
    """The weight a in the blur (a, 1 − 2a, a) for a map's pixel that is this many of the source's wide.

    Followed by bilinear interpolation, it gives as many looks as a triangular kernel that is as much wider.
    """
    if map_pixel < _NEARLY_ONE:
        return 0.0
    return (3 - math.sqrt(max(0.0, 16 / map_pixel - 7))) / 8


def _blurred(image: Pixels, weights: list[float]) -> Pixels:
    """By one weight for each axis. Pixels with no value stay so, and enter no mean."""
    if not any(weights):
        return image
    is_missing = np.isnan(image)
    if not is_missing.any():
        return _filtered(image, weights)
    sums = _filtered(np.nan_to_num(image), weights)
    counts = _filtered((~is_missing).astype(np.float32), weights)
    return np.divide(sums, counts, out=image, where=~is_missing)


def _filtered(image: Pixels, weights: list[float]) -> Pixels:
    """In place. Each pair of neighbours trades a share of their difference, so the sum is kept."""
    for lines, weight in zip((image, image.T), weights, strict=True):
        if weight:
            traded = np.diff(lines, axis=0)
            traded *= weight
            lines[:-1] += traded
            lines[1:] -= traded
    return image
