"""One file of a DEM or a geoid: how it is packed, its unit, and which of its values are voids."""

from __future__ import annotations

import gzip
import os
import re
import zipfile
from contextlib import ExitStack
from typing import TYPE_CHECKING

import numpy as np

from calkb.arrays import Array
from calkb.errors import InvalidFact, UnreadableProduct
from calkb.files.read_errors import MIB, translating_read_errors
from calkb.geolocation.downloads import file_holding, is_called_ellipsoidal, is_zip, rasters_in_zip, zip_and_name
from calkb.geolocation.rasters import open_dataset, placed_crs

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

Window = tuple[range, range]  # rows and columns
_UNITS = {
    r"us ?(survey )?(ft|foot|feet)|(ft|foot) ?us": 1200 / 3937,
    r"(international|intl)?(ft|foot|feet)": 0.3048,
    r"mm|millimet(er|re)s?": 0.001,
    r"cm|centimet(er|re)s?": 0.01,
    r"dm|decimet(er|re)s?": 0.1,
    r"m|met(er|re)s?|masl|mamsl|unknown|unitless|none": 1.0,
}
_UNDECLARED_VOIDS = (-9999, -32768)
_FILL = 32_000  # no height in metres reaches SRTM's -32768, 32767 or 65535
_LARGEST_HGT = 128 * MIB
_NAMES_OF_HEIGHTS = ("elevation", "z", "height", "altitude", "topo", "dem", "band1")
_VRT_RECTANGLE = re.compile(r"<DstRect\s([^<>]*+)>")


