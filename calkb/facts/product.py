"""The validated facts about one product."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from operator import attrgetter
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self, TypeVar, Unpack, cast, overload

from calkb.errors import InvalidFact
from calkb.facts.conflicts import (
    CONFLICTS,
    PRODUCT_NAME,
    by_the_named_processor,
    conflicts_in,
    predates,
    processor_against_date,
    with_conflicts,
)
from calkb.facts.keywords import FactInput, FactKeywords, FactValue
from calkb.facts.kinds import LabelWithMission, bad_value, unknown_value, version_numbers
from calkb.facts.named_facts import with_name
from calkb.facts.partial import PARTIAL_TYPES, first_day, in_full, labels_in, last_day
from calkb.facts.vocabulary import FACTS, Facts, Vocabulary, latest_facts
from calkb.frozen import Json


class DeclaresFacts(Protocol):
    @property
    def facts(self) -> Vocabulary: ...


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Product:
    """Facts about a SAR product, given as text or typed. Each is an attribute, and None if it is left out.

    `acquisition_time` is a datetime in UTC, or a date if only the day is known. A fact that is known only in
    part, such as a year, is None as an attribute, and is kept in `to_dict`. For the facts and
    missions of your own edition, pass it as `kb`, loaded.
    """

    __slots__ = ("__weakref__", "_facts", "_vocabulary")
    # A test keeps these equal to the vocabulary. Only the facts that are present are stored.
    mission: str | None
    product_type: str | None
    swath: str | None
    polarisation: str | None
    facility: str | None
    processor: str | None
    processor_version: str | None
    processing_date: date | None
    acquisition_time: datetime | date | None
    nominal_replica: bool | None
    header_k: float | None
    replica_power: float | None
    chirp_density: float | None
    latitude: float | None
    near_incidence_angle: float | None
    near_range_time_ms: float | None
    range_spacing_m: float | None
    azimuth_spacing_m: float | None
    satellite_radius_km: float | None
    columns: int | None
    rows: int | None
    ellipsoid_a_km: float | None
    ellipsoid_b_km: float | None
    header_antenna_applied: bool | None
    header_range_spreading_applied: bool | None
    header_k_placeholder: bool | None
    chirp_failed: bool | None
    foreign_processor: bool | None
    on_demand: bool | None

    if TYPE_CHECKING:
        _facts: ClassVar[Facts]
        _vocabulary: ClassVar[Vocabulary]
    else:
        _remake: Callable[[Facts], Product]  # a field, so that dataclasses.replace passes it on

    @overload
    def __new__(cls, **facts: Unpack[FactKeywords]) -> Self: ...
    @overload
    def __new__(cls, kb: DeclaresFacts | None, **facts: FactInput) -> ProductWithOwnFacts: ...
    def __new__(cls, kb: DeclaresFacts | None = None, **facts: Any) -> Product:
        if remake := facts.pop("_remake", None):
            return cast(Product, remake(facts))
        if kb is not None and not hasattr(kb, "facts"):
            raise InvalidFact("A Product's kb must be a loaded edition, such as calkb.load(folder).", "kb")
        vocabulary = latest_facts() if kb is None else kb.facts
        return assemble(reconcile(vocabulary.parse(facts), vocabulary), vocabulary, cls)

    def _remake(self, facts: Facts) -> Product:
        own = {name: value for name, value in self._facts.items() if name != CONFLICTS}
        return product_of(own | changes_to(self, facts), self._vocabulary)

    if not TYPE_CHECKING:  # which would then accept any misspelt fact

        def __getattr__(self, name: str) -> FactValue | None:
            if name.startswith("_") or name not in self._vocabulary:
                raise AttributeError(f"a Product has no fact {name!r}")
            return in_full(self._facts.get(name))

    def to_dict(self) -> Json:
        return self._vocabulary.to_json(self._facts)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Product) and other._facts == self._facts

    def __hash__(self) -> int:
        return hash(frozenset(self._facts.items()))

    def __repr__(self) -> str:
        return f"Product({', '.join(f'{name}={value!r}' for name, value in self.to_dict().items())})"

    def __dask_tokenize__(self) -> object:
        return "calkb.Product", repr(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return assemble, (self._facts, self._vocabulary, type(self))


if TYPE_CHECKING:

    class ProductWithOwnFacts(Product):
        """To a type checker, a Product that was made with an edition may have any fact."""

        def __getattr__(self, name: str) -> FactValue | None: ...

else:
    ProductWithOwnFacts = Product


def _fact_property(name: str) -> property:
    return property(lambda product: in_full(facts_of(product).get(name)))


for _name in FACTS:
    setattr(Product, _name, _fact_property(_name))
# A lookup takes a few microseconds, so these go straight to the slots. Do not change the dict that you get.
facts_of: Callable[[Product], Facts] = attrgetter("_facts")
vocabulary_of: Callable[[Product], Vocabulary] = attrgetter("_vocabulary")
_set_facts, _set_vocabulary = (getattr(Product, slot).__set__ for slot in ("_facts", "_vocabulary"))
P = TypeVar("P", bound=Product)
_IMPLIED = FACTS["product_type"].implies


def assemble(facts: Facts, vocabulary: Vocabulary, kind: type[P]) -> P:
    """A Product from parsed and reconciled facts. It keeps the dict, so do not change that afterwards."""
    product = object.__new__(kind)
    _set_facts(product, facts)
    _set_vocabulary(product, vocabulary)
    return product


def product_without_facts(vocabulary: Vocabulary) -> Product:
    """A stand-in, for work that depends on the parameters alone."""
    return assemble({}, vocabulary, Product)


def product_of(given: Mapping[str, object], vocabulary: Vocabulary) -> Product:
    return assemble(reconcile(vocabulary.parse(given), vocabulary), vocabulary, Product)


def with_facts(product: Product, facts: Facts) -> Product:
    """The same product, files and all, with these parsed facts in place of its own."""
    make, (_, *rest) = product.__reduce__()
    return cast(Product, make(facts, *rest))


def changes_to(product: Product, attributes: Facts) -> Facts:
    """Those that differ from the product's. A fact that is known in part reads as None, and so is no change."""
    known = facts_of(product)
    return {name: value for name, value in attributes.items() if value != in_full(known.get(name))}


