"""Synthetic products of one dark field amid bright ground. Nothing here imports calkb."""

import numpy as np

from tests.support.orbiting import Pass, ground_grid, xyz

FIELD, FIELD_DB, FIELD_HEIGHT = (46.0, 8.0), -10.0, 900


def field_seen(descending=False, is_slc=False, place=FIELD, offset_km=290):
    """A pass, and the β0 that it sees. The field has a radius of 560 m, and the ground around it is 10 dB brighter."""
    view = Pass(*place, (420, 330) if is_slc else (200, 500), FIELD_HEIGHT, descending, is_slc, offset_km)
    east, north, latitudes, longitudes = ground_grid(*place, 560, 2.5 if is_slc else 8)
    inside = np.hypot(east, north) < 560
    rows, columns, _ = view.pixel(xyz(latitudes[inside], longitudes[inside], FIELD_HEIGHT))
    sigma0 = np.ones(view.shape)
    sigma0[rows.round().astype(int), columns.round().astype(int)] = 10 ** (FIELD_DB / 10)
    return view, sigma0 / np.sin(np.radians(view.view(view.shape[0] / 2, np.arange(view.shape[1]), FIELD_HEIGHT)[2]))
