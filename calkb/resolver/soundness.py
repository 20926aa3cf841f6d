"""Validate an edition's files, and prove that its rules leave no gap and no tie."""

from __future__ import annotations

import logging
from dataclasses import dataclass

from calkb.caches import cached_while_in_use
from calkb.editions.assembly import assemble_edition
from calkb.editions.rules import BUILT_IN_TERMS, Problem
from calkb.editions.schema import shape_problems
from calkb.editions.source_files import Bundle, on_earlier_releases
from calkb.editions.value_checks import value_problems
from calkb.engine.new_names import with_new_names_gathered
from calkb.engine.proof import prove
from calkb.errors import InvalidKnowledgeBase, Notice
from calkb.facts.vocabulary import BUILT_IN_PARAMETERS, DECLARATIONS
from calkb.frozen import Json, Result
from calkb.resolver.knowledge_base import KnowledgeBase, edition_bytes

_MOST_PROBLEMS_SHOWN = 10


@dataclass(frozen=True)
class CheckReport(Result):
    """What `check` found in an edition.

    `regions` counts the parts of the space of facts that were searched. Only `problems` are faults.

    `warnings` are likely slips. `examples` counts those that were run, and `unreached` lists the rules that they miss.
    """

    knowledge_base: KnowledgeBase | None
    regions: int
    problems: tuple[Problem, ...]
    notes: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()
    examples: int = 0
    unreached: tuple[str, ...] = ()

    @property
    def sound(self) -> bool:
        return not self.problems

    def error(self) -> InvalidKnowledgeBase:
        lines = [str(problem) for problem in self.problems[:_MOST_PROBLEMS_SHOWN]]
        if len(self.problems) > len(lines):
            lines.append(f"… and {len(self.problems) - len(lines)} more. `calkb check` lists them all.")
        return InvalidKnowledgeBase("The edition is not sound:\n" + "\n".join(lines), "kb")

    def to_dict(self) -> Json:
        return {"sound": self.sound} | super().to_dict()


@cached_while_in_use(edition_bytes)
def proved(bundle: Bundle) -> KnowledgeBase:
    report = check_on_any_release(bundle)
    if report.knowledge_base is None or not report.sound:
        raise report.error()
    return report.knowledge_base


def check_on_any_release(bundle: Bundle) -> CheckReport:
    """If the edition does not fit the latest version of its parent, try the parent's earlier releases."""
    report = check_bundle(bundle)
    if report.sound:
        return report
    for release, earlier in on_earlier_releases(bundle):
        if (fallback := check_bundle(earlier)).sound:
            logging.getLogger("calkb").warning(
                "%s does not fit the latest version of the edition that it extends, so it extends %s and lacks the "
                "later corrections. Pin that version, or fix this first: %s",
                bundle[-1].folder,
                release,
                report.problems[0],
            )
            return fallback
    return report


def check_bundle(bundle: Bundle) -> CheckReport:
    if problems := list(shape_problems(bundle)):
        return CheckReport(None, 0, tuple(problems))
    edition, problems = assemble_edition(bundle, KnowledgeBase)
    if problems := problems or list(value_problems(edition)):
        return CheckReport(None, 0, tuple(problems))
    regions, problems = prove(edition)
    problems = with_new_names_gathered(edition, problems)
    notes = []
    for name, definition in edition.definitions.items():
        is_older_than_ours = name in DECLARATIONS["parameters"]["last"]
        if definition.sigma0 and not is_older_than_ours and name in (*BUILT_IN_PARAMETERS, *BUILT_IN_TERMS):
            problems.append(
                Problem(bundle[-1].folder, name, "a built-in term has this name, so it cannot have sigma0.")
            )
        elif not definition.sigma0 and name not in BUILT_IN_PARAMETERS:
            notes.append(f'{name} does not enter σ0. If it should, define it with sigma0 = "multiply" or "divide".')
    return CheckReport(edition, regions, tuple(problems), tuple(notes))
