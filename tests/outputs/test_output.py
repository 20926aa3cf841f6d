import gzip
import json
import os
import signal
import subprocess

import numpy as np
import pytest
import rasterio
from rasterio.transform import GCPTransformer
from rasterio.warp import transform

import calkb
from tests.support.cases import EXAMPLES, refused
from tests.support.forward import speckled, swath
from tests.support.products import write_ceos, write_envisat
from tests.support.server import CALKB, wait_until


@pytest.fixture
def scene(tmp_path):
    pixels = speckled(np.full(900, 2e5), 300, False)
    pixels[:, :7] = 0
    return write_ceos(tmp_path / "scene", pixels)


def test_the_geotiff_has_the_values_the_place_and_the_recipe(scene, run, tmp_path):
    assert (
        run("calibrate", scene, "-o", tmp_path / "o.tif", "--db", "--quantity", "gamma0", "--quicklook").exit_code == 0
    )
    with rasterio.open(tmp_path / "o.tif") as dataset:
        values, (gcps, crs), tags = dataset.read(1), dataset.gcps, dataset.tags()
        assert (dataset.dtypes, np.isnan(dataset.nodata), crs.to_epsg()) == (("float32",), True, 4326)
    assert np.allclose(values, 10 * np.log10(calkb.calibrate(scene, quantity="gamma0")), atol=1e-5, equal_nan=True)
    corners = {(gcp.col, gcp.row): (gcp.y, gcp.x) for gcp in gcps}
    assert (corners[0.5, 0.5], corners[899.5, 299.5]) == (pytest.approx((70, 10)), pytest.approx((71.1, 12)))
    assert json.loads(tags["CALKB_RESOLUTION"]) == calkb.resolve(scene).to_dict()
    assert (tags["CALKB_DIGEST"], tags["CALKB_UNIT"], tags["CALKB_ADC_APPLIED"]) == (calkb.load().digest, "dB", "true")
    assert (tmp_path / "o.png").read_bytes().startswith(b"\x89PNG")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["o.png", "o.tif", "scene"]


def test_slc_columns_are_placed_by_ground_distance_even_across_the_date_line(tmp_path):
    corners = (0.0, 179.5, 0.0, -179.6, 0.1, -179.6, 0.1, 179.5)
    calkb.calibrate(write_ceos(tmp_path / "s", np.full((20, 4901), 50j), corners=corners), tmp_path / "o.tif")
    incidence, look, _ = swath(4901, True)
    ground = incidence - look
    with rasterio.open(tmp_path / "o.tif") as dataset, GCPTransformer(dataset.gcps[0]) as transformer:
        east, north = transformer.xy(0, 2450)
        (longitude,), _ = transform(dataset.gcps[1], "EPSG:4326", [east], [north])
    assert longitude == pytest.approx(179.5 + 0.9 * (ground[2450] - ground[0]) / (ground[-1] - ground[0]), abs=0.002)


def test_existing_files_are_kept(scene, tmp_path):
    (tmp_path / "o.tif").write_text("mine")
    with refused("output-exists", "overwrite=True"):
        calkb.calibrate(scene, tmp_path / "o.tif")
    assert (tmp_path / "o.tif").read_text() == "mine"
    with refused("output-exists", "the input itself"):
        calkb.calibrate(scene, scene / "DAT_01.001", overwrite=True)
    with refused("write-failed", "does not exist"):
        calkb.calibrate(scene, tmp_path / "no" / "o.tif")
    calkb.calibrate(scene, tmp_path / "o.tif", overwrite=True)
    assert (tmp_path / "o.tif").stat().st_size > 4 * 900 * 300


