"""The option `tolerance_db`: answer where the doubt is small enough, and refuse where it is not."""

from __future__ import annotations

import math
from dataclasses import replace

from calkb.doubt.alternatives import Alternative
from calkb.doubt.spread import Spread, spread_for, spread_of
from calkb.editions.value_changes import size_text
from calkb.engine.refusals import Refusal, Wording
from calkb.engine.sampling import filled_in
from calkb.errors import InDoubt, MissingFact, Notice, TooLarge, WarningCode
from calkb.facts.numbers import NEGLIGIBLE_DB
from calkb.facts.product import Product, facts_of
from calkb.radiometry.derived_values import lacks_replica, limits_of
from calkb.resolver.answering import answer_for, own_warnings
from calkb.resolver.check_kit import Lookup
from calkb.resolver.knowledge_base import KnowledgeBase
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
        if excess := _excess(spread, start, tolerance_db):
            advice = _advice(spread) or "The sources can be read in more than one way. `calkb candidates` lists them."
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
    chosen = spread.most_central
    if chosen is None or chosen.parameters is None:
        raise refusal.error(facts)
    if excess := _excess(spread, chosen, tolerance_db):
        raise refusal._replace(message=f"{excess} {refusal.message}").error(facts)
    notice = Notice(
        WarningCode.ESTIMATED,
        f"The answer depends on {', '.join(refusal.missing)}, so it is the most central of "
        f"{len(spread.answered)} candidates. σ0 by any other differs by at most "
        f"{size_text(spread.farthest_from(chosen))}. {_advice(spread)}".strip(),
    )
    filled = filled_in(edition.engine.space, chosen.boxes[0], facts | chosen.kind)
    warnings, deferred = edition.completer.warnings(filled, facts, overrides.bits)
    own = own_warnings(product, Lookup(facts, chosen.parameters, edition, overrides))
    return Resolution(product, edition, chosen.parameters, (notice, *own, *warnings), deferred)


def _excess(spread: Spread, start: Alternative, tolerance_db: float) -> str:
    """Why the doubt is too large, or nothing."""
    doubt_db = spread.farthest_from(start)
    if spread.refused:
        codes = " or ".join(str(one.error) for one in spread.refused)
        differ = f"Its answers differ by up to {size_text(doubt_db)}."
        return f"The product could be {codes}, which no tolerance covers. {differ}"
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
    best = next(iter(spread.open_facts), None)
    return f"{best} would settle most." if best else ""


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
