"""Every set of parameters that a product may have: by its open facts, and by other readings of the sources."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from calkb.editions.rules import Rule
from calkb.engine.bits import members
from calkb.engine.completions import Completion
from calkb.engine.fact_space import Box
from calkb.engine.outcome import Outcome
from calkb.engine.parameters import Parameters
from calkb.errors import MissingFact, TooLarge
from calkb.facts.conflicts import by_the_losers, could_be_the_same_day, sets_of_losers
from calkb.facts.partial import labels_in, last_day, one_of_labels
from calkb.facts.vocabulary import Facts
from calkb.resolver.checks import may_be_a_download
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.overrides import NO_OVERRIDES, Overrides, fill_in

MOST_ALTERNATIVES = 2000


@dataclass(eq=False)
class Alternative:
    """One set of parameters or one error's code, with the boxes of the products that get it.

    `kind` has the mission, the type and any processor that were filled in for the first of those. `reading` is the
    other reading that gives it, if no filling-in does.
    `losers` are the facts in conflict that the losing side must be right about, if only that gives it.
    `other_boxes` are further products that get it by other readings or losers.
    """

    parameters: Parameters | None
    error: str | None
    reading: Rule | None
    kind: Facts
    losers: tuple[str, ...]
    boxes: list[Box] = field(default_factory=list)
    other_boxes: list[Box] = field(default_factory=list)

    def facts_for(self, facts: Facts) -> Facts:
        """A product's facts as this alternative takes them."""
        return by_the_losers(facts, self.losers) | self.kind


@dataclass(eq=False)
class Alternatives:
    """All the answers that a product may get. Products that the same rules fit share one of these.

    `in_prose` names the parameters with another reading that is not data. `variables` are the facts that give a value.
    The `implied` facts differ only because the type does.
    """

    edition: KnowledgeBase
    every: list[Alternative]
    in_prose: frozenset[str]
    variables: frozenset[str]
    implied: frozenset[str]
    outcomes: set[Outcome]

    def winners(self, parameter: str) -> frozenset[str]:
        return frozenset(one.choices[parameter].rule.id for one in self.outcomes if parameter in one.choices)

    @cached_property
    def by_value_of(self) -> dict[str, set[frozenset[Alternative]]]:
        """For each fact that matters: the alternatives that are left once it has one value or another."""
        space = self.edition.engine.space
        boxes = [box for one in self.every for box in one.boxes]
        found = {}
        for index, axis in enumerate(space.axes):
            if len({box[index] for box in boxes}) < 2 or axis.fact.name in self.implied:
                continue
            by_cell: dict[int, set[Alternative]] = {}
            for one in self.every:
                cells = 0
                for box in (*one.boxes, *one.other_boxes):
                    cells |= box[index]
                for cell in members(cells):
                    by_cell.setdefault(cell, set()).add(one)
            left = set(map(frozenset, by_cell.values()))
            if any(len(some) < len(self.every) for some in left):
                found[axis.fact.name] = left
        return found


def alternatives_for(facts: Facts, edition: KnowledgeBase, overrides: Overrides) -> Alternatives:
    """The answers that these facts allow. There are none if no such product can exist."""
    found = []
    for losers in sets_of_losers(facts):
        taken = by_the_losers(facts, losers)
        for kind in _kinds(taken, edition):
            found.append(_Kind(kind, losers, edition.completer.completions(taken | kind, overrides.bits)))
    values = {name: facts[name] for name in edition.limits.sources_of_values if name in facts}
    return _gathered(edition, tuple(found), tuple((values | overrides.values).items()))


def _missions(facts: Facts, edition: KnowledgeBase) -> object:
    group = edition.facts["mission"].groups.get(facts.get("mission", ""))
    return one_of_labels(tuple(group)) if group else facts.get("mission")


def _kinds(facts: Facts, edition: KnowledgeBase) -> Iterator[Facts]:
    """Each mission with each type. They are taken one by one, since they decide what an unnamed processor can be."""
    given = {"mission": _missions(facts, edition), "product_type": facts.get("product_type")}
    missions, types = (labels_in(value) if value else edition.facts[name].values for name, value in given.items())
    for mission, product_type in itertools.product(missions, types):
        kind = {"mission": mission, "product_type": product_type}
        implied = {} if "processor" in facts else edition.facts["product_type"].implies.get(str(product_type), {})
        yield kind | dict(implied)
        if not implied and (download := download_processor(facts | kind, edition)):
            yield kind | {"processor": download}


