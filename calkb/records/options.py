"""The options in a record: how they are written, and which of them a later call takes over."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

from calkb.facts.numbers import parse_number
from calkb.files.read_errors import printable
from calkb.frozen import FrozenMap, freeze, plain
from calkb.options import OLD_VALUES, Options, Use, options_for
from calkb.records.run import InputFile, RecordKind, RunRecord, SavedResult

_GENERAL = ("adc", "clamp_latitude")
# These go together: to give one is to ask about another target or place, so none of the recorded ones holds.
_GROUPS = {
    Use.SIGMA0: (
        ("mean_intensity", "dn", "window", "height", "pixels", "surrounding_intensity", *OLD_VALUES),
        ("column", "row", "incidence_angle", "look_angle", "slant_range_km"),
        ("method",),
    ),
    Use.GAINS: (("row", "along_track", "incidence_angles"), ("step",)),
}
_WRITTEN_BY = {Use.SIGMA0: RecordKind.SIGMA0, Use.GAINS: RecordKind.GAINS}


def with_options(run: RunRecord, use: Use, options: Options, more_inputs: Iterable[InputFile] = ()) -> RunRecord:
    """With every option that the call takes, and with names in place of paths."""
    stated = {}
    for name, option in options_for(use).items():
        value = getattr(options, name)
        is_an_override = name in options_for(Use.BATCH)  # the answer itself shows those
        if is_an_override or value is None or not option.about.changes_result:
            continue
        if name == "geoid":
            with suppress(ValueError):
                value = parse_number(value)  # a height, and no file's name
        stated[name] = freeze(_as_json(value, option.is_path))
    return replace(run, options=FrozenMap(stated | dict(run.options)), inputs=(*run.inputs, *more_inputs))


def _as_json(value: object, is_path: bool) -> object:
    if is_path and isinstance(value, list | tuple):
        return [_as_json(one, is_path) for one in value]
    if is_path and isinstance(value, str | os.PathLike):
        return printable(os.path.basename(os.path.abspath(value)))
    if hasattr(value, "to_wkt"):
        return value.to_wkt()
    return plain(value)


def recorded_was(run: RunRecord) -> str | None:
    """The digest of the edition that gave the old values. Anything else could be a path, which is never opened."""
    digest = run.options.get("was")
    return digest if isinstance(digest, str) and digest.startswith("sha256:") else None


def inherited_options(saved: SavedResult, use: Use, given: Mapping[str, object]) -> Options:
    """The options of a call whose product is a record. Those that are given win. The resolver supplies its own."""
    stated = {name: value for name, value in given.items() if value is not None}
    names = [name for name in _GENERAL if name in options_for(use)]
    if saved.kind is _WRITTEN_BY.get(use):
        names += [name for group in _GROUPS[use] if stated.keys().isdisjoint(group) for name in group]
    recorded = {name: value for name, value in saved.run.options.items() if name in names}
    if "mean_intensity" in names:  # it describes the recorded target's surroundings, and no other's
        recorded["surroundings"] = saved.run.options.get("surroundings")
    if not recorded.keys().isdisjoint(OLD_VALUES):
        recorded |= {"was": recorded_was(saved.run), "old_k": saved.run.options.get("old_k")}
    return Options.parse(use, recorded | stated)
