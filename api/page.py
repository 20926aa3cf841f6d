"""The routes of the web page. They are no part of the public API, and change with the page.

Each takes the form's fields as its query, and any dropped file as its body. A refusal is a card like any other.
"""

from __future__ import annotations

import math
from collections.abc import Awaitable, Callable, Sequence
from functools import wraps
from typing import NamedTuple

import numpy as np
from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

import calkb
from calkb.bulk.rows import missing_names
from calkb.display.cards import CardPage, Node
from calkb.display.lookups import show_answer, show_notices, show_trail
from calkb.display.scenes import show_sigma0
from calkb.editions.edition import name_with_version
from calkb.errors import CalkbError, MissingFact, Notice, OutOfRange
from calkb.facts.vocabulary import PRODUCT_NAME
from calkb.frozen import Json, compact_json, plain
from calkb.options import OPTIONS
from calkb.products.inputs import as_reading
from calkb.products.reading import Reading
from calkb.resolver.knowledge_base import OPTION_RULES, KnowledgeBase

from . import schemas
from .inputs import OPTION_NAMES
from .lookups import begin, from_text
from .service import JSON_TYPE, audited, service_of
from .uploads import is_upload, read_upload
from .work import off_the_loop

router = APIRouter(prefix="/page", include_in_schema=False)

_CLAMP = "clamp_latitude"
_INPUTS = frozenset(schemas.inputs_of(schemas.Sigma0Request))
_SWATH_POINTS = 200


class _Question(NamedTuple):
    """`options` are those of the lookup, and `inputs` the rest."""

    edition: KnowledgeBase
    reading: Reading
    options: Json
    inputs: Json

    def card(self) -> CardPage:
        rules = {rule.id for rule in (*self.edition.rules, *OPTION_RULES.values())}
        return CardPage({*self.edition.facts, *OPTIONS, "kb"}, rules)


async def _question(request: Request) -> _Question:
    service = service_of(request)
    edition, options, facts = await begin(request, service.query_names | _INPUTS)
    inputs: Json = {name: from_text(name, facts.pop(name)) for name in _INPUTS & facts.keys()}
    if "was" in inputs:
        inputs["was"] = await run_in_threadpool(service.named, inputs["was"], "was")
    reading = as_reading(await read_upload(request), facts) if is_upload(request) else as_reading(facts)
    return _Question(await service.edition_for(request, edition, reading), reading, options, inputs)


def _reply(content: Json) -> Response:
    return Response(compact_json(content), 200, {"cache-control": "no-store"}, JSON_TYPE)


def _fields_at_fault(error: CalkbError | None) -> list[str]:
    return list(filter(None, (error.field, *missing_names(error)))) if error else []


def _refusal_card(card: CardPage, error: CalkbError) -> Json:
    card.item(error.code, error.message, label_style="red")
    return {"problem": card.nodes, "invalid": _fields_at_fault(error)}


def _page_route(
    answer: Callable[[Request, _Question], Awaitable[Response]],
) -> Callable[[Request], Awaitable[Response]]:
    """Reads the question, and turns a refusal into a card."""

    @wraps(answer, assigned=("__name__", "__doc__"))
    async def route(request: Request) -> Response:
        try:
            return await answer(request, await _question(request))
        except CalkbError as error:
            return _reply(_refusal_card(CardPage({*service_of(request).facts, *OPTIONS, "kb"}), error))

    del route.__wrapped__  # FastAPI would take the wrapped function's arguments for the route's
    return route


@router.post("/fields")
@_page_route
async def fields(request: Request, asked: _Question) -> Response:
    """The values that a name, a link or a file puts in the form."""
    found = await off_the_loop(request, lambda: calkb.explain(asked.reading, asked.edition, **asked.options))
    facts = found.knowledge_base.facts.to_json({name: fact.value for name, fact in found.facts.items()})
    facts.pop(PRODUCT_NAME, None)
    if found.error and (not facts or found.error.field == PRODUCT_NAME):
        raise found.error
    values = facts | asked.options | asked.inputs
    if run := found.recorded:
        values |= {name: run.options[name] for name in (*OPTION_NAMES, _CLAMP) if run.options.get(name)}
        values["kb"] = name_with_version(found.knowledge_base)
    return _reply({"values": values})


@router.post("/answer")
@_page_route
async def answer(request: Request, asked: _Question) -> Response:
    def compute() -> tuple[calkb.Resolution | None, Response]:
        found = calkb.explain(asked.reading, asked.edition, **asked.options)
        cards = {name: asked.card() for name in ("answer", "trail", "whole_trail")}
        show_answer(cards["answer"], found, None)
        show_trail(cards["trail"], found)
        show_trail(cards["whole_trail"], found, everything=True)
        content: Json = {name: card.nodes for name, card in cards.items()}
        content |= {
            "edition": name_with_version(found.knowledge_base),
            "invalid": _fields_at_fault(found.error),
            "has_answer": found.resolution is not None,
            "has_adc": "adc_table" in found.used_parameters,
            "product": {name: plain(fact.value) for name, fact in found.facts.items()},
            "trace": plain(found.trace),
        }
        return found.resolution, _reply(content | (_swath(asked, found.resolution) if found.resolution else {}))

    resolution, response = await off_the_loop(request, compute)
    route = "/v1/inspect" if is_upload(request) else "/v1/explain"
    return await audited(request, response, route, [(resolution, asked.options, None)] if resolution else [])


def _swath(asked: _Question, answer: calkb.Resolution) -> Json:
    """The gains across the image, or else across the mission's usual swath, and what is to be said of them."""
    given = asked.options | {_CLAMP: asked.inputs.get(_CLAMP, False)}
    usual = answer.get("nominal_geometry")
    ways: list[Json] = []
    if columns := answer.product.columns:
        ways.append({"step": math.ceil(columns / _SWATH_POINTS)})
    if usual:
        ways.append({"incidence_angles": np.linspace(usual["near_incidence"], usual["far_incidence"], _SWATH_POINTS)})
    error: CalkbError = MissingFact("Give the columns and the geometry to see the swath.")
    for way in ways:
        try:
            gains = calkb.gains(asked.reading, asked.edition, **given, **way)
        except CalkbError as refusal:
            error = refusal.with_traceback(None)
            if isinstance(refusal, OutOfRange):
                break
        else:
            drawn = {
                key: one for key, one in gains.to_dict().items() if key in ("column", "incidence_angle", "factors_db")
            }
            return {"gains": drawn, "swath": _new_warnings(asked.card(), gains.warnings, answer)}
    return {"swath": _refusal_card(asked.card(), error)["problem"]}


def _new_warnings(card: CardPage, warnings: Sequence[Notice], answer: calkb.Resolution) -> list[Node]:
    show_notices(card, "Warnings", [notice for notice in warnings if notice not in answer.warnings])
    return card.nodes


@router.post("/sigma0")
@_page_route
async def sigma0(request: Request, asked: _Question) -> Response:
    target = "old_sigma0_db" if "was" in asked.inputs else "mean_intensity"
    if target not in asked.inputs:
        raise MissingFact(f"Give {target}.", target)
    given = asked.options | asked.inputs

    def compute() -> tuple[calkb.Sigma0, Response]:
        result = calkb.sigma0(asked.reading, asked.edition, **given)
        card = asked.card()
        show_sigma0(card, result)
        nodes = _new_warnings(card, result.warnings, result.resolution)
        return result, _reply({"sigma0": nodes, "edition": name_with_version(result.resolution.knowledge_base)})

    result, response = await off_the_loop(request, compute)
    return await audited(request, response, "/v1/sigma0", [(result.resolution, given, result)], is_upload(request))
