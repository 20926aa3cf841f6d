import json

import numpy as np
import pytest

import calkb
from tests.support.cases import message, refused
from tests.support.forward import Era, swath
from tests.support.products import spacing, write_ceos

ROWS, COLUMNS = 256, 1280
# The textbook half-power width (times the bandwidth) and highest side lobe of each raised-cosine weighting.
WEIGHTINGS = {1.0: (0.886, -13.26), 0.75: (1.0, -21.2), 0.54: (1.30, -42.7)}


def weights(count, bandwidth, centre, pedestal):
    """The spectrum, and the frequencies with the band in one piece."""
    offset = (np.fft.fftfreq(count) - centre + 0.5) % 1 - 0.5
    return (np.abs(offset) < bandwidth / 2) * (
        pedestal + (1 - pedestal) * np.cos(2 * np.pi * offset / bandwidth)
    ), offset + centre


def target_scene(folder, is_slc, rcs_db=57.0, clutter_db=-16, at=(700.3, 120.6), pedestal=0.75, doppler=0.37, **header):
    bands = (0.82, 0.82) if is_slc else (0.55, 0.5)
    (along, down), (across, right) = (
        weights(ROWS, bands[0], doppler * is_slc, pedestal),
        weights(COLUMNS, bands[1], 0, pedestal),
    )
    spectrum = np.outer(along, across) / np.sqrt(np.sum(along**2) * np.sum(across**2))
    response = np.fft.ifft2(spectrum * np.exp(-2j * np.pi * np.add.outer(down * at[1], right * at[0])), norm="ortho")
    ground_area = np.prod(spacing(is_slc)) / (np.sin(np.radians(swath(COLUMNS, True)[0][int(at[0])])) if is_slc else 1)
    random = np.random.default_rng(3)

    def look():
        noise = np.fft.ifft2(
            spectrum * (random.normal(size=spectrum.shape) + 1j * random.normal(size=spectrum.shape)), norm="forward"
        )
        return response * np.sqrt(10 ** (rcs_db / 10) / ground_area) + noise * np.sqrt(10 ** (clutter_db / 10) / 2)

    era = Era(65026 if is_slc else 666110, {}, applied=() if is_slc else ("G2c",), is_slc=is_slc)
    scale = np.sqrt(era.mean_intensity(1.0, COLUMNS, saturate=False))
    pixels = look() * scale if is_slc else np.sqrt(np.mean([np.abs(look()) ** 2 for _ in range(3)], axis=0)) * scale
    return write_ceos(folder, pixels.round(), **header)


@pytest.mark.parametrize("pedestal", [0.75, 0.54])
@pytest.mark.parametrize(("is_slc", "doppler"), [(False, 0), (True, 0), (True, 0.37), (True, -0.5)])
def test_a_known_target_comes_back(tmp_path, is_slc, doppler, pedestal):
    found = calkb.verify.point_target(target_scene(tmp_path, is_slc, pedestal=pedestal, doppler=doppler), at=(695, 125))
    assert (found.rcs_dbm2, found.peak_rcs_dbm2) == (pytest.approx(57, abs=0.1), pytest.approx(57, abs=0.5))
    assert (found.column, found.row) == pytest.approx((700.3, 120.6), abs=0.07)
    width, pslr = WEIGHTINGS[pedestal]
    expected = np.array(spacing(is_slc)) * width / ((0.82, 0.82) if is_slc else (0.5, 0.55))
    assert (found.range_resolution_m, found.azimuth_resolution_m) == pytest.approx(expected, rel=0.02)
    if pedestal > 0.6:  # the heavier weighting's side lobes are lost in the clutter
        assert found.range_pslr_db == pytest.approx(pslr, abs=1.2)
        # Like ESA's, this PRI has under two pixels a resolution cell in azimuth, and aliasing raises its side lobes.
        assert -1.2 < found.azimuth_pslr_db - pslr < (1.2 if is_slc else 3)
    assert found.warnings == ()


def test_an_unweighted_response_fails_esas_side_lobe_limit(tmp_path):
    found = calkb.verify.point_target(target_scene(tmp_path, True, clutter_db=-25, pedestal=1.0), at=(700, 121))
    # Of a sinc², 90.2% of the energy lies within one resolution cell of the peak, and 98.9% within ten.
    assert (found.range_pslr_db, found.islr_db) == pytest.approx(
        (-13.26, 10 * np.log10((0.989 / 0.902) ** 2 - 1)), abs=0.2
    )
    assert found.rcs_dbm2 == pytest.approx(57, abs=0.1)
    verdicts = {figure.name: (figure.within_specification, figure.published) for figure in found.quality}
    assert (verdicts["range_pslr_db"], verdicts["range_resolution_m"]) == ((False, -22.37), (True, 9.8))


