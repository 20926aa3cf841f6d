"""Open a catalog or audit database, check that it is calkb's, and migrate an older one."""

from __future__ import annotations

import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from sqlite_utils import Database

from calkb.errors import InvalidDatabase
from calkb.files.databases import (
    CANNOT_WRITE,
    CATALOG_ID,
    EXPORT_ID,
    identify,
    read_only_uri,
    translating_database_errors,
)
from calkb.files.outputs import PathLike
from calkb.files.read_errors import translating_read_errors

COMPANIONS = ("", "-wal", "-shm", "-journal")
_BUSY_SECONDS = 60
_open_paths: list[Path] = []


def _create_tables(db: Database) -> None:
    def text(names: str) -> dict[str, object]:
        return dict.fromkeys(names.split(), str)

    answer = text("recorded_at digest mission product_type facility processor processing_date acquisition_time")
    answer |= {"header_k": float, "k": float, "k_rule": str, "header_k_differs": int}
    answer |= text("facts parameter_set warnings header_warnings error_code error_message") | {"facts_valid": int}
    links = [("digest", "editions", "digest"), ("parameter_set", "parameter_sets", "id")]
    db.create_table("editions", text("digest name version files"), pk="digest")
    db.create_table("parameter_sets", text("id parameters"), pk="id")
    db.create_table("products", text("location unit") | answer, pk="location", foreign_keys=links).create_index(
        ["unit"]
    )
    audited = {"id": int} | text("origin location") | answer | text("inputs result")
    db.create_table("answers", audited, pk="id", foreign_keys=links)
    files = db.create_table(
        "files", text("path folder unit") | {"size": int, "mtime_ns": int, "digest": str}, pk="path"
    )
    files.create_index(["folder"]).create_index(["unit"])


def _add_footprints(db: Database) -> None:
    numbers = dict.fromkeys(("latitude", "longitude", "radius_m", "lowest_m", "highest_m"), float)
    columns: dict[str, object] = {"location": str} | numbers | {"outline": str}
    db.create_table("footprints", columns, pk="location", foreign_keys=[("location", "products", "location")])


# Step i takes a database from schema version i to i + 1. Add steps; never change a released one.
MIGRATIONS: list[Callable[[Database], None]] = [_create_tables, _add_footprints]


@contextmanager
def transaction(db: Database) -> Iterator[None]:
    """Takes the write lock at the start, so that several writers queue rather than fail."""
    db.execute("BEGIN IMMEDIATE")
    try:
        yield
        db.execute("COMMIT")
    finally:
        if db.conn.in_transaction:
            db.execute("ROLLBACK")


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


def files_in_use() -> list[str]:
    """The files that this process has open through SQLite. Opening them otherwise would drop SQLite's locks."""
    return [f"{path}{ending}" for path in tuple(_open_paths) for ending in COMPANIONS]


@contextmanager
def open_database(path: PathLike, *, write: bool, busy_seconds: float = _BUSY_SECONDS) -> Iterator[Database]:
    """Without `write` the file never changes, so that older releases can go on reading it."""
    if os.path.exists(path) and os.path.getsize(path):
        _refuse_unless_ours(path, *identify(path))
    elif not write:
        state = "is empty" if os.path.exists(path) else "does not exist"
        raise InvalidDatabase(f"{path} {state}. Make one with `calkb scan`.")
    real = Path(path).resolve()
    with translating_database_errors(path), ExitStack() as stack:
        _open_paths.append(real)
        stack.callback(_open_paths.remove, real)
        db = _connect(stack, real, busy_seconds) if write else _connect_to_read(stack, path, real)
        _migrate(path, db)
        if write:
            _enable_wal(db, busy_seconds)
            stack.callback(_disable_wal, db, real, identity(real))
        yield db


def empty_catalog() -> Database:
    """In memory, for a search of folders that remembers nothing."""
    _migrate(":memory:", db := Database(sqlite3.connect(":memory:", isolation_level=None), execute_plugins=False))
    return db


def _connect(stack: ExitStack, target: Path | str, busy_seconds: float = _BUSY_SECONDS) -> Database:
    """The target is a path, or a URI as text."""
    connection = sqlite3.connect(
        target, timeout=busy_seconds, isolation_level=None, check_same_thread=False, uri=isinstance(target, str)
    )
    return Database(stack.enter_context(closing(connection)), execute_plugins=False)


def _connect_to_read(stack: ExitStack, name: PathLike, path: Path) -> Database:
    """The file itself, or a temporary copy if it needs a migration, or recovery after a kill."""
    try:
        db = _connect(stack, read_only_uri(path))
        version = _schema_version(name, db)
    except sqlite3.OperationalError as error:
        if not error.sqlite_errorname.startswith(CANNOT_WRITE):
            raise
        copy = _temporary_path(stack)
        with translating_read_errors(str(path)):
            for ending in COMPANIONS:
                if ending != "-shm" and os.path.exists(f"{path}{ending}"):
                    shutil.copyfile(f"{path}{ending}", f"{copy}{ending}")
        return _connect(stack, copy)
    if version == len(MIGRATIONS):
        return db
    snapshot = _connect(stack, _temporary_path(stack))
    db.conn.backup(snapshot.conn)  # which is whole even while another process writes
    return snapshot


def _temporary_path(stack: ExitStack) -> Path:
    return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="calkb-")), "copy")


def _enable_wal(connection: Database, busy_seconds: float) -> None:
    """Enter WAL mode, with retries: when two processes switch at once, SQLite fails one without waiting."""
    deadline = time.monotonic() + busy_seconds
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            break
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith("SQLITE_BUSY") or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
    connection.execute("PRAGMA synchronous = FULL")


def identity(path: PathLike) -> tuple[int, int] | None:
    """Tells a file from another that takes its name later. None if there is none."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _disable_wal(connection: Database, path: Path, opened: tuple[int, int] | None) -> None:
    """Leave WAL mode if no other connection is open. That deletes the log by name, so the name must still be ours."""
    if identity(path) != opened:
        return
    with suppress(sqlite3.Error):
        connection.execute("PRAGMA busy_timeout = 0")
        connection.execute("PRAGMA journal_mode = DELETE")


def _schema_version(path: PathLike, db: Database) -> int:
    # Another process may be making the file now. In this order, whatever is seen of that comes with our id.
    has_tables = db.execute("SELECT 1 FROM sqlite_master").fetchone()
    (version,) = db.execute("PRAGMA user_version").fetchone()
    (application_id,) = db.execute("PRAGMA application_id").fetchone()
    if version or application_id or has_tables:
        _refuse_unless_ours(path, application_id, version)
    return int(version)


def _migrate(path: PathLike, db: Database) -> None:
    if _schema_version(path, db) < len(MIGRATIONS):
        with transaction(db):
            # Asked again under the lock: another process may have been first.
            for step in MIGRATIONS[_schema_version(path, db) :]:
                step(db)
            db.execute(f"PRAGMA application_id = {CATALOG_ID}")
            db.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
