"""`calkb.replay`: compute every stored answer again, from the edition stored with it."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from calkb.catalog.answer_rows import FACT_COLUMNS, UPLOADED, Stored, answer_row, recorded_numbers, stored_answers
from calkb.catalog.database import open_database
from calkb.errors import CalkbError
from calkb.files.outputs import PathLike
from calkb.frozen import Result, freeze
from calkb.resolver.results import Resolution


@dataclass(frozen=True)
class Mismatch(Result):
    location: str
    what: str
    stored: object
    recomputed: object


@dataclass(frozen=True)
class Replay(Result):
    checked: int
    differences: tuple[Mismatch, ...]


def replay(db: PathLike) -> Replay:
    """Compute every stored answer again. It needs only the database, not the products or the editions' folders."""
    differences = []
    checked = 0
    with open_database(db, write=False) as catalog:
        for stored in stored_answers(catalog, with_superseded=True):
            checked += 1
            differences += [
                Mismatch(stored.label, what, freeze(then), freeze(now))
                for what, then, now in _pairs(stored)
                if not _same(then, now)
            ]
    return Replay(checked, tuple(differences))


def _loaded(text: Any) -> Any:
    try:
        return json.loads(text)
    except (ValueError, TypeError):
        return text


def _pairs(stored: Stored) -> Iterator[tuple[str, object, object]]:
    """Each stored value with the recomputed one. Warnings and errors go by code, since a release may reword them."""
    row = stored.row
    answer = stored.resolve(stored.edition)
    yield "error", row["error_code"], answer.code if isinstance(answer, CalkbError) else None
    if not isinstance(answer, Resolution) or row["error_code"]:
        return
    again = answer_row(answer)
    yield from ((column, row[column], again[column]) for column in ("k", "k_rule", *FACT_COLUMNS))
    # Rows of 1.0.0 have no basis, and lack the warnings that only later code raises.
    is_early = '"basis":' not in (row["parameters"] or "")
    if row["parameters"] != again["parameters"].decode():
        then = _loaded(row["parameters"])
        for name, now in answer.parameters.to_dict().items():
            now = {key: value for key, value in now.items() if not (is_early and key == "basis")}
            yield f"parameters.{name}", then.get(name) if isinstance(then, dict) else then, now
    if row["warnings"] != again["warnings"]:
        notices = _loaded(row["warnings"])
        is_readable = isinstance(notices, list) and all(isinstance(notice, dict) for notice in notices)
        codes = [notice.get("code") for notice in notices] if is_readable else notices
        yield "warnings", codes, _comparable([notice.code for notice in answer.warnings], codes, is_early)
    # The numbers of an upload rest on its geolocation grid, which is not stored.
    if row.get("result") and not row["origin"].endswith(UPLOADED):
        then = _loaded(row["result"])
        numbers = _recompute(stored)
        if isinstance(then, dict) and isinstance(numbers, dict):
            is_from_another_release = then.pop("software", None) != numbers.pop("software")
            numbers["warnings"] = _comparable(numbers["warnings"], then.get("warnings"), is_from_another_release)
        yield "result", then, numbers


def _comparable(codes: list[str], stored: object, is_early: bool) -> object:
    is_among = isinstance(stored, list) and Counter(map(str, stored)) <= Counter(codes)
    return stored if is_early and is_among else codes


def _recompute(stored: Stored) -> object:
    from calkb.imaging.target_sigma0 import sigma0
    from calkb.radiometry.gains import gains

    compute: Any = gains if stored.row["origin"].endswith("gains") else sigma0
    try:
        return recorded_numbers(compute(stored.product, stored.edition, **stored.inputs))
    except (CalkbError, TypeError) as error:
        return f"refused: {error}"


def _same(then: object, now: object) -> bool:
    """Compare with a tolerance, since maths libraries differ in the last bits between platforms."""
    if isinstance(then, dict) and isinstance(now, dict):
        return then.keys() == now.keys() and all(_same(then[key], now[key]) for key in then)
    if isinstance(then, float) and isinstance(now, float):
        return math.isclose(then, now, rel_tol=1e-11)
    return bool(then == now)
