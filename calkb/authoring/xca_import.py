"""`calkb.import_xca`: ESA's antenna patterns and older K for ASAR, as an edition of the user's own."""

from __future__ import annotations

import hashlib
import json
import os
import re
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

from calkb.authoring.xca_periods import MISSION, XcaPeriod, is_in_scope, older_constants, periods_of
from calkb.editions.source_files import MANIFEST, TABLE_INDEX, builtin_names
from calkb.errors import CalkbError, Notice, OutputExists, UnreadableProduct, UnsupportedProduct, WarningCode
from calkb.facts.vocabulary import FACTS
from calkb.files.archives import Failed, ReadLimits, Walker
from calkb.files.members import Member, local_file
from calkb.files.outputs import PathLike, paths_in, translating_write_errors
from calkb.files.read_errors import printable, translating_read_errors
from calkb.frozen import Result, iso
from calkb.products.discovery import files_under
from calkb.products.envisat import VECTOR_REACH_DEGREES
from calkb.products.xca import XcaFile, read_xca
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import load
from calkb.tabular import csv_cells

_MARK = "# Written by `calkb import-xca`."
_YEAR = timedelta(days=365)
_DOCUMENT = "imported-xca"
_RULES = """parameter = "{parameter}"

[[rule_table]]
file = "{parameter}.csv"
rank = 10
when = {{ mission = "{mission}", product_type = {types} }}
source = {{ document = "{document}" }}
reason = "Of the files that are valid at this acquisition time, it is the one made last."
"""
_K_RULES = """parameter = "k"

[[rule_table]]
file = "older_k.csv"
rank = 10
when = {{ mission = "{mission}", header_k = "absent", header_k_placeholder = false }}
basis = "inferred"
source = {{ document = "{document}" }}
reason = "Of the files that are valid for the acquisition, it is the one made last before the day of processing."

[[rule_table.warning]]
code = "estimated"
message = "K is from the imported XCA file in force on the processing date. It is wrong if a later file is missing."
"""


@dataclass(frozen=True)
class XcaImport(Result):
    """An edition that was made from ESA's XCA files.

    `constants` counts the rules for K. `warnings` names each file that was skipped.
    """

    output: str
    knowledge_base: KnowledgeBase
    files: int
    patterns: int
    periods: tuple[XcaPeriod, ...]
    warnings: tuple[Notice, ...]
    constants: int = 0


def import_xca(paths: PathLike | Iterable[PathLike], output: PathLike, *, overwrite: bool = False) -> XcaImport:
    """Write an edition that extends the default, from XCA files, folders or archives of them.

    >>> imported = calkb.import_xca("downloads/xca", "my-asar")
    >>> calkb.load(imported.output).name
    'my-asar'
    """
    folder = Path(output).resolve()
    default = load()
    _check_replaceable(folder, overwrite)
    files, skipped = _read_all(paths_in(paths), default)
    periods = [period for period in periods_of(files) if is_in_scope(default, period)]
    if not any(period.file for period in periods):
        raise UnreadableProduct(" ".join(("No usable XCA file for ASAR was found.", *skipped[:5])))
    name = re.sub(r"[^A-Za-z0-9._+-]+", "-", folder.name).strip("._+-")[:90] or "xca"
    texts = _edition_files(f"{name}-xca" if name in builtin_names() else name, default, files, periods)
    with translating_write_errors(output), tempfile.TemporaryDirectory(dir=folder.parent, prefix=".calkb-") as scratch:
        draft = Path(scratch, "new")
        (draft / "tables").mkdir(parents=True)
        for file, text in texts.items():
            (draft / file).write_text(text, encoding="utf-8")
        load(draft)  # only a sound edition takes the name
        _check_replaceable(folder, overwrite)
        if folder.exists():
            folder.rename(Path(scratch, "old"))
        draft.rename(folder)
    patterns = sum(file.startswith("tables/G") for file in texts)
    warnings = tuple(Notice(WarningCode.ADVISORY, f"Skipped: {reason}") for reason in skipped)
    constants = len(texts.get("older_k.csv", "").splitlines()[1:])
    return XcaImport(os.fspath(output), load(folder), len(files), patterns, tuple(periods), warnings, constants)


def _check_replaceable(folder: Path, overwrite: bool) -> None:
    with translating_write_errors(folder):
        if not folder.exists() or not any(folder.iterdir()):
            return
        rules = r"(antenna_correction|boresight_angle|older_k)\.(toml|csv)"
        ours = rf"edition\.toml|{rules}|tables(/index\.toml|/G-IS\d-\w+\.csv)?"
        is_ours = all(re.fullmatch(ours, path.relative_to(folder).as_posix()) for path in folder.rglob("*"))
        if not (
            is_ours and (folder / MANIFEST).is_file() and (folder / MANIFEST).read_bytes().startswith(_MARK.encode())
        ):
            raise OutputExists(f"{folder} holds more than an earlier import, so it is kept. Choose a new folder.")
    if not overwrite:
        raise OutputExists(f"{folder} exists and is kept. Give `overwrite=True` to replace it.")


