"""The facts that an edition knows: those of `rules/vocabulary.toml`, and any that it declares itself."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from functools import cache
from typing import Any

from calkb.errors import InvalidFact, did_you_mean, shown
from calkb.facts.conflicts import PRODUCT_NAME as PRODUCT_NAME
from calkb.facts.conflicts import Facts as Facts
from calkb.facts.kinds import Fact, bad_value, normalised
from calkb.facts.partial import Period, parse_partial
from calkb.files.prepared import parsed
from calkb.frozen import FrozenMap, Json, freeze, iso
from calkb.layout import RULES

DECLARATIONS = parsed((RULES / "vocabulary.toml").read_text(encoding="utf-8-sig"))
BUILT_IN_PARAMETERS: tuple[str, ...] = tuple(DECLARATIONS["parameters"]["titles"])
MAIN_PARAMETERS: tuple[str, ...] = tuple(DECLARATIONS["parameters"]["main"])
# The keys by which a manifest adds values to a built-in fact.
MANIFEST_KEYS = {
    "missions": "mission",
    "product_types": "product_type",
    "facilities": "facility",
    "processors": "processor",
}
# What spreadsheets, R, databases, NumPy, pandas and C write in an empty cell.
BLANKS = frozenset({"", "NA", "N/A", "n/a", "n.d.", "null", "NULL", "None", "none", "-", "–", "—", "\\N"})
BLANKS |= {"NaN", "nan", "NAN", "-nan", "NaT", "nat", "<NA>"}
_IGNORED_UNIT = re.compile(r"\s*[(\[](?:deg|degrees|°|utc|linear|pixels|y+-m+-d+)[)\]]\s*$", re.IGNORECASE)


def title_of(parameter: str) -> str:
    """A parameter of an edition's own goes by its name, with spaces."""
    titles = DECLARATIONS["parameters"]["titles"] | DECLARATIONS["parameters"]["other_titles"]
    return str(titles.get(parameter) or parameter[:1].upper() + parameter[1:].replace("_", " "))


def name_key(spelling: str) -> str:
    """A name or heading without case, punctuation or an expected unit. Other units, such as (dB), stay."""
    return normalised(_IGNORED_UNIT.sub("", spelling[:200]))


def unboxed(value: object) -> object:
    """R's jsonlite writes a single value as a list of one."""
    return value[0] if type(value) is list and len(value) == 1 else value


def is_blank(value: object) -> bool:
    value = unboxed(value)
    return value.strip() in BLANKS if type(value) is str else plain_value(value) is None


def plain_value(value: Any) -> Any:
    """A NumPy or pandas scalar as Python's own. Their marks for a missing value become None."""
    if type(value).__module__ == "numpy" and getattr(value, "ndim", 1) == 0:
        if value.dtype.kind == "M":
            unit = "D" if value.dtype.str.endswith("[D]") else "us"
            is_too_far = type(value.astype("datetime64[D]").item()) is int
            return str(value) if is_too_far else value.astype(f"datetime64[{unit}]").item()
        value = float(str(value)) if value.dtype.kind == "f" else value.item()  # a float32's 6.8 stays 6.8
    is_missing = type(value).__name__ in ("NAType", "NaTType") or (
        isinstance(value, float | Decimal) and value != value
    )
    return None if is_missing else value


