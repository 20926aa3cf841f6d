"""Open a calkb database: know it from any other, and bring an older one up to date."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from sqlite_utils import Database

from calkb.errors import InvalidDatabase, WriteFailed
from calkb.files.outputs import PathLike

CATALOG_ID, EXPORT_ID = int.from_bytes(b"CALK"), int.from_bytes(b"CALX")
_BUSY_SECONDS = 60


def _create_tables(db: Database) -> None:
    answer = {
        "recorded_at": str,
        "digest": str,
        **dict.fromkeys(
            ("mission", "product_type", "facility", "processor", "processing_date", "acquisition_time"), str
        ),
        "header_k": float,
        "k": float,
        "k_rule": str,
        "header_k_differs": int,
        **dict.fromkeys(("facts", "parameter_set", "warnings", "header_warnings", "error_code", "error_message"), str),
        "facts_valid": int,
    }
    links = [("digest", "editions", "digest"), ("parameter_set", "parameter_sets", "id")]
    db.create_table("editions", {"digest": str, "name": str, "version": str, "files": str}, pk="digest")
    db.create_table("parameter_sets", {"id": str, "parameters": str}, pk="id")
    db.create_table("products", {"location": str, "unit": str, **answer}, pk="location", foreign_keys=links)
    db.create_table(
        "answers",
        {"id": int, "origin": str, "location": str, **answer, "inputs": str, "result": str},
        pk="id",
        foreign_keys=links,
    )
    db.create_table(
        "files", {"path": str, "folder": str, "unit": str, "size": int, "mtime_ns": int, "digest": str}, pk="path"
    )
    for table, column in (("products", "unit"), ("files", "folder"), ("files", "unit")):
        db.table(table).create_index([column])


# Step i takes a database from schema version i to i + 1. Add steps; never change a released one.
MIGRATIONS: list[Callable[[Database], None]] = [_create_tables]


@contextmanager
def naming_database_errors(path: PathLike) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_BUSY")):
            raise WriteFailed(f"{path} could not be used: {error}.") from None
        raise InvalidDatabase(f"{path} is damaged: {error}.") from None


@contextmanager
def transaction(db: Database) -> Iterator[None]:
    """Takes the write lock at the start, so that several writers queue rather than fail."""
    db.conn.execute("BEGIN IMMEDIATE")
    try:
        yield
        db.conn.execute("COMMIT")
    finally:
        if db.conn.in_transaction:
            db.conn.execute("ROLLBACK")


def _refuse_unless_ours(path: PathLike, application_id: int, version: int) -> None:
    if application_id == EXPORT_ID:
        raise InvalidDatabase(f"{path} is an exported edition, not a catalog. It is left untouched.")
    if application_id != CATALOG_ID:
        raise InvalidDatabase(f"{path} is not a calkb database. It is left untouched.")
    if version > len(MIGRATIONS):
        raise InvalidDatabase(
            f"{path} has schema version {version}, from a newer calkb; this one reads up to {len(MIGRATIONS)}. "
            "It is left untouched. Upgrade calkb."
        )


def _inspect_header(path: PathLike, create: bool) -> None:
    """Judged from the raw bytes, because even opening a database can make SQLite write to it."""
    try:
        with open(path, "rb") as stream:
            header = stream.read(100)
    except FileNotFoundError:
        header = b""
    except OSError as error:
        raise InvalidDatabase(f"{path} cannot be read: {error.strerror}.") from None
    if header:
        is_sqlite = header.startswith(b"SQLite format 3\0")
        _refuse_unless_ours(path, int.from_bytes(header[68:72]) * is_sqlite, int.from_bytes(header[60:64]))
    elif not create:
        raise InvalidDatabase(
            f"{path} {'is empty' if os.path.exists(path) else 'does not exist'}. Make one with `calkb scan`."
        )


@contextmanager
def open_database(path: PathLike, *, write: bool) -> Iterator[Database]:
    _inspect_header(path, create=write)
    with naming_database_errors(path):
        connection = sqlite3.connect(
            Path(path).resolve(), timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
        )
        with closing(connection):
            db = Database(connection, execute_plugins=False)
            _migrate(path, db)
            if write:
                connection.execute("PRAGMA journal_mode = WAL")
                connection.execute("PRAGMA synchronous = FULL")
            yield db
            if write:
                # The last one out leaves a single file, which can then be read from read-only media.
                connection.execute("PRAGMA busy_timeout = 0")
                with suppress(sqlite3.OperationalError):
                    connection.execute("PRAGMA journal_mode = DELETE")


def _migrate(path: PathLike, db: Database) -> None:
    def version() -> int:
        found, application_id = (
            db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("user_version", "application_id")
        )
        if found or application_id or db.table_names():
            _refuse_unless_ours(path, application_id, found)
        return int(found)

    if version() < len(MIGRATIONS):
        with transaction(db):
            for step in MIGRATIONS[version() :]:  # asked again under the lock: another process may have been first
                step(db)
            db.conn.execute(f"PRAGMA application_id = {CATALOG_ID}")
            db.conn.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
