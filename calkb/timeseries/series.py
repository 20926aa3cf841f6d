"""`calkb.series`: σ0 at one place, from every product that covers it."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from calkb.catalog.file_finder import ScanUnit
from calkb.catalog.footprints import MEAN_EARTH_RADIUS_M
from calkb.catalog.scanning import in_tasks
from calkb.editions.source_files import files_of
from calkb.errors import ERRORS_BY_CODE, CalkbError, Notice, OutOfRange, WarningCode
from calkb.facts.product import Product
from calkb.files.outputs import PathLike, check_output
from calkb.frozen import FrozenMap
from calkb.geolocation.elevation import Elevation
from calkb.geolocation.geodesy import angle_between, degrees_of, unwrapped
from calkb.keywords import SeriesKeywords
from calkb.options import Options, Use, takes_options
from calkb.parallel import executor_for
from calkb.products.inputs import ProductLike
from calkb.products.reading import Reading
from calkb.records.options import with_options
from calkb.records.run import RunRecord
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.overrides import parse_overrides
from calkb.tabular.writing import format_of
from calkb.timeseries.findings import report_of_series
from calkb.timeseries.groups import groups_of
from calkb.timeseries.places import Place, place_text
from calkb.timeseries.point import Point, Skipped
from calkb.timeseries.points import Measurement, Outcomes
from calkb.timeseries.results import Series
from calkb.timeseries.selection import Elsewhere, Selection
from calkb.trail.report import check_report
from calkb.version import SOFTWARE

_REASONS_IN_AN_ERROR = 3
_AREAS_NAMED = 10
_NEAR_KM = 80


@takes_options(Use.SERIES)
def series(
    paths: ProductLike | Iterable[ProductLike],
    *,
    kb: EditionLike = None,
    output: PathLike | None = None,
    plot: PathLike | None = None,
    report: PathLike | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Unpack[SeriesKeywords],
) -> Series:
    """σ0 at one place: a point for each product and polarisation that covers the whole area.

    `paths` are folders, archives, products or catalogs. A bad product is listed in `skipped`, and stops nothing.
    `output`, `plot` and `report` are files to write.
    `progress` is called with the files or products done, and their total.

    >>> scene = calkb.synthesize("scene", columns=200, rows=100, latitude=52.5, longitude=5.5, sigma0_db=-10)
    >>> round(calkb.series(scene, lat=52.5, lon=5.5, height=0).points[0].sigma0_db)
    -10
    """
    given = Options.parse(Use.SERIES, options).with_absolute_paths()
    edition = load(kb)
    edition.facts.parse({"polarisation": given.polarisation})
    elevation = Elevation(given)
    place = Place(given, elevation)
    sources = [paths] if isinstance(paths, str | os.PathLike | Product | Mapping) else list(paths)  # type: ignore[arg-type]
    named = [one for one in (*sources, given.area, *elevation.files) if isinstance(one, str | os.PathLike)]
    named += files_of(edition.bundle)
    if output is not None:
        format_of(output)
        check_output(output, overwrite, named)
    check_report(report, plot, overwrite, named, output)
    record = _record(edition, given, elevation)
    given = replace(given, area=None)  # the workers have the place
    outcomes = Outcomes()
    done = 0
    with executor_for(jobs, scheduler) as executor:
        found = Selection(sources, place)
        for target in filter(None, (output, plot, report)):
            check_output(target, overwrite, found.product_files_at(target))
        tasks = itertools.chain[Sequence[ScanUnit | Reading]](
            in_tasks(found.units.values()), ([one] for one in found.readings)
        )
        for task, result in executor.map(Measurement(place, edition, given, found.paths), tasks):
            if isinstance(result, CalkbError):
                outcomes += [Skipped.of(one.key if isinstance(one, ScanUnit) else one.name, result) for one in task]
            else:
                outcomes += result[0]
                found.elsewhere.extend(result[1])
            if progress:
                progress(done := done + len(task), len(found.units) + len(found.readings))
    points = tuple(sorted((one for one in outcomes if isinstance(one, Point)), key=Point.sort_key))
    skipped = tuple(
        sorted((one for one in outcomes if isinstance(one, Skipped)), key=lambda one: (not one.is_at_place, repr(one)))
    )
    if not points:
        raise _no_points(place, skipped, found.elsewhere)
    height = str(elevation) if elevation else "at the height that each product's processor assumed"
    warnings = (*_warnings(points, bool(elevation)), *place.warnings, *found.warnings, *_without_points(place, points))
    made = Series(
        edition, place.name, height, points, tuple(groups_of(points)), skipped, len(found.elsewhere), warnings, record
    )
    if output is not None:
        made.write(output, overwrite)
    if plot is not None:
        made.plot(plot, overwrite)
    if report is not None:
        report_of_series(made).save(report, overwrite)
    return made


def _record(edition: KnowledgeBase, given: Options, elevation: Elevation) -> RunRecord:
    """An area is recorded by the name of its file, if it has one."""
    if given.area is not None and not (isinstance(given.area, str | os.PathLike) and os.path.exists(given.area)):
        given = replace(given, area="a geometry")
    overrides = parse_overrides(edition, **given.of_the_lookup).as_options()
    run = RunRecord(SOFTWARE, FrozenMap(edition.to_dict()), None, FrozenMap(overrides), (), (), ())
    return with_options(run, Use.SERIES, given, elevation.inputs)


def _warnings(points: tuple[Point, ...], has_height: bool) -> Iterator[Notice]:
    if not has_height:
        shift = 100 / math.tan(math.radians(min(point.incidence_angle for point in points)))
        heights = sorted(round(point.height) for point in points)
        assumed = " to ".join(map(str, dict.fromkeys((heights[0], heights[-1]))))
        yield Notice(
            WarningCode.ESTIMATED,
            f"No height or dem is given, so each product is read at the height that its processor assumed ({assumed} "
            f"m), and they may show different ground. Each 100 m of error in height moves the area by up to "
            f"{shift:.0f} m, in opposite directions on ascending and descending passes.",
        )
    distinct = {
        (one.acquisition_time, one.processing_date, one.polarisation, one.sigma0_db, one.area) for one in points
    }
    if repeated := len(points) - len(distinct):
        yield Notice(
            WarningCode.ADVISORY,
            f"{repeated} of the points repeat another exactly, as when a product is there both packed and unpacked. "
            "They are kept, and count once in the groups.",
        )


def _without_points(place: Place, points: tuple[Point, ...]) -> Iterator[Notice]:
    measured = {point.area for point in points}
    if empty := [str(label) for label in place.areas if label not in measured]:
        listed = ", ".join(empty[:_AREAS_NAMED]) + (", …" if len(empty) > _AREAS_NAMED else "")
        yield Notice(WarningCode.ADVISORY, f"No product gives a value for {len(empty)} of the areas: {listed}.")


def _no_points(place: Place, skipped: tuple[Skipped, ...], elsewhere: Elsewhere) -> CalkbError:
    """If all the products at the place were refused for one cause, the error has that code."""
    at_place = [one for one in skipped if one.is_at_place]
    sentences = [f"No product gives a value for all of {place.name}."]
    causes = at_place or list(skipped)
    if elsewhere:
        sentences += _whereabouts(place, elsewhere)
    elif not skipped:
        sentences.append("No product was found at all. Give folders, archives, products or a catalog.")
    if causes:
        which = "at the place" if at_place else "whose place is unknown"
        sentences.append(f"Products {which} that were skipped: {len(causes)}.")
        sentences += map(str, causes[: _REASONS_IN_AN_ERROR if at_place else 1])
    codes = {one.code for one in causes}
    kind = ERRORS_BY_CODE[codes.pop()] if len(codes) == 1 and (at_place or not elsewhere) else OutOfRange
    return kind(" ".join(sentences), "area")


def _whereabouts(place: Place, elsewhere: Elsewhere) -> list[str]:
    centres = np.concatenate(elsewhere.centres)
    kilometres = angle_between(centres, place.centre) * MEAN_EARTH_RADIUS_M / 1000
    nearest = f"centred at {place_text(centres[kilometres.argmin()], 2)}, {kilometres.min():.0f} km away."
    latitudes, longitudes = degrees_of(centres)
    longitudes = unwrapped(longitudes, float(degrees_of(centres.mean(axis=0))[1]))
    west, east = unwrapped(np.array([longitudes.min(), longitudes.max()]), 0)
    where = (
        f"{len(centres)} products lie elsewhere, at latitudes {latitudes.min():.1f} to {latitudes.max():.1f} and "
        f"longitudes {west:.1f} to {east:.1f}. The nearest is {nearest}"
        if len(centres) > 1
        else f"One product lies elsewhere, {nearest}"
    )
    if place.heights is not None and kilometres.min() < _NEAR_KM:
        where += f" The ground's height, {place.heights.mean():.0f} m, moves the area in the images, so check that too."
    order = " GeoJSON has the longitude first." if place.is_from_features else ""
    if elsewhere.at_swapped_place:
        return [where, f"Swapping latitude and longitude would find {elsewhere.at_swapped_place}.{order}"]
    return [where, "With latitude and longitude swapped there is none either."]
