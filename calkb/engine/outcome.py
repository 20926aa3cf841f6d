"""Judge the completions of a product's facts: one answer, or the reason that there is none."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from operator import and_, or_
from typing import Any, NamedTuple

from calkb.editions.conditions import OPEN_FACTS
from calkb.editions.rules import SCOPE, WARNINGS, Definition, Rule
from calkb.engine.ranking import Choice, Ranking
from calkb.engine.refusals import Refusal, missing_facts, refused_by
from calkb.errors import Notice
from calkb.resolver.results import Parameter, Parameters


class Completion(NamedTuple):
    """One way to fill in the unknown facts. Two have the same `place` in a fact if no rule tells them apart."""

    place: dict[str, Any]
    example: dict[str, Any]
    deciding: int
    within: int
    masks: set[int]


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the rules give in one cell."""

    choices: dict[str, Choice]
    refusal: Rule | None
    meaning: int
    armed_warnings: int = 0
    parameters: Parameters | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """Shared by all the products of a cell. With a refusal, `choices` holds what is settled all the same."""

    choices: dict[str, Choice]
    refusal: Refusal | None = None
    parameters: Parameters = field(default_factory=lambda: Parameters({}))
    warnings: tuple[Notice, ...] = ()
    adc_warnings: tuple[Notice, ...] = ()
    variables: tuple[str, ...] = ()


class Judge:
    def __init__(self, ranking: Ranking, definitions: Mapping[str, Definition]) -> None:
        self._ranking, self._definitions = ranking, definitions
        self._verdicts: dict[int, Verdict] = {}
        self._by_choices: dict[tuple[Choice, ...], Verdict] = {}
        self._meanings: dict[tuple[Any, ...], int] = {}

    def answer(self, mask: int) -> Outcome | None:
        verdict = self._verdict(mask & self._ranking.deciding)
        return None if verdict.refusal else self._answered(verdict, mask & verdict.armed_warnings, 0, {})

    def outcome(self, completions: list[Completion], facts: Mapping[str, Any]) -> Outcome:
        judged = [(completion, self._verdict(completion.deciding)) for completion in completions]
        # A completion that cannot exist, such as a date outside the mission, is no alternative.
        judged = [pair for pair in judged if not _is_impossible(pair[1])] or judged
        completion, verdict = judged[0]
        if any(other.meaning != verdict.meaning for _, other in judged):
            distinct = list(dict.fromkeys(other for _, other in judged))
            alternatives = [(other.refusal, other.choices) for other in distinct]
            return Outcome(_settled(distinct), missing_facts(_facts_that_matter(judged), facts, alternatives))
        if verdict.refusal:
            refusal = refused_by(verdict.refusal, self._ranking, completion.within, completion.example)
            return Outcome(_settled([other for _, other in judged]), refusal)
        fired = {mask & one.within & other.armed_warnings for one, other in judged for mask in one.masks}
        certain = reduce(and_, fired)
        return self._answered(verdict, certain, reduce(or_, fired) & ~certain, facts)

    def _verdict(self, mask: int) -> Verdict:
        if known := self._verdicts.get(mask):
            return known
        if refusal := self._ranking.winner(mask, SCOPE):
            verdict = Verdict({}, refusal, self._meaning((refusal.code,)))
        else:
            choices = tuple([self._ranking.choose(mask, name) for name in self._definitions])
            verdict = self._by_choices.get(choices) or self._by_choices.setdefault(choices, self._weigh(choices))
        return self._verdicts.setdefault(mask, verdict)

    def _weigh(self, choices: tuple[Choice, ...]) -> Verdict:
        named = dict(zip(self._definitions, choices, strict=True))
        if refusal := next((choice.refusal for choice in choices if choice.refusal), None):
            return Verdict(named, refusal, self._meaning((refusal.code,)))
        armed = self._ranking.rivals[WARNINGS]
        for choice in choices:
            for warning in choice.rule.warnings:
                armed |= self._ranking.bit[warning]
        parameters = Parameters({name: _parameter(choice, self._definitions[name]) for name, choice in named.items()})
        return Verdict(named, None, self._meaning(tuple([choice.meaning for choice in choices])), armed, parameters)

    def _meaning(self, meaning: tuple[Any, ...]) -> int:
        """A number that is quick to compare, and equal for equal meanings."""
        return self._meanings.setdefault(meaning, id(meaning))

    def _answered(self, verdict: Verdict, certain: int, possible: int, facts: Mapping[str, Any]) -> Outcome:
        notices: dict[Notice, bool] = {}
        for rule in sorted(self._ranking.rules_in(certain | possible), key=lambda rule: rule.code == "advisory"):
            message = rule.message or ""
            if self._ranking.bit[rule] & possible:
                unknown = sorted({one.fact for one in rule.when if one.fact in OPEN_FACTS and one.fact not in facts})
                if unknown and rule.code == "advisory":
                    continue
                if unknown:
                    message = f"This may apply, since no {' or '.join(unknown)} is given. {message}"
            notices[Notice(rule.code or "", message)] = rule.adc_only
        assert verdict.parameters is not None
        return Outcome(
            verdict.choices,
            parameters=verdict.parameters,
            warnings=tuple(notice for notice, adc_only in notices.items() if not adc_only),
            adc_warnings=tuple(notice for notice, adc_only in notices.items() if adc_only),
            variables=tuple([name for name, choice in verdict.choices.items() if choice.variable]),
        )


def _parameter(choice: Choice, definition: Definition) -> Parameter:
    return Parameter(choice.value, choice.rule.id, choice.source, definition.unit, definition.kind == "power")


def _is_impossible(verdict: Verdict) -> bool:
    return verdict.refusal is not None and verdict.refusal.code == "invalid-fact"


def _settled(verdicts: list[Verdict]) -> dict[str, Choice]:
    """The choices that hold wherever the product is in the edition's scope at all."""
    first, *others = [verdict.choices for verdict in verdicts if verdict.choices] or [{}]
    return {name: one for name, one in first.items() if all(other[name].meaning == one.meaning for other in others)}


def _facts_that_matter(judged: list[tuple[Completion, Verdict]]) -> list[str]:
    """Those whose change alone changes the answer."""
    varying = [
        fact
        for fact in OPEN_FACTS
        if fact in judged[0][0].place and len({completion.place[fact] for completion, _ in judged}) > 1
    ]
    mattering = []
    for fact in varying:
        others = [other for other in varying if other != fact]
        seen: dict[tuple[Any, ...], int] = {}
        for completion, verdict in judged:
            if (
                seen.setdefault(tuple([completion.place[other] for other in others]), verdict.meaning)
                != verdict.meaning
            ):
                mattering.append(fact)
                break
    return mattering or varying
