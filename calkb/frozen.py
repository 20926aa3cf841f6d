"""Immutable containers for results, and their way back to plain JSON."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from datetime import date, datetime
from functools import cached_property
from typing import Any, TypeVar, cast

V = TypeVar("V")
# A JSON object, as it is read from a file or given by `to_dict`.
Json = dict[str, Any]


class FrozenMap(Mapping[str, V]):
    """A read-only mapping that, unlike a mapping proxy, can be hashed and pickled."""

    def __init__(self, items: Mapping[str, V]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> V:
        return self._items[key]

    def get(self, key: str, default: object = None) -> Any:
        return self._items.get(key, default)

    def __contains__(self, key: object) -> bool:
        return key in self._items

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __eq__(self, other: object) -> bool:
        return self._items == other._items if isinstance(other, FrozenMap) else super().__eq__(other)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


class LateMap(FrozenMap[V]):
    """A FrozenMap whose items are made when they are first asked for."""

    def __init__(self, make: Callable[[], dict[str, V]]) -> None:
        self._make = make

    @cached_property
    def _items(self) -> dict[str, V]:  # type: ignore[override]
        return self._make()

    def __reduce__(self) -> tuple[object, ...]:
        return FrozenMap, (self._items,)


def freeze(value: object) -> Any:
    if isinstance(value, dict):
        return FrozenMap({key: freeze(item) for key, item in value.items()})
    if isinstance(value, list):
        return tuple(freeze(item) for item in value)
    return value


def iso(moment: date) -> str:
    text = moment.isoformat()
    return text.replace("+00:00", "Z") if isinstance(moment, datetime) else text


def plain(value: object) -> Any:
    """The value as dicts, lists, numbers and text."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, date):
        return iso(value)
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if is_dataclass(value):
        return _plain_fields(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _plain_fields(result: Any) -> Json:
    return {field.name: plain(getattr(result, field.name)) for field in fields(result) if field.name[0] != "_"}


class Readable:
    """Base of results. Their `repr` is short, `str` is the text that a command prints, and a notebook shows a table."""

    def __init_subclass__(cls) -> None:
        # `dataclass` writes a repr of every field, unless the class itself has one.
        if "__repr__" not in vars(cls):
            cls.__repr__ = Readable.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        return displayed("as_repr", self)

    def __str__(self) -> str:
        return displayed("as_text", self)

    def _repr_html_(self) -> str:
        return displayed("as_html", self)


def displayed(form: str, result: Readable) -> str:
    """The display knows every result, so it lies above them all. It is loaded when one is first shown."""
    from calkb.display import results

    return str(getattr(results, form)(result))


class Result(Readable):
    """Base of the dataclasses whose JSON is simply their fields."""

    def to_dict(self) -> Json:
        return _plain_fields(self)


compact_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def is_same(then: object, now: object) -> bool:
    """Compare JSON. Another tool may have rounded the earlier numbers to ten digits, or to ten decimals."""
    if isinstance(then, dict) and isinstance(now, dict):
        return then.keys() == now.keys() and all(is_same(then[key], now[key]) for key in then)
    if isinstance(then, list) and isinstance(now, list):
        return len(then) == len(now) and all(map(is_same, then, now))
    if type(then) in (int, float) and isinstance(now, float):
        return math.isclose(cast(float, then), now, rel_tol=5e-9) or then == round(now, 10)
    return bool(then == now)
