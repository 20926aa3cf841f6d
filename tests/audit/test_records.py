"""Files that calkb wrote, read back. The products are synthetic."""

import json
import re
import shutil
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray as xr

import calkb
from tests.support.asar import write_asar
from tests.support.cases import EXAMPLES, ROOT, WORKED_EXAMPLE, codes, message, refused
from tests.support.forward import db
from tests.support.orbiting import write_raster

UK = EXAMPLES / "uk-paf-1993.toml"


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return calkb.synthesize(tmp_path_factory.mktemp("records") / "north-sea", columns=300, rows=200, sigma0_db=-3)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_raster("dem.tif", np.full((200, 200), 90.0), 4326, 5.4, 52.6, 0.001)
    write_raster("geoid.tif", np.full((20, 20), 44.0), 4326, 4.5, 53.5, 0.1)


def saved(result, name="saved.json", change=lambda content: None):
    content = json.loads(json.dumps(result.to_dict()))
    change(content)
    with open(name, "w") as file:
        json.dump(content, file)
    return name


def found_by_replay(*arguments, **options):
    return [difference.what for difference in calkb.replay(*arguments, **options).differences]


@pytest.mark.parametrize(
    ("function", "options"),
    [
        ("resolve", {"kb": "esa-2005@1.0.0", "k": 7e5}),
        ("explain", {"k": "header", "nominal_replica_factor": 100}),
        ("sigma0", {"dn": [500, 600], "column": 9, "surrounding_intensity": 6e5}),
        ("sigma0", {"dn": np.arange(2000), "incidence_angle": 22, "method": "simplified"}),
        ("sigma0", {"window": (5, 5, 90, 90), "height": 400, "adc": "off"}),
        ("gains", {"step": 70, "along_track": True}),
        ("gains", {"incidence_angles": iter([20, 21]), "clamp_latitude": True, "k": "8e5"}),
    ],
)
def test_json_is_explained_and_replayed(scene, function, options):
    result = getattr(calkb, function)(scene, **options)
    answer = getattr(result, "resolution", result)
    explanation = calkb.explain(path := saved(result))
    assert (explanation.parameters, explanation.knowledge_base) == (answer.parameters, answer.knowledge_base)
    assert calkb.resolve(path).parameters == answer.parameters
    assert "recorded-differs" not in codes(explanation)
    assert (explanation.recorded.product_name, explanation.recorded.inputs) == (
        "north-sea",
        calkb.explain(scene).inputs,
    )
    assert found_by_replay(path) == found_by_replay(path, product=scene) == []
    if function in ("sigma0", "gains") and "window" not in options:
        assert getattr(calkb, function)(path).sigma0 == pytest.approx(result.sigma0)


@pytest.mark.parametrize(
    "options",
    [
        {"quantity": "gamma0", "db": True, "adc": "off", "k": 7e5},
        {"crs": "EPSG:3857", "resolution": 60, "cog": True, "angles": True},
        {"bounds": (669000, 5819000, 670000, 5820000), "height": 80},
        {"like": "dem.tif", "kb": "esa-2005"},
        {"dem": "dem.tif", "geoid": "geoid.tif", "no_slope": True},
        {"dem": "dem.tif", "geoid": 40},
    ],
)
def test_a_geotiff_and_its_item_are_explained_and_replayed(scene, tmp_path, options):
    rasters = {name: tmp_path / options[name] for name in ("dem", "geoid") if isinstance(options.get(name), str)}
    made = calkb.calibrate(calkb.read(scene, facility="ESRIN"), "map.tif", stac=True, **options | rasters)
    for path in ("map.tif", "map.json"):
        explanation = calkb.explain(path)
        assert (explanation.parameters, explanation.recorded) == (made.resolution.parameters, made.record)
        assert {name: explanation.recorded.options[name] for name in options if name != "kb"} == {
            name: value for name, value in options.items() if name != "kb"
        }
        assert any("no pixels" in note for note in calkb.replay(path).not_checked)
        assert str(tmp_path.parent).encode() not in (tmp_path / path).read_bytes()
    assert [one.file for one in made.record.inputs][3:] == [path.name for path in rasters.values()]
    replayed = calkb.replay("map.tif", product=scene, **rasters)
    assert (replayed.differences, replayed.pixels) == ((), made.columns * made.rows * len(made.bands))
    if rasters:
        with refused("missing-fact", "opens no file that a record names"):
            calkb.replay("map.tif", product=scene)


@pytest.mark.parametrize("options", [{"all_polarisations": True}, {"polarisation": "HH"}])
def test_polarisations_are_replayed(tmp_path, options):
    product = write_asar(tmp_path / "app.N1", "APP", {"HV": 4e5, "HH": 5e5})
    calkb.calibrate(product, "out.tif", **options)
    assert found_by_replay("out.tif", product=product) == []


def test_a_dataset_has_the_same_record(scene):
    recorded = json.loads(xr.open_dataset(scene, engine="calkb", db=True).attrs["calkb_record"])
    assert (recorded["product_name"], recorded["options"]["db"]) == ("north-sea", True)


