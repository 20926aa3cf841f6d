"""`calkb.synthesize`."""

from __future__ import annotations

import math
import tomllib
from collections.abc import Collection
from contextlib import ExitStack
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Literal, Unpack, overload

import numpy as np

from calkb.errors import InvalidFact, UnsupportedProduct
from calkb.facts.conflicts import PRODUCT_NAME, with_conflicts
from calkb.facts.dates import day_of
from calkb.facts.keywords import FactInput, FactKeywords
from calkb.facts.named_facts import with_name
from calkb.facts.numbers import finite, one_of, whole
from calkb.facts.vocabulary import FACTS, Facts
from calkb.files.outputs import PathLike, atomic_output, translating_write_errors
from calkb.lookup.resolving import resolve
from calkb.products.reading import Reading
from calkb.radiometry.derived_values import LIGHT_KM_PER_MS, earth_radius_km
from calkb.radiometry.geometry import range_km
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.results import Resolution
from calkb.synthetic import ceos_files, envisat_file
from calkb.synthetic.scene import SyntheticScene, made_up_factors

FORMATS = ("ceos", "envisat")


@overload
def synthesize(
    output: PathLike,
    *,
    format: Literal["ceos", "envisat"] = "ceos",
    sigma0_db: float = -6.0,
    target_rcs: float | None = None,
    seed: int = 0,
    longitude: float | None = None,
    heading: float | None = None,
    overwrite: bool = False,
    **facts: Unpack[FactKeywords],
) -> Path: ...
@overload
def synthesize(
    output: PathLike,
    *,
    format: Literal["ceos", "envisat"] = "ceos",
    sigma0_db: float = -6.0,
    target_rcs: float | None = None,
    seed: int = 0,
    longitude: float | None = None,
    heading: float | None = None,
    overwrite: bool = False,
    kb: EditionLike,
    **facts: FactInput,
) -> Path: ...
def synthesize(
    output: PathLike,
    *,
    format: str = "ceos",
    sigma0_db: float = -6.0,
    target_rcs: float | None = None,
    seed: int = 0,
    longitude: float | None = None,
    heading: float | None = None,
    overwrite: bool = False,
    kb: EditionLike = None,
    **facts: object,
) -> Path:
    """Write a synthetic product of even σ0 with speckle and ADC loss: a folder for ceos, a file for envisat.

    ASAR and IMM products are always in Envisat format. An APS needs an edition with antenna patterns.

    It is made by running the calibration backwards, so it shows how calkb works and proves nothing
    about whether calkb is right. Calibrating it with `adc="on"` gives back `sigma0_db`.
    `target_rcs` (dBm²) puts a point target at the centre. The centre lies at the fact `latitude` and at `longitude`,
    and `heading` is the track's direction in degrees from north.

    >>> calkb.read(calkb.synthesize("scene", columns=200, rows=100)).rows
    100
    """
    format = one_of("format", format, FORMATS)
    defaults = tomllib.loads(Path(__file__).with_name("defaults.toml").read_text(encoding="utf-8"))
    vocabulary = load(kb).facts
    given = vocabulary.parse(facts)
    given = with_conflicts(with_name(given, given.get(PRODUCT_NAME), vocabulary), ())
    kind = {name: given.get(name, defaults["facts"][0][name]) for name in ("mission", "product_type")}
    format = "envisat" if set(kind.values()) & set(defaults["envisat_format_only"]) else format
    fitting = [table for table in defaults["facts"] if {format, *kind.values()} & set(table.pop("for", [format]))]
    known = reduce(or_, [*fitting, given])
    _put_dates_in_order(known, given)
    if "near_range_time_ms" not in given and given.keys() & {"latitude", "near_incidence_angle", "satellite_radius_km"}:
        known.pop("near_range_time_ms", None)  # the default fits only the default geometry
    if kind["mission"] not in FACTS["mission"].known or kind["product_type"] not in FACTS["product_type"].usable:
        raise UnsupportedProduct("Only ESA's own missions and product types have a file format to write.")
    if format == "envisat" and known["processor"] != "PGS":
        raise InvalidFact(
            "ESA's products in Envisat format all come from PGS. Use the format ceos.",
            "processor",
        )
    for name, most in (("columns", 20_000), ("rows", 999_999)):
        whole(name, known[name], 16, most)
    scene = SyntheticScene(
        _resolved(known, kb, defaults["near_incidence_angle"]),
        finite("sigma0_db", sigma0_db, -100, 100),
        whole("seed", seed, 0, 2**53),
        finite("longitude", defaults["longitude"] if longitude is None else longitude, -360, 360),
        finite("heading", defaults["heading"] if heading is None else heading, -360, 360),
        None if target_rcs is None else finite("target_rcs", target_rcs, -100, 100),
    )
    scene.mean_intensities()  # any refusal comes before anything is written
    path = Path(output)
    files = {path: envisat_file.product}
    if format == "ceos":
        with translating_write_errors(path):
            path.mkdir(parents=True, exist_ok=True)
        files = {
            path / "LEA_01.001": ceos_files.leader,
            path / "VDF_DAT.001": ceos_files.volume,
            path / "DAT_01.001": ceos_files.image,
        }
    with ExitStack() as stack:
        for target, content in files.items():
            with stack.enter_context(atomic_output(target, overwrite)).open("wb") as stream:
                stream.writelines(content(scene))
    return path


def _put_dates_in_order(known: Facts, given: Collection[str]) -> None:
    """Move a default date that contradicts the date which the caller gave."""
    if "acquisition_time" not in known or "processing_date" not in known:
        return
    acquired = day_of(known["acquisition_time"])
    processed = known["processing_date"]
    if acquired <= processed:
        return
    if "processing_date" not in given:
        known["processing_date"] = acquired
    elif "acquisition_time" not in given:
        known["acquisition_time"] -= acquired - processed


def _resolved(facts: Facts, kb: EditionLike, near_angles: dict[str, float]) -> Resolution:
    if "near_range_time_ms" not in facts:  # it follows from the beam
        resolution = resolve(facts, kb)
        incidence = math.radians(facts.setdefault("near_incidence_angle", near_angles.get(facts.get("swath", ""), 0)))
        earth = earth_radius_km(resolution)
        orbit = facts["satellite_radius_km"]
        near_range = float(range_km(np.sin(incidence), earth, orbit))
        facts["near_range_time_ms"] = 2 * near_range / LIGHT_KM_PER_MS
    resolution = resolve(facts, kb)
    if resolution.get("antenna_correction") is None and facts["product_type"] == "SLC":
        return resolve(Reading(own_factors=made_up_factors(resolution)).overridden(facts), kb)
    return resolution
