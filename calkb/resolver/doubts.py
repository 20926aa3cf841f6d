"""Warnings that no cell can hold: they weigh a product's own numbers, or ask what if a fact were a slip."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from functools import lru_cache
from typing import Any

from calkb.editions.conditions import may_hold
from calkb.editions.coverage import REQUIRED
from calkb.editions.value_changes import NEGLIGIBLE_DB, compare
from calkb.engine.parameters import Parameters
from calkb.errors import MissingFact, Notice
from calkb.facts.dates import day_of, start_of
from calkb.facts.kinds import FloatVersion
from calkb.facts.numbers import ANY_SIZE, decibels
from calkb.facts.product import facts_of
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.results import Resolution

WhatIf = Callable[..., Parameters | str]


@lru_cache(maxsize=64)
def limits_for(edition: KnowledgeBase, mission: str | None) -> Mapping[str, Any]:
    """What the edition's `limits` references say of a mission. Older editions have none, and so check nothing."""
    fitting = [
        reference.value
        for key, reference in edition.references.items()
        if key.startswith("limits") and may_hold(reference.when, {"mission": mission})
    ]
    return {name: value for values in fitting for name, value in values.items()}


def limits_of(resolution: Resolution) -> Mapping[str, Any]:
    return limits_for(resolution.knowledge_base, resolution.product.mission)


def implausible(message: str) -> Notice:
    return Notice("implausible", message)


def doubts(answer: Resolution, options: Mapping[str, float], what_if: WhatIf) -> Iterator[Notice]:
    facts = facts_of(answer.product)
    yield from _about_k(answer, facts, options)
    yield from _about_flags(answer, facts)
    if "processor" not in facts and may_be_a_download(facts, limits_of(answer)):
        yield from _about_processor(answer, what_if)
    acquired, version = facts.get("acquisition_time"), facts.get("processor_version")
    is_midnight = isinstance(acquired, datetime) and acquired == start_of(acquired.date())
    if is_midnight and what_if(acquisition_time=day_of(facts["acquisition_time"])) == MissingFact.code:
        yield Notice(
            "boundary-day",
            "acquisition_time is exactly midnight, on a day during which the answer changes. If a library widened "
            "a bare date, this answer holds only for the day's start. Give the real time.",
        )
    if isinstance(version, FloatVersion) and what_if(processor_version=f"{version}0") != answer.parameters:
        yield Notice(
            "version-unknown",
            f"processor_version came as the number {version}, which may stand for {version}0 and would then get other "
            "rules. Give versions as text.",
        )
    lowest, highest = (
        limits_of(answer).get("replica_factor", ANY_SIZE) if "nominal_replica_factor" in options else ANY_SIZE
    )
    if not lowest <= (factor := options.get("nominal_replica_factor", 0)) <= highest:
        yield implausible(
            f"The option nominal_replica_factor is {factor:g}, outside {lowest:g} to {highest:g}. Is it in dB?"
        )


def slack_of(resolution: Resolution) -> float:
    """The factor by which two K may differ and still agree."""
    return float(10 ** ((resolution.get("header_k_tolerance_db") or NEGLIGIBLE_DB) / 10))


def header_k_differs(resolution: Resolution, k: float) -> bool:
    slack = slack_of(resolution)
    return not k / slack <= resolution.product.header_k <= k * slack


@lru_cache(maxsize=1024)
def listed_constants(edition: KnowledgeBase, **labels: str | None) -> tuple[float, ...]:
    """Every K that the edition has for products with these labels."""
    rules = [rule for rule in edition.rules if rule.parameter == REQUIRED and rule.value]
    return tuple(
        {rule.value: None for rule in rules if may_hold(tuple(one for one in rule.when if one.fact in labels), labels)}
    )


def _about_k(answer: Resolution, facts: Mapping[str, Any], options: Mapping[str, float]) -> Iterator[Notice]:
    header_k, k, edition = facts.get("header_k"), answer.k, answer.knowledge_base
    if "k" in options:
        yield from _if_far_off(answer, "The option k", k)
    elif header_k and header_k_differs(answer, k):
        yield _k_differs(header_k, k, "The rules win; the option k=header takes the header's.")
        yield from _if_far_off(answer, "The header's K", header_k)
    elif header_k == k:
        yield from _if_far_off(answer, "The header's K", k)
        if limits_of(answer).get("header_k_against_table"):
            listed = listed_constants(
                edition, **{name: facts.get(name) for name in ("mission", "product_type", "swath", "polarisation")}
            )
            if listed and all(header_k_differs(answer, one) for one in listed):
                yield _k_differs(k, min(listed, key=lambda one: abs(decibels(one / k))), "The header's is used.")


