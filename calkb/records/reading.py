"""Read a file that calkb wrote about one product. Nothing that such a file names is ever opened."""

from __future__ import annotations

import json
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any, TypeVar

from calkb.errors import InvalidFact, UnreadableProduct, shown
from calkb.files.archives import first_bytes
from calkb.files.json_toml import PARSE_ERRORS, describe_parse_error, without_comments_or_trailing_commas
from calkb.files.members import Member
from calkb.files.read_errors import MIB, translating_read_errors
from calkb.files.text import detect_encoding
from calkb.files.tiff_tags import SIGNATURE
from calkb.frozen import FrozenMap, Json, freeze
from calkb.options import OPTIONS
from calkb.records import netcdf
from calkb.records.limits import check_count_of_values, check_size_of_answer, json_text
from calkb.records.run import FORMAT, InputFile, RecordKind, RunRecord, SavedResult, SavedSeries, overrides_in
from calkb.records.tags import RECORD_TAG, RESOLUTION_TAG, SOFTWARE_TAG, calkb_tags
from calkb.version import __version__

T = TypeVar("T")
_LONGEST_EDITED = 4 * MIB  # nobody types comments into a longer file, and looking for them is slow
_ONE_UPLOAD_AT_A_TIME = threading.Lock()  # parsed JSON can take five times its size, and threads gain nothing
_DIGEST = re.compile(r"sha256:[0-9a-f]{64}")
_TYPE_NAMES = {dict: "an object", list: "a list", str: "text", int: "a whole number", bool: "true or false"}
_HEIGHT = re.compile(r"at a height of (-?[\d.]+) m")
_DEM = re.compile(r"at the heights of (.*), plus a geoid of (?:(-?[\d.]++) m|(.*))$", re.DOTALL)


class _Damaged(Exception):
    """Its message ends a sentence about the file."""


def may_be_record(head: bytes) -> bool:
    """Whether a file that starts so is a TIFF or JSON."""
    text = head.decode(detect_encoding(head), "ignore")
    return bool(re.search(SIGNATURE, head)) or text.lstrip("\ufeff \t\r\n").startswith(("{", "[", "/"))


@contextmanager
def _naming_damage(member: Member) -> Iterator[None]:
    try:
        yield
    except _Damaged as fault:
        raise UnreadableProduct(f"{member.name} is a damaged record of calkb: {fault}.") from None


class IsASeries(UnreadableProduct):
    """The file is the JSON of a series, and so about more than one product."""


def read_series(member: Member) -> SavedSeries:
    with _naming_damage(member):
        content = _checked("it", _json_content(member, is_upload=False), dict)
        edition: Json = {"product": {}, "knowledge_base": content.get("knowledge_base")}
        if "records" not in content and "record" not in content:
            _edition(edition)
            return SavedSeries(member.base_name, None, {}, content)
        run = _run(member.base_name, _part(content, "record", dict), edition, None)
        records = {}
        for entry in _part(content, "records", list):
            answer = _part(_checked("a record", entry, dict), "resolution", dict)
            own = _run(member.base_name, _part(answer, "record", dict), answer, None)
            label = f"{_part(entry, 'product', str)}, {_optional(entry, 'polarisation', str)}".removesuffix(", None")
            records[label] = SavedResult(member.base_name, RecordKind.SCENE, own, answer, entry)
        return SavedSeries(member.base_name, run, records, content)


def read_saved(member: Member, is_upload: bool = False) -> SavedResult | None:
    """None if the file is no record."""
    head = first_bytes(member)
    with _naming_damage(member):
        if re.search(netcdf.SIGNATURE, head):
            saved = _from_tags(member, RecordKind.DATASET, netcdf.calkb_attributes(member))
        elif re.search(SIGNATURE, head):
            saved = _from_geotiff(member, is_upload)
        elif may_be_record(head):
            with _ONE_UPLOAD_AT_A_TIME if is_upload else nullcontext():
                saved = _from_json(member, is_upload)
        else:
            saved = None
    if saved is None:
        return None
    if is_upload:
        check_size_of_answer(member.name, [saved.answer, saved.run.to_dict()])
        # The service replays nothing, so it need not hold the vectors of gains.
        saved = replace(saved, content={key: one for key, one in saved.content.items() if type(one) is float})
    return saved


def _json_content(member: Member, is_upload: bool) -> object:
    text = json_text(member, ('"knowledge_base"', '"calkb:digest"'), is_upload)
    if text is None:
        return None
    content = _parsed("its text", text)
    return content[0] if isinstance(content, list) and len(content) == 1 else content