def test_replay_finds_one_pixel_and_the_wrong_product(scene, run):
    calkb.calibrate(scene, "out.tif")
    other = calkb.synthesize("other", columns=300, rows=200, latitude=53)
    assert "the checksum of LEA_01.001" in found_by_replay("out.tif", product=other)
    assert run("replay", "out.tif", "--product", scene).exit_code == 0
    with rasterio.open("out.tif", "r+") as dataset:
        window = ((150, 151), (7, 8))
        dataset.write(dataset.read(window=window) * 1.001, window=window)
    result = run("replay", "out.tif", "--product", scene)
    assert (result.exit_code, "1 of the pixels, first at column 7, row 150" in result.stdout) == (1, True)


@pytest.mark.parametrize("inputs", [{"mean_intensity": 4e5, "column": 3}, {"window": (0, 0, 50, 50)}])
@pytest.mark.parametrize(
    "change",
    [
        lambda content: content.update(sigma0=content["sigma0"] * 1.001),
        lambda content: content["factors"][2].update(db=1.0),
        lambda content: content["resolution"]["parameters"]["k"].update(value=666111.0),
        lambda content: content["resolution"]["parameters"]["boresight_angle"].update(rule="another"),
    ],
)
def test_replay_finds_a_changed_value(scene, inputs, change):
    assert found_by_replay(saved(calkb.sigma0(scene, **inputs), change=change)) != []


def test_the_recorded_edition_is_used_and_compared_with_todays(run):
    facts = {"mission": "ERS-1", "product_type": "PRI", "facility": "UK-PAF", "latitude": 52.5}
    facts |= {"processing_date": "1993-03-01", "acquisition_time": "1992-12-05"}
    path = saved(calkb.resolve(facts | {"replica_power": 205229}, "esa-1993"))
    assert calkb.explain(path).resolution.k == 890107.2
    assert "would change σ0 by" in run("explain", path).stdout
    assert "k is 1072611.2, and was recorded as 890107.2" in message(
        calkb.resolve(path, "esa-2016"), "recorded-differs"
    )
    assert "would change nothing" in run("explain", saved(calkb.resolve(facts))).stdout
    assert "σ0 changes by -3.01 dB" in message(calkb.explain(path, k=2 * 1072611.2), "recorded-differs")


def test_an_edition_that_is_not_at_hand_is_never_loaded_by_name(own_edition):
    answer = calkb.resolve(WORKED_EXAMPLE, own_edition)
    explanation = calkb.explain(path := saved(answer))
    assert (own_edition.parent / answer.knowledge_base.name).is_dir()
    assert explanation.knowledge_base == calkb.load()
    assert answer.knowledge_base.digest in " ".join(notice.message for notice in explanation.warnings)
    with refused("invalid-fact", "cannot describe that run"):
        explanation.cite()
    assert (found_by_replay(path), found_by_replay(path, kb=own_edition)) == (["knowledge_base"], [])
    assert "recorded-differs" not in codes(calkb.explain(path, own_edition))


def test_an_edition_goes_by_its_digest_and_its_printed_name(client):
    edition = calkb.load("esa-2005@1.0.0")
    for name in (edition.digest, edition.digest[:19], "esa-2005 1.0.0"):
        assert calkb.load(name) == edition
        assert client.get("/v1/tables", params={"kb": name}).headers["x-calkb-digest"] == edition.digest
    with refused("invalid-knowledge-base", "at least 12"):
        calkb.load(edition.digest[:18])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda content: content["record"].update(format=2), "newer release"),
        (lambda content: content["record"].update(software="calkb 9.0.0"), "newer release"),
        (lambda content: content["record"].update(options={"adc": "maybe"}), "adc"),
        (lambda content: content["record"].update(options=[1]), "options is not an object"),
        (lambda content: content["record"].update(inputs=[{"file": 1}]), "file is not text"),
        (lambda content: content["knowledge_base"].update(digest="../rules"), "no digest"),
        (lambda content: content["knowledge_base"].update(name="other"), "two different editions"),
        (lambda content: content["parameters"]["k"].update(value="many"), "not a positive number"),
        (lambda content: content.update(parameters=7), "parameters is not an object"),
    ],
)
def test_a_damaged_record_gets_a_clear_error(change, cause):
    path = saved(calkb.resolve(UK), change=change)
    for function in (calkb.resolve, calkb.replay):
        with refused("unreadable-product", cause):
            function(path)


def test_a_cut_geotiff_gets_a_clear_error(scene, tmp_path):
    calkb.calibrate(scene, path := tmp_path / "out.tif")
    with refused("unsupported-product", "Give the original"):
        calkb.calibrate(path)
    path.write_bytes(path.read_bytes()[:100_000])
    with refused("unreadable-product", "cut short"):
        calkb.resolve(path)


def test_a_citation_describes_the_run(scene):
    calkb.calibrate(scene, "out.tif", quantity="gamma0", adc="off", dem="dem.tif", geoid=40, k=7e5)
    paragraph = calkb.explain("out.tif").cite()
    for part in ("γ0", "was not corrected", "DEM dem.tif", "geoid of 40 m", "K was set to 700000"):
        assert part in paragraph
    assert "PowerLoss" not in paragraph


