"""The jobs that have no target for speed, against release 1.4.0. None should take over a tenth longer."""

import json
import sys
from pathlib import Path

import calkb
from benchmarks.archives import write_archive
from benchmarks.common import ROOT, has_a_conflict, measure, products, report, unpack_release
from benchmarks.frames import evenly_spread
from benchmarks.series import write_fields
from benchmarks.terrain import write_dem

_RELEASE_1_4_0 = "c7ee7c2"
_ROUNDS = 5
_START = "import sys; sys.path.insert(0, sys.argv.pop(1))\n"
_COMMAND = "import runpy; runpy.run_module('calkb', run_name='__main__')"
_LOOKUPS = """
import calkb, json
for facts in 10 * json.load(open(sys.argv[1])):
    calkb.resolve(facts)
"""
_FRAMES = """
import calkb, pandas
for frame in 5 * [pandas.read_parquet(sys.argv[1])]:
    calkb.resolve_frame(frame)
"""


def _jobs(folder: Path) -> dict[str, tuple[object, ...]]:
    """Each is a program and its arguments. They all write to `output`, with one ending or another."""
    texts = list(products(20_000))
    (mix := folder / "mix.json").write_text(json.dumps(texts))
    (consistent := folder / "consistent.json").write_text(json.dumps([one for one in texts if not has_a_conflict(one)]))
    evenly_spread(1_000_000).to_parquet(table := folder / "table.parquet", index=False)
    scene = calkb.synthesize(folder / "pri", columns=8089, rows=9242, sigma0_db=-3)
    dem = write_dem(folder / "dem.tif", 4, 54, (3, 3))
    fields = write_fields(folder / "fields.geojson", 500)
    write_archive(folder)
    output = folder / "output"
    return {
        "lookups of the mixed products": (_LOOKUPS, mix),
        "those with no facts in conflict": (_LOOKUPS, consistent),
        "resolve_frame of a million rows": (_FRAMES, table),
        "batch --parameters k, Parquet": (_COMMAND, "batch", table, "--parameters", "k", "-o", f"{output}.parquet"),
        "a map with a DEM": (_COMMAND, "calibrate", scene, "--resolution", 25, "--dem", dem, "-o", f"{output}.tif"),
        "scan": (_COMMAND, "scan", folder / "archive", "--db", f"{output}.db"),
        "500 fields": (_COMMAND, "series", scene, "--area", fields, "--by", "name", "--height", 0),
    }


def run(folder: Path) -> None:
    released = unpack_release(_RELEASE_1_4_0, folder / "released")

    def seconds(source: Path, program: object, *arguments: object) -> float:
        for output in folder.glob("output.*"):
            output.unlink()
        return measure(sys.executable, "-c", f"{_START}{program}", source, *arguments, statuses=(0, 1))[0]

    for name, job in _jobs(folder).items():
        rounds = [(seconds(ROOT, *job), seconds(released, *job)) for _ in range(_ROUNDS)]
        now, then = map(min, zip(*rounds, strict=True))
        report(f"{name} (target 1.1 × release 1.4.0)", f"{now:.2f} s, {now / then:.2f} ×", now <= 1.1 * then)
