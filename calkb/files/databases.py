"""Recognise calkb's SQLite files by their application id."""

from __future__ import annotations

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from calkb.errors import InvalidDatabase

CATALOG_ID, EXPORT_ID = int.from_bytes(b"CALK"), int.from_bytes(b"CALX")


def identify(path: str | os.PathLike[str]) -> tuple[int, int]:
    """A file's application id and schema version, or zeros if it is no database. Nothing is written.

    SQLite must do the looking: if we closed the file ourselves, this process would lose every lock on it.
    """
    try:
        with closing(sqlite3.connect(f"{Path(path).resolve().as_uri()}?mode=ro&immutable=1", uri=True)) as connection:
            connection.execute("PRAGMA writable_schema = ON")  # do not mind a size that a writer is just changing
            ids = [connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")]
    except sqlite3.Error as error:
        if error.sqlite_errorname == "SQLITE_NOTADB":
            return 0, 0
        raise InvalidDatabase(f"{path} cannot be read: {error}. It is left untouched.") from None
    return ids[0], ids[1]
