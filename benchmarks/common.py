"""Synthetic facts, and the measuring of whole processes."""

import compileall
import io
import itertools
import random
import subprocess
import sys
import tarfile
import time
from bisect import bisect_left
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from pathlib import Path

import calkb
from calkb.caches import SHARED_ROOM
from calkb.editions.assembly import assemble_edition

ROOT = Path(__file__).parents[1]
CALKB = [sys.executable, "-m", "calkb"]
PANDAS_COPY = "import pandas, sys; pandas.read_{kind}(sys.argv[1]).to_{kind}(sys.argv[2], index=False)"
_MISSIONS = {"ERS-1": (datetime(1991, 8, 1), 3100), "ERS-2": (datetime(1995, 7, 13), 5800)}
# A child's peak memory starts from its parent's, so a bare Python starts the command.
_MEASURE = """
import os, subprocess, sys, time
started = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - started, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
sys.exit(os.waitstatus_to_exitcode(status))
"""


def _boundaries() -> list[datetime]:
    axes = calkb.load("esa-2005").engine.space.axes
    cuts = {datetime.fromisoformat(cut.isoformat()[:19]) for axis in axes if axis.fact.is_dated for cut in axis.cuts}
    return sorted(cuts)


def mixed(count: int, seed: int = 1) -> Iterator[dict[str, str]]:
    """Untidy products as text, of which some are refused. docs/figures.md describes the mix."""
    draw, boundaries = random.Random(seed), _boundaries()
    nudges = [timedelta(seconds=seconds) for seconds in (0, 0, 0, 0, -86400, 86400, -1, 1, -40000, 40000, 3600, 60)]

    def moment(first: datetime, days: int) -> datetime:
        near = boundaries[bisect_left(boundaries, first) : bisect_left(boundaries, first + timedelta(days))]
        if near and draw.random() < 0.6:
            return draw.choice(near) + draw.choice(nudges)
        return first + timedelta(seconds=draw.randrange(days * 86400))

    for _ in range(count):
        mission = draw.choice(list(_MISSIONS))
        acquired = moment(*_MISSIONS[mission])
        facts = {
            "mission": mission,
            "product_type": draw.choice(["PRI", "SLC"]),
            "facility": draw.choice(["ESRIN", "D-PAF", "I-PAF", "UK-PAF"]),
            "processor": draw.choice(["VMP", "PGS", ""]),
            "processor_version": draw.choice(["5.2", "6.3", "6.7", "6.8", "6.10"]),
            "processing_date": str(max(acquired, moment(acquired, 1500)).date()),
            "acquisition_time": acquired.isoformat(),
            "nominal_replica": "true" if draw.random() < 0.15 else "",
        }
        yield {name: value for name, value in facts.items() if value}


def patchy(seed: int) -> Iterator[dict[str, object]]:
    """Endless mixed products. Each lacks some facts, and has numbers of its own."""
    chance = random.Random(seed)
    while True:
        for facts in mixed(2000):
            kept = {name: one for name, one in facts.items() if name == "mission" or chance.random() > 0.2}
            yield kept | {"latitude": chance.uniform(45, 70), "replica_power": chance.uniform(1.5e5, 2.2e5)}


def is_answered(facts: dict[str, str]) -> bool:
    try:
        calkb.resolve(facts)
    except calkb.CalkbError:
        return False
    return True


def has_a_conflict(facts: dict[str, str]) -> bool:
    return is_answered(facts) and any(one.code == "facts-conflict" for one in calkb.resolve(facts).warnings)


def products(count: int) -> Iterator[dict[str, str]]:
    """Those of the mixed products that have an answer."""
    return itertools.islice(filter(is_answered, mixed(2 * count + 100)), count)


def with_headers(texts: list[dict[str, str]]) -> list[dict[str, str]]:
    """Half get the rules' K, and the rest another that ESA used. The replica power differs in each."""
    draw, constants = random.Random(1), [666110, 890107.2, 944061, 1000000, 65026, 93325.3]
    return [
        facts
        | {"header_k": str(calkb.resolve(facts).k if draw.random() < 0.5 else draw.choice(constants))}
        | {"replica_power": f"{draw.uniform(90_000, 230_000):.3f}"}
        for facts in texts
    ]


def measure(*command: object, statuses: tuple[int, ...] = (0,)) -> tuple[float, float]:
    """Wall seconds and peak resident MB of one process."""
    finished = subprocess.run([sys.executable, "-c", _MEASURE, *map(str, command)], capture_output=True, text=True)
    if finished.returncode not in statuses or "Traceback" in finished.stderr:
        sys.exit(finished.stderr)
    seconds, megabytes = map(float, finished.stdout.split())
    return seconds, megabytes


def unpack_release(commit: str, folder: Path) -> Path:
    """An earlier release, taken from the repository's history and compiled as an installer would."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as released:
        released.extractall(folder, filter="data")
    compileall.compile_dir(folder / "calkb", quiet=1)
    return folder


def report(what: str, figure: str, met: bool | None = None) -> None:
    print(f"  {what:72}{figure:36}{'' if met is None else 'met' if met else 'MISSED'}".rstrip(), flush=True)


def seconds_of(function: Callable[..., object], *arguments: object, **options: object) -> float:
    started = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - started


def fresh_edition() -> calkb.KnowledgeBase:
    """The default edition, with its index built and nothing else cached."""
    SHARED_ROOM.empty()
    edition, _ = assemble_edition(calkb.load().bundle, calkb.KnowledgeBase)
    assert edition.completer and edition.limits
    return edition
