"""CEOS and Envisat-format files, to facts and pixels. Nothing here knows a rule."""
