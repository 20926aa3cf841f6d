"""What a reader found: the facts, where each one was, and how to get at the pixels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from calkb.errors import CalkbError, InvalidFact, Notice, TooLarge, UnreadableProduct, WarningCode, shown
from calkb.facts.conflicts import CONFLICTS
from calkb.facts.named_facts import with_name
from calkb.facts.product import Product, assemble, changes_to, facts_of, reconcile, vocabulary_of
from calkb.facts.vocabulary import FACTS, PRODUCT_NAME, Facts, Vocabulary
from calkb.files.members import Member
from calkb.frozen import Result
from calkb.products.annotations import AntennaRecord, GridRow, OwnFactors, StateVector, TiePoint
from calkb.products.formats import ImageLayout
from calkb.records.run import InputFile, SavedResult


@dataclass(frozen=True)
class Origin(Result):
    """Where in the files a fact was read. `bytes` counts from 1 within the record, as ESA's CEOS specifications do."""

    file: str | None = None
    record: str | None = None
    bytes: str | None = None

    def __str__(self) -> str:
        span = self.bytes and f"bytes {self.bytes}"
        return ", ".join(part for part in (self.file, self.record, span) if part) or "given"


GIVEN = Origin()
_MOST_FACTS = 1000  # beside those that the edition knows
_BEHIND_THE_GRID = ("near_incidence_angle", "near_range_time_ms", "range_spacing_m", "satellite_radius_km")


@dataclass
class Reading:
    """All that a reader found in a product's headers. `problem` is the error if the product cannot be used."""

    name: str = ""
    facts: Facts = field(default_factory=dict)
    origins: dict[str, Origin] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()
    problem: CalkbError | None = None
    damaged: dict[str, CalkbError] = field(default_factory=dict)
    image: ImageLayout | None = None
    no_image: str = "Only facts were given, with no image. Give the product's own files."
    tie_points: tuple[TiePoint, ...] = ()
    orbit: tuple[StateVector, ...] = ()
    gaps: tuple[int, ...] = ()  # the rows after which the time jumps
    files: tuple[str, ...] = ()
    inputs: tuple[InputFile, ...] = ()
    grid: tuple[GridRow, ...] = ()
    middle_row: float = 0
    antenna_records: tuple[AntennaRecord, ...] = ()
    header_incidence: tuple[tuple[float, float], ...] = ()  # columns, as shares of the width, and their angles
    reference_range_km: float | None = None
    polarisations: dict[str, Reading | None] = field(default_factory=dict)  # None stands for this reading
    own_factors: OwnFactors | None = None
    xca_file: str | None = None
    saved: SavedResult | None = None  # if the file is a record
    is_worth_retrying: bool = False
    unparsed: tuple[tuple[Mapping[str, object], Origin], ...] = ()

    def copy(self) -> Reading:
        return replace(self, facts=dict(self.facts), origins=dict(self.origins), damaged=dict(self.damaged))

    def keep(self, name: str, value: object, origin: Origin) -> None:
        self.facts[name] = value
        self.origins[name] = origin

    def parse(self, name: str, value: object, origin: Origin) -> None:
        """Keep a header's value. A damaged one spoils the product, since ignoring it could change the answer."""
        if value is None:
            return
        try:
            typed = FACTS[name].parse(value)
        except ValueError as error:
            message = f"{origin}: {name} is damaged: {shown(value)} {error}. Give the right value to go on."
            self.damaged[name] = UnreadableProduct(message, name)
        else:
            if typed is not None:
                self.keep(name, typed, origin)

    @property
    def has_headers(self) -> bool:
        return any(origin.record for origin in self.origins.values())

    def filled_tie_points(self) -> list[TiePoint]:
        """Without the lines whose places are all zero, which the processor never filled in."""
        filled = {point.row for point in self.tie_points if point.latitude or point.longitude}
        return [point for point in self.tie_points if point.row in filled]

    def made_of(self, *members: Member) -> Reading:
        self.files = tuple(member.root for member in members if isinstance(member.root, str))
        return self

    def refuse(self, problem: CalkbError) -> None:
        self.problem = self.problem or problem

    def warn(self, code: WarningCode, message: str) -> None:
        self.notices += (Notice(code, message),)

    def overridden(self, given: Mapping[str, object], origin: Origin = GIVEN) -> Reading:
        """A copy with these facts on top. They are parsed later, since only an edition knows all its facts."""
        return replace(self, unparsed=(*self.unparsed, (given, origin)))

    def with_parsed_facts(self, vocabulary: Vocabulary) -> Reading:
        """With every fact parsed. A bad one is set aside in `damaged`, so that the rest can be shown."""
        if not self.unparsed:
            return self
        copy = replace(self.copy(), unparsed=())
        copy.facts.pop(CONFLICTS, None)
        for given, origin in self.unparsed:
            if len(given) > _MOST_FACTS + len(vocabulary):
                raise TooLarge(f"{len(given)} facts are given, which is past the limit.")
            names = [vocabulary.name_of(str(spelling)) or str(spelling) for spelling in given]
            for name, (spelling, value) in zip(names, given.items(), strict=True):
                try:
                    if name in vocabulary and names.count(name) > 1:
                        raise InvalidFact(f"{name} is given twice.", name)
                    parsed = vocabulary.parse({spelling: value})
                except CalkbError as error:
                    copy.facts.pop(name, None)
                    copy.damaged[name] = _found_in(origin, error)
                    continue
                for fact, typed in parsed.items():
                    copy.keep(fact, typed, origin)
                if parsed:
                    copy.damaged.pop(name, None)
        is_picked = "polarisation" in copy.facts and copy.origins["polarisation"].record is None
        if is_picked and copy.polarisations:
            copy = _in_polarisation(copy)
        return _with_facts_in_name(copy, vocabulary)

    def product(self, vocabulary: Vocabulary) -> Product:
        reading = self.with_parsed_facts(vocabulary)
        if problem := reading.problem or next(iter(reading.damaged.values()), None):
            raise problem
        # A header may name any station. Whether the rules cover it is for them to say.
        from_header = reading.origins.get("facility", GIVEN).record is not None
        has_headers = reading.has_headers or bool(reading.saved and reading.saved.run.inputs)
        return with_reading(reconcile(dict(reading.facts), vocabulary, from_header, has_headers), vocabulary, reading)


