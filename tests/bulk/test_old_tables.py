"""Tables of old values, as scientists keep them."""

import csv
import io
import math
from datetime import datetime

import openpyxl
import pytest

import calkb

ERS2 = "mission,product_type,facility,processing_date,acquisition_time,incidence_angle"
OF_1998 = "ERS-2,PRI,D-PAF,1998-06-01,1998-05-01,23"
OF_2004 = "ERS-2,PRI,UK-PAF,2004-11-02,2004-09-20,23"
WINDOW_DB = 10 * math.log10(944061 / 2371374)


def calibrated(table, **options):
    if isinstance(table, str):
        table = io.BytesIO(table.encode())
    summary = calkb.batch(table, output := io.StringIO(), sigma0=True, **options)
    return list(csv.DictReader(io.StringIO(output.getvalue()))), summary, output.getvalue()


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("heading", ["old_sigma0_db", "sigma0_db", "σ0 [dB]"])
def test_a_run_on_our_own_output_gives_the_same_table(heading):
    rows, _, first = calibrated(f"{ERS2},header_k,{heading}\n{OF_2004},944061,-6\n", was="header-k")
    assert float(rows[0]["sigma0_db"]) == pytest.approx(-6 + WINDOW_DB)
    assert calibrated(first, was="header-k")[2] == first


def test_a_tools_own_constant_is_undone():
    rows, *_ = calibrated(f"{ERS2},old_k,old_sigma0_db\n{OF_1998},534564,-8\n{OF_1998},944000,-8\n", was="header-k")
    assert [float(row["correction_db"]) for row in rows] == pytest.approx([10 * math.log10(534564 / 944000), 0])


def test_snaps_linear_column_is_taken_as_linear():
    rows, *_ = calibrated(f"{ERS2},header_k,Sigma0_VV,PixelX\n{OF_1998},944000,0.1,12\n", was="snap")
    assert float(rows[0]["sigma0_db"]) == pytest.approx(-10)
    assert "pixels" in rows[0]["to_find"]


def test_rows_say_if_their_db_look_linear():
    rows, *_ = calibrated(
        f"{ERS2},header_k,old_sigma0_db\n{OF_1998},944000,0.1\n{OF_1998},944000,0.2\n", was="header-k"
    )
    assert all("implausible" in row["warnings"] for row in rows)


def test_the_intensity_is_taken_where_an_amplitude_stands_beside_it():
    rows, summary, _ = calibrated(f"{ERS2},Amplitude,Intensity\n{OF_1998},300,94400\n")
    assert float(rows[0]["sigma0_db"]) == pytest.approx(-10)
    assert any("Amplitude" in note for note in summary.notes)


def test_text_in_a_workbook_is_read_as_in_a_csv(tmp_path):
    cells = [[*ERS2.split(","), "header_k", "old_sigma0_db"], [*OF_1998.split(","), "944.000", "-10,25"]]
    rows, *_ = calibrated(workbook(tmp_path / "old.xlsx", cells), was="header-k")
    assert float(rows[0]["sigma0_db"]) == pytest.approx(-10.25)


def test_a_count_with_a_comma_is_thousands():
    rows, *_ = calibrated(f'{ERS2},mean_intensity,pixels\n{OF_1998},94400,"1,320"\n{OF_1998},94400,1320\n')
    assert rows[0]["error_high_db"] == rows[1]["error_high_db"] != ""


def test_a_field_sheet_needs_no_column_named_and_the_summary_names_what_helps(tmp_path):
    headings = ["Date", "Satellite", "Product", "PAF", "Proc. date", "File name", "K (header)", "Inc. angle (deg)"]
    cells = [
        ["My field, 1992 to 2004"],
        [*headings, "Sigma0 (dB)"],
        ["05/03/1996", "ERS-1", "PRI", "D-PAF", datetime(1996, 6, 1), None, 666110, 23, -9.0],
        ["20/09/2004", "ERS-2", "PRI", "UK-PAF", datetime(2004, 11, 2), None, 944061, 23, -6.0],
    ]
    path = workbook(tmp_path / "field.xlsx", cells)
    options = {"was": "header-k", "date_order": "dmy", "surroundings": "land"}
    rows, summary, _ = calibrated(path, **options)
    assert rows[0]["to_find"] == "replica_power"
    assert summary.advice.startswith("`tolerance_db=2` would answer 1 of the 1 refused")
    rows, summary, _ = calibrated(path, tolerance_db=2, **options)
    assert [row["acquired"] for row in rows] == ["1996-03-05", "2004-09-20"]
    assert [float(row["correction_db"]) for row in rows] == pytest.approx([0, WINDOW_DB])
    assert all(float(row["error_low_db"]) < 0 < float(row["error_high_db"]) for row in rows)
    assert rows[0]["largest_error"] == "replica"
    assert not any("files that exist" in note for note in summary.notes)


@pytest.mark.parametrize("processor", ["PGS", "SomeOtherProcessor"])
def test_snap_gives_every_envisat_format_slc_the_same_pattern(processor):
    facts = {"mission": "ERS-2", "product_type": "SLC", "processor": processor, "header_k": 93325.3}
    facts |= {"acquisition_time": "1997-05-01", "foreign_processor": processor != "PGS"}
    assert dict(calkb.resolve(facts, "snap").get("antenna_correction")) == {"multiply": (), "divide": ("G3c",)}
