"""Render the results of `affected` and `replay`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

from calkb.display.page import Page, counted
from calkb.editions.value_changes import Change, change_text, span_text
from calkb.frozen import compact_json, plain

if TYPE_CHECKING:
    from calkb.audit.impact import AffectedProduct, Impact, SetAside
    from calkb.audit.replaying import Replay

_MOST_NAMED = 5
_MOST_SET_ASIDE = 40
_MOST_CHANGES = 30
_MOST_DIFFERENCES = 50
_LONGEST_VALUE = 300


def _with_rule(change: Change) -> str:
    rule = getattr(change, "rule", None)
    return change_text(change) + (f", by {rule}" if rule else "")


def _show_names(page: Page, names: Sequence[str], most: int, indent: str = "", style: str = "") -> None:
    for name in names[:most]:
        page.line((indent + name, style))
    if len(names) > most:
        page.line((f"{indent}… and {len(names) - most} more. --json lists them all.", style))


def show_impact(page: Page, impact: Impact) -> None:
    """Products whose parameters change by the same rules are shown together."""
    edition = impact.knowledge_base
    verdict = f"changes {len(impact.affected)} of {counted(impact.examined, 'product')}"
    if unknown := len(impact.cannot_tell):
        known = f"changes {len(impact.affected)} of the other {impact.examined - unknown}"
        verdict = f"may change {counted(unknown, 'product')}: we cannot tell" + (
            f". It {known}" if unknown < impact.examined else ""
        )
    skipped = f"; {len(impact.skipped)} skipped" if impact.skipped else ""
    page.line((f"{edition.name} {edition.version} {verdict}{skipped}", "bold"))
    alike: dict[object, list[AffectedProduct]] = defaultdict(list)
    for product in impact.affected:
        alike[tuple((one.parameter, getattr(one, "rule", None) or change_text(one)) for one in product.changes)].append(
            product
        )
    groups = sorted(alike.values(), key=len, reverse=True)
    for products in groups[:_MOST_CHANGES]:
        page.line()
        _show_names(page, [product.location for product in products], _MOST_NAMED, style="bold cyan")
        _show_changes(page, products)
    if rest := groups[_MOST_CHANGES:]:
        page.heading(
            f"{counted(sum(map(len, rest)), 'more product')} change in {len(rest)} other ways. --json lists them."
        )
    _show_set_aside(page, "Cannot tell", impact.cannot_tell)
    _show_set_aside(page, "Skipped", impact.skipped)


def _show_changes(page: Page, products: list[AffectedProduct]) -> None:
    ends = [db for product in products for db in product.sigma0_db or ()]
    items = [("σ0", span_text(min(ends), max(ends)) + ", before ADC loss" if any(ends) else None)]
    for changes in zip(*(product.changes for product in products), strict=True):
        first, *others = dict.fromkeys(map(_with_rule, changes))
        items.append((changes[0].parameter, first + (f"; and {counted(len(others), 'other value')}" if others else "")))
    page.items(*items)


def _show_set_aside(page: Page, title: str, files: Sequence[SetAside]) -> None:
    by_reason = defaultdict(list)
    for one in files:
        by_reason[one.reason].append(one.location)
    for reason, names in by_reason.items():
        page.heading(f"{title}: {page.worded(reason)}", "bold yellow")
        _show_names(page, names, _MOST_SET_ASIDE, "  ")


def _verdict(replayed: Replay) -> str:
    if not (replayed.checked or replayed.differences):
        return "Nothing was checked" + (":" if replayed.not_checked else ": there is no answer to compute again")
    found = counted(len(replayed.differences), "difference") if replayed.differences else "no differences"
    limit = ", but some things were not checked" if replayed.not_checked else ""
    return f"Recomputed {counted(replayed.checked, 'answer')}: {found}{limit}"


def _value_text(value: object) -> str:
    text = compact_json(plain(value))
    return text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + "…"


def show_replay(page: Page, replayed: Replay) -> None:
    page.line((_verdict(replayed), "bold"))
    for mismatch in replayed.differences[:_MOST_DIFFERENCES]:
        page.line((f"{mismatch.location}: {mismatch.what}", "red"))
        page.items(*((side, _value_text(getattr(mismatch, side))) for side in ("stored", "recomputed")))
    if len(replayed.differences) > _MOST_DIFFERENCES:
        page.text(f"… and {len(replayed.differences) - _MOST_DIFFERENCES} more. --json lists them all.")
    pixels = getattr(replayed, "pixels", 0)
    compared = [*replayed.compared, *([f"{counted(pixels, 'pixel')} compared."] if pixels else [])]
    for title, lines, style in (("Checked", compared, "bold"), ("Not checked", replayed.not_checked, "bold yellow")):
        if lines:
            page.heading(title, style)
        for line in lines:
            page.text(page.worded(line), 2)
