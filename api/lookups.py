"""The routes that answer for products."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator
from typing import Any, NamedTuple

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.responses import StreamingResponse

import calkb
from calkb.backscatter.gains import rows_along_track
from calkb.bulk.added import candidate_cells, chosen_parameters
from calkb.bulk.answering import result_parts
from calkb.bulk.rows import doubt_behind
from calkb.errors import CalkbError, InvalidFact, TooLarge, shown
from calkb.facts.kinds import TRUTH_WORDS
from calkb.facts.numbers import whole
from calkb.facts.product import Product, product_of
from calkb.facts.vocabulary import unboxed
from calkb.frozen import Json, compact_json
from calkb.lookup.resolving import resolve
from calkb.options import OPTIONS, OptionKind, Use, options_for
from calkb.products.inputs import ProductLike, as_reading
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.overrides import parse_overrides
from calkb.resolver.results import json_parts

from . import inputs, schemas
from .inputs import EDITION_NAMES, OPTION_NAMES, as_object, check_length, read_object, read_query, take_options
from .openapi import operation, parameter, route_name
from .problems import note_refusals, refusal
from .service import DIGEST_HEADER, JSON_TYPE, answer, audited, service_of
from .uploads import is_upload, read_upload
from .value_batches import VALUE_OPTIONS, ValueBatch
from .work import off_the_loop, on_the_loop_if_quick

router = APIRouter(tags=["Products"], generate_unique_id_function=route_name)

_WITH_OPTIONS = EDITION_NAMES | set(OPTION_NAMES)
_NARROWING = frozenset({"parameters"})
_ONLY = [parameter("parameters", "Give only these parameters, with commas between", "k,antenna_correction")]
_LISTS = {option.name for option in OPTIONS.values() if option.kind is OptionKind.LIST}
_PARTS_IN_A_CHUNK = 256


async def begin(
    request: Request, allowed: frozenset[str] = _WITH_OPTIONS
) -> tuple[KnowledgeBase, Json, dict[str, str]]:
    """Split the query into the edition, the options and the remaining names."""
    query = read_query(request, allowed)
    return await service_of(request).edition(request, query), take_options(query), query


def _only(edition: KnowledgeBase, query: dict[str, str]) -> tuple[str, ...] | None:
    """Takes `parameters` out of the query."""
    return chosen_parameters(edition, query.pop("parameters")) or None if "parameters" in query else None


async def _resolved(
    request: Request,
    edition: KnowledgeBase,
    only: tuple[str, ...] | None,
    facts: Json,
    options: Json,
) -> Response:
    def compute() -> tuple[calkb.Resolution, Response]:
        resolution = resolve(facts, edition, **options)
        return resolution, answer(request, edition, b"".join(json_parts(resolution, only)))

    run = off_the_loop if "tolerance_db" in options else on_the_loop_if_quick
    resolution, response = await run(request, compute)
    return await audited(request, response, "/v1/resolve", [(resolution, options, None)])


@router.get("/v1/resolve", **operation(schemas.Resolution, facts_in_query=True, more=_ONLY))
async def resolve_query(request: Request) -> Response:
    """The calibration parameters of one product. A fact is required only if the answer depends on it."""
    edition, options, facts = await begin(request, service_of(request).lookup_names)
    return await _resolved(request, edition, _only(edition, facts), facts, options)


@router.post("/v1/resolve", **operation(schemas.Resolution, body=schemas.Lookup, more=_ONLY))
async def resolve_body(request: Request) -> Response:
    """The same, with the facts as the body."""
    edition, options, query = await begin(request, _WITH_OPTIONS | _NARROWING)
    facts = await read_object(request)
    return await _resolved(request, edition, _only(edition, query), facts, take_options(facts, options))


@router.post("/v1/resolve/batch", **operation(schemas.BatchResults, body=schemas.Batch, more=_ONLY))
async def resolve_batch(request: Request) -> Response:
    """Many products, answered in order. A refused one is `{"error": …}`, and the rest go on."""
    edition, options, query = await begin(request, _WITH_OPTIONS | _NARROWING)
    only = _only(edition, query)
    body = await read_object(request, inputs.BATCH_BYTES)
    with_candidates = unboxed(body.pop("candidates", None)) or False
    if not isinstance(with_candidates, bool):
        raise InvalidFact(f"candidates must be true or false, and is {shown(with_candidates)}.", "candidates")
    shared = take_options(body, options)
    products = body.pop("products", None)
    for name in body:
        raise inputs.unknown_name(name, ("products", "candidates", *OPTION_NAMES))
    check_length("products", products, inputs.BATCH_PRODUCTS)
    parse_overrides(edition, **shared)
    is_audited = service_of(request).audit is not None
    answers = await off_the_loop(
        request, lambda: _each_resolved(products, edition, shared, only, with_candidates, is_audited), len(products)
    )
    note_refusals(request.scope, answers.refusal_codes)
    parts = [b'{"results":[', *answers.parts[1:], b"]}"]

    async def chunks() -> AsyncIterator[bytes]:
        """The parts are mostly shared, so the whole response never sits in memory."""
        for first in range(0, len(parts), _PARTS_IN_A_CHUNK):
            yield b"".join(parts[first : first + _PARTS_IN_A_CHUNK])
            await asyncio.sleep(0)

    headers = {DIGEST_HEADER: edition.digest, "content-length": str(sum(map(len, parts)))}
    response = StreamingResponse(chunks(), 200, headers, JSON_TYPE)
    return await audited(request, response, "/v1/resolve/batch", answers.entries, is_batch=True)


class _BatchAnswers(NamedTuple):
    """`parts` are the pieces of the JSON, with a comma before each product."""

    parts: list[bytes]
    entries: list[tuple[calkb.Resolution, Json, None]]
    refusal_codes: list[str]


def _each_resolved(
    products: list[object],
    edition: KnowledgeBase,
    shared: Json,
    only: tuple[str, ...] | None,
    with_candidates: bool,
    is_audited: bool,
) -> _BatchAnswers:
    answers = _BatchAnswers([], [], [])
    for product in products:
        options = shared
        found: calkb.Resolution | CalkbError
        try:
            facts = as_object("product", product)
            options = take_options(facts, shared)
            found = resolve(facts, edition, **options)
            if is_audited:
                answers.entries.append((found, options, None))
        except CalkbError as error:
            found = error.with_traceback(None)
            answers.refusal_codes.append(error.code)
        more = _candidate_keys(found, edition, options) if with_candidates else None
        answers.parts.extend((b",", *result_parts(found, only, more)))
    return answers


def _candidate_keys(found: calkb.Resolution | CalkbError, edition: KnowledgeBase, options: Json) -> Json:
    try:
        return candidate_cells(doubt_behind(found, edition, parse_overrides(edition, **options)))
    except InvalidFact:  # the item's own options are at fault, as its error says
        return candidate_cells(None)


async def _listed(request: Request, edition: KnowledgeBase, facts: Json, options: Json) -> Response:
    if "tolerance_db" in options:
        raise inputs.unknown_name("tolerance_db", options_for(Use.CANDIDATES))
    found = await off_the_loop(request, lambda: compact_json(calkb.candidates(facts, edition, **options).to_dict()))
    return answer(request, edition, found.encode())


@router.get("/v1/candidates", **operation(schemas.Candidates, facts_in_query=True, options=schemas.CandidateOptions))
async def candidates_query(request: Request) -> Response:
    """Every set of parameters that the facts allow, how far apart they are in σ0, and which fact would settle most."""
    edition, options, facts = await begin(request, service_of(request).query_names)
    return await _listed(request, edition, facts, options)


@router.post("/v1/candidates", **operation(schemas.Candidates, body=schemas.CandidatesRequest))
async def candidates_body(request: Request) -> Response:
    """The same, with the facts as the body."""
    edition, options, _ = await begin(request)
    facts = await read_object(request)
    return await _listed(request, edition, facts, take_options(facts, options))


async def _explained(
    request: Request, route: str, edition: KnowledgeBase, product: ProductLike, options: Json
) -> Response:
    def compute() -> tuple[calkb.Resolution | None, Response]:
        explanation = calkb.explain(product, edition, **options)
        if explanation.error:
            return None, refusal(explanation.error, explanation.to_dict())
        return explanation.resolution, answer(request, edition, compact_json(explanation.to_dict()).encode())

    resolution, response = await off_the_loop(request, compute)
    return await audited(request, response, route, [(resolution, options, None)] if resolution else [])


@router.get("/v1/explain", **operation(schemas.Explanation, facts_in_query=True))
async def explain_query(request: Request) -> Response:
    """The parameters with the trail. A refusal's problem document also holds what was found."""
    edition, options, facts = await begin(request, service_of(request).query_names)
    return await _explained(request, "/v1/explain", edition, facts, options)


