"""Keep rows apart whose dates could conflict in different ways. It follows `calkb/facts/conflicts.py`, on columns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from datetime import timedelta

import numpy as np

from calkb.arrays import Array, Mask
from calkb.bulk.columns import DAY, PERIOD, VALID, Column, microseconds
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


def _time_classes(given: Column, named: Column) -> Iterator[Array]:
    has_both = (given.state >= PERIOD) & (named.state == VALID)
    is_a_day = (given.state == PERIOD) | (given.at % DAY == 0)
    yield has_both & is_a_day & _overlap(given, named)
    yield has_both & (given.state == VALID) & (np.abs(given.at - named.at) <= _MOST_APART)
    # A time that is taken from a name may be midnight, which warns on some days.
    at_midnight = np.flatnonzero(has_both & (named.at % DAY == 0))
    days = np.zeros(len(has_both), np.intp)
    days[at_midnight] = np.unique(named.at[at_midnight], return_inverse=True)[1] + 1
    yield days