@pytest.mark.parametrize("compressed", [False, True])
def test_a_truncated_image_is_refused_and_spoils_no_output(tmp_path, compressed):
    path = write_envisat(tmp_path / "x.E1", np.full((3000, 400), 300))
    cut = path.read_bytes()[:-5000]
    path.write_bytes(gzip.compress(cut) if compressed else cut)
    (tmp_path / "o.tif").write_text("mine")
    with refused("unreadable-product", "truncated: it holds at most 2993 of its 3000"):
        calkb.calibrate(path, tmp_path / "o.tif", overwrite=True, adc="off")
    assert (sorted(os.listdir(tmp_path)), (tmp_path / "o.tif").read_text()) == (["o.tif", "x.E1"], "mine")


@pytest.mark.skipif(os.name == "nt", reason="needs resource limits")
@pytest.mark.parametrize("room", [100_000, 4 * 900 * 300 + 9000])
def test_a_full_disk_leaves_nothing(scene, tmp_path, room):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    finished = subprocess.run(
        [*CALKB, "calibrate", scene, "-o", tmp_path / "o.tif"], preexec_fn=limit, capture_output=True, text=True
    )
    assert (finished.returncode, os.listdir(tmp_path)) == (1, ["scene"])
    assert "[write-failed]" in finished.stderr
    assert "Traceback" not in finished.stderr


@pytest.mark.skipif(os.name == "nt", reason="needs signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_an_interrupted_run_leaves_nothing_under_the_final_name(tmp_path, stop):
    path = write_envisat(tmp_path / "x.E1", np.full((2, 8000), 300))
    path.write_bytes(path.read_bytes().replace(b"NUM_DSR=+0000000002", b"NUM_DSR=+0000090000"))
    os.truncate(path, 1_500_000_000)  # a hole, so it takes no room
    process = subprocess.Popen(
        [*CALKB, "calibrate", path, "-o", tmp_path / "o.tif", "--adc", "on"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_until(lambda: any(draft.stat().st_size > 1e6 for draft in tmp_path.glob(".*.part")))
    process.send_signal(getattr(signal, stop))
    assert b"Traceback" not in process.communicate()[1]
    assert not (tmp_path / "o.tif").exists()
    if stop == "SIGKILL":  # the next run clears what was left
        calkb.calibrate(write_envisat(path, np.full((2, 80), 300)), tmp_path / "o.tif")
    assert not list(tmp_path.glob(".*"))


def test_lines_with_no_data_are_stored_too(tmp_path):
    """Some readers of TIFF fail on a strip that is left out."""
    pixels = np.full((40, 500), 300)
    pixels[8:32] = 0
    with rasterio.open(calkb.calibrate(write_envisat(tmp_path / "x.E1", pixels), tmp_path / "o.tif").output) as made:
        assert all(made.block_size(1, *block) for block, _ in made.block_windows(1))


@pytest.mark.parametrize("example", ["uk-paf-1993.toml", "worked-example.json"])
def test_the_plot_names_each_correction(run, tmp_path, example):
    assert run("explain", EXAMPLES / example, "--plot", tmp_path / "p.svg").exit_code == 0
    assert all(
        name in (tmp_path / "p.svg").read_text() for name in ("incidence angle", "antenna pattern", "replica power")
    )
    assert run("explain", EXAMPLES / example, "--plot", tmp_path / "p.svg").exit_code == 1


def test_overwriting_takes_the_old_overviews_and_statistics_along(tmp_path):
    output = tmp_path / "out.tif"
    calkb.calibrate(write_ceos(tmp_path / "a", np.full((64, 64), 100)), output)
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open(output, "r+") as dataset:
        dataset.build_overviews([2])
    (tmp_path / "out.tif.aux.xml").write_text("<PAMDataset/>")
    assert (tmp_path / "out.tif.ovr").exists()
    calkb.calibrate(write_ceos(tmp_path / "a", np.full((64, 64), 200)), output, overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "out.tif"]


def test_a_rerun_does_not_skip_a_scene_whose_image_was_replaced(tmp_path):
    outcomes = [
        calkb.calibrate_many([write_ceos(tmp_path / "a", np.full((8, 8), level))], tmp_path / "out")[0]
        for level in (100, 200)
    ]
    assert (outcomes[0].status, outcomes[1].error.code) == ("written", "output-exists")
