"""Prometheus metrics, summed over the workers when there are several, and the access log."""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Awaitable, Iterable
from urllib.parse import quote

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    generate_latest,
    multiprocess,
)
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from calkb.resolver.knowledge_base import KnowledgeBase

from .problems import REFUSALS

ACCESS_LOG = "calkb.access"
SHARED_FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"
_METHODS = frozenset({"GET", "HEAD", "POST", "OPTIONS"})
_BUCKETS = (0.0005, 0.002, 0.01, 0.05, 0.25, 1, 5)


class Metrics:
    def __init__(self) -> None:
        registry = self._registry = CollectorRegistry()
        self._requests = Counter(
            "calkb_requests", "Requests answered", ("route", "method", "status"), registry=registry
        )
        self._seconds = Histogram(
            "calkb_request_seconds", "Time to answer", ("route",), registry=registry, buckets=_BUCKETS
        )
        self.refusals = Counter(
            "calkb_refusals", "Requests and items of a batch that were refused", ("code",), registry=registry
        )
        self.audit_failures = Counter(
            "calkb_audit_failures",
            "Requests refused because the audit database could not be written",
            registry=registry,
        )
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

    def render(self, served: Iterable[KnowledgeBase]) -> bytes:
        registry = self._registry
        if SHARED_FOLDER_VARIABLE in os.environ:
            registry = CollectorRegistry()
            multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
        editions = CollectorRegistry()
        editions.register(_Editions(served))
        return generate_latest(registry) + generate_latest(editions)


class _Editions(Collector):
    """The metric that lists the editions being served.

    A usual gauge will not do: with several workers, it would keep an edition that is no longer served.
    """

    def __init__(self, served: Iterable[KnowledgeBase]) -> None:
        self._served = served

    def collect(self) -> Iterable[GaugeMetricFamily]:
        family = GaugeMetricFamily(
            "calkb_edition_info", "The editions that are served", labels=("name", "version", "digest")
        )
        for edition in self._served:
            family.add_metric((edition.name, edition.version, edition.digest), 1)
        return [family]


class Measured:
    def __init__(self, app: ASGIApp, metrics: Metrics, logs_access: bool) -> None:
        self._logs_access = logs_access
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
            seconds = time.perf_counter() - started
            self._metrics.observe(route, scope["method"], status, seconds)
            for code in scope.get(REFUSALS, ()):
                self._metrics.refusals.labels(code).inc()
            if self._logs_access:
                _log_access(scope, status, seconds)


def _log_access(scope: Scope, status: int, seconds: float) -> None:
    target = quote(scope["path"]) + (
        "?" + quote(scope["query_string"], safe="%&=+:,/@") if scope["query_string"] else ""
    )
    client = (scope.get("client") or ["-"])[0]
    logging.getLogger(ACCESS_LOG).info('%s "%s %s" %d %.1f ms', client, scope["method"], target, status, 1000 * seconds)
