"""`calkb.replay`: compute stored answers again. A database holds their editions too."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from calkb.audit.record_check import Mismatch, RecordCheck
from calkb.audit.sources import is_database, listed, record_at
from calkb.catalog.answer_rows import FACT_COLUMNS, UPLOADED, Stored, answer_row, recorded_numbers, stored_answers
from calkb.catalog.database import open_database
from calkb.errors import CalkbError, InvalidFact
from calkb.files.outputs import PathLike
from calkb.frozen import Result, freeze, is_same
from calkb.products.inputs import ProductLike
from calkb.resolver.loading import EditionLike
from calkb.resolver.results import Resolution


@dataclass(frozen=True)
class Replay(Result):
    checked: int
    differences: tuple[Mismatch, ...]


@dataclass(frozen=True)
class RecordReplay(Replay):
    """`pixels` counts those that were compared. `notes` say what was left unchecked."""

    pixels: int
    notes: tuple[str, ...]


def replay(
    db: PathLike | Iterable[PathLike],
    *,
    product: ProductLike | None = None,
    kb: EditionLike = None,
    dem: PathLike | Sequence[PathLike] | None = None,
    geoid: PathLike | None = None,
) -> Replay:
    """Compute again every answer in a database, or the results in records.

    A database needs nothing else. A record's pixels are compared if its `product` is given, with its `dem` and `geoid`
    raster if it had those. `kb` is the folder of a record's edition, if that is not built in.
    """
    differences = []
    notes = []
    checked = pixels = 0
    paths = listed(db)
    records = [path for path in paths if not is_database(path)]
    if not records and (product is not None or dem is not None):
        raise InvalidFact("product and dem go with a record. A database is replayed from its own rows.", "product")
    for path in paths:
        if path in records:
            check = RecordCheck(record_at(path), product, kb, dem, geoid)
            check.run()
            checked += 1
            pixels += check.pixels
            differences += check.differences
            notes += check.notes
            continue
        with open_database(path, write=False) as catalog:
            for stored in stored_answers(catalog, with_superseded=True):
                checked += 1
                differences += [
                    Mismatch(stored.label, what, freeze(then), freeze(now))
                    for what, then, now in _pairs(stored)
                    if not is_same(then, now)
                ]
    if records:
        return RecordReplay(checked, tuple(differences), pixels, tuple(notes))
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
    from calkb.backscatter.computing import sigma0
    from calkb.backscatter.gains import gains

    compute: Any = gains if stored.row["origin"].endswith("gains") else sigma0
    try:
        return recorded_numbers(compute(stored.product, stored.edition, **stored.inputs))
    except (CalkbError, TypeError) as error:
        return f"refused: {error}"
