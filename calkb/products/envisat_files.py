"""The Envisat format: a product is one file."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from calkb.errors import CalkbError
from calkb.files.damage import naming_damage
from calkb.files.members import Member
from calkb.files.walking import HEADER_BYTES, Failed, Found, Walker
from calkb.products.envisat import read_envisat
from calkb.products.envisat_headers import MAGIC
from calkb.products.reading import Reading


class _Part(NamedTuple):
    member: Member
    reading: Reading


class EnvisatFormat:
    def recognises(self, head: bytes) -> bool:
        return head.startswith(MAGIC)

    def read_headers(self, file: Found, walker: Walker) -> _Part:
        try:
            with naming_damage(file.member.name):
                reading, length = read_envisat(*file)
        except CalkbError as problem:
            reading, length = Reading(file.member.name, problem=problem), HEADER_BYTES // 8
        walker.spend_header_bytes(length)
        return _Part(file.member, reading)

    def damaged_part(self, file: Found | Failed) -> _Part | None:
        return _Part(file.member, Reading(file.member.name, problem=file.error)) if isinstance(file, Failed) else None

    def assemble(self, parts: list[_Part]) -> Iterator[Reading]:
        return (reading.made_of(member) for member, reading in parts)
