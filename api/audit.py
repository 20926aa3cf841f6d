"""Write answers to disk before they are sent."""

from __future__ import annotations

import asyncio
import json
from collections.abc import AsyncIterator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from typing import Any

from sqlite_utils import Database

from calkb.catalog.answer_rows import UPLOADED, Row, answer_row, insert_rows, recorded_numbers, store_edition
from calkb.catalog.database import open_database, transaction
from calkb.files.databases import translating_database_errors
from calkb.files.outputs import PathLike
from calkb.frozen import Json, compact_json
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.results import Resolution
from calkb.tabular.csv_cells import number_as_written

Entry = tuple[Resolution, Json, object]


class AuditLog:
    """Answers that arrive during one commit share the next, so the cost of a sync is spread over them."""

    def __init__(self, db: Database, writer: ThreadPoolExecutor) -> None:
        self._db = db
        self._writer = writer
        self._waiting: list[tuple[str, Sequence[Entry]]] = []
        self._next_commit: asyncio.Task[None] | None = None
        self._turn = asyncio.Lock()
        self._stored: set[KnowledgeBase] = set()

    async def record(self, route: str, entries: Sequence[Entry], is_upload: bool = False) -> None:
        """Returns once they are on disk. Each entry is a resolution, the inputs, and any σ0 or gains result."""
        self._waiting.append((route + UPLOADED if is_upload else route, entries))
        self._next_commit = self._next_commit or asyncio.create_task(self._commit())
        await asyncio.shield(self._next_commit)

    async def _commit(self) -> None:
        async with self._turn:
            waiting = self._waiting
            self._waiting = []
            self._next_commit = None
            await asyncio.get_running_loop().run_in_executor(self._writer, self._write, waiting)

    def _write(self, waiting: list[tuple[str, Sequence[Entry]]]) -> None:
        rows = [_row(route, *entry) for route, entries in waiting for entry in entries]
        editions = {entry[0].knowledge_base for _, entries in waiting for entry in entries}
        editions |= {inputs["was"] for _, entries in waiting for _, inputs, _ in entries if "was" in inputs}
        editions -= self._stored
        with translating_database_errors("The audit database"), transaction(self._db):
            for edition in editions:
                store_edition(self._db, edition)
            insert_rows(self._db, "answers", rows)
        self._stored |= editions


def _row(route: str, resolution: Resolution, inputs: Json, result: Any) -> Row:
    if "was" in inputs:
        inputs = inputs | {"was": inputs["was"].digest}
    return answer_row(resolution) | {
        "origin": route,
        "inputs": json.dumps(inputs, default=number_as_written) if inputs else "{}",
        "result": None if result is None else compact_json(recorded_numbers(result)),
    }


@asynccontextmanager
async def audit_log(path: PathLike, editions: Iterable[KnowledgeBase]) -> AsyncIterator[AuditLog]:
    with open_database(path, write=True) as db, ThreadPoolExecutor(1) as writer:
        with transaction(db):
            for edition in editions:
                store_edition(db, edition)
        yield AuditLog(db, writer)
