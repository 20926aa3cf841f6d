"""Arrays, frames, tables and the HTTP batch give each value what `sigma0` gives it."""

import csv
import io
import random

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import calkb
from tests.support.asar import write_asar
from tests.support.cases import EXAMPLES, WORKED_EXAMPLE, refused

pytestmark = pytest.mark.filterwarnings("ignore::calkb.CalkbWarning")
NUMBERS = ("sigma0", "sigma0_db", "beta0_db", "gamma0_db", "error_low_db", "error_high_db", "correction_db")
GEOMETRY = {"latitude": 52.5, "near_incidence_angle": 19.5, "near_range_time_ms": 5.55, "range_spacing_m": 12.5}


def some_product(draw):
    mission, acquired, processed = draw.choice(
        [
            ("ERS-1", "1992-12-05", "1993-03-01"),
            ("ERS-1", "1994-12-20", "1995-01-15"),
            ("ERS-1", "1996-08-08", "1997-01-20"),
            ("ERS-1", "1999-05-01", None),
            ("ERS-2", "1995-06-01", "1996-01-01"),
            ("ERS-2", "1998-05-01", "1998-06-01"),
            ("ERS-2", "2004-09-20", "2010-01-01"),
            ("Envisat", "2009-03-01", None),
        ]
    )
    facts = {"mission": mission, "acquisition_time": acquired, "processing_date": processed}
    facts |= {"product_type": draw.choice(["PRI", "PRI", "SLC"]), "header_k": draw.choice([666110, 944061, None])}
    if mission == "Envisat":
        facts |= {"swath": "IS2", "polarisation": "VV"}
    else:
        facts |= {"facility": draw.choice(["UK-PAF", "I-PAF", "D-PAF", None])}
        facts |= {"processor": draw.choice(["PGS", "VMP", None]), "replica_power": draw.choice([2e5, 1.5e5, None])}
    facts |= draw.choice([GEOMETRY | {"columns": 8000}, {"latitude": 60.0}, {}])
    return {name: value for name, value in facts.items() if value is not None}


def some_inputs(draw):
    def now_and_then(usual, *odd):
        return draw.choice(odd) if draw.random() < 0.08 else usual

    intensity = 10 ** draw.uniform(3, 7)
    target = draw.choice(
        [
            {"mean_intensity": now_and_then(intensity, 0.0, -1.0)},
            {"mean_intensity": intensity},
            {"old_sigma0_db": now_and_then(draw.uniform(-27, 3), -9999.0)},
            {"dn": now_and_then(round(intensity**0.5), 70000, -3)},
        ]
    )
    angle = now_and_then(draw.uniform(19, 27), 0.4, 35.0, 95.0)
    place = draw.choice(
        [
            {"incidence_angle": angle},
            {
                "incidence_angle": angle,
                "look_angle": now_and_then(angle - 2.7, angle),
                "slant_range_km": now_and_then(850.0, 425.0, 8e5),
            },
            {"column": now_and_then(draw.uniform(0, 7999), 9000.0)},
            now_and_then(
                {"incidence_angle": angle}, {}, {"column": 5.0, "row": 3.0}, {"column": 5.0, "look_angle": 20.0}
            ),
        ]
    )
    around = draw.choice(
        [{}, {"surrounding_intensity": 10 ** draw.uniform(4, 6.5)}, {"old_surrounding_db": draw.uniform(-12, 2)}]
    )
    pixels = draw.choice([{}, {"pixels": now_and_then(draw.choice([1, 3, 132, 10**6]), 0, 2.5)}])
    return now_and_then(target, {}, target | {"mean_intensity": 5.0}) | place | around | pixels


