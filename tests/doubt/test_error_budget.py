"""The error budget. The bounds are the note's, and the sums are worked out here."""

import math

import pytest

import calkb
from tests.support.cases import WORKED_EXAMPLE, facts

DARK = {"mean_intensity": 1e5, "incidence_angle": 22}
ERS1 = facts("ERS-1 PRI D-PAF", "1996-01-01", "1995-12-01", replica_power=205229)
CALM = DARK | {"surrounding_intensity": 1e4}
ACCURACY = {"calibration": (-0.4, 0.4)}
NO_ACCURACY = {"calibration": (None, None)}
ASAR = facts("Envisat PRI", "2016-01-01", "2004-07-03", swath="IS2", polarisation="VV")


def terms(result):
    return {term.name: (term.low_db, term.high_db) for term in result.error_budget.terms}


def total(result):
    return result.error_budget.low_db, result.error_budget.high_db


@pytest.mark.parametrize(
    ("product", "inputs", "expected", "totals"),
    [
        (WORKED_EXAMPLE, {}, ACCURACY, (-0.4, 0.4)),
        (WORKED_EXAMPLE, {"k": 9e5}, NO_ACCURACY, (None, None)),
        (WORKED_EXAMPLE, {"method": "simplified"}, NO_ACCURACY, (None, None)),
        (WORKED_EXAMPLE | {"processor": "GAMMA", "header_k": 9e5}, {}, NO_ACCURACY, (None, None)),
        (WORKED_EXAMPLE | {"replica_power": 52}, {}, NO_ACCURACY, (None, None)),
        (ASAR, {}, NO_ACCURACY, (None, None)),
        (ERS1, {}, ACCURACY | {"adc": (0, None)}, (-0.4, None)),
        (ERS1, CALM, ACCURACY, (-0.4, 0.4)),
        (ERS1, {"surrounding_intensity": 3e5}, ACCURACY | {"adc": (-0.5, 0.5)}, (-(0.41**0.5), 0.41**0.5)),
        (ERS1, {"surrounding_intensity": 3e6}, ACCURACY | {"adc": (-0.5, None)}, (-(0.41**0.5), None)),
        (WORKED_EXAMPLE, {"mean_intensity": 8e3}, ACCURACY | {"noise": (None, 0)}, (None, 0.4)),
        (
            ERS1 | {"processor_version": "6.3"},
            CALM | {"incidence_angle": 26.5},
            ACCURACY | {"pattern": (None, None)},
            (None, None),
        ),
        (ERS1 | {"replica_power": None}, CALM | {"tolerance_db": 2}, ACCURACY | {"replica": (-1.8, 1.8)}, (-2.2, 2.2)),
    ],
)
def test_the_terms_and_their_sum(product, inputs, expected, totals):
    result = calkb.sigma0(product, **DARK | inputs)
    assert (terms(result), total(result)) == (expected, pytest.approx(totals))


def test_speckle_is_added_in_quadrature_and_another_reading_as_it_is():
    result = calkb.sigma0(ERS1 | {"facility": "UK-PAF", "processing_date": "1997-01-20"}, pixels=500, **CALM)
    random = math.hypot(0.4, result.uncertainty.bounds_90_db)
    assert total(result) == pytest.approx((-random, random + 10 * math.log10(1072611.2 / 666110)))


@pytest.mark.parametrize("angle", [20, 23, 26])
def test_the_candidates_are_compared_at_the_targets_angle(angle):
    ours, other = (
        calkb.sigma0(
            ERS1 | {"processing_date": day, "acquisition_time": "1995-01-01"}, **CALM | {"incidence_angle": angle}
        )
        for day in ("1995-07-16", "1995-07-15")
    )
    assert terms(ours)["candidates"] == pytest.approx(tuple(sorted((0, other.sigma0_db - ours.sigma0_db))))


@pytest.mark.parametrize("version", ["1.0.0", "1.1.0", "1.2.0"])
@pytest.mark.parametrize(
    "product",
    [
        facts("ERS-1 PRI UK-PAF", "1997-01-20", "1996-01-01"),
        facts("ERS-1 SLC D-PAF", "1999-01-01", "1998-06-01"),
        facts("ERS-2 PRI", None, "2004-09-20", processor="PGS"),
    ],
)
def test_an_earlier_edition_gives_no_total_where_it_warns_of_another_reading(version, product):
    assert total(calkb.sigma0(product | {"replica_power": 2e5}, f"esa-2005@{version}", **CALM)) == (None, None)
    assert total(calkb.sigma0(WORKED_EXAMPLE, f"esa-2005@{version}", **CALM)) == pytest.approx((-0.4, 0.4))


def test_the_released_uncertainty_claims_no_accuracy_for_a_k_of_ones_own():
    assert calkb.sigma0(WORKED_EXAMPLE, pixels=99, k=9e5, **DARK).uncertainty.calibration_accuracy_db is None


def test_a_point_of_a_series_has_the_totals_of_a_window(tmp_path):
    scene = calkb.synthesize(tmp_path / "scene", columns=300, rows=200)
    (point,) = calkb.series(scene, lat=52.5, lon=5.5).points
    expected = math.hypot(0.4, point.speckle_90_db, 0.5 * point.adc_applied)
    assert (point.error_low_db, point.error_high_db) == pytest.approx((-expected, expected))


def test_the_text_says_what_would_close_an_open_side(run):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in (ERS1 | DARK).items()]
    text = " ".join(run("sigma0", *flags).stdout.split())
    assert "Error: -0.40 dB to no known bound" in text
    assert "Give surrounding_intensity" in text
