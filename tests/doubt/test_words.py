"""What is said about candidates, bounds and names."""

import math
import re

import pytest
from calkb.api import create_app
from fastapi.testclient import TestClient

import calkb
from calkb.display.budgets import bounds_text
from calkb.doubt.wording import what_it_would_settle
from calkb.facts.names import worth_of_name
from calkb.trail.words import parameter
from tests.support.cases import codes, facts, message

NAME = "SAR_IMP_1PNESA19931012_105200_00000017C090_00094_11725_0000.E1"


@pytest.mark.parametrize(
    ("least_db", "most_db", "verdict"),
    [
        (0, 0, "settles it"),
        (0, 2, "may settle it"),
        (1, 1, "narrows it to 1.00 dB"),
        (1, 2, "narrows it to 1.00 dB at best, and 2.00 dB at worst"),
        (1, math.inf, "matters too"),
        (None, None, "matters too"),
    ],
)
def test_what_a_fact_would_settle(least_db, most_db, verdict):
    assert what_it_would_settle("facility", least_db, most_db) == f"The facility {verdict}."


def test_an_open_side_of_the_bounds_is_said_in_words():
    assert [bounds_text(-1, 2), bounds_text(None, 2)] == ["-1.00 to +2.00 dB", "no known bound to +2.00 dB"]


@pytest.mark.parametrize(("facility", "spread_db"), [("D-PAF", 0), ("D-PAF|I-PAF", 10 * math.log10(686379 / 666110))])
def test_the_replica_power_leaves_the_spread_as_it_is(facility, spread_db):
    found = calkb.candidates(facts(f"ERS-1 PRI {facility}", "1996-06-01", "1996-05-01"))
    assert (found.open_facts[-1].fact, found.open_facts[-1].spread_db) == (
        "replica_power",
        pytest.approx(spread_db, abs=1e-5),
    )


def test_without_a_header_the_central_candidate_is_taken():
    answer = calkb.resolve(facts("ERS-1 PRI", "1996-06-01", "1996-05-01"), tolerance_db=3)
    assert (answer.k, "most central" in message(answer, "estimated")) == (686379, True)


def test_a_candidate_is_picked_by_its_open_facts_and_another_reading_by_its_k():
    found = calkb.candidates(facts("ERS-1 PRI D-PAF|I-PAF", "1996-06-01", "1996-05-01"))
    assert [found.inputs_for(one) for one in found.answers] == [{"facility": "D-PAF"}, {"facility": "I-PAF"}]
    found = calkb.candidates(facts("ERS-1 PRI UK-PAF", "1997-01-20", "1996-12-01"))
    assert [found.inputs_for(one) for one in found.answers if one.reading] == [{"k": 666110}]


def test_a_version_that_names_another_processor_contradicts_the_name():
    assert "facts-conflict" in codes(calkb.candidates({"product_name": NAME, "processor_version": "VMP/6.8"}))
    assert "facts-conflict" not in codes(calkb.resolve({"product_name": NAME, "processor_version": "ASAR/5.00P01"}))


def test_asf_warns_only_beside_pgs():
    given = facts("ERS-2 PRI ASF", None, "1999-05-01", header_k=1e6)
    said = [message(calkb.resolve(given | {"processor": one}), "outside-sources") for one in ("PGS", "GAMMA")]
    assert ["Alaska" in one or "ASF" in one for one in said] == [True, False]


def test_only_the_name_of_an_image_counts_as_one():
    assert (worth_of_name("notes.txt"), worth_of_name(NAME)) == ((False, False, False), (True, True, True))
    assert not worth_of_name("ASA_XCA_AXVIEC20070517_153558_20070204_165113_20071231_000000")[0]


def test_an_explanation_names_the_facts_that_were_overridden(tmp_path):
    scene = calkb.synthesize(tmp_path / "scene", columns=48, rows=40, facility="D-PAF")
    assert re.search("Given on top +facility = I-PAF", str(calkb.explain(calkb.read(scene, facility="I-PAF"))))


def test_the_record_of_an_answer_over_http_has_its_tolerance():
    client = TestClient(create_app())
    given = facts("ERS-1 PRI D-PAF", "1996-06-01", "1996-05-01")
    records = [client.post("/v1/resolve", json=given | more).json()["record"] for more in ({}, {"tolerance_db": 3})]
    assert [record["options"] for record in records] == [{}, {"tolerance_db": 3}]


def test_an_edition_with_no_altitudes_gives_no_bound_for_an_estimated_geometry(monkeypatch):
    monkeypatch.setattr("calkb.doubt.input_causes.limit_with", lambda answer, key: None)
    slc = facts("ERS-2 SLC", None, "1999-05-01", processor="PGS")
    budget = calkb.sigma0(slc, mean_intensity=1e4, incidence_angle=23).error_budget
    assert (budget.low_db, budget.high_db) == (None, None)


def test_a_parameter_is_named_in_the_middle_of_a_sentence():
    assert [parameter(name) for name in ("k", "adc_table")] == ["calibration constant K", "ADC table"]