def alone(facts, inputs, options):
    """The cells that the row should get."""
    try:
        found = calkb.sigma0(facts, **as_json(inputs), **options)
    except calkb.CalkbError as error:
        return dict.fromkeys(NUMBERS) | {"error": f"{error.code}: {error.message}", "warnings": "", "k": None}
    numbers = vars(found) | {"error_low_db": found.error_budget.low_db, "error_high_db": found.error_budget.high_db}
    codes = " ".join(dict.fromkeys(notice.code for notice in found.warnings))
    cells = {name: numbers[name] for name in NUMBERS} | {"error": None, "warnings": codes, "k": found.resolution.k}
    return cells | {f"correction_{term.name}_db": term.db for term in found.corrections or ()}


def as_json(inputs):
    return inputs | {"dn": [inputs["dn"]]} if "dn" in inputs else inputs


def assert_row(found, expected, with_message):
    for name, value in expected.items():
        cell = None if pd.isna(found.get(name)) or found[name] == "" else found[name]
        if name == "error":
            code, _, message = (value or "").partition(": ")
            cell_code, _, shared = (cell or "").partition(": ")
            assert (cell_code, bool(shared)) == (code, bool(with_message and value))
            assert shared in message  # a row leaves out its own date, and the rules nearest to it
        elif name == "warnings":
            assert (cell or "") == value
        else:
            assert (cell and float(cell)) == (value and pytest.approx(value, rel=1e-9, abs=1e-7)), name


@pytest.mark.parametrize(
    "options",
    [
        {"was": "header-k"},
        {"was": "snap", "tolerance_db": 3},
        {"was": "esa-2005@1.0.0", "adc": "on", "clamp_latitude": True},
        {"method": "simplified", "k": 7e5},
    ],
    ids=str,
)
def test_each_row_equals_sigma0_on_every_route(options, client):
    draw = random.Random(str(options))
    products = [some_product(draw) for _ in range(40)]
    rows = [(draw.choice(products), some_inputs(draw)) for _ in range(500)]
    expected = [alone(*row, options) for row in rows]
    assert sum(one["error"] is None for one in expected) > 60
    frame = pd.DataFrame([facts | inputs for facts, inputs in rows])
    calkb.batch(io.StringIO(frame.to_csv(index=False)), written := io.StringIO(), sigma0=True, **options)
    items = [{"product": facts, **as_json(inputs)} for facts, inputs in rows]
    served = client.post("/v1/sigma0/batch", json={"items": items, **options}).json()["results"]
    served = [{"error": "{code}: {message}".format(**one["error"])} if "error" in one else one for one in served]
    for found, with_message in (
        (calkb.sigma0_frame(frame, **options).to_dict("records"), False),
        (calkb.sigma0_frame(pl.from_pandas(frame), **options).to_dicts(), False),
        (list(csv.DictReader(io.StringIO(written.getvalue()))), True),
        (served, True),
    ):
        for row, one in zip(found, expected, strict=True):
            assert_row(row, one, with_message)

    by_kind = {}
    for (facts, inputs), one in zip(rows, expected, strict=True):
        by_kind.setdefault((products.index(facts), *inputs), []).append((inputs, one))
    for (product, *names), alike in by_kind.items():
        try:
            arrays = {name: [inputs[name] for inputs, _ in alike] for name in names}
            found = calkb.sigma0_array(products[product], **arrays, **options)
        except calkb.CalkbError:
            assert all(one["error"] for _, one in alike)
            continue
        for index, (_, one) in enumerate(alike):
            cells = {name: getattr(found, name)[index] for name in NUMBERS if getattr(found, name) is not None}
            assert_row(cells, {name: one[name] for name in NUMBERS}, False)
        assert {code for _, one in alike for code in one["warnings"].split()} <= {one.code for one in found.warnings}


