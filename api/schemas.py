"""The shapes in the OpenAPI document. The library validates and builds the real JSON; tests hold the two together."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from calkb.editions.rules import Document
from calkb.products.annotations import InputFile
from calkb.radiometry.speckle import Uncertainty

from .inputs import BATCH_PRODUCTS, COLUMNS, LIST_VALUES

Number = float | str
NAME_DESCRIPTION = "An ESA file name, for the facts in it"


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Options(Request):
    k: Number | None = Field(None, description='A K that overrides the rules, or "header"')
    nominal_replica_factor: Number | None = Field(None, description="A PRI factor that overrides the rules")


class Facts(Request):
    """What is known of a product."""

    product_name: str | None = Field(None, description=NAME_DESCRIPTION)


class Product(BaseModel):
    """The facts, as they were understood."""


class Lookup(Options, Facts):
    """A product's facts, and the options."""


class Batch(Options):
    products: list[Lookup] = Field(max_length=BATCH_PRODUCTS)


class Sigma0Request(Options):
    product: Facts
    mean_intensity: Number | None = Field(None, description="Mean DN²")
    dn: list[Number] | None = Field(None, max_length=LIST_VALUES, description="Amplitudes, in place of mean_intensity")
    column: Number | None = Field(None, description="Counting from 0; needs the product's geometry")
    incidence_angle: Number | None = Field(None, description="In degrees, in place of column")
    look_angle: Number | None = None
    slant_range_km: Number | None = None
    pixels: int | str | None = Field(None, description="How many pixels were averaged")
    surrounding_intensity: Number | None = Field(None, description="Mean DN² of the ADC box around the target")
    adc: Literal["auto", "on", "off"] | None = None
    method: Literal["comprehensive", "simplified"] | None = None
    clamp_latitude: bool | None = None


class GainsRequest(Options):
    product: Facts
    step: int | str | None = Field(None, description="Give only every step-th column")
    incidence_angles: list[Number] | None = Field(None, max_length=COLUMNS, description="In place of columns")
    clamp_latitude: bool | None = None


class Edition(BaseModel):
    name: str
    version: str
    digest: str


class Notice(BaseModel):
    code: str
    message: str


class Error(Notice):
    field: str | None = None


class Pattern(BaseModel):
    multiply: list[str]
    divide: list[str]


Value = float | str | bool | Pattern | dict[str, float] | None


class Cited(BaseModel):
    rule: str
    source: str


class Parameter(Cited):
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


class Parameters(BaseModel):
    """The main six, unless `parameters` narrows them. The equations' other constants come beside them."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Parameter]

    k: NumberParameter | None = None
    antenna_correction: PatternParameter | None = None
    applied_pattern: PatternParameter | None = None
    geometry_method: TextParameter | None = None
    nominal_replica_factor: NumberParameter | None = None
    adc_table: TextParameter | None = None


class Resolution(BaseModel):
    product: Product
    knowledge_base: Edition
    parameters: Parameters
    warnings: list[Notice]


class Refused(BaseModel):
    error: Error


class BatchResults(BaseModel):
    results: list[Resolution | Refused]


class Origin(BaseModel):
    file: str | None
    record: str | None
    bytes: str | None


class FoundFact(BaseModel):
    value: str | float | bool
    origin: Origin


class Rival(BaseModel):
    rule: str
    gives: str
    when: dict[str, Any]
    failed: list[str] = Field(description="The facts that it failed on")
    why: str
    near: bool
    ranks_lower: bool
    expected: bool


class Step(BaseModel):
    rule: str | None
    gives: str | None
    when: dict[str, Any] | None
    applies_to: str | None
    source: str | None
    reason: str | None
    rivals: list[Rival]


class Explanation(Resolution):
    facts: dict[str, FoundFact]
    trace: dict[str, Step]
    formula: list[str]
    obstacles: list[Notice] = Field(description="What σ0 would refuse or doubt")
    used_parameters: list[str]
    software: str
    references: list[Document]
    inputs: list[InputFile]


class Factor(Cited):
    name: str
    db: float


class Sigma0(BaseModel):
    sigma0: float
    sigma0_db: float | None
    beta0_db: float | None
    gamma0_db: float | None
    mean_intensity: float
    intensity_db: float | None
    incidence_angle: float
    look_angle: float
    slant_range_km: float
    method: str
    adc_applied: bool
    factors: list[Factor]
    uncertainty: Uncertainty | None
    resolution: Resolution
    warnings: list[Notice]


class Gains(BaseModel):
    column: list[int] | None
    incidence_angle: list[float]
    look_angle: list[float]
    slant_range_km: list[float]
    sigma0: list[float] = Field(description="Multiply DN² by this")
    beta0: list[float]
    gamma0: list[float]
    factors_db: dict[str, list[float]]
    resolution: Resolution
    warnings: list[Notice]


class DeclaredFact(BaseModel):
    name: str
    kind: str
    description: str
    values: list[str]
    others: bool = Field(description="Whether it takes other values too")


class LoadedEdition(Edition):
    title: str
    default: bool
    documents: dict[str, str]
    versions: list[str]
    facts: list[DeclaredFact]


class Editions(BaseModel):
    editions: list[LoadedEdition]


class RuleWarning(Notice):
    when: dict[str, Any]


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


class Rules(BaseModel):
    knowledge_base: Edition
    rules: list[Rule]


class TableSummary(BaseModel):
    id: str
    title: str
    kind: str
    axes: list[dict[str, str | float]]
    unit: str
    source: str


class Table(TableSummary):
    headings: list[str | float]
    rows: list[list[float | str]]


class Tables(BaseModel):
    knowledge_base: Edition
    tables: list[TableSummary]


class Change(BaseModel):
    parameter: str
    before: Value
    after: Value
    db: float | None
    db_range: list[float] | None
    edited_tables: list[str]
    when: dict[str, Any]
    applies_to: str


class Diff(BaseModel):
    before: Edition
    after: Edition
    changes: list[Change]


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
    code: str
    field: str | None = None
