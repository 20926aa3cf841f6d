"""Judge every way to complete a product's facts: one answer, or the reason that there is none."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

from calkb.editions.rules import SCOPE, WARNINGS, Definition, Rule
from calkb.engine.bits import first_of, members, remember
from calkb.engine.parameters import NO_PARAMETERS, Parameter, Parameters, parameter_of
from calkb.engine.ranking import Choice, Ranking
from calkb.engine.refusals import Refusal, missing_facts, refused_by
from calkb.engine.space import Box, Space, with_cells
from calkb.errors import InvalidFact, Notice

_MOST_COMPLETIONS = 20_000
# An axis on which the product's cell is not known: its index, the cells it may be in, and whether a day was given.
Opening = tuple[int, int, bool]


@dataclass(eq=False, slots=True)
class Verdict:
    """What the rules give in one cell. `meaning` is equal for verdicts that give the same."""

    choices: dict[str, Choice]
    refusal: Rule | None
    meaning: int
    armed_warnings: int = 0
    variables: tuple[str, ...] = ()
    is_possible: bool = True
    is_covered: bool = True  # false if the mission has no such product type
    parameters: dict[int, Parameters] = field(default_factory=dict)


@dataclass(eq=False, slots=True)
class Outcome:
    """Shared by all the products of a cell. With a refusal, `choices` holds what is settled all the same."""

    choices: dict[str, Choice]
    refusal: Refusal | None = None
    parameters: Parameters = NO_PARAMETERS
    warnings: tuple[Notice, ...] = ()
    deferred_warnings: tuple[Notice, ...] = ()
    variables: tuple[str, ...] = ()


# Each open axis in turn has a branch for each group of its cells. What cannot exist is left out.
Tree = Verdict | tuple[tuple[int, "Tree"], ...]


class Judge:
    def __init__(self, ranking: Ranking, space: Space, definitions: Mapping[str, Definition]) -> None:
        self._ranking, self._space, self._definitions = ranking, space, definitions
        self._impossible = ranking.mask_of(rule for rule in ranking.rules_in(ranking.rivals[SCOPE]) if rule.implicit)
        self._verdicts: dict[int, Verdict] = {}
        self._by_choices: dict[tuple[Choice, ...], Verdict] = {}
        self._meanings: dict[tuple[Any, ...], int] = {}
        self._parameters: dict[int, dict[Choice, Parameter]] = defaultdict(dict)
        self._notices: dict[int, tuple[tuple[Notice, ...], tuple[Notice, ...]]] = {}

    def outcome(self, mask: int, openings: Sequence[Opening]) -> Outcome:
        openings = [opening for opening in sorted(openings) if mask & self._space.axes[opening[0]].tested]
        if not openings:
            verdict = self._verdict(mask & self._ranking.deciding)
            return self._concluded(verdict, [verdict], mask, 0, ())
        box, leaves = self._space.whole, list[tuple[Box, Verdict]]()
        for index, cells, _ in openings:
            box = with_cells(box, index, cells)
        tree = self._grow([index for index, *_ in openings], box, mask & self._ranking.deciding, leaves)
        # A completion that cannot exist, such as a date outside the mission, is no alternative.
        leaves = [leaf for leaf in leaves if leaf[1].is_possible] or leaves
        verdicts = list(dict.fromkeys(verdict for _, verdict in leaves))
        if len({verdict.meaning for verdict in verdicts}) > 1 and verdicts[0].is_possible:
            is_whole = len(leaves) < _MOST_COMPLETIONS
            levels = sorted(set(_levels_that_matter(tree, 0))) if is_whole else []
            missing = [
                (self._space.axes[index].fact, has_day)
                for index, _, has_day in [openings[at] for at in levels] or openings
            ]
            alternatives = [(verdict.refusal, verdict.choices) for verdict in verdicts]
            return Outcome(_settled(verdicts) if is_whole else {}, missing_facts(missing, alternatives))
        certain, possible = mask, 0
        for box, verdict in leaves:
            surely = maybe = mask & (verdict.armed_warnings | self._ranking.beyond)
            for index, *_ in openings:
                surely &= ~self._space.axes[index].missing(box[index])
                maybe &= self._space.axes[index].touching(box[index])
            certain, possible = certain & surely, possible | maybe
        _, earliest = min(leaves, key=lambda leaf: (_distance(leaf[1]), [first_of(cells) for cells in leaf[0]]))
        unknown = [self._space.axes[index].fact.name for index, _, has_day in openings if not has_day]
        return self._concluded(earliest, verdicts, certain, possible & ~certain, unknown)

    def _grow(self, indices: list[int], box: Box, mask: int, leaves: list[tuple[Box, Verdict]]) -> Tree:
        if not indices:
            verdict = self._verdict(mask)
            leaves.append((box, verdict))
            return verdict if verdict.is_possible else ()
        index, groups, branches = indices[0], defaultdict[int, int](int), []
        for cell in members(box[index]):
            groups[mask & self._space.axes[index].masks[cell]] |= 1 << cell
        for narrowed, cells in groups.items():
            if (
                len(leaves) >= _MOST_COMPLETIONS
                and len({leaf[1].meaning for leaf in leaves if leaf[1].is_possible}) > 1
            ):
                break  # a fact is missing, whatever the rest would show
            inner = self._space.trimmed(with_cells(box, index, cells))
            if all(inner) and (branch := self._grow(indices[1:], inner, narrowed, leaves)):
                branches.append((cells, branch))
        return tuple(branches)

    def _verdict(self, mask: int) -> Verdict:
        if verdict := self._verdicts.get(mask):
            return verdict
        if refusal := self._ranking.winner(mask, SCOPE):
            is_possible = refusal.code != InvalidFact.code and not mask & self._impossible
            verdict = Verdict(
                {},
                refusal,
                self._meaning((refusal.code,)),
                is_possible=is_possible,
                is_covered=not mask & self._impossible,
            )
        else:
            choices = self._ranking.choices(mask)
            verdict = self._by_choices.get(choices) or remember(self._by_choices, choices, self._weigh(choices))
        return cast(Verdict, remember(self._verdicts, mask, verdict))

    def _weigh(self, choices: tuple[Choice, ...]) -> Verdict:
        named, armed, variables = dict(zip(self._definitions, choices, strict=True)), self._ranking.rivals[WARNINGS], []
        for choice in choices:
            if choice.refusal:
                return Verdict(named, choice.refusal, self._meaning((choice.refusal.code,)))
            if choice.rule.warnings:
                armed |= self._ranking.mask_of(choice.rule.warnings)
            if choice.variable:
                variables.append(choice.rule.parameter)
        return Verdict(
            named, None, self._meaning(tuple([choice.meaning for choice in choices])), armed, tuple(variables)
        )

    def _meaning(self, meaning: tuple[Any, ...]) -> int:
        return self._meanings.setdefault(meaning, id(meaning))

    def _concluded(
        self, verdict: Verdict, every: list[Verdict], certain: int, possible: int, unknown: Collection[str]
    ) -> Outcome:
        if rule := verdict.refusal:
            rivals = self._ranking.rules_in(self._ranking.rivals[rule.parameter] & self._ranking.without_options)
            return Outcome(_settled(every), refused_by(rule, rivals))
        beyond, fired = (certain | possible) & self._ranking.beyond, certain & verdict.armed_warnings
        parameters = verdict.parameters.get(beyond) or verdict.parameters.setdefault(
            beyond, self._valued(verdict, beyond)
        )
        if possible:
            notices = self._warnings(fired, possible & ~beyond, unknown)
        else:
            notices = self._notices.get(fired) or remember(self._notices, fired, self._warnings(fired, 0, ()))
        return Outcome(verdict.choices, None, parameters, *notices, verdict.variables)

    def _valued(self, verdict: Verdict, beyond: int) -> Parameters:
        known = self._parameters[beyond]
        return Parameters(
            {
                name: known.get(choice)
                or known.setdefault(
                    choice, parameter_of(choice, self._definitions[name], list(self._ranking.rules_in(beyond)))
                )
                for name, choice in verdict.choices.items()
            }
        )

    def _warnings(
        self, certain: int, possible: int, unknown: Collection[str]
    ) -> tuple[tuple[Notice, ...], tuple[Notice, ...]]:
        """Those that come with the answer, and those that are deferred until a value is really used."""
        notices: dict[Notice, bool] = {}
        for rule in sorted(self._ranking.rules_in(certain | possible), key=lambda rule: rule.code == "advisory"):
            message = rule.message or ""
            turns_on = sorted({condition.fact for condition in rule.when if condition.fact in unknown})
            if turns_on and possible >> self._ranking.place[rule] & 1:
                if rule.code == "advisory":
                    continue
                message = f"This may apply, since no {' or '.join(turns_on)} is given. {message}"
            notices[Notice(rule.code or "", message)] = rule.deferred
        now, later = (
            tuple(notice for notice, deferred in notices.items() if deferred == side) for side in (False, True)
        )
        return now, later


def _distance(verdict: Verdict) -> tuple[bool, float]:
    """If no completion is possible, the refusal to show is that of the one which passes the most tests."""
    return not verdict.is_covered, verdict.refusal.rank if verdict.refusal and not verdict.is_possible else 0


def _settled(verdicts: list[Verdict]) -> dict[str, Choice]:
    """The choices that hold wherever the product is in the edition's scope at all."""
    first, *others = [verdict.choices for verdict in verdicts if verdict.choices] or [{}]
    return {name: one for name, one in first.items() if all(other[name].meaning == one.meaning for other in others)}


def _levels_that_matter(tree: Tree, level: int) -> Iterator[int]:
    """Those of the open axes whose change alone changes the answer."""
    if not isinstance(tree, Verdict):
        if any(_differ(one, other) for (_, one), (_, other) in itertools.combinations(tree, 2)):
            yield level
        for _, branch in tree:
            yield from _levels_that_matter(branch, level + 1)


def _differ(one: Any, other: Any) -> bool:
    if isinstance(one, Verdict):
        return bool(one.meaning != other.meaning)
    return any(cells & others and _differ(left, right) for cells, left in one for others, right in other)
