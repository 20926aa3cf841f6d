import csv
import io
import json
import re
import subprocess
import sys

import pytest

import calkb
from tests.support.cases import EXAMPLES, refused

CLEAN = (
    "site,mission,product_type,facility,processing_date,acquisition_time,header_k,processor_version\n"
    "Orléans,ERS-1,PRI,UK-PAF,1993-02-20,1992-10-25,1072611.2,\n"
    "Köln,ERS-2,PRI,D-PAF,1996-06-17,1996-05-23,944000,6.10\n"
)
ROWS = [{key: value for key, value in row.items() if value} for row in csv.DictReader(io.StringIO(CLEAN))]
GERMAN = (
    CLEAN.replace(",", ";").replace("1072611.2", "1.072.611,2").replace("944000", "944.000").replace("6.10", "6,10")
)
SAVED_AS = {
    "BOM and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "semicolons": ("sep=;\n" + GERMAN.replace("1993-02-20", "20.02.1993")).encode("cp1252"),
    "headings": CLEAN.replace("product_type", " Product Type ")
    .replace("acquisition_time", "Acquisition Time (UTC)")
    .encode(),
    "title and empty rows": ("Our mission, in short,,\nmission,ERS\n\n" + CLEAN.replace("\n", "\n,,,\n\n")).encode(),
    "quoted": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.splitlines()).encode(),
    "dates": CLEAN.replace("1993-02-20", "2/20/93").replace("1996-06-17", "17-Jun-96").encode(),
    "joined files": CLEAN.replace("\nKöln", "\n\ufeff" + CLEAN.splitlines()[0] + "\nKöln").encode(),
    "JSON": json.dumps(ROWS, indent=2).replace('"6.10"', "6.10").encode("utf-16"),
    "a batch request": json.dumps({"products": ROWS}).encode(),
    "JSON Lines": "\r\n\r\n".join(map(json.dumps, ROWS)).encode("utf-8-sig"),
}


def answers(data, **options):
    output = io.StringIO()
    summary = calkb.batch(io.BytesIO(data), output, **options)
    return list(csv.DictReader(io.StringIO(output.getvalue()))), summary


@pytest.mark.parametrize("data", SAVED_AS.values(), ids=SAVED_AS)
def test_a_table_as_people_save_it(data):
    rows, _ = answers(data)
    assert [(row["site"], row["k"], row["applied_pattern"], row["warnings"], row["error"]) for row in rows] == [
        ("Orléans", "1072611.2", "H2 * G1", "advisory", ""),
        ("Köln", "944000", "G3c", "", ""),
    ]


def test_a_row_that_starts_with_a_hash_is_no_comment():
    table = CLEAN.replace("Orléans", "#1").replace("1072611.2,", "1072611.2") + "#checked\n# by us, in 1996\n"
    rows, _ = answers(table.encode())
    assert [(row["site"], row["k"]) for row in rows] == [("#1", "1072611.2"), ("Köln", "944000")]


def test_the_columns(run):
    result = run("batch", "-", input=CLEAN.encode())
    headings = result.stdout.splitlines()[0].split(",")
    assert headings[:9] == [*CLEAN.splitlines()[0].split(","), "k"]
    assert headings[-6:-2] == ["warnings", "error", "adc_level_k", "range_spreading_exponent"]
    assert headings[-2:] == ["noise_floor_db", "k_gives_sigma0"]
    assert (result.exit_code, calkb.load().digest in result.stdout) == (0, True)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ("x,ERS-3,PRI", "mission"),
        ("x,ERS-1,PRI,D-PAF,1996\0-01", "processing_date"),
        ("x,ERS-1,PRI,D-PAF,03/04/1996", "ambiguous.*date order"),
        ("x,ERS-1,PRI,D-PAF,1996-01-01,,666110,6,8", "surplus is '8'"),
        ('"x,ERS-1,PRI', "never closed"),
        ("x,ERS-1,PRI,D-PAF", "missing-fact"),
    ],
)
def test_a_bad_row_stops_nothing(run, bad, cause):
    result = run("batch", "-", input=CLEAN.replace("\nKöln", f"\n{bad}\nKöln").encode())
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert (result.exit_code, [row["k"] for row in rows]) == (1, ["1072611.2", "", "944000"])
    assert re.search(cause, rows[1]["error"])
    assert "3 rows: 2 answered, 1 failed" in result.stderr


