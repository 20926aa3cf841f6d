"""`calkb.replay`: compute stored answers again, and say what could not be checked."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from calkb.audit.database_check import check_database
from calkb.audit.findings import Findings, Mismatch
from calkb.audit.json_checks import check_answer, check_numbers
from calkb.audit.record_check import AtHand, RecordCheck
from calkb.audit.scene_checks import check_scene
from calkb.audit.series_check import check_series
from calkb.audit.sources import is_database, listed, record_at
from calkb.errors import CalkbError, InvalidFact, MissingFact, Unavailable, UnreadableProduct, WriteFailed
from calkb.files.outputs import PathLike
from calkb.files.read_errors import printable
from calkb.frozen import Result
from calkb.options import AreaLike
from calkb.products.inputs import ProductLike
from calkb.products.reading import Reading
from calkb.records.run import RecordKind, SavedSeries
from calkb.resolver.loading import EditionLike, load
from calkb.version import SOFTWARE

_CHECKS = {RecordKind.ANSWER: check_answer, RecordKind.SIGMA0: check_numbers, RecordKind.GAINS: check_numbers}
_INPUTS = ("product", "dem", "geoid", "area", "was")


@dataclass(frozen=True)
class Replay(Result):
    """What was found by computing stored answers again.

    `checked` counts the answers that were computed again.

    For each file, `compared` says what was checked, and `not_checked` what was not, and why.
    """

    checked: int
    differences: tuple[Mismatch, ...]
    compared: tuple[str, ...]
    not_checked: tuple[str, ...]


@dataclass(frozen=True)
class RecordReplay(Replay):
    """What was found by making files of results again.

    `pixels` counts those that were compared. `notes` is an earlier name for `not_checked`.
    """

    pixels: int
    notes: tuple[str, ...]


def replay(
    db: PathLike | Iterable[PathLike],
    *,
    product: ProductLike | None = None,
    kb: EditionLike = None,
    was: EditionLike = None,
    dem: PathLike | Sequence[PathLike] | None = None,
    geoid: PathLike | None = None,
    area: AreaLike | None = None,
) -> Replay:
    """Compute again every answer in a database, or the results in records, and compare all that they hold.

    A database needs nothing else. A record's pixels are compared if its `product` is given, with any `dem`, `geoid`
    raster and `area` that it had. For a series, `product` is the folder or catalog of its products.
    `kb` is the folder of a record's edition if that is not built in, and `was` that of an old value's.

    >>> scene = calkb.synthesize("scene", columns=200, rows=100, latitude=52.5, longitude=5.5, sigma0_db=-10)
    >>> _ = calkb.calibrate(scene, "map.tif")
    >>> calkb.replay("map.tif", product=scene).differences
    ()
    """
    paths = listed(db)
    records = [path for path in paths if not is_database(path)]
    if not records and (product is not None or dem is not None):
        raise InvalidFact("product and dem go with a record. A database is replayed from its own rows.", "product")
    editions = tuple(load(one) for one in (kb, was) if one is not None and records)
    at_hand = AtHand(product, editions, dem, geoid, area)
    findings = Findings()
    for path in paths:
        if path not in records:
            check_database(path, findings)
            continue
        try:
            _check_file(path, at_hand, findings)
        except CalkbError as error:
            if len(paths) == 1:
                raise
            findings.leave(printable(path), error.message, ["everything"])
            if isinstance(error, UnreadableProduct) and error.field is None:
                findings.differences.append(Mismatch(printable(path), "the file cannot be read", error.message, None))
    found = findings.answers, tuple(findings.differences), tuple(findings.compared), findings.not_checked_in_words()
    return RecordReplay(*found, findings.pixels, found[-1]) if records else Replay(*found)


def _check_file(path: str, at_hand: AtHand, findings: Findings) -> None:
    record = record_at(path)
    if isinstance(record, SavedSeries):
        check_series(printable(path), record, at_hand, findings)
    elif record.saved and record.saved.holds_only_k:
        findings.leave(record.name, record.notices[0].message, ["everything"])
    else:
        before = len(findings.differences)
        findings.answers += _check_record(record, at_hand, findings)
        made_by = record.saved and record.saved.run.software
        if made_by != SOFTWARE and len(findings.differences) > before:
            why = f"It was made by {made_by or 'an earlier release'}. The changelog says what has been corrected since."
            findings.leave(record.name, why, ["the cause of its differences"])


def _check_record(record: Reading, at_hand: AtHand, findings: Findings) -> bool:
    """Replay one record. Returns whether it counts as checked."""
    check = RecordCheck(record, at_hand, findings)
    edition = check.edition()
    source = check.source() if edition else None
    if edition is None or source is None:
        return True
    try:
        return _CHECKS.get(check.saved.kind, check_scene)(check, source, edition)
    except (UnreadableProduct, Unavailable, WriteFailed):
        raise
    except CalkbError as error:
        if isinstance(error, MissingFact) and error.field in _INPUTS:
            raise
        check.comparer.differ("error", None, f"{error.code}: {error.message}")
        check.comparer.leave("The run is refused now.", "everything else")
        return True
