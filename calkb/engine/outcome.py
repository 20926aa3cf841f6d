"""Evaluate the rules for every value that the missing facts could have, giving one answer or a refusal."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

from calkb.caches import Cache
from calkb.editions.rules import SCOPE, WARNINGS, Definition, Rule
from calkb.effort import check_effort
from calkb.engine.bits import first_of, members
from calkb.engine.fact_space import Box, Space, with_cells
from calkb.engine.parameters import NO_PARAMETERS, Parameter, Parameters, parameter_of
from calkb.engine.ranking import Choice, Ranking
from calkb.engine.refusals import Refusal, missing_facts, refused_by
from calkb.errors import InvalidFact, Notice, TooLarge
from calkb.facts.vocabulary import Facts

_MOST_COMPLETIONS = 20_000


class Known(IntEnum):
    """How much is known of a fact that does not place a product in one cell."""

    NOT_AT_ALL = 0
    IN_PART = 1
    BY_DAY = 2


# An axis on which the product's cell is not known: its index, and the cells that the product may be in.
UndeterminedAxis = tuple[int, int, Known]


@dataclass(eq=False, slots=True)
class Verdict:
    """What the rules give in one cell. `meaning` is equal for verdicts that give the same."""

    choices: dict[str, Choice]
    refusal: Rule | None
    meaning: tuple[object, ...]
    candidate_warnings: int = 0
    variables: tuple[str, ...] = ()
    is_possible: bool = True
    is_covered: bool = True  # false if the mission has no such product type
    parameters: dict[int, Parameters] = field(default_factory=dict)


@dataclass(eq=False, slots=True)
class Outcome:
    """The parameters or the refusal that all the products of a cell share.

    With a refusal, `choices` holds what is settled all the same.
    """

    choices: dict[str, Choice]
    refusal: Refusal | None = None
    parameters: Parameters = NO_PARAMETERS
    warnings: tuple[Notice, ...] = ()
    deferred_warnings: tuple[Notice, ...] = ()
    variables: tuple[str, ...] = ()


class Leaf(NamedTuple):
    """Ways of filling in the facts that the same rules match."""

    box: Box
    verdict: Verdict
    mask: int


# Each open axis in turn has a branch for each group of its cells. What cannot exist is left out.
Tree = Verdict | tuple[tuple[int, "Tree"], ...]


class Evaluator:
    def __init__(self, ranking: Ranking, space: Space, definitions: Mapping[str, Definition]) -> None:
        self._ranking = ranking
        self._space = space
        self._definitions = definitions
        self._impossible = ranking.mask_of(rule for rule in ranking.rules_in(ranking.rivals[SCOPE]) if rule.implicit)
        self._optional = [name for name, definition in definitions.items() if definition.optional]
        self._by_choices = Cache(self._weigh, size=4000)
        self._parameter = Cache(self._parameter_of, size=1000)

    def outcome(self, mask: int, undetermined: Sequence[UndeterminedAxis]) -> Outcome:
        undetermined = [axis for axis in sorted(undetermined) if mask & self._space.axes[axis[0]].tested]
        if not undetermined:
            verdict = self._verdict(mask)
            return self._concluded(verdict, [verdict], mask, 0, {})
        box = self._space.whole
        leaves = list[Leaf]()
        for index, cells, _ in undetermined:
            box = with_cells(box, index, cells)
        tree = self._grow([index for index, *_ in undetermined], box, mask & self._ranking.deciding, leaves)
        # A completion that cannot exist, such as a date outside the mission, is no alternative.
        leaves = [leaf for leaf in leaves if leaf.verdict.is_possible] or leaves
        verdicts = list(dict.fromkeys(leaf.verdict for leaf in leaves))
        if len({verdict.meaning for verdict in verdicts}) > 1 and verdicts[0].is_possible:
            is_whole = len(leaves) < _MOST_COMPLETIONS
            levels = sorted(set(_levels_that_matter(tree, 0))) if is_whole else []
            missing = [
                (self._space.axes[index].fact, known is Known.BY_DAY)
                for index, _, known in [undetermined[at] for at in levels] or undetermined
            ]
            alternatives = [(verdict.refusal, verdict.choices) for verdict in verdicts]
            return Outcome(_settled(verdicts) if is_whole else {}, missing_facts(missing, alternatives))
        certain = mask
        possible = 0
        for box, verdict, _ in leaves:
            surely = maybe = mask & (verdict.candidate_warnings | self._ranking.beyond)
            for index, *_ in undetermined:
                surely &= ~self._space.axes[index].missing(box[index])
                maybe &= self._space.axes[index].touching(box[index])
            certain = certain & surely
            possible = possible | maybe
        earliest = min(leaves, key=lambda leaf: (_distance(leaf.verdict), list(map(first_of, leaf.box)))).verdict
        unknown = {self._space.axes[index].fact.name: known for index, _, known in undetermined if known < Known.BY_DAY}
        for name in self._optional:
            if not earliest.refusal and len({verdict.choices[name].meaning for verdict in verdicts}) > 1:
                earliest = self._with_sure_choice(earliest, name, mask, undetermined, leaves)
        return self._concluded(earliest, verdicts, certain, possible & ~certain, unknown)

    def leaves(self, mask: int, box: Box, open_axes: Sequence[int]) -> list[Leaf]:
        """The box in pieces, without those whose products cannot exist."""
        leaves = list[Leaf]()
        self._grow(list(open_axes), box, mask, leaves)
        if len(leaves) >= _MOST_COMPLETIONS:
            raise TooLarge(f"The missing facts can be filled in {_MOST_COMPLETIONS} ways or more. Give more facts.")
        return [leaf for leaf in leaves if leaf.verdict.is_possible]

    def _with_sure_choice(
        self,
        verdict: Verdict,
        name: str,
        mask: int,
        undetermined: Sequence[UndeterminedAxis],
        leaves: list[Leaf],
    ) -> Verdict:
        """For an optional parameter that the missing facts would change, take the best rule that surely fits."""
        for leaf in leaves:
            for index, *_ in undetermined:
                mask &= ~self._space.axes[index].missing(leaf.box[index])
        sure = self._ranking.winner(mask, name)
        if sure is None or sure.refuses or sure.from_fact or sure.from_parameter:
            return verdict
        return replace(verdict, choices=verdict.choices | {name: self._ranking.choose(mask, name)}, parameters={})

    def _grow(self, indices: list[int], box: Box, mask: int, leaves: list[Leaf]) -> Tree:
        if not indices:
            verdict = self._verdict(mask)
            leaves.append(Leaf(box, verdict, mask))
            return verdict if verdict.is_possible else ()
        check_effort()
        index = indices[0]
        groups = defaultdict[int, int](int)
        branches = []
        for cell in members(box[index]):
            groups[mask & self._space.axes[index].masks[cell]] |= 1 << cell
        for narrowed, cells in groups.items():
            if len(leaves) >= _MOST_COMPLETIONS and _disagree(leaves):
                break  # a fact is missing, whatever the rest would show
            inner = self._space.trimmed(with_cells(box, index, cells))
            if all(inner) and (branch := self._grow(indices[1:], inner, narrowed, leaves)):
                branches.append((cells, branch))
        return tuple(branches)

    def _verdict(self, mask: int) -> Verdict:
        if refusal := self._ranking.winner(mask, SCOPE):
            is_covered = not mask & self._impossible
            is_possible = is_covered and refusal.code != InvalidFact.code
            return Verdict({}, refusal, (refusal.code,), is_possible=is_possible, is_covered=is_covered)
        return self._by_choices[self._ranking.choices(mask)]

    def _weigh(self, choices: tuple[Choice, ...]) -> Verdict:
        named = dict(zip(self._definitions, choices, strict=True))
        candidates = self._ranking.rivals[WARNINGS]
        variables = []
        for choice in choices:
            if choice.refusal:
                return Verdict(named, choice.refusal, (choice.refusal.code,))
            if choice.rule.warnings:
                candidates |= self._ranking.mask_of(choice.rule.warnings)
            if choice.variable:
                variables.append(choice.rule.parameter)
        meaning = tuple([choice.meaning for name, choice in named.items() if name not in self._optional])
        return Verdict(named, None, meaning, candidates, tuple(variables))

    def _concluded(
        self, verdict: Verdict, every: list[Verdict], certain: int, possible: int, unknown: Mapping[str, Known]
    ) -> Outcome:
        if rule := verdict.refusal:
            return Outcome(_settled(every), refused_by(rule, partial(self._rivals, rule.parameter)))
        beyond = (certain | possible) & self._ranking.beyond
        fired = certain & verdict.candidate_warnings
        parameters = verdict.parameters.get(beyond) or verdict.parameters.setdefault(
            beyond, self._valued(verdict, beyond)
        )
        now, deferred = self.warnings(fired, possible & ~beyond, unknown)
        return Outcome(verdict.choices, None, parameters, now, deferred, verdict.variables)

    def _valued(self, verdict: Verdict, beyond: int) -> Parameters:
        return Parameters({name: self._parameter[choice, beyond] for name, choice in verdict.choices.items()})

    def _parameter_of(self, key: tuple[Choice, int]) -> Parameter:
        choice, beyond = key
        return parameter_of(choice, self._definitions[choice.rule.parameter], list(self._ranking.rules_in(beyond)))

    def _rivals(self, parameter: str, facts: Facts) -> Iterator[Rule]:
        """The parameter's rules that fit the labels among these facts."""
        mask = self._ranking.rivals[parameter] & self._ranking.without_options
        for axis in self._space.axes:
            if axis.labels and (axis.fact.name in facts or axis.fact.can_be_absent):
                mask &= axis.touching(axis.cells_for(facts.get(axis.fact.name)))
        return self._ranking.rules_in(mask)

    def warnings(
        self, certain: int, possible: int, unknown: Mapping[str, Known]
    ) -> tuple[tuple[Notice, ...], tuple[Notice, ...]]:
        """Those that come with the answer, and those that are deferred until a value is really used."""
        now: dict[Notice, None] = {}
        deferred: dict[Notice, None] = {}
        for rule in sorted(self._ranking.rules_in(certain | possible), key=lambda rule: rule.code == "advisory"):
            message = rule.message or ""
            if (possible >> self._ranking.place[rule]) & 1 and (names := {one.fact for one in rule.when} & {*unknown}):
                if rule.code == "advisory":
                    continue
                exact = "exact " if any(unknown[name] is Known.IN_PART for name in names) else ""
                since = f"no {exact}{' or '.join(sorted(names))} is given"
                message = f"This may apply, since {since}. {message}"
            notice = Notice(rule.code or "", message, _documents=tuple(rule.documents))
            (deferred if rule.deferred else now)[notice] = None
        return tuple(now), tuple(deferred)


