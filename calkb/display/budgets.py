"""An error budget in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

from calkb.display.page import figure

if TYPE_CHECKING:
    from calkb.doubt.budget import ErrorBudget

_TERMS_IN_WORDS = {
    "calibration": "the accuracy of the calibration",
    "speckle": "speckle",
    "adc": "the precision of the ADC correction",
    "adc_loss": "the ADC loss",
    "noise": "thermal noise",
    "pattern": "the antenna pattern",
    "geometry": "the estimated geometry",
    "candidates": "the doubt about the product's parameters",
    "replica": "the unknown replica power",
}


def term_in_words(name: str) -> str:
    return _TERMS_IN_WORDS.get(name, f"the term {name}")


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
        statement = f"We know no bound for {term_in_words(largest.name)}."
    elif 2 * largest.width_db > sum(term.width_db for term in budget.terms):
        statement = f"Most of it is {term_in_words(largest.name)}."
    else:
        statement = f"The largest part is {term_in_words(largest.name)}."
    return f"{statement} {largest.advice}".strip()
