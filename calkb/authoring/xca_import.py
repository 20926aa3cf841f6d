"""`calkb.import_xca`: ESA's antenna patterns for ASAR, as an edition of the user's own."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
import re
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from calkb.editions.conditions import Within, may_hold
from calkb.editions.source_files import MANIFEST, TABLE_INDEX, builtin_names
from calkb.errors import CalkbError, Notice, OutputExists, UnreadableProduct, UnsupportedProduct
from calkb.facts.vocabulary import FACTS
from calkb.files.damage import naming_damage, printable
from calkb.files.members import Member, local_file
from calkb.files.outputs import PathLike, naming_write_errors
from calkb.files.walking import Failed, Limits, Walker
from calkb.frozen import Result, iso
from calkb.products.envisat import VECTOR_REACH_DEGREES
from calkb.products.finding import files_under
from calkb.products.xca import XcaFile, read_xca
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import load
from calkb.tabular import csv_cells

_MARK = "# Written by `calkb import-xca`."
_SECOND, _YEAR = timedelta(seconds=1), timedelta(days=365)
_DOCUMENT = "imported-xca"
_RULES = """parameter = "{parameter}"

[[rule_table]]
file = "{parameter}.csv"
rank = 10
when = {{ mission = "{mission}", product_type = {types} }}
source = {{ document = "{document}" }}
reason = "Of the files that are valid at this acquisition time, it is the one made last."
"""


@dataclass(frozen=True)
class XcaPeriod(Result):
    """From `start` up to `before`, the patterns are those of `file`. With no file, the period is not covered."""

    start: datetime
    before: datetime
    file: str | None


@dataclass(frozen=True)
class XcaImport(Result):
    """`warnings` names each file that was skipped."""

    output: str
    knowledge_base: KnowledgeBase
    files: int
    patterns: int
    periods: tuple[XcaPeriod, ...]
    warnings: tuple[Notice, ...]


def import_xca(paths: PathLike | Iterable[PathLike], output: PathLike, *, overwrite: bool = False) -> XcaImport:
    """Write an edition that extends the default, from XCA files, folders or archives of them."""
    folder, default = Path(output).resolve(), load()
    _check_replaceable(folder, overwrite)
    files, skipped = _read_all(
        [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)], default
    )
    periods = [period for period in _periods(files) if _is_in_scope(default, period)]
    if not any(period.file for period in periods):
        raise UnreadableProduct(" ".join(("No usable XCA file for ASAR was found.", *skipped[:5])))
    name = re.sub(r"[^A-Za-z0-9._+-]+", "-", folder.name).strip("._+-")[:90] or "xca"
    texts = _edition_files(f"{name}-xca" if name in builtin_names() else name, default, files, periods)
    with naming_write_errors(output), tempfile.TemporaryDirectory(dir=folder.parent, prefix=".calkb-") as scratch:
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
    warnings = tuple(Notice("advisory", f"Skipped: {reason}") for reason in skipped)
    return XcaImport(os.fspath(output), load(folder), len(files), patterns, tuple(periods), warnings)


def _check_replaceable(folder: Path, overwrite: bool) -> None:
    with naming_write_errors(folder):
        if not folder.exists() or not any(folder.iterdir()):
            return
        ours = r"edition\.toml|(antenna_correction|boresight_angle)\.(toml|csv)|tables(/index\.toml|/G-IS\d-\w+\.csv)?"
        is_ours = all(re.fullmatch(ours, path.relative_to(folder).as_posix()) for path in folder.rglob("*"))
        if not (
            is_ours and (folder / MANIFEST).is_file() and (folder / MANIFEST).read_bytes().startswith(_MARK.encode())
        ):
            raise OutputExists(f"{folder} holds more than an earlier import, so it is kept. Choose a new folder.")
    if not overwrite:
        raise OutputExists(f"{folder} exists and is kept. Give --overwrite to replace it.")


def _read_all(paths: list[str], default: KnowledgeBase) -> tuple[dict[str, XcaFile], list[str]]:
    files: dict[str, XcaFile] = {}
    skipped = []
    for path in paths:
        walker = Walker(printable(path), Limits())
        for member in map(local_file, files_under(path) if os.path.isdir(path) else [path]):
            found: list[tuple[Member, XcaFile]] = []
            for file in walker.walk(member):
                try:
                    if isinstance(file, Failed):
                        found = [pair for pair in found if not pair[0].lies_in(file.member)]
                        raise file.error
                    with naming_damage(file.member.name):
                        xca = read_xca(*file)
                    # ESA's files for ERS call themselves ASA_XCA too. Only their dates give them away.
                    if not _is_in_scope(default, XcaPeriod(xca.start, xca.start + _YEAR, None)):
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


def _periods(files: dict[str, XcaFile]) -> list[XcaPeriod]:
    """The file made last wins. A seam of one second between two files belongs to the earlier."""
    starts = {file.start for file in files.values()}
    spans = [(file.start, file.stop + _SECOND * (file.stop + _SECOND in starts), file) for file in files.values()]
    periods: list[XcaPeriod] = []
    for start, before in itertools.pairwise(sorted({moment for span in spans for moment in span[:2]})):
        valid = [(file.made, file.name) for first, stop, file in spans if first <= start < stop]
        name = max(valid)[1] if valid else None
        if periods and periods[-1].file == name:
            start = periods.pop().start
        periods.append(XcaPeriod(start, before, name))
    return periods


def _asar() -> str:
    return str(FACTS["mission"].canonical("ASAR"))


def _is_in_scope(edition: KnowledgeBase, period: XcaPeriod) -> bool:
    """A rule for a time when no product can be calibrated would be unreachable."""
    dates = [
        rule.when
        for rule in edition.rules
        if rule.kind == "refusal" and {one.fact for one in rule.when} == {"mission", "acquisition_time"}
    ]
    bounds = [bound for when in dates for one in when if isinstance(one, Within) for bound in one.bounds]
    moments = [period.start, *(bound for bound in bounds if period.start < bound < period.before)]
    return any(
        not any(may_hold(when, {"mission": _asar(), "acquisition_time": moment}) for when in dates)
        for moment in moments
    )


def _edition_files(
    name: str, default: KnowledgeBase, files: dict[str, XcaFile], periods: list[XcaPeriod]
) -> dict[str, str]:
    columns = ["id", "swath", "polarisation", "acquisition_time.from", "acquisition_time.before", "value", "at"]
    rows: dict[str, list[list[Any]]] = {"antenna_correction": [columns], "boresight_angle": [columns]}
    tables: dict[tuple[float, ...], str] = {}
    texts, index = {}, []
    for period, file in ((period, files[period.file]) for period in periods if period.file):
        stamp, span = f"{period.start:%Y%m%dT%H%M%S}", (iso(period.start), iso(period.before))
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
            parameter=parameter, mission=_asar(), types=types, document=_DOCUMENT
        )
        texts[f"{parameter}.csv"] = "".join(csv_cells.line(row) + "\n" for row in table)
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
