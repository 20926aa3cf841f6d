"""Facts to parameters, with the trail. The engine is general: every calibration case is data."""
