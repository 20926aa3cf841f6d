"""Write answers to disk before they are sent. If that fails, no answer is sent."""

from __future__ import annotations

import asyncio
import json
import logging
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, closing
from typing import TYPE_CHECKING, NamedTuple

from starlette.concurrency import run_in_threadpool

from calkb.catalog.answer_rows import UPLOADED, Row, answer_row, recorded_numbers
from calkb.errors import CalkbError, WriteFailed
from calkb.files.outputs import PathLike
from calkb.frozen import Json, compact_json
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.results import Resolution
from calkb.tabular.csv_cells import number_as_written

from .audit_file import NAME, AuditFile

if TYPE_CHECKING:
    from calkb import Gains, Sigma0

    # An answer, its inputs, and any result that was computed with it.
    Entry = tuple[Resolution, Json, Sigma0 | Gains | Json | None]

_PATIENCE_SECONDS = 4.5
_SECONDS_BETWEEN_LOOKS = 0.5
_log = logging.getLogger("calkb")


class _Waiting(NamedTuple):
    rows: list[Row]
    editions: set[KnowledgeBase]
    first_id: asyncio.Future[int]


class AuditLog:
    """Stores the service's answers. Those that arrive during one commit share the next, and so one sync to disk."""

    def __init__(self, file: AuditFile, writer: ThreadPoolExecutor, count_failure: Callable[[], None]) -> None:
        self._file = file
        self._writer = writer
        self._count_failure = count_failure
        self._waiting: list[_Waiting] = []
        self._committing: asyncio.Task[None] | None = None
        self._is_failing = False

    async def record(self, route: str, entries: Sequence[Entry], is_upload: bool, is_batch: bool) -> range:
        """Returns their ids, once they are on disk."""

        def as_rows() -> list[Row]:
            answers = {id(answer): answer for answer, _, _ in entries}  # the values of one product share theirs
            shared = {key: answer_row(answer) for key, answer in answers.items()}
            origin = route + UPLOADED if is_upload else route
            return [shared[id(answer)] | _own_columns(origin, inputs, result) for answer, inputs, result in entries]

        rows = await run_in_threadpool(as_rows) if is_batch else as_rows()
        editions = {answer.knowledge_base for answer, _, _ in entries}
        editions |= {inputs["was"] for _, inputs, _ in entries if "was" in inputs}
        try:
            first = await self._write(rows, editions)
        except WriteFailed:
            self._count_failure()
            raise
        return range(first, first + len(rows))

    async def check(self) -> None:
        """Raises if an answer could not be stored now."""
        await self._write([], set())

    async def _write(self, rows: list[Row], editions: set[KnowledgeBase]) -> int:
        first_id: asyncio.Future[int] = asyncio.get_running_loop().create_future()
        self._waiting.append(_Waiting(rows, editions, first_id))
        if self._committing is None:
            self._committing = asyncio.create_task(self._commit_all())
        try:
            async with asyncio.timeout(_PATIENCE_SECONDS):
                first = await first_id
        except (TimeoutError, CalkbError, OSError) as error:
            if not self._is_failing:
                _log.error("No answers can be given. %s", str(error) or f"{NAME} is locked, or does not respond.")
            self._is_failing = True
            raise WriteFailed(f"{NAME} cannot be written, so no answer is given. The server's log says why.") from None
        if self._is_failing:
            _log.warning("%s can be written again.", NAME)
        self._is_failing = False
        return first

    async def _commit_all(self) -> None:
        while waiting := [one for one in self._waiting if not one.first_id.done()]:
            self._waiting = []
            rows = [row for one in waiting for row in one.rows]
            editions = set().union(*(one.editions for one in waiting))
            try:
                first = await asyncio.get_running_loop().run_in_executor(
                    self._writer, self._file.append, rows, editions
                )
            except Exception as error:
                for one in waiting:
                    if not one.first_id.done():
                        one.first_id.set_exception(error)
                continue
            for one in waiting:
                if not one.first_id.done():  # else its request has given up
                    one.first_id.set_result(first)
                first += len(one.rows)
        self._waiting = []
        self._committing = None


def _own_columns(route: str, inputs: Json, result: Sigma0 | Gains | Json | None) -> Row:
    if "was" in inputs:
        inputs = inputs | {"was": inputs["was"].digest}
    return {
        "origin": route,
        "inputs": json.dumps(inputs, default=number_as_written) if inputs else "{}",
        "result": None if result is None else compact_json(recorded_numbers(result)),
    }


@asynccontextmanager
async def audit_log(path: PathLike, count_failure: Callable[[], None]) -> AsyncIterator[AuditLog]:
    """It starts even if the file cannot be written now. Requests are then refused until it can."""
    file = AuditFile(path)

    async def keep_catching_up(writer: ThreadPoolExecutor) -> None:
        while True:
            await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)
            await asyncio.get_running_loop().run_in_executor(writer, file.catch_up)

    with closing(file), ThreadPoolExecutor(1) as writer:
        catching_up = asyncio.create_task(keep_catching_up(writer))
        try:
            yield AuditLog(file, writer, count_failure)
        finally:
            catching_up.cancel()
