"""The record of a run, as it is written into every result."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from calkb.facts.numbers import parse_number
from calkb.files.read_errors import printable
from calkb.frozen import Record, freeze, plain
from calkb.options import Options, Use, options_for
from calkb.products.annotations import InputFile
from calkb.records.run import RunRecord
from calkb.resolver.results import Resolution


def record_of(resolution: Resolution, use: Use, options: Options, more_inputs: Iterable[InputFile] = ()) -> RunRecord:
    """With every option that the call takes, and with names in place of paths."""
    run = resolution.record
    stated = {}
    for name, option in options_for(use).items():
        value = getattr(options, name)
        is_an_override = name in options_for(Use.BATCH)  # the answer itself shows those
        if is_an_override or value is None or not option.about.changes_result:
            continue
        stated[name] = freeze(_as_json(value, option.is_path))
    if "polarisation" in stated:
        stated["polarisation"] = resolution.product.polarisation
    return replace(run, options=Record(stated | dict(run.options)), inputs=(*run.inputs, *more_inputs))


def _as_json(value: object, is_path: bool) -> object:
    if is_path and isinstance(value, list | tuple):
        return [_as_json(one, is_path) for one in value]
    if is_path and isinstance(value, str | os.PathLike):
        with suppress(ValueError):
            return parse_number(value)  # a geoid's height
        return printable(os.path.basename(os.path.abspath(value)))
    if hasattr(value, "to_wkt"):
        return value.to_wkt()
    return plain(value)
