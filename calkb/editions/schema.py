"""The shape of an edition's TOML files. Imported only when an edition must be validated."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError, model_validator

from calkb.editions.rule_tables import contents_of
from calkb.editions.rules import BASES, HIGHEST_RANK, NEUTRAL, Problem
from calkb.editions.source_files import MANIFEST, TABLE_INDEX, Bundle, parse_toml
from calkb.errors import WARNING_CODES
from calkb.frozen import Json

Text = Annotated[str, StringConstraints(pattern=r"\S")]
Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9._+-]*$", max_length=100)]
Positive = Annotated[float, Field(gt=0)]
Basis = Literal[BASES]  # type: ignore[valid-type]
Rank = Annotated[int, Field(ge=-HIGHEST_RANK, le=HIGHEST_RANK)]
Identifier = Annotated[str, StringConstraints(pattern=r"^[a-z][a-z0-9_]*$")]
WarningCode = Literal[WARNING_CODES]  # type: ignore[valid-type]


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Citation(Strict):
    document: Name
    at: Text


class Beyond(Strict):
    when: Json
    note: Text


class Document(Strict):
    title: Text
    short: Text | None = None
    authors: list[Text] = []
    year: int | None = None
    publisher: Text | None = None
    basis: Basis | None = None
    beyond: Beyond | None = None


class Fact(Strict):
    kind: Literal["label", "number", "date", "time", "flag"] | None = None
    description: str = ""
    values: list[Text] = []
    others: bool = False
    left_out: Literal["unknown", "absent"] = "unknown"
    span: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    spellings: dict[Text, list[Text]] = {}
    groups: dict[Text, list[Text]] = {}
    since: dict[Text, date] = {}
    headings: list[Text] = []


class Manifest(Strict):
    format: Literal[1] = 1
    name: Name
    version: Name
    title: str = ""
    extends: Text | None = None
    tables: Text | None = None
    replace: list[str] = []
    drop: list[str] = []
    missions: list[Text] = []
    product_types: list[Text] = []
    facilities: list[Text] = []
    processors: list[Text] = []
    facts: dict[Identifier, Fact] = {}
    documents: dict[Name, Document] = {}


class Definition(Strict):
    kind: Literal["power", "decibels", "number", "flag", "choice", "record", "pattern", "adc-table"]
    unit: Text
    description: Text
    choices: list[str] = []
    fields: list[str] = []
    whole: bool = False
    signed: bool = False
    informative: bool = False
    appended: bool = False
    optional: bool = False
    sigma0: Literal["multiply", "divide"] | None = None

    @model_validator(mode="after")
    def _can_be_a_term(self) -> Definition:
        if self.sigma0 and (self.kind not in NEUTRAL or self.informative or self.optional):
            raise ValueError(
                f"sigma0 needs one of the kinds {', '.join(NEUTRAL)}, and cannot be informative or optional"
            )
        if self.sigma0 and self.kind == "power" and (self.signed or self.unit.lower() == "db"):
            raise ValueError('a term of kind power is a positive linear factor. For dB, write kind = "decibels"')
        return self


class Cited(Strict):
    id: Name
    source: Citation
    reason: Text | None = None


class Conditional(Cited):
    when: Json = {}


class RuleWarning(Strict):
    code: WarningCode
    message: Text
    when: Json = {}
    adc_only: bool = False


class OtherReading(Strict):
    """Another way to read the rule's source: a `value`, or `times` the rule's. `also` changes other parameters too."""

    when: Json = {}
    value: Any = None
    times: Positive | None = None
    also: Json = {}
    reason: Text | None = None

    @model_validator(mode="after")
    def _gives_one_thing(self) -> OtherReading:
        if (self.value is None) == (self.times is None):
            raise ValueError("give exactly one of value and times")
        return self


class Rule(Conditional):
    rank: Rank = 0
    value: Any = None
    db: Annotated[float, Field(ge=-300, le=300)] | None = None
    unused: Literal[True] | None = None
    from_fact: str | None = None
    from_parameter: str | None = None
    times: Positive | None = None
    basis: Basis | None = None
    reason_when: Json = {}
    printed_db: float | None = None
    printed_db_conflict: bool = False
    warning: list[RuleWarning] = []
    other_reading: list[OtherReading] = []

    @model_validator(mode="after")
    def _gives_one_thing(self) -> Rule:
        if (
            sum(part is not None for part in (self.value, self.db, self.unused, self.from_fact, self.from_parameter))
            != 1
        ):
            raise ValueError("give exactly one of value, db, unused, from_fact and from_parameter")
        if self.times is not None and self.from_fact is None and self.from_parameter is None:
            raise ValueError("times goes with from_fact or from_parameter")
        return self


class Gap(Conditional):
    message: Text
    rank: Rank | None = None


class Refusal(Gap):
    rank: Rank = 0
    code: Literal["invalid-fact", "no-rule", "uncalibrated", "unsupported-product"]
    field: str | None = None


class Advisory(Conditional):
    message: Text
    code: WarningCode


class Adjustment(Cited):
    db: Annotated[float, Field(gt=-100, lt=100)]


class Reference(Conditional):
    value: Json
    unit: Text


class ErrorTerm(Conditional):
    """A term of the error budget. The truth may lie from `low_db` to `high_db` away from σ0."""

    name: Identifier
    low_db: Annotated[float, Field(ge=-100, le=0)] | Literal["unknown"]
    high_db: Annotated[float, Field(ge=0, le=100)] | Literal["unknown"]


class RuleFile(Strict):
    parameter: Identifier | None = None
    definition: Definition | None = None
    rule: list[Rule] = []
    gap: list[Gap] = []
    adjustment: list[Adjustment] = []
    refusal: list[Refusal] = []
    warning: list[Advisory] = []
    reference: list[Reference] = []
    error: list[ErrorTerm] = []

    @model_validator(mode="after")
    def _names_its_parameter(self) -> RuleFile:
        if not self.model_fields_set:
            raise ValueError("the file is empty, so its rules may have been lost. Restore it, or delete it")
        if self.parameter is None and (self.definition or self.rule or self.gap or self.adjustment):
            raise ValueError('the file must start by naming its parameter, such as parameter = "k"')
        return self


class Axis(Strict):
    name: Annotated[str, StringConstraints(pattern=r"^[A-Za-z]\w*$")]
    unit: Text
    first: float | None = None
    last: float | None = None
    step: Positive | None = None


class TableEntry(Strict):
    title: Text
    kind: Literal["pattern", "adc", "periods"]
    axes: list[Axis]
    unit: Text
    source: Citation

    @model_validator(mode="after")
    def _is_in_decibels(self) -> TableEntry:
        if self.kind != "periods" and self.unit != "dB":
            raise ValueError('pattern and ADC tables must have unit = "dB"')
        return self


class TableIndex(Strict):
    table: dict[Name, TableEntry] = {}


class Example(Strict):
    """A product, and what it should get. `expect` names parameters, or error, warnings or sigma0_db."""

    id: Name
    facts: Json
    expect: Annotated[Json, Field(min_length=1)]
    inputs: Json = {}
    source: Citation | None = None
    reason: Text | None = None


class Examples(Strict):
    example: list[Example] = []


class RuleTable(Strict):
    """Rules as CSV, one a row. The other keys are shared by the rows."""

    model_config = ConfigDict(extra="allow")
    file: Text
    when: Json = {}
    source: Json = {}


class ManifestAsWritten(Manifest, Examples):
    """An edition's edition.toml."""


