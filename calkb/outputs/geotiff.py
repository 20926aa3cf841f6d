"""Write a calibrated scene as a GeoTIFF, and its quicklook as a PNG."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from calkb.arrays import Pixels, Vector
from calkb.geolocation.rasters import gdal
from calkb.scenes.bands import Band
from calkb.scenes.strips import in_decibels

if TYPE_CHECKING:
    from rasterio.crs import CRS
    from rasterio.io import DatasetWriter

# GDAL would lay these over whatever file has their name: old overviews, statistics and masks.
SIDECARS = (".ovr", ".aux.xml", ".ovr.aux.xml", ".msk", ".msk.ovr", ".aux")
_QUICKLOOK_SIDE = 1200
_INCOMPLETE = "the file came out incomplete; the disk may be full"


@dataclass(frozen=True)
class Raster:
    """An image on its way to a file. Strips are rows × columns × bands. `place` holds rasterio's arguments."""

    shape: tuple[int, int]
    bands: list[Band]
    strips: Iterable[tuple[int, Pixels]]
    place: dict[str, object] = field(default_factory=dict)


def ground_control(points: Vector, crs: str) -> dict[str, object]:
    """From rows of column, row, latitude, longitude and height."""
    from rasterio.control import GroundControlPoint

    columns, rows, north, east, heights = points.T.tolist()
    if crs != "EPSG:4326":
        east, north = import_module("rasterio.warp").transform("EPSG:4326", crs, east, north)
    # GeoTIFF counts from a pixel's corner, and tie points are its centre.
    gcps = [
        GroundControlPoint(row + 0.5, column + 0.5, *place, str(index))
        for index, (column, row, *place) in enumerate(zip(columns, rows, east, north, heights, strict=True), 1)
    ]
    return {"gcps": gcps, "crs": crs}


def powers_in_decibels(values: Pixels, bands: list[Band]) -> Pixels:
    """In place. The bands of power come first."""
    in_decibels(values[..., : sum(band.kind == "power" for band in bands)])
    return values


def numbered(strips: Iterable[Pixels]) -> Iterator[tuple[int, Pixels]]:
    """Each strip with its first row."""
    row = 0
    for strip in strips:
        yield row, strip
        row += len(strip)


def create_geotiff(path: Path, shape: tuple[int, int], **more: object) -> DatasetWriter:
    import rasterio

    layout = {
        "count": 1,
        "dtype": "float32",
        "blockysize": 4,
        "bigtiff": "IF_SAFER",
        "interleave": "pixel",
        "photometric": "minisblack",
    }
    return rasterio.open(path, "w", driver="GTiff", height=shape[0], width=shape[1], **layout | more)


def write_geotiff(path: Path, raster: Raster, tags: Callable[[], dict[str, str]], is_final: bool = True) -> None:
    """GDAL lays the file out, and we fill in its pixels. That saves about a fifth of the time of a scene.

    `tags` is asked after the last strip, when every warning is known. A file that is not final will be read again.
    """
    row_bytes = 4 * raster.shape[1] * len(raster.bands)
    with gdal() as rasterio:
        # With no no-data value yet, GDAL reserves all the strips without writing them.
        create_geotiff(path, raster.shape, count=len(raster.bands), endianness="NATIVE", **raster.place).close()
        start = _start_of_pixels(path, row_bytes)
        with path.open("r+b") as file:
            for row, values in raster.strips:
                file.seek(start + row_bytes * row)
                file.write(np.ascontiguousarray(values, np.float32).data)
                if is_final:
                    _start_writing_to_disk(file)
        with rasterio.open(path, "r+", driver="GTiff") as dataset:
            for number, band in enumerate(raster.bands, 1):
                dataset.set_band_description(number, band.description)
                dataset.update_tags(number, **{"POLARISATION": band.polarisation} if band.polarisation else {})
            dataset.nodata = math.nan
            written = tags()
            dataset.update_tags(**written)
    check_tags(path, written)


def _start_of_pixels(path: Path, row_bytes: int) -> int:
    """Where the first strip lies. Raises unless every other strip follows it, in order and with no gap."""
    with (
        gdal() as rasterio,
        suppress(rasterio.errors.RasterioError, TypeError),
        rasterio.open(path, driver="GTiff") as dataset,
    ):
        first_rows = range(0, dataset.height, dataset.block_shapes[0][0])
        starts = [int(dataset.get_tag_item(f"BLOCK_OFFSET_0_{strip}", "TIFF", 1)) for strip in range(len(first_rows))]
        if starts == [starts[0] + row_bytes * row for row in first_rows]:
            return starts[0]
    raise OSError(0, _INCOMPLETE)


def _start_writing_to_disk(file: BinaryIO) -> None:
    """This leaves the last sync little to wait for. It also frees the cache of what is on disk already."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):  # it is only advice
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def check_tags(path: Path, tags: dict[str, str]) -> None:
    """GDAL only logs a failure in its last flush."""
    if not tags.keys() <= read_tags(path).keys():
        raise OSError(0, _INCOMPLETE)


def read_tags(path: Path) -> dict[str, str]:
    """Empty if the file is no GeoTIFF."""
    with gdal() as rasterio, suppress(rasterio.errors.RasterioError), rasterio.open(path, driver="GTiff") as dataset:
        return dict(dataset.tags())
    return {}


def quicklook_png(geotiff: Path, is_db: bool, pixel_aspect: float) -> bytes:
    """Grey levels in dB, from the 2nd to the 98th percentile. `pixel_aspect` is width over height on the ground."""
    with gdal() as rasterio:
        with rasterio.open(geotiff, driver="GTiff") as dataset:
            extent = np.array([dataset.height, dataset.width * pixel_aspect])
            scale = min(_QUICKLOOK_SIDE / extent.max(), 1.0, 1 / pixel_aspect)
            height, width = np.maximum(1, np.round(extent * scale)).astype(int).tolist()
            values = dataset.read(1, out_shape=(height, width), resampling=rasterio.enums.Resampling.average)
        db = values if is_db else 10 * np.log10(values)
        valid = np.isfinite(db)
        low, high = np.percentile(db[valid], (2, 98)) if valid.any() else (0, 1)
        spare = max(0.0, 6 - (high - low)) / 2  # an even scene should look even, not like noise
        grey = 1 + 254 * np.clip((db - low + spare) / (high - low + 2 * spare), 0, 1)
        with rasterio.MemoryFile() as memory:
            with memory.open(driver="PNG", width=width, height=height, count=1, dtype="uint8", nodata=0) as picture:
                picture.write(np.where(valid, grey, 0).astype(np.uint8), 1)
            return bytes(memory.read())


def is_our_quicklook(path: Path) -> bool:
    """Whether the file is a PNG of 8-bit grey with black as no data, which few other pictures are."""
    with suppress(OSError), path.open("rb") as file:
        head = file.read(64)
        return head.startswith(b"\x89PNG") and head[24:26] == b"\x08\x00" and b"\x02tRNS\0\0" in head
    return False


def as_stored(crs: CRS) -> CRS | None:
    """The CRS that a reader finds in a GeoTIFF that was written with this one."""
    with gdal() as rasterio, rasterio.MemoryFile() as memory:
        place = {"crs": crs, "transform": rasterio.Affine(2, 0, 0, 0, -2, 0)}
        memory.open(driver="GTiff", width=1, height=1, count=1, dtype="uint8", **place).close()
        with memory.open() as dataset:
            return dataset.crs or None
