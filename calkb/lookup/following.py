"""Take a record as a product: find its edition, and compare what it holds with what comes out now."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from calkb.editions.rules import value_text
from calkb.editions.source_files import released_names
from calkb.editions.value_changes import span_text
from calkb.editions.value_checks import value_fault
from calkb.engine.parameters import Parameters
from calkb.errors import Notice, WarningCode, shown
from calkb.facts.vocabulary import PRODUCT_NAME
from calkb.frozen import freeze, is_same, plain
from calkb.products.reading import Reading
from calkb.records.run import SavedResult
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.results import Resolution

DIFFERS = WarningCode.RECORDED_DIFFERS


def recorded_edition(saved: SavedResult, own: KnowledgeBase | None = None) -> KnowledgeBase | None:
    """`own` if it has the recorded digest, or else the release that has. The record's names are never opened."""
    digest = saved.run.knowledge_base["digest"]
    if own is not None and own.digest == digest:
        return own
    return load(digest) if digest in released_names() else None


def edition_and_reading(reading: Reading, kb: EditionLike) -> tuple[KnowledgeBase, Reading]:
    """The edition to use. If a record's own is not at hand, the reading warns, and loses that edition's facts."""
    saved = reading.saved
    if saved is None:
        return load(kb), reading
    recorded = recorded_edition(saved, None if kb is None else load(kb))
    edition = recorded if recorded and kb is None else load(kb)
    if recorded or any(notice.code == DIFFERS for notice in reading.notices):
        return edition, reading
    message = (
        f"{saved.file} was made with the edition {saved.run.edition_label} ({saved.run.knowledge_base['digest']}), "
        f"which is not at hand. {edition.name} {edition.version} is used instead. Give that edition's folder as kb."
    )
    unparsed = list(reading.unparsed)
    if unparsed:
        facts, origin = unparsed[0]
        unparsed[0] = {name: one for name, one in facts.items() if name in (*edition.facts, PRODUCT_NAME)}, origin
    return edition, replace(reading, notices=(Notice(DIFFERS, message), *reading.notices), unparsed=tuple(unparsed))


def as_recorded(answer: Resolution, saved: SavedResult) -> Resolution | None:
    """The answer with the recorded values in place of its own. None if its edition cannot interpret them."""
    edition = answer.knowledge_base
    parameters = dict(answer.parameters)
    for name, recorded, _ in differences(answer, saved):
        value = float(recorded) if type(recorded) is int else freeze(recorded)
        if name not in edition.definitions:
            return None
        if value is not None and value_fault(edition, edition.definitions[name], value):
            return None
        parameters[name] = replace(parameters[name], value=value)
    return replace(answer, parameters=Parameters(parameters))


def differences(answer: Resolution, saved: SavedResult) -> Iterator[tuple[str, object, object]]:
    """Each parameter that comes out other than recorded, with both values as JSON."""
    for name, recorded in saved.values.items():
        now = plain(answer.get(name))
        if not is_same(recorded, now):
            yield name, recorded, now


def with_warning_of_differences(answer: Resolution, saved: SavedResult) -> Resolution:
    listed = [
        f"{name} is {_text(now)}, and was recorded as {_text(recorded)}"
        for name, recorded, now in differences(answer, saved)
    ]
    if not listed:
        return answer
    from calkb.radiometry.sigma0_change import sigma0_change

    then = as_recorded(answer, saved)
    span = sigma0_change(then, answer) if then else None
    effect = f"σ0 changes by {span_text(*span)}, before ADC loss" if span else "The change in σ0 cannot be computed"
    edition = answer.knowledge_base
    message = (
        f"This answer, by {edition.name} {edition.version}, is not the one that {saved.file} records by "
        f"{saved.run.edition_label}: {'; '.join(listed)}. {effect}."
    )
    return replace(answer, warnings=(Notice(DIFFERS, message), *answer.warnings))


def _text(value: object) -> str:
    try:
        return value_text(value)
    except (TypeError, OverflowError):  # it was edited into another shape
        return shown(value)
