"""`calkb.load`. No edition is used until it has been proved sound."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

from calkb.editions.assembly import assemble_edition
from calkb.editions.rules import Problem
from calkb.editions.source_files import Bundle, locate, on_earlier_releases, read_bundle, releases
from calkb.errors import InvalidKnowledgeBase, Notice
from calkb.facts.vocabulary import BUILT_IN_PARAMETERS, DECLARATIONS
from calkb.frozen import Json, Result
from calkb.layout import RULES
from calkb.resolver.knowledge_base import KnowledgeBase

EditionLike = KnowledgeBase | str | os.PathLike[str] | None

_MOST_PROBLEMS_SHOWN = 10
_builtin: dict[str, KnowledgeBase] = {}


@dataclass(frozen=True)
class CheckReport(Result):
    """`regions` counts the parts of the space of facts that were searched. Only `problems` are faults.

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


def load(kb: EditionLike = None) -> KnowledgeBase:
    """A built-in edition as NAME, NAME@VERSION or its digest, or the edition in a folder, which is read anew."""
    if type(kb) is str and kb in _builtin:
        return _builtin[kb]
    if isinstance(kb, KnowledgeBase):
        return kb
    if kb is None:
        return default_edition()
    place = _place_of(kb)
    bundle = read_bundle(place)
    if isinstance(place, Path) and (place.parent != RULES or kb != place.name):
        return _proved(bundle)
    return _builtin.setdefault(str(kb), _released(bundle) or _proved(bundle))


@cache
def default_edition() -> KnowledgeBase:
    return load(releases()["default"])


def _place_of(kb: str | os.PathLike[str] | None) -> Path | str:
    if kb is not None and not isinstance(kb, str | os.PathLike):
        raise InvalidKnowledgeBase(f"kb must be an edition's name or folder, not {type(kb).__name__}.", "kb")
    if kb is None or isinstance(kb, str):
        return locate(releases()["default"] if kb is None else kb)
    return locate(os.path.join(os.curdir, kb))


def _released(bundle: Bundle) -> KnowledgeBase | None:
    """Load a released edition without checking it again. Its digest shows that it is unchanged."""
    try:
        edition, problems = assemble_edition(bundle, KnowledgeBase, seek_slips=False)
    except (KeyError, TypeError, AttributeError):
        return None  # edited, and in the wrong shape: the full check will say where
    return edition if is_released(edition) and not problems else None


def is_released(edition: KnowledgeBase) -> bool:
    return bool(releases().get(edition.name, {}).get(edition.version) == edition.digest)


@lru_cache(maxsize=16)
def _proved(bundle: Bundle) -> KnowledgeBase:
    report = _check_on_any_release(bundle)
    if report.knowledge_base is None or not report.sound:
        raise report.error()
    return report.knowledge_base


def proof_report(kb: EditionLike = None) -> CheckReport:
    """Prove an edition sound over the whole space of facts, or list what is wrong with it."""
    if isinstance(kb, KnowledgeBase):
        return _check_bundle(kb.bundle)
    place = _place_of(kb)
    try:
        return _check_on_any_release(read_bundle(place))
    except InvalidKnowledgeBase as error:
        return CheckReport(None, 0, (Problem("", None, error.message),))


def _check_on_any_release(bundle: Bundle) -> CheckReport:
    """If the edition does not fit the latest version of its parent, try the parent's earlier releases."""
    report = _check_bundle(bundle)
    if report.sound:
        return report
    for release, earlier in on_earlier_releases(bundle):
        if (fallback := _check_bundle(earlier)).sound:
            import logging

            logging.getLogger("calkb").warning(
                "%s does not fit the latest version of the edition that it extends, so it extends %s and lacks the "
                "later corrections. Pin that version, or fix this first: %s",
                bundle[-1].folder,
                release,
                report.problems[0],
            )
            return fallback
    return report


def _check_bundle(bundle: Bundle) -> CheckReport:
    from calkb.editions.schema import shape_problems
    from calkb.editions.value_checks import value_problems
    from calkb.engine.new_names import with_new_names_gathered
    from calkb.engine.proof import prove
    from calkb.resolver.equation import ADC_TERM, TERMS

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
        if (
            definition.sigma0
            and not is_older_than_ours
            and name in (*BUILT_IN_PARAMETERS, *(term.name for term in (*TERMS, ADC_TERM)))
        ):
            problems.append(
                Problem(bundle[-1].folder, name, "a built-in term has this name, so it cannot have sigma0.")
            )
        elif not definition.sigma0 and name not in BUILT_IN_PARAMETERS:
            notes.append(f'{name} does not enter σ0. If it should, define it with sigma0 = "multiply" or "divide".')
    return CheckReport(edition, regions, tuple(problems), tuple(notes))
