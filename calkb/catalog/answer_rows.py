"""Convert answers to database rows, and stored rows back to products."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from sqlite_utils import Database

from calkb.editions.source_files import bundle_from_json, bundle_to_json
from calkb.engine.parameters import parameters_json
from calkb.errors import CalkbError, InvalidDatabase, NotFound, Notice, WarningCode
from calkb.facts.product import Product, with_conflicts_found
from calkb.facts.vocabulary import Facts
from calkb.frozen import Json, compact_json, iso, plain
from calkb.lookup.resolving import resolve_with
from calkb.options import Options, Use, options_for
from calkb.products.reading import Reading, reading_of, with_reading
from calkb.resolver.knowledge_base import KnowledgeBase, rebuild
from calkb.resolver.limits import k_differs, k_tolerance
from calkb.resolver.results import Resolution
from calkb.version import SOFTWARE

if TYPE_CHECKING:
    from calkb.backscatter.gains import Gains
    from calkb.backscatter.targets import Sigma0

SUPERSEDED = "superseded scan"
UPLOADED = " (upload)"  # ends the origin of an answer that came from headers
FACT_COLUMNS = ("mission", "product_type", "facility", "processor", "processing_date", "acquisition_time", "header_k")

_OF_A_VALUE = ("sigma0", "sigma0_db", "beta0_db", "gamma0_db")

Row = dict[str, Any]
_ROWS = (
    "SELECT {table}.*, parameters FROM {table} LEFT JOIN parameter_sets ON parameter_set = parameter_sets.id "
    "WHERE facts_valid"
)


def _fingerprint(parameters: bytes) -> str:
    return hashlib.sha256(parameters).hexdigest()[:32]


def _row(digest: str, facts: Facts, header_warnings: Sequence[Notice]) -> Row:
    return {
        "recorded_at": iso(datetime.now(UTC)),
        "digest": digest,
        **{name: facts.get(name) for name in FACT_COLUMNS},
        **dict.fromkeys(("k", "k_rule", "header_k_differs", "parameter_set", "error_code", "error_message")),
        "facts": compact_json(facts),
        "warnings": "[]",
        "header_warnings": compact_json(plain(header_warnings)),
        "facts_valid": 1,
    }


def answer_row(resolution: Resolution) -> Row:
    """The row has an extra key, `parameters`, which `insert_rows` stores in a table of its own."""
    product = resolution.product
    parameters = parameters_json(resolution.parameters)
    return _row(resolution.knowledge_base.digest, product.to_dict(), reading_of(product).notices) | {
        "k": resolution.k,
        "k_rule": resolution.parameters["k"].rule,
        "header_k_differs": None
        if product.header_k is None
        else int(k_differs(product.header_k, resolution.k, k_tolerance(resolution.parameters))),
        "parameter_set": _fingerprint(parameters),
        "warnings": compact_json(plain(resolution.warnings)),
        "parameters": parameters,
    }


def refusal_row(edition: KnowledgeBase, reading: Reading, error: CalkbError, facts_valid: bool) -> Row:
    refused = {"error_code": error.code, "error_message": error.message, "facts_valid": int(facts_valid)}
    return _row(edition.digest, edition.facts.to_json(reading.facts), reading.notices) | refused


def recorded_numbers(result: Sigma0 | Gains | Json) -> Json:
    """What is kept of a σ0, of gains or of a batch's item: enough to tell whether it comes out the same again."""
    if isinstance(result, dict):
        return {name: result[name] for name in _OF_A_VALUE} | {
            "warnings": result["warnings"].split(),
            "software": SOFTWARE,
        }
    if isinstance(result.sigma0, float):
        numbers = {name: getattr(result, name) for name in _OF_A_VALUE}
    else:
        vector = result.sigma0
        numbers = {
            "count": len(vector),
            "first": float(vector[0]),
            "last": float(vector[-1]),
            "sum": float(vector.sum()),
        }
    return numbers | {"warnings": [notice.code for notice in result.warnings], "software": SOFTWARE}


def store_edition(db: Database, edition: KnowledgeBase) -> None:
    db.table("editions").insert(edition.to_dict() | {"files": bundle_to_json(edition.bundle)}, ignore=True)


