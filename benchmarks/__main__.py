import compileall
import platform
import sys
import tempfile
from pathlib import Path

from benchmarks import (
    archives,
    caches,
    doubt,
    editions,
    frames,
    resolver,
    scenes,
    series,
    service,
    side_by_side,
    soak,
    terrain,
    values,
)

BENCHMARKS = {
    "resolver": resolver.run,
    "caches": caches.run,
    "editions": editions.run,
    "scenes": scenes.run,
    "maps": scenes.run_maps,
    "terrain": terrain.run,
    "series": series.run,
    "frames": frames.run,
    "k-alone": frames.run_k_alone,
    "doubt": doubt.run,
    "tolerance": doubt.run_tolerance,
    "values": values.run,
    "large-table": values.run_large_table,
    "service": service.run,
    "soak": soak.run,
    "batch": archives.run_batch,
    "scan": archives.run_scan,
    "side-by-side": side_by_side.run,
}

if __name__ == "__main__":
    names = sys.argv[1:] or list(BENCHMARKS)
    if not set(names) <= BENCHMARKS.keys():
        sys.exit(f"Choose from: {', '.join(BENCHMARKS)}")
    # As an installer would. Where Python writes no bytecode, every process would be timed while it compiles.
    compileall.compile_dir(Path(__file__).parents[1] / "calkb", quiet=1)
    print(f"Python {platform.python_version()} on {platform.system()} {platform.machine()}")
    for name in names:
        print(f"\n{name}")
        with tempfile.TemporaryDirectory() as folder:
            BENCHMARKS[name](Path(folder))
