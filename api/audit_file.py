"""The audit database as one worker holds it. It notices when the file is deleted or replaced, and follows."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from sqlite_utils import Database

from calkb.catalog.answer_rows import Row, insert_rows, store_edition
from calkb.catalog.database import MIGRATIONS, identity, open_database, transaction
from calkb.errors import WriteFailed
from calkb.files.databases import translating_database_errors
from calkb.files.outputs import PathLike
from calkb.resolver.knowledge_base import KnowledgeBase

NAME = "The audit database"
_BUSY_SECONDS = 4
_LOG_FILES = ("-wal", "-shm")


class AuditFile:
    """The audit database, for one thread at a time.

    Only its first opening makes the file, so that a deletion is never hidden.
    """

    def __init__(self, path: PathLike) -> None:
        self._path = Path(path).absolute()
        self._stack = ExitStack()
        self._db: Database | None = None
        self._opened: dict[str, tuple[int, int] | None] = {}
        self._stored: set[KnowledgeBase] = set()

    def open(self, busy_seconds: float = _BUSY_SECONDS) -> Database:
        db = self._stack.enter_context(open_database(self._path, write=True, busy_seconds=busy_seconds))
        db.execute(f"PRAGMA busy_timeout = {1000 * _BUSY_SECONDS}")
        db.execute("SELECT 1 FROM editions LIMIT 1").fetchall()  # which makes the log's files
        names = [str(self._path), *(f"{self._path.resolve()}{ending}" for ending in _LOG_FILES)]
        self._opened = {name: identity(name) for name in names}
        self._stored = set()
        self._db = db
        return db

    def append(self, rows: Sequence[Row], editions: set[KnowledgeBase]) -> int:
        """Returns the id of the first row. With no rows it still writes, and so tests that it can."""
        with translating_database_errors(NAME):
            if self._db and not self._is_in_place():
                self.close()
            if self._db is None and not self._path.exists():
                raise WriteFailed(f"{NAME} has been deleted or moved.")
            db = self._db or self.open()
            with transaction(db):
                first = self._insert(db, rows, editions) if self._is_in_place() else None
        if first is None:  # it went while we waited for the lock
            return self.append(rows, editions)
        self._stored |= editions
        return first

    def _insert(self, db: Database, rows: Sequence[Row], editions: set[KnowledgeBase]) -> int:
        for edition in editions - self._stored:
            store_edition(db, edition)
        (last,) = db.execute("SELECT coalesce(max(id), 0) FROM answers").fetchone()
        insert_rows(db, "answers", rows)
        if not rows:
            db.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
        return int(last) + 1

    def _is_in_place(self) -> bool:
        return all(identity(name) == opened for name, opened in self._opened.items())

    def close(self) -> None:
        if self._db and not self._is_in_place():
            with suppress(sqlite3.Error, OSError):
                self._let_go(self._db)
        self._db = None
        self._stack.close()

    def _let_go(self, db: Database) -> None:
        """Finish with a database that was moved away.

        Its log is written into it and then deleted, or SQLite would apply that log to the file that takes its name.

        The write lock keeps two workers from doing that at once.
        """
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
        with transaction(db):
            for name, opened in self._opened.items():
                if name != str(self._path) and opened and identity(name) == opened:
                    os.unlink(name)
