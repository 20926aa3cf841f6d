"""The warning `facts-conflict`."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from calkb.errors import Notice, WarningCode
from calkb.facts.conflicts import Conflict, conflicts_in
from calkb.facts.product import facts_of
from calkb.facts.vocabulary import Facts
from calkb.resolver.overrides import Overrides
from calkb.resolver.results import Resolution


def _gist(conflict: Conflict) -> str:
    return f"Two sources disagree about the {conflict.fact.replace('_', ' ')}."


def bare_conflict_warnings(facts: Facts) -> tuple[Notice, ...]:
    """The warnings of a product's conflicts, without the change in σ0 that each would make."""
    return tuple(Notice(WarningCode.FACTS_CONFLICT, one.statement, _gist(one)) for one in conflicts_in(facts))


def with_conflict_warnings(answer: Resolution, overrides: Overrides) -> Resolution:
    """The change in σ0 takes several times as long as the lookup, so it is computed only if the message is read."""
    notices = [
        Notice.worded_later(WarningCode.FACTS_CONFLICT, partial(_message, answer, overrides, one), _gist(one))
        for one in conflicts_in(facts_of(answer.product))
    ]
    return replace(answer, warnings=(*notices, *answer.warnings))


def _message(answer: Resolution, overrides: Overrides, conflict: Conflict) -> str:
    from calkb.doubt.conflict_sizes import consequence

    return f"{conflict.statement} {consequence(answer, overrides, conflict.fact)}"
