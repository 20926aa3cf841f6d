"""σ0 of many values, each against the plainest way to do a part of the same work."""

import csv
import itertools
import json
import statistics
from pathlib import Path

import numpy as np
import pandas as pd

import calkb
from benchmarks.common import CALKB, measure, products, report, seconds_of, with_headers
from benchmarks.service import running, seconds_of_a_batch

_EARLY_PRI = {
    "mission": "ERS-1",
    "product_type": "PRI",
    "facility": "D-PAF",
    "processing_date": "1994-03-01",
    "acquisition_time": "1994-02-01",
    "replica_power": 188000,
}


def _in_turns(*works: object, rounds: int = 5) -> list[float]:
    times = [[seconds_of(work) for work in works] for _ in range(rounds)]
    return list(map(statistics.median, zip(*times, strict=True)))


def _values(count: int) -> dict[str, np.ndarray]:
    draw = np.random.default_rng(1)
    return {
        "mean_intensity": 10 ** draw.uniform(3.5, 6, count),
        "incidence_angle": draw.uniform(19.5, 26.5, count),
        "surrounding_intensity": 10 ** draw.uniform(4.5, 6, count),
    }


def _plain_equation(mean_intensity, incidence_angle, surrounding_intensity):
    """σ0, β0 and γ0 for _EARLY_PRI, with no check and no error budget."""
    g1, g2, f1 = ((one.nodes, one.values()) for one in map(calkb.load().table, ("G1", "G2c", "F1")))
    earth, k, replica = (2 * 6378.144 + 6356.759) / 3, 666110, 188000 / 205229
    alpha = np.radians(incidence_angle)
    look = np.degrees(np.arcsin(earth / (earth + 785) * np.sin(alpha))) - 20.355
    slant_range = np.sqrt((earth + 785) ** 2 - (earth * np.sin(alpha)) ** 2) - earth * np.cos(alpha)
    applied_db = np.interp(look, *g1)
    level_db = 10 * np.log10(surrounding_intensity / k * replica / (slant_range / 847) ** 3) + applied_db
    loss_db = np.where(surrounding_intensity / k > 10**-0.7, np.interp(level_db, *f1), 0)
    corrections = 10 ** ((applied_db - np.interp(look, *g2) + loss_db) / 10)
    sigma0 = mean_intensity / k * np.sin(alpha) / np.sin(np.radians(23)) * replica * corrections
    return sigma0, *(10 * np.log10(sigma0 / projection) for projection in (1, np.sin(alpha), np.cos(alpha)))


def run(folder: Path) -> None:
    values = _values(1_000_000)
    assert np.allclose(calkb.sigma0_array(_EARLY_PRI, **values).sigma0, _plain_equation(**values)[0], rtol=1e-4)
    plain, ours = _in_turns(lambda: _plain_equation(**values), lambda: calkb.sigma0_array(_EARLY_PRI, **values))
    figure = f"{ours:.3f} s, {ours / plain:.2f} × {plain:.3f} s"
    report("sigma0_array of a million values (target 2 × plain NumPy)", figure, ours <= 2 * plain)

    scenes = [facts | {"latitude": "52.5"} for facts in with_headers(list(products(1000)))]
    numbers = dict.fromkeys(("header_k", "replica_power", "latitude"), float)
    facts = pd.DataFrame(scenes).astype(numbers).sample(1_000_000, replace=True, random_state=1, ignore_index=True)
    frame = facts.assign(**values)
    plain, ours = _in_turns(lambda: calkb.resolve_frame(facts), lambda: calkb.sigma0_frame(frame), rounds=3)
    figure = f"{ours:.2f} s, {ours / plain:.1f} × {plain:.2f} s"
    report("sigma0_frame, a million rows of 1,000 products (target 3 × resolve_frame)", figure, ours <= 3 * plain)

    rows = pd.DataFrame(values).head(20_000).to_dict("records")
    for count, target in ((100, 10_000), (1000, 10_000), (20_000, None)):
        some = scenes[:count] if target else with_headers(list(products(count)))
        items = [{"product": one, **row} for one, row in zip(itertools.cycle(some), rows)]
        body = json.dumps({"items": items}).encode()
        rate = len(items) / statistics.median(_first_batch_of_a_server(body) for _ in range(3))
        what = f"POST /v1/sigma0/batch, 20,000 items of {count:,} products" + (" (target 10,000/s)" if target else "")
        report(what, f"{rate:,.0f} items/s", target and rate >= target)


def _first_batch_of_a_server(body: bytes) -> float:
    """A new server each time, so that it has seen none of the products."""
    with running(*CALKB, "serve") as (url, _):
        return seconds_of_a_batch(f"{url}/v1/sigma0/batch", body)


def run_large_table(folder: Path) -> None:
    scenes = with_headers(list(products(1000)))
    headings = sorted({name for facts in scenes for name in facts})
    values = _values(100_000)
    cells = zip(itertools.cycle(scenes), *(np.round(one, 2).tolist() for one in values.values()))
    rows = [[*(facts.get(name, "") for name in headings), *numbers] for facts, *numbers in cells]
    for millions in (1, 10):
        with (table := folder / "values.csv").open("w", newline="") as stream:
            writer = csv.writer(stream)
            writer.writerow([*headings, *values])
            for _ in range(10 * millions):
                writer.writerows(rows)
        seconds, megabytes = measure(*CALKB, "batch", table, "--sigma0", statuses=(0, 1))
        figure = f"{megabytes:.0f} MB, {seconds:.0f} s"
        report(f"batch --sigma0 of {millions} million rows (target 400 MB)", figure, megabytes < 400)
