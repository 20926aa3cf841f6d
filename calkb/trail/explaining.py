"""`calkb.explain`: the answer of `resolve`, with where each fact came from and why each rule won."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Unpack, cast

from calkb.doubt.budget import BudgetTerm, calibration_term
from calkb.doubt.conflict_warnings import bare_conflict_warnings
from calkb.editions.conditions import days_away, describe, holds, may_hold, when_to_json
from calkb.editions.rules import SCOPE, Document, Rule, value_text
from calkb.editions.value_changes import span_text
from calkb.engine.outcome import Outcome
from calkb.engine.parameters import NO_PARAMETERS, Parameters
from calkb.errors import CalkbError, InvalidFact, Notice
from calkb.facts.keywords import FactValue
from calkb.facts.product import Product, facts_of
from calkb.facts.vocabulary import PRODUCT_NAME, Facts
from calkb.frozen import FrozenMap, Json, Readable, Result, freeze, plain
from calkb.keywords import ResolveKeywords
from calkb.lookup.following import DIFFERS, as_recorded, edition_and_reading, recorded_edition
from calkb.lookup.resolving import resolve_again, resolve_for_sigma0, resolve_with
from calkb.options import Options, Use, options_for, takes_options
from calkb.products.inputs import ProductLike, as_reading
from calkb.products.reading import Origin, Reading
from calkb.radiometry.formula import Formula, formula_of_run
from calkb.radiometry.obstacles import obstacles
from calkb.radiometry.sigma0_change import Span, header_k_alone_db, sigma0_change
from calkb.radiometry.terms import used_parameters
from calkb.records.run import InputFile, RecordKind, RunRecord, SavedResult
from calkb.resolver.answering import outcome_for
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.overrides import parse_overrides
from calkb.resolver.results import Resolution
from calkb.trail.answer_changes import AnswerChange, answer_change
from calkb.trail.candidate_lists import Candidates, candidates_of
from calkb.trail.citation import citation
from calkb.version import SOFTWARE

TRAIL_KEYS = (
    "facts",
    "trace",
    "formula",
    "obstacles",
    "used_parameters",
    "software",
    "references",
    "inputs",
    "header_k_alone_db",
    "recorded",
    "by_default_edition",
    "candidates",
    "accuracy",
    "recorded_sigma0_db",
)
_NEAR_DAYS = 730
_FAR = 1e6


@dataclass(frozen=True)
class FoundFact(Result):
    value: FactValue
    origin: Origin


@dataclass(frozen=True)
class Rival(Result):
    """A rule that did not win. `failed` names the facts that it failed on; with none, it was outranked or undecided.

    A reader might have `expected` it if it gives another value, and fits or just misses by its dates.
    """

    rule: str
    gives: str
    when: FrozenMap[object]
    failed: tuple[str, ...]
    why: str
    near: bool
    ranks_lower: bool
    expected: bool


@dataclass(frozen=True)
class Step(Result):
    """One parameter's part of the trail. `rule` is None if no rule is settled on."""

    rule: str | None
    gives: str | None
    when: FrozenMap[object] | None
    applies_to: str | None
    source: str | None
    reason: str | None
    rivals: tuple[Rival, ...]


