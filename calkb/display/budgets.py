"""An error budget in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

from calkb.display.page import figure
from calkb.trail.words import error_term

if TYPE_CHECKING:
    from calkb.doubt.budget import ErrorBudget


def bounds_text(low_db: float | None, high_db: float | None) -> str:
    if low_db is None and high_db is None:
        return "no known bound"
    if low_db is None or high_db is None:
        return " to ".join(figure(one, "+.2f", "dB") or "no known bound" for one in (low_db, high_db))
    return f"{figure(low_db, '+.2f')} to {figure(high_db, '+.2f', 'dB')}"


def about_the_largest_term(budget: ErrorBudget) -> str:
    """Which term is the widest, and what would narrow it."""
    largest = max(budget.terms, key=lambda term: term.width_db)
    if largest.low_db is None or largest.high_db is None:
        statement = f"We know no bound for {error_term(largest.name)}."
    elif 2 * largest.width_db > sum(term.width_db for term in budget.terms):
        statement = f"Most of it is {error_term(largest.name)}."
    else:
        statement = f"The largest part is {error_term(largest.name)}."
    return f"{statement} {largest.advice}".strip()
