"""Write a Cloud Optimized GeoTIFF. GDAL would average decibels for its overviews, so they are made here."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from calkb.arrays import Pixels
from calkb.geolocation.rasters import gdal
from calkb.outputs.geotiff import Raster, check_tags, create_geotiff, powers_in_decibels, write_geotiff
from calkb.scenes.multilook import Looks, Multilook, gathered_mask, means, spread_mask, with_counts

if TYPE_CHECKING:
    from rasterio.io import DatasetWriter

_TILE = 512
_CACHE_BYTES = 128 << 20
# Speckle hardly compresses, so a higher level would only cost time.
_OPTIONS = {"COMPRESS": "DEFLATE", "LEVEL": 1, "PREDICTOR": "YES", "NUM_THREADS": "ALL_CPUS", "BIGTIFF": "IF_SAFER"}


def write_cog(path: Path, scratch: Path, raster: Raster, db: bool, tags: Callable[[], dict[str, str]]) -> None:
    """The raster's values are linear."""
    full = scratch / "full.tif"
    write_geotiff(full, replace(raster, strips=_writing_overviews(full, raster, db)), tags, is_final=False)
    with gdal(_CACHE_BYTES):
        import_module("rasterio.shutil").copy(
            full, path, driver="COG", BLOCKSIZE=_TILE, OVERVIEWS="FORCE_USE_EXISTING", **_OPTIONS
        )
    check_tags(path, tags())


def _writing_overviews(full: Path, raster: Raster, db: bool) -> Iterator[tuple[int, Pixels]]:
    """Passes the strips on. GDAL finds the overview of any file, an overview too, under its name plus .ovr."""
    with ExitStack() as stack:
        levels: list[tuple[Multilook, DatasetWriter]] = []
        shape = raster.shape
        has_mask = raster.bands[-1].kind == "mask"
        while max(shape) > _TILE:
            halving = Multilook(shape, Looks(2, 2))
            shape = halving.shape
            path = Path(f"{full}{'.ovr' * (len(levels) + 1)}")
            # Sparse, or GDAL would fill the rest of the file after an interrupt.
            overview = create_geotiff(path, shape, count=len(raster.bands), nodata=math.nan, sparse_ok=True)
            levels.append((halving, stack.enter_context(overview)))
        for row, values in raster.strips:
            level = with_counts(spread_mask(values) if has_mask else values)
            for halving, dataset in levels:
                if (level := halving.add(level)).size:
                    found = gathered_mask(means(level)) if has_mask else means(level)
                    found = powers_in_decibels(found, raster.bands) if db else found
                    rows = halving.rows_done - len(found), halving.rows_done
                    dataset.write(np.moveaxis(found, -1, 0), window=(rows, (0, found.shape[1])))
            yield row, powers_in_decibels(values, raster.bands) if db else values
