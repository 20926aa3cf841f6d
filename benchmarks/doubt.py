"""The cost of candidates: for one product, and for a large table with patchy facts."""

import gc
import statistics
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

import calkb
from benchmarks.common import fresh_edition, mixed, report, seconds_of


def run(folder: Path) -> None:
    times = []
    for days in range(0, 7000, 100):
        acquired = date(1991, 8, 1) + timedelta(days)
        for kind in ("PRI", "SLC"):
            facts = {"mission": "ERS-1" if days < 2000 else "ERS-2", "product_type": kind, "acquisition_time": acquired}
            edition = fresh_edition()
            gc.collect()  # the editions before this one are the benchmark's own garbage
            started = time.perf_counter()
            calkb.candidates(facts, edition)
            times.append(1000 * (time.perf_counter() - started))
    figure = f"median {statistics.median(times):.1f} ms, most {max(times[1:]):.1f} ms"
    report("candidates of one product, with nothing cached (target 20 ms)", figure, max(times[1:]) < 20)

    draw = np.random.default_rng(1)
    frame = pd.DataFrame(mixed(1_000_000))
    frame["replica_power"] = draw.uniform(90_000, 230_000, len(frame))
    for name, share in (("processing_date", 0.5), ("facility", 0.4)):
        frame.loc[draw.random(len(frame)) < share, name] = None
    rounds = [
        [seconds_of(calkb.resolve_frame, frame, fresh_edition(), candidates=wanted) for wanted in (False, True)]
        for _ in range(3)
    ]
    plain, ours = map(statistics.median, zip(*rounds, strict=True))
    figure = f"{ours:.2f} s, {ours / plain:.1f} × {plain:.2f} s"
    report("a million patchy rows, with candidates (target 3 × without)", figure, ours <= 3 * plain)
