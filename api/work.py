"""Run a request's work so that it stalls no other: off the event loop, within a limit, and only while it is wanted."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Callable
from typing import TypeVar

from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request

from calkb.effort import Allowance, TooMuchEffort
from calkb.errors import TooLarge

from .service import service_of

R = TypeVar("R")

SECONDS_A_REQUEST = 3.0
SECONDS_AN_ITEM = 0.005
_SECONDS_ON_THE_LOOP = 0.01
_SECONDS_BETWEEN_LOOKS = 0.2


async def off_the_loop(request: Request, job: Callable[[], R], items: int = 0, limited: bool = True) -> R:
    """The request's body must have been read. A batch gets more time for each of its `items`."""
    seconds = SECONDS_A_REQUEST + SECONDS_AN_ITEM * items if limited else math.inf
    allowance = Allowance(seconds)
    async with service_of(request).threads:
        running = asyncio.ensure_future(run_in_threadpool(allowance.run, job))
        while not (await asyncio.wait([running], timeout=_SECONDS_BETWEEN_LOOKS))[0]:
            if await request.is_disconnected():
                allowance.withdraw()
    try:
        return running.result()
    except TooMuchEffort:
        if allowance.seconds != seconds:
            raise ClientDisconnect from None
        raise TooLarge(
            f"This request needs more than {seconds:.3g} s of work, which is the limit. Missing facts make it slow, so "
            "give more facts, or send fewer products at once."
        ) from None


async def on_the_loop_if_quick(request: Request, job: Callable[[], R]) -> R:
    """Most lookups take less time than a change of thread does. One that turns out slow starts again in a thread."""
    try:
        return Allowance(_SECONDS_ON_THE_LOOP).run(job)
    except TooMuchEffort:
        return await off_the_loop(request, job)
