"""`calkb.scan`: record what applies to every product under some paths."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from sqlite_utils import Database

from calkb.catalog.answer_rows import Row, answer_row, refusal_row, store_edition
from calkb.catalog.database import open_database, transaction
from calkb.catalog.file_finder import FileFinder, ScanUnit
from calkb.catalog.footprints import footprint_cells
from calkb.catalog.scan_writer import ScanWriter
from calkb.errors import CalkbError, Notice, UnreadableProduct, WarningCode
from calkb.facts.vocabulary import FACTS, PRODUCT_NAME
from calkb.files.archives import ReadLimits, container_kind, first_bytes
from calkb.files.members import Member
from calkb.files.outputs import PathLike, paths_in
from calkb.files.read_errors import MIB, Inaccessible, printable
from calkb.frozen import FrozenMap, Result
from calkb.lookup.resolving import resolve
from calkb.parallel import executor_for
from calkb.products.discovery import find_products
from calkb.products.factfile import parse_fact_file, read_fact_file
from calkb.products.reading import Reading
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load

_UNITS_IN_A_TASK = 64
_MOST_WARNINGS = 20
_BYTES_IN_A_TASK = 2048 * MIB
_PRODUCT_NAME = re.compile(r"\.((e1|e2|n1|tar)(\.(gz|bz2|xz|z))?|zip|tgz|7z)$", re.IGNORECASE)


@dataclass(frozen=True)
class ScanSummary(Result):
    """What `scan` did, and what the catalog now holds.

    `read`, `unchanged`, `vanished` and `kept_unseen` are about this run; the other counts, about the whole catalog.

    `kept_unseen` counts products that could not be read. Their rows stay, and `warnings` says why.
    """

    knowledge_base: KnowledgeBase
    read: int
    unchanged: int
    products: int
    failed: int
    header_k_wrong: int
    by_k: FrozenMap[int]
    by_warning: FrozenMap[int]
    by_error: FrozenMap[int]
    vanished: int = 0
    kept_unseen: int = 0
    warnings: tuple[Notice, ...] = ()


def scan(
    paths: PathLike | Iterable[PathLike],
    db: PathLike,
    kb: EditionLike = None,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int], None] | None = None,
    forget_missing: bool = False,
) -> ScanSummary:
    """Catalog the products in folders and archives. Run it again to resume, or to take in changes.

    No pixels are read. `progress` is called with the number of products read so far.
    If all that was under a path has vanished, it may be a disk that is not mounted. Those products
    are forgotten only with `forget_missing`.

    >>> scene = calkb.synthesize("scene", columns=200, rows=100, latitude=52.5, longitude=5.5, sigma0_db=-10)
    >>> _ = calkb.scan(scene, "catalog.db")
    >>> calkb.replay("catalog.db").checked
    1
    """
    edition = load(kb)
    roots = [os.path.realpath(path) for path in paths_in(paths)]
    for root in roots:
        if not (os.path.isdir(root) or os.path.isfile(root) or (forget_missing and not os.path.lexists(root))):
            raise UnreadableProduct(f"{printable(root)} does not exist, or is not a file or folder.")
    read = 0
    with executor_for(jobs, scheduler) as executor, open_database(db, write=True) as catalog:
        store_edition(catalog, edition)
        finder = FileFinder(catalog, edition.digest)
        writer = ScanWriter(catalog, edition.digest)
        for units, result in executor.map(partial(_read_units, edition), in_tasks(finder.units(roots))):
            # A unit's rows and the note that it is done are one transaction, so a kill loses only work.
            with transaction(catalog):
                for index, unit in enumerate(units):
                    if isinstance(result, CalkbError):  # the worker died, so the files may be sound
                        read += writer.record(
                            unit, _rows(edition, unit, [Reading(unit.key, problem=result)]), result.message
                        )
                    else:
                        read += writer.record(unit, *result[index])
            if progress:
                progress(read)
        with transaction(catalog):
            writer.remove_missing(finder, roots, forget_missing)
        return _summary(catalog, edition, read, finder.unchanged_products, writer)


def in_tasks(units: Iterable[ScanUnit]) -> Iterator[list[ScanUnit]]:
    """Group units into tasks. The first are small, so that a few big archives still spread over the workers."""
    task: list[ScanUnit] = []
    size = 0
    most = 1
    for unit in units:
        task.append(unit)
        size += sum(state.size or 0 for state in unit.files)
        if len(task) >= most or size >= _BYTES_IN_A_TASK:
            yield task
            task = []
            size = 0
            most = min(most + 1, _UNITS_IN_A_TASK)
    if task:
        yield task


def _read_units(edition: KnowledgeBase, units: list[ScanUnit]) -> list[tuple[list[Row], str | None]]:
    """Each unit's rows, and the cause if a temporary fault kept its files from being read."""
    results = []
    for unit in units:
        readings = readings_of(unit)
        obstacles = [reading.problem.message for reading in readings if isinstance(reading.problem, Inaccessible)]
        obstacles += [reading.no_image for reading in readings if reading.is_worth_retrying]
        results.append((_rows(edition, unit, readings), next(iter(obstacles), None)))
    return results


