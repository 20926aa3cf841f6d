import json
import math

import numpy as np
import pytest

import calkb
from calkb.radiometry.speckle import confidence
from tests.support import forward
from tests.support.cases import EXAMPLES, GEOMETRY, WORKED_EXAMPLE, codes, facts, refused

ERS1 = facts("ERS-1 PRI D-PAF", "1997-01-01", "1996-01-01", processor_version="6.8", replica_power=205229)
ERS2 = facts("ERS-2 PRI D-PAF", "1997-01-01", "1996-01-01", processor_version="6.8", replica_power=156000)
UK_1993 = facts("ERS-1 PRI UK-PAF", "1993-01-01", "1992-10-01", replica_power=205229)
BORESIGHT = {"incidence_angle": 23, "look_angle": 20.355, "slant_range_km": 847}
NEAR = {"incidence_angle": 18.94, "look_angle": 16.8, "slant_range_km": 825}
FAR = {"slant_range_km": 866}


def factor(result, name):
    return next(one.db for one in result.factors if one.name == name)


@pytest.mark.parametrize("method", ["comprehensive", "simplified"])
def test_worked_example(run, method):
    arguments = ("--mean-intensity", 475000, "--incidence-angle", 21.29, "--pixels", 132, "--method", method)
    result = json.loads(run("sigma0", EXAMPLES / "worked-example.json", *arguments, "--json").stdout)
    assert round(result["sigma0"], 4) == 0.4414
    assert 10 * math.log10(475000) + sum(one["db"] for one in result["factors"]) == pytest.approx(result["sigma0_db"])
    assert result["beta0_db"] - result["sigma0_db"] == pytest.approx(-10 * math.log10(0.3631), abs=1e-3)
    assert result["gamma0_db"] - result["sigma0_db"] == pytest.approx(-10 * math.log10(0.9318), abs=1e-3)
    assert round(result["uncertainty"]["confidence_half_db"], 2) == 0.76
    assert result["warnings"] == []


TABLE_I1 = """
1 8 16 24 32 40 47 53 59 64 68 72 75
2 12 24 35 46 56 64 71 77 81 85 88 90
3 15 30 43 55 66 74 81 86 89 92 94 95
4 17 34 49 62 73 81 87 91 93 95 97 98
5 19 38 54 68 78 86 90 94 96 97 98 98
9 26 50 69 82 90 95 97 98 99 99 99 99
10 28 53 71 84 92 96 98 99 99 99 99 99
15 34 62 81 92 97 99 99 99 99 99 99 99
20 39 69 87 96 99 99 99 99 99 99 99 99
50 59 89 98 99 99 99 99 99 99 99 99 99
100 75 97 99 99 99 99 99 99 99 99 99 99
150 84 99 99 99 99 99 99 99 99 99 99 99
200 89 99 99 99 99 99 99 99 99 99 99 99
250 93 99 99 99 99 99 99 99 99 99 99 99
"""


@pytest.mark.parametrize(
    "row", [list(map(int, row.split())) for row in TABLE_I1.strip().splitlines()], ids=lambda row: row[0]
)
def test_table_i1(row):
    enl, *percents = row
    assert [100 * confidence(enl, step / 2) for step in range(1, 13)] == pytest.approx(percents, abs=1.1)


def test_enl_of_pri_and_slc():
    def uncertainty(product, pixels):
        return calkb.sigma0(product, mean_intensity=1, incidence_angle=23, pixels=pixels).uncertainty

    assert uncertainty(ERS1, 1000).enl == pytest.approx(850, rel=0.005)  # equation I-7b
    assert (uncertainty(ERS1, 1).enl, uncertainty(ERS1, 1).bounds_90_db) == (3, pytest.approx(4.5, abs=0.05))
    slc = facts("ERS-2 SLC D-PAF", None, "1999-01-01", range_spacing_m=7.9, azimuth_spacing_m=4)
    assert uncertainty(slc, 1000).enl == pytest.approx(1000 / (5.3 / 4 * 9.8 / 7.9))
    assert uncertainty(slc, 1).enl == 1


@pytest.mark.parametrize("is_slc", [False, True])
@pytest.mark.parametrize("by_orbit", [False, True])
def test_geometry_against_vectors(is_slc, by_orbit):
    kind = f"ERS-1 {'SLC' if is_slc else 'PRI'} UK-PAF"
    product = facts(kind, "1993-04-07" if by_orbit else "1993-04-08", "1992-10-01", replica_power=2e5) | GEOMETRY
    gains = calkb.gains(product | {"range_spacing_m": 7.904, "columns": 4900} if is_slc else product)
    incidence, look, slant = forward.swath(len(gains.column), is_slc, by_orbit)
    assert np.abs(gains.incidence_angle - incidence).max() < 1e-3
    assert np.abs(gains.look_angle - look).max() < 1e-3
    assert np.abs(gains.slant_range_km - slant).max() < 0.005


