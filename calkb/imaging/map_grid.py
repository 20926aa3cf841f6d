"""A map's grid: the scene's own, or the user's from `bounds` or `like`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from calkb.errors import InvalidFact, OutOfRange, TooLarge, shown
from calkb.facts.numbers import between, finite
from calkb.files.outputs import require_extra
from calkb.geolocation.geodesy import Array, length, normal_of, position_of, unwrapped
from calkb.geolocation.rasters import METRES_A_DEGREE, apply_affine, open_raster, transformed
from calkb.geolocation.scene import Geolocation
from calkb.imaging.geotiff import as_stored, gdal
from calkb.options import Options
from calkb.radiometry.scene import Area

_POINTS_ACROSS, _MOST_POINTS_ALONG = 13, 79
_ALWAYS_ALLOWED_PIXELS, _MOST_GROWTH = 4 * 10**8, 16
_TORN_M, _SAME_PLACE_M = 2e6, 0.1


def wants_a_map(options: Options) -> bool:
    """Whether the options ask for a map. Raises if they contradict each other."""
    is_map = any(getattr(options, name) is not None for name in ("crs", "bounds", "like", "height", "dem"))
    if not is_map and options.resolution is not None:
        raise InvalidFact("resolution is for maps, so it needs a crs, such as auto.", "resolution")
    if is_map:
        require_extra("raster", "rasterio", "A map")
        _parse_crs(options.crs, "EPSG:4326")
    if options.resolution is not None:
        between("resolution", options.resolution, 1e-6, 1e6, "metres")
    for name in ("crs", "resolution", "bounds") if options.like is not None else ():
        if getattr(options, name) is not None:
            raise InvalidFact(f"like cannot be combined with {name}: it gives the whole grid.", "like")
    return is_map


def _parse_crs(given: object, own: str) -> Any:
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
    """Column, row, latitude and longitude on a grid over the area, along the first axis.

    They are closer together near the edges, where a spline through even points misses by over a pixel.
    """
    aspect = area.height * spacing_m[0] / (area.width * max(spacing_m))
    columns, rows = (
        start + size * (1 - np.cos(np.linspace(0, np.pi, count))) / 2 - 0.5
        for start, size, count in (
            (area.column, area.width, _POINTS_ACROSS),
            (area.row, area.height, int(np.clip(_POINTS_ACROSS * aspect, 7, _MOST_POINTS_ALONG))),
        )
    )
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
        self._geolocation, self._heights = geolocation, heights
        self._image = Area(0, 0, *reversed(geolocation.shape))
        self._is_given_by_user = options.like is not None or options.bounds is not None
        _, _, latitudes, longitudes = np.stack(
            [outline_points(geolocation, self._image, spacing_m, one) for one in heights], 1
        )
        if options.like is not None:
            with open_raster("like", options.like) as like:
                self.crs, self.transform, self.shape = like.crs, like.transform, like.shape
                self.resolution_m = float(f"{like.res[1] * self._metres_a_unit():.6g}")
        else:
            self.crs = _parse_crs(options.crs, geolocation.own_crs)
            default = float(f"{max(spacing_m):.3g}")
            self.resolution_m = default if options.resolution is None else finite("resolution", options.resolution)
        x, y = self._projected(latitudes, longitudes)
        self._check_that_geotiff_holds_crs(latitudes.flat[:1], longitudes.flat[:1])
        if options.like is None:
            self._lay_out(x, y, latitudes.mean(), options.bounds)
        self._check_size()
        if self.crs.is_geographic:
            x += unwrapped(x.flat[0], self.to_crs(self.shape[0] / 2, self.shape[1] / 2)[0]) - x.flat[0]
        self._columns, self._rows = apply_affine(~self.transform, x, y)  # of the scene's outline
        self.steps = [self._step(axis, count) for axis, count in enumerate(geolocation.shape)]
        if min(step * count for step, count in zip(self.steps, geolocation.shape, strict=True)) < 2:
            message = f"A resolution of {self.resolution_m:g} m leaves under two pixels across the scene."
            raise OutOfRange(message, "resolution")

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
                "as the world. Use --crs auto.",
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

    def _lay_out(self, x: Array, y: Array, latitude: float, bounds: Any) -> None:
        from rasterio.transform import Affine

        tall = wide = self.resolution_m / self._metres_a_unit()
        if bounds is None:
            wide /= math.cos(math.radians(latitude)) if self.crs.is_geographic else 1
            left, top = math.floor(x.min() / wide), math.ceil(y.max() / tall)
            self.shape = top - math.floor(y.min() / tall), math.ceil(x.max() / wide) - left
            self.transform = Affine(wide, 0, left * wide, 0, -tall, top * tall)
            return
        if isinstance(bounds, str) or not hasattr(bounds, "__len__") or len(bounds) != 4:
            raise InvalidFact("bounds must be four numbers: west, south, east and north.", "bounds")
        west, south, east, north = (finite("bounds", edge, -1e9, 1e9) for edge in bounds)
        if self.crs.is_geographic:
            if max(abs(south), abs(north)) > 90:
                raise InvalidFact(f"bounds are in the map's CRS, and {self.crs} is in degrees.", "bounds")
            east += 360 if east < west and west > 0 > east else 0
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
                f"pixels, or {4 * pixels / 1e9:,.0f} GB, which is past the limit. It is in metres; check it, and "
                "that the CRS suits the scene.",
                "resolution",
            )

    def _step(self, axis: int, count: int) -> float:
        lengths = np.hypot(np.diff(self._rows[0], axis=axis), np.diff(self._columns[0], axis=axis))
        if axis == 0 and len(self._geolocation.segments) > 1:  # a gap is no part of any pixel
            shares = np.diff(1 - np.cos(np.linspace(0, np.pi, len(lengths) + 1))) / 2
            return float(np.median(lengths.mean(axis=1) / shares)) / count
        return float(lengths.sum(axis).mean()) / count

    def to_crs(self, rows: Any, columns: Any) -> tuple[Any, Any]:
        """Rows and columns count from the map's corner."""
        return apply_affine(self.transform, columns, rows)

    def normals(self, rows: Array, columns: Array) -> Array:
        """The ellipsoid's normals at the centres of these rows × columns."""
        longitudes, latitudes = transformed(self.crs, "EPSG:4326", *self.to_crs(rows[:, None] + 0.5, columns + 0.5))
        return normal_of(latitudes, longitudes)

    def columns_in_reach(self, top: int, bottom: int) -> range:
        """Those of the map's columns that may show the scene between two of its rows."""
        lowest, highest = (
            [pick(np.stack([one[:, :-1], one[:, 1:]]), axis=(0, 1, 3)) for one in (self._rows, self._columns)]
            for pick in (np.min, np.max)
        )
        is_near = (lowest[0] < bottom + 8) & (highest[0] > top - 8)
        if not is_near.any():
            return range(0)
        return range(max(0, int(lowest[1][is_near].min()) - 8), min(self.shape[1], int(highest[1][is_near].max()) + 8))

    def area_needed(self, looks: tuple[int, int]) -> Area:
        """The part of the image that the map shows, in whole blocks of `looks`."""
        if not self._is_given_by_user:
            return self._image
        spans = [
            (max(0, one.min() - 2), min(size, one.max() + 2))
            for one, size in zip((self._rows, self._columns), self.shape, strict=True)
        ]
        found: list[Area] = []
        if all(start < stop for start, stop in spans):
            normals = self.normals(*(np.linspace(start - 0.5, stop - 0.5, 17) for start, stop in spans))
            for segment in self._geolocation.segments:
                pixels = np.stack([segment.pixel(normals, height) for height in self._heights], 1)
                (top, bottom), (left, right) = (
                    (
                        (int(np.nanmin(one, initial=1e9)) // count - 3) * count,
                        (int(np.nanmax(one, initial=-1e9)) // count + 4) * count,
                    )
                    for one, count in zip(pixels, looks, strict=True)
                )
                first = segment.rows.start // looks[0] * looks[0]
                area = self._image.clipped(
                    left, max(top, first), right, min(bottom, -(-segment.rows.stop // looks[0]) * looks[0])
                )
                found += [area] if min(area.width, area.height) > 1 else []
        if not found:
            raise self.missed()
        return self._image.clipped(
            min(one.column for one in found), found[0].row, max(one.columns.stop for one in found), found[-1].rows.stop
        )

    def missed(self) -> OutOfRange:
        x, y = self.to_crs(self._rows, self._columns)
        digits = 3 if self.crs.is_geographic else 0
        edges = " ".join(f"{edge:.{digits}f}" for edge in (x.min(), y.min(), x.max(), y.max()))
        return OutOfRange(f"The map's grid shows none of the image, whose bounds in {self.crs} are {edges}.", "bounds")
