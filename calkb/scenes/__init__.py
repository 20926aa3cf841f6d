"""From a product's pixels to calibrated strips."""
