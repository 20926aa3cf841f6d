import json
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import FrozenInstanceError

import pytest

import calkb
from tests.support.cases import WORKED_EXAMPLE, codes, facts, message, refused


@pytest.mark.parametrize(
    ("kind", "earlier", "later"),
    [("ERS-1 PRI", 1072611.2, 666110), ("ERS-2 PRI", 1000000, 944061), ("ERS-2 SLC", 445656.2, 93325.3)],
)
def test_the_day_in_two_k_rows_goes_by_the_processor_and_gives_the_other_reading(kind, earlier, later):
    product = facts(f"{kind} UK-PAF", "1997-01-20", "1996-01-01")
    plain, vmp = calkb.resolve(product), calkb.resolve(product | {"processor": "VMP"})
    assert (plain.k, vmp.k) == (earlier, later)
    assert str(later) in message(plain, "boundary-day")
    assert str(earlier) in message(vmp, "boundary-day")


WARNINGS = [
    ("boundary-day", True, facts("ERS-1 PRI UK-PAF", "1993-04-08", "1993-01-01")),
    ("boundary-day", False, facts("ERS-1 PRI D-PAF", "1993-04-08", "1993-01-01")),
    ("boundary-day", True, facts("ERS-1 PRI I-PAF", "1995-07-16", "1993-01-01")),
    ("boundary-day", False, facts("ERS-1 PRI I-PAF", "1995-07-17", "1993-01-01")),
    ("boundary-day", False, facts("ERS-1 SLC UK-PAF", "1997-01-20", "1993-01-01")),
    ("boundary-day", False, facts("ERS-1 PRI UK-PAF", "1997-01-20", "1993-01-01", processor="PGS")),
    ("boundary-day", True, facts("ERS-2 PRI D-PAF", None, "2003-02-28", nominal_replica=True)),
    ("boundary-day", False, facts("ERS-2 PRI D-PAF", None, "2003-03-01", nominal_replica=True)),
    ("boundary-day", False, facts("ERS-2 PRI D-PAF", None, "2003-02-28")),
    ("outside-sources", True, facts("ERS-2 PRI D-PAF", "1995-10-15", "1995-08-01")),
    ("outside-sources", False, facts("ERS-2 PRI D-PAF", "1995-10-16", "1995-08-01")),
    ("outside-sources", True, facts("ERS-1 PRI D-PAF", "1996-01-01", replica_power=53.4)),
    ("source-conflict", True, facts("ERS-1 SLC D-PAF", None, "1998-02-24")),
    ("source-conflict", False, facts("ERS-1 SLC UK-PAF", None, "1998-02-24")),
    ("source-conflict", True, facts("ERS-2 PRI D-PAF", None, "2004-10-01", nominal_replica=True)),
    ("version-unknown", True, facts("ERS-1 PRI D-PAF", "1996-01-01")),
    ("version-unknown", True, facts("ERS-1 PRI D-PAF", "1996-01-01", processor="EMMA", processor_version="2")),
    ("version-unknown", False, facts("ERS-1 PRI UK-PAF", "1996-01-01")),
    ("version-unknown", False, facts("ERS-1 PRI D-PAF", "1994-01-01")),
    ("estimated", True, facts("ERS-1 PRI ESRIN", "1996-01-01", replica_power=2e5)),
    ("estimated", False, facts("ERS-1 PRI ESRIN", "1996-01-01", replica_power=2e5, chirp_density=260)),
    ("estimated", False, facts("ERS-1 PRI ESRIN", "1996-01-01", replica_power=2e5, processor="PGS")),
    ("header-differs", True, facts("ERS-1 PRI ESRIN", "1996-01-01", chirp_density=60)),
    ("header-differs", True, facts("ERS-1 PRI D-PAF", "1996-01-01", header_k=666110 * 10**0.0011)),
    ("header-differs", False, facts("ERS-1 PRI D-PAF", "1996-01-01", header_k=666110 * 10**0.0009)),
    ("header-differs", True, facts("ERS-1 PRI D-PAF", "1992-01-01", header_antenna_applied=True)),
    ("header-differs", True, facts("ERS-1 PRI D-PAF", "1996-01-01", header_range_spreading_applied=False)),
    ("advisory", True, facts("ERS-1 PRI ESRIN", "1996-01-01", "1992-06-01")),
    ("advisory", False, facts("ERS-1 PRI ESRIN", "1996-01-01", "1992-08-01")),
    ("advisory", False, facts("ERS-1 PRI ESRIN", "1996-01-01")),
    ("advisory", True, facts("ERS-1 PRI D-PAF", "1993-04-30", "1993-01-01")),
    ("advisory", False, facts("ERS-1 PRI UK-PAF", "1993-04-30", "1993-01-01")),
    ("advisory", True, facts("ERS-2 PRI D-PAF", None, "2000-02-01")),
    ("advisory", False, facts("ERS-2 PRI D-PAF", None, "2000-01-31")),
]


@pytest.mark.parametrize(("code", "expected", "product"), WARNINGS)
def test_warning(code, expected, product):
    assert (code in codes(calkb.resolve(product))) is expected


