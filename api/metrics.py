"""Prometheus metrics, summed over the workers when there are several."""

from __future__ import annotations

import os
import time
from collections.abc import Awaitable, Iterable

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
    multiprocess,
)
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from calkb.resolver.knowledge_base import KnowledgeBase

SHARED_FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"
_METHODS = frozenset({"GET", "HEAD", "POST", "OPTIONS"})
_BUCKETS = (0.0005, 0.002, 0.01, 0.05, 0.25, 1, 5)


class Metrics:
    def __init__(self, editions: Iterable[KnowledgeBase]) -> None:
        registry = self._registry = CollectorRegistry()
        self._requests = Counter(
            "calkb_requests", "Requests answered", ("route", "method", "status"), registry=registry
        )
        self._seconds = Histogram(
            "calkb_request_seconds", "Time to answer", ("route",), registry=registry, buckets=_BUCKETS
        )
        loaded = Gauge(
            "calkb_edition_info",
            "The loaded editions",
            ("name", "version", "digest"),
            registry=registry,
            multiprocess_mode="max",
        )
        for edition in editions:
            loaded.labels(**edition.to_dict()).set(1)
        ProcessCollector(registry=registry)
        self._series: dict[tuple[str, str, int], tuple[Counter, Histogram]] = {}

    def observe(self, route: str, method: str, status: int, seconds: float) -> None:
        """Count one request. Labels come from fixed sets, so a client cannot make the metrics grow."""
        key = route, method if method in _METHODS else "other", status
        if key not in self._series:
            self._series[key] = self._requests.labels(*key), self._seconds.labels(route)
        requests, histogram = self._series[key]
        requests.inc()
        histogram.observe(seconds)

    def render(self) -> bytes:
        if SHARED_FOLDER_VARIABLE not in os.environ:
            return generate_latest(self._registry)
        registry = CollectorRegistry()
        multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
        return generate_latest(registry)


class Measured:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started = time.perf_counter()
        status = 500

        def note_status(message: Message) -> Awaitable[None]:
            nonlocal status
            status = message.get("status", status)
            return send(message)

        try:
            await self._app(scope, receive, note_status)
        finally:
            route = getattr(scope.get("route"), "path", "other")
            self._metrics.observe(route, scope["method"], status, time.perf_counter() - started)
