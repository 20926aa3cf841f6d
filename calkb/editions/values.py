"""The types of the parameters' values. A test keeps the built-in names here equal to the editions' definitions."""

from collections.abc import Mapping
from typing import Literal

# The ids of tables, under "multiply" and "divide".
Pattern = Mapping[str, tuple[str, ...]]
Fields = Mapping[str, float]
ParameterValue = float | bool | str | Pattern | Fields | None

NumberName = Literal[
    "nominal_replica_factor",
    "reference_replica_power",
    "reference_chirp_density",
    "pri_replica_factor",
    "nominal_replica_power",
    "adc_threshold_db",
    "adc_level_offset_db",
    "reference_incidence_angle",
    "reference_slant_range_km",
    "boresight_angle",
    "header_k_tolerance_db",
    "adc_level_k",
    "range_spreading_exponent",
    "noise_floor_db",
]
FlagName = Literal["replica_in_sigma0", "range_spreading_applied", "k_gives_sigma0"]
TextName = Literal["geometry_method", "adc_table", "replica_measure"]
PatternName = Literal["antenna_correction", "applied_pattern"]
FieldsName = Literal["adc_window", "pattern_limits", "ellipsoid", "nominal_geometry", "speckle_model", "accuracy"]
