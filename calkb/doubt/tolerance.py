"""The option `tolerance_db`: answer where the doubt is small enough, and refuse where it is not."""

from __future__ import annotations

import math
from dataclasses import replace

from calkb.doubt.alternatives import Alternative, Alternatives, alternatives_of
from calkb.doubt.spread import Spread, SpreadLeft, spread_for
from calkb.doubt.wording import what_it_would_settle
from calkb.editions.value_changes import size_text
from calkb.engine.refusals import Refusal, Wording
from calkb.engine.sampling import filled_in
from calkb.errors import CalkbError, InDoubt, MissingFact, Notice, TooLarge, WarningCode
from calkb.facts.conflicts import by_the_losers, conflicts_in, sets_of_losers
from calkb.facts.numbers import NEGLIGIBLE_DB
from calkb.facts.product import Product, facts_of
from calkb.radiometry.derived_values import lacks_replica, latitude_outside, needed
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
        answer = replace(answer, doubt_db=spread.farthest_from(start))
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
        f"The answer depends on {', '.join(refusal.missing)}. Of {len(spread.alternatives.answered)} candidates, "
        f"calkb took {which}. Before the ADC loss, σ0 by any other differs by at most "
        f"{size_text(spread.farthest_from(chosen))}. {_advice(spread)}".strip(),
        "Some facts are not known, so one of several possible calibrations was taken.",
    )
    filled = filled_in(edition.engine.space, chosen.boxes[0], chosen.facts_for(facts))
    warnings, deferred = edition.completer.warnings(filled, facts, overrides.bits)
    own = own_warnings(product, Lookup(facts, chosen.parameters, edition, overrides))
    answer = Resolution(product, edition, chosen.parameters, (notice, *own, *warnings), deferred)
    return replace(answer, doubt_db=spread.farthest_from(chosen), missing_facts=refusal.missing)


def _has_the_headers_k(alternative: Alternative, product: Product) -> bool:
    parameters = alternative.parameters
    if parameters is None or product.header_k is None:
        return False
    return not k_differs(product.header_k, parameters.value("k"), k_tolerance(parameters))


def refusal_of_sigma0(alternatives: Alternatives, product: Product, clamp_latitude: bool) -> CalkbError | None:
    """The error that σ0 would raise for some of the candidates, and not for others."""
    latitudes = alternatives.latitudes
    if product.latitude is None or clamp_latitude or not latitudes or latitudes[0] <= product.latitude <= latitudes[-1]:
        return None
    errors = []
    for shape in alternatives.shapes:
        answer = alternatives.answer_by_shape(shape, product)
        try:
            for table in tables_by_latitude(answer):
                latitude_outside(answer, table)
        except CalkbError as error:
            errors.append(error.with_traceback(None))
    return errors[0] if 0 < len(errors) < len(alternatives.shapes) else None


def _excess(spread: Spread, start: Alternative, tolerance_db: float, product: Product, overrides: Overrides) -> str:
    """Why the doubt is too large, or nothing."""
    doubt_db = spread.farthest_from(start)
    if spread.alternatives.refused:
        codes = " or ".join(str(one.error) for one in spread.alternatives.refused)
        differ = f"Its answers differ by up to {size_text(doubt_db)}."
        return f"The product could be refused as {codes}, whatever the tolerance. {differ}"
    if error := refusal_of_sigma0(spread.alternatives, product, overrides.clamp_latitude):
        return f"The σ0 of one candidate would be refused as {error.code}, whatever the tolerance. {error.message}"
    if spread.alternatives.has_reading_in_prose:
        return "This edition mentions another reading, but does not give the size of its change in σ0."
    if math.isinf(doubt_db):
        return "The candidates cannot be compared in σ0."
    if doubt_db > tolerance_db + NEGLIGIBLE_DB:
        return f"σ0 could be off by {size_text(doubt_db)}, and tolerance_db is {tolerance_db:g}."
    return ""


def _advice(spread: Spread) -> str:
    for fact, left in spread.open_facts.items():
        return f"{what_it_would_settle(fact, *left)} Give {fact}."
    return ""


def with_replica_assumed(answer: Resolution) -> Resolution:
    """For σ0 under a tolerance: take an unknown replica ratio as 1, and count the most that it is known to vary."""
    if answer.tolerance_db is None:
        return answer
    if not (variation_db := replica_variation_db(alternatives_of(answer), answer)):
        return answer
    doubt_db = answer.doubt_db + variation_db
    unknown = f"No replica power is given, and it varies by up to {variation_db:g} dB."
    if doubt_db > answer.tolerance_db + NEGLIGIBLE_DB:
        message = f"So σ0 could be off by {size_text(doubt_db)}, and tolerance_db is {answer.tolerance_db:g}."
        raise MissingFact(f"{unknown} {message} Give replica_power or chirp_density.", "replica_power")
    message = f"Its ratio is taken as 1, so σ0 may be off by {size_text(doubt_db)}. replica_power would settle that."
    notice = Notice(
        WarningCode.ESTIMATED,
        f"{unknown} {message}",
        "The replica power is not known, so no correction was made for it.",
    )
    return replace(answer, warnings=(*answer.warnings, notice), replica_is_assumed=True)


def _lacking_a_replica(alternatives: Alternatives, product: Product) -> list[Resolution]:
    """The candidates whose σ0 needs a measure of the replica that the product does not give."""
    facts = facts_of(product)
    lacking = [one for one in alternatives.by_replica if _replica_fact(one) not in (None, *facts)]
    answers = (alternatives.answer_by(one, product) for one in lacking)
    return [answer for answer in answers if lacks_replica(answer)]


def _replica_fact(alternative: Alternative) -> str | None:
    return alternative.parameters.value("replica_measure") if alternative.parameters else None


def replica_variation_db(alternatives: Alternatives, answer: Resolution) -> float:
    """How much the replica power varies, if a candidate lacks it, and otherwise 0."""
    variations = [0.0]
    for one in _lacking_a_replica(alternatives, answer.product):
        facts = facts_of(answer.product)
        for losers in sets_of_losers(facts):
            taken = by_the_losers(facts, losers) | {"mission": one.product.mission}
            variations.append(answer.knowledge_base.limits.replica_variation_db(taken))
    return max(variations)


def open_facts(spread: Spread, product: Product) -> dict[str, SpreadLeft]:
    """The facts that pick the candidate, and then the measure of the replica, if σ0 needs one that is not given."""
    found = dict(spread.open_facts)
    for answer in _lacking_a_replica(spread.alternatives, product):
        overall = spread.overall or 0.0
        found.setdefault(needed(answer, "replica_measure"), SpreadLeft(overall, overall))
    return found
