"""The facts in ESA's names for products."""

from __future__ import annotations

import re
from datetime import UTC, datetime
from functools import cache
from typing import NamedTuple

from calkb.errors import InvalidFact, UnsupportedProduct, shown
from calkb.facts.kinds import bad_value
from calkb.facts.vocabulary import DECLARATIONS

_ENDINGS = r"(?:\.(?:ceos|zip|tar|tgz|gz|bz2|xz|z|7z))*"
_PACKAGE = r"(?P<mission>ER0[12])_(?P<type>SAR)_(?P<kind>\w{3}_\w\w)_(?P<time>\d{8}T\d{6})_"
_START = r"(?P<type>{})_(?P<kind>\w{{3}}_\w\w)\w(?P<originator>\w{{3}})(?P<time>\d{{8}}_\d{{6}})_"
_FORMS = (
    _START.format("SAR|ASA") + rf"[\w-]+\.(?P<mission>E1|E2|N1){_ENDINGS}",
    _START.format("ASA") + rf"[\w-]+{_ENDINGS}",
    _START.format("SAR") + rf"\w{{12}}_\d{{5}}_(?P<orbit>\d{{5}})_\w+{_ENDINGS}",
    _PACKAGE + rf"[\w-]+(?P<envisat_format>\.esa)?{_ENDINGS}",
)
# Inside other text, only a name with all its parts counts.
_WHOLE_FORMS = (
    _START.format("SAR|ASA") + r"\d{8}\w\d{3}_\d{5}_(?P<orbit>\d{5})_\d{4}(?:\.(?P<mission>E1|E2|N1)(?![a-z\d]))?",
    _PACKAGE + r"\d{8}T\d{6}_(?:[a-z]{3}_)?\d{5}(?:_\d{4})?(?P<envisat_format>\.esa(?![a-z\d]))?",
)
_ASF_NAME = r"(?<![a-z\d])E[12]_\d{5}_STD_(?:L0_)?F\d{3}(?!\d)"
_SHORTEST_PAIR = 100
_LONGEST_TEXT = 4096
_NAMES = DECLARATIONS["names"]


class ProductName(NamedTuple):
    """An ESA name without the text around it, and the facts that it gives. They are not yet parsed."""

    text: str
    facts: dict[str, str]
    has_mission_by_orbit: bool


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
    own = {key: part for key, part in parts.items() if key != "name"}
    same = (other for other in _names_inside(text) if other.items() >= own.items())
    return next(same, parts)


def _parts(match: re.Match[str]) -> dict[str, str]:
    return {key: part for key, part in match.groupdict().items() if part} | {"name": match[0]}


def _names_inside(text: str) -> list[dict[str, str]]:
    """One for each product, however often it is named."""
    products: dict[str, dict[str, str]] = {}
    for form in _compiled(_WHOLE_FORMS):
        for match in form.finditer(text):
            known = products.setdefault(match[0].partition(".")[0].upper(), {})
            longest = max(known.get("name", ""), match[0], key=len)
            known.update(_parts(match), name=longest)
    return list(products.values())


def _is_asf_name(text: object) -> bool:
    return isinstance(text, str) and bool(_compiled((_ASF_NAME,))[0].search(text[:_LONGEST_TEXT]))


def is_product_name(text: object) -> bool:
    return _match(text) is not None or _is_asf_name(text)


def _mission_by_orbit(parts: dict[str, str]) -> str | None:
    """The satellite that was near the name's orbit at the name's time, if just one was."""
    try:
        acquired = datetime.fromisoformat(parts["time"].replace("_", "T")).replace(tzinfo=UTC)
    except ValueError:
        return None
    fitting = []
    for mission, track in _NAMES["orbits"].items():
        if track["began"] <= acquired and acquired.date() <= track["through"]:
            expected = track["orbit"] + (acquired - track["began"]).total_seconds() / _NAMES["orbit_seconds"]
            if abs(int(parts["orbit"]) - expected) <= _NAMES["most_orbits_apart"]:
                fitting.append(str(mission))
    return fitting[0] if len(fitting) == 1 else None


def read_name(text: object) -> ProductName:
    """A name never gives the processing date, and an ER01_ name gives the processor only by .ESA."""
    parts = _match(text)
    if parts is None:
        if _is_asf_name(text):
            raise UnsupportedProduct(
                f"{shown(text, 120)} names a product of the Alaska Satellite Facility. ASF has a calibration of its "
                "own, and ESA's constants do not apply to its products.",
                "product_name",
            )
        example = "SAR_IMP_1PNESA19960808_205906_00000017G158_00458_26498_0000.E1"
        if isinstance(text, str) and len(_names_inside(text[:_LONGEST_TEXT])) > 1:
            raise bad_value("product_name", text, "holds the names of several products. Give one of them")
        raise bad_value("product_name", text, f"is not a whole ESA product name, such as {example}")
    is_asar = parts["type"].upper() == "ASA"
    by_orbit = None if is_asar or "mission" in parts else _mission_by_orbit(parts)
    mission = parts.get("mission", "N1" if is_asar else by_orbit or "ERS").upper()
    if (mission == "N1") != is_asar:
        raise InvalidFact(
            f"product_name: {shown(text, 120)} starts like the name of one mission's product, and ends like that of "
            "another.",
            "product_name",
        )
    kind = f"{parts['type']}_{parts['kind']}".upper()
    facts = {"mission": mission, "product_type": kind, "acquisition_time": parts["time"]}
    if is_asar and parts["originator"].upper() in _NAMES["latest_calibration"]:
        facts["on_demand"] = "true"
    if not is_asar and ("originator" in parts or "envisat_format" in parts):
        facts["processor"] = "PGS"
    return ProductName(parts["name"], facts, by_orbit is not None)


def worth_of_name(text: object) -> tuple[bool, bool, bool]:
    """Whether this names a product and no auxiliary file, whether that is an image, and whether it has the mission."""
    parts = _match(text)
    if parts is None:
        return _is_asf_name(text), False, False
    if (level := parts["kind"][-2:].upper()) == "AX":
        return False, False, False
    return True, level.startswith("1"), "mission" in parts or parts["type"].upper() == "ASA"
