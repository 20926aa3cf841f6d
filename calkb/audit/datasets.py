"""Compare a dataset that was saved as netCDF, or a slice of it, with the product's own."""

from __future__ import annotations

import numpy as np
from xarray import DataArray, Dataset

from calkb.audit.findings import Comparer
from calkb.audit.rasters import PIXELS_AT_A_TIME, PixelTally, unequal
from calkb.frozen import Json, plain

_DIMENSIONS = ("row", "column")
_TOLERANCE_DEGREES = 1e-7
_OTHERS = "calkb does not write them."


def _attributes(owner: Dataset | DataArray) -> Json:
    return {str(name): plain(one) for name, one in owner.attrs.items() if not str(name).startswith("calkb_")}


def _compare_attributes(comparer: Comparer, stored: Json, now: Json, what: str) -> None:
    comparer.leave(_OTHERS, *(f"{what}.{name}" for name in stored if name not in now))
    comparer.compare({name: one for name, one in stored.items() if name in now}, now, what)


def compare_datasets(comparer: Comparer, stored: Dataset, now: Dataset) -> None:
    if not comparer.is_current:
        comparer.excuse("An earlier release wrote it.", "spatial_ref", "*.standard_name", "*.grid_mapping")
    _compare_attributes(comparer, _attributes(stored), _attributes(now), "attributes")
    comparer.leave(_OTHERS, *(str(name) for name in stored.variables if name not in now.variables))
    comparer.leave(
        "The file does not have them.", *(str(name) for name in now.variables if name not in stored.variables)
    )
    shared = [str(name) for name in now.variables if name in stored.variables]
    for name in shared:
        _compare_attributes(comparer, _attributes(stored[name]), _attributes(now[name]), name)
    if not all(name in shared and np.isin(stored[name], now[name]).all() for name in _DIMENSIONS):
        comparer.leave("Its rows and columns are not the product's, so it was averaged or moved.", *shared)
        return
    now = now.sel({name: stored[name].values for name in _DIMENSIONS})
    for name in shared:
        if set(stored[name].dims) != set(now[name].dims):
            comparer.differ(f"the dimensions of {name}", list(stored[name].dims), list(now[name].dims))
        elif now[name].dtype.kind == "f":
            _compare_values(comparer, name, stored[name].transpose(*now[name].dims), now[name])
        else:
            comparer.compare(_labels(stored[name]), _labels(now[name]), name)


def _labels(variable: DataArray) -> object:
    return plain(variable.values.astype("M8[us]").astype(str) if variable.dtype.kind == "M" else variable.values)


def _compare_values(comparer: Comparer, name: str, stored: DataArray, now: DataArray) -> None:
    tally = PixelTally()
    rows = stored.sizes.get("row", 1)
    step = max(1, PIXELS_AT_A_TIME * rows // max(stored.size, 1))
    for top in range(0, rows, step):
        strip = {"row": slice(top, top + step)} if "row" in stored.dims else {}
        then, one = (np.atleast_2d(side.isel(strip).values)[None] for side in (stored, now))
        if name in ("latitude", "longitude"):
            tolerance = _TOLERANCE_DEGREES if comparer.is_current else 1e-3  # places moved by up to 48 m in 1.2.0
            differs = ~np.isclose(then, one, 0, tolerance, equal_nan=True)
        else:
            differs = unequal(then, one, now.attrs.get("units") == "dB")
        tally.add(then, one, differs, top)
    tally.report(comparer, f"values of {name}")
    comparer.findings.pixels += tally.compared if "polarisation" in now.attrs else 0
