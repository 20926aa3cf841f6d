import io
import json

import numpy as np
import pytest

import calkb
from tests.support.cases import EXAMPLES, codes, message, refused
from tests.support.forward import Era, speckled, swath
from tests.support.products import write_ceos


def planted(relative_look_angle):
    return 0.2 + 0.3 * np.sin(1.3 * relative_look_angle)


@pytest.mark.parametrize("is_slc", [False, True])
def test_a_planted_pattern_error_shows_through_rivers_and_towns(tmp_path, is_slc):
    rows, columns = (1300, 4800) if is_slc else (500, 8000)
    incidence, look, _ = swath(columns, is_slc)
    sigma0 = 10 ** ((-6.5 + planted(look - 20.355)) / 10) * np.cos(np.radians(incidence))
    era = Era(65026 if is_slc else 666110, {}, applied=() if is_slc else ("G2c",), is_slc=is_slc)
    mean = np.tile(era.mean_intensity(sigma0, columns, saturate=False), (rows, 1))
    mean[np.abs(np.arange(columns) - 1000 - 4 * np.arange(rows)[:, None]) < 70] *= 0.1
    mean[50:200, 3000:3400] *= 3
    mean[300:450, 400:900] *= 0.75
    mean[:, 4200:4210] *= 0.5
    mean[:, :40] = 0
    found = calkb.verify.rain_forest(write_ceos(tmp_path, speckled(mean, rows, is_slc)), adc="off")
    profile = [point for point in found.profile if point.count > 60]
    assert len(profile) > 55
    assert max(abs(point.error_db - planted(point.relative_look_angle)) for point in profile) < 0.05
    assert found.error_db == pytest.approx(10 * np.log10(np.mean(10 ** (planted(look - 20.355) / 10))), abs=0.03)
    assert found.radiometric_resolution_db == pytest.approx(3.01 if is_slc else 1.98, abs=0.02)
    assert 0.03 < found.masked_fraction < 0.15


def test_an_even_forest_with_saturation(tmp_path, run):
    incidence, _, _ = swath(3000, False)
    mean = Era(666110, {}).mean_intensity(10**-0.65 * np.cos(np.radians(incidence)), 3000)
    product = write_ceos(tmp_path / "s", speckled(mean, 400, False))
    found = json.loads(
        run(
            "verify", "rain-forest", product, "--window", 100, 3, 2000, 390, "--json", "--plot", tmp_path / "p.png"
        ).stdout
    )
    assert (found["gamma0_db"], found["histogram"]["peak_db"]) == pytest.approx((-6.5, -6.5), abs=0.02)
    assert found["adc_applied"]
    assert (tmp_path / "p.png").stat().st_size > 10000


def test_table_3_of_the_cyclic_report(run):
    found = json.loads(run("verify", "rain-forest", EXAMPLES / "rain-forest-2005.csv", "--json").stdout)
    # The report cuts its figures short, where we would round them.
    assert (int(found["mean_error_db"] * 100), int(found["std_db"] * 1000), found["histogram"]) == (66, 113, None)


def beam_table(peaks, heading="Sigma0 (dB)", spread=0.3):
    random, lines = np.random.default_rng(5), [f"Beam;Incidence angle;{heading}"]
    for beam, peak in peaks:
        angles = random.uniform(20, 55, 4000)
        values = random.normal(peak, spread, 4000) + 10 * np.log10(np.cos(np.radians(angles)))
        values = 10 ** (values / 10) if heading == "sigma0" else values
        lines += [
            f"{beam};{angle:.3f};{value:.5f}".replace(".", ",") for angle, value in zip(angles, values, strict=True)
        ]
    return io.BytesIO("\n".join(lines).encode("utf-16"))


@pytest.mark.parametrize("heading", ["Sigma0 (dB)", "sigma0", "σ0"])
def test_the_scatterometers_check_by_beam(heading):
    peaks = {"fore": -6.44, "mid": -6.56, "aft": -6.44}
    found = calkb.verify.rain_forest(table=beam_table(peaks.items(), heading))
    assert {name: beam.histogram.peak_db for name, beam in found.beams.items()} == pytest.approx(peaks, abs=0.02)
    assert found.beams["mid"].std_db == pytest.approx(0.3, abs=0.01)


def test_no_number_is_made_up(tmp_path):
    with refused("measurement-failed", "no single peak|did not converge"):
        calkb.verify.rain_forest(table=beam_table([("fore", -5), ("fore", -9)]))
    with refused("measurement-failed", "flat"):
        calkb.verify.rain_forest(table=beam_table([("fore", -6.5)], spread=0))
    with refused("measurement-failed", "flat"):
        calkb.verify.rain_forest(write_ceos(tmp_path, np.full((200, 200), 300)))
    with refused("measurement-failed", "too small"):
        calkb.verify.rain_forest(tmp_path, window=(0, 0, 20, 20))
    with refused("out-of-range", "degrees"):
        calkb.verify.rain_forest(table=io.BytesIO(b"sigma0_db,incidence_angle\n-7,0.4\n-7,0.5\n"))


def forest_with(error_db, folder):
    incidence, _, _ = swath(8000, False)
    sigma0 = 10 ** ((-6.5 + error_db) / 10) * np.cos(np.radians(incidence))
    product = write_ceos(folder, speckled(Era(666110, {}).mean_intensity(sigma0, 8000, saturate=False), 400, False))
    return calkb.verify.rain_forest(product, adc="off")


def test_a_pattern_error_too_large_for_one_histogram_peak_is_still_reported(tmp_path):
    found = forest_with(np.sin(np.arange(8000) / 1273), tmp_path)
    profile = [point for point in found.profile if point.count > 60]
    assert max(abs(point.error_db - np.sin(point.column / 1273)) for point in profile) < 0.05
    assert (found.histogram.peak_db, codes(found)) == (pytest.approx(found.gamma0_db, abs=0.03), {"estimated"})


def test_a_clearing_as_long_as_the_window_does_not_pass_for_a_pattern_in_silence(tmp_path):
    assert "jumps" in message(forest_with(np.where(np.arange(8000) > 7000, -1.5, 0), tmp_path), "advisory")
