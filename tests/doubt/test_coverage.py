"""Do the bounds hold the truth? `python -m tests.doubt.test_coverage` prints the table in docs/figures.md."""

import csv
import math
from typing import NamedTuple

import numpy as np
import pytest

import calkb
from tests.support.cases import EXAMPLES, facts
from tests.support.ground_truth import measurements

EVERY_GROUND = ("land", "sea", "slick", "dark")
MEASURED = {"surrounding_intensity": "surrounding_intensity"}


class Case(NamedTuple):
    """What the user gives: options, inputs from the simulation, and facts that are kept back."""

    grounds: tuple
    options: dict
    inputs: dict
    hidden: tuple = ()


CASES = {
    "surroundings measured, `adc` auto": Case(EVERY_GROUND, {}, MEASURED),
    "surroundings measured, `adc` on": Case(EVERY_GROUND, {"adc": "on"}, MEASURED),
    "surroundings measured, `adc` off": Case(EVERY_GROUND, {"adc": "off"}, MEASURED),
    "`surroundings` left out": Case(EVERY_GROUND, {}, {}),
    "`surroundings` land": Case(("land", "dark"), {"surroundings": "land"}, {}),
    "`surroundings` 2 dB": Case(("sea", "slick"), {"surroundings": 2}, {}),
    "`surroundings` uniform": Case(("sea",), {"surroundings": "uniform"}, {}),
    "facility and processor hidden": Case(
        EVERY_GROUND, {"tolerance_db": 12}, MEASURED, ("facility", "processor", "processing_date", "header_k")
    ),
    "replica power hidden": Case(EVERY_GROUND, {"tolerance_db": 12}, MEASURED, ("replica_power",)),
    "old values by `header-k`": Case(EVERY_GROUND, {"was": "header-k"}, {"old_sigma0_db": "by_header_k_db"}),
    "old values by `snap`": Case(EVERY_GROUND, {"was": "snap"}, {"old_sigma0_db": "by_snap_db"}),
}


def coverage(case, mission, ground):
    """The share of values that have both bounds, the share of all that their bounds hold, and the median width."""
    found = []
    for product, values in measurements(mission, ground, np.random.default_rng(45)):
        wanted = {"incidence_angle": "incidence_angle", "pixels": "pixels"} | case.inputs
        if "old_sigma0_db" not in wanted:
            wanted["mean_intensity"] = "mean_intensity"
        known = {name: value for name, value in product.items() if name not in case.hidden}
        result = calkb.sigma0_array(known, **{name: values[key] for name, key in wanted.items()}, **case.options)
        found.append([values["true_db"] - result.sigma0_db, result.error_low_db, result.error_high_db])
    off_db, low_db, high_db = np.concatenate(found, axis=1)
    has_both = np.isfinite(low_db + high_db)
    holds = ((low_db <= off_db) & (off_db <= high_db))[has_both]
    return has_both.mean(), holds.mean(), np.median((high_db - low_db)[has_both])


@pytest.mark.parametrize("mission", ["ERS-1", "ERS-2"])
@pytest.mark.parametrize(("name", "ground"), [(name, one) for name, case in CASES.items() for one in case.grounds])
def test_the_bounds_hold_the_truth_nine_times_in_ten(name, ground, mission):
    with_both_bounds, held, _ = coverage(CASES[name], mission, ground)
    assert with_both_bounds >= 0.85
    assert held >= 0.9


def column_of(name, heading):
    lines = (line for line in (EXAMPLES / name).read_text(encoding="utf-8").splitlines() if line[0] != "#")
    return [row[heading] for row in csv.DictReader(lines)]


# How far each read above its known value, in dB. Bear Lakes' mean without its low readings is 59.03 dBm².
TRACK_479 = {"1999-05-23": 59.04, "1999-06-27": 58.96, "1999-09-05": 59.08, "1999-12-19": 58.96, "2000-02-27": 58.06}
TRACK_479 |= {"2000-04-02": 58.18, "2000-05-07": 57.77, "2000-06-11": 57.82, "2000-07-16": 58.05, "2000-09-24": 58.9}
TRACK_479 |= {"2000-10-29": 57.8}
TRACK_207 = zip(*(column_of("bear-lakes-track-207.csv", name) for name in ("date", "rcs_dbm2")), strict=True)
BEAR_LAKES = [("SLC", day, float(rcs) - 59.03) for day, rcs in (*TRACK_479.items(), *TRACK_207)]
TRANSPONDERS = [
    ("PRI", day, db)
    for day, readings in {
        "2000-06-23": [0.552],
        "2000-07-19": [-0.189],
        "2000-07-28": [0.493, 0.171],
        "2000-09-01": [0.382, 0.165],
        "2000-11-10": [0.382, -0.504],
        "2000-12-15": [0.465, -0.050],
        "2001-04-25": [-0.370],
        "2001-05-04": [0.288],
        "2003-02-12": [-1.149],
        "2003-05-09": [-0.320],
    }.items()
    for db in readings
]
RAIN_FOREST = [("PRI", "2005-03-01", float(db) + 6.5) for db in column_of("rain-forest-2005.csv", "gamma0_db")]


@pytest.mark.parametrize(("kind", "day", "too_high_db"), BEAR_LAKES + TRANSPONDERS + RAIN_FOREST)
def test_the_published_readings_lie_within_their_budgets(kind, day, too_high_db):
    product = facts(f"ERS-2 {kind} D-PAF", "2005-03-10", day, processor="VMP", processor_version="6.8")
    intensity = calkb.resolve(product).k * 10**-0.65
    geometry = {"incidence_angle": 23, "look_angle": 20.355, "slant_range_km": 847}
    budget = calkb.sigma0(product, mean_intensity=intensity, surrounding_intensity=intensity, **geometry).error_budget
    assert budget.low_db <= -too_high_db <= budget.high_db
    assert budget.high_db - budget.low_db < 2.5


if __name__ == "__main__":
    print("| What is given | ERS-1 | ERS-2 |\n|---|---|---|")
    for title, one in CASES.items():
        cells = []
        for satellite in ("ERS-1", "ERS-2"):
            figures = {ground: coverage(one, satellite, ground) for ground in one.grounds}
            assert min(both for both, _, _ in figures.values()) >= 0.85, (title, figures)
            cells.append(
                "; ".join(f"{at} {math.floor(100 * held)}%, {db:.1f}" for at, (_, held, db) in figures.items())
            )
        print(f"| {title[0].upper()}{title[1:]} | {' | '.join(cells)} |")
