"""A JSON or TOML file of facts."""

from __future__ import annotations

import re
from collections.abc import Mapping

from calkb.errors import UnreadableProduct
from calkb.files.json_toml import PARSE_ERRORS, describe_parse_error, parse_json, parse_toml
from calkb.files.members import Member
from calkb.files.read_errors import MIB, translating_read_errors
from calkb.files.text import detect_encoding, read_text
from calkb.products.reading import Origin, Reading
from calkb.records.run import InputFile

_JSON_START = re.compile(r"\s*+(//|/\*|\{|\[\s*[{\]])")
_TOML_START = re.compile(r"(?:\s*+#.*\n)*+\s*+(\[[\w\" -]+\]|[\w\"' -]+=)")


def looks_like_facts(member: Member) -> bool:
    if member.base_name.lower().endswith((".json", ".toml")):
        return True
    with member.open() as stream, translating_read_errors(member.name):
        head = stream.read(4096)
    text = head.decode(detect_encoding(head), "ignore")
    return bool(_JSON_START.match(text) or _TOML_START.match(text))


def parse_fact_file(member: Member) -> Mapping[str, object]:
    """The file's names and values, not yet validated."""
    with member.open() as stream, translating_read_errors(member.name):
        text = read_text(member.name, stream).replace("\xa0", " ")  # as pasted from a web page
    kind = "JSON" if _JSON_START.match(text) or member.name.lower().endswith(".json") else "TOML"
    try:
        content = parse_json(text) if kind == "JSON" else parse_toml(text)
    except PARSE_ERRORS as error:
        raise UnreadableProduct(f"{member.name} is not valid {kind}: {describe_parse_error(error)}.") from None
    if isinstance(content, list) and len(content) == 1:
        content = content[0]
    if not isinstance(content, dict) or not content:
        raise UnreadableProduct(f"{member.name} must hold the facts of one product. For a table, use `calkb batch`.")
    # `scan` takes a saved answer for its facts. Anything else beside [product] would be lost, so it is refused later.
    if isinstance(content.get("product"), dict) and (len(content) == 1 or "knowledge_base" in content):
        content = content["product"]
    return dict(content)


def read_fact_file(member: Member) -> Reading:
    with member.open() as stream, translating_read_errors(member.name):
        inputs = (InputFile.of(member.base_name, stream.read(MIB)),)
    return (
        Reading(member.name, inputs=inputs)
        .made_of(member)
        .overridden(parse_fact_file(member), Origin(member.base_name))
    )