def test_ec_is_interpolated_in_db_in_both_directions():
    result = calkb.sigma0(UK_1993 | {"latitude": 61.25}, mean_intensity=1, **BORESIGHT | {"look_angle": 20.355 + 2.25})
    ec, g1, g2c = (-1.93 - 2.48 - 2.07 - 2.63) / 4, (0.036 - 0.033) / 2, (0.188 + 0.112) / 2
    assert factor(result, "antenna_pattern") == pytest.approx(ec + g1 - g2c)


def test_latitude_outside_the_ec_table():
    with refused("missing-fact", "latitude"):
        calkb.sigma0(UK_1993, mean_intensity=1, **BORESIGHT)
    with refused("out-of-range", "clamp_latitude"):
        calkb.sigma0(UK_1993 | {"latitude": 44.9}, mean_intensity=1, **BORESIGHT)
    held = calkb.sigma0(UK_1993 | {"latitude": -10}, mean_intensity=1, clamp_latitude=True, **BORESIGHT)
    assert (factor(held, "antenna_pattern"), "table-edge" in codes(held)) == (pytest.approx(0.09), True)


@pytest.mark.parametrize(
    ("changes", "ratio"),
    [
        ({"replica_power": 147506, "chirp_density": 100}, 147506 / 205229),
        ({"facility": "ESRIN", "chirp_density": 191.764}, 191.764 / 267.2),
        ({"replica_power": 0, "chirp_density": 191.764}, 191.764 / 267.2),
        ({"facility": "ESRIN", "replica_power": 147506, "chirp_density": 2000}, 147506 / 205229),
        ({"facility": "ESRIN", "processor": "PGS", "replica_power": 147506, "chirp_density": 100}, 147506 / 205229),
        ({"nominal_replica": True, "replica_power": 704}, 1),
        ({"mission": "ERS-2", "replica_power": 100000}, 1),
    ],
)
def test_replica_correction(changes, ratio):
    result = calkb.sigma0(ERS1 | changes, mean_intensity=1, **BORESIGHT)
    assert factor(result, "replica_power") == pytest.approx(10 * math.log10(ratio))


def test_ers1_without_any_replica_measure_resolves_but_has_no_sigma0():
    product = ERS1 | {"replica_power": None}
    assert calkb.resolve(product).k == 666110
    with refused("missing-fact", "replica_power"):
        calkb.sigma0(product, mean_intensity=1, **BORESIGHT)


@pytest.mark.parametrize(
    ("product", "level_db", "adc", "loss_db"),
    [
        (ERS1, -2.69, "auto", 3.94),
        (ERS1, -2.69, "off", 0),
        (ERS1, -7.05, "auto", 0),
        (ERS1, -7.05, "on", 0.29),
        (ERS1, -40, "on", -0.36),
        (ERS1 | {"replica_power": 205229 * 10**0.096}, -4, "auto", 3.23),  # multiplied: the level is -3.04 dB
        (facts("ERS-2 PRI D-PAF", None, "1999-01-01", replica_power=156000), 0, "auto", 1.90),
        (facts("ERS-2 PRI D-PAF", None, "2004-10-01", replica_power=156000 / 10**0.4), 0, "auto", 1.90),
        (facts("ERS-2 PRI D-PAF", None, "1999-01-01"), -10 * math.log10(704 * 139.446 / 156000), "auto", 1.90),
    ],
)
def test_adc_loss_from_the_surroundings(product, level_db, adc, loss_db):
    surrounding = calkb.resolve(product).k * 10 ** (level_db / 10)
    result = calkb.sigma0(product, mean_intensity=1, surrounding_intensity=surrounding, adc=adc, **BORESIGHT)
    assert factor(result, "adc_power_loss") == pytest.approx(loss_db, abs=1e-6)
    assert ("estimated" in codes(result)) == ("replica_power" not in product)


