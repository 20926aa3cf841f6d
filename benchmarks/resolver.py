"""All of calkb's parameters, against zen-engine's K alone."""

import json
import statistics
import sys
import time
from collections.abc import Callable
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import zen

import calkb
from benchmarks.common import measure, products, report
from calkb.editions.assembly import build
from calkb.editions.conditions import AnyOf, Condition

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
        (rule for rule in calkb.load().rules if rule.parameter == "k" and rule.value), key=lambda rule: -rule.rank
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
    rounds = [{name: _microseconds(*case) for name, case in cases.items()} for _ in range(7)]
    baseline, text, product = (statistics.median(times[name] for times in rounds) for name in cases)
    fresh, _ = build(calkb.load().bundle)
    cold = _microseconds(lambda facts: calkb.resolve(facts, fresh), texts)
    report("zen-engine, K alone", f"{baseline:.1f} µs")
    report("calkb from a dict of strings (target 1 × zen)", f"{text:.1f} µs, {text / baseline:.2f} ×", text <= baseline)
    report(
        "calkb from a Product (target 0.33 × zen)",
        f"{product:.1f} µs, {product / baseline:.2f} ×",
        product <= baseline / 3,
    )
    report("calkb from strings, first pass with empty caches", f"{cold:.1f} µs, {cold / baseline:.2f} ×")
    start = statistics.median(
        measure(sys.executable, "-c", f"import calkb; calkb.resolve({texts[0]})")[0] for _ in range(7)
    )
    bare = statistics.median(measure(sys.executable, "-c", "pass")[0] for _ in range(7))
    report(
        "process with import and first resolve (target 0.3 s)", f"{start:.2f} s; bare Python {bare:.2f} s", start <= 0.3
    )
