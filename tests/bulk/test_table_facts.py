"""Facts that a table's rows do not hold themselves: those of the whole table, and those in the products' headers."""

import csv
import inspect
import io
import math

import pandas as pd
import pytest

import calkb
from tests.support.cases import refused
from tests.support.products import write_ceos

NAME = "SAR_IMP_1PNESA19960808_205906_00000017G158_00458_26498_2615.E1"
EARLY = {"acquired": "1995-05-01T10:00:00", "processed": "1995-09-01"}


def rows_of(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


def test_a_tables_facts_fill_only_the_gaps(run, tmp_path):
    frame = pd.DataFrame(
        {
            "product_name": [None, None, NAME, None],
            "facility": ["UK-PAF", None, None, None],
            "product_type": [None, None, None, "ERS-2.SAR.PRI"],
        }
    )
    given = {"mission": "ERS-1", "product_type": "SLC", "facility": "D-PAF", "processor": "VMP"}
    given |= {"processing_date": "1998-01-05", "acquisition_time": "1996-08-08"}
    found = calkb.resolve_frame(frame.assign(processing_date=["1996-09-01", None, "2015-01-01", None]), facts=given)
    assert found["k"].tolist() == [56662.5, 65026, 666110, 944000]
    assert "facts-conflict" not in " ".join(found["warnings"])
    frame[:2].assign(site="a").to_csv(tmp_path / "t.csv", index=False)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in given.items()]
    assert [row["k"] for row in rows_of(run("batch", tmp_path / "t.csv", *flags))] == ["65026", "65026"]


def test_a_bad_cell_is_not_a_gap_and_a_bad_fact_refuses_the_table():
    frame = pd.DataFrame({"product_name": [NAME] * 2, "replica_power": ["#REF!", "0"]})
    found = calkb.sigma0_frame(frame.assign(mean_intensity=66611, incidence_angle=23), facts={"replica_power": 205229})
    assert found["error"][0] == "invalid-fact"
    assert found["sigma0_db"][1] == pytest.approx(-10)
    with refused("invalid-fact", "ERS-3"):
        calkb.resolve_frame(frame, facts={"mission": "ERS-3"})


def test_frames_take_every_option_of_batch_that_is_not_about_files():
    of_files = {"table", "output", "format", "overwrite", "encoding", "sheet", "sigma0", "report", "plot", "by"}
    wanted = set(inspect.signature(calkb.batch).parameters) - of_files
    assert wanted <= set(inspect.signature(calkb.sigma0_frame).parameters)
    frame = pd.DataFrame([{"mission": "ERS-1", "type": "PRI", "processor": "PGS", "acquisition_time": "03/02/1998"}])
    with pytest.warns(calkb.CalkbWarning):
        found = [calkb.resolve_frame(frame, date_order=order)["k"][0] for order in ("dmy", "mdy")]
    assert found == [666110, 799000]


@pytest.fixture
def table_of_paths(tmp_path):
    (tmp_path / "scenes").mkdir()
    write_ceos(tmp_path / "scenes/one", facility="D-PAF", **EARLY)
    write_ceos(tmp_path / "scenes/two", facility="UK-PAF", **EARLY)
    rows = ["scenes/one,", "scenes/two,", "scenes/one,UK-PAF", "scenes/lost,", "scenes/one,"]
    (tmp_path / "paths.csv").write_text("path,facility\n" + "\n".join(rows) + "\n")
    return tmp_path / "paths.csv"


def test_headers_are_read_once_and_cells_go_on_top(table_of_paths, run, monkeypatch):
    from calkb.products import discovery

    opened = []
    monkeypatch.setattr(
        discovery, "read_path", lambda path, read=discovery.read_path: opened.append(path) or read(path)
    )
    found = rows_of(run("batch", table_of_paths, "--read-headers", "--facility", "I-PAF"))
    assert [float(row["k"] or 0) for row in found] == [666110, 1072611.2, 1072611.2, 0, 666110]
    assert found[3]["error"].startswith("unreadable-product")
    assert len(opened) == 3


def test_a_frame_reads_headers_from_the_current_folder(table_of_paths, monkeypatch):
    frame = pd.read_csv(table_of_paths).rename(columns={"path": "product_name"})
    monkeypatch.chdir(table_of_paths.parent)
    assert calkb.resolve_frame(frame, read_headers=True)["error"].notna().tolist() == [False] * 3 + [True, False]
    with refused("invalid-fact", "column of paths"):
        calkb.resolve_frame(frame[["facility"]], read_headers=True)


def test_the_replica_power_comes_from_the_real_header(samples, run, tmp_path):
    (tmp_path / "t.csv").write_text(f"path,mean_intensity,incidence_angle\n{samples('SAR_IMP')},100000,23\n")
    without = run("batch", tmp_path / "t.csv", "--sigma0", "--candidates")
    assert without.stderr.count("--read-headers would open them") == 1
    assert rows_of(without)[0]["open_facts"] == "replica_power"
    (found,) = rows_of(run("batch", tmp_path / "t.csv", "--sigma0", "--read-headers"))
    assert float(found["sigma0_db"]) == pytest.approx(10 * math.log10(1e5 / 666110) + 0.236, abs=0.005)