def test_the_implied_k_follows_the_reports_formula(tmp_path, run):
    arguments = ("--at", 700, 121, "--nominal-rcs", 56, "--json", "--plot", tmp_path / "p.png")
    found = json.loads(run("verify", "point-target", target_scene(tmp_path / "s", False), *arguments).stdout)
    assert (found["error_db"], found["implied_k_db"]) == pytest.approx((1, 58.24 + 1), abs=0.1)
    assert (tmp_path / "p.png").stat().st_size > 10000


def test_a_weak_target_warns(tmp_path):
    found = calkb.verify.point_target(target_scene(tmp_path, False, rcs_db=35, clutter_db=-10), at=(700, 121))
    assert "signal-to-clutter" in message(found, "advisory")


@pytest.mark.parametrize("is_slc", [False, True])
def test_no_number_is_made_up(tmp_path, is_slc):
    product = target_scene(tmp_path / "a", is_slc)
    for at, code, cause in [
        ((5000, 10), "out-of-range", "outside the image"),
        ((3, 3), "out-of-range", "edge"),
        ((300, 60), "measurement-failed", "no point target"),
        ((720, 121), "measurement-failed", "brighter point at column 700|no point target"),
    ]:
        with refused(code, cause):
            calkb.verify.point_target(product, at=at)
    with refused("measurement-failed", "flat"):
        calkb.verify.point_target(write_ceos(tmp_path / "b", np.full((99, 99), 300j if is_slc else 300)), at=(50, 50))


@pytest.mark.parametrize(
    ("acquired", "doubt"), [("1996-04-01", None), ("1992-02-01", "Zeeland"), ("1991-08-01", "not active")]
)
def test_a_known_site_is_found_from_the_geolocation(tmp_path, acquired, doubt):
    # Corners that put Lelystad's transponder (52.45806 N, 5.52756 E) 15 pixels from the simulated target.
    north, east = 12.5 / 111250, 12.5 / 67970
    corners = [
        (52.45806 + (row - 110) * north, 5.52756 + (column - 690) * east)
        for column, row in ((0, 0), (1279, 0), (1279, 255), (0, 255))
    ]
    product = target_scene(tmp_path, False, corners=np.ravel(corners).tolist(), acquired=acquired)
    found = calkb.verify.point_target(product, target="Lelystad")
    assert (found.target, found.nominal_rcs_dbm2) == ("flevoland-2", pytest.approx(58.2417 - 0.551746, abs=0.001))
    assert found.error_db == pytest.approx(57 - 57.69, abs=0.1)
    assert doubt in message(found, "advisory") if doubt else not found.warnings
    with refused("out-of-range", "outside this image"):
        calkb.verify.point_target(product, target="bear lakes")
    with refused("invalid-fact", "flevoland-1"):
        calkb.verify.point_target(product, target="flevoland")


def test_a_target_with_no_published_place_gives_its_nominal_rcs(tmp_path):
    scene = target_scene(tmp_path, False)
    found = calkb.verify.point_target(scene, at=(695, 125), target="Edam")
    assert (found.target, found.error_db) == ("edam", pytest.approx(57 - 62.21, abs=0.1))
    with refused("missing-fact", "no place for aalsmeer"):
        calkb.verify.point_target(scene, target="aalsmeer")


def test_a_transponder_is_found_beyond_its_place_by_its_delay(tmp_path):
    # 1.55 µs is 232 m of slant range, which at 20.1° is 676 m or 54 pixels on the ground.
    north, east = 12.5 / 111250, 12.5 / 67970
    corners = [
        (52.45806 + (row - 120) * north, 5.52756 + (column - 646) * east)
        for column, row in ((0, 0), (1279, 0), (1279, 255), (0, 255))
    ]
    product = target_scene(tmp_path, False, corners=np.ravel(corners).tolist(), acquired="1996-04-01")
    for place in (
        {"target": "Lelystad"},
        {"target": "Lelystad", "delay_us": 1.55},
        {"at": (646, 120), "delay_us": 1.55},
    ):
        found = calkb.verify.point_target(product, **place)
        assert (round(found.column), found.warnings) == (700, ())
    verdicts = [figure.within_specification for figure in found.quality]
    assert verdicts == [True, True, None, None, None]
    weak = calkb.verify.point_target(product, at=(700, 120), nominal_rcs=63.5)
    assert "another scatterer" in message(weak, "implausible")
