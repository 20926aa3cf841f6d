"""Say once, with the entries that would close them, which gaps a new facility, mission or type leaves."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from calkb.editions.conditions import AnyOf, when_to_json
from calkb.editions.coverage import REQUIRED
from calkb.editions.edition import Edition
from calkb.editions.rule_tables import contents_of
from calkb.editions.rules import Problem, Rule
from calkb.editions.source_files import MANIFEST
from calkb.editions.toml_text import toml_entry
from calkb.engine.fact_space import with_cells
from calkb.engine.proof import GapProblem, Proof
from calkb.facts.kinds import normalised
from calkb.facts.vocabulary import MANIFEST_KEYS
from calkb.frozen import Json, plain

_MOST_OTHER_GAPS = 5


def with_new_names_gathered(edition: Edition, problems: list[Problem]) -> list[Problem]:
    others = [problem for problem in problems if not isinstance(problem, GapProblem)]
    if len(others) == len(problems):
        return problems
    manifest = contents_of(edition.bundle[-1])[MANIFEST]
    proof = Proof(edition)
    rest = proof.space.whole
    gathered = []
    for key, fact in MANIFEST_KEYS.items():
        for index, axis in enumerate(proof.space.axes):
            if axis.fact.name != fact:
                continue
            for name in manifest.get(key, ()):
                cell = 1 << axis.labels.index(name)
                box = with_cells(rest, index, cell & rest[index])
                if lacking := [one for one in edition.definitions if next(proof.gaps(one, box), None)]:
                    inherited = [one for one in edition.rules if one.inherited and one.parameter in lacking]
                    rules = [one for one in inherited if not one.implicit and proof.could_win_in(one, index, cell)]
                    first = proof.words(next(proof.gaps(lacking[0], box)))
                    gathered.append(_problem(edition, fact, name, lacking, rules, manifest, first))
                rest = with_cells(rest, index, rest[index] & ~cell)
    if not gathered:
        return problems
    for parameter in edition.definitions:
        gaps = itertools.islice(proof.gaps(parameter, rest), _MOST_OTHER_GAPS)
        others += [proof.gap_problem(parameter, box) for box in gaps]
    return gathered + others


def _problem(
    edition: Edition, fact: str, name: str, lacking: list[str], rules: list[Rule], manifest: Json, first: str
) -> Problem:
    source = {"document": next(iter(manifest.get("documents", ())), "YOUR-DOCUMENT"), "at": "where it says so"}
    model = _likeliest_model(edition, fact, rules)
    files = []
    for parameter in lacking:
        copies = [] if parameter == REQUIRED else list(_copies(rules, parameter, fact, model, name, source))
        gap = {"id": f"{parameter}.{normalised(name)}.gap", "when": {fact: name}}
        gap |= {"message": f"No {parameter} is known for this {name} product."}
        entries = copies or [toml_entry("gap", {**gap, "source": source})]
        files.append("\n".join((f'# In {parameter}.toml, after the line parameter = "{parameter}":', *entries)))
    copied = f" The rules are copies of those for {model}: check that they hold for {name}." if model else ""
    message = (
        f"undeclared gap: for some products of the new {fact.replace('_', ' ')} {name}, no rule gives "
        f"{', '.join(lacking)}. The first such gap is {first}. These entries would close them. "
        "A [[gap]] refuses what no [[rule]] of yours covers."
        f"{copied if lacking != [REQUIRED] else ''}\n\n" + "\n\n".join(files)
    )
    return Problem(f"{edition.bundle[-1].folder}/{MANIFEST}", None, message)


def _accepted(rule: Rule, fact: str) -> tuple[object, ...] | None:
    return next((one.accepted for one in rule.when if isinstance(one, AnyOf) and one.fact == fact), None)


def _likeliest_model(edition: Edition, fact: str, rules: list[Rule]) -> str | None:
    """The facility or processor that has the fewest rules to itself, or the first type."""
    accepted = [_accepted(rule, fact) or () for rule in rules if rule.parameter != REQUIRED]
    named = [value for value in edition.facts[fact].values if any(value in one for one in accepted)]
    if not edition.facts[fact].others:
        return next(iter(named), None)
    return min(named, key=lambda value: accepted.count((value,)), default=None)


def _copies(rules: list[Rule], parameter: str, fact: str, model: str | None, name: str, source: Json) -> Iterator[str]:
    for rule in rules:
        accepted = _accepted(rule, fact) or ()
        if rule.parameter != parameter or model not in accepted or name in accepted:
            continue
        is_derived = rule.from_fact or rule.from_parameter
        keys = {
            "id": f"{rule.id}.{normalised(name)}",
            "rank": rule.rank if rule.rank and math.isfinite(rule.rank) else None,
            "when": when_to_json(rule.when) | {fact: name},
            "value": plain(rule.value),
            "unused": True if rule.kind == "rule" and rule.value is None and not is_derived else None,
            "from_fact": rule.from_fact,
            "from_parameter": rule.from_parameter,
            "times": None if rule.times == 1 else rule.times,
            "message": rule.message,
            "source": source,
        }
        yield toml_entry(rule.kind, keys)
