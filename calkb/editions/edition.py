"""A loaded edition."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from calkb.editions.lookup_tables import LookupTable
from calkb.editions.rules import Definition, Reference, Rule
from calkb.editions.source_files import Bundle
from calkb.engine.matching import Engine
from calkb.errors import NotFound, did_you_mean, shown
from calkb.frozen import Record


@dataclass(frozen=True, eq=False, repr=False)
class KnowledgeBase:
    """One edition of the rules and tables. It never changes, so threads can share it."""

    name: str
    version: str
    digest: str
    title: str
    documents: Record[str]
    definitions: Record[Definition]
    rules: tuple[Rule, ...]
    tables: Record[LookupTable]
    references: Record[Reference]
    vocabulary: Record[tuple[str, ...]]
    bundle: Bundle

    @cached_property
    def _engine(self) -> Engine:
        return Engine(self.rules, self.definitions, self.vocabulary)

    @cached_property
    def facilities(self) -> tuple[str, ...]:
        return self.vocabulary["facility"]

    def rule(self, rule_id: str) -> Rule:
        for rule in self.rules:
            if rule.id == rule_id:
                return rule
        hint = did_you_mean(rule_id, (rule.id for rule in self.rules))
        raise NotFound(f"{self.name} has no rule {shown(rule_id)}.{hint}", "id")

    def table(self, table_id: str) -> LookupTable:
        for table in self.tables.values():
            if table.id == table_id or (table_id not in self.tables and table.id.lower() == table_id.lower()):
                return table
        raise NotFound(f"{self.name} has no table {shown(table_id)}. It has {', '.join(self.tables)}.", "id")

    def reference(self, reference_id: str) -> Reference:
        if reference_id not in self.references:
            raise NotFound(f"{self.name} has no reference values for {reference_id}.")
        return self.references[reference_id]

    def to_dict(self) -> dict[str, str]:
        return {"name": self.name, "version": self.version, "digest": self.digest}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, KnowledgeBase) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<KnowledgeBase {self.name} {self.version} {self.digest[:19]}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel as the files' text, so that a worker needs no access to the folder."""
        from calkb.resolver.loading import rebuild

        return rebuild, (self.bundle,)
