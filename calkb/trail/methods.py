"""The methods paragraph for many values of σ0. Every sentence comes from what was found for them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from calkb.editions.rules import Document
from calkb.errors import WarningCode
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.trail import words
from calkb.trail.findings import Findings

_MOST_CONSTANTS = 8
_ALWAYS_APPLIED = ("calibration_constant", "incidence_angle")


def documents_of(found: Findings) -> list[Document]:
    edition = found.edition
    cited = {key for rule in edition.rules if rule.id in found.rule_ids for key in rule.documents}
    return [document for key, document in edition.bibliography.items() if key in cited]


def methods_paragraph(found: Findings) -> str:
    if not found.answered:
        return f"No {found.noun} could be calibrated."
    documents = documents_of(found)
    sentences = (
        *_opening(found),
        *_old_values(found),
        *_equation(found),
        *words.option_sentences(found.options),
        *_errors(found),
        *found.about_the_input,
        f"The rules rest on {words.listed(document.short for document in documents)}." if documents else "",
    )
    return " ".join(filter(None, sentences))


def _values(count: int) -> str:
    return "1 value" if count == 1 else f"{count} values"


def _opening(found: Findings) -> Iterator[str]:
    edition = found.edition
    kinds = words.listed(f"{count} from {kind}" for kind, count in sorted(found.kinds.items()))
    days = " to ".join(dict.fromkeys(map(str, found.first_and_last)))
    acquired = f", acquired {'from' if ' to ' in days else 'on'} {days}" if days else ""
    yield (
        f"The backscattering coefficient σ0 was calibrated with {found.software}, by the rules {edition.name} "
        f"{edition.version} ({edition.digest}), for {_values(found.answered)}: {kinds} products{acquired}."
    )
    if found.refused:
        yield f"Another {found.refused} could not be calibrated."


def _old_values(found: Findings) -> Iterator[str]:
    was = found.options.get("was")
    total = found.total_correction
    if not (isinstance(was, KnowledgeBase) and total.count):
        return
    which = "The values" if total.count == found.answered else f"Of these, {_values(total.count)}"
    yield f"{which} had been calibrated earlier {words.old_calibration(was)}."
    if not found.moved:
        yield "That calibration was undone and the present one applied, which changed none of them."
        return
    causes = Counter[str]()
    for cause, correction in found.corrections.items():
        causes[cause.term] += correction.rows.count
    through = words.listed(f"{words.equation_term(term)} ({count})" for term, count in causes.most_common())
    yield (
        f"That calibration was undone and the present one applied. This changed {found.moved} of them, through "
        f"{through}. The corrections are {words.range_db(total.low, total.high)}."
    )


def _equation(found: Findings) -> Iterator[str]:
    if found.options.get("k") is None:
        yield f"The calibration constant K was chosen for each product by those rules, and {_constants(found)}."
    applied = [(name, count) for name, count in found.terms.items() if count and name not in _ALWAYS_APPLIED]
    if applied:
        terms = words.listed(f"{words.equation_term(name)} ({_values(count)})" for name, count in applied)
        yield f"The calibration also accounts for {terms}."
    if "adc_power_loss" in found.terms and not found.terms["adc_power_loss"]:
        yield "No correction for ADC power loss was made here."
    if not found.options.get("dem") or found.options.get("no_slope"):
        yield "σ0 refers to level ground."
    yield "Thermal noise was not subtracted."
    if found.inferred:
        inferred = words.listed(
            f"{words.parameter(name)} ({_values(count)})" for name, count in found.inferred.most_common()
        )
        yield f"No publication states the following for these products, so calkb infers them: {inferred}."


def _constants(found: Findings) -> str:
    ranges = found.constants.values()
    counts = Counter[float]()
    for one in ranges:
        counts[one.low] += one.count
    if len(counts) > _MOST_CONSTANTS or any(one.low != one.high for one in ranges):
        return f"ranges from {min(one.low for one in ranges):.7g} to {max(one.high for one in ranges):.7g}"
    return "is " + words.listed(f"{k:.8g} ({_values(count)})" for k, count in counts.most_common())


def _errors(found: Findings) -> Iterator[str]:
    yield (
        "Each value has error bounds, which add the calibration accuracy, speckle and the precision of any ADC "
        "correction in quadrature, and the other known errors linearly. They are estimates, and not confidence "
        "intervals."
    )
    yield from bounds_sentences(found)
    if found.without_speckle:
        yield f"The bounds of {_values(found.without_speckle)} leave out speckle."
    if any(code == WarningCode.IMPLAUSIBLE for code, _ in found.warnings):
        yield "No accuracy is claimed for values that were marked as implausible."


def bounds_sentences(found: Findings) -> Iterator[str]:
    for side, bounds in (("lower", found.low_bounds), ("upper", found.high_bounds)):
        if bounds.count:
            yield f"The {side} error bounds are {words.range_db(bounds.low, bounds.high)}."
        if bounds.unknown:
            yield f"No {side} bound is known for {_values(bounds.unknown)}."
