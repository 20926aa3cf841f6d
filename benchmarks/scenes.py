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


def run(folder: Path) -> None:
    output = folder / "out.tif"

    def timed(*command: object) -> tuple[float, float]:
        figures = measure(*command, output)
        output.unlink()
        return figures

    def calibrate(scene: Path, adc: str = "on") -> tuple[float, float]:
        return timed(*CALKB, "calibrate", scene, "--adc", adc, "-o")

    scene = calkb.synthesize(folder / "pri.E1", format="envisat", columns=8089, rows=9242)
    rounds = [
        (
            timed(sys.executable, "-c", _COPY, scene),
            timed(sys.executable, "-c", _COPY_IN_STRIPS, scene),
            calibrate(scene),
        )
        for _ in range(9)
    ]
    whole, strips, ours = (statistics.median(seconds for seconds, _ in side) for side in zip(*rounds, strict=True))
    copy, peak = min(whole, strips), max(megabytes for *_, (_, megabytes) in rounds)
    report("rasterio copy of 8089 × 9242 PRI: whole, in strips", f"{whole:.2f} s, {strips:.2f} s")
    report("calibrate, ADC on (target 2 × the faster copy)", f"{ours:.2f} s, {ours / copy:.2f} ×", ours <= 2 * copy)
    report("its peak memory (target 400 MB)", f"{peak:.0f} MB", peak < 400)
    scene.unlink()
    for name, facts in (
        ("SLC of 4991 × 26567", {"product_type": "SLC", "columns": 4991, "rows": 26567}),
        ("PRI ten times as long", {"columns": 8089, "rows": 92420}),
    ):
        seconds, peak = calibrate(calkb.synthesize(folder / "scene", **facts))
        report(f"{name} (target 400 MB)", f"{peak:.0f} MB, {seconds:.1f} s", peak < 400)
        shutil.rmtree(folder / "scene")
