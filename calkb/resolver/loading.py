"""`calkb.load`. No edition is used until it has been proved sound."""

from __future__ import annotations

import os
from functools import cache
from pathlib import Path

from calkb.editions.assembly import assemble_edition, assemble_prepared
from calkb.editions.source_files import (
    Bundle,
    damaged_release,
    locate,
    read_bundle,
    read_frozen,
    released_names,
    releases,
    releases_beside,
)
from calkb.errors import InvalidKnowledgeBase
from calkb.layout import RULES
from calkb.resolver.knowledge_base import KnowledgeBase

EditionLike = KnowledgeBase | str | os.PathLike[str] | None

_builtin: dict[str, KnowledgeBase] = {}


def load(kb: EditionLike = None) -> KnowledgeBase:
    """A built-in edition as NAME, NAME@VERSION or its digest. Or one's own as FOLDER or FOLDER@VERSION, read anew.

    >>> calkb.load("esa-2005@1.0.0").version
    '1.0.0'
    """
    if kb is None:
        return default_edition()
    if type(kb) is str and kb in _builtin:
        return _builtin[kb]
    if isinstance(kb, KnowledgeBase):
        return kb
    place = place_of(kb)
    if isinstance(place, Path) and place.is_file():
        return load_release(place)
    bundle = read_bundle(place)
    if isinstance(place, Path) and (place.parent != RULES or kb != place.name):
        return _proved(bundle)
    return _builtin.setdefault(str(kb), _released(bundle) or _proved(bundle))


def load_release(path: Path) -> KnowledgeBase:
    """From the file of a user's release. It must still have the digest that it was given."""
    edition = _proved(read_bundle(path))
    if edition.digest != read_frozen(path).get("digest"):
        raise damaged_release(path)
    return edition


def own_releases(edition: KnowledgeBase) -> list[KnowledgeBase]:
    """Those in the edition's folder."""
    return list(map(load_release, releases_beside(edition.bundle[-1:])))


def with_digest(digest: str, *given: KnowledgeBase) -> KnowledgeBase | None:
    """One of these editions, a built-in release, or a release in one of their folders."""
    if found := next((edition for edition in given if edition.digest == digest), None):
        return found
    if digest in released_names():
        return load(digest)
    paths = (path for edition in given for path in releases_beside(edition.bundle))
    return next((load_release(path) for path in paths if read_frozen(path).get("digest") == digest), None)


@cache
def default_edition() -> KnowledgeBase:
    return load(releases()["default"])


def place_of(kb: str | os.PathLike[str] | None) -> Path | str:
    if kb is not None and not isinstance(kb, str | os.PathLike):
        raise InvalidKnowledgeBase(f"kb must be an edition's name or folder, not {type(kb).__name__}.", "kb")
    if kb is None or isinstance(kb, str):
        return locate(releases()["default"] if kb is None else kb)
    return locate(os.path.join(os.curdir, kb))


def _released(bundle: Bundle) -> KnowledgeBase | None:
    """Load a released edition without checking it again. Its digest shows that it is unchanged."""
    if (prepared := assemble_prepared(bundle, KnowledgeBase)) is not None:
        return prepared
    try:
        edition, problems = assemble_edition(bundle, KnowledgeBase, seek_slips=False)
    except (KeyError, TypeError, AttributeError):
        return None  # edited, and in the wrong shape: the full check will say where
    return edition if is_released(edition) and not problems else None


def is_released(edition: KnowledgeBase) -> bool:
    return bool(releases().get(edition.name, {}).get(edition.version) == edition.digest)


def _proved(bundle: Bundle) -> KnowledgeBase:
    from calkb.resolver.soundness import proved

    return proved(bundle)