class HeightFile:
    """One open raster of heights. `path` may be ZIP/NAME. It is open until `close`. It is not safe for threads."""

    def __init__(self, field: str, path: str) -> None:
        self.field = field
        self.path = path
        self._open = ExitStack()
        dataset = self._dataset = self._opened()
        # Entering a dataset would tie GDAL's settings in this thread to it, until whenever it is collected.
        self._open.callback(dataset.close)
        self.crs = placed_crs(field, path, dataset)
        self.transform = dataset.transform
        self.shape = dataset.shape
        self.files = tuple(dict.fromkeys((file_holding(path), *filter(os.path.isfile, dataset.files))))
        self.is_our_result = "CALKB_QUANTITY" in dataset.tags()
        colours = [colour.name for colour in dataset.colorinterp]
        self._is_picture = {"red", "green"} <= {*colours}
        self._alpha = colours.index("alpha") + 1 if "alpha" in colours[1:] else None
        self._has_mask_band = {flag.name for flag in dataset.mask_flag_enums[0]}.isdisjoint({"all_valid", "nodata"})
        wkt = self.crs.to_wkt(version="WKT2_2019")
        self.is_ellipsoidal = "ellipsoidal height" in wkt.lower() or is_called_ellipsoidal(path)
        vertical = re.search(r'LENGTHUNIT\["([^"]*)', wkt.partition("VERTCRS")[2])
        self.unit = dataset.units[0] or (vertical[1] if vertical else "")
        self.tiled_parts = self._tiled_parts()

    def close(self) -> None:
        self._open.close()

    def _opened(self) -> DatasetReader:
        from rasterio.io import MemoryFile

        name = self.path
        if is_zip(self.path):
            rasters_in_zip(self.path)  # only a damaged zip is not listed by its parts, and this says what is wrong
        if (hgt := _unpacked_hgt(self.path)) is not None:
            own_name = re.sub(r"(?i)\.gz$", "", os.path.basename(self.path))  # which places the tile
            name = self._open.enter_context(MemoryFile(hgt, filename=own_name)).name
        elif packed := zip_and_name(self.path):
            name = f"/vsizip/{{{packed[0]}}}/{packed[1]}"
        dataset = open_dataset(self.field, name, self.path)
        variables = [one for one in dataset.subdatasets if one.rpartition(":")[2].lower() in _NAMES_OF_HEIGHTS]
        if dataset.count or not variables:
            return dataset
        dataset.close()
        return open_dataset(self.field, variables[0], self.path)

    def metres_a_unit(self) -> float:
        """Refuses a file that does not hold heights."""
        dataset = self._dataset
        is_bytes = dataset.dtypes[0] == "uint8" and dataset.scales[0] == 1
        if self._is_picture or self.is_our_result or is_bytes or "complex" in dataset.dtypes[0]:
            raise self.fault(f"is an image ({dataset.count} × {dataset.dtypes[0]}), not heights")
        words = " ".join(re.findall(r"[^\W_]+", self.unit.lower())) or "m"
        for names, metres in _UNITS.items():
            if re.search(rf"\b({names})\b", words) and not re.search(r"/|\bper\b|\^|-1\b", self.unit):
                return metres
        raise self.fault(f"has values in {self.unit!r}, which is not a unit of height")

    def fault(self, what: str) -> InvalidFact:
        return InvalidFact(f"{self.field}: {self.path} {what}.", self.field)

    def _tiled_parts(self) -> list[Window] | None:
        """For a VRT with no nodata, which gives 0 where it has no tile: the windows that its tiles fill."""
        if self._dataset.driver != "VRT" or self._dataset.nodata is not None or not os.path.isfile(self.path):
            return None
        with translating_read_errors(self.path), open(self.path, encoding="utf-8", errors="replace") as stream:
            rectangles = _VRT_RECTANGLE.findall(stream.read())
        parts = []
        for rectangle in rectangles:
            numbers = {key: float(value) for key, value in re.findall(r"\b(\w++)=.([-+.\deE]+)", rectangle)}
            top, left, height, width = (round(numbers.get(key, 0)) for key in ("yOff", "xOff", "ySize", "xSize"))
            parts.append((range(top, top + height), range(left, left + width)))
        return parts or None

    def untiled(self, window: Window, shape: tuple[int, int]) -> Array:
        """1 where a VRT has no tile, and else 0."""
        found = np.full(shape, bool(self.tiled_parts), np.float32)
        rows, columns = (np.linspace(one[0], one[-1], size) for one, size in zip(window, shape, strict=True))
        for tile_rows, tile_columns in self.tiled_parts or ():
            top, bottom = np.searchsorted(rows, (tile_rows.start, tile_rows.stop))
            left, right = np.searchsorted(columns, (tile_columns.start, tile_columns.stop))
            found[top:bottom, left:right] = 0
        return found

    def heights(self, window: Window, shape: tuple[int, int]) -> Array:
        """In metres, with NaN for a void. A smaller `shape` picks pixels, and never averages them."""
        from rasterio.errors import RasterioError

        dataset = self._dataset
        part = {"window": tuple((one.start, one.stop) for one in window), "out_shape": shape}
        try:
            raw: Array = dataset.read(1, out_dtype="float32", **part)
            if self._alpha:
                raw[dataset.read(self._alpha, **part) == 0] = np.nan
            if self._has_mask_band:
                raw[dataset.read_masks(1, **part) == 0] = np.nan
        except RasterioError as error:
            message = f"{self.path} is damaged, or lacks a tile: {error.__cause__ or error}"
            raise UnreadableProduct(message, self.field) from None
        metres = self.metres_a_unit()
        scale = dataset.scales[0] * metres
        self._mask_voids(raw, _FILL if scale == 1 else 1e30)
        offset = dataset.offsets[0] * metres
        return raw if (scale, offset) == (1, 0) else raw * np.float32(scale) + np.float32(offset)

    def _mask_voids(self, raw: Array, fill: float) -> None:
        nodata = self._dataset.nodata
        voids = [*_UNDECLARED_VOIDS, *(() if nodata is None else [np.float32(np.clip(nodata, -3e38, 3e38))])]
        lowest, highest = raw.min(), raw.max()
        if -fill <= lowest <= highest <= fill and not any(lowest <= void <= highest for void in voids):
            return
        is_void = np.abs(raw) > fill
        for void in voids:
            is_void |= raw == void
        raw[is_void] = np.nan


def _unpacked_hgt(path: str) -> bytes | None:
    """An SRTM tile's content. Unpacking it whole checks its checksum, which GDAL would not."""
    if path.lower().endswith(".hgt.gz") and os.path.isfile(path):
        with translating_read_errors(path), gzip.open(path) as stream:
            return stream.read(_LARGEST_HGT)
    if path.lower().endswith(".hgt") and (packed := zip_and_name(path)):
        with (
            translating_read_errors(packed[0]),
            zipfile.ZipFile(packed[0]) as archive,
            archive.open(packed[1]) as entry,
        ):
            return entry.read(_LARGEST_HGT)
    return None
