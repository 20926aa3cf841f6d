"""Errors as RFC 9457 problem documents."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from http import HTTPStatus

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from calkb.errors import CalkbError, TooLarge
from calkb.frozen import Json, compact_json

MEDIA_TYPE = "application/problem+json"
REFUSALS = "calkb.refusals"
_STATUS = {
    "too-large": 413,
    "not-found": 404,
    "digest-mismatch": 412,
    "precondition-failed": 412,
    "write-failed": 503,
    "invalid-database": 503,
}


class DigestMismatch(CalkbError):
    code = "digest-mismatch"


class PreconditionFailed(CalkbError):
    code = "precondition-failed"


HTTP_CODES = (DigestMismatch.code, PreconditionFailed.code, "bad-request", "method-not-allowed")


class QueryTooLong(TooLarge):
    """A query past its limit. It gets the status 414."""


class HeadersTooLarge(TooLarge):
    """Headers past their limit. They get the status 431."""


_STATUS_OF_LIMIT: dict[type[CalkbError], int] = {QueryTooLong: 414, HeadersTooLarge: 431}


def note_refusals(scope: Scope, codes: Iterable[str]) -> None:
    """Leave the codes of a request's refusals where the metrics will count them."""
    scope.setdefault(REFUSALS, []).extend(codes)


class _Problem(Response):
    code: str

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        note_refusals(scope, [self.code])
        await super().__call__(scope, receive, send)


def problem(status: int, members: Json, headers: Mapping[str, str] | None = None) -> Response:
    document = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, **members}
    response = _Problem(compact_json(document), status, headers, MEDIA_TYPE)
    response.code = members["code"]
    return response


def refusal(error: CalkbError, found: Json | None = None) -> Response:
    """`found` is what an explanation holds in spite of the error."""
    field = {"field": error.field} if error.field else {}
    status = _STATUS_OF_LIMIT.get(type(error)) or _STATUS.get(error.code, 422)
    return problem(status, {"detail": error.message, "code": error.code, **field, **(found or {})})


async def on_error(request: Request, error: Exception) -> Response:
    if isinstance(error, CalkbError):
        return refusal(error)
    if isinstance(error, HTTPException):
        code = HTTPStatus(error.status_code).name.lower().replace("_", "-")
        headers = error.headers
        if error.status_code == 405 and (route := request.scope.get("route")):
            # Starlette names only the methods of the first route that has this path.
            same_path = [other for other in request.app.routes if getattr(other, "path", None) == route.path]
            methods = {method for other in same_path for method in getattr(other, "methods", ("GET",))}
            headers = {"allow": ", ".join(sorted(methods | {"HEAD"} if "GET" in methods else methods))}
        return problem(error.status_code, {"detail": f"{error.detail}. /docs lists the routes.", "code": code}, headers)
    return problem(400, {"detail": "The client disconnected before sending its whole request.", "code": "bad-request"})
