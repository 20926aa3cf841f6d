"""Whatever is done to a file, `replay` and `affected` find it, or say that they did not look."""

import copy
import itertools
import json
import re
import shutil
import sqlite3
from contextlib import closing
from functools import reduce
from operator import getitem
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray as xr
from calkb.api import create_app
from fastapi.testclient import TestClient

import calkb
from tests.support.cases import EXAMPLES, ROOT, STRIDE, WORKED_EXAMPLE, refused
from tests.support.orbiting import write_raster

pytestmark = pytest.mark.filterwarnings("ignore::calkb.CalkbWarning")
UK = EXAMPLES / "uk-paf-1993.toml"
PLACE = {"lat": 52.5, "lon": 5.5, "radius": 100, "height": 0}
REMOVED = object()


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return calkb.synthesize(tmp_path_factory.mktemp("audit") / "scene", columns=48, rows=40, sigma0_db=-3)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def paths_in(content, path=()):
    """Of a list its first item, and of the parameters only K: the others take the same way."""
    items = content.items() if isinstance(content, dict) else enumerate(content[:1])
    for key, value in items:
        if path[-1:] not in (("parameters",), ("trace",), ("facts",), ("product",)) or key in ("k", "facility"):
            yield (*path, key), value
            if isinstance(value, dict | list):
                yield from paths_in(value, (*path, key))


def other_than(value):
    if isinstance(value, bool):
        return not value
    if isinstance(value, str):
        return re.sub(r"^(\d{3})\d-", r"\g<1>9-", value) if re.match(r"\d{4}-", value) else value + "x"
    return value + 1 if isinstance(value, int | float) else 7


def edits_of(content):
    for path, value in paths_in(content):
        for replacement in (REMOVED, *(() if isinstance(value, dict | list) and value else [other_than(value)])):
            edited = copy.deepcopy(content)
            owner = reduce(getitem, path[:-1], edited)
            if replacement is REMOVED:
                del owner[path[-1]]
            else:
                owner[path[-1]] = replacement
            yield [key for key in path if isinstance(key, str)], replacement is REMOVED, edited


def is_noticed(file, keys, is_removed=False, **given):
    try:
        replayed = calkb.replay(file, **given)
    except calkb.CalkbError:
        return True
    listed = {name for line in replayed.not_checked for name in line.split(": ", 1)[1].split(". ")[0].split(", ")}
    names = {name.partition(" (")[0].removeprefix("tags.") for name in listed}
    tails = [".".join(keys[start:end]) for start in range(len(keys)) for end in range(start + 1, len(keys) + 1)]
    is_listed = not names.isdisjoint([*tails, "everything"]) or any(
        name.startswith(tuple(tails[-1:])) for name in names
    )
    return bool(replayed.differences) or is_listed or (is_removed and any("was removed" in name for name in listed))


def stac_item(scene):
    calkb.calibrate(scene, "map.tif", stac=True, crs="auto")
    return json.loads(Path("map.json").read_text())


KINDS = {
    "resolve": lambda scene: calkb.resolve(UK).to_dict(),
    "explain": lambda scene: calkb.explain(scene).to_dict(),
    "sigma0": lambda scene: calkb.sigma0(scene, mean_intensity=4e5, column=3, pixels=9).to_dict(),
    "window": lambda scene: calkb.sigma0(scene, window=(0, 0, 9, 9)).to_dict(),
    "gains": lambda scene: calkb.gains(scene, step=20).to_dict(),
    "report": lambda scene: calkb.calibrate(scene, "out.tif").to_dict(),
    "item": stac_item,
    "series": lambda scene: calkb.series(scene, **PLACE).to_dict(),
}


@pytest.mark.parametrize(
    ("kind", "with_product"), [*((kind, False) for kind in KINDS), ("window", True), ("item", True), ("series", True)]
)
def test_each_change_in_json_is_found_or_listed(kind, with_product, scene):
    content = json.loads(json.dumps(KINDS[kind](scene)))
    given = {"product": scene} if with_product else {}
    Path("saved.json").write_text(json.dumps(content))
    assert calkb.replay("saved.json", **given).differences == ()
    unnoticed = []
    for keys, is_removed, edited in itertools.islice(edits_of(content), 0, None, STRIDE):
        Path("saved.json").write_text(json.dumps(edited))
        if not is_noticed("saved.json", keys, is_removed, **given):
            unnoticed.append((keys, is_removed))
    assert unnoticed == []


@pytest.mark.parametrize(
    "change",
    [
        lambda content: content["parameters"].clear(),
        lambda content: content["formula"].reverse(),
        lambda content: content["trace"]["k"].update(reason="Because."),
        lambda content: content["facts"]["facility"].update(value="D-PAF"),
        lambda content: content["warnings"][0].update(message="All is well."),
        lambda content: content.update(approved=True),
    ],
)
def test_an_edited_explanation_differs(change):
    change(content := calkb.explain(UK).to_dict())
    Path("saved.json").write_text(json.dumps(content))
    assert calkb.replay("saved.json").differences


