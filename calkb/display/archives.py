"""Render what a batch or a scan found."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from calkb.display.page import Page, counted

if TYPE_CHECKING:
    from calkb.bulk.summary import BatchSummary
    from calkb.catalog.scanning import ScanSummary


def _tally(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {code}" for code, count in counts.items())


def _about_missing_facts(summary: BatchSummary) -> str:
    (fact, rows), *others = summary.by_missing_fact.items()
    sentences = [f"The fact that is most often missing is {fact}, with {counted(rows, 'row')}."]
    if others:
        sentences.append(f"Next come: {_tally(dict(others))}.")
    for processor, rows in summary.by_processor.items():
        sentences.append(f"If these are downloads from ESA, processor {processor} would settle {counted(rows, 'row')}.")
    sentences.append(
        "`candidates=True` shows how far the answers could lie apart, and `tolerance_db` accepts a small doubt."
    )
    return " ".join(sentences)


def show_scan(page: Page, summary: ScanSummary) -> None:
    page.heading(f"The catalog holds {counted(summary.products, 'product')}", "bold green")
    page.items(
        (
            "This run",
            f"{summary.read} read, {summary.unchanged} unchanged and skipped, {summary.vanished} vanished",
        ),
        ("Kept unseen", str(summary.kept_unseen) if summary.kept_unseen else None),
        ("Edition", f"{summary.knowledge_base.name} {summary.knowledge_base.version}"),
        ("Without an answer", str(summary.failed)),
        ("Header's K is wrong", str(summary.header_k_wrong)),
    )
    for title, counts in (("K", summary.by_k), ("warning", summary.by_warning), ("error", summary.by_error)):
        if counts:
            page.heading(f"By {title}")
            page.columns((title, "products"), [(name, str(count)) for name, count in counts.items()], "<>")


def batch_report(summary: BatchSummary) -> Iterator[tuple[str, str]]:
    """Its lines, each with a label if it is a warning."""
    used = ", ".join(
        heading if heading == name else f"{heading} as {name}" for heading, name in summary.columns.items()
    )
    passed_through = ", ".join(filter(None, summary.passed_through))
    yield "", f"Columns used: {used or 'none'}. Passed through: {passed_through or 'none'}."
    yield from (("warning: ", note) for note in summary.notes)
    failures = f" ({_tally(summary.by_error)})" if summary.failed else ""
    warnings = f" Rows with warnings: {_tally(summary.by_warning)}." if summary.by_warning else ""
    answered = summary.rows - summary.failed
    yield "", f"{counted(summary.rows, 'row')}: {answered} answered, {summary.failed} failed{failures}.{warnings}"
    if summary.by_missing_fact:
        yield "", _about_missing_facts(summary)
    if summary.advice:
        yield "", summary.advice


def show_batch(page: Page, summary: BatchSummary) -> None:
    for label, text in batch_report(summary):
        page.line((label, "yellow"), (text, ""))
