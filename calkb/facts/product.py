"""The validated facts about one product."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Any

from calkb.errors import InvalidFact
from calkb.facts.dates import day_of
from calkb.facts.parsing import FACTS, bad_value, parse_facts, unknown_value, version_numbers
from calkb.facts.vocabulary import ANY_FACILITY_PROCESSORS, VALUES, canonical, squash
from calkb.frozen import iso

if TYPE_CHECKING:
    from calkb.products.reading import Reading


@dataclass(frozen=True, init=False, repr=False)
class Product:
    """Facts about an ERS SAR product, given as text or typed. Any of them may be left out.

    `acquisition_time` is a datetime in UTC, or a date if only the day is known.
    """

    mission: str | None = None
    product_type: str | None = None
    facility: str | None = None
    processor: str | None = None
    processor_version: str | None = None
    processing_date: date | None = None
    acquisition_time: date | None = None
    nominal_replica: bool | None = None
    header_k: float | None = None
    replica_power: float | None = None
    chirp_density: float | None = None
    latitude: float | None = None
    near_incidence_angle: float | None = None
    near_range_time_ms: float | None = None
    range_spacing_m: float | None = None
    azimuth_spacing_m: float | None = None
    satellite_radius_km: float | None = None
    columns: int | None = None
    rows: int | None = None
    ellipsoid_a_km: float | None = None
    ellipsoid_b_km: float | None = None
    header_antenna_applied: bool | None = None
    header_range_spreading_applied: bool | None = None
    _reading: Reading | None = field(default=None, compare=False)

    def __init__(self, **facts: Any) -> None:
        # Only the facts that are present are stored, which keeps a lookup at a few microseconds.
        reading = facts.pop("_reading", None)  # passed on by dataclasses.replace
        stored = reconcile(parse_facts(facts), VALUES["facility"])
        self.__dict__.update(stored, _reading=reading)

    def to_dict(self) -> dict[str, Any]:
        return facts_to_json(self.__dict__)

    def __repr__(self) -> str:
        return f"Product({', '.join(f'{name}={value!r}' for name, value in self.to_dict().items())})"


def facts_to_json(facts: dict[str, Any]) -> dict[str, Any]:
    plain = {name: facts[name] for name in FACTS if name in facts}
    for name in ("processing_date", "acquisition_time"):
        if name in plain:
            plain[name] = iso(plain[name])
    return plain


def assemble(facts: dict[str, Any], facilities: Collection[str] | None) -> Product:
    """A Product from parsed facts, which it takes over. With no `facilities`, any facility passes."""
    product = object.__new__(Product)
    object.__setattr__(product, "__dict__", reconcile(facts, facilities))
    return product


def reconcile(facts: dict[str, Any], facilities: Collection[str] | None) -> dict[str, Any]:
    """Apply the checks that need more than one fact."""
    if "processor" not in facts and "processor_version" in facts:
        _reconcile_version(facts)
    facility = facts.get("facility")
    if facility and facilities and facility not in facilities:
        _reconcile_facility(facts, tuple(facilities))
    processed, acquired = facts.get("processing_date"), facts.get("acquisition_time")
    if processed and acquired and processed < day_of(acquired):
        raise InvalidFact(
            f"processing_date {processed} is before the day of acquisition_time, {day_of(acquired)}. "
            "Check that the two are not swapped.",
            "processing_date",
        )
    if ("ellipsoid_a_km" in facts) != ("ellipsoid_b_km" in facts):
        raise InvalidFact("Give both ellipsoid_a_km and ellipsoid_b_km, or neither.", "ellipsoid_a_km")
    return facts


def _reconcile_version(facts: dict[str, Any]) -> None:
    version = facts["processor_version"]
    if version_numbers(version) is not None:
        return
    # Envisat-format headers name the processor inside the version: ASAR/5.00P01.
    processor = canonical("processor", version.partition("/")[0])
    if processor is None:
        raise bad_value("processor_version", version, "is not a version such as 6.8")
    facts["processor"] = processor


def _reconcile_facility(facts: dict[str, Any], facilities: tuple[str, ...]) -> None:
    known = {squash(name): name for name in facilities}.get(squash(facts["facility"]))
    if known:
        facts["facility"] = known
    elif facts.get("processor") not in ANY_FACILITY_PROCESSORS:
        raise bad_value("facility", facts["facility"], unknown_value(facts["facility"], facilities))
