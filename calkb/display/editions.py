"""Render a check, a diff and an import."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

from calkb.display.page import Page, counted
from calkb.editions.edition import name_with_version
from calkb.editions.value_changes import change_text
from calkb.facts.vocabulary import title_of

if TYPE_CHECKING:
    from calkb.authoring.releasing import Release
    from calkb.authoring.xca_import import XcaImport
    from calkb.resolver.soundness import CheckReport
    from calkb.trail.diffing import Diff, Entry


_MOST_ENTRIES = 12


def show_check(page: Page, report: CheckReport) -> None:
    edition = report.knowledge_base
    if edition is None or not report.sound:
        page.heading("The edition is not sound", "bold red")
        page.items(*(("problem", str(problem)) for problem in report.problems))
        return
    sizes = f"{counted(len(edition.rules), 'rule')}, {counted(len(edition.tables), 'table')}, {report.regions} regions"
    page.line((f"{edition.name} {edition.version} is sound: {sizes}.", ""))
    page.text(edition.digest, 2)
    if report.examples:
        page.text(f"{counted(report.examples, 'example')} passed.", 2)
    if report.unreached:
        more = len(report.unreached) - _MOST_ENTRIES
        listed = ", ".join(report.unreached[:_MOST_ENTRIES]) + (f", and {more} more (see --json)" if more > 0 else "")
        page.text(f"No example reaches: {listed}.", 2)


def _show_every_case(page: Page, found: Diff) -> None:
    for parameter, group in itertools.groupby(found.changes, lambda difference: difference.change.parameter):
        page.heading(f"{title_of(parameter)} ({parameter})")
        for difference in group:
            page.text(change_text(difference.change), 2, "bold")
            page.phrases(difference.applies_to, 4)


def _show_entries(page: Page, entries: tuple[Entry, ...]) -> None:
    has_several_parameters = len({entry.parameter for entry in entries}) > 1
    for entry in entries[:_MOST_ENTRIES]:
        page.text(f"{entry.parameter}: {entry.text}" if has_several_parameters else entry.text, 2, "bold")
        page.phrases(entry.applies_to, 4)
    if len(entries) > _MOST_ENTRIES:
        page.text(f"and {len(entries) - _MOST_ENTRIES} more", 2)


def show_diff(page: Page, found: Diff, everything: bool = False) -> None:
    editions = " to ".join(f"{edition.name} {edition.version}" for edition in (found.before, found.after))
    page.heading(f"From {editions}: {counted(len(found.summary), 'change') if found.changes else 'no change'}", "bold")
    for number, topic in enumerate(found.summary, 1):
        page.item(f"{number}.", f"{topic.title}: {topic.effect}", label_width=4, style="bold")
        if len(topic.entries) == 1 and not everything:
            page.phrases(topic.entries[0].applies_to, 8)
    if everything:
        _show_every_case(page, found)
        return
    for number, topic in enumerate(found.summary, 1):
        if len(topic.entries) > 1:
            page.heading(f"{number}. {topic.title}")
            _show_entries(page, topic.entries)
    if len(found.changes) > sum(len(topic.entries[:_MOST_ENTRIES]) for topic in found.summary):
        page.heading(f"--all lists each of the {len(found.changes)} cases exactly.", "dim")


def show_import(page: Page, made: XcaImport) -> None:
    page.line((f"Wrote the edition {made.output}", "bold green"))
    found = f"{counted(made.patterns, 'distinct pattern')} and {counted(made.constants, 'rule')} for older K"
    page.text(f"{found}, from {counted(made.files, 'file')}. Use it with --kb.", 2)
    rows = [
        (f"{one.start:%Y-%m-%d %H:%M:%S}", f"{one.before:%Y-%m-%d %H:%M:%S}", (one.file or "NOT COVERED")[:29])
        for one in made.periods
    ]
    page.columns(("acquired from", "before", "file"), rows, "<<<")


def show_release(page: Page, made: Release) -> None:
    label = name_with_version(made.knowledge_base)
    page.line((f"Released {label} into {made.output}" if made.is_new else f"{label} is unchanged.", "bold green"))
    page.text(made.knowledge_base.digest, 2, "dim")
    if made.changes:
        show_diff(page, made.changes)
