"""Another processor, written from docs/processors.md. It talks to calkb only over HTTP and as a command."""

import csv
import json
import shutil
import subprocess

import numpy as np
import pytest
import rasterio

from tests.support.asar import esas_factor_db, write_asar
from tests.support.cases import EXAMPLES, thorough
from tests.support.eras import ERAS
from tests.support.forward import db, speckled
from tests.support.products import write_ceos, write_envisat
from tests.support.server import serving


def files_of(product):
    return sorted(product.iterdir()) if product.is_dir() else [product]


def ask(client, route, product, **query):
    files = [("files", (path.name, path.read_bytes()[: 1 << 20])) for path in files_of(product)]
    return client.post(f"/v1/{route}", params=query, files=files).json()


def at_rows(gains, name, rows):
    known = [one["row"] for one in gains["by_row"]]
    shares = np.array([np.interp(rows, known, unit) for unit in np.eye(len(known))])
    return shares.T @ np.array([one[name] for one in gains["by_row"]])


def block_sums(values, block):
    rows = np.add.reduceat(values, np.arange(0, values.shape[0], block), axis=0)
    return np.add.reduceat(rows, np.arange(0, values.shape[1], block), axis=1)


def box_sums(blocks, adc):
    def shares(count, side):
        distance = np.abs(np.arange(count)[:, None] - np.arange(count))
        return np.clip(side / adc["block"] / 2 + 0.5 - distance, 0, 1)

    return shares(blocks.shape[0], adc["box_rows"]) @ blocks @ shares(blocks.shape[1], adc["box_columns"])


def own_sigma0(pixels, gains):
    intensity = np.abs(pixels.astype(complex)) ** 2
    rows = np.arange(len(pixels))
    sigma0 = intensity * at_rows(gains, "sigma0", rows)
    adc = gains["adc"]
    block = adc["block"]
    counts = block_sums((intensity > 0) * 1.0, block)
    weights = np.maximum(box_sums(counts, adc), 1e-9)
    assert (box_sums(block_sums(intensity, block), adc) / weights).max() > adc["threshold_intensity"]
    sums = block_sums(intensity * at_rows(gains, "adc_level", rows), block)
    level_db = 20 * np.log10(box_sums(np.sqrt(sums * counts), adc) / weights)
    loss_db = np.interp(level_db, adc["level_db"], adc["power_loss_db"])
    return sigma0 * 10 ** (loss_db[rows // block][:, np.arange(pixels.shape[1]) // block] / 10)


def bright_scene(folder, name, rows):
    case = ERAS[name]
    columns = 2000 if case.is_slc else 3000
    pixels = speckled(case.mean_intensity(0.7 if case.adc == "F1" else 2.5, columns), rows, case.is_slc)
    pixels[: rows // 3, columns // 2 :] /= 2
    pixels[:, :37] = 0
    write = write_envisat if "PGS" in name else write_ceos
    return write(folder / "scene", np.round(pixels), **case.header), np.round(pixels)


def calibrated(run, product):
    assert run("calibrate", product, "-o", product.parent / "out.tif").exit_code == 0
    with rasterio.open(product.parent / "out.tif") as dataset:
        return dataset.read(1)


@pytest.mark.parametrize("name", ERAS)
def test_gains_reproduce_calibrate_on_a_bright_scene(client, run, tmp_path, name):
    product, pixels = bright_scene(tmp_path, name, 310)
    gains = ask(client, "gains", product, along_track="true")
    assert "adc-unchecked" in [warning["code"] for warning in gains["warnings"]]
    ours = calibrated(run, product)
    assert np.nanmax(np.abs(db(own_sigma0(pixels, gains) / ours))) < 0.02
    assert np.nanmax(db(ours / (np.abs(pixels) ** 2 * gains["sigma0"] + 1e-9))) > 0.5


def test_gains_meet_esas_vector_along_the_real_asar_scene(client, samples):
    header = samples("ASA_IMS")
    gains = ask(client, "gains", header, along_track="true", step=647)
    last = gains["resolution"]["product"]["rows"] - 1
    assert (gains["adc"], gains["by_row"][0]["row"], gains["by_row"][-1]["row"]) == (None, 0, last)
    for row in (0, last // 2, last):
        looks = ask(client, "gains", header, row=row, step=647)["look_angle"]
        expected = [esas_factor_db(header, look)[0] for look in looks]
        assert db(at_rows(gains, "sigma0", [row])[0]) == pytest.approx(expected, abs=0.02)


def test_the_command_writes_what_the_service_gives(client, run, tmp_path):
    product = write_asar(tmp_path / "x.N1", "IMP", {"VV": 3e5})
    served = ask(client, "gains", product, along_track="yes", step=50)
    for name in ("gains.json", "gains.csv"):
        assert run("gains", product, "--along-track", "--step", 50, "-o", tmp_path / name).exit_code == 0
    assert json.loads((tmp_path / "gains.json").read_text()) == served
    table = list(csv.DictReader((tmp_path / "gains.csv").read_text().splitlines()))
    assert [float(row["sigma0"]) for row in table] == [value for one in served["by_row"] for value in one["sigma0"]]
    printed = list(csv.DictReader(run("gains", product, "--step", 50).stdout.splitlines()))
    assert [(int(row["column"]), float(row["beta0"])) for row in printed] == list(
        zip(served["column"], served["beta0"], strict=True)
    )
    assert "exists" in run("gains", product, "-o", tmp_path / "gains.csv").stderr
    assert "cannot be combined" in run("gains", product, "--row", 1, "--along-track").stderr


def test_a_row_without_a_grid_warns(client):
    for route, inputs in (("gains", {}), ("sigma0", {"column": 5, "mean_intensity": 1e5})):
        for row in ({}, {"row": 0}):
            answer = ask(client, route, EXAMPLES / "uk-paf-1993.toml", **inputs, **row)
            assert ("estimated" in [warning["code"] for warning in answer["warnings"]]) == bool(row)


def test_an_upload_keeps_to_the_limits_and_can_be_audited(run, tmp_path):
    product = write_asar(tmp_path / "x.N1", "IMP", {"VV": 3e5})
    with serving("--audit", tmp_path / "audit.db") as client:
        assert ask(client, "sigma0", product, dn="30,40", column=7, row=3)["mean_intensity"] == 1250
        assert ask(client, "sigma0", product, window="0,0,1,1")["code"] == "invalid-fact"
        assert ask(client, "gains", product, along_track="perhaps")["field"] == "along_track"
        assert ask(client, "gains", product, columns=30_000)["code"] == "too-large"
    assert "1 answer: no differences" in run("replay", tmp_path / "audit.db").stdout


@pytest.mark.skipif(not shutil.which("javac"), reason="needs a JDK")
@thorough
def test_the_java_example(client, run, tmp_path):
    case = ERAS["ERS-1 UK Ec 35-day"]
    line = speckled(case.mean_intensity(0.6, 3000), 1, False)
    line[:, :21] = 0
    product = write_ceos(tmp_path / "scene", np.repeat(line, 16, axis=0), **case.header)
    np.savetxt(tmp_path / "line.txt", line)
    command = ["java", EXAMPLES / "CalibrateLine.java", str(client.base_url), tmp_path / "line.txt", *files_of(product)]
    printed = np.array(subprocess.check_output(command, text=True).split(), float)
    np.testing.assert_allclose(printed, calibrated(run, product)[0], rtol=1e-4)
