"""Facts from several places check each other. The products are synthetic, and each K is from the note or an XCA."""

import copy
import csv
import dataclasses
import io
import json
import math
import pickle
import random
import subprocess
import sys
from datetime import datetime, timedelta

import pandas as pd
import pytest
from calkb.api import create_app
from fastapi.testclient import TestClient

import calkb
from tests.support.cases import STRIDE, codes, facts, message, refused, thorough
from tests.support.products import write_ceos

CONFLICT = "facts-conflict"
NAME_1993 = "SAR_IMP_1PNESA19931012_105200_00000017C090_00094_11725_0000.E1"
UK_PAF_1994 = facts("ERS-1 PRI UK-PAF", "1994-01-10", "1993-10-12")
OLD_VALUE = {"latitude": 52.45, "incidence_angle": 23, "old_sigma0_db": -9, "old_surrounding_db": -9}


def db(ratio):
    return 10 * math.log10(ratio)


def name_of(mission, kind, acquired, orbit=11725):
    code = {"PRI": "IMP", "SLC": "IMS"}[kind]
    ending = f".E{mission[-1]}" if mission else ""
    return f"SAR_{code}_1PNESA{acquired:%Y%m%d_%H%M%S}_00000017A090_00094_{orbit:05}_0000{ending}"


def batch_rows(run, tmp_path, rows, *flags):
    pd.DataFrame(rows).to_csv(tmp_path / "table.csv", index=False)
    return list(csv.DictReader(io.StringIO(run("batch", tmp_path / "table.csv", *flags).stdout)))


def test_an_early_processing_date_beats_the_catalogues_name(run, tmp_path):
    row = UK_PAF_1994 | OLD_VALUE | {"header_k": 890107, "replica_power": 205229}
    rows = [row | {"File name": None}, row | {"File name": NAME_1993}]
    alone, named = batch_rows(run, tmp_path, rows, "--sigma0", "--was", "header-k")
    for found in (alone, named):
        assert float(found["correction_calibration_constant_db"]) == pytest.approx(db(890107 / 1072611.2))
    assert alone["sigma0_db"] == named["sigma0_db"]
    assert (CONFLICT in alone["warnings"], CONFLICT in named["warnings"]) == (False, True)


def test_the_warning_names_both_facts_and_the_change_and_the_loser_is_a_candidate():
    product = UK_PAF_1994 | {"product_name": NAME_1993, "replica_power": 205229, "latitude": 52.45}
    said = message(calkb.resolve(product), CONFLICT)
    assert "1994-01-10" in said
    assert "product_name" in said
    assert "σ0 changes by +" in said
    assert {one.parameters["k"].value for one in calkb.candidates(product).answers} == {1072611.2, 666110}
    with refused("in-doubt", "product_name"):
        calkb.resolve(product, tolerance_db=1)
    budget = calkb.sigma0(product, mean_intensity=50000, surrounding_intensity=50000, incidence_angle=23).error_budget
    assert {term.name: term.high_db for term in budget.terms}["candidates"] == pytest.approx(2.07, abs=0.3)


@pytest.mark.parametrize(
    "first_use",
    [
        lambda notice: pickle.loads(pickle.dumps(notice)).message,
        lambda notice: copy.deepcopy(notice).message,
        lambda notice: dataclasses.replace(notice, code="advisory").message,
        lambda notice: dataclasses.asdict(notice)["message"],
        repr,
    ],
)
def test_a_conflicts_warning_has_its_change_however_it_is_first_used(first_use):
    notice = calkb.resolve(UK_PAF_1994 | {"product_name": NAME_1993}).warnings[0]
    assert "If the other fact is right, σ0 changes by" in first_use(notice)
    assert {notice} == {calkb.Notice(CONFLICT, notice.message)}
    assert not hasattr(notice, "mesage")


def test_a_lookup_that_reads_only_the_codes_does_not_compute_a_conflicts_change():
    product = UK_PAF_1994 | {"product_name": NAME_1993}
    program = f"import calkb, sys; print(calkb.resolve({product}).warnings[0].code, 'numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == [CONFLICT, "False"]


def test_the_names_processor_is_taken_if_the_date_leaves_no_answer():
    for facility in (None, "PDHS-K"):
        answer = calkb.resolve(UK_PAF_1994 | {"facility": facility, "product_name": NAME_1993})
        assert (answer.k, answer.product.processor, CONFLICT in codes(answer)) == (666110, "PGS", True)


