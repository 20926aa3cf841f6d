"""A slip must not come out as a quiet number, and sound input must stay quiet."""

import random
from datetime import date, timedelta

import numpy as np
import pytest

import calkb
from tests.support import forward
from tests.support.cases import EXAMPLES, GEOMETRY, WORKED_EXAMPLE, codes, facts, message, refused, thorough
from tests.support.products import envisat_bytes, write_ceos, write_envisat

DOUBTS = {"implausible", "processor-unknown", "quality-flag"}
ERS1 = facts("ERS-1 PRI D-PAF", "1997-01-01", "1996-01-01", processor_version="6.8", replica_power=205229)
SLC = facts("ERS-2 SLC", acquired="1999-01-01", processor="PGS", replica_power=1e5) | GEOMETRY | {"columns": 4900}
SLC["range_spacing_m"] = 7.904
TARGET = {"mean_intensity": 475000, "incidence_angle": 21.29}


def test_a_download_whose_name_gave_the_processing_date():
    typed = facts("ERS-2 SLC UK-PAF", "1996-08-08", "1996-08-08")
    assert calkb.resolve(typed).k == 445656.2
    assert "-6.79 dB" in message(calkb.resolve(typed), "processor-unknown")
    assert calkb.resolve(typed | {"processor": "PGS"}).k == 93325.3
    for sound in (typed | {"processing_date": "1996-08-20"}, facts("ERS-2 PRI D-PAF", "1996-08-08", "1996-08-08")):
        assert "processor-unknown" not in codes(calkb.resolve(sound))


def test_a_dark_target_in_a_bright_sea():
    slick = {"mean_intensity": 666110 * 10**-1.53, "incidence_angle": 23, "look_angle": 20.355, "slant_range_km": 847}
    alone = calkb.sigma0(ERS1, **slick)
    surrounded = calkb.sigma0(ERS1, **slick, surrounding_intensity=666110 * 10**-0.3)
    loss = np.interp(-3, forward.TABLES["F1_level"], forward.TABLES["F1_loss"])
    assert (codes(alone), codes(surrounded)) == ({"adc-unchecked"}, set())
    assert (alone.sigma0_db, surrounded.sigma0_db) == pytest.approx((-15.3, -15.3 + loss))


@pytest.mark.parametrize(
    ("product", "inputs", "named"),
    [
        (SLC | {"near_range_time_ms": 2.8}, {"mean_intensity": 3e4, "column": 99}, "two-way"),
        (SLC | {"range_spacing_m": 3.97}, {"mean_intensity": 3e4, "column": 99}, "azimuth spacing"),
        (SLC, {"mean_intensity": 3e4, "incidence_angle": 23, "look_angle": 22.9}, "mixed up"),
        (WORKED_EXAMPLE, TARGET | {"mean_intensity": 689}, "amplitude"),
        (WORKED_EXAMPLE, TARGET | {"mean_intensity": 56.8}, "dB"),
        (WORKED_EXAMPLE, {"dn": [475000], "incidence_angle": 21.29}, "intensities"),
        (WORKED_EXAMPLE, TARGET | {"k": 60}, "The option k is 60"),
        (WORKED_EXAMPLE | {"nominal_replica": True}, TARGET | {"nominal_replica_factor": 23}, "nominal_replica_factor"),
        (WORKED_EXAMPLE, TARGET | {"mean_intensity": 475000 * 200}, "nominal replica"),
        (ERS1 | {"replica_power": 53.1}, TARGET, "replica"),
        (ERS1 | {"replica_power": 704, "processor": "PGS", "nominal_replica": True}, TARGET, "replica"),
        (facts("ERS-1 SLC D-PAF", "1996-01-01", "1995-01-01", header_k=650.26, replica_power=2e5), TARGET, "650.26"),
    ],
)
def test_a_slip_is_named(product, inputs, named):
    assert named in message(calkb.sigma0(product, **inputs), "implausible")


@pytest.mark.parametrize(
    ("product", "inputs", "code"),
    [
        (SLC, {"incidence_angle": 23, "slant_range_km": 847000}, "out-of-range"),
        (SLC, {"incidence_angle": 20.355, "look_angle": 23}, "out-of-range"),
        (SLC, {"incidence_angle": 35}, "out-of-range"),
        (SLC, {"incidence_angle": -23}, "out-of-range"),
        (SLC | {"near_range_time_ms": 0.0056}, {"column": 5}, "invalid-fact"),
        (SLC | {"near_incidence_angle": 0.34}, {"column": 5}, "invalid-fact"),
    ],
)
def test_an_impossible_input_is_refused(product, inputs, code):
    with refused(code):
        calkb.sigma0(product, mean_intensity=3e4, **inputs)


VERDICTS = ((0, b"REPLICA"), (1, b"REPLICA"), (0, bytes(7)))


def test_a_chirp_that_failed_its_checks_is_not_used(tmp_path):
    def measured(verdict):
        path = write_envisat(tmp_path / "x.E1", np.full((8, 40), 200), replica=205229 / 2.2, chirp_verdict=verdict)
        return calkb.sigma0(path, window=(0, 0, 40, 8), adc="off")

    failed, sound, unknown = (measured(bytes([flag, 0, 0, 0, 0]) + word) for flag, word in VERDICTS)
    assert failed.sigma0 == pytest.approx(2.2 * sound.sigma0, rel=1e-4)
    assert unknown.sigma0 == sound.sigma0
    assert ("quality-flag" in codes(failed), codes(sound) & DOUBTS) == (True, set())


