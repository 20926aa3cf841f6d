import numpy as np
import pytest

import calkb
from calkb.editions.conditions import AnyOf
from calkb.engine.diff_summary import topics
from calkb.engine.difference import differences
from tests.support.cases import edit


def changes(before, after):
    return calkb.diff(before, after).to_dict()["changes"]


def test_1993_to_2005_shows_the_uk_paf_rise(run):
    (rise,) = [
        change
        for change in changes("esa-1993", "esa-2005")
        if change["parameter"] == "k"
        and change["when"]["processing_date"] == {"from": "1992-09-01", "through": "1997-01-20"}
        and change["when"]["product_type"] == "PRI"
    ]
    assert (rise["when"]["mission"], rise["when"]["facility"], round(rise["db"], 2)) == ("ERS-1", "UK-PAF", 0.81)
    text = run("diff", "esa-1993", "esa-2005", "--all").stdout
    assert "+0.81 dB (890107.2 → 1072611.2)" in text
    assert "processed from 1992-09-01 to 1997-01-20" in text


def test_the_summary_folds_143_cases_into_five_changes_on_two_screens(run):
    found = calkb.diff("esa-2005@1.0.0", "esa-2005@1.1.0")
    assert [{entry.parameter for entry in topic.entries} for topic in found.summary] == [
        {"k", "nominal_replica_factor", "pri_replica_factor", "coverage"},
        {"replica_measure"},
        {"adc_level_k"},
        {"range_spreading_exponent"},
        {"coverage"},
    ]
    assert sum(entry.cases for topic in found.summary for entry in topic.entries) == len(found.changes) == 143
    text = run("diff", "esa-2005@1.0.0", "esa-2005@1.1.0").stdout
    assert len(text.splitlines()) <= 48
    assert all(words in text for words in ("5 changes", "Foreign processor", "chirp failed", "IMM", "2004-09-04"))
    assert run("diff", "esa-2005@1.0.0", "esa-2005@1.1.0", "--all").stdout.count("→ header_k") >= 30


def is_narrower(one, other):
    if isinstance(one, AnyOf):
        return set(one.accepted) <= set(other.accepted)
    return one.absent <= other.absent and all(
        any(
            (start is None or (low and start <= low)) and (end is None or (high and high <= end))
            for start, end in other.intervals
        )
        for low, high in one.intervals
    )


@pytest.mark.parametrize(
    "pair", [("esa-1993", "esa-2005"), ("esa-2016@1.0.0", "esa-2016"), ("esa-2005@1.0.0", "esa-2005")]
)
def test_a_fold_leaves_out_no_product_of_its_cases(pair):
    cases = list(differences(*map(calkb.load, pair)))
    folds = [fold for _, some in topics(cases) for fold in some]
    assert len(folds) < len(cases)
    for change, when in cases:
        own = {condition.fact: condition for condition in when}
        assert any(
            change in fold.changes and all(one.fact in own and is_narrower(own[one.fact], one) for one in fold.when)
            for fold in folds
        )


def test_the_update_is_039_db_in_k():
    found = changes("esa-1993", "esa-1993-updated")
    assert {(change["parameter"], change["db"]) for change in found} == {("k", 0.39)}


def test_products_that_only_one_edition_takes():
    covered = [change["when"] for change in changes("esa-1993", "esa-2005") if change["parameter"] == "coverage"]
    assert any(when["mission"] == "ERS-2" for when in covered)


def test_moving_renaming_and_splitting_are_no_change(rules_copy):
    edit(rules_copy / "k.toml", "k.ers1.pri.i-paf.1994-12", "renamed")
    edit(rules_copy / "k.toml", "through = 1995-03-16", "before = 1995-01-01")
    (rules_copy / "more.toml").write_text(
        'parameter = "k"\n[[rule]]\nid = "rest"\nrank = 2\nvalue = 370016\n'
        'source = { document = "rulings", at = "K" }\n'
        '[rule.when]\nmission = "ERS-1"\nproduct_type = "PRI"\nfacility = "I-PAF"\n'
        "processing_date = { from = 1995-01-01, through = 1995-03-16 }\n"
    )
    tables = rules_copy.parents[1] / "tables"
    (tables / "F2.csv").rename(tables / "F9.csv")
    edit(tables / "index.toml", "table.F2", "table.F9")
    edit(rules_copy / "adc_table.toml", '"F2"', '"F9"')
    assert changes("esa-2005", rules_copy) == []


def test_a_boundary_moved_by_a_day(rules_copy):
    edit(rules_copy / "k.toml", "through = 1994-12-06", "through = 1994-12-07")
    edit(rules_copy / "k.toml", "from = 1994-12-07", "from = 1994-12-08")
    (change,) = changes("esa-2005", rules_copy)
    assert change["when"]["processing_date"] == {"from": "1994-12-07", "through": "1994-12-07"}
    assert change["db"] == pytest.approx(57.96 - 55.68, abs=0.01)


def test_a_table_edit_shows_in_the_products_that_use_it(rules_copy):
    edit(rules_copy / "../../tables/G3c.csv", "1.0,0.243", "1.0,0.543")
    found = changes("esa-2005", rules_copy)
    assert {
        (one["parameter"], one["when"]["mission"], kind, one["db"])
        for one in found
        for kind in np.atleast_1d(one["when"]["product_type"])
    } == {
        ("antenna_correction", "ERS-2", "SLC", -0.3),
        ("applied_pattern", "ERS-2", "PRI", 0.3),
        ("applied_pattern", "ERS-2", "IMM", 0.3),
    }
    assert found[0]["edited_tables"] == ["G3c"]
