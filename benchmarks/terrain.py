"""`calibrate --dem` against `calibrate --crs auto`, over mountains, both as whole processes."""

import statistics
from pathlib import Path

import numpy as np
import rasterio
from matplotlib.cbook import get_sample_data
from rasterio.transform import Affine
from scipy.ndimage import zoom

import calkb
from benchmarks.common import CALKB, measure, report


def write_dem(path: Path, west: float, north: float, degrees: tuple[int, int]) -> Path:
    """Like SRTM at one second: compressed 16-bit tiles with voids. It mirrors a real DEM's hills, twice as high."""
    hills = zoom(2 * get_sample_data("jacksboro_fault_dem.npz")["elevation"], 3, order=1)
    hills[500:510, 500:520] = -32768
    tile = np.block([[hills, hills[:, ::-1]], [hills[::-1], hills[::-1, ::-1]]])
    height, width = (3600 * one for one in degrees)
    layout = {"tiled": True, "compress": "deflate", "predictor": 2, "nodata": -32768, "dtype": "int16", "crs": 4326}
    transform = Affine(1 / 3600, 0, west, 0, -1 / 3600, north)
    with rasterio.open(path, "w", "GTiff", width, height, 1, transform=transform, zlevel=1, **layout) as dem:
        for top in range(0, height, 2048):
            rows = np.arange(top, min(top + 2048, height))
            dem.write(tile[rows % len(tile)][:, np.arange(width) % tile.shape[1]], 1, ((top, rows[-1] + 1), (0, width)))
    return path


def run(folder: Path) -> None:
    dem = write_dem(folder / "dem.tif", 1, 59, (13, 8))
    scene = calkb.synthesize(folder / "pri.E1", format="envisat", columns=8089, rows=9242)
    calibrate = [*CALKB, "calibrate", scene, "--overwrite", "-o", folder / "map.tif", "--resolution", 25]
    rounds = [(*measure(*calibrate, "--dem", dem), measure(*calibrate, "--crs", "auto")[0]) for _ in range(5)]
    seconds, peak, baseline = map(statistics.median, zip(*rounds, strict=True))
    figure = f"{seconds:.1f} s, {seconds / baseline:.2f} × {baseline:.1f} s, {peak:.0f} MB"
    report("--dem at 25 m against --crs auto (target 800 MB)", figure, peak < 800)
    calkb.synthesize(scene, format="envisat", columns=8089, rows=92420, overwrite=True)
    seconds, long_peak = measure(*calibrate, "--dem", dem)
    report("Ten times as long (target the same memory)", f"{seconds:.0f} s, {long_peak:.0f} MB", long_peak < 1.1 * peak)