def _from_json(member: Member, is_upload: bool) -> SavedResult | None:
    content = _json_content(member, is_upload)
    if not isinstance(content, dict):
        return None
    if "stac_version" in content:
        return _from_stac(member.base_name, content)
    if "knowledge_base" in content and not content.keys().isdisjoint(("points", "groups")):
        raise IsASeries(
            f"{member.name} is a series of several products. Give it to `calkb replay` or `calkb affected`."
        )
    if "resolution" in content:
        kind = _kind_of_result(content)
        answer = _part(content, "resolution", dict)
    elif "product" in content and "knowledge_base" in content:
        kind = RecordKind.ANSWER
        answer = content
    else:
        return None
    run = _run(member.base_name, content.get("record"), answer, content.get("software"))
    if run.format is None:
        run = _with_older_options(run, {name: content.get(name) for name in ("method", "quantity", "db", "adc")})
        run = replace(run, inputs=_inputs(content.get("inputs", [])))
    return SavedResult(member.base_name, kind, run, answer, content, _optional(content, "adc_applied", bool))


def _kind_of_result(content: Json) -> RecordKind:
    """By more than one key, so that a result which has lost one is still known."""
    if not content.keys().isdisjoint(("factors", "sigma0_db")):
        return RecordKind.SIGMA0
    return RecordKind.SCENE if content.keys().isdisjoint(("factors_db", "sigma0")) else RecordKind.GAINS


def _from_stac(file: str, item: Json) -> SavedResult:
    properties = _part(item, "properties", dict)
    if "calkb:resolution" in properties:
        answer = _part(properties, "calkb:resolution", dict)
    else:
        name, _, version = _part(properties, "calkb:edition", str).partition(" ")
        answer = {
            "product": {"mission": properties.get("platform"), "acquisition_time": properties.get("datetime")},
            "knowledge_base": {"name": name, "version": version, "digest": properties.get("calkb:digest")},
            "parameters": {"k": {"value": properties.get("calkb:k"), "rule": properties.get("calkb:k_rule")}},
        }
    version_of_calkb = (_optional(properties, "processing:software", dict) or {}).get("calkb")
    run = _run(file, properties.get("calkb:record"), answer, version_of_calkb and f"calkb {version_of_calkb}")
    return SavedResult(file, RecordKind.SCENE, run, answer, item, _optional(properties, "calkb:adc_applied", bool))


def _from_geotiff(member: Member, is_upload: bool) -> SavedResult | None:
    with member.open() as stream, translating_read_errors(member.name):
        try:
            tags = calkb_tags(stream)
        except ValueError as error:
            if member.size is None or member.size <= len(first_bytes(member)):
                return None
            raise UnreadableProduct(f"{member.name} is a TIFF whose tags cannot be read: {error}.") from None
    if is_upload:
        check_count_of_values(member.name, list(tags.values()))
    return _from_tags(member, RecordKind.GEOTIFF, tags)


def _from_tags(member: Member, kind: RecordKind, tags: dict[str, str]) -> SavedResult | None:
    if not tags:
        return None
    answer = _checked(RESOLUTION_TAG, _parsed(RESOLUTION_TAG, _part(tags, RESOLUTION_TAG, str)), dict)
    stored = _parsed(RECORD_TAG, tags[RECORD_TAG]) if RECORD_TAG in tags else None
    run = _run(member.base_name, stored, answer, tags.get(SOFTWARE_TAG))
    if run.format is None:
        run = replace(_with_older_options(run, _options_in_tags(tags)), product_name=tags.get("CALKB_SOURCE"))
    return SavedResult(member.base_name, kind, run, answer, tags, tags.get("CALKB_ADC_APPLIED") == "true")


def _options_in_tags(tags: dict[str, str]) -> Json:
    """Releases before 1.3.0 stated only these, and the height only in words."""
    options: Json = {"quantity": tags.get("CALKB_QUANTITY"), "adc": tags.get("CALKB_ADC")}
    options["db"] = tags.get("CALKB_UNIT") == "dB"
    options["all_polarisations"] = "+" in tags.get("CALKB_POLARISATION", "") or None
    if height := _HEIGHT.match(tags.get("CALKB_HEIGHT", "")):
        options["height"] = _parsed("CALKB_HEIGHT", height[1])
    if dem := _DEM.match(tags.get("CALKB_HEIGHT", "")):
        options["dem"] = dem[1]
        options["geoid"] = dem[3] or _parsed("CALKB_HEIGHT", dem[2])
        options["no_slope"] = "local_slope" not in tags.get("CALKB_TERMS", "")
    return options