class Vocabulary(FrozenMap[Fact]):
    def __init__(self, facts: Mapping[str, Fact]) -> None:
        super().__init__(facts)
        self._parsers = {name: fact.parse for name, fact in facts.items()}
        self._shortcuts = {name: fact.shortcut for name, fact in facts.items()}
        self._names = {normalised(spelling): name for name, fact in facts.items() for spelling in (*fact.aliases, name)}
        self._names[normalised(PRODUCT_NAME)] = PRODUCT_NAME
        self._dated = [name for name, fact in facts.items() if fact.is_dated]
        self._order = (*facts, PRODUCT_NAME)
        self.facilities = facts["facility"].values
        self.dated_processors = frozenset(facts["processor"].since)

    def extended(self, manifest: Json) -> Vocabulary:
        """Raises ValueError if the manifest would change what a fact already means."""
        facts = dict(self)
        additions = [(name, {"values": manifest[key]}) for key, name in MANIFEST_KEYS.items() if key in manifest]
        for name, entry in (*additions, *manifest.get("facts", {}).items()):
            facts[name] = _with_more(facts[name], entry) if name in facts else self._new_fact(name, entry)
        return Vocabulary(facts) if additions or "facts" in manifest else self

    def _new_fact(self, name: str, entry: Json) -> Fact:
        if clash := self.name_of(name):
            raise ValueError(f"the fact {name} is spelt too much like {clash}.")
        if "kind" not in entry or (entry["kind"] == "label") != bool(entry.get("values")):
            raise ValueError(
                f"the fact {name} needs a `kind`. A label also needs `values`, and no other kind takes them."
            )
        return _with_more(Fact(name, **freeze(entry)), {})

    def name_of(self, spelling: str) -> str | None:
        """A fact's proper name, or `product_name`."""
        return self._names.get(name_key(spelling))

    def parse(self, given: Mapping[str, object]) -> Facts:
        """Typed values under their proper names, without the absent ones. A product's name is left as it is."""
        facts = {}
        shortcuts = self._shortcuts
        for name, value in given.items():
            if (shortcut := shortcuts.get(name)) is None:
                return self._parse_renamed(given)
            if type(value) is list:
                value = unboxed(value)
            if type(value) is str:
                if (typed := shortcut(value)) is not None:
                    facts[name] = typed
                    continue
                if value.strip() in BLANKS:
                    continue
            elif value is None or (value := plain_value(value)) is None:
                continue
            try:
                typed = parse_partial(self[name], value) or self._parsers[name](value)
            except ValueError as error:
                raise bad_value(name, value, error) from None
            if typed is not None and typed != "":  # text of NULs alone is blank
                facts[name] = typed
        return facts

    def _parse_renamed(self, given: Mapping[str, object]) -> Facts:
        renamed = {}
        for spelling, value in given.items():
            name = self.name_of(str(spelling))
            if name is None:
                hint = did_you_mean(str(spelling), self) or f" The facts are: {', '.join(self)}."
                raise InvalidFact(f"{shown(spelling)} is not a fact.{hint}", shown(spelling).strip("'"))
            if name in renamed:
                raise InvalidFact(f"{name} is given twice.", name)
            renamed[name] = value
        product_name = renamed.pop(PRODUCT_NAME, None)
        facts = self.parse(renamed)
        return facts if is_blank(product_name) else facts | {PRODUCT_NAME: product_name}

    def to_json(self, facts: Facts) -> Json:
        written = {name: facts[name] for name in filter(facts.__contains__, self._order)}
        for name in self._dated:
            if name in written:
                written[name] = str(written[name]) if type(written[name]) is Period else iso(written[name])
        return written

    def __reduce__(self) -> tuple[object, ...]:
        return Vocabulary, (dict(self),)


def _with_more(fact: Fact, entry: Json) -> Fact:
    """The fact with more values, spellings and groups. A group may list an earlier group for all its members."""
    may_grow = {"values", "spellings", "groups", "since", "description"}
    if changed := [key for key in entry.keys() - may_grow if freeze(entry[key]) != freeze(getattr(fact, key))]:
        raise ValueError(f"the fact {fact.name} is already declared, so its `{min(changed)}` cannot change.")
    spellings = dict(fact.spellings)
    for value, more in entry.get("spellings", {}).items():
        spellings[value] = (*spellings.get(value, ()), *more)
    grown = replace(
        fact,
        values=tuple(dict.fromkeys((*fact.values, *entry.get("values", ())))),
        spellings=FrozenMap(spellings),
        since=FrozenMap({**fact.since, **entry.get("since", {})}),
    )
    for group, more in entry.get("groups", {}).items():
        members = (*grown.groups.get(group, ()), *grown.members_of(more))
        grown = replace(grown, groups=FrozenMap({**grown.groups, group: members}))
    return grown


FACTS = Vocabulary({name: Fact(name, **freeze(entry)) for name, entry in DECLARATIONS["facts"].items()})


@cache
def latest_facts() -> Vocabulary:
    """The built-in facts, with the names that the latest editions add. Released editions keep to their own."""
    manifest = parsed((RULES / DECLARATIONS["latest_names"]).read_text(encoding="utf-8-sig"))
    return FACTS.extended({"facts": manifest["facts"]})
