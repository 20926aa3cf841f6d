"""Run an iterator or a function ahead of its consumer, on other cores."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

import numpy as np

T = TypeVar("T")
Item = TypeVar("Item")
_MOST_WORKERS = 4


class ReadAhead(Generic[T]):
    """Starts at once, and stays at most `depth` items ahead. Items must not be None."""

    def __init__(self, items: Iterator[T], depth: int = 4) -> None:
        # Once glibc has seen a large block freed, it keeps the items' memory rather than fault it in again and again.
        np.empty(30 << 20, np.uint8)
        self._items = items
        self._pool = ThreadPoolExecutor(1)
        self._pending = deque(self._pool.submit(self._advance) for _ in range(depth))

    def _advance(self) -> T | None:
        return next(self._items, None)

    def __iter__(self) -> Iterator[T]:
        while (item := self._pending.popleft().result()) is not None:
            self._pending.append(self._pool.submit(self._advance))
            yield item

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def map_ahead(function: Callable[[Item], T], items: Iterable[Item]) -> Generator[T, None, None]:
    """Like `map`, on a few threads. Each works at most one item ahead."""
    workers = min(os.cpu_count() or 1, _MOST_WORKERS)
    pool = ThreadPoolExecutor(workers)
    pending = deque[Future[T]]()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
