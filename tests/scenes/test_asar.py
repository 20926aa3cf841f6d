import json
import re

import numpy as np
import pytest
import rasterio

import calkb
from tests.support import asar
from tests.support.asar import esas_factor_db, with_made_up_pixels, write_asar
from tests.support.cases import WORKED_EXAMPLE, codes, facts, message, refused
from tests.support.forward import db
from tests.support.products import envisat_bytes

K = 4e6  # large, so that rounding to whole numbers is far below the tolerance
IMP = facts("Envisat PRI", "2008-01-01", "2006-01-01", swath="IS2", polarisation="VV")
# From ESA's vector in the real header, at the first line of its grid record 7: by column, in dB.
ESA_FACTORS = {0: -46.9114, 2588: -48.4567, 5176: -46.9717}


@pytest.mark.parametrize(
    ("kind", "swath", "polarisations", "slices"),
    [
        ("IMS", "IS2", ["VV"], 1),
        ("IMP", "IS6", ["HH"], 1),
        ("IMM", "IS1", ["VV"], 4),
        ("WSM", "WS", ["HH"], 5),
        ("APP", "IS4", ["HH", "HV"], 1),
        ("APM", "IS7", ["VV", "VH"], 2),
        ("APS", "IS3", ["HH", "VV"], 1),
    ],
)
def test_a_simulated_scene_comes_back(tmp_path, made_up_patterns, kind, swath, polarisations, slices):
    constants = dict(zip(polarisations, (K, 3 * K), strict=False))
    path = write_asar(tmp_path / "x.N1", kind, constants, swath=swath, rows=200, slices=slices)
    for band, (polarisation, truth) in enumerate(zip(polarisations, (0.5, 0.2), strict=False), 1):
        product = calkb.read(path, polarisation=polarisation)
        image = calkb.calibrate(product, kb=made_up_patterns)
        assert np.abs(db(image / truth)).max() < 0.02
        assert ("outside-sources" in codes(image)) == kind.startswith("AP")
        with rasterio.open(path) as dataset:
            power = np.abs(dataset.read(band).astype(complex)) ** 2
        assert power[77] * calkb.gains(product, made_up_patterns, row=77).sigma0 == pytest.approx(image[77], rel=1e-4)


def test_control_points_follow_the_slices(tmp_path):
    strip = write_asar(tmp_path / "x.N1", "WSM", {"HH": K}, swath="WS", rows=200, slices=5)
    calkb.calibrate(strip, tmp_path / "o.tif")
    with rasterio.open(tmp_path / "o.tif") as dataset:
        points = dataset.gcps[0]
    assert max(point.row for point in points) == 199.5
    for point in points:
        assert (point.y, point.x) == pytest.approx(asar.place(point.row - 0.5, point.col - 0.5), abs=2e-6)


