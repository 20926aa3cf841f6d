import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from distributed import Client

import calkb
from tests.support import asar
from tests.support.cases import needs_older_python, refused, thorough
from tests.support.forward import speckled
from tests.support.products import write_ceos, write_envisat

pytestmark = pytest.mark.filterwarnings("ignore::calkb.CalkbWarning")


@pytest.fixture(params=["PRI", "SLC"])
def scene(tmp_path, request):
    """Bright enough in one half for the ADC correction."""
    is_slc = request.param == "SLC"
    pixels = speckled(np.full(700, 5e3 if is_slc else 5e4), 1500, is_slc)
    pixels[750:] *= 3
    return write_ceos(tmp_path / "scene", pixels)


def test_a_slice_equals_that_part_of_the_image(scene):
    image, dataset = calkb.calibrate(scene), xr.open_dataset(scene, engine="calkb", cache=False)
    assert dataset.attrs["calkb_adc_applied"] == "true"
    for key in (np.s_[701:790, 13:650], np.s_[5, 699], np.s_[::-7, 3::11], np.s_[[3, 1499], 10:12], np.s_[9:9, :]):
        np.testing.assert_allclose(dataset.sigma0[key], image[key], rtol=2e-6)
    assert dataset.incidence_angle[0].values == pytest.approx(calkb.gains(scene).incidence_angle)
    assert (dataset.latitude[0, 0], dataset.longitude[-1, -1]) == pytest.approx((70, 12))


def test_chunks_change_nothing(scene):
    image = calkb.calibrate(scene, quantity="gamma0", db=True)
    for chunks in ({}, {"row": 333, "column": 257}):
        dataset = xr.open_dataset(scene, engine="calkb", chunks=chunks, quantity="gamma0", db=True)
        np.testing.assert_allclose(dataset.gamma0, image, atol=2e-5)
        assert dataset.gamma0.attrs["units"] == "dB"


@thorough
def test_on_a_cluster(tmp_path, made_up_patterns):
    path = asar.write_asar(tmp_path / "x.N1", "APS", {"HH": 4e6, "VV": 5e6}, rows=200, slices=2)
    dataset = xr.open_dataset(path, engine="calkb", kb=made_up_patterns, polarisation="VV", chunks={"row": 30})
    with Client(n_workers=1, dashboard_address=None):
        found = dataset.compute()
    np.testing.assert_allclose(found.sigma0, 0.2, rtol=0.005)
    assert found.incidence_angle[155].values == pytest.approx(asar.geometry(155, np.arange(401), "IS2")[0], abs=1e-3)
    assert (found.latitude[155, 7], found.longitude[155, 7]) == pytest.approx(asar.place(155, 7), abs=1e-5)


def test_a_slice_reads_only_its_surroundings(tmp_path):
    path = write_envisat(tmp_path / "x.E1", np.full((3000, 100), 500))
    data = bytearray(path.read_bytes())
    data[-204:-200] = b"\xff" * 4  # the last line's number
    path.write_bytes(data)
    dataset = xr.open_dataset(path, engine="calkb", adc="on")
    assert np.isfinite(dataset.sigma0[:50]).all()
    with refused("unreadable-product"):
        dataset.sigma0[-1].load()


@pytest.mark.parametrize("format", ["netcdf", pytest.param("zarr", marks=needs_older_python)])
def test_warnings_reach_the_user_and_are_saved(tmp_path, format):
    scene = write_ceos(tmp_path / "scene", np.full((30, 40), 200), k=5e5)
    with pytest.warns(calkb.CalkbWarning, match="header-differs"):
        dataset = xr.load_dataset(scene, engine="calkb")
    getattr(dataset, f"to_{format}")(tmp_path / f"o.{format}")
    with xr.open_dataset(tmp_path / f"o.{format}", engine=format.replace("cdf", "cdf4")) as saved:
        xr.testing.assert_identical(saved, dataset)
        assert json.loads(saved.attrs["calkb_resolution"]) == calkb.resolve(scene).to_dict()
        assert ("header-differs" in saved.attrs["calkb_warnings"], saved.attrs["calkb_digest"]) == (
            True,
            calkb.load().digest,
        )


def test_bad_options(tmp_path):
    scene = write_ceos(tmp_path / "scene", np.full((30, 40), 200))
    for options, cause in (
        ({"crs": "auto"}, "calibrate"),
        ({"adc": "maybe"}, "adc"),
        ({"polarisaton": "VV"}, "polarisation"),
    ):
        with refused("invalid-fact", cause):
            xr.open_dataset(scene, engine="calkb", **options)


def test_other_engines_pay_nothing(tmp_path):
    program = "import sys, xarray; assert not xarray.backends.list_engines()['calkb'].guess_can_open('x.E1')"
    finished = subprocess.run([sys.executable, "-c", f"{program}; print(*sys.modules)"], capture_output=True, text=True)
    ours = {name for name in finished.stdout.split() if name.startswith("calkb")}
    assert ours == {
        "calkb",
        "calkb.layout",
        "calkb.outputs",
        "calkb.outputs.xarray_engine",
    }
