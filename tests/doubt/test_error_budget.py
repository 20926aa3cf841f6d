"""The error budget. The bounds are the note's and the rulings', and the sums are worked out here."""

import json
import math
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import calkb
from tests.support.cases import GEOMETRY, WORKED_EXAMPLE, codes, edit, facts, message, refused
from tests.support.catalogs import sql

BORESIGHT = {"incidence_angle": 23, "look_angle": 20.355, "slant_range_km": 847}
ERS1 = facts("ERS-1 PRI D-PAF", "1999-01-01", "1998-12-01", replica_power=205229, processor_version="6.8")
ERS2 = WORKED_EXAMPLE | {"replica_power": 156000}
E1 = facts("ERS-1 PRI", None, "1996-05-01", replica_power=205229)
E2 = facts("ERS-2 PRI", None, "1997-05-01")
PGS = {"processor": "PGS"}
ASAR = facts("Envisat PRI", "2016-01-01", "2004-07-03", swath="IS2", polarisation="VV")
OPEN = (None, None)


def db(ratio):
    return 10 * math.log10(ratio)


def at_levels(product, target_db=-10, around_db=-10.2, **more):
    """At the boresight and the reference range, σ0 and the ADC level are both DN² / K. F1 is 0 dB at -10.2 dB."""
    k = calkb.resolve(product, tolerance_db=more.get("tolerance_db")).k
    around = None if around_db is None else k * 10 ** (around_db / 10)
    inputs = BORESIGHT | {"mean_intensity": k * 10 ** (target_db / 10), "surrounding_intensity": around}
    return calkb.sigma0(product, **inputs | more)


def terms(result):
    return {term.name: (term.low_db, term.high_db) for term in result.error_budget.terms}


def total(result):
    return result.error_budget.low_db, result.error_budget.high_db


def near(*bounds, within=0.005):
    return tuple(None if one is None else pytest.approx(one, abs=within) for one in bounds)


@pytest.mark.parametrize(
    ("product", "surroundings", "expected"),
    [
        (E1, None, (-1.15, 6.45)),
        (E1, "land", (-1.15, 1.32)),
        (E2 | {"acquisition_time": "1996-05-01", "replica_power": 156000}, None, (-0.76, 3.72)),
        (E2 | {"acquisition_time": "1996-05-01", "replica_power": 156000}, "land", (-0.76, 0.49)),
    ],
)
def test_the_four_totals_of_the_rulings(product, surroundings, expected):
    intensity = calkb.resolve(product | PGS).k / 10
    result = calkb.sigma0(
        product | PGS, mean_intensity=intensity, incidence_angle=23, pixels=1000, surroundings=surroundings
    )
    assert total(result) == near(*expected, within=0.1)
    assert ("adc-unchecked" in codes(result)) == (product is E1 and surroundings is None)


@pytest.mark.parametrize(
    ("product", "inputs", "truth_db"),
    [
        (E2 | PGS, {"mean_intensity": 12200, "pixels": 100000}, -21.8),
        (E1 | PGS, {"mean_intensity": 400000, "surrounding_intensity": 400000, "adc": "off"}, 2.99),
        (E2 | PGS, {"mean_intensity": 94406}, -8.09),
        (
            E1 | {"processing_date": "1996-06-01"},
            {"mean_intensity": 380000, "surrounding_intensity": 380000, "tolerance_db": 5},
            -3.04,
        ),
        (
            E1 | {"facility": "D-PAF", "processing_date": "2002-06-01", "nominal_replica": True, "header_k": 666110},
            {"old_sigma0_db": 20.87, "was": "snap"},
            -10,
        ),
    ],
)
def test_truths_that_lay_far_outside_their_bounds(product, inputs, truth_db):
    result = calkb.sigma0(product, incidence_angle=23, **inputs)
    low_db, high_db = total(result)
    assert low_db <= truth_db - result.sigma0_db <= high_db


