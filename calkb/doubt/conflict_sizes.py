"""What σ0 would do if the losing side of a conflict were right."""

from __future__ import annotations

import math

from calkb.doubt.spread import spread_for
from calkb.editions.value_changes import span_text
from calkb.errors import TooLarge
from calkb.resolver.overrides import Overrides
from calkb.resolver.results import Resolution

_UNKNOWN_CHANGE = "If the other fact is right, σ0 may change, by an amount that cannot be computed."


def consequence(answer: Resolution, overrides: Overrides, fact: str) -> str:
    """A sentence with the change in σ0, if the other source is right about this fact."""
    try:
        spread = spread_for(answer.product, answer.knowledge_base, overrides)
    except TooLarge:
        return _UNKNOWN_CHANGE
    start = spread.alternative_of(answer)
    others = spread.alternatives.by_losers.get((fact,), ())
    ends = [db for other in others for db in spread.change(start, other)]
    if not ends:
        return "If the other fact is right, the product cannot be calibrated."
    if not all(map(math.isfinite, ends)):
        return _UNKNOWN_CHANGE
    if not any(ends):
        return "σ0 is the same either way (0.00 dB), but one of the two facts is a mistake."
    return f"If the other fact is right, σ0 changes by {span_text(min(ends), max(ends))}."
