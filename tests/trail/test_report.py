import hashlib
import json
import math
import re

import pandas as pd
import pytest

import calkb
from calkb.trail.findings import MOST_POINTS

HEADINGS = "site,mission,product_type,facility,processing_date,acquisition_time,header_k,incidence_angle,old_sigma0_db"
ROWS = [
    "<b>north</b>,ERS-2,PRI,D-PAF,1998-06-01,1998-05-01,944000,23,-10",
    "south,ERS-2,PRI,UK-PAF,2004-11-02,2004-09-20,944061,23,-6",
    "south,ERS-1,PRI,D-PAF,1996-06-01,1996-05-01,666110,23,-9",
    "south,ERS-2,PRI,D-PAF,1998-06-01,1998-05-01,944000,<script>,-10",
]


@pytest.fixture
def table(tmp_path):
    (path := tmp_path / "old.csv").write_text("\n".join([HEADINGS, *ROWS, ""]))
    return path


def test_the_report_has_its_parts_in_order_and_no_script(run, table, tmp_path):
    page = tmp_path / "report.html"
    run("batch", table, "--sigma0", "--was", "header-k", "--report", page, "--plot", tmp_path / "a.png", "--by", "site")
    text = page.read_text()
    places = [text.index(part) for part in ("<img", "What changed", "What to find out", "Warnings", "Methods", "@misc")]
    assert places == sorted(places)
    assert "<script" not in text and "&lt;script&gt;" in text and "http" not in text
    assert re.search(r"−4\.00 dB.{0,300}k\.ers2\.pri\.acquired-2004-window.{0,10}1 row: 3<", text)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_methods_are_true_of_the_table(table):
    report = calkb.report(table, was="header-k")
    rows = calkb.sigma0_frame(pd.read_csv(table), was="header-k")
    for words in ("for 2 values", "Another 2 could not", "changed 1 of them", "−4.00 to +0.00 dB", "2371374 (1 value)"):
        assert words in report.methods
    assert f"{rows.error_low_db.min():.2f}".replace("-", "−") in report.methods
    assert hashlib.sha256(table.read_bytes()).hexdigest() in report.methods
    assert calkb.load().digest in report.methods and calkb.load().digest in report.bibtex
    assert not re.search(r"\w_\w", report.methods)
    assert next(iter(report.to_find)) == "replica_power"
    assert (report.to_find["replica_power"].would_answer, report.to_find["replica_power"].rows) == (1, (4,))


def test_the_figure_has_the_values_and_the_old_ones(table):
    lines = calkb.report(table, was="header-k").plot().axes[0].lines
    drawn = {line.get_label(): list(line.get_ydata()) for line in lines}
    assert drawn["ERS-2"] == pytest.approx([-10, -6 + 10 * math.log10(944061 / 2371374)])
    assert drawn["old value"] == pytest.approx([-10, -6])


def test_a_large_frame_is_counted_in_full_and_drawn_in_part(table):
    frame = pd.read_csv(table).iloc[[0, 1] * 3000]
    report = calkb.report(frame, was="header-k")
    assert "for 6000 values" in report.methods and "changed 3000 of them" in report.methods
    assert len(report.findings.points) == MOST_POINTS
    assert " more<" in report._repr_html_()


@pytest.mark.parametrize(
    ("options", "field"),
    [({"report": "r.html"}, "report"), ({"sigma0": True, "report": "r.txt"}, "report"), ({"by": "site"}, "by")],
)
def test_a_report_that_cannot_be_made_is_refused_before_any_row(table, tmp_path, options, field):
    with pytest.raises(calkb.CalkbError) as caught:
        calkb.batch(table, tmp_path / "out.csv", **options)
    assert caught.value.field == field and not (tmp_path / "out.csv").exists()