def _read_all(paths: list[str], default: KnowledgeBase) -> tuple[dict[str, XcaFile], list[str]]:
    files: dict[str, XcaFile] = {}
    skipped = []
    for path in paths:
        walker = Walker(printable(path), ReadLimits())
        for member in map(local_file, files_under(path) if os.path.isdir(path) else [path]):
            found: list[tuple[Member, XcaFile]] = []
            for file in walker.walk(member):
                try:
                    if isinstance(file, Failed):
                        found = [pair for pair in found if not pair[0].lies_in(file.member)]
                        raise file.error
                    with translating_read_errors(file.member.name):
                        xca = read_xca(*file)
                    # ESA's files for ERS call themselves ASA_XCA too. Only their dates give them away.
                    if not is_in_scope(default, XcaPeriod(xca.start, xca.start + _YEAR, None)):
                        raise UnsupportedProduct(
                            f"{file.member.name} is valid from {xca.start:%Y-%m-%d}, so it is not for ASAR."
                        )
                    found.append((file.member, xca))
                except CalkbError as error:
                    skipped.append(error.message)
            for source, xca in found:
                if files.setdefault(xca.name, xca) != xca:
                    raise UnreadableProduct(
                        f"{source.name} and another file are both {xca.name}, yet differ. Remove the damaged one."
                    )
    return files, skipped


def _edition_files(
    name: str, default: KnowledgeBase, files: dict[str, XcaFile], periods: list[XcaPeriod]
) -> dict[str, str]:
    columns = ["id", "swath", "polarisation", "acquisition_time.from", "acquisition_time.before", "value", "at"]
    rows: dict[str, list[list[Any]]] = {"antenna_correction": [columns], "boresight_angle": [columns]}
    tables: dict[tuple[float, ...], str] = {}
    texts = {}
    index = []
    for period, file in ((period, files[period.file]) for period in periods if period.file):
        stamp = f"{period.start:%Y%m%dT%H%M%S}"
        span = (iso(period.start), iso(period.before))
        for beam, angle in file.reference_angles.items():
            rows["boresight_angle"].append([f"boresight.xca.{beam}.{stamp}", beam, "", *span, angle, file.name])
        for (beam, polarisation), gains in file.patterns.items():
            if gains not in tables:
                tables[gains] = f"G-{beam}-{hashlib.sha256(repr(gains).encode()).hexdigest()[:8]}"
                texts[f"tables/{tables[gains]}.csv"] = _pattern_csv(gains)
                index.append(
                    _index_entry(
                        tables[gains],
                        f"ASAR two-way pattern, {beam} {polarisation}, from {period.start:%Y-%m-%d}",
                        file.name,
                    )
                )
            value = f'{{ divide = ["{tables[gains]}"] }}'
            rows["antenna_correction"].append(
                [f"ci.xca.{beam}.{polarisation}.{stamp}", beam, polarisation, *span, value, file.name]
            )
    types = json.dumps(FACTS["product_type"].groups["complex"])
    for parameter, table in rows.items():
        texts[f"{parameter}.toml"] = _RULES.format(
            parameter=parameter, mission=MISSION, types=types, document=_DOCUMENT
        )
        texts[f"{parameter}.csv"] = "".join(csv_cells.line(row) + "\n" for row in table)
    if constants := list(older_constants(files, default)):
        dates = (f"{fact}.{end}" for fact in ("processing_date", "acquisition_time") for end in ("from", "before"))
        table = [["id", "product_type", "swath", "polarisation", *dates, "value", "at"], *constants]
        texts["older_k.toml"] = _K_RULES.format(mission=MISSION, document=_DOCUMENT)
        texts["older_k.csv"] = "".join(csv_cells.line(row) + "\n" for row in table)
    texts[f"tables/{TABLE_INDEX}"] = "\n".join(index)
    texts[MANIFEST] = (
        f'{_MARK}\nformat = 1\nname = "{name}"\nversion = "1.0.0"\n'
        f'title = "{default.name} with ESA\'s antenna patterns for ASAR"\n'
        f'extends = "{default.name}"\n\n[documents.{_DOCUMENT}]\nshort = "ESA XCA file"\nauthors = ["ESA"]\n'
        'title = "External calibration files for Envisat ASAR"\nbasis = "measured"\n'
    )
    return texts


def _pattern_csv(gains: tuple[float, ...]) -> str:
    step = 2 * VECTOR_REACH_DEGREES / (len(gains) - 1)
    lines = (f"{index * step - VECTOR_REACH_DEGREES:.2f},{gain!r}\n" for index, gain in enumerate(gains))
    return "relative_look_angle,gain_db\n" + "".join(lines)


def _index_entry(table: str, title: str, file: str) -> str:
    return (
        f'[table.{table}]\ntitle = "{title}"\nkind = "pattern"\nunit = "dB"\n'
        'axes = [{ name = "relative_look_angle", unit = "deg", '
        f"first = {-VECTOR_REACH_DEGREES}, last = {VECTOR_REACH_DEGREES} }}]\n"
        f'source = {{ document = "{_DOCUMENT}", at = {json.dumps(file)} }}\n'
    )