class RuleFileAsWritten(RuleFile, Examples):
    """Any other TOML file beside edition.toml."""

    rule_table: list[RuleTable] = []


def json_schemas() -> dict[str, Json]:
    """For editors, by the name of the schema's file."""
    models: dict[str, type[Strict]] = {"edition": ManifestAsWritten, "rules": RuleFileAsWritten, "tables": TableIndex}
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {f"{name}.schema.json": dialect | model.model_json_schema() for name, model in models.items()}


def shape_problems(bundle: Bundle) -> Iterator[Problem]:
    for layer in bundle:
        for name, content in contents_of(layer).items():
            yield from validate(f"{layer.folder}/{name}", content, Manifest if name == MANIFEST else RuleFile)
        for name, text in layer.table_files:
            if name == TABLE_INDEX:
                file = f"{layer.table_folder}/{name}"
                yield from validate(file, parse_toml(file, text), TableIndex)


def validate(file: str, content: Json, model: type[Strict]) -> Iterator[Problem]:
    try:
        model.model_validate(content)
    except ValidationError as failure:
        for error in failure.errors():
            place = error["loc"]
            rule = None
            if len(place) >= 2 and isinstance(entry := _entry_at(content, place), dict):
                rule = str(entry.get("id", place[1] if isinstance(place[1], str) else f"{place[0]} {place[1] + 1}"))
                place = place[2:]
            key = ".".join(map(str, place))
            if error["type"] == "extra_forbidden":
                message = f"unknown key `{key}`."
            elif error["type"] == "missing":
                message = f"`{key}` is missing{': each entry needs a citation' if key.startswith('source') else ''}."
            elif key == "format":
                message = "this release of calkb reads format 1 only. Upgrade calkb."
            else:
                message = f"{f'`{key}`: ' if key else ''}{error['msg'].removeprefix('Value error, ')}."
            yield Problem(file, rule, message)


def _entry_at(content: Any, place: tuple[int | str, ...]) -> Any:
    try:
        return content[place[0]][place[1]]
    except (KeyError, IndexError, TypeError):
        return None
