"""Warnings computed from a product's own values. `resolve` and `resolve_frame` both derive their work from CHECKS."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from calkb.engine.parameters import Parameters
from calkb.errors import MissingFact, Notice, WarningCode
from calkb.facts.kinds import StoredNumber
from calkb.facts.numbers import ANY_SIZE, NEGLIGIBLE_DB, decibels
from calkb.facts.vocabulary import Facts
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.limits import K_LABELS, Plausibility, k_differs, k_tolerance
from calkb.resolver.overrides import Overrides, fill_in

Notices = tuple[Notice, ...]
Reads = Mapping[str, Callable[[KnowledgeBase], Iterable[float | date]] | None]
CheckFunction = Callable[[Facts, Parameters, KnowledgeBase, Overrides], Notices]


class Check(NamedTuple):
    """It runs if the facts or options in `needs` are all given, and `unless` is not.

    `reads` names every fact that it looks at. For a date, number or version it gives a function of the edition, which
    lists the values from which the result can differ. With None, every value is taken to matter. `same_day` names two
    dates whose falling on one day matters too, and `at_midnight` a time whose bare date it looks up.

    A check may ask what a label that is left out would give. It must not change a label or a date that is given, or a
    version in text: frames rely on that.
    """

    run: CheckFunction
    reads: Reads
    needs: tuple[str, ...] = ()
    unless: str | None = None
    same_day: tuple[str, str] | None = None
    at_midnight: str | None = None


CHECKS: list[Check] = []


def _check(
    reads: Reads,
    needs: tuple[str, ...] = (),
    unless: str | None = None,
    same_day: tuple[str, str] | None = None,
    at_midnight: str | None = None,
) -> Callable[[CheckFunction], None]:
    return lambda function: CHECKS.append(Check(function, reads, needs, unless, same_day, at_midnight))


def checks_for(*names: str) -> list[CheckFunction]:
    """The checks to run when these facts and options are given, last first."""
    return [one.run for one in reversed(CHECKS) if {*one.needs} <= {*names} and one.unless not in names]


def _what_if(facts: Facts, edition: KnowledgeBase, options: Overrides) -> Parameters | str:
    """The parameters for other facts, or the code of the refusal."""
    outcome = edition.engine.outcome(facts, options.bits)
    if outcome.refusal:
        return outcome.refusal.code
    return fill_in(outcome, facts, options) if outcome.variables else outcome.parameters


@_check(reads={"mission": None, "product_type": None}, needs=("k",))
def _option_k(facts: Facts, parameters: Parameters, edition: KnowledgeBase, options: Overrides) -> Notices:
    return _if_far_from_every_k("The option k", options.values["k"], edition.limits, *map(facts.get, K_LABELS[:2]))


def _around_each_k(edition: KnowledgeBase, *margins_db: float) -> Iterable[float]:
    for factor in {10 ** (margin / 10) for margin in margins_db}:
        for k in edition.limits.constants():
            yield from (k / factor, math.nextafter(k * factor, math.inf))


def _header_k_bounds(edition: KnowledgeBase) -> Iterable[float]:
    tolerances = (rule.value for rule in edition.rules if rule.parameter == "header_k_tolerance_db" and rule.value)
    return _around_each_k(edition, 0, NEGLIGIBLE_DB, *tolerances, *edition.limits.values("k_distance_db"))


@_check(reads={"header_k": _header_k_bounds, **dict.fromkeys(K_LABELS)}, needs=("header_k",), unless="k")
def _header_k(facts: Facts, parameters: Parameters, edition: KnowledgeBase, options: Overrides) -> Notices:
    get = facts.get
    k = parameters.value("k")
    tolerance = k_tolerance(parameters)
    labels = get("mission"), get("product_type"), get("swath"), get("polarisation")
    return _header_k_warnings(edition.limits, facts["header_k"], k, tolerance, labels)


@lru_cache(maxsize=4096)
def _header_k_warnings(
    limits: Plausibility, header_k: float, k: float, tolerance: float, labels: tuple[str | None, ...]
) -> Notices:
    """Cached, since an archive's headers hold few distinct K."""
    far_off = _if_far_from_every_k("The header's K", header_k, limits, *labels[:2])
    if k_differs(header_k, k, tolerance):
        return (_two_constants(header_k, k, "The rules win; the option k=header takes the header's."), *far_off)
    if header_k == k and limits.by_mission[labels[0]].get("header_k_against_table"):
        listed = limits.constants(*labels)
        if listed and all(k_differs(header_k, one, tolerance) for one in listed):
            nearest = min(listed, key=lambda one: abs(decibels(one / k)))
            return (*far_off, _two_constants(k, nearest, "The header's is used."))
    return far_off


