"""`calkb.affected`: the catalogued products, or the saved results, that another edition would calibrate differently."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from calkb.audit.sources import is_database, listed, record_at
from calkb.catalog.answer_rows import stored_answers
from calkb.catalog.database import open_database
from calkb.editions.value_changes import Change
from calkb.errors import CalkbError, Notice, UnreadableProduct, WarningCode
from calkb.files.members import local_file
from calkb.files.outputs import PathLike
from calkb.files.read_errors import printable
from calkb.frozen import Result
from calkb.lookup.following import as_recorded, recorded_edition
from calkb.lookup.resolving import resolve, resolve_again
from calkb.products.discovery import files_under
from calkb.products.reading import Reading
from calkb.products.results import read_record
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load
from calkb.trail.answer_changes import AnswerChange, answer_change

Found = Iterator[tuple[str, AnswerChange | CalkbError]]


@dataclass(frozen=True)
class AffectedProduct(Result):
    """`sigma0_db` is the least and the most that σ0 moves across the product's swath, before ADC loss.

    It is None if one of the editions gives no σ0.
    """

    location: str
    changes: tuple[Change, ...]
    sigma0_db: tuple[float, float] | None


@dataclass(frozen=True)
class Impact(Result):
    """`warnings` name the records in a folder that could not be compared."""

    knowledge_base: KnowledgeBase
    examined: int
    affected: tuple[AffectedProduct, ...]
    warnings: tuple[Notice, ...] = ()


def affected(db: PathLike | Iterable[PathLike], kb: EditionLike) -> Impact:
    """Compare stored answers with what the edition `kb` would give. Give databases, records or folders of records."""
    edition = load(kb)
    found = []
    warnings = []
    examined = 0
    for path in listed(db):
        for label, change in _changes_at(path, edition):
            if isinstance(change, CalkbError):
                warnings.append(Notice(WarningCode.ADVISORY, f"{label} was not compared: {change.message}"))
                continue
            examined += 1
            if change.changes:
                found.append(AffectedProduct(label, change.changes, change.sigma0_db))
    return Impact(edition, examined, tuple(found), tuple(warnings))


def _changes_at(path: str, edition: KnowledgeBase) -> Found:
    if os.path.isdir(path):
        yield from _in_a_folder(path, edition)
    elif is_database(path):
        with open_database(path, write=False) as catalog:
            for stored in stored_answers(catalog, with_superseded=False):
                yield stored.label, answer_change(stored.resolve(stored.edition), stored.resolve(edition), edition)
    else:
        yield printable(path), _of_a_record(record_at(path), edition)


def _in_a_folder(folder: str, edition: KnowledgeBase) -> Found:
    has_any = False
    for path in files_under(folder):
        try:
            if (reading := read_record(local_file(path))) is None:
                continue
            yield reading.name, _of_a_record(reading, edition)
        except CalkbError as error:
            yield printable(path), error
        has_any = True
    if not has_any:
        raise UnreadableProduct(
            f"{printable(folder)} holds no GeoTIFF or JSON that calkb wrote. For products, run `scan`."
        )


def _of_a_record(reading: Reading, edition: KnowledgeBase) -> AnswerChange:
    """If its edition is not at hand, the recorded values are read with the new edition's tables."""
    saved = reading.saved
    assert saved
    answer = resolve(reading, recorded_edition(saved) or edition)
    then = as_recorded(answer, saved)
    if then is None:
        raise UnreadableProduct(f"{saved.file} has values that only {saved.run.edition_label} can interpret.")
    return answer_change(then, resolve_again(answer, edition), edition)
