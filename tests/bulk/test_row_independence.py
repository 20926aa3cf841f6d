"""A row's answer never depends on its neighbours: each equals `resolve` of that row alone."""

import csv
import io
import random
from datetime import date, datetime
from decimal import Decimal

import pandas as pd
import pytest

import calkb
from calkb.resolver import check_kit
from tests.bulk.test_frames import varied_rows
from tests.support.cases import STRIDE, codes, facts
from tests.support.editions import drawn_edition, drawn_own_facts, edition

PGS = facts("ERS-2 PRI", None, "1999-05-01", processor="PGS")


def alone(row, kb):
    try:
        answer = calkb.resolve(row, kb)
    except calkb.CalkbError as error:
        return error.code
    return f"{answer.k:.9g}", codes(answer)


def assert_rows_stand_alone(rows, kb=None):
    """Returns the answers."""
    expected = [alone(row, kb) for row in rows]
    for order in (range(len(rows)), random.Random(1).sample(range(len(rows)), len(rows)), range(len(rows))[::-1]):
        frame, written = pd.DataFrame([rows[index] for index in order], dtype=object), io.StringIO()
        calkb.batch(frame, written, kb)
        by_frame = calkb.resolve_frame(frame, kb).fillna({"error": ""}).to_dict("records")
        for answers in (by_frame, csv.DictReader(io.StringIO(written.getvalue()))):
            found = [
                one["error"].partition(":")[0] or (f"{float(one['k']):.9g}", set(one["warnings"].split()))
                for one in answers
            ]
            assert found == [expected[index] for index in order]
    return expected


@pytest.mark.parametrize("seed", range(0, 6, STRIDE))
def test_shuffled_rows_under_an_edition_with_facts_of_its_own(tmp_path, seed):
    draw = random.Random(seed)
    ours = drawn_edition(tmp_path, draw)
    products = [row for row in varied_rows(seed, 200) if row["acquisition_time"] and row["mission"] != "ERS-3"][:40]
    rows = []
    for _ in range(400):
        row = draw.choice(products) | drawn_own_facts(draw) | {"latitude": None}
        row["processor_version"] = draw.choice([None, "6.1", 6.1, "6.10", Decimal("6.1"), Decimal("6.10")])
        row["header_k"] = draw.choice([None, 5e5, 7e5, 666110.0])
        if draw.random() < 0.4:
            moment = row["acquisition_time"]
            row["acquisition_time"] = draw.choice([moment.date(), datetime(*moment.timetuple()[:3])])
        rows.append(row)
    assert len({str(one) for one in assert_rows_stand_alone(rows, ours)}) > 10


def test_the_rows_that_once_shared_an_answer():
    times = ["2004-09-04T00:00:00", "2004-09-04T00:00:01", "2004-09-03T00:00:00", "2004-10-14T00:00:00"]
    answers = assert_rows_stand_alone([PGS | {"acquisition_time": time} for time in times])
    assert ["boundary-day" in warnings for _, warnings in answers] == [True, False, False, True]
    vmp = facts("ERS-2 PRI D-PAF", "2003-01-01", "1999-05-01", processor="VMP")
    assert_rows_stand_alone([vmp | {"processor_version": Decimal(text)} for text in ("6.1", "6.10")])
    dates = [date(2005, 3, 20), date(2005, 3, 21), date(1999, 5, 1), date(2039, 12, 31), date(2040, 1, 1)]
    assert_rows_stand_alone([facts("ERS-2 PRI D-PAF", day, "1999-05-01") for day in dates])


@pytest.fixture
def declare():
    before = list(check_kit.CHECKS)
    yield check_kit.check
    check_kit.CHECKS[:] = before
    check_kit.CHECKS_FOR.clear()


@pytest.mark.parametrize("screen", [None, lambda limits, latitude: latitude > 20])
def test_a_check_added_by_the_recipe_fires_on_its_own_rows(declare, screen):
    @declare(screen)
    def made_up(lookup, latitude, acquisition_time):
        return (calkb.Notice("estimated", "Made up."),) if latitude >= 33 and acquisition_time.day == 2 else ()

    rows = [PGS | {"latitude": north, "acquisition_time": f"1999-05-0{day}"} for north in (1, 32, 33) for day in (1, 2)]
    assert ["estimated" in warnings for _, warnings in assert_rows_stand_alone(rows)] == [False] * 5 + [True]


def test_an_editions_own_fact_hides_nothing_that_a_check_reads(tmp_path):
    own = "".join(f'[facts.{name}]\nkind = "flag"\n' for name in ("midnight", "limits", "lookup"))
    row = PGS | {"acquisition_time": "2004-09-04T00:00:00", "midnight": False, "limits": True, "lookup": True}
    assert "boundary-day" in codes(calkb.resolve(row, edition(tmp_path, "esa-2016", own)))


def test_a_check_cannot_change_a_label_that_rows_are_grouped_by(declare):
    declare()(lambda lookup: lookup.what_if("processor", "VMP"))
    with pytest.raises(ValueError, match="may not change processor"):
        calkb.resolve(PGS)
