"""Render a report."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

from calkb.display.page import Page, counted
from calkb.errors import WarningCode
from calkb.trail import words

if TYPE_CHECKING:
    from calkb.trail.findings import Findings, Rows
    from calkb.trail.report import Report

_MOST_RUNS = 24
_MOST_NOTES = 30


def _numbers(first: list[int] | tuple[int, ...], count: int) -> str:
    """Such as 2–5, 9 and 3 more."""
    runs = [[number for _, number in run] for _, run in itertools.groupby(enumerate(first), lambda at: at[1] - at[0])]
    runs = runs[:_MOST_RUNS]
    text = ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}–{run[-1]}" for run in runs)
    more = count - sum(map(len, runs))
    return f"{text} and {more} more" if more else text


def _rows(found: Findings, rows: Rows) -> str:
    return f"{counted(rows.count, found.noun)}: {_numbers(rows.first, rows.count)}"


def show_report(page: Page, report: Report) -> None:
    from calkb.trail.methods import bounds_sentences

    found = report.findings
    page.heading(f"σ0 in {found.subject}", "bold green")
    refused = f", and {found.refused} refused" if found.refused else ""
    numbering = "as in the table" if found.noun == "row" else "in order of time"
    page.text(f"{counted(found.answered, found.noun)} calibrated{refused}. They are numbered {numbering}.")
    page.picture(lambda: report.svg, "σ0 over time with its error bounds, above the rule that gave each K.")
    page.text(" ".join(bounds_sentences(found)))
    if undrawn := found.answered - found.drawable:
        page.text(f"{counted(undrawn, 'value')} cannot be drawn, for lack of an acquisition day or of a σ0 above 0.")
    _show_changes(page, found)
    _show_what_to_find(page, report)
    _show_warnings(page, found)
    page.heading("Methods")
    page.text(report.methods)
    page.heading("BibTeX")
    page.verbatim(report.bibtex)


def _show_changes(page: Page, found: Findings) -> None:
    page.heading("What changed")
    total = found.total_correction
    if not total.count:
        page.text("There are no old values to compare with.")
        return
    against = "their old values" if found.noun == "row" else "what their headers' K would give"
    page.text(f"{found.moved} of {counted(total.count, 'value')} differ from {against}.")
    by_size = sorted(found.corrections.items(), key=lambda pair: -max(-pair[1].db.low, pair[1].db.high))
    for cause, correction in by_size:
        rule = f" The rule is {cause.rule}." if cause.rule else ""
        term = words.equation_term(cause.term)
        text = f"{term[0].upper()}{term[1:]}, by {cause.source.rstrip('.')}.{rule}\n{_rows(found, correction.rows)}"
        page.item(words.range_db(correction.db.low, correction.db.high), text)


def _show_what_to_find(page: Page, report: Report) -> None:
    found = report.findings
    page.heading("What to find out")
    if not report.to_find:
        page.text("No further fact would answer a row or narrow a bound.")
    for name, fact in report.to_find.items():
        wanted = found.wanted[name]
        lines = [
            f"It is missing from the refused {_rows(found, wanted.refused)}" if fact.would_answer else "",
            f"It would narrow the error bounds of {_rows(found, wanted.widened)}" if fact.would_narrow else "",
            f"Where to look: {fact.where}",
        ]
        page.item(name, "\n".join(filter(None, lines)))
    for name, rows in sorted(found.largest_errors.items(), key=lambda pair: -pair[1].count):
        page.item("Largest error", f"It is {words.error_term(name)} for {_rows(found, rows)}")


def _show_warnings(page: Page, found: Findings) -> None:
    """Refusals come first, and the warnings that move no number last."""
    page.heading("Warnings")
    if not (found.refusals or found.warnings or found.notes):
        page.text("There are none.")
    for (code, message), rows in sorted(found.refusals.items(), key=lambda pair: -pair[1].count):
        page.item(f"Refused: {code}", f"{message}\n{_rows(found, rows)}")
    by_weight = sorted(found.warnings.items(), key=lambda pair: (pair[0][0] == WarningCode.ADVISORY, -pair[1].count))
    for (code, message), rows in by_weight:
        page.item(code, f"{message}\n{_rows(found, rows)}")
    for note in found.notes[:_MOST_NOTES]:
        page.item("Note", note)
    if len(found.notes) > _MOST_NOTES:
        page.item("Note", f"There are {len(found.notes) - _MOST_NOTES} more notes.")
