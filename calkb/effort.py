"""A limit on the processor time of one job. The loops that can run long call `check_effort`."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

R = TypeVar("R")


class TooMuchEffort(Exception):
    """It is no CalkbError, so that it ends the whole job and is not taken for the refusal of one row."""


class Allowance:
    """So many seconds of the thread's own time, from the first check. A busy machine therefore uses none of it."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._started: float | None = None

    def run(self, job: Callable[[], R]) -> R:
        token = _allowance.set(self)
        try:
            return job()
        finally:
            _allowance.reset(token)

    def withdraw(self) -> None:
        """Stop the job at its next check. Any thread may call this."""
        self.seconds = -1

    def check(self) -> None:
        now = time.thread_time()
        if self._started is None:
            self._started = now
        if now - self._started > self.seconds:
            raise TooMuchEffort


_allowance: ContextVar[Allowance | None] = ContextVar("allowance", default=None)


def check_effort() -> None:
    if allowance := _allowance.get():
        allowance.check()
