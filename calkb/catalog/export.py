"""`calkb.export`: an edition as plain SQLite tables."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing

from sqlite_utils import Database

from calkb.catalog.database import translating_database_errors
from calkb.editions.conditions import AnyOf, When, written_bound
from calkb.editions.lookup_tables import LookupTable
from calkb.editions.source_files import files_of
from calkb.files.databases import EXPORT_ID
from calkb.files.outputs import PathLike, atomic_output, check_output
from calkb.frozen import Json, compact_json, plain
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load

EXPORT_VERSION = 1
_TEXT: object = str
# Each table's columns. They are text unless a type is given.
_TABLES: dict[str, tuple[str, dict[str, object]]] = {
    "edition": ("name version digest title", {}),
    "documents": ("short title", {}),
    "parameters": ("name kind unit description", {}),
    "rules": (
        "id kind parameter rank applies_to gives number value unit message source reason",
        {"rank": int, "number": float},
    ),
    "conditions": ("rule fact value at_least below", {}),
    "rule_warnings": ("rule code message conditions", {}),
    "lookup_tables": ("id title kind axes unit source", {}),
    "table_values": (
        "table_id x latitude period_from period_before value",
        {"x": float, "latitude": float, "value": float},
    ),
    "reference_values": ("id value unit source reason", {}),
}


def export(output: PathLike, kb: EditionLike = None, *, overwrite: bool = False) -> dict[str, int]:
    """Write the database, and return the number of rows in each table."""
    edition = load(kb)
    rows = _rows(edition)
    check_output(output, overwrite, files_of(edition.bundle))
    with (
        atomic_output(output, overwrite) as draft,
        translating_database_errors(output),
        closing(sqlite3.connect(draft)) as connection,
    ):
        connection.executescript(
            f"PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; "
            f"PRAGMA application_id = {EXPORT_ID}; PRAGMA user_version = {EXPORT_VERSION};"
        )
        db = Database(connection, execute_plugins=False)
        for name, (listed, types) in _TABLES.items():
            columns = {column: types.get(column, _TEXT) for column in listed.split()}
            links = [
                (column, other, "id")
                for column, other in (("rule", "rules"), ("table_id", "lookup_tables"))
                if column in columns
            ]
            table = db.create_table(name, columns, pk="id" if "id" in columns else None, foreign_keys=links)
            table.insert_all({column: row.get(column) for column in columns} for row in rows[name])
        connection.commit()
    return {name: len(found) for name, found in rows.items()}


def _rows(edition: KnowledgeBase) -> dict[str, list[Json]]:
    rules = [(rule, rule.to_dict()) for rule in edition.rules]
    return {
        "edition": [edition.to_dict() | {"title": edition.title}],
        "documents": [{"short": short, "title": title} for short, title in edition.documents.items()],
        "parameters": [definition.to_dict() for definition in edition.definitions.values()],
        "rules": [
            row | {"number": rule.value if type(rule.value) is float else None, "value": compact_json(row["value"])}
            for rule, row in rules
        ],
        "conditions": [{"rule": rule.id, **row} for rule in edition.rules for row in _condition_rows(rule.when)],
        "rule_warnings": [
            {"rule": rule.id, **warning, "conditions": compact_json(warning["when"])}
            for rule, row in rules
            for warning in row["warnings"]
        ],
        "lookup_tables": [table.summary() for table in edition.tables.values()],
        "table_values": [
            {"table_id": table.id, **row} for table in edition.tables.values() for row in _value_rows(table)
        ],
        "reference_values": [vars(entry) | {"value": plain(entry.value)} for entry in edition.references.values()],
    }


def _condition_rows(when: When) -> Iterator[Json]:
    for condition in when:
        if isinstance(condition, AnyOf):
            yield from (
                {"fact": condition.fact, "value": str(label).lower() if isinstance(label, bool) else label}
                for label in condition.accepted
            )
            continue
        for interval in condition.intervals:
            at_least, below = (None if bound is None else str(written_bound(bound)) for bound in interval)
            yield {"fact": condition.fact, "at_least": at_least, "below": below}
        if condition.absent:
            yield {"fact": condition.fact, "value": "absent"}


def _value_rows(table: LookupTable) -> Iterator[Json]:
    for first, *rest in plain(table.rows):
        if table.kind == "periods":
            yield {"period_from": first, "period_before": rest[0], "value": rest[1]}
        elif table.by_latitude:
            yield from (
                {"x": node, "latitude": first, "value": value} for node, value in zip(table.nodes, rest, strict=True)
            )
        else:
            yield {"x": first, "value": rest[0]}