@pytest.mark.parametrize(("offset", "warns"), [(15, True), (16, True), (21, True), (13, False), (23, False)])
def test_quality_flags(tmp_path, offset, warns):
    flags = bytearray(170)
    flags[offset] = 1
    path = write_envisat(tmp_path / "x.E1", np.ones((8, 40)), data_sets={"MDS1 SQ ADS": [flags]})
    assert ("quality-flag" in codes(calkb.resolve(path))) == warns


def test_another_processor_keeps_its_own_k(tmp_path):
    (tmp_path / "x.E1").write_bytes(envisat_bytes(np.ones((8, 40)), k=2e5).replace(b"ASAR/5.00P01", b"GMTSAR/6.100"))
    found = calkb.resolve(tmp_path / "x.E1")
    assert (found.k, "processor-unknown" in codes(found)) == (2e5, True)


def test_the_option_k_leaves_the_power_loss_alone_in_the_2004_window():
    product = facts(
        "ERS-2 PRI", acquired="2004-10-01", processor="PGS", header_k=944061, replica_power=156000 / 10**0.4
    )
    inputs = {"mean_intensity": 1e6, "surrounding_intensity": 2371374, "incidence_angle": 23, "look_angle": 20.355}
    plain, by_header = (calkb.sigma0(product, **inputs, slant_range_km=847, k=k) for k in (None, "header"))
    assert by_header.sigma0_db - plain.sigma0_db == pytest.approx(4, abs=0.001)
    assert by_header.factors[-1].db == pytest.approx(1.90, abs=0.01)


@pytest.mark.parametrize(
    ("edition", "method", "accuracy"),
    [
        (None, "comprehensive", 0.4),
        (None, "simplified", None),
        ("esa-1993", "comprehensive", 0.75),
        ("esa-1993-updated", "comprehensive", 0.75),
    ],
)
def test_the_accuracy_that_is_claimed(edition, method, accuracy):
    product = ERS1 | {"processing_date": "1993-01-01", "acquisition_time": "1992-10-01"}
    found = calkb.sigma0(product, edition, **TARGET, pixels=100, method=method)
    assert found.uncertainty.calibration_accuracy_db == accuracy


@pytest.mark.parametrize(
    ("product", "code", "words"),
    [
        (facts("ERS-1 PRI D-PAF", "1993-01-01", "1992-04-10"), "advisory", "roll"),
        (facts("ERS-1 PRI D-PAF", "1993-01-01", "1991-11-01"), "advisory", "commissioned"),
        (facts("ERS-1 PRI D-PAF", "1997-01-01", "1996-05-20"), "advisory", "6 km"),
        (facts("ERS-2 PRI D-PAF", "2002-01-01", "2001-03-01"), "advisory", "30 km"),
        (facts("ERS-1 SLC D-PAF", "1998-01-01", "1996-01-01", nominal_replica=True), "source-conflict", "3.01 dB"),
        (facts("ERS-1 PRI UK-PAF", "1996-02-01", "1996-01-01", processor="VMP"), "outside-sources", "VMP"),
    ],
)
def test_notices(product, code, words):
    assert words in message(calkb.resolve(product), code)


def test_explain_says_what_sigma0_would_refuse(run):
    southern = calkb.explain(EXAMPLES / "uk-paf-1993.toml", facts={"latitude": -68.4})
    assert (southern.error, [one.code for one in southern.obstacles]) == (None, ["out-of-range"])
    assert "outside table H2" in run("explain", EXAMPLES / "uk-paf-1993.toml", "--latitude", 30).stdout


def sound_product(draw):
    mission = draw.choice(["ERS-1", "ERS-2"])
    first, days = (date(1992, 5, 1), 2800) if mission == "ERS-1" else (date(1995, 11, 1), 3200)
    acquired, is_slc = first + timedelta(draw.randrange(days)), draw.random() < 0.5
    product = facts(f"{mission} {'SLC' if is_slc else 'PRI'}", None, f"{acquired}T10:30:00", **GEOMETRY)
    product |= {"replica_power": draw.uniform(6e4, 2.6e5), "latitude": draw.uniform(46, 80)}
    product |= {"near_incidence_angle": draw.uniform(19.2, 19.7), "near_range_time_ms": draw.uniform(5.52, 5.65)}
    product |= {"columns": 4900, "range_spacing_m": 7.904} if is_slc else {}
    processed = min(acquired + timedelta(draw.randrange(1, 900)), date(2005, 3, 1))
    historic = {"facility": draw.choice(["ESRIN", "D-PAF", "I-PAF", "UK-PAF"]), "processing_date": processed}
    return product | draw.choice([historic, {"processor": "PGS", "processing_date": "2016-03-25"}])


@thorough
def test_sound_products_raise_no_doubt(tmp_path):
    draw, answered = random.Random(11), 0
    for product in (sound_product(draw) for _ in range(1500)):
        if (explained := calkb.explain(product) if answered < 100 else None) and explained.resolution:
            assert explained.obstacles == ()
        try:
            product["header_k"] = k = calkb.resolve(product).k
        except calkb.CalkbError:
            continue
        intensity = k * 10 ** draw.uniform(-1.7, 0.2)
        found = calkb.sigma0(product, mean_intensity=intensity, column=draw.randrange(product["columns"]))
        assert not codes(found) & DOUBTS, (product, found.warnings)
        answered += 1
    assert answered > 1200
    assert not codes(calkb.calibrate(write_ceos(tmp_path, np.full((20, 300), 300), k=666110))) & DOUBTS
