"""Facts and helpers that many tests start from."""

import os
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

import calkb

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
NO_WHEEL = "the library has no wheel for this Python, so the run on the oldest one tests it"
needs_older_python = pytest.mark.skipif(sys.version_info >= (3, 15), reason=NO_WHEEL)
WORKED_EXAMPLE = {
    "mission": "ERS-2",
    "product_type": "PRI",
    "facility": "UK-PAF",
    "processing_date": "1996-04-25",
    "acquisition_time": "1996-04-01",
}
GEOMETRY = {
    "latitude": 70.0,
    "near_incidence_angle": 19.6,
    "near_range_time_ms": 5.6,
    "satellite_radius_km": 7155.0,
    "range_spacing_m": 12.5,
    "columns": 8000,
}
# The longest sweeps take every case under .ci/run, and otherwise one in this many.
STRIDE = 1 if os.environ.get("CALKB_THOROUGH") else 7
thorough = pytest.mark.skipif(STRIDE > 1, reason="is slow, so it runs under .ci/run or with CALKB_THOROUGH=1")


def facts(kind, processed=None, acquired=None, **more):
    """`kind` is like "ERS-1 PRI UK-PAF"."""
    named = dict(zip(("mission", "product_type", "facility"), kind.split(), strict=False))
    return named | {"processing_date": processed, "acquisition_time": acquired} | more


def codes(result):
    return {notice.code for notice in result.warnings}


def message(result, code):
    return " ".join(notice.message for notice in result.warnings if notice.code == code)


@contextmanager
def refused(code, match=None):
    with pytest.raises(calkb.CalkbError, match=match) as caught:
        yield caught
    assert caught.value.code == code, caught.value


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")
