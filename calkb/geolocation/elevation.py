"""The ground's height above the ellipsoid: one number, or a DEM plus the geoid."""

from __future__ import annotations

import math
import os
import re
import threading
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from calkb.errors import InvalidFact, Notice, OutOfRange, UnreadableProduct
from calkb.facts.kinds import normalised
from calkb.facts.numbers import parse_number
from calkb.files.outputs import require_extra
from calkb.files.read_errors import MIB, printable, translating_read_errors
from calkb.geolocation.geodesy import Array, degrees_of, unwrapped
from calkb.geolocation.lattice import Lattice, bilinear
from calkb.geolocation.locating import checked
from calkb.geolocation.rasters import METRES_A_DEGREE, apply_affine, open_raster, transformed
from calkb.geolocation.scene import HIGHEST_GROUND_M, LOWEST_GROUND_M
from calkb.options import Options
from calkb.products.annotations import InputFile

_UNITS = {
    r"|m|met(er|re)s?( above.*)?|masl|unknown|unitless|none": 1.0,
    r"(international|intl)?(ft|foot|feet)": 0.3048,
    r"(us(survey)?(ft|foot|feet)|ftus|footus)": 1200 / 3937,
    r"cm|centimet(er|re)s?": 0.01,
    r"dm|decimet(er|re)s?": 0.1,
}
_LARGEST_GEOID_M = 150
_FILL = 32_000  # SRTM's -32768, 32767 and 65535, where a file does not declare them
_CHECKED_BYTES = 16 * MIB
_SAMPLES_A_READ = 1 << 16