def readings_of(unit: ScanUnit) -> list[Reading]:
    """The headers of each product in the unit's files."""
    members = [Member(printable(state.path), state.size, state.path) for state in unit.files]
    name = members[0].name
    usual = ReadLimits()
    limits = replace(usual, members=usual.members + len(members) - 1, header_bytes=usual.header_bytes * len(members))
    try:
        if found := find_products(name, members, limits, name_exports=False):
            return found
        if members[0].base_name.startswith("._"):  # macOS keeps a file's attributes under such a name
            return []
        if name.lower().endswith((".json", ".toml")):
            return [read_fact_file(members[0])] if _names_a_mission(members[0]) else []
        if unit.key != name or (_PRODUCT_NAME.search(name) and not container_kind(first_bytes(members[0]))):
            raise UnreadableProduct(f"{name} is named like a product, but is empty, damaged or of another format.")
    except CalkbError as problem:
        return [Reading(name, problem=problem)]
    return []


def _names_a_mission(member: Member) -> bool:
    """Whether a JSON or TOML file holds facts. Most such files in an archive are about something else."""
    try:
        return any(FACTS.name_of(key) in ("mission", PRODUCT_NAME) for key in parse_fact_file(member))
    except Inaccessible:
        raise
    except CalkbError:
        return False


def _rows(edition: KnowledgeBase, unit: ScanUnit, readings: list[Reading]) -> list[Row]:
    rows: dict[str, Row] = {}
    for reading in readings:
        product = None
        reading = reading.with_parsed_facts(edition.facts)
        try:
            product = reading.product(edition.facts)
            row = answer_row(resolve(product, edition))
        except CalkbError as error:
            row = refusal_row(edition, reading, error, facts_valid=product is not None)
        # An archive can hold two members of one name.
        location = reading.name if reading.name not in rows else f"{reading.name} ({len(rows) + 1})"
        rows[location] = row | {"location": location, "unit": unit.key, "footprint": footprint_cells(reading)}
    return list(rows.values())


def _summary(db: Database, edition: KnowledgeBase, read: int, unchanged: int, writer: ScanWriter) -> ScanSummary:
    def counts(key: str, source: str = "products") -> dict[Any, int]:
        query = (
            f"SELECT {key} AS name, count(DISTINCT location) FROM {source} WHERE name IS NOT NULL GROUP BY 1 "
            "ORDER BY 2 DESC, 1"
        )
        return dict(db.execute(query).fetchall())

    products, header_k_wrong = db.execute(
        "SELECT count(*), count(nullif(header_k_differs, 0)) FROM products"
    ).fetchone()
    by_error = counts("error_code")
    warnings = [
        f"{why} The catalog keeps its earlier rows for it ({count} in all), and the next scan looks again."
        if count
        else why
        for why, count in writer.kept.items()
    ]
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"{len(warnings) - _MOST_WARNINGS} more places could not be looked at."]
    return ScanSummary(
        edition,
        read,
        unchanged,
        products=products,
        failed=sum(by_error.values()),
        header_k_wrong=header_k_wrong,
        by_k=FrozenMap({f"{k:.15g}": count for k, count in counts("k").items()}),
        by_warning=FrozenMap(counts("json_extract(value, '$.code')", "products, json_each(warnings)")),
        by_error=FrozenMap(by_error),
        vanished=writer.vanished,
        kept_unseen=sum(writer.kept.values()),
        warnings=tuple(Notice(WarningCode.ADVISORY, text) for text in warnings),
    )
