"""Render the results of `affected` and `replay`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from calkb.display.page import Page, counted
from calkb.editions.value_changes import Change, change_text, span_text
from calkb.frozen import compact_json, plain

if TYPE_CHECKING:
    from calkb.audit.impact import Impact
    from calkb.audit.replaying import Replay


def _with_rule(change: Change) -> str:
    rule = getattr(change, "rule", None)
    return change_text(change) + (f", by {rule}" if rule else "")


def show_impact(page: Page, impact: Impact) -> None:
    edition = impact.knowledge_base
    page.heading(
        f"{edition.name} {edition.version} changes {len(impact.affected)} of {counted(impact.examined, 'product')}",
        "bold",
    )
    for product in impact.affected:
        page.line()
        page.line((product.location, "bold cyan"))
        overall = (
            product.sigma0_db and span_text(*product.sigma0_db) + ", before ADC loss"
            if any(product.sigma0_db or ())
            else None
        )
        page.items(("σ0", overall), *((change.parameter, _with_rule(change)) for change in product.changes))


def show_replay(page: Page, replayed: Replay) -> None:
    verdict = counted(len(replayed.differences), "difference") if replayed.differences else "no differences"
    page.heading(f"Recomputed {counted(replayed.checked, 'answer')}: {verdict}", "bold")
    for mismatch in replayed.differences:
        page.line((f"{mismatch.location}: {mismatch.what}", "red"))
        page.items(*((side, compact_json(plain(getattr(mismatch, side)))) for side in ("stored", "recomputed")))
    if pixels := getattr(replayed, "pixels", 0):
        page.text(f"{counted(pixels, 'pixel')} compared.")
    for note in getattr(replayed, "notes", ()):
        page.line((note, "yellow"))
