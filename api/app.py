"""Build the FastAPI application: its routes, middleware and page."""

from __future__ import annotations

import mimetypes
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from typing import Any

from fastapi import FastAPI, Response
from fastapi.middleware.cors import CORSMiddleware
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from calkb.errors import CalkbError
from calkb.files.outputs import PathLike
from calkb.frozen import Json
from calkb.resolver.loading import EditionLike
from calkb.version import __version__

from . import browsing, inputs, lookups, page, schemas
from .examples import STATIC
from .metrics import Measured, Metrics
from .openapi import add_examples, component_schemas, declare_facts, problem_response, route_name
from .problems import on_error, refusal
from .service import ANSWER_HEADER, DIGEST_HEADER, Service

_DESCRIPTION = f"""Which calibration parameters apply to an ERS or Envisat SAR product, and why; and σ0 with them.

Limits: a body of {inputs.BODY_BYTES >> 20} MiB; a batch of {inputs.BATCH_PRODUCTS} products and
{inputs.BATCH_BYTES >> 20} MiB; an upload of {inputs.UPLOAD_BYTES >> 20} MiB; {inputs.LIST_VALUES} values in `dn`;
{inputs.COLUMNS} columns of gains."""
_PAGE_HEADERS = {
    "content-security-policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'self'",
    "x-content-type-options": "nosniff",
}


def create_app(
    editions: Sequence[EditionLike] = (),
    *,
    audit: PathLike | None = None,
    cors: Sequence[str] = (),
    root_path: str = "",
) -> FastAPI:
    """The ASGI application. It serves the built-in editions and `editions`, of which the first is the default."""
    return app_for(Service.of([editions] if isinstance(editions, str) else editions), audit, cors, root_path)


def serve_instead(app: FastAPI, service: Service) -> None:
    """Put other editions in place. A request that is running keeps those that it has."""
    old: Service = app.state.service
    app.state.service = replace(service, audit=old.audit, reading_an_upload=old.reading_an_upload, threads=old.threads)
    app.openapi_schema = None


def app_for(
    service: Service,
    audit: PathLike | None,
    cors: Sequence[str],
    root_path: str,
    access_log: bool = False,
    is_audit_prepared: bool = False,
) -> FastAPI:
    metrics = Metrics()
    root_path = f"/{root_path.strip('/')}".rstrip("/")

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        async with AsyncExitStack() as stack:
            if audit:
                from .audit import audit_log
                from .audit_file import prepare

                if not is_audit_prepared:
                    prepare(audit, service.served)
                app.state.service.audit = await stack.enter_async_context(audit_log(audit, metrics.audit_failures.inc))
            yield

    app = FastAPIOffline(
        redoc_url=None,
        title="calkb",
        version=__version__,
        description=_DESCRIPTION,
        lifespan=lifespan,
        exception_handlers=dict.fromkeys((CalkbError, HTTPException, ClientDisconnect), on_error),
        generate_unique_id_function=route_name,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.service = service
    # Routes are tried in order, and lookups are the hot path.
    app.router.routes[:0] = [*lookups.router.routes, *browsing.router.routes, *page.router.routes]
    _add_service_routes(app, metrics)
    _add_schemas(app)
    app.add_middleware(_DirectLookup)
    if cors:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=cors,
            allow_methods=["GET", "HEAD", "POST"],
            allow_headers=["*"],
            expose_headers=["ETag", DIGEST_HEADER, ANSWER_HEADER],
        )
    app.add_middleware(_LimitedHeaders)
    app.add_middleware(Measured, metrics=metrics, logs_access=access_log)
    app.add_middleware(_HeadAndPrefix, prefix=root_path)
    return app


def _add_service_routes(app: FastAPI, metrics: Metrics) -> None:
    home_page = (STATIC / "index.html").read_text(encoding="utf-8")

    @app.get("/", include_in_schema=False)
    async def home() -> Response:
        return HTMLResponse(home_page, headers=_PAGE_HEADERS)

    @app.get("/healthz", tags=["Operations"])
    async def health() -> schemas.Health:
        """Whether the service is up, and its default edition."""
        edition = schemas.Edition(**app.state.service.default.to_dict())
        return schemas.Health(status="ok", version=__version__, knowledge_base=edition)

    @app.get("/readyz", tags=["Operations"], responses={503: problem_response(503)})
    async def ready() -> schemas.Health:
        """Whether answers can be given. They cannot while the audit database cannot be written."""
        if audit := app.state.service.audit:
            await audit.check()
        return await health()

    @app.get("/metrics", tags=["Operations"], response_class=PlainTextResponse)
    def prometheus_metrics() -> Response:
        """Request counts and times, for Prometheus."""
        return Response(metrics.render(app.state.service.served), media_type=CONTENT_TYPE_LATEST)

    # Python asks the Windows registry, which may call a script text/plain. Browsers then refuse to run it.
    for ending, media_type in ((".js", "text/javascript"), (".css", "text/css"), (".json", "application/json")):
        mimetypes.add_type(media_type, ending)
    app.mount("/static", StaticFiles(directory=STATIC))


def _add_schemas(app: FastAPI) -> None:
    generate = app.openapi

    def openapi() -> Json:
        document = generate()
        if schemas.Problem.__name__ not in document["components"]["schemas"]:
            document["components"]["schemas"] |= component_schemas()
            declare_facts(document, app.state.service.facts)
            add_examples(document)
        return document

    app.openapi = openapi  # type: ignore[method-assign]


class _DirectLookup:
    """Takes GET /v1/resolve straight to its function. With `read_query`, that saves a fifth of a request."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._route: Any = next(one for one in lookups.router.routes if getattr(one, "name", "") == "resolve_query")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "GET" or scope["path"] != scope.get("root_path", "") + self._route.path:
            await self._app(scope, receive, send)
            return
        scope["route"] = self._route
        try:
            response = await lookups.resolve_query(Request(scope, receive))
        except CalkbError as error:
            response = refusal(error)
        await response(scope, receive, send)


class _LimitedHeaders:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        size = sum(len(name) + len(value) for name, value in scope.get("headers", ()))
        app = refusal(inputs.headers_too_large()) if size > inputs.HEADER_BYTES else self._app
        await app(scope, receive, send)


class _HeadAndPrefix:
    """Answers HEAD as GET, whose body the server drops. Puts the prefix in the path, since some proxies strip it."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app = app
        self._prefix = prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") == "HEAD":
            scope = {**scope, "method": "GET"}
        if self._prefix and scope["type"] == "http":
            scope["root_path"] = self._prefix
            if not f"{scope['path']}/".startswith(f"{self._prefix}/"):
                scope["path"] = self._prefix + scope["path"]
        await self._app(scope, receive, send)
