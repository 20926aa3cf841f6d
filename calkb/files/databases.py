"""Recognise calkb's SQLite files by their application id."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from urllib.parse import quote

from calkb.errors import InvalidDatabase, WriteFailed

CATALOG_ID = int.from_bytes(b"CALK")
EXPORT_ID = int.from_bytes(b"CALX")
CANNOT_WRITE = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_BUSY")


def read_only_uri(path: PurePath) -> str:
    """For an absolute path. SQLite allows no host in a URI, so a UNC path's server goes into the URI's path."""
    written = path.as_posix()
    if not written.startswith("/"):  # it starts with a drive letter
        written = f"/{written}"
    return f"file://{quote(os.fsencode(written), safe='/:')}?mode=ro"


def identify(path: str | os.PathLike[str]) -> tuple[int, int]:
    """A file's application id and schema version, or zeros if it is no database. Nothing is written.

    SQLite must do the looking: if we closed the file ourselves, this process would lose every lock on it.
    """
    if os.path.isdir(path):
        raise InvalidDatabase(f"{path} is a folder. Give the name of a file.")
    try:
        with closing(sqlite3.connect(f"{read_only_uri(Path(path).resolve())}&immutable=1", uri=True)) as connection:
            connection.execute("PRAGMA writable_schema = ON")  # do not mind a size that a writer is just changing
            ids = [connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")]
    except sqlite3.Error as error:
        if error.sqlite_errorname == "SQLITE_NOTADB":
            return 0, 0
        raise InvalidDatabase(f"{path} cannot be read: {error}. It is left untouched.") from None
    return ids[0], ids[1]


@contextmanager
def translating_database_errors(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(CANNOT_WRITE):
            raise WriteFailed(f"{path} could not be used: {error}.") from None
        raise InvalidDatabase(f"{path} is damaged: {error}.") from None
