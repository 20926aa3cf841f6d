"""Warnings that are computed from a product's own values, in the order in which they are given."""

from __future__ import annotations

import math
from datetime import date

from calkb.caches import Cache
from calkb.editions.conditions import NONE, AnyOf
from calkb.editions.rules import Rule
from calkb.engine.parameters import Parameters
from calkb.errors import MissingFact, Notice, WarningCode
from calkb.facts.kinds import StoredNumber
from calkb.facts.numbers import ANY_SIZE, decibels
from calkb.frozen import Json
from calkb.resolver.check_kit import Lookup, Notices, check
from calkb.resolver.limits import Plausibility, is_from_a_namesake, k_differs, k_tolerance

_MOST_OWNERS = 3


@check()
def _option_k(lookup: Lookup, k: float, mission: str | None = None, product_type: str | None = None) -> Notices:
    return if_far_from_every_k("The option k", k, lookup.edition.limits, mission, product_type)


@check(unless="k")
def _header_k(
    lookup: Lookup,
    header_k: float,
    mission: str | None = None,
    product_type: str | None = None,
    swath: str | None = None,
    polarisation: str | None = None,
) -> Notices:
    k = lookup.parameters.value("k")
    tolerance = k_tolerance(lookup.parameters)
    far_off = if_far_from_every_k("The header's K", header_k, lookup.edition.limits, mission, product_type)
    if k_differs(header_k, k, tolerance):
        whose = _whose_k(header_k, lookup.edition.limits.k_rules(mission, product_type, None, None), tolerance)
        return (
            _two_constants(header_k, k, f"{whose}calkb uses the rules' K. The option k=header uses the header's."),
            *far_off,
        )
    if header_k == k and lookup.limits.get("header_k_against_table"):
        listed = lookup.edition.limits.constants(mission, product_type, swath, polarisation)
        if listed and all(k_differs(header_k, one, tolerance) for one in listed):
            nearest = min(listed, key=lambda one: abs(decibels(one / k)))
            return (*far_off, _two_constants(k, nearest, "The header's is used."))
    return far_off


def _whose_k(header_k: float, rules: tuple[Rule, ...], tolerance_db: float) -> str:
    """A sentence on the products that have the header's K, if any do. It is a clue to a wrong fact."""
    owners = dict.fromkeys(_owner_of(rule) for rule in rules if not k_differs(header_k, rule.value, tolerance_db))
    return f"{header_k:.10g} is {', and '.join(list(owners)[:_MOST_OWNERS])}. " if owners else ""


def _owner_of(rule: Rule) -> str:
    """Such as "UK-PAF's K for products processed before 1992-09-01"."""
    conditions = {one.fact: one for one in rule.when if one.fact not in ("mission", "product_type")}
    makers = [one for one in map(conditions.get, ("facility", "processor")) if isinstance(one, AnyOf)]
    maker = next((one for one in makers if NONE not in one.accepted), None)
    owner = f"{maker}'s K" if maker else "the K"
    dates = [str(one) for one in conditions.values() if one.declared.is_dated]
    beams = [str(conditions[name]) for name in ("swath", "polarisation") if name in conditions]
    if not dates and not beams:
        return owner if maker else f"the K of the rule {rule.id}"
    return " ".join(filter(None, (f"{owner} for", *beams, "products", " and ".join(dates))))


def _two_constants(header_k: float, k: float, outcome: str) -> Notice:
    message = f"The header's K is {header_k:.10g} and the rules' is {k:.10g}, {decibels(k / header_k):+.2f} dB from it."
    return Notice(
        WarningCode.HEADER_DIFFERS, f"{message} {outcome}", "The K in the header is not the one that the rules give."
    )


def if_far_from_every_k(what: str, k: float, limits: Plausibility, mission: str | None, kind: str | None) -> Notices:
    limit = limits.by_mission[mission].get("k_distance_db", math.inf)
    listed = limits.constants(mission, kind)
    factor = 10 ** (limit / 10)
    if not listed or any(one / factor <= k <= one * factor for one in listed):
        return ()
    message = (
        f"{what} is {k:.10g}, over {limit:g} dB from every K for this mission and type ({min(listed):.7g} to "
        f"{max(listed):.7g}). It may be in dB, or have lost a power of ten."
    )
    return (Notice(WarningCode.IMPLAUSIBLE, message, f"{what} is far from every K for this mission and type."),)


