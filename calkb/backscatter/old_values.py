"""Values that another edition calibrated: undo its equation, so that ours can be applied."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calkb.arrays import Vector
from calkb.doubt.tolerance import answer_within
from calkb.editions.value_changes import signed_tables
from calkb.engine.refusals import shared_message
from calkb.errors import CalkbError, MissingFact, Notice, WarningCode, WarningLog
from calkb.facts.numbers import NOTICEABLE_DB
from calkb.facts.product import facts_of, with_facts
from calkb.radiometry.derived_values import lacks_replica, needed
from calkb.radiometry.equation import Decibels, equation, require_geometry
from calkb.radiometry.geometry import Geometry
from calkb.radiometry.swath import Swath
from calkb.radiometry.terms import ADC_TERM, Term, terms_of
from calkb.resolver.answering import answer_for
from calkb.resolver.checks import if_far_from_every_k
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.overrides import Overrides, parse_overrides
from calkb.resolver.results import Resolution


@dataclass(frozen=True)
class OldCalibration:
    """A product's parameters by the edition of the old values, `theirs`, beside ours."""

    theirs: Resolution
    ours: Resolution

    @classmethod
    def of(cls, ours: Resolution, was: KnowledgeBase, old_k: float | str | None) -> OldCalibration:
        try:
            theirs = _old_answer(ours, was, parse_overrides(was, k=old_k))
        except CalkbError as error:
            raise _of_the_old_edition(error, was, shared_message(error)) from None
        if isinstance(old_k, float):  # the old edition may list no K to compare it with
            product = ours.product
            slips = if_far_from_every_k(
                "old_k", old_k, ours.knowledge_base.limits, product.mission, product.product_type
            )
            others = [notice for notice in theirs.warnings if not slips or notice.code != WarningCode.IMPLAUSIBLE]
            theirs = replace(theirs, warnings=(*slips, *others))
        return cls(theirs, ours)

    @property
    def has_corrected_adc(self) -> bool:
        return self.theirs.get("adc_table") is not None

    @property
    def caveats(self) -> list[Notice]:
        """What the old edition says of its own ADC correction."""
        return [notice for notice in self.theirs.adc_warnings if notice.code == WarningCode.ADVISORY]

    @property
    def warnings(self) -> list[Notice]:
        """The old edition's warnings that bear on a correction. The rest are about calibrating by it."""
        return [*(notice for notice in self.theirs.warnings if notice.code == WarningCode.IMPLAUSIBLE), *self.caveats]

    @cached_property
    def shared_terms(self) -> set[str]:
        """The terms that are the same in both editions, and so cancel."""
        theirs = {term.name: _content(term, self.theirs) for term in terms_of(self.theirs)}
        ours = (term for term in terms_of(self.ours) if term is not ADC_TERM)
        return {term.name for term in ours if theirs.get(term.name) == _content(term, self.ours)}

    def unknown_terms(self, swath: Swath) -> dict[str, CalkbError]:
        """The shared terms that lack a fact, each with its error."""
        errors = {}
        for name in filter(self.shared_terms.__contains__, swath.terms):
            probe = Swath(
                swath.resolution, swath.geometry.at(slice(1)), swath.options, skip_request_checks=True, only=[name]
            )
            try:
                require_geometry(probe, equation(probe).factors_db)
            except CalkbError as error:
                errors[name] = error.with_traceback(None)
        return errors

    def factors_db(self, geometry: Geometry, ours: Swath, left_out: set[str]) -> dict[str, Decibels]:
        """The factors of the old equation. If it corrected the ADC loss, that stays in the values."""
        names = [term.name for term in terms_of(self.theirs) if term.name not in {*left_out, ADC_TERM.name}]
        options = replace(ours.options, method="comprehensive")
        swath = Swath(
            self.theirs, geometry, options, WarningLog(), skip_request_checks=True, only=names, warn_per_value=True
        )
        try:
            factors = equation(swath).factors_db
        except CalkbError as error:
            raise _of_the_old_edition(error, self.theirs.knowledge_base, error.message) from None
        require_geometry(swath, factors)
        for notice, where in swath.warnings.entries.items():
            ours.warnings.extend([notice], where)
        return factors


def _old_answer(ours: Resolution, was: KnowledgeBase, overrides: Overrides) -> Resolution:
    """The product's parameters by the old edition.

    Under a tolerance it may lack a fact, but only one that hardly moves its σ0. The tolerance itself is for our doubt.
    """
    product = ours.product
    if lacks_replica(ours) and ours.get("replica_measure") == "replica_power":
        # Our rules say that the product has a replica power. The old tool read it, though the user has not given it.
        product = with_facts(product, facts_of(product) | {"replica_power": needed(ours, "reference_replica_power")})
    try:
        answer = answer_for(product, was, overrides)
    except MissingFact:
        if ours.tolerance_db is None:
            raise
        answer = answer_within(product, was, overrides._replace(clamp_latitude=True), NOTICEABLE_DB)
    return answer if product is ours.product else replace(answer, product=ours.product)


def _of_the_old_edition(error: CalkbError, was: KnowledgeBase, cause: str) -> CalkbError:
    if isinstance(error, MissingFact) and error.field == "header_k":
        cause = "calkb needs the K that was used then. Give header_k, or another constant as old_k."
    return type(error)(f"The calibration by {was.name} cannot be undone. {cause}", error.field)


def _content(term: Term, answer: Resolution) -> object:
    """All that a term's value rests on, beside the product. Two editions may give one table's name other numbers."""
    edition = answer.knowledge_base
    content: dict[str, object] = {}
    for name in (term.parameter, *term.also_reads(answer)):
        content[name] = value = answer.get(name)
        if value is not None and edition.definitions[name].kind == "pattern":
            content[name] = [(sign, table.headings, table.rows) for sign, table in signed_tables(edition, value)]
    return term.sign, content


def corrections_db(old: dict[str, Decibels], new: dict[str, Decibels], zeros: Vector) -> dict[str, Vector]:
    """What each term adds to an old σ0."""
    return {name: zeros + np.subtract(new.get(name, 0.0), old.get(name, 0.0)) for name in new | old}
