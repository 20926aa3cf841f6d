"""The routes that show the knowledge base."""

from __future__ import annotations

import re
from typing import Any

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

from calkb.editions.rules import SCOPE, WARNINGS
from calkb.editions.value_changes import COVERAGE
from calkb.errors import NotFound, did_you_mean, shown
from calkb.facts.vocabulary import MAIN_PARAMETERS, title_of
from calkb.frozen import Json, compact_json, plain
from calkb.radiometry.terms import equation_parameters
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.trail.diffing import diff

from . import schemas
from .inputs import EDITION_NAMES, read_query, validate
from .openapi import operation, parameter, query_parameters, route_name
from .service import answer, service_of
from .work import off_the_loop

router = APIRouter(tags=["Knowledge base"], generate_unique_id_function=route_name)


async def _begin(request: Request, model: type[schemas.Request] = schemas.Request) -> tuple[KnowledgeBase, Any]:
    query = read_query(request, EDITION_NAMES.union(one.alias or name for name, one in model.model_fields.items()))
    return await service_of(request).edition(request, query), validate(model, query)


async def _json(request: Request, edition: KnowledgeBase, content: object, pinnable: bool = True) -> Response:
    """A JSON response. Pass `pinnable=False` if it depends on more than the edition, so that it is not cached."""
    headers = {"vary": "Accept"} | ({} if pinnable else {"cache-control": "no-cache"})
    text = await run_in_threadpool(lambda: compact_json(plain(content)))  # an edition may have 20,000 rules
    return answer(request, edition, text.encode(), more=headers)


def _declared_parameters(edition: KnowledgeBase) -> list[Json]:
    in_equation = equation_parameters(edition.definitions)
    return [
        schemas.DeclaredParameter(
            name=name,
            title=title_of(name),
            description=getattr(edition.definitions.get(name), "description", ""),
            in_equation=name in in_equation,
            main=name in MAIN_PARAMETERS,
        ).model_dump()
        for name in dict.fromkeys((*in_equation, *edition.definitions, SCOPE, WARNINGS, COVERAGE))
    ]


@router.get("/v1/editions", **operation(schemas.Editions))
async def list_editions(request: Request) -> Response:
    """The editions that `kb` can pick."""
    chosen, _ = await _begin(request)
    service = service_of(request)
    listed = [
        edition.to_dict()
        | {"title": edition.title, "default": edition is service.default, "documents": edition.documents}
        | {
            "versions": [
                label.partition("@")[2] for label in service.versions if label.partition("@")[0] == edition.name
            ],
            "facts": [
                {key: getattr(fact, key) for key in schemas.DeclaredFact.model_fields}
                for fact in edition.facts.values()
            ],
            "parameters": _declared_parameters(edition),
        }
        for edition in service.editions.values()
    ]
    return await _json(request, chosen, {"editions": listed}, pinnable=False)


@router.get("/v1/diff", **operation(schemas.Diff, more=query_parameters(schemas.DiffQuery)))
async def get_diff(request: Request) -> Response:
    """Which products the edition `kb` treats differently than the edition `from`."""
    edition, query = await _begin(request, schemas.DiffQuery)
    before = await run_in_threadpool(service_of(request).named, query.before, "from")
    return await _json(
        request,
        edition,
        await off_the_loop(request, lambda: diff(before, edition).to_dict(), limited=False),
        pinnable=False,
    )


@router.get("/v1/rules", **operation(schemas.Rules, more=query_parameters(schemas.RulesQuery)))
async def list_rules(request: Request) -> Response:
    """Every rule, with its conditions and its source."""
    edition, query = await _begin(request, schemas.RulesQuery)
    wanted = query.parameter or None
    known = (*edition.definitions, SCOPE, WARNINGS)
    if wanted and wanted not in known:
        raise NotFound(f"parameter: {shown(wanted)} is unknown.{did_you_mean(wanted, known)}", "parameter")
    rules = [rule for rule in edition.rules if wanted in (None, rule.parameter)]
    return await _json(request, edition, {"knowledge_base": edition, "rules": rules})


@router.get(
    "/v1/rules/{id}", **operation(schemas.Rule, more=[parameter("id", "A rule's id", "k.ers1.pri.pgs", "path")])
)
async def get_rule(request: Request) -> Response:
    """One rule."""
    edition, _ = await _begin(request)
    return await _json(request, edition, edition.rule(request.path_params["id"]))


@router.get("/v1/tables", **operation(schemas.Tables))
async def list_tables(request: Request) -> Response:
    """The look-up tables, without their values."""
    edition, _ = await _begin(request)
    return await _json(
        request, edition, {"knowledge_base": edition, "tables": [table.summary() for table in edition.tables.values()]}
    )


def _prefers_csv(accept: str) -> bool:
    """By quality, then by how exactly the type is named, then by order (RFC 9110, section 12.5.1)."""
    offers: dict[str, tuple[float, int, int]] = {}
    for index, offer in enumerate(accept.lower().split(",")):
        media_type = offer.partition(";")[0].strip()
        quality = re.search(r";\s*q=([01](?:\.\d*)?)", offer)
        offers.setdefault(media_type, (float(quality[1]) if quality else 1.0, -media_type.count("*"), -index))
    for_csv, for_json = (
        next((offers[name] for name in (f"{group}/{kind}", f"{group}/*", "*/*") if name in offers), (0.0, -3, 0))
        for group, kind in (("text", "csv"), ("application", "json"))
    )
    return for_csv[0] > 0 and for_csv > for_json


_TABLE_PARAMETERS = [parameter("id", "A table's id", "G2c", "path"), *query_parameters(schemas.TableQuery)]


@router.get("/v1/tables/{id}", **operation(schemas.Table, more=_TABLE_PARAMETERS, also_csv=True))
async def get_table(request: Request) -> Response:
    """One table. For CSV, give `format=csv`, send `Accept: text/csv`, or end the id in `.csv`."""
    edition, query = await _begin(request, schemas.TableQuery)
    name = request.path_params["id"]
    table = edition.table(name.removesuffix(".csv"))
    implied = "csv" if name.endswith(".csv") or _prefers_csv(request.headers.get("accept", "")) else "json"
    if (query.format or implied) == "csv":
        return answer(request, edition, table.to_csv().encode(), "text/csv", {"vary": "Accept"})
    return await _json(request, edition, table)
