"""Sets as the bits of an integer."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any


def members(bits: int) -> Iterator[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest


def first_of(bits: int) -> int:
    return (bits & -bits).bit_length() - 1


def bit_range(start: int, stop: int) -> int:
    return (1 << stop) - (1 << start) if stop > start else 0


def runs(bits: int) -> list[tuple[int, int]]:
    """The start and stop of each unbroken run."""
    edges = list(members(bits ^ bits << 1))
    return list(zip(edges[::2], edges[1::2], strict=True))


class Unions:
    """The union of any choice among some sets. Halves are remembered, so a long run costs only its logarithm."""

    def __init__(self, sets: Sequence[int]) -> None:
        self._sets = sets
        self._known: dict[tuple[int, int], int] = {}

    def __call__(self, chosen: int, start: int = 0) -> int:
        if not chosen & chosen - 1:
            return chosen and self._sets[start + chosen.bit_length() - 1]
        if (union := self._known.get((start, chosen))) is None:
            half = 1 << (chosen.bit_length() - 1).bit_length() - 1
            union = self(chosen & (1 << half) - 1, start) | self(chosen >> half, start + half)
            remember(self._known, (start, chosen), union)
        return union


def remember(cache: dict[Any, Any], key: Any, value: Any, most: int = 20_000) -> Any:
    """Every cache only gains entries that any thread would compute alike, so none needs a lock."""
    if len(cache) >= most:
        cache.clear()
    cache[key] = value
    return value
