import struct

import numpy as np
import pytest

import calkb
from calkb.products import discovery
from calkb.products.formats import ImageLayout
from calkb.products.reading import Reading
from tests.support.cases import GEOMETRY, WORKED_EXAMPLE, codes, message, refused
from tests.support.products import envisat_bytes, leader_records, record, volume_directory, write_ceos, write_envisat

PIXELS = np.full((20, 30), 300)


def leader(tmp_path, records):
    (tmp_path / "x.ldr").write_bytes(b"".join(records))
    return tmp_path / "x.ldr"


def test_facts_come_with_their_file_record_and_bytes(tmp_path):
    found = calkb.explain(write_ceos(tmp_path, k=666110, density=191.764)).to_dict()["facts"]
    assert found["header_k"] == {
        "value": 666110,
        "origin": {"file": "LEA_01.001", "record": "facility (ESA GENERAL)", "bytes": "663-678"},
    }
    assert found["processing_date"]["origin"] == {"file": "VDF_DAT.001", "record": "volume text", "bytes": "57-116"}
    assert found["chirp_density"]["value"] == 191.764
    assert found["satellite_radius_km"]["value"] == pytest.approx(7155)


def test_records_are_found_by_type_in_any_order(tmp_path):
    records = leader_records()
    expected = calkb.read(leader(tmp_path, records))
    blank_general = record(9, (10, 200, 31, 50), 12288, {(13, 76): "[ESA GENERAL TYPE]", (77, 12288): bytes(12212)})
    other_station = records[1][:4] + bytes((18, 10, 18, 20)) + records[1][8:]
    shuffled = [
        records[0],
        *records[:1:-1],
        blank_general,
        record(8, (10, 40, 31, 20), 100, {}),
        other_station,
        bytes(300),
    ]
    assert calkb.read(leader(tmp_path, shuffled)) == expected


@pytest.mark.parametrize(
    ("made", "day", "expected", "differs"),
    [
        ("IPAF 02-06-1997", "19970602", "1997-06-02", False),
        ("IPAF 24-07-1998", "19970602", "1998-07-24", True),
        ("", "19970603", "1997-06-03", True),
        ("", "", "1997-06-02", False),
    ],
)
def test_processing_date_prefers_the_volume_text(tmp_path, made, day, expected, differs):
    (write_ceos(tmp_path) / "VDF_DAT.001").write_bytes(volume_directory(made, day))
    resolution = calkb.resolve(tmp_path)
    assert (str(resolution.product.processing_date), "header-differs" in codes(resolution)) == (expected, differs)


@pytest.mark.parametrize("absent", ["-9999999.9999999", bytes(16), "", 0.0])
def test_absent_values(tmp_path, absent):
    assert calkb.read(leader(tmp_path, leader_records(general={(567, 582): absent}))).replica_power is None


def test_another_station_is_no_rule_when_read_and_invalid_when_typed(tmp_path):
    write_ceos(tmp_path, facility="GTS - ERS", k=666110)
    for product in (tmp_path, calkb.read(tmp_path)):
        with refused("no-rule", "GTS - ERS"):
            calkb.resolve(product)
    with refused("invalid-fact", "UK-PAF"):
        calkb.read(tmp_path, facility="GTS - ERS")
    assert calkb.resolve(calkb.read(tmp_path, facility="I-PAF")).k == 686379


def retyped(data, type_code):
    return data[:4] + bytes(type_code) + data[8:]


@pytest.mark.parametrize(("power", "taken"), [(180000.0, 180000), (3.0, None)])
def test_plausible_values_are_taken_from_revision_a(tmp_path, power, taken):
    records = leader_records()
    records[4] = record(5, (18, 200, 18, 50), 12288, {(569, 584): power, (585, 600): 19.4})
    resolution = calkb.resolve(leader(tmp_path, records))
    assert (resolution.product.replica_power, resolution.product.near_incidence_angle) == (taken, 19.4)
    assert "revision A" in message(resolution, "estimated")


def test_facility_records_of_the_other_type_and_esrins_other_label(tmp_path):
    records = leader_records(facility="E-PAF", density=250)
    records[4:] = [retyped(one, (10, 216, 31, 50)) for one in records[4:]]
    answer = calkb.resolve(leader(tmp_path, records))
    assert (answer.product.facility, answer.product.chirp_density, answer.warnings) == ("ESRIN", 250, ())


