"""Which function renders which result, and what a result's `str`, `repr` and HTML are."""

from __future__ import annotations

import io
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from calkb.display import archives, audit, editions, lookups, reports, scenes, series, verify
from calkb.display.html import HtmlPage
from calkb.display.page import Page, counted
from calkb.errors import CalkbError, Notice

_LONGEST_REPR = 200
_LONGEST_VALUE = 70
# By the name of the class, so that showing one result does not load the code of all the others.
_RENDERERS: dict[str, Callable[[Page, Any], None]] = {
    "Resolution": lookups.show_resolution,
    "Explanation": lookups.show_explanation,
    "Candidates": lookups.show_candidates,
    "Sigma0": scenes.show_sigma0,
    "Gains": scenes.show_gains,
    "Calibration": scenes.show_calibration,
    "Series": series.show_series,
    "Report": reports.show_report,
    "BatchSummary": archives.show_batch,
    "ScanSummary": archives.show_scan,
    "Impact": audit.show_impact,
    "Replay": audit.show_replay,
    "CheckReport": editions.show_check,
    "Diff": editions.show_diff,
    "Release": editions.show_release,
    "XcaImport": editions.show_import,
    "PointTarget": verify.show_point_target,
    "RainForest": verify.show_forest,
    "Stability": verify.show_stability,
    "PowerLoss": verify.show_power_loss,
    "RawQuality": verify.show_raw,
    "Qcp": verify.show_qcp,
    "HeaderCheck": verify.show_header,
}


def _renderer(result: object) -> Callable[[Page, Any], None] | None:
    return next((_RENDERERS[kind.__name__] for kind in type(result).__mro__ if kind.__name__ in _RENDERERS), None)


def show(page: Page, result: object) -> None:
    """A result that no command prints is shown by its fields."""
    if render := _renderer(result):
        render(page, result)
    else:
        page.heading(type(result).__name__)
        page.items(*((name, _short(value)) for name, value in _fields(result).items() if name != "warnings"))


def as_text(result: object) -> str:
    if _renderer(result) is None:
        return repr(result)
    show(Page(stream := io.StringIO()), result)
    return stream.getvalue().removesuffix("\n")


def as_html(result: object) -> str:
    """With the warnings, which a command would print apart."""
    show(page := HtmlPage(), result)
    if _warnings(result) and _renderer(result) is not lookups.show_explanation:
        page.heading("Warnings")
        page.items(*((notice.code, notice.message) for notice in _warnings(result)))
    return page.html


def as_document(result: object) -> str:
    show(page := HtmlPage(), result)
    return page.document(f"calkb: {type(result).__name__.lower()}")


def as_repr(result: object) -> str:
    """The first fields, as many as fit in a line or two, and the codes of any warnings."""
    codes = list(dict.fromkeys(str(notice.code) for notice in _warnings(result)))
    ending = [f"warnings={codes}"] if codes else []
    shown: list[str] = []
    for name, value in _headline(result).items():
        text = f"{name}={_short(value)}"
        if len(", ".join([type(result).__name__, *shown, text, *ending])) > _LONGEST_REPR:
            shown.append("…")
            break
        shown.append(text)
    return f"{type(result).__name__}({', '.join(shown + ending)})"


def _warnings(result: object) -> list[Notice]:
    return [one for one in getattr(result, "warnings", ()) if isinstance(one, Notice)]


def _fields(result: object) -> dict[str, object]:
    assert is_dataclass(result)
    return {one.name: getattr(result, one.name) for one in fields(result) if one.repr and one.name[0] != "_"}


def _headline(result: Any) -> dict[str, object]:
    if type(result).__name__ not in ("Resolution", "Explanation"):
        return {name: value for name, value in _fields(result).items() if name != "warnings"}
    edition = f"{result.knowledge_base.name} {result.knowledge_base.version}"
    if "k" not in result.parameters:
        return {"error": result.error, "edition": edition}
    return {"k": result.parameters["k"].value, "k_rule": result.parameters["k"].rule, "edition": edition}


def _short(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.8g}"
    if isinstance(value, CalkbError):
        return repr(value.code)
    if (shape := getattr(value, "shape", None)) is not None:
        return f"<array of {' × '.join(map(str, shape)) or 1}>"
    if isinstance(value, tuple | Mapping) and len(value) > 4:
        return f"<{counted(len(value), 'item')}>"
    text = repr(value)
    if len(text) <= _LONGEST_VALUE:
        return text
    if isinstance(value, tuple | Mapping):
        return f"<{counted(len(value), 'item')}>"
    return text[:_LONGEST_VALUE] + "…" if isinstance(value, str) else f"<{type(value).__name__}>"