def _k_differs(header_k: float, k: float, outcome: str) -> Notice:
    message = f"The header's K is {header_k:.10g} and the rules' is {k:.10g}, {decibels(k / header_k):+.2f} dB from it."
    return Notice("header-differs", f"{message} {outcome}")


def _if_far_off(answer: Resolution, what: str, k: float) -> Iterator[Notice]:
    if limit := limits_of(answer).get("k_distance_db"):
        listed = listed_constants(
            answer.knowledge_base, mission=answer.product.mission, product_type=answer.product.product_type
        )
        factor = 10 ** (limit / 10)
        if listed and not any(one / factor <= k <= one * factor for one in listed):
            yield implausible(
                f"{what} is {k:.10g}, over {limit:g} dB from every K for this mission and type ({min(listed):.7g} to "
                f"{max(listed):.7g}). It may be in dB, or have lost a power of ten."
            )


def _about_flags(answer: Resolution, facts: Mapping[str, Any]) -> Iterator[Notice]:
    applied, correction = answer.get("applied_pattern"), answer.get("antenna_correction")
    has_pattern = bool(applied["multiply"]) if applied else None
    if applied is None and not (correction and correction["multiply"]):
        has_pattern = correction is not None and not correction["divide"]
    for fact, what, by_the_rules in (
        ("header_antenna_applied", "the antenna pattern", has_pattern),
        ("header_range_spreading_applied", "range spreading loss", answer.get("range_spreading_applied")),
    ):
        if by_the_rules is not None and facts.get(fact, by_the_rules) != by_the_rules:
            header, rules = ("was not", "was") if by_the_rules else ("was", "was not")
            message = f"The header says that {what} {header} corrected, and the rules that it {rules}. The rules win."
            yield Notice("header-differs", message)


def may_be_a_download(facts: Mapping[str, Any], limits: Mapping[str, Any]) -> bool:
    """File names show only the day of acquisition, and people type that as the processing date."""
    processed, acquired, since = (
        facts.get("processing_date"),
        facts.get("acquisition_time"),
        limits.get("downloads_since"),
    )
    return bool(processed and since and (processed >= since or (acquired and processed == day_of(acquired))))


def _about_processor(answer: Resolution, what_if: WhatIf) -> Iterator[Notice]:
    limits, edition = limits_of(answer), answer.knowledge_base
    processor = limits["download_processor"]
    other = what_if(processor=processor)
    differences = ["the answer depends on more facts"] * (other == MissingFact.code)
    for name, symbol in {"k": "K", "nominal_replica_factor": "n", "antenna_correction": "Ci"}.items():
        change = (
            None if isinstance(other, str) else compare(name, edition, answer.value(name), edition, other[name].value)
        )
        if change and abs(change.db or 0) > limits["processor_tolerance_db"]:
            differences.append(f"{symbol} differs by {'up to ' * bool(change.db_range)}{change.db:+.2f} dB")
    if differences:
        yield Notice(
            "processor-unknown",
            f"No processor is named, and the processing date suggests a download from ESA. For {processor}, which "
            f"made those, {' and '.join(differences)}. Give processor; a file's name never shows its processing date.",
        )


@lru_cache(maxsize=16)
def deciding_cuts(edition: KnowledgeBase) -> dict[str, tuple[Any, ...]]:
    """For each date and number, every value at which an answer or its warnings' codes can change.

    Data frames rely on this, so a new doubt above must add its bounds here.
    """
    cuts = {axis.fact.name: set(axis.cuts) for axis in edition.engine.space.axes if not axis.labels}
    limits = [limits_for(edition, mission) for mission in (None, *edition.facts["mission"].values)]
    margins = {
        0,
        NEGLIGIBLE_DB,
        *(rule.value for rule in edition.rules if rule.parameter == "header_k_tolerance_db" and rule.value),
    }
    margins |= {one[key] for one in limits for key in ("k_distance_db", "processor_tolerance_db") if key in one}
    for k, factor in itertools.product(listed_constants(edition), (10 ** (margin / 10) for margin in margins)):
        cuts.setdefault("header_k", set()).update((k / factor, math.nextafter(k * factor, math.inf)))
    cuts.setdefault("processing_date", set()).update(
        one["downloads_since"] for one in limits if "downloads_since" in one
    )
    return {name: tuple(sorted(values)) for name, values in cuts.items()}
