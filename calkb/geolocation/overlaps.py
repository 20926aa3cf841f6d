"""Compare the files of a folder that cover the same ground, since no list of names to skip is complete."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator

import numpy as np

from calkb.arrays import Array
from calkb.errors import Notice, WarningCode
from calkb.files.read_errors import printable
from calkb.geolocation.elevation import Elevation
from calkb.geolocation.geodesy import normal_of
from calkb.geolocation.lattice import Lattice
from calkb.geolocation.mosaic import Mosaic
from calkb.geolocation.rasters import transformed
from calkb.geolocation.tiles import Bounds, Tile

_LARGEST_MEDIAN_M = 10
_THINNEST_SHARE = 0.02  # of the smaller tile. Neighbours share a few pixels along their seam
_SPOTS = (1 / 6, 1 / 2, 5 / 6)
_SAMPLES_ACROSS = 8
_SPOT_SHARE = 0.02
_MOST_NAMED = 3


def overlap_warnings(elevation: Elevation) -> Iterator[Notice]:
    return itertools.islice(filter(None, _compared_pairs(elevation)), _MOST_NAMED)


def _compared_pairs(elevation: Elevation) -> Iterator[Notice | None]:
    assert elevation.dem
    found = [tile for tile in elevation.dem.used_tiles if not tile.named]
    for first, second in itertools.combinations(found, 2):
        if (pair := (first.path, second.path)) not in elevation.compared_tiles:
            shared = _shared_bounds(first, second)
            elevation.compared_tiles[pair] = shared and _compared(elevation.dem, first, second, shared)
        yield elevation.compared_tiles[pair]


def _shared_bounds(first: Tile, second: Tile) -> Bounds | None:
    """In the CRS of the first."""
    from rasterio.warp import transform_bounds

    own = first.bounds
    other = second.bounds if second.crs == first.crs else transform_bounds(second.crs, first.crs, *second.bounds)
    west, south = max(own[0], other[0]), max(own[1], other[1])
    east, north = min(own[2], other[2]), min(own[3], other[3])
    is_wide = east - west > _THINNEST_SHARE * min(own[2] - own[0], other[2] - other[0])
    is_tall = north - south > _THINNEST_SHARE * min(own[3] - own[1], other[3] - other[1])
    return (west, south, east, north) if is_wide and is_tall else None


def _spots(tile: Tile, bounds: Bounds) -> Iterator[Array]:
    """Small grids of normals, spread over the bounds."""
    west, south, east, north = bounds
    steps = np.linspace(0, _SPOT_SHARE, _SAMPLES_ACROSS + 1)
    for across, up in itertools.product(_SPOTS, repeat=2):
        x, y = np.meshgrid(west + (across + steps) * (east - west), south + (up + steps) * (north - south))
        longitudes, latitudes = transformed(tile.crs, "EPSG:4326", x, y)
        if np.isfinite(np.stack([longitudes, latitudes])).all():
            yield normal_of(latitudes, longitudes)


def _compared(dem: Mosaic, first: Tile, second: Tile, shared: Bounds) -> Notice | None:
    lattice = Lattice((_SAMPLES_ACROSS, _SAMPLES_ACROSS), (1, 1))
    paths = first.path, second.path
    one, other = (Mosaic(dem.field, [path]) for path in paths)
    spots = list(_spots(first, shared))
    differences = np.abs([one.sample(spot, lattice, 0) - other.sample(spot, lattice, 0) for spot in spots])
    if np.isnan(differences).all() or (median := float(np.nanmedian(differences))) <= _LARGEST_MEDIAN_M:
        return None
    used = next((path for path in dem.paths_at(spots[0][0, 0]) if path in paths), first.path)
    folder = os.path.commonpath(list(map(os.path.abspath, paths)))
    names = {path: printable(os.path.relpath(path, folder)) for path in paths}
    return Notice(
        WarningCode.IMPLAUSIBLE,
        f"{' and '.join(names.values())} cover the same ground, and differ by {median:.0f} m in the median. "
        f"{names[used]} is used. One may be on another datum, or not hold heights: give dem the right files alone.",
    )
