"""How large a record may be. An uploaded one is held to more limits, since parsed JSON takes many times its size."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence

from calkb.errors import TooLarge
from calkb.files.json_toml import STRING
from calkb.files.members import Member
from calkb.files.read_errors import MIB, translating_read_errors
from calkb.files.text import decode_stray_bytes, decoder_for

LARGEST_JSON = 64 * MIB
LARGEST_UPLOADED_JSON = 32 * MIB
MOST_UPLOADED_VALUES = 3_000_000
MOST_UPLOADED_PARTS = 200_000  # objects, lists and strings
MOST_UPLOADED_TEXT = 8 * MIB
LARGEST_UPLOADED_ANSWER = 1_000_000  # values and characters


def json_text(member: Member, keys: Sequence[str], is_upload: bool) -> str | None:
    """The file's text. None if it has none of these keys, of which every record has one."""
    limit = LARGEST_UPLOADED_JSON if is_upload else LARGEST_JSON
    pieces: list[str] = []
    size = 0
    has_key = False
    with member.open() as stream, translating_read_errors(member.name):
        while size <= limit and (data := stream.read(MIB)):
            if not size:
                decoder = decoder_for(data[:512])
            seam = pieces[-1][-100:] if pieces else ""
            pieces.append(_in_ascii(decode_stray_bytes(decoder.decode(data))))
            size += max(len(data), len(pieces[-1]))
            has_key = has_key or any(key in seam + pieces[-1] for key in keys)
    if not has_key:
        return None
    if size > limit:
        raise TooLarge(f"{member.name} is larger than {limit // MIB} MiB, the limit for a record.")
    if is_upload:
        check_count_of_values(member.name, pieces)
    pieces[-1] = pieces[-1].rstrip("\0\x1a")
    text = "".join(pieces)
    if is_upload and sum(found.end() - found.start() for found in re.finditer(STRING, text)) > MOST_UPLOADED_TEXT:
        raise TooLarge(
            f"The strings in {member.name} take more than {MOST_UPLOADED_TEXT // MIB} MiB, the limit for an upload."
        )
    return text


def _in_ascii(text: str) -> str:
    """The same JSON. One emoji would make Python store the whole text in four bytes a character."""
    text = text.replace("\xa0", " ").replace("\ufeff", "")
    return re.sub(r"[^\0-\x7f]+", lambda found: json.dumps(found[0])[1:-1], text)


def check_count_of_values(name: str, pieces: Sequence[str]) -> None:
    """Judge JSON by its punctuation, before it is parsed."""
    values = sum(piece.count(",") for piece in pieces)
    parts = sum(piece.count("{") + piece.count("[") + piece.count('"') // 2 for piece in pieces)
    if values > MOST_UPLOADED_VALUES or parts > MOST_UPLOADED_PARTS:
        raise TooLarge(
            f"{name} has more than {MOST_UPLOADED_VALUES} values, or more than {MOST_UPLOADED_PARTS} objects, lists "
            "and strings. Those are the limits for an uploaded record."
        )


def check_size_of_answer(name: str, answer: object) -> None:
    """For the parts of a record that an explanation repeats."""
    left = LARGEST_UPLOADED_ANSWER
    waiting = [answer]
    while waiting:
        value = waiting.pop()
        if isinstance(value, str | list | dict):
            left -= len(value)
        if left < 0:
            raise TooLarge(
                f"The facts, parameters and options in {name} take more than {LARGEST_UPLOADED_ANSWER} characters, "
                "the limit for an uploaded record."
            )
        if isinstance(value, list | dict):
            waiting += value
        if isinstance(value, dict):
            waiting += value.values()
