"""A cell that cannot be read is never a blank, and every kind of table gives a row what `resolve` gives it."""

import csv
import io
import json
import random
import resource
import subprocess
from datetime import date, datetime

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

import calkb
from tests.support import workbooks
from tests.support.cases import codes, refused, thorough
from tests.support.server import CALKB
from tests.support.workbooks import ABOVE

pytestmark = pytest.mark.filterwarnings("ignore::calkb.CalkbWarning")
NAME = "SAR_IMP_1PNESA19960808_205906_00000017G158_00458_26498_0000"
CHOICES = {
    "mission": ["ERS-1", "ERS-2", "ERS-2", "ERS", None],
    "product_type": ["PRI", "SLC"],
    "facility": ["UK-PAF", "D-PAF", "I-PAF"],
    "processor": ["PGS", "PGS", "VMP", None, "N/A"],
    "processor_version": [None, "6.3", "6.10"],
    "processing_date": ["1996-01-10", "1999-01-01", "2016-03-25", None],
    "acquisition_time": ["1995-09-20", "1995-09-20", "1997-03-01", "2003-01-01T10:00:00", None],
    "header_k": [None, None, "666110"],
    "product_name": [None, None, None, f"{NAME}.E1", f"{NAME}.E2", NAME],
}
HEADINGS = [
    "mission",
    "product_type",
    "facility",
    "processor",
    "processor_version",
    "processing_date",
    "acquisition_time",
]
ROW = ["ERS-1", "PRI", "UK-PAF", "PGS", None, "1996-01-10", "1995-09-20"]


def untidy():
    """The grid with its merges, and the same rows as they are meant."""
    draw, grid, rows = random.Random(18), [list(CHOICES)], []
    for _ in range(400):
        cells = [draw.choice(["#REF!", "#N/A"] if draw.random() < 0.02 else values) for values in CHOICES.values()]
        merged = [bool(rows and above and draw.random() < 0.15) for above in (rows[-1].values() if rows else cells)]
        merged[1] = False
        grid.append([ABOVE if is_merged else cell for cell, is_merged in zip(cells, merged, strict=True)])
        rows.append(
            {name: rows[-1][name] if cell is ABOVE else cell for name, cell in zip(CHOICES, grid[-1], strict=True)}
        )
    return grid, rows


def alone(row):
    try:
        found = calkb.resolve(row)
    except calkb.CalkbError as error:
        return None, error.code, set()
    return found.k, "", codes(found)


def answers(table, **options):
    calkb.batch(table, written := io.StringIO(), **options)
    return list(csv.DictReader(io.StringIO(written.getvalue())))


def summary(row):
    k = float(row["k"]) if row["k"] else None
    return k, (row["error"] or "").partition(":")[0], set((row["warnings"] or "").split())


@pytest.mark.parametrize("kind", ["csv", "xlsx", "ods", "xls", "xlsb", "parquet", "pandas", "index", "polars", "arrow"])
def test_every_row_gets_what_resolve_gives_it(kind, tmp_path):
    (grid, rows), path = untidy(), tmp_path / f"table.{kind}"
    expected, frame = list(map(alone, rows)), pd.DataFrame(rows)
    assert {one[1] for one in expected} >= {"", "invalid-fact", "missing-fact"}
    frames = {"pandas": frame, "polars": pl.from_pandas(frame), "arrow": pa.Table.from_pandas(frame)}
    frames["index"] = frame.set_index(["processor", "mission"])
    if kind in frames:
        assert list(map(summary, pa.table(calkb.resolve_frame(frames[kind])).to_pylist())) == expected
    elif kind in ("csv", "parquet"):
        getattr(frame, f"to_{kind}")(path, index=False)
    else:
        getattr(workbooks, f"write_{kind}")(path, grid)
    assert list(map(summary, answers(frames.get(kind, path)))) == expected


@pytest.mark.parametrize("text", ["#REF!", "#N/A", "#DIV/0!", "#BEZUG!", "#¡REF!", "Err:502", "####", "=B2"])
@pytest.mark.parametrize("fact", ["processor", "processor_version", "facility"])
def test_an_error_is_no_value(text, fact):
    with refused("invalid-fact", "spreadsheet's error"):
        calkb.resolve(dict(zip(HEADINGS, ROW, strict=True)) | {fact: text})


def test_cells_without_a_value_are_named(tmp_path):
    rows = [[*ROW[:3], cell, *ROW[4:]] for cell in ("PGS", "#REF!", "=D2", None)]
    book = openpyxl.load_workbook(workbooks.write_xlsx(tmp_path / "a.xlsx", [HEADINGS, *rows]))
    book.active.merge_cells("C5:D5")
    book.save(tmp_path / "a.xlsx")
    first, *rest = answers(tmp_path / "a.xlsx")
    assert first["k"] == "666110"
    for row, cause in zip(rest, ("D3 holds the error", "D4 is a formula", "D5 is merged with C5"), strict=True):
        assert row["error"].startswith(f"invalid-fact: processor: cell {cause}")


def test_formulas_count_by_their_stored_value(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, HEADINGS)
        for row, value in enumerate(("PGS", 0), 1):
            sheet.write_row(row, 0, ROW)
            sheet.write_formula(row, 3, "=Z1", None, value)
    assert [summary(row)[:2] for row in answers(tmp_path / "a.xlsx")] == [(666110, ""), (None, "invalid-fact")]


