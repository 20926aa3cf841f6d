"""Tables as other programs write them, and ours as other programs read them."""

import io
import json
import tempfile
import zipfile
from datetime import UTC, date, datetime

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import calkb
from tests.support.cases import WORKED_EXAMPLE, refused
from tests.support.workbooks import write_xls, write_xlsx

# The note's Appendix D gives K 944000 for the first, and 93325.3 for the second.
ROWS = {
    "mission": ["ERS-2", "ERS-2"],
    "product_type": ["PRI", "SLC"],
    "facility": ["D-PAF", "D-PAF"],
    "processing_date": [date(1998, 3, 2), date(1998, 3, 3)],
    "acquisition_time": [datetime(1998, 2, 11, 9, 30)] * 2,
    "orbit": [14712, 14713],
}
GRID = [list(ROWS), *map(list, zip(*ROWS.values(), strict=True))]


def constants(table):
    calkb.batch(table, written := io.StringIO())
    return list(pd.read_csv(io.StringIO(written.getvalue())).k)


def test_an_xls_that_holds_a_zip_is_still_an_xls(tmp_path):
    path = write_xls(tmp_path / "themed.xls", [list(map(str, row)) for row in GRID])
    with zipfile.ZipFile(path, "a") as theme:
        theme.writestr("theme/theme1.xml", "<theme/>")
    assert zipfile.is_zipfile(path)
    assert constants(path) == [944000, 93325.3]


@pytest.mark.parametrize("by", [["product_type"], ["processing_date"], ["orbit", "mission"]])
@pytest.mark.parametrize("writer", ["polars", "pandas", "arrow"])
def test_a_partitioned_folder(tmp_path, writer, by):
    folder = tmp_path / "parts"
    if writer == "polars":
        pl.DataFrame(ROWS).write_parquet(folder, partition_by=by)
    elif writer == "pandas":
        pd.DataFrame(ROWS).to_parquet(folder, partition_cols=by)
    else:
        pq.write_to_dataset(pa.table(ROWS), folder, by)
    assert constants(folder) == [944000, 93325.3]


@pytest.mark.parametrize("absent", ["NaN", "nan", "NAN", "-nan", "NaT", "<NA>"])
@pytest.mark.parametrize("fact", ["header_k", "processing_date", "facility", "nominal_replica", "processor_version"])
def test_text_for_a_missing_value_is_absent(fact, absent):
    given = {"mission": "ERS-2", "product_type": "PRI", "processor": "PGS", "acquisition_time": "1999-05-01"}
    assert calkb.Product(**given, **{fact: absent}) == calkb.Product(**given)
    frame = pd.DataFrame([given | {fact: absent}])
    assert constants(io.StringIO(frame.to_csv())) == list(calkb.resolve_frame(frame).k) == [944061]


def test_pythons_json_writes_nan_bare():
    assert constants(io.StringIO(json.dumps([WORKED_EXAMPLE | {"header_k": float("nan")}]))) == [1e6]


def test_lists_of_one_in_a_table_and_a_frame():
    rows = [WORKED_EXAMPLE | {"processing_date": day} for day in ("1996-04-25", "1998-01-01")]
    boxed = [{name: [value] for name, value in row.items()} for row in rows]
    assert (
        constants(io.StringIO(json.dumps(boxed))) == list(calkb.resolve_frame(pd.DataFrame(boxed)).k) == [1e6, 944061]
    )


@pytest.mark.parametrize("source", ["xlsx", "parquet"])
def test_columns_that_pass_through_keep_their_types(tmp_path, source):
    path = tmp_path / f"in.{source}"
    if source == "xlsx":
        write_xlsx(path, GRID)
    else:
        pq.write_table(pa.table(ROWS), path)
    calkb.batch(path, tmp_path / "out.xlsx")
    first = [cell.value for cell in openpyxl.load_workbook(tmp_path / "out.xlsx").active[2]]
    assert first[2:7] == ["D-PAF", datetime(1998, 3, 2), datetime(1998, 2, 11, 9, 30), 14712, 944000]


def test_text_that_looks_like_a_date_stays_text(tmp_path):
    calkb.batch(io.StringIO(pd.DataFrame([WORKED_EXAMPLE]).to_csv(index=False)), tmp_path / "out.xlsx")
    assert openpyxl.load_workbook(tmp_path / "out.xlsx").active["D2"].value == "1996-04-25"


def test_a_series_has_real_dates(tmp_path):
    dates = {"acquisition_time": "1996-04-01T21:40:05", "processing_date": "1997-06-02"}
    found = calkb.series(calkb.synthesize(tmp_path / "s", columns=300, rows=200, **dates), lat=52.5, lon=5.5)
    for name in ("o.xlsx", "o.parquet"):
        found.write(tmp_path / name)
    (row,) = pq.read_table(tmp_path / "o.parquet").to_pylist()
    assert row["acquisition_time"] == datetime(1996, 4, 1, 21, 40, 5, tzinfo=UTC)
    assert row["processing_date"] == date(1997, 6, 2)
    cells = dict(zip(*openpyxl.load_workbook(tmp_path / "o.xlsx").active.values, strict=True))
    assert cells["acquisition_time"] == datetime(1996, 4, 1, 21, 40, 5)
    assert cells["processing_date"] == datetime(1997, 6, 2)


def test_a_failed_xlsx_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr("xlsxwriter.packager.Packager._write_workbook_file", full_disk)
    with refused("write-failed", "No space"):
        calkb.batch(pd.DataFrame(ROWS), tmp_path / "out.xlsx")
    assert list(tmp_path.iterdir()) == []


def full_disk(*arguments):
    raise OSError(28, "No space left on device")