def download_processor(facts: Facts, edition: KnowledgeBase) -> str | None:
    """The processor of ESA's downloads, if the product names none and its dates do not rule a download out."""
    limits = edition.limits.by_mission[facts.get("mission")]
    if "processor" in facts or "processor_version" in facts or "download_processor" not in limits:
        return None
    processor = str(limits["download_processor"])
    processed = facts.get("processing_date")
    if processed is None or may_be_a_download(limits, last_day(processed), False):
        return processor
    if "downloads_since" not in limits or not could_be_the_same_day(facts):
        return None
    if "acquisition_time" in facts:
        return processor
    # The mission may have ended before that day.
    on_that_day = facts | {"processor": processor, "acquisition_time": processed}
    return processor if edition.completer.completions(on_that_day, 0) else None


class _Kind:
    """One mission and type with its completions. Those are shared, so their identity makes a quick key."""

    def __init__(self, facts: Facts, losers: tuple[str, ...], completions: tuple[Completion, ...]) -> None:
        self.facts = facts
        self.losers = losers
        self.completions = completions

    def __hash__(self) -> int:
        return id(self.completions)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Kind) or other.completions is not self.completions:
            return False
        return other.facts == self.facts and other.losers == self.losers


@lru_cache(maxsize=20_000)
def _gathered(edition: KnowledgeBase, kinds: tuple[_Kind, ...], values: tuple[tuple[str, float], ...]) -> Alternatives:
    """Ways that give the same values are one alternative. Another reading counts only if it gives new ones."""
    known = dict(values)
    found: dict[object, Alternative] = {}

    def add(result: Parameters | str, reading: Rule | None, kind: _Kind, box: Box) -> None:
        parameters, error = (None, result) if isinstance(result, str) else (result, None)
        key = error or (parameters and parameters.values_alone)
        if key not in found:
            found[key] = Alternative(parameters, error, reading, kind.facts, kind.losers)
        one = found[key]
        is_its_own_way = reading is one.reading and kind.losers == one.losers
        (one.boxes if is_its_own_way else one.other_boxes).append(box)
        if len(found) > MOST_ALTERNATIVES:
            raise TooLarge(f"The product has more than {MOST_ALTERNATIVES} candidates. Give more facts.")

    ways = [(kind, one, _result(one.outcome, known)) for kind in kinds for one in kind.completions]
    for kind, one, result in ways:
        add(result, None, kind, one.box)
    for kind, one, result in ways:
        if isinstance(result, Parameters):
            for reading in one.readings:
                add(_read_otherwise(result, one.outcome, reading), reading, kind, one.box)
    outcomes = {one.outcome for _, one, _ in ways}
    return Alternatives(
        edition,
        list(found.values()),
        frozenset(name for _, one, _ in ways for name in one.in_prose),
        frozenset(outcome.choices[name].variable or "" for outcome in outcomes for name in outcome.variables),
        _only_implied(edition, [kind.facts for kind in kinds]),
        outcomes,
    )


def _only_implied(edition: KnowledgeBase, kinds: list[Facts]) -> frozenset[str]:
    implies = edition.facts["product_type"].implies
    implied = {name for kind in kinds for name in implies.get(kind["product_type"], ()) if name in kind}
    return frozenset(implied).difference(*(kind for kind in kinds if kind["product_type"] not in implies))


def _result(outcome: Outcome, values: dict[str, float]) -> Parameters | str:
    """The parameters, or the code of the refusal."""
    if outcome.refusal:
        return outcome.refusal.code
    try:
        return fill_in(outcome, values, NO_OVERRIDES)
    except MissingFact as error:
        return error.code


def _read_otherwise(parameters: Parameters, outcome: Outcome, reading: Rule) -> Parameters:
    current = parameters.value(reading.parameter)
    value = current * reading.times if isinstance(current, float) and reading.value is None else reading.value
    changes = {reading.parameter: value, **reading.also}
    for name, choice in outcome.choices.items():
        if choice.rule.from_parameter == reading.parameter:
            changes[name] = value * choice.rule.times
    return parameters.with_values(changes)