@pytest.mark.parametrize(
    ("product", "inputs", "expected"),
    [
        (ERS1, {"surrounding_intensity": None}, {"adc-unchecked"}),
        (ERS2, {"surrounding_intensity": None, "mean_intensity": 944000 * 10**-0.19}, {"adc-unchecked"}),
        (ERS2, {"surrounding_intensity": None, "mean_intensity": 944000 * 10**-0.21}, set()),
        (ERS1, {"surrounding_intensity": 666110}, {"adc-saturated"}),
        (ERS1 | {"processor_version": "6.7"}, {"incidence_angle": 26.3, "look_angle": 23.2} | FAR, {"pattern-edge"}),
        (ERS1 | {"processor_version": "6.7"}, {"incidence_angle": 26.3, "look_angle": 23.1} | FAR, set()),
        (
            ERS1 | {"processor": "PGS", "processor_version": None, "processing_date": None},
            NEAR,
            {"pattern-edge", "near-noise"},
        ),
        (ERS1 | {"processing_date": "1997-02-01", "product_type": "SLC"}, NEAR, {"table-edge"}),
        (ERS1 | {"processing_date": "1997-02-01", "product_type": "SLC"}, {"look_angle": None}, {"estimated"}),
        (ERS1, {"incidence_angle": 30, "look_angle": None, "slant_range_km": None}, {"outside-sources"}),
        (ERS1 | {"nominal_replica": True}, {"method": "simplified"}, {"advisory"}),
    ],
)
def test_warnings(product, inputs, expected):
    quiet = {"mean_intensity": 10000, "surrounding_intensity": 10000}
    assert codes(calkb.sigma0(product, **quiet | BORESIGHT | inputs)) == expected


def test_ers2_needs_a_replica_power_after_2005_only_if_the_adc_is_corrected():
    product = facts("ERS-2 PRI D-PAF", None, "2008-01-01")
    assert calkb.sigma0(product, mean_intensity=944061, surrounding_intensity=1e5, **BORESIGHT).sigma0 == pytest.approx(
        1
    )
    with refused("no-rule", "replica_power"):
        calkb.sigma0(product, mean_intensity=1, surrounding_intensity=1e6, **BORESIGHT)


def test_amplitudes_are_squared_without_overflow_and_averaged_as_intensities():
    result = calkb.sigma0(WORKED_EXAMPLE, dn=np.array([65535, 1], np.uint16), **BORESIGHT)
    assert (result.sigma0, result.uncertainty.pixels) == (pytest.approx((65535**2 + 1) / 2e6), 2)


def test_zero_intensity_gives_valid_json():
    result = json.loads(json.dumps(calkb.sigma0(WORKED_EXAMPLE, dn=[0, 0], **BORESIGHT).to_dict(), allow_nan=False))
    assert (result["sigma0"], result["sigma0_db"]) == (0, None)


@pytest.mark.parametrize(
    ("inputs", "code"),
    [
        *(({"mean_intensity": bad}, "invalid-fact") for bad in (-1, math.nan, math.inf, 1e300, "x")),
        *(
            ({"mean_intensity": None, "dn": bad}, "invalid-fact")
            for bad in ([], [1, -1], [math.nan], "12", np.array([np.nan]))
        ),
        *(({"incidence_angle": bad}, "out-of-range") for bad in (0, -23, 90, 120)),
        *(({"incidence_angle": None, "column": bad}, "out-of-range") for bad in (-1, 8000)),
        ({"look_angle": 24}, "out-of-range"),
        ({"slant_range_km": 847000}, "out-of-range"),
        ({"column": 5}, "invalid-fact"),
        ({"pixels": 0}, "invalid-fact"),
        ({"surrounding_intensity": -1}, "invalid-fact"),
        ({"adc": "maybe"}, "invalid-fact"),
        ({"adc": "on"}, "missing-fact"),
        ({"incidence_angle": None}, "missing-fact"),
    ],
)
def test_bad_input(inputs, code):
    with refused(code):
        calkb.sigma0(WORKED_EXAMPLE | GEOMETRY, **{"mean_intensity": 1, "incidence_angle": 23} | inputs)


def test_gains_calibrate_in_one_multiplication():
    product = UK_1993 | GEOMETRY
    gains = calkb.gains(product)
    single = calkb.sigma0(product, mean_intensity=1000, column=1999)
    assert 1000 * gains.sigma0[1999] == pytest.approx(single.sigma0)
    assert forward.db(1000 * gains.gamma0[1999]) == pytest.approx(single.gamma0_db)
    assert not gains.sigma0.flags.writeable
    with refused("too-large"):
        calkb.gains(product | {"columns": 10**8})
    with refused("missing-fact", "satellite_radius_km"):
        calkb.gains(product | {"satellite_radius_km": None})


def test_pixels_needed_meet_table_i2():
    """At mid-swath it has 89% within ±1 dB at 56.5 pixels, and 88% and 96% within ±1.5 and ±2 dB at 25."""
    spread = calkb.sigma0(WORKED_EXAMPLE, mean_intensity=3e5, incidence_angle=23, pixels=10).uncertainty
    needed = dict(tuple(one.to_dict().values()) for one in spread.pixels_needed)
    assert 56.5 < needed[1.0] < 63
    assert needed[2.0] < 25


@pytest.mark.parametrize(("site", "rcs"), [("aalsmeer", 61.36), ("edam", 62.21)])
def test_transponders_are_references(site, rcs):
    assert calkb.load().reference(f"target.{site}").value["nominal_rcs_dbm2"] == rcs
