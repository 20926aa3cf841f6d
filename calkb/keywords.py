"""The keywords of each public function, for type checkers and editors.

They repeat calkb/options.py, and tests/test_types.py keeps them equal. A number is
`SupportsFloat` or `SupportsIndex` here, so that NumPy's scalars pass.
"""

from collections.abc import Sequence
from typing import SupportsFloat, SupportsIndex, TypedDict

from calkb.files.outputs import PathLike
from calkb.options import AdcMode, AreaLike, HasDigest, HasWkt, Method, Numbers, Quantity


class OverrideKeywords(TypedDict, total=False):
    k: SupportsFloat | str | None
    nominal_replica_factor: SupportsFloat | str | None


class BatchKeywords(OverrideKeywords, total=False):
    tolerance_db: SupportsFloat | None


class ValuesKeywords(BatchKeywords, total=False):
    surroundings: SupportsFloat | str | None
    was: PathLike | HasDigest | None
    old_k: SupportsFloat | str | None
    method: Method
    adc: AdcMode
    clamp_latitude: bool


class HeaderKeywords(TypedDict, total=False):
    polarisation: str | None


class CandidatesKeywords(OverrideKeywords, HeaderKeywords, total=False):
    pass


class ResolveKeywords(BatchKeywords, HeaderKeywords, total=False):
    pass


class GainsKeywords(ResolveKeywords, total=False):
    row: SupportsFloat | None
    step: SupportsIndex
    along_track: bool
    incidence_angles: Numbers | None
    clamp_latitude: bool


class PixelKeywords(ResolveKeywords, total=False):
    adc: AdcMode
    clamp_latitude: bool


class RainForestKeywords(PixelKeywords, total=False):
    window: Sequence[SupportsIndex] | None


class GroundKeywords(PixelKeywords, total=False):
    height: SupportsFloat | None


class Sigma0Keywords(GroundKeywords, total=False):
    mean_intensity: SupportsFloat | None
    dn: Numbers | None
    window: Sequence[SupportsIndex] | None
    column: SupportsFloat | None
    row: SupportsFloat | None
    incidence_angle: SupportsFloat | None
    look_angle: SupportsFloat | None
    slant_range_km: SupportsFloat | None
    pixels: SupportsIndex | None
    surrounding_intensity: SupportsFloat | None
    old_sigma0_db: SupportsFloat | None
    old_sigma0: SupportsFloat | None
    old_surrounding_db: SupportsFloat | None
    surroundings: SupportsFloat | str | None
    was: PathLike | HasDigest | None
    old_k: SupportsFloat | str | None
    method: Method


class TerrainKeywords(GroundKeywords, total=False):
    dem: PathLike | Sequence[PathLike] | None
    geoid: SupportsFloat | PathLike | None
    no_slope: bool
    sea_level: bool


class SeriesKeywords(TerrainKeywords, total=False):
    lat: SupportsFloat | None
    lon: SupportsFloat | None
    radius: SupportsFloat | None
    area: AreaLike | None
    by: str | None


class DatasetKeywords(GroundKeywords, total=False):
    quantity: Quantity
    db: bool
    all_polarisations: bool


class CalibrateKeywords(DatasetKeywords, TerrainKeywords, total=False):
    angles: bool
    stac: bool
    cog: bool
    crs: str | SupportsIndex | HasWkt | None
    resolution: SupportsFloat | None
    bounds: Sequence[SupportsFloat] | None
    like: PathLike | None