@pytest.mark.parametrize("epoch", [datetime(1899, 12, 30), datetime(1904, 1, 1)])
def test_typed_cells(tmp_path, epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append([*HEADINGS, "nominal_replica"])
    book.active.append([*ROW[:5], date(1996, 1, 10), datetime(1995, 9, 20, 10, 4, 14), False])
    book.save(tmp_path / "a.xlsx")
    assert list(answers(tmp_path / "a.xlsx")[0].values())[5:9] == [
        "1996-01-10",
        "1995-09-20T10:04:14",
        "False",
        "666110",
    ]


@pytest.mark.parametrize("kind", ["xlsx", "ods", "xls"])
def test_a_version_stored_as_a_number_warns_in_any_row(tmp_path, kind):
    rows = [["ERS-2", "PRI", "D-PAF", "VMP", version, "2003-06-17", "2003-05-23"] for version in ["6.1"] * 1100 + [6.1]]
    path = getattr(workbooks, f"write_{kind}")(tmp_path / f"a.{kind}", [HEADINGS, *rows])
    found = calkb.batch(path, io.StringIO())
    assert (found.by_warning["version-unknown"], "6.10" in found.notes[0]) == (1, True)


def capped(*arguments):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))

    return subprocess.run([*CALKB, "batch", *map(str, arguments)], preexec_fn=cap, capture_output=True, text=True)


@thorough
def test_a_far_stray_cell_costs_no_memory(tmp_path):
    for cell, expected in (("BZ1048576", ",666110,"), ("XFD1048576", "XFD1048576")):
        book = openpyxl.load_workbook(workbooks.write_xlsx(tmp_path / "a.xlsx", [HEADINGS, ROW]))
        book.active[cell] = "x"
        book.save(tmp_path / "a.xlsx")
        finished = capped(tmp_path / "a.xlsx")
        assert expected in finished.stdout + finished.stderr
    book = openpyxl.load_workbook(workbooks.write_xlsx(tmp_path / "b.xlsx", [HEADINGS, ROW]))
    book.create_sheet("Other")["XFD1048576"] = "x"
    book.save(tmp_path / "b.xlsx")
    assert [capped(tmp_path / "b.xlsx", *more).returncode for more in ([], ["--sheet", "Sheet"])] == [0, 0]
    cells = '<t:table-cell t:number-columns-repeated="1000" o:value="1"/>'
    flood = f'<t:table-row t:number-rows-repeated="1000000">{cells}</t:table-row>'
    assert "too-large" in capped(workbooks.write_ods(tmp_path / "c.ods", [HEADINGS, ROW], flood)).stderr


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"swath": "north"}, 666110),
        ({"swath": "#REF!"}, 666110),
        ({"product_name": "scene 12"}, 666110),
        ({"swath": "north", "mission": None, "acquisition_time": "1993-01-01"}, None),
        ({"product_name": "#REF!"}, None),
        ({"product_name": f"{NAME}.E1", "mission": None, "acquisition_time": "2006-08-08"}, None),
        ({"software": "#REF!", "processor": None}, None),
    ],
)
def test_what_may_be_ignored(changes, expected):
    row = dict(zip(HEADINGS, ROW, strict=True)) | {"processing_date": "2016-03-25"} | changes
    frame = pd.DataFrame([row]).dropna(axis=1)
    for found in (answers(frame)[0], pa.table(calkb.resolve_frame(frame)).to_pylist()[0]):
        assert summary(found)[:2] == (expected, "" if expected else "invalid-fact")
        assert ("advisory" in found["warnings"]) == bool(expected)


def test_of_two_columns_of_names_the_one_with_endings_is_used():
    frame = pd.DataFrame({"id": [NAME], "platform": ["ERS"], "url": [f"https://example.org/{NAME}.E2"]})
    assert answers(frame)[0]["k"] == "944061"


def test_an_output_is_what_its_ending_says(tmp_path):
    texts = ["=1+1", "007", "http://example.org", "<r>x</r>"]
    frame = pd.DataFrame([[*ROW, text] for text in texts], columns=[*HEADINGS, "note"])
    for ending in ("xlsx", "json", "txt"):
        calkb.batch(frame, tmp_path / f"out.{ending}")
    rows = list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.iter_rows(min_row=2))
    assert [(row[7].value, row[7].data_type, row[8].value) for row in rows] == [(text, "s", 666110) for text in texts]
    assert (
        len(json.loads((tmp_path / "out.json").read_text())["results"]) == len(pd.read_csv(tmp_path / "out.txt")) == 4
    )
    for name, options in (("a.ods", {}), ("a.csv.gz", {}), ("a.tsv", {}), ("a.xlsx", {"format": "json"})):
        with refused("invalid-fact"):
            calkb.batch(frame, tmp_path / name, **options)
        assert not (tmp_path / name).exists()


def test_a_partitioned_parquet_folder(tmp_path):
    shared = {name: [value] for name, value in zip(HEADINGS[1:], ROW[1:], strict=True) if name[:9] != "processor"}
    for part, more in (("a", {}), ("b", {"processor": ["PGS"]})):
        (folder := tmp_path / "table/mission=ERS-1/processor_version=6.10").mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(shared | more), folder / f"{part}.parquet")
    found = answers(tmp_path / "table")
    assert [(row["processor_version"], row["k"]) for row in found] == [("6.10", "1072611.2"), ("6.10", "666110")]
    assert calkb.batch(tmp_path / "table", tmp_path / "out.parquet").rows == 2
    (folder / "c.parquet").write_text("cut short")
    with refused("unreadable-product", "c.parquet"):
        answers(tmp_path / "table")
