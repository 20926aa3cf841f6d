"""Release the built-in editions that have changed: `python3 run.py release`."""

from __future__ import annotations

import json
import sys
import tomllib

from calkb.authoring.checking import check
from calkb.editions.assembly import assemble_edition
from calkb.editions.edition import Edition
from calkb.editions.rule_tables import contents_of, prepare_contents
from calkb.editions.source_files import (
    MANIFEST,
    all_texts,
    builtin_names,
    read_bundle,
    release_file,
    releases,
    texts_of,
)
from calkb.errors import CalkbError, InvalidKnowledgeBase
from calkb.files.prepared import store_prepared
from calkb.frozen import Json
from calkb.layout import RULES


def release(name: str) -> str:
    """Freeze the edition's files under its version, and record its digest. Says what it did."""
    report = check(name)
    if report.knowledge_base is None or not report.sound:
        raise report.error()
    edition = report.knowledge_base
    label = f"{name}@{edition.version}"
    versions = releases().setdefault(name, {})
    if versions.get(edition.version, edition.digest) != edition.digest:
        raise InvalidKnowledgeBase(f"{label} is released, and has changed since. Raise its version in {MANIFEST}.")
    if edition.version in versions and release_file(label).exists():
        return f"{label} is unchanged."
    *below, own = edition.bundle
    parent = contents_of(below[-1])[MANIFEST] if below else None
    frozen: dict[str, object] = {"extends": parent and f"{parent['name']}@{parent['version']}"}
    for key, files in (("rules", own.rule_files), ("tables", own.table_files)):
        frozen[key] = {file: text.split("\n") for file, text in files}
    release_file(label).write_text(json.dumps(frozen, indent=0, ensure_ascii=False) + "\n", encoding="utf-8")
    versions[edition.version] = edition.digest
    _write_digests()
    return f"Released {label}. Say in CHANGELOG.md what `calkb diff` shows against the version before."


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


if __name__ == "__main__":
    try:
        for name in sorted(builtin_names(), key=lambda name: len(read_bundle(RULES / name))):
            print(release(name))
        store_prepared(to_prepare())
    except CalkbError as error:
        sys.exit(error.message)
