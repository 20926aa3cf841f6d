"""An edition's files as text, with those of the editions that it extends.

A bundle is all that is needed to build the edition again, so it is what databases store and what
workers are sent.
"""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from calkb.errors import CalkbError, InvalidKnowledgeBase, TooLarge, did_you_mean, shown
from calkb.files.prepared import parsed
from calkb.files.read_errors import MIB, printable, translating_read_errors
from calkb.files.text import composed, read_text
from calkb.frozen import Json
from calkb.layout import RULES

MANIFEST = "edition.toml"
TABLE_INDEX = "index.toml"
RELEASES = "releases"
_LARGEST_RELEASE = 64 * MIB
_SHORTEST_DIGEST = len("sha256:") + 12
_NAME_AND_VERSION = re.compile(r"\s*(\S+)\s+(\d\S*)\s*")
_LONGEST_CHAIN = 16
_MOST_ENTRIES = 20_000  # the index needs memory as the square of this

Files = tuple[tuple[str, str], ...]


class Layer(NamedTuple):
    """One edition's own files, as (name, text). The folders are kept for messages alone."""

    folder: str
    rule_files: Files
    table_folder: str
    table_files: Files

    @property
    def characters(self) -> int:
        """The length of all its files together."""
        return sum(len(text) for _, text in (*self.rule_files, *self.table_files))


Bundle = tuple[Layer, ...]  # the root edition first


def texts_of(files: Files) -> tuple[str, ...]:
    """Each name, followed by its content."""
    return tuple(text for file in files for text in file)


def all_texts(bundle: Bundle) -> tuple[str, ...]:
    return tuple(
        text for layer in bundle for text in (*texts_of(layer.rule_files), "", *texts_of(layer.table_files), "")
    )


def builtin_names() -> list[str]:
    return sorted(name for name in os.listdir(RULES) if os.path.isfile(os.path.join(RULES, name, MANIFEST)))


@cache
def releases() -> Json:
    """The default edition's name, and each built-in edition's digest by version, oldest first."""
    return parse_toml("releases.toml", (RULES / "releases.toml").read_text(encoding="utf-8-sig"))


def released_names() -> dict[str, str]:
    """Every NAME@VERSION, by its digest."""
    return {
        digest: f"{name}@{version}" for name in builtin_names() for version, digest in releases().get(name, {}).items()
    }


def release_file(name: str, folder: Path = RULES) -> Path:
    return folder / RELEASES / f"{name}.json"


def release_files(folder: Path) -> list[Path]:
    """Those of a user's edition, from the lowest version to the highest."""
    return sorted((folder / RELEASES).glob("[!.]*@*.json"), key=lambda path: version_order(version_of(path)))


def version_of(release: Path) -> str:
    return release.stem.rpartition("@")[2]


def version_order(version: str) -> list[tuple[int, str]]:
    """Sorts 1.10 after 1.9."""
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.findall(r"\d+|[^\d.]+", version)]


def releases_beside(bundle: Bundle) -> list[Path]:
    """The releases in the folders that these files were read from, if those are a user's."""
    places = [Path(layer.folder) for layer in bundle]
    folders = [place.parent.parent if place.suffix == ".json" else place for place in places]
    return [path for folder in folders if os.path.isfile(folder / MANIFEST) for path in release_files(folder)]


def frozen_layer(layer: Layer, extends: str | Json | None) -> Json:
    """What a release's file holds. `extends` is a built-in release's name, or another frozen layer."""
    files = {"rules": layer.rule_files, "tables": layer.table_files}
    return {"extends": extends} | {key: {name: text.split("\n") for name, text in own} for key, own in files.items()}


def read_frozen(path: Path) -> Json:
    try:
        with translating_read_errors(str(path)), path.open("rb") as stream:
            return dict(json.loads(read_text(str(path), stream, _LARGEST_RELEASE)))
    except (CalkbError, ValueError, TypeError, RecursionError):
        raise damaged_release(path) from None


def damaged_release(path: Path | str) -> InvalidKnowledgeBase:
    return InvalidKnowledgeBase(f"The release {printable(str(path))} is damaged, or was edited. Restore it.", "kb")


