"""Every way of filling in a product's open facts, as boxes of the fact space with what the rules give in each."""

from __future__ import annotations

from dataclasses import dataclass

from calkb.caches import Cache
from calkb.editions.conditions import holds
from calkb.editions.rules import WARNINGS, Rule
from calkb.effort import check_effort
from calkb.engine.fact_space import Box, with_cells
from calkb.engine.matching import Engine
from calkb.engine.outcome import Known, Outcome
from calkb.errors import Notice, WarningCode
from calkb.facts.vocabulary import DECLARATIONS, Facts


@dataclass(eq=False, slots=True)
class Completion:
    """One way to fill in the open facts, with the rules that then win. It is shared, so it compares by identity.

    `readings` are the other readings of the winning rules.

    `in_prose` names the parameters whose rule speaks of another reading only in a warning.
    """

    box: Box
    outcome: Outcome
    readings: tuple[Rule, ...]
    in_prose: tuple[str, ...]


class Completer:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        ranking = engine.ranking
        self._readings = ranking.mask_of(one for one in ranking.entries if one.kind == "reading")
        self._prose = ranking.mask_of(filter(_speaks_of_a_reading, ranking.entries))
        self._relevant = ranking.deciding | ranking.beyond | self._readings | self._prose
        self._label_names = [axis.fact.name for axis in engine.space.axes if axis.labels]
        self._by_labels = Cache(self._label_cells, size=2000)
        self._known = Cache(self._completions, size=lambda _, completions: 600 * (1 + len(completions)))

    def completions(self, facts: Facts, options: int) -> tuple[Completion, ...]:
        """Every way to fill in the open facts.

        Products that the same rules fit share one result. So a date or a number that is given narrows no box.
        """
        fitting, undetermined, refused = self._engine.matchers[tuple(facts)].place(facts)
        if refused:
            return ()
        mask, labels = self._by_labels[tuple(map(facts.get, self._label_names))]
        open_cells = tuple([(index, cells) for index, cells, _ in undetermined])
        return self._known[(mask & fitting | options) & self._relevant, labels, open_cells]

    def _label_cells(self, values: tuple[object, ...]) -> tuple[int, Box]:
        """The rules that may fit these labels, and their box."""
        given = dict(zip(self._label_names, values, strict=True))
        space = self._engine.space
        box = tuple(axis.cells_for(given[axis.fact.name]) if axis.labels else axis.cells for axis in space.axes)
        return space.touching(box, self._relevant), box

    def _completions(self, key: tuple[int, Box, tuple[tuple[int, int], ...]]) -> tuple[Completion, ...]:
        mask, box, open_cells = key
        for index, cells in open_cells:
            box = with_cells(box, index, cells)
        open_axes = sorted(index for index, _ in open_cells)
        tested = [index for index in open_axes if mask & self._engine.space.axes[index].tested]
        leaves = self._engine.evaluator.leaves(mask, box, tested) if all(box) else []
        found = []
        for leaf in leaves:
            # The order of the dates narrows a given date's axis too, which says nothing of the product.
            narrowed = (own if index in open_axes else box[index] for index, own in enumerate(leaf.box))
            found.append(self._completion(tuple(narrowed), leaf.mask))
        return tuple(sorted(found, key=lambda one: bool(one.readings)))

    def _completion(self, box: Box, mask: int) -> Completion:
        check_effort()
        outcome = self._engine.outcomes[mask]
        if outcome.refusal:
            return Completion(box, outcome, (), ())

        def of_winners(bits: int) -> list[Rule]:
            entries = self._engine.ranking.rules_in(mask & bits)
            return [one for one in entries if outcome.choices[one.parameter].rule.id == one.id]

        readings = of_winners(self._readings)
        in_prose = {one.parameter for one in of_winners(self._prose)} - {one.parameter for one in readings}
        return Completion(box, outcome, tuple(readings), tuple(in_prose))

    def warnings(self, filled: Facts, given: Facts, options: int) -> tuple[tuple[Notice, ...], tuple[Notice, ...]]:
        """The warnings of a filled-in product, now and deferred. Those that the given facts leave open say so."""
        engine = self._engine
        winners = [choice.rule for choice in engine.outcome(filled, options).choices.values()]
        rules = [one for one in engine.edition.rules if one.kind == "warning"]
        rules += [warning for rule in winners for warning in rule.warnings]
        fired = [rule for rule in rules if all(holds(condition, filled) for condition in rule.when)]
        certain = [rule for rule in fired if all(holds(condition, given) for condition in rule.when)]
        unknown = {
            name: Known.IN_PART if name in given else Known.NOT_AT_ALL
            for name in filled
            if given.get(name) != filled[name]
        }
        bits = engine.ranking.mask_of(certain)
        return engine.evaluator.warnings(bits, engine.ranking.mask_of(fired) & ~bits, unknown)


def _speaks_of_a_reading(entry: Rule) -> bool:
    """Whether this is a warning that describes another reading. Older editions held those only as warnings."""
    if entry.kind != "warning" or entry.deferred or entry.parameter == WARNINGS:
        return False
    if entry.code == WarningCode.OUTSIDE_SOURCES:
        return entry.id in DECLARATIONS["readings_in_prose"]
    return entry.code in (WarningCode.BOUNDARY_DAY, WarningCode.SOURCE_CONFLICT)
