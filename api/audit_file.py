"""The audit database as one worker holds it. It notices when the file is deleted or replaced, and follows."""

from __future__ import annotations

import logging
import os
import sqlite3
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from sqlite_utils import Database

from calkb.catalog.answer_rows import Row, insert_rows, store_edition
from calkb.catalog.database import identity, open_database, transaction
from calkb.errors import WriteFailed
from calkb.files.databases import translating_database_errors
from calkb.files.outputs import PathLike
from calkb.resolver.knowledge_base import KnowledgeBase

NAME = "The audit database"
_BUSY_SECONDS = 4
_SECONDS_TO_START = 60
_SECONDS_TO_CHECKPOINT = 0.05
_SECONDS_TO_LET_GO = 3
_PROBE_BYTES = 64 << 10
_LOG_FILES = ("-wal", "-shm")
_log = logging.getLogger("calkb")


def prepare(path: PathLike, editions: Iterable[KnowledgeBase]) -> None:
    """Make or migrate the database, and store the editions, before any worker opens it."""
    _set_aside_a_stray_log(Path(path).resolve())
    with open_database(path, write=True, busy_seconds=_SECONDS_TO_START) as db, transaction(db):
        for edition in editions:
            store_edition(db, edition)


def _set_aside_a_stray_log(path: Path) -> None:
    """A log beside an empty database is that of a file that was rotated away, and SQLite would delete it."""
    log = Path(f"{path}-wal")
    if (path.exists() and path.stat().st_size) or not (log.exists() and log.stat().st_size):
        return
    kept = log.rename(f"{path}-wal-{time.strftime('%Y%m%dT%H%M%S')}")
    _log.error(
        "The service was stopped in the middle of a rotation, and the last answers of the old audit database are in "
        "%s. Rename that to the old file's name with -wal added, before you open the old file.",
        kept,
    )


def _wait_for_the_old_log(path: Path) -> None:
    """After a rotation, another worker may still hold the old log, which SQLite would take for the new file's."""
    deadline = time.monotonic() + _SECONDS_TO_LET_GO
    while os.path.exists(f"{path}-shm") and not path.stat().st_size:
        if time.monotonic() > deadline:  # that worker has died
            _set_aside_a_stray_log(path)
            Path(f"{path}-shm").unlink(missing_ok=True)
        time.sleep(0.01)


class AuditFile:
    """The audit database, for one thread at a time. It never makes the file, so that a deletion is not hidden.

    SQLite finds a file's log by its name, which a rotation gives to another file. So each commit is copied from the
    log into the file at once.
    """

    def __init__(self, path: PathLike) -> None:
        self._path = Path(path).absolute()
        self._stack = ExitStack()
        self._db: Database | None = None
        self._opened: dict[str, tuple[int, int] | None] = {}
        self._stored: set[KnowledgeBase] = set()
        self._is_behind_its_log = False

    def _open(self) -> Database:
        if self._db and not self._is_in_place():
            self.close()
        if self._db:
            return self._db
        if not self._path.exists():
            raise WriteFailed(f"{NAME} has been deleted or moved.")
        _wait_for_the_old_log(self._path.resolve())
        db = self._stack.enter_context(open_database(self._path, write=True, busy_seconds=_BUSY_SECONDS))
        db.execute("SELECT 1 FROM editions LIMIT 1").fetchall()  # which makes the log's files
        names = [str(self._path), *(f"{self._path.resolve()}{ending}" for ending in _LOG_FILES)]
        self._opened = {name: identity(name) for name in names}
        self._stored = set()
        self._db = db
        return db

    def append(self, rows: Sequence[Row], editions: set[KnowledgeBase]) -> int:
        """Returns the id of the first row. With no rows, it tests that there is room for some."""
        with translating_database_errors(NAME):
            db = self._open()
            with transaction(db):
                first = self._insert(db, rows, editions) if self._is_in_place() else None
            if first is not None:
                if not rows:
                    db.execute("DELETE FROM parameter_sets WHERE id = 'probe'")
                self._checkpoint(db)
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
            db.execute("INSERT OR REPLACE INTO parameter_sets VALUES ('probe', zeroblob(?))", [_PROBE_BYTES])
        return int(last) + 1

    def _checkpoint(self, db: Database) -> None:
        """Copy the log into the file. A long reader, such as a backup, prevents that, and `catch_up` does it later."""
        deadline = time.monotonic() + (0 if self._is_behind_its_log else _SECONDS_TO_CHECKPOINT)
        db.execute("PRAGMA busy_timeout = 0")
        try:
            while True:
                is_busy, in_the_log, copied = db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
                if in_the_log == copied >= 0 or time.monotonic() > deadline:
                    break
                time.sleep(0.001)
        finally:
            db.execute(f"PRAGMA busy_timeout = {1000 * _BUSY_SECONDS}")
        self._is_behind_its_log = bool(is_busy) and in_the_log > copied

    def catch_up(self) -> None:
        """Finish what no request may come to finish: a checkpoint that had to wait, and a rotation."""
        with suppress(sqlite3.Error, OSError):
            if self._db and not self._is_in_place():
                self.close()
            elif self._db and os.path.getsize(f"{self._path.resolve()}-wal"):
                self._checkpoint(self._db)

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
