"""Checks of a calibration against targets and instrument data, as ESA and others made them."""

from calkb.verify.forest import RainForest, rain_forest
from calkb.verify.header_check import HeaderCheck, header
from calkb.verify.pulses import Qcp, WavePulsePower, qcp, wave_pulse_power
from calkb.verify.raw_data import RawQuality, adc_power_loss, raw
from calkb.verify.rcs_series import Stability, stability
from calkb.verify.targets import PointTarget, point_target

__all__ = [
    "HeaderCheck",
    "PointTarget",
    "Qcp",
    "RainForest",
    "RawQuality",
    "Stability",
    "WavePulsePower",
    "adc_power_loss",
    "header",
    "point_target",
    "qcp",
    "rain_forest",
    "raw",
    "stability",
    "wave_pulse_power",
]
