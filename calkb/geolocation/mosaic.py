"""Heights from one raster or many. Tiles on one grid are joined before anything is averaged or interpolated."""

from __future__ import annotations

import math
import os
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from enum import Enum, auto
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calkb.arrays import Array
from calkb.geolocation.downloads import file_holding
from calkb.geolocation.geodesy import degrees_of, unwrapped
from calkb.geolocation.height_files import HeightFile, Window
from calkb.geolocation.image_places import LOWEST_GROUND_M
from calkb.geolocation.lattice import Lattice, bilinear
from calkb.geolocation.pixel_blocks import at_the_centres, block_means, with_rim_held
from calkb.geolocation.rasters import METRES_A_DEGREE, apply_affine, transformed
from calkb.geolocation.tiles import Tile, TileList

if TYPE_CHECKING:
    from rasterio.crs import CRS
    from rasterio.transform import Affine

_SAMPLES_A_READ = 1 << 16
_PIXELS_A_READ = 1 << 22
_MOST_OPEN_FILES = 12
_SAME_GRID = 0.01  # of a pixel
_PIXELS_AROUND = 3

# From a window and its thinning to one pixel of each block.
_Reader = Callable[[Window, int], Array | None]


class Wanted(Enum):
    """A SURVEY picks pixels and keeps the sea floor. UNTILED is 1 where a VRT has no tile."""

    HEIGHTS = auto()
    SURVEY = auto()
    UNTILED = auto()


class _Placed(NamedTuple):
    """A tile's rows and columns in a grid."""

    path: str
    rows: range
    columns: range


class _Grid(NamedTuple):
    """Its pixels count from the origin of the CRS, so that blocks of them are the same for any set of tiles."""

    transform: Affine
    tiles: list[_Placed]


class _Near(NamedTuple):
    """A grid that has tiles near some places, with their coordinates in its CRS."""

    crs: CRS
    grid: _Grid
    x: Array
    y: Array


class _Layout(NamedTuple):
    """What is kept of a file that was opened."""

    transform: Affine
    shape: tuple[int, int]
    files: tuple[str, ...]
    is_ellipsoidal: bool
    has_unit: bool
    may_lack_tiles: bool


