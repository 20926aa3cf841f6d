"""Put a scene on a north-up map grid, on the ellipsoid. There is no terrain correction."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from calkb.errors import InvalidFact, MissingFact, OutOfRange, TooLarge, shown
from calkb.facts.numbers import between, finite
from calkb.files.outputs import require_extra
from calkb.imaging.geolocation import control_points, own_crs, places_of
from calkb.imaging.geotiff import Raster, gdal, ground_control, write_geotiff
from calkb.imaging.multilook import Multilook, means, with_counts
from calkb.imaging.opening import ProductImage
from calkb.imaging.readahead import ReadAhead
from calkb.radiometry.adc import Pixels
from calkb.radiometry.geometry import Vector

_METRES_A_DEGREE, _TORN_M = 111_320, 2e6
_POINTS_ACROSS, _MOST_POINTS_ALONG = 13, 79
_ALWAYS_ALLOWED_PIXELS, _MOST_GROWTH = 4 * 10**8, 16
_PIXELS_IN_A_BAND = 12 << 20
_WARP_MEGABYTES = 96


class MapGrid:
    """Making it checks all that can be checked, and reads no pixel."""

    def __init__(self, image: ProductImage, crs: object, resolution: object, ground_spacing_m: float) -> None:
        points, layout = control_points(image), image.layout
        if not len(points) or min(layout.rows, layout.columns) < 2:
            raise MissingFact(f"{image.reading.name} has no geolocation, so it cannot be put on a map.", "crs")
        self._own_crs, self._source_shape = own_crs(points), (layout.rows, layout.columns)
        self.crs = _parse_crs(self._own_crs if str(crs).lower() == "auto" else crs)
        self.resolution_m = float(f"{ground_spacing_m:.3g}") if resolution is None else finite("resolution", resolution)
        aspect = (
            layout.rows
            * (image.resolution.product.azimuth_spacing_m or ground_spacing_m)
            / (layout.columns * ground_spacing_m)
        )
        columns = _spread(layout.columns, _POINTS_ACROSS)
        rows = _spread(layout.rows, int(np.clip(_POINTS_ACROSS * aspect, 7, _MOST_POINTS_ALONG)))
        latitudes, longitudes = places_of(points, columns, rows)
        self._points = np.column_stack([part.ravel() for part in (*np.meshgrid(columns, rows), latitudes, longitudes)])
        self._lay_out(latitudes, longitudes)

    def _lay_out(self, latitudes: Vector, longitudes: Vector) -> None:
        from rasterio.transform import Affine

        x, y = _projected(self.crs, latitudes, longitudes)
        if self.crs.is_geographic:
            x = x.flat[0] + (x - x.flat[0] + 180) % 360 - 180
            tall = self.resolution_m / _METRES_A_DEGREE
            wide = tall / math.cos(math.radians(latitudes.mean()))
        else:
            tall = wide = self.resolution_m / self.crs.linear_units_factor[1]
            if max(np.abs(np.diff(x, axis=axis)).max() for axis in (0, 1)) * self.crs.linear_units_factor[1] > _TORN_M:
                raise OutOfRange(
                    "The scene crosses the meridian where this CRS is cut, usually 180°, so its map would be as wide "
                    "as the world. Use --crs auto.",
                    "crs",
                )
        x, y = x / wide, y / tall
        left, top = math.floor(x.min()), math.ceil(y.max())
        self.shape = top - math.floor(y.min()), math.ceil(x.max()) - left
        if (pixels := math.prod(self.shape)) > max(
            _ALWAYS_ALLOWED_PIXELS, _MOST_GROWTH * math.prod(self._source_shape)
        ):
            raise TooLarge(
                f"At a resolution of {self.resolution_m:g} m the map would have {self.shape[1]} × {self.shape[0]} "
                f"pixels, or {4 * pixels / 1e9:,.0f} GB, which is past the limit. It is in metres; check it, and "
                "that the CRS suits the scene.",
                "resolution",
            )
        self._transform = Affine(wide, 0, left * wide, 0, -tall, top * tall)
        # How many of the map's pixels one of the scene's spans, along the track and across it.
        self._steps = [
            float(np.hypot(np.diff(x, axis=axis), np.diff(y, axis=axis)).sum(axis).mean()) / count
            for axis, count in enumerate(self._source_shape)
        ]
        if min(step * count for step, count in zip(self._steps, self._source_shape, strict=True)) < 2:
            raise OutOfRange(
                f"A resolution of {self.resolution_m:g} m leaves under two pixels across the scene.", "resolution"
            )

    def warped(self, strips: Iterable[tuple[int, Pixels]], scratch: Path, progress: Callable[[float], None]) -> Raster:
        """The strips hold linear power, and are all read at once. `progress` then gets the share of the map done.

        Power is averaged in blocks to about the map's pixel, and then under the warper's tent. GDAL's own `average`
        goes by two corners of a pixel, and so misses most of one that is turned by 45°.
        """
        tall, wide = (max(1, round(1 / step)) for step in self._steps)
        looks, points = Multilook(self._source_shape, tall, wide), self._points.copy()
        points[:, :2] = (points[:, :2] + 0.5) / (wide, tall) - 0.5

        def averaged() -> Iterator[tuple[int, Pixels]]:
            for _, values in strips:
                if (block_rows := looks.add(with_counts(values))).size:
                    yield looks.rows_done - block_rows.shape[1], means(block_rows)

        source = Raster(looks.shape, averaged() if tall * wide > 1 else strips, ground_control(points, self._own_crs))
        write_geotiff(scratch / "looks.tif", source, "", dict, is_final=False)
        # Within a few percent, the warper's plain interpolation is that tent already, and much quicker.
        scales = [
            1 if (scale := step * count) > 0.95 else scale
            for step, count in zip(self._steps, (tall, wide), strict=True)
        ]
        return Raster(
            self.shape,
            self._bands(scratch / "looks.tif", scales, progress),
            {"crs": self.crs, "transform": self._transform},
        )

    def _bands(
        self, path: Path, scales: list[float], progress: Callable[[float], None]
    ) -> Iterator[tuple[int, Pixels]]:
        import rasterio
        from rasterio.transform import Affine
        from rasterio.warp import Resampling, reproject

        (height, width), grid = self.shape, self._transform
        step = max(1, _PIXELS_IN_A_BAND // width)

        def warp(row: int) -> tuple[int, Pixels]:
            band = np.full((min(step, height - row), width), np.nan, np.float32)
            with rasterio.open(path) as source:
                reproject(
                    rasterio.band(source, 1),
                    band,
                    src_crs=self._own_crs,
                    dst_crs=self.crs,
                    dst_transform=Affine(grid.a, 0, grid.c, 0, grid.e, grid.f + row * grid.e),
                    dst_nodata=math.nan,
                    resampling=Resampling.bilinear,
                    num_threads=os.cpu_count() or 1,
                    warp_mem_limit=_WARP_MEGABYTES,
                    SRC_METHOD="GCP_TPS",
                    YSCALE=scales[0],
                    XSCALE=scales[1],
                )
            return row, band

        with closing(ReadAhead(map(warp, range(0, height, step)), depth=1)) as bands:
            for row, band in bands:
                yield from ((row + first, band[first : first + 128]) for first in range(0, len(band), 128))
                progress((row + len(band)) / height)


def _spread(pixels: int, count: int) -> Vector:
    """From edge to edge, and closer together there, where a spline through even points misses by over a pixel."""
    spread: Vector = pixels * (1 - np.cos(np.linspace(0, np.pi, count))) / 2 - 0.5
    return spread


def check_map_options(crs: object, resolution: object) -> None:
    if crs is None and resolution is not None:
        raise InvalidFact("A resolution goes with a crs, such as auto.", "resolution")
    if crs is not None:
        require_extra("raster", "rasterio", "A map")
        _parse_crs("EPSG:4326" if str(crs).lower() == "auto" else crs)
    if resolution is not None:
        between("resolution", resolution, 0, 1e6, "metres")


def _parse_crs(given: object) -> Any:
    with gdal() as rasterio:
        try:
            crs = rasterio.crs.CRS.from_user_input(
                int(given) if isinstance(given, str) and given.isdecimal() else given
            )
        except (ValueError, TypeError, AttributeError):
            crs = None
    if crs is None or not (crs.is_geographic or crs.is_projected):
        raise InvalidFact(f"crs: {shown(given)} is no map's CRS. Give auto, or one such as EPSG:32631.", "crs")
    return crs


def _projected(crs: Any, latitudes: Vector, longitudes: Vector) -> tuple[Vector, Vector]:
    try:
        with gdal():
            x, y = np.array(
                import_module("rasterio.warp").transform("EPSG:4326", crs, longitudes.ravel(), latitudes.ravel())
            )
    except OSError:
        x = y = np.array([np.nan])
    if not np.isfinite([x, y]).all():
        raise OutOfRange(f"The scene, near latitude {latitudes.mean():.0f}°, lies outside that CRS. Try auto.", "crs")
    return x.reshape(latitudes.shape), y.reshape(latitudes.shape)