@router.post("/v1/explain", **operation(schemas.Explanation, body=schemas.Lookup))
async def explain_body(request: Request) -> Response:
    """The same, with the facts as the body."""
    edition, options, _ = await begin(request)
    facts = await read_object(request)
    return await _explained(request, "/v1/explain", edition, facts, take_options(facts, options))


@router.post("/v1/inspect", **operation(schemas.Explanation, upload=True))
async def inspect(request: Request) -> Response:
    """Explain a product from its header files or an archive of it, or explain a file that calkb wrote.

    The first 256 KiB of an image file are enough. Facts in the query go on top, such as the polarisation.
    """
    edition, options, facts = await begin(request, service_of(request).query_names)
    reading = as_reading(await read_upload(request), facts)
    edition = await service_of(request).edition_for(request, edition, reading)
    return await _explained(request, "/v1/inspect", edition, reading, options)


async def _from_a_body(request: Request, model: type[schemas.Request]) -> tuple[KnowledgeBase, Product, Json]:
    edition, options, _ = await begin(request)
    body = await read_object(request)
    body = {key: value if key in _LISTS else unboxed(value) for key, value in body.items()}
    inputs.validate(model, body)
    product = product_of(as_object("product", body.pop("product")), edition.facts)
    options = take_options(body, options)
    return edition, product, {key: value for key, value in body.items() if value is not None} | options


