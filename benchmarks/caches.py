"""Whether the caches count their bytes rightly, and what each of the resolver's gains. Each should save a fifth."""

import gc
import itertools
import time
import tracemalloc
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import calkb
from benchmarks.common import fresh_edition, is_answered, patchy, products, report, with_headers
from calkb.caches import Cache
from calkb.editions.assembly import assemble_edition
from calkb.resolver import checks


def _name_of(compute: Any) -> str:
    return str(getattr(compute, "func", compute).__qualname__)


def _seconds(inputs: list[Any], without: str, seen: set[str]) -> float:
    """A first pass, while the caches fill."""
    missing = Cache.__missing__

    def forgetful(cache: Any, key: Any) -> Any:
        return cache._compute(key) if id(cache) in off else missing(cache, key)  # noqa: SLF001

    def noted(cache: Any, compute: Any, *sizes: Any, made: Any = Cache.__init__, **named: Any) -> None:
        made(cache, compute, *sizes, **named)
        seen.add(_name_of(compute))
        off.update([id(cache)] if _name_of(compute) == without else [])

    off: set[int] = set()
    with ExitStack() as stack:
        stack.enter_context(patch.multiple(Cache, __missing__=forgetful, __init__=noted))
        for name, function in vars(checks).items():
            if hasattr(function, "cache_clear") and function.__module__ == checks.__name__:
                function.cache_clear()
                seen.add(name)
                stack.enter_context(patch.object(checks, name, function.__wrapped__ if name == without else function))
        edition, _ = assemble_edition(calkb.load().bundle, calkb.KnowledgeBase)
        started = time.process_time()
        for facts in inputs:
            calkb.resolve(facts, edition)
        return time.process_time() - started


def _counted_bytes() -> int:
    return sum(one._bytes for one in gc.get_objects() if isinstance(one, Cache))  # noqa: SLF001


def _bytes_kept() -> None:
    products = list(itertools.islice(patchy(1), 600))
    calkb.candidates(products[0])
    edition = fresh_edition()
    counted = _counted_bytes()
    tracemalloc.start()
    for facts in products:
        with suppress(calkb.CalkbError):
            calkb.candidates(facts, edition)
            calkb.sigma0(facts, edition, mean_intensity=9e4, incidence_angle=23, tolerance_db=7)
    gc.collect()
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    counted = _counted_bytes() - counted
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
