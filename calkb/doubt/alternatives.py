"""Every set of parameters that a product may have: by its open facts, and by other readings of the sources."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from calkb.caches import Cache
from calkb.doubt.effects import Effect, ParameterValues, effect_of, parameters_of
from calkb.editions.rules import Rule
from calkb.editions.values import Fields
from calkb.effort import check_effort
from calkb.engine.bits import members
from calkb.engine.completions import Completion
from calkb.engine.fact_space import Box
from calkb.engine.outcome import Outcome
from calkb.engine.parameters import Parameters
from calkb.errors import MissingFact, TooLarge
from calkb.facts.conflicts import by_the_losers, could_be_the_same_day, sets_of_losers
from calkb.facts.partial import labels_in, last_day
from calkb.facts.product import Product, facts_of, product_without_facts, with_facts
from calkb.facts.vocabulary import Facts
from calkb.radiometry.geometry import GEOMETRY_FACTS
from calkb.radiometry.sigma0_change import table_latitudes
from calkb.radiometry.terms import ADC_TERM, REPLICA_PARAMETERS, used_parameters
from calkb.resolver.checks import may_be_a_download
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.overrides import NO_OVERRIDES, Overrides, fill_in, overrides_in_force
from calkb.resolver.results import Resolution

MOST_ALTERNATIVES = 2000
_BYTES_AN_ALTERNATIVE = 4000
_BYTES_A_BOX = 500


@dataclass(eq=False)
class Alternative:
    """One set of parameters or one error's code, with the boxes of the products that get it.

    `kind` has the mission, the type and any processor that were filled in for the first of those products. `reading` is
    set if only another reading of the sources gives these parameters.
    `losers` is set if they arise only when the losing side of a conflict is right, and names the facts concerned.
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
    The `implied` facts differ only because the type does. `by_losers` has the answers that the rules give if the losing
    side is right about some facts in conflict.
    """

    edition: KnowledgeBase
    every: list[Alternative]
    in_prose: frozenset[str]
    variables: frozenset[str]
    implied: frozenset[str]
    outcomes: set[Outcome]
    by_losers: dict[tuple[str, ...], set[Alternative]]

    @cached_property
    def estimated_bytes(self) -> int:
        boxes = sum(len(one.boxes) + len(one.other_boxes) for one in self.every)
        return _BYTES_AN_ALTERNATIVE * (1 + len(self.every)) + _BYTES_A_BOX * boxes + 8 * len(self.every) ** 2

    @cached_property
    def effects(self) -> dict[Alternative, Effect]:
        """The effect of each alternative that has an answer."""
        return {one: effect_of(self.edition, one.parameters) for one in self.every if one.parameters}

    @property
    def answered(self) -> list[Alternative]:
        return list(self.effects)

    @cached_property
    def refused(self) -> list[Alternative]:
        return [one for one in self.every if one.error]

    @cached_property
    def distinct(self) -> dict[Effect, Alternative]:
        """The first alternative of each effect."""
        return {effect: one for one, effect in reversed(self.effects.items())}

    @cached_property
    def distinct_with_adc(self) -> list[Alternative]:
        """One alternative for each way in which σ0 or its ADC loss can come out."""
        bare = product_without_facts(self.edition.facts)
        found = {}
        for one, effect in self.effects.items():
            answer = self.answer_by(one, bare)
            found[effect, *map(answer.get, (ADC_TERM.parameter, *ADC_TERM.also_reads(answer)))] = one
        return list(found.values())

    @cached_property
    def place(self) -> dict[Alternative, int]:
        """The index of each alternative's effect in `distinct`."""
        places = {effect: place for place, effect in enumerate(self.distinct)}
        return {one: places[effect] for one, effect in self.effects.items()}

    def places_of(self, some: Collection[Alternative]) -> list[int]:
        return list({self.place[one] for one in some if one in self.place})

    @cached_property
    def shapes(self) -> dict[ParameterValues, Alternative]:
        """An alternative of each shape, with that shape's parameters alone."""
        return {
            effect.shape: replace(one, parameters=parameters_of(effect.shape)) for effect, one in self.distinct.items()
        }

    @cached_property
    def by_replica(self) -> list[Alternative]:
        """For each mission, one alternative for each way in which the replica enters σ0."""
        return list({(effect.replica, one.kind["mission"]): one for one, effect in self.effects.items()}.values())

    def answer_by(self, alternative: Alternative, product: Product) -> Resolution:
        """The product's answer by this alternative, for comparing σ0. An unknown replica ratio counts as 1."""
        assert alternative.parameters
        product = with_facts(product, alternative.facts_for(facts_of(product)))
        return Resolution(product, self.edition, alternative.parameters, (), (), replica_is_assumed=True)

    def answer_by_shape(self, shape: ParameterValues, product: Product) -> Resolution:
        return self.answer_by(self.shapes[shape], product)

    @cached_property
    def latitudes(self) -> list[float]:
        """The latitudes that are listed in the alternatives' pattern tables."""
        bare = product_without_facts(self.edition.facts)
        return table_latitudes(*(self.answer_by_shape(shape, bare) for shape in self.shapes))

    @cached_property
    def pattern_limits(self) -> set[tuple[Fields, float]]:
        """The limits of each applied pattern that has any, with the boresight that they count from."""
        every = [one.parameters.value for one in self.every if one.parameters]
        return {(limits, value("boresight_angle") or 0) for value in every if (limits := value("pattern_limits"))}

    @cached_property
    def k_range(self) -> tuple[float, float] | tuple[None, None]:
        constants = [one.parameters.value("k") for one in self.every if one.parameters]
        return (min(constants), max(constants)) if constants else (None, None)

    @cached_property
    def has_reading_in_prose(self) -> bool:
        """Whether σ0 uses a parameter whose other reading an older edition gives only in words.

        The choice of geometry is left out, since it hardly moves σ0.
        """
        if not self.in_prose:
            return False
        bare = product_without_facts(self.edition.facts)
        used = {name for one in self.answered for name in used_parameters(self.answer_by(one, bare), with_adc=False)}
        return not self.in_prose.isdisjoint(used - {"geometry_method"})

    @cached_property
    def facts_read(self) -> frozenset[str]:
        """The numbers that the spread depends on, beside those that pick the rules. Terms that all share cancel."""
        differing = {name for shape in self.shapes for name, _ in shape - frozenset.intersection(*self.shapes)}
        names = set(self.variables)
        if len(self.by_replica) > 1:
            names |= REPLICA_PARAMETERS.keys()
        kinds = {self.edition.definitions[name].kind for name in differing}
        if kinds - {"power", "decibels"}:
            names.update(GEOMETRY_FACTS)
        return frozenset(names)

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
    check_effort()
    found = []
    for losers in sets_of_losers(facts):
        taken = by_the_losers(facts, losers)
        for kind in _kinds(taken, edition):
            completions = edition.completer.completions(taken | kind, overrides.bits)
            found.append(_Kind(tuple(kind.items()), losers, completions))
    values = {name: facts[name] for name in edition.limits.sources_of_values if name in facts}
    if values:  # a measured number keeps products from sharing their alternatives, so it counts only if it is used
        outcomes = (one.outcome for kind in found for one in kind.completions)
        used = {outcome.choices[name].variable for outcome in outcomes for name in outcome.variables}
        values = {name: value for name, value in values.items() if name in used}
    return _GATHERED[edition, tuple(found), tuple((values | overrides.values).items())]