def has_partial(facts: Facts) -> bool:
    return not PARTIAL_TYPES.isdisjoint(map(type, facts.values()))


def is_complex(product: Product) -> bool:
    """Whether its pixels are I and Q, in slant range."""
    return vocabulary_of(product)["product_type"].is_in("complex", product.product_type)


def reconcile(facts: Facts, vocabulary: Vocabulary, any_facility: bool = False, has_headers: bool = False) -> Facts:
    """Put the facts together: take in those of the name, find the conflicts, and refuse what cannot be.

    A fact that is put on top of a product's headers is an override, so with `has_headers` it is no conflict.
    """
    if PRODUCT_NAME in facts:
        product_name = facts.pop(PRODUCT_NAME)
        facts = with_name(facts, product_name, vocabulary)
    if type(kind := facts.get("product_type")) is LabelWithMission:
        facts["product_type"] = str(kind)
        _take_mission(facts, kind.mission, vocabulary)
    if "on_demand" in facts and "processing_date" in facts:
        del facts["on_demand"]
    if "processor" not in facts:
        if "processor_version" in facts:
            _reconcile_version(facts, vocabulary)
        for name, value in _IMPLIED.get(facts.get("product_type", ""), {}).items():
            facts.setdefault(name, value)
    facility = facts.get("facility")
    if facility and facility not in vocabulary.facilities and not any_facility:
        if not set(labels_in(facility)) <= set(vocabulary.facilities):
            facts = by_the_named_processor(facts, vocabulary["processor"]) or facts
        _check_facility(facts, vocabulary)
    processed = facts.get("processing_date")
    acquired = facts.get("acquisition_time")
    if processed and acquired and last_day(processed) < first_day(acquired):
        raise InvalidFact(
            f"processing_date {processed} is before the day of acquisition_time, {first_day(acquired)}. "
            "Check that the two are not swapped.",
            "processing_date",
        )
    if ("ellipsoid_a_km" in facts) != ("ellipsoid_b_km" in facts):
        raise InvalidFact("Give both ellipsoid_a_km and ellipsoid_b_km, or neither.", "ellipsoid_a_km")
    if processed and facts.get("processor") in vocabulary.dated_processors and not has_headers:
        return _with_date_checked(facts, vocabulary)
    return facts


def with_conflicts_found(stored: Facts, vocabulary: Vocabulary, has_headers: bool) -> Facts:
    """Facts that were reconciled before they were stored, with their conflicts again."""
    facts = with_name(stored, stored.get(PRODUCT_NAME), vocabulary)
    return facts if has_headers else _with_date_checked(facts, vocabulary)


def _with_date_checked(facts: Facts, vocabulary: Vocabulary) -> Facts:
    """Add the conflict of an ERS product whose processing date is too early for its processor."""
    declared = vocabulary["processor"]
    if not predates(facts, facts.get("processor"), declared):
        return facts
    missions = vocabulary["mission"].members_of(labels_in(facts.get("mission")))
    if not all(vocabulary["mission"].is_in("ERS", mission) for mission in missions):
        return facts
    others = [conflict for conflict in conflicts_in(facts) if conflict.fact != "processor"]
    return with_conflicts(facts, [*others, processor_against_date(facts, declared)])


def _take_mission(facts: Facts, by_the_type: str, vocabulary: Vocabulary) -> None:
    given = facts.setdefault("mission", by_the_type)
    if not vocabulary["mission"].is_in("ERS", by_the_type):
        return  # SAR_ and ASA_ yield to a mission that is given
    if by_the_type not in vocabulary["mission"].members_of(labels_in(given)):
        raise InvalidFact(f"product_type is written as one of {by_the_type}, but mission is {given}.", "mission")
    facts["mission"] = by_the_type


def _reconcile_version(facts: Facts, vocabulary: Vocabulary) -> None:
    version = facts["processor_version"]
    if version_numbers(version) is not None:
        return
    # Envisat-format headers name the processor inside the version: ASAR/5.00P01.
    processor = vocabulary["processor"].canonical(version.partition("/")[0])
    if processor is None:
        raise bad_value("processor_version", version, "is not a version such as 6.8")
    facts["processor"] = processor


def _check_facility(facts: Facts, vocabulary: Vocabulary) -> None:
    is_free = any(
        vocabulary[name].is_in("any_facility", label)
        for name in ("processor", "mission")
        for label in labels_in(facts.get(name))
    )
    for facility in map(str, labels_in(facts["facility"])):
        if not (is_free or facts.get("foreign_processor") or facility in vocabulary.facilities):
            raise bad_value("facility", facility, unknown_value(facility, vocabulary.facilities))
