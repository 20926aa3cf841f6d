"""What the resolver returns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, overload

from calkb.editions.values import (
    Fields,
    FieldsName,
    FlagName,
    NumberName,
    ParameterValue,
    Pattern,
    PatternName,
    TextName,
)
from calkb.engine.parameters import Parameters, parameters_json
from calkb.errors import Notice
from calkb.facts.product import Product
from calkb.frozen import Json, compact_json, plain
from calkb.resolver.knowledge_base import KnowledgeBase


@dataclass(frozen=True)
class Resolution:
    """The calibration parameters of one product. `adc_warnings` hold only if the ADC loss is corrected."""

    product: Product
    knowledge_base: KnowledgeBase
    parameters: Parameters
    warnings: tuple[Notice, ...]
    adc_warnings: tuple[Notice, ...] = field(repr=False)

    @property
    def k(self) -> float:
        return float(self.parameters["k"].value)

    @overload
    def value(self, name: Literal["k"]) -> float: ...
    @overload
    def value(self, name: NumberName) -> float | None: ...
    @overload
    def value(self, name: FlagName) -> bool | None: ...
    @overload
    def value(self, name: TextName) -> str | None: ...
    @overload
    def value(self, name: PatternName) -> Pattern | None: ...
    @overload
    def value(self, name: FieldsName) -> Fields | None: ...
    @overload
    def value(self, name: str) -> ParameterValue: ...
    def value(self, name: str) -> ParameterValue:
        return self.parameters[name].value

    @overload
    def get(self, name: Literal["k"]) -> float: ...
    @overload
    def get(self, name: NumberName) -> float | None: ...
    @overload
    def get(self, name: FlagName) -> bool | None: ...
    @overload
    def get(self, name: TextName) -> str | None: ...
    @overload
    def get(self, name: PatternName) -> Pattern | None: ...
    @overload
    def get(self, name: FieldsName) -> Fields | None: ...
    @overload
    def get(self, name: str) -> ParameterValue: ...
    def get(self, name: str) -> ParameterValue:
        """Like `value`, but None also for a parameter that the edition does not define."""
        return self.parameters.value(name)

    def __dask_tokenize__(self) -> object:
        return self.product.__dask_tokenize__(), compact_json(self.to_dict())

    def to_dict(self) -> Json:
        return {
            "product": self.product.to_dict(),
            "knowledge_base": self.knowledge_base.to_dict(),
            "parameters": self.parameters.to_dict(),
            "warnings": [notice.to_dict() for notice in self.warnings],
        }


def json_parts(resolution: Resolution, only: Iterable[str] | None = None) -> tuple[bytes, bytes, bytes]:
    """`to_dict()` as JSON, in three pieces. The large middle one is shared and costs nothing."""
    product = compact_json(resolution.product.to_dict())
    edition = resolution.knowledge_base
    # Names and versions hold nothing that JSON would escape.
    label = f'{{"name":"{edition.name}","version":"{edition.version}","digest":"{edition.digest}"}}'
    return (
        f'{{"product":{product},"knowledge_base":{label},"parameters":'.encode(),
        parameters_json(resolution.parameters, only),
        _closing_json(resolution.warnings),
    )


@lru_cache(maxsize=1024)
def _closing_json(warnings: tuple[Notice, ...]) -> bytes:
    return f',"warnings":{compact_json(plain(warnings))}}}'.encode()
