"""Synthetic facts, and the measuring of whole processes."""

import random
import subprocess
import sys
from collections.abc import Iterator
from datetime import datetime, timedelta

import calkb

CALKB = [sys.executable, "-m", "calkb"]
_MISSIONS = {"ERS-1": (datetime(1991, 8, 1), 3100), "ERS-2": (datetime(1995, 7, 13), 5800)}
# A child's peak memory starts from its parent's, so a bare Python starts the command.
_MEASURE = """
import os, subprocess, sys, time
started = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - started, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
sys.exit(status != 0)
"""


def products(count: int, seed: int = 1) -> Iterator[dict[str, str]]:
    """Distinct products as text, spread over both missions, every facility and every year. All have an answer."""
    draw = random.Random(seed)
    while count:
        mission = draw.choice(list(_MISSIONS))
        launch, days = _MISSIONS[mission]
        acquired = launch + timedelta(seconds=draw.randrange(days * 86400))
        processor, version = draw.choice([("VMP", "6.3"), ("VMP", "6.8"), ("PGS", "4.01")])
        facts = {
            "mission": mission,
            "product_type": draw.choice(["PRI", "SLC"]),
            "facility": draw.choice(["ESRIN", "D-PAF", "I-PAF", "UK-PAF"]),
            "processor": processor,
            "processor_version": version,
            "processing_date": str(acquired.date() + timedelta(days=draw.randrange(1, 900))),
            "acquisition_time": acquired.isoformat(),
        }
        try:
            calkb.resolve(facts)
        except calkb.CalkbError:
            continue
        count -= 1
        yield facts


def measure(*command: object) -> tuple[float, float]:
    """Wall seconds and peak resident MB of one process."""
    finished = subprocess.run([sys.executable, "-c", _MEASURE, *map(str, command)], capture_output=True, text=True)
    if finished.returncode:
        sys.exit(finished.stderr)
    seconds, megabytes = map(float, finished.stdout.split())
    return seconds, megabytes


def report(what: str, figure: str, met: bool | None = None) -> None:
    print(f"  {what:72}{figure:36}{'' if met is None else 'met' if met else 'MISSED'}".rstrip(), flush=True)
