"""The warning `facts-conflict`, with what the losing fact would do to σ0."""

from __future__ import annotations

import math
from dataclasses import replace

from calkb.doubt.spread import Spread, spread_for
from calkb.editions.value_changes import span_text
from calkb.errors import Notice, TooLarge, WarningCode
from calkb.facts.conflicts import Conflict, conflicts_in
from calkb.facts.product import facts_of
from calkb.facts.vocabulary import Facts
from calkb.resolver.overrides import Overrides
from calkb.resolver.results import Resolution

_UNKNOWN_CHANGE = "If the other fact is right, σ0 may change, by an amount that cannot be computed."


def _warning(conflict: Conflict, message: str) -> Notice:
    gist = f"Two sources disagree about the {conflict.fact.replace('_', ' ')}."
    return Notice(WarningCode.FACTS_CONFLICT, message, gist)


def bare_conflict_warnings(facts: Facts) -> tuple[Notice, ...]:
    """The warnings of a product's conflicts, without the change in σ0 that each would make."""
    return tuple(_warning(conflict, conflict.statement) for conflict in conflicts_in(facts))


def with_conflict_warnings(answer: Resolution, overrides: Overrides) -> Resolution:
    try:
        spread = spread_for(answer.product, answer.knowledge_base, overrides)
    except TooLarge:
        spread = None
    notices = [
        _warning(
            conflict, f"{conflict.statement} {_consequence(answer, spread, conflict) if spread else _UNKNOWN_CHANGE}"
        )
        for conflict in conflicts_in(facts_of(answer.product))
    ]
    return replace(answer, warnings=(*notices, *answer.warnings))


def _consequence(answer: Resolution, spread: Spread, conflict: Conflict) -> str:
    start = spread.alternative_of(answer)
    others = spread.alternatives.by_losers.get((conflict.fact,), ())
    ends = [db for other in others for db in spread.change(start, other)]
    if not ends:
        return "If the other fact is right, the product cannot be calibrated."
    if not all(map(math.isfinite, ends)):
        return _UNKNOWN_CHANGE
    if not any(ends):
        return "σ0 is the same either way (0.00 dB), but one of the two facts is a mistake."
    return f"If the other fact is right, σ0 changes by {span_text(min(ends), max(ends))}."
