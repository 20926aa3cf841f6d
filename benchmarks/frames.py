"""`calkb.resolve_frame`, with every parameter, against DuckDB's range join of K alone on the same frame."""

import itertools
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

import calkb
from benchmarks.common import CALKB, PANDAS_COPY, measure, mixed, report

_LABELS = {
    "mission": ["ERS-1", "ERS-2"],
    "product_type": ["PRI", "SLC"],
    "facility": ["ESRIN", "D-PAF", "I-PAF", "UK-PAF"],
    "processor": ["VMP", "PGS", "none"],
}
_DATES = ("processing_date", "acquisition_time")
_JOIN = """
SELECT k FROM frame f JOIN k_rules r USING (mission, product_type, facility)
WHERE coalesce(f.processor, 'none') = r.processor
AND f.processing_date::TIMESTAMP >= r.p0 AND f.processing_date::TIMESTAMP < r.p1
AND f.acquisition_time::TIMESTAMP >= r.a0 AND f.acquisition_time::TIMESTAMP < r.a1
"""
_EXTRA = """
import calkb, pandas, pyarrow, re, sys
def megabytes(key): return int(re.search(key + r":\\s+(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e6
frame = pandas.read_parquet(sys.argv[1])
calkb.resolve_frame(frame[:9])
pyarrow.default_memory_pool().release_unused()
open("/proc/self/clear_refs", "w").write("5")  # starts the peak anew
before = megabytes("VmRSS")
calkb.resolve_frame(frame)
print(megabytes("VmHWM") - before)
"""
_PEAK = "import calkb, polars, sys; calkb.resolve_frame(polars.read_parquet(sys.argv[1]))"


def _k_table() -> pd.DataFrame:
    """K's periods for each set of labels, cut so that none overlap. That spares DuckDB the ranks."""
    rules, rows = [rule for rule in calkb.load("esa-2005").rules if rule.parameter == "k" and rule.value], []
    for labels in pd.MultiIndex.from_product(_LABELS.values()):
        facts = dict(zip(_LABELS, labels, strict=True))
        fitting = [
            rule for rule in rules if all(one.accepts(facts[one.fact]) for one in rule.when if one.fact in facts)
        ]
        cuts = [
            sorted(
                {
                    datetime(1990, 1, 1),
                    datetime(2100, 1, 1),
                    *(
                        pd.Timestamp(bound).tz_localize(None)
                        for rule in fitting
                        for one in rule.when
                        if one.fact == name
                        for bound in one.bounds
                    ),
                }
            )
            for name in _DATES
        ]
        for (p0, p1), (a0, a1) in itertools.product(*map(itertools.pairwise, cuts)):
            dated = dict(zip(_DATES, (p0.date(), a0.replace(tzinfo=UTC)), strict=True))
            matching = [
                rule for rule in fitting if all(one.accepts(dated[one.fact]) for one in rule.when if one.fact in dated)
            ]
            if matching:
                rows.append(
                    facts
                    | {"p0": p0, "p1": p1, "a0": a0, "a1": a1, "k": max(matching, key=lambda rule: rule.rank).value}
                )
    return pd.DataFrame(rows)


