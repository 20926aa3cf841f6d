"""Files to facts. Nothing here knows a calibration rule."""
