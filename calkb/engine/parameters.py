"""The values that the rules give, each with its rule."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Generic, Literal, Protocol, overload

from calkb.editions.rules import BASES, Definition, Rule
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
from calkb.engine.ranking import Choice
from calkb.facts.numbers import decibels
from calkb.frozen import FrozenMap, Json, compact_json, plain

if TYPE_CHECKING:  # so that a bare `Parameter` is a whole type. Type checkers carry this module
    from typing_extensions import TypeVar

    Value = TypeVar("Value", covariant=True, default=ParameterValue)
else:
    from typing import TypeVar

    Value = TypeVar("Value", covariant=True)


@dataclass(frozen=True)
class Parameter(Generic[Value]):
    """A value, and the rule that gave it. The value is None if this product has no use for it.

    `basis` is published (a source says so for this product), measured (read from files) or inferred (a ruling).
    """

    value: Value
    rule: str
    source: str
    unit: str
    _is_power: bool = field(default=False, repr=False)
    basis: str = "inferred"

    @property
    def db(self) -> float | None:
        """The value in decibels, if it is a linear power."""
        return (
            round(decibels(self.value), 6) if self._is_power and isinstance(self.value, float) and self.value else None
        )

    def to_dict(self) -> Json:
        in_db = {} if self.db is None else {"db": self.db}
        cited = {"rule": self.rule, "source": self.source, "basis": self.basis}
        return {"value": plain(self.value), **in_db, "unit": self.unit, **cited}

    @cached_property
    def encoded(self) -> str:
        return compact_json(self.to_dict())


class ValueByName(Protocol):
    """A function from a parameter's name to its value."""

    @overload
    def __call__(self, name: Literal["k"], /) -> float: ...
    @overload
    def __call__(self, name: NumberName, /) -> float | None: ...
    @overload
    def __call__(self, name: FlagName, /) -> bool | None: ...
    @overload
    def __call__(self, name: TextName, /) -> str | None: ...
    @overload
    def __call__(self, name: PatternName, /) -> Pattern | None: ...
    @overload
    def __call__(self, name: FieldsName, /) -> Fields | None: ...
    @overload
    def __call__(self, name: str, /) -> ParameterValue: ...


class Parameters(FrozenMap[Parameter]):
    """The parameters by name. Products of one cell share one object, so its JSON is made once."""

    def __init__(self, items: Mapping[str, Parameter]) -> None:
        super().__init__(items)
        # This gives None also for a parameter that the edition does not define.
        self.value: ValueByName = self.by_name.get  # type: ignore[assignment]

    @property
    def by_name(self) -> dict[str, ParameterValue]:
        """The values alone. It is a copy, since many answers share these parameters."""
        return {name: parameter.value for name, parameter in self._items.items()}

    if TYPE_CHECKING:

        @overload
        def __getitem__(self, key: Literal["k"]) -> Parameter[float]: ...
        @overload
        def __getitem__(self, key: NumberName) -> Parameter[float | None]: ...
        @overload
        def __getitem__(self, key: FlagName) -> Parameter[bool | None]: ...
        @overload
        def __getitem__(self, key: TextName) -> Parameter[str | None]: ...
        @overload
        def __getitem__(self, key: PatternName) -> Parameter[Pattern | None]: ...
        @overload
        def __getitem__(self, key: FieldsName) -> Parameter[Fields | None]: ...
        @overload
        def __getitem__(self, key: str) -> Parameter: ...
        def __getitem__(self, key: str) -> Parameter: ...

    def with_values(self, values: Mapping[str, ParameterValue]) -> Parameters:
        return Parameters(self._items | {name: replace(self._items[name], value=one) for name, one in values.items()})

    @cached_property
    def values_alone(self) -> str:
        """Equal for parameters that have the same values, whichever rules gave them."""
        return repr([parameter.value for parameter in self._items.values()])

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        numbers = [one.value for one in self._items.values() if type(one.value) is float]
        return hash((*numbers, *[(one.rule, one.source) for one in self._items.values()]))

    def __reduce__(self) -> tuple[object, ...]:
        return Parameters, (self._items,)  # the hash of a text differs between processes

    def to_dict(self) -> Json:
        return {name: parameter.to_dict() for name, parameter in self.items()}

    @cached_property
    def encoded(self) -> bytes:
        return _encode(self, self)


NO_PARAMETERS = Parameters({})


def parameters_json(parameters: Parameters, only: Iterable[str] | None = None) -> bytes:
    return parameters.encoded if only is None else _encode(parameters, only)


def _encode(parameters: Parameters, names: Iterable[str]) -> bytes:
    return ("{" + ",".join([f'"{name}":{parameters[name].encoded}' for name in names]) + "}").encode()


def parameter_of(choice: Choice, definition: Definition, beyond: Collection[Rule]) -> Parameter:
    """The parameter that a choice gives, with its source and its basis.

    The 2004 note does not cover PGS, so a rule from it is marked `inferred` for a PGS product. `beyond` holds the
    entries that say so of this product.
    """
    notes = dict.fromkeys(rule.beyond.source for rule in choice.rules if rule.beyond and rule.beyond in beyond)
    basis = BASES[-1] if notes else max((rule.basis for rule in choice.rules), key=BASES.index)
    source = "; ".join((choice.source, *notes))
    return Parameter(choice.value, choice.rule.id, source, definition.unit, definition.kind == "power", basis)
