"""A tired user's slips: none loses a file, and none ends in a traceback."""

import json
import shutil

import pandas as pd
import pytest

import calkb
from tests.support.cases import EXAMPLES, WORKED_EXAMPLE, message, refused

SMALL = {"columns": 300, "rows": 200}
PLACE = ("--lat", "52.5", "--lon", "5.5")


@pytest.fixture
def scene(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return calkb.synthesize("archive/scene", **SMALL)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "command",
    [
        ("series", "archive", *PLACE, "-o", "archive/scene/DAT_01.001"),
        ("series", "archive", *PLACE, "-o", "archive/one.E1"),
        ("series", "archive", *PLACE, "--plot", "archive/one.png"),
        ("series", "catalog.db", *PLACE, "-o", "archive/one.E1"),
        ("series", "catalog.db", "--lat", "0", "--lon", "0", "-o", "archive/one.E1"),
        ("explain", "archive/one.png", "--plot", "archive/one.png"),
        ("explain", "facts.svg", "--plot", "facts.svg"),
        ("verify", "header", "archive/one.png", "--plot", "archive/one.png"),
        ("verify", "stability", "rcs.pdf", "--plot", "rcs.pdf"),
        ("calibrate", "archive/scene", "-o", "archive/scene/LEA_01.001"),
        ("calibrate", "archive/one.E1", "archive/one.png", "-o", "archive", "--quicklook"),
        ("batch", "parts", "-o", "parts/0.parquet"),
    ],
    ids=" ".join,
)
def test_no_command_replaces_its_own_input(scene, tmp_path, run, command):
    shutil.copy(calkb.synthesize("archive/one.E1", format="envisat", **SMALL), "archive/one.png")
    shutil.copy(EXAMPLES / "uk-paf-1993.toml", "facts.svg")
    shutil.copy(EXAMPLES / "bear-lakes-track-207.csv", "rcs.pdf")
    (tmp_path / "parts").mkdir()
    pd.DataFrame([WORKED_EXAMPLE]).to_parquet("parts/0.parquet")
    calkb.scan("archive", "catalog.db")
    before = contents(tmp_path)
    result = run(*command, "--overwrite")
    assert (result.exit_code, "[output-exists]" in result.stderr, contents(tmp_path)) == (1, True, before)


@pytest.mark.parametrize("name", ["field.csv", "field.json"])
def test_a_series_may_replace_its_earlier_output_among_the_products(scene, run, name):
    for _ in range(2):
        assert run("series", "archive", *PLACE, "-o", f"archive/{name}", "--overwrite").exit_code == 0


@pytest.mark.parametrize("number", ["1e-300", "1e300", "-1e300", "nan", "inf"])
@pytest.mark.parametrize(
    "command",
    [
        "calibrate {scene} -o map.tif --crs auto --resolution {n}",
        "calibrate {scene} -o map.tif --bounds 0 0 {n} {n}",
        "calibrate {scene} -o map.tif --height 0 --k {n}",
        "sigma0 {scene} --mean-intensity 1e5 --incidence-angle {n}",
        "sigma0 {scene} --mean-intensity {n} --column {n} --surrounding-intensity {n} --look-angle {n}",
        "series {scene} --lat {n} --lon 5.5 --radius {n}",
    ],
)
def test_an_absurd_number_is_refused(scene, run, command, number):
    result = run(*command.format(scene=scene, n=number).split())
    assert (result.exit_code, result.stderr[:7]) == (1, "error [")


def test_one_path_is_one_product(scene):
    assert [outcome.status for outcome in calkb.calibrate_many(str(scene), "maps")] == ["written"]


@pytest.mark.parametrize("dates", [{"acquisition_time": "2005-03-01"}, {"processing_date": "1996-01-10"}])
def test_synth_fits_its_default_date_to_the_one_given(tmp_path, dates):
    product = calkb.read(calkb.synthesize(tmp_path / "scene", mission="ERS-2", **SMALL, **dates)).to_dict()
    assert {name: product[name][:10] for name in dates} == dates


def test_a_number_may_have_a_decimal_comma(scene, run):
    with_dots = run("series", scene, *PLACE, "--height", "1.5", "--json").stdout
    assert json.loads(with_dots)["points"]
    assert run("series", scene, "--lat", "52,500", "--lon", "5,5", "--height", "1,5", "--json").stdout == with_dots
    assert run("verify", "raw", "--std", "8,76").stdout.startswith("ADC power loss 0.88")
    assert run("series", scene, *PLACE, "--radius", "1,500").exit_code == 2


def test_only_our_own_files_are_said_to_be_from_an_earlier_run(scene, tmp_path):
    calkb.calibrate(scene, "map.tif", stac=True, quicklook=True)
    assert message(calkb.calibrate(scene, "map.tif", overwrite=True), "advisory").count("from an earlier run") == 2
    (tmp_path / "map.json").write_text('{"notes": 1}')
    calkb.plot_corrections(calkb.resolve(scene), "map.png", overwrite=True)
    assert "earlier run" not in message(calkb.calibrate(scene, "map.tif", overwrite=True), "advisory")
    with refused("output-exists", "map.json"):
        calkb.calibrate(scene, "map", stac=True)
