"""Tables as people hold them give what a clean CSV gives."""

import bz2
import csv
import gzip
import io
import json
import lzma
import zipfile
from datetime import date, datetime

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calkb
from calkb.tabular import csv_cells
from tests.support.cases import codes, refused

HEADINGS = ["Satellite", "Type", "PAF", "Sensing start", "Processed", "Range compression", "Site"]
ROWS = [
    ["ERS-1", "PRI", "UK-PAF", datetime(1992, 10, 25, 21, 40), date(1993, 2, 10), "EXTRACTED CHIRP", "Köln"],
    ["ERS-1", "PRI", "I-PAF", "01-OCT-1994", "1995-01-05", "NOMINAL CHIRP", "=1+1"],
]
EXPECTED = [("1072611.2", "1"), ("370016", "291.5")]
TEXT = "".join(",".join(map(str, row)) + "\n" for row in (HEADINGS, *ROWS))
NAMES = {
    "SAR_IMP_1PNESA19960808_205906_00000017G158_00458_26498_0000.E1": "666110",
    "C:\\data\\SAR_IMS_1PNESA20040920_103100_00000017A098_00458_26498_0000.E2.zip": "234422.55",
    "/data/ASA_IMS_1PNESA20040703_205338_000000182028_00172_12250_0000.N1": "",
    "ER02_SAR_IMP_1P_20060807T174703_20060807T174719_ESR_59070.CEOS.tgz": "944061",
}


def answered(table, **options):
    written = io.StringIO()
    summary = calkb.batch(table, written, **options)
    return list(csv.DictReader(io.StringIO(written.getvalue()))), summary


def constants(table, **options):
    return [(row["k"], row["nominal_replica_factor"]) for row in answered(table, **options)[0]]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_natural_headings_are_used_and_named(run):
    assert constants(io.StringIO(TEXT)) == EXPECTED
    said = " ".join(run("batch", "-", input=TEXT).stderr.split())
    assert all(words in said for words in ("Range compression", "nominal_replica", "Site"))


def test_a_workbook_as_people_save_it(tmp_path):
    messy = [["ERS archive, 1990s"], [], [None, *HEADINGS], [None, *ROWS[0]], [], [None, *ROWS[1]], [], []]
    path = workbook(tmp_path / "a.xlsx", Notes=[["Mission"], ["Ask the archive"]], Products=messy)
    assert constants(path) == EXPECTED
    two = workbook(tmp_path / "b.xlsx", Old=[HEADINGS, ROWS[0]], New=[HEADINGS, ROWS[1]])
    with refused("invalid-fact", "Old, New.*`sheet`"):
        constants(two)
    assert constants(two, sheet="New") == EXPECTED[1:]
    path.write_bytes(path.read_bytes()[:2000])
    with refused("unreadable-product", "a.xlsx"):
        constants(path)


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", data)
    return buffer.getvalue()


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_csv(tmp_path, compress):
    (tmp_path / "t").write_bytes(data := compress(TEXT.encode()))
    assert constants(tmp_path / "t") == EXPECTED
    (tmp_path / "t").write_bytes(data[:-30])
    with refused("unreadable-product"):
        calkb.batch(tmp_path / "t", tmp_path / "out.csv")
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize("source", ["csv", "parquet", "frame"])
def test_parquet_and_frames(tmp_path, source):
    frame = pd.read_csv(io.StringIO(TEXT + "ERS-1,PRI,,1992-10-01,1993-01-01,,x\n"))
    frame.to_parquet(tmp_path / "parquet")
    frame.to_csv(tmp_path / "csv", index=False)
    table = frame if source == "frame" else tmp_path / source
    assert constants(table) == [*EXPECTED, ("", "")]
    summary = calkb.batch(table, tmp_path / "out.parquet")
    written = pd.read_parquet(tmp_path / "out.parquet")
    assert (written["k"].tolist()[:2], written["Site"].tolist()) == ([1072611.2, 370016], ["Köln", "=1+1", "x"])
    assert (summary.failed, written["error"][2].startswith("missing-fact: ")) == (1, True)


@pytest.mark.parametrize("header", ["", "file\n", "product_name\n"])
def test_a_list_of_downloads(header):
    rows, _ = answered(io.StringIO(header + "\n".join(NAMES)))
    assert [row["k"] for row in rows] == list(NAMES.values())
    assert rows[2]["error"].startswith(("missing-fact", "no-rule"))


def test_a_name_gives_facts_and_never_stands_for_the_file(run):
    name = next(iter(NAMES))
    product = calkb.Product(product_name=name, processor="VMP")
    assert (product.mission, product.processor, product.processing_date) == ("ERS-1", "VMP", None)
    assert json.loads(run("resolve", "--product-name", name, "--json").stdout)["parameters"]["k"]["value"] == 666110
    missing = run("resolve", name)
    assert (missing.exit_code, "--product-name" in missing.stderr) == (1, True)
    assert codes(calkb.resolve({"product_name": name})) == set()
    with refused("invalid-fact", "product_name"):
        calkb.resolve({"product_name": "holiday.jpg"})


def test_junk_in_a_column_that_used_to_pass_through_fails_no_row():
    table = "mission,product_type,processor,acquisition_time,Type,Version,Processed,swath,Chirp,Centre\n"
    table += "ERS-1,PRI,PGS,1996-01-01,SLC,2,yes,100 km,ok,52N 4E\nERS-1,PRI,PGS,1996-01-01,x,3,1990-01-01,IS9,ok,\n"
    rows, summary = answered(io.StringIO(table))
    assert [row["k"] for row in rows] == ["666110", ""]
    assert "before the day of acquisition_time" in rows[1]["error"]  # that date parses, and contradicts
    assert {"Type", "Version", "Chirp", "Centre"} <= set(summary.passed_through)


def test_column_settles_it(run):
    table = TEXT.replace("PAF,S", "Wo,S").replace("Processed", "Wann")
    result = run("batch", "-", "--column", "Wo=facility", "--column", "wann=processing-date", input=table)
    assert (result.exit_code, "1072611.2" in result.stdout) == (0, True)
    assert "Did you mean facility" in run("batch", "-", "--column", "Wo=facilty", input=table).stderr


@given(st.lists(st.text(' \t\r\n\xa0\ufeff,"=+-@＝1a', max_size=3), max_size=4))
def test_the_shortcut_for_a_plain_csv_line_escapes_what_each_cell_would(cells):
    assert csv_cells.line(cells) == ",".join(map(csv_cells.cell, cells))
