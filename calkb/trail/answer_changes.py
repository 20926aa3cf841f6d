"""What differs between two editions' answers for one product."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from calkb.editions.rules import NEUTRAL
from calkb.editions.value_changes import Change, change_in_db, compare, coverage_change
from calkb.errors import CalkbError
from calkb.facts.numbers import decibels
from calkb.frozen import Result
from calkb.radiometry.derived_values import replica_ratio, spreading_exponent
from calkb.radiometry.terms import BEHIND_THE_REPLICA_RATIO, used_parameters
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.results import Resolution


@dataclass(frozen=True)
class ProductChange(Change):
    """One parameter that changes. `rule` gave the new value, or the old one if the new edition lacks it."""

    rule: str | None = None


@dataclass(frozen=True)
class AnswerChange(Result):
    """What the edition `knowledge_base` would change. With no `changes`, it gives the same.

    `sigma0_db` is the least and the most that σ0 moves across the swath, before ADC loss. It is None if only one of the
    editions gives σ0.
    """

    knowledge_base: KnowledgeBase
    changes: tuple[Change, ...]
    sigma0_db: tuple[float, float] | None


def answer_change(old: Resolution | CalkbError, new: Resolution | CalkbError, edition: KnowledgeBase) -> AnswerChange:
    """What changes between two answers for a product. `edition` gave the new one."""
    if isinstance(old, Resolution) and isinstance(new, Resolution):
        changes = tuple(_with_rule(change, old, new) for change in _changes(old, new) if change)
        if not changes:
            return AnswerChange(edition, (), (0.0, 0.0))
        from calkb.radiometry.sigma0_change import sigma0_change

        return AnswerChange(edition, changes, sigma0_change(old, new))
    codes = [side.code if isinstance(side, CalkbError) else None for side in (old, new)]
    return AnswerChange(edition, (coverage_change(*codes),) if None in codes else (), None)


def _with_rule(change: Change, old: Resolution, new: Resolution) -> ProductChange:
    parameter = new.parameters.get(change.parameter, old.parameters.get(change.parameter))
    return ProductChange(**vars(change), rule=parameter and parameter.rule)


def _changes(old: Resolution, new: Resolution) -> Iterator[Change | None]:
    has_adc = bool(old.get("adc_table") and new.get("adc_table"))
    used = {"adc_table", *used_parameters(old, has_adc), *used_parameters(new, has_adc)} - BEHIND_THE_REPLICA_RATIO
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
