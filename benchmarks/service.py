"""The service under wrk, against a bare FastAPI route that returns ready-made bytes of the same size."""

import itertools
import json
import re
import shutil
import socket
import statistics
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlencode

import httpx
import psutil

from benchmarks.common import CALKB, has_a_conflict, is_answered, mixed, report
from tests.support import hostile

_BARE = """
import sys, uvicorn
from fastapi import FastAPI, Response
app, body = FastAPI(), b" " * int(sys.argv[1])
@app.get("/v1/resolve")
async def resolve():
    return Response(body, media_type="application/json")
uvicorn.run(app, port=int(sys.argv[-1]), access_log=False)
"""
# The changing replica power keeps every query distinct, however long the run.
_SCRIPT = """
local paths, count = {}, 0
for line in io.lines("%s") do paths[#paths + 1] = line end
request = function()
  count = count + 1
  return wrk.format("GET", paths[count %% #paths + 1] .. "&replica_power=" .. (100000 + count / 100))
end
"""
_BATCH = "/v1/resolve/batch"
_open = urllib.request.build_opener(urllib.request.ProxyHandler({})).open


@contextmanager
def running(*command: str) -> Iterator[tuple[str, psutil.Process]]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    process = subprocess.Popen([*command, "--port", str(port)], stderr=subprocess.DEVNULL)
    try:
        for _ in range(600):
            with socket.socket() as client:
                if client.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.05)
        yield f"http://127.0.0.1:{port}", psutil.Process(process.pid)
    finally:
        process.terminate()
        process.wait()


def _path_of(facts: dict[str, str]) -> str:
    return f"/v1/resolve?{urlencode(facts)}"


def _script_for(products: list[dict[str, str]], paths: Path) -> Path:
    paths.write_text("\n".join(map(_path_of, products)))
    (script := paths.with_suffix(".lua")).write_text(_SCRIPT % paths)
    return script


def _wrk(url: str, script: Path, seconds: int) -> tuple[float, int]:
    """Requests a second, and socket errors. Refusals are part of the load."""
    output = subprocess.check_output(["wrk", "-t1", "-c64", f"-d{seconds}s", "-s", str(script), url], text=True)
    faults = " ".join(re.findall(r"Socket errors:(.*)", output))
    return float(re.findall(r"Requests/sec:\s*([\d.]+)", output)[0]), sum(map(int, re.findall(r"\d+", faults)))


def seconds_of_a_batch(url: str, body: bytes) -> float:
    started = time.perf_counter()
    with _open(url, body) as response:
        while response.read(1 << 20):
            pass
    return time.perf_counter() - started


def _slowest_lookup_during_a_batch(url: str, body: bytes, path: str) -> float:
    batch, slowest = threading.Thread(target=seconds_of_a_batch, args=(url + _BATCH, body)), 0.0
    batch.start()
    while batch.is_alive():
        started = time.perf_counter()
        _open(url + path).read()
        slowest = max(slowest, time.perf_counter() - started)
    return slowest


def _upload(url: str, content: bytes) -> None:
    httpx.post(f"{url}/v1/inspect", files={"files": ("upload", content)}, timeout=120, trust_env=False)


def hostile_uploads() -> None:
    """Each shape at the sizes where one limit or another starts to hold, two at a time."""
    slowest = peak = 0.0
    with running(*CALKB, "serve") as (url, process), ThreadPoolExecutor(2) as senders:
        for shape, size in itertools.product(hostile.UPLOADS, (1_000_000, 4_000_000, 32_000_000)):
            content = shape(size)
            sent = [senders.submit(_upload, url, content) for _ in range(2)]
            while not all(one.done() for one in sent):
                started = time.perf_counter()
                _open(f"{url}/healthz").read()
                slowest = max(slowest, time.perf_counter() - started)
                peak = max(peak, process.memory_info().rss / 1e6)
            for one in sent:
                one.result()
    report("slowest /healthz during hostile uploads (target 1 s)", f"{slowest:.2f} s", slowest < 1)
    report("the server's memory during them (target 400 MB)", f"{peak:.0f} MB", peak < 400)


def run(folder: Path) -> None:
    if not shutil.which("wrk"):
        sys.exit("This benchmark needs wrk on PATH.")
    hostile_uploads()
    listed = list(mixed(20_000))
    script = _script_for(listed, folder / "mixed")
    consistent = _script_for([facts for facts in listed if not has_a_conflict(facts)], folder / "consistent")
    with running(*CALKB, "serve") as (url, process):
        answered = [_path_of(facts) for facts in listed[:200] if is_answered(facts)]
        size = round(statistics.mean(len(_open(f"{url}{path}&replica_power=100000.5").read()) for path in answered))
        with running(sys.executable, "-c", _BARE, str(size)) as (bare_url, _):
            loads = (bare_url, script), (url, script), (url, consistent)
            rounds = [[_wrk(*load, 5)[0] for load in loads] for _ in range(9)]
        bare_rates, *our_rates = zip(*rounds, strict=True)
        bare = statistics.median(bare_rates)
        report(f"bare FastAPI route, {size} bytes", f"{bare:.0f} requests/s")
        for which, rates in zip(("the mixed products", "those with no facts in conflict"), our_rates, strict=True):
            # The machine's speed drifts, so each rate is compared with the bare one of its own round.
            shares = [ours / theirs for ours, theirs in zip(rates, bare_rates, strict=True)]
            share = statistics.median(shares)
            figure = f"{statistics.median(rates):.0f} requests/s, {share:.0%} ({min(shares):.0%} to {max(shares):.0%})"
            report(f"GET /v1/resolve, {which} (target 70%)", figure, share >= 0.7)
        before = process.memory_info().rss / 1e6
        _, errors = _wrk(url, script, 60)
        after = process.memory_info().rss / 1e6
        report(
            "a minute at 64 connections",
            f"{errors} socket errors, {before:.0f} to {after:.0f} MB",
            not errors and after < 1.05 * before,
        )
        body = json.dumps({"products": listed}).encode()
        rate = len(listed) / statistics.median(seconds_of_a_batch(url + _BATCH, body) for _ in range(5))
        report(
            "POST /v1/resolve/batch (target 30,000/s)",
            f"{rate:.0f} products/s, {rate / bare:.1f} × bare",
            rate >= 30_000,
        )
        report(
            "slowest lookup during a batch of 20,000",
            f"{_slowest_lookup_during_a_batch(url, body, answered[0]) * 1000:.0f} ms",
        )