def test_asf_and_fast_delivery_are_refused_by_name(tmp_path):
    records = leader_records(facility="ASF-PGS", summary={(1111, 1142): "FULL"})
    with refused("unsupported-product", "from ASF"):
        calkb.read(leader(tmp_path, [records[0], retyped(records[1], (10, 10, 18, 20)), *records[2:]]))
    with refused("unsupported-product", "FDC"):
        calkb.read(leader(tmp_path, [records[0], *records[4:]]))


@pytest.mark.parametrize(
    ("field", "text", "named"),
    [
        ((397, 412), "JERS1", "JERS1"),
        ((1111, 1142), "UNPROCESSED SIGNAL DATA", "RAW"),
        ((1111, 1142), "PRECISION GEOCODED IMAGE", "geocoded"),
    ],
)
def test_other_products_are_unsupported(tmp_path, field, text, named):
    with refused("unsupported-product", named):
        calkb.read(leader(tmp_path, leader_records(summary={field: text})))


def test_a_damaged_value_is_refused_until_the_user_gives_it(tmp_path):
    path = leader(tmp_path, leader_records(general={(567, 582): "2O5229.0"}))
    with refused("unreadable-product", "bytes 567-582: replica_power is damaged"):
        calkb.read(path)
    assert calkb.read(path, replica_power=205229).replica_power == 205229


@pytest.mark.parametrize("name", ["LEA_01.001", "VDF_DAT.001"])
def test_a_truncated_header_is_refused(tmp_path, name):
    path = write_ceos(tmp_path) / name
    path.write_bytes(path.read_bytes()[:-300])
    with refused("unreadable-product", f"{name} is damaged or cut short"):
        calkb.read(tmp_path)


def test_envisat_format(tmp_path):
    path = write_envisat(tmp_path / "any name", PIXELS * 1j, mission="ERS2", k=93325.3, nominal=True, facility="PDHS-K")
    product = calkb.read(path)
    assert (product.mission, product.product_type, product.processor, product.facility) == (
        "ERS-2",
        "SLC",
        "PGS",
        "PDHS-K",
    )
    assert (product.header_k, product.nominal_replica, product.latitude, product.rows) == (93325.3, True, 70, 20)
    assert product.replica_power == pytest.approx(205229, rel=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "code", "cause"),
    [
        (b"SAR_IMP_1P", b"SAR_IMG_1P", "unsupported-product", "SAR_IMG_1P"),
        (b"SPH_SIZE=+00", b"SPH_SIZE=+90", "too-large", "4 MiB"),
        (b"NUM_DSD=+00", b"NUM_DSD=+90", "unreadable-product", "do not fit"),
        (b"DS_OFFSET=+0", b"DS_OFFSET=-0", "unreadable-product", "DS_OFFSET"),
        (struct.pack(">f", 666110), b"\x7f\xc0\0\0", "unreadable-product", "header_k is damaged"),
    ],
)
def test_bad_envisat_header(tmp_path, old, new, code, cause):
    (tmp_path / "x.E1").write_bytes(envisat_bytes(PIXELS).replace(old, new, 1))
    with refused(code, cause):
        calkb.read(tmp_path / "x.E1")


@pytest.mark.parametrize(
    ("text", "nominal"), [("Nominal replica", True), ("EXTRACTED CHIRP", False), ("SYNTHETIC CHIRP", None)]
)
def test_an_unknown_kind_of_replica_is_not_passed_over(tmp_path, text, nominal):
    resolution = calkb.resolve(leader(tmp_path, leader_records(summary={(1719, 1734): text})))
    assert (resolution.product.nominal_replica, "header-differs" in codes(resolution)) == (nominal, nominal is None)


def test_a_format_added_by_the_recipe_is_read_and_calibrated(tmp_path, monkeypatch):
    class Lines(ImageLayout):
        sample_type = ">u2"

        def check_lines(self, records, rows):
            return records[:, 0] == rows

    class MadeUp:
        def recognises(self, head):
            return head.startswith(b"MADE-UP")

        def read_headers(self, file, walker):
            return file

        def damaged_part(self, file):
            return None

        def assemble(self, parts):
            for file in parts:
                reading = Reading(file.member.name, image=Lines(file.member, 16, 9, 1, 4, 3, False))
                yield reading.overridden(WORKED_EXAMPLE | GEOMETRY | {"columns": 4, "near_incidence_angle": 23})

    monkeypatch.setattr(discovery, "FORMATS", (*discovery.FORMATS, MadeUp()))
    lines = (bytes([row]) + (100).to_bytes(2) * 4 for row in range(3))
    (tmp_path / "product").write_bytes(b"MADE-UP".ljust(16) + b"".join(lines))
    assert calkb.calibrate(tmp_path / "product")[:, 0] == pytest.approx([100**2 / 1e6] * 3)
