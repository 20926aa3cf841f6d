"""Build an edition from its files and those of the editions that it extends."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any, TypeVar

from calkb.editions.conditions import When, parse_when
from calkb.editions.coverage import REQUIRED, implicit_rules, narrowed
from calkb.editions.digest import content_digest
from calkb.editions.edition import Edition
from calkb.editions.lookup_tables import LookupTable, parse_table
from calkb.editions.plausibility import doubt_about, doubt_about_axes
from calkb.editions.rule_tables import TableRow, contents_of
from calkb.editions.rules import (
    BASES,
    BUILT_IN_ERRORS,
    SCOPE,
    SITE_PREFIX,
    WARNINGS,
    Definition,
    Document,
    Problem,
    Reference,
    Rule,
)
from calkb.editions.source_files import MANIFEST, TABLE_INDEX, Bundle, Layer, all_texts, parse_toml
from calkb.errors import did_you_mean, shown
from calkb.facts.numbers import decibels
from calkb.facts.vocabulary import BUILT_IN_PARAMETERS, DECLARATIONS, FACTS, Vocabulary
from calkb.files.prepared import prepared_from
from calkb.frozen import FrozenMap, Json, LateMap, freeze

# Flags and query strings carry these beside the facts.
_RESERVED_NAMES = ("k", "kb", "digest", "parameters", "nominal_replica_factor", "to_dict", "warnings", "error")
_PRINTED_DB_TOLERANCE = 0.01  # one unit in the last printed place

Entry = Json


E = TypeVar("E", bound=Edition)


def assemble_edition(bundle: Bundle, kind: type[E], seek_slips: bool = True) -> tuple[E, list[Problem]]:
    """The files must have passed schema validation. Use the edition only if no problems are returned."""
    assembler = _Assembler(bundle)
    assembler.add_layers(seek_slips)
    digest = content_digest(bundle, assembler.tables.values())
    return assembler.edition(kind, digest, FrozenMap(assembler.tables)), assembler.problems


def assemble_prepared(bundle: Bundle, kind: type[E]) -> E | None:
    """None unless these very files were prepared at release. Their tables are then read only if they are used."""
    prepared = prepared_from(*all_texts(bundle))
    if prepared is None:
        return None
    assembler = _Assembler(bundle)
    assembler.add_layers(seek_slips=False, with_tables=False)
    return assembler.edition(kind, prepared["digest"], LateMap(lambda: _Assembler(bundle).tables_alone()))


class _Assembler:
    def __init__(self, bundle: Bundle) -> None:
        self.bundle = bundle
        self.manifests = [contents_of(layer)[MANIFEST] for layer in bundle]
        self.documents: dict[str, Document] = {}
        self.beyond: dict[str, Rule] = {}
        self.definitions: dict[str, Definition] = {}
        self.rules: dict[str, Rule] = {}
        self.error_terms: dict[str, Rule] = {}
        self.references: dict[str, Reference] = {}
        self.tables: dict[str, LookupTable] = {}
        self.problems: list[Problem] = []
        self.stated_in_db: set[str] = set()
        self.vocabularies = list(self._vocabularies())
        self.facts = self.vocabularies[-1]

    def _vocabularies(self) -> Iterator[Vocabulary]:
        facts = FACTS
        for layer, manifest in zip(self.bundle, self.manifests, strict=True):
            try:
                for name in manifest.get("facts", {}).keys() & _RESERVED_NAMES:
                    raise ValueError(f"{name} is taken, so no fact can have that name.")
                facts = facts.extended(manifest)
            except ValueError as error:
                self.problems.append(Problem(f"{layer.folder}/{MANIFEST}", None, str(error)))
            yield facts

    def tables_alone(self) -> dict[str, LookupTable]:
        for layer, manifest in zip(self.bundle, self.manifests, strict=True):
            self._add_documents(f"{layer.folder}/{MANIFEST}", manifest)
            self._add_tables(layer)
        return self.tables

    def add_layers(self, seek_slips: bool, with_tables: bool = True) -> None:
        below = (None, *self.vocabularies)
        for layer, manifest, before, now in zip(self.bundle, self.manifests, below, self.vocabularies, strict=False):
            self._add_documents(f"{layer.folder}/{MANIFEST}", manifest)
            inherited = list(self.rules.values())
            self._inherit(f"{layer.folder}/{MANIFEST}", manifest)
            if before and (earlier := before["mission"].values) != now["mission"].values:
                self.rules = {key: narrowed(rule, self.facts["mission"], earlier) for key, rule in self.rules.items()}
                self.error_terms = {
                    key: narrowed(one, self.facts["mission"], earlier) for key, one in self.error_terms.items()
                }
            if with_tables:
                self._add_tables(layer)
            written = self._add_rule_files(layer)
            own = [rule for rule in self.rules.values() if rule.id in written]
            if inherited and seek_slips:
                self._warn_of_slips(own, inherited)
            for rule in implicit_rules(manifest["name"], own, self.definitions, self.facts, before, now):
                self.rules[rule.id] = rule
        if seek_slips:
            self._warn_of_axes()
        if REQUIRED not in self.definitions:
            message = f'the parameter {REQUIRED} is not defined. Is `extends = "…"` missing?'
            self.problems.append(Problem(f"{self.bundle[-1].folder}/{MANIFEST}", None, message))

    def edition(self, kind: type[E], digest: str, tables: FrozenMap[LookupTable]) -> E:
        top = self.manifests[-1]
        appended, last = (DECLARATIONS["parameters"][key] for key in ("appended", "last"))
        first = (name for name in BUILT_IN_PARAMETERS if name not in (*appended, *last))
        order = dict.fromkeys((*first, *sorted(self.definitions.keys() - last), *last))
        names = [name for name in order if name in self.definitions]
        place = {name: index for index, name in enumerate((*names, SCOPE, WARNINGS))}
        return kind(
            name=top["name"],
            version=top["version"],
            digest=digest,
            title=top.get("title", ""),
            bibliography=FrozenMap(self.documents),
            definitions=FrozenMap({name: self.definitions[name] for name in names}),
            rules=tuple(sorted(self.rules.values(), key=lambda rule: place[rule.parameter])),
            tables=tables,
            references=FrozenMap(self.references),
            facts=self.facts,
            bundle=self.bundle,
            error_terms=tuple(self.error_terms.values()),
        )

    def _warn_of_slips(self, own: list[Rule], inherited: list[Rule]) -> None:
        """An implausible value is used, and each answer that it decides warns."""
        by_parameter = defaultdict(list)
        for rule in inherited:
            by_parameter[rule.parameter].append(rule)
        for rule in own:
            definition = self.definitions.get(rule.parameter)
            states_db = rule.id in self.stated_in_db
            if definition and (doubt := doubt_about(rule, definition, by_parameter[rule.parameter], states_db)):
                self._warn(rule, doubt)

    def _warn_of_axes(self) -> None:
        """Such a table once loaded, so it still does. Each answer that it enters warns."""
        for table in self.tables.values():
            if doubt := doubt_about_axes(table):
                for rule in [one for one in self.rules.values() if table.id in _tables_named(one.value)]:
                    self._warn(rule, doubt)

    def _warn(self, rule: Rule, doubt: str) -> None:
        warning = self._rule_warning(rule, {"code": "implausible", "message": f"In the rule {rule.id}, {doubt}"})
        self.rules[rule.id] = rule.replaced(warnings=(*rule.warnings, warning.replaced(implicit=True)))

    def _add_documents(self, file: str, manifest: Entry) -> None:
        for key, entry in manifest.get("documents", {}).items():
            defaults = {"short": entry["title"], "basis": DECLARATIONS["basis"].get(key, BASES[0])}
            self.documents[key] = Document(
                key, **defaults | {name: freeze(entry[name]) for name in entry.keys() - {"beyond"}}
            )
            self.beyond.pop(key, None)
            try:
                if beyond := entry.get("beyond"):
                    self.beyond[key] = Rule(key, "beyond", "", parse_when(beyond["when"], self.facts), beyond["note"])
            except ValueError as error:
                self.problems.append(Problem(file, key, str(error)))

    def _inherit(self, file: str, manifest: Entry) -> None:
        dropped = manifest.get("drop", ())
        replaced = manifest.get("replace", ())
        for key, listed, known in (
            ("drop", dropped, self.rules | self.error_terms),
            ("replace", replaced, self.definitions),
        ):
            self.problems += [
                Problem(file, name, f"`{key}` names nothing that is inherited.{did_you_mean(name, known)}")
                for name in listed
                if name not in known
            ]
        self.rules = {
            rule.id: rule if rule.inherited else rule.replaced(inherited=True)
            for rule in self.rules.values()
            if rule.id not in dropped and rule.parameter not in replaced
        }
        self.error_terms = {
            key: one for key, one in self.error_terms.items() if key not in dropped and one.parameter not in replaced
        }

    def _add_tables(self, layer: Layer) -> None:
        files = dict(layer.table_files)
        index = parse_toml(f"{layer.table_folder}/{TABLE_INDEX}", files.pop(TABLE_INDEX, "")).get("table", {})
        for table_id, entry in index.items():
            name = f"{table_id}.csv"
            try:
                if name not in files:
                    raise ValueError(f"the table is in {TABLE_INDEX}, but this file does not exist.")
                text = files.pop(name)
                self.tables[table_id] = parse_table(table_id, entry, self._cite(entry), text)
            except ValueError as error:
                self.problems.append(Problem(f"{layer.table_folder}/{name}", table_id, str(error)))
        self.problems += [
            Problem(
                f"{layer.table_folder}/{name}", None, f"unknown table: {TABLE_INDEX} in this folder does not list it."
            )
            for name in files
        ]

    def _add_rule_files(self, layer: Layer) -> Collection[str]:
        """Add the files' entries, and return their ids."""
        files = {f"{layer.folder}/{name}": content for name, content in contents_of(layer).items() if name != MANIFEST}
        for file, content in files.items():
            if "definition" in content:
                self._define(file, content["parameter"], content["definition"])
        seen: dict[str, str] = {}
        # Adjustments come first, since they act on inherited rules alone.
        for kind in ("adjustment", "rule", "gap", "refusal", "warning", "reference", "error"):
            for file, content in files.items():
                for entry in content.get(kind, ()):
                    place = entry.file if isinstance(entry, TableRow) else file
                    try:
                        if entry["id"] in seen:
                            raise ValueError(f"the id is already used in {seen[entry['id']]}.")
                        seen[entry["id"]] = place
                        self._add(kind, place, content.get("parameter", ""), entry, layer is not self.bundle[-1])
                    except ValueError as error:
                        self.problems.append(Problem(place, entry["id"], str(error)))
        return seen

    def _define(self, file: str, name: str, entry: Entry) -> None:
        if name in self.definitions or name in (SCOPE, WARNINGS, "error"):
            self.problems.append(Problem(file, None, f"{name} is already defined. Leave out [definition]."))
        else:
            self.definitions[name] = Definition(name, **freeze(entry))

    def _cite(self, entry: Entry) -> str:
        key = entry["source"]["document"]
        if key not in self.documents:
            hint = did_you_mean(key, self.documents)
            raise ValueError(f"the citation names {shown(key)}, which is not among [documents] in {MANIFEST}.{hint}")
        return f"{self.documents[key].short}, {entry['source']['at']}"

    def _add(self, kind: str, file: str, parameter: str, entry: Entry, inherited: bool) -> None:
        when = parse_when(entry.get("when", {}), self.facts)
        source = self._cite(entry)
        if kind == "reference":
            self._check_reference(entry["id"], entry["value"])
            self.references[entry["id"]] = Reference(
                entry["id"], when, freeze(entry["value"]), entry["unit"], source, entry.get("reason")
            )
            return
        group = {"refusal": SCOPE, "warning": WARNINGS}.get(kind, parameter)
        needs_parameter = parameter if kind == "error" else kind not in ("refusal", "warning")
        if needs_parameter and parameter not in self.definitions:
            raise ValueError(f"unknown parameter {shown(parameter)}.{did_you_mean(parameter, self.definitions)}")
        if kind == "error":
            self.error_terms[entry["id"]] = _error_term(file, parameter, entry, when, source)
            return
        if kind == "adjustment":
            self._adjust(parameter, entry, source)
            return
        if "db" in entry:
            if self.definitions[parameter].kind != "power":
                raise ValueError(f"db is for parameters of kind power. Give {parameter} a value.")
            entry = entry | {"value": float(f"{10 ** (entry['db'] / 10):.12g}")}
        if entry.keys() & {"db", "printed_db"}:
            self.stated_in_db.add(entry["id"])
        _check_printed_db(entry)
        document = entry["source"]["document"]
        plain_keys = ("rank", "from_fact", "from_parameter", "times", "code", "message", "field", "reason")
        rule = Rule(
            entry["id"],
            kind,
            group,
            when,
            source,
            value=self._value(group, entry.get("value")),
            unit=self.definitions[group].unit if kind == "rule" else None,
            file=file,
            inherited=inherited,
            basis=entry.get("basis", self.documents[document].basis),
            documents=(document,),
            reason_when=parse_when(entry.get("reason_when", {}), self.facts),
            beyond=None if "basis" in entry else self.beyond.get(document),
            **{key: entry[key] for key in plain_keys if key in entry},
        )
        if kind == "gap":
            rule = rule.replaced(rank=entry.get("rank", -math.inf), code="no-rule")
        if warnings := tuple(self._rule_warning(rule, warning) for warning in entry.get("warning", ())):
            rule = rule.replaced(warnings=warnings)
        if readings := tuple(self._other_reading(rule, reading) for reading in entry.get("other_reading", ())):
            rule = rule.replaced(other_readings=readings)
        self.rules[rule.id] = rule

    def _other_reading(self, rule: Rule, entry: Entry) -> Rule:
        also = entry.get("also", {})
        for name in also.keys() - self.definitions.keys():
            raise ValueError(f"`also` has the unknown parameter {shown(name)}.{did_you_mean(name, self.definitions)}")
        return Rule(
            rule.id,
            "reading",
            rule.parameter,
            rule.when + parse_when(entry.get("when", {}), self.facts),
            rule.source,
            value=self._value(rule.parameter, entry.get("value")),
            times=entry.get("times", 1.0),
            also=FrozenMap({name: self._value(name, value) for name, value in also.items()}),
            reason=entry.get("reason"),
            file=rule.file,
        )

    def _check_reference(self, reference_id: str, value: Entry) -> None:
        """The checks read these numbers by name, so one that replaces another must keep them."""
        inherited = self.references[reference_id].value if reference_id in self.references else {}
        needed = [key for key, item in inherited.items() if isinstance(item, int | float)]
        if reference_id.startswith(SITE_PREFIX):
            needed = ["latitude", "longitude"]
        for key in needed:
            if type(value.get(key)) not in (int, float):
                raise ValueError(f"value needs a number named {key}.")

    def _value(self, parameter: str, value: Any) -> Any:
        kind = self.definitions[parameter].kind if value is not None else None
        if kind == "pattern" and isinstance(value, dict):
            return freeze({"multiply": [], "divide": []} | value)
        is_whole_number = type(value) is int and abs(value) < 2**63
        return float(value) if is_whole_number else freeze(value)

    def _rule_warning(self, rule: Rule, entry: Entry) -> Rule:
        return Rule(
            rule.id,
            "warning",
            rule.parameter,
            rule.when + parse_when(entry.get("when", {}), self.facts),
            rule.source,
            code=entry["code"],
            message=entry["message"],
            deferred=entry.get("adc_only", False),
            file=rule.file,
        )

    def _adjust(self, parameter: str, entry: Entry, source: str) -> None:
        targets = [rule for rule in self.rules.values() if rule.parameter == parameter and type(rule.value) is float]
        if self.definitions[parameter].kind != "power" or not targets:
            raise ValueError(f"it is unreachable: {parameter} has no inherited linear values to adjust.")

        def adjusted(value: float | None) -> float | None:
            return value and float(f"{value * 10 ** (entry['db'] / 10):.12g}")

        for rule in targets:
            change = f"{entry['id']} adds {entry['db']:+g} dB to {rule.value:.10g}."
            self.rules[rule.id] = rule.replaced(
                value=adjusted(rule.value),
                other_readings=tuple(one.replaced(value=adjusted(one.value)) for one in rule.other_readings),
                source=f"{rule.source}; {entry['db']:+g} dB by {source}",
                documents=(*rule.documents, entry["source"]["document"]),
                reason=" ".join(filter(None, (rule.reason, change, entry.get("reason")))),
            )


