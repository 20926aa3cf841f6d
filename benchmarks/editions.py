"""How the cost of loading and of `diff` grows with the rules. The editions are synthetic."""

import random
import statistics
import sys
import time
from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path

import calkb
from benchmarks.common import measure, report

_START = date(1996, 1, 1)
_LOAD = """
import calkb, sys, time
calkb.load(sys.argv[1])
started = time.perf_counter()
try:
    outcome = calkb.load(sys.argv[2]) and "loaded"
except calkb.CalkbError as error:
    outcome = error.code
    assert outcome == "too-large", error
open(sys.argv[3], "w").write(f"{time.perf_counter() - started} {outcome}")
"""


def _period(fact: str, first: int, days: int | None = None) -> str:
    before = "" if days is None else f", before = {_START + timedelta(first + days)}"
    return f"{fact} = {{ from = {_START + timedelta(first)}{before} }}"


def _edition(folder: Path, count: int, rule: Callable[[int], tuple[int, str]]) -> Path:
    folder.mkdir()
    (folder / "edition.toml").write_text('name = "synthetic"\nversion = "1"\nextends = "esa-2005"\n')
    entries = [
        f'[[rule]]\nid = "k.{index}"\nrank = {rank}\nvalue = {900_000 + 100 * index}\n'
        f'source = {{ document = "rulings", at = "none" }}\n'
        f'when = {{ mission = "ERS-2", product_type = "PRI", {when} }}\n'
        for index in range(count)
        for rank, when in [rule(index)]
    ]
    for first in range(0, count, 5000):
        (folder / f"k{first}.toml").write_text('parameter = "k"\n' + "".join(entries[first : first + 5000]))
    return folder


def _split(index: int) -> tuple[int, str]:
    """Every rule on one date axis crosses every rule on the other."""
    return (
        (100, _period("processing_date", 2600 + index // 2, 1))
        if index % 2
        else (200, _period("acquisition_time", index, 1))
    )


def run(folder: Path) -> None:
    warm_up, before = _edition(folder / "warm", 2, _split), None
    _, floor = measure(sys.executable, "-c", _LOAD, warm_up, warm_up, folder / "time")
    for count in (500, 5000, 50_000):
        edition, times = _edition(folder / str(count), count, _split), []
        for _ in range(3):
            _, peak = measure(sys.executable, "-c", _LOAD, warm_up, edition, folder / "time")
            seconds, outcome = (folder / "time").read_text().split()
            times.append(float(seconds))
        now = statistics.median(times), peak - floor
        figure, is_met = f"{outcome}: {now[0]:.2f} s, {now[1]:.0f} MB", None
        if outcome == "too-large":
            is_met = now[0] < 2
        elif before:
            figure += f"; {now[0] / before[0]:.1f} ×, {now[1] / before[1]:.1f} ×"
            is_met = now[0] <= 15 * before[0] and (count == 5000 or now[1] <= 10 * before[1])
        report(f"load {count} rules (target: 15 × the time of a tenth, or a quick refusal)", figure, is_met)
        before = now

    draw = random.Random(1)
    shapes: dict[str, Callable[[int], tuple[int, str]]] = {
        "in a band": lambda at: (
            100 + at,
            f"{_period('acquisition_time', 30 * at, 400)}, {_period('processing_date', 30 * at + 90, 400)}",
        ),
        "open-ended": lambda at: (
            100 + at,
            f"{_period('acquisition_time', 30 * at)}, {_period('processing_date', 6000 - 25 * at)}",
        ),
        "at random": lambda at: (
            100 + at,
            # Each starts before all that outrank it, so none is unreachable.
            f"{_period('acquisition_time', 20 * at, draw.randrange(300, 1500))}, "
            f"{_period('processing_date', draw.randrange(2500, 5000), draw.randrange(300, 1500))}",
        ),
    }
    for name, shape in shapes.items():
        edition, started = calkb.load(_edition(folder / name, 100, shape)), time.perf_counter()
        changes = len(calkb.diff("esa-2005", edition).changes)
        figure = f"{changes} changes, {time.perf_counter() - started:.1f} s"
        report(f"diff of 100 rules on both axes, {name} (target 2,000)", figure, changes <= 2000)
