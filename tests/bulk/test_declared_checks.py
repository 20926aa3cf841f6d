"""`resolve`, `resolve_frame` and `batch` agree on either side of every value at which a declared check changes."""

import csv
import io
import itertools
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import calkb
from calkb.resolver import checks
from tests.support.cases import codes, facts

PRODUCTS = [
    facts("ERS-1 PRI UK-PAF", "1996-05-01", "1996-04-01T10:00:00", nominal_replica=True),
    facts("ERS-1 SLC D-PAF", "2006-05-01", "1996-04-01T10:00:00", header_k=70000.0),
    facts("ERS-2 PRI I-PAF", "2004-12-01", "2004-09-04T12:00:00", processor="VMP", processor_version="6.1"),
    facts("ERS-2 SLC", None, "2004-10-14T01:00:00", processor="PGS"),
    facts("Envisat PRI", "2010-01-01", "2009-01-01T10:00:00", swath="IS2", polarisation="VV", header_k=297166.6),
]
DAYS = [date(1996, 3, 30) + timedelta(days) for days in (*range(5), *range(5, 5000, 40))]
NOON = datetime(2004, 9, 3, 12, tzinfo=UTC)
SWEEPS = {
    "header_k": list(map(float, [*np.geomspace(10, 1e9, 120), 65026, 297166.6, 944061, 1072611.2, 2371374])),
    "processing_date": DAYS,
    "acquisition_time": [NOON + timedelta(hours=12 * step) for step in range(90)],
    "processor_version": ["6.1", 6.1, "6.9", 6.9, "6.10"],
    "latitude": [-60.0, 10.0, 80.0],
}


def alone(row):
    try:
        return " ".join(sorted(codes(calkb.resolve(row))))
    except calkb.CalkbError as error:
        return error.code


def neighbours(product, name, low, high):
    """The two nearest values with different results. They are found by bisection, with no help from the bounds."""
    while (middle := low + (high - low) / 2) not in (low, high) and (type(low) is not float or high / low > 1 + 1e-6):
        low, high = (middle, high) if alone(product | {name: middle}) == alone(product | {name: low}) else (low, middle)
    return low, high


def pairs(check):
    if check.at_midnight:
        for product, midnight in itertools.product(PRODUCTS, sorted(calkb.load().limits.split_days)):
            moments = (midnight + timedelta(microseconds=step) for step in (-1, 0, 1))
            yield from (product | {check.at_midnight: moment} for moment in moments)
    for product, (name, bounds) in itertools.product(PRODUCTS, check.reads.items()):
        fact = calkb.load().facts[name]
        values = sorted(SWEEPS[name]) if fact.is_dated or fact.is_numeric else SWEEPS.get(name, fact.values or (0, 1))
        found = list(itertools.pairwise(values))
        if fact.is_dated or fact.is_numeric:
            found = [pair for pair in found if len({alone(product | {name: value}) for value in pair}) > 1]
            found = [neighbours(product, name, *pair) for pair in found]
            step = timedelta(days=1) if fact.kind == "date" else timedelta(microseconds=1)
            for bound in bounds(calkb.load()) if bounds else ():
                found.append((bound - step, bound) if fact.is_dated else (bound * (1 - 1e-6), bound * (1 + 1e-6)))
        yield from (product | {name: value} for pair in found for value in pair)


def disagreements(check):
    rows = list(pairs(check))
    frame, written = pd.DataFrame(rows, dtype=object), io.StringIO()
    calkb.batch(frame, written)
    by_frame, by_batch = (
        [(one["error"] or "").partition(":")[0] or " ".join(sorted(one["warnings"].split())) for one in answers]
        for answers in (
            calkb.resolve_frame(frame).fillna({"error": ""}).to_dict("records"),
            csv.DictReader(io.StringIO(written.getvalue())),
        )
    )
    assert len(rows) >= 10
    return [row for row, *answers in zip(rows, by_frame, by_batch, strict=True) if answers != [alone(row)] * 2]


@pytest.mark.parametrize("check", checks.CHECKS, ids=lambda check: check.run.__name__)
def test_all_three_agree_beside_each_bound(check):
    assert disagreements(check) == []


@pytest.fixture
def declare():
    before = list(checks.CHECKS)
    yield checks.CHECKS
    checks.CHECKS[:] = before
    calkb.load().engine.plans.clear()


@pytest.mark.parametrize("name", ["header_k", "processing_date"])
def test_a_lost_bound_is_noticed(declare, name):
    index, check = next((index, one) for index, one in enumerate(declare) if one.reads.get(name))
    declare[index] = check._replace(reads={**check.reads, name: lambda edition: ()})
    assert disagreements(declare[index]) != []


def test_a_midnight_that_is_not_declared_is_noticed(declare):
    index, check = next((index, one) for index, one in enumerate(declare) if one.at_midnight)
    declare[index] = check._replace(at_midnight=None)
    assert disagreements(check) != []


@pytest.mark.parametrize("bounds", [lambda edition: [33.0], None])
def test_a_check_added_by_the_recipe_fires_everywhere(declare, bounds):
    @checks._check(reads={"latitude": bounds}, needs=("latitude",))
    def far_north(facts, parameters, edition, options):
        return (calkb.Notice("estimated", "Made up."),) if facts["latitude"] >= 33 else ()

    calkb.load().engine.plans.clear()
    assert ["estimated" in alone(PRODUCTS[3] | {"latitude": value}) for value in (32, 33)] == [False, True]
    assert disagreements(declare[-1]) == []