class HeightRaster:
    """A DEM or a geoid, in metres. Only what is needed is read, by one thread at a time."""

    def __init__(self, field: str, path: Any) -> None:
        self.field = field
        self._reading = threading.Lock()
        dataset = self._dataset = open_raster(field, path)
        self.name = os.fspath(path)
        self.wkt = dataset.crs.to_wkt(version="WKT2_2019")
        self.files = tuple(dataset.files)
        self._crs = dataset.crs
        self._is_wgs84 = dataset.crs == "EPSG:4326"
        self._to_pixels = ~dataset.transform
        self._shape = dataset.shape
        is_picture = {one.name for one in dataset.colorinterp} >= {"red", "green"} or "CALKB_QUANTITY" in dataset.tags()
        if is_picture or "complex" in dataset.dtypes[0] or (dataset.dtypes[0] == "uint8" and dataset.scales[0] == 1):
            raise self.fault(f"is an image ({dataset.count} × {dataset.dtypes[0]}), not heights")
        vertical = re.search(r'VERTCRS.*?LENGTHUNIT\["([^"]*)', self.wkt)
        unit = dataset.units[0] or (vertical[1] if vertical else "")
        metres = next((size for names, size in _UNITS.items() if re.fullmatch(names, normalised(unit))), None)
        if metres is None:
            raise self.fault(f"has values in {unit!r}, which is not a unit of height")
        self._scale = dataset.scales[0] * metres
        self._offset = dataset.offsets[0] * metres
        self.pixel_m = dataset.res[1] * (
            METRES_A_DEGREE if self._crs.is_geographic else self._crs.linear_units_factor[1]
        )
        self._has_mask_band = {flag.name for flag in dataset.mask_flag_enums[0]}.isdisjoint({"all_valid", "nodata"})
        self._nodata = np.float32(np.clip(dataset.nodata or 0, -3e38, 3e38))
        self.has_impossible_lows = False
        self._has_nodata = dataset.nodata is not None

    def fault(self, what: str) -> InvalidFact:
        return InvalidFact(f"{self.field}: {self.name} {what}.", self.field)

    def sample(self, normals: Array, lattice: Lattice, spacing_m: float, quick: bool = False) -> Array:
        """Heights on the grid whose nodes have these normals, with NaN for none. A finer raster is averaged."""
        latitudes, longitudes = degrees_of(normals)
        x, y = (longitudes, latitudes) if self._is_wgs84 else transformed("EPSG:4326", self._crs, longitudes, latitudes)
        heights = np.full(lattice.shape, np.nan, np.float32)
        shifts = [0]
        if not np.isfinite([x, y]).all():
            return heights
        if self._crs.is_geographic:
            x = unwrapped(x, x.flat[0])
            shifts = [0, 360, -360]
        for shift in shifts:
            nodes = apply_affine(self._to_pixels, x + shift, y)[::-1]  # rows, then columns
            if all(one.max() > 0 and one.min() < size for one, size in zip(nodes, self._shape, strict=True)):
                origin = [math.floor(one.min()) for one in nodes]  # so that float32 is precise enough
                rows, columns = (lattice.expand(one - start) for one, start in zip(nodes, origin, strict=True))
                step = max(16, _SAMPLES_A_READ // len(rows))
                thinning = max(1, int(spacing_m / self.pixel_m))
                for part in (np.s_[:, first : first + step] for first in range(0, rows.shape[1], step)):
                    np.fmax(heights[part], self._at(origin, rows[part], columns[part], thinning, quick), heights[part])
        return heights

    def _at(self, origin: list[int], rows: Array, columns: Array, thinning: int, quick: bool) -> Array | float:
        window = []
        indices = []
        outside = []
        for start, places, size in zip(origin, (rows, columns), self._shape, strict=True):
            lowest, highest = start + float(places.min()), start + float(places.max())
            first = max(0, (math.floor(lowest / thinning) - 1) * thinning)
            stop = min(size, (math.floor(highest / thinning) + 2) * thinning)
            if highest < 0 or lowest > size:
                return math.nan
            count = -(-(stop - first) // thinning)
            window.append(((first, stop), count))
            indices.append((places + (start - first)) * (count / (stop - first)) - 0.5)
            outside += [(places < -start) | (places > size - start)] if lowest < 0 or highest > size else []
        spans, shape = zip(*window, strict=True)
        heights = bilinear(self._read(spans, shape, quick), *indices)
        for mask in outside:
            heights[mask] = np.nan
        return heights

    def _read(self, window: Any, shape: Any, quick: bool) -> Array:
        from rasterio.enums import Resampling
        from rasterio.errors import RasterioError

        how = {"resampling": Resampling.nearest if quick else Resampling.average, "masked": self._has_mask_band}
        try:
            with self._reading:  # GDAL's own mask of nodata would read everything twice
                stored = self._dataset.read(1, window=tuple(window), out_shape=tuple(shape), out_dtype="float32", **how)
        except RasterioError as error:
            raise UnreadableProduct(
                f"{self.name} is damaged, or lacks a tile: {error.__cause__ or error}", self.field
            ) from None
        raw = np.ma.filled(stored, np.nan)
        fill = _FILL if self._scale == 1 else 1e30
        lowest, highest = raw.min(), raw.max()
        if not -fill <= lowest <= highest <= fill or (self._has_nodata and lowest <= self._nodata <= highest):
            is_fill = np.abs(raw) > fill
            raw[is_fill | (raw == self._nodata) if self._has_nodata else is_fill] = np.nan
        heights: Array = raw if (self._scale, self._offset) == (1, 0) else raw * self._scale + self._offset
        if (is_low := heights < LOWEST_GROUND_M).any():
            heights[is_low] = np.nan
            self.has_impossible_lows = True
        return heights

    def is_noise_at(self, normal: Array) -> bool:
        """Whether neighbours differ about as much as any two pixels, as in a radar image and never on the ground."""
        x, y = transformed("EPSG:4326", self._crs, *reversed(degrees_of(normal[None])))
        middle = (
            int(np.clip(np.nan_to_num(one[0]), 0, size - 1))
            for one, size in zip(apply_affine(self._to_pixels, x, y)[::-1], self._shape, strict=True)
        )
        window = [(max(0, at - 32), min(size, at + 32)) for at, size in zip(middle, self._shape, strict=True)]
        heights = self._read(window, [stop - start for start, stop in window], True)
        steps = np.diff(heights)[np.isfinite(np.diff(heights))]
        return len(steps) > 500 and self.pixel_m < 500 and bool(steps.std() > np.nanstd(heights) > 0)


class Elevation:
    """The ground's height, from the options height, dem and geoid. It is false if none is given."""

    def __init__(self, options: Options) -> None:
        if options.height is not None and options.dem is not None:
            raise InvalidFact("Give height or dem, not both.", "height")
        if options.dem is None and (options.geoid is not None or options.no_slope):
            raise InvalidFact("geoid and no_slope need a dem. A height is already above the ellipsoid.", "dem")
        self.height = None if options.height is None else float(checked("height", options.height))
        self.dem: HeightRaster | None = None
        self._geoid: HeightRaster | float | None = None
        if options.dem is not None:
            require_extra("raster", "rasterio", "A DEM")
            self.dem = HeightRaster("dem", options.dem)
        if options.geoid is not None:
            with suppress(ValueError):
                self._geoid = parse_number(options.geoid)
            self._geoid = HeightRaster("geoid", options.geoid) if self._geoid is None else self._geoid

    def __bool__(self) -> bool:
        return self.height is not None or self.dem is not None

    def __str__(self) -> str:
        if self.dem is None:
            return f"at a height of {self.height:g} m above the WGS84 ellipsoid"
        geoid = (
            os.path.basename(self._geoid.name) if isinstance(self._geoid, HeightRaster) else f"{self._geoid or 0:g} m"
        )
        return f"at the heights of {os.path.basename(self.dem.name)}, plus a geoid of {geoid}"

    @property
    def files(self) -> list[str]:
        rasters = [one for one in (self.dem, self._geoid) if isinstance(one, HeightRaster)]
        return [file for raster in rasters for file in raster.files if os.path.exists(file)]

    @cached_property
    def inputs(self) -> tuple[InputFile, ...]:
        """A raster has no header of a fixed size, so the checksum is of its start."""
        found = []
        for file in self.files:
            with translating_read_errors(file), open(file, "rb") as stream:
                found.append(InputFile.of(printable(os.path.basename(file)), stream.read(_CHECKED_BYTES)))
        return tuple(found)

    def sample(self, normals: Array, lattice: Lattice, spacing_m: float, quick: bool = False) -> Array:
        """As `HeightRaster.sample`, for a DEM. The geoid is smooth, so it is read at the nodes alone."""
        assert self.dem
        heights = self.dem.sample(normals, lattice, spacing_m, quick)
        geoid = np.asarray(self._geoid or 0)
        if isinstance(self._geoid, HeightRaster):
            padded = np.pad(normals, ((0, 1), (0, 1), (0, 0)), "edge")
            geoid = lattice.expand(self._geoid.sample(padded, Lattice(normals.shape[:2], (1, 1)), 0))
            if (np.isnan(geoid) & ~np.isnan(heights)).any():
                raise OutOfRange(
                    f"The geoid {self._geoid.name} does not cover all the ground that the DEM does.", "geoid"
                )
        if (np.abs(geoid) > _LARGEST_GEOID_M).any():
            raise OutOfRange(f"The geoid passes ±{_LARGEST_GEOID_M} m, which no geoid does. Is it a DEM?", "geoid")
        heights += geoid
        return heights

    def check(self, heights: Array, centre: Array, assumed: float) -> list[Notice]:
        """Refuse an unfit DEM, or return warnings. `heights` sample it, and `assumed` is the processor's height."""
        assert self.dem
        known = heights[np.isfinite(heights)]
        name = os.path.basename(self.dem.name)  # warnings go into files, which must hold no path
        notices = []
        is_noise = self.dem.is_noise_at(centre)
        if is_noise and known.std() > 30:
            raise self.dem.fault("looks like an image, not heights: neighbouring pixels are unrelated")
        if known.max() > HIGHEST_GROUND_M:
            raise OutOfRange(
                f"{name} reaches {known.max():.0f} m, which no ground does. If it is in feet, set its unit.", "dem"
            )
        if is_noise:
            notices.append(Notice("implausible", f"Neighbouring pixels of {name} are unrelated. Is it an image?"))
        if assumed > 50 and known.mean() > 2.5 * assumed and known.min() > assumed:
            message = (
                f"{name} averages {known.mean():.0f} m here, and the processor assumed {assumed:.0f} m. Is it in feet?"
            )
            notices.append(Notice("implausible", message))
        if self.dem.has_impossible_lows:
            notices.append(Notice("advisory", f"Heights below {LOWEST_GROUND_M} m in {name} are taken as no data."))
        is_ellipsoidal = "ellipsoidal height" in self.dem.wkt.lower()
        if self._geoid is None and not is_ellipsoidal:
            message = (
                f"No geoid is given, so {name} is taken as heights above the ellipsoid. Most DEMs are above the geoid, "
                "which can move the ground by 250 m. Give geoid, or 0 if there is none to add."
            )
            notices.append(Notice("estimated", message))
        elif self._geoid and is_ellipsoidal:
            notices.append(Notice("implausible", f"The CRS of {name} says ellipsoidal heights, yet a geoid is added."))
        return notices
