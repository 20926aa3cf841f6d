"""Write the JSON of `resolve`, `explain`, `sigma0` or `gains` again, and compare it."""

from __future__ import annotations

from collections.abc import Iterator

from calkb.audit.record_check import NEEDS_PRODUCT, RecordCheck
from calkb.backscatter.computing import sigma0
from calkb.backscatter.gains import gains
from calkb.errors import CalkbError, MissingFact, NoRule, Uncalibrated, UnreadableProduct
from calkb.facts.numbers import decibels
from calkb.frozen import Json
from calkb.options import Use
from calkb.products.reading import Reading
from calkb.records.run import GRID, OWN_VECTOR, RecordKind
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.results import Resolution
from calkb.trail.explaining import TRAIL_KEYS, explain

_SUM_TOLERANCE_DB = 1e-6
# What an explanation takes from a geolocation grid, from a product's own σ0 vector, or from a record.
_BY_THE_ANNOTATIONS = ("formula", "obstacles", "used_parameters", "header_k_alone_db", "*spread_db", "citation")
_BY_A_RECORD = ("recorded", "recorded_sigma0_db", "by_default_edition", "accuracy", *_BY_THE_ANNOTATIONS)
_BY_THE_RULES = (MissingFact.code, NoRule.code, Uncalibrated.code)


def check_answer(check: RecordCheck, source: Reading, edition: KnowledgeBase) -> bool:
    """Check a saved answer or refusal. Returns whether anything could be checked."""
    content = check.saved.content
    run = check.saved.run
    comparer = check.comparer
    if content.keys().isdisjoint(TRAIL_KEYS):
        comparer.compare(content, check.answer(source, edition))
        comparer.confirm("the edition, the parameters and the warnings")
        return True
    explanation = explain(source, edition, **check.at_hand.options(check.saved.file, run, Use.BATCH))
    now = explanation.to_dict()
    if "citation" in content and explanation.resolution:
        now["citation"] = explanation.cite()
    if "error" in content and run.format is None:
        if not _can_be_repeated(content["error"], explanation.error):
            comparer.leave("This refusal depends on an input that the file does not hold.", "everything")
            return False
        comparer.excuse(NEEDS_PRODUCT, *(("candidates", *_BY_THE_ANNOTATIONS) if content.get("inputs") else ()))
    if content.get("recorded"):
        comparer.excuse("They came from another record.", *_BY_A_RECORD)
    elif not check.has_product and run.annotations != ():
        stored = content.get("formula")
        if comparer.is_current and isinstance(stored, list):
            comparer.compare(stored[:1], now["formula"][:1], "the equation")
        comparer.excuse(NEEDS_PRODUCT, *_BY_THE_ANNOTATIONS)
    comparer.compare(content, now)
    comparer.confirm("the edition, the parameters, the warnings and the trail")
    return True


def _can_be_repeated(stored: object, error: CalkbError | None) -> bool:
    """Whether a stored refusal holds enough to be made again. It keeps neither its options nor a faulty fact."""
    if not isinstance(stored, dict) or (error is not None and stored == error.to_dict()):
        return True
    # A tolerance changes the words of a missing fact, and may also ask for a fact that the lookup can do without.
    return stored.get("code") in _BY_THE_RULES and (error is None or stored["code"] != MissingFact.code)


def check_numbers(check: RecordCheck, source: Reading, edition: KnowledgeBase) -> bool:
    saved = check.saved
    answer = check.answer(source, edition)
    if saved.run.format is None or (not check.has_product and _needs_the_product(check, answer)):
        why = NEEDS_PRODUCT if saved.run.format else "Releases before 1.3.0 did not record the inputs."
        check.comparer.compare(saved.answer, answer, "resolution")
        check.comparer.leave(why, *(key for key in saved.content if key != "resolution"), "any key that was removed")
        _check_factors(check, answer)
        check.comparer.confirm("the edition, the parameters, and that the factors add up")
        return True
    is_sigma0 = saved.kind is RecordKind.SIGMA0
    options = check.at_hand.options(saved.file, saved.run, Use.SIGMA0 if is_sigma0 else Use.GAINS)
    if saved.run.annotations and not check.has_product:
        check.comparer.excuse(NEEDS_PRODUCT, "error_budget")
    result = sigma0(source, edition, **options) if is_sigma0 else gains(source, edition, **options)
    check.comparer.compare(saved.content, result)
    check.comparer.confirm("the edition, the parameters, the warnings and every number")
    return True


def _needs_the_product(check: RecordCheck, answer: Resolution) -> bool:
    run = check.saved.run
    held = run.annotations or ()
    has_columns = "incidence_angle" not in run.options and "incidence_angles" not in run.options
    needs_own_vector = OWN_VECTOR in held and answer.get("antenna_correction") is None
    return "window" in run.options or needs_own_vector or (GRID in held and has_columns)


def _check_factors(check: RecordCheck, answer: Resolution) -> None:
    """Check that the stored factors start from K and add up to the result."""
    try:
        sets = list(_sets_of_factors(check.saved.content))
        for place, (factors_db, total_db, linear) in enumerate(sets):
            pairs = {
                "the factor of K": (factors_db["calibration_constant"], -decibels(answer.k)),
                "the sum of the factors": (total_db, sum(factors_db.values())),
                "sigma0": (linear, 10 ** (total_db / 10)),
            }
            for what, (stored, expected) in pairs.items():
                slack = max(expected * _SUM_TOLERANCE_DB, 1e-10) if what == "sigma0" else _SUM_TOLERANCE_DB
                if not abs(stored - expected) < slack:
                    check.comparer.differ(f"{what} at {place}" if len(sets) > 1 else what, stored, expected)
                    return
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        raise UnreadableProduct(
            f"{check.record.name} is a damaged record of calkb: its factors are incomplete."
        ) from None


def _sets_of_factors(content: Json) -> Iterator[tuple[dict[str, float], float, float]]:
    """For σ0, or for each column of gains: the factors in dB, what they should add up to, and that as a power."""
    if "factors_db" in content:
        for column, gain in enumerate(content["sigma0"]):
            factors = {name: vector[column] for name, vector in content["factors_db"].items()}
            yield factors, sum(factors.values()), gain
    elif content["sigma0_db"] is not None and content["mean_intensity"] is not None:
        factors = {factor["name"]: factor["db"] for factor in content["factors"]}
        yield factors | {"": decibels(content["mean_intensity"])}, content["sigma0_db"], content["sigma0"]
