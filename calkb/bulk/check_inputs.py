"""Keep rows apart wherever a computed warning could tell them apart. It goes by what each check names."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from calkb.arrays import Array, Mask
from calkb.bulk.columns import DAY, VALID, Column, moment_at
from calkb.bulk.partition import Partition
from calkb.resolver.check_kit import CHECKS, DERIVED, Check
from calkb.resolver.knowledge_base import OPTION_RULES, KnowledgeBase
from calkb.tabular.frames import Codes


class _Input(NamedTuple):
    """One argument of a check in every row. `codes` are equal where it is, and `values` gives it for some rows."""

    codes: Array
    values: Callable[[Codes], Sequence[object]]


def check_classes(columns: Mapping[str, Column], edition: KnowledgeBase, given: set[str]) -> Iterator[Array]:
    """Classes of rows to split the groups by. The groups differ in their labels already. `given` are the options."""
    if not columns:
        return
    count = len(next(iter(columns.values())).state)
    input_for = cache(lambda name: _input(name, columns, edition))
    # A parameter may be taken from a fact, such as the header's K. Rows that differ in it then differ in their answers.
    sources = {rule.from_fact for rule in (*edition.rules, *OPTION_RULES.values()) if rule.from_fact in columns}
    for one in filter(None, map(input_for, sources)):
        yield one.codes
    present = {*given, *(column.fact for column in columns.values())}
    for check in CHECKS:
        if not all(name in present or _is_label(name, edition) for name in check.needs):
            continue
        runs = np.ones(count, bool)
        if check.screen:
            passes, runs = _screened(check, [input_for(name) for name in check.screened], edition, count)
            yield passes
        for one in filter(None, map(input_for, check.reads if runs.any() else ())):
            yield (one.codes + 1) * runs


def _is_label(name: str, edition: KnowledgeBase) -> bool:
    """Whether this fact is a label or a flag. Such a fact may follow from another column, such as the name."""
    return name in edition.facts and edition.facts[name].kind in ("label", "flag")


def _screened(check: Check, inputs: list[_Input | None], edition: KnowledgeBase, count: int) -> tuple[Codes, Mask]:
    """Each row's class by what the screen says under each mission's limits, and whether it passes under any."""
    assert check.screen
    if any(_is_label(name, edition) for name in check.screened):
        raise TypeError(f"The screen of {check.function.__name__} names a label. Test that in the check itself.")
    alike = Partition(count)
    for one in filter(None, inputs):
        alike.split(one.codes)
    examples = alike.examples()
    limits = list({repr(one): one for one in edition.limits.by_mission.values()}.values())
    needed = [name in check.needs for name in check.screened]
    verdicts: dict[tuple[bool, ...], int] = {(): 0}
    classes = []
    for values in zip(*(one.values(examples) if one else [None] * len(examples) for one in inputs), strict=True):
        lacks_one = any(value is None for value, is_needed in zip(values, needed, strict=True) if is_needed)
        verdict = () if lacks_one else tuple([check.screen(one, *values) for one in limits])
        classes.append(verdicts.setdefault(verdict if any(verdict) else (), len(verdicts)))
    passes = np.array(classes, np.intp).take(alike.groups)
    return passes, passes > 0


def _input(name: str | None, columns: Mapping[str, Column], edition: KnowledgeBase) -> _Input | None:
    """A check's argument in every row. None if it cannot differ in a group: a label, an option, or an absent fact."""
    if name in DERIVED or name == "acquisition_time":
        return _from_the_time(name, columns)
    column = columns.get(name or "")
    if column is None or _is_label(column.fact, edition):
        return None
    if column.spellings is not None:
        return _Input(column.spellings, column.values)
    is_valid = column.state == VALID
    keys = column.at // DAY if edition.facts[column.fact].kind == "date" else column.at
    return _Input(_codes(keys, is_valid) * 2 + (0 if column.is_bare is None else column.is_bare), column.values)


def _from_the_time(name: str | None, columns: Mapping[str, Column]) -> _Input | None:
    # The time in a product's name counts only where its own column has none.
    sources = [columns[key] for key in ("product_name", "acquisition_time") if key in columns]
    if not sources:
        return None
    at = sources[0].at
    is_known = is_bare = np.zeros(len(at), bool)
    for column in sources:
        is_valid = column.state == VALID
        at = np.where(is_valid, column.at, at)
        is_bare = is_bare if column.is_bare is None else is_valid & column.is_bare
        is_known = is_known | is_valid
    days = at // DAY
    if name == "processed_on_acquisition_day":
        processed = columns.get("processing_date")
        is_same = (
            is_known & (processed.state == VALID) & (processed.at // DAY == days) if processed else is_known & False
        )
        return _Input(is_same, lambda rows: is_same[rows].tolist())
    is_shown = is_known & ~is_bare & (days * DAY == at) if name == "midnight" else is_known

    def values(rows: Codes) -> list[object]:
        found = zip(at[rows].tolist(), is_shown[rows], is_bare[rows] | (name == "midnight"), strict=True)
        return [moment_at(since, is_day) if is_there else None for since, is_there, is_day in found]

    return _Input(_codes(days if name == "midnight" else at, is_shown) * 2 + is_bare, values)


def _codes(keys: Array, is_valid: Mask) -> Codes:
    """A code for each key, with 0 where there is none. Days are few enough to serve as their own codes."""
    codes = np.zeros(len(keys), np.intp)
    valid = keys[is_valid]
    if valid.size and valid.dtype.kind == "i" and np.ptp(valid) < 1 << 16:
        codes[is_valid] = valid - valid.min() + 1
    else:
        codes[is_valid] = np.unique(valid, return_inverse=True)[1] + 1
    return codes
