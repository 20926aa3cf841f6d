"""A CRS whose coordinates are an image's own columns and rows. Needs the `raster` extra.

Control points go stale when an array is cut or coarsened. Coordinates follow it, and this CRS places them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from calkb.arrays import Array
from calkb.geolocation.image_places import Geolocation
from calkb.geolocation.rasters import transformed

_DEGREE = 6
_POINTS_ALONG = 61
_POINTS_ACROSS = 15
_TERMS = [(first, second) for second in range(_DEGREE + 1) for first in range(_DEGREE + 1 - second)]  # in PROJ's order


class ImageCrs(NamedTuple):
    """A CRS whose coordinates are an image's columns and rows.

    `miss_m` is the furthest that it puts a pixel from its place.
    """

    wkt: str
    miss_m: float


def image_crs(geolocation: Geolocation, height: float | None) -> ImageCrs:
    """A polynomial from the column and row to the scene's own map projection."""
    from rasterio.crs import CRS

    row_count, column_count = geolocation.shape
    rows = np.linspace(-0.5, row_count - 0.5, _POINTS_ALONG)
    columns = np.linspace(-0.5, column_count - 0.5, _POINTS_ACROSS)
    latitudes, longitudes = geolocation.places(rows, columns, height)
    east, north = transformed("EPSG:4326", geolocation.own_crs, longitudes, latitudes)
    if np.isnan(east).any():
        return ImageCrs("", np.inf)
    across, along = np.meshgrid(columns - column_count / 2, rows - row_count / 2)
    to_east, east_miss = _fit(across, along, east)
    to_north, north_miss = _fit(along, across, north)
    operation = (
        f"+proj=pipeline +step +inv +proj=horner +ellps=WGS84 +deg={_DEGREE} +range=1e8 "
        f"+fwd_origin={column_count / 2},{row_count / 2} +fwd_u={to_east} +fwd_v={to_north}"
    )
    projected = CRS.from_user_input(geolocation.own_crs).to_wkt(version="WKT2_2019")
    wkt = (
        f'DERIVEDPROJCRS["Radar image",BASE{projected[: projected.index(",CS[")]}],'
        f'DERIVINGCONVERSION["To pixels",METHOD["PROJ-based operation method: {operation}"]],CS[Cartesian,2],'
        'AXIS["column",east,LENGTHUNIT["metre",1]],AXIS["row",north,LENGTHUNIT["metre",1]]]'
    )
    return ImageCrs(wkt, float(np.hypot(east_miss, north_miss).max()))


def _fit(first: Array, second: Array, values: Array) -> tuple[str, Array]:
    """The coefficients as PROJ lists them, and what they miss each value by."""
    terms = np.column_stack([first.ravel() ** one * second.ravel() ** other for one, other in _TERMS])
    sizes = np.abs(terms).max(axis=0)
    coefficients = np.linalg.lstsq(terms / sizes, values.ravel(), rcond=None)[0] / sizes
    listed = ",".join(f"{one:.15g}".replace("e+", "e") for one in coefficients)
    return listed, terms @ coefficients - values.ravel()
