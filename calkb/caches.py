"""Caches that are bounded in bytes. The size of an entry is an estimate, which `bench caches` checks."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import ParamSpec, TypeVar, cast
from weakref import WeakValueDictionary

K = TypeVar("K")
V = TypeVar("V")
P = ParamSpec("P")
MOST_BYTES = 8 << 20


class Cache(dict[K, V]):
    """Computes a missing value, and starts afresh when full. A hit is one lookup in a dict, with no lock.

    `size` is the bytes that one entry keeps, or a function that estimates them from its key and its value.
    """

    def __init__(
        self, compute: Callable[[K], V], size: int | Callable[[K, V], int], most_bytes: int = MOST_BYTES
    ) -> None:
        self._compute = compute
        self._size = size
        self._most_bytes = most_bytes
        self._bytes = 0

    def __missing__(self, key: K) -> V:
        value = self._compute(key)
        size = self._size if isinstance(self._size, int) else self._size(key, value)
        if self._bytes + size > self._most_bytes:
            self.clear()
        self._bytes += size
        self[key] = value
        return value

    def clear(self) -> None:
        super().clear()
        self._bytes = 0


def cached_small(entry_bytes: int, most_bytes: int = 1 << 20) -> Callable[[Callable[P, V]], Callable[P, V]]:
    """Remember the latest results of a function whose arguments and result never take more than `entry_bytes`."""
    return cast("Callable[[Callable[P, V]], Callable[P, V]]", lru_cache(most_bytes // entry_bytes))


def cached_while_in_use(bytes_of: Callable[[V], int]) -> Callable[[Callable[[K], V]], Callable[[K], V]]:
    """Remember the latest results, and also any that is still in use elsewhere, which costs no memory."""

    def remembering(function: Callable[[K], V]) -> Callable[[K], V]:
        in_use: WeakValueDictionary[K, V] = WeakValueDictionary()

        def shared(key: K) -> V:
            return in_use.get(key) or in_use.setdefault(key, function(key))

        latest = Cache(shared, lambda _, value: bytes_of(value), 8 * MOST_BYTES)
        return wraps(function)(lambda key: latest[key])

    return remembering
