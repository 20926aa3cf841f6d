import io
import random
import subprocess
import sys
import tracemalloc
import warnings
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import calkb
from tests.support.cases import EXAMPLES, STRIDE, WORKED_EXAMPLE, codes, facts, refused

EDGES = [
    *("1991-07-17", "1992-04-02", "1992-09-01", "1993-04-08", "1995-07-13", "1995-07-16", "1997-01-20", "1998-02-24"),
    *("2000-03-10", "2002-04-13", "2003-02-26", "2004-09-04", "2004-09-04T10:04:14", "2005-03-21", "2006-12-21"),
]
CHOICES = {
    "mission": ["ERS-1", "ers2", "ERS-2", "E1", "Envisat", "ERS-3", None],
    "product_type": ["PRI", "PRI", "SLC", "slci", "IMM", None],
    "facility": ["UK-PAF", "ESRIN", "D-PAF", "I-PAF", "Kiruna", None],
    "processor": [None, None, "VMP", "PGS", "EODC"],
    "processor_version": [None, "6.7", "6.10"],
    "swath": [None, None, None, "IS2"],
    "polarisation": [None, "VV"],
    "nominal_replica": [None, False, True],
    "header_k": [None, None, 666110.0, 666111.0, 944061.0, 297166.6, 650.26, 123456.0, 0.0, -5.0],
    "replica_power": [None, 150000.0, 704.0, 205229.0],
    "latitude": [None, None, 50.0, 70.0, 70.0, 70.0, 91.0],
}


def varied_rows(seed, count=1500):
    draw = random.Random(seed)

    def moment():
        nudge = draw.choice([0, 0, -1, 1, -86400, 86400, draw.randrange(10**8)])
        return datetime.fromisoformat(draw.choice(EDGES)).replace(tzinfo=UTC) + timedelta(seconds=nudge)

    for _ in range(count):
        acquired, processed = sorted([moment(), moment()], reverse=draw.random() < 0.05)
        yield {name: draw.choice(values) for name, values in CHOICES.items()} | {
            "acquisition_time": draw.choice([acquired] * 9 + [None]),
            "processing_date": draw.choice([processed.date()] * 4 + [acquired.date(), None]),
        }


def as_text(row, draw):
    def text(value):
        if isinstance(value, date):
            forms = ["%Y-%m-%d"] * 2 + ["%d-%b-%Y"] + ["%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S"] * 3
            return "03/04/1996" if draw.random() < 0.01 else value.strftime(draw.choice(forms))
        return value if value is None else str(value)

    return {name: text(value) for name, value in row.items()}


def row_by_row(row):
    try:
        found = calkb.resolve(row)
    except calkb.CalkbError as error:
        return {"k": None, "k_rule": None, "error": error.code, "warnings": set()}
    numbers = {name: one.value for name, one in found.parameters.items() if isinstance(one.value, float | bool | str)}
    return numbers | {"k_rule": found.parameters["k"].rule, "error": None, "warnings": codes(found)}


KINDS = {
    "pandas": pd.DataFrame,
    "pandas categories": lambda rows: pd.DataFrame(rows).astype({"mission": "category", "facility": "category"}),
    "pandas nullable": lambda rows: pd.DataFrame(rows).convert_dtypes(),
    "polars": lambda rows: pl.DataFrame(rows, infer_schema_length=None),
    "polars categories": lambda rows: pl.DataFrame(rows, infer_schema_length=None).cast({"mission": pl.Categorical}),
    "arrow": lambda rows: pa.concat_tables([(table := pa.Table.from_pylist(rows))[:99], table[99:]]),
}