def test_a_tolerance_counts_each_candidates_own_adc_loss():
    product = E1 | {"processing_date": "1996-06-01"}
    bright = {"mean_intensity": 380000, "surrounding_intensity": 380000, "incidence_angle": 23}
    with refused("missing-fact", r"off by 4\.8\d dB.*facility"):
        calkb.sigma0(product, **bright, tolerance_db=2)
    assert "could be off by 4.8" in message(calkb.sigma0(product, **bright, tolerance_db=5), "estimated")
    rows = pd.DataFrame([product | bright | {"surrounding_intensity": around} for around in (3e5, 3e4, 3.8e5)])
    found = calkb.sigma0_frame(rows, tolerance_db=2)
    assert found["error"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("product", "inputs", "expected"),
    [
        (ERS1, {}, (-0.4, 0.4)),
        (ERS1, {"k": 8e5}, OPEN),
        (ERS1, {"method": "simplified"}, OPEN),
        (ERS1 | {"processor": "GAMMA", "header_k": 8e5}, {}, OPEN),
        (ERS1 | {"processor": "Homemade"}, {}, OPEN),
        (ERS1 | {"processor": "SNAP"}, {}, OPEN),
        (E1 | PGS | {"facility": "ASF"}, {}, OPEN),
        (ERS1 | {"replica_power": 52}, {}, OPEN),
        (ERS1, {"target_db": 11}, OPEN),
        (ERS1, {"target_db": -20.7}, (-0.4, 0.4)),
        (
            ERS1 | {"acquisition_time": "1993-01-01", "processing_date": "1993-02-01"},
            {"kb": "esa-1993-updated"},
            (-0.75, 0.75),
        ),
        (ASAR, {}, OPEN),
    ],
)
def test_the_calibrations_accuracy_is_stated_once(product, inputs, expected):
    result = at_levels(product, pixels=500, **inputs)
    assert terms(result)["calibration"] == expected
    assert result.uncertainty is None or result.uncertainty.calibration_accuracy_db == expected[1]


@pytest.mark.parametrize(
    ("inputs", "expected"),
    [
        ({}, {}),
        ({"around_db": -7.05}, {"adc_loss": (0, 0.58)}),
        ({"around_db": -21.22}, {"adc_loss": (-0.11, 0)}),
        ({"around_db": -3.91}, {"adc": (-0.5, 0.5)}),
        ({"around_db": -3.91, "adc": "off"}, {"adc_loss": (0, 2.5)}),
        ({"around_db": -3.91, "method": "simplified"}, {"adc_loss": (0, 2.5)}),
        ({"around_db": -1}, {"adc": (-0.5, None)}),
        ({"around_db": -1, "adc": "off"}, {"adc_loss": (0, None)}),
        ({"around_db": None}, {"adc_loss": (0, 6.03)}),
        ({"around_db": None, "surroundings": -1.91}, {"adc_loss": (0, 2.5)}),
        ({"around_db": None, "surroundings": "20"}, {"adc_loss": (0, 6.72)}),
        ({"around_db": None, "target_db": -3.91, "surroundings": "Uniform"}, {"adc": (-0.5, 0.5)}),
        ({"around_db": -7.05, "surroundings": 3}, {"adc_loss": (0, 0.58)}),
    ],
)
def test_the_adc_terms_follow_table_f1(inputs, expected):
    found = {name: bounds for name, bounds in terms(at_levels(ERS1, **inputs)).items() if name.startswith("adc")}
    assert {name: bounds for name, bounds in found.items() if bounds != near(0, 0)} == {
        name: near(*bounds) for name, bounds in expected.items()
    }


def test_a_refusal_by_the_adc_loss_names_the_same_fact_as_one_without_a_tolerance():
    product = E1 | {"processor": "VMP"}
    bright = {"mean_intensity": 380000, "surrounding_intensity": 380000, "incidence_angle": 23}
    with refused("missing-fact") as without:
        calkb.sigma0(product, **bright)
    with refused("missing-fact", "With the ADC loss") as under_a_tolerance:
        calkb.sigma0(product, **bright, tolerance_db=2.7)
    assert "facility" in without.value.message
    assert "processing_date" in without.value.message
    assert under_a_tolerance.value.field == without.value.field


def test_an_implausible_geometry_leaves_a_window_one_open_term_for_the_calibration(tmp_path):
    scene = calkb.synthesize(tmp_path / "scene", columns=100, rows=20)
    result = calkb.sigma0(calkb.read(scene, near_range_time_ms=7), window=(0, 0, 20, 20), adc="off")
    assert "implausible" in codes(result)
    assert [(one.low_db, one.high_db) for one in result.error_budget.terms if one.name == "calibration"] == [OPEN]


