"""The change that a batch suggests for its refused rows, and how it reads numbers and headings that are in doubt."""

import csv
import io
from datetime import date

import pandas as pd
import pytest

import calkb
from calkb.tabular.cells import CellReader

ERS1 = {"mission": "ERS-1", "product_type": "PRI", "replica_power": 205229}
ERS2 = {"mission": "ERS-2", "product_type": "PRI", "processor": "PGS", "acquisition_time": "1999-05-01"}
TARGET = {"mean_intensity": 94406.1, "incidence_angle": 23}
NAME = "SAR_IMP_1PNESA19990501_205906_00000017G158_00458_26498_0000.E2"


def advice(*rows, **options):
    return calkb.batch(pd.DataFrame(rows), io.StringIO(), **options).advice


def answered(table, **options):
    calkb.batch(table, written := io.StringIO(), **options)
    return list(csv.DictReader(io.StringIO(written.getvalue())))


def test_there_is_no_advice_if_no_change_would_help():
    assert advice(ERS2 | {"mission": "ERS-9"}, date_order="dmy") == ""


def test_a_latitude_outside_the_table_is_told_to_clamp():
    row = ERS1 | {"facility": "UK-PAF", "processing_date": "1993-02-01", "acquisition_time": "1992-10-01"}
    assert advice(row | TARGET | {"latitude": 30}, sigma0=True).startswith("`clamp_latitude=True` would answer 1 of")


def test_paths_are_told_to_read_their_headers(tmp_path):
    name = "SAR_IMP_1PNESA19960808_205906_00000017G158_00458_26498_0000.E1"
    product = calkb.synthesize(tmp_path / name, format="envisat", rows=20, columns=100)
    assert advice({"product_name": str(product)} | TARGET, sigma0=True).startswith("`read_headers=True` would answer 1")


def test_only_a_table_with_no_early_date_may_be_one_of_downloads():
    undated = ERS1 | {"acquisition_time": "1993-10-12", "processing_date": None}
    assert "processor=PGS" in advice(undated, undated | {"processing_date": "n/a"})
    assert "processor=PGS" not in advice(undated, undated | {"processing_date": "1994-01-10"})
    assert not CellReader([]).is_before("03/04/1996", date(2005, 1, 1))


@pytest.mark.parametrize(
    ("clue", "in_doubt", "intensity"),
    [("1,000.5", "94,406", 94406), ("1.000,5", "94,406", 94.406), ("1.000,5", "94.406", 94406)],
)
def test_a_number_with_both_marks_shows_how_to_read_the_others(tmp_path, clue, in_doubt, intensity):
    rows = [ERS2 | TARGET | {"mean_intensity": text} for text in (clue, in_doubt)]
    pd.DataFrame(rows).to_excel(path := tmp_path / "values.xlsx", index=False)
    assert float(answered(path, sigma0=True)[1]["sigma0"]) == pytest.approx(intensity / 944061)


def test_with_no_clue_a_comma_in_a_workbook_is_not_guessed(tmp_path):
    rows = [ERS2 | TARGET | {"mean_intensity": "94,406"}]
    pd.DataFrame(rows).to_excel(path := tmp_path / "values.xlsx", index=False)
    assert "ambiguous" in answered(path, sigma0=True)[0]["error"]


@pytest.mark.parametrize(("day", "is_used"), [("1999-05-01", True), ("1999-04-01", False), ("1999-06-01", False)])
def test_a_column_called_date_is_used_only_if_it_agrees_with_the_names(day, is_used):
    summary = calkb.batch(pd.DataFrame([{"product_name": NAME, "Date": day}]), io.StringIO())
    assert ("Date" in summary.columns) == is_used


@pytest.mark.parametrize(("value", "is_used"), [(23, True), (2, False), (80, False)])
def test_a_synonym_is_used_only_if_its_values_are_likely(value, is_used):
    summary = calkb.batch(pd.DataFrame([ERS2 | {"mean_intensity": 9e4, "inc": value}]), io.StringIO(), sigma0=True)
    assert ("inc" in summary.columns) == is_used


def test_a_synonym_with_a_dot_between_its_thousands_is_used(tmp_path):
    (path := tmp_path / "names.csv").write_text(f"product_name;K (header)\n{NAME};944.000\n")
    assert "K (header)" in calkb.batch(path, io.StringIO()).columns


def test_a_header_row_is_found_by_the_headings_that_the_user_names(tmp_path):
    (path := tmp_path / "names.csv").write_text("Our scenes\nwhich,what\nERS-2,PRI\n")
    facts = {"processor": "PGS", "acquisition_time": "1999-05-01"}
    assert answered(path, columns={"which": "mission", "what": "product_type"}, facts=facts)[0]["k"] == "944061"