def _with_facts_in_name(reading: Reading, vocabulary: Vocabulary) -> Reading:
    """The name comes last, so that every fact that is given outright can be checked against it."""
    if PRODUCT_NAME not in reading.facts:
        return reading
    product_name = reading.facts.pop(PRODUCT_NAME)
    origin = reading.origins.pop(PRODUCT_NAME)
    try:
        facts = with_name(reading.facts, product_name, vocabulary)
    except CalkbError as error:
        reading.damaged[PRODUCT_NAME] = _found_in(origin, error)
        return reading
    for name, value in facts.items():
        if name != CONFLICTS and value != reading.facts.get(name):
            reading.origins[name] = origin if name == PRODUCT_NAME else Origin(PRODUCT_NAME)
    reading.facts = facts
    return reading


def _found_in(origin: Origin, error: CalkbError) -> CalkbError:
    return type(error)(f"{origin}: {error.message}", error.field) if origin.file else error


def _in_polarisation(reading: Reading) -> Reading:
    """The reading of the image that the caller picked, with what else the caller gave."""
    wanted = reading.facts["polarisation"]
    if wanted not in reading.polarisations:
        message = (
            f"polarisation: {reading.name} has no {wanted} image. It has {' and '.join(sorted(reading.polarisations))}."
        )
        reading.damaged["polarisation"] = InvalidFact(message, "polarisation")
    if not (image := reading.polarisations.get(wanted)):
        return reading
    picked = replace(image.copy(), files=reading.files, inputs=reading.inputs, polarisations=reading.polarisations)
    picked.damaged |= {name: error for name, error in reading.damaged.items() if isinstance(error, InvalidFact)}
    for name, value in reading.facts.items():
        if reading.origins[name].record is None:
            picked.keep(name, value, reading.origins[name])
            picked.damaged.pop(name, None)
    return picked


class _ReadProduct(Product):
    """A Product that keeps the Reading that it came from."""

    __slots__ = ("_reading",)
    _reading: Reading

    def _remake(self, facts: Facts) -> Product:
        changed = changes_to(self, facts)
        kept = {name: value for name, value in self._reading.facts.items() if changed.get(name, value) is not None}
        return replace(self._reading, facts=kept).overridden(changed).product(vocabulary_of(self))

    def __dask_tokenize__(self) -> object:
        image = self._reading.image
        return (
            super().__dask_tokenize__(),
            repr(self._reading.inputs),
            image and (image.member.name, image.member.stamp),
        )

    def __reduce__(self) -> tuple[object, ...]:
        return with_reading, (facts_of(self), vocabulary_of(self), self._reading)


def with_reading(facts: Facts, vocabulary: Vocabulary, reading: Reading) -> Product:
    product = assemble(facts, vocabulary, _ReadProduct)
    object.__setattr__(product, "_reading", reading)
    return product


def reading_of(product: Product) -> Reading:
    if isinstance(product, _ReadProduct):
        return product._reading  # noqa: SLF001 (the class is this module's)
    return Reading(facts=facts_of(product), origins=dict.fromkeys(facts_of(product), GIVEN))


def grid_of(product: Product) -> tuple[GridRow, ...]:
    """The geolocation grid, unless the caller has put a geometry of their own in its place."""
    reading = reading_of(product)
    is_replaced = any(name in reading.origins and reading.origins[name].record is None for name in _BEHIND_THE_GRID)
    return () if is_replaced else reading.grid