def test_a_saved_series_gives_the_methods_of_its_report(run, tmp_path):
    facts = {"mission": "ERS-2", "product_type": "PRI", "facility": "UK-PAF", "processing_date": "2004-11-02"}
    where = {"latitude": 52.5, "longitude": 5.5, "columns": 300, "rows": 300}
    product = calkb.synthesize(tmp_path / "a", acquisition_time="2004-09-20T10:00:00Z", **facts, **where)
    saved, page = tmp_path / "series.json", tmp_path / "series.html"
    series = calkb.series(product, lat=52.5, lon=5.5, height=0, output=saved, report=page)
    report = calkb.report(series)
    assert "2371374 (1 value)" in report.methods and "earlier" not in report.methods
    assert run("explain", saved, "--cite").stdout == f"{report.methods}\n\n{report.bibtex}\n"
    assert "What to find out" in page.read_text()


def test_the_citation_of_a_value_has_its_own_bounds_and_its_correction(run, tmp_path):
    facts = {"mission": "ERS-2", "product_type": "PRI", "processor": "PGS", "acquisition_time": "1997-05-01"}
    value = calkb.sigma0(facts, old_sigma0_db=-18, old_k=944061 / 2, was="header-k", incidence_angle=23)
    (saved := tmp_path / "value.json").write_text(json.dumps(value.to_dict()))
    paragraph = calkb.explain(saved).cite().split("\n\n")[0]
    assert "calibrated earlier" in paragraph and "−3.01 dB" in paragraph
    assert "good to" not in paragraph and "(1 / 1)" not in paragraph
    assert value.error_budget.low_db < -2 and f"{-value.error_budget.low_db:.2f} dB" in paragraph


def test_the_page_counts_the_refused_and_lists_the_notes_and_what_to_find(table):
    table.write_text(
        table.read_text().replace("site,", "latitud,").replace("south", "52").replace("<b>north</b>", "53")
    )
    text = " ".join(str(calkb.report(table, was="header-k")).split())
    assert "2 rows calibrated, and 2 refused" in text and "Did you mean latitude?" in text
    assert "No further fact" not in text and "more notes" not in text


@pytest.mark.parametrize(
    ("options", "sentence", "not_said"),
    [
        ({"method": "simplified"}, "The simplified method was used", "No correction for ADC"),
        ({"adc": "on"}, "corrected at every brightness", "No correction for ADC"),
        ({"adc": "off"}, "No correction for ADC", "The simplified method"),
    ],
)
def test_the_methods_say_what_was_done_about_the_adc(options, sentence, not_said):
    row = {"mission": "ERS-2", "product_type": "PRI", "processor": "PGS", "acquisition_time": "1997-05-01"}
    row |= {"mean_intensity": 9e4, "incidence_angle": 23, "surrounding_intensity": 9e5}
    methods = calkb.report(pd.DataFrame([row]), **options).methods
    assert (sentence in methods, not_said in methods) == (True, False)


def test_the_report_of_a_series_compares_with_the_headers_k_and_takes_no_option(tmp_path):
    facts = {"mission": "ERS-2", "product_type": "PRI", "facility": "UK-PAF", "processing_date": "2004-11-02"}
    facts |= {"acquisition_time": "2004-09-20T10:00:00Z", "header_k": 944061, "latitude": 52.5, "longitude": 5.5}
    series = calkb.series(calkb.synthesize(tmp_path / "a", columns=300, rows=300, **facts), lat=52.5, lon=5.5, height=0)
    report = calkb.report(series)
    assert "−4.00 dB" in str(report)
    assert list(report.to_find) == list(series.points[0].to_find) != []
    for option in ({"candidates": True}, {"read_headers": True}, {"adc": "on"}):
        with pytest.raises(calkb.CalkbError, match="computed already"):
            calkb.report(series, **option)


def test_each_area_of_a_series_is_a_site_of_the_figure(tmp_path):
    scene = calkb.synthesize(tmp_path / "a", columns=300, rows=300, latitude=52.5, longitude=5.5)
    point = {"type": "Point", "coordinates": [5.5, 52.5]}
    area = {"type": "Feature", "properties": {"name": "north"}, "geometry": point}
    series = calkb.series(scene, area=area, by="name", radius=200, height=0)
    assert [one.site for one in calkb.report(series).findings.points] == ["north"]


def test_the_methods_give_the_surroundings_as_the_upper_limit_that_they_are(table):
    methods = calkb.report(table, was="header-k", surroundings=-8).methods
    assert "taken to have a σ0 of at most -8 dB." in methods
