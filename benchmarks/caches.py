"""Whether the caches count their bytes rightly, and what each of the resolver's gains. Each should save a fifth."""

import gc
import itertools
import sys
import time
import tracemalloc
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import calkb
from benchmarks.common import fresh_edition, is_answered, patchy, products, report, with_headers
from calkb.caches import SHARED_ROOM, Cache


def _name_of(compute: Any) -> str:
    return str(getattr(compute, "func", compute).__qualname__)


def _seconds(inputs: list[Any], without: str, seen: set[str]) -> float:
    """A first pass, while the caches fill."""
    missing = Cache.__missing__

    def forgetful(cache: Any, key: Any) -> Any:
        compute = cache._compute  # noqa: SLF001
        seen.add(_name_of(compute))
        return compute(key) if _name_of(compute) == without else missing(cache, key)

    edition = fresh_edition()
    with patch.object(Cache, "__missing__", forgetful):
        started = time.process_time()
        for facts in inputs:
            calkb.resolve(facts, edition)
        return time.process_time() - started


def _bytes_kept() -> None:
    products = list(itertools.islice(patchy(1), 600))
    calkb.candidates(products[0])
    edition = fresh_edition()
    tracemalloc.start()
    for facts in products:
        with suppress(calkb.CalkbError), patch.object(SHARED_ROOM, "most_bytes", sys.maxsize):
            calkb.candidates(facts, edition)
            calkb.sigma0(facts, edition, mean_intensity=9e4, incidence_angle=23, tolerance_db=7)
    gc.collect()
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    counted = SHARED_ROOM.used_bytes
    figure = f"{kept / 1e6:.0f} MB of {counted / 1e6:.0f} MB"
    report("what patchy products leave in memory, of what the caches count", figure, kept <= counted)


def run(folder: Path) -> None:
    _bytes_kept()
    texts, seen = list(products(20_000)), set[str]()
    # Downloads from ESA whose processor nobody noted.
    unnamed = ({name: facts[name] for name in facts if not name.startswith("processor")} for facts in texts)
    downloads = list(filter(is_answered, (facts | {"processing_date": "2016-03-25"} for facts in unnamed)))
    workloads = texts, with_headers(texts), downloads
    _seconds(texts, "", seen)
    for name in sorted(seen - {"Unions._by_halves"}):  # that one serves the proof
        gains = []
        for inputs in workloads:
            rounds = [(_seconds(inputs, "", seen), _seconds(inputs, name, seen)) for _ in range(7)]
            with_it, without = map(min, zip(*rounds, strict=True))
            gains.append(without / with_it - 1)
            if gains[-1] > 0.3:
                break
        report(f"without the cache of {name}", f"{max(gains):+.0%}", max(gains) >= 0.25)
