"""Synthetic measurements of ground whose σ0 is known. Nothing here comes from calkb: the tables are read as CSV.

It follows the note's equations forwards, with calibration scatter, thermal noise, speckle and the ADC loss.
"""

from pathlib import Path

import numpy as np

TABLES = Path(__file__).parents[2] / "tables"
EARTH_KM = 6371.0
# Facts, K and the number of looks. All these products have the complete antenna pattern applied.
PRODUCTS = {
    "ERS-1": [
        ({"processor": "PGS", "processing_date": "2015-03-01", "acquisition_time": "1996-05-01"}, 666110, 4),
        ({"facility": "D-PAF", "processing_date": "1996-06-01", "acquisition_time": "1996-05-01"}, 666110, 3),
        ({"facility": "UK-PAF", "processing_date": "1996-06-01", "acquisition_time": "1996-05-01"}, 1072611.2, 3),
        ({"facility": "I-PAF", "processing_date": "1999-06-01", "acquisition_time": "1999-05-01"}, 822245, 3),
    ],
    "ERS-2": [
        ({"processor": "PGS", "processing_date": "2015-03-01", "acquisition_time": "1997-05-01"}, 944061, 4),
        ({"facility": "D-PAF", "processing_date": "1998-06-01", "acquisition_time": "1998-05-01"}, 944000, 3),
        ({"facility": "UK-PAF", "processing_date": "1996-06-01", "acquisition_time": "1996-05-01"}, 1e6, 3),
        ({"processor": "PGS", "processing_date": "2015-03-01", "acquisition_time": "2002-05-01"}, 944061, 4),
    ],
}
REFERENCE_REPLICA = {"ERS-1": 205229, "ERS-2": 156000}
# The span of the target's σ0 in dB, and of the ground around it. The open sea is its own surroundings.
GROUNDS = {
    "land": ((-14, -7), (-12, -6.5)),
    "sea": ((-12, 2), None),
    "slick": ((-17, -10), (-6, 2)),
    "dark": ((-20, -16), (-14, -7)),
}


def _table(name):
    return np.loadtxt(TABLES / f"{name}.csv", delimiter=",", skiprows=1).T


def _linear(db):
    return 10 ** (db / 10)


def _geometry(incidence_angle, altitude_km):
    """The look angle from the boresight, and the slant range."""
    alpha = np.radians(incidence_angle)
    orbit_km = EARTH_KM + altitude_km
    look = np.arcsin(EARTH_KM / orbit_km * np.sin(alpha))
    return np.degrees(look) - 20.355, orbit_km * np.sin(alpha - look) / np.sin(alpha)


def _calibration_error_db(mission, acquired, count, draw):
    """0.2 dB rms between dates (the 1993 paper's Table 8), and the biases that the publications report."""
    error_db = draw.normal(0, 0.2, count)
    if mission == "ERS-1" and acquired < "1998-02-24":
        error_db += draw.uniform(0.25, 0.45, count)
    if mission == "ERS-2" and acquired >= "2000-02-27":
        error_db += draw.uniform(-1.15, 0.7, count)
    return error_db


def measurements(mission, ground, draw, count=30):
    """Yields each product's facts, with arrays of its measurements and their truth."""
    levels_db, losses_db = _table("F1" if mission == "ERS-1" else "F2")
    pattern = _table("G2c" if mission == "ERS-1" else "G3c")
    for facts, k, looks in PRODUCTS[mission] * 4:
        replica_ratio = _linear(draw.uniform(-1.5, 0.5))
        angle = draw.uniform(20, 25.8, count)
        look, range_km = _geometry(angle, draw.uniform(778, 812, count))
        target_span, around_span = GROUNDS[ground]
        true_db = draw.uniform(*target_span, count)
        around_db = draw.uniform(*around_span, count) if around_span else true_db
        noise = _linear(draw.uniform(-24, -22, count))
        in_sigma0 = replica_ratio if mission == "ERS-1" else 1
        to_intensity = k * np.sin(np.radians(23)) / np.sin(np.radians(angle)) / in_sigma0
        as_read = to_intensity * _linear(_calibration_error_db(mission, facts["acquisition_time"], count, draw))
        around = (_linear(around_db) + noise) * as_read
        true_level_db = 10 * np.log10(around / k * replica_ratio / (range_km / 847) ** 3) + np.interp(look, *pattern)
        table_loss_db = np.interp(true_level_db, levels_db + losses_db, losses_db)
        # The note puts the table's precision at better than 0.5 dB. A small loss is off by less.
        loss_db = table_loss_db + draw.normal(0, 0.25, count) * np.clip(table_loss_db, 0, 1)
        pixels = np.round(10 ** draw.uniform(2, 4, count))
        pixels_a_cell = 22 / 12.5 * 9.8 / 12.5 / np.sin(np.radians(angle))
        enl = looks * pixels / pixels_a_cell / 1.2
        intensity = (_linear(true_db) + noise) * as_read * draw.gamma(enl, 1 / enl) / _linear(loss_db)
        product = facts | {"mission": mission, "product_type": "PRI", "header_k": k}
        yield (
            product | {"replica_power": replica_ratio * REFERENCE_REPLICA[mission]},
            {
                "true_db": true_db,
                "incidence_angle": angle,
                "pixels": pixels,
                "mean_intensity": intensity,
                "surrounding_intensity": around / _linear(table_loss_db),
                "by_header_k_db": 10 * np.log10(intensity / to_intensity / in_sigma0),
                # A tool that has the replica term, and corrects the loss only in some scenes.
                "by_snap_db": 10 * np.log10(intensity / to_intensity) + table_loss_db * (draw.random(count) < 0.5),
            },
        )