@pytest.mark.parametrize(
    ("time", "expected"), [("2005-03-08T10:10:00", True), ("2005-03-08", True), ("2005-03-08T11:00:00", False)]
)
def test_outage(time, expected):
    assert ("switched off" in message(calkb.resolve(facts("ERS-2 PRI D-PAF", None, time)), "advisory")) is expected


@pytest.mark.parametrize(
    ("processor", "version", "table"),
    [
        ("VMP", "6.7", "G2b"),
        (None, "v6.3", "G2b"),
        ("VMP-ERS", "6.8", "G2c"),
        ("VMP", "6.10", "G2c"),
        ("EMMA", "2", "G2c"),
    ],
)
def test_applied_pattern_goes_by_version(processor, version, table):
    product = facts("ERS-1 PRI D-PAF", "1997-01-01", processor=processor, processor_version=version)
    assert calkb.resolve(product).value("applied_pattern")["multiply"] == (table,)


@pytest.mark.parametrize(
    ("kind", "acquired", "k", "inferred"),
    [
        ("ERS-1 PRI", "1998-02-23", 666110, False),
        ("ERS-1 PRI", "1998-02-24", 799000, True),
        ("ERS-1 SLC", "1992-04-05", 65026, False),
        ("ERS-1 SLC", "1999-01-01", 78000, True),
        ("ERS-2 PRI", "1996-01-01", 944061, False),
        ("ERS-2 PRI", "2004-10-01", 2371374, True),
        ("ERS-2 SLC", "2008-01-01", 93325.3, False),
        ("ERS-2 SLC", "2004-10-01", 234422.55, True),
    ],
)
@pytest.mark.parametrize("facility", [None, "I-PAF", "UK-PAF", "PDHS-K"])
def test_pgs_needs_no_facility_or_processing_date(kind, acquired, k, inferred, facility):
    resolution = calkb.resolve(facts(kind, None, acquired, processor="PGS", facility=facility))
    assert (resolution.k, "outside-sources" in codes(resolution)) == (k, inferred)
    assert resolution.value("geometry_method") == "B1"
    assert resolution.value("boresight_angle") == (20.348 if "ERS-1" in kind else 20.355)


@pytest.mark.parametrize(
    ("product", "factor"),
    [
        (facts("ERS-1 PRI D-PAF", "1997-06-01"), 291.5),
        (facts("ERS-1 SLC D-PAF", "1997-06-01"), 145.75),
        (facts("ERS-2 SLC D-PAF", None, "1999-01-01"), 139.446 / 2),
        (facts("ERS-2 PRI D-PAF", None, "2003-02-25T23:59:59"), 76.578),
        (facts("ERS-2 PRI D-PAF", None, "2003-02-26"), 151.28),
        (facts("ERS-2 PRI D-PAF", None, "2004-10-13"), 77.274),
        (facts("ERS-2 PRI", None, "2009-01-01", processor="PGS"), 1),
    ],
)
def test_nominal_replica(product, factor):
    assert calkb.resolve(product | {"nominal_replica": True}).value("nominal_replica_factor") == factor


def test_nominal_replica_after_the_table_needs_the_option():
    product = facts("ERS-2 SLC D-PAF", None, "2005-07-01", nominal_replica=True)
    with refused("no-rule", "nominal_replica_factor"):
        calkb.resolve(product)
    assert calkb.resolve(product, nominal_replica_factor=120).value("nominal_replica_factor") == 60
    unused = calkb.resolve(product | {"nominal_replica": False}, nominal_replica_factor=120)
    assert unused.value("nominal_replica_factor") == 1
    assert "does not scale" in message(unused, "advisory")


def test_header_k_serves_only_where_no_row_applies():
    gap = facts("ERS-2 SLC D-PAF", "1996-06-01", "1996-01-01")
    with refused("no-rule", r"header_k.*Nearest rules for k: k\.ers2\.slc\.1997-01"):
        calkb.resolve(gap)
    fallback = calkb.resolve(gap | {"header_k": 90000})
    assert (fallback.k, codes(fallback)) == (90000, {"header-k-used"})
    overruled = calkb.resolve(WORKED_EXAMPLE | {"header_k": 944061})
    assert overruled.k == 1e6
    assert "944061" in message(overruled, "header-differs")


def test_the_option_k_overrides_and_the_trail_says_so():
    assert calkb.resolve(WORKED_EXAMPLE | {"header_k": 944061}, k="header").k == 944061
    explanation = calkb.explain(WORKED_EXAMPLE, k=5e5)
    assert (explanation.resolution.k, explanation.trace["k"].rule) == (5e5, "option.k")
    assert calkb.resolve(WORKED_EXAMPLE).k == 1e6
    with refused("missing-fact", "header_k"):
        calkb.resolve(WORKED_EXAMPLE, k="header")
    with refused("uncalibrated"):
        calkb.resolve(WORKED_EXAMPLE | {"acquisition_time": "1995-07-01"}, k=1e6)


@pytest.mark.parametrize("k", [0, -1, float("nan"), float("inf"), "table", True, [1]])
def test_bad_option(k):
    with refused("invalid-fact", "^k must"):
        calkb.resolve(WORKED_EXAMPLE, k=k)


