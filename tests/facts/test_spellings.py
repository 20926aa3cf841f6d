from dataclasses import fields, replace
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import calkb
from calkb.facts.vocabulary import FACTS
from tests.support.cases import WORKED_EXAMPLE, refused

SPELLINGS = {
    ("mission", "ERS-2"): ["ers2", "ERS 2", "E2", " Ers_2\xa0", "ERS–2"],
    ("product_type", "PRI"): ["pri", "IMP", "ＰＲＩ"],
    ("product_type", "SLC"): ["SLCI", "sar_ims_1p"],
    ("facility", "UK-PAF"): ["ukpaf", "UK PAF"],
    ("facility", "ESRIN"): ["ES", "eecf", "CPRF"],
    ("processor", "PGS"): ["pgs-ers"],
    ("processor_version", "6.8"): ["v6.8", "V 6.8", "6,8", 6.8, "6.8\0"],
    ("processing_date", "1996-04-25"): [
        *("25-APR-1996", "19960425", 19960425, "25/04/1996", "4/25/1996", "25.4.96", "1996/4/25", "25-Apr-96"),
        *("April 25th, 1996", "Thursday, 25 April 1996", "25 avril 1996", "1996-04-25 00:00:00", date(1996, 4, 25)),
        "1996-04-24T23:30:00-01:00",
    ],
    ("processing_date", "1996-04-03"): ["03.04.1996"],
    ("processing_date", "1996-04-04"): ["04/04/1996"],
    ("acquisition_time", "2004-09-04T10:04:14Z"): [
        *("2004-09-04T10:04:14", "2004-09-04 12:04:14+02:00", "04-SEP-2004 10:04:14.000", "20040904T100414Z"),
        *("20040904_100414", "20040904100414000", "4 Sep 2004 10:04:14 AM UTC", "2004-09-04t05:04:14-0500"),
        datetime(2004, 9, 4, 10, 4, 14),
        datetime(2004, 9, 4, 19, 4, 14, tzinfo=timezone(timedelta(hours=9))),
    ],
    ("acquisition_time", "2004-09-14T22:04:00Z"): ["9/14/2004 10:04 PM", "14.09.2004 22:04"],
    ("nominal_replica", True): ["TRUE", "yes", 1, "WAHR", np.True_],
    ("replica_power", 205229.5): [
        "205229,5",
        "205,229.5",
        "205.229,5",
        "205 229,5",
        "2.052295e5",
        np.float64(205229.5),
    ],
    ("replica_power", 205229.0): ["205,229"],
    ("replica_power", None): [0, "-9999999.9999999", " "],
    ("latitude", -52.458): ["−52,458", "-52.458°"],
    ("columns", 8089): ["8089.0", "8,089", np.int64(8089)],
}


@pytest.mark.parametrize(
    ("name", "expected", "spelling"), [(*key, one) for key, all_ in SPELLINGS.items() for one in all_]
)
def test_spelling(name, expected, spelling):
    assert calkb.Product(**{name: spelling}).to_dict().get(name) == expected


@pytest.mark.parametrize(
    ("given_facts", "cause"),
    [
        ({"processing_date": "03/04/1996"}, "ambiguous: it could be 1996-04-03 or 1996-03-04"),
        ({"processing_date": "01-02-03"}, "ambiguous"),
        ({"processing_date": "1996-02-30"}, "not a real date"),
        ({"processing_date": "35180"}, "spreadsheet"),
        ({"processing_date": "0001-01-01T00:00:00+05:00"}, "not a date"),
        ({"processing_date": "9999-12-31T23:59:59-05:00"}, "not a date"),
        ({"acquisition_time": "0001-01-01T00:00:00+05:00"}, "not a date"),
        ({"acquisition_time": "1996-04-25+02:00"}, "not a date"),
        ({"acquisition_time": "1996-04-25T10:00:00 02:00"}, "not a date"),
        ({"mission": "ERS-3"}, "ERS-1, ERS-2"),
        ({"mission": "JERS1"}, "ERS-1, ERS-2"),
        ({"mission": 1}, "not text"),
        ({"facility": "UK-PAFF"}, "ESRIN, D-PAF, I-PAF, UK-PAF. Did you mean UK-PAF"),
        ({"facilty": "D-PAF"}, "Did you mean facility"),
        ({"processor": "PSG"}, "Did you mean PGS"),
        ({"processor": "VMP 6.8"}, "processor_version"),
        ({"processor_version": "latest"}, "not a version"),
        ({"nominal_replica": "maybe"}, "true or false"),
        ({"replica_power": float("inf")}, "finite"),
        ({"replica_power": -5}, "outside"),
        ({"replica_power": True}, "not a number"),
        ({"replica_power": "1_0"}, "not a number"),
        ({"header_k": 10**400}, "usable"),
        ({"near_range_time_ms": 0.00556}, "outside"),
        ({"columns": 10.5}, "whole"),
        ({"Mission": "ERS-1", "mission": "ERS-2"}, "twice"),
        ({"processing_date": "1996-01-01", "acquisition_time": "1996-01-02"}, "before the day"),
    ],
)
def test_bad_fact(given_facts, cause):
    with refused("invalid-fact", cause):
        calkb.Product(**given_facts)


def test_a_version_that_names_its_processor():
    assert calkb.Product(processor_version="ASAR/5.00P01").processor == "PGS"


def test_product_is_a_value():
    product = calkb.Product(**WORKED_EXAMPLE)
    assert {field.name for field in fields(product)} == {*FACTS, "_remake"}
    assert {product, calkb.Product(**product.to_dict())} == {product}
    assert replace(product, acquisition_time="1996-04-02 10:00").acquisition_time == datetime(
        1996, 4, 2, 10, tzinfo=UTC
    )


ANYTHING = st.one_of(
    st.text(),
    st.text("0123456789-/.:, TZ+e"),
    st.floats(),
    st.integers(),
    st.dates(),
    st.datetimes(),
    st.binary(),
    st.lists(st.none()),
)


@settings(max_examples=800)
@given(st.sampled_from(list(FACTS)), ANYTHING)
def test_any_value_is_refused_or_survives_a_round_trip(name, value):
    try:
        product = calkb.Product(**{name: value})
    except calkb.CalkbError as error:
        assert error.code == "invalid-fact"
    else:
        assert calkb.Product(**product.to_dict()) == product


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("25-APR-1996 10:30:07", "1996-04-25T10:30:07Z"),
        ("25-APR-1996 10:30:07.5", "1996-04-25T10:30:07.500000Z"),
        ("30-JUN-1997 23:59:60.000", "1997-06-30T23:59:59Z"),
    ],
)
def test_esas_form_of_a_time(text, expected):
    assert calkb.Product(acquisition_time=text).to_dict() == {"acquisition_time": expected}


def test_text_of_nuls_is_blank_and_fast_delivery_is_not_supported():
    assert calkb.Product(facility="\0") == calkb.Product()
    with pytest.raises(calkb.CalkbError) as caught:
        calkb.resolve({"mission": "ERS-1", "product_type": "FDC"})
    assert caught.value.code == "unsupported-product"
