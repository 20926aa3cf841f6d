"""Lay a bundle's editions over one another, and turn their entries into rules and tables."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from calkb.editions.conditions import parse_when
from calkb.editions.digest import content_digest
from calkb.editions.edition import KnowledgeBase
from calkb.editions.lookup_tables import LookupTable, parse_table
from calkb.editions.rules import SCOPE, SITE_PREFIX, WARNINGS, Definition, Problem, Reference, Rule
from calkb.editions.source_files import MANIFEST, TABLE_INDEX, Bundle, Layer, parse_toml
from calkb.errors import did_you_mean, shown
from calkb.facts.numbers import decibels
from calkb.facts.vocabulary import VALUES
from calkb.frozen import Record, freeze

# The order of an answer. Radiometry needs all of these, so every edition must define them.
PARAMETERS = (
    "k",
    "antenna_correction",
    "applied_pattern",
    "geometry_method",
    "nominal_replica_factor",
    "adc_table",
    "replica_measure",
    "replica_in_sigma0",
    "reference_replica_power",
    "reference_chirp_density",
    "pri_replica_factor",
    "nominal_replica_power",
    "adc_threshold_db",
    "adc_window",
    "adc_level_offset_db",
    "range_spreading_applied",
    "reference_incidence_angle",
    "reference_slant_range_km",
    "boresight_angle",
    "pattern_limits",
    "ellipsoid",
    "nominal_geometry",
    "speckle_model",
    "accuracy",
    "header_k_tolerance_db",
)
_PRINTED_DB_TOLERANCE = 0.01  # one unit in the last printed place

Entry = Mapping[str, Any]


def build(bundle: Bundle) -> tuple[KnowledgeBase, list[Problem]]:
    """The files must have the right shape. The edition is fit for use only if there are no problems."""
    return _Builder(bundle).build()


class _Builder:
    def __init__(self, bundle: Bundle) -> None:
        self.bundle = bundle
        self.manifests = [parse_toml(MANIFEST, dict(layer.rule_files)[MANIFEST]) for layer in bundle]
        self.vocabulary = dict(VALUES)
        for fact, key in (("facility", "facilities"), ("processor", "processors")):
            added = (name for manifest in self.manifests for name in manifest.get(key, ()))
            self.vocabulary[fact] = tuple(dict.fromkeys((*VALUES[fact], *added)))
        self.documents: dict[str, Entry] = {}
        self.definitions: dict[str, Definition] = {}
        self.rules: dict[str, Rule] = {}
        self.references: dict[str, Reference] = {}
        self.tables: dict[str, LookupTable] = {}
        self.problems: list[Problem] = []

    def build(self) -> tuple[KnowledgeBase, list[Problem]]:
        for layer, manifest in zip(self.bundle, self.manifests, strict=True):
            self.documents |= manifest.get("documents", {})
            self._inherit(f"{layer.folder}/{MANIFEST}", manifest)
            self._add_tables(layer)
            self._add_rule_files(layer)
        top = self.manifests[-1]
        if undefined := [name for name in PARAMETERS if name not in self.definitions]:
            message = f'these parameters are not defined: {", ".join(undefined)}. Is `extends = "…"` missing?'
            self.problems.append(Problem(f"{self.bundle[-1].folder}/{MANIFEST}", None, message))
        names = [name for name in dict.fromkeys((*PARAMETERS, *sorted(self.definitions))) if name in self.definitions]
        place = {name: index for index, name in enumerate((*names, SCOPE, WARNINGS))}
        edition = KnowledgeBase(
            name=top["name"],
            version=top["version"],
            digest=content_digest(self.bundle, self.tables.values()),
            title=top.get("title", ""),
            documents=Record({entry.get("short", entry["title"]): entry["title"] for entry in self.documents.values()}),
            definitions=Record({name: self.definitions[name] for name in names}),
            rules=tuple(sorted(self.rules.values(), key=lambda rule: place[rule.parameter])),
            tables=Record(self.tables),
            references=Record(self.references),
            vocabulary=Record(self.vocabulary),
            bundle=self.bundle,
        )
        return edition, self.problems

    def _inherit(self, file: str, manifest: Entry) -> None:
        dropped, replaced = manifest.get("drop", ()), manifest.get("replace", ())
        for key, listed, known in (("drop", dropped, self.rules), ("replace", replaced, self.definitions)):
            self.problems += [
                Problem(file, name, f"`{key}` names nothing that is inherited.{did_you_mean(name, known)}")
                for name in listed
                if name not in known
            ]
        self.rules = {
            rule.id: replace(rule, inherited=True)
            for rule in self.rules.values()
            if rule.id not in dropped and rule.parameter not in replaced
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

    def _add_rule_files(self, layer: Layer) -> None:
        files = {
            f"{layer.folder}/{name}": parse_toml(f"{layer.folder}/{name}", text)
            for name, text in layer.rule_files
            if name != MANIFEST
        }
        for file, content in files.items():
            if "definition" in content:
                self._define(file, content["parameter"], content["definition"])
        seen: dict[str, str] = {}
        # Adjustments come first, since they act on inherited rules alone.
        for kind in ("adjustment", "rule", "gap", "refusal", "warning", "reference"):
            for file, content in files.items():
                for entry in content.get(kind, ()):
                    try:
                        if entry["id"] in seen:
                            raise ValueError(f"the id is already used in {seen[entry['id']]}.")
                        seen[entry["id"]] = file
                        self._add(kind, file, content.get("parameter", ""), entry)
                    except ValueError as error:
                        self.problems.append(Problem(file, entry["id"], str(error)))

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
        document = self.documents[key]
        return f"{document.get('short', document['title'])}, {entry['source']['at']}"

    def _add(self, kind: str, file: str, parameter: str, entry: Entry) -> None:
        when, source = parse_when(entry.get("when", {}), self.vocabulary), self._cite(entry)
        if kind == "reference":
            self._check_reference(entry["id"], entry["value"])
            self.references[entry["id"]] = Reference(
                entry["id"], when, freeze(entry["value"]), entry["unit"], source, entry.get("reason")
            )
            return
        group = {"refusal": SCOPE, "warning": WARNINGS}.get(kind, parameter)
        if kind not in ("refusal", "warning") and parameter not in self.definitions:
            raise ValueError(f"unknown parameter {shown(parameter)}.{did_you_mean(parameter, self.definitions)}")
        if kind == "adjustment":
            self._adjust(parameter, entry, source)
            return
        _check_printed_db(entry)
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
            **{key: entry[key] for key in plain_keys if key in entry},
        )
        if kind == "gap":
            rule = replace(rule, rank=-math.inf, code="no-rule")
        if warnings := tuple(self._rule_warning(rule, warning) for warning in entry.get("warning", ())):
            rule = replace(rule, warnings=warnings)
        self.rules[rule.id] = rule

    def _check_reference(self, reference_id: str, value: Entry) -> None:
        """The checks read these numbers by name, so one that replaces another must keep them."""
        inherited = self.references[reference_id].value if reference_id in self.references else {}
        needed = [key for key, item in inherited.items() if isinstance(item, int | float)]
        for key in ("latitude", "longitude") if reference_id.startswith(SITE_PREFIX) else needed:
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
            rule.when + parse_when(entry.get("when", {}), self.vocabulary),
            rule.source,
            code=entry["code"],
            message=entry["message"],
            adc_only=entry.get("adc_only", False),
            file=rule.file,
        )

    def _adjust(self, parameter: str, entry: Entry, source: str) -> None:
        targets = [rule for rule in self.rules.values() if rule.parameter == parameter and type(rule.value) is float]
        if self.definitions[parameter].kind != "power" or not targets:
            raise ValueError(f"it is unreachable: {parameter} has no inherited linear values to adjust.")
        for rule in targets:
            change = f"{entry['id']} adds {entry['db']:+g} dB to {rule.value:.10g}."
            self.rules[rule.id] = replace(
                rule,
                value=float(f"{rule.value * 10 ** (entry['db'] / 10):.12g}"),
                source=f"{rule.source}; {entry['db']:+g} dB by {source}",
                reason=" ".join(filter(None, (rule.reason, change, entry.get("reason")))),
            )


def _check_printed_db(entry: Entry) -> None:
    value, printed, declared = entry.get("value"), entry.get("printed_db"), entry.get("printed_db_conflict", False)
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
