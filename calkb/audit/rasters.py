"""Compare a GeoTIFF with one that was written again, in constant memory."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from calkb.arrays import Array, Mask
from calkb.audit.findings import Comparer
from calkb.errors import UnreadableProduct
from calkb.frozen import Json
from calkb.geolocation.geodesy import normal_of
from calkb.geolocation.rasters import gdal, transformed
from calkb.options import Options
from calkb.outputs.scene_job import SceneJob

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

PIXELS_AT_A_TIME = 1 << 20
# Maths libraries differ in float32's last bits between platforms. Both are about 0.00005 dB.
_RELATIVE_TOLERANCE = 1e-5
_TOLERANCE_DB = 5e-5
_MEAN_TOLERANCE_DB = 0.1  # between two resamplers
_EARLIER_PLACEMENT_M = 100
_EARTH_RADIUS_M = 6.371e6


@contextmanager
def _opened(path: str | Path, level: int | None = None) -> Iterator[DatasetReader]:
    overview = {} if level is None else {"overview_level": level}
    with gdal() as rasterio, rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"):
        try:
            with rasterio.open(path, driver="GTiff", **overview) as dataset:
                yield dataset
        except rasterio.errors.RasterioError as error:
            raise UnreadableProduct(f"{path} is damaged: {error.__cause__ or error}") from None


def on_the_files_grid(comparer: Comparer, path: str, options: Options, is_before_records: bool) -> Options:
    """The options that put a replay on the raster's own grid.

    A record may name its grid or its CRS by a file, and before 1.3.0 it did not name them at all.

    The pixels must then fit the place that the file itself claims.
    """
    with _opened(path) as dataset:
        crs = dataset.crs
        if is_before_records:
            has_angles = "incidence_angle" in dataset.descriptions
            options = replace(options, angles=has_angles, cog=bool(dataset.overviews(1)), like=path if crs else None)
    if crs:
        comparer.leave("The record does not hold it, so the file's own was used.", "the choice of the map's grid")
    return replace(options, like=options.like and path, crs=options.crs and (crs or "auto"))


def _encoding(dataset: DatasetReader) -> Json:
    return {
        "dtypes": list(dataset.dtypes),
        "scales": list(dataset.scales),
        "offsets": list(dataset.offsets),
        "nodata": str(dataset.nodata),
        "masks": [[flag.name for flag in flags] for flags in dataset.mask_flag_enums],
    }


def check_encoding(comparer: Comparer, path: str) -> None:
    """Check that the pixels are plain floats with NaN for no data, as every release has written them."""
    with _opened(path) as dataset:
        per_band = {"dtypes": "float32", "scales": 1.0, "offsets": 0.0, "masks": ["nodata"]}
        expected = {name: [value] * dataset.count for name, value in per_band.items()}
        comparer.compare(_encoding(dataset), expected | {"nodata": "nan"})
    comparer.confirm("the scale, the offset and nodata")


def description(path: str | Path) -> Json:
    """All that GDAL reports of the file, but for its pixels and how they are packed."""
    with _opened(path) as dataset:
        points, points_crs = dataset.gcps
        return _encoding(dataset) | {
            "size": [dataset.width, dataset.height, dataset.count],
            "crs": dataset.crs.to_string() if dataset.crs else None,
            "transform": list(dataset.transform[:6]),
            "gcps": [[one.col, one.row, one.x, one.y, one.z] for one in points],
            "gcps_crs": points_crs.to_string() if points_crs else None,
            "rpcs": dataset.rpcs is not None,
            "descriptions": list(dataset.descriptions),
            "units": list(dataset.units),
            "band_tags": [dataset.tags(band) for band in dataset.indexes],
            "overviews": dataset.overviews(1),
            "tags": dataset.tags(),
        }


def allow_earlier_placement(comparer: Comparer, stored: Json, job: SceneJob) -> None:
    """Accept the different control points of a file from before 1.3.0, if they lie where their pixels do."""
    comparer.excuse("An earlier release wrote it.", "descriptions", "band_tags", "overviews", "tags.CALKB_*_SHARE")
    if not (stored["gcps"] and stored["gcps_crs"] and job.plan.image.geolocation):
        return
    columns, rows, x, y, _ = np.array(stored["gcps"], float).T
    longitudes, latitudes = transformed(stored["gcps_crs"], "EPSG:4326", x, y)
    geolocation = job.plan.image.geolocation
    ours = [
        geolocation.places(np.array([row - 0.5]), np.array([column - 0.5]))
        for row, column in zip(rows, columns, strict=True)
    ]
    apart = normal_of(latitudes, longitudes) - normal_of(*np.array(ours).reshape(-1, 2).T)
    if (apart_m := _EARTH_RADIUS_M * np.linalg.norm(apart, axis=-1).max()) <= _EARLIER_PLACEMENT_M:
        why = f"An earlier release chose different ones. Each lies within {math.ceil(apart_m)} m of its pixel's place."
        comparer.excuse(why, "gcps", "gcps_crs")


def unequal(stored: Array, now: Array, is_db: bool) -> Mask:
    relative, absolute = (0, _TOLERANCE_DB) if is_db else (_RELATIVE_TOLERANCE, 0)
    return ~np.isclose(stored, now, relative, absolute, equal_nan=True)


class PixelTally:
    """Counts the values that differ, and keeps the first."""

    def __init__(self) -> None:
        self.compared = 0
        self.different = 0
        self._first: tuple[str, float | None, float | None] = ("", None, None)

    def add(self, stored: Array, now: Array, differs: Mask, top: int) -> None:
        """Compare a strip of bands × rows × columns that starts at the row `top`."""
        if not self.different and differs.any():
            band, row, column = np.unravel_index(differs.argmax(), differs.shape)
            before, after = (float(side[band, row, column]) for side in (stored, now))
            place = f"column {column}, row {top + row} of band {band + 1}"
            self._first = place, before if math.isfinite(before) else None, after if math.isfinite(after) else None
        self.compared += differs.size
        self.different += int(differs.sum())

    def report(self, comparer: Comparer, what: str) -> None:
        if self.different:
            comparer.differ(f"{self.different} of the {what}, first at {self._first[0]}", *self._first[1:])


def _strips(path: str, again: Path, level: int | None) -> Iterator[tuple[int, Array, Array]]:
    with _opened(path, level) as stored, _opened(again, level) as recomputed:
        step = max(stored.block_shapes[0][0], PIXELS_AT_A_TIME // stored.width)
        for top in range(0, stored.height if stored.shape == recomputed.shape else 0, step):
            window = ((top, min(top + step, stored.height)), (0, stored.width))
            yield top, stored.read(window=window), recomputed.read(window=window)


def compare_pixels(comparer: Comparer, path: str, again: Path, is_db: bool, is_resampled: bool) -> None:
    """A map that `is_resampled` by an earlier release has other pixels, so only its mean can be compared."""
    with _opened(path) as stored, _opened(again) as recomputed:
        overviews = len(stored.overviews(1)) if stored.overviews(1) == recomputed.overviews(1) else 0
    for level in (None, *range(0 if is_resampled else overviews)):
        tally = PixelTally()
        powers = np.zeros(2)
        for top, then, now in _strips(path, again, level):
            tally.add(then, now, unequal(then, now, is_db), top)
            if is_resampled:
                both = np.array([then[0], now[0]], float)[:, np.isfinite(then[0] + now[0])]
                powers += (10 ** (both / 10) if is_db else both).sum(axis=1)
        if (
            tally.different
            and powers.all()
            and (apart_db := abs(10 * math.log10(abs(powers[0] / powers[1])))) < _MEAN_TOLERANCE_DB
        ):
            why = f"They differ because the resampler changed in 1.3.0. The map's mean agrees within {apart_db:.3f} dB."
            comparer.leave(why, "the single pixels", "the overviews")
            return
        tally.report(comparer, "pixels" if level is None else f"pixels of overview {level + 1}")
        if level is None:
            comparer.findings.pixels += tally.compared
