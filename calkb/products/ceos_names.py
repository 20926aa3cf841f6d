"""Pair CEOS files by their names. A readable file's type is always decided by its content."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Collection
from pathlib import PurePath

MOST_FILES_OF_A_PRODUCT = 16
_ROLES = {
    "leader": "sarleader|leader|lea|ldr|led",
    "volume": "volume|vdf|vol",
    "other": "sartrailer|trailer|tra|trl|null|nul|ps",
    "image": "imagery|image|img|dat|raw",
}
_WORDS = "|".join(_ROLES.values())
_PACKING = r"(?:\.(?:gz|bz2|xz|z))?$"
_ROLE_IN_NAME = re.compile(
    rf"^(?:sarleader|sartrailer|imagery|vdf)|{_PACKING}|(?<![a-z])(?:{_WORDS}|l|d|v|gz)(?![a-z])|_01(?=\.)"
)
_ROLE_PATTERNS = {
    role: re.compile(rf"^(?:{words})(?:_(?:01|dat)\.|\d{{4}})|\.(?:{words}){_PACKING}")
    for role, words in _ROLES.items()
}


def stem(name: str) -> str:
    """The name without the part that tells the file's role."""
    return re.sub(r"[\W_]", "", _ROLE_IN_NAME.sub("", name.lower()))


def role_by_name(name: str) -> str | None:
    """The role that a file's name suggests. It is used only for an empty or damaged file."""
    found = (role for role, pattern in _ROLE_PATTERNS.items() if pattern.search(name.lower()))
    return None if name.startswith("._") else next(found, None)


def is_paired_by_name(stems: Collection[str]) -> bool:
    """Whether a folder's CEOS files, going by their stems, are those of several products."""
    return len(stems) > MOST_FILES_OF_A_PRODUCT or sum(count > 1 for count in Counter(stems).values()) > 1


_SCENE_FOLDER = re.compile(r"scene_?\d+", re.IGNORECASE)


def name_without_path(name: str, first_file: str | None) -> str:
    """A product's name. Every CEOS leader is called LEA_01.001, so such a product goes by its folder or archive."""
    parts = PurePath(name).parts
    if first_file is not None:
        own_name = os.path.basename(first_file)
        inside = parts[parts.index(own_name) + 1 :] if own_name in parts[:-1] else ()
        parts = (*PurePath(first_file).parts[1:], *inside)
        shown = 1 + len(inside)
    else:
        shown = len(parts)
    if len(parts) > 1 and not stem(parts[-1]).strip("01"):
        parts = parts[:-1]
        shown = max(shown - 1, 2 if _SCENE_FOLDER.fullmatch(parts[-1]) else 1)
    return "/".join(parts[-shown:])
