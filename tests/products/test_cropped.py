"""Products that a downloader cropped to a range of lines. The headers are real, and the pixels synthetic."""

import re
import struct
from datetime import datetime, timedelta

import numpy as np
import pytest
import rasterio
import xarray as xr

import calkb
from calkb.catalog.footprints import Footprint
from calkb.products.reading import reading_of
from tests.support.cases import refused

pytestmark = pytest.mark.filterwarnings("ignore::calkb.CalkbWarning")
FIRST, COUNT = 4000, 900  # which spans a change of grid record in both headers


def write(header, path, lines, claimed=None, numbered=True):
    """Those `lines` of the scene. With `claimed`, only they are in the file, and the header says it starts there."""
    data = header.read_bytes()
    start = data.index(b'DS_NAME="MDS1    ')
    offset, count, size = (
        int(re.search(key + rb"=\+(\d+)", data[start:])[1]) for key in (b"DS_OFFSET", b"NUM_DSR", b"DSR_SIZE")
    )
    first, last = (
        datetime.strptime(re.search(key + rb'_LINE_TIME="([^"]*)', data)[1].decode(), "%d-%b-%Y %H:%M:%S.%f")
        for key in (b"FIRST", b"LAST")
    )

    def time_of(line):
        return first + timedelta(seconds=(last - first).total_seconds() * line / (count - 1))

    data = data[:offset]
    if claimed is not None:
        for key, line in ((b"FIRST", claimed), (b"LAST", claimed + len(lines) - 1)):
            text = f"{time_of(line):%d-%b-%Y %H:%M:%S.%f}".upper().encode()
            data = re.sub(key + rb'_LINE_TIME="[^"]*', key + b'_LINE_TIME="' + text, data)
        data = data[:start] + re.sub(rb"NUM_DSR=\+\d+", b"NUM_DSR=+%010d" % len(lines), data[start:], count=1)
    with path.open("wb") as file:
        file.write(data)
        file.seek(offset + (lines[0] * size if claimed is None else 0))
        for line in lines:
            since = time_of(line) - datetime(2000, 1, 1)
            file.write(struct.pack(">iIIBI", since.days, since.seconds, since.microseconds, 0, (line + 1) * numbered))
            file.write(np.full((size - 17) // 2, 100 + line % 50, ">i2").tobytes())
        file.truncate(offset + size * (count if claimed is None else len(lines)))
    return path


@pytest.mark.parametrize("sample", ["ASA_IMS", "SAR_IMP"])
@pytest.mark.parametrize("first", [0, FIRST])
def test_a_crop_gives_the_values_and_places_of_the_same_lines(samples, tmp_path, sample, first):
    lines = range(first, first + COUNT)
    options = {"engine": "calkb", "height": 300} | ({"adc": "off"} if sample == "SAR_IMP" else {})
    whole = xr.open_dataset(write(samples(sample), tmp_path / "whole", lines), **options)
    crop = xr.open_dataset(write(samples(sample), tmp_path / "crop", lines, first), **options)
    whole = whole.isel(row=slice(first, first + COUNT, 29), column=slice(None, None, 500))
    crop = crop.isel(row=slice(None, None, 29), column=slice(None, None, 500))
    np.testing.assert_allclose(crop.sigma0, whole.sigma0, rtol=5e-4)  # gains are interpolated between other rows
    for name in ("latitude", "longitude"):
        np.testing.assert_allclose(crop[name], whole[name], atol=1e-6)


def test_the_footprint_is_that_of_the_lines_that_are_there(samples, tmp_path):
    lines = range(FIRST, FIRST + COUNT)
    whole = xr.open_dataset(write(samples("ASA_IMS"), tmp_path / "whole", lines), engine="calkb")
    crop = write(samples("ASA_IMS"), tmp_path / "crop", lines, FIRST)
    corners = whole.latitude[[lines[0], lines[-1]], [0, -1]].values
    outline = np.array(Footprint.of(reading_of(calkb.read(crop))).outline)
    assert (outline[:, 1].min(), outline[:, 1].max()) == pytest.approx((corners.min(), corners.max()), abs=1e-4)
    with rasterio.open(calkb.calibrate(crop, tmp_path / "crop.tif").output) as made:
        assert all(0 <= point.row <= made.height for point in made.gcps[0])

    def series_at(line):
        place = whole.isel(row=line, column=2500)
        return calkb.series(crop, lat=float(place.latitude), lon=float(place.longitude), radius=300)

    assert len(series_at(FIRST + COUNT // 2).points) == 1
    with refused("out-of-range", "lies elsewhere.* 9 km away"):
        series_at(FIRST + 3 * COUNT)


@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize("true_start", [0, FIRST + 1])
def test_lines_that_are_not_where_the_header_says_are_refused(samples, tmp_path, numbered, true_start):
    crop = write(samples("ASA_IMS"), tmp_path / "crop", range(true_start, true_start + 20), FIRST, numbered)
    with refused("unreadable-product", "damaged"):
        calkb.calibrate(crop, tmp_path / "out.tif")
