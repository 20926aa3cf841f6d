"""What the resolver returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

from calkb.errors import Notice
from calkb.facts.numbers import decibels
from calkb.facts.product import Product
from calkb.frozen import Record, compact_json, plain

if TYPE_CHECKING:
    from calkb.editions.edition import KnowledgeBase


@dataclass(frozen=True)
class Parameter:
    """A value, and the rule that gave it. The value is None if this product has no use for it."""

    value: Any
    rule: str
    source: str
    unit: str
    _is_power: bool = field(default=False, repr=False)

    @property
    def db(self) -> float | None:
        """The value in decibels, if it is a linear power."""
        return round(decibels(self.value), 6) if self._is_power and self.value else None

    def to_dict(self) -> dict[str, Any]:
        in_db = {} if self.db is None else {"db": self.db}
        return {"value": plain(self.value), **in_db, "unit": self.unit, "rule": self.rule, "source": self.source}

    @cached_property
    def _json(self) -> str:
        return compact_json(self.to_dict())


class Parameters(Record[Parameter]):
    """The parameters by name. Products of one cell share one object, so its JSON is made once."""

    def to_dict(self) -> dict[str, Any]:
        return {name: parameter.to_dict() for name, parameter in self._items.items()}

    @cached_property
    def _json(self) -> bytes:
        return ("{" + ",".join([f'"{name}":{item._json}' for name, item in self._items.items()]) + "}").encode()

    @cached_property
    def _header_expectations(self) -> tuple[float, float, bool | None, bool]:
        """The lowest and highest header K that agree with these parameters, and the two flags."""
        k, slack = self["k"].value, 10 ** (self["header_k_tolerance_db"].value / 10)
        pattern = self["applied_pattern"].value
        return k / slack, k * slack, pattern and bool(pattern["multiply"]), self["range_spreading_applied"].value


@dataclass(frozen=True, init=False)
class Resolution:
    """The calibration parameters of one product."""

    product: Product
    knowledge_base: KnowledgeBase
    parameters: Parameters
    warnings: tuple[Notice, ...]
    _adc_warnings: tuple[Notice, ...] = field(repr=False)

    def __init__(
        self,
        product: Product,
        knowledge_base: KnowledgeBase,
        parameters: Parameters,
        warnings: tuple[Notice, ...],
        _adc_warnings: tuple[Notice, ...],
    ) -> None:
        # A frozen dataclass's own __init__ would take a quarter of a lookup's time.
        own = self.__dict__
        own["product"] = product
        own["knowledge_base"] = knowledge_base
        own["parameters"] = parameters
        own["warnings"] = warnings
        own["_adc_warnings"] = _adc_warnings

    @property
    def k(self) -> float:
        return float(self.parameters["k"].value)

    def value(self, name: str) -> Any:
        return self.parameters[name].value

    def to_dict(self) -> dict[str, Any]:
        return {
            "product": self.product.to_dict(),
            "knowledge_base": self.knowledge_base.to_dict(),
            "parameters": self.parameters.to_dict(),
            "warnings": [notice.to_dict() for notice in self.warnings],
        }


def json_parts(resolution: Resolution) -> tuple[bytes, bytes, bytes]:
    """`to_dict()` as JSON, in three pieces. The large middle one is shared and costs nothing."""
    product, edition = compact_json(resolution.product.to_dict()), resolution.knowledge_base
    # Names and versions hold nothing that JSON would escape.
    label = f'{{"name":"{edition.name}","version":"{edition.version}","digest":"{edition.digest}"}}'
    return (
        f'{{"product":{product},"knowledge_base":{label},"parameters":'.encode(),
        resolution.parameters._json,
        _closing_json(resolution.warnings),
    )


@lru_cache(maxsize=1024)
def _closing_json(warnings: tuple[Notice, ...]) -> bytes:
    return f',"warnings":{compact_json(plain(warnings))}}}'.encode()
