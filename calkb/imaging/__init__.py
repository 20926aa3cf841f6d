"""Calibrate a product's image: windows, whole scenes, maps and xarray datasets."""
