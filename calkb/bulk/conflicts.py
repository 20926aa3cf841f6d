"""How a row's dates and its product's name go together. It follows `calkb/facts/conflicts.py`, on whole columns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from datetime import timedelta

import numpy as np

from calkb.arrays import Array, Mask
from calkb.bulk.added import AddedColumn
from calkb.bulk.columns import ABSENT, DAY, PERIOD, VALID, Column, microseconds, moment_at
from calkb.facts.conflicts import MOST_TIME_APART, PRODUCT_NAME
from calkb.facts.kinds import Fact

_MOST_APART = MOST_TIME_APART // timedelta(microseconds=1)


def conflict_classes(columns: Mapping[str, Column], processor: Fact) -> Iterator[Array]:
    """Classes of rows that no group may mix."""
    given = columns.get("acquisition_time")
    named = columns.get(PRODUCT_NAME)
    if given and named:
        yield from _time_classes(given, named)
    if processed := columns.get("processing_date"):
        _, last = processed.days
        for since in processor.since.values():
            yield (processed.state >= PERIOD) & (last < microseconds(since) // DAY)
        for acquired in filter(None, (given, named)):
            yield _overlap(processed, acquired)


def _overlap(one: Column, other: Column) -> Mask:
    """Where two dates or periods have a day in common."""
    first, last = one.days
    other_first, other_last = other.days
    return (one.state >= PERIOD) & (other.state >= PERIOD) & (first <= other_last) & (other_first <= last)


def _holds_the_names_time(given: Column, named: Column) -> Mask:
    is_a_day: Mask = (given.state == PERIOD) | (given.at % DAY == 0)
    return is_a_day & _overlap(given, named)


def acquisition_times(columns: Mapping[str, Column]) -> AddedColumn | None:
    """Each row's time, from its own cell or its product's name. A period that no name narrows is left empty."""
    given = columns.get("acquisition_time")
    named = columns.get(PRODUCT_NAME)
    source = given or named
    if source is None:
        return None
    at = source.at
    is_known = source.state == VALID
    is_bare = is_known & (False if source.is_bare is None else source.is_bare)
    if given and named:
        is_named = (named.state == VALID) & ((given.state == ABSENT) | _holds_the_names_time(given, named))
        at = np.where(is_named, named.at, at)
        is_known = is_known | is_named
        is_bare = is_bare & ~is_named
    keys, places = np.unique((2 * at + is_bare)[is_known], return_inverse=True)
    codes = np.zeros(len(at), np.intp)
    codes[is_known] = places + 1
    return AddedColumn([None, *(moment_at(key // 2, key % 2) for key in keys.tolist())], codes)


def _time_classes(given: Column, named: Column) -> Iterator[Array]:
    has_both = (given.state >= PERIOD) & (named.state == VALID)
    yield _holds_the_names_time(given, named)
    yield has_both & (given.state == VALID) & (np.abs(given.at - named.at) <= _MOST_APART)
    # A time that is taken from a name may be midnight, which warns on some days.
    at_midnight = np.flatnonzero(has_both & (named.at % DAY == 0))
    days = np.zeros(len(has_both), np.intp)
    days[at_midnight] = np.unique(named.at[at_midnight], return_inverse=True)[1] + 1
    yield days
