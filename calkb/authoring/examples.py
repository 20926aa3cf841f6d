"""Run an edition's own examples."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from calkb.authoring.witnesses import deciding_rules
from calkb.editions.conditions import may_hold
from calkb.editions.rule_tables import EXAMPLE
from calkb.editions.rules import Problem, Rule
from calkb.editions.schema import Examples, validate
from calkb.editions.source_files import parse_toml
from calkb.editions.toml_text import toml_value
from calkb.errors import CalkbError, Notice, did_you_mean
from calkb.facts.product import facts_of
from calkb.frozen import Json, plain
from calkb.lookup.resolving import resolve
from calkb.options import Use, options_for
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.results import Resolution

_SIGMA0_TOLERANCE_DB = 0.01
_RELATIVE_TOLERANCE = 1e-6
_OUTCOMES = ("error", "warnings", "sigma0_db")


class ExampleRun:
    """A run of an edition's own examples. Inherited ones are not run, since it may override what they expect."""

    def __init__(self, edition: KnowledgeBase) -> None:
        self._edition = edition
        self.count = 0
        self.problems: list[Problem] = []
        self._reached: set[str] = set()
        layer = edition.bundle[-1]
        ids = set()
        for name, text in layer.rule_files:
            file = f"{layer.folder}/{name}"
            examples = parse_toml(file, text).get(EXAMPLE, []) if name.lower().endswith(".toml") else []
            if faults := list(validate(file, {EXAMPLE: examples}, Examples)):
                self.problems += faults
                continue
            for example in examples:
                self.count += 1
                failures = ["the id is used twice."] if example["id"] in ids else self._failures(example)
                self.problems += [Problem(file, example["id"], f"example failed: {one}") for one in failures]
                ids.add(example["id"])

    @property
    def unreached(self) -> list[Rule]:
        own = [rule for rule in self._edition.rules if not rule.inherited and not rule.implicit]
        return [rule for rule in own if rule.id not in self._reached]

    def _failures(self, example: Json) -> Iterator[str]:
        edition = self._edition
        expect = dict(example["expect"])
        inputs = example.get("inputs") or expect.pop("inputs", {})
        if not isinstance(inputs, dict):
            yield "`inputs` must be a table."
            return
        taken = [name for name, option in options_for(Use.SIGMA0).items() if not option.about.needs_image]
        for what, names, known in (("expect", expect, (*edition.definitions, *_OUTCOMES)), ("inputs", inputs, taken)):
            for name in names.keys() - set(known):
                yield f"`{what}` has the unknown name {name}.{did_you_mean(name, known)}"
                return
        self._reached.update(rule.id for rule in deciding_rules(edition, example["facts"]))
        try:
            answer, warnings, sigma0_db = self._computed(example["facts"], inputs, "sigma0_db" in expect)
        except CalkbError as error:
            if expect.get("error") != error.code:
                yield f"expected {toml_value(plain(expect))}, but it is refused with {error.code}: {error.message}"
            return
        facts = facts_of(answer.product)
        self._reached.update(rule.id for rule in edition.rules if rule.kind == "warning" and may_hold(rule.when, facts))
        for name, expected in expect.items():
            if found := _mismatch(name, expected, answer, warnings, sigma0_db):
                yield f"expected {name} = {toml_value(plain(expected))}, but found {found}."

    def _computed(
        self, facts: Json, inputs: Json, wants_sigma0: bool
    ) -> tuple[Resolution, tuple[Notice, ...], float | None]:
        if wants_sigma0 or inputs.keys() - options_for(Use.RESOLVE).keys():
            from calkb.backscatter.computing import sigma0

            result = sigma0(facts, self._edition, **inputs)
            return result.resolution, result.warnings, result.sigma0_db
        answer = resolve(facts, self._edition, **inputs)
        return answer, answer.warnings, None


def _mismatch(
    name: str, expected: object, answer: Resolution, warnings: tuple[Notice, ...], sigma0_db: float | None
) -> str | None:
    """What was found, if it is not what was expected."""
    by_k = f"with K = {answer.k:.10g} by the rule {answer.parameters['k'].rule}"
    if name == "error":
        return f"an answer, {by_k}"
    if name == "warnings":
        codes = list(dict.fromkeys(notice.code for notice in warnings))
        listed = expected if isinstance(expected, list) else [expected]
        is_met = all(code in codes for code in listed) if listed else not codes
        return None if is_met else f"{toml_value(codes)}, {by_k}"
    if name == "sigma0_db":
        if sigma0_db is None:
            return "a σ0 of zero"
        is_met = isinstance(expected, int | float) and abs(sigma0_db - expected) <= _SIGMA0_TOLERANCE_DB
        return None if is_met else f"{sigma0_db:.3f}, {by_k}"
    parameter = answer.parameters[name]
    value = "unused" if parameter.value is None else plain(parameter.value)
    return None if _fits(expected, value) else f"{toml_value(value)}, by the rule {parameter.rule}"


def _fits(expected: object, found: object) -> bool:
    if isinstance(expected, Mapping) and isinstance(found, Mapping):
        return expected.keys() <= found.keys() and all(_fits(expected.get(key, []), found[key]) for key in found)
    if type(expected) in (int, float) and type(found) in (int, float):
        return math.isclose(expected, found, rel_tol=_RELATIVE_TOLERANCE)  # type: ignore[arg-type]
    return type(expected) is type(found) and expected == found
