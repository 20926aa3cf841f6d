"""Open a user's raster, and transform coordinates, with calkb's own errors. Needs the `raster` extra."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from calkb.arrays import Array
from calkb.errors import InvalidFact, UnreadableProduct, shown

if TYPE_CHECKING:
    from rasterio.crs import CRS
    from rasterio.io import DatasetReader
    from rasterio.transform import Affine

Coordinate = TypeVar("Coordinate", float, Array)

METRES_A_DEGREE = 111_320
_CF_LATITUDE = re.compile(r".*#(units=degrees?_?n(orth)?|(standard|long)_name=latitude)", re.IGNORECASE)


def open_raster(field: str, path: object) -> DatasetReader:
    """Open a raster, which must have a CRS and a map grid."""
    if not isinstance(path, str | os.PathLike):
        raise InvalidFact(f"{field}: {shown(path)} is not the path of a raster.", field)
    dataset = open_dataset(field, os.fspath(path), os.fspath(path))
    placed_crs(field, os.fspath(path), dataset)
    return dataset


def open_dataset(field: str, name: str, shown_as: str) -> DatasetReader:
    import rasterio

    try:
        # Listing the folder for every file would take long among thousands of tiles.
        with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="TRUE"):
            return rasterio.open(name)
    except (rasterio.errors.RasterioError, rasterio.errors.NotGeoreferencedWarning, ValueError) as error:
        raise UnreadableProduct(f"{field}: GDAL cannot read {shown_as}: {error}", field) from None


def placed_crs(field: str, path: str, dataset: DatasetReader) -> CRS:
    """A netCDF or GMT grid of CF's latitudes and longitudes is in WGS84. Closes a raster that cannot be placed."""
    from rasterio.crs import CRS

    crs = dataset.crs
    if not crs and any(_CF_LATITUDE.fullmatch(f"{key}={value}") for key, value in dataset.tags().items()):
        crs = CRS.from_epsg(4326)
    if not (dataset.count and crs and (crs.is_geographic or crs.is_projected)) or dataset.transform.is_identity:
        dataset.close()
        raise InvalidFact(f"{field}: {path} has no CRS or no map grid, so it cannot be placed.", field)
    return crs


def transformed(source: CRS | str, target: CRS | str, x: Array, y: Array) -> tuple[Array, Array]:
    """Transform coordinates between two CRSs. All are NaN if any point lies outside either."""
    from rasterio.warp import transform

    try:
        found = np.array(transform(source, target, x.ravel(), y.ravel())).reshape(2, *x.shape)
    except Exception as error:
        if not is_gdal_error(error):
            raise
        found = np.full((2, *x.shape), np.nan)
    return tuple(found if np.isfinite(found).all() else np.full_like(found, np.nan))


def apply_affine(transform: Affine, x: Coordinate, y: Coordinate) -> tuple[Coordinate, Coordinate]:
    """From columns and rows to a CRS, or back with the inverse. Affine's own operator differs between its versions."""
    a, b, c, d, e, f = transform[:6]
    return a * x + b * y + c, d * x + e * y + f


def is_gdal_error(error: Exception) -> bool:
    """GDAL's own errors have no public class."""
    return type(error).__name__.startswith("CPLE_")


@contextmanager
def gdal(cache_bytes: int = 32 << 20) -> Iterator[ModuleType]:
    import rasterio

    with rasterio.Env(GDAL_CACHEMAX=cache_bytes, GDAL_PAM_ENABLED="NO"):
        try:
            yield rasterio
        except Exception as error:
            if is_gdal_error(error):
                raise OSError(0, str(error)) from None
            raise
