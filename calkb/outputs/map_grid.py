"""A map's grid: the scene's own, or the user's from `bounds` or `like`."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from calkb.arrays import Array
from calkb.errors import InvalidFact, OutOfRange, TooLarge, shown
from calkb.facts.numbers import between, finite
from calkb.files.outputs import require_extra
from calkb.geolocation.geodesy import degrees_of, length, normal_of, position_of, unwrapped
from calkb.geolocation.image_places import Geolocation
from calkb.geolocation.lattice import Lattice
from calkb.geolocation.rasters import (
    METRES_A_DEGREE,
    Coordinate,
    apply_affine,
    gdal,
    open_raster,
    placed_crs,
    transformed,
)
from calkb.geolocation.segments import Segment
from calkb.options import Options
from calkb.outputs.geotiff import as_stored
from calkb.scenes.multilook import Looks
from calkb.scenes.strips import Area

if TYPE_CHECKING:
    from rasterio.crs import CRS


_POINTS_ACROSS = 13
_FEWEST_POINTS_ALONG = 7
_MOST_POINTS_ALONG = 79
_SPARE_PIXELS = 8
_SPARE_BLOCKS = 3
_ALWAYS_ALLOWED_PIXELS = 4 * 10**8
_MOST_GROWTH = 16
_TORN_M = 2e6
_SAME_PLACE_M = 0.1


def wants_a_map(options: Options) -> bool:
    """Whether a file with these options is a map. Raises if they contradict each other."""
    is_map = any(one is not None for one in (options.crs, options.bounds, options.like, options.height, options.dem))
    if not is_map and options.resolution is not None:
        raise InvalidFact("resolution is for maps, so it needs a crs, such as auto.", "resolution")
    if is_map:
        require_extra("raster", "rasterio", "A map")
        _parse_crs(options.crs, "EPSG:4326")
    if options.resolution is not None:
        between("resolution", options.resolution, 1e-6, 1e6, "metres")
    if options.like is not None:
        for name in ("crs", "resolution", "bounds"):
            if getattr(options, name) is not None:
                raise InvalidFact(f"like cannot be combined with {name}: it gives the whole grid.", "like")
    return is_map


def _parse_crs(given: object, own: str) -> CRS:
    given = own if given is None or str(given).lower() == "auto" else given
    with gdal() as rasterio:
        try:
            crs = rasterio.crs.CRS.from_user_input(
                int(given) if isinstance(given, str) and given.isdecimal() else given
            )
        except (ValueError, TypeError, AttributeError):
            crs = None
    if crs is None or not (crs.is_geographic or crs.is_projected):
        raise InvalidFact(f"crs: {shown(given)} is not a CRS for maps. Give auto, or one such as EPSG:32631.", "crs")
    return crs


def outline_points(geolocation: Geolocation, area: Area, spacing_m: tuple[float, float], height: float | None) -> Array:
    """Column, row, latitude and longitude on a grid over the area, along the first axis."""
    aspect = area.height * spacing_m[0] / (area.width * max(spacing_m))
    points_along = int(np.clip(_POINTS_ACROSS * aspect, _FEWEST_POINTS_ALONG, _MOST_POINTS_ALONG))
    columns = area.column - 0.5 + area.width * np.linspace(0, 1, _POINTS_ACROSS)
    rows = area.row - 0.5 + area.height * np.linspace(0, 1, points_along)
    return np.array([*np.meshgrid(columns, rows), *geolocation.places(rows, columns, height)])


class MapGrid:
    """`heights` are the lowest and the highest that the ground may have, or None for the product's own.

    `steps` says how many of the map's pixels one of the scene's spans, along the track and across it.
    """

    def __init__(
        self,
        geolocation: Geolocation,
        options: Options,
        spacing_m: tuple[float, float],
        heights: tuple[float | None, ...],
    ) -> None:
        self._geolocation = geolocation
        self._heights = heights
        self._image = Area(0, 0, *reversed(geolocation.shape))
        self._is_given_by_user = options.like is not None or options.bounds is not None
        # The outline at the product's own height comes first. It sets the steps, which must not depend on the DEM.
        levels = dict.fromkeys((None, *heights))
        outlines = [outline_points(geolocation, self._image, spacing_m, height) for height in levels]
        _, _, latitudes, longitudes = np.stack(outlines, 1)
        shown = slice(-len(heights), None)
        if options.like is not None:
            with open_raster("like", options.like) as like:
                self.crs = placed_crs("like", os.fspath(options.like), like)
                self.transform = like.transform
                self.shape = like.shape
                self.resolution_m = float(f"{like.res[1] * self._metres_a_unit():.6g}")
        else:
            self.crs = _parse_crs(options.crs, geolocation.own_crs)
            self.resolution_m = options.resolution or float(f"{max(spacing_m):.3g}")
        x, y = self._projected(latitudes, longitudes)
        self._check_that_geotiff_holds_crs(latitudes.flat[:1], longitudes.flat[:1])
        if options.bounds is not None:
            self._lay_out_in(options.bounds)
        elif options.like is None:
            self._lay_out_around(x[shown], y[shown], latitudes[shown].mean())
        self._check_size()
        if self.crs.is_geographic:
            middle_x, _ = self.to_crs(self.shape[0] / 2, self.shape[1] / 2)
            x += unwrapped(x.flat[0], middle_x) - x.flat[0]
        columns, rows = apply_affine(~self.transform, x, y)
        self._columns, self._rows = columns[shown], rows[shown]  # of the scene's outline
        self.steps = [self._step(rows[0], columns[0], axis) for axis in (0, 1)]
        if min(step * count for step, count in zip(self.steps, geolocation.shape, strict=True)) < 2:
            message = f"A resolution of {self.resolution_m:g} m leaves under two pixels across the scene."
            raise OutOfRange(message, "resolution")

    @property
    def origin(self) -> tuple[int, int]:
        """The row and column of the map's corner, counted from the origin of its CRS."""
        columns, rows = apply_affine(~self.transform, 0, 0)
        return -round(rows), -round(columns)

    def _metres_a_unit(self) -> float:
        return METRES_A_DEGREE if self.crs.is_geographic else float(self.crs.linear_units_factor[1])

    def _projected(self, latitudes: Array, longitudes: Array) -> tuple[Array, Array]:
        with gdal():
            x, y = transformed("EPSG:4326", self.crs, longitudes, latitudes)
        if np.isnan(x).any():
            raise OutOfRange(
                f"The scene, near latitude {latitudes.mean():.0f}°, lies outside that CRS. Try auto.", "crs"
            )
        if self.crs.is_geographic:
            return unwrapped(x, x.flat[0]), y
        if max(np.abs(np.diff(x, axis=axis)).max() for axis in (1, 2)) * self._metres_a_unit() > _TORN_M:
            raise OutOfRange(
                "The scene crosses the meridian where this CRS is cut, usually 180°, so its map would be as wide "
                "as the world. Use `crs='auto'`.",
                "crs",
            )
        return x, y

    def _check_that_geotiff_holds_crs(self, latitudes: Array, longitudes: Array) -> None:
        """GDAL would drop the CRS, or a part of it, without a word."""
        stored = as_stored(self.crs)
        if stored == self.crs:
            return
        if stored is not None and (stored.is_projected or stored.is_geographic):
            with gdal():
                wanted = transformed("EPSG:4326", self.crs, longitudes, latitudes)
                found = transformed("EPSG:4326", stored, longitudes, latitudes)
            if np.abs(np.subtract(found, wanted)).max() * self._metres_a_unit() < _SAME_PLACE_M:
                return
        raise InvalidFact(
            "A GeoTIFF cannot hold that CRS, so the map would have none. Choose one that has an EPSG code, or auto.",
            "crs",
        )

    @property
    def ground_pixel_m(self) -> float:
        """The mean side of a pixel on the ground, at the scene's centre. In Mercator it is far from the resolution."""
        steps = np.arange(2)
        corners = position_of(self.normals(self._rows.mean() + steps, self._columns.mean() + steps), 0.0)
        down, across = corners[1, 0] - corners[0, 0], corners[0, 1] - corners[0, 0]
        return float(length(down) + length(across)) / 2

    def _lay_out_around(self, x: Array, y: Array, latitude: float) -> None:
        from rasterio.transform import Affine

        tall = wide = self.resolution_m / self._metres_a_unit()
        if self.crs.is_geographic:
            wide /= math.cos(math.radians(latitude))
        left, top = math.floor(x.min() / wide), math.ceil(y.max() / tall)
        self.shape = top - math.floor(y.min() / tall), math.ceil(x.max() / wide) - left
        self.transform = Affine(wide, 0, left * wide, 0, -tall, top * tall)

    def _lay_out_in(self, bounds: Sequence[float]) -> None:
        from rasterio.transform import Affine

        tall = wide = self.resolution_m / self._metres_a_unit()
        west, south, east, north = (finite("bounds", edge, -1e9, 1e9) for edge in bounds)
        if self.crs.is_geographic:
            if max(abs(south), abs(north)) > 90:
                raise InvalidFact(f"bounds are in the map's CRS, and {self.crs} is in degrees.", "bounds")
            if west > 0 > east:  # across 180°
                east += 360
            wide /= math.cos(math.radians((south + north) / 2))  # the same for every scene, so that maps stack
        if west >= east or south >= north:
            raise InvalidFact("bounds are west, south, east and north, so the last two must be the larger.", "bounds")
        self.shape = math.ceil((north - south) / tall - 1e-6), math.ceil((east - west) / wide - 1e-6)
        self.transform = Affine(wide, 0, west, 0, -tall, north)

    def _check_size(self) -> None:
        if (pixels := math.prod(self.shape)) > max(
            _ALWAYS_ALLOWED_PIXELS, _MOST_GROWTH * math.prod(self._geolocation.shape)
        ):
            raise TooLarge(
                f"At a resolution of {self.resolution_m:g} m the map would have {self.shape[1]} × {self.shape[0]} "
                f"pixels, or {4 * pixels / 1e9:,.0f} GB, which is past the limit. "
                "Check that the resolution is in metres, and that the CRS suits the scene.",
                "resolution",
            )

    def _step(self, rows: Array, columns: Array, axis: int) -> float:
        lengths = np.hypot(np.diff(rows, axis=axis), np.diff(columns, axis=axis))
        count = self._geolocation.shape[axis]
        if axis == 0 and len(self._geolocation.segments) > 1:  # a gap is no part of any pixel
            return float(np.median(lengths.mean(axis=1))) * len(lengths) / count
        return float(lengths.sum(axis).mean()) / count

    def to_crs(self, rows: Coordinate, columns: Coordinate) -> tuple[Coordinate, Coordinate]:
        """Rows and columns count from the map's corner."""
        return apply_affine(self.transform, columns, rows)

    def normals(self, rows: Array, columns: Array) -> Array:
        """The ellipsoid's normals at the centres of these rows × columns."""
        longitudes, latitudes = transformed(self.crs, "EPSG:4326", *self.to_crs(rows[:, None] + 0.5, columns + 0.5))
        return normal_of(latitudes, longitudes)

    def shows(self, normals: Array, lattice: Lattice) -> Array | bool:
        """Which of a lattice's places lie on the map. The normals are those of its nodes."""
        if not self._is_given_by_user:
            return True
        x, y = transformed("EPSG:4326", self.crs, *reversed(degrees_of(normals)))
        if self.crs.is_geographic:
            x = unwrapped(x, self.to_crs(self.shape[0] / 2, self.shape[1] / 2)[0])
        columns, rows = map(lattice.expand, apply_affine(~self.transform, x, y))
        return np.asarray((rows >= 0) & (rows < self.shape[0]) & (columns >= 0) & (columns < self.shape[1]))

    def columns_in_reach(self, top: int, bottom: int) -> range:
        """Those of the map's columns that may show the scene between two of its rows."""
        # Each stretch of the scene lies between two rows of its outline's points.
        rows = np.stack([self._rows[:, :-1], self._rows[:, 1:]])
        columns = np.stack([self._columns[:, :-1], self._columns[:, 1:]])
        all_but_stretches = (0, 1, 3)
        is_near = rows.min(axis=all_but_stretches) < bottom + _SPARE_PIXELS
        is_near &= rows.max(axis=all_but_stretches) > top - _SPARE_PIXELS
        if not is_near.any():
            return range(0)
        near = columns[:, :, is_near]
        return range(max(0, int(near.min()) - _SPARE_PIXELS), min(self.shape[1], int(near.max()) + _SPARE_PIXELS))

    def area_needed(self, looks: Looks) -> Area:
        """The part of the image that the map shows, in whole blocks of `looks`."""
        if not self._is_given_by_user:
            return self._image
        top = max(0, self._rows.min() - 2)
        bottom = min(self.shape[0], self._rows.max() + 2)
        left = max(0, self._columns.min() - 2)
        right = min(self.shape[1], self._columns.max() + 2)
        if top >= bottom or left >= right:
            raise self.missed()
        normals = self.normals(np.linspace(top, bottom, 17) - 0.5, np.linspace(left, right, 17) - 0.5)
        areas = [self._area_showing(normals, segment, looks) for segment in self._geolocation.segments]
        found = [area for area in areas if min(area.shape) > 1]
        if not found:
            raise self.missed()
        return self._image.clipped(
            min(one.column for one in found), found[0].row, max(one.columns.stop for one in found), found[-1].rows.stop
        )

    def _area_showing(self, normals: Array, segment: Segment, looks: Looks) -> Area:
        rows, columns = np.stack([segment.pixel(normals, height) for height in self._heights], 1)
        top, bottom = _whole_blocks_around(rows, looks.rows)
        left, right = _whole_blocks_around(columns, looks.columns)
        top = max(top, segment.rows.start // looks.rows * looks.rows)
        bottom = min(bottom, math.ceil(segment.rows.stop / looks.rows) * looks.rows)
        return self._image.clipped(left, top, right, bottom)

    def missed(self) -> OutOfRange:
        x, y = self.to_crs(self._rows, self._columns)
        digits = 3 if self.crs.is_geographic else 0
        edges = " ".join(f"{edge:.{digits}f}" for edge in (x.min(), y.min(), x.max(), y.max()))
        return OutOfRange(f"The map's grid shows none of the image, whose bounds in {self.crs} are {edges}.", "bounds")


def _whole_blocks_around(pixels: Array, block: int) -> tuple[int, int]:
    """The start and the stop. If all the pixels are NaN, the stop comes first."""
    first = int(np.nanmin(pixels, initial=1e9)) // block
    last = int(np.nanmax(pixels, initial=-1e9)) // block
    return (first - _SPARE_BLOCKS) * block, (last + 1 + _SPARE_BLOCKS) * block
