"""Caches that are bounded in bytes."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from cachetools import LRUCache, cached

P = ParamSpec("P")
R = TypeVar("R")


def cached_up_to(most_bytes: int, bytes_of: Callable[[object], int]) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Remember a function's latest results. `bytes_of` estimates what one of them keeps in memory."""

    def remembering(function: Callable[P, R]) -> Callable[P, R]:
        return cached(LRUCache(most_bytes, bytes_of), lock=threading.Lock())(function)

    return remembering
