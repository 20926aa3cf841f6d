"""`calkb.candidates`: every set of parameters that a product may have."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Unpack

from calkb.doubt.conflict_warnings import bare_conflict_warnings
from calkb.doubt.spread import Spread, if_known, spread_for
from calkb.doubt.tolerance import open_facts
from calkb.doubt.wording import conditions_in_words
from calkb.editions.rules import Rule
from calkb.engine.parameters import Parameters
from calkb.engine.sampling import filled_in
from calkb.errors import Notice, TooLarge, WarningCode
from calkb.facts.conflicts import conflicts_in
from calkb.facts.keywords import FactValue
from calkb.facts.product import Product, facts_of, with_facts
from calkb.facts.vocabulary import Facts
from calkb.frozen import FrozenMap, Result
from calkb.keywords import CandidatesKeywords
from calkb.lookup.resolving import as_asked
from calkb.options import Options, Use, takes_options
from calkb.products.inputs import ProductLike
from calkb.resolver.answering import answer_for, outcome_for
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike
from calkb.resolver.overrides import Overrides
from calkb.resolver.results import Resolution

MOST_CANDIDATES = 300
_IN_PROSE = Notice(
    WarningCode.SOURCE_CONFLICT,
    "This edition mentions another reading of the sources only in a warning, so the candidates leave it out.",
)


@dataclass(frozen=True)
class Candidate(Result):
    """One set of `parameters`, or the code of an `error`. `facts` are one whole product that gets it.

    `reading` is the id of the rule that must be read otherwise, if one must.
    """

    when: str
    facts: FrozenMap[FactValue]
    reading: str | None
    parameters: Parameters | None
    error: str | None


@dataclass(frozen=True)
class OpenFact(Result):
    """A fact that is missing, and could change the answer.

    `spread_db` is the most spread that could be left once the fact is known, and `least_db` the least.
    """

    fact: str
    spread_db: float | None
    least_db: float | None


@dataclass(frozen=True)
class Candidates(Result):
    """Every answer that a product's facts allow.

    `spread_db` is the most that two `answers` differ in σ0 for one pixel, before the ADC loss.

    The most useful of the `open_facts` comes first.
    """

    answers: tuple[Candidate, ...]
    k_min: float | None
    k_max: float | None
    spread_db: float | None
    open_facts: tuple[OpenFact, ...]
    knowledge_base: KnowledgeBase
    warnings: tuple[Notice, ...]
    _product: Product = field(repr=False, compare=False)
    _spread: Spread = field(repr=False, compare=False)

    @property
    def header_k(self) -> float | None:
        return self._product.header_k

    def other_readings(self) -> list[tuple[Rule, tuple[float, float]]]:
        """For calkb's own use: each with the least and the most that it moves σ0."""
        every = self._spread.alternatives.every
        found = []
        for one in every:
            if one.reading:
                as_we_read = next(
                    other for other in every if not other.reading and one.boxes[0] in (*other.boxes, *other.other_boxes)
                )
                found.append((one.reading, self._spread.change(as_we_read, one)))
        return found

    def inputs_for(self, candidate: Candidate) -> dict[str, object]:
        """For calkb's own use: the facts to add or change to get this candidate. Another reading needs its K too."""
        given = self.knowledge_base.facts.to_json(facts_of(self._product))
        open_names = {one.fact for one in self.open_facts}
        inputs: dict[str, object] = {
            name: value
            for name, value in candidate.facts.items()
            if name in open_names or given.get(name, value) != value
        }
        if candidate.reading and candidate.parameters:
            return inputs | {"k": candidate.parameters.value("k")} if self.k_min != self.k_max else {}
        return inputs

    def rules_for(self, parameter: str) -> frozenset[str]:
        """For calkb's own use: the ids of the rules that give it in some candidate."""
        return self._spread.alternatives.winners(parameter)

    def facts_behind(self, answer: Resolution) -> Facts:
        """For calkb's own use: one whole product that gets this answer."""
        one = next(one for one in self._spread.alternatives.answered if one.parameters == answer.parameters)
        return filled_in(self.knowledge_base.engine.space, one.boxes[0], one.facts_for(facts_of(self._product)))


@takes_options(Use.CANDIDATES)
def candidates(product: ProductLike, kb: EditionLike = None, **options: Unpack[CandidatesKeywords]) -> Candidates:
    """Every answer that the facts allow, by the facts that are open and by other readings of the sources.

    Raises a CalkbError if no such product can exist, or if there are more than 300.

    >>> dates = {"processing_date": "1996-05-01", "acquisition_time": "1996-04-01"}
    >>> calkb.candidates({"mission": "ERS-1", "product_type": "PRI", **dates}).k_max
    1072611.2
    """
    given = Options.parse(Use.CANDIDATES, options)
    validated, edition, overrides, _ = as_asked(product, kb, given.of_the_lookup, given.polarisation)
    return candidates_of(validated, edition, overrides)


def candidates_of(product: Product, edition: KnowledgeBase, overrides: Overrides) -> Candidates:
    if conflicts_in(facts_of(product)):  # the winner may depend on whether the rules have an answer for it
        product = with_facts(product, outcome_for(facts_of(product), edition, overrides.bits)[1])
    spread = spread_for(product, edition, overrides)
    every = spread.alternatives.every
    if not every:
        answer_for(product, edition, overrides)  # its refusal says why
    if len(every) > MOST_CANDIDATES:
        raise TooLarge(
            f"The product has {len(every)} candidates, and the limit is {MOST_CANDIDATES}. "
            "Give more facts, first of all mission and product_type."
        )
    words = conditions_in_words(spread.alternatives)
    answers = []
    for one in every:
        facts = filled_in(edition.engine.space, one.boxes[0], one.facts_for(facts_of(product)))
        reading = one.reading.id if one.reading else None
        answers.append(
            Candidate(words[one], FrozenMap(edition.facts.to_json(facts)), reading, one.parameters, one.error)
        )
    k_min, k_max = spread.alternatives.k_range
    return Candidates(
        tuple(answers),
        k_min,
        k_max,
        if_known(spread.overall),
        tuple(
            OpenFact(name, if_known(left.most_db), if_known(left.least_db))
            for name, left in open_facts(spread, product).items()
        ),
        edition,
        bare_conflict_warnings(facts_of(product)) + ((_IN_PROSE,) if spread.alternatives.has_reading_in_prose else ()),
        product,
        spread,
    )
