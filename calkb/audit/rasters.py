"""Make a GeoTIFF again and compare it with the one at hand, in constant memory."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from calkb.errors import UnreadableProduct
from calkb.files.outputs import require_extra, translating_write_errors
from calkb.geolocation.rasters import gdal
from calkb.options import Options
from calkb.outputs.calibration import to_geotiff
from calkb.outputs.scene_job import SceneJob
from calkb.products.reading import Reading
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.scenes.plan import ScenePlan

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

Difference = tuple[str, object, object]
_PIXELS_AT_A_TIME = 1 << 20
# Maths libraries differ in float32's last bits between platforms. Both are about 0.00005 dB.
_RELATIVE_TOLERANCE = 1e-5
_TOLERANCE_DB = 5e-5


def _opened(path: str | Path) -> DatasetReader:
    import rasterio

    try:
        return rasterio.open(path, driver="GTiff")
    except rasterio.errors.RasterioError as error:
        raise UnreadableProduct(f"{path} is damaged: {error}") from None


def job_like(path: str, product: Reading, edition: KnowledgeBase, options: Options, is_older: bool) -> SceneJob:
    """GDAL would open a CRS that is a path, so the file's own CRS or grid stands for the recorded one.

    A release before 1.3.0 recorded no grid and no bands, so those come from the file too.
    """
    require_extra("raster", "rasterio", "Comparing pixels")
    with gdal(), _opened(path) as dataset:
        crs = dataset.crs
        has_angles = "incidence_angle" in dataset.descriptions
    options = replace(options, cog=False, stac=False)
    if is_older:
        options = replace(options, angles=has_angles, like=path if crs else None)
    if options.like is not None:
        options = replace(options, like=path)
    if options.crs is not None and str(options.crs).lower() != "auto":
        options = replace(options, crs=crs or "auto")
    return SceneJob.of(ScenePlan.of(product, edition, options))


def compare_with_file(job: SceneJob, path: str) -> tuple[int, list[Difference]]:
    """The number of values compared, and the differences. Overviews are not compared."""
    with translating_write_errors("A temporary copy"), tempfile.TemporaryDirectory() as folder:
        again = Path(folder) / "again.tif"
        to_geotiff(job, again, False, False, None)
        with gdal(), _opened(path) as stored, _opened(again) as recomputed:
            layouts = _layout(stored), _layout(recomputed)
            differences: list[Difference] = [
                (what, then, layouts[1][what]) for what, then in layouts[0].items() if then != layouts[1][what]
            ]
            if layouts[0]["size"] != layouts[1]["size"]:
                return 0, differences
            count = stored.count * stored.height * stored.width
            return count, differences + _different_pixels(stored, recomputed, job.plan.options.db)


def _layout(dataset: DatasetReader) -> dict[str, object]:
    return {
        "size": [dataset.width, dataset.height, dataset.count],
        "crs": dataset.crs.to_string() if dataset.crs else None,
        "transform": [float(f"{number:.10g}") for number in dataset.transform[:6]],
    }


def _different_pixels(stored: DatasetReader, recomputed: DatasetReader, is_db: bool) -> list[Difference]:
    from rasterio.errors import RasterioError

    step = max(stored.block_shapes[0][0], _PIXELS_AT_A_TIME // stored.width)
    count = 0
    first: Difference | None = None
    for top in range(0, stored.height, step):
        window = ((top, min(top + step, stored.height)), (0, stored.width))
        try:
            then = stored.read(window=window)
        except RasterioError as error:
            raise UnreadableProduct(f"{stored.name} is damaged: {error.__cause__ or error}") from None
        now = recomputed.read(window=window)
        relative, absolute = (0, _TOLERANCE_DB) if is_db else (_RELATIVE_TOLERANCE, 0)
        differs = ~np.isclose(then, now, relative, absolute, equal_nan=True)
        count += int(differs.sum())
        if first is None and count:
            band, row, column = np.unravel_index(differs.argmax(), differs.shape)
            values = (float(side[band, row, column]) for side in (then, now))
            before, after = (value if np.isfinite(value) else None for value in values)
            first = f"column {column}, row {top + row} of band {band + 1}", before, after
    if first is None:
        return []
    return [(f"{count} of the pixels, first at {first[0]}", first[1], first[2])]
