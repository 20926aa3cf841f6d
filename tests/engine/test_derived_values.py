"""Rules that take their value from a fact or a parameter, and the order of dates."""

import calkb
from tests.support.cases import WORKED_EXAMPLE, facts, message, refused
from tests.support.editions import SOURCE, edition

ERS_2 = {"mission": "ERS2"}


def test_factors_multiply_along_a_chain_of_rules(tmp_path):
    base = f"""parameter = "base"
        definition = {{ kind = "power", unit = "1", description = "x" }}
        rule = [{{ id = "base.fact", when.mission = "ERS-2", from_fact = "header_k", times = 3, {SOURCE} }},
                {{ id = "base.value", when.mission = "ERS-1", value = 70000, {SOURCE} }}]"""
    k = f"""parameter = "k"
        rule = [{{ id = "k", rank = 99, when.facility = "UK-PAF", from_parameter = "base", times = 5, {SOURCE} }}]"""
    ours = edition(tmp_path, base=base, k=k)
    assert calkb.resolve(WORKED_EXAMPLE | {"header_k": 60000}, ours).k == 60000 * 3 * 5
    assert calkb.resolve(facts("ERS-1 PRI UK-PAF", "1996-01-01", "1995-12-01"), ours).k == 70000 * 5


def test_nothing_is_processed_before_its_day_of_acquisition(tmp_path):
    """Processed before the 10th, a product was acquired on the 9th at the latest."""
    rule = f"""parameter = "k"
        [[rule]]
        id = "k.ours"
        rank = 99
        value = 5e5
        {SOURCE}
        when = {{ mission = "ERS-1", processing_date.before = 1996-01-10, acquisition_time.from = 1996-01-DAY }}"""
    assert (
        calkb.resolve(
            facts("ERS-1 PRI D-PAF", "1996-01-09", "1996-01-09"), edition(tmp_path, k=rule.replace("DAY", "09"))
        ).k
        == 5e5
    )
    with refused("invalid-knowledge-base", "k.ours: unreachable"):
        edition(tmp_path, k=rule.replace("DAY", "10"))


def test_a_refusal_counts_the_values_that_it_does_not_list(tmp_path):
    days = [f"{{ on = 2001-01-0{day} }}" for day in range(1, 5)]
    rules = [
        f'[[rule]]\nid = "own.{at}"\nrank = 1\nwhen = {{ processing_date = {day} }}' for at, day in enumerate(days)
    ]
    rules.append('[[rule]]\nid = "own.else"')
    text = "\n".join(f"{rule}\nvalue = {value}\n{SOURCE}" for value, rule in enumerate(rules, 1))
    head = 'parameter = "own"\n[definition]\nkind = "number"\nunit = "1"\ndescription = "Made up"\n'
    with refused("missing-fact", "or one of 2 more"):
        calkb.resolve(facts("ERS-2 PRI", None, "1999-05-01", processor="PGS"), edition(tmp_path, own=head + text))


def test_the_distance_between_two_constants():
    answer = calkb.resolve(WORKED_EXAMPLE | {"header_k": 500_000})
    assert "+3.01 dB from it" in message(answer, "header-differs")


def test_a_term_whose_parameter_is_not_defined_cites_no_rule(rules_copy):
    for name in ("reference_incidence_angle", "geometry_method"):
        (rules_copy / f"{name}.toml").unlink()
    result = calkb.sigma0(WORKED_EXAMPLE, rules_copy, mean_intensity=475000, incidence_angle=21.29)
    assert [(one.rule, one.source) for one in result.factors if one.name == "incidence_angle"] == [(None, None)]
