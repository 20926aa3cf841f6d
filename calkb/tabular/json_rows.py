"""The objects of a JSON array or of JSON Lines, one at a time."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Iterable, Iterator

from calkb.errors import InvalidFact, TooLarge, UnreadableProduct
from calkb.files.json_toml import JSON, PARSE_ERRORS, STRING, describe_parse_error, parse_json
from calkb.files.read_errors import MIB
from calkb.frozen import Json

_ARRAY_START = re.compile(r'\s*(?:\[|\{\s*"(?:products|rows|data|records|items|measurements)"\s*:\s*\[)')
_BETWEEN_ITEMS = re.compile(r"(?:[\s,]++|//[^\n]*\n|/\*.*?\*/)*+", re.DOTALL)
_TOKEN = re.compile(STRING + r"|[{}\[\]]")

# An object, or else what is wrong with it.
Item = tuple[Json, str | None]


def json_items(name: str, chunks: Iterator[str]) -> Iterator[Item]:
    start = next(chunks, "")
    start = start[_skip(start, 0) :]
    if array := _ARRAY_START.match(start):
        return _values(name, start[array.end() :], chunks, in_array=True)
    first_line, _, rest = start.partition("\n")
    if first_line.rstrip(" \t,").endswith("}") or rest.startswith("{"):
        return _lines(name, start, chunks)
    return _values(name, start, chunks, in_array=False)


def _skip(text: str, position: int) -> int:
    match = _BETWEEN_ITEMS.match(text, position)
    return match.end() if match else position


def _item(text: str) -> Item:
    try:
        return _checked(parse_json(text))
    except InvalidFact as error:
        return {"unread": text}, error.message.rstrip(".")
    except PARSE_ERRORS as error:
        return {"unread": text}, f"it is not valid JSON: {describe_parse_error(error)}"


def _checked(value: object) -> Item:
    return (value, None) if isinstance(value, dict) else ({"unread": value}, "it is not a JSON object")


def _lines(name: str, start: str, chunks: Iterable[str]) -> Iterator[Item]:
    pending = start
    for chunk in itertools.chain(chunks, ["\n"]):
        *lines, pending = (pending + chunk).split("\n")
        if len(pending) > MIB:
            raise TooLarge(f"{name} has a line longer than 1 MiB, which is past the limit.")
        for line in lines:
            text = line.strip(" \t,\x1a\x1e\ufeff")
            if text and not text.startswith(("//", "#")):
                yield _item(text)


def _values(name: str, text: str, chunks: Iterator[str], in_array: bool) -> Iterator[Item]:
    position = 0
    count = 0
    more = True
    has_failed = False
    while True:
        position = _skip(text, position)
        if more and len(text) - position < MIB:
            chunk = next(chunks, "")
            text = text[position:] + chunk
            position = 0
            more = bool(chunk)
            continue
        if position == len(text) or text[position] == "]":
            break
        count += 1
        # To word an error, the parser counts every line before it. So after one error, it gets each object alone.
        if has_failed and (end := _end_of_object(text, position)):
            yield _item(text[position:end])
            position = end
            continue
        try:
            value, position = JSON.raw_decode(text, position)
            yield _checked(value)
        except (InvalidFact, *PARSE_ERRORS) as error:
            has_failed = True
            end = _end_of_object(text, position)
            if end is None:
                reason = error.msg if isinstance(error, json.JSONDecodeError) else describe_parse_error(error)
                raise UnreadableProduct(
                    f"{name} is not valid JSON, or is cut short, at item {count}: {reason}."
                ) from None
            yield _item(text[position:end])
            position = end
    if in_array != text.startswith("]", position) or text[position + 1 :].strip("} \t\n\x1a"):
        raise UnreadableProduct(f"{name} is not one whole JSON array: it is cut short, or goes on, after item {count}.")


def _end_of_object(text: str, start: int) -> int | None:
    """The position where the brackets balance, so that reading can go on after a bad item."""
    if text[start] != "{":
        return None
    depth = 0
    for token in _TOKEN.finditer(text, start):
        depth += (token[0] in "{[") - (token[0] in "}]")
        if depth == 0:
            return token.end()
    return None
