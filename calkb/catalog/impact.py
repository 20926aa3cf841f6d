"""`calkb.affected`: the catalogued products that another edition would calibrate differently."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from calkb.catalog.answer_rows import stored_answers
from calkb.catalog.database import open_database
from calkb.editions.lookup_tables import LookupTable
from calkb.editions.rules import NEUTRAL
from calkb.editions.value_changes import Change, change_in_db, compare, coverage_change, difference_range
from calkb.errors import CalkbError
from calkb.facts.numbers import decibels
from calkb.files.outputs import PathLike
from calkb.frozen import Result
from calkb.resolver.derived_values import replica_ratio, spreading_exponent
from calkb.resolver.equation import REPLICA_PARAMETERS, Value, terms_of, used_parameters
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.results import Resolution

# These matter only through the replica ratio, which is compared in their place.
_BEHIND_THE_RATIO = {"replica_measure", "replica_in_sigma0"}.union(*REPLICA_PARAMETERS.values())


@dataclass(frozen=True)
class ProductChange(Change):
    """`rule` gave the new value, or the old one if the new edition lacks the parameter."""

    rule: str | None = None


@dataclass(frozen=True)
class AffectedProduct(Result):
    """`sigma0_db` is the least and the most that σ0 moves, before ADC loss and any change of geometry.

    It is None if one of the editions gives no σ0, or if the move depends on the product's geometry.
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
    """Compare each stored product and audited answer with what the edition `kb` would give."""
    edition = load(kb)
    found = []
    examined = 0
    with open_database(db, write=False) as catalog:
        for stored in stored_answers(catalog, with_superseded=False):
            examined += 1
            old = stored.resolve(stored.edition)
            new = stored.resolve(edition)
            if isinstance(old, Resolution) and isinstance(new, Resolution):
                if changes := tuple(_with_rule(change, old, new) for change in _changes(old, new) if change):
                    found.append(AffectedProduct(stored.label, changes, _sigma0_change(old, new)))
            elif isinstance(old, Resolution) or isinstance(new, Resolution):
                change = coverage_change(*(side.code if isinstance(side, CalkbError) else None for side in (old, new)))
                found.append(AffectedProduct(stored.label, (change,), None))
    return Impact(edition, examined, tuple(found))


def _with_rule(change: Change, old: Resolution, new: Resolution) -> ProductChange:
    parameter = new.parameters.get(change.parameter, old.parameters.get(change.parameter))
    return ProductChange(**vars(change), rule=parameter and parameter.rule)


def _changes(old: Resolution, new: Resolution) -> Iterator[Change | None]:
    has_adc = bool(old.get("adc_table") and new.get("adc_table"))
    used = {"adc_table", *used_parameters(old, has_adc), *used_parameters(new, has_adc)} - _BEHIND_THE_RATIO
    for name, definition in {**new.knowledge_base.definitions, **old.knowledge_base.definitions}.items():
        before, after = old.get(name), new.get(name)
        if name == "range_spreading_exponent":
            before, after = spreading_exponent(old), spreading_exponent(new)
        elif definition.sigma0:
            before, after = (NEUTRAL[definition.kind] if value is None else value for value in (before, after))
        if name in used:
            yield compare(name, old.knowledge_base, before, new.knowledge_base, after)
            ways = [getattr(side.knowledge_base.definitions.get(name), "sigma0", "") for side in (old, new)]
            if "" not in ways and ways[0] != ways[1]:
                yield Change(name, ways[0], ways[1])
    in_sigma0 = _ratio_change("replica_ratio", old, new, lambda side: side.get("replica_in_sigma0"))
    yield in_sigma0 or _ratio_change("adc_replica_ratio", old, new, lambda side: has_adc)


def _ratio_change(
    name: str, old: Resolution, new: Resolution, is_used: Callable[[Resolution], bool | None]
) -> Change | None:
    def ratio(resolution: Resolution) -> float | None:
        try:
            return replica_ratio(resolution) if is_used(resolution) else 1.0
        except CalkbError:
            return None

    before, after = ratio(old), ratio(new)
    if before and after:
        return change_in_db(name, before, after, decibels(after / before))
    return Change(name, before, after) if before or after else None


def _sigma0_change(old: Resolution, new: Resolution) -> tuple[float, float] | None:
    """A term that neither edition can evaluate, for want of a fact, counts as unchanged."""
    sides: list[dict[str, tuple[int, Value | None]]] = [{}, {}]
    for values, side in zip(sides, (old, new), strict=True):
        for term in terms_of(side):
            try:
                values[term.name] = term.sign, term.value(side) if term.value else Value()
            except CalkbError:
                values[term.name] = term.sign, None
    db = 0.0
    tables = list[tuple[int, LookupTable]]()
    for name in sides[0] | sides[1]:
        (old_sign, before), (new_sign, after) = (side.get(name, (1, Value())) for side in sides)
        if before and after and (before.range_power, before.missing) == (after.range_power, after.missing):
            for sign, value in ((-old_sign, before), (new_sign, after)):
                db += sign * value.db
                tables += [(sign * way, table) for way, table in value.tables]
        elif before or after:
            return None
    least, most = difference_range((), tables)
    return round(db + least, 6) + 0.0, round(db + most, 6) + 0.0
