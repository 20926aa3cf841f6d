"""Open a netCDF file that may have been saved from our dataset. Needs xarray, as saving it did."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from calkb.errors import UnreadableProduct, UnsupportedProduct
from calkb.files.members import Member
from calkb.files.outputs import require_extra
from calkb.records.tags import SOFTWARE_TAG

if TYPE_CHECKING:
    from xarray import Dataset

SIGNATURE = rb"\A(CDF[\x01\x02\x05]|\x89HDF\r\n)"


@contextmanager
def opened(path: str) -> Iterator[Dataset]:
    require_extra("xarray", "xarray", "Reading a netCDF file")
    import xarray

    try:
        with xarray.open_dataset(path) as dataset:
            yield dataset
    except (OSError, ValueError, RuntimeError) as error:
        raise UnreadableProduct(
            f"{path} is a netCDF file that cannot be read: {str(error).partition(chr(10))[0]}"
        ) from None


def tags_of(dataset: Dataset) -> dict[str, str]:
    """Our attributes, under the names that they have as a GeoTIFF's tags."""
    tags = {name.upper(): str(text) for name, text in dataset.attrs.items() if str(name).startswith("calkb_")}
    return tags | {SOFTWARE_TAG: str(dataset.attrs["source"])} if tags and "source" in dataset.attrs else tags


def calkb_attributes(member: Member) -> dict[str, str]:
    """Read our attributes from a netCDF on disk. An upload is refused, since HDF5 limits neither time nor memory."""
    if member.steps or not isinstance(member.root, str):
        raise UnsupportedProduct(
            f"{member.name} is a netCDF file. One that calkb saved is read only from disk, and unpacked: "
            "give it to `calkb explain`."
        )
    with opened(member.root) as dataset:
        return tags_of(dataset)
