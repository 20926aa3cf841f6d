"""Open a user's raster, and transform coordinates, with calkb's own errors. Needs the `raster` extra."""

from __future__ import annotations

import os
import warnings
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from calkb.errors import InvalidFact, UnreadableProduct, shown
from calkb.geolocation.geodesy import Array

if TYPE_CHECKING:
    from rasterio.crs import CRS
    from rasterio.io import DatasetReader
    from rasterio.transform import Affine

Coordinate = TypeVar("Coordinate", float, Array)

METRES_A_DEGREE = 111_320


def open_raster(field: str, path: object) -> DatasetReader:
    """Open a raster, which must have a CRS and a map grid."""
    import rasterio

    if not isinstance(path, str | os.PathLike):
        raise InvalidFact(f"{field}: {shown(path)} is not the path of a raster.", field)
    try:
        with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
            dataset = rasterio.open(path)
    except (rasterio.errors.RasterioError, ValueError) as error:
        raise UnreadableProduct(f"{field}: GDAL cannot read {os.fspath(path)}: {error}", field) from None
    crs = dataset.crs
    if not (dataset.count and crs and (crs.is_geographic or crs.is_projected)) or dataset.transform.is_identity:
        dataset.close()
        raise InvalidFact(f"{field}: {os.fspath(path)} has no CRS or no map grid, so it cannot be placed.", field)
    return dataset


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
