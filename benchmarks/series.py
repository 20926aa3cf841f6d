"""One point of a series against calibrating the scene, and picking products from a large catalog."""

import json
import os
import random
import shutil
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import shapely

import calkb
from benchmarks.common import CALKB, measure, report
from benchmarks.terrain import write_dem
from calkb.geolocation.elevation import Elevation
from calkb.options import Options, Use
from calkb.timeseries.places import Place
from calkb.timeseries.selection import Selection

PLACE = {"lat": 52.5, "lon": 5.5, "height": 300}
_FIELDS = 500
_PRODUCTS, _COVERING, _MODELS = 20_000, 50, 400


def _median_seconds(*calls: Callable[[], object]) -> list[float]:
    """In turns, so that each meets the same machine."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(7):
        for call, own in zip(calls, times, strict=True):
            started = time.perf_counter()
            call()
            own.append(time.perf_counter() - started)
    return list(map(statistics.median, times))


def run(folder: Path) -> None:
    dem = write_dem(folder / "dem.tif", 5, 53, (1, 1))
    for ground, sigma0_db in (("dark", -12), ("bright, with ADC loss", -3)):
        scene = calkb.synthesize(folder / "pri", columns=8089, rows=9242, sigma0_db=sigma0_db, overwrite=True)
        whole, point, on_dem = _median_seconds(
            lambda scene=scene: calkb.calibrate(scene, folder / "whole.tif", overwrite=True),
            lambda scene=scene: calkb.series(scene, **PLACE),
            lambda scene=scene: calkb.series(scene, lat=52.5, lon=5.5, dem=dem),
        )
        figure = f"{1000 * point:.0f} ms, {point / whole:.3f} × {whole:.2f} s"
        report(f"A point of a full PRI, {ground} (target 0.1 × calibrate)", figure, point <= whole / 10)
        report("  the same with a DEM", f"{1000 * on_dem:.0f} ms, {on_dem / whole:.3f} ×")
    seconds, peak = measure(*CALKB, "series", scene, "--lat", 52.5, "--lon", 5.5, "--radius", 48_000)
    report("A circle nearly as large as the scene", f"{seconds:.1f} s, {peak:.0f} MB")
    _many_fields(folder, scene)
    shutil.rmtree(scene)
    _pick_from_a_catalog(folder)


def write_fields(path: Path, count: int) -> Path:
    """Fields of one hectare, strewn over a synthetic scene."""
    draw = random.Random(1)
    features = []
    for number in range(count):
        west, south = 5.5 + draw.uniform(-0.5, 0.5), 52.5 + draw.uniform(-0.35, 0.35)
        geometry = shapely.box(west, south, west + 0.00147, south + 0.0009).__geo_interface__
        features.append({"type": "Feature", "properties": {"name": number}, "geometry": geometry})
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def _many_fields(folder: Path, scene: str) -> None:
    """On the bright scene, as whole processes."""
    figures = []
    for count in (1, _FIELDS):
        path = write_fields(folder / "fields.geojson", count)
        rounds = [measure(*CALKB, "series", scene, "--area", path, "--by", "name", "--height", 0) for _ in range(3)]
        figures.append(min(rounds))
    (one, _), (seconds, peak) = figures
    figure = f"{seconds:.1f} s, {seconds / one:.1f} ×, {peak:.0f} MB"
    report(f"{_FIELDS} fields against one field (target 400 MB)", figure, peak < 400)


def _pick_from_a_catalog(folder: Path) -> None:
    """The others are full-width strips across Europe, some close to the place. One in 200 is a failed download."""
    draw, models = random.Random(1), []
    while len(models) < _MODELS:
        north, east = draw.uniform(-8, 8), draw.uniform(-15, 15)
        if abs(north) > 0.4 or abs(east) > 1:
            where = {"latitude": 52.5 + north, "longitude": 5.5 + east, "heading": draw.choice([-13, 193])}
            models.append(calkb.synthesize(folder / f"{len(models)}.E1", format="envisat", rows=16, **where))
    covering = calkb.synthesize(folder / "covering.E1", format="envisat", rows=600)
    (failed := folder / "failed.E1").write_text("<html>Service unavailable</html>")
    for number in range(_PRODUCTS):
        (month := folder / "archive" / str(number % 240)).mkdir(parents=True, exist_ok=True)
        model = covering if number < _COVERING else failed if number % 200 == 0 else models[number % _MODELS]
        os.link(model, month / f"{number}.E1")
    calkb.scan(folder / "archive", catalog := folder / "catalog.db", jobs=2)
    assert len(calkb.series(catalog, **PLACE).points) == _COVERING
    place = Place(options := Options.parse(Use.SERIES, PLACE), Elevation(options))
    (picking,) = _median_seconds(lambda: Selection([catalog], place))
    report(f"Picking {_COVERING} of {_PRODUCTS} products (target 1 s)", f"{picking:.2f} s", picking < 1)
    flags = [word for name, value in PLACE.items() for word in (f"--{name}", value)]
    seconds, peak = measure(*CALKB, "series", catalog, *flags)
    report("The whole command, with their points (target 300 MB)", f"{seconds:.1f} s, {peak:.0f} MB", peak < 300)