def _with_older_options(run: RunRecord, options: Json) -> RunRecord:
    stated = {name: value for name, value in options.items() if value is not None}
    return replace(run, options=_options(stated | dict(run.options)))


def _run(file: str, stored: object, answer: Json, software: object) -> RunRecord:
    """From the record, or in an older file from the answer alone."""
    if stored is not None:
        version = _part(_checked("record", stored, dict), "format", int)
        if version > FORMAT:
            raise UnreadableProduct(
                f"{file} is from a newer release: its record has format {version}, and calkb {__version__} reads "
                f"format {FORMAT}. Upgrade calkb."
            )
    _part(answer, "product", dict)
    edition = _edition(answer)
    overrides = _overrides(answer.setdefault("parameters", {}))
    if not isinstance(stored, dict):
        software = None if software is None else _checked("software", software, str)
        return RunRecord(software, edition, None, _options(overrides), (), None, None, format=None)
    if _edition(stored) != edition:
        raise _Damaged("it names two different editions")
    written_by = _part(stored, "software", str)
    if _release(written_by) > _release(__version__):
        raise UnreadableProduct(f"{file} is from a newer release, {written_by}. This is {__version__}. Upgrade calkb.")
    return RunRecord(
        software=written_by,
        knowledge_base=edition,
        product_name=_optional(stored, "product_name", str),
        options=_options(_part(stored, "options", dict)),
        inputs=_inputs(stored.get("inputs")),
        overridden_facts=_names(stored, "overridden_facts"),
        annotations=_names(stored, "annotations"),
    )


def _release(software: str) -> list[int]:
    """The major and minor version. A patch release records nothing new."""
    return [int(part) for part in re.findall(r"\d{1,6}", software)[:2]]


def _edition(owner: Json) -> FrozenMap[str]:
    named = _part(owner, "knowledge_base", dict)
    edition = {key: _part(named, key, str) for key in ("name", "version", "digest")}
    if not _DIGEST.fullmatch(edition["digest"]):
        raise _Damaged(f"{shown(edition['digest'])} is no digest")
    return FrozenMap(edition)


def _overrides(parameters: object) -> Json:
    found = {}
    for name, parameter in _checked("parameters", parameters, dict).items():
        if "value" not in _checked(name, parameter, dict):
            raise _Damaged(f"{name} has no value")
        value = parameter["value"]
        if name == "k" and not (type(value) in (int, float) and 0 < value < 1e300):
            raise _Damaged(f"k is {shown(value)}, not a positive number")
        found[name] = _part(parameter, "rule", str), value
    return overrides_in(found)


def _options(options: Json) -> FrozenMap[object]:
    for name, value in options.items():
        if name not in OPTIONS:
            raise _Damaged(f"{shown(name)} is not an option of calkb {__version__}")
        try:
            OPTIONS[name].parse(value)
        except InvalidFact as error:
            raise _Damaged(error.message.rstrip(".")) from None
    return FrozenMap({name: freeze(value) for name, value in options.items()})


def _inputs(listed: object) -> tuple[InputFile, ...]:
    files = [_checked("an input", one, dict) for one in _checked("inputs", listed, list)]
    return tuple(
        InputFile(_part(one, "file", str), _part(one, "bytes", int), _part(one, "sha256", str)) for one in files
    )


def _names(owner: Json, key: str) -> tuple[str, ...]:
    return tuple(_checked(key, name, str) for name in _part(owner, key, list))


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{text[:20]} is not a finite number")
    return number


def _whole(text: str) -> int:
    _finite(text)
    return int(text)


def _parsed(what: str, text: str) -> Any:
    decode = json.JSONDecoder(parse_float=_finite, parse_int=_whole, parse_constant=_finite).decode
    try:
        try:
            return decode(text)
        except json.JSONDecodeError:
            if len(text) > _LONGEST_EDITED:
                raise
            return decode(without_comments_or_trailing_commas(text))
    except PARSE_ERRORS as error:
        raise _Damaged(f"{what} is not valid JSON: {describe_parse_error(error)}") from None


def _checked(what: str, value: object, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise _Damaged(f"{what} is missing" if value is None else f"{what} is not {_TYPE_NAMES[kind]}")
    return value


def _part(owner: Json, key: str, kind: type[T]) -> T:
    return _checked(key, owner.get(key), kind)


def _optional(owner: Json, key: str, kind: type[T]) -> T | None:
    return None if owner.get(key) is None else _part(owner, key, kind)
