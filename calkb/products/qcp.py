"""QCP files: sections of `key = value` lines."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from datetime import date

from calkb.errors import UnreadableProduct, shown
from calkb.facts.dates import parse_moment
from calkb.facts.kinds import normalised
from calkb.facts.numbers import parse_number
from calkb.files.read_errors import printable, translating_read_errors
from calkb.files.text import read_text

_SEQUENCE = re.compile(r"imageseqid(\d{1,6})")
_COMMENT = re.compile(r"(^|\s)[#;].*")


@dataclass
class Section:
    name: str
    values: dict[str, str] = field(default_factory=dict)

    def has(self, key: str) -> bool:
        return bool(self.values.get(normalised(key)))

    def number(self, *spellings: str) -> float | None:
        for key in filter(self.has, spellings):
            text = self.values[normalised(key)]
            try:
                number = parse_number(text)
                if not 0 <= number < 1e30:
                    raise ValueError("is no power")
            except ValueError as error:
                raise UnreadableProduct(f"{self.name}: {key}: {shown(text)} {error}.") from None
            return number
        return None

    def required(self, *spellings: str) -> float:
        number = self.number(*spellings)
        if number is None:
            raise UnreadableProduct(f"{self.name} has no {' or '.join(spellings)}. The file may be cut short.")
        return number

    def moment(self, key: str) -> date | None:
        try:
            return parse_moment(self.values[normalised(key)]) if self.has(key) else None
        except ValueError as error:
            raise UnreadableProduct(f"{self.name}: {key}: {shown(self.values[normalised(key)])} {error}.") from None


def read_qcp(path: str | os.PathLike[str]) -> tuple[Section, dict[int, Section]]:
    """The header, and the imaging sequences by number."""
    name = printable(os.fspath(path))
    with translating_read_errors(name), open(path, "rb") as stream:
        text = read_text(name, stream)
    header = Section(f"{name}, header")
    sequences: dict[int, Section] = {}
    section: Section | None = None  # what comes before the first section is a file listing
    for number, whole_line in enumerate(text.splitlines(), 1):
        line = _COMMENT.sub("", whole_line).strip()
        if line.startswith("["):
            sequence = _SEQUENCE.fullmatch(normalised(line))
            section = sequences.setdefault(int(sequence[1]), Section(f"{name}, {line}")) if sequence else header
        elif line and section is not None:
            key, *rest = re.split("[=:]", line, maxsplit=1)
            if not rest:
                raise UnreadableProduct(f"{name}, line {number}: {shown(line)} is not `key = value`.")
            value = rest[0].strip().strip("\"'")
            if section.values.setdefault(normalised(key), value) != value:
                raise UnreadableProduct(
                    f"{name}, line {number}: {shown(key.strip())} is given twice, with different values."
                )
    if not sequences:
        raise UnreadableProduct(f"{name} is not a QCP file: it has no [ImageSeqId_1] section.")
    if (announced := header.number("NumOfImagingSeqs") or 0) > len(sequences):
        raise UnreadableProduct(f"{name} announces {announced:g} imaging sequences and holds {len(sequences)}.")
    return header, sequences