def insert_rows(db: Database, table: str, rows: Sequence[Row]) -> None:
    """For use inside a transaction. It bypasses `insert_all`, which the scan benchmark shows to be slower."""
    if not rows:
        return
    sets = {row["parameter_set"]: row["parameters"] for row in rows if "parameters" in row}
    db.conn.executemany(
        "INSERT OR IGNORE INTO parameter_sets VALUES (?, ?)", ((key, text.decode()) for key, text in sets.items())
    )
    columns = [name for name in rows[0] if name not in ("parameters", "footprint")]
    statement = f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})"
    db.conn.executemany(statement, ([row[name] for name in columns] for row in rows))


@dataclass(frozen=True)
class Stored:
    """One row of `products` or `answers`, with the edition that it was made with."""

    label: str
    row: Row
    edition: KnowledgeBase
    product: Product
    inputs: Json

    def resolve(self, edition: KnowledgeBase) -> Resolution | CalkbError:
        try:
            given = {name: self.inputs.get(name) for name in (*options_for(Use.RESOLVE), "clamp_latitude")}
            return resolve_with(self.product, edition, Options.parse(Use.SIGMA0, given))
        except CalkbError as error:
            return error


def stored_answers(db: Database, with_superseded: bool) -> Iterator[Stored]:
    """Every row whose facts were valid. Files that could not be read have nothing to compute again."""
    edition_with = cache(partial(stored_edition, db))
    for table, order in (("products", "location"), ("answers", "id")):
        for row in db.query(f"{_ROWS.format(table=table)} ORDER BY {table}.{order}"):
            if with_superseded or row.get("origin") != SUPERSEDED:
                yield _stored(row, edition_with)


def stored_answer(db: Database, number: int) -> Stored:
    for row in db.query(f"{_ROWS.format(table='answers')} AND answers.id = ?", [number]):
        return _stored(row, partial(stored_edition, db))
    (last,) = db.execute("SELECT max(id) FROM answers").fetchone()
    raise NotFound(
        f"The database has no answer {number}. {f'Its last is {last}.' if last else 'It has none.'}", "answer"
    )


def _stored(row: Row, edition_with: Callable[[str], KnowledgeBase]) -> Stored:
    label = f"answer {row['id']} ({row['location'] or row['origin']})" if "id" in row else row["location"]
    edition = edition_with(row["digest"])
    try:
        facts = edition.facts.parse(json.loads(row["facts"]))
        facts = with_conflicts_found(facts, edition.facts, has_headers=not _is_from_facts(row))
        notices = tuple(Notice(**notice) for notice in json.loads(row["header_warnings"]))
        product = with_reading(facts, edition.facts, Reading(facts=facts, notices=notices))
        inputs = dict(json.loads(row.get("inputs") or "{}"))
    except (CalkbError, ValueError, TypeError, AttributeError) as error:
        raise InvalidDatabase(f"The stored row for {label} is damaged: {error}") from None
    if "was" in inputs:
        inputs["was"] = edition_with(str(inputs["was"]))
    return Stored(label, row, edition, product, inputs)


def _is_from_facts(row: Row) -> bool:
    """Whether the row is known to come from no headers. Facts on top of headers are overrides, and no conflict."""
    if "id" in row and not row["location"]:
        return not (row["origin"] or "").endswith(UPLOADED)
    # A catalog does not say whether a file held headers or only facts, but only the latter can have this warning.
    return f'"code":"{WarningCode.FACTS_CONFLICT}"' in (row["warnings"] or "")


def stored_edition(db: Database, digest: str) -> KnowledgeBase:
    try:
        (row,) = db.query("SELECT files FROM editions WHERE digest = ?", [digest])
        edition = rebuild(bundle_from_json(row["files"]))
    except (CalkbError, ValueError, KeyError, TypeError, AttributeError, IndexError):
        raise InvalidDatabase(f"The stored edition {digest} is missing or damaged.") from None
    if edition.digest != digest:
        raise InvalidDatabase(
            f"The stored edition {digest} has been altered: its content now has the digest {edition.digest}."
        )
    return edition


def unanswerable_rows(db: Database) -> int:
    """How many rows `stored_answers` leaves out."""
    query = "SELECT count(*) FROM {} WHERE NOT coalesce(facts_valid, 0)"
    return sum(db.execute(query.format(table)).fetchone()[0] for table in ("products", "answers"))
