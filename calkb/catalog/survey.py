"""Walk folders, and find the files that a scan has yet to read."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sqlite_utils import Database

from calkb.errors import UnreadableProduct
from calkb.files.containers import Member, printable
from calkb.products.finding import holds_ceos_part

_LEADER_NAME = re.compile(r"^lea_|\.(ldr|led|lea)$", re.IGNORECASE)


class FileState(NamedTuple):
    """A `size` of None marks a file that could not be opened, so that it is tried again next time."""

    path: str
    size: int | None
    mtime_ns: int


@dataclass(frozen=True)
class Unit:
    """What is read and recorded as one: a lone file, or a folder's CEOS files. It has no files if it is gone."""

    key: str
    folder: str
    files: tuple[FileState, ...]


def folder_key(folder: str) -> str:
    return printable(os.path.join(folder, ""))


class Survey:
    def __init__(self, db: Database, digest: str, own_path: str) -> None:
        self._db, self._digest = db, digest
        self._own_files = {own_path + ending for ending in ("", "-wal", "-shm", "-journal")}
        self._seen_folders: set[str] = set()
        self._seen_inodes: set[tuple[int, int]] = set()
        self.unchanged_products = 0

    def units(self, paths: Iterable[str]) -> Iterator[Unit]:
        """The paths must be absolute. A file that is unchanged since the last scan is not even opened."""
        folders, named_files = [], defaultdict(set)
        for path in sorted(set(paths)):
            if os.path.isdir(path):
                folders.append(path)
            else:
                named_files[os.path.dirname(path)].add(path)
        for root in folders:
            yield from self._walk(root)
        for root in folders:
            yield from self._vanished_folders(root)
        for folder, files in named_files.items():
            if folder_key(folder) not in self._seen_folders:
                yield from self._named(folder, files)

    def _walk(self, root: str) -> Iterator[Unit]:
        pending = [root]
        while pending:
            folder = pending.pop()
            try:
                status = os.stat(folder)
                if (status.st_dev, status.st_ino) in self._seen_inodes:
                    continue  # reached again through a link
                self._seen_inodes.add((status.st_dev, status.st_ino))
                with os.scandir(folder) as listing:
                    entries = sorted(listing, key=lambda entry: entry.name)
            except OSError:
                self._seen_folders.add(folder_key(folder))
                yield Unit(folder_key(folder), folder, (FileState(folder, None, 0),))
                continue
            self._seen_folders.add(folder_key(folder))
            pending += [entry.path for entry in reversed(entries) if os.path.isdir(entry)]
            yield from self._changed(folder, [entry.path for entry in entries if os.path.isfile(entry)])

    def _named(self, folder: str, files: set[str]) -> Iterator[Unit]:
        """One file of a CEOS product stands for all of them."""
        keys = {self._classify(folder, FileState(path, 0, 0))[0] for path in files}
        if folder_key(folder) in keys:
            files = files | set(filter(os.path.isfile, (os.path.join(folder, name) for name in os.listdir(folder))))
        yield from self._changed(folder, sorted(files), keys)

    def _changed(self, folder: str, paths: list[str], only: set[str] | None = None) -> Iterator[Unit]:
        query = "SELECT path, unit, size, mtime_ns, digest FROM files WHERE folder = ?"
        known = {path: rest for path, *rest in self._db.execute(query, [folder_key(folder)])}
        groups: dict[str, list[FileState]] = defaultdict(list)
        stale: set[str] = set()
        for state in self._states(paths):
            key, *before, digest = known.pop(printable(state.path), (None, None, None, None))
            if before != [state.size, state.mtime_ns] or digest != self._digest:
                stale.add(key)
                key, state = self._classify(folder, state)
                stale.add(key)
            groups[key].append(state)
        stale |= {key for key, *_ in known.values()}
        for key in sorted((groups.keys() | stale) - {None}):
            if only is not None and key not in only:
                continue
            if key in stale:
                yield Unit(key, folder, tuple(groups.get(key, ())))
            else:
                self.unchanged_products += self._db.execute(
                    "SELECT count(*) FROM products WHERE unit = ?", [key]
                ).fetchone()[0]

    def _states(self, paths: list[str]) -> Iterator[FileState]:
        for path in paths:
            if path not in self._own_files:
                try:
                    status = os.stat(path)
                except OSError:
                    continue  # gone since the folder was listed
                yield FileState(path, status.st_size, status.st_mtime_ns)

    def _classify(self, folder: str, state: FileState) -> tuple[str, FileState]:
        try:
            in_folder_unit = holds_ceos_part(Member(state.path, state.size, state.path))
        except UnreadableProduct:
            in_folder_unit = False
            if not os.access(state.path, os.R_OK):
                state = state._replace(size=None)
        is_ceos = in_folder_unit or _LEADER_NAME.search(os.path.basename(state.path))
        return (folder_key(folder) if is_ceos else printable(state.path)), state

    def _vanished_folders(self, root: str) -> Iterator[Unit]:
        prefix = folder_key(root)
        query = "SELECT DISTINCT folder, unit FROM files WHERE folder >= ? AND folder < ?"
        rows = self._db.execute(query, [prefix, prefix + "\U0010ffff"])
        gone = [(folder, key) for folder, key in rows if folder not in self._seen_folders]
        yield from (Unit(key, folder, ()) for folder, key in gone)
