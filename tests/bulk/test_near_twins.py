"""Rows that lie just on either side of a line. Each must get what it would get by itself."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from calkb.api import create_app
from fastapi.testclient import TestClient

import calkb
from calkb.bulk.partition import Partition
from tests.bulk.test_pairs import alone, codes_of
from tests.support.catalogs import sql

NAME = "SAR_IMP_1PNESA19931012_{}_00000017C090_00094_11725_0000.E1"
ERS1 = {"mission": "ERS-1", "product_type": "PRI", "replica_power": 205229.0}
ERS2 = {"mission": "ERS-2", "product_type": "PRI", "processor": "PGS"}
TARGET = {"mean_intensity": 9e4, "incidence_angle": 23.0}
AT_NOON = {"product_name": NAME.format("120000")}
TWINS = {
    "20 minutes from the name": [AT_NOON | {"acquisition_time": f"1993-10-12T12:{at}"} for at in ("19:00", "21:00")],
    "processed on the day": [
        ERS1 | {"processor": "PGS", "acquisition_time": "1996-05-10T10:00", "processing_date": period}
        for period in ("1996-05", "1996-06")
    ],
    "acquired in that month": [
        ERS1 | {"processor": "PGS", "acquisition_time": f"1996-{month}-10T10:00", "processing_date": "1996-06"}
        for month in ("05", "06")
    ],
    "named in that month": [
        {"product_name": NAME.replace("1012", day).format("120000"), "processing_date": "1993-11"}
        | {"processor": "PGS"}
        for day in ("1012", "1112")
    ],
    "a name at midnight": [
        {"product_name": f"SAR_IMP_1PNESA20040904_{time}_00000017C090_00094_49000_0000.E2", "acquisition_time": "2004"}
        for time in ("000000", "010000")
    ],
    "the same with its day": [
        {"product_name": f"SAR_IMP_1PNESA20040904_{time}_00000017C090_00094_49000_0000.E2"}
        | {"acquisition_time": "2004-09-04"}
        for time in ("000000", "001000")
    ],
    "a day and its first hour": [ERS2 | {"acquisition_time": time} for time in ("2004-09-04", "2004-09-04T01:00")],
    "a whole day": [ERS2 | {"acquisition_time": day} for day in ("2004-09-03", "2004-09-04", "2004-09-05")],
    "a term of the budget": [ERS2 | {"acquisition_time": f"2000-02-{day}T10:00"} for day in (26, 27)],
    "the same by whole days": [ERS2 | {"acquisition_time": f"2000-02-{day}"} for day in (26, 27)],
}


@pytest.mark.parametrize("rows", TWINS.values(), ids=TWINS)
def test_twins_are_told_apart(rows):
    rows = [row | TARGET | {"replica_power": 205229.0} for row in rows]
    found = calkb.sigma0_frame(pd.DataFrame(rows))
    outcomes = []
    for row, result in zip(rows, found.itertuples(), strict=True):
        expected = alone(calkb.sigma0, row)
        if isinstance(expected, calkb.CalkbError):
            assert result.error == expected.code
            outcomes.append(expected.code)
        else:
            outcomes.append((codes_of(expected), round(expected.error_budget.high_db, 4)))
            assert (result.warnings, round(result.error_high_db, 4)) == outcomes[-1]
    assert len(set(outcomes)) > 1
    lookups = [{name: row[name] for name in row.keys() - TARGET.keys()} for row in rows]
    for row, result in zip(lookups, calkb.resolve_frame(pd.DataFrame(lookups)).itertuples(), strict=True):
        expected = alone(calkb.resolve, row)
        assert result.warnings == codes_of(expected) if pd.isna(result.error) else result.error == expected.code


@pytest.mark.parametrize("days", [("1999-05-04T10:00", "1999-05-05T13:00"), ("1999-05-04", "1999-05-05")])
def test_rows_are_told_apart_by_a_date_that_only_the_error_budget_has(own_edition, days):
    (own_edition / "errors.toml").write_text(
        '[[error]]\nid = "error.storm"\nname = "storm"\nlow_db = -1\nhigh_db = 0\n'
        "when = { acquisition_time = { from = 1999-05-05T12:00:00Z } }\n"
        'source = { document = "rulings", at = "A test" }\n'
    )
    rows = [ERS2 | TARGET | {"acquisition_time": day} for day in days]
    before, after = calkb.sigma0_frame(pd.DataFrame(rows), own_edition)["error_low_db"]
    assert after == pytest.approx(before - 1)


def test_rows_are_told_apart_by_a_number_that_only_the_error_budget_has(own_edition):
    (own_edition / "errors.toml").write_text(
        '[[error]]\nid = "error.polar"\nname = "polar"\nlow_db = -1\nhigh_db = 0\n'
        "when = { latitude = { from = 70 } }\n"
        'source = { document = "rulings", at = "A test" }\n'
    )
    rows = [ERS2 | TARGET | {"acquisition_time": "1999-05-04", "latitude": latitude} for latitude in (69.9, 70.1)]
    south, north = calkb.sigma0_frame(pd.DataFrame(rows), own_edition)["error_low_db"]
    assert north == pytest.approx(south - 1)


def test_a_name_that_does_not_say_which_ers_takes_the_tables_mission():
    rows = pd.DataFrame([{"product_type": "SAR_IMP_1P", "processor": "PGS", "acquisition_time": "1996-05-01"}])
    assert calkb.resolve_frame(rows, facts={"mission": "ERS-2"})["k"].tolist() == [944061]


def test_a_name_gives_the_time_that_a_row_lacks_or_knows_in_part():
    rows = [AT_NOON | TARGET | {"acquisition_time": given} for given in (None, "1993-10", "1993-10-12T12:05")]
    acquired = calkb.sigma0_frame(pd.DataFrame(rows))["acquired"]
    assert acquired.dt.strftime("%d %H:%M").tolist() == ["12 12:00", "12 12:00", "12 12:05"]


def test_each_row_keeps_its_own_header_k():
    frame = pd.DataFrame([ERS2 | {"acquisition_time": "1999-05-01", "header_k": k} for k in (9e5, 9.5e5)])
    assert calkb.resolve_frame(frame, k="header")["k"].tolist() == [9e5, 9.5e5]
    assert calkb.resolve_frame(frame.assign(processor="GAMMA"))["k"].tolist() == [9e5, 9.5e5]


def test_the_spread_of_each_row_is_for_its_own_latitude():
    facts = ERS1 | {"facility": "D-PAF|UK-PAF", "processing_date": "1993-02-01", "acquisition_time": "1992-10-01"}
    rows = [facts | {"latitude": latitude} for latitude in (46.0, 80.0)]
    spreads = [calkb.candidates(row).spread_db for row in rows]
    assert abs(spreads[0] - spreads[1]) > 0.1
    assert calkb.resolve_frame(pd.DataFrame(rows), candidates=True)["spread_db"].tolist() == spreads
    calkb.batch(pd.DataFrame(rows), written := io.StringIO(), format="json", candidates=True)
    assert [one["spread_db"] for one in json.loads(written.getvalue())["results"]] == spreads


def test_an_audited_batch_stores_the_size_of_a_conflict(tmp_path):
    facts = ERS1 | {"processor": "PGS", "facility": "UK-PAF", "processing_date": "1994-01-10"}
    facts |= {"acquisition_time": "1993-10-12"}
    with TestClient(create_app(audit=(audit := tmp_path / "audit.db"))) as client:
        client.post("/v1/sigma0/batch", json={"items": [{"product": facts} | TARGET]})
    (row,) = sql(audit, "SELECT warnings FROM answers")
    assert "If the other fact is right, σ0 changes by -" in json.loads(row["warnings"])[0]["message"]


def test_a_row_says_whether_its_adc_loss_was_corrected():
    row = ERS2 | TARGET | {"acquisition_time": "1999-05-01"}
    rows = [row | {"surrounding_intensity": 1.2e6}, row, row | {"incidence_angle": -1}]
    applied = calkb.sigma0_frame(pd.DataFrame(rows))["adc_applied"]
    assert (applied[:2].tolist(), pd.isna(applied[2])) == ([True, False], True)


def test_a_fact_for_the_whole_table_follows_the_date_order_and_says_which_ers():
    rows = pd.DataFrame([{"product_type": "PRI", "facility": "I-PAF", "mission": "ERS"}])
    facts = {"mission": "ERS-1", "processing_date": "01/02/1995", "acquisition_time": "1994-06-01"}
    assert calkb.resolve_frame(rows, facts=facts, date_order="dmy")["k"].tolist() == [370016]


def test_very_many_classes_are_numbered_like_few():
    partition = Partition(4)
    partition.split(np.array([0, 10**9, 0, 5]))
    assert (partition.renumber().tolist(), partition.count) == ([0, 2, 0, 1], 3)


def test_a_table_under_a_tolerance_may_clamp_the_latitude():
    row = ERS1 | TARGET | {"facility": "D-PAF|UK-PAF", "processing_date": "1993-02-01", "latitude": -5.0}
    frame = pd.DataFrame([row | {"acquisition_time": "1992-10-01"}])
    refused = [
        calkb.sigma0_frame(frame, tolerance_db=5, clamp_latitude=one)["error"].notna()[0] for one in (False, True)
    ]
    assert refused == [True, False]
