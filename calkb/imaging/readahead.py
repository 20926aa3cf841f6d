"""Run an iterator on a second core."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

import numpy as np

T = TypeVar("T")


class ReadAhead(Generic[T]):
    """Starts at once, and stays at most `depth` items ahead. Items must not be None."""

    def __init__(self, items: Iterator[T], depth: int = 16) -> None:
        # Once glibc has seen a large block freed, it keeps the items' memory rather than fault it in again and again.
        np.empty(30 << 20, np.uint8)
        self._items, self._pool = items, ThreadPoolExecutor(1)
        self._pending = deque(self._pool.submit(self._advance) for _ in range(depth))

    def _advance(self) -> T | None:
        return next(self._items, None)

    def __iter__(self) -> Iterator[T]:
        while (item := self._pending.popleft().result()) is not None:
            self._pending.append(self._pool.submit(self._advance))
            yield item

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