@pytest.mark.parametrize(
    ("more", "k", "loser_k"),
    [
        ({"processor": "PGS"}, 666110, 1072611.2),
        ({"processor": "VMP", "product_name": NAME_1993}, 1072611.2, 666110),
        ({"product_type": "SLC", "processing_date": "2015-01-01", "product_name": NAME_1993}, 65026, 666110),
        ({"acquisition_time": "1998-10-12", "processing_date": None, "product_name": NAME_1993}, 799000, 666110),
    ],
)
def test_each_winner_and_loser(more, k, loser_k):
    answer = calkb.resolve(UK_PAF_1994 | more)
    assert (answer.k, CONFLICT in codes(answer)) == (k, True)
    losing = [one for one in calkb.candidates(UK_PAF_1994 | more).answers if "other source" in one.when]
    assert loser_k in [calkb.resolve(dict(one.facts)).k for one in losing]


@pytest.mark.parametrize(
    ("given", "is_conflict"),
    [
        ("1993-10-12T11:12:00", False),
        ("1993-10-12T11:12:01", True),
        ("1993-10-12T10:31:59", True),
        ("1993-10-12T00:00:00", False),
        ("1993-10", False),
        ("1993-11", True),
        ("1993-10-13", True),
    ],
)
def test_how_far_a_time_may_lie_from_the_names(given, is_conflict):
    answer = calkb.resolve({"product_name": NAME_1993, "acquisition_time": given})
    assert (CONFLICT in codes(answer)) == is_conflict
    assert is_conflict == ("same either way" in message(answer, CONFLICT))


def test_rows_against_their_names(run, tmp_path):
    row = facts("ERS-2 PRI UK-PAF", "2015-01-10") | OLD_VALUE | {"header_k": 944061}
    named = {
        "2003-09-20": name_of("ERS-2", "PRI", datetime(2004, 9, 20, 10, 52)),
        "1998-09-20": name_of("ERS-1", "SLC", datetime(1998, 9, 20, 10, 52)),
        "2004-09-04": name_of("ERS-2", "PRI", datetime(2004, 9, 4, 8, 52)),
    }
    rows = [row | {"acquisition_time": day, "File name": name} for day, name in named.items()]
    found = batch_rows(run, tmp_path, rows, "--sigma0", "--was", "header-k")
    assert [(one["k"], CONFLICT in one["warnings"]) for one in found] == [("944061", True)] * 2 + [("944061", False)]


def test_a_fact_on_top_of_headers_is_an_override(tmp_path):
    write_ceos(tmp_path / "scene", facility="D-PAF")
    answer = calkb.resolve(calkb.read(tmp_path / "scene", processor="PGS"))
    assert answer.product.processing_date.year < 2005
    assert CONFLICT not in codes(answer)
    (tmp_path / "answer.json").write_text(json.dumps(answer.to_dict()))
    assert CONFLICT not in codes(calkb.resolve(tmp_path / "answer.json"))
    assert calkb.replay(tmp_path / "answer.json").differences == ()


@pytest.mark.parametrize(
    "more",
    [
        {"product_name": f"/home/someone/{NAME_1993}.zip"},
        {"product_name": NAME_1993, "facility": None},
        {"product_name": f"subset_of_{NAME_1993[:-3]}_cut.tif", "product_type": "SLC", "processing_date": "2010-01-01"},
        {"processor": "PGS"},
    ],
)
def test_a_conflict_is_the_same_everywhere_and_survives_storage(more, run, tmp_path):
    product = {name: value for name, value in (UK_PAF_1994 | more).items() if value}
    answer = calkb.resolve(product)
    said = message(answer, CONFLICT)
    assert said
    assert "someone" not in json.dumps(answer.to_dict())
    assert said == message(calkb.resolve(calkb.Product(**product)), CONFLICT)
    assert said == message(calkb.resolve(dataclasses.replace(calkb.Product(**product), latitude=None)), CONFLICT)
    assert said in run("resolve", *(f"--{name.replace('_', '-')}={one}" for name, one in product.items())).stderr
    assert CONFLICT in calkb.resolve_frame(pd.DataFrame([product]))["warnings"][0]
    for result in (answer, calkb.explain(product)):
        (tmp_path / "saved.json").write_text(json.dumps(result.to_dict()))
        assert said == message(calkb.resolve(tmp_path / "saved.json"), CONFLICT)
        assert calkb.replay(tmp_path / "saved.json").differences == ()
    with TestClient(create_app(audit=tmp_path / "audit.db")) as client:
        assert client.get("/v1/resolve", params=product).json()["warnings"][0]["message"] == said
        item = {
            "product": product | {"replica_power": 2e5, "latitude": 50},
            "mean_intensity": 1e5,
            "incidence_angle": 23,
        }
        assert CONFLICT in client.post("/v1/sigma0/batch", json={"items": [item]}).json()["results"][0]["warnings"]
    replayed = calkb.replay(tmp_path / "audit.db")
    assert (replayed.checked, replayed.differences) == (2, ())


