"""What a reader found: the facts, where each one was, and how to get at the pixels."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from calkb.errors import CalkbError, InvalidFact, Notice, UnreadableProduct, shown
from calkb.facts.parsing import FACTS, fact_name, parse_facts
from calkb.facts.product import Product, assemble
from calkb.frozen import Result

if TYPE_CHECKING:
    from calkb.files.members import Member


@dataclass(frozen=True)
class Origin(Result):
    """`bytes` counts from 1 within the record, as ESA's CEOS specifications do."""

    file: str | None = None
    record: str | None = None
    bytes: str | None = None

    def __str__(self) -> str:
        span = self.bytes and f"bytes {self.bytes}"
        return ", ".join(part for part in (self.file, self.record, span) if part) or "given"


GIVEN = Origin()


@dataclass(frozen=True)
class ImageLayout:
    """Row r of the image starts at byte `start + r * record_length + prefix`.

    `slices` is None for CEOS. In Envisat format it has the first row of each run of line numbers, and that row's
    number, if it is known. `bytes_after` is what the file should hold past the last line.
    """

    member: Member
    start: int
    record_length: int
    prefix: int
    columns: int
    rows: int
    is_complex: bool
    slices: tuple[tuple[int, int | None], ...] | None = None
    bytes_after: int = 0

    @property
    def row_bytes(self) -> int:
        return self.columns * (4 if self.is_complex else 2)


@dataclass(frozen=True)
class TiePoint:
    """The place of a pixel's centre."""

    column: float
    row: float
    latitude: float
    longitude: float


@dataclass
class Reading:
    """Filled in by a reader. `problem` is why it is no usable product, though facts were found."""

    name: str = ""
    facts: dict[str, Any] = field(default_factory=dict)
    origins: dict[str, Origin] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()
    problem: CalkbError | None = None
    damaged: dict[str, CalkbError] = field(default_factory=dict)
    image: ImageLayout | None = None
    no_image: str = "Only facts were given, with no image. Give the product's own files."
    tie_points: tuple[TiePoint, ...] = ()
    files: tuple[str, ...] = ()
    is_worth_retrying: bool = False

    def keep(self, name: str, value: Any, origin: Origin) -> None:
        self.facts[name] = value
        self.origins[name] = origin

    def parse(self, name: str, value: Any, origin: Origin) -> None:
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

    def refuse(self, problem: CalkbError) -> None:
        self.problem = self.problem or problem

    def warn(self, code: str, message: str) -> None:
        self.notices += (Notice(code, message),)

    def overridden(self, given: Mapping[str, Any], origin: Origin = GIVEN) -> Reading:
        """A copy with these facts on top. A bad one is set aside in `damaged`, so that the rest can be shown."""
        copy = replace(self, facts=dict(self.facts), origins=dict(self.origins), damaged=dict(self.damaged))
        seen = set()
        for spelling, value in given.items():
            name = fact_name(str(spelling)) or str(spelling)
            try:
                if name in seen:
                    raise InvalidFact(f"{name} is given twice.", name)
                seen.add(name)
                for typed in parse_facts({spelling: value}).values():
                    copy.keep(name, typed, origin)
                    copy.damaged.pop(name, None)
            except InvalidFact as error:
                copy.facts.pop(name, None)
                copy.damaged[name] = InvalidFact(f"{origin}: {error.message}", error.field) if origin.file else error
        return copy

    def product(self, facilities: Collection[str]) -> Product:
        if problem := self.problem or next(iter(self.damaged.values()), None):
            raise problem
        # A header may name any station. Whether the rules cover it is for them to say.
        from_header = self.origins.get("facility", GIVEN).record is not None
        return assemble({**self.facts, "_reading": self}, None if from_header else facilities)
