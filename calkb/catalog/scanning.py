"""`calkb.scan`: record what applies to every product under some paths."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from sqlite_utils import Database

from calkb.catalog.database import open_database, transaction
from calkb.catalog.records import SUPERSEDED, Row, answer_row, insert_rows, refusal_row, store_edition
from calkb.catalog.survey import Survey, Unit, folder_key
from calkb.editions.edition import KnowledgeBase
from calkb.errors import CalkbError, UnreadableProduct
from calkb.facts.parsing import fact_name
from calkb.files.containers import MIB, Limits, Member, container_kind, printable
from calkb.files.outputs import PathLike
from calkb.frozen import Record, Result
from calkb.parallel import executor_for
from calkb.products.factfile import parse_fact_file, read_fact_file
from calkb.products.finding import find_products, first_bytes
from calkb.products.reading import Reading
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.resolving import resolve

_UNITS_IN_A_TASK = 64
_BYTES_IN_A_TASK = 2048 * MIB
_PRODUCT_NAME = re.compile(r"\.(e1|e2|n1|zip|tgz|tar|tar\.gz)$", re.IGNORECASE)


@dataclass(frozen=True)
class ScanSummary(Result):
    """`read` and `unchanged` are about this run. The other counts are about the whole catalog."""

    knowledge_base: KnowledgeBase
    read: int
    unchanged: int
    products: int
    failed: int
    header_k_wrong: int
    by_k: Record[int]
    by_warning: Record[int]
    by_error: Record[int]


def scan(
    paths: PathLike | Iterable[PathLike],
    db: PathLike,
    kb: EditionLike = None,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int], None] | None = None,
) -> ScanSummary:
    """Catalog the products in folders and archives. Run it again to resume, or to take in changes.

    No pixels are read. `progress` is called with the number of products read so far.
    """
    edition = load(kb)
    roots = [os.path.realpath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    for root in roots:
        if not (os.path.isdir(root) or os.path.isfile(root)):
            raise UnreadableProduct(f"{printable(root)} does not exist, or is no file or folder.")
    read = 0
    with executor_for(jobs, scheduler) as executor, open_database(db, write=True) as catalog:
        store_edition(catalog, edition)
        survey = Survey(catalog, edition.digest, os.path.realpath(db))
        for units, result in executor.map(partial(_read_units, edition), _tasks(survey.units(roots))):
            if isinstance(result, CalkbError):
                units, result = _failed(edition, units, result)
            # A unit's rows and the note that it is done are one transaction, so a kill loses only work.
            with transaction(catalog):
                for unit, rows in zip(units, result, strict=True):
                    _record(catalog, edition.digest, unit, rows)
            read += sum(map(len, result))
            if progress:
                progress(read)
        return _summary(catalog, edition, read, survey.unchanged_products)


def _tasks(units: Iterator[Unit]) -> Iterator[list[Unit]]:
    """Tasks start small, so that a few big archives still spread over the workers."""
    task: list[Unit] = []
    size, most = 0, 1
    for unit in units:
        task.append(unit)
        size += sum(state.size or 0 for state in unit.files)
        if len(task) >= most or size >= _BYTES_IN_A_TASK:
            yield task
            task, size, most = [], 0, min(most + 1, _UNITS_IN_A_TASK)
    if task:
        yield task


def _read_units(edition: KnowledgeBase, units: list[Unit]) -> list[list[Row]]:
    return [_rows(edition, unit, _readings(unit)) for unit in units]


def _failed(edition: KnowledgeBase, units: list[Unit], error: CalkbError) -> tuple[list[Unit], list[list[Row]]]:
    """A worker's death says nothing of the files, so they are marked to be read again."""
    to_retry = [replace(unit, files=tuple(state._replace(size=None) for state in unit.files)) for unit in units]
    return to_retry, [_rows(edition, unit, [Reading(unit.key, problem=error)] if unit.files else []) for unit in units]


def _readings(unit: Unit) -> list[Reading]:
    members = [Member(printable(state.path), state.size, state.path) for state in unit.files]
    if not members:
        return []
    name, usual = members[0].name, Limits()
    limits = replace(usual, members=usual.members + len(members) - 1, header_bytes=usual.header_bytes * len(members))
    try:
        if found := find_products(name, members, limits):
            return found
        if name.lower().endswith((".json", ".toml")):
            return [read_fact_file(members[0])] if _names_a_mission(members[0]) else []
        if unit.key != name or (_PRODUCT_NAME.search(name) and not container_kind(first_bytes(members[0]))):
            raise UnreadableProduct(f"{name} is named like a product, but is empty, damaged or of another format.")
    except CalkbError as problem:
        return [Reading(name, problem=problem)]
    return []


def _names_a_mission(member: Member) -> bool:
    """Archives are full of JSON and TOML files that are about something else."""
    try:
        return any(fact_name(key) == "mission" for key in parse_fact_file(member))
    except CalkbError:
        return False


def _rows(edition: KnowledgeBase, unit: Unit, readings: list[Reading]) -> list[Row]:
    rows: dict[str, Row] = {}
    for reading in readings:
        product = None
        try:
            product = reading.product(edition.facilities)
            row = answer_row(resolve(product, edition))
        except CalkbError as error:
            row = refusal_row(edition.digest, reading, error, facts_valid=product is not None)
        # An archive can hold two members of one name.
        location = reading.name if reading.name not in rows else f"{reading.name} ({len(rows) + 1})"
        rows[location] = row | {"location": location, "unit": unit.key}
    return list(rows.values())


def _record(db: Database, digest: str, unit: Unit, rows: list[Row]) -> None:
    """Rows that this replaces move to `answers`, so what was used before can still be proved."""
    fresh = {row["location"]: row for row in rows}
    earlier = {row["location"]: row for row in db.query("SELECT * FROM products WHERE unit = ?", [unit.key])}
    for location in fresh.keys() - earlier.keys():  # a file can move from one unit to another
        for row in db.query("SELECT * FROM products WHERE location = ?", [location]):
            earlier[location] = row
    for location, old in earlier.items():
        new = fresh.get(location)
        if new and all(new[name] == value for name, value in old.items() if name != "recorded_at"):
            del fresh[location]
        else:
            insert_rows(db, "answers", [{name: old[name] for name in old if name != "unit"} | {"origin": SUPERSEDED}])
            db.conn.execute("DELETE FROM products WHERE location = ?", [location])
    insert_rows(db, "products", list(fresh.values()))
    db.conn.execute("DELETE FROM files WHERE unit = ?", [unit.key])
    db.conn.executemany(
        "INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?, ?, ?)",
        [(printable(path), folder_key(unit.folder), unit.key, size, mtime, digest) for path, size, mtime in unit.files],
    )


def _summary(db: Database, edition: KnowledgeBase, read: int, unchanged: int) -> ScanSummary:
    def counts(key: str, source: str = "products") -> dict[Any, int]:
        query = (
            f"SELECT {key} AS name, count(DISTINCT location) FROM {source} WHERE name IS NOT NULL GROUP BY 1 "
            "ORDER BY 2 DESC, 1"
        )
        return dict(db.execute(query).fetchall())

    by_error = counts("error_code")
    return ScanSummary(
        edition,
        read,
        unchanged,
        products=db.table("products").count,
        failed=sum(by_error.values()),
        header_k_wrong=db.table("products").count_where("header_k_differs"),
        by_k=Record({f"{k:.15g}": count for k, count in counts("k").items()}),
        by_warning=Record(counts("json_extract(value, '$.code')", "products, json_each(warnings)")),
        by_error=Record(by_error),
    )