def alternatives_of(answer: Resolution, **more_facts: object) -> Alternatives:
    """The alternatives of the product that got this answer, with the same options."""
    edition = answer.knowledge_base
    return alternatives_for(
        facts_of(answer.product) | more_facts, edition, overrides_in_force(edition, answer.parameters)
    )


def _labels(facts: Facts, name: str, edition: KnowledgeBase) -> Sequence[object]:
    """Each value that the mission or the type may have."""
    declared = edition.facts[name]
    if name not in facts:
        return declared.values
    return (name == "mission" and declared.groups.get(facts[name])) or labels_in(facts[name])


def _kinds(facts: Facts, edition: KnowledgeBase) -> Iterator[Facts]:
    """Each mission with each type. They are taken one by one, since they decide what an unnamed processor can be."""
    for mission in _labels(facts, "mission", edition):
        for product_type in _labels(facts, "product_type", edition):
            kind = {"mission": mission, "product_type": product_type}
            if "processor" in facts:
                yield kind
            elif implied := edition.facts["product_type"].implies.get(str(product_type)):
                yield kind | dict(implied)
            else:
                yield kind
                if download := download_processor(facts | kind, edition):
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


class _Kind(NamedTuple):
    """One mission and type, as the items of its facts, with its completions."""

    labels: tuple[tuple[str, object], ...]
    losers: tuple[str, ...]
    completions: tuple[Completion, ...]


def _gathered(key: tuple[KnowledgeBase, tuple[_Kind, ...], tuple[tuple[str, float], ...]]) -> Alternatives:
    """Merge the completions that give the same values. Another reading counts only if its values are new."""
    edition, kinds, values = key
    known = dict(values)
    found: dict[object, Alternative] = {}
    by_losers: dict[tuple[str, ...], set[Alternative]] = {}

    def add(result: Parameters | str, reading: Rule | None, kind: _Kind, box: Box) -> None:
        check_effort()
        parameters, error = (None, result) if isinstance(result, str) else (result, None)
        identity = error or (parameters and parameters.values_alone)
        if identity not in found:
            found[identity] = Alternative(parameters, error, reading, dict(kind.labels), kind.losers)
        one = found[identity]
        is_its_own_way = reading is one.reading and kind.losers == one.losers
        (one.boxes if is_its_own_way else one.other_boxes).append(box)
        if parameters and not reading:
            by_losers.setdefault(kind.losers, set()).add(one)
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
        _only_implied(edition, [dict(kind.labels) for kind in kinds]),
        outcomes,
        by_losers,
    )


_GATHERED = Cache(_gathered, lambda _, alternatives: alternatives.estimated_bytes)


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
