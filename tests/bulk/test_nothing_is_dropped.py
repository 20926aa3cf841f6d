"""A table's cells reach the output, and what cannot be read is said."""

import csv
import io
import json
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import calkb
from calkb.tabular import chunks
from tests.support.cases import WORKED_EXAMPLE, refused

HEADER = "mission,product_type,facility,processing_date,acquisition_time,processor"
ROW = "ERS-2,PRI,UK-PAF,1996-05-01,1996-04-01"
PGS = {"mission": "ERS-2", "product_type": "PRI", "processor": "PGS"}


def answered(source, **options):
    summary = calkb.batch(
        io.BytesIO(source.encode()) if type(source) is str else source, out := io.StringIO(), **options
    )
    if options.get("format") == "json":
        return json.loads(out.getvalue())["results"], summary
    return list(csv.DictReader(io.StringIO(out.getvalue(), newline=""))), summary


@pytest.mark.parametrize("last", [ROW, ROW.replace("UK-PAF", '"UK-PAF"')])
@pytest.mark.parametrize(("ending", "warns"), [("", True), ("\n", False), ("\r\n", False), (",", False)])
def test_a_short_last_row_with_no_line_ending_warns(last, ending, warns):
    text = f"{HEADER}\n{ROW}\n{last}{ending}"
    rows, summary = answered(text)
    assert ["implausible" in row["warnings"] for row in rows] == [False, warns]
    assert any("Row 3" in note and "cut short" in note for note in summary.notes) == warns
    assert ["cut short" in str(one["warnings"]) for one in answered(text, format="json")[0]] == [False, warns]


def test_a_short_last_row_of_measurements_warns():
    table = io.StringIO("rcs_dbm2,date\n59.0,1999-01-01\n59.1,1999-02-01\n5")
    assert any("cut short" in notice.message for notice in calkb.verify.stability(table).warnings)


@pytest.mark.parametrize("headings", ["n (9),n,n", "n,n,n (8)", "n,n,n", "k,k,input_k"])
def test_repeated_headings_lose_no_value(tmp_path, headings):
    text = f"{HEADER},{headings}\n{ROW},PGS,1,2,3\n"
    assert list(answered(text, format="json")[0][0]["input"].values())[-3:] == ["1", "2", "3"]
    calkb.batch(io.StringIO(text), tmp_path / "out.parquet")
    assert list(pq.read_table(tmp_path / "out.parquet").to_pylist()[0].values())[6:9] == ["1", "2", "3"]


def test_more_columns_than_excel_holds_are_refused(tmp_path):
    text = HEADER + "".join(f",{number}" for number in range(16_370)) + f"\n{ROW}\n"
    with refused("too-large", "16384"):
        calkb.batch(io.StringIO(text), tmp_path / "out.xlsx")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("note", ["one\r\ntwo", "one\ntwo", "one\rtwo"])
def test_a_line_ending_inside_a_cell_is_kept(ending, note):
    rows, _ = answered(f'{HEADER},note{ending}{ROW},PGS,"{note}"{ending}{ROW},PGS,plain{ending}')
    assert [(row["note"], row["k"]) for row in rows] == [(note, "944061"), ("plain", "944061")]


FAR = {
    "microseconds as ms": pa.array([925_516_800_000_000, 925_516_800_000], pa.timestamp("ms")),
    "nanoseconds as ms": pa.array([925_516_800_000_000_000, 925_516_800_000], pa.timestamp("ms", "UTC")),
    "before year 1": pa.array([-(10**17), 925_516_800_000_000], pa.timestamp("us")),
    "seconds as days": pa.array([925_516_800, 10712], pa.date32()),
}


@pytest.mark.parametrize("times", FAR)
@pytest.mark.parametrize("kind", ["arrow", "pandas", "polars", "parquet"])
def test_a_time_far_out_of_range_fails_its_row_alone(tmp_path, times, kind):
    columns = {name: [value] * 2 for name, value in PGS.items()}
    table = pa.table(columns | {"acquisition_time": FAR[times], "other": FAR[times]})
    if kind == "parquet":
        pq.write_table(table, source := tmp_path / "in.parquet")
        calkb.batch(source, tmp_path / "out.parquet")
        assert pq.read_table(tmp_path / "out.parquet")["k"].to_pylist() == [None, 944061]
    else:
        as_pandas = {"date_as_object": False, "types_mapper": pd.ArrowDtype if "UTC" in str(FAR[times].type) else None}
        makers = {"arrow": pa.table, "pandas": lambda one: one.to_pandas(**as_pandas), "polars": pl.from_arrow}
        source = makers[kind](table)
        assert pl.Series(calkb.resolve_frame(source)["error"]).to_list() == ["invalid-fact", None]
    rows, _ = answered(source)
    assert [row["k"] for row in rows] == ["", "944061"]
    assert "out of range" in rows[0]["error"]
    assert len(answered(source, format="json")[0]) == calkb.batch(source, tmp_path / "out.xlsx").rows == 2


@pytest.mark.parametrize("time", [np.datetime64(10**18, "ms"), pd.Timestamp(np.datetime64("29000-01-01", "s"))])
def test_one_time_far_out_of_range(time):
    with refused("invalid-fact", "acquisition_time"):
        calkb.resolve(PGS | {"acquisition_time": time})


LAYOUTS = {
    "string_view": lambda cells: pa.array(cells, pa.string_view()),
    "large_string": lambda cells: pa.array(cells, pa.large_string()),
    "dictionary of views": lambda cells: pa.array(cells, pa.string_view()).dictionary_encode(),
    "runs": lambda cells: pa.RunEndEncodedArray.from_arrays([1, 2], cells),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_of_text_in_arrow(tmp_path, layout):
    columns = {name: [value] * 2 for name, value in WORKED_EXAMPLE.items()} | {"acquisition_time": ["1.4.1996", "x"]}
    try:
        table = pa.table({name: LAYOUTS[layout](cells) for name, cells in columns.items()})
    except pa.ArrowNotImplementedError:  # an older Arrow cannot make this layout
        table = pa.table(columns)
    with pytest.warns(calkb.CalkbWarning, match="day first"):
        result = calkb.resolve_frame(table)
    assert (result["k"].to_pylist(), result["mission"].type) == ([1e6, None], table["mission"].type)
    assert [row["k"] for row in answered(table)[0]] == ["1000000", ""]


def test_a_duration_that_python_cannot_hold_passes_through(tmp_path):
    columns = {name: [value] for name, value in WORKED_EXAMPLE.items()}
    table = pa.table(columns | {"wait": pa.array([2**62], pa.duration("s")), "until": [datetime(9999, 12, 31)]})
    calkb.batch(table, tmp_path / "out.xlsx")
    headings, cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active.values
    row = dict(zip(headings, cells, strict=True))
    assert (row["k"], str(row["until"])[:10]) == (1e6, "9999-12-31")


def test_long_rows_after_short_ones_come_in_chunks_of_bounded_size():
    long = "x" * 300_000
    rows = ((number, ["a" if number < 600 or number % 2 else long], None) for number in range(3000))
    sizes = [sum(len(cells[0]) for cells in chunk.rows) for chunk in chunks.chunks_of(rows)]
    assert sum(sizes) == 1200 * 300_000 + 1800
    assert max(sizes) < 80_000_000
