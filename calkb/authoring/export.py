"""`calkb.export`: an edition as plain SQLite tables."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from datetime import date
from pathlib import Path

from sqlite_utils import Database

from calkb.authoring.export_cases import case_rows
from calkb.editions.conditions import AnyOf, Bound, When, when_to_json, written_bound
from calkb.editions.lookup_tables import LookupTable
from calkb.editions.rules import Definition, Rule
from calkb.editions.source_files import files_of
from calkb.errors import InvalidFact
from calkb.facts.dates import start_of
from calkb.facts.kinds import Fact, normalised
from calkb.facts.vocabulary import DECLARATIONS
from calkb.files.databases import EXPORT_ID, translating_database_errors
from calkb.files.outputs import PathLike, atomic_output, check_output
from calkb.frozen import Json, compact_json, plain
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load

EXPORT_VERSION = 2
_RESOLVE = (
    "Every parameter of one product. :facts is a JSON object in the spellings of calkb's output. It gives the rows "
    "parameter, rule, value (JSON) and error. A refusal puts its code in every row."
)
_VERSION_PARTS = 5
_LABEL_GROUPS = ("any_facility", "takes_version", "unguarded")
_ANY = bytes  # a column of this type leaves numbers and text as they are
# Each table's columns. They are text unless a type is given. A column that is added to a released table needs a
# name that no other released table has, or queries that join them would turn ambiguous.
_TABLES: dict[str, tuple[str, dict[str, type]]] = {
    "edition": ("name version digest title", {}),
    "documents": ("short title", {}),
    "parameters": ("name kind unit description position sigma0_role", {"position": int}),
    "rules": (
        "id kind parameter rank applies_to gives number value unit message source reason "
        "basis effect precedence from_fact from_parameter times error_code rules_out",
        {"rank": int, "number": float, "precedence": int, "times": float, "rules_out": int},
    ),
    "conditions": ("rule fact value at_least below low high", {"low": _ANY, "high": _ANY}),
    "rule_warnings": ("rule code message conditions", {}),
    "other_readings": ("rule conditions value times also reason", {"times": float}),
    "lookup_tables": ("id title kind axes unit source", {}),
    "table_values": (
        "table_id x latitude period_from period_before value",
        {"x": float, "latitude": float, "value": float},
    ),
    "reference_values": ("id value unit source reason", {}),
    "error_terms": ("id name conditions low_db high_db source reason", {"low_db": float, "high_db": float}),
    "facts": (
        "name kind description left_out takes_others lowest highest not_before",
        {"takes_others": int, "lowest": float, "highest": float},
    ),
    "fact_values": (
        "fact value covered spellings implies any_facility takes_version unguarded",
        dict.fromkeys(("covered", *_LABEL_GROUPS), int),
    ),
    "queries": ("name sql description", {}),
    "test_cases": ("id facts expected inputs rule", {}),
}
_INDEXES = [
    ("conditions", ["rule", "fact"]),
    ("conditions", ["fact"]),
    ("fact_values", ["fact", "value"]),
    ("facts", ["name"]),
]


def export(output: PathLike, kb: EditionLike = None, *, overwrite: bool = False) -> dict[str, int]:
    """Write the database, and return the number of rows in each table.

    >>> _ = calkb.export("rules.db", "esa-1993")
    >>> Path("rules.db").exists()
    True
    """
    edition = load(kb)
    check_output(output, overwrite, files_of(edition.bundle))
    rows = _rows(edition)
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
            columns = {column: types.get(column, str) for column in listed.split()}
            links = [
                (column, other, "id")
                for column, other in (("rule", "rules"), ("table_id", "lookup_tables"))
                if column in columns
            ]
            table = db.create_table(name, columns, pk="id" if "id" in columns else None, foreign_keys=links)
            table.insert_all({column: row.get(column) for column in columns} for row in rows[name])
        for name, indexed in _INDEXES:
            db.table(name).create_index(indexed)

        def query_answers(facts: Json) -> bool:
            return connection.execute(rows["queries"][0]["sql"], {"facts": compact_json(facts)}).fetchone()[-1] is None

        rows["test_cases"] = list(case_rows(edition, query_answers))
        db.table("test_cases").insert_all(rows["test_cases"])
        connection.commit()
    return {name: len(found) for name, found in rows.items()}


def _rows(edition: KnowledgeBase) -> dict[str, list[Json]]:
    rules = [(rule, rule.to_dict()) for rule in edition.rules]
    query = Path(__file__).with_name("resolve.sql").read_text(encoding="utf-8")
    return {
        "edition": [edition.to_dict() | {"title": edition.title}],
        "documents": [{"short": short, "title": title} for short, title in edition.documents.items()],
        "parameters": [
            definition.to_dict() | {"position": position, "sigma0_role": _role(definition)}
            for position, definition in enumerate(edition.definitions.values())
        ],
        "rules": [row | _effect(edition, rule) for rule, row in rules],
        "conditions": [{"rule": rule.id, **row} for rule in edition.rules for row in _condition_rows(rule.when)],
        "rule_warnings": [
            {"rule": rule.id, **warning, "conditions": compact_json(warning["when"])}
            for rule, row in rules
            for warning in row["warnings"]
        ],
        "other_readings": [
            reading
            | {"rule": rule.id, "conditions": compact_json(reading["when"]), "also": compact_json(reading["also"])}
            | {"value": compact_json(reading["value"])}
            for rule, row in rules
            for reading in row["other_readings"]
        ],
        "lookup_tables": [table.summary() for table in edition.tables.values()],
        "table_values": [
            {"table_id": table.id, **row} for table in edition.tables.values() for row in _value_rows(table)
        ],
        "reference_values": [vars(entry) | {"value": plain(entry.value)} for entry in edition.references.values()],
        "error_terms": [
            one.to_dict() | dict(one.value) | {"conditions": compact_json(when_to_json(one.when))}
            for one in edition.error_terms
        ],
        "facts": [_fact_row(fact) for fact in edition.facts.values()],
        "fact_values": [row for fact in edition.facts.values() for row in _label_rows(fact)],
        "queries": [{"name": "resolve", "sql": query, "description": _RESOLVE}],
        "test_cases": [],
    }


def _role(definition: Definition) -> str:
    roles = DECLARATIONS["parameters"]["roles"]
    return next((role for role, names in roles.items() if definition.name in names), definition.sigma0 or "none")


def _effect(edition: KnowledgeBase, rule: Rule) -> Json:
    if rule.kind != "rule":
        effect = "refuse" if rule.refuses else "warn"
    elif rule.from_fact or rule.from_parameter:
        effect = "from_fact" if rule.from_fact else "from_parameter"
    else:
        effect = "unused" if rule.value is None else "value"
    return {
        "number": rule.value if type(rule.value) is float else None,
        "value": compact_json(plain(rule.value)),
        "effect": effect,
        "precedence": edition.engine.ranking.place[rule],
        "from_fact": rule.from_fact,
        "from_parameter": rule.from_parameter,
        "times": rule.times,
        "error_code": rule.code if rule.refuses else None,
        "rules_out": rule.kind == "refusal" and (rule.implicit or rule.code == InvalidFact.code),
    }


def _fact_row(fact: Fact) -> Json:
    lowest, highest = fact.span if fact.is_numeric else (None, None)
    described = {name: getattr(fact, name) for name in ("name", "kind", "description", "left_out", "not_before")}
    return described | {"takes_others": fact.others, "lowest": lowest, "highest": highest}


def _label_rows(fact: Fact) -> Iterator[Json]:
    labels = ("false", "true") if fact.kind == "flag" else [one for one in fact.known if one not in fact.groups]
    for label in labels:
        yield {
            "fact": fact.name,
            "value": label,
            "covered": fact.kind == "flag" or label in fact.values,
            "spellings": compact_json([normalised(one) for one in (label, *fact.spellings.get(label, ()))]),
            "implies": compact_json(plain(fact.implies.get(label, {}))),
            **{group: fact.is_in(group, label) for group in _LABEL_GROUPS},
        }


def _sortable(bound: Bound) -> str | float | None:
    """A bound in a form that SQL's < orders rightly."""
    if isinstance(bound, tuple):
        return "".join(f"{part:06d}" for part in (*bound, *[0] * (_VERSION_PARTS - len(bound))))
    if isinstance(bound, date):
        return start_of(bound).replace(tzinfo=None).isoformat(timespec="microseconds")
    return None if bound is None else float(bound)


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
            low, high = map(_sortable, interval)
            yield {"fact": condition.fact, "at_least": at_least, "below": below, "low": low, "high": high}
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
