"""`calkb.diff` and its results."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from calkb.editions.conditions import describe, when_to_json
from calkb.editions.value_changes import Change
from calkb.engine.difference import differences
from calkb.frozen import Record, Result, freeze
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load


@dataclass(frozen=True)
class Difference(Result):
    """A change, and the products that it applies to."""

    change: Change
    when: Record[Any]
    applies_to: str

    def to_dict(self) -> dict[str, Any]:
        fields = super().to_dict()
        return fields.pop("change") | fields  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Diff(Result):
    before: KnowledgeBase
    after: KnowledgeBase
    changes: tuple[Difference, ...]


def diff(before: EditionLike, after: EditionLike) -> Diff:
    """Compare two editions by meaning. The parameter `coverage` marks products that only one of them takes at all."""
    old, new = load(before), load(after)
    found = (Difference(change, freeze(when_to_json(when)), describe(when)) for change, when in differences(old, new))
    return Diff(old, new, tuple(found))
