"""Where a pixel is on the Earth, and which pixel shows a place at a height."""