@pytest.mark.parametrize("route", ["vector", "xca"])
def test_the_real_header_meets_esas_vector(samples, esa_patterns, tmp_path, route):
    header = samples("ASA_IMS")
    rows = calkb.read(header).rows
    lines = [0, rows // 2, rows - 1]
    path = with_made_up_pixels(header, tmp_path / "x.N1", lines)
    edition = esa_patterns.knowledge_base if route == "xca" else None
    if route == "xca":
        with path.open("r+b") as file:
            file.seek(esas_factor_db(header, 20)[1] + 2009)
            file.write(bytes(8060))
        with refused("no-rule", r"ASA_XCA_\w+.*import-xca"):
            calkb.gains(path)
    for row in lines:
        look = calkb.gains(path, edition, row=row).look_angle
        for column in range(0, 5177, 647):
            found = calkb.sigma0(path, edition, window=(column, row, 1, 1))
            assert found.sigma0_db - db(2500) == pytest.approx(esas_factor_db(header, look[column])[0], abs=0.02)
    middle = calkb.gains(path, edition, row=7 * 2332)
    assert db(middle.sigma0[[*ESA_FACTORS]]) == pytest.approx([*ESA_FACTORS.values()], abs=0.02)
    assert middle.look_angle[[*ESA_FACTORS]] == pytest.approx([16.5649, 20.1966, 23.1445], abs=0.002)
    assert middle.warnings == ()


def test_a_pattern_that_contradicts_the_vector_warns(samples, tmp_path):
    edition = calkb.import_xca(asar.write_xca(tmp_path / "x"), tmp_path / "e").output
    assert "own σ0 vector" in message(calkb.gains(samples("ASA_IMS"), edition), "header-differs")


def test_k_is_the_headers_and_otherwise_the_tables():
    assert (calkb.resolve(IMP).k, calkb.resolve(IMP).warnings) == (297166.6, ())
    wide = IMP | {"product_type": "WSM", "swath": "WS"}
    assert [calkb.resolve(wide | {"polarisation": one}).k for one in ("H/H", "vv")] == [6309573.5, 7413102.5]
    differing = calkb.resolve(IMP | {"header_k": 4e5})
    assert (differing.k, codes(differing)) == (4e5, {"header-differs"})
    result = calkb.sigma0(IMP, mean_intensity=297166.6, incidence_angle=30, pixels=500)
    assert (result.sigma0, result.uncertainty) == (pytest.approx(0.5), None)


@pytest.mark.parametrize(
    ("changes", "code", "cause"),
    [
        ({"swath": "WS"}, "invalid-fact", "swath"),
        ({"product_type": "WSM"}, "invalid-fact", "swath"),
        ({"polarisation": "HV"}, "invalid-fact", "polarisation"),
        ({"swath": None}, "missing-fact", "swath"),
        ({"processing_date": "2006-12-20"}, "no-rule", "header"),
        ({"header_k": 1}, "no-rule", "placeholder"),
        ({"acquisition_time": "2002-04-12"}, "uncalibrated", "2002-04-13"),
        ({"acquisition_time": "2012-04-09", "processing_date": "2013-01-01"}, "invalid-fact", "2012-04-08"),
        ({"mission": "ERS-2", "product_type": "WSM", "swath": None}, "unsupported-product", "WSM"),
    ],
)
def test_bad_facts(changes, code, cause):
    with refused(code, cause):
        calkb.resolve(IMP | changes)


def test_bad_products(tmp_path):
    dual = write_asar(tmp_path / "dual.N1", "APP", {"HH": K, "HV": K})
    assert "also has HV" in message(calkb.resolve(dual), "advisory")
    with refused("invalid-fact", "HH.*HV"):
        calkb.read(dual, polarisation="VV")
    with refused("no-rule", "placeholder"):
        calkb.resolve(write_asar(tmp_path / "x.N1", "IMP", {"VV": 1}))
    with refused("no-rule", f"{asar.XCA_NAME}.*import-xca"):
        calkb.calibrate(write_asar(tmp_path / "x.N1", "IMS", {"VV": K}), tmp_path / "o.tif")
    for kind in ("IMG", "APG", "GM1", "WSS"):
        with refused("unsupported-product", f"ASA_{kind}_1P"):
            calkb.resolve(write_asar(tmp_path / "x.N1", kind, {"VV": K}))
    with refused("unsupported-product", "Envisat"):
        calkb.resolve(dual, "esa-2005")


@pytest.mark.parametrize("kind", ["IMP", "APS"])
def test_the_trail_has_no_ers_terms(run, tmp_path, made_up_patterns, kind):
    path = write_asar(tmp_path / "x.N1", kind, {"VV": K})
    for more in ((), ("--cite",)):
        text = run("explain", path, "--kb", made_up_patterns, *more).stdout
        assert "4000000" in text
        assert not re.search(r"replica|ADC|adc_|ERS-|note|23°", text)


@pytest.mark.parametrize("kind", ["SLC", "PRI", "IMM", "WSM", "APP", "APM", "APS"])
def test_synth_makes_each_type(run, tmp_path, made_up_patterns, kind):
    made = run(
        "synth",
        tmp_path / "s.N1",
        "--mission",
        "Envisat",
        "--product-type",
        kind,
        "--sigma0-db",
        -12,
        "--kb",
        made_up_patterns,
    )
    assert made.exit_code == 0, made.stderr
    image = calkb.calibrate(tmp_path / "s.N1", kb=made_up_patterns)
    assert db(np.nanmean(image, dtype=float)) == pytest.approx(-12, abs=0.05)


def test_scan_and_batch_take_asar(run, tmp_path):
    write_asar(tmp_path / "x.N1", "APP", {"HH": K, "HV": K})
    assert json.loads(run("scan", tmp_path, "--db", tmp_path / "c.db", "--json").stdout)["by_k"] == {"4000000": 1}
    table = ",".join(IMP) + "\n" + ",".join(IMP.values())
    assert ",297166.6," in run("batch", "-", input=table).stdout


def test_ers_medium_resolution_is_calibrated_as_pri(tmp_path):
    data = envisat_bytes(np.full((20, 300), 200))
    (tmp_path / "p.E1").write_bytes(data)
    (tmp_path / "m.E1").write_bytes(data.replace(b"SAR_IMP", b"SAR_IMM"))
    precision, medium = (calkb.sigma0(tmp_path / name, window=(0, 0, 50, 20)) for name in ("p.E1", "m.E1"))
    assert (medium.sigma0, medium.uncertainty) == (precision.sigma0, None)
    box = medium.resolution.value("adc_window")
    assert (box["columns"] * 75, box["rows"] * 75) == (1200 * 12.5, pytest.approx(400 * 12.5, rel=0.01))
    assert calkb.resolve(WORKED_EXAMPLE | {"product_type": "IMM"}).k == 944061
