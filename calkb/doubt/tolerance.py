"""The option `tolerance_db`: answer where the doubt is small enough, and refuse where it is not."""

from __future__ import annotations

import math
from dataclasses import replace

from calkb.doubt.alternatives import Alternative
from calkb.doubt.spread import Spread, SpreadLeft, spread_for, spread_of
from calkb.doubt.wording import what_it_would_settle
from calkb.editions.value_changes import size_text
from calkb.engine.refusals import Refusal, Wording
from calkb.engine.sampling import filled_in
from calkb.errors import CalkbError, InDoubt, MissingFact, Notice, TooLarge, WarningCode
from calkb.facts.conflicts import conflicts_in
from calkb.facts.numbers import NEGLIGIBLE_DB
from calkb.facts.product import Product, facts_of
from calkb.radiometry.derived_values import lacks_replica, latitude_outside, limits_of, needed
from calkb.radiometry.obstacles import tables_by_latitude
from calkb.resolver.answering import answer_for, own_warnings
from calkb.resolver.check_kit import Lookup
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.limits import k_differs, k_tolerance
from calkb.resolver.overrides import Overrides
from calkb.resolver.results import Resolution


def answer_within(product: Product, edition: KnowledgeBase, overrides: Overrides, tolerance_db: float) -> Resolution:
    try:
        answer = answer_for(product, edition, overrides)
    except MissingFact as error:
        if not isinstance(error.wording, Wording):
            raise  # no open fact is the cause
        answer = _estimate(product, edition, overrides, tolerance_db, error.wording.refusal)
    else:
        spread = spread_for(product, edition, overrides)
        start = spread.alternative_of(answer)
        if excess := _excess(spread, start, tolerance_db, product, overrides):
            conflicts = " ".join(conflict.statement for conflict in conflicts_in(facts_of(answer.product)))
            advice = conflicts or _advice(spread)
            advice = advice or "The sources can be read in more than one way. `calkb candidates` lists them."
            raise Refusal(InDoubt.code, f"{excess} {advice}", "tolerance_db").error(facts_of(product))
    return replace(answer, tolerance_db=tolerance_db)


def _estimate(
    product: Product, edition: KnowledgeBase, overrides: Overrides, tolerance_db: float, refusal: Refusal
) -> Resolution:
    facts = facts_of(product)
    try:
        spread = spread_for(product, edition, overrides)
    except TooLarge:
        raise refusal.error(facts) from None
    if not spread.by_centrality:
        raise refusal.error(facts)
    by_header = [one for one in spread.by_centrality if _has_the_headers_k(one, product)]
    fitting = [one for one in by_header if spread.farthest_from(one) <= tolerance_db + NEGLIGIBLE_DB]
    chosen = (fitting or spread.by_centrality)[0]
    assert chosen.parameters
    if excess := _excess(spread, chosen, tolerance_db, product, overrides):
        raise refusal._replace(message=f"{excess} {refusal.message}").error(facts)
    which = "the one that has the header's K" if fitting else "the most central one"
    notice = Notice(
        WarningCode.ESTIMATED,
        f"The answer depends on {', '.join(refusal.missing)}. Of {len(spread.answered)} candidates, calkb took "
        f"{which}. σ0 by any other differs by at most "
        f"{size_text(spread.farthest_from(chosen))}. {_advice(spread)}".strip(),
    )
    filled = filled_in(edition.engine.space, chosen.boxes[0], chosen.facts_for(facts))
    warnings, deferred = edition.completer.warnings(filled, facts, overrides.bits)
    own = own_warnings(product, Lookup(facts, chosen.parameters, edition, overrides))
    return Resolution(product, edition, chosen.parameters, (notice, *own, *warnings), deferred)


def _has_the_headers_k(alternative: Alternative, product: Product) -> bool:
    parameters = alternative.parameters
    if parameters is None or product.header_k is None:
        return False
    return not k_differs(product.header_k, parameters.value("k"), k_tolerance(parameters))


