"""What the resolver returns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal, overload

from calkb.caches import Cache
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
from calkb.facts.product import Product, product_without_facts
from calkb.files.read_errors import printable
from calkb.frozen import FrozenMap, Json, Readable, compact_json
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.overrides import overrides_behind
from calkb.version import SOFTWARE

if TYPE_CHECKING:
    from calkb.records.run import RunRecord


@dataclass(frozen=True)
class Resolution(Readable):
    """The calibration parameters of one product. `adc_warnings` hold only if the ADC loss is corrected.

    `tolerance_db` is the option of that name. Under it, σ0 may take an unknown replica ratio as 1, and
    `replica_is_assumed` then says so. `doubt_db` is the doubt that the tolerance accepted, before the ADC loss,
    and `missing_facts` are those that it did without.
    """

    product: Product
    knowledge_base: KnowledgeBase
    parameters: Parameters
    warnings: tuple[Notice, ...]
    adc_warnings: tuple[Notice, ...] = field(repr=False)
    tolerance_db: float | None = field(default=None, repr=False)
    replica_is_assumed: bool = field(default=False, repr=False)
    doubt_db: float = field(default=0.0, repr=False)
    missing_facts: tuple[str, ...] = field(default=(), repr=False)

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

    @property
    def record(self) -> RunRecord:
        """How this answer was made. A file of facts is no input, since the answer holds all of it."""
        from calkb.products.ceos_names import name_without_path
        from calkb.products.reading import grid_of, reading_of
        from calkb.records.run import GRID, OWN_VECTOR, RunRecord

        options = overrides_behind(self.parameters)
        if self.tolerance_db is not None:
            options["tolerance_db"] = self.tolerance_db
        run = RunRecord(SOFTWARE, FrozenMap(self.knowledge_base.to_dict()), None, FrozenMap(options), (), (), ())
        reading = reading_of(self.product)
        if not reading.has_headers:
            return run
        held = {GRID: grid_of(self.product), OWN_VECTOR: reading.own_factors}
        return replace(
            run,
            product_name=printable(name_without_path(reading.name, next(iter(reading.files), None))),
            inputs=reading.inputs,
            overridden_facts=tuple(sorted(name for name, origin in reading.origins.items() if not origin.record)),
            annotations=tuple(name for name, content in held.items() if content),
        )

    def __dask_tokenize__(self) -> object:
        return self.product.__dask_tokenize__(), compact_json(self.to_dict())

    def to_dict(self) -> Json:
        return {
            "product": self.product.to_dict(),
            "knowledge_base": self.knowledge_base.to_dict(),
            "parameters": self.parameters.to_dict(),
            "warnings": [notice.to_dict() for notice in self.warnings],
            "record": self.record.to_dict(),
        }


def json_parts(resolution: Resolution, only: Iterable[str] | None = None) -> tuple[bytes, bytes, bytes]:
    """`to_dict()` as JSON, in three pieces. The large middle one is shared and costs nothing."""
    product = compact_json(resolution.product.to_dict())
    edition = resolution.knowledge_base
    # Names and versions hold nothing that JSON would escape.
    label = f'{{"name":"{edition.name}","version":"{edition.version}","digest":"{edition.digest}"}}'
    warnings = compact_json([notice.to_dict() for notice in resolution.warnings])
    return (
        f'{{"product":{product},"knowledge_base":{label},"parameters":'.encode(),
        parameters_json(resolution.parameters, only),
        f',"warnings":{warnings}'.encode() + _record_json(resolution),
    )


def _record_json(resolution: Resolution) -> bytes:
    if type(resolution.product) is Product and resolution.tolerance_db is None:
        return _SHARED_RECORDS[resolution.knowledge_base, resolution.parameters]
    return _encoded_record(resolution)


def _encoded_record(resolution: Resolution) -> bytes:
    return f',"record":{compact_json(resolution.record.to_dict())}}}'.encode()


def _shared_record(key: tuple[KnowledgeBase, Parameters]) -> bytes:
    """Facts alone have a record that depends only on the edition and the parameters."""
    edition, parameters = key
    return _encoded_record(Resolution(product_without_facts(edition.facts), edition, parameters, (), ()))


_SHARED_RECORDS = Cache(_shared_record, size=8000)