def _thawed(stored: Json, label: str) -> Bundle:
    try:
        rules, tables = (
            tuple((file, "\n".join(lines)) for file, lines in stored[key].items()) for key in ("rules", "tables")
        )
        parent = stored["extends"]
        below = _read_release(parent) if isinstance(parent, str) else _thawed(parent, label) if parent else ()
    except (KeyError, TypeError, AttributeError):
        raise damaged_release(label) from None
    if MANIFEST not in dict(rules):
        raise damaged_release(label)
    return (*below, Layer(label, rules, f"{label}/tables", tables))


def _read_release(name: str) -> Bundle:
    edition, _, version = name.partition("@")
    if version not in releases().get(edition, {}):
        known = ", ".join(releases().get(edition, ()))
        raise InvalidKnowledgeBase(f"{edition} has no released version {shown(version)}. It has: {known}.", "kb")
    return _thawed(read_frozen(release_file(name)), name)


def on_earlier_releases(bundle: Bundle) -> Iterator[tuple[str, Bundle]]:
    """The same folders on top of each release of the built-in edition that they extend by name, newest first."""
    for index in reversed(range(len(bundle))):
        parent = parse_toml(MANIFEST, dict(bundle[index].rule_files)[MANIFEST]).get("extends")
        if parent in builtin_names():
            for version in reversed(releases().get(parent, {})):
                yield f"{parent}@{version}", (*_read_release(f"{parent}@{version}"), *bundle[index:])
            return


def matches_digest(given: str, digest: str) -> bool:
    """A digest may be cut short, to no fewer than 12 digits."""
    return len(given) >= _SHORTEST_DIGEST and digest.startswith(given.lower())


def _release_with_digest(given: str) -> str:
    if len(given) < _SHORTEST_DIGEST:
        raise InvalidKnowledgeBase(f"{shown(given)} is too short. Give at least 12 digits of the digest.", "kb")
    for digest, name in released_names().items():
        if matches_digest(given, digest):
            return name
    raise InvalidKnowledgeBase(
        f"No built-in edition has the digest {shown(given, 80)}. For an edition of your own, give its folder.", "kb"
    )


def locate(name_or_folder: str, relative_to: Path | None = None) -> Path | str:
    """A folder, a built-in release's name, or the file of a user's release.

    A built-in name always means that edition. Write ./name for a folder of such a name.
    """
    names = builtin_names()
    if name_or_folder.strip().startswith("sha256:"):
        return _release_with_digest(name_or_folder.strip())
    spelt = _NAME_AND_VERSION.fullmatch(name_or_folder)
    if spelt and spelt[1] in names and not os.path.isdir((relative_to or Path()) / name_or_folder):
        return f"{spelt[1]}@{spelt[2]}"
    if name_or_folder.partition("@")[0] in names:
        return name_or_folder if "@" in name_or_folder else RULES / name_or_folder
    folder = (relative_to or Path()) / name_or_folder
    try:
        if folder.name == MANIFEST:
            folder = folder.parent
        if (folder / MANIFEST).is_file():
            return folder
        exists = folder.is_dir()
        if not exists and (release := _own_release(name_or_folder, relative_to or Path())):
            return release
    except (OSError, ValueError):
        exists = False
    if exists:
        raise InvalidKnowledgeBase(f"{printable(str(folder))} has no {MANIFEST}, so it is not an edition.", "kb")
    raise InvalidKnowledgeBase(
        f"{shown(name_or_folder, 200)} is neither a folder nor a built-in edition ({', '.join(names)})."
        + did_you_mean(name_or_folder, names, 0.7),
        "kb",
    )


def _own_release(written: str, relative_to: Path) -> Path | None:
    """For FOLDER@VERSION."""
    name, _, version = written.rpartition("@")
    if not name or not (relative_to / name / MANIFEST).is_file():
        return None
    files = {version_of(path): path for path in release_files(relative_to / name)}
    if version not in files:
        known = f"It has: {', '.join(files)}." if files else "Make one with `calkb release`."
        raise InvalidKnowledgeBase(f"{printable(name)} has no released version {shown(version)}. {known}", "kb")
    return files[version]


