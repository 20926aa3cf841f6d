import csv
from datetime import date, datetime, timedelta

import pytest

import calkb
from tests.support.cases import ROOT, refused
from tests.support.forward import TABLES

FACILITIES = {"E": "ESRIN", "D": "D-PAF", "I": "I-PAF", "U": "UK-PAF"}


def moved(moment, steps):
    if "T" in moment:
        return datetime.fromisoformat(moment) + timedelta(seconds=steps)
    return date.fromisoformat(moment) + timedelta(days=steps)


def cases():
    lines = (ROOT / "tests/data/appendix_rows.csv").read_text(encoding="utf-8").splitlines()
    for row in csv.DictReader(line for line in lines if not line.startswith("#")):
        edges = (("first", -1, "before"), ("first", 0, "value"), ("last", 0, "value"), ("last", 1, "after"))
        for letter in row["facilities"]:
            for end, steps, column in edges:
                dates = moved(row[end], steps), row["other"]
                processed, acquired = dates if row["dated"] == "processed" else reversed(dates)
                facts = {"mission": row["mission"], "product_type": row["type"], "facility": FACILITIES[letter]}
                facts |= {"processing_date": processed, "acquisition_time": acquired}
                if row[column]:
                    label = " ".join(map(str, (row["parameter"], *facts.values())))
                    yield pytest.param(row["parameter"], facts, row[column], id=label)


@pytest.mark.parametrize(("parameter", "facts", "expected"), list(cases()))
def test_row_of_the_note(parameter, facts, expected):
    # Appendices C and E cover some products for which D has no K.
    options = {} if parameter == "k" else {"k": 1e6}
    if expected.startswith("!"):
        with refused(expected[1:]):
            calkb.resolve(facts, **options)
        return
    value = calkb.resolve(facts, **options).to_dict()["parameters"][parameter]["value"]
    multiply, is_pattern, divide = expected.partition("/")
    assert value == ({"multiply": multiply.split(), "divide": divide.split()} if is_pattern else float(expected))


@pytest.mark.parametrize("name", ["G1", "G2a", "G2b", "G2c", "G3a", "G3b", "G3c", "H1", "H2", "F1", "F2"])
def test_table_holds_the_notes_values(name):
    table = calkb.load().table(name)
    assert table.values(70) == pytest.approx(TABLES.get(name) or TABLES[f"{name}_loss"])
    assert name[0] != "F" or list(table.nodes) == TABLES[f"{name}_level"]