def whole_download(draw):
    mission = draw.choice(["ERS-1", "ERS-2"])
    acquired = datetime(1996, 1, 1) + timedelta(seconds=draw.randrange(4 * 365 * 86400))
    kind = draw.choice(["PRI", "SLC"])
    return {
        "mission": mission,
        "product_type": kind,
        "facility": draw.choice(["UK-PAF", "D-PAF", "I-PAF", "ESRIN"]),
        "processor": "PGS",
        "processing_date": f"{draw.randrange(2006, 2020)}-06-01",
        "acquisition_time": acquired.isoformat(),
        "product_name": name_of(mission, kind, acquired),
    }


def contradictions(product, draw):
    acquired = datetime.fromisoformat(product["acquisition_time"])
    moved = acquired + timedelta(days=draw.choice([-1, 1]) * draw.randrange(1, 900))
    early = f"{acquired + timedelta(days=draw.randrange(1, 1500)):%Y-%m-%d}"
    return [
        {"mission": {"ERS-1": "ERS-2", "ERS-2": "ERS-1"}[product["mission"]]},
        {"product_type": {"PRI": "SLC", "SLC": "PRI"}[product["product_type"]]},
        {"acquisition_time": draw.choice([moved.isoformat(), f"{moved:%Y-%m-%d}"])},
        {"processor": draw.choice(["VMP", "GAMMA", "Other"])},
        {"processing_date": early},
        {"processing_date": early, "processor": None},
    ]


def with_facts_removed(product, draw):
    blurred = product | {"acquisition_time": product["acquisition_time"][: draw.choice([4, 7, 10, 19])]}
    return {name: value for name, value in blurred.items() if name == "product_name" or draw.random() < 0.5}


@thorough
def test_a_changed_fact_is_noticed_and_a_removed_one_is_no_conflict():
    draw = random.Random(44)
    for _ in range(40):
        product = whole_download(draw)
        right = calkb.resolve(product).parameters.by_name
        for change in contradictions(product, draw):
            explained = calkb.explain(product | change)
            assert CONFLICT in codes(explained), (product, change)
            assert right in [one.parameters.by_name for one in explained.candidates.answers if one.parameters]
        answer = calkb.resolve(with_facts_removed(product, draw))
        assert (CONFLICT in codes(answer), answer.parameters.by_name) == (False, right)