def _disagree(leaves: list[Leaf]) -> bool:
    meanings = (leaf.verdict.meaning for leaf in leaves if leaf.verdict.is_possible)
    first = next(meanings, None)
    return any(meaning != first for meaning in meanings)


def _distance(verdict: Verdict) -> tuple[bool, float]:
    """A sort key. If no completion is possible, the one that passes the most tests gives the refusal."""
    return not verdict.is_covered, verdict.refusal.rank if verdict.refusal and not verdict.is_possible else 0


def _settled(verdicts: list[Verdict]) -> dict[str, Choice]:
    """The choices that hold wherever the product is in the edition's scope at all."""
    first, *others = [verdict.choices for verdict in verdicts if verdict.choices] or [{}]
    return {name: one for name, one in first.items() if all(other[name].meaning == one.meaning for other in others)}


def _levels_that_matter(tree: Tree, level: int) -> Iterator[int]:
    """Those of the open axes whose change alone changes the answer."""
    if not isinstance(tree, Verdict):
        check_effort()
        if any(_differ(one, other) for (_, one), (_, other) in itertools.combinations(tree, 2)):
            yield level
        for _, branch in tree:
            yield from _levels_that_matter(branch, level + 1)


def _differ(one: Any, other: Any) -> bool:
    if isinstance(one, Verdict):
        return bool(one.meaning != other.meaning)
    return any(cells & others and _differ(left, right) for cells, left in one for others, right in other)