@dataclass(frozen=True)
class Explanation(Readable):
    """Holds a `resolution` or an `error`, and in either case whatever was found.

    For a record, `by_default_edition` is None if we cannot tell what today's default edition would change.
    `candidates` is None if no such product can exist, or if there are too many to list.
    """

    knowledge_base: KnowledgeBase
    facts: FrozenMap[FoundFact]
    trace: FrozenMap[Step]
    warnings: tuple[Notice, ...]
    resolution: Resolution | None
    error: CalkbError | None
    inputs: tuple[InputFile, ...] = ()
    references: tuple[Document, ...] = ()
    software: str = SOFTWARE
    by_default_edition: AnswerChange | None = None
    _saved: SavedResult | None = None
    candidates: Candidates | None = None

    @property
    def recorded(self) -> RunRecord | None:
        """If the product is a file that calkb wrote: how that was made."""
        return self._saved.run if self._saved else None

    @property
    def recorded_sigma0_db(self) -> float | None:
        """If the product is the JSON of a σ0: that value, as the file has it."""
        db = self._saved.content.get("sigma0_db") if self._saved else None
        return db if isinstance(db, float) else None

    @property
    def recorded_facts(self) -> Json:
        """For calkb's own use: the facts as the record has them, whatever was given on top."""
        return self._saved.answer["product"] if self._saved else {}

    def by_the_rules_k(self) -> tuple[float, Span | None] | None:
        """For calkb's own use. If the recorded run overrode K: the rules' own K, and how that would move its σ0."""
        if self._saved is None or self._saved.run.options.get("k") is None:
            return None
        edition = recorded_edition(self._saved) or self.knowledge_base
        then = _recorded_answer(self._saved, edition)
        by_the_rules = _recorded_answer(self._saved, edition, k=None)
        return (by_the_rules.k, sigma0_change(then, by_the_rules)) if then and by_the_rules else None

    @property
    def header_k_alone_db(self) -> tuple[float, float] | None:
        """The least and the most by which σ0 from the header's K and the angle alone would be above ours.

        The ADC loss is left out.
        """
        if self.resolution is None or self.resolution.product.header_k is None:
            return None
        return header_k_alone_db(self.resolution)

    @property
    def accuracy(self) -> BudgetTerm | None:
        """That of the calibration itself, as an error budget would have it."""
        if self.resolution is None:
            return None
        is_simplified = self._saved is not None and self._saved.run.options.get("method") == "simplified"
        return calibration_term(self.resolution, "simplified" if is_simplified else "comprehensive")

    @property
    def parameters(self) -> Parameters:
        return self.resolution.parameters if self.resolution else NO_PARAMETERS

    @cached_property
    def formula_parts(self) -> Formula | None:
        """For calkb's own use."""
        return formula_of_run(self.resolution, self._saved) if self.resolution else None

    @property
    def formula(self) -> tuple[str, ...]:
        return self.formula_parts.lines if self.formula_parts else ()

    @property
    def obstacles(self) -> tuple[Notice, ...]:
        """The errors and warnings that computing σ0 would raise, although the parameters are known."""
        if self._saved and self._saved.kind is not RecordKind.ANSWER:
            return ()  # that run got its σ0, perhaps with headers that are not here
        return tuple(obstacles(self.resolution)) if self.resolution else ()

    @property
    def used_parameters(self) -> tuple[str, ...]:
        return tuple(used_parameters(self.resolution)) if self.resolution else ()

    @property
    def doubts(self) -> list[str]:
        """For calkb's own use: the accuracy and any other reading, as sentences."""
        term = self.accuracy
        if term is None:
            return []
        sentences = [
            f"The calibration itself is good to ±{term.high_db:g} dB ({term.source})." if term.high_db else term.source
        ]
        for reading, span in self.candidates.other_readings() if self.candidates else ():
            sentences.append(f"Another reading of the rule {reading.id} would move σ0 by {span_text(*span)}.")
            sentences += filter(None, [reading.reason])
        return sentences

    def cite(self) -> str:
        """A methods paragraph, then BibTeX. Raises the refusal if there is no answer."""
        if self.resolution is None:
            raise cast(CalkbError, self.error)
        if self._saved and any(notice.code == DIFFERS for notice in self.warnings):
            raise InvalidFact(
                f"This answer is not the one in {self._saved.file}, so it cannot describe that run. Give the edition "
                f"{self._saved.run.edition_label} as kb, and no other option. Or cite the product itself.",
                "kb",
            )
        return citation(self.resolution, self.references, self._saved, self.doubts)

    def to_dict(self) -> Json:
        explained = {
            "product": self.knowledge_base.facts.to_json({name: fact.value for name, fact in self.facts.items()}),
            **{name: plain(getattr(self, name)) for name in ("knowledge_base", "parameters", "warnings", *TRAIL_KEYS)},
        }
        explained["record"] = self.resolution.record.to_dict() if self.resolution else None
        return explained | {"error": self.error.to_dict()} if self.error else explained


