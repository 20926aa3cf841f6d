"""Compute every answer in a catalog or an audit database again, by the editions that it holds."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator

from sqlite_utils import Database

from calkb.audit.findings import Comparer, Findings
from calkb.backscatter.computing import sigma0
from calkb.backscatter.gains import gains
from calkb.catalog.answer_rows import (
    FACT_COLUMNS,
    UPLOADED,
    Stored,
    answer_row,
    recorded_numbers,
    stored_answers,
    stored_edition,
    unanswerable_rows,
)
from calkb.catalog.database import open_database
from calkb.errors import CalkbError
from calkb.files.read_errors import printable
from calkb.frozen import is_same
from calkb.version import SOFTWARE

_AS_GIVEN = ("facts", "inputs", "header_warnings", "origin", "location", "recorded_at")
_MOST_GAPS = 20
_REWORDED = "They differ from today's. They may be from an earlier release, which a row does not record."


def check_database(path: str, findings: Findings) -> None:
    whole = Comparer(findings, printable(path), is_current=True)
    before = findings.answers
    with open_database(path, write=False) as db:
        for row in db.query("SELECT name, version, digest FROM editions"):
            whole.compare(row, stored_edition(db, row["digest"]), "editions")
        if gaps := _gaps(db):
            ids = [f"{first} to {last}" if last > first else str(first) for first, last in gaps[:_MOST_GAPS]]
            listed = ", ".join(ids) + (", …" if len(gaps) > _MOST_GAPS else "")
            missing = sum(last - first + 1 for first, last in gaps)
            rows = db.table("answers").count
            whole.differ(f"the number of answers: there is a gap in their ids, at {listed}", rows, rows + missing)
        for stored in stored_answers(db, with_superseded=True):
            findings.answers += 1
            for what, then, now in _pairs(stored, whole):
                if not is_same(then, now):
                    Comparer(findings, stored.label, is_current=True).compare(then, now, what)
        if unread := unanswerable_rows(db):
            whole.leave("Their products could not be read, so they have no answer.", f"{unread} rows")
        if db.execute("SELECT 1 FROM files").fetchone():
            whole.leave(
                "Only a new scan can confirm them.", "the tables files and footprints", "any product that was deleted"
            )
        if db.execute("SELECT 1 FROM answers").fetchone():
            whole.leave("Nothing in the file shows them.", "any answers that were deleted after the last")
    if findings.answers > before:
        whole.leave("The answers were repeated from these, so they are taken as the file states them.", *_AS_GIVEN)
        whole.confirm("the editions, the run of ids, and each answer's K, parameters, warnings and result")


def _gaps(db: Database) -> list[tuple[int, int]]:
    """The ids that are missing. Answers are numbered from 1, and calkb deletes none."""
    query = (
        "SELECT before + 1, id - 1 FROM (SELECT id, lag(id, 1, 0) OVER (ORDER BY id) AS before FROM answers) "
        "WHERE id > before + 1"
    )
    return list(db.execute(query))


def _loaded(text: object) -> object:
    try:
        return json.loads(text) if isinstance(text, str) else text
    except ValueError:
        return text


def _pairs(stored: Stored, whole: Comparer) -> Iterator[tuple[str, object, object]]:
    """Each stored value with the recomputed one."""
    row = stored.row
    answer = stored.resolve(stored.edition)
    if isinstance(answer, CalkbError):
        yield "error", row["error_code"], answer.code
        if row["error_code"]:
            expected = dict.fromkeys((*FACT_COLUMNS, "k", "k_rule", "header_k_differs", "parameter_set"))
            expected |= {name: value for name, value in stored.product.to_dict().items() if name in FACT_COLUMNS}
            yield from ((column, row[column], value) for column, value in (expected | {"warnings": "[]"}).items())
        if row["error_message"] != answer.message:
            whole.leave(_REWORDED, "some error_message")
        return
    yield "error", row["error_code"], None
    if row["error_code"]:
        return
    again = answer_row(answer)
    columns = ("k", "k_rule", "header_k_differs", "error_message", *FACT_COLUMNS)
    yield from ((column, row[column], again[column]) for column in columns)
    # Rows of 1.0.0 have no basis, and lack the warnings that only later code raises.
    is_early = '"basis":' not in (row["parameters"] or "")
    if row["parameters"] != again["parameters"].decode():
        now = answer.parameters.to_dict()
        if is_early:
            now = {name: {key: value for key, value in one.items() if key != "basis"} for name, one in now.items()}
        yield "parameters", _loaded(row["parameters"]), now
    if row["warnings"] != again["warnings"]:
        notices = _loaded(row["warnings"])
        codes = (
            [notice.get("code") if isinstance(notice, dict) else notice for notice in notices]
            if isinstance(notices, list)
            else notices
        )
        yield "codes of the warnings", codes, _comparable([notice.code for notice in answer.warnings], codes, is_early)
        whole.leave(_REWORDED, "the messages of some warnings")
    origin = row.get("origin") or ""
    if origin.endswith(UPLOADED) and row["result"]:
        whole.leave("It depends on their geolocation grids, which are not stored.", "the result of uploads")
    elif row.get("result") or origin.startswith(("/v1/sigma0", "/v1/gains")):
        yield "result", _loaded(row["result"]), _result(stored, whole)


def _comparable(codes: list[str], stored: object, is_early: bool) -> object:
    is_among = isinstance(stored, list) and Counter(map(str, stored)) <= Counter(codes)
    return stored if is_early and is_among else codes


def _result(stored: Stored, whole: Comparer) -> object:
    then = _loaded(stored.row["result"])
    origin = stored.row["origin"] or ""
    try:
        if origin.endswith("gains") or (not origin and isinstance(then, dict) and "count" in then):
            numbers = recorded_numbers(gains(stored.product, stored.edition, **stored.inputs))
        else:
            numbers = recorded_numbers(sigma0(stored.product, stored.edition, **stored.inputs))
    except (CalkbError, TypeError) as error:
        return f"refused: {error}"
    sent = then.get("warnings") if isinstance(then, dict) else None
    if origin.endswith("/batch") and isinstance(sent, list) and set(map(str, sent)) == set(numbers["warnings"]):
        numbers["warnings"] = sent  # a batch gives each code once
    if not isinstance(then, dict) or then.get("software") == SOFTWARE:
        return numbers
    whole.leave("An earlier release wrote them.", "the software of some results", "the warnings that they may lack")
    del numbers["software"]
    numbers["warnings"] = _comparable(numbers["warnings"], then.get("warnings"), is_early=True)
    return numbers | {key: then[key] for key in then.keys() & {"software"}}
