"""`calkb.affected`: the catalogued products, or the saved results, that another edition would calibrate differently."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace

from calkb.audit.sources import NO_RECORD, advice_for_table, is_database, listed, record_at, record_in
from calkb.audit.stored_answer import saved_result
from calkb.catalog.answer_rows import Stored, stored_answers, unanswerable_rows
from calkb.catalog.database import open_database
from calkb.editions.value_changes import Change
from calkb.engine.parameters import parameters_json
from calkb.errors import ERRORS_BY_CODE, CalkbError, InvalidDatabase, Notice, UnreadableProduct, WarningCode
from calkb.files.databases import identify
from calkb.files.outputs import PathLike
from calkb.files.read_errors import printable
from calkb.frozen import Result
from calkb.lookup.following import as_recorded, recorded_edition
from calkb.lookup.resolving import resolve, resolve_again
from calkb.products.discovery import files_under
from calkb.products.reading import Reading
from calkb.products.results import reading_from
from calkb.records.run import SavedSeries
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.results import Resolution
from calkb.trail.answer_changes import AnswerChange, answer_change


@dataclass(frozen=True)
class AffectedProduct(Result):
    """A product whose answer another edition would change.

    `sigma0_db` is the least and the most that σ0 moves across the product's swath, before ADC loss.

    It is None if one of the editions gives no σ0.
    """

    location: str
    changes: tuple[Change, ...]
    sigma0_db: tuple[float, float] | None


@dataclass(frozen=True)
class SetAside(Result):
    location: str
    reason: str


@dataclass(frozen=True)
class Impact(Result):
    """Each product that was `examined` is `affected`, unchanged, or one of which we `cannot_tell`.

    `skipped` are the files and rows that hold no answer to compare. `warnings` name those of them that are damaged.
    """

    knowledge_base: KnowledgeBase
    examined: int
    affected: tuple[AffectedProduct, ...]
    warnings: tuple[Notice, ...] = ()
    cannot_tell: tuple[SetAside, ...] = ()
    skipped: tuple[SetAside, ...] = ()


def affected(db: PathLike | Iterable[PathLike], kb: EditionLike, *, was: EditionLike = None) -> Impact:
    """Compare stored answers with what the edition `kb` would give. Give databases, records or folders of records.

    `was` is the edition that the records were made with, if it is neither built in nor a release in the folder `kb`.

    >>> scene = calkb.synthesize("scene", columns=200, rows=100, latitude=52.5, longitude=5.5, sigma0_db=-10)
    >>> _ = calkb.calibrate(scene, "map.tif")
    >>> calkb.affected("map.tif", "esa-2016").affected
    ()
    """
    tally = _ImpactTally(load(kb), None if was is None else load(was))
    for path in listed(db):
        if os.path.isdir(path):
            tally.add_folder(path)
        elif is_database(path):
            tally.add_database(path)
        else:
            tally.add_file(printable(path), record_at(path))
    return tally.impact()


class _ImpactTally:
    def __init__(self, edition: KnowledgeBase, was: KnowledgeBase | None) -> None:
        self._edition = edition
        self._was = was
        self._examined = 0
        self._affected: list[AffectedProduct] = []
        self._warnings: list[Notice] = []
        self._cannot_tell: list[SetAside] = []
        self._skipped: list[SetAside] = []

    def impact(self) -> Impact:
        set_aside = tuple(self._cannot_tell), tuple(self._skipped)
        return Impact(self._edition, self._examined, tuple(self._affected), tuple(self._warnings), *set_aside)

    def _add(self, location: str, change: AnswerChange) -> None:
        self._examined += 1
        if change.changes:
            self._affected.append(AffectedProduct(location, change.changes, change.sigma0_db))

    def _add_unknown(self, location: str, reason: str) -> None:
        self._examined += 1
        self._cannot_tell.append(SetAside(location, reason))

    def add_database(self, path: str) -> None:
        with open_database(path, write=False) as catalog:
            for stored in stored_answers(catalog, with_superseded=False):
                if then := _as_stored(stored):
                    self._add(stored.label, answer_change(then, stored.resolve(self._edition), self._edition))
                else:
                    self._add_unknown(stored.label, "Its stored values cannot be read. `calkb replay` says more.")
            if unread := unanswerable_rows(catalog):
                reason = "Their products could not be read, so they have no answer."
                self._skipped.append(SetAside(f"{unread} of the rows of {printable(path)}", reason))

    def add_folder(self, folder: str) -> None:
        before = self._examined + len(self._warnings)
        for path in files_under(folder):
            name = printable(path)
            try:
                if (record := record_in(path)) is None:
                    self._skipped.append(SetAside(name, _why_skipped(path)))
                else:
                    self.add_file(name, record)
            except CalkbError as error:
                self._skipped.append(SetAside(name, "It cannot be read."))
                self._warnings.append(Notice(WarningCode.ADVISORY, f"{name} was not compared: {error.message}"))
        if self._examined + len(self._warnings) == before:
            raise UnreadableProduct(
                f"{printable(folder)} holds no GeoTIFF, netCDF or JSON that calkb wrote. For products, run `scan`."
            )

    def add_file(self, name: str, found: Reading | SavedSeries) -> None:
        if isinstance(found, Reading):
            self._add_record(name, found)
            return
        if found.run is None:
            self._add_unknown(name, "A series from before 1.4.0 holds no records of its products.")
        for product, saved in found.records.items():
            self._add_record(f"{name} ({printable(product)})", reading_from(name, saved))

    def _add_record(self, location: str, reading: Reading) -> None:
        saved = reading.saved
        assert saved
        if saved.holds_only_k:
            self._add_unknown(location, "A STAC item from before 1.3.0 holds only K. Give its GeoTIFF.")
            return
        recorded = recorded_edition(saved, self._edition, self._was)
        saved = replace(saved, edition=recorded)
        lacking = f"The edition {saved.run.edition_label} ({saved.run.knowledge_base['digest'][:19]}) is not available"
        advice = "Give it as `was`." if self._was is None else "`was` is another edition."
        try:
            answer = resolve(replace(reading, saved=saved), recorded or self._edition)
        except CalkbError as error:
            if recorded is None:
                self._add_unknown(location, f"{lacking}. {advice}")
            elif "error" in saved.answer:
                self._add_refusal(location, reading, error)
            else:
                raise
            return
        then = as_recorded(answer, saved)
        change = answer_change(then, resolve_again(answer, self._edition), self._edition) if then else None
        if change is None or not (recorded or change.changes):
            cause = "Its values cannot be read" if recorded else f"{lacking}, and its tables may differ"
            self._add_unknown(location, f"{cause}. {'' if recorded else advice}".strip())
            return
        self._add(location, change)
        if recorded is None:
            notice = Notice(WarningCode.ADVISORY, f"{lacking}, so a change in its tables is not counted. {advice}")
            self._warnings += [notice] if notice not in self._warnings else []

    def _add_refusal(self, location: str, reading: Reading, error: CalkbError) -> None:
        try:
            self._add(location, answer_change(error, resolve(reading, self._edition), self._edition))
        except CalkbError as again:
            self._add(location, answer_change(error, again, self._edition))


def _as_stored(stored: Stored) -> Resolution | CalkbError | None:
    """The answer that the row holds, which need not be the one that its edition gives today."""
    row = stored.row
    if row["error_code"]:
        return ERRORS_BY_CODE.get(row["error_code"], CalkbError)(row["error_message"] or "")
    answer = stored.resolve(stored.edition)
    if isinstance(answer, CalkbError) or not row["parameters"] or not isinstance(row["k"], float) or row["k"] <= 0:
        return None
    try:
        is_unchanged = row["parameters"] == parameters_json(answer.parameters).decode()
        then = answer if is_unchanged else as_recorded(answer, saved_result(stored))
    except (InvalidDatabase, KeyError, TypeError):
        return None
    if then is None or row["k"] == answer.k:
        return then
    return replace(then, parameters=then.parameters.with_values({"k": row["k"]}))


def _why_skipped(path: str) -> str:
    if not os.path.getsize(path):
        return "It is empty."
    if identify(path)[0]:
        return "It is a database. Give it by its own name."
    advice = advice_for_table(path)
    return NO_RECORD if advice is None else advice.replace(printable(path), "TABLE")
