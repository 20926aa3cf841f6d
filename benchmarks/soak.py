"""A bounded soak of the service: distinct, patchy products to every route, with reloads and rotations."""

import json
import os
import signal
import sqlite3
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import httpx

from benchmarks.common import CALKB, mixed, patchy, report
from benchmarks.service import running, seconds_of_a_batch

_SECONDS = 480  # long enough for the caches to fill within the first tenth
_STEPS = 10
_TARGET = {"mean_intensity": 90000, "incidence_angle": 22.5}


def _send(url: str, seed: int, until: float) -> int:
    """Returns how many answers the service said that it had stored."""
    products = patchy(seed)
    stored = 0
    with httpx.Client(base_url=url, timeout=60, trust_env=False) as client:
        while time.monotonic() < until:
            few = [next(products) for _ in range(5)]
            value = {"product": next(products), "tolerance_db": 7} | _TARGET
            items = [{"product": one} | _TARGET for one in few]
            for reply in (
                client.get("/v1/resolve", params=next(products)),
                client.post("/v1/resolve", json=next(products) | {"tolerance_db": 7}),
                client.post("/v1/candidates", json=next(products)),
                client.post("/v1/explain", json=next(products)),
                client.post("/page/answer", params=next(products)),
                client.post("/v1/sigma0", json=value),
                client.post("/v1/gains", json={"product": next(products), "incidence_angles": [20, 23]}),
                client.post("/v1/resolve/batch", json={"products": few, "candidates": True}),
                client.post("/v1/sigma0/batch", json={"items": items, "tolerance_db": 7}),
                client.post("/v1/inspect", files={"files": ("facts.json", json.dumps(next(products)))}),
                client.get("/v1/rules"),
            ):
                assert reply.status_code < 500, reply.text
                first, _, last = reply.headers.get("x-calkb-answer", "").partition("-")
                stored += int(last or first) - int(first) + 1 if first else 0
    return stored


def _rows_in(path: Path) -> int:
    with closing(sqlite3.connect(path)) as db:
        return int(db.execute("SELECT count(*) FROM answers").fetchone()[0])


def _cost_of_the_audit(folder: Path) -> None:
    products = [facts | {"replica_power": 2e5} for facts in mixed(20)]
    items = [{"product": products[at % 20], **_TARGET, "mean_intensity": 5e4 + at} for at in range(10_000)]
    body = json.dumps({"items": items}).encode()
    seconds = []
    for flags in ((), ("--audit", str(folder / "batches.db"))):
        with running(*CALKB, "serve", *flags) as (url, _):
            seconds.append(statistics.median(seconds_of_a_batch(f"{url}/v1/sigma0/batch", body) for _ in range(5)))
    ratio = seconds[1] / seconds[0]
    report("10,000 values of σ0 with an audit (target 3 ×)", f"{seconds[1]:.2f} s, {ratio:.1f} ×", ratio <= 3)


def run(folder: Path) -> None:
    _cost_of_the_audit(folder)
    audit = folder / "audit-0.db"
    megabytes = []
    slowest = 0.0
    with running(*CALKB, "serve", "--audit", str(audit)) as (url, process), ThreadPoolExecutor(3) as pool:
        httpx.get(f"{url}/readyz", timeout=60, trust_env=False)
        started = time.monotonic()
        senders = [pool.submit(_send, url, seed, started + _SECONDS) for seed in range(3)]
        with httpx.Client(base_url=url, trust_env=False) as client:
            for step in range(1, _STEPS + 1):
                process.send_signal(signal.SIGHUP)
                os.link(audit, folder / f"audit-{step}.db")
                (folder / "empty").touch()
                os.replace(folder / "empty", audit)
                while time.monotonic() < started + _SECONDS * step / _STEPS:
                    slowest = max(slowest, client.get("/healthz").elapsed.total_seconds())
                    time.sleep(0.05)
                megabytes.append(process.memory_info().rss / 1e6)
        sent = sum(sender.result() for sender in senders)
    stored = sum(map(_rows_in, folder.glob("audit-*.db")))
    by_tenths = ", ".join(f"{one:.0f}" for one in megabytes)
    report("memory after each tenth (target: within 5%)", f"{by_tenths} MB", max(megabytes) < 1.05 * megabytes[0])
    report("slowest /healthz (target 0.5 s)", f"{slowest:.2f} s", slowest < 0.5)
    report("answers stored, of those sent", f"{stored} of {sent}", stored == sent)