def test_a_windows_candidates_are_compared_at_both_of_its_edges(tmp_path):
    scene = calkb.synthesize(tmp_path / "scene", columns=3000, rows=20, sigma0_db=-20, mission="ERS-1")
    dates = {"facility": "D-PAF", "processor": "VMP", "acquisition_time": "1995-01-01"}
    ours, other = (calkb.read(scene, processing_date=day, **dates) for day in ("1995-07-16", "1995-07-15"))
    changes = 10 * np.log10(calkb.gains(other).sigma0 / calkb.gains(ours).sigma0)
    for left in (0, 1000, 2000):
        window = calkb.sigma0(ours, window=(left, 0, 1000, 20), adc="off")
        within = np.append(changes[left : left + 1000], 0)
        assert terms(window)["candidates"] == near(within.min(), within.max(), within=0.001)


def test_an_edition_without_an_adc_correction_still_has_the_loss():
    early = facts("ERS-1 PRI D-PAF", "1993-02-01", "1993-01-01", replica_power=205229)
    assert terms(at_levels(early, around_db=-3.91, kb="esa-1993"))["adc_loss"] == near(0, 2.5)


def test_uniform_surroundings_are_the_targets_and_so_share_its_speckle():
    uniform = at_levels(ERS1, -3.4, None, surroundings="uniform", pixels=300)
    measured = at_levels(ERS1, -3.4, -3.4, pixels=300)
    assert uniform.sigma0_db == measured.sigma0_db == pytest.approx(-3.4 + 2.63)
    bound = terms(measured)["speckle"][1]
    levels, losses = (-4.18, -3.91, -3.65, -3.4, -3.04, -2.69), (1.71, 2, 2.3, 2.63, 3.23, 3.94)
    moved = [side * bound + np.interp(-3.4 + side * bound, levels, losses) - 2.63 for side in (-1, 1)]
    assert terms(uniform)["speckle"] == near(*moved)


@pytest.mark.parametrize("surroundings", ["sea", 94406, "nan", True])
def test_surroundings_that_are_none_of_the_three_kinds_are_refused(surroundings):
    with refused("invalid-fact", "surroundings must be land, uniform"):
        at_levels(ERS1, surroundings=surroundings)


def test_speckle_has_a_sober_enl_and_is_added_in_quadrature():
    result = at_levels(ERS1, pixels=10_000)
    enl = 3 * 10_000 / (22 / 12.5 * 9.8 / 12.5 / math.sin(math.radians(23))) / 1.2
    bound = 1.645 * 10 / math.log(10) / math.sqrt(enl)
    assert terms(result)["speckle"] == near(-bound, bound, within=1e-3)
    assert total(result) == near(-math.hypot(0.4, bound) + db(1 - 10**-1.2), math.hypot(0.4, bound))
    one_pixel = at_levels(ERS1, pixels=1)
    assert terms(one_pixel)["speckle"][1] == pytest.approx(one_pixel.uncertainty.bounds_90_db)
    assert (result.error_budget.not_counted, at_levels(ERS1).error_budget.not_counted) == ((), ("speckle",))


@pytest.mark.parametrize(("target_db", "low_db"), [(-2, -0.0436), (-19, -3.02), (-22.01, None), (-math.inf, None)])
def test_noise_is_counted_at_every_level(target_db, low_db):
    assert terms(at_levels(ERS1, target_db))["noise"] == near(low_db, 0)


@pytest.mark.parametrize(
    ("version", "incidence_angle", "look_angle", "is_open"),
    [
        ("6.3", 26.4, 23.3, True),
        (None, 26.4, 23.3, True),
        ("6.8", 26.4, 23.3, False),
        (None, 26, 23.1, False),
        ("6.8", 28.1, 23.1, True),
    ],
)
def test_where_the_pattern_is_not_known(version, incidence_angle, look_angle, is_open):
    result = at_levels(ERS1 | {"processor_version": version}, incidence_angle=incidence_angle, look_angle=look_angle)
    assert ("pattern" in terms(result)) == is_open


@pytest.mark.parametrize(("kind", "around_db"), [("SLC", -10.2), ("PRI", -3), ("PRI", -10.2)])
def test_an_estimated_geometry_is_tried_at_both_altitudes(kind, around_db):
    product = E1 | PGS | {"product_type": kind}
    estimated = at_levels(product, around_db=around_db, incidence_angle=25, look_angle=None, slant_range_km=None)
    changes = [0]
    for altitude in (775, 815):
        earth, alpha = (2 * 6378.144 + 6356.759) / 3, math.radians(25)
        look = math.asin(earth / (earth + altitude) * math.sin(alpha))
        slant_range = (earth + altitude) * math.sin(alpha - look) / math.sin(alpha)
        exact = {"incidence_angle": 25, "look_angle": math.degrees(look), "slant_range_km": slant_range}
        changes.append(at_levels(product, around_db=around_db, **exact).sigma0_db - estimated.sigma0_db)
    assert terms(estimated).get("geometry", (0, 0)) == near(min(changes), max(changes), within=1e-4)
    assert ("geometry" in terms(estimated)) == (kind == "SLC" or around_db == -3)


