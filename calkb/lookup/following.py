"""Take a record as a product: find its edition, and compare what it holds with what comes out now."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import cast

from calkb.editions.rules import value_text
from calkb.editions.value_changes import span_text
from calkb.editions.value_checks import value_fault
from calkb.engine.parameters import Parameters
from calkb.errors import CalkbError, Notice, WarningCode, shown
from calkb.facts.vocabulary import PRODUCT_NAME
from calkb.frozen import freeze, is_same, plain
from calkb.layout import RULES
from calkb.products.reading import Reading
from calkb.records.run import SavedResult
from calkb.resolver.answering import answer_for
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load, place_of, with_digest
from calkb.resolver.overrides import parse_overrides
from calkb.resolver.results import Resolution

DIFFERS = WarningCode.RECORDED_DIFFERS


def recorded_edition(saved: SavedResult, *given: EditionLike) -> KnowledgeBase | None:
    """It is looked for among the built-in releases and in what the user gave. What a record names is never opened."""
    editions = [load(one) for one in (cast(EditionLike, saved.edition), *given) if one is not None]
    return with_digest(saved.run.knowledge_base["digest"], *editions)


def edition_and_reading(reading: Reading, kb: EditionLike, was: EditionLike = None) -> tuple[KnowledgeBase, Reading]:
    """The edition to use. If a record's own is not available, the reading warns, and loses that edition's facts.

    The record's own is looked for in `kb` and in `was`. A folder stands for all its releases, so the recorded one is
    used. FOLDER@VERSION picks another.
    """
    saved = reading.saved
    if saved is None:
        return load(kb), reading
    chosen = None if kb is None else load(kb)
    recorded = recorded_edition(saved, chosen, was)
    edition = chosen or recorded or load()
    if chosen and recorded and recorded.name == chosen.name and _is_a_users_folder(kb):
        edition = with_digest(recorded.digest, chosen) or chosen
    if recorded is not saved.edition:
        reading = replace(reading, saved=replace(saved, edition=recorded))
    if recorded or any(notice.code == DIFFERS for notice in reading.notices):
        return edition, reading
    message = (
        f"{saved.file} was made with the edition {saved.run.edition_label} ({saved.run.knowledge_base['digest']}), "
        f"which is not available. {edition.name} {edition.version} is used instead, and its tables may differ. "
        "Give that edition's folder as `kb`."
    )
    unparsed = list(reading.unparsed)
    if unparsed:
        facts, origin = unparsed[0]
        unparsed[0] = {name: one for name, one in facts.items() if name in (*edition.facts, PRODUCT_NAME)}, origin
    return edition, replace(reading, notices=(Notice(DIFFERS, message), *reading.notices), unparsed=tuple(unparsed))


def _is_a_users_folder(kb: EditionLike) -> bool:
    if kb is None or isinstance(kb, KnowledgeBase):
        return False
    place = place_of(kb)
    return isinstance(place, Path) and place.is_dir() and place.parent != RULES


def as_recorded(answer: Resolution, saved: SavedResult) -> Resolution | None:
    """The answer as the record has it: its values, with its edition's tables if that is at hand.

    None if the values cannot be interpreted.
    """
    if (own := recorded_edition(saved)) and own != answer.knowledge_base:
        with suppress(CalkbError):
            answer = answer_for(answer.product, own, parse_overrides(own, **_overrides(saved)))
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


def _overrides(saved: SavedResult) -> dict[str, object]:
    return {name: saved.run.options.get(name) for name in ("k", "nominal_replica_factor")}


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
    if not listed and saved.edition in (None, answer.knowledge_base):
        return answer
    from calkb.radiometry.sigma0_change import sigma0_change

    then = as_recorded(answer, saved)
    span = sigma0_change(then, answer) if then else None
    if not listed and not any(span or ()):
        return answer
    effect = f"σ0 changes by {span_text(*span)}, before ADC loss" if span else "The change in σ0 cannot be computed"
    edition = answer.knowledge_base
    message = (
        f"This answer, by {edition.name} {edition.version}, is not the one that {saved.file} records by "
        f"{saved.run.edition_label}: {'; '.join(listed) or 'a table has other values'}. {effect}."
    )
    return replace(answer, warnings=(Notice(DIFFERS, message), *answer.warnings))


def _text(value: object) -> str:
    try:
        return value_text(value)
    except (TypeError, OverflowError):  # it was edited into another shape
        return shown(value)
