"""The service's models. Those of options and of results are derived from the library's own declarations."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, reduce
from operator import or_
from types import UnionType
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, RootModel, create_model

import calkb
from calkb.backscatter.gains import RowGains
from calkb.backscatter.targets import OLD_VALUE_KEYS
from calkb.backscatter.values import NUMBERS
from calkb.editions.lookup_tables import SUMMARY_FIELDS, LookupTable
from calkb.editions.rules import Definition
from calkb.engine.parameters import Parameters as LibraryParameters
from calkb.errors import ERRORS_BY_CODE, WARNING_CODES
from calkb.facts.vocabulary import FACTS
from calkb.frozen import FrozenMap
from calkb.options import Option, OptionKind, Use, options_for
from calkb.records import run as records
from calkb.records.run import InputFile as InputFileOfProduct
from calkb.trail import diffing, explaining

from .inputs import BATCH_PRODUCTS, COLUMNS, LIST_VALUES
from .problems import HTTP_CODES

NAME_DESCRIPTION = "An ESA file name, which gives the mission, type and time"
_TYPES: dict[OptionKind, Any] = {
    OptionKind.FLAG: bool,
    OptionKind.INTEGER: int | str,
    OptionKind.LIST: list[float | str],
}
_NEED_A_GEOMETRY = ("incidence_angle", "look_angle", "slant_range_km", "beta0", "gamma0")
_LONGEST = {"dn": LIST_VALUES, "incidence_angles": COLUMNS}


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid")


def _any_case(*choices: str) -> Any:
    return Annotated[Literal[choices], BeforeValidator(lambda value: value.lower() if type(value) is str else value)]


def _field(option: Option) -> tuple[Any, Any]:
    kind = _any_case(*option.choices) if option.choices else _TYPES.get(option.kind, float | str)
    if option.is_path:  # over HTTP it is a name
        kind = str
    return kind | None, Field(None, description=option.about.help, max_length=_LONGEST.get(option.name))


def _request(name: str, use: Use, **fields: Any) -> Any:
    taken = [one for one in options_for(use).values() if not one.about.needs_image]
    fields |= {one.name: _field(one) for one in taken if use is not Use.CANDIDATES or one.name not in FACTS}
    return create_model(name, __base__=Request, **fields)


Options = _request("Options", Use.BATCH)


class Facts(Request):
    """What is known of a product."""

    product_name: str | None = Field(None, description=NAME_DESCRIPTION)


class Product(BaseModel):
    """The facts, as they were understood."""


Lookup = create_model("Lookup", __base__=(Options, Facts), __doc__="A product's facts, and the options.")
CandidateOptions = _request("CandidateOptions", Use.CANDIDATES)
CandidatesRequest = create_model("CandidatesRequest", __base__=(CandidateOptions, Facts), __doc__=Lookup.__doc__)
Batch = _request(
    "Batch",
    Use.BATCH,
    products=(list[Lookup], Field(max_length=BATCH_PRODUCTS)),  # type: ignore[valid-type]
    candidates=(bool | None, Field(None, description="Add k_min, k_max, spread_db and open_facts to each result")),
)
# Only the edition knows its facts, so the library validates those.
_PRODUCT = Annotated[Facts, BeforeValidator(lambda facts: {} if isinstance(facts, dict) else facts)], ...
Sigma0Request = _request("Sigma0Request", Use.SIGMA0, product=_PRODUCT)
Sigma0Batch = _request(
    "Sigma0Batch",
    Use.VALUES,
    items=(list[Sigma0Request], Field(max_length=BATCH_PRODUCTS)),  # type: ignore[valid-type]
)
GainsRequest = _request("GainsRequest", Use.GAINS, product=_PRODUCT)


def inputs_of(model: type[Request]) -> list[str]:
    """The fields of a calculation's body that an upload takes from the query, beside the facts and the options."""
    return [name for name in model.model_fields if name not in ("product", *FACTS, *Options.model_fields)]


class DiffQuery(Request):
    before: str = Field(alias="from", description="The edition to compare with", examples=["esa-1993"])


class RulesQuery(Request):
    parameter: str = Field("", description="Only this parameter's rules", examples=["k"])


class TableQuery(Request):
    format: _any_case("json", "csv", "") = Field("", description="json or csv", examples=["json"])  # type: ignore[valid-type]


class Edition(BaseModel):
    name: str
    version: str
    digest: str