@check()
def _antenna_flag(lookup: Lookup, header_antenna_applied: bool) -> Notices:
    applied = lookup.parameters.value("applied_pattern")
    correction = lookup.parameters.value("antenna_correction")
    has_pattern = bool(applied["multiply"]) if applied else None
    if applied is None and not (correction and correction["multiply"]):
        has_pattern = correction is not None and not correction["divide"]
    return _if_flag_differs("the antenna pattern", header_antenna_applied, has_pattern)


@check()
def _spreading_flag(lookup: Lookup, header_range_spreading_applied: bool) -> Notices:
    by_the_rules = lookup.parameters.value("range_spreading_applied")
    return _if_flag_differs("range spreading loss", header_range_spreading_applied, by_the_rules)


def _if_flag_differs(what: str, by_the_header: bool, by_the_rules: bool | None) -> Notices:
    header, rules = ("was not", "was") if by_the_rules else ("was", "was not")
    message = (
        f"The header says that {what} {header} corrected, and the rules say that it {rules}. calkb follows the rules."
    )
    return () if by_the_rules in (None, by_the_header) else (Notice(WarningCode.HEADER_DIFFERS, message),)


def may_be_a_download(limits: Json, processing_date: date, processed_on_acquisition_day: bool) -> bool:
    """People often give a download's day of acquisition as its processing date."""
    since = limits.get("downloads_since")
    return since is not None and (processing_date >= since or processed_on_acquisition_day)


@check(may_be_a_download, unless="processor")
def _processor_not_named(lookup: Lookup, mission: str | None = None) -> Notices:
    other = lookup.what_if("processor", lookup.limits["download_processor"])
    return _COMPARED_WITH_DOWNLOAD[lookup.edition.limits, mission, lookup.parameters, other]


def _compare_with_download(key: tuple[Plausibility, str | None, Parameters, Parameters | str]) -> Notices:
    from calkb.editions.value_changes import compare

    limits, mission, parameters, other = key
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
        f"made those, {' and '.join(differences)}. Give processor. "
        "Note that the date in a file's name is never the processing date."
    )
    gist = "No processor is named, and the processing date suggests a download from ESA, which has other rules."
    return (Notice(WarningCode.PROCESSOR_UNKNOWN, message, gist),) if differences else ()


_COMPARED_WITH_DOWNLOAD = Cache(_compare_with_download, size=4000)


def _is_far_in_the_future(limits: Json, processing_date: date) -> bool:
    return bool(processing_date >= limits.get("mistyped_from", date.max))


@check(_is_far_in_the_future)
def _mistyped_year(lookup: Lookup, processing_date: date) -> Notices:
    message = f"processing_date is {processing_date}, so its year is probably mistyped."
    return (
        Notice(
            WarningCode.IMPLAUSIBLE,
            f"{message} Check it, because the rules depend on it.",
            "The year of processing is probably mistyped.",
        ),
    )


@check()
def _namesake(lookup: Lookup, facility: str, processor: str) -> Notices:
    if not is_from_a_namesake(lookup.limits, facility, processor, lookup.edition):
        return ()
    return (Notice(WarningCode.OUTSIDE_SOURCES, lookup.limits["namesake"]["message"]),)


def _starts_a_split_day(limits: Json, midnight: date | None) -> bool:
    return midnight in limits["split_days"]


@check(_starts_a_split_day)
def _midnight(lookup: Lookup, midnight: date) -> Notices:
    if lookup.what_if("acquisition_time", midnight) != MissingFact.code:
        return ()
    message = (
        "acquisition_time is exactly midnight, on a day during which the answer changes. If a library turned a bare "
        "date into a time, this answer holds only for the start of the day. Give the real time."
    )
    return (Notice(WarningCode.BOUNDARY_DAY, message),)


def _is_a_number(limits: Json, processor_version: str) -> bool:
    return type(processor_version) is StoredNumber


@check(_is_a_number)
def _float_version(lookup: Lookup, processor_version: str) -> Notices:
    message = (
        f"processor_version came as the number {processor_version}, which may stand for {processor_version}0 and would "
        "then get other rules. Give versions as text."
    )
    is_same = lookup.what_if("processor_version", f"{processor_version}0") == lookup.parameters
    return () if is_same else (Notice(WarningCode.VERSION_UNKNOWN, message),)


@check()
def _option_factor(lookup: Lookup, nominal_replica_factor: float) -> Notices:
    lowest, highest = lookup.limits.get("replica_factor", ANY_SIZE)
    if lowest <= nominal_replica_factor <= highest:
        return ()
    message = f"The option nominal_replica_factor is {nominal_replica_factor:g}, outside {lowest:g} to {highest:g}."
    return (Notice(WarningCode.IMPLAUSIBLE, f"{message} Is it in dB?"),)
