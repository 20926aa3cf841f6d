"""Simulate what the instrument and the processors did to a known σ0. Nothing here imports calkb.

The geometry is worked with vectors in a plane, and not with the note's triangle formulas.
"""

import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.support.products import FACTS, spacing

TABLES = tomllib.loads((Path(__file__).parents[1] / "data" / "note_tables.toml").read_text(encoding="utf-8"))


def swath(columns, is_slc, by_orbit=False, facts=FACTS):
    """Incidence angle, look angle (degrees) and range (km) of each column."""
    a, b, latitude = 6378.144, 6356.759, np.radians(facts["latitude"])
    normal = a / np.sqrt(1 - (1 - (b / a) ** 2) * np.sin(latitude) ** 2)
    earth = np.hypot(normal * np.cos(latitude), normal * (b / a) ** 2 * np.sin(latitude))
    # In the complex plane, the first pixel is at the top of the Earth and the satellite is up and to its left.
    towards = 1j * np.exp(1j * np.radians(facts["incidence"]))
    near = facts["range_time_ms"] * 299.792458 / 2
    if by_orbit:
        trials = np.linspace(700, 1000, 3001)
        near = np.interp(facts["orbit_km"], np.abs(1j * earth + trials * towards), trials)
    satellite = 1j * earth + near * towards
    along = np.linspace(0, 200, 20001) if is_slc else np.arange(columns) * spacing(False)[0] / 1000
    if is_slc:
        ranges = np.abs(satellite - 1j * earth * np.exp(-1j * along / earth))
        along = np.interp(near + np.arange(columns) * spacing(True)[0] / 1000, ranges, along)
    ground = 1j * earth * np.exp(-1j * along / earth)
    ray = satellite - ground
    return np.degrees(np.angle(ray / ground)), np.degrees(np.angle(ray / satellite)), np.abs(ray)


def pattern(names, look, boresight=20.355):
    db = sum(np.interp(look - boresight, np.linspace(-3.5, 3.5, len(TABLES[name])), TABLES[name]) for name in names)
    return 10 ** (db / 10) * np.ones_like(look)


@dataclass(frozen=True)
class Era:
    """What was done to products of one kind, typed from the note."""

    k: float
    header: dict
    true_pattern: str = "G2c"
    applied: tuple = ("G2c",)
    adc: str = "F1"
    is_slc: bool = False
    by_orbit: bool = False
    nominal: float = 1.0
    replica_ratio: float = 1.0
    replica_dims_image: bool = True
    window_db: float = 0.0
    boresight: float = 20.355

    def mean_intensity(self, sigma0, columns, saturate=True):
        incidence, look, slant = swath(columns, self.is_slc, self.by_orbit, FACTS | self.header)
        spreading, applied = (slant / 847) ** 3, pattern(self.applied, look, self.boresight)
        echo = sigma0 * np.sin(np.radians(23)) / np.sin(np.radians(incidence)) / spreading
        echo *= pattern([self.true_pattern], look, self.boresight)
        divisor = self.replica_ratio if self.replica_dims_image else 1.0
        if saturate:
            echo = echo / self._loss(echo * self.replica_ratio / divisor * 10 ** (self.window_db / 10))
        return echo * self.k * self.nominal / divisor / applied * (1 if self.is_slc else spreading)

    def _loss(self, level_in):
        """The tables give the loss by the level that is left, smoothed along the line."""
        box = np.ones(600 if self.is_slc else 1200)
        inside, loss = np.convolve(np.ones_like(level_in), box, "same"), np.ones_like(level_in)
        for _ in range(40):
            level_db = 20 * np.log10(np.convolve(np.sqrt(level_in / loss), box, "same") / inside)
            loss = np.sqrt(
                loss * 10 ** (np.interp(level_db, TABLES[f"{self.adc}_level"], TABLES[f"{self.adc}_loss"]) / 10)
            )
        return loss


def speckled(mean_intensity, rows, is_slc, seed=1):
    random, shape = np.random.default_rng(seed), (rows, mean_intensity.shape[-1])
    if is_slc:
        return np.round(np.sqrt(mean_intensity / 2) * (random.normal(size=shape) + 1j * random.normal(size=shape)))
    return np.round(np.sqrt(mean_intensity * random.gamma(3, 1 / 3, shape)))


def db(power):
    return 10 * np.log10(power)