class WarningCode(RootModel[Literal[WARNING_CODES]]):  # type: ignore[valid-type]
    pass


class ErrorCode(RootModel[Literal[(*ERRORS_BY_CODE, *HTTP_CODES)]]):  # type: ignore[valid-type]
    pass


class Notice(BaseModel):
    """A warning that comes with an answer."""

    code: WarningCode
    message: str


class Obstacle(BaseModel):
    """An error or a warning that computing σ0 would raise."""

    code: ErrorCode | WarningCode
    message: str


class Error(BaseModel):
    code: ErrorCode
    message: str
    field: str | None = None


class Pattern(BaseModel):
    multiply: list[str]
    divide: list[str]


Value = float | str | bool | Pattern | dict[str, float] | None


class Parameter(BaseModel):
    rule: str
    source: str
    value: Value
    db: float | None = None
    unit: str
    basis: Literal["published", "measured", "inferred"]


class NumberParameter(Parameter):
    value: float | None


class PatternParameter(Parameter):
    value: Pattern | None


class TextParameter(Parameter):
    value: str | None


class FlagParameter(Parameter):
    value: bool | None


def _parameter_type(definition: Definition) -> type[Parameter]:
    if definition.kind == "record":
        title = definition.name.title().replace("_", "")
        parts: dict[str, Any] = dict.fromkeys(definition.fields, (float, ...))
        record: Any = create_model(title, **parts)
        return create_model(f"{title}Parameter", __base__=Parameter, value=(record | None, ...))
    others: dict[str, type[Parameter]] = {"pattern": PatternParameter, "flag": FlagParameter}
    others |= {"choice": TextParameter, "adc-table": TextParameter}
    return others.get(definition.kind, NumberParameter)


class _OwnParameters(BaseModel):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Parameter]


_BUILT_IN: dict[str, Any] = {
    name: (_parameter_type(definition), Field(None, description=definition.description))
    for name, definition in calkb.load().definitions.items()
}
Parameters = create_model(
    "Parameters",
    __base__=_OwnParameters,
    __doc__="All that the edition defines, unless `parameters` narrows them. An edition's own come beside these.",
    **_BUILT_IN,
)


class InputFile(BaseModel):
    file: str
    bytes: int
    sha256: str


class RunRecord(BaseModel):
    software: str | None
    knowledge_base: Edition
    product_name: str | None
    options: dict[str, Any]
    inputs: list[InputFile]
    overridden_facts: list[str] | None
    annotations: list[str] | None
    format: int | None


class Resolution(BaseModel):
    product: Product
    knowledge_base: Edition
    parameters: Parameters  # type: ignore[valid-type]
    warnings: list[Notice]
    record: RunRecord | None = Field(description="How it was made. Null in an explanation that has no answer")


class _CandidateKeys(BaseModel):
    """With the option `candidates`."""

    k_min: float | None = None
    k_max: float | None = None
    spread_db: float | None = None
    open_facts: str | None = Field(None, description="Their names, with spaces between")


class Refused(_CandidateKeys):
    error: Error


class BatchResolution(Resolution, _CandidateKeys):
    pass


class BatchResults(BaseModel):
    results: list[BatchResolution | Refused]


def _json_type(hint: Any) -> Any:
    """The type of what `plain` makes of a value of this type."""
    origin = get_origin(hint)
    parts = get_args(hint)
    origin = getattr(origin, "__value__", origin)  # from NumPy 2.5 on, NDArray is an alias of its own
    origin = get_origin(origin) or origin
    if origin is UnionType:
        return reduce(or_, map(_json_type, parts))
    if origin in (tuple, np.ndarray):
        return list[_json_type(parts[0]) if origin is tuple else float]  # type: ignore[misc]
    if origin in (FrozenMap, Mapping):
        return dict[str, _json_type(parts[-1])]  # type: ignore[misc]
    known: dict[Any, Any] = {calkb.Resolution: Resolution, calkb.KnowledgeBase: Edition, calkb.Notice: Notice}
    known |= {records.RunRecord: RunRecord, InputFileOfProduct: InputFile, LibraryParameters: Parameters}
    return known.get(hint) or (_model_of(hint) if hasattr(hint, "__dataclass_fields__") else hint)


