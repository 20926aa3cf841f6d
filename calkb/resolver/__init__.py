"""From facts to parameters and warnings."""
