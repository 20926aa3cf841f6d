"""The arrays of other libraries. The product's K is 1,000,000, so at 23° a DN² of 100,000 is -10 dB."""

import dask.array as da
import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import rioxarray  # noqa: F401 (it adds .rio)
import xarray as xr

import calkb
from tests.support.cases import WORKED_EXAMPLE, refused
from tests.support.products import write_ceos

MASKED = np.ma.masked_array([1e5, 5.0, 1e4], [False, True, False])


def in_db(**inputs):
    return calkb.sigma0_array(WORKED_EXAMPLE, **{"incidence_angle": 23} | inputs).sigma0_db


@pytest.fixture
def with_a_gap(tmp_path):
    with netCDF4.Dataset(tmp_path / "gap.nc", "w") as dataset:
        dataset.createDimension("x", 3)
        variable = dataset.createVariable("v", "i4", ("x",), fill_value=-1)
        variable[:] = MASKED
        yield variable


def test_series_are_paired_by_their_labels():
    intensity = pd.Series([1e5, 1e4], index=["a", "b"])
    angle = pd.Series([26.0, 23.0], index=["b", "a"])
    expected = [-10, -20 + 10 * np.log10(np.sin(np.radians(26)) / np.sin(np.radians(23)))]
    assert in_db(mean_intensity=intensity, incidence_angle=angle) == pytest.approx(expected)
    assert in_db(mean_intensity=intensity.to_frame().T, incidence_angle=angle)[0] == pytest.approx(expected)
    assert in_db(mean_intensity=intensity.to_xarray(), incidence_angle=angle).values == pytest.approx(expected)
    for labels in (["a", "c"], ["a", "a"], [0, 1]):
        with refused("invalid-fact", "incidence_angle has labels that differ"):
            in_db(mean_intensity=intensity, incidence_angle=angle.set_axis(labels))


def test_locate_pairs_series_by_their_labels(tmp_path):
    scene = calkb.synthesize(tmp_path / "s", columns=300, rows=200)
    lat, lon = pd.Series([52.5, 52.505], index=[1, 2]), pd.Series([5.5, 5.505], index=[1, 2])
    assert (
        calkb.locate(scene, lat=lat, lon=lon[::-1]).row.tolist() == calkb.locate(scene, lat=lat, lon=lon).row.tolist()
    )
    lazy = da.from_array(np.ma.masked_array(lat.to_numpy(), [False, True]))
    assert np.isnan(calkb.locate(scene, lat=lazy, lon=lon.to_numpy()).row).tolist() == [False, True]


def test_masks_and_gaps_are_kept(with_a_gap):
    lazy = da.from_array(MASKED, chunks=2)
    with_nulls = [100_000, None, 10_000]
    for given in (
        *(MASKED, lazy, xr.DataArray(lazy), with_a_gap, pa.array(with_nulls), pl.Series(with_nulls)),
        *(pd.Series(with_nulls, dtype=kind) for kind in ("category", "Int64", "int64[pyarrow]", object)),
    ):
        np.testing.assert_allclose(in_db(mean_intensity=given), [-10, np.nan, -20])
    for given in (MASKED, lazy, with_a_gap):
        found = calkb.sigma0(WORKED_EXAMPLE, dn=given, incidence_angle=23)
        assert (found.mean_intensity, found.uncertainty.pixels) == ((1e10 + 1e8) / 2, 2)
    with refused("invalid-fact", "incidence_angles"):
        calkb.gains(WORKED_EXAMPLE, incidence_angles=lazy * 0 + 23)


def test_a_masked_pixel_is_no_data_for_the_adc_correction(tmp_path):
    scene = write_ceos(tmp_path, shape=(16, 400))
    amplitudes = np.ma.masked_greater(np.tile([500, 60000], (16, 200)), 500)
    expected = calkb.adc_correction(scene, amplitudes.filled(0), adc="on").power_loss
    np.testing.assert_array_equal(calkb.adc_correction(scene, da.from_array(amplitudes), adc="on").power_loss, expected)


def test_a_frame_of_amplitudes_gives_its_values_and_not_its_labels():
    frame = pd.DataFrame([[300, 400], [300, 400]], columns=[20, 21])
    assert calkb.sigma0(WORKED_EXAMPLE, dn=frame, incidence_angle=23).mean_intensity == 125_000
    assert calkb.gains(WORKED_EXAMPLE, incidence_angles=frame / 16).incidence_angle.tolist() == [18.75, 25] * 2


def test_whole_numbers_as_categories_and_beyond_a_floats_digits():
    assert in_db(mean_intensity=pd.Series([100_000, 10_000], dtype="category")) == pytest.approx([-10, -20])
    huge = pa.array([2**53 + 1, None])
    expected = 10 * np.log10(2**53 / 1e6)
    for given in (huge, pd.Series(huge, dtype="int64[pyarrow]")):
        assert in_db(mean_intensity=given)[0] == pytest.approx(expected)
    table = pa.table({name: [value] * 2 for name, value in (WORKED_EXAMPLE | {"incidence_angle": 23}).items()})
    table = table.append_column("mean_intensity", huge)
    for frame in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        assert np.asarray(calkb.sigma0_frame(frame)["sigma0_db"])[0] == pytest.approx(expected)


def test_a_grid_mapping_keeps_its_name():
    image = xr.DataArray(np.full((2, 2), 1e5), {"y": [1.0, 0.0], "x": [0.0, 1.0]})
    image = image.rio.write_crs(32631, grid_mapping_name="crs")
    assert in_db(mean_intensity=image).rio.crs.to_epsg() == 32631
    assert in_db(mean_intensity=image.drop_vars("crs").drop_encoding(), pixels=image).rio.crs.to_epsg() == 32631
