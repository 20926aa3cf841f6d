"""What counts as a change, and how large it is."""

import json

import numpy as np
import pytest
from calkb.api import create_app
from fastapi.testclient import TestClient

import calkb
from calkb.radiometry.sigma0_change import sigma0_change
from tests.support.cases import WORKED_EXAMPLE, facts
from tests.support.catalogs import sql

ERS_2 = {"mission": "ERS2"}


@pytest.mark.parametrize(
    ("change", "differences"),
    [
        (lambda result: result | {"sigma0": result["sigma0"] * (1 + 5e-10)}, 0),
        (lambda result: result | {"sigma0": result["sigma0"] * (1 + 1e-8)}, 1),
        (lambda result: {name: one for name, one in result.items() if name != "beta0_db"}, 1),
        (lambda result: result | {"more": 1}, 1),
    ],
)
def test_replay_forgives_only_a_rounding_to_ten_digits(tmp_path, change, differences):
    with TestClient(create_app(audit=(audit := tmp_path / "audit.db"))) as client:
        client.post("/v1/sigma0", json={"product": WORKED_EXAMPLE, "mean_intensity": 475000, "incidence_angle": 21})
    (row,) = sql(audit, "SELECT result FROM answers")
    sql(audit, f"UPDATE answers SET result = '{json.dumps(change(json.loads(row['result'])))}'")
    assert len(calkb.replay(audit).differences) == differences


def test_the_change_in_sigma0_covers_every_latitude_only_if_none_is_given(tmp_path):
    early = facts("ERS-1 PRI UK-PAF", "1993-01-20", "1992-12-05", replica_power=205229)

    def change(**more):
        (path := tmp_path / "saved.json").write_text(json.dumps(calkb.resolve(early | more, "esa-1993").to_dict()))
        return calkb.explain(path).by_default_edition.sigma0_db

    each = np.array([change(latitude=latitude) for latitude in np.arange(45, 83, 2.5)])
    assert change() == pytest.approx((each.min(), each.max()), abs=0.01)  # a latitude also moves the nominal swath
    assert each[0, 0] > each.min() + 1


def test_no_change_in_sigma0_is_given_if_only_one_side_has_a_term():
    early = facts("ERS-1 PRI UK-PAF", "1993-01-20", "1992-12-05")
    assert sigma0_change(calkb.resolve(early), calkb.resolve(early | {"replica_power": 205229})) is None


def test_a_record_keeps_its_own_replica_factor_unless_one_is_given(tmp_path):
    answer = calkb.resolve(WORKED_EXAMPLE | {"nominal_replica": True}, nominal_replica_factor=100)
    (path := tmp_path / "saved.json").write_text(json.dumps(answer.to_dict()))
    assert calkb.resolve(path).value("nominal_replica_factor") == 100
    assert calkb.resolve(path, nominal_replica_factor=150).value("nominal_replica_factor") == 150
    assert calkb.explain(path).by_default_edition.sigma0_db == (0, 0)