def test_a_stac_items_time_and_adc_are_compared(scene):
    item = stac_item(scene)
    item["properties"] |= {"datetime": "1999-01-01T00:00:00Z", "calkb:adc_applied": False}
    Path("map.json").write_text(json.dumps(item))
    found = {one.what for one in calkb.replay("map.json", product=scene).differences}
    assert found == {"properties.datetime", "properties.calkb:adc_applied"}


@pytest.mark.parametrize("kind", ["sigma0", "gains", "item", "series"])
@pytest.mark.parametrize("rounded", [lambda text: float(f"{float(text):.10g}"), lambda text: round(float(text), 10)])
def test_rounding_and_another_spelling_of_a_time_are_no_difference(kind, rounded, scene):
    text = re.sub(r'(T\d\d:\d\d:\d\d[.\d]*)Z"', r'\1+00:00"', json.dumps(KINDS[kind](scene)))
    Path("saved.json").write_text(json.dumps(json.loads(text, parse_float=rounded)))
    assert calkb.replay("saved.json").differences == calkb.replay("saved.json", product=scene).differences == ()


def moved_to_africa(dataset):
    points, crs = dataset.gcps
    dataset.gcps = [rasterio.control.GroundControlPoint(one.row, one.col, one.x, one.y - 50) for one in points], crs


@pytest.mark.parametrize(
    ("change", "needs_product"),
    [
        (moved_to_africa, True),
        (lambda dataset: dataset.set_band_description(1, "gamma0"), True),
        (lambda dataset: setattr(dataset, "scales", [2]), False),
        (lambda dataset: setattr(dataset, "offsets", [1]), False),
        (lambda dataset: setattr(dataset, "nodata", 0), False),
    ],
)
def test_a_rasters_place_and_encoding_are_compared(change, needs_product, scene):
    calkb.calibrate(scene, "out.tif")
    with rasterio.open("out.tif", "r+") as dataset:
        change(dataset)
    assert calkb.replay("out.tif", product=scene).differences
    assert needs_product or calkb.replay("out.tif").differences


@pytest.mark.parametrize("with_product", [False, True])
def test_each_tag_and_attribute_is_compared_or_listed(with_product, scene):
    given = {"product": scene} if with_product else {}
    calkb.calibrate(scene, "whole.tif")
    xr.open_dataset(scene, engine="calkb").isel(row=slice(5, 20)).to_netcdf("whole.nc")
    assert calkb.replay(["whole.tif", "whole.nc"], **given).differences == ()
    with rasterio.open("whole.tif") as dataset:
        tags = {name: text for name, text in dataset.tags().items() if name != "AREA_OR_POINT"}
    for name, text in tags.items():
        with rasterio.open(shutil.copy("whole.tif", "out.tif"), "r+") as dataset:
            dataset.update_tags(**{name: text + "x"})
        assert is_noticed("out.tif", [name], **given), name
    for name in (name for name in tags if name.lower() in xr.open_dataset("whole.nc").attrs):
        with netCDF4.Dataset(shutil.copy("whole.nc", "out.nc"), "r+") as dataset:
            dataset.delncattr(name.lower())
        assert is_noticed("out.nc", [name], is_removed=True, **given), name


def test_a_netcdf_is_a_record(scene):
    xr.open_dataset(scene, engine="calkb", k=7e5, db=True).isel(column=slice(3, None, 2)).to_netcdf("out.nc")
    assert (calkb.explain("out.nc").resolution.k, calkb.replay("out.nc", product=scene).pixels) == (7e5, 40 * 23)
    with netCDF4.Dataset("out.nc", "r+") as dataset:
        dataset["sigma0"][4, 2] += 0.01
        dataset["latitude"][0, 0] += 0.001
    found = [one.what.partition(",")[0] for one in calkb.replay("out.nc", product=scene).differences]
    assert sorted(found) == ["1 of the values of latitude", "1 of the values of sigma0"]


