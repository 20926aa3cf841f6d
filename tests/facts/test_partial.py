"""Facts that are known only in part. The values of K are from Appendix D1 of the note."""

import dataclasses
import json
import pickle
import random

import pytest

import calkb
from tests.bulk.test_row_independence import assert_rows_stand_alone
from tests.support.cases import codes, facts, message, refused


@pytest.mark.parametrize(
    ("facility", "processed", "k"),
    [
        ("D-PAF", "1994", 666110),
        ("D-PAF", 1994, 666110),
        ("D-PAF|ESRIN", "1994-03", 666110),
        ("dpaf | ES", "1993/1994", 666110),
        ("I-PAF", "1994-12-07/1995-03-16", 370016),
        ("I-PAF", "1995-02", 370016),
        ("I-PAF", "1994-12-06/1995-03-16", None),
        ("I-PAF", "1994-12-07/1995-03-17", None),
        ("I-PAF", "1995-03", None),
        ("D-PAF|UK-PAF", "1994", None),
    ],
)
def test_there_is_an_answer_if_all_that_they_stand_for_agree(facility, processed, k):
    product = facts("ERS-1 PRI", processed, "1993-01-05", facility=facility)
    if k:
        assert calkb.resolve(product).k == k
        return
    with refused("missing-fact"):
        calkb.resolve(product)


def test_the_other_date_narrows_a_period():
    assert calkb.resolve(facts("ERS-1 PRI I-PAF", "1995-03", "1995-03-20")).k == 686379
    with refused("invalid-fact", "before the day of acquisition"):
        calkb.resolve(facts("ERS-1 PRI I-PAF", "1994", "1995"))


def test_attributes_keep_their_types_and_nothing_is_lost():
    product = calkb.Product(mission="ERS-1", facility="dpaf|ESRIN", processing_date=1994, acquisition_time="1993-02")
    assert (product.facility, product.processing_date, product.acquisition_time) == (None, None, None)
    written = {"mission": "ERS-1", "facility": "D-PAF|ESRIN", "processing_date": "1994", "acquisition_time": "1993-02"}
    assert json.loads(json.dumps(product.to_dict())) == written
    changed = dataclasses.replace(pickle.loads(pickle.dumps(product)), product_type="PRI")
    assert (changed.to_dict(), calkb.resolve(changed).k) == (written | {"product_type": "PRI"}, 666110)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("processing_date", "1995/1994", "ends before it starts"),
        ("processing_date", "1994-13", "not a date"),
        ("processing_date", "03/04/1996", "ambiguous"),
        ("facility", "D-PAF||ESRIN", "no name beside it"),
        ("facility", "D-PAF|X-PAF", "X-PAF"),
        ("mission", "ERS-1|ERS-3", "not one of"),
    ],
)
def test_a_bad_one_is_refused(name, value, cause):
    with refused("invalid-fact", cause):
        calkb.resolve(facts("ERS-1 PRI D-PAF", "1994-01-01") | {name: value})


def test_warnings_hold_for_a_period_too():
    download = calkb.resolve(facts("ERS-1 PRI I-PAF", "2016", "1996-01-01"))
    assert "processor-unknown" in codes(download)
    maybe = calkb.resolve(facts("ERS-1 SLC D-PAF", "1999", "1998"))
    assert "This may apply, since no exact acquisition_time" in message(maybe, "source-conflict")


def test_on_the_command_line_over_a_header_and_by_http(run, client, tmp_path):
    scene = calkb.synthesize(tmp_path / "scene", columns=200, rows=100)
    year = calkb.read(scene).processing_date.year + 3
    explained = json.loads(run("explain", scene, "--processing-date", year, "--json").stdout)
    assert explained["product"]["processing_date"] == str(year)
    query = facts("ERS-1 PRI D-PAF|ESRIN", "1994", "1993")
    assert client.get("/v1/explain", params=query).json()["parameters"]["k"]["value"] == 666110


@pytest.mark.parametrize("seed", range(2))
def test_rows_of_a_table(seed):
    draw = random.Random(seed)
    dates = ["1994", 1995, "1995-03", "1995-03-20", "1995-03-31", "1997", "1994-12-07/1995-03-16", "2016", None]
    rows = [
        facts(
            f"{draw.choice(['ERS-1', 'ERS-2', 'ERS-1|Envisat'])} PRI {draw.choice(['I-PAF', 'D-PAF|ESRIN', 'D-PAF'])}",
            *draw.choices(dates, k=2),
            processor=draw.choice([None, None, "VMP|PGS", "PGS"]),
        )
        for _ in range(1000)
    ]
    assert len({str(one) for one in assert_rows_stand_alone(rows)}) > 5
