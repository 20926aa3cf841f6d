"""From calibrated strips to a GeoTIFF, a map, a STAC item or a dataset."""
