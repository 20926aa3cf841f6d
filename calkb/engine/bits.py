"""Bit sets, held as Python integers, and the engine's cache."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from calkb.caches import Cache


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
    edges = list(members(bits ^ (bits << 1)))
    return list(zip(edges[::2], edges[1::2], strict=True))


class Unions:
    """The union of any choice among some sets. Halves are remembered, so a long run costs only its logarithm."""

    def __init__(self, sets: Sequence[int]) -> None:
        self._sets = sets
        self._known: Cache[tuple[int, int], int] = Cache(self._by_halves, size=400)

    def __call__(self, chosen: int, start: int = 0) -> int:
        if chosen.bit_count() > 1:
            return self._known[start, chosen]
        return self._sets[start + chosen.bit_length() - 1] if chosen else 0

    def _by_halves(self, key: tuple[int, int]) -> int:
        start, chosen = key
        highest = chosen.bit_length() - 1
        half = 1 << (highest.bit_length() - 1)  # the largest power of two up to that, so that halves recur
        lower = chosen & bit_range(0, half)
        upper = chosen >> half
        return self(lower, start) | self(upper, start + half)
