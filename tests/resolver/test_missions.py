"""ESA's names and catalogues, and products whose mission is not spelt out."""

import pytest

import calkb
from tests.support.cases import EXAMPLES, codes, facts, message, refused

EITHER = {"product_type": "PRI", "processor": "PGS", "acquisition_time": "2003-02-15"}
ERS_ID = "SAR_IMP_1PNESA{}_091621_00000015A081_00465_40900_0000"
ASAR_ID = "ASA_IMP_1PN{}20040820_092721_000000173105_00381_49533_0000"
BEAM = {"swath": "I2", "polarisation": "VV"}


@pytest.mark.parametrize("more", [{}, {"polarisation": "VV"}, {"header_k": 944061}])
def test_ers2_is_assumed_with_a_warning(more):
    found = calkb.resolve(EITHER | more)
    assert (found.k, "Envisat" in message(found, "mission-assumed")) == (944061, True)
    assert found.to_dict().items() <= calkb.explain(EITHER | more).to_dict().items()
    assert "mission-assumed" not in codes(calkb.resolve(EITHER | more, "esa-2005"))


@pytest.mark.parametrize(
    "more", [{"swath": "IS2"}, {"polarisation": "HH"}, {"header_k": 297166.6}, {"header_k_placeholder": True}]
)
def test_nothing_is_assumed_if_a_fact_points_to_envisat(more):
    with refused("missing-fact", "mission"):
        calkb.resolve(EITHER | more)


def test_nothing_is_assumed_over_a_mission_of_ones_own(copy_example):
    folder = copy_example("new-mission")
    (folder / "k.toml").write_text((folder / "k.toml").read_text().replace('"STRIP"', '["STRIP", "PRI"]'))
    with refused("missing-fact", "mission"):
        calkb.resolve(EITHER, folder)
    assert calkb.resolve(EITHER, EXAMPLES / "new-mission").k == 944061


def test_a_types_spelling_shows_the_mission():
    found = calkb.resolve(EITHER | BEAM | {"product_type": "ASA_IMP_1C", "processing_date": "2012-01-01"})
    assert (found.k, found.product.mission) == (297166.6, "Envisat")
    assert "mission-assumed" not in codes(calkb.resolve(EITHER | {"product_type": "SAR_IMP_1P"}))


@pytest.mark.parametrize(("day", "mission", "k"), [("19930101", "ERS-1", 666110), ("20030215", "ERS-2", 944061)])
@pytest.mark.parametrize("platform", [None, "ERS"])
def test_the_date_decides_which_ers(day, mission, k, platform):
    found = calkb.resolve({"product_name": ERS_ID.format(day), "mission": platform})
    assert (found.product.mission, found.k, "mission-assumed" in codes(found)) == (mission, k, False)


def test_in_the_tandem_years_only_the_ending_decides():
    with refused("missing-fact", "ERS-1 or ERS-2") as caught:
        calkb.resolve({"product_name": ERS_ID.format("19960301"), "mission": "ERS"})
    assert caught.value.field == "mission"
    named = {"product_name": ERS_ID.format("19960301") + ".E1", "mission": "ERS"}
    assert calkb.resolve(named).k == calkb.explain(named).resolution.k == 666110
    with refused("invalid-fact", "flew"):
        calkb.resolve(EITHER | {"mission": "ERS", "acquisition_time": "2012-01-01"})


@pytest.mark.parametrize("slip", [{"mission": "ERS-3"}, {"swath": "IS8"}, {"polarisation": "H"}])
def test_one_of_two_equally_near_values_is_never_suggested(slip):
    with refused("invalid-fact") as caught:
        calkb.resolve(slip)
    assert "Did you mean" not in caught.value.message


@pytest.mark.parametrize("pair", ["HH, HV", "HH/HV", "hh+hv", "['HH', 'HV']", "H/H H/V"])
def test_a_pair_of_polarisations_asks_for_one(pair):
    with refused("invalid-fact", "is a pair.*HH or HV"):
        calkb.resolve({"polarisation": pair})


def test_a_name_from_processing_on_demand_has_the_last_table():
    constant = calkb.resolve({"product_name": ASAR_ID.format("ESA"), **BEAM}).parameters["k"]
    assert (constant.value, constant.basis) == (297166.6, "inferred")
    with refused("missing-fact", "processing_date"):
        calkb.resolve({"product_name": ASAR_ID.format("PDE"), **BEAM})
    with refused("no-rule", "2006-12-21"):
        calkb.resolve({"product_name": ASAR_ID.format("ESA"), "processing_date": "2005-01-01", **BEAM})


@pytest.mark.parametrize(
    ("acquired", "processed", "has_table"),
    [
        ("2005-09-16T19:57:32", "2006-12-21", False),
        ("2005-09-16T19:57:32", "2007-01-30", False),
        ("2005-09-16T19:57:32", "2007-01-31", True),
        ("2005-09-16T19:57:33", "2006-12-20", False),
        ("2005-09-16T19:57:33", "2006-12-21", True),
    ],
)
def test_the_table_of_k_starts_later_for_early_data(acquired, processed, has_table):
    product = facts("Envisat WSM", processed, acquired, swath="WS", polarisation="HH")
    explanation = calkb.explain(product)
    assert (explanation.resolution.k if has_table else explanation.error.code) == (
        6309573.5 if has_table else "no-rule"
    )
    assert calkb.resolve(product | {"header_k": 6729766.5}).k == calkb.resolve(product, k=6729766.5).k == 6729766.5


def test_the_orbit_change_of_2010():
    days = ("2010-10-21T23:59:59", "2010-10-22", "2010-11-02T23:59:59", "2010-11-03")
    found = [calkb.resolve(facts("Envisat PRI", None, day, **BEAM)) for day in days]
    assert ["discarding" in message(one, "advisory") for one in found] == [False, True, True, False]


@pytest.mark.parametrize("more", [{"acquisition_time": "2005-01-01"}, {"mission": "Envisat"}, {}])
def test_an_app_with_the_wide_swath_is_told_so(more):
    with refused("invalid-fact", "Only WSM has the swath WS"):
        calkb.resolve({"product_type": "APP", "swath": "WS"} | more)
