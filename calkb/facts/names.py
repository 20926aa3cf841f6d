"""The facts in ESA's names for products."""

from __future__ import annotations

import re
from functools import cache

from calkb.errors import InvalidFact, shown
from calkb.facts.kinds import bad_value

_ENDINGS = r"(?:\.(?:ceos|zip|tar|tgz|gz|bz2|xz|z|7z))*"
_PACKAGE = r"(?P<mission>ER0[12])_(?P<type>SAR)_(?P<kind>\w{3}_\w\w)_(?P<time>\d{8}T\d{6})_"
_START = r"(?P<type>{})_(?P<kind>\w{{3}}_\w\w)\w(?P<originator>\w{{3}})(?P<time>\d{{8}}_\d{{6}})_"
_FORMS = (
    _START.format("SAR|ASA") + rf"[\w-]+\.(?P<mission>E1|E2|N1){_ENDINGS}",
    _START.format("ASA") + rf"[\w-]+{_ENDINGS}",
    _START.format("SAR") + rf"\w{{12}}_\d{{5}}_\d{{5}}_\w+{_ENDINGS}",
    _PACKAGE + rf"[\w-]+(?P<envisat_format>\.esa)?{_ENDINGS}",
)
# Inside other text, only a name with all its parts counts.
_WHOLE_FORMS = (
    _START.format("SAR|ASA") + r"\d{8}\w\d{3}_\d{5}_\d{5}_\d{4}(?:\.(?P<mission>E1|E2|N1)(?![a-z\d]))?",
    _PACKAGE + r"\d{8}T\d{6}_(?:[a-z]{3}_)?\d{5}(?:_\d{4})?(?P<envisat_format>\.esa(?![a-z\d]))?",
)
_SHORTEST_PAIR = 100
_LONGEST_TEXT = 4096


@cache
def _compiled(forms: tuple[str, ...]) -> list[re.Pattern[str]]:
    return [re.compile(form, re.IGNORECASE) for form in forms]


def _match(text: object) -> dict[str, str] | None:
    """The name may be any part of a path or an address, or lie inside the name that another tool gave its file."""
    if not (isinstance(text, str) and 30 < len(text) < _LONGEST_TEXT):
        return None
    for part in reversed(re.split(r"[/\\?=&]", text.strip())):
        for form in _compiled(_FORMS):
            if match := form.fullmatch(part):
                return _parts(match) if len(text) < _SHORTEST_PAIR else _in_a_long_text(_parts(match), part, text)
    inside = _names_inside(text)
    return inside[0] if len(inside) == 1 else None


def _in_a_long_text(parts: dict[str, str], own_part: str, text: str) -> dict[str, str] | None:
    """A stack is named after two products. A folder may lack the ending that its file's name has."""
    if len(_names_inside(own_part)) > 1:
        return None
    same = (other for other in _names_inside(text) if other.items() >= parts.items())
    return next(same, parts)


def _parts(match: re.Match[str]) -> dict[str, str]:
    return {name: part for name, part in match.groupdict().items() if part}


def _names_inside(text: str) -> list[dict[str, str]]:
    """One for each product, however often it is named."""
    products: dict[str, dict[str, str]] = {}
    for form in _compiled(_WHOLE_FORMS):
        for match in form.finditer(text):
            products.setdefault(match[0].partition(".")[0].upper(), {}).update(_parts(match))
    return list(products.values())


def is_product_name(text: object) -> bool:
    return _match(text) is not None


def read_name(text: object) -> dict[str, str]:
    """Unparsed facts. A name never gives the processing date, and an ER01_ name gives the processor only by .ESA."""
    parts = _match(text)
    if parts is None:
        example = "SAR_IMP_1PNESA19960808_205906_00000017G158_00458_26498_0000.E1"
        if isinstance(text, str) and len(_names_inside(text[:_LONGEST_TEXT])) > 1:
            raise bad_value("product_name", text, "holds the names of several products. Give one of them")
        raise bad_value("product_name", text, f"is not a whole ESA product name, such as {example}")
    is_asar = parts["type"].upper() == "ASA"
    mission = parts.get("mission", "N1" if is_asar else "ERS").upper()
    if (mission == "N1") != is_asar:
        raise InvalidFact(
            f"product_name: {shown(text, 120)} starts as one mission's and ends as another's.", "product_name"
        )
    kind = f"{parts['type']}_{parts['kind']}".upper()
    facts = {"mission": mission, "product_type": kind, "acquisition_time": parts["time"]}
    if is_asar:
        return facts | {"on_demand": "true"} if parts["originator"].upper() == "ESA" else facts
    return facts | {"processor": "PGS"} if "originator" in parts or "envisat_format" in parts else facts


def worth_of_name(text: object) -> tuple[bool, bool, bool]:
    """Whether this names a product and no auxiliary file, whether that is an image, and whether it has the mission."""
    parts = _match(text)
    if parts is None or (level := parts["kind"][-2:].upper()) == "AX":
        return False, False, False
    return True, level.startswith("1"), "mission" in parts or parts["type"].upper() == "ASA"
