"""Put the facts in a product's name together with those that are given outright."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime

from calkb.errors import BadValue, UnsupportedProduct, shown
from calkb.facts.conflicts import (
    MOST_TIME_APART,
    PRODUCT_NAME,
    Conflict,
    Facts,
    against_the_name,
    holds_the_time,
    is_among,
    name_against_date,
    predates,
    with_conflicts,
)
from calkb.facts.names import ProductName, read_name
from calkb.facts.partial import last_day
from calkb.facts.vocabulary import Vocabulary, is_blank, plain_value, unboxed


def with_name(given: Facts, product_name: object, vocabulary: Vocabulary) -> Facts:
    """The given facts, completed by the name. Where the two disagree, the given fact wins and the conflict is kept."""
    text = plain_value(unboxed(product_name))
    if is_blank(text):
        return given
    name = read_name(text)
    facts = dict(given)
    if "product_type" not in facts:
        _require_a_calibrated_type(text, name, vocabulary)
    type_mission = getattr(facts.get("product_type"), "mission", None)
    if name.has_mission_by_orbit and vocabulary["mission"].is_in("ERS", type_mission):
        facts.setdefault("mission", type_mission)  # a type such as ERS-2.SAR.PRI gives the mission outright
    conflicts = [
        *_take_label(facts, "mission", name, vocabulary),
        *_take_label(facts, "product_type", name, vocabulary),
        *_take_time(facts, name, vocabulary),
        *_take_processor(facts, name, vocabulary),
    ]
    if "on_demand" in name.facts:
        facts.setdefault("on_demand", True)
    return with_conflicts(facts | {PRODUCT_NAME: name.text}, conflicts)


def _require_a_calibrated_type(text: object, name: ProductName, vocabulary: Vocabulary) -> None:
    kind = name.facts["product_type"]
    if vocabulary["product_type"].canonical(kind) not in vocabulary["product_type"].usable:
        message = f"{shown(text, 120)} names a product of type {kind}, which calkb does not calibrate."
        raise UnsupportedProduct(message, PRODUCT_NAME)


def _take_label(facts: Facts, fact: str, name: ProductName, vocabulary: Vocabulary) -> Iterator[Conflict]:
    declared = vocabulary[fact]
    canonical = declared.canonical(name.facts[fact])
    if canonical is None:
        yield against_the_name(fact, facts[fact], name.facts[fact], {})
        return
    named = str(canonical)
    if fact in facts and not is_among(named, facts[fact], declared):
        yield against_the_name(fact, facts[fact], named, {fact: named})
    elif fact not in facts or (named not in declared.groups and facts[fact] != named):
        facts[fact] = named


def _take_time(facts: Facts, name: ProductName, vocabulary: Vocabulary) -> Iterator[Conflict]:
    fact = "acquisition_time"
    given = facts.get(fact)
    try:
        named = vocabulary.parse({fact: name.facts[fact]})[fact]
    except BadValue:
        if given is None:
            raise
        yield against_the_name(fact, given, name.facts[fact], {})
        return
    can_exist = "processing_date" not in facts or named.date() <= last_day(facts["processing_date"])
    if given is None or (can_exist and holds_the_time(given, named)):
        facts[fact] = named
    elif not isinstance(given, datetime) or abs(given - named) > MOST_TIME_APART:
        yield against_the_name(fact, given, named, {fact: named} if can_exist else {})


def _take_processor(facts: Facts, name: ProductName, vocabulary: Vocabulary) -> Iterator[Conflict]:
    named = name.facts.get("processor")
    if named is None:
        return
    declared = vocabulary["processor"]
    given = facts.get("processor")
    by_version, slash, _ = facts.get("processor_version", "").partition("/")
    if given is None and slash:  # the version names it, as ASAR/5.00P01 does
        given = declared.canonical(by_version) or by_version
    if given is not None and not is_among(named, given, declared):
        yield against_the_name("processor", given, named, {"processor": named, "processor_version": None})
    elif given != named and predates(facts, named, declared):
        yield name_against_date(facts, named, declared)
    else:
        facts["processor"] = named
