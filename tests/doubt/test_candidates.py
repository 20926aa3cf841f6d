"""Candidates and the tolerance. Figures are from the note's Appendix D, or from filling in facts and resolving."""

import csv
import io
import json
import math
import random
import re
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import calkb
from calkb.authoring.witnesses import with_measured_facts
from calkb.editions.source_files import builtin_names
from calkb.engine.sampling import facts_in
from tests.support.cases import GEOMETRY, WORKED_EXAMPLE, codes, facts, message, refused
from tests.support.catalogs import sql
from tests.support.editions import SOURCE, drawn_edition, edition

FACILITIES = ["ESRIN", "D-PAF", "I-PAF", "UK-PAF"]
FLOWN = {"ERS-1": (date(1991, 8, 1), 3100), "ERS-2": (date(1995, 7, 1), 5800), "Envisat": (date(2002, 4, 1), 3600)}
SPECIAL_DAYS = [date(1993, 4, 8), date(1995, 7, 16), date(1997, 1, 20), date(2003, 2, 27), date(2004, 9, 20)]
OF_1999 = facts("ERS-1 PRI", None, "1999-05-01")
NO_FACILITY = facts("ERS-2 PRI", None, "1999-05-01")
BOUNDARY = facts("ERS-1 PRI UK-PAF", "1997-01-20", "1996-01-01", replica_power=205229)
ANGLES = [19.5, 21, 23, 26.5]


def values(parameters):
    return {name: one.value for name, one in parameters.items() if name != "noise_floor_db"}


def outcome(product, kb=None, **options):
    try:
        return values(calkb.resolve(product, kb, **options).parameters)
    except calkb.CalkbError as error:
        return error.code


def whole_product(draw, with_own_facts):
    mission = draw.choice(["ERS-1", "ERS-1", "ERS-2", "ERS-2", "Envisat"])
    first, days = FLOWN[mission]
    special = [day for day in SPECIAL_DAYS if first <= day < first + timedelta(days)]
    acquired = draw.choice([first + timedelta(draw.randrange(days))] * 2 + special[-2:] * (mission == "ERS-2"))
    later = [day for day in SPECIAL_DAYS if day > acquired][:2]
    processed = draw.choice([acquired + timedelta(draw.randrange(1, 3000)), *later])
    kind = f"{mission} {draw.choice(['PRI', 'PRI', 'SLC'])} {draw.choice(FACILITIES)}"
    product = facts(kind, processed, f"{acquired}T10:30:00", latitude=60, replica_power=180000)
    product["nominal_replica"] = draw.random() < 0.15
    if mission == "Envisat":
        product |= {"swath": draw.choice(["IS1", "IS2", "IS4"]), "polarisation": draw.choice(["HH", "VV"])}
    if with_own_facts:
        product |= {"station": draw.choice(["Kiruna", "Gatineau", "Fucino"]), "temperature": draw.randrange(-3, 30)}
        product |= {"archived": f"{draw.randrange(1999, 2012)}-06-01", "own_k": draw.choice([None, None, None, 5e5])}
    return product


def known_of(whole, draw):
    """The same product with some facts left out or blurred. Where its processor is then open, it may get PGS."""
    blurred = {
        "facility": f"{whole['facility']}|{draw.choice(FACILITIES)}",
        "processing_date": str(whole["processing_date"])[: draw.choice([4, 7])],
        "acquisition_time": whole["acquisition_time"][: draw.choice([4, 7, 10])],
    }
    known = dict(whole)
    for name in (*blurred, "product_type", "swath", "station", "temperature", "archived"):
        if name in whole and draw.random() < (0.1 if name == "product_type" else 0.45):
            known[name] = draw.choice([None, blurred.get(name)])
    if known["processing_date"] is None and whole["mission"] != "Envisat" and draw.random() < 0.4:
        whole["processor"] = "PGS"
    return known


def gains_db(product, kb, **options):
    return 10 * np.log10(calkb.gains(product, kb, incidence_angles=ANGLES, **options).sigma0)


