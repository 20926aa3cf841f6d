"""`calkb.new`: a small sound edition to start from."""

from __future__ import annotations

import itertools
import json
import os
import re
from pathlib import Path
from string import Template

from calkb.authoring.witnesses import Witnesses, deciding_rules
from calkb.editions.conditions import may_hold, when_to_json
from calkb.editions.coverage import REQUIRED
from calkb.editions.schema import json_schemas
from calkb.editions.source_files import builtin_names, locate
from calkb.editions.toml_text import toml_value
from calkb.errors import InvalidKnowledgeBase, OutputExists
from calkb.files.outputs import PathLike, translating_write_errors
from calkb.frozen import Json
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import load

_MOST_RULES_TRIED = 50
_TEMPLATE = Path(__file__).with_name("template")


def new(folder: PathLike, extends: PathLike | None = None) -> KnowledgeBase:
    """Write an edition with one rule and one example into a new or empty folder. It changes no answer yet.

    >>> calkb.new("ours").name
    'ours'
    """
    target = Path(folder)
    parent = load(extends)
    name = re.sub(r"[^A-Za-z0-9._+-]+", "-", target.resolve().name)[:80].strip("._+-") or "my-edition"
    fields = _first_rule(parent) | {
        "name": f"my-{name}" if name in (*builtin_names(), parent.name) else name,
        "extends": json.dumps(_as_named_from(target, extends, parent), ensure_ascii=False),
    }
    files = {path.name: Template(path.read_text(encoding="utf-8")).substitute(fields) for path in _TEMPLATE.iterdir()}
    files |= {f"schemas/{file}": json.dumps(schema, indent=1) + "\n" for file, schema in json_schemas().items()}
    with translating_write_errors(folder):
        if target.exists() and (not target.is_dir() or any(not one.name.startswith(".") for one in target.iterdir())):
            raise OutputExists(f"{folder} exists and is kept. Give a new or an empty folder.")
        (target / "schemas").mkdir(parents=True)
        for file, text in files.items():
            (target / file).write_text(text, encoding="utf-8")
    return load(target)


def _as_named_from(target: Path, extends: PathLike | None, parent: KnowledgeBase) -> str:
    if extends is None or extends in builtin_names():
        return parent.name
    place = locate(extends) if isinstance(extends, str) else Path(extends)
    return place if isinstance(place, str) else Path(os.path.relpath(place.resolve(), target.resolve())).as_posix()


def _first_rule(parent: KnowledgeBase) -> Json:
    """A copy of an inherited rule of K, for just those products for which that wins. The simplest is taken."""
    witnesses = Witnesses(parent)
    proof = witnesses.proof
    rules = [rule for rule in parent.rules if rule.parameter == REQUIRED and rule.kind == "rule"]
    copies = [
        (rule, proof.space.when(box))
        for rule in rules[:_MOST_RULES_TRIED]
        if rule.value
        for box in itertools.islice(proof.where_it_leads(rule), 1)
    ]
    for rule, when in sorted(copies, key=lambda copy: (bool(copy[0].warnings), len(copy[1]))):
        facts = witnesses.of(rule)
        if facts and may_hold(when, parent.facts.parse(facts)):
            needed = {name: value for name, value in facts.items() if not parent.facts[name].can_be_absent}
            tested = {one.fact: facts[one.fact] for one in when if one.fact in facts}
            return {
                "rank": max(one.rank for one in rules) + 1,
                "when": toml_value(when_to_json(when)),
                "facts": toml_value(tested if rule in deciding_rules(parent, tested) else needed | tested),
                "k": f"{rule.value:.12g}",
            }
    raise InvalidKnowledgeBase(f"{parent.name} has no rule with a number for K, so there is none to start from.", "kb")
