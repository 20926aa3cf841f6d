"""Caches that are bounded in bytes. The size of an entry is an estimate, which `bench caches` checks."""

from __future__ import annotations

from collections.abc import Callable, MutableMapping
from functools import lru_cache, wraps
from typing import Any, ParamSpec, TypeVar, cast
from weakref import WeakValueDictionary

K = TypeVar("K")
V = TypeVar("V")
P = ParamSpec("P")


class Room:
    """The bytes that some caches may keep between them. When it is full, they all start afresh.

    One cache's entries hold another's, so emptying a single cache would free little.
    """

    def __init__(self, most_bytes: int) -> None:
        self.most_bytes = most_bytes
        self.used_bytes = 0
        self._caches: WeakValueDictionary[int, MutableMapping[Any, Any]] = WeakValueDictionary()

    def add(self, cache: Cache[K, V]) -> None:
        self._caches[id(cache)] = cache

    def take(self, size: int) -> None:
        if self.used_bytes + size > self.most_bytes:
            self.empty()
        self.used_bytes += size

    def empty(self) -> None:
        self.used_bytes = 0
        for reference in self._caches.valuerefs():  # a copy, since another thread may add a cache meanwhile
            if cache := reference():
                cache.clear()


# For all that is remembered of products, however many editions are in use.
SHARED_ROOM = Room(40 << 20)


class Cache(dict[K, V]):
    """Computes a missing value, and keeps it until its room is full. A hit is one lookup in a dict, with no lock.

    `size` is the bytes that one entry keeps, or a function that estimates them from its key and its value.
    """

    def __init__(self, compute: Callable[[K], V], size: int | Callable[[K, V], int], room: Room = SHARED_ROOM) -> None:
        self._compute = compute
        self._size = size
        self._room = room
        room.add(self)

    def __missing__(self, key: K) -> V:
        value = self._compute(key)
        self._room.take(self._size if isinstance(self._size, int) else self._size(key, value))
        self[key] = value
        return value


def cached_small(entry_bytes: int, most_bytes: int = 1 << 20) -> Callable[[Callable[P, V]], Callable[P, V]]:
    """Remember the latest results of a function whose arguments and result never take more than `entry_bytes`."""
    return cast("Callable[[Callable[P, V]], Callable[P, V]]", lru_cache(most_bytes // entry_bytes))


def cached_while_in_use(bytes_of: Callable[[V], int]) -> Callable[[Callable[[K], V]], Callable[[K], V]]:
    """Remember the latest results, and also any that is still in use elsewhere, which costs no memory."""

    def remembering(function: Callable[[K], V]) -> Callable[[K], V]:
        in_use: WeakValueDictionary[K, V] = WeakValueDictionary()

        def shared(key: K) -> V:
            return in_use.get(key) or in_use.setdefault(key, function(key))

        latest = Cache(shared, lambda _, value: bytes_of(value), Room(64 << 20))
        return wraps(function)(lambda key: latest[key])

    return remembering
