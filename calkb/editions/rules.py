"""The pieces of an edition, as the engine holds them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from calkb.editions.conditions import When, describe, when_to_json
from calkb.editions.values import ParameterValue
from calkb.frozen import FrozenMap, Json, Result, plain

SCOPE = "scope"
WARNINGS = "warnings"
SITE_PREFIX = "site."
BASES = ("published", "measured", "inferred")  # from the most certain to the least
# The factors of σ0 that calkb itself computes, in the equation's order. No term of an edition's own can be named so.
BUILT_IN_TERMS = (
    *("calibration_constant", "nominal_replica", "incidence_angle", "antenna_pattern", "range_spreading"),
    *("replica_power", "adc_power_loss"),
)
# The terms of the error budget that calkb itself computes.
BUILT_IN_ERRORS = (
    *("calibration", "speckle", "adc", "adc_loss", "noise", "pattern", "geometry", "candidates", "replica"),
)
HIGHEST_RANK = 10**6
# The kinds of parameter that can be a term of σ0, each with the value that changes nothing.
NEUTRAL: dict[str, ParameterValue] = {
    "decibels": 0.0,
    "power": 1.0,
    "pattern": FrozenMap({"multiply": (), "divide": ()}),
}


_NOTHING: FrozenMap[ParameterValue] = FrozenMap({})


@dataclass(frozen=True)
class Definition(Result):
    """A parameter. An edition's own enters σ0 only if `sigma0` is multiply or divide.

    No fact is ever required for an `optional` one: it comes from the best rule that surely matches.
    """

    name: str
    kind: str
    unit: str
    description: str
    choices: tuple[str, ...] = ()
    fields: tuple[str, ...] = ()
    whole: bool = False
    signed: bool = False
    informative: bool = False
    appended: bool = False
    sigma0: str | None = None
    optional: bool = False


@dataclass(frozen=True, eq=False)
class Rule:
    """One line of a publication, or one ruling.

    `kind` is rule, gap, refusal, warning, reading or error. `parameter` is what it competes for: a parameter's
    name, or else `scope` or `warnings`. `beyond` matches the products that its document does not
    speak of. An `implicit` rule is generated, to cover what a new mission or type leaves undefined.
    `other_readings` are other ways to read its source. Each of those may `also` change other parameters.
    """

    id: str
    kind: str
    parameter: str
    when: When
    source: str
    rank: float = 0
    value: Any = None
    unit: str | None = None
    from_fact: str | None = None
    from_parameter: str | None = None
    times: float = 1.0
    code: str | None = None
    message: str | None = None
    field: str | None = None
    deferred: bool = False
    reason: str | None = None
    reason_when: When = ()
    warnings: tuple[Rule, ...] = ()
    file: str = ""
    inherited: bool = False
    implicit: bool = False
    basis: str = "inferred"
    documents: tuple[str, ...] = ()
    beyond: Rule | None = None
    other_readings: tuple[Rule, ...] = ()
    also: Mapping[str, ParameterValue] = _NOTHING

    def replaced(self, **changes: Any) -> Rule:
        """Like `dataclasses.replace`, which is slow enough to show in start-up."""
        copy = object.__new__(Rule)
        vars(copy).update(vars(self), **changes)
        return copy

    @property
    def refuses(self) -> bool:
        return self.kind in ("gap", "refusal")

    @property
    def outcome(self) -> str:
        """What the rule gives, in a few words."""
        if self.code:
            return self.code
        if source := self.from_fact or self.from_parameter:
            return source if self.times == 1 else f"{self.times:g} × {source}"
        return value_text(self.value)

    def to_dict(self) -> Json:
        return {
            "id": self.id,
            "kind": self.kind,
            "parameter": self.parameter,
            "when": when_to_json(self.when),
            "applies_to": describe(self.when),
            "rank": self.rank if math.isfinite(self.rank) else None,
            "value": plain(self.value),
            "gives": self.outcome,
            "unit": self.unit,
            "message": self.message,
            "source": self.source,
            "basis": self.basis,
            "reason": self.reason,
            "warnings": [
                {"code": warning.code, "message": warning.message, "when": when_to_json(warning.when)}
                for warning in self.warnings
            ],
            "other_readings": [
                {
                    "when": when_to_json(reading.when),
                    "value": plain(reading.value),
                    "times": reading.times if reading.value is None else None,
                    "also": plain(reading.also),
                    "reason": reading.reason,
                }
                for reading in self.other_readings
            ],
        }


@dataclass(frozen=True)
class Document(Result):
    """A publication or a set of files that rules cite."""

    key: str
    short: str
    title: str
    basis: str
    authors: tuple[str, ...] = ()
    year: int | None = None
    publisher: str | None = None

    def __str__(self) -> str:
        *most, last = self.authors or ("",)
        authors = f"{', '.join(most)} and {last}" if most else last
        return ", ".join(str(part) for part in (authors, self.title, self.publisher, self.year) if part)


@dataclass(frozen=True)
class Reference:
    """Values that checks and warnings measure against. None of them enters σ0."""

    id: str
    when: When
    value: FrozenMap[Any]
    unit: str
    source: str
    reason: str | None


@dataclass(frozen=True)
class Problem(Result):
    """A fault in an edition."""

    file: str
    rule: str | None
    message: str

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.rule, self.message) if part)


def is_pattern(value: object) -> bool:
    return isinstance(value, Mapping) and value.keys() == {"multiply", "divide"}


def value_text(value: Any) -> str:
    if value is None:
        return "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:.10g}"
    if is_pattern(value):
        return " / ".join([" · ".join(value["multiply"]) or "1", *value["divide"]])
    if isinstance(value, Mapping):
        return ", ".join(f"{name} {value_text(item)}" for name, item in value.items())
    return str(value)