@pytest.mark.parametrize("typed", [True, False])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore:Some dates can be read in two ways")
def test_a_frame_equals_resolve_row_by_row(kind, typed):
    rows, draw = list(varied_rows(f"{kind}{typed}", 300 + 1200 // STRIDE)), random.Random(1)
    rows = rows if typed else [as_text(row, draw) for row in rows]
    frame = KINDS[kind](rows)
    answered = calkb.resolve_frame(frame)
    assert type(answered) is type(frame)
    found = pa.table(answered).to_pylist()
    for row, answer in zip(rows, found, strict=True):
        expected, answer["warnings"] = row_by_row(row), set(answer["warnings"].split())
        assert {name: answer[name] for name in expected} == expected, row
    assert sum(answer["error"] is None for answer in found) > len(rows) / 15


def test_our_own_example_once_pandas_has_read_it():
    frame = pd.read_csv(EXAMPLES / "products.csv").set_axis([7, 7, 3, 1])
    answered, written = calkb.resolve_frame(frame), io.StringIO()
    calkb.batch(EXAMPLES / "products.csv", written)
    by_batch = pd.read_csv(io.StringIO(written.getvalue()))
    assert (answered.index.tolist(), answered.columns.tolist()) == ([7, 7, 3, 1], by_batch.columns.tolist())
    assert (
        answered["k"].tolist() == by_batch["k"].tolist() == [1072611.2, 370016, 944000, 234422.55]
    )  # the note's Appendix D
    rows = frame[[name for name in frame if name in calkb.load().facts]]
    assert [calkb.resolve(row).k for _, row in rows.iterrows()] == by_batch["k"].tolist()


def test_time_zones_are_honoured():
    local = pd.to_datetime(["2004-09-04 12:04:13", "2004-09-04 12:04:14"]).tz_localize("Europe/Rome")
    frame = pd.DataFrame({"mission": "ERS-2", "product_type": "PRI", "processor": "PGS", "acquisition_time": local})
    for one in (frame, pl.from_pandas(frame), pa.Table.from_pandas(frame)):
        assert pa.table(calkb.resolve_frame(one))["k"].to_pylist() == [944061, 2371374]


def test_scalars_of_those_libraries():
    given = WORKED_EXAMPLE | {"processor_version": np.nan, "header_k": pd.NA, "replica_power": np.float32(150000)}
    given |= {"processing_date": np.datetime64("1996-04-25"), "nominal_replica": np.False_, "columns": np.int64(8000)}
    product = calkb.resolve(
        given | {"acquisition_time": pd.Timestamp("1996-04-01 10:00"), "latitude": Decimal(5)}
    ).product
    assert (product.processor_version, product.header_k, product.replica_power, product.columns) == (
        None,
        None,
        150000,
        8000,
    )
    with refused("missing-fact", "acquisition_time"):
        calkb.resolve(given | {"acquisition_time": pd.NaT})


def test_a_date_that_was_widened_to_midnight_warns():
    def warned(moment):
        return "boundary-day" in codes(calkb.resolve(facts("ERS-2 PRI", None, pd.Timestamp(moment), processor="PGS")))

    assert [warned(one) for one in ("2004-09-04", "2004-09-04 00:00:01", "2004-09-05")] == [True, False, False]


def test_odd_frames():
    assert len(calkb.resolve_frame(pd.DataFrame([WORKED_EXAMPLE])[:0])) == 0
    with pytest.warns(calkb.CalkbWarning, match="'Satellite' as mission"):
        found = calkb.resolve_frame(pd.DataFrame([WORKED_EXAMPLE]).rename(columns={"mission": "Satellite"}))
    assert found["k"].tolist() == [1e6]
    for bad, cause in ((pl.LazyFrame([WORKED_EXAMPLE]), "collect"), (pd.DataFrame({"a": [1]}), "no column")):
        with refused("invalid-fact", cause):
            calkb.resolve_frame(bad)


def test_it_maps_over_dask():
    frame = pd.DataFrame(varied_rows(3, 300)).astype({"processing_date": "M8[s]"})
    with warnings.catch_warnings(action="error"):
        parts = dd.from_pandas(frame, npartitions=4)
        found = parts.map_partitions(calkb.resolve_frame, meta=calkb.resolve_frame(parts.head(0))).compute()
    pd.testing.assert_series_equal(found["k"], calkb.resolve_frame(frame)["k"])


def test_a_lookup_loads_none_of_them(tmp_path):
    program = f"import sys, calkb; calkb.resolve({WORKED_EXAMPLE}); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True).split()
    assert not {"narwhals", "pandas", "polars", "pyarrow", "numpy", "python_calamine", "xarray"} & set(loaded)


def test_a_few_unlike_rows_need_little_memory():
    """The memory that a request takes once stays with its thread, so the service would keep it."""
    rows = [
        {
            "mission": f"ERS-{1 + at % 2}",
            "product_type": ("PRI", "SLC")[at // 3],
            "facility": ("ESRIN", "D-PAF", "I-PAF", "UK-PAF")[at % 4],
            "processing_date": f"{1997 + at}-03-01",
            "acquisition_time": f"{1996 + at // 2}-02-01T10:00:00",
            "latitude": 50.0 + at,
            "replica_power": 150_000.0 + at,
            "mean_intensity": 90_000.0,
            "incidence_angle": 23.0,
        }
        for at in range(6)
    ]
    frame = pd.DataFrame(rows)
    calkb.sigma0_frame(frame)
    tracemalloc.start()
    calkb.sigma0_frame(frame)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1_000_000
