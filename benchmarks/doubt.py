"""The cost of candidates: for one product, and for a large table with patchy facts."""

import gc
import statistics
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

import calkb
from benchmarks.common import CALKB, fresh_edition, measure, mixed, report, seconds_of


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


def _rows_with_own_geometry(count: int) -> pd.DataFrame:
    """Early ERS-1 products, whose candidates differ in their antenna patterns. No two share a number."""
    draw = np.random.default_rng(1)
    acquired = pd.Timestamp("1993-07-01") + pd.to_timedelta(draw.integers(0, 700, count), "D")
    spans = {
        "latitude": (46, 70),
        "near_incidence_angle": (19.3, 19.7),
        "near_range_time_ms": (5.5, 5.6),
        "satellite_radius_km": (7150, 7160),
        "replica_power": (150_000, 230_000),
        "column": (500, 7000),
        "mean_intensity": (3e4, 2e5),
        "surrounding_intensity": (3e4, 2e5),
    }
    return pd.DataFrame(
        {
            "mission": "ERS-1",
            "product_type": "PRI",
            "facility": draw.choice(["D-PAF", "UK-PAF", "ESRIN"], count),
            "processing_date": (acquired + pd.to_timedelta(draw.integers(10, 200, count), "D")).strftime("%Y-%m-%d"),
            "acquisition_time": acquired.strftime("%Y-%m-%d"),
            "range_spacing_m": 12.5,
            "columns": 8000,
            **{name: draw.uniform(*span, count) for name, span in spans.items()},
        }
    )


def run_tolerance(folder: Path) -> None:
    whole = _rows_with_own_geometry(1000)
    patchy = whole.drop(columns=["facility", "processing_date"])
    assert calkb.sigma0_frame(patchy, tolerance_db=12)["error"].isna().mean() > 0.9
    rounds = [
        [seconds_of(calkb.sigma0_frame, whole), seconds_of(calkb.sigma0_frame, patchy, tolerance_db=12)]
        for _ in range(3)
    ]
    plain, ours = map(statistics.median, zip(*rounds, strict=True))
    figure = f"{ours:.2f} ms, {ours / plain:.1f} × {plain:.2f} ms"
    report("σ0 of a row with its own geometry and two open facts (target 5 × all facts)", figure, ours <= 5 * plain)
    peaks = []
    for count in (2_000, 20_000):
        _rows_with_own_geometry(count)[patchy.columns].to_csv(table := folder / "patchy.csv", index=False)
        peaks.append(measure(*CALKB, "batch", table, "--sigma0", "--tolerance-db", 12, statuses=(0, 1))[1])
    report("the memory for 2,000 and 20,000 such rows", f"{peaks[0]:.0f} MB, {peaks[1]:.0f} MB")