async def _from_an_upload(request: Request, model: type[schemas.Request]) -> tuple[KnowledgeBase, Product, Json]:
    """The edition, product and options of an upload. Its query holds the inputs, and any facts to override."""
    names = schemas.inputs_of(model)
    edition, options, facts = await begin(request, service_of(request).query_names | set(names))
    given = {name: from_text(name, text) for name in names if (text := facts.pop(name, ""))}
    inputs.validate(model, given | {"product": {}})
    reading = as_reading(await read_upload(request), facts)
    edition = await service_of(request).edition_for(request, edition, reading)
    return edition, reading.product(edition.facts), given | options


def from_text(name: str, text: str) -> object:
    if name in _LISTS:
        return text.replace(",", " ").split()
    return TRUTH_WORDS.get(text.lower(), text) if OPTIONS[name].kind is OptionKind.FLAG else text


def _check_size_of_gains(product: Product, given: Json) -> None:
    if (product.columns or 0) > inputs.COLUMNS:
        raise TooLarge(f"columns is {product.columns}, and the limit is {inputs.COLUMNS}.", "columns")
    if given.get("along_track"):
        rows_along_track(product, whole("step", given.get("step", 1), 1), inputs.POINTS_ALONG_TRACK)


async def _computed(request: Request, name: str, model: type[schemas.Request]) -> Response:
    is_from_headers = is_upload(request)
    read = _from_an_upload if is_from_headers else _from_a_body
    edition, product, given = await read(request, model)
    if name == "gains":
        _check_size_of_gains(product, given)
    if "was" in given:
        given["was"] = await run_in_threadpool(service_of(request).named, given["was"], "was")

    def compute() -> tuple[Any, Response]:
        result = getattr(calkb, name)(product, edition, **given)
        # Encoded piece by piece, so that the event loop gets its turns.
        members = (f'"{key}":{compact_json(value)}' for key, value in result.to_dict().items())
        return result, answer(request, edition, ("{" + ",".join(members) + "}").encode())

    result, response = await off_the_loop(request, compute)
    return await audited(request, response, f"/v1/{name}", [(result.resolution, given, result)], is_from_headers)


@router.post("/v1/sigma0", **operation(schemas.Sigma0, body=schemas.Sigma0Request, upload=True))
async def sigma0(request: Request) -> Response:
    """σ0 from a mean intensity or a list of amplitudes, with its factors and its error budget.

    Send facts and inputs as JSON. Or upload the headers, and put the inputs in the query.
    """
    return await _computed(request, "sigma0", schemas.Sigma0Request)


@router.post("/v1/sigma0/batch", **operation(schemas.Sigma0Results, body=schemas.Sigma0Batch))
async def sigma0_batch(request: Request) -> Response:
    """σ0 for many items, in order, each with the keys of a table's row. A refused one is `{"error": …}`.

    An item is a body of /v1/sigma0. Options beside `items` hold for all of them.
    """
    query = read_query(request, EDITION_NAMES | set(VALUE_OPTIONS))
    service = service_of(request)
    edition = await service.edition(request, query)
    body = await read_object(request, inputs.BATCH_BYTES)
    shared = take_options(body, {name: from_text(name, text) for name, text in query.items() if text}, VALUE_OPTIONS)
    items = body.pop("items", None)
    for name in body:
        raise inputs.unknown_name(name, ("items", *VALUE_OPTIONS))
    check_length("items", items, inputs.BATCH_PRODUCTS)
    batch = await run_in_threadpool(ValueBatch, service, edition, shared)  # `was` may name an earlier release
    results = await off_the_loop(request, lambda: batch.results(items), len(items))
    note_refusals(request.scope, batch.refusal_codes())
    response = answer(request, edition, f'{{"results":[{",".join(results)}]}}'.encode())
    entries = await off_the_loop(request, batch.audit_entries, limited=False) if service.audit else []
    return await audited(request, response, "/v1/sigma0/batch", entries, is_batch=True)


@router.post("/v1/gains", **operation(schemas.Gains, body=schemas.GainsRequest, upload=True))
async def gains(request: Request) -> Response:
    """Angles, range and the factor from DN² to σ0, for each column or at given incidence angles.

    Send facts and inputs as JSON. Or upload the headers, and put the inputs in the query.
    """
    return await _computed(request, "gains", schemas.GainsRequest)