def _median(function: Callable[..., Any], *arguments: Any) -> float:
    times = []
    for _ in range(7):
        started = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def run(folder: Path) -> None:
    text, k_rules = pd.DataFrame(mixed(1_000_000)), _k_table()
    text["replica_power"] = np.random.default_rng(1).uniform(90_000, 230_000, len(text))
    typed = text.assign(**{name: pd.to_datetime(text[name]) for name in _DATES})

    def join(frame: Any) -> np.ndarray:
        connection.register("frame", frame)
        return connection.sql(_JOIN).fetchnumpy()["k"]

    connection = duckdb.connect()
    connection.register("k_rules", k_rules)
    answered = calkb.resolve_frame(typed).dropna(subset="k")
    assert np.array_equal(np.sort(join(typed.loc[answered.index])), np.sort(answered["k"]))
    report("rows that are refused", f"{1 - len(answered) / len(typed):.0%}")
    typed.to_parquet(folder / "pandas.parquet")
    extra = float(subprocess.check_output([sys.executable, "-c", _EXTRA, folder / "pandas.parquet"]))
    report("memory beyond its input, pandas (target 400 MB)", f"{extra:.0f} MB", extra < 400)
    for kind, source in (("typed", typed), ("text", text)):
        for library, frame in (
            ("pandas", source),
            ("Polars", pl.from_pandas(source)),
            ("Arrow", pa.Table.from_pandas(source)),
        ):
            theirs, ours = _median(join, frame), _median(calkb.resolve_frame, frame)
            figure = f"{ours:.2f} s, {ours / theirs:.1f} × {theirs:.3f} s"
            report(f"1,000,000 rows, {library}, dates {kind}, every parameter", figure)
    peaks = {}
    for millions in (1, 2, 4, 8):
        pd.concat([typed] * millions).to_parquet(source := folder / "in.parquet", index=False)
        streamed = measure(*CALKB, "batch", source, "-o", folder / "out.parquet", "--overwrite", statuses=(0, 1))
        peaks[millions] = measure(sys.executable, "-c", _PEAK, source)[1], *streamed
    whole, seconds, flat = zip(*peaks.values(), strict=True)
    report(
        "peak MB at 1, 2, 4 and 8 million rows (target: in step)",
        ", ".join(f"{peak:.0f}" for peak in whole),
        whole[-1] <= 8 * whole[0],
    )
    report(
        "the same, Parquet to Parquet (target: flat)",
        ", ".join(f"{peak:.0f}" for peak in flat),
        flat[-1] < 1.2 * flat[0],
    )
    report("its speed", f"{8e6 / seconds[-1]:.0f} rows/s")


def evenly_spread(count: int) -> pd.DataFrame:
    """Typed dates over eight years, in which both satellites flew for five."""
    draw = np.random.default_rng(1)
    acquired = np.datetime64("1992-06-01") + draw.integers(0, 8 * 365 * 86400, count).astype("m8[s]")
    frame = pd.DataFrame({name: draw.choice(values, count) for name, values in _LABELS.items()}).replace("none", None)
    frame["processing_date"] = (acquired.astype("M8[D]") + draw.integers(1, 1000, count)).astype("M8[s]")
    return frame.assign(acquisition_time=acquired, replica_power=draw.integers(90_000, 230_000, count))


def run_k_alone(folder: Path) -> None:
    frame = evenly_spread(1_000_000)
    connection = duckdb.connect()
    connection.register("k_rules", _k_table())
    connection.register("frame", frame)
    theirs = _median(lambda: connection.sql(_JOIN).fetchnumpy())
    ours = _median(lambda: calkb.resolve_frame(frame, parameters=["k"]))
    figure = f"{ours:.2f} s, {ours / theirs:.1f} × {theirs:.3f} s"
    report("resolve_frame of K alone, a million rows in pandas, against DuckDB", figure)
    for kind in ("csv", "parquet"):
        source, copy, output = (folder / f"{name}.{kind}" for name in ("in", "copy", "out"))
        getattr(frame, f"to_{kind}")(source, index=False)
        batch = (*CALKB, "batch", source, "-o", output, "--overwrite", "--parameters", "k")
        copying = (sys.executable, "-c", PANDAS_COPY.format(kind=kind), source, copy)
        rounds = [(measure(*copying)[0], measure(*batch, statuses=(0, 1))[0]) for _ in range(3)]
        theirs, ours = map(statistics.median, zip(*rounds, strict=True))
        figure = f"{ours:.1f} s, {ours / theirs:.1f} × {theirs:.1f} s"
        is_met = ours <= 3 * theirs if kind == "csv" else None
        report(f"batch --parameters k as {kind}, against pandas' copy (CSV target 3 ×)", figure, is_met)
