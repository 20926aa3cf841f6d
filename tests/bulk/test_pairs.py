"""Rows that differ in one fact or input alone. Each must get what it would get by itself."""

import pandas as pd
import pytest

import calkb
from calkb.facts.vocabulary import FACTS
from calkb.options import VALUE_INPUTS

GEOMETRY = {"near_incidence_angle": 19.4, "satellite_radius_km": 7153, "range_spacing_m": 12.5, "columns": 8000}
ERS1 = {"mission": "ERS-1", "product_type": "PRI", "facility": "UK-PAF", "header_k": 890107.2, "latitude": 52.0}
ERS1 |= {"processing_date": "1993-02-10", "acquisition_time": "1992-10-25", "replica_power": 205229.0} | GEOMETRY
ERS2 = ERS1 | {"mission": "ERS-2", "product_type": "SLC", "header_k": 93325.3, "replica_power": 156000.0}
ERS2 |= {"processing_date": "1999-06-01", "acquisition_time": "1999-05-01", "near_range_time_ms": 5.56}
ASAR = {"mission": "Envisat", "product_type": "PRI", "swath": "IS2", "polarisation": "VV", "header_k": 3e5}
ASAR |= {"processing_date": "2009-03-02", "acquisition_time": "2008-06-14"}
# The surroundings lie in the middle of the ADC table, where the loss follows every change of the level.
TARGETS = [
    {"mean_intensity": 90000.0, "column": 2000, "pixels": 400, "surrounding_intensity": 350000.0},
    {"old_sigma0_db": -9.0, "incidence_angle": 22.0, "look_angle": 19.5, "slant_range_km": 840.0},
]
OTHER_VALUES = {
    "processor_version": ["6.3", "6.10"],
    "processing_date": ["1997-01-21", "2004-11-02"],
    "acquisition_time": ["1992-03-01", "1996-04-01"],
    "latitude": [68.0],
    "chirp_density": [220.0, 300.0],
    "dn": [250.0, 300.0],
    "old_sigma0": [0.1, 0.2],
    "old_k": [5e5, 7e5],
    "old_surrounding_db": [-5.0, -3.0],
}


def other_values(name, row):
    fact = FACTS.get(name)
    if name in OTHER_VALUES:
        return OTHER_VALUES[name]
    if fact and fact.kind == "label":
        return list(fact.known)[:5]
    if fact and fact.kind == "flag":
        return [True, False]
    if isinstance(value := row.get(name), int | float):
        return [value + 100 if isinstance(value, int) else value * 0.97]
    low, high = (fact and fact.likely) or (1, 9)
    return [round((2 * low + high) / 3), round((low + 2 * high) / 3)]


def variants(row, names):
    return [row, *(row | {name: value} for name in names for value in (None, *other_values(name, row)))]


def alone(call, row, **options):
    given = {name: value for name, value in row.items() if value is not None}
    inputs = {name: given.pop(name) for name in (*VALUE_INPUTS, "old_k") if name in given}
    if "dn" in inputs:
        inputs["dn"] = [inputs["dn"]]
    try:
        return call(given, **inputs, **options)
    except calkb.CalkbError as error:
        return error


def codes_of(result):
    return " ".join(dict.fromkeys(notice.code for notice in result.warnings))


@pytest.mark.parametrize("product", [ERS1, ERS2, ASAR], ids=["ERS-1", "ERS-2", "ASAR"])
def test_a_lookup(product):
    rows = variants(product, FACTS)
    for row, found in zip(rows, calkb.resolve_frame(pd.DataFrame(rows, dtype=object)).itertuples(), strict=True):
        expected = alone(calkb.resolve, row)
        if isinstance(expected, calkb.CalkbError):
            assert found.error == expected.code, row
        else:
            assert (found.k, found.warnings) == (expected.k, codes_of(expected)), row


@pytest.mark.parametrize("product", [ERS1, ERS2, ASAR], ids=["ERS-1", "ERS-2", "ASAR"])
@pytest.mark.parametrize("target", TARGETS, ids=["intensity", "old value"])
def test_sigma0(product, target):
    rows = variants(product | target, [*FACTS, *VALUE_INPUTS, "old_k"])
    frame = pd.DataFrame(rows, dtype=object)
    named = {name: name for name in frame.columns}
    results = calkb.sigma0_frame(frame, was="header-k", columns=named)
    for row, found in zip(rows, results.itertuples(), strict=True):
        expected = alone(calkb.sigma0, row, was="header-k")
        if isinstance(expected, calkb.CalkbError):
            assert found.error == expected.code, row
        else:
            budget = expected.error_budget
            numbers = [
                None if pd.isna(one) else one for one in (found.sigma0_db, found.error_low_db, found.error_high_db)
            ]
            assert numbers == pytest.approx([expected.sigma0_db, budget.low_db, budget.high_db], abs=1e-6), row