def refusal_of_sigma0(spread: Spread, product: Product, clamp_latitude: bool) -> CalkbError | None:
    """The error that σ0 would raise for some of the candidates, and not for others."""
    if product.latitude is None or clamp_latitude or len(spread.distinct) < 2:
        return None
    errors = []
    for one in spread.distinct.values():
        answer = spread.as_answer(one, product)
        try:
            for table in tables_by_latitude(answer):
                latitude_outside(answer, table)
        except CalkbError as error:
            errors.append(error)
    return errors[0] if 0 < len(errors) < len(spread.distinct) else None


def _excess(spread: Spread, start: Alternative, tolerance_db: float, product: Product, overrides: Overrides) -> str:
    """Why the doubt is too large, or nothing."""
    doubt_db = spread.farthest_from(start)
    if spread.refused:
        codes = " or ".join(str(one.error) for one in spread.refused)
        differ = f"Its answers differ by up to {size_text(doubt_db)}."
        return f"The product could be {codes}, which no tolerance covers. {differ}"
    if error := refusal_of_sigma0(spread, product, overrides.clamp_latitude):
        return f"The σ0 of one candidate would be {error.code}, which no tolerance covers. {error.message}"
    if has_reading_in_prose(spread):
        return "A warning speaks of another reading that this edition does not hold as data, so its size is unknown."
    if math.isinf(doubt_db):
        return "The candidates cannot be compared in σ0."
    if doubt_db > tolerance_db + NEGLIGIBLE_DB:
        return f"σ0 could be off by {size_text(doubt_db)}, and tolerance_db is {tolerance_db:g}."
    return ""


def has_reading_in_prose(spread: Spread) -> bool:
    """Whether σ0 uses a parameter whose other reading an older edition gives only in words.

    The choice of geometry is left out, since it hardly moves σ0.
    """
    used = {name for effect in spread.distinct for name, _ in effect} - {"geometry_method"}
    return not used.isdisjoint(spread.alternatives.in_prose)


def _advice(spread: Spread) -> str:
    for fact, left in spread.open_facts.items():
        return f"{what_it_would_settle(fact, *left)} Give {fact}."
    return ""


def with_replica_assumed(answer: Resolution) -> Resolution:
    """For σ0 under a tolerance: take an unknown replica ratio as 1, and count the most that it is known to vary."""
    if answer.tolerance_db is None:
        return answer
    spread = spread_of(answer)
    if not (variation_db := replica_variation_db(spread, answer)):
        return answer
    doubt_db = spread.farthest_from(spread.alternative_of(answer)) + variation_db
    unknown = f"No replica power is given, and it varies by up to {variation_db:g} dB."
    if doubt_db > answer.tolerance_db + NEGLIGIBLE_DB:
        message = f"So σ0 could be off by {size_text(doubt_db)}, and tolerance_db is {answer.tolerance_db:g}."
        raise MissingFact(f"{unknown} {message} Give replica_power or chirp_density.", "replica_power")
    message = f"Its ratio is taken as 1, so σ0 may be off by {size_text(doubt_db)}. replica_power would settle that."
    notice = Notice(WarningCode.ESTIMATED, f"{unknown} {message}")
    return replace(answer, warnings=(*answer.warnings, notice), replica_is_assumed=True)


def replica_variation_db(spread: Spread, answer: Resolution) -> float:
    """The largest among the alternatives that lack their replica power, or 0."""
    others = [spread.as_answer(one, answer.product) for one in spread.distinct.values()]
    return max((limits_of(one).get("replica_variation_db", 0.0) for one in others if lacks_replica(one)), default=0.0)


def open_facts(spread: Spread, product: Product) -> dict[str, SpreadLeft]:
    """The facts that pick the candidate, and then the measure of the replica, if σ0 needs one that is not given."""
    found = dict(spread.open_facts)
    for one in spread.distinct.values():
        if lacks_replica(answer := spread.as_answer(one, product)):
            overall = spread.overall or 0.0
            found.setdefault(needed(answer, "replica_measure"), SpreadLeft(overall, overall))
    return found
