"""Bytes in and out: archives, text encodings and safe writes. Nothing here knows of SAR."""
