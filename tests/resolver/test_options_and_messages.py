"""Edges that a mutation of the code once got past."""

import pytest

import calkb
from tests.support.cases import GEOMETRY, WORKED_EXAMPLE, codes, edit, message, refused

SOURCE = 'source = { document = "our-campaign", at = "x" }'


@pytest.mark.parametrize("option", ["k", "nominal_replica_factor"])
def test_an_override_may_be_small_but_not_negative(option):
    assert calkb.resolve(WORKED_EXAMPLE | {"nominal_replica": True}, **{option: 0.5}).value(option) == 0.5
    with refused("invalid-fact", option):
        calkb.resolve(WORKED_EXAMPLE, **{option: -0.5})


def test_a_version_as_a_number_warns_only_where_it_matters():
    facts = WORKED_EXAMPLE | {"facility": "D-PAF", "processor": "VMP"}
    assert "version-unknown" in codes(calkb.resolve(facts | {"processor_version": 6.1}))
    assert "version-unknown" not in codes(calkb.resolve(facts | {"processor_version": 5.1}))


def test_messages_give_the_last_column_the_altitude_and_the_boresight():
    with refused("out-of-range", "0 to 7999"):
        calkb.sigma0(WORKED_EXAMPLE | GEOMETRY, mean_intensity=1, column=8000)
    # By the law of cosines, 500 km at 23° on an Earth of 6371 km is 463 km up.
    low = calkb.sigma0(WORKED_EXAMPLE, mean_intensity=1e5, incidence_angle=23, slant_range_km=500)
    assert "altitude of 460 km" in message(low, "implausible")
    assert "The tables count θ from 20.355°." in calkb.explain(WORKED_EXAMPLE).formula


def test_a_diff_sums_up_a_factor_on_a_fact(own_edition):
    rule = '[[rule]]\nid = "k.header"\nrank = -10\nwhen = { header_k = "present" }\nfrom_fact = "header_k"\ntimes = 2'
    (own_edition / "k.toml").write_text(f'parameter = "k"\n{rule}\n{SOURCE}\n')
    (topic,) = calkb.diff("esa-2005", own_edition).summary
    assert topic.effect == "+3.01 dB (header_k → 2 × header_k)"
    edit(own_edition / "k.toml", 'from_fact = "header_k"', 'from_parameter = "adc_level_k"')
    assert "leaves unused" in calkb.check(own_edition).problems[0].message
