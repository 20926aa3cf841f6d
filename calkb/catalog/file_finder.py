"""Walk folders, and find the files that a scan has yet to read."""

from __future__ import annotations

import os
import stat
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sqlite_utils import Database
from sqlite_utils.db import Table

from calkb.catalog.database import files_in_use
from calkb.errors import UnreadableProduct
from calkb.files.members import Member
from calkb.files.outputs import same_file
from calkb.files.read_errors import printable
from calkb.products import ceos_names
from calkb.products.discovery import holds_ceos_part

# Schema 1 had no footprints, so these were last scanned by an older calkb.
UNITS_WITHOUT_FOOTPRINTS = "SELECT unit FROM products WHERE location NOT IN (SELECT location FROM footprints)"


class FileState(NamedTuple):
    path: str
    size: int | None
    mtime_ns: int


@dataclass(frozen=True)
class ScanUnit:
    """What is read and recorded as one: a lone file, or the CEOS files that belong together."""

    key: str
    folder: str
    files: tuple[FileState, ...]


class _Recorded(NamedTuple):
    """What the last scan noted of a file."""

    unit: str
    size: int | None
    mtime_ns: int
    is_of_this_edition: bool

    def matches(self, state: FileState) -> bool:
        return self.is_of_this_edition and (self.size, self.mtime_ns) == (state.size, state.mtime_ns)


def folder_key(folder: str) -> str:
    return printable(os.path.join(folder, ""))


def under(folder: str) -> tuple[str, str]:
    """The lowest and highest possible path below a folder, for SQL's `BETWEEN`."""
    return folder_key(folder), folder_key(folder) + "\U0010ffff"


