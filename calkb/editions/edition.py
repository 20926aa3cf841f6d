"""An edition as plain data."""

from __future__ import annotations

from dataclasses import dataclass

from calkb.editions.lookup_tables import LookupTable
from calkb.editions.rules import Definition, Document, Reference, Rule
from calkb.editions.source_files import Bundle
from calkb.errors import NotFound, did_you_mean, shown
from calkb.facts.vocabulary import Vocabulary
from calkb.frozen import FrozenMap


@dataclass(frozen=True, eq=False, repr=False)
class Edition:
    """One edition of the rules and tables. It never changes, so threads can share it."""

    name: str
    version: str
    digest: str
    title: str
    bibliography: FrozenMap[Document]
    definitions: FrozenMap[Definition]
    rules: tuple[Rule, ...]
    tables: FrozenMap[LookupTable]
    references: FrozenMap[Reference]
    facts: Vocabulary
    bundle: Bundle
    error_terms: tuple[Rule, ...] = ()

    @property
    def documents(self) -> FrozenMap[str]:
        """Each full reference, under the short one that sources use."""
        return FrozenMap({document.short: str(document) for document in self.bibliography.values()})

    @property
    def vocabulary(self) -> FrozenMap[tuple[str, ...]]:
        """The values that the edition covers, for each fact that is a label."""
        return FrozenMap({name: tuple(fact.values) for name, fact in self.facts.items() if fact.values})

    @property
    def facilities(self) -> tuple[str, ...]:
        return tuple(self.facts.facilities)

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
        return isinstance(other, Edition) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __dask_tokenize__(self) -> str:
        return self.digest

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name} {self.version} {self.digest[:19]}>"


def name_with_version(edition: Edition) -> str:
    """NAME@VERSION, as `kb` takes it."""
    return f"{edition.name}@{edition.version}"