def _two_constants(header_k: float, k: float, outcome: str) -> Notice:
    message = f"The header's K is {header_k:.10g} and the rules' is {k:.10g}, {decibels(k / header_k):+.2f} dB from it."
    return Notice(WarningCode.HEADER_DIFFERS, f"{message} {outcome}")


def _if_far_from_every_k(what: str, k: float, limits: Plausibility, mission: str | None, kind: str | None) -> Notices:
    limit = limits.by_mission[mission].get("k_distance_db", math.inf)
    listed = limits.constants(mission, kind)
    factor = 10 ** (limit / 10)
    if not listed or any(one / factor <= k <= one * factor for one in listed):
        return ()
    message = (
        f"{what} is {k:.10g}, over {limit:g} dB from every K for this mission and type ({min(listed):.7g} to "
        f"{max(listed):.7g}). It may be in dB, or have lost a power of ten."
    )
    return (Notice(WarningCode.IMPLAUSIBLE, message),)


@_check(reads={"header_antenna_applied": None}, needs=("header_antenna_applied",))
def _antenna_flag(facts: Facts, parameters: Parameters, edition: KnowledgeBase, options: Overrides) -> Notices:
    applied = parameters.value("applied_pattern")
    correction = parameters.value("antenna_correction")
    has_pattern = bool(applied["multiply"]) if applied else None
    if applied is None and not (correction and correction["multiply"]):
        has_pattern = correction is not None and not correction["divide"]
    return _if_flag_differs("the antenna pattern", facts["header_antenna_applied"], has_pattern)


@_check(reads={"header_range_spreading_applied": None}, needs=("header_range_spreading_applied",))
def _spreading_flag(facts: Facts, parameters: Parameters, edition: KnowledgeBase, options: Overrides) -> Notices:
    by_the_rules = parameters.value("range_spreading_applied")
    return _if_flag_differs("range spreading loss", facts["header_range_spreading_applied"], by_the_rules)


def _if_flag_differs(what: str, by_the_header: bool, by_the_rules: bool | None) -> Notices:
    header, rules = ("was not", "was") if by_the_rules else ("was", "was not")
    message = f"The header says that {what} {header} corrected, and the rules that it {rules}. The rules win."
    return () if by_the_rules in (None, by_the_header) else (Notice(WarningCode.HEADER_DIFFERS, message),)


@_check(
    reads={
        "processing_date": lambda edition: edition.limits.values("downloads_since"),
        "header_k": lambda edition: _around_each_k(edition, *edition.limits.values("processor_tolerance_db")),
        "mission": None,
    },
    needs=("processing_date",),
    unless="processor",
    same_day=("processing_date", "acquisition_time"),
)
def _processor_not_named(facts: Facts, parameters: Parameters, edition: KnowledgeBase, options: Overrides) -> Notices:
    """Warn if the product may be a download from ESA. People often give its acquisition day as the processing date."""
    limits = edition.limits.by_mission[facts.get("mission")]
    processed = facts["processing_date"]
    since = limits.get("downloads_since")
    acquired = facts.get("acquisition_time")
    if not (since and (processed >= since or (acquired and processed.toordinal() == acquired.toordinal()))):
        return ()
    other = _what_if(facts | {"processor": limits["download_processor"]}, edition, options)
    return _compare_with_download(edition.limits, facts.get("mission"), parameters, other)