@takes_options(Use.RESOLVE)
def explain(
    product: ProductLike,
    kb: EditionLike = None,
    *,
    facts: Mapping[str, object] | None = None,
    was: EditionLike = None,
    **options: Unpack[ResolveKeywords],
) -> Explanation:
    """Like `resolve`, with the trail. A refusal is returned in `.error`, not raised.

    `facts` add to those of the product, or replace them. For a file that calkb wrote, it is the trail of that run.
    `was` is the edition of that run, if it is neither built in nor `kb`.

    >>> facts = {"mission": "ERS-2", "product_type": "PRI", "processor": "PGS", "acquisition_time": "1999-05-01"}
    >>> calkb.explain(facts).trace["k"].rule
    'k.ers2.pri.pgs'
    """
    edition = load(kb)
    chosen = Options.parse(Use.RESOLVE, options)
    facts = facts if chosen.polarisation is None else {**(facts or {}), "polarisation": chosen.polarisation}
    reading = Reading()
    outcome = None
    resolution = None
    error = None
    candidates = None
    known: Facts = {}
    try:
        edition, reading = edition_and_reading(as_reading(product, facts), kb, was)
        if reading.saved:
            chosen = _recorded_options(reading.saved, chosen.given())
        reading = reading.with_parsed_facts(edition.facts)
        known = reading.facts
        is_ready = not (facts or reading.saved)
        validated = product if isinstance(product, Product) and is_ready else reading.product(edition.facts)
        known = facts_of(validated)
        overrides = parse_overrides(edition, **chosen.of_the_lookup)
        outcome, known = outcome_for(known, edition, overrides.bits)
        with suppress(CalkbError):  # the answer's own refusal says more
            candidates = candidates_of(validated, edition, overrides)
        computed_sigma0 = reading.saved and reading.saved.kind is not RecordKind.ANSWER
        resolving = resolve_for_sigma0 if computed_sigma0 else resolve_with
        resolution = resolving(validated, edition, replace(chosen, polarisation=None))
        if outcome.refusal and candidates:  # under a tolerance, the trail is that of the candidate that was taken
            known = candidates.facts_behind(resolution)
            outcome = edition.engine.outcome(known, overrides.bits)
    except CalkbError as refusal:
        error = refusal.with_traceback(None)  # its frames would keep the callers' data until a garbage collection
    # A processor that was inferred comes from wherever its version did.
    inferred = reading.origins.get("processor_version", Origin())
    stated = facts_of(resolution.product) if resolution else known
    found = {
        name: FoundFact(stated[name], reading.origins.get(name, inferred))
        for name in (*edition.facts, PRODUCT_NAME)
        if name in stated
    }
    warnings = resolution.warnings if resolution else (*bare_conflict_warnings(known), *reading.notices)
    return Explanation(
        edition,
        FrozenMap(found),
        FrozenMap(_trace(edition, outcome, known, candidates) if outcome else {}),
        warnings,
        resolution,
        error,
        reading.inputs,
        _references(edition, outcome, warnings) if outcome else (),
        by_default_edition=_by_default_edition(reading.saved, edition) if resolution and reading.saved else None,
        _saved=reading.saved,
        candidates=candidates,
    )


def _recorded_answer(saved: SavedResult, edition: KnowledgeBase, **options: object) -> Resolution | None:
    """The answer for the record's own facts and options, whatever was given on top. `options` replace its own."""
    facts = {name: value for name, value in saved.answer["product"].items() if name in (*edition.facts, PRODUCT_NAME)}
    resolving = resolve_with if saved.kind is RecordKind.ANSWER else resolve_for_sigma0
    try:
        return resolving(facts, edition, _recorded_options(saved, options))
    except CalkbError:
        return None


def _recorded_options(saved: SavedResult, given: Mapping[str, object]) -> Options:
    recorded = {name: saved.run.options.get(name) for name in options_for(Use.BATCH)}
    options = Options.parse(Use.RESOLVE, recorded | dict(given))
    return replace(options, clamp_latitude=saved.run.options.get("clamp_latitude") is True)


def _by_default_edition(saved: SavedResult, edition: KnowledgeBase) -> AnswerChange | None:
    """What today's default edition would change in the recorded result. None if that cannot be told."""
    answer = _recorded_answer(saved, edition)
    then = as_recorded(answer, saved) if answer else None
    change = answer_change(then, resolve_again(answer, load()), load()) if answer and then else None
    # Without the recorded edition its tables are unknown, so equal parameters show nothing.
    return change if change and (change.changes or saved.edition) else None


