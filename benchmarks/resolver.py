"""All of calkb's parameters, against zen-engine's K alone."""

import compileall
import io
import json
import statistics
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import zen

import calkb
from benchmarks.common import measure, products, report
from calkb.editions.assembly import assemble_edition
from calkb.editions.conditions import AnyOf, Condition

_RELEASE_1_0_0 = "40176e0"
_INPUTS = ("mission", "product_type", "facility", "processor", "processing_date", "acquisition_time")


def _as_number(moment: date) -> int:
    return int(datetime.fromisoformat(str(moment)).replace(tzinfo=UTC).timestamp())


def _zen_cell(condition: Condition) -> str:
    if isinstance(condition, AnyOf):
        return ", ".join(map(json.dumps, condition.accepted))
    ((low, high),) = condition.intervals
    if low and high:
        return f"[{_as_number(low)}..{_as_number(high)})"
    return f">= {_as_number(low)}" if low else f"< {_as_number(high)}"


def _zen_engine() -> Any:
    """One first-hit decision table of the same K rules, behind a static loader."""
    rules = sorted(
        (rule for rule in calkb.load("esa-2005").rules if rule.parameter == "k" and rule.value),
        key=lambda rule: -rule.rank,
    )
    table = {
        "hitPolicy": "first",
        "inputs": [{"id": fact, "name": fact, "field": fact} for fact in _INPUTS],
        "outputs": [{"id": "k", "name": "k", "field": "k"}],
        "rules": [
            {"_id": rule.id, "k": str(rule.value)}
            | dict.fromkeys(_INPUTS, "")
            | {one.fact: _zen_cell(one) for one in rule.when}
            for rule in rules
        ],
    }
    nodes = [("in", "inputNode", {}), ("table", "decisionTableNode", {"content": table}), ("out", "outputNode", {})]
    graph = {
        "nodes": [{"id": name, "name": name, "type": kind, **more} for name, kind, more in nodes],
        "edges": [
            {"id": one, "sourceId": one, "targetId": other} for one, other in (("in", "table"), ("table", "out"))
        ],
    }
    return zen.ZenEngine({"loader": {"type": "static", "content": {"k": graph}}})


def _microseconds(function: Callable[[Any], Any], items: list[Any]) -> float:
    started = time.perf_counter()
    for item in items:
        function(item)
    return (time.perf_counter() - started) / len(items) * 1e6


def run(folder: Path) -> None:
    texts = list(products(20_000))
    typed = [calkb.Product(**facts) for facts in texts]
    # zen is given its dates as numbers, parsed beforehand, and only the facts that K needs.
    contexts = [
        {fact: facts[fact] if fact in _INPUTS[:4] else _as_number(facts[fact]) for fact in _INPUTS} for facts in texts
    ]
    engine = _zen_engine()
    assert [engine.evaluate("k", context)["result"]["k"] for context in contexts] == [
        calkb.resolve(one).k for one in typed
    ]
    cases = {
        "zen": (lambda context: engine.evaluate("k", context), contexts),
        "text": (calkb.resolve, texts),
        "typed": (calkb.resolve, typed),
    }

    def first_pass() -> float:
        fresh, _ = assemble_edition(calkb.load().bundle, calkb.KnowledgeBase)
        return _microseconds(lambda facts: calkb.resolve(facts, fresh), texts)

    rounds = [{name: _microseconds(*case) for name, case in cases.items()} | {"cold": first_pass()} for _ in range(9)]
    baseline, text, product, cold = (statistics.median(times[name] for times in rounds) for name in rounds[0])
    report("zen-engine, K alone", f"{baseline:.1f} µs")
    report("calkb from a dict of strings (target 1 × zen)", f"{text:.1f} µs, {text / baseline:.2f} ×", text <= baseline)
    report(
        "calkb from a Product (target 0.33 × zen)",
        f"{product:.1f} µs, {product / baseline:.2f} ×",
        product <= baseline / 3,
    )
    report(
        "from strings, first pass with empty caches (target 1 ×)",
        f"{cold:.1f} µs, {cold / baseline:.2f} ×",
        cold <= baseline,
    )
    _start_up(folder, texts[0])


def _start_up(folder: Path, facts: dict[str, str]) -> None:
    """Against release 1.0.0, which is taken from the repository's history."""
    root = Path(__file__).parents[1]
    archive = subprocess.run(["git", "archive", _RELEASE_1_0_0], cwd=root, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as released:
        released.extractall(folder, filter="data")
    compileall.compile_dir(folder / "calkb", quiet=1)
    program = f"import sys; sys.path.insert(0, sys.argv[1]); import calkb; calkb.resolve({facts})"
    rounds = [[measure(sys.executable, "-c", program, place)[0] for place in (root, folder)] for _ in range(21)]
    now, then = map(statistics.median, zip(*rounds, strict=True))
    report("a process that resolves once (target 1 × release 1.0.0)", f"{now:.3f} s, {now / then:.2f} ×", now <= then)