def test_the_geometry_cancels_in_an_old_value_whose_tool_used_it_too():
    product = E1 | PGS | {"product_type": "SLC", "header_k": 65026}
    old = {"old_sigma0_db": -10, "incidence_angle": 25}
    assert "geometry" not in terms(calkb.sigma0(product, was="snap", **old))
    assert "geometry" in terms(calkb.sigma0(product, was="header-k", **old))


@pytest.mark.parametrize("angle", [20, 23, 26])
@pytest.mark.parametrize("around", [1e4, 3e5])
def test_the_candidates_are_compared_at_the_targets_angle_with_their_own_loss(angle, around):
    inputs = {"mean_intensity": 1e5, "surrounding_intensity": around, "incidence_angle": angle}
    ours, other = (
        calkb.sigma0(ERS1 | {"processing_date": day, "acquisition_time": "1995-01-01"}, **inputs)
        for day in ("1995-07-16", "1995-07-15")
    )
    assert terms(ours).get("candidates", (0, 0)) == near(*sorted((0, other.sigma0_db - ours.sigma0_db)), within=1e-6)


@pytest.mark.parametrize(
    ("acquired", "variation_db"),
    [("1991-10-31", 1.8), ("1991-11-01", 0.4), ("1992-06-01", 1.8), ("1993-09-30", 0.4), ("1993", 1.8)],
)
def test_an_unknown_replica_power_varies_by_its_period(acquired, variation_db):
    product = facts("ERS-1 PRI", None, acquired) | PGS
    assert terms(at_levels(product, around_db=-20, tolerance_db=2))["replica"] == near(-variation_db, variation_db)


def test_an_unknown_replica_power_moves_the_adc_loss_too():
    product = facts("ERS-1 PRI", None, "1996-01-01") | PGS
    assumed = at_levels(product, around_db=-5, tolerance_db=2)
    ends = [at_levels(product | {"replica_power": 205229 * 10 ** (one / 10)}, around_db=-5) for one in (-1.8, 1.8)]
    assert terms(assumed)["replica"] == near(*(one.sigma0_db - assumed.sigma0_db for one in ends))


def test_the_terms_that_are_rule_data_start_and_end_on_their_days():
    days = {"ERS-1": ("1998-02-23", "1998-02-24"), "ERS-2": ("2000-02-26", "2000-02-27")}
    products = [
        facts(f"{mission} PRI", None, day, replica_power=2e5) | PGS for mission in days for day in days[mission]
    ]
    found = [{name: terms(at_levels(one)).get(name) for name in ("k_1993", "late_mission")} for one in products]
    assert [list(filter(None, one.values())) for one in found] == [[(-0.39, 0)], [], [], [(-0.5, 0.9)]]
    inputs = BORESIGHT | {"mean_intensity": 1e5, "surrounding_intensity": 5e4}
    rows = calkb.sigma0_frame(pd.DataFrame([one | inputs for one in products]))
    alone = [total(calkb.sigma0(one, **inputs)) for one in products]
    np.testing.assert_allclose(rows[["error_low_db", "error_high_db"]], alone)


OWN_ERROR = """
[[error]]
id = "error.our-station"
name = "our_station"
when = { facility = "UK-PAF" }
low_db = -0.25
high_db = "unknown"
source = { document = "rulings", at = "A test" }
"""


