"""Turn the arrays of any library into NumPy's. Masks are kept, and labelled arrays are aligned or refused."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from calkb.arrays import Array, Vector
from calkb.errors import InvalidFact

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def _is_a(given: object, library: str, *classes: str) -> bool:
    """No array can be of a library that has not been imported, so none is imported to find out."""
    module = sys.modules.get(library)
    return module is not None and isinstance(given, tuple(getattr(module, name) for name in classes))


def is_an_array(given: object) -> bool:
    return hasattr(given, "__array__")


def as_numbers(name: str, given: Any) -> Array:
    """A masked array of real or complex numbers. A missing value that is not masked is NaN."""
    try:
        values: Array = np.ma.asarray(_unwrapped(given))
        if values.dtype.kind in "OUS":
            values = values.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        values = np.ma.asarray([False])
    if values.dtype.kind not in "iufc":
        raise InvalidFact(f"{name} must be an array of numbers.", name)
    return values


def _unwrapped(given: Any) -> object:
    if _is_a(given, "xarray", "DataArray", "Variable"):
        given = given.data
    if hasattr(given, "__dask_graph__"):  # asking it for a plain array would drop its mask
        given = given.compute()
    if hasattr(given, "ncattrs"):  # a netCDF4 variable masks its gaps when it is indexed
        return given[...]
    if hasattr(given, "isna") and hasattr(given, "to_numpy"):
        values = given.to_numpy()
        return np.where(np.asarray(given.isna()), np.nan, values) if values.dtype == object else values
    return given


def as_floats(name: str, given: object, complex_as_amplitude: bool = False) -> Vector:
    """With NaN for a masked value."""
    values = as_numbers(name, given)
    if values.dtype.kind == "c":
        if not complex_as_amplitude:
            raise InvalidFact(f"{name} must be an array of real numbers.", name)
        values = np.ma.abs(values)
    return np.asarray(np.ma.filled(values.astype(np.float64, copy=False), np.nan))


@dataclass(frozen=True)
class AlignedArrays:
    """Some inputs as arrays of one shape. `like` is one of them that was a DataArray, if any was."""

    arrays: dict[str, Vector]
    shape: tuple[int, ...]
    like: xr.DataArray | None

    def labelled(self, name: str, values: Vector, unit: str) -> Vector:
        """A result in the shape of the inputs, with their coordinates and their CRS."""
        values = values.reshape(self.shape)
        if self.like is None:
            return values
        result = type(self.like)(values, self.like.coords, self.like.dims, name, {"units": unit})
        if "grid_mapping" in self.like.encoding:
            result.encoding["grid_mapping"] = self.like.encoding["grid_mapping"]
        return result  # type: ignore[return-value]


def aligned(given: Mapping[str, Any]) -> AlignedArrays:
    """Inputs that broadcast together. Those with pandas' labels take the order of the first that has labels."""
    try:
        named = _aligned_data_arrays(given)
        like = next(iter(named.values()), None)
        by_label = _in_one_order({**given, **named}, like)
        arrays = {name: as_floats(name, one, complex_as_amplitude=name == "dn") for name, one in by_label.items()}
        shape = np.broadcast_shapes(*(one.shape for one in arrays.values()))
        if like is not None and like.shape != shape:
            raise ValueError("a plain array has more dimensions than the DataArrays")
    except ValueError as error:
        raise InvalidFact(f"The inputs do not fit together: {error}", next(iter(given))) from None
    return AlignedArrays({name: np.broadcast_to(one, shape) for name, one in arrays.items()}, shape, like)


def _aligned_data_arrays(given: Mapping[str, Any]) -> dict[str, xr.DataArray]:
    """They are broadcast by the names of their dimensions. The first has the CRS, if any of them has one."""
    named = {name: one for name, one in given.items() if _is_a(one, "xarray", "DataArray")}
    if not named:
        return {}
    import xarray as xr

    # xarray fills a mask with NaN only when an array is made, and broadcasting a lazy one would drop it.
    filled = [one.copy(data=as_floats(name, one, complex_as_amplitude=name == "dn")) for name, one in named.items()]
    first, *others = xr.broadcast(*xr.align(*filled, join="exact"))
    for one in named.values():
        mapping = one.encoding.get("grid_mapping") or one.attrs.get("grid_mapping")
        if mapping in one.coords:
            first = first.assign_coords({mapping: one.coords[mapping]})
            first.encoding["grid_mapping"] = mapping
    return dict(zip(named, (first, *others), strict=True))


def _in_one_order(given: Mapping[str, Any], like: xr.DataArray | None) -> dict[str, Any]:
    """As in broadcasting, axes are matched from the last."""
    by_coordinates = {} if like is None else {at - like.ndim: like.indexes.get(dim) for at, dim in enumerate(like.dims)}
    wanted: dict[int, pd.Index] = {at: labels for at, labels in by_coordinates.items() if labels is not None}
    ordered = dict(given)
    for name, one in given.items():
        for axis, labels in enumerate(one.axes if _is_a(one, "pandas", "Series", "DataFrame") else ()):
            place = axis - one.ndim
            only_counts = by_coordinates.get(place) is not None and _is_a(labels, "pandas", "RangeIndex")
            if len(labels) == 1 or only_counts or labels.equals(wanted.setdefault(place, labels)):
                continue
            order = wanted[place]
            if not (labels.is_unique and order.is_unique and len(labels) == len(order) and labels.isin(order).all()):
                raise ValueError(f"{name} has labels that differ from those of the inputs before it. Align them first")
            ordered[name] = ordered[name].reindex(order, axis=axis)
    return ordered
