"""A rule engine written from "How rules match" and an export alone, with bugs that can be switched on."""

import itertools
import json
import sqlite3
from contextlib import closing
from datetime import datetime, timedelta

BUGS = (
    "unknown does not match",
    "versions as text",
    "versions as floats",
    "lower bound left out",
    "bare date as midnight",
    "covered ignored",
    "implies ignored",
    "rules_out ignored",
    "any_facility ignored",
    "a flag that is present is true",
    "seconds rounded",
    "dates in any order",
    "span ignored",
    "any label accepted",
)
UNKNOWN = object()


class PlainEngine:
    def __init__(self, path, bug=None):
        self.bug = bug
        with closing(sqlite3.connect(path)) as db:
            db.row_factory = sqlite3.Row
            self.facts = {row["name"]: row for row in db.execute("SELECT * FROM facts")}
            self.labels = {(row["fact"], row["value"]): row for row in db.execute("SELECT * FROM fact_values")}
            self.parameters = [row["name"] for row in db.execute("SELECT name FROM parameters ORDER BY position")]
            rules = db.execute("SELECT * FROM rules WHERE kind <> 'warning' ORDER BY precedence")
            self.rules = {row["id"]: dict(row, when={}) for row in rules}
            for row in db.execute("SELECT * FROM conditions"):
                if row["rule"] in self.rules:
                    self.rules[row["rule"]]["when"].setdefault(row["fact"], []).append(row)

    def ordered(self, name, value):
        kind = self.facts[name]["kind"]
        if kind == "version":
            as_bug = {"versions as text": str, "versions as floats": float}.get(self.bug)
            return as_bug(value) if as_bug else tuple(map(int, f"{value}.0.0".split(".")[:3]))
        if kind == "time" and self.bug == "seconds rounded" and "." in value:
            value = (datetime.fromisoformat(value) + timedelta(seconds=0.5)).isoformat()
        return f"{value.removesuffix('Z')}T00:00:00"[:19] if kind in ("date", "time") else float(value)

    def fits(self, name, rows, value):
        if value is UNKNOWN:
            return False
        if value in ("absent", "none") or self.facts[name]["kind"] in ("label", "flag"):
            return any(row["value"] == value for row in rows)
        for row in (row for row in rows if row["value"] is None):
            low, high = (None if row[end] is None else self.ordered(name, row[end]) for end in ("at_least", "below"))
            is_excluded = self.bug == "lower bound left out" and self.facts[name]["kind"] == "number" and value == low
            if (low is None or low <= value) and (high is None or value < high) and not is_excluded:
                return True
        return False

    def values(self, name, given, rules):
        """Every value that the fact could have, as far as the rules can tell them apart."""
        fact, value = self.facts[name], given.get(name)
        kind = fact["kind"]
        if value is None and fact["left_out"] == "absent":
            return [{"label": "none", "flag": "false"}.get(kind, "absent")]
        if value is not None and kind in ("label", "flag"):
            return [json.dumps(value) if kind == "flag" else value if (name, value) in self.labels else "other"]
        is_bare = value is not None and kind == "time" and len(value) == 10 and self.bug != "bare date as midnight"
        if value is not None and not is_bare:
            return [self.ordered(name, value)]
        if value is None and self.bug == "unknown does not match":
            return [UNKNOWN]
        if kind in ("label", "flag"):
            return [label for (owner, label), row in self.labels.items() if owner == name and row["covered"]] or [
                "true",
                "false",
            ]
        rows = [row for rule in rules for row in rule["when"].get(name, ())]
        cuts = {self.ordered(name, row[end]) for row in rows for end in ("at_least", "below") if row[end] is not None}
        if kind == "number":
            return [fact["lowest"], *cuts]
        cuts |= {
            self.ordered(other, one) for other, one in given.items() if self.facts[other]["kind"] in ("date", "time")
        }
        return [cut for cut in {"1900-01-01T00:00:00", *cuts} if not is_bare or cut.startswith(value)]

    def is_valid(self, name, given):
        fact, value = self.facts[name], given[name]
        if fact["kind"] in ("number", "count"):
            is_whole = fact["kind"] == "number" or value == round(value)
            return (is_whole and fact["lowest"] <= value <= fact["highest"]) or self.bug == "span ignored"
        if fact["kind"] == "label":
            return fact["takes_others"] or (name, value) in self.labels or self.bug == "any label accepted"
        earlier = given.get(fact["not_before"])
        return earlier is None or value[:10] >= earlier[:10] or self.bug == "dates in any order"

    def resolve(self, given):
        given = dict(given)
        if not all(self.is_valid(name, given) for name in given):
            return {"error": "invalid-fact"}
        if self.bug == "a flag that is present is true":
            given |= {name: True for name in given if self.facts[name]["kind"] == "flag"}
        labels = [self.labels[pair] for pair in given.items() if pair in self.labels]
        for label in labels if self.bug != "implies ignored" else ():
            given = json.loads(label["implies"] or "{}") | given
        labels = [self.labels[pair] for pair in given.items() if pair in self.labels]
        takes_any = given.get("foreign_processor") or any(label["any_facility"] for label in labels)
        if (
            "facility" in given
            and ("facility", given["facility"]) not in self.labels
            and (not takes_any or self.bug == "any_facility ignored")
        ):
            return {"error": "invalid-fact"}
        if self.bug != "covered ignored" and not all(label["covered"] for label in labels):
            return {"error": "unsupported-product"}
        if "processing_date" in given:
            given.pop("on_demand", None)
        rules = list(self.rules.values())
        choices = {}
        for name in {name: None for rule in rules for name in rule["when"]}:
            choices[name] = self.values(name, given, rules)
            if len(choices[name]) == 1:
                rules = [
                    rule
                    for rule in rules
                    if name not in rule["when"] or self.fits(name, rule["when"][name], *choices[name])
                ]
        products = (dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values()))
        open_facts = [name for name, values in choices.items() if len(values) > 1]
        outcomes = [
            self.outcome(rules, product, open_facts, given) for product in products if self.is_in_order(product)
        ]
        possible = [answer for answer, exists in outcomes if exists or self.bug == "rules_out ignored"]
        answers = possible or [answer for answer, _ in outcomes[:1]]
        return answers[0] if all(answer == answers[0] for answer in answers) else {"error": "missing-fact"}

    def is_in_order(self, product):
        if self.bug == "dates in any order":
            return True
        pairs = [(product[name], product.get(self.facts[name]["not_before"])) for name in product]
        return all(
            later[:10] >= earlier[:10]
            for later, earlier in pairs
            if isinstance(later, str) and isinstance(earlier, str)
        )

    def outcome(self, rules, product, open_facts, given):
        """The answer for one whole product, and whether such a product can exist."""
        winners = {}
        for rule in rules:
            if all(self.fits(name, rule["when"][name], product[name]) for name in open_facts if name in rule["when"]):
                winners.setdefault(rule["parameter"], rule)
        if scope := winners.get("scope"):
            return {"error": scope["error_code"]}, not scope["rules_out"]
        for name in self.parameters:
            if name not in winners or winners[name]["effect"] == "refuse":
                return {"error": winners[name]["error_code"] if name in winners else "no-rule"}, True

        def value(rule):
            if rule["from_parameter"]:
                return value(winners[rule["from_parameter"]]) * rule["times"]
            return (
                given[rule["from_fact"]] * rule["times"] if rule["from_fact"] else json.loads(rule["value"] or "null")
            )

        try:
            return {name: value(winners[name]) for name in self.parameters}, True
        except KeyError:
            return {"error": "missing-fact"}, True