def test_a_citation_is_ready_to_paste():
    facts = WORKED_EXAMPLE | {"processor": "VMP", "processing_date": "1997-01-20", "processor_version": "6.8"}
    cited = calkb.explain(facts).cite()
    assert "by VMP, at UK-PAF" in cited and "Caveats: ESA's calibration note gives UK-PAF two values" in cited
    assert "boundary-day" not in cited
    assert re.search(r"@misc{calkb,\s+author = {{The calkb developers}},.*?year = {20\d\d}", cited, re.DOTALL)


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0", "1.2.0", "1.3.0", "1.4.0", "1.5.0"])
def test_the_files_of_each_release(release):
    shutil.unpack_archive(ROOT / "tests/released" / release / "records.tar.gz", "old", filter="data")
    expected = {"resolve.json": 890107.2, "explain.json": 890107.2, "sigma0.json": 1072611.2, "map.tif": 7e5}
    for name, k in (expected | {"gains.json": 1072611.2}).items():
        explanation = calkb.explain(f"old/{name}")
        assert (explanation.resolution.k, "recorded-differs" in codes(explanation)) == (k, False)
        assert found_by_replay(f"old/{name}") == []
    recorded = calkb.explain("old/map.tif").recorded
    assert (recorded.software, recorded.options["quantity"]) == (f"calkb {release}", "gamma0")
    replayed = calkb.replay(sorted(Path("old").glob("map.*")), product="old/scene")
    assert replayed.differences == ()
    assert ("the wording" in " ".join(replayed.not_checked)) == (release != calkb.__version__)
    assert ("resampler changed" in " ".join(replayed.not_checked)) == (release in ("1.1.0", "1.2.0"))
    if release == "1.2.0":
        assert recorded.options["height"] == 300
        assert "holds only K, 700000" in message(calkb.explain("old/map.json"), "advisory")


def test_what_the_rules_are_worth(samples):
    assert calkb.explain(samples("SAR_IMP")).header_k_alone_db == pytest.approx((-0.2, -0.2), abs=0.05)
    nominal = WORKED_EXAMPLE | {"mission": "ERS-1", "facility": "D-PAF", "nominal_replica": True}
    assert calkb.explain(nominal).header_k_alone_db is None
    assert calkb.explain(nominal | {"header_k": 666110}).header_k_alone_db == pytest.approx([db(291.5)] * 2)


def test_affected_takes_records_and_keeps_to_their_own_swath(tmp_path):
    (folder := tmp_path / "maps").mkdir()
    early = {"processing_date": "1992-11-01", "acquisition_time": "1992-10-01", "facility": "UK-PAF", "rows": 16}
    for kind in ("PRI", "SLC"):
        product = calkb.synthesize(kind, product_type=kind, columns=900, **early)
        calkb.calibrate(product, folder / f"{kind}.tif", kb="esa-1993", adc="off")
    calkb.calibrate("PRI", folder / "today.tif")
    (folder / "notes.txt").write_text("no record")
    (folder / "broken.json").write_text('{"product": {}, "knowledge_base": 1}')
    impact = calkb.affected(folder, "esa-2016")
    assert (impact.examined, len(impact.affected), len(impact.warnings)) == (3, 2, 1)
    for kind, found in zip(("PRI", "SLC"), impact.affected, strict=True):
        change = db(calkb.calibrate(kind, adc="off") / rasterio.open(found.location).read(1))
        assert found.sigma0_db == pytest.approx((np.nanmin(change), np.nanmax(change)), abs=0.003)


def test_the_service_explains_an_uploaded_record(client, scene, tmp_path):
    calkb.calibrate(scene, path := tmp_path / "out.tif", kb="esa-2005@1.0.0", k=7e5)
    served = client.post("/v1/inspect", files={"files": ("out.tif", path.read_bytes())}).json()
    assert served == calkb.explain(path).to_dict()


def test_a_folder_in_place_of_a_file_is_named_as_one(scene):
    for use in (calkb.replay, lambda folder: calkb.scan(EXAMPLES, folder)):
        with refused("invalid-database", "is a folder"):
            use(scene)


def places_of_numbers(content, path=()):
    for key, value in content.items() if isinstance(content, dict) else enumerate(content[:1]):
        if isinstance(value, dict | list):
            yield from places_of_numbers(value, (*path, key))
        elif isinstance(value, int | float):
            yield (*path, key)


def test_a_huge_integer_anywhere_is_damage():
    result = calkb.sigma0(WORKED_EXAMPLE, mean_intensity=4e5, incidence_angle=22, pixels=9)
    places = list(places_of_numbers(result.to_dict()))
    assert len(places) > 40
    for *parents, key in places:
        path = saved(result, change=lambda one: reduce(getitem, parents, one).update({key: 10**400}))  # noqa: B023
        with refused("unreadable-product", "not a finite number"):
            calkb.replay(path)


def test_the_figure_for_the_headers_k_says_that_it_leaves_out_the_adc_loss(run):
    assert "leaves out the ADC loss" in " ".join(run("explain", UK).stdout.split())
