"""The facts in ESA's names for products."""

from __future__ import annotations

import re
from functools import cache

from calkb.errors import InvalidFact, shown
from calkb.facts.kinds import bad_value

_ENDINGS = r"(?:\.(?:ceos|zip|tar|tgz|gz|bz2|xz|z|7z))*"
_START = r"(?P<type>{})_(?P<kind>\w{{3}}_\w\w)\w(?P<originator>\w{{3}})(?P<time>\d{{8}}_\d{{6}})_"
_FORMS = (
    _START.format("SAR|ASA") + rf"[\w-]+\.(?P<mission>E1|E2|N1){_ENDINGS}",
    _START.format("ASA") + rf"[\w-]+{_ENDINGS}",
    _START.format("SAR") + rf"\w{{12}}_\d{{5}}_\d{{5}}_\w+{_ENDINGS}",
    rf"(?P<mission>ER0[12])_(?P<type>SAR)_(?P<kind>\w{{3}}_\w\w)_(?P<time>\d{{8}}T\d{{6}})_[\w-]+{_ENDINGS}",
)


@cache
def _compiled() -> list[re.Pattern[str]]:
    return [re.compile(form, re.IGNORECASE) for form in _FORMS]


def _match(text: object) -> dict[str, str] | None:
    """The name may be any part of a path or an address."""
    parts = re.split(r"[/\\?=&]", text.strip()) if isinstance(text, str) and 30 < len(text) < 4096 else []
    matches = (form.fullmatch(part) for part in reversed(parts) for form in _compiled())
    return next((match.groupdict() for match in matches if match), None)


def is_product_name(text: object) -> bool:
    return _match(text) is not None


def read_name(text: object) -> dict[str, str]:
    """Unparsed facts. A name never gives the processing date, and ER01_ and ER02_ names give no processor."""
    parts = _match(text)
    if parts is None:
        example = "SAR_IMP_1PNESA19960808_205906_00000017G158_00458_26498_0000.E1"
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
    return facts | {"processor": "PGS"} if "originator" in parts else facts


def names_one_mission(text: object) -> bool:
    """False for a name without its ending, which may be ERS-1's or ERS-2's."""
    return bool((parts := _match(text)) and ("mission" in parts or parts["type"].upper() == "ASA"))