class FileFinder:
    """After `units` is exhausted, `gone` has the units whose files are missing, and `unseen` the unreadable paths."""

    def __init__(self, db: Database, digest: str) -> None:
        self._db = db
        self._digest = digest
        self._without_footprints = {unit for (unit,) in db.execute(UNITS_WITHOUT_FOOTPRINTS)}
        self._seen_folders: set[str] = set()
        self._real_folders: set[str] = set()
        self._databases = files_in_use()
        self._database_inodes = {os.stat(path).st_ino for path in self._databases if os.path.exists(path)}
        self.gone: set[str] = set()
        self.empty_folders: list[str] = []
        self.unseen: dict[str, str] = {}
        self.unchanged_products = 0

    def units(self, paths: Iterable[str]) -> Iterator[ScanUnit]:
        """The paths must be absolute. A file that is unchanged since the last scan is not even opened."""
        folders = []
        named_files = defaultdict(set)
        for path in sorted(set(paths)):
            if os.path.isfile(path):
                named_files[os.path.dirname(path)].add(path)
            else:
                folders.append(path)
        for root in folders:
            yield from self._walk(root)
        for root in folders:
            known = self._db.execute("SELECT folder, unit FROM files WHERE folder BETWEEN ? AND ?", under(root))
            self.gone |= {key for folder, key in known if folder not in self._seen_folders}
        for folder, files in named_files.items():
            if folder_key(folder) not in self._seen_folders:
                yield from self._named(folder, files)

    def _walk(self, root: str) -> Iterator[ScanUnit]:
        pending = [root]
        while pending:
            folder = pending.pop()
            # Links can lead to a folder twice. Inode numbers would not tell: some file systems have none.
            if (real := os.path.realpath(folder)) in self._real_folders:
                continue
            self._real_folders.add(real)
            files, folders = self._list(folder)
            self._seen_folders.add(folder_key(folder))
            pending += reversed(folders)
            yield from self._changed(folder, files)

    def _list(self, folder: str, only: Iterable[str] | None = None) -> tuple[list[FileState], list[str]]:
        files = []
        folders = []
        try:
            paths = sorted(only or (os.path.join(folder, name) for name in os.listdir(folder)))
        except OSError as error:
            self._note_unreadable(folder, error)
            return [], []
        if not paths:
            self.empty_folders.append(folder)
        for path in paths:
            try:
                status = os.stat(path)
            except OSError as error:
                self._note_unreadable(path, error)
                continue
            if stat.S_ISDIR(status.st_mode):
                folders.append(path)
            elif stat.S_ISREG(status.st_mode) and not self._is_database(path, status.st_ino):
                files.append(FileState(path, status.st_size, status.st_mtime_ns))
        return files, folders

    def _note_unreadable(self, path: str, error: OSError) -> None:
        """A broken link counts as unreadable, since its target may be on a disk that is not mounted."""
        if not isinstance(error, FileNotFoundError) or os.path.islink(path):
            self.unseen[printable(path)] = f"{printable(path)} cannot be read: {error.strerror}."

    def _is_database(self, path: str, inode: int) -> bool:
        is_suspect = inode in self._database_inodes or path in self._databases
        return is_suspect and any(same_file(path, own) for own in self._databases)

    def _named(self, folder: str, paths: set[str]) -> Iterator[ScanUnit]:
        """The units of files that were named one by one. Naming one file of a CEOS product selects all of them."""
        files, _ = self._list(folder, paths)
        if any(map(_is_ceos, files)):
            files, _ = self._list(folder)
        yield from self._changed(folder, files, paths)

    def _recorded(self, folder: str) -> dict[str, _Recorded]:
        query = "SELECT path, unit, size, mtime_ns, digest = ? FROM files WHERE folder = ?"
        rows = self._db.execute(query, [self._digest, folder_key(folder)])
        return {path: _Recorded(*rest) for path, *rest in rows}

    def _changed(self, folder: str, files: list[FileState], only: set[str] | None = None) -> Iterator[ScanUnit]:
        known = self._recorded(folder)
        groups = _grouped(folder, files, known)
        stale: set[str] = set()
        for key, states in groups.items():
            for state in states:
                before = known.pop(printable(state.path), None)
                if before is None:
                    stale.add(key)
                elif before.unit != key or not before.matches(state):
                    stale |= {key, before.unit}
        stale |= {before.unit for before in known.values()}  # their files are gone
        # A unit is read whole or not at all.
        partly_unreadable = {before.unit: self.unseen[path] for path, before in known.items() if path in self.unseen}
        self.unseen |= partly_unreadable
        if only is None:
            self.gone |= stale - groups.keys()
        for key in sorted(groups.keys() - partly_unreadable.keys()):
            if only is not None and not any(state.path in only for state in groups[key]):
                continue
            if key in stale or key in self._without_footprints:
                yield ScanUnit(key, folder, tuple(groups.pop(key)))
            else:
                self.unchanged_products += count_products(self._db, key)


def _grouped(folder: str, files: list[FileState], known: dict[str, _Recorded]) -> dict[str, list[FileState]]:
    """The files by the key of their unit: a lone file's path, or the folder and the stem that CEOS files share."""
    stems = {}
    for state in files:
        before = known.get(printable(state.path))
        if before and before.matches(state):
            is_ceos = before.unit != printable(state.path)
        else:
            is_ceos = _is_ceos(state)
        if is_ceos:
            stems[state.path] = ceos_names.stem(os.path.basename(state.path))
    by_name = ceos_names.is_paired_by_name(stems.values())
    groups = defaultdict(list)
    for state in files:
        if state.path not in stems:
            key = printable(state.path)
        elif by_name:
            key = f"{folder_key(folder)}*{stems[state.path]}*"
        else:
            key = folder_key(folder)
        groups[key].append(state)
    return groups


def count_products(db: Database, unit: str) -> int:
    return Table(db, "products").count_where("unit = ?", [unit])


def _is_ceos(state: FileState) -> bool:
    role = ceos_names.role_by_name(os.path.basename(state.path))
    try:
        return role == "leader" or holds_ceos_part(Member(state.path, state.size, state.path))
    except UnreadableProduct:
        return role is not None
