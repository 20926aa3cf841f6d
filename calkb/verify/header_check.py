"""Compare calkb's values with those that the processor wrote into a product's header."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from calkb.arrays import Vector
from calkb.errors import CalkbError, MeasurementFailed, Notice
from calkb.facts.numbers import decibels
from calkb.facts.product import facts_of
from calkb.files.outputs import PathLike
from calkb.frozen import Result
from calkb.geolocation.image_places import ORBIT_TOLERANCE_M, Geolocation
from calkb.keywords import HeaderKeywords
from calkb.lookup.resolving import resolve, resolve_with
from calkb.options import Options, Use, takes_options
from calkb.plotting import Plottable, figure, figure_of
from calkb.products.inputs import ProductLike
from calkb.products.reading import grid_of, reading_of
from calkb.radiometry.derived_values import LIGHT_KM_PER_MS, limits_of, spreading_exponent
from calkb.radiometry.equation import gain
from calkb.radiometry.geometry import Geometry, column_geometry, missing_geometry, sphere_geometry
from calkb.radiometry.swath import CLAMPED, Swath
from calkb.radiometry.terms import pattern_tables
from calkb.resolver.limits import K_LABELS
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.results import Resolution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOT_IN_THE_HEADER = {
    "incidence angle": "the header has no angles to compare",
    "look angle": "the header has no antenna records",
    "applied antenna gain": "the header has no antenna records",
    "σ0 vector": "the header has none, so nothing here tests the σ0 equation itself",
}


@dataclass(frozen=True)
class Comparison(Result):
    """One quantity, by calkb and by the header.

    `difference` is calkb's value minus the header's, at its largest. `agrees` is None if it cannot be checked.
    """

    name: str
    unit: str = ""
    points: int = 0
    difference: float | None = None
    tolerance: float | None = None
    agrees: bool | None = None
    note: str | None = None
    _columns: tuple[float, ...] = field(default=(), repr=False)
    _differences: tuple[float, ...] = field(default=(), repr=False)

    def draw(self, axes: Axes) -> None:
        if self._columns and self.tolerance:
            (line,) = axes.plot(self._columns, self._differences, ".", label=self.name)
            for bound in (-self.tolerance, self.tolerance):
                axes.axhline(bound, linestyle=":", color=line.get_color())


@dataclass(frozen=True)
class HeaderCheck(Result, Plottable):
    """A check of calkb against what ESA's processor wrote into a product.

    `agrees` is about the comparisons that could be made.
    """

    agrees: bool
    comparisons: tuple[Comparison, ...]
    resolution: Resolution
    warnings: tuple[Notice, ...]

    def _draw(self, path: PathLike | None, overwrite: bool) -> Figure:
        title = f"calkb minus the header: {'all within' if self.agrees else 'not all within'} the dotted tolerances"
        with figure(path, overwrite, title, panels=2) as panels:
            for axes, unit in zip(panels, ("°", "dB"), strict=True):
                for comparison in self.comparisons:
                    if comparison.unit == unit:
                        comparison.draw(axes)
                axes.set(xlabel="column", ylabel=f"difference ({unit})")
                if axes.lines:
                    axes.legend()
        return figure_of(panels[0])


@takes_options(Use.HEADER)
def header(product: ProductLike, kb: EditionLike = None, **options: Unpack[HeaderKeywords]) -> HeaderCheck:
    """Compare angles, applied gains, K and the σ0 vector, as far as the header holds them. No pixels are needed.

    >>> calkb.verify.header(calkb.synthesize("scene", rows=100)).agrees
    True
    """
    resolution = resolve_with(product, kb, Options.parse(Use.HEADER, options))
    if not any(origin.record for origin in reading_of(resolution.product).origins.values()):
        raise MeasurementFailed(
            "Only facts were given, so there is no header to compare with. Give the product's own files."
        )
    checker = _Checker(resolution)
    comparisons = (
        *checker.angles(),
        *checker.antenna_records(),
        *checker.constants(),
        *checker.vectors(),
        checker.orbit(),
    )
    if all(comparison.agrees is None for comparison in comparisons):
        raise MeasurementFailed("This header has no angles, gains or K to compare calkb with.")
    named = " ".join(comparison.name for comparison in comparisons)
    comparisons += tuple(Comparison(name, note=note) for name, note in _NOT_IN_THE_HEADER.items() if name not in named)
    return HeaderCheck(
        all(one.agrees is not False for one in comparisons), comparisons, resolution, resolution.warnings
    )


class _Checker:
    def __init__(self, resolution: Resolution) -> None:
        self.resolution = resolution
        self.reading = reading_of(resolution.product)
        self.grid = grid_of(resolution.product)
        edition = resolution.knowledge_base
        self.tolerances = (edition if "header-check" in edition.references else load()).reference("header-check").value
        self.columns = np.linspace(0, (resolution.product.columns or 1) - 1, 200)

    def _compared(self, name: str, kind: str, parts: Iterable[tuple[ArrayLike, ArrayLike]]) -> Iterator[Comparison]:
        """Each part is some columns, and the differences there."""
        columns, differences = (tuple(map(float, np.concatenate(side))) for side in zip(([], []), *parts, strict=True))
        if differences:
            largest = differences[int(np.abs(differences).argmax())]  # a NaN counts as the largest
            unit = "°" if kind.endswith("deg") else "dB"
            tolerance = self.tolerances[kind]
            agrees = abs(largest) <= tolerance
            largest_shown = largest if math.isfinite(largest) else None
            plotted = (columns, differences) if kind != "k_db" else ((), ())
            yield Comparison(name, unit, len(differences), largest_shown, tolerance, agrees, None, *plotted)

    def _geometry(self, columns: ArrayLike, row: float | None = None) -> Geometry:
        return column_geometry(self.resolution, np.asarray(columns), row)

    def orbit(self) -> Comparison:
        name = "orbit against the tie points"
        misses = Geolocation.of(self.resolution).orbit_misses_m
        if not len(misses):
            return Comparison(name, note="the header has no usable state vectors, or no tie points")
        largest = float(np.nan_to_num(misses, nan=1e9).max())
        return Comparison(name, "m", len(misses), largest, ORBIT_TOLERANCE_M, largest <= ORBIT_TOLERANCE_M)

    def angles(self) -> Iterator[Comparison]:
        fitted = [
            (line.columns, self._geometry(line.columns, line.row).incidence_angle - line.incidence_angle)
            for line in self.grid
        ]
        yield from self._compared("incidence angle, through the grid", "incidence_deg", fitted)
        method = self.resolution.get("geometry_method")
        width = self.resolution.product.columns
        points = [(share * (width - 1), angle) for share, angle in self.reading.header_incidence if width]
        if self.grid and method != "grid":
            near = self.resolution.product.near_incidence_angle or 0.0
            line = min(self.grid, key=lambda line: abs(line.incidence_angle[0] - near))
            points = list(zip(line.columns, line.incidence_angle, strict=True))
        if points and not missing_geometry(self.resolution):
            columns, angles = np.array(points).T
            ours = sphere_geometry(self.resolution, columns).incidence_angle
            yield from self._compared(f"incidence angle, by {method}", "incidence_deg", [(columns, ours - angles)])

    def antenna_records(self) -> Iterator[Comparison]:
        looks = []
        gains = []
        applied = self._applied_pattern()
        if self.grid:
            for record in self.reading.antenna_records:
                geometry = self._geometry(self.columns, record.row)
                ranges = np.array(record.range_time_ms) * LIGHT_KM_PER_MS / 2
                # The record starts a hair before the first column.
                inside = (ranges > geometry.slant_range_km[0] - 0.1) & (ranges < geometry.slant_range_km[-1] + 0.1)
                columns = np.polynomial.Polynomial.fit(geometry.slant_range_km, self.columns, 7)(ranges[inside])
                there = self._geometry(columns, record.row)
                looks.append((columns, there.look_angle - np.array(record.look_angle)[inside]))
                if applied:
                    gains.append((columns, applied(there) - np.array(record.gain_db)[inside]))
        yield from self._compared("look angle", "look_deg", looks)
        yield from self._compared("applied antenna gain", "gain_db", gains)
        if looks and not applied:
            advice = "; see `calkb import-xca`" if self.resolution.product.swath not in (None, "WS") else ""
            yield Comparison("applied antenna gain", note=f"the edition has no pattern for this swath{advice}")

    def _applied_pattern(self) -> Callable[[Geometry], Vector] | None:
        """The gain in dB that a detected product had taken out. A complex twin's correction is its inverse."""
        resolution = self.resolution
        parameter = "applied_pattern"
        sign = 1
        edition = resolution.knowledge_base
        if not resolution.get(parameter):
            for kind in edition.facts["product_type"].groups["complex"]:
                with suppress(CalkbError):
                    resolution = resolve(facts_of(self.resolution.product) | {"product_type": kind}, edition)
                    parameter = "antenna_correction"
                    sign = -1
        if not (tables := pattern_tables(parameter, resolution)):
            return None
        return lambda geometry: sign * Swath(resolution, geometry, CLAMPED, skip_request_checks=True).tables_db(tables)

    def constants(self) -> Iterator[Comparison]:
        product = self.resolution.product
        edition = self.resolution.knowledge_base
        by_the_rules = [self.resolution.k]
        if edition.rule(self.resolution.parameters["k"].rule).from_fact:
            labels = (getattr(product, name) for name in K_LABELS)
            by_the_rules = (
                list(edition.limits.constants(*labels))
                if limits_of(self.resolution).get("header_k_against_table")
                else []
            )
        if product.header_k and by_the_rules:
            nearest = min((decibels(k / product.header_k) for k in by_the_rules), key=abs)
            yield from self._compared("K", "k_db", [([0], [nearest])])
        else:
            yield Comparison(
                "K", note="the rules have none of their own" if product.header_k else "the header has none"
            )
        ours = self.resolution.get("reference_slant_range_km")
        theirs = self.reading.reference_range_km
        if ours and theirs and theirs > 0:
            difference = spreading_exponent(self.resolution) * decibels(theirs / ours)
            yield from self._compared("reference range", "k_db", [([0], [difference])])

    def vectors(self) -> Iterator[Comparison]:
        if not (own := self.reading.own_factors):
            return
        angles = np.linspace(own.first_angle, own.last_angle, len(own.sigma0_db))
        rows = [line.row for line in self.grid] or [0]
        swaths = [
            Swath(self.resolution, self._geometry(self.columns, row))
            for row in (rows[0], rows[len(rows) // 2], rows[-1])
        ]

        def against(ours: Callable[[Swath], Vector], theirs: Any) -> list[tuple[ArrayLike, ArrayLike]]:
            return [
                (self.columns, 10 * np.log10(ours(one)) - np.interp(one.geometry.look_angle, angles, theirs))
                for one in swaths
            ]

        if own.gamma0_db:
            ratios = against(lambda swath: swath.projection("gamma0"), np.subtract(own.gamma0_db, own.sigma0_db))
            yield from self._compared("γ0 vector over σ0 vector", "sigma0_db", ratios)
        if self.resolution.get("antenna_correction") is None:
            yield Comparison("σ0 vector", note="calkb takes its pattern from this very vector; see `calkb import-xca`")
        else:
            yield from self._compared("σ0 vector", "sigma0_db", against(gain, own.sigma0_db))