@cache
def _model_of(result: Any) -> Any:
    hints = get_type_hints(result)
    hints |= get_type_hints(hints.pop("change")) if result is diffing.Difference else {}  # its JSON is flat
    types = {name: _json_type(hint) for name, hint in hints.items() if name[0] != "_"}
    if result in (calkb.Gains, RowGains):
        types |= {name: types[name] | None for name in _NEED_A_GEOMETRY if name in types}
    fields: dict[str, Any] = {name: (kind, ...) for name, kind in types.items()}
    if result is calkb.Sigma0:
        fields |= {name: (types[name], None) for name in OLD_VALUE_KEYS}
    return create_model(result.__name__, __doc__=result.__doc__, **fields)


Sigma0 = _model_of(calkb.Sigma0)
_ROW: dict[str, Any] = dict.fromkeys(NUMBERS, (float | None, ...))
Sigma0Row = create_model(
    "Sigma0Row",
    __doc__="A table's row. An old value also has a key correction_TERM_db for each term of its correction.",
    __config__=ConfigDict(extra="allow"),
    **_ROW,
    correction_db=(float | None, None),
    adc_applied=(bool, ...),
    k=(float, ...),
    k_rule=(str, ...),
    edition=(str, ...),
    edition_digest=(str, ...),
    warnings=(str, Field(description="Their codes, with spaces between")),
    acquired=(str | None, Field(description="The acquisition time, as it was read")),
    largest_error=(str, Field(description="The name of the widest term of the error budget")),
    to_find=(str, Field(description="The facts and inputs that would narrow the bounds, with spaces between")),
)
Sigma0Results = create_model("Sigma0Results", results=(list[Sigma0Row | Refused], ...))  # type: ignore[valid-type]
Gains = _model_of(calkb.Gains)
Candidates = _model_of(calkb.Candidates)
_HINTS = get_type_hints(explaining.Explanation) | {
    name: get_type_hints(one.fget)["return"]
    for name, one in vars(explaining.Explanation).items()
    if type(one) is property
}
_TRAIL: dict[str, Any] = {name: (_json_type(_HINTS[name]), ...) for name in explaining.TRAIL_KEYS}
_TRAIL["obstacles"] = (list[Obstacle], ...)
Explanation = create_model("Explanation", __base__=Resolution, **_TRAIL)


class DeclaredFact(BaseModel):
    name: str
    kind: str
    description: str
    values: list[str]
    others: bool = Field(description="Whether it takes other values too")


class DeclaredParameter(BaseModel):
    """A parameter, or another group of rules such as `scope`. Those of the equation are listed first."""

    name: str
    title: str
    description: str
    in_equation: bool
    main: bool = Field(description="Whether an answer shows it first")


class LoadedEdition(Edition):
    title: str
    default: bool
    documents: dict[str, str]
    versions: list[str]
    facts: list[DeclaredFact]
    parameters: list[DeclaredParameter]


class Editions(BaseModel):
    editions: list[LoadedEdition]


class RuleWarning(BaseModel):
    code: WarningCode
    message: str
    when: dict[str, Any]


class OtherReading(BaseModel):
    """Another way to read a rule's source: a `value`, or `times` the rule's."""

    when: dict[str, Any]
    value: Value
    times: float | None
    also: dict[str, Value]
    reason: str | None


class Rule(BaseModel):
    id: str
    kind: Literal["rule", "gap", "refusal", "warning"]
    parameter: str
    when: dict[str, Any]
    applies_to: str
    rank: int | None
    value: Value
    gives: str
    unit: str | None
    message: str | None
    source: str
    basis: str
    reason: str | None
    warnings: list[RuleWarning]
    other_readings: list[OtherReading]


class Rules(BaseModel):
    knowledge_base: Edition
    rules: list[Rule]


Table = _model_of(LookupTable)
Diff = _model_of(diffing.Diff)
_SUMMARY: dict[str, Any] = {name: (Table.model_fields[name].annotation, ...) for name in SUMMARY_FIELDS}
TableSummary = create_model("TableSummary", **_SUMMARY)
Tables = create_model("Tables", knowledge_base=(Edition, ...), tables=(list[TableSummary], ...))  # type: ignore[valid-type]


class Health(BaseModel):
    status: Literal["ok"]
    version: str
    knowledge_base: Edition


class Problem(BaseModel):
    """RFC 9457. From /v1/explain and /v1/inspect it also has the members of an explanation."""

    type: str
    title: str
    status: int
    detail: str
    code: ErrorCode
    field: str | None = None