def _error_term(file: str, parameter: str, entry: Entry, when: When, source: str) -> Rule:
    """One in a parameter's file is an error of that parameter's values, and goes when they are replaced."""
    if entry["name"] in BUILT_IN_ERRORS:
        raise ValueError(f"calkb computes the term {entry['name']} itself. Give yours another name.")
    bounds = {side: None if entry[side] == "unknown" else float(entry[side]) for side in ("low_db", "high_db")}
    value = FrozenMap({"name": entry["name"], **bounds})
    documents = (entry["source"]["document"],)
    return Rule(
        entry["id"],
        "error",
        parameter,
        when,
        source,
        value=value,
        reason=entry.get("reason"),
        file=file,
        documents=documents,
    )


def _tables_named(value: object) -> list[object]:
    """A pattern lists its tables, and an ADC table is named outright."""
    if not isinstance(value, FrozenMap):
        return [value]
    return [name for names in value.values() if isinstance(names, tuple) for name in names]


def _check_printed_db(entry: Entry) -> None:
    value = entry.get("value")
    printed = entry.get("printed_db")
    declared = entry.get("printed_db_conflict", False)
    if printed is None and not declared:
        return
    if printed is None or not isinstance(value, int | float) or not value > 0:
        raise ValueError("printed_db goes with a positive linear value, and printed_db_conflict with both.")
    differs = abs(decibels(value) - printed) > _PRINTED_DB_TOLERANCE
    if differs and not declared:
        raise ValueError(
            f"value {value} is {decibels(value):.2f} dB, but printed_db is {printed}. Fix the mismatch, "
            "or set printed_db_conflict = true if the source itself disagrees."
        )
    if declared and not differs:
        raise ValueError("printed_db_conflict is set, but value and printed_db agree.")