def read_bundle(folder: Path | str) -> Bundle:
    layers: list[Layer] = []
    while len(layers) < _LONGEST_CHAIN:
        if isinstance(folder, str):
            return (*_read_release(folder), *layers)
        if folder.is_file():
            return (*_thawed(read_frozen(folder), printable(str(folder))), *layers)
        rule_files = _read_files(folder, ".toml", ".csv")
        manifest = parse_toml(f"{folder}/{MANIFEST}", dict(rule_files)[MANIFEST])
        tables = manifest.get("tables", "tables")
        parent = manifest.get("extends")
        if not isinstance(tables, str) or not isinstance(parent, str | None):
            raise InvalidKnowledgeBase(f"{folder}/{MANIFEST}: `tables` and `extends` must be text.")
        table_folder = (folder / tables).resolve()
        if "tables" in manifest and not table_folder.is_dir():
            raise InvalidKnowledgeBase(f"{folder}/{MANIFEST}: the tables folder {table_folder} does not exist.")
        _refuse_stray_files(folder, table_folder)
        table_files = _read_files(table_folder, ".toml", ".csv") if table_folder.is_dir() else ()
        layers.insert(0, Layer(printable(str(folder)), rule_files, printable(str(table_folder)), table_files))
        if (count := sum(map(_count_entries, layers))) > _MOST_ENTRIES:
            raise TooLarge(f"{layers[-1].folder} has {count} rules, and the limit is {_MOST_ENTRIES}.", "kb")
        if parent is None:
            return tuple(layers)
        folder = locate(parent, folder)
        folder = folder if isinstance(folder, str) else folder.resolve()
    raise InvalidKnowledgeBase(f"{folder}/{MANIFEST}: `extends` goes round in a circle.")


def _count_entries(layer: Layer) -> int:
    """Count the entries without parsing them, so that an edition with too many is refused quickly."""
    return sum(text.count("\n" if name.lower().endswith(".csv") else "[[") for name, text in layer.rule_files)


def _refuse_stray_files(folder: Path, table_folder: Path) -> None:
    """Refuse files that look like rules or tables but would not be read."""
    for path in (*folder.glob("*/*.toml"), *folder.glob("*.toml.txt")):
        elsewhere = path.parent != folder and (path.parent.name.startswith(".") or (path.parent / MANIFEST).exists())
        if path.parent.resolve() != table_folder and not elsewhere:
            raise InvalidKnowledgeBase(
                f"{path} would be ignored. Rule files end in .toml and sit beside {MANIFEST}; tables go in tables/."
            )


def _read_files(folder: Path, *suffixes: str) -> Files:
    files = []
    try:
        with translating_read_errors(str(folder)):
            paths = sorted(folder.iterdir(), key=lambda path: path.name)
        for path in paths:
            if path.suffix.lower() in suffixes and not path.name.startswith((".", "~")):
                with translating_read_errors(str(path)), path.open("rb") as stream:
                    text = read_text(str(path), stream, 4 * MIB)
                # Platforms compose accents differently, and the digest must not tell.
                files.append((printable(path.name), composed("NFC", text)))
    except CalkbError as error:
        raise InvalidKnowledgeBase(error.message) from None
    return tuple(files)


def parse_toml(file: str, text: str) -> Json:
    """The result is shared between callers: do not change it."""
    try:
        return parsed(text)
    except (ValueError, RecursionError) as error:
        raise InvalidKnowledgeBase(f"{file}: not valid TOML: {error}.") from None
    except TooLarge as error:
        raise TooLarge(f"{file}: {error.message}", "kb") from None


def files_of(bundle: Bundle) -> list[str]:
    return [
        f"{folder}/{name}"
        for layer in bundle
        for folder, files in ((layer.folder, layer.rule_files), (layer.table_folder, layer.table_files))
        for name, _ in files
    ]


def bundle_to_json(bundle: Bundle) -> str:
    return json.dumps([{"rules": dict(layer.rule_files), "tables": dict(layer.table_files)} for layer in bundle])


def bundle_from_json(text: str) -> Bundle:
    return tuple(
        Layer("stored", tuple(layer["rules"].items()), "stored/tables", tuple(layer["tables"].items()))
        for layer in json.loads(text)
    )
