"""`calkb.explain_answer`: the trail of one answer in an audit database."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import SupportsIndex, Unpack

from calkb.catalog.answer_rows import Stored, stored_answer
from calkb.catalog.database import open_database
from calkb.errors import InvalidDatabase
from calkb.facts.numbers import whole
from calkb.files.outputs import PathLike
from calkb.frozen import FrozenMap, freeze
from calkb.keywords import ResolveKeywords
from calkb.options import OPTIONS, Use, takes_options
from calkb.products.reading import Origin, reading_of
from calkb.records.run import RecordKind, RunRecord, SavedResult
from calkb.resolver.loading import EditionLike
from calkb.trail.explaining import Explanation, explain


@takes_options(Use.RESOLVE)
def explain_answer(
    db: PathLike,
    answer: SupportsIndex | str,
    kb: EditionLike = None,
    *,
    facts: Mapping[str, object] | None = None,
    **options: Unpack[ResolveKeywords],
) -> Explanation:
    """Explain the answer with this id, by the edition that is stored with it. The id is the header X-Calkb-Answer.

    As for any record, an edition, facts or options that are given win.

    >>> from fastapi.testclient import TestClient
    >>> from calkb.api import create_app
    >>> facts = {"mission": "ERS-2", "product_type": "PRI", "processor": "PGS", "acquisition_time": "1999-05-01"}
    >>> with TestClient(create_app(audit="audit.db")) as client:
    ...     _ = client.get("/v1/resolve", params=facts)
    >>> calkb.explain_answer("audit.db", 1).resolution.k
    944061.0
    """
    with open_database(db, write=False) as opened:
        stored = stored_answer(opened, whole("answer", answer, 1, 2**53))
    saved = saved_result(stored)
    reading = reading_of(stored.product)
    origins = dict.fromkeys(reading.facts, Origin(record=stored.label))
    return explain(replace(reading, saved=saved, origins=origins), kb, facts=facts, **options)


def saved_result(stored: Stored) -> SavedResult:
    """The row as a record, with the parameters that it holds."""
    try:
        result = dict(json.loads(stored.row.get("result") or "{}"))
        content = {
            "product": stored.product.to_dict(),
            "parameters": dict(json.loads(stored.row["parameters"] or "{}")),
        }
    except (ValueError, TypeError) as error:
        raise InvalidDatabase(f"The stored row for {stored.label} is damaged: {error}") from None
    inputs = {name: freeze(getattr(one, "digest", one)) for name, one in stored.inputs.items() if name in OPTIONS}
    name = f"{stored.label} of {stored.row['recorded_at']}"
    run = RunRecord(result.get("software"), FrozenMap(stored.edition.to_dict()), name, FrozenMap(inputs), (), None, ())
    return SavedResult(
        name, RecordKind.SIGMA0 if result else RecordKind.ANSWER, run, content, result, edition=stored.edition
    )
