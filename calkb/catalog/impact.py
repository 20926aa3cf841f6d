"""`calkb.affected`: the catalogued products that another edition would calibrate differently."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from calkb.catalog.database import open_database
from calkb.catalog.records import stored_answers
from calkb.editions.value_changes import Change, change_in_db, compare, coverage_change
from calkb.errors import CalkbError
from calkb.facts.numbers import decibels
from calkb.files.outputs import PathLike
from calkb.frozen import Result
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.results import Resolution
from calkb.resolver.terms import FOR_ADC_ONLY, replica_ratio, sigma0_replica_ratio, spreading_exponent, used_parameters

# These matter only through the replica ratio, which is compared in their place.
_BEHIND_THE_RATIO = frozenset(
    {
        "replica_measure",
        "replica_in_sigma0",
        "reference_replica_power",
        "reference_chirp_density",
        "pri_replica_factor",
        "nominal_replica_power",
    }
)
_SIGN_IN_SIGMA0 = {"k": -1, "nominal_replica_factor": -1, "replica_ratio": 1, "antenna_correction": 1}


@dataclass(frozen=True)
class AffectedProduct(Result):
    """`sigma0_db` is the least and the most that σ0 moves, before ADC loss and any change of geometry.

    It is None if one of the editions gives no σ0.
    """

    location: str
    changes: tuple[Change, ...]
    sigma0_db: tuple[float, float] | None


@dataclass(frozen=True)
class Impact(Result):
    knowledge_base: KnowledgeBase
    examined: int
    affected: tuple[AffectedProduct, ...]


def affected(db: PathLike, kb: EditionLike) -> Impact:
    """Set each product and audited answer, as its own stored edition gives it, against `kb`."""
    edition = load(kb)
    found, examined = [], 0
    with open_database(db, write=False) as catalog:
        for stored in stored_answers(catalog, with_superseded=False):
            examined += 1
            old, new = stored.resolve(stored.edition), stored.resolve(edition)
            if isinstance(old, Resolution) and isinstance(new, Resolution):
                if changes := tuple(filter(None, _changes(old, new))):
                    found.append(AffectedProduct(stored.label, changes, _sigma0_change(old, new, changes)))
            elif isinstance(old, Resolution) or isinstance(new, Resolution):
                change = coverage_change(*(side.code if isinstance(side, CalkbError) else None for side in (old, new)))
                found.append(AffectedProduct(stored.label, (change,), None))
    return Impact(edition, examined, tuple(found))


def _changes(old: Resolution, new: Resolution) -> Iterator[Change | None]:
    has_adc = bool(old.get("adc_table") and new.get("adc_table"))
    used = {*used_parameters(old), *used_parameters(new)} - _BEHIND_THE_RATIO - set(() if has_adc else FOR_ADC_ONLY)
    for name in new.knowledge_base.definitions:
        if name == "range_spreading_exponent" and name in used:
            yield compare(
                name, old.knowledge_base, spreading_exponent(old), new.knowledge_base, spreading_exponent(new)
            )
        elif name in used:
            yield compare(name, old.knowledge_base, old.get(name), new.knowledge_base, new.get(name))
    in_sigma0 = _ratio_change("replica_ratio", sigma0_replica_ratio, old, new)
    yield in_sigma0 or (_ratio_change("adc_replica_ratio", replica_ratio, old, new) if has_adc else None)


def _ratio_change(name: str, ratio: Callable[[Resolution], float], old: Resolution, new: Resolution) -> Change | None:
    def or_none(resolution: Resolution) -> float | None:
        try:
            return ratio(resolution)
        except CalkbError:
            return None

    before, after = or_none(old), or_none(new)
    if before and after:
        return change_in_db(name, before, after, decibels(after / before))
    return Change(name, before, after) if before or after else None


def _sigma0_change(old: Resolution, new: Resolution, changes: tuple[Change, ...]) -> tuple[float, float] | None:
    sines = [math.sin(math.radians(side.get("reference_incidence_angle") or 90)) for side in (old, new)]
    least = most = decibels(sines[0] / sines[1])
    ranges = [side.get("reference_slant_range_km") for side in (old, new)]
    if not new.get("range_spreading_applied") and all(ranges):
        least = most = least + spreading_exponent(new) * decibels(ranges[0] / ranges[1])
    for change in changes:
        if sign := _SIGN_IN_SIGMA0.get(change.parameter):
            if change.db is None:
                return None
            low, high = change.db_range or (sign * change.db, sign * change.db)
            least, most = least + low, most + high
    return round(least, 6) + 0.0, round(most, 6) + 0.0
