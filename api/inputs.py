"""Read a request's query and body, within the limits."""

from __future__ import annotations

from collections.abc import AsyncIterator, Collection
from urllib.parse import unquote

from pydantic import BaseModel, ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request

from calkb.errors import InvalidFact, TooLarge, did_you_mean, shown
from calkb.facts.vocabulary import unboxed
from calkb.files.archives import ReadLimits
from calkb.files.json_toml import JSON, PARSE_ERRORS, describe_parse_error
from calkb.files.read_errors import MIB
from calkb.files.text import detect_encoding
from calkb.frozen import Json
from calkb.options import Use, options_for

from .problems import HeadersTooLarge, QueryTooLong

BODY_BYTES = 2 * MIB
BATCH_BYTES = 16 * MIB
UPLOAD_BYTES = 32 * MIB
QUERY_BYTES = 8192
HEADER_BYTES = 64 << 10
PART_HEADER_BYTES = 64 << 10
BATCH_PRODUCTS = 20_000
LIST_VALUES = 100_000
COLUMNS = 20_000
POINTS_ALONG_TRACK = 500_000
UPLOAD_FILES = 100
UPLOAD_LIMITS = ReadLimits(members=1000, unpacked_bytes=256 * MIB, header_bytes=32 * MIB, seconds=5, trusted=False)

OPTION_NAMES = tuple(options_for(Use.BATCH))
EDITION_NAMES = frozenset({"kb", "digest"})
_MOST_JSON_VALUES = 30 * BATCH_PRODUCTS
_PARSED_IN_THE_LOOP = 16_384


def headers_too_large() -> HeadersTooLarge:
    return HeadersTooLarge(f"The request's headers are larger than {HEADER_BYTES >> 10} KiB.", "headers")


def query_too_long() -> QueryTooLong:
    return QueryTooLong(f"The query is longer than {QUERY_BYTES} bytes.", "query")


def read_query(request: Request, allowed: Collection[str]) -> dict[str, str]:
    text = request.scope["query_string"]
    if len(text) > QUERY_BYTES:
        raise query_too_long()
    query: dict[str, str] = {}
    for pair in filter(None, text.decode("utf-8", "replace").replace("+", " ").replace("%3A", ":").split("&")):
        name, _, value = pair.partition("=")
        if "%" in pair:  # parse_qsl does the same, at twice the cost of the lookup
            name, value = unquote(name), unquote(value)
        if name in query:
            raise InvalidFact(f"{name} is given twice.", name)
        if name not in allowed:
            raise unknown_name(name, allowed)
        query[name] = value
    return query


def unknown_name(name: str, allowed: Collection[str]) -> InvalidFact:
    hint = did_you_mean(name, allowed) or f" It takes: {', '.join(sorted(allowed))}."
    return InvalidFact(f"{shown(name)} is not a parameter of this route.{hint}", shown(name).strip("'"))


def validate(model: type[BaseModel], given: Json) -> object:
    """The model of a body or a query. Its first fault is raised as calkb's own error."""
    try:
        return model.model_validate(given)
    except ValidationError as failure:
        error = min(failure.errors(), key=lambda one: one["type"] != "extra_forbidden")
    name = str(error["loc"][0]) if error["loc"] else "body"
    if error["type"] in ("extra_forbidden", "string_unicode") and name not in model.model_fields:
        raise unknown_name(name, model.model_fields)
    if error["type"] == "too_long":
        raise TooLarge(f"{name} has {len(given[name])} items, and the limit is {error['ctx']['max_length']}.", name)
    state = "missing" if error["type"] == "missing" else f"{shown(error['input'])}. {error['msg']}"
    raise InvalidFact(f"{name} is {state}.", name)


async def limited_body(request: Request, limit: int) -> AsyncIterator[bytes]:
    """Check a declared length before reading, and a chunked body while it arrives."""
    too_large = TooLarge(f"The body is larger than {limit // MIB} MiB, this route's limit.", "body")
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared[:30]) > limit:
        raise too_large
    received = 0
    async for chunk in request.stream():
        received += len(chunk)
        if received > limit:
            raise too_large
        yield chunk


async def read_object(request: Request, limit: int = BODY_BYTES) -> Json:
    body = b"".join([chunk async for chunk in limited_body(request, limit)])
    return _parse(body) if len(body) <= _PARSED_IN_THE_LOOP else await run_in_threadpool(_parse, body)


def _parse(body: bytes) -> Json:
    if body.count(b",") + body.count(b"[") > _MOST_JSON_VALUES:
        raise TooLarge(f"The body has more than {_MOST_JSON_VALUES} values.", "body")
    try:
        return as_object("body", JSON.decode(body.decode(detect_encoding(body[:512]))))
    except PARSE_ERRORS as error:
        raise InvalidFact(f"The body is not valid JSON: {describe_parse_error(error)}.", "body") from None


def as_object(name: str, value: object) -> Json:
    """Refuse anything but a JSON object. The library would take text for a path on the server."""
    value = unboxed(value)
    if not isinstance(value, dict):
        raise InvalidFact(f"{name} must be a JSON object, and is {'missing' if value is None else shown(value)}.", name)
    return value


def check_length(name: str, value: object, limit: int) -> None:
    if not isinstance(value, list):
        raise InvalidFact(f"{name} must be a list, and is {'missing' if value is None else shown(value)}.", name)
    if len(value) > limit:
        raise TooLarge(f"{name} has {len(value)} items, and the limit is {limit}.", name)


def take_options(source: Json, inherited: Json | None = None, names: Collection[str] = OPTION_NAMES) -> Json:
    """Remove the options from `source`, and join them to those of the query."""
    options = dict(inherited or {})
    for name in names:
        if name in source and (value := unboxed(source.pop(name))) not in (None, ""):
            if name in options:
                raise InvalidFact(f"{name} is given twice.", name)
            options[name] = value
    return options
