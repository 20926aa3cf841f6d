"""All of calkb's parameters, against zen-engine's K alone."""

import json
import sqlite3
import statistics
import sys
import time
from collections.abc import Callable
from contextlib import closing
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import zen

import calkb
from benchmarks.common import (
    ROOT,
    has_a_conflict,
    is_answered,
    measure,
    mixed,
    products,
    report,
    unpack_release,
    with_headers,
)
from calkb.editions.assembly import assemble_edition
from calkb.editions.conditions import AnyOf, Condition

_RELEASE_1_2_0 = "9603fcd"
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


def _code_of_refusal(facts: dict[str, str]) -> str:
    try:
        return calkb.resolve(facts).parameters["k"].rule
    except calkb.CalkbError as error:
        return error.code


def _messages(facts: dict[str, str]) -> list[str]:
    return [notice.message for notice in calkb.resolve(facts).warnings]


def run(folder: Path) -> None:
    texts = list(products(20_000))
    typed = [calkb.Product(**facts) for facts in texts]
    refused = [facts for facts in mixed(40_000) if not is_answered(facts)]
    headers = with_headers(texts)
    consistent = [facts for facts in texts if not has_a_conflict(facts)]
    # zen is given its dates as numbers, parsed beforehand, and only the facts that K needs.
    contexts = [
        {fact: facts.get(fact, "none") if fact in _INPUTS[:4] else _as_number(facts[fact]) for fact in _INPUTS}
        for facts in texts
    ]
    engine = _zen_engine()
    assert [engine.evaluate("k", one)["result"]["k"] for one in contexts] == [calkb.resolve(one).k for one in typed]

    def first_pass() -> float:
        fresh, _ = assemble_edition(calkb.load().bundle, calkb.KnowledgeBase)
        return _microseconds(lambda facts: calkb.resolve(facts, fresh), texts)

    cases: dict[str, Callable[[], float]] = {
        "mixed facts from text": lambda: _microseconds(calkb.resolve, texts),
        "those with no facts in conflict": lambda: _microseconds(calkb.resolve, consistent),
        "mixed, with each warning's message read": lambda: _microseconds(_messages, texts),
        "from text, first pass": first_pass,
        "with a header K and a replica power": lambda: _microseconds(calkb.resolve, headers),
        "a refusal, caught for its code": lambda: _microseconds(_code_of_refusal, refused),
    }
    rounds = [
        [_microseconds(lambda context: engine.evaluate("k", context), contexts), *(case() for case in cases.values())]
        for _ in range(11)
    ]
    baseline, *times = map(statistics.median, zip(*rounds, strict=True))
    report("zen-engine, K alone", f"{baseline:.1f} µs")
    for name, ours in zip(cases, times, strict=True):
        report(name, f"{ours:.1f} µs, {ours / baseline:.2f} × zen-engine")
    _stored_query(folder, typed[:2000], times[0])
    _start_up(folder, texts[0])


def _stored_query(folder: Path, typed: list[calkb.Product], resolve_microseconds: float) -> None:
    calkb.export(folder / "export.db")
    with closing(sqlite3.connect(folder / "export.db")) as db:
        (query,) = db.execute("SELECT sql FROM queries WHERE name = 'resolve'").fetchone()
        bound = [{"facts": json.dumps(product.to_dict())} for product in typed]
        each = _microseconds(lambda facts: db.execute(query, facts).fetchall(), bound)
    report("the export's query, in SQLite", f"{each / 1000:.2f} ms, {each / resolve_microseconds:.0f} × resolve")


def _start_up(folder: Path, facts: dict[str, str]) -> None:
    unpack_release(_RELEASE_1_2_0, folder)
    program = f"import sys; sys.path.insert(0, sys.argv[1]); import calkb; calkb.resolve({facts})"
    rounds = [[measure(sys.executable, "-c", program, place)[0] for place in (ROOT, folder)] for _ in range(21)]
    now, then = map(statistics.median, zip(*rounds, strict=True))
    report(
        "a process that resolves once (target 1 × release 1.2.0)",
        f"{now:.3f} s, {now / then:.2f} ×",
        now <= then,
    )
