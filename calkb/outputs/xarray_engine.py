"""The engine of `xarray.open_dataset(path, engine="calkb")`.

xarray imports this for every engine's calls, so it loads nothing of calkb until it is used.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from xarray import Dataset
from xarray.backends import BackendEntrypoint

if TYPE_CHECKING:
    from calkb.resolver.loading import EditionLike


class CalkbEngine(BackendEntrypoint):
    """It never claims a file by itself: name it with `engine="calkb"`."""

    description = "Calibrated σ0 of ERS and Envisat SAR products"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(
        self, filename_or_obj: Any, *, drop_variables: Any = None, kb: EditionLike = None, **given: object
    ) -> Dataset:
        """Takes `kb`, the options of `calkb.calibrate` for an array, and facts such as `polarisation`."""
        from calkb.outputs.dataset import open_scene

        return open_scene(filename_or_obj, kb, given).drop_vars(drop_variables or [], errors="ignore")