@lru_cache(maxsize=4096)
def _compare_with_download(
    limits: Plausibility, mission: str | None, parameters: Parameters, other: Parameters | str
) -> Notices:
    from calkb.editions.value_changes import compare

    edition = limits.edition
    processor = limits.by_mission[mission]["download_processor"]
    differences = ["the answer depends on more facts"] if other == MissingFact.code else []
    for name, symbol in {"k": "K", "nominal_replica_factor": "n", "antenna_correction": "Ci"}.items():
        change = isinstance(other, Parameters) and compare(
            name, edition, parameters.value(name), edition, other.value(name)
        )
        if change and abs(change.db or 0) > limits.by_mission[mission]["processor_tolerance_db"]:
            differences.append(f"{symbol} differs by {'up to ' if change.db_range else ''}{change.db:+.2f} dB")
    message = (
        f"No processor is named, and the processing date suggests a download from ESA. For {processor}, which "
        f"made those, {' and '.join(differences)}. Give processor; a file's name never shows its processing date."
    )
    return (Notice(WarningCode.PROCESSOR_UNKNOWN, message),) if differences else ()


@_check(reads={"processing_date": lambda edition: edition.limits.values("mistyped_from")}, needs=("processing_date",))
def _mistyped_year(facts: Facts, parameters: Parameters, edition: KnowledgeBase, options: Overrides) -> Notices:
    processed = facts["processing_date"]
    if processed < edition.limits.by_mission[facts.get("mission")].get("mistyped_from", date.max):
        return ()
    message = f"processing_date is {processed}, so its year is probably mistyped. The date picks the rules: check it."
    return (Notice(WarningCode.IMPLAUSIBLE, message),)


@_check(reads={"facility": None, "processor": None, "mission": None}, needs=("facility", "processor"))
def _namesake(facts: Facts, parameters: Parameters, edition: KnowledgeBase, options: Overrides) -> Notices:
    """Another agency's processor that has the name of ESA's."""
    if facts["facility"] in edition.facts.facilities:
        return ()
    namesake = edition.limits.by_mission[facts.get("mission")].get("namesake")
    if not namesake or facts["processor"] != namesake["processor"]:
        return ()
    is_theirs = facts["facility"].upper().startswith(namesake["facility_prefix"])
    return (Notice(WarningCode.OUTSIDE_SOURCES, namesake["message"]),) if is_theirs else ()


@_check(reads={}, needs=("acquisition_time",), at_midnight="acquisition_time")
def _midnight(facts: Facts, parameters: Parameters, edition: KnowledgeBase, options: Overrides) -> Notices:
    acquired = facts["acquisition_time"]
    if type(acquired) is date or acquired.hour or acquired not in edition.limits.split_days:
        return ()
    if _what_if(facts | {"acquisition_time": acquired.date()}, edition, options) != MissingFact.code:
        return ()
    message = (
        "acquisition_time is exactly midnight, on a day during which the answer changes. If a library turned a bare "
        "date into a time, this answer holds only for the start of the day. Give the real time."
    )
    return (Notice(WarningCode.BOUNDARY_DAY, message),)


# It adds no bounds, since frames keep every version that is a number apart.
@_check(reads={"processor_version": lambda edition: ()}, needs=("processor_version",))
def _float_version(facts: Facts, parameters: Parameters, edition: KnowledgeBase, options: Overrides) -> Notices:
    if type(version := facts["processor_version"]) is not StoredNumber:
        return ()
    message = (
        f"processor_version came as the number {version}, which may stand for {version}0 and would then get other "
        "rules. Give versions as text."
    )
    is_same = _what_if(facts | {"processor_version": f"{version}0"}, edition, options) == parameters
    return () if is_same else (Notice(WarningCode.VERSION_UNKNOWN, message),)


@_check(reads={"mission": None}, needs=("nominal_replica_factor",))
def _option_factor(facts: Facts, parameters: Parameters, edition: KnowledgeBase, options: Overrides) -> Notices:
    lowest, highest = edition.limits.by_mission[facts.get("mission")].get("replica_factor", ANY_SIZE)
    factor = options.values["nominal_replica_factor"]
    message = f"The option nominal_replica_factor is {factor:g}, outside {lowest:g} to {highest:g}. Is it in dB?"
    return () if lowest <= factor <= highest else (Notice(WarningCode.IMPLAUSIBLE, message),)
