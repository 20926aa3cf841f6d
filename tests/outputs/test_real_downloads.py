"""Envisat-format products as they really come: children, two polarisations, damaged packing, exports."""

import bz2
import os
import shutil
import subprocess
import sys

import dask
import numpy as np
import pytest
import rasterio
import xarray as xr

import calkb
from tests.support import asar
from tests.support.asar import write_asar
from tests.support.cases import EXAMPLES, WORKED_EXAMPLE, edit, refused
from tests.support.orbiting import write_raster
from tests.support.products import write_ceos

pytestmark = pytest.mark.filterwarnings("ignore::calkb.CalkbWarning")
WSM = {"kind": "WSM", "constants": {"HH": 6309573.5}, "swath": "WS"}


@pytest.mark.parametrize(
    "child", [{"level": "1C"}, {"first_line": 401}, {"first_line": 401, "slices": 2}, {"gap": 200}]
)
def test_a_child_product(tmp_path, child):
    dataset = xr.open_dataset(write_asar(tmp_path / "child.N1", **WSM, **child), engine="calkb")
    assert dataset.sigma0.values == pytest.approx(0.5, rel=2e-3)
    for row in (0, 15, 19, 20, 39):
        expected = asar.place(row + child.get("gap", 0) * (row >= 20), 270)
        assert (float(dataset.latitude[row, 270]), float(dataset.longitude[row, 270])) == pytest.approx(
            expected, abs=1e-5
        )


@pytest.fixture
def dual(tmp_path):
    return [
        write_asar(tmp_path / f"{one}.N1", "APP", {one: 4e5, other: 4e5}) for one, other in (("HH", "HV"), ("HV", "HH"))
    ]


def test_outputs_state_their_polarisation(dual, tmp_path, run):
    result = run("calibrate", *dual, "-o", tmp_path / "out")
    assert result.stderr.count("mix polarisations (1 HH, 1 HV)") == 1
    assert [rasterio.open(tmp_path / f"out/{one}.tif").tags()["CALKB_POLARISATION"] for one in ("HH", "HV")] == [
        "HH",
        "HV",
    ]
    assert xr.open_dataset(dual[1], engine="calkb").attrs["calkb_polarisation"] == "HV"
    assert calkb.calibrate(write_ceos(tmp_path / "ers", np.ones((9, 9)))).calibration.polarisation == "VV"
    assert "mix" not in run("calibrate", *dual, "-o", tmp_path / "one", "--polarisation", "HH").stderr
    with refused("output-exists", "holds the HV image, not HH"):
        calkb.calibrate(dual[0], tmp_path / "out/HV.tif")
    assert "holds the HV image" in calkb.calibrate_many(dual[1:], tmp_path / "out", polarisation="HH")[0].error.message


def test_verify_header_says_what_it_could_not_test(tmp_path, run):
    output = run("verify", "header", write_asar(tmp_path / "wsm.N1", **WSM)).stdout
    assert all(f"Not checked: {name}" in output for name in ("look angle", "applied antenna gain", "σ0 vector"))
    assert "import-xca" not in output


def test_another_tools_export(dual, tmp_path):
    (folder := tmp_path / "snap").mkdir()
    write_raster(tmp_path / "export.tif", np.ones((40, 40)), 4326, 5, 52, 0.001)
    (folder / "scene.dim").write_text('<?xml version="1.0"?>\n<Dimap_Document name="scene.dim">\n</Dimap_Document>')
    for path in (tmp_path / "export.tif", folder / "scene.dim", folder, shutil.make_archive(folder, "zip", folder)):
        with refused("unsupported-product", "Give the original"):
            calkb.resolve(path)
    assert calkb.scan(tmp_path, tmp_path / "catalog.db").products == 2


def test_a_damaged_bz2_is_never_taken_for_another_product(dual, tmp_path):
    packed, found = bz2.compress(dual[0].read_bytes()), set()
    for at in range(14, len(packed) - 12, len(packed) // 150):
        (path := tmp_path / "a.N1.bz2").write_bytes(packed[:at] + bytes([packed[at] ^ 4]) + packed[at + 1 :])
        explanation = calkb.explain(path)
        found.add(explanation.error.code if explanation.error else explanation.resolution.k)
    assert "unreadable-product" in found <= {"unreadable-product", 4e5}


def test_web_mercator_across_180_degrees(tmp_path):
    corners = (60.0, 179.9, 60.0, -179.9, 60.1, -179.9, 60.1, 179.9)
    with refused("out-of-range", "180°.*auto"):
        calkb.calibrate(write_ceos(tmp_path / "s", np.ones((99, 99)), corners=corners), tmp_path / "a.tif", crs=3857)


def test_tokens_are_stable_and_tell_things_apart(dual):
    program = f"calkb.resolve({str(dual[0])!r})"
    things = f"{program}, {program}.product, calkb.load(), calkb.Product(mission='E1')"
    listed = f"[dask.base.tokenize(one) for one in ({things})]"
    printed = {
        subprocess.check_output([sys.executable, "-c", f"import calkb, dask; print({listed})"]) for _ in range(2)
    }
    assert len(printed) == 1
    things = [*map(calkb.read, dual), *map(calkb.resolve, dual), calkb.resolve(dual[0], k=5e5), calkb.load("esa-1993")]
    assert len({dask.base.tokenize(one) for one in (*things, calkb.load())}) == 7


def test_a_datasets_token_follows_the_edition(tmp_path, copy_example):
    scene, folder = write_ceos(tmp_path / "s", np.full((9, 9), 500), mission="ERS2"), copy_example("lab-offset")
    before = xr.open_dataset(scene, engine="calkb", kb=str(folder), chunks={}).sigma0
    edit(folder / "envisat_offset.toml", "0.35", "10.35")
    after = xr.open_dataset(scene, engine="calkb", kb=str(folder), chunks={}).sigma0
    assert (before / after).values == pytest.approx(10)


def test_a_product_that_is_replaced_after_opening(dual):
    os.utime(dual[0], (1e9, 1e9))
    dataset = xr.open_dataset(dual[0], engine="calkb")
    shutil.copy(dual[1], dual[0])
    with refused("unreadable-product", "has changed"):
        dataset.sigma0.load()


def test_decibels_have_no_standard_name(dual):
    found = [xr.open_dataset(dual[0], engine="calkb", db=db).sigma0.attrs for db in (False, True)]
    assert [("standard_name" in one, one["units"]) for one in found] == [(True, "1"), (False, "dB")]


def test_bibtex_keeps_every_character(tmp_path):
    folder = shutil.copytree(EXAMPLES / "lab-offset", tmp_path / "own")
    edit(folder / "edition.toml", '"Our study of the ERS-2 and Envisat overlap"', r"'a{b ~c ^d \e'")
    expected = r"a\textbraceleft{}b \textasciitilde{}c \textasciicircum{}d \textbackslash{}e"
    assert expected in calkb.explain(WORKED_EXAMPLE, folder).cite()
