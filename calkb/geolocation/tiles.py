"""List the tiles of a DEM with their extents, opening as few of them as possible."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calkb.errors import InvalidFact, TooLarge
from calkb.files.outputs import same_file
from calkb.files.tiff_tags import read_fields
from calkb.geolocation.height_files import AUXILIARY, HeightFile
from calkb.geolocation.rasters import apply_affine
from calkb.products.discovery import files_under

if TYPE_CHECKING:
    from rasterio.crs import CRS

Bounds = tuple[float, float, float, float]  # west, south, east and north
RASTER_ENDING = re.compile(
    r"(\.(tiff?|vrt|hgt|hgt\.gz|hgt\.zip|nc|grd|dt[012]|dem|wgs84|asc|bil|flt)|[ns]\d\d[ew]\d{3}\.zip)$", re.IGNORECASE
)
_SRTM_NAME = re.compile(r"([ns])(\d\d)([ew])(\d{3})(.*\.hgt(\.gz|\.zip)?|\.zip)$", re.IGNORECASE)
_SRTM_OVERLAP_DEGREES = 0.001
_WIDTH = 256
_HEIGHT = 257
_SCALE = 33550
_TIE_POINT = 33922
_CRS_TAGS = (34735, 34736, 34737)


class Tile(NamedTuple):
    """`bounds` may be a pixel too wide. A tile that is not `named` was found in a folder."""

    path: str
    crs: CRS
    bounds: Bounds
    named: bool


def list_tiles(field: str, sources: Iterable[str], not_a_tile: str | None = None) -> list[Tile]:
    """In the order given. `not_a_tile` is the geoid, which may lie in the same folder."""
    tiles = []
    known_crs: dict[object, CRS] = {}
    for source in sources:
        is_folder = os.path.isdir(source) and not os.path.exists(os.path.join(source, "hdr.adf"))
        paths = list(_rasters_under(source, not_a_tile)) if is_folder else [source]
        if not paths:
            raise InvalidFact(f"{field}: the folder {source} holds no GeoTIFF, HGT, VRT or netCDF file.", field)
        for path in paths:
            crs_key, bounds = _from_the_name(path) or _from_tiff_fields(path) or (None, None)
            if bounds is None or crs_key not in known_crs:
                with closing(HeightFile(field, path)) as file:
                    known_crs[crs_key] = file.crs
                    bounds = _bounds_of(file)
            tiles.append(Tile(path, known_crs[crs_key], bounds, not is_folder))
    return tiles


def _rasters_under(folder: str, not_a_tile: str | None) -> Iterator[str]:
    for path in files_under(folder):
        name = os.path.basename(path)
        is_the_geoid = not_a_tile is not None and name == os.path.basename(not_a_tile) and same_file(path, not_a_tile)
        if RASTER_ENDING.search(name) and not (AUXILIARY.search(name) or name.startswith(".") or is_the_geoid):
            yield path


def _from_the_name(path: str) -> tuple[object, Bounds] | None:
    """An SRTM tile is one degree, from the corner in its name."""
    found = _SRTM_NAME.search(os.path.basename(path))
    if not found or not os.path.isfile(path):
        return None
    south = int(found[2]) * (-1 if found[1].lower() == "s" else 1) - _SRTM_OVERLAP_DEGREES
    west = int(found[4]) * (-1 if found[3].lower() == "w" else 1) - _SRTM_OVERLAP_DEGREES
    side = 1 + 2 * _SRTM_OVERLAP_DEGREES
    return "SRTM", (west, south, west + side, south + side)


def _from_tiff_fields(path: str) -> tuple[object, Bounds] | None:
    """This takes a twentieth of GDAL's time. Tiles with the same keys for their CRS share it."""
    if not path.lower().endswith((".tif", ".tiff")):
        return None
    with suppress(OSError, ValueError, LookupError, TooLarge), open(path, "rb") as stream:
        fields = read_fields(stream, (_WIDTH, _HEIGHT, _SCALE, _TIE_POINT, *_CRS_TAGS))
        wide, tall, _ = fields[_SCALE]
        column, row, _, x, y, _ = fields[_TIE_POINT]
        if _CRS_TAGS[0] in fields and min(wide, tall) > 0:
            west = x - (column + 1) * wide
            north = y + (row + 1) * tall
            bounds = west, north - (fields[_HEIGHT][0] + 2) * tall, west + (fields[_WIDTH][0] + 2) * wide, north
            return tuple(fields.get(tag) for tag in _CRS_TAGS), bounds
    return None


def _bounds_of(file: HeightFile) -> Bounds:
    rows, columns = file.shape
    x, y = apply_affine(file.transform, np.array([0, columns, 0, columns]), np.array([0, 0, rows, rows]))
    return x.min(), y.min(), x.max(), y.max()
