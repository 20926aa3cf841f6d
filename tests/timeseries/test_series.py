"""A series, on products that are simulated without calkb."""

import csv
import dataclasses
import json
import os
import shutil
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calkb
from calkb.timeseries import points as points_module
from tests.catalog.test_nothing_is_lost import posix, read_only
from tests.support import fields
from tests.support.cases import EXAMPLES, codes, message, refused, thorough
from tests.support.catalogs import sql
from tests.support.eras import ERAS, era, ers2
from tests.support.fields import FIELD_DB
from tests.support.forward import db
from tests.support.orbiting import Pass

AT_FIELD = {"lat": 46.0, "lon": 8.0, "height": 900, "adc": "off"}
FLAGS = [word for name, value in AT_FIELD.items() for word in (f"--{name}", value)]
field_seen = cache(fields.field_seen)


def write_field(path, era, descending=False, gain_db=0, place=fields.FIELD):
    view, beta0 = field_seen(descending, era.is_slc, place)
    return view.write_ers(path, era, beta0 * 10 ** (gain_db / 10), 900)


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Three products of the field, one of them packed, amid others that give no point."""
    folder = tmp_path_factory.mktemp("archive")
    write_field(folder / "=1995", ERAS["ERS-1 UK improved"])
    packed = write_field(tmp_path_factory.mktemp("loose") / "scene", ERAS["ERS-2 2004 window"], descending=True)
    shutil.make_archive(folder / "2004", "gztar", packed)
    view, beta0 = field_seen()
    view.write_asar(folder / "app.N1", {"HV": beta0 / 4, "HH": beta0})
    view.write_ers(folder / "refused", era(1e6, "I-PAF", "1993-01-01", "1992-01-01"), beta0)
    (folder / "cut.N1").write_bytes((folder / "app.N1").read_bytes()[:50_000])
    (folder / "junk.E2").write_bytes(b"<html>Not found</html>")
    (folder / "notes.txt").write_text("no product")
    shutil.copy(EXAMPLES / "worked-example.json", folder)
    Pass(46.008, 8.0, (100, 500), 900).write_asar(folder / "part.N1", {"VV": 1.0})
    Pass(46.2, 8.0, (100, 500)).write_asar(folder / "near.N1", {"VV": 1.0})
    Pass(8.0, 46.0, (200, 200)).write_ers(folder / "far", era(1e6, "I-PAF", "1993-01-01", "1992-01-01"), 1.0)
    return folder


@pytest.fixture(scope="module")
def expected(archive):
    return calkb.series(archive, **AT_FIELD)


@pytest.fixture
def opened(monkeypatch):
    names, really = [], points_module.readings_of
    monkeypatch.setattr(points_module, "readings_of", lambda unit: names.append(unit.key) or really(unit))
    return names


@pytest.mark.parametrize("descending", [False, True])
@pytest.mark.parametrize("name", ERAS)
def test_a_field_at_900_m_comes_back_in_every_era(tmp_path, name, descending):
    product = write_field(
        tmp_path / "scene", ERAS[name], descending, place=(70, 8)
    )  # the latitude of the typed Ec tables
    (point,) = calkb.series(product, **AT_FIELD | {"lat": 70}).points
    view = field_seen(descending, ERAS[name].is_slc, (70, 8))[0]
    incidence = np.radians(view.view(*np.divide(view.shape, 2), 900)[2])
    truth = FIELD_DB, FIELD_DB - db(np.cos(incidence)), FIELD_DB - db(np.sin(incidence))
    assert (point.sigma0_db, point.gamma0_db, point.beta0_db) == pytest.approx(truth, abs=0.05)
    assert point.incidence_angle == pytest.approx(np.degrees(incidence), abs=0.03)
    pixel_area = np.prod(view.spacing) / (np.sin(incidence) if view.is_slc else 1)
    assert point.pixels == pytest.approx(np.pi * 500**2 / pixel_area, rel=0.025)
    assert (point.orbit_state, point.polarisation) == ("descending" if descending else "ascending", "VV")
    assert point.k == ERAS[name].k


def test_with_no_height_other_ground_is_read_and_the_series_says_so(tmp_path):
    found = calkb.series(write_field(tmp_path / "scene", ERAS["ERS-2 UK"]), lat=46, lon=8, adc="off")
    assert found.points[0].sigma0_db == pytest.approx(0, abs=0.1)
    shift = 100 / np.tan(np.radians(found.points[0].incidence_angle))
    assert codes(found) == {"estimated"}
    assert f"{shift:.0f} m" in message(found, "estimated")


def test_a_point_is_what_a_window_gives_with_the_adc_loss(tmp_path):
    scene = calkb.synthesize(tmp_path / "s", columns=1500, rows=500, sigma0_db=-2)
    (point,) = calkb.series(calkb.read(scene), lat=52.5, lon=5.5, radius=2000).points
    window = calkb.sigma0(scene, window=(608, 108, 284, 284))
    assert (point.adc_applied, point.sigma0_db) == (True, pytest.approx(-2, abs=0.03))
    assert point.speckle_90_db == pytest.approx(window.uncertainty.bounds_90_db, rel=0.01)


def test_each_product_is_a_point_or_has_its_reason_or_is_counted(expected):
    assert [(one.mission, one.polarisation, one.sigma0_db) for one in expected.points] == [
        ("ERS-1", "VV", pytest.approx(FIELD_DB, abs=0.05)),
        ("ERS-2", "VV", pytest.approx(FIELD_DB, abs=0.05)),
        ("Envisat", "HH", pytest.approx(FIELD_DB, abs=0.05)),
        ("Envisat", "HV", pytest.approx(FIELD_DB - db(4), abs=0.05)),
    ]
    assert [one.step_db is None for one in expected.groups] == [True, False, True, True]
    assert {os.path.basename(one.product): one.code for one in expected.skipped} == {
        "cut.N1": "unreadable-product",
        "junk.E2": "unreadable-product",
        "LEA_01.001": "no-rule",
        "part.N1": "out-of-range",
        "worked-example.json": "missing-fact",
    }
    assert (expected.elsewhere, expected.warnings) == (2, ())
    assert expected.to_dict()["knowledge_base"]["digest"] == calkb.load().digest


def test_polarisation_picks_one_image_and_skips_products_without_it(archive):
    found = calkb.series(archive, polarisation="h/v", **AT_FIELD)
    assert [point.polarisation for point in found.points] == ["HV"]
    assert sum(one.code == "invalid-fact" for one in found.skipped) >= 2
    with refused("invalid-fact", "polarisation"):
        calkb.series(archive, polarisation="XX", **AT_FIELD)


def test_a_step_planted_at_a_rule_boundary_shows_in_the_summary(tmp_path):
    before, after = (-0.1, 0, 0.1), (0.8, 1.2, 1.0, 1.0)
    for day, gain in enumerate(before, 1):
        write_field(tmp_path / f"b{day}", ers2(944000, "D-PAF", "2005-01-01", f"2004-09-0{day}"), gain_db=gain)
    for day, gain in enumerate(after, 4):
        write_field(tmp_path / f"a{day}", ers2(2371374, "D-PAF", "2005-01-01", f"2004-09-0{day}"), gain_db=gain)
    first, second = calkb.series(tmp_path, **AT_FIELD).groups
    assert (first.count, second.count, second.k_rule) == (3, 4, "k.ers2.pri.acquired-2004-window")
    error = np.sqrt(np.var(before, ddof=1) / 3 + np.var(after, ddof=1) / 4)
    assert (first.deviation_db, second.step_db, second.step_error_db) == pytest.approx((0.1, 1, error), abs=0.01)


def test_one_acquisition_from_two_processors_is_kept_twice_and_a_copy_is_noticed(tmp_path):
    write_field(tmp_path / "vmp", ERAS["ERS-1 UK Ec 35-day"])
    write_field(tmp_path / "pgs.E1", ERAS["ERS-1 PGS"])
    found = calkb.series([tmp_path, tmp_path / "vmp"], **AT_FIELD)
    assert (len(found.points), len({one.acquisition_time for one in found.points}), found.warnings) == (2, 1, ())
    shutil.copy(tmp_path / "pgs.E1", tmp_path / "copy.E1")
    assert "1 of the points repeat" in message(calkb.series(tmp_path, **AT_FIELD), "advisory")


def test_the_same_from_a_catalog_which_opens_only_what_is_near(archive, expected, tmp_path, opened):
    calkb.scan(archive, tmp_path / "c.db")
    assert calkb.series(tmp_path / "c.db", **AT_FIELD) == expected
    assert not [name for name in opened if name.endswith(("near.N1", "far/", "notes.txt"))]
    assert calkb.series([tmp_path / "c.db", archive], **AT_FIELD) == expected


@thorough
def test_the_same_with_jobs_and_on_a_cluster(archive, expected):
    from distributed import LocalCluster

    assert calkb.series(archive, jobs=2, **AT_FIELD).to_dict() == expected.to_dict()
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert calkb.series(archive, scheduler=cluster.scheduler_address, **AT_FIELD).to_dict() == expected.to_dict()


def test_a_footprint_allows_for_height(tmp_path):
    """At 4,000 m the place is 8 km outside the outline that the header gives."""
    Pass(46, 8, (200, 200), 4000).write_asar(tmp_path / "high.N1", {"VV": 1.0})
    calkb.scan(tmp_path, tmp_path / "c.db")
    assert len(calkb.series(tmp_path / "c.db", lat=46, lon=8, height=4000).points) == 1
    with refused("out-of-range", "One product lies elsewhere"):
        calkb.series(tmp_path / "c.db", lat=46, lon=8, height=0)


def as_schema_1(catalog):
    sql(catalog, "DROP TABLE footprints")
    sql(catalog, "PRAGMA user_version = 1")


def test_an_older_catalog_gets_footprints_at_the_next_scan(archive, expected, tmp_path):
    products = calkb.scan(archive, catalog := tmp_path / "c.db").products
    as_schema_1(catalog)
    found = calkb.series(catalog, **AT_FIELD)
    assert replace(found, warnings=()) == expected
    assert f"no footprints yet for {products} of its products" in message(found, "advisory")
    assert (calkb.scan(archive, catalog).read, calkb.scan(archive, catalog).read) == (products, 0)
    assert (calkb.series(catalog, **AT_FIELD), sql(catalog, "SELECT * FROM answers")) == (expected, [])


@posix
def test_an_older_catalog_that_cannot_be_written():
    with tempfile.TemporaryDirectory() as folder:
        field_seen()[0].write_asar(Path(folder, "a.N1"), {"VV": 1.0})
        calkb.scan(folder, catalog := f"{folder}/c.db")
        points = calkb.series(catalog, **AT_FIELD).points
        as_schema_1(catalog)
        with read_only(folder):
            assert calkb.series(catalog, **AT_FIELD).points == points
        assert sql(catalog, "PRAGMA user_version") == [{"user_version": 1}]


@posix
def test_a_catalogued_product_that_is_gone_and_a_name_that_is_no_text(tmp_path):
    for name in (b"caf\xe9", b"gone"):
        write_field(tmp_path / os.fsdecode(name), ERAS["ERS-2 UK"])
    calkb.scan(tmp_path, tmp_path / "c.db")
    shutil.rmtree(tmp_path / "gone")
    found = calkb.series([tmp_path / "c.db", tmp_path / "typo", EXAMPLES / "products.csv"], **AT_FIELD)
    assert (len(found.points), [one.code for one in found.skipped]) == (1, ["unreadable-product"] * 3)


@pytest.mark.parametrize("from_catalog", [False, True])
def test_when_nothing_covers_the_place_the_error_says_where_the_products_are(archive, tmp_path, from_catalog):
    calkb.scan(source := archive / "app.N1", tmp_path / "c.db")
    source = tmp_path / "c.db" if from_catalog else source
    with refused("out-of-range", r"centred at 46° N, 7.97° E, 5\d\d\d km away. Swapping .* would find 1"):
        calkb.series(source, lat=8, lon=46, height=900)
    with refused("out-of-range", "swapped there is none"):
        calkb.series(source, lat=-46, lon=8)
    with refused("out-of-range", "latitudes 8.0 to 46.2 and longitudes 8.0 to 46.0"):
        calkb.series(archive, lat=0, lon=0)
    with refused("no-rule", "at the place that were skipped: 1. .*refused"):
        calkb.series([archive / name for name in ("junk.E2", "far", "refused")], **AT_FIELD)


def test_the_command_prints_writes_and_draws(archive, expected, tmp_path, run):
    result = run("series", archive, *FLAGS, "-o", tmp_path / "t.csv", "--plot", tmp_path / "p.svg")
    assert (result.exit_code, result.stdout.count("Envisat APP HV"), result.stderr.count("skipped [")) == (0, 2, 6)
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text(encoding="utf-8").splitlines()))
    assert [float(row["sigma0_db"]) for row in rows] == [point.sigma0_db for point in expected.points]
    assert {row["digest"] for row in rows} == {calkb.load().digest}
    assert run("series", archive, *FLAGS, "-o", "-").stdout == (tmp_path / "t.csv").read_text(encoding="utf-8")
    picture = (tmp_path / "p.svg").read_text(encoding="utf-8")
    assert all(text in picture for text in ("ERS-2 VV descending", "Envisat HV ascending", rows[0]["k_rule"]))
    assert json.loads(run("series", archive, *FLAGS, "--json").stdout) == expected.to_dict()
    assert "output-exists" in run("series", archive, *FLAGS, "-o", tmp_path / "t.csv").stderr
    assert run("series", archive, "--lat", 46).exit_code == 2


@pytest.mark.parametrize(("ending", "read"), [("xlsx", pd.read_excel), ("parquet", pd.read_parquet)])
def test_typed_tables(expected, tmp_path, ending, read):
    expected.write(tmp_path / f"t.{ending}")
    table = read(tmp_path / f"t.{ending}")
    assert list(table.gamma0_db) == pytest.approx([point.gamma0_db for point in expected.points])
    assert (list(table.pixels), table.speckle_90_db.isna().sum()) == ([point.pixels for point in expected.points], 2)


@pytest.mark.parametrize(("name", "place"), [("SAR_IMP", (57.110811, 14.404019)), ("ASA_IMS", (42.059653, 12.465214))])
def test_a_real_header_is_picked_from_a_catalog_wherever_it_shows_the_place(samples, tmp_path, name, place):
    calkb.scan(samples(name), tmp_path / "c.db")
    latitudes, longitudes = (one.ravel() for one in np.mgrid[-1:1:41j, -1.5:1.5:41j] + np.reshape(place, (2, 1, 1)))
    found = calkb.locate(samples(name), lat=latitudes, lon=longitudes, height=3000)
    rows, columns = found.row / np.nanmax(found.row), found.column / np.nanmax(found.column)
    for corner in (rows + columns, rows - columns, columns - rows, -rows - columns):
        at = np.nanargmax(corner)
        with refused("unreadable-product", "headers only"):
            calkb.series(tmp_path / "c.db", lat=latitudes[at], lon=longitudes[at], height=3000, radius=1)


@pytest.mark.parametrize(("step_db", "blames_a_rule"), [(0.6, False), (2, True)])
def test_only_a_step_beyond_the_calibrations_accuracy_points_to_a_wrong_rule(tmp_path, step_db, blames_a_rule):
    for facility, sigma0_db in (("D-PAF", -10), ("UK-PAF", -10 + step_db)):
        for day in range(1, 4):
            year = 1995 if facility == "D-PAF" else 1996
            dates = {"acquisition_time": f"{year}-08-0{day}T10:00", "processing_date": f"{year}-09-01"}
            known = dates | {"mission": "ERS-1", "facility": facility, "sigma0_db": sigma0_db}
            calkb.synthesize(tmp_path / f"{facility}{day}", columns=200, rows=200, **known)
    series = calkb.series(tmp_path, lat=52.5, lon=5.5, adc="on")
    assert ("points to a wrong rule" in " ".join(str(series).split())) == blames_a_rule


def test_the_plot_draws_the_budget_and_an_arrow_for_an_open_side(tmp_path):
    series = calkb.series(calkb.synthesize(tmp_path / "scene", columns=200, rows=200), lat=52.5, lon=5.5)
    point = dataclasses.replace(series.points[0], sigma0_db=-8, error_low_db=-1.5, error_high_db=None)
    axes = dataclasses.replace(series, points=(point,)).plot().axes[0]
    assert [bars.get_segments()[0][:, 1].tolist() for bars in axes.collections] == [[-8, -9.5], [-8, -7]]
    assert [list(line.get_ydata()) for line in axes.lines if line.get_marker() == "^"] == [[-7], []]