@pytest.mark.parametrize("with_names", [True, False])
def test_rows_that_conflict_get_what_they_would_get_alone(with_names):
    draw = random.Random(4)
    rows = []
    for _ in range(40 // STRIDE):
        product = whole_download(draw) | {"facility": "UK-PAF"}
        year = product["acquisition_time"][:4]
        changes = [*contradictions(product, draw), {}, {"processing_date": year}, {"processing_date": f"{year}-12"}]
        rows += [one for change in changes for one in (product | change, with_facts_removed(product | change, draw))]
    frame = pd.DataFrame(rows) if with_names else pd.DataFrame(rows).drop(columns="product_name")
    answered = calkb.resolve_frame(frame, candidates=True)
    for row, found in zip(frame.to_dict("records"), answered.to_dict("records"), strict=True):
        alone = calkb.explain(row)
        if alone.resolution:
            assert (found["k"], set(found["warnings"].split())) == (alone.resolution.k, codes(alone)), row
        if alone.candidates and alone.candidates.k_max:
            assert (found["k_min"], found["k_max"]) == (alone.candidates.k_min, alone.candidates.k_max), row


def test_the_orbit_tells_a_tandem_pair_apart(run, tmp_path):
    pair = name_of(None, "PRI", datetime(1996, 1, 10, 10), 23471), name_of(None, "PRI", datetime(1996, 1, 11, 10), 3798)
    (tmp_path / "names.txt").write_text("".join(f"site_{name}_cut.tif\n" for name in pair))
    assert [row["k"] for row in csv.DictReader(io.StringIO(run("batch", tmp_path / "names.txt").stdout))] == [
        "666110",
        "944061",
    ]
    assert CONFLICT in codes(calkb.resolve({"product_name": pair[0], "mission": "ERS-2"}))
    assert CONFLICT in codes(calkb.resolve({"product_name": pair[0], "product_type": "ERS-2.SAR.PRI"}))
    with refused("missing-fact", "ERS-1 or ERS-2"):
        calkb.resolve({"product_name": name_of(None, "PRI", datetime(1996, 1, 10, 10), 23471 - 600)})


def test_asfs_names_are_unsupported_and_get_no_candidates(run, tmp_path):
    row = {"Granule Name": "E1_20001_STD_F290", "Platform": "ERS-1", "Acquisition Date": "1995-05-12T21:00:00Z"}
    (found,) = batch_rows(run, tmp_path, [row], "--candidates")
    assert (found["error"].partition(":")[0], found["k_min"], found["open_facts"]) == ("unsupported-product", "", "")
    with refused("unsupported-product", "Alaska"):
        calkb.candidates({"product_name": "E2_81432_STD_L0_F289.zip"})


def test_asars_bulk_reprocessing_has_the_last_calibration():
    name = "ASA_IMS_1PN{}20040703_205338_000000182028_00172_12250_0000.N1"
    on_demand, reprocessed = (
        calkb.resolve({"product_name": name.format(originator), "swath": "IS2", "polarisation": "VV"})
        for originator in ("ESA", "DSI")
    )
    assert reprocessed.parameters == on_demand.parameters


def test_a_tolerance_prefers_the_candidate_with_the_headers_k(run, tmp_path):
    rows = [
        facts("ERS-1 PRI UK-PAF", None, "1996-10-12", header_k=666110, replica_power=205229) | OLD_VALUE,
        facts("ERS-2 SLC UK-PAF", None, "1996-10-12", header_k=93325.3) | OLD_VALUE,
    ]
    found = batch_rows(run, tmp_path, rows, "--sigma0", "--was", "header-k", "--tolerance-db", 7)
    assert [float(one["correction_calibration_constant_db"]) for one in found] == [0, 0]


def test_the_headers_k_is_not_preferred_beyond_the_tolerance():
    product = facts("ERS-1 PRI", "1996-06-01", "1996-05-01", processor="VMP", replica_power=205229)
    assert calkb.resolve(product | {"header_k": 666110}, tolerance_db=2.1).k == 666110
    assert calkb.resolve(product | {"header_k": 666110}, tolerance_db=2).k == 686379


def test_header_differs_says_whose_k_it_is():
    said = message(calkb.resolve(UK_PAF_1994 | {"header_k": 890107}), "header-differs")
    assert "890107 is UK-PAF's K for products processed before 1992-09-01" in said
    assert "'s K for" not in message(calkb.resolve(UK_PAF_1994 | {"header_k": 900000}), "header-differs")


@pytest.mark.parametrize(
    ("processed", "acquired"),
    [("1996-05-01", "1996-05-01"), ("1996-05", "1996-05"), ("1996-05-01", "1996"), ("1996-05-01", None)],
)
def test_a_date_that_could_be_the_day_of_acquisition_leaves_the_processor_open(processed, acquired):
    with pytest.raises(calkb.CalkbError, match="could be off"):
        calkb.resolve(facts("ERS-1 PRI UK-PAF", processed, acquired), tolerance_db=0.1)
    assert calkb.resolve(facts("ERS-1 PRI UK-PAF", "1996-06", "1996-05"), tolerance_db=0.1).k == 1072611.2


def test_no_tolerance_covers_a_candidate_whose_sigma0_is_refused():
    product = facts("ERS-1 PRI D-PAF|UK-PAF", "1993-02-01", "1992-10-01", latitude=-5, replica_power=205229)
    inputs = {"mean_intensity": 1e5, "incidence_angle": 23, "tolerance_db": 4.5}
    with refused("missing-fact", "out-of-range"):
        calkb.sigma0(product, **inputs)
    assert calkb.sigma0(product, **inputs, clamp_latitude=True).sigma0 > 0
    assert calkb.sigma0(product | {"latitude": 50}, **inputs).sigma0 > 0


def test_the_text_of_candidates_counts_its_rows_and_says_what_would_settle_it(run):
    text = run(
        "candidates", "--mission=ERS-1", "--product-type=PRI", "--facility=UK-PAF", "--acquisition-time=1993-05-01"
    ).stdout
    assert int(text.split()[0]) == text.count("  k = ") + text.count("  refused: ")
    assert "The processing date may settle it." in text
    assert "σ0 also needs replica_power" in text
    pair = facts("ERS-1 PRI D-PAF|I-PAF", "1996", "1995-09", replica_power=2e5)
    assert "The facility settles it." in str(calkb.candidates(pair))


def test_an_empty_digest_is_refused(client):
    for pin in ({"params": UK_PAF_1994 | {"digest": ""}}, {"params": UK_PAF_1994, "headers": {"x-calkb-digest": ""}}):
        reply = client.get("/v1/resolve", **pin)
        assert (reply.status_code, reply.json()["field"]) == (422, "digest")
