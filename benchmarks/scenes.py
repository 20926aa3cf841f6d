"""`calkb calibrate` against a plain rasterio copy to float32, both as whole processes."""

import shutil
import statistics
import sys
from pathlib import Path

import calkb
from benchmarks.common import CALKB, measure, report

_OPEN_BOTH = """
import sys, rasterio
source = rasterio.open(sys.argv[1])
copy = rasterio.open(sys.argv[2], "w", "GTiff", source.width, source.height, count=1, dtype="float32")
"""
_COPY = f"""{_OPEN_BOTH}
copy.write(source.read(out_dtype="float32"))
copy.close()
"""
_COPY_IN_STRIPS = f"""{_OPEN_BOTH}
with rasterio.Env(GDAL_CACHEMAX=16 << 20), copy:
    for row in range(0, source.height, 256):
        window = ((row, min(row + 256, source.height)), (0, source.width))
        copy.write(source.read(window=window, out_dtype="float32"), window=window)
"""
_TO_COG = """
import sys, rasterio.shutil
options = dict(COMPRESS="DEFLATE", LEVEL=1, PREDICTOR="YES", NUM_THREADS="ALL_CPUS", RESAMPLING="AVERAGE")
rasterio.shutil.copy(sys.argv[1], sys.argv[2], driver="COG", **options)
"""
# As gdalwarp -tps -r average on every core, onto the grid of our own map.
_WARP = """
import os, sys, rasterio, rasterio.warp as warp
profile = rasterio.open(sys.argv[2]).profile
with rasterio.open(sys.argv[1]) as source, rasterio.open(sys.argv[3], "w", **profile) as target:
    bands = rasterio.band(source, 1), rasterio.band(target, 1)
    warp.reproject(*bands, resampling=warp.Resampling.average, num_threads=os.cpu_count(), SRC_METHOD="GCP_TPS")
"""


def run_maps(folder: Path) -> None:
    scene = calkb.synthesize(folder / "pri.E1", format="envisat", columns=8089, rows=9242)
    plain, ours, theirs = (folder / name for name in ("plain.tif", "ours.tif", "theirs.tif"))
    calibrate = [*CALKB, "calibrate", scene, "--overwrite", "-o"]
    for options, conversion in (
        (["--cog"], [_TO_COG, plain]),
        (["--crs", "auto"], [_WARP, plain, ours]),
        (["--crs", "auto", "--resolution", "50"], [_WARP, plain, ours]),
    ):
        rounds = [
            (
                *measure(*calibrate, ours, *options),
                measure(*calibrate, plain)[0] + measure(sys.executable, "-c", *conversion, theirs)[0],
            )
            for _ in range(3)
        ]
        seconds, peak, baseline = map(statistics.median, zip(*rounds, strict=True))
        figure = f"{seconds:.1f} s, {seconds / baseline:.2f} × {baseline:.1f} s, {peak:.0f} MB"
        report(
            f"{' '.join(options)} (target 1 × calibrate and GDAL, 600 MB)", figure, seconds <= baseline and peak < 600
        )
    seconds, peak = measure(*calibrate, ours, "--crs", "auto", "--cog")
    report("--crs auto --cog (target 600 MB)", f"{seconds:.1f} s, {peak:.0f} MB", peak < 600)


def run(folder: Path) -> None:
    output = folder / "out.tif"

    def timed(*command: object) -> tuple[float, float]:
        figures = measure(*command, output)
        output.unlink()
        return figures

    def calibrate(scene: Path, adc: str = "on") -> tuple[float, float]:
        return timed(*CALKB, "calibrate", scene, "--adc", adc, "-o")

    for name, adc, target, facts in (
        ("ERS PRI, ADC on", "on", 1.4, {"columns": 8089, "rows": 9242}),
        ("ASAR IMS", "auto", 1.5, {"mission": "Envisat", "product_type": "SLC", "columns": 5177, "rows": 30308}),
    ):
        scene = calkb.synthesize(folder / "scene.N1", format="envisat", **facts)
        rounds = [
            (
                timed(sys.executable, "-c", _COPY, scene),
                timed(sys.executable, "-c", _COPY_IN_STRIPS, scene),
                calibrate(scene, adc),
            )
            for _ in range(9)
        ]
        whole, strips, ours = (statistics.median(seconds for seconds, _ in side) for side in zip(*rounds, strict=True))
        copy, peak = min(whole, strips), max(megabytes for *_, (_, megabytes) in rounds)
        report(
            f"rasterio copy of {facts['columns']} × {facts['rows']}: whole, in strips", f"{whole:.2f} s, {strips:.2f} s"
        )
        figure = f"{ours:.2f} s, {ours / copy:.2f} ×, {peak:.0f} MB"
        report(f"{name} (target {target} × the faster copy, 400 MB)", figure, ours <= target * copy and peak < 400)
        scene.unlink()
    for name, facts in (
        ("SLC of 4991 × 26567", {"product_type": "SLC", "columns": 4991, "rows": 26567}),
        ("PRI ten times as long", {"columns": 8089, "rows": 92420}),
    ):
        seconds, peak = calibrate(calkb.synthesize(folder / "scene", **facts))
        report(f"{name} (target 400 MB)", f"{peak:.0f} MB, {seconds:.1f} s", peak < 400)
        shutil.rmtree(folder / "scene")