def test_an_array_of_any_shape_with_blanks_and_a_refusal():
    intensity = np.ma.array([[475000.0], [np.nan], [1.0]], mask=[[False], [False], [True]])
    found = calkb.sigma0_array(WORKED_EXAMPLE, mean_intensity=intensity, incidence_angle=[21.29, 95])
    np.testing.assert_allclose(found.sigma0, [[0.4414, np.nan], [np.nan, np.nan], [np.nan, np.nan]], atol=5e-5)
    assert found.correction_db is None
    assert found.warnings[0].message.startswith("1 of 6 values are refused, and give NaN. The first is at [0, 1]")
    assert found.to_dict()["sigma0"][1] == [None, None]
    with refused("missing-fact", "incidence_angle"):
        calkb.sigma0_array(WORKED_EXAMPLE, mean_intensity=intensity)
    with refused("invalid-fact", "do not fit together"):
        calkb.sigma0_array(WORKED_EXAMPLE, mean_intensity=[1, 2, 3], incidence_angle=[20, 21])


def test_a_data_array_comes_back_as_one():
    intensity = xr.DataArray([475000.0, 950000.0], {"site": ["a", "b"]})
    found = calkb.sigma0_array(
        WORKED_EXAMPLE, mean_intensity=intensity, incidence_angle=xr.DataArray([21.29, 23], dims="x")
    )
    assert found.sigma0.dims == ("site", "x")
    assert found.sigma0.sel(site="b")[0] == pytest.approx(2 * 0.4414, abs=1e-4)


def test_each_value_follows_the_grid_at_its_own_row(tmp_path):
    product = calkb.read(write_asar(tmp_path / "app.N1", "APP", {"HH": 4e5, "HV": 5e5}))
    rows = [0, 3.5, product.rows - 1]
    found = calkb.sigma0_array(product, dn=300, column=7, row=rows, polarisation="HV")
    expected = [calkb.sigma0(product, dn=[300], column=7, row=row, polarisation="HV").sigma0 for row in rows]
    assert list(found.sigma0) == pytest.approx(expected, rel=1e-12) and len(set(expected)) == 3


def test_the_inputs_are_read_as_people_write_them(run, tmp_path):
    facts = ";".join(map(str, WORKED_EXAMPLE.values()))
    (table := tmp_path / "field.csv").write_text(
        f"row;{';'.join(WORKED_EXAMPLE)};Power;Incidence (deg)\n1;{facts};475 000;21,29\n2;{facts};#N/A!;21,29\n"
    )
    result = run("batch", table, "--sigma0", "--column", "Power=mean_intensity")
    first, second = csv.DictReader(io.StringIO(result.stdout))
    assert (first["row"], float(first["sigma0"])) == ("1", pytest.approx(0.4414, abs=5e-5))
    assert second["error"].startswith("invalid-fact: mean_intensity")
    assert "with --column" in run("batch", table, "--sigma0").stderr
    assert "near_incidence_angle" not in run("batch", EXAMPLES / "old-values.csv").stderr
    assert "Give --sigma0 too" in run("batch", table, "--was", "snap").stderr


def test_only_the_parameters_that_are_wanted(run):
    about = ["k_rule", "edition", "edition_digest", "warnings", "error"]
    found = calkb.resolve_frame(pd.DataFrame([WORKED_EXAMPLE]), parameters=["k", "adc_table"])
    assert list(found)[len(WORKED_EXAMPLE) :] == ["k", "adc_table", *about]
    assert (
        run("batch", EXAMPLES / "products.csv", "--parameters", "k")
        .stdout.split("\n")[0]
        .endswith(",".join(["", "k", *about]))
    )
    with refused("invalid-fact", "Did you mean adc_table"):
        calkb.resolve_frame(found, parameters="adc-table")


def test_no_request_names_a_folder_as_was(client):
    item = {"product": WORKED_EXAMPLE, "old_sigma0_db": -5, "was": str(EXAMPLES / "my-edition")}
    assert client.post("/v1/sigma0", json=item).json()["code"] == "not-found"
    assert client.post("/v1/sigma0/batch", json={"items": [item]}).json()["results"][0]["error"]["code"] == "not-found"