def test_an_own_edition_adds_and_drops_terms(own_edition, tmp_path):
    (own_edition / "errors.toml").write_text(OWN_ERROR)
    edit(own_edition / "edition.toml", "\nversion", '\ndrop = ["error.ers2.late-mission"]\nversion')
    late = ERS2 | {"acquisition_time": "2001-01-01", "processing_date": "2001-02-01"}
    found = terms(at_levels(late, kb=own_edition))
    assert (found["our_station"], "late_mission" in found) == ((-0.25, None), False)
    edit(own_edition / "errors.toml", "low_db", 'reason = "Its antenna was bent."\nlow_db')
    (source,) = [one.source for one in at_levels(late, kb=own_edition).error_budget.terms if one.name == "our_station"]
    assert re.fullmatch(r"Its antenna was bent\. \(.*A test\)", source)
    changes = [one.change for one in calkb.diff("esa-2005", own_edition).changes]
    assert [(one.before, one.after) for one in changes if one.parameter == "error_budget"] == [
        ("late_mission, -0.5 to +0.9 dB", None),
        (None, "our_station, -0.25 to unknown dB"),
    ]
    calkb.export(tmp_path / "export.db", own_edition)
    (row,) = sql(tmp_path / "export.db", "SELECT * FROM error_terms WHERE name = 'our_station'")
    assert (row["low_db"], row["high_db"], json.loads(row["conditions"])) == (-0.25, None, {"facility": "UK-PAF"})


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [("-0.25", "0.25", "low_db"), ('"our_station"', '"noise"', "itself"), ("facility", "station", "unknown key")],
)
def test_check_finds_a_faulty_term(own_edition, old, new, problem):
    (own_edition / "errors.toml").write_text(OWN_ERROR.replace(old, new))
    assert problem in str(calkb.check(own_edition).problems[0])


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
    assert total(at_levels(product | {"replica_power": 2e5}, kb=f"esa-2005@{version}")) == OPEN


@pytest.mark.parametrize("version", ["1.0.0", "1.1.0", "1.2.0", "1.3.0"])
def test_an_earlier_edition_still_gives_a_budget(version):
    assert total(at_levels(ERS1, around_db=None, kb=f"esa-2005@{version}"))[1] == pytest.approx(6.43, abs=0.01)


def test_an_array_has_the_budget_of_each_value():
    draw = np.random.default_rng(3)
    inputs = {name: 10 ** draw.uniform(4, 5.6, 20_000) for name in ("mean_intensity", "surrounding_intensity")}
    inputs |= {"incidence_angle": draw.uniform(19.5, 26.5, 20_000), "pixels": draw.integers(1, 9000, 20_000)}
    product = facts("ERS-1 PRI UK-PAF", "1993-04-08", "1993-01-01", latitude=50)
    found = calkb.sigma0_array(product, **inputs, tolerance_db=30)
    for at in range(0, 20_000, 1000):
        alone = calkb.sigma0(product, **{name: values[at] for name, values in inputs.items()}, tolerance_db=30)
        expected = np.array([alone.sigma0_db, *total(alone)], float)
        np.testing.assert_allclose([found.sigma0_db[at], found.error_low_db[at], found.error_high_db[at]], expected)


def test_rows_with_their_own_geometry_leave_nothing_in_memory():
    def resolve_many(first):
        for step in range(first, first + 100):
            calkb.resolve(
                E1 | GEOMETRY | {"acquisition_time": "1994-01-01", "latitude": 50 + step / 100}, tolerance_db=9
            )

    resolve_many(0)
    tracemalloc.start()
    resolve_many(100)
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 200_000


@pytest.mark.parametrize("adc", ["on", "off"])
def test_a_window_and_a_point_of_a_series_hold_the_truth_with_or_without_the_correction(tmp_path, adc):
    scene = calkb.synthesize(tmp_path / "scene", columns=300, rows=200, sigma0_db=-2, mission="ERS-1")
    (point,) = calkb.series(scene, lat=52.5, lon=5.5, adc=adc).points
    window = calkb.sigma0(scene, window=(110, 60, 80, 80), adc=adc)
    assert (point.error_low_db, point.error_high_db) == near(*total(window), within=0.1)
    assert point.error_low_db < -2 - point.sigma0_db < point.error_high_db < (0.8 if adc == "on" else 3.2)
    assert (point.sigma0_db < -3.5) == (adc == "off")


def test_a_record_keeps_the_surroundings_only_for_its_own_target(tmp_path):
    result = at_levels(ERS1, around_db=None, surroundings="land")
    (tmp_path / "saved.json").write_text(json.dumps(result.to_dict()))
    assert total(calkb.sigma0(tmp_path / "saved.json")) == total(result)
    assert total(calkb.sigma0(tmp_path / "saved.json", mean_intensity=1e5))[1] > 6
    assert calkb.replay(tmp_path / "saved.json").differences == ()


def test_the_text_gives_the_total_and_what_would_narrow_it(run):
    given = E1 | PGS | {"mean_intensity": 66611, "incidence_angle": 23, "pixels": 1000}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in given.items() if value]
    text = " ".join(run("sigma0", *flags).stdout.split())
    assert "Uncertainty: -1.1" in text
    assert "Most of it is the ADC loss. If the surroundings are land, give --surroundings land." in text
