"""`calkb.release`: freeze an edition under its version, so that it can be loaded as it is for ever."""

from __future__ import annotations

import json
import tomllib
from dataclasses import dataclass
from pathlib import Path

from calkb.authoring.checking import check_without_releases
from calkb.editions.assembly import assemble_edition
from calkb.editions.edition import Edition, name_with_version
from calkb.editions.rule_tables import prepare_contents
from calkb.editions.source_files import (
    MANIFEST,
    Bundle,
    all_texts,
    builtin_names,
    frozen_layer,
    read_bundle,
    release_file,
    release_files,
    released_names,
    releases,
    texts_of,
    version_of,
    version_order,
)
from calkb.errors import InvalidKnowledgeBase, Notice
from calkb.files.outputs import PathLike, atomic_output, translating_write_errors
from calkb.files.prepared import store_prepared
from calkb.frozen import Json, Result
from calkb.layout import RULES
from calkb.resolver.knowledge_base import KnowledgeBase, rebuild
from calkb.resolver.loading import load, load_release, place_of
from calkb.trail.diffing import Diff, diff


@dataclass(frozen=True)
class Release(Result):
    """An edition that is frozen under its version.

    `is_new` is false if this very edition was released already. `changes` are from the version before, if any.
    """

    knowledge_base: KnowledgeBase
    output: str
    is_new: bool
    changes: Diff | None
    warnings: tuple[Notice, ...]


def release(folder: PathLike) -> Release:
    """Check the edition in a folder, and freeze it into `folder/releases`. `FOLDER@VERSION` then names it.

    The editions that it extends are pinned. An edition that has changed since its version was released is refused.

    >>> _ = calkb.new("ours")
    >>> calkb.release("ours").knowledge_base.version
    '0.1.0'
    """
    place = place_of(folder)
    if not (isinstance(place, Path) and place.is_dir()):
        raise InvalidKnowledgeBase(f"{folder} is already a release. Give an edition's folder.", "kb")
    report = check_without_releases(folder)
    if report.knowledge_base is None or not report.sound:
        raise report.error()
    edition = report.knowledge_base
    is_built_in = place.parent == RULES
    path = release_file(name_with_version(edition), RULES if is_built_in else place)
    earlier = list(releases().get(edition.name, {})) if is_built_in else list(map(version_of, release_files(place)))

    def released(version: str) -> KnowledgeBase:
        if is_built_in:
            return load(f"{edition.name}@{version}")
        return load_release(next(one for one in release_files(place) if version_of(one) == version))

    if edition.version in earlier:
        if (frozen := released(edition.version)).digest != edition.digest:
            changed = "".join(f"\n  {topic.title}: {topic.effect}" for topic in diff(frozen, edition).summary)
            advice = f"Raise its version in {MANIFEST}."
            raise InvalidKnowledgeBase(f"{path.stem} is released, and has changed since. {advice}{changed}", "kb")
        return Release(edition, str(path), False, None, report.warnings)
    lower = [version for version in earlier if version_order(version) < version_order(edition.version)]
    changes = diff(released((lower or earlier)[-1]), edition) if earlier else None
    _write(path, {"digest": edition.digest} | _frozen(edition.bundle))
    if is_built_in:
        releases().setdefault(edition.name, {})[edition.version] = edition.digest
        _write_digests()
    return Release(edition, str(path), True, changes, report.warnings)


def _frozen(bundle: Bundle) -> Json:
    """The content of a release's file. A built-in parent is only named, and any other parent is frozen with it."""
    *below, own = bundle
    extends = (released_names().get(rebuild(tuple(below)).digest) or _frozen(tuple(below))) if below else None
    return frozen_layer(own, extends)


def _write(path: Path, content: Json) -> None:
    with translating_write_errors(path.parent):
        path.parent.mkdir(exist_ok=True)
    with atomic_output(path, overwrite=False) as draft:
        draft.write_text(json.dumps(content, indent=0, ensure_ascii=False) + "\n", encoding="utf-8")


def release_built_in() -> list[Release]:
    """Release every built-in edition, parents first. The default one is also stored parsed, for a quick start."""
    made = [release(name) for name in sorted(builtin_names(), key=lambda name: len(read_bundle(RULES / name)))]
    with translating_write_errors(RULES):
        store_prepared(to_prepare())
    return made


def _write_digests() -> None:
    lines = [
        "# Written by `python3 run.py release`. An edition with one of these digests loads without being proved again.",
        f'default = "{releases()["default"]}"',
    ]
    for name in builtin_names():
        lines += [
            "",
            f"[{name}]",
            *(f'"{version}" = "{digest}"' for version, digest in releases().get(name, {}).items()),
        ]
    (RULES / "releases.toml").write_text("\n".join(lines) + "\n", encoding="utf-8")


def to_prepare() -> dict[tuple[str, ...], Json]:
    """What a lookup in the default edition needs, by the texts that each entry comes from."""
    bundle = read_bundle(RULES / releases()["default"])
    texts = [(RULES / name).read_text(encoding="utf-8-sig") for name in ("vocabulary.toml", "releases.toml")]
    texts += [dict(layer.rule_files)[MANIFEST] for layer in bundle]
    entries: dict[tuple[str, ...], Json] = {(text,): tomllib.loads(text) for text in texts}
    entries |= {texts_of(layer.rule_files): prepare_contents(layer) for layer in bundle}
    edition, _ = assemble_edition(bundle, Edition)
    return entries | {all_texts(bundle): {"digest": edition.digest}}