class Mosaic:
    """A DEM or a geoid, in metres. Only what is needed is read, by one thread at a time. The first tile given wins.

    With `sea_level`, heights below zero are raised to it. With `holds_rim`, the outermost pixels hold to their edges.
    """

    def __init__(
        self,
        field: str,
        sources: Sequence[str],
        *,
        sea_level: bool = False,
        holds_rim: bool = False,
        not_a_tile: str | None = None,
        above_geoid: bool = False,
    ) -> None:
        self.field = field
        self.name = ", ".join(os.path.basename(os.path.abspath(source)) for source in sources[:3])
        self.name += f" and {len(sources) - 3} more" if len(sources) > 3 else ""
        self._sea_level = sea_level
        self._holds_rim = holds_rim
        self._lock = threading.RLock()
        self._open: dict[str, HeightFile] = {}
        self._layouts: dict[str, _Layout | None] = {}
        self._used: set[str] = set()
        listed = TileList(field, sources, not_a_tile, above_geoid)
        tiles = self._tiles = listed.tiles
        self.damaged = listed.damaged
        self._files = dict.fromkeys(tile.path for tile in tiles)
        by_crs = defaultdict(list)
        for tile in tiles:
            by_crs[id(tile.crs)].append(tile)
        self._by_crs = _by_distinct_crs([*by_crs.values()])
        for tile in tiles[:_MOST_OPEN_FILES]:
            if tile.named and (layout := self._layout(tile)):
                self._files |= dict.fromkeys(layout.files)

    @property
    def used(self) -> list[_Layout]:
        """The files that have been read from."""
        return [layout for path in sorted(self._used) if (layout := self._layouts[path])]

    @property
    def files(self) -> list[str]:
        """Every tile, and whatever else GDAL reads with those that were named."""
        return list(dict.fromkeys(file_holding(path) for path in self._files if self._layouts.get(path, True)))

    @property
    def used_tiles(self) -> list[Tile]:
        return [tile for tile in self._tiles if tile.path in self._used]

    def paths_at(self, normal: Array) -> list[str]:
        """The tiles near a place. Each wins over those after it."""
        return [tile.path for near in self._grids(normal[None, None], 0) for tile in near.grid.tiles]

    def pixel_m(self, normal: Array) -> float:
        """The finest pixel near a place, or of any tile that has been read."""
        sizes = [_pixel_m(crs, grid) for crs, grid, _, _ in self._grids(normal[None, None], 0)]
        if sizes:
            return min(sizes)
        for crs, tiles, _ in self._by_crs:
            layouts = (self._layouts[tile.path] for tile in tiles if tile.path in self._used)
            sizes += [_pixel_m(crs, _Grid(layout.transform, [])) for layout in layouts if layout]
        return min(sizes, default=0.0)

    def _file(self, path: str) -> HeightFile:
        file = self._open.pop(path, None) or HeightFile(self.field, path)
        self._open[path] = file
        if len(self._open) > _MOST_OPEN_FILES:
            self._open.pop(next(iter(self._open))).close()
        return file

    def _layout(self, tile: Tile) -> _Layout | None:
        """None for a map of our own that lies among the tiles."""
        with self._lock:
            if tile.path not in self._layouts:
                file = self._file(tile.path)
                layout = None
                if tile.named or not file.is_our_result:
                    file.metres_a_unit()
                    layout = _Layout(
                        file.transform,
                        file.shape,
                        file.files,
                        file.is_ellipsoidal,
                        bool(file.unit),
                        bool(file.tiled_parts),
                    )
                self._layouts[tile.path] = layout
            return self._layouts[tile.path]

    def _grids(self, normals: Array, spacing_m: float) -> Iterator[_Near]:
        latitudes, longitudes = degrees_of(normals)
        for crs, tiles, bounds in self._by_crs:
            x, y = (longitudes, latitudes) if crs is None else transformed("EPSG:4326", crs, longitudes, latitudes)
            if not np.isfinite(np.stack([x, y])).all():
                continue
            crs = tiles[0].crs
            shifts = [0]
            if crs.is_geographic:
                x = unwrapped(x, x.flat[0])
                shifts = [0, 360, -360]
            # A neighbour is needed for the pixels along a seam.
            reach = _PIXELS_AROUND * spacing_m / _metres_a_unit(crs) + (bounds[:, 3] - bounds[:, 1]) / 50
            grids: list[_Grid] = []
            is_level = (bounds[:, 1] - reach < y.max()) & (bounds[:, 3] + reach > y.min())
            for shift in shifts:
                is_near = is_level & (bounds[:, 0] + shift - reach < x.max()) & (bounds[:, 2] + shift + reach > x.min())
                for index in np.flatnonzero(is_near):
                    if layout := self._layout(tiles[index]):
                        _place(grids, tiles[index].path, layout, shift)
            yield from (_Near(crs, grid, x, y) for grid in grids)

    def sample(self, normals: Array, lattice: Lattice, spacing_m: float, wanted: Wanted = Wanted.HEIGHTS) -> Array:
        """On the grid whose nodes have these normals, with NaN for none. A finer raster is averaged."""
        heights = np.full(lattice.shape, np.nan, np.float32)
        grids = list(self._grids(normals, spacing_m))
        for near in grids:
            self._fill(heights, near, lattice, spacing_m, partial(self._joined, near.grid, wanted=wanted), wanted)
        # No grid reaches past the centres of its last pixels, which leaves a strip between two of them.
        for near in grids if len(grids) > 1 and wanted is Wanted.HEIGHTS else ():
            if np.isnan(heights).any():
                others = [other for other in grids if other is not near]
                self._fill(heights, near, lattice, spacing_m, partial(self._with_neighbours, near, others), wanted)
        return heights

    def _fill(
        self, heights: Array, near: _Near, lattice: Lattice, spacing_m: float, read: _Reader, wanted: Wanted
    ) -> None:
        crs, grid, x, y = near
        if crs.is_geographic:
            last_centre = 90 - 0.501 * abs(grid.transform.e)
            y = np.clip(y, -last_centre, last_centre)
        thinning = max(1, int(spacing_m / _pixel_m(crs, grid)))
        nodes = [one / thinning - 0.5 for one in apply_affine(~grid.transform, x, y)[::-1]]  # rows, then columns
        origin = [math.floor(one.min()) for one in nodes]  # so that float32 is precise enough
        rows, columns = (lattice.expand(one - start) for one, start in zip(nodes, origin, strict=True))
        step = max(16, _SAMPLES_A_READ // len(rows))
        for first in range(0, rows.shape[1], step):
            part = np.s_[:, first : first + step]
            down = _around(rows[part], origin[0])
            across = _around(columns[part], origin[1])
            if (blocks := self._blocks(read, (down, across), thinning, wanted)) is not None:
                found = bilinear(blocks, rows[part] + (origin[0] - down[0]), columns[part] + (origin[1] - across[0]))
                np.copyto(heights[part], found, where=np.isnan(heights[part]))

    def _with_neighbours(self, near: _Near, others: list[_Near], window: Window, thinning: int) -> Array | None:
        """A grid's pixels, carried on past its tiles with the heights of other grids."""
        if (pixels := self._joined(near.grid, window, thinning, Wanted.HEIGHTS)) is None:
            pixels = np.full((len(window[0]), len(window[1])), np.nan, np.float32)
        is_wanted = np.isnan(pixels)
        for tile in near.grid.tiles:
            down, across = _overlap(window[0], tile.rows, 1)[0], _overlap(window[1], tile.columns, 1)[0]
            if down and across:
                is_wanted[down.start : down.stop, across.start : across.stop] = False  # a void stays one
        for other in others:
            rows, columns = np.nonzero(is_wanted & np.isnan(pixels))
            if len(rows):
                x, y = apply_affine(near.grid.transform, columns + window[1].start + 0.5, rows + window[0].start + 0.5)
                if other.crs != near.crs:
                    x, y = transformed(near.crs, other.crs, x, y)
                pixels[rows, columns] = self._up_to_the_edge(other, x, y, _pixel_m(near.crs, near.grid))
        return pixels

    def _up_to_the_edge(self, near: _Near, x: Array, y: Array, spacing_m: float) -> Array | float:
        """Heights at these coordinates, wherever they lie on a pixel that has one."""
        if not np.isfinite(np.stack([x, y])).all():
            return np.nan
        thinning = max(1, int(spacing_m / _pixel_m(near.crs, near.grid)))
        columns, rows = (one / thinning - 0.5 for one in apply_affine(~near.grid.transform, x, y))
        down, across = _around(rows, 0), _around(columns, 0)
        if (pixels := self._joined(near.grid, (down, across), thinning, Wanted.HEIGHTS)) is None:
            return np.nan
        rows, columns = rows - down.start, columns - across.start
        is_void = np.isnan(pixels[np.rint(rows).astype(int), np.rint(columns).astype(int)])
        return np.where(is_void, np.nan, bilinear(with_rim_held(pixels), rows, columns))

    def pixels_around(self, normal: Array, reach: int) -> Array:
        """The raster's own pixels near a place. It is empty if there are none."""
        for _, grid, x, y in self._grids(normal[None, None], 0):
            column, row = (int(one.flat[0]) for one in apply_affine(~grid.transform, x, y))
            window = range(row - reach, row + reach), range(column - reach, column + reach)
            if (pixels := self._joined(grid, window, 1, Wanted.SURVEY)) is not None:
                return pixels
        return np.empty((0, 0))

    def _blocks(self, read: _Reader, blocks: Window, thinning: int, wanted: Wanted) -> Array | None:
        if thinning == 1 or wanted is not Wanted.HEIGHTS:
            found = read(blocks, thinning)
            return with_rim_held(found) if self._holds_rim and found is not None else found
        down, across = blocks
        columns = range(across.start * thinning, across.stop * thinning)
        step = max(1, _PIXELS_A_READ // (len(columns) * thinning))
        strips = []
        for top in down[::step]:
            rows = range(top * thinning, min(top + step, down.stop) * thinning)
            pixels = read((rows, columns), 1)
            shape = len(rows) // thinning, len(across)
            strips.append(np.full((3, *shape), np.nan, np.float32) if pixels is None else block_means(pixels, thinning))
        return at_the_centres(*np.concatenate(strips, axis=1))

    def _joined(self, grid: _Grid, blocks: Window, thinning: int, wanted: Wanted) -> Array | None:
        """One pixel from each block, from whichever tile has it. None if no tile reaches the window."""
        joined = None
        shape = len(blocks[0]), len(blocks[1])
        for tile in grid.tiles:
            down, rows = _overlap(blocks[0], tile.rows, thinning)
            across, columns = _overlap(blocks[1], tile.columns, thinning)
            if not (down and across):
                continue
            with self._lock:
                file = self._file(tile.path)
                self._used.add(tile.path)
                read = file.untiled if wanted is Wanted.UNTILED else file.heights
                values = read((rows, columns), (len(down), len(across)))
            if joined is None and values.shape == shape:
                joined = values
                continue
            joined = np.full(shape, np.nan, np.float32) if joined is None else joined
            part = joined[down.start : down.stop, across.start : across.stop]
            np.copyto(part, values, where=np.isnan(part))
        if joined is not None and self._sea_level:
            np.maximum(joined, 0, out=joined)
        elif joined is not None and wanted is Wanted.HEIGHTS:
            joined[joined < LOWEST_GROUND_M] = np.nan
        return joined


def _by_distinct_crs(groups: list[list[Tile]]) -> list[tuple[CRS | None, list[Tile], Array]]:
    """The tiles by CRS, with their bounds. WGS84 is None, since it needs no transform."""
    distinct: list[list[Tile]] = []
    for tiles in groups:
        same = next((known for known in distinct if known[0].crs == tiles[0].crs), None)
        if same is None:
            distinct.append(tiles)
        else:
            same += tiles
    return [
        (None if tiles[0].crs == "EPSG:4326" else tiles[0].crs, tiles, np.array([tile.bounds for tile in tiles]))
        for tiles in distinct
    ]


def _metres_a_unit(crs: CRS | None) -> float:
    return METRES_A_DEGREE if crs is None or crs.is_geographic else float(crs.linear_units_factor[1])


def _pixel_m(crs: CRS | None, grid: _Grid) -> float:
    return math.hypot(grid.transform.b, grid.transform.e) * _metres_a_unit(crs)


def _place(grids: list[_Grid], path: str, layout: _Layout, shift: float) -> None:
    """Add a tile to the grid whose pixels it shares, or to a new one."""
    from rasterio.transform import Affine

    a, b, west, d, e, north = layout.transform[:6]
    own = Affine(a, b, west + shift, d, e, north)
    height, width = layout.shape
    corners = np.array([0.0, width]), np.array([0.0, height])
    column, row = apply_affine(~own, 0.0, 0.0)
    x, y = apply_affine(own, math.floor(column + 0.25), math.floor(row + 0.25))
    for grid in (*grids, _Grid(Affine(a, b, x, d, e, y), [])):
        columns, rows = apply_affine(~grid.transform, *apply_affine(own, *corners))
        top, left = round(rows[0]), round(columns[0])
        if max(np.abs(rows - top - corners[1]).max(), np.abs(columns - left - corners[0]).max()) < _SAME_GRID:
            if not grid.tiles:
                grids.append(grid)
            grid.tiles.append(_Placed(path, range(top, top + height), range(left, left + width)))
            return


def _around(indices: Array, origin: int) -> range:
    return range(origin + math.floor(indices.min()) - 1, origin + math.floor(indices.max()) + 3)


def _overlap(blocks: range, pixels: range, thinning: int) -> tuple[range, range]:
    """Which of the blocks a tile has, counted from the first, and its own pixels for them."""
    first = max(blocks.start, pixels.start // thinning)
    stop = min(blocks.stop, math.ceil(pixels.stop / thinning))
    own = range(max(first * thinning - pixels.start, 0), min(stop * thinning - pixels.start, len(pixels)))
    return range(first - blocks.start, stop - blocks.start), own
