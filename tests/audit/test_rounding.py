import json

import pytest

import calkb

FACTS = {"mission": "ERS-2", "product_type": "PRI", "processor": "PGS", "acquisition_time": "1999-05-01"}


@pytest.mark.parametrize(("change_db", "differs"), [(8e-8, False), (0.01, True)])
def test_a_rounded_db_is_no_difference_and_a_changed_one_is(tmp_path, change_db, differs):
    content = calkb.sigma0(FACTS, mean_intensity=94406, incidence_angle=23).to_dict()
    content["sigma0_db"] += change_db
    (saved := tmp_path / "value.json").write_text(json.dumps(content))
    assert bool(calkb.replay(saved).differences) == differs
