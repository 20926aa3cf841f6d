"""`calkb.gains`: all that another program needs to turn its own DN² into our σ0."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
from numpy.typing import NDArray

from calkb.array_inputs import as_floats, is_an_array
from calkb.arrays import Vector
from calkb.backscatter.inputs import SMALLEST_ANGLE, inside
from calkb.editions.source_files import files_of
from calkb.errors import CalkbError, InvalidFact, MissingFact, Notice, TooLarge, WarningCode, WarningLog
from calkb.facts.numbers import between, whole
from calkb.facts.product import Product
from calkb.files.outputs import PathLike, atomic_output
from calkb.frozen import FrozenMap, Json, Result
from calkb.keywords import GainsKeywords
from calkb.lookup.recording import record_of, with_recorded_options
from calkb.lookup.resolving import resolve_for_sigma0
from calkb.options import Use, takes_options
from calkb.products.inputs import ProductLike
from calkb.products.reading import grid_of, reading_of
from calkb.radiometry.adc import AdcWindow, LossTable, level_gain, threshold_intensity
from calkb.radiometry.derived_values import needed
from calkb.radiometry.equation import factors_by_column, gain
from calkb.radiometry.geometry import MOST_COLUMNS, angle_geometry, check_width, column_geometry
from calkb.radiometry.plausibility import check_grid
from calkb.radiometry.swath import Swath
from calkb.records.run import RunRecord
from calkb.resolver.loading import EditionLike
from calkb.resolver.results import Resolution

MOST_POINTS_ALONG_TRACK = 5_000_000
Columns = NDArray[np.int64]


class _Vectors(Result):
    def __post_init__(self) -> None:
        for vector in vars(self).values():
            if isinstance(vector, np.ndarray):
                vector.flags.writeable = False

    def to_dict(self) -> Json:
        """A vector that needs a geometry which is unknown is NaN here, and null in JSON."""
        unknown = [name for name, one in vars(self).items() if isinstance(one, np.ndarray) and np.isnan(one).all()]
        return super().to_dict() | dict.fromkeys(unknown)


@dataclass(frozen=True, eq=False)
class AdcGains(_Vectors):
    """What the ADC correction needs. DN² × `level` is averaged in blocks and smoothed over the box, and then looked up.

    The block and the box are in pixels. `level_db` and `power_loss_db` are the table.
    """

    level: Vector
    block: int
    box_columns: int
    box_rows: int
    threshold_intensity: float
    level_db: Vector
    power_loss_db: Vector


@dataclass(frozen=True, eq=False)
class RowGains(_Vectors):
    """The vectors at one image row. Interpolate linearly between two of them."""

    row: int
    incidence_angle: Vector
    sigma0: Vector
    beta0: Vector
    gamma0: Vector
    adc_level: Vector | None


@dataclass(frozen=True, eq=False)
class Gains(_Vectors):
    """Read-only vectors, one value a column. DN² × `sigma0` is σ0, before any ADC power loss.

    `beta0` and `gamma0` are the same for those quantities, and `factors_db` adds up to `sigma0` in dB.
    """

    column: Columns | None
    incidence_angle: Vector
    look_angle: Vector
    slant_range_km: Vector
    sigma0: Vector
    beta0: Vector
    gamma0: Vector
    factors_db: FrozenMap[Vector]
    resolution: Resolution
    warnings: tuple[Notice, ...]
    record: RunRecord
    adc: AdcGains | None = None
    by_row: tuple[RowGains, ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for vector in self.factors_db.values():
            vector.flags.writeable = False

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """As JSON; or the vectors alone as CSV, xlsx or Parquet. The ending of the name picks the format."""
        from calkb.tabular.writing import format_of, write_table

        format = format_of(path)
        inputs = [*reading_of(self.resolution.product).files, *files_of(self.resolution.knowledge_base.bundle)]
        with atomic_output(path, overwrite, inputs) as draft:
            if format == "json":
                draft.write_text(json.dumps(self.to_dict()) + "\n", encoding="utf-8")
            else:
                write_table(draft, format, *as_table(self))


def as_table(gains: Gains) -> tuple[list[tuple[str, type]], Iterator[tuple[float, ...]]]:
    """The headings with their types, and one row for each column. Along the track, that is for each of `by_row`."""
    if gains.by_row:
        parts = [vars(one) | {"row": np.full(len(one.sigma0), one.row)} for one in gains.by_row]
        parts = [{"row": part["row"], "column": gains.column} | part for part in parts]
    else:
        level = {"adc_level": gains.adc.level if gains.adc else None}
        factors = {f"{name}_db": vector for name, vector in gains.factors_db.items()}
        parts = [vars(gains) | level | factors]
    names = [name for name, value in parts[0].items() if isinstance(value, np.ndarray)]
    schema: list[tuple[str, type]] = [(name, int if parts[0][name].dtype.kind == "i" else float) for name in names]

    def rows() -> Iterator[tuple[float, ...]]:
        for part in parts:
            yield from zip(*(part[name].tolist() for name in names), strict=True)

    return schema, rows()


def rows_along_track(product: Product, step: int, most_points: int = MOST_POINTS_ALONG_TRACK) -> list[int]:
    """The first row, the last, and those of the grid between them."""
    grid = grid_of(product)
    last = product.rows - 1 if product.rows else max((line.row for line in grid), default=0)
    rows = sorted({0, last, *(line.row for line in grid if 0 < line.row < last)})
    points = len(rows) * len(range(0, product.columns or 0, step))
    if points > most_points:
        message = f"along_track would give {points} points, and the limit is {most_points}. Give a larger step."
        raise TooLarge(message, "step")
    return rows


@takes_options(Use.GAINS)
def gains(product: ProductLike, kb: EditionLike = None, **options: Unpack[GainsKeywords]) -> Gains:
    """Angles, range and the DN² to σ0 factor for every `step`-th column, or else at the given incidence angles.

    They are for mid-scene, unless `row` picks a line of a product that has a geolocation grid.
    `adc` holds what the ADC correction needs, and `along_track` adds `by_row`.

    >>> facts = {"mission": "ERS-2", "product_type": "PRI", "processor": "PGS", "acquisition_time": "1999-05-01"}
    >>> round(1 / calkb.gains(facts, incidence_angles=[23]).sigma0.item())
    944061
    """
    product, given = with_recorded_options(Use.GAINS, product, options)
    places = [name for name in ("row", "along_track", "incidence_angles") if name in given.given()]
    if len(places) > 1:
        raise InvalidFact(f"{places[0]} cannot be combined with {places[1]}.", places[0])
    resolution = resolve_for_sigma0(product, kb, given)
    columns = None
    if given.incidence_angles is not None:
        geometry = angle_geometry(resolution, _angles(given.incidence_angles))
        given = replace(given, incidence_angles=geometry.incidence_angle)
    else:
        columns = _columns(resolution.product, given.step)
        row = None if given.row is None else inside("row", np.array([given.row]), resolution.product.rows)
        geometry = column_geometry(resolution, columns, row)
    swath = Swath(resolution, geometry, given, WarningLog(resolution.warnings))
    factors = factors_by_column(swath)
    if given.row is not None or given.along_track:
        check_grid(resolution, swath.warnings)
    adc = _adc_gains(swath)
    by_row = None
    if given.along_track and columns is not None:
        rows = rows_along_track(resolution.product, given.step)
        by_row = tuple(_row_gains(swath, columns, row, with_adc=adc is not None) for row in rows)
    return Gains(
        column=columns,
        incidence_angle=geometry.incidence_angle,
        look_angle=geometry.look_angle,
        slant_range_km=geometry.slant_range_km,
        sigma0=gain(swath),
        beta0=gain(swath, "beta0"),
        gamma0=gain(swath, "gamma0"),
        factors_db=FrozenMap(factors),
        resolution=resolution,
        warnings=swath.warnings.notices,
        record=record_of(resolution, Use.GAINS, given),
        adc=adc,
        by_row=by_row,
    )


def _columns(product: Product, step: int) -> Columns:
    if product.columns is None:
        raise MissingFact("The gains need the image's width. Give columns, or give incidence_angles.", "columns")
    check_width(product.columns)
    return np.arange(0, product.columns, whole("step", step, 1, MOST_COLUMNS), dtype=np.int64)


def _angles(given: object) -> Vector:
    if is_an_array(given):
        given = as_floats("incidence_angles", given).ravel().tolist()
    if isinstance(given, str | dict) or not isinstance(given, Iterable):
        given = []
    angles = [between("incidence_angles", angle, SMALLEST_ANGLE, 90, "degrees") for angle in given]
    if not angles:
        raise InvalidFact("incidence_angles must be a list of at least one angle.", "incidence_angles")
    return np.array(angles)


def _adc_gains(swath: Swath) -> AdcGains | None:
    if not swath.resolution.get("adc_table"):
        return None
    left_out = "These gains leave out the ADC power loss, so σ0 is several dB too low in a bright scene."
    try:
        needed(swath.resolution, "adc_window")
        level = level_gain(swath)
        threshold = threshold_intensity(swath.resolution)
    except CalkbError as error:  # the other gains hold all the same
        swath.warnings.add(
            WarningCode.ADC_UNCHECKED, f"{left_out} It cannot be computed, so `adc` is null: {error.message}"
        )
        return None
    swath.warnings.add(
        WarningCode.ADC_UNCHECKED, f"{left_out} Compute it from your pixels and `adc`, which is in the JSON."
    )
    box = AdcWindow.of(swath.resolution)
    table = LossTable(swath.resolution)
    return AdcGains(
        level, box.block, box.wide * box.block, box.tall * box.block, threshold, table.levels_db, table.losses_db
    )


def _row_gains(middle: Swath, columns: Columns, row: int, with_adc: bool) -> RowGains:
    swath = middle.part(column_geometry(middle.resolution, columns, row))
    return RowGains(
        row=row,
        incidence_angle=swath.geometry.incidence_angle,
        sigma0=gain(swath),
        beta0=gain(swath, "beta0"),
        gamma0=gain(swath, "gamma0"),
        adc_level=level_gain(swath) if with_adc else None,
    )