@pytest.mark.parametrize("seed", range(4))
def test_any_filling_in_is_a_candidate_and_lies_within_the_tolerance(seed, tmp_path):
    draw = random.Random(seed)
    kb = drawn_edition(tmp_path, draw) if seed % 2 else None
    estimated = 0
    for turn in range(150):
        whole = whole_product(draw, bool(kb))
        known = known_of(whole, draw)
        try:
            found = calkb.candidates(known, kb)
        except calkb.CalkbError as error:
            assert error.code == "too-large"
            continue
        plain = [one for one in found.answers if not one.reading]
        assert outcome(whole, kb) in [one.error or values(one.parameters) for one in plain], (known, whole)
        for one in plain[:: 1 + len(plain) // 8] if turn % 2 else ():
            assert outcome(dict(one.facts), kb) == (one.error or values(one.parameters)), (known, one.facts)
        tolerance = draw.choice([0.01, 0.3, 1, 3])
        if whole["mission"] != "Envisat" and not isinstance(outcome(known, kb, tolerance_db=tolerance), str):
            estimated += isinstance(outcome(known, kb), str)
            off = gains_db(known, kb, tolerance_db=tolerance) - gains_db(whole, kb)
            assert np.abs(off).max() <= min(tolerance, found.spread_db) + 1e-4, (known, whole)
    assert estimated > 5


def test_the_candidates_of_1999():
    found = calkb.candidates(OF_1999).to_dict()
    assert [(one["parameters"]["k"]["value"], one["reading"], one["when"]) for one in found["answers"][:3]] == [
        (799000, None, "ESRIN or D-PAF or UK-PAF, no processor named"),
        (822245, None, "I-PAF, no processor named"),
        (799000, None, "PGS"),
    ]
    assert found["answers"][3]["reading"] == "k.ers1.pri.pgs.acquired-1998-02"
    assert (found["k_min"], found["k_max"]) == (666110, 822245)
    assert found["spread_db"] == pytest.approx(10 * math.log10(822245 / 666110), abs=1e-5)
    assert found["open_facts"][0] == {
        "fact": "processor",
        "spread_db": pytest.approx(0.79, abs=0.005),
        "least_db": pytest.approx(10 * math.log10(822245 / 799000), abs=1e-5),
    }


@pytest.mark.parametrize(
    ("more", "count"),
    [
        ({}, 1),
        ({"processing_date": "1996-04-01"}, 2),
        ({"processing_date": "2005-03-20"}, 1),
        ({"processing_date": "2005-03-21"}, 2),
        ({"processing_date": "2005"}, 2),
        ({"processing_date": "2016-01-01", "processor_version": "6.8"}, 1),
    ],
)
def test_when_an_unnamed_processor_is_open(more, count):
    assert len(calkb.candidates(WORKED_EXAMPLE | more).answers) == count


def test_the_spread_is_over_every_latitude_unless_one_is_given():
    early = facts("ERS-1 PRI UK-PAF", "1993-04-08", "1992-10-01", replica_power=205229)
    table = calkb.load().table("H2")
    spreads = [calkb.candidates(early | {"latitude": north}).spread_db for north in table.first_column]
    assert calkb.candidates(early).spread_db == max(spreads) > min(spreads) + 0.3


def test_a_refusal_is_a_candidate_and_an_impossible_product_has_none():
    found = calkb.candidates(facts("ERS-1 PRI I-PAF", "1993", "1992-10-01"))
    assert [(one.error, one.when) for one in found.answers] == [
        ("no-rule", "processed before 1993-06-28"),
        (None, "processed from 1993-06-28"),
    ]
    with refused("missing-fact", "could be no-rule"):
        calkb.resolve(facts("ERS-1 PRI I-PAF", "1993", "1992-10-01"), tolerance_db=50)
    with refused("invalid-fact", "flew from"):
        calkb.candidates(facts("ERS-2 PRI", None, "1990"))
    with refused("too-large", "limit is 300"):
        calkb.candidates({})


READINGS = [
    (name, reading)
    for name in builtin_names()
    for rule in calkb.load(name).rules
    if not rule.inherited or name == "esa-1993-updated"
    for reading in rule.other_readings
    if name != "esa-1993-updated" or "1993.slc" in rule.id
]


@pytest.mark.parametrize(("name", "reading"), READINGS, ids=[f"{name}-{one.id}" for name, one in READINGS])
def test_each_message_gives_the_computed_figure(name, reading):
    engine, draw = calkb.load(name).engine, random.Random(1)
    box = engine.space.inside(engine.space.whole, engine.ranking.place[reading])
    for _ in range(500):
        product = with_measured_facts(facts_in(engine.space, box, draw))
        product["processing_date"] = max(product["processing_date"], product["acquisition_time"][:10])
        explained = calkb.explain(product | {"processor_version": "6.8", "foreign_processor": None}, name)
        if spans := explained.resolution and [
            span for one, span in explained.candidates.other_readings() if one is reading
        ]:
            break
    ((least, most),) = spans
    rule = calkb.load(name).rule(reading.id)
    said = " ".join(
        one.message for one in explained.warnings if any(one.message == own.message for own in rule.warnings)
    )
    if found := re.search(r"(raise|lower) σ0 by ([\d.]+) dB", said):
        assert (least, most) == pytest.approx([float(found[2]) * (1 if found[1] == "raise" else -1)] * 2, abs=0.005)
    elif found := re.search(r"σ0 may be ([\d.]+) to ([\d.]+) dB low", said):
        assert round(most, 1) in (float(found[1]), float(found[2]))
    else:
        assert (reading.parameter, "antenna" in said, most - least > 0.1) == ("antenna_correction", True, True)


def test_a_tolerance_answers_where_the_doubt_is_small():
    answer = calkb.resolve(NO_FACILITY, tolerance_db=0.001)
    assert answer.k in (944000, 944061)
    assert re.search(r"0\.0003 dB.*facility", message(answer, "estimated"))
    assert (answer.product.facility, answer.record.options["tolerance_db"]) == (None, 0.001)
    with refused("missing-fact", r"off by 0\.0003 dB"):
        calkb.resolve(NO_FACILITY, tolerance_db=0.0001)


def test_the_most_central_candidate_is_taken():
    either = facts("ERS-1 PRI", "1994-01-01", "1993-12-01")  # 625228, 666110 or 1072611.2
    assert calkb.resolve(either, tolerance_db=2.1).k == 666110
    with refused("missing-fact", "2.07 dB"):
        calkb.resolve(either, tolerance_db=2)


def test_a_tolerance_refuses_where_the_sources_are_in_doubt():
    assert calkb.resolve(BOUNDARY, tolerance_db=2.1).warnings == calkb.resolve(BOUNDARY).warnings
    assert calkb.resolve(BOUNDARY, tolerance_db=0, k=7e5).k == 7e5
    with refused("in-doubt", "2.07 dB"):
        calkb.resolve(BOUNDARY, tolerance_db=2)
    with refused("in-doubt", "does not give the size"):
        calkb.resolve(BOUNDARY, "esa-2016@1.2.0", tolerance_db=9)
    with refused("invalid-fact", "at least 0"):
        calkb.resolve(BOUNDARY, tolerance_db=-1)


def test_a_missing_replica_power_counts_only_for_sigma0():
    product = facts("ERS-1 PRI D-PAF", "1996-01-01", "1995-12-01")
    target = {"mean_intensity": 1e5, "incidence_angle": 23, "surrounding_intensity": 4e5}
    assert "estimated" not in codes(calkb.resolve(product, tolerance_db=0))
    result = calkb.sigma0(product, tolerance_db=1.8, **target)
    assert result.sigma0 == calkb.sigma0(product | {"replica_power": 205229}, **target).sigma0
    assert "1.80 dB" in message(result, "estimated")
    with refused("missing-fact", "1.80 dB"):
        calkb.sigma0(product, tolerance_db=1.7, **target)


def test_a_record_keeps_the_tolerance(tmp_path, run):
    target = {"mean_intensity": 1e5, "incidence_angle": 23}
    result = calkb.sigma0(facts("ERS-1 PRI", "1994", "1993-12"), tolerance_db=5, **target)
    (path := tmp_path / "result.json").write_text(json.dumps(result.to_dict()))
    assert calkb.sigma0(path).sigma0 == result.sigma0
    assert calkb.replay(path).differences == ()
    explained = calkb.explain(path)
    assert (explained.trace["k"].rule, "recorded-differs" in codes(explained)) == (result.factors[0].rule, False)
    assert "within 5 dB of it" in explained.cite()


def test_explain_shows_the_candidates_the_accuracy_and_the_other_reading(run):
    text = run(
        "explain", "--mission=ERS-1", "--product-type=PRI", "--acquisition-time=1999", "--header-k=666110", "--all"
    )
    assert "k = 666110" in text.stdout and "(the header's)" in text.stdout
    assert "maybe" not in text.stdout
    assert "678813" not in json.dumps([one.gives for one in calkb.explain(OF_1999).trace["k"].rivals if not one.failed])
    cited = calkb.explain(BOUNDARY).cite()
    assert "good to ±0.4 dB" in cited and "would move σ0 by +2.07 dB" in cited


def test_other_readings_in_an_edition_of_ones_own(tmp_path):
    rule = f'parameter = "k"\n[[rule]]\nid = "k.own"\nrank = 99\nwhen.facility = "UK-PAF"\nvalue = 1e6\n{SOURCE}\n'
    own = edition(tmp_path, k=f"{rule}[[rule.other_reading]]\nvalue = 5e5\n")
    assert calkb.candidates(WORKED_EXAMPLE, own).spread_db == pytest.approx(3.0103, abs=1e-4)
    calkb.export(tmp_path / "own.db", own)
    assert sql(tmp_path / "own.db", "SELECT value FROM other_readings WHERE rule = 'k.own'") == [{"value": "500000.0"}]
    for reading, fault in (
        ('value = "high"', "must be a positive number"),
        ("value = 5e5\ntimes = 2", "exactly one"),
        ('times = 2\nwhen.facility = "D-PAF"', "unreachable"),
        ("times = 2\nalso.adc_tabel = 'F1'", "Did you mean adc_table"),
    ):
        with refused("invalid-knowledge-base", fault):
            edition(tmp_path, k=f"{rule}[[rule.other_reading]]\n{reading}\n")


@pytest.mark.parametrize("tolerance", [None, 1.0])
def test_each_row_of_a_table_gets_what_it_would_alone(tolerance, client):
    draw = random.Random(5)
    kinds = [known_of(whole_product(draw, False), draw) for _ in range(40)]
    kinds += [facts("ERS-1 PRI", "1993-01", "1992-10-01", processor="VMP"), facts("ERS-3 PRI")]
    numbers = {"latitude": [None, 50, 70], "chirp_density": [None, 150, 300], "header_k": [None, 5e5, 7e5]}
    rows = [
        {name: str(value) if value else None for name, value in (draw.choice(kinds) | extra).items()}
        for _ in range(400)
        for extra in [draw.choice([{}, GEOMETRY]) | {name: draw.choice(some) for name, some in numbers.items()}]
    ]
    frame = calkb.resolve_frame(pd.DataFrame(rows), candidates=True, tolerance_db=tolerance)
    calkb.batch(pd.DataFrame(rows), written := io.StringIO(), candidates=True, tolerance_db=tolerance)
    body = {"products": rows, "candidates": True, "tolerance_db": tolerance}
    served = client.post("/v1/resolve/batch", json=body).json()["results"]
    table = csv.DictReader(io.StringIO(written.getvalue()))
    for row, *found in zip(rows, frame.replace({np.nan: None}).to_dict("records"), table, served, strict=True):
        answer = outcome(row, tolerance_db=tolerance)
        assert (found[0]["error"] or found[0]["k"]) == (answer if isinstance(answer, str) else answer["k"])
        try:
            alone = calkb.candidates(row)
        except calkb.CalkbError:
            continue
        expected = alone.k_max, alone.spread_db, " ".join(one.fact for one in alone.open_facts)
        for one in found:
            numbers = (None if one[name] in (None, "") else float(one[name]) for name in ("k_max", "spread_db"))
            assert (*numbers, one["open_facts"]) == pytest.approx(expected), row


def test_the_summary_of_a_batch_names_what_costs_most(run, tmp_path):
    rows = [NO_FACILITY] * 3 + [facts("ERS-1 PRI I-PAF", None, "1993-01-01"), facts("ERS-1 PRI", "1994-01-01")]
    pd.DataFrame(rows).to_csv(tmp_path / "t.csv", index=False)
    said = run("batch", tmp_path / "t.csv").stderr
    assert "most often missing is facility, with 4 rows" in said
    assert "processor PGS would settle 5 rows" in said


def test_another_reading_adds_no_day_to_a_candidate_that_the_rules_give_too():
    """From 1998-02-24 the other reading keeps the XCA file's K, which the rules give only before that day."""
    found = calkb.candidates(facts("ERS-1 PRI", None, "1998-02", processor="PGS"))
    assert {one.parameters["k"].value: one.when for one in found.answers} == {
        666110: "acquired before 1998-02-24",
        799000: "acquired from 1998-02-24",
    }