@pytest.mark.parametrize("layout", ["{}\n{}\n{}", "[{},{},{}]"])
@pytest.mark.parametrize("bad", ['{"mission": oops}', "17", '{"mission": "E1", "mission": "E2"}', '{"header_k": NaN}'])
def test_a_bad_json_item_stops_nothing(layout, bad):
    rows, summary = answers(layout.format(json.dumps(ROWS[0]), bad, json.dumps(ROWS[1])).encode())
    assert ([row["k"] for row in rows], summary.failed) == (["1072611.2", "", "944000"], 1)


def test_json_longer_than_the_read_buffer():
    rows, summary = answers(json.dumps([ROWS[1] | {"site": "x" * 9000}] * 400 + [ROWS[0] | {"late": 1}]).encode())
    assert (summary.rows, summary.failed, rows[-1]["late"]) == (401, 0, "1")


def test_day_and_month_are_never_swapped_in_silence():
    table = b"mission,product_type,facility,processing_date\nERS-1,PRI,I-PAF,01/12/1994\n"
    assert [answers(table, date_order=order)[0][0]["k"] for order in (None, "dmy", "mdy")] == ["", "625228", "625228"]
    table = table.replace(b"01/12", b"12/08")
    assert [answers(table, date_order=order)[0][0]["k"] for order in (None, "dmy", "mdy")] == ["", "625228", "370016"]
    assert "day first" in answers(table.replace(b"/", b"."))[1].notes[0]


def test_no_cell_runs_as_a_formula():
    cells = ["=1+1", "+cmd|x", "-2+3", "@SUM(A1)", "\t=1", " =1", "-33.5"]
    table = json.dumps([ROWS[0] | {"=heading": cell} for cell in cells]).encode()
    assert [row["'=heading"] for row in answers(table)[0]] == [*("'" + cell for cell in cells[:-1]), "-33.5"]


def test_misspelt_and_clashing_columns_are_noted():
    rows, summary = answers(CLEAN.replace("header_k", "k").replace("processor_version", "procesor_verison").encode())
    assert (rows[1]["input_k"], rows[1]["procesor_verison"]) == ("944000", "6.10")
    assert "Did you mean processor_version?" in summary.notes[0]
    assert "input_k" in summary.notes[1]


@pytest.mark.parametrize(
    ("data", "code", "cause"),
    [
        (b"", "unreadable-product", "empty"),
        (b"a,b\n1,2\n", "unreadable-product", "no header row"),
        (b"PK\x03\x04....", "unreadable-product", "Save it as CSV"),
        (b"mission,Mission,facility\n", "invalid-fact", "two columns"),
        (b'[{"mission": "ERS-1"}, {"mis', "unreadable-product", "cut short"),
        (b'[{"mission": "ERS-1"}', "unreadable-product", "cut short"),
        (CLEAN.encode() + b"x" * (2 << 20), "too-large", "1 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_table_leaves_no_output(tmp_path, data, code, cause):
    with refused(code, cause):
        calkb.batch(io.BytesIO(data), tmp_path / "out.csv")
    assert not list(tmp_path.iterdir())


def test_json_output_and_the_input_is_safe(run, tmp_path):
    results = json.loads(run("batch", EXAMPLES / "products.csv", "--json").stdout)["results"]
    assert [result["parameters"]["k"]["value"] for result in results] == [1072611.2, 370016, 944000, 234422.55]
    assert results[0]["input"]["scene"] == "made-up-1"
    (tmp_path / "t.csv").write_text(CLEAN, encoding="utf-8")
    assert run("batch", tmp_path / "t.csv", "-o", tmp_path / "t.csv", "--overwrite").exit_code == 1
    assert (tmp_path / "t.csv").read_text(encoding="utf-8") == CLEAN


def test_the_function_is_not_hidden_by_the_folder_of_its_name():
    program = "import calkb.bulk.frames, calkb; from calkb import batch; print(callable(batch), callable(calkb.batch))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["True", "True"]
