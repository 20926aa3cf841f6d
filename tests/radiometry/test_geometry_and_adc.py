"""The geometry and the ADC box. Each value is worked out by hand, or from the publication."""

import numpy as np
import pytest

import calkb
from calkb.products.annotations import GridRow
from calkb.radiometry.geometry import segment_of
from tests.support.asar import geometry as asar_geometry
from tests.support.asar import write_asar
from tests.support.cases import GEOMETRY, WORKED_EXAMPLE, codes, facts
from tests.support.products import write_ceos

ERS_2 = {"mission": "ERS2"}


def test_geometry_b2_measures_columns_in_the_tangent_plane():
    """Appendix B2 has Δψ = asin(distance / R). Over 100 km that is 4 m further than along the Earth."""
    product = facts("ERS-1 PRI UK-PAF", "1993-01-15", "1992-12-01", replica_power=205229, **GEOMETRY)
    product |= {"ellipsoid_a_km": 6370, "ellipsoid_b_km": 6370}
    earth, orbit, near = 6370, GEOMETRY["satellite_radius_km"], np.radians(GEOMETRY["near_incidence_angle"])
    # The first pixel is at the top of the Earth, in the complex plane, and the satellite up and to its left.
    near_range = np.roots([1, 2 * earth * np.cos(near), earth**2 - orbit**2]).max()
    satellite = 1j * earth + near_range * 1j * np.exp(1j * near)
    across = 7999 * 0.0125
    last = across + 1j * np.sqrt(earth**2 - across**2)
    found = calkb.gains(product)
    assert found.slant_range_km[-1] == pytest.approx(abs(satellite - last), abs=1e-6)
    assert found.incidence_angle[-1] == pytest.approx(np.angle((satellite - last) / last, deg=True), abs=1e-7)


@pytest.mark.parametrize(("level_db", "is_saturated"), [(1.25, False), (1.33, True)])
def test_the_adc_saturates_past_the_last_row_of_its_table(level_db, is_saturated):
    """Table F2 ends at 1.29 dB. The pattern is 0 dB on boresight, and K is a million."""
    place = {"incidence_angle": 23, "look_angle": 20.355, "slant_range_km": 847}
    product = WORKED_EXAMPLE | {"replica_power": 156000}
    found = calkb.sigma0(product, mean_intensity=1e5, surrounding_intensity=10 ** (6 + level_db / 10), **place)
    assert ("adc-saturated" in codes(found)) is is_saturated


def test_a_windows_adc_box_is_centred_on_it(tmp_path):
    """The box has 400 rows. Around rows 600 to 619, it takes in the bright rows above them, and ends at row 810."""
    pixels = np.full((1200, 100), 100)
    pixels[410:600] = 1400
    assert calkb.sigma0(write_ceos(tmp_path / "above", pixels, **ERS_2), window=(0, 600, 100, 20)).adc_applied
    pixels = np.full((1200, 100), 100)
    pixels[810:] = 1400
    assert not calkb.sigma0(write_ceos(tmp_path / "below", pixels, **ERS_2), window=(0, 600, 100, 20)).adc_applied


def test_gains_along_the_track_run_from_the_first_row_to_the_last(tmp_path):
    product = write_asar(tmp_path / "imp.N1", "IMP", {"VV": 5e5}, rows=40)
    rows = [line["row"] for line in calkb.gains(product, along_track=True).to_dict()["by_row"]]
    assert (rows[0], rows[-1]) == (0, 39)


def test_a_windows_angle_is_that_of_its_middle_row(tmp_path):
    product = write_asar(tmp_path / "imp.N1", "IMP", {"VV": 5e5}, rows=40)
    found = calkb.sigma0(product, window=(50, 4, 1, 11))
    assert found.incidence_angle == pytest.approx(asar_geometry(9, 50, "IS2")[0], abs=2e-4)


def test_a_row_beyond_the_grid_takes_its_nearest_line():
    grid = [GridRow(row, (), (), (), None) for row in (10, 20, 40)]
    assert [segment_of(grid, row) for row in (0, 15, 25, 50)] == [(0, 0), (0, 0.5), (1, 0.25), (2, 0)]
