"""`calkb.load` and `calkb.check`. No edition is used until it has been proved sound."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from calkb.editions.assembly import build
from calkb.editions.edition import KnowledgeBase
from calkb.editions.rules import Problem
from calkb.editions.source_files import Bundle, locate, parse_toml, read_bundle
from calkb.errors import InvalidKnowledgeBase
from calkb.frozen import Result
from calkb.layout import RULES

EditionLike = KnowledgeBase | str | os.PathLike[str] | None

_MOST_PROBLEMS_SHOWN = 10
_builtin: dict[str | None, KnowledgeBase] = {}


@dataclass(frozen=True)
class CheckReport(Result):
    """`regions` counts the distinct cases of the whole space of facts that were examined."""

    knowledge_base: KnowledgeBase | None
    regions: int
    problems: tuple[Problem, ...]

    @property
    def sound(self) -> bool:
        return not self.problems

    def error(self) -> InvalidKnowledgeBase:
        lines = [str(problem) for problem in self.problems[:_MOST_PROBLEMS_SHOWN]]
        if len(self.problems) > len(lines):
            lines.append(f"… and {len(self.problems) - len(lines)} more. `calkb check` lists them all.")
        return InvalidKnowledgeBase("The edition is not sound:\n" + "\n".join(lines), "kb")

    def to_dict(self) -> dict[str, Any]:
        return {"sound": self.sound} | super().to_dict()


@cache
def _releases() -> dict[str, Any]:
    return parse_toml("releases.toml", (RULES / "releases.toml").read_text(encoding="utf-8-sig"))


def load(kb: EditionLike = None) -> KnowledgeBase:
    """A built-in edition by name, or the edition in a folder. A folder is read anew on every call."""
    if (kb is None or type(kb) is str) and kb in _builtin:
        return _builtin[kb]
    if isinstance(kb, KnowledgeBase):
        return kb
    folder = _folder_of(kb)
    bundle = read_bundle(folder)
    if folder.parent != RULES:
        return _proved(bundle)
    edition = _builtin.get(folder.name) or _released(bundle) or _proved(bundle)
    if kb is None or kb == folder.name:
        _builtin[kb] = _builtin[folder.name] = edition
    return edition


def _folder_of(kb: str | os.PathLike[str] | None) -> Path:
    if kb is not None and not isinstance(kb, str | os.PathLike):
        raise InvalidKnowledgeBase(f"kb must be an edition's name or folder, not {type(kb).__name__}.", "kb")
    if kb is None or isinstance(kb, str):
        return locate(_releases()["default"] if kb is None else kb)
    return locate(os.path.join(os.curdir, kb))


def _released(bundle: Bundle) -> KnowledgeBase | None:
    """A release was proved when it was made. Its digest shows that this is the same, and saves the time."""
    try:
        edition, problems = build(bundle)
    except (KeyError, TypeError, AttributeError):
        return None  # edited, and in the wrong shape: the full check will say where
    released = _releases().get(edition.name, {}).get(edition.version)
    return edition if released == edition.digest and not problems else None


@lru_cache(maxsize=16)
def _proved(bundle: Bundle) -> KnowledgeBase:
    report = _check_bundle(bundle)
    if report.knowledge_base is None or not report.sound:
        raise report.error()
    return report.knowledge_base


@lru_cache(maxsize=16)
def rebuild(bundle: Bundle) -> KnowledgeBase:
    """An edition that was proved before it was stored or sent to a worker."""
    edition, problems = build(bundle)
    if problems:
        raise CheckReport(None, 0, tuple(problems)).error()
    return edition


def check(kb: EditionLike = None) -> CheckReport:
    """Prove an edition sound over the whole space of facts, or list what is wrong with it."""
    if isinstance(kb, KnowledgeBase):
        return _check_bundle(kb.bundle)
    folder = _folder_of(kb)
    try:
        return _check_bundle(read_bundle(folder))
    except InvalidKnowledgeBase as error:
        return CheckReport(None, 0, (Problem("", None, error.message),))


def _check_bundle(bundle: Bundle) -> CheckReport:
    from calkb.editions.schema import shape_problems
    from calkb.editions.value_checks import value_problems
    from calkb.engine.proof import prove

    if problems := list(shape_problems(bundle)):
        return CheckReport(None, 0, tuple(problems))
    edition, problems = build(bundle)
    if problems := problems or list(value_problems(edition)):
        return CheckReport(None, 0, tuple(problems))
    regions, problems = prove(edition)
    return CheckReport(edition, regions, tuple(problems))
