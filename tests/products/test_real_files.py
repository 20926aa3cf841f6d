import json
import shutil
import struct

import numpy as np
import pytest

import calkb
from tests.support.cases import refused

ANSWERS = {
    "SAR_IMP": (
        666110,
        {"mission": "ERS-1", "product_type": "PRI", "processor": "PGS", "processor_version": "ASAR/5.00P01"}
        | {
            "facility": "UK-PAF",
            "processing_date": "2016-03-25",
            "replica_power": 216708,
            "columns": 8089,
            "rows": 9242,
        },
    ),
    "SAR_IMS": (
        65026,
        {
            "mission": "ERS-1",
            "product_type": "SLC",
            "processor": "PGS",
            "processor_version": "4.01",
            "facility": "ESRIN",
        }
        | {"processing_date": None, "replica_power": 196277.93, "columns": 4991, "rows": 26567},
    ),
    "ASA_IMS": (32284.941, {"mission": "Envisat", "product_type": "SLC", "swath": "IS2", "polarisation": "VV"}),
    "ER01": (
        "RAW",
        {"processor": "VMP", "processor_version": "6.8", "facility": "I-PAF", "processing_date": "2002-03-26"}
        | {"replica_power": 147506, "chirp_density": 191.764},
    ),
    "ER02": (
        "RAW",
        {"mission": "ERS-2", "processor": "PGS", "processor_version": "4.04", "processing_date": "2007-08-23"},
    ),
    "ER1_XCA": ("calibration", {}),
    "ER2_XCA": ("calibration", {}),
}


@pytest.mark.parametrize("name", ANSWERS)
def test_every_sample_packed_and_unpacked(samples, run, tmp_path, name):
    answer, facts = ANSWERS[name]
    ways = [samples(name)]
    if ways[0].suffix in (".zip", ".tgz"):
        shutil.unpack_archive(ways[0], tmp_path)
        ways += [tmp_path, *tmp_path.rglob("*")]
    for way in ways:
        result = run("explain", way, "--json")
        explained = json.loads(result.stdout)
        assert {key: explained["product"].get(key) for key in facts} == pytest.approx(facts), way
        if isinstance(answer, str):
            assert (result.exit_code, explained["error"]["code"]) == (1, "unsupported-product")
            assert answer in explained["error"]["message"]
        else:
            assert (result.exit_code, explained["parameters"]["k"]["value"], explained["warnings"]) == (0, answer, [])


def test_slc_incidence_angles_meet_esas(samples):
    assert calkb.gains(samples("SAR_IMS")).incidence_angle[[2495, 4990]] == pytest.approx([23.2832, 26.5170], abs=0.02)


def test_pri_geometry_and_pattern_meet_esas(samples):
    # The tenth antenna point lies just past the last column, so the swath is carried on a little.
    data, gains = samples("SAR_IMP").read_bytes(), calkb.gains(calkb.read(samples("SAR_IMP"), columns=8400))
    grid, antenna = 13710 + 6 * 521, 11118 + 8 * 162
    columns = np.array(struct.unpack_from(">11I", data, grid + 25)) - 1
    assert gains.incidence_angle[columns] == pytest.approx(struct.unpack_from(">11f", data, grid + 113), abs=0.005)
    nanoseconds, look, gain = (np.array(struct.unpack_from(">10f", data, antenna + offset)) for offset in (16, 60, 104))
    ours = np.interp(nanoseconds * 0.299792458e-3 / 2, gains.slant_range_km, gains.look_angle)
    assert ours == pytest.approx(look, abs=0.02)
    (name,) = gains.resolution.value("applied_pattern")["multiply"]
    table = calkb.load().table(name)
    assert np.interp(ours - gains.resolution.value("boresight_angle"), table.nodes, table.values()) == pytest.approx(
        gain, abs=0.03
    )


@pytest.mark.parametrize("number", [1, 2])
def test_pgs_constants_are_those_of_the_xca_files(samples, number):
    values = np.frombuffer(samples(f"ER{number}_XCA").read_bytes(), ">f4", offset=1641)
    for product_type, index in (("SLC", 0), ("PRI", 14)):
        product = {
            "mission": f"ERS-{number}",
            "product_type": product_type,
            "processor": "PGS",
            "acquisition_time": "1996-01-01",
        }
        resolution = calkb.resolve(product)
        assert (resolution.k, resolution.value("boresight_angle")) == pytest.approx(values[[index, 187]], rel=1e-7)


@pytest.mark.parametrize("name", ["SAR_IMP", "SAR_IMS"])
def test_headers_are_not_enough_for_pixels(samples, name):
    with refused("unreadable-product", "headers only"):
        calkb.calibrate(samples(name))
