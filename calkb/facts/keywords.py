"""The built-in facts as keywords, for type checkers and editors. A test keeps them equal to the vocabulary."""

from datetime import date
from typing import SupportsFloat, SupportsIndex, TypedDict

# What a caller may give for a fact, and what a fact is once it is parsed.
FactInput = str | date | SupportsFloat | None
FactValue = str | date | float | bool


class FactKeywords(TypedDict, total=False):
    mission: str | None
    product_type: str | None
    swath: str | None
    polarisation: str | None
    polarization: str | None
    facility: str | None
    processor: str | None
    processor_version: str | float | None
    processing_date: date | str | int | None
    acquisition_time: date | str | int | None
    nominal_replica: bool | str | None
    header_k: SupportsFloat | str | None
    replica_power: SupportsFloat | str | None
    chirp_density: SupportsFloat | str | None
    latitude: SupportsFloat | str | None
    near_incidence_angle: SupportsFloat | str | None
    near_range_time_ms: SupportsFloat | str | None
    range_spacing_m: SupportsFloat | str | None
    azimuth_spacing_m: SupportsFloat | str | None
    satellite_radius_km: SupportsFloat | str | None
    columns: SupportsIndex | str | None
    rows: SupportsIndex | str | None
    ellipsoid_a_km: SupportsFloat | str | None
    ellipsoid_b_km: SupportsFloat | str | None
    header_antenna_applied: bool | str | None
    header_range_spreading_applied: bool | str | None
    header_k_placeholder: bool | str | None
    chirp_failed: bool | str | None
    foreign_processor: bool | str | None
    on_demand: bool | str | None
    product_name: str | None
