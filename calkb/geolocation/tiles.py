"""List the tiles of a DEM with their extents, opening as few of them as possible."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calkb.errors import CalkbError, InvalidFact, TooLarge, UnreadableProduct
from calkb.files.outputs import same_file
from calkb.files.tiff_tags import read_fields
from calkb.geolocation.downloads import file_holding, heights_among, is_raster, is_zip, rasters_in_zip, zip_and_name
from calkb.geolocation.height_files import HeightFile
from calkb.geolocation.rasters import apply_affine
from calkb.products.discovery import files_under

if TYPE_CHECKING:
    from rasterio.crs import CRS

Bounds = tuple[float, float, float, float]  # west, south, east and north
_SRTM_NAME = re.compile(r"([ns])(\d\d)([ew])(\d{3})(.*\.hgt(\.gz|\.zip)?|\.zip)$", re.IGNORECASE)
_SRTM_OVERLAP_DEGREES = 0.001
_WIDTH = 256
_HEIGHT = 257
_SCALE = 33550
_TIE_POINT = 33922
_CRS_TAGS = (34735, 34736, 34737)


class Tile(NamedTuple):
    """One raster of a DEM, and where it lies.

    `bounds` may be a pixel too wide. A tile that is not `named` was found in a folder.
    """

    path: str
    crs: CRS
    bounds: Bounds
    named: bool


class TileList:
    """The rasters of a DEM, in the order given, and the errors of any zips that could not be read.

    `not_a_tile` is the geoid, which may lie in the same folder. `above_geoid` picks one of two datums.
    """

    def __init__(self, field: str, sources: Iterable[str], not_a_tile: str | None, above_geoid: bool) -> None:
        self.tiles: list[Tile] = []
        self.damaged: list[CalkbError] = []
        self._field = field
        self._not_a_tile = not_a_tile
        self._known_crs: dict[object, CRS] = {}
        for source in sources:
            count = len(self.tiles)
            if os.path.isdir(source) and not os.path.exists(os.path.join(source, "hdr.adf")):
                for path in heights_among(self._rasters_under(source), above_geoid):
                    self._add_from_a_folder(path)
            elif is_zip(source):
                paths = heights_among(rasters_in_zip(source), above_geoid)
                self.tiles += [self._tile(path, named=len(paths) == 1) for path in paths]
            else:
                self.tiles.append(self._tile(source, named=True))
            if len(self.tiles) == count:
                nothing = f"{field}: {source} holds no GeoTIFF, HGT, VRT or netCDF file of heights."
                raise self.damaged[-1] if self.damaged else InvalidFact(nothing, field)

    def _rasters_under(self, folder: str) -> Iterator[str]:
        geoid = self._not_a_tile
        for path in files_under(folder):
            name = os.path.basename(path)
            if name.startswith(".") or (geoid and name == os.path.basename(geoid) and same_file(path, geoid)):
                continue
            if is_raster(path):
                yield path
            elif is_zip(path):
                try:
                    yield from rasters_in_zip(path)
                except UnreadableProduct as error:
                    if _SRTM_NAME.search(name):
                        yield path  # its name tells whether it is needed, and it is refused then
                    else:
                        self.damaged.append(error)

    def _add_from_a_folder(self, path: str) -> None:
        """A zip among the tiles may hold anything, so a picture in it is no fault."""
        if not zip_and_name(path) or _from_the_name(path):
            self.tiles.append(self._tile(path, named=False))
            return
        try:
            with closing(HeightFile(self._field, path)) as file:
                file.metres_a_unit()
                self.tiles.append(Tile(path, file.crs, _bounds_of(file), named=False))
        except InvalidFact:
            return
        except UnreadableProduct as error:
            self.damaged.append(error)

    def _tile(self, path: str, named: bool) -> Tile:
        crs_key, bounds = _from_the_name(path) or _from_tiff_fields(path) or (None, None)
        if bounds is None or crs_key not in self._known_crs:
            with closing(HeightFile(self._field, path)) as file:
                self._known_crs[crs_key] = file.crs
                bounds = _bounds_of(file)
        return Tile(path, self._known_crs[crs_key], bounds, named)


def _from_the_name(path: str) -> tuple[object, Bounds] | None:
    """An SRTM tile is one degree, from the corner in its name."""
    found = _SRTM_NAME.search(os.path.basename(path))
    if not found or not os.path.isfile(file_holding(path)):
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