@pytest.mark.parametrize(
    ("product", "needed"),
    [
        (facts("ERS-2 PRI UK-PAF", "1996-04-25"), "acquisition_time"),
        (facts("ERS-1 PRI D-PAF", "1998-02-24"), "acquisition_time"),
        (facts("ERS-1 PRI UK-PAF", "1993-01-01"), "acquisition_time"),
        (facts("ERS-1 PRI D-PAF", None, "1993-01-01"), "processing_date"),
        (facts("ERS-1 PRI", "1996-01-01", "1995-01-01"), "facility"),
        (facts("ERS-2 PRI D-PAF", None, "2004-09-04"), "acquisition_time"),
        (facts("ERS-2 SLC", None, "2004-10-14", processor="PGS"), "acquisition_time"),
        ({"mission": "ERS-1", "processor": "PGS", "acquisition_time": "1995-01-01"}, "product_type"),
    ],
)
def test_a_fact_that_the_answer_depends_on_is_named_and_no_other(product, needed):
    with refused("missing-fact", f"^The answer depends on {needed}\\. ") as caught:
        calkb.resolve(product)
    assert caught.value.field == needed


@pytest.mark.parametrize(
    ("product", "k"),
    [
        (facts("ERS-1 PRI D-PAF", "1998-02-23"), 666110),
        (facts("ERS-1 PRI I-PAF", None, "1999-01-01"), 822245),
        (facts("ERS-2 PRI", None, "2006-01-01"), 944061),
        (facts("ERS-2 PRI D-PAF", None, "2004-09-05"), 2371374),
    ],
)
def test_a_fact_that_cannot_change_the_answer_is_not_needed(product, k):
    assert calkb.resolve(product).k == k


@pytest.mark.parametrize(
    ("product", "k"),
    [
        (facts("ERS-1 PRI ESRIN", "1992-08-31"), 678813),
        (facts("ERS-1 PRI D-PAF", "1992-09-01"), 666110),
        (facts("ERS-1 PRI UK-PAF", "1993-01-01"), 890107.2),
        (facts("ERS-1 PRI I-PAF", "1993-01-01"), 791334),
        (facts("ERS-1 SLC ESRIN", "1992-11-14"), 65026),
        (facts("ERS-1 SLC D-PAF", "1992-11-14"), 186618),
        (facts("ERS-1 SLC D-PAF", "1992-11-15"), 65026),
        (facts("ERS-1 SLC UK-PAF", "1993-01-01"), 47021.4),
    ],
)
def test_the_1993_editions(product, k):
    product = product | {"acquisition_time": "1992-04-05"}
    original, updated = calkb.resolve(product, "esa-1993"), calkb.resolve(product, "esa-1993-updated")
    assert (original.k, updated.k) == (k, pytest.approx(k * 10**0.039))
    assert ("source-conflict" in codes(updated)) == (k == 186618)
    assert original.value("adc_table") is None
    assert original.value("antenna_correction")["divide"] == (("G2c",) if product["product_type"] == "SLC" else ())


@pytest.mark.parametrize(
    "product",
    [
        WORKED_EXAMPLE,
        facts("ERS-1 PRI D-PAF", "1994-01-01", "1991-09-04", header_k=666110),
        facts("ERS-1 PRI D-PAF", "1994-01-01", "1993-10-01"),
        facts("ERS-1 PRI", None, "1992-01-01", processor="PGS"),
    ],
)
def test_outside_the_1993_sheet(product):
    with refused("no-rule", "esa-2005"):
        calkb.resolve(product, "esa-1993")


def test_results_are_immutable_and_can_be_pickled():
    resolution = calkb.resolve(WORKED_EXAMPLE)
    with pytest.raises(FrozenInstanceError):
        resolution.parameters["k"].value = 1
    with pytest.raises(TypeError):
        resolution.value("applied_pattern")["multiply"] = ()
    resolution.to_dict()["parameters"]["applied_pattern"]["value"]["multiply"].clear()
    assert calkb.resolve(WORKED_EXAMPLE).to_dict()["parameters"]["applied_pattern"]["value"]["multiply"] == ["G3a"]
    assert pickle.loads(pickle.dumps(resolution)) == resolution


def test_threads_share_a_cold_edition(own_edition):
    products = [product for _, _, product in WARNINGS] * 20
    expected = [calkb.resolve(product).parameters for product in products]
    (own_edition / "k.toml").unlink()
    edition = calkb.load(own_edition)
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(lambda product: calkb.resolve(product, edition).parameters, products)) == expected


def test_a_lookup_loads_nothing_heavy_and_ignores_the_machines_zone():
    product = facts("ERS-2 PRI D-PAF", None, "2004-09-04T10:04:14")
    script = f"import calkb, json, sys; print(json.dumps([calkb.resolve({product}).k, list(sys.modules)]))"
    output = subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"TZ": "Asia/Tokyo"})
    k, modules = json.loads(output)
    assert k == 2371374
    assert not {"numpy", "fastapi", "pydantic", "rich"} & set(modules)
