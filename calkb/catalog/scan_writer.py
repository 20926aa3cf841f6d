"""Write a scan's results into the catalog. A row is removed only if its files are gone or changed."""

from __future__ import annotations

import os
from collections import Counter
from pathlib import Path

from sqlite_utils import Database

from calkb.catalog.answer_rows import SUPERSEDED, Row, insert_rows
from calkb.catalog.file_finder import FileFinder, ScanUnit, count_products, folder_key, under
from calkb.files.read_errors import printable

_ADVICE = "If they are gone for good, scan with `forget_missing=True`."


class ScanWriter:
    """For use inside a transaction. `kept` counts the products that could not be accessed, by cause."""

    def __init__(self, db: Database, digest: str) -> None:
        self._db = db
        self._digest = digest
        self._vanished: set[str] = set()
        self.kept: Counter[str] = Counter()

    @property
    def vanished(self) -> int:
        return len(self._vanished)

    def record(self, unit: ScanUnit, rows: list[Row], obstacle: str | None = None) -> int:
        """Returns the number of rows entered. With an `obstacle`, earlier rows stay, and the next scan tries again."""
        answered = "SELECT count(*) FROM products WHERE unit = ? AND facts != '{}'"
        count = self._db.execute(answered, [unit.key]).fetchone()[0] if obstacle else 0
        if obstacle and count:
            self.kept[obstacle] += count
            self._db.execute("UPDATE files SET size = NULL WHERE unit = ?", [unit.key])
            return 0
        self._replace(unit.key, rows)
        self._db.conn.executemany(
            "INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?, ?, ?)",
            [
                (printable(path), folder_key(unit.folder), unit.key, None if obstacle else size, mtime, self._digest)
                for path, size, mtime in unit.files
            ],
        )
        return len(rows)

    def _replace(self, key: str, rows: list[Row]) -> None:
        """Rows that this replaces move to `answers`, so what was used before can still be proved."""
        db = self._db
        fresh = {row["location"]: row for row in rows}
        self._vanished -= fresh.keys()
        earlier = {row["location"]: row for row in db.query("SELECT * FROM products WHERE unit = ?", [key])}
        for location in fresh.keys() - earlier.keys():  # a file can move from one unit to another
            for row in db.query("SELECT * FROM products WHERE location = ?", [location]):
                earlier[location] = row
        for location, old in earlier.items():
            new = fresh.get(location)
            if new and _says_the_same(old, new):
                db.execute("UPDATE products SET unit = ? WHERE location = ?", [key, location])
                del fresh[location]
                continue
            if new is None and old["facts"] != "{}":
                self._vanished.add(location)
            insert_rows(db, "answers", [{name: old[name] for name in old if name != "unit"} | {"origin": SUPERSEDED}])
            for table in ("footprints", "products"):
                db.execute(f"DELETE FROM {table} WHERE location = ?", [location])
        insert_rows(db, "products", list(fresh.values()))
        db.conn.executemany(
            "INSERT OR REPLACE INTO footprints VALUES (?, ?, ?, ?, ?, ?, ?)",
            [(row["location"], *row["footprint"]) for row in rows],
        )
        db.execute("DELETE FROM files WHERE unit = ?", [key])

    def remove_missing(self, finder: FileFinder, roots: list[str], forget_missing: bool) -> None:
        """Drop the units whose files are gone, unless an unmounted disk or a denied permission could explain it."""
        causes = dict(finder.unseen)
        if not forget_missing:
            causes = self._folders_that_look_unmounted(finder, roots) | causes
        self.kept.update(dict.fromkeys(finder.unseen.values(), 0))
        for key in sorted(finder.gone | finder.unseen.keys()):
            places = (key, *map(str, Path(key).parents)) if causes else ()
            cause = next((causes[place] for place in places if place in causes), None)
            if cause and not (forget_missing and key in finder.gone and _is_gone(key)):
                self.kept[cause] += count_products(self._db, key)
            else:
                self._replace(key, [])

    def _folders_that_look_unmounted(self, finder: FileFinder, roots: list[str]) -> dict[str, str]:
        """Those whose products are all missing, each with its message."""
        causes = {}
        for folder in (*roots, *finder.empty_folders):
            query = "SELECT unit FROM products WHERE location BETWEEN ? AND ?"
            units = [key for (key,) in self._db.execute(query, under(folder))]
            fewest = 1 if folder in roots else 2  # a lone product's folder is often emptied on purpose
            if len(units) >= fewest and finder.gone.issuperset(units):
                message = f"All the products in {printable(folder)} are missing, as if a disk were not mounted."
                causes[printable(folder)] = f"{message} {_ADVICE}"
        return causes


def _is_gone(key: str) -> bool:
    """True if the path is missing or is a broken link."""
    try:
        os.stat(os.path.dirname(key) if key.endswith("*") else key)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False


def _says_the_same(old: Row, new: Row) -> bool:
    return all(new[name] == value for name, value in old.items() if name not in ("recorded_at", "unit"))