def _references(edition: KnowledgeBase, outcome: Outcome, warnings: tuple[Notice, ...]) -> tuple[Document, ...]:
    rules = [rule for choice in outcome.choices.values() for rule in choice.rules]
    rules += [outcome.refusal.rule] if outcome.refusal and outcome.refusal.rule else []
    cited = {key for rule in rules for key in rule.documents}
    cited.update(key for notice in warnings for key in notice.documents)
    return tuple(document for key, document in edition.bibliography.items() if key in cited)


def _trace(edition: KnowledgeBase, outcome: Outcome, facts: Facts, candidates: Candidates | None) -> dict[str, Step]:
    refusing = outcome.refusal.rule if outcome.refusal else None
    if refusing and refusing.parameter == SCOPE:
        return {SCOPE: _step(refusing, refusing.source, [], facts)}
    steps = {}
    for name in edition.definitions:
        choice = outcome.choices.get(name)
        rivals = [
            rule for rule in edition.rules if rule.parameter == name and rule.kind == "rule" and not rule.implicit
        ]
        if choice is None and candidates:  # the order of the dates rules out more than each rule's own conditions show
            possible = candidates.rules_for(name)
            rivals = [rule for rule in rivals if rule.id in possible or not may_hold(rule.when, facts)]
        steps[name] = _step(
            choice.rule if choice else None,
            outcome.parameters.get(name, choice).source if choice else None,
            rivals,
            facts,
        )
    return steps


def _step(winner: Rule | None, source: str | None, rules: list[Rule], facts: Facts) -> Step:
    judged = [(_rival(rule, winner, facts), _distance(rule, facts)) for rule in rules if rule is not winner]
    judged.sort(key=lambda pair: (not pair[0].near, len(pair[0].failed), pair[1]))
    rivals = tuple(rival for rival, _ in judged)
    if winner is None:
        return Step(None, None, None, None, None, None, rivals)
    when = freeze(when_to_json(winner.when))
    reason = (winner.reason or winner.message) if may_hold(winner.reason_when, facts) else None
    return Step(winner.id, winner.outcome, when, describe(winner.when), source, reason, rivals)


def _rival(rule: Rule, winner: Rule | None, facts: Facts) -> Rival:
    results = [(condition, holds(condition, facts)) for condition in rule.when]
    failed = [condition for condition, fits in results if fits is False]
    undecided = [condition.fact for condition, fits in results if fits is None]
    ranks_lower = winner is not None and winner.rank > rule.rank
    if failed:
        why = "; ".join(f"needs {condition}, but {_actual(condition.fact, facts)}" for condition in failed)
    elif winner and ranks_lower:
        why = f"{'may fit' if undecided else 'fits'}, but {winner.id} outranks it"
    elif winner:
        why = f"depends on {' and '.join(undecided)}, but no value that the other facts allow changes the answer"
    else:
        why = (
            f"could apply, depending on {' and '.join(undecided)}"
            if undecided
            else "fits, but another rule may outrank it"
        )
    names = tuple(condition.fact for condition in failed)
    near = not names or (len(names) == 1 and names[0] not in ("mission", "product_type"))
    is_other = winner is not None and winner.outcome != rule.outcome
    just_misses = _distance(rule, facts) <= _NEAR_DAYS and not (ranks_lower and failed)
    expected = near and is_other and just_misses and rule.value is not None
    return Rival(rule.id, rule.outcome, freeze(when_to_json(rule.when)), names, why, near, ranks_lower, expected)


def _actual(fact: str, facts: Facts) -> str:
    return f"{fact} is {value_text(plain(facts[fact]))}" if fact in facts else f"no {fact} is given"


def _distance(rule: Rule, facts: Facts) -> float:
    """Days from the product to the rule's period. A rule that fails on anything else is far away."""
    days = 0.0
    for condition in rule.when:
        if holds(condition, facts) is False:
            days += days_away(condition, facts) or _FAR
    return days