def test_each_change_in_an_audit_is_found_or_listed(run):
    with TestClient(create_app(audit="whole.db")) as client:
        for _ in range(4):
            client.post("/v1/sigma0", json={"product": WORKED_EXAMPLE, "mean_intensity": 4e5, "incidence_angle": 22})

    def edited(statement):
        with closing(sqlite3.connect(shutil.copy("whole.db", "audit.db"))) as db, db:
            db.execute(statement)
        return "audit.db"

    with closing(sqlite3.connect("whole.db")) as db:
        columns = [name for _, name, *_ in db.execute("PRAGMA table_info(answers)")]
    for column in columns:
        assert is_noticed(edited(f"UPDATE answers SET {column} = 9 WHERE id = 2"), [column]) or column == "facts_valid"
    assert "1 rows" in " ".join(calkb.replay(edited("UPDATE answers SET facts_valid = 0 WHERE id = 2")).not_checked)
    assert "gap in their ids, at 1 to 2" in run("replay", edited("DELETE FROM answers WHERE id < 3")).stdout
    assert run("replay", "whole.db").stdout.startswith("Recomputed 4 answers: no differences, but some things were not")
    assert run("replay", edited("DELETE FROM answers")).stdout.startswith("Nothing was checked")


def edition_with_pattern(name, offset_db):
    (tables := Path(name, "tables")).mkdir(parents=True)
    Path(name, "edition.toml").write_text('format = 1\nname = "ours"\nversion = "1.0.0"\nextends = "esa-2016"\n')
    index = re.search(
        r"\[table\.G2c\].*?(?=\n\[table\.G3a)", (ROOT / "tables/index.toml").read_text("utf-8"), re.DOTALL
    )
    (tables / "index.toml").write_text(index[0], "utf-8")
    table = calkb.load().table("G2c")
    rows = [f"{angle},{gain + offset_db:.4f}" for angle, gain in zip(table.nodes, table.values(), strict=True)]
    (tables / "G2c.csv").write_text("\n".join([",".join(map(str, table.headings)), *rows]))
    return name


def test_a_changed_table_is_never_an_all_clear(run):
    first, second = edition_with_pattern("first", 0), edition_with_pattern("second", 1)
    calkb.calibrate(calkb.synthesize("slc", product_type="SLC", columns=64, rows=16), "out.tif", kb=first)
    unknown = calkb.affected("out.tif", second)
    assert (unknown.affected, len(unknown.cannot_tell)) == ((), 1)
    assert "we cannot tell" in str(unknown).split("\n")[0]
    assert calkb.affected("out.tif", second, was=first).affected[0].sigma0_db == pytest.approx((-1, -1))
    assert "cannot tell" in run("explain", "out.tif").stdout
    assert "would change nothing" in run("explain", "out.tif", "--was", first).stdout
    assert "changes by -1.00 dB" in calkb.explain("out.tif", second, was=first).warnings[0].message


def test_affected_names_what_it_skips_and_folds_what_repeats(scene, run):
    Path("results").mkdir()
    xr.open_dataset(scene, engine="calkb").to_netcdf("results/scene.nc")
    series = calkb.series(scene, **PLACE, output="results/series.json")
    series.write("results/series.csv")
    run("batch", EXAMPLES / "products.csv", "-o", "results/batch.csv")
    Path("results/empty.tif").touch()
    for number in range(60):
        Path(f"results/{number}.json").write_text(json.dumps(calkb.resolve(UK).to_dict()))
    impact = calkb.affected("results", EXAMPLES / "my-edition")
    assert (impact.examined, len(impact.affected)) == (62, 60)
    reasons = {Path(one.location).name: one.reason for one in impact.skipped}
    assert reasons["empty.tif"] == "It is empty."
    assert "calkb series" in reasons["series.csv"] and "calkb batch" in reasons["batch.csv"]
    assert len(str(impact).split("\n")) < 30
    assert calkb.load().digest in Path("results/series.csv").read_text()
    with refused("invalid-database", "calkb batch"):
        calkb.replay("results/batch.csv")


def test_explain_shows_what_was_overridden_and_recorded(scene, run):
    result = calkb.sigma0(calkb.read(scene, facility="I-PAF"), mean_intensity=4e5, column=3)
    Path("saved.json").write_text(json.dumps(result.to_dict()))
    shown = " ".join(run("explain", "saved.json").stdout.split())
    assert "Overridden facility = I-PAF" in shown and f"Recorded σ0 {result.sigma0_db:.2f} dB" in shown


def test_a_dem_folder_may_be_named_like_a_number(scene):
    Path("30").mkdir()
    write_raster("30/tile.tif", np.full((200, 200), 90.0), 4326, 5.4, 52.6, 0.001)
    assert calkb.calibrate(scene, "out.tif", dem="30", geoid="40").record.options["dem"] == "30"
    assert calkb.replay("out.tif", product=scene, dem="30").differences == ()


def test_a_damaged_file_stops_no_other():
    Path("good.json").write_text(json.dumps(calkb.resolve(UK).to_dict()))
    Path("cut.json").write_text(Path("good.json").read_text()[:3000])
    replayed = calkb.replay(["cut.json", "good.json"])
    assert (replayed.checked, [one.location for one in replayed.differences]) == (1, ["cut.json"])
