import itertools
import json
import math

import pytest

import calkb
from calkb.editions.source_files import builtin_names
from tests.support.cases import EXAMPLES, refused, thorough
from tests.support.server import serving

OTHER_TOOLS = ("header-k", "asar-xarray", "snap")
EARLY = {"mission": "ERS-1", "facility": "UK-PAF", "processing_date": "1993-03-01", "acquisition_time": "1992-12-05"}
PGS = {"processor": "PGS", "acquisition_time": "1999-05-01"}
PRODUCTS = [
    EARLY | {"product_type": "PRI", "header_k": 890107},
    EARLY | {"product_type": "SLC", "header_k": 56662.5},
    PGS | {"mission": "ERS-1", "product_type": "SLC", "header_k": 65026},
    PGS | {"mission": "ERS-2", "product_type": "PRI", "header_k": 944061, "acquisition_time": "2004-09-20"},
    {
        "mission": "Envisat",
        "product_type": "WSM",
        "polarisation": "HH",
        "acquisition_time": "2009-03-01",
        "header_k": 6.3e6,
    },
]


@pytest.mark.parametrize("facts", PRODUCTS)
def test_calibrating_and_then_correcting_is_calibrating_directly(facts):
    facts = facts | {"replica_power": 188000, "latitude": 52.5}
    direct = {}
    for name in builtin_names():
        try:
            direct[name] = calkb.sigma0(facts, name, mean_intensity=3e4, incidence_angle=21, adc="off")
        except calkb.CalkbError as error:
            assert error.code in ("no-rule", "unsupported-product")
    assert len(direct) >= 2
    for (was, old), (name, new) in itertools.product(direct.items(), repeat=2):
        found = calkb.sigma0(facts, name, old_sigma0_db=old.sigma0_db, incidence_angle=21, was=was, adc="off")
        assert (found.sigma0_db, found.mean_intensity) == pytest.approx((new.sigma0_db, 3e4))
        assert found.correction_db == pytest.approx(new.sigma0_db - old.sigma0_db, abs=1e-9)
        assert sum(term.db for term in found.corrections) == pytest.approx(found.correction_db, abs=1e-9)


@pytest.mark.parametrize(("was", "db"), list(zip(OTHER_TOOLS, (0.24, 4.32, 0.0), strict=True)))
@thorough
def test_the_real_pri_header(was, db, samples):
    found = calkb.sigma0(samples("SAR_IMP"), old_sigma0_db=-10, column=4000, was=was)
    assert found.correction_db == pytest.approx(db, abs=0.005)


def test_snap_in_the_2004_window():
    found = calkb.sigma0(PRODUCTS[3], old_sigma0_db=-1, old_surrounding_db=1, was="snap")
    assert [(term.name, round(term.db, 2)) for term in found.corrections] == [("calibration_constant", -4.0)]
    assert any("scene's centre" in notice.message for notice in found.warnings)
    assert not any("Do not calibrate with it" in notice.message for notice in found.warnings)


def test_a_term_that_cancels_needs_no_fact():
    """Neither the angle, the latitude nor the replica power is given."""
    found = calkb.sigma0(PRODUCTS[0], old_sigma0_db=-10, was="snap")
    assert found.correction_db == pytest.approx(10 * math.log10(890107 / 1072611.2))
    assert (found.mean_intensity, found.beta0_db) == (None, None)
    with refused("missing-fact", "replica"):
        calkb.sigma0(PRODUCTS[0] | {"latitude": 52}, old_sigma0_db=-10, incidence_angle=23, was="header-k")
    with refused("missing-fact", "incidence_angle"):
        calkb.sigma0(PRODUCTS[3], old_sigma0_db=-10, was="asar-xarray")


def test_the_loss_is_corrected_from_old_surroundings():
    facts = PRODUCTS[0] | {"replica_power": 205229, "latitude": 52.5}
    direct = calkb.sigma0(facts, mean_intensity=89010.7, surrounding_intensity=890107, incidence_angle=23)
    found = calkb.sigma0(facts, old_sigma0_db=-10, old_surrounding_db=0, incidence_angle=23, was="header-k")
    assert found.adc_applied and found.sigma0_db == pytest.approx(direct.sigma0_db)


@pytest.mark.parametrize("name", OTHER_TOOLS)
def test_another_tools_edition_warns_and_needs_the_headers_k(name):
    assert any("Do not calibrate with it" in notice.message for notice in calkb.resolve(PRODUCTS[3], name).warnings)
    with refused("missing-fact", f"{name} cannot be undone.*header_k"):
        calkb.sigma0(PRODUCTS[3] | {"header_k": None}, old_sigma0_db=-10, incidence_angle=23, was=name)


def test_a_record_names_the_old_edition_by_its_digest_and_never_opens_a_path(tmp_path):
    saved = calkb.sigma0(PRODUCTS[3], old_sigma0_db=-10, was="snap").to_dict()
    (path := tmp_path / "saved.json").write_text(json.dumps(saved))
    assert calkb.sigma0(path).correction_db == saved["correction_db"]
    assert not calkb.replay(path).differences
    saved["record"]["options"]["was"] = str(EXAMPLES / "my-edition")
    path.write_text(json.dumps(saved))
    with refused("missing-fact", "was"):
        calkb.sigma0(path)


def test_an_audit_keeps_the_old_edition(tmp_path):
    item = {"product": PRODUCTS[3], "old_sigma0_db": -10, "was": "esa-2005@1.0.0"}
    with serving("--audit", tmp_path / "audit.db") as client:
        assert client.post("/v1/sigma0", json=item).status_code == 200
        assert client.post("/v1/sigma0/batch", json={"items": [item, {}, item]}).status_code == 200
    replayed = calkb.replay(tmp_path / "audit.db")
    assert (replayed.checked, replayed.differences) == (3, ())
