"""`calkb.check`: the proof, the edition's own examples, and the slips that people make."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

from calkb.authoring.examples import ExampleRun
from calkb.authoring.witnesses import Witnesses, middle_angle, with_measured_facts, with_source_of
from calkb.editions.conditions import describe, when_to_json
from calkb.editions.coverage import REQUIRED
from calkb.editions.plausibility import axis_problems
from calkb.editions.rule_tables import contents_of
from calkb.editions.rules import Problem, Rule
from calkb.editions.source_files import MANIFEST, read_bundle, releases_beside
from calkb.errors import CalkbError, InvalidKnowledgeBase, NoRule, Notice, WarningCode
from calkb.facts.vocabulary import MANIFEST_KEYS
from calkb.frozen import Json
from calkb.lookup.resolving import resolve
from calkb.radiometry.derived_values import gives_sigma0_directly
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load_release, place_of
from calkb.resolver.results import Resolution
from calkb.resolver.soundness import CheckReport, check_bundle, check_on_any_release

_MOST_WARNINGS = 20
_MOST_RIVALS = 10
_MOST_RULES_TRIED = 300
_NEEDED_FOR_SIGMA0 = ("antenna_correction", "range_spreading_applied", "ellipsoid", "nominal_geometry")


def check(kb: EditionLike = None) -> CheckReport:
    """Prove an edition sound over the whole space of facts and run its examples, or list what is wrong with it.

    >>> _ = calkb.new("ours")
    >>> calkb.check("ours").sound
    True
    """
    report = check_without_releases(kb)
    if report.knowledge_base is None:
        return report
    return replace(report, problems=(*report.problems, *_release_problems(report.knowledge_base)))


def _release_problems(edition: KnowledgeBase) -> Iterator[Problem]:
    for path in releases_beside(edition.bundle[-1:]):
        try:
            frozen = load_release(path)
        except InvalidKnowledgeBase as error:
            yield Problem("", None, error.message)
            continue
        if frozen.version == edition.version and frozen.digest != edition.digest:
            is_own = (
                frozen.bundle[-1].rule_files != edition.bundle[-1].rule_files
                or frozen.bundle[-1].table_files != edition.bundle[-1].table_files
            )
            cause = "its files differ from" if is_own else "an edition that it extends has changed since"
            message = f"{cause} the release {path.stem}. Raise its version, and run `calkb release`."
            yield Problem(f"{edition.bundle[-1].folder}/{MANIFEST}", None, message)


def check_without_releases(kb: EditionLike) -> CheckReport:
    report = _proof_report(kb)
    edition = report.knowledge_base
    if edition is None or not report.sound:
        return report
    examples = ExampleRun(edition)
    witnesses = Witnesses(edition)
    own = [rule for rule in edition.rules if rule.kind == "rule" and not rule.inherited]
    kinds = (_implausible_values(own), _lost_ranges(witnesses, own), _without_sigma0(witnesses, own))
    return replace(
        report,
        problems=(*axis_problems(edition), *examples.problems),
        warnings=tuple(notice for kind in kinds for notice in itertools.islice(kind, _MOST_WARNINGS)),
        examples=examples.count,
        unreached=tuple(rule.id for rule in examples.unreached),
    )


def _implausible_values(own: list[Rule]) -> Iterator[Notice]:
    for rule in own:
        yield from (Notice(WarningCode.IMPLAUSIBLE, one.message or "") for one in rule.warnings if one.implicit)


def _lost_ranges(witnesses: Witnesses, own: list[Rule]) -> Iterator[Notice]:
    proof = witnesses.proof
    for rule in own:
        if rule.implicit or _is_a_copy(rule, witnesses.edition):
            continue
        winners = list(itertools.islice(proof.inherited_winners(rule), _MOST_RIVALS))
        if not winners:
            continue
        own_range = proof.shared_range(rule)
        lines = [f"The rule {rule.id} (rank {rule.rank:g}) loses a part of its range to inherited rules:"]
        for other in winners:
            narrower = tuple(one for one in proof.shared_range(rule, other) if one not in own_range)
            lines.append(f"  {other.id} (rank {other.rank:g}) wins for: {describe(narrower or own_range)}.")
        lines.append("  Raise its rank if it should win there, or leave those products out of its `when`.")
        yield Notice(WarningCode.ADVISORY, "\n".join(lines))


def _is_a_copy(rule: Rule, edition: KnowledgeBase) -> bool:
    """Whether the rule repeats an inherited one for a new name, as `check` itself proposes.

    Such a rule loses wherever the inherited one does, and that is no slip.
    """
    manifest = contents_of(edition.bundle[-1])[MANIFEST]
    when = when_to_json(rule.when)
    renamed = [fact for key, fact in MANIFEST_KEYS.items() if when.get(fact) in manifest.get(key, ())]

    def form(one: Rule) -> object:
        conditions = {fact: test for fact, test in when_to_json(one.when).items() if fact not in renamed}
        return one.parameter, one.rank, conditions

    return bool(renamed) and any(
        other.inherited and form(other) == form(rule)
        for other in edition.rules
        if other.parameter == rule.parameter and rule.parameter != REQUIRED
    )


def _without_sigma0(witnesses: Witnesses, own: list[Rule]) -> Iterator[Notice]:
    """A sample of the edition's own rules is tried, with every input that σ0 might ask for."""
    edition = witnesses.edition
    reported = set()
    constants = [rule for rule in own if rule.parameter == REQUIRED]
    others = [rule for rule in own if rule.parameter != REQUIRED]
    for rule in (one for rules in (constants, others) for one in rules[:: 1 + len(rules) // _MOST_RULES_TRIED]):
        facts = witnesses.of(rule)
        found = facts and _obstacle(edition, with_measured_facts(with_source_of(rule, edition, facts)))
        if facts and found and (key := (facts.get("mission"), found)) not in reported:
            reported.add(key)
            products = " ".join(facts[name] for name in ("mission", "product_type") if name in facts)
            yield Notice(
                WarningCode.ADVISORY, f"Some products resolve but can get no σ0, such as {products or 'any'}: {found}"
            )


def _obstacle(edition: KnowledgeBase, facts: Json) -> str | None:
    from calkb.backscatter.computing import sigma0

    try:
        answer = resolve(facts, edition)
        sigma0(facts, edition, mean_intensity=answer.k, incidence_angle=middle_angle(answer.get("nominal_geometry")))
    except NoRule as error:
        if lacking := _never_given(answer):
            return (
                f"no rule gives them {', '.join(lacking)}. Give those, or k_gives_sigma0 = true if σ0 is DN² / K "
                "with no angle."
            )
        return None if answer.get("antenna_correction") is None else error.message  # such a product brings its own
    except CalkbError:
        pass  # that is for the user's facts to settle
    return None


def _never_given(answer: Resolution) -> list[str]:
    if gives_sigma0_directly(answer):
        return []
    lacking = [name for name in _NEEDED_FOR_SIGMA0 if answer.get(name) is None]
    pattern = answer.parameters.get("antenna_correction")
    is_declared_unused = pattern is not None and not answer.knowledge_base.rule(pattern.rule).implicit
    return [name for name in lacking if not (name == "antenna_correction" and is_declared_unused)]


def _proof_report(kb: EditionLike) -> CheckReport:
    if isinstance(kb, KnowledgeBase):
        return check_bundle(kb.bundle)
    place = place_of(kb)
    try:
        return check_on_any_release(read_bundle(place))
    except InvalidKnowledgeBase as error:
        return CheckReport(None, 0, (Problem("", None, error.message),))
