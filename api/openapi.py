"""Describe the routes in OpenAPI. They read their own input, so as to refuse it before it passes a limit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from fastapi.routing import APIRoute
from pydantic.json_schema import models_json_schema

from calkb.facts.kinds import Fact
from calkb.facts.vocabulary import PRODUCT_NAME
from calkb.frozen import Json

from . import problems, schemas
from .examples import FACTS_WITH_GEOMETRY, GAINS_STEP, PAGE_EXAMPLES, PLAIN_FACTS, TARGET, answers
from .service import ANSWER_HEADER, DIGEST_HEADER, JSON_TYPE

_REFERENCE = "#/components/schemas/{model}"
_BODY_EXAMPLES: dict[type[schemas.Request], object] = {
    schemas.Lookup: PLAIN_FACTS,
    schemas.CandidatesRequest: PLAIN_FACTS,
    schemas.Batch: {"products": [example["facts"] for example in PAGE_EXAMPLES[:3]]},
    schemas.Sigma0Request: {"product": PLAIN_FACTS, **TARGET},
    schemas.Sigma0Batch: {"items": [{"product": PLAIN_FACTS, **TARGET}]},
    schemas.GainsRequest: {"product": FACTS_WITH_GEOMETRY, "step": GAINS_STEP},
}
_JSON_TYPES = {"flag": "boolean", "number": "number", "count": "integer"}
_ALSO_SENT_AS = {"flag": ("number",), "date": ("integer",), "time": ("integer",), "version": ("number",)}
_PROBLEMS = {
    404: "An unknown id or edition",
    412: "The pinned digest is not the server's, or If-Match does not hold",
    413: "Past a limit",
    414: "The query is past its limit",
    422: "Bad input, or a refusal",
    431: "The headers are past their limit",
    503: "The audit database cannot be written, so no answer is given",
}


def route_name(route: APIRoute) -> str:
    """The operation's id, and so the method's name in a generated client."""
    return route.name


def parameter(name: str, description: str, example: object = None, place: str = "query") -> Json:
    described = {
        "name": name,
        "in": place,
        "description": description,
        "required": place == "path",
        "schema": {"type": "string"},
    }
    return described if example is None else described | {"example": str(example)}


def query_parameters(model: type[schemas.Request]) -> list[Json]:
    fields = model.model_fields.items()
    return [parameter(one.alias or name, one.description or "", *one.examples or ()) for name, one in fields]


def _json_of(model: type) -> Json:
    return {"schema": {"$ref": _REFERENCE.format(model=model.__name__)}}


def operation(
    response: type,
    *,
    body: type[schemas.Request] | None = None,
    facts_in_query: bool = False,
    upload: bool = False,
    also_csv: bool = False,
    more: Sequence[Json] = (),
    options: type[schemas.Request] = schemas.Options,
) -> Json:
    """The arguments of a route's decorator."""
    parameters = [*more]
    if body and upload:
        for name in schemas.inputs_of(body):
            parameters.append(parameter(name, f"With an upload: {body.model_fields[name].description}"))
    if facts_in_query or upload:
        parameters.append(parameter(PRODUCT_NAME, schemas.NAME_DESCRIPTION))  # `declare_facts` adds the rest
        parameters += query_parameters(options)
    parameters += [
        parameter("kb", "The edition, as NAME or NAME@VERSION; /v1/editions lists them"),
        parameter(
            "digest", f"Use the edition that has this digest, or refuse. The header {DIGEST_HEADER} does the same"
        ),
    ]
    extra: Json = {"parameters": parameters}
    if body:
        extra["requestBody"] = {
            "required": True,
            "content": {JSON_TYPE: _json_of(body) | {"example": _BODY_EXAMPLES[body]}},
        }
    if upload:
        files = {"type": "array", "minItems": 1, "items": {"type": "string", "format": "binary"}}
        form = {"type": "object", "required": ["files"], "properties": {"files": files}}
        extra.setdefault("requestBody", {"required": True, "content": {}})
        extra["requestBody"]["content"]["multipart/form-data"] = {"schema": form}
    content = {JSON_TYPE: _json_of(response)} | ({"text/csv": {"schema": {"type": "string"}}} if also_csv else {})
    digest = {DIGEST_HEADER: {"description": "The digest of the edition used", "schema": {"type": "string"}}}
    stored = {"description": "With an audit, the id of the stored answer, or FIRST-LAST", "schema": {"type": "string"}}
    headers = digest | {ANSWER_HEADER: stored}
    responses: dict[int, object] = {200: {"description": "The answer", "content": content, "headers": headers}}
    if not (body or upload):
        responses[304] = {"description": "The ETag in If-None-Match still holds"}
    responses |= {status: problem_response(status) for status in _PROBLEMS}
    return {"responses": responses, "openapi_extra": extra}


def problem_response(status: int) -> Json:
    return {"description": _PROBLEMS[status], "content": {problems.MEDIA_TYPE: _json_of(schemas.Problem)}}


def component_schemas() -> Json:
    roots: tuple[Any, ...] = (
        *_BODY_EXAMPLES,
        *(
            schemas.BatchResults,
            schemas.Explanation,
            schemas.Sigma0,
            schemas.Sigma0Results,
            schemas.Gains,
            schemas.Editions,
            schemas.Candidates,
        ),
        *(schemas.Rules, schemas.Table, schemas.Tables, schemas.Diff, schemas.Health, schemas.Problem),
    )
    _, document = models_json_schema([(model, "validation") for model in roots], ref_template=_REFERENCE)
    for model in document["$defs"].values():
        for described in model.get("properties", {}).values():
            if described.get("default", "") is None:  # generators would take it for a key that is always there
                del described["default"]
    return dict(document["$defs"])


def declare_facts(document: Json, facts: Mapping[str, Fact]) -> None:
    """Write the served editions' facts into the schemas and queries that take facts."""
    models = document["components"]["schemas"]
    for name, fact in facts.items():
        answered = _JSON_TYPES.get(fact.kind, "string")
        sent = dict.fromkeys((answered, "string", *_ALSO_SENT_AS.get(fact.kind, ())))
        for model, types in (("Facts", sent), ("Lookup", sent), ("CandidatesRequest", sent), ("Product", [answered])):
            choices = [{"type": kind} for kind in (*types, "null")]
            models[model].setdefault("properties", {})[name] = {"anyOf": choices, "description": fact.description}
    for methods in document["paths"].values():
        for method, described in methods.items():
            listed = described.get("parameters", [])
            example = PLAIN_FACTS if method == "get" else {}  # an example's facts would override an upload's
            if any(one["name"] == PRODUCT_NAME for one in listed):
                listed[:0] = [parameter(name, fact.description, example.get(name)) for name, fact in facts.items()]


def add_examples(document: Json) -> None:
    examples = answers()
    for methods in document["paths"].values():
        for described in methods.values():
            first_type = next(iter(described["responses"]["200"]["content"].values()))
            first_type["example"] = examples[described["operationId"]]
