"""A methods paragraph and BibTeX for an answer."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from calkb.editions.rules import Document, value_text
from calkb.facts.dates import day_of
from calkb.facts.product import facts_of
from calkb.frozen import plain
from calkb.radiometry.formula import formula_of_run
from calkb.radiometry.terms import used_parameters
from calkb.records.options import recorded_was
from calkb.records.run import SavedResult
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import with_digest
from calkb.resolver.results import Resolution
from calkb.trail import words
from calkb.version import AUTHOR, RELEASE_YEAR, SOFTWARE

# BibTeX counts even escaped braces, so they are written as commands.
_TEX = {"σ0": r"$\sigma^0$", "γ0": r"$\gamma^0$", **{mark: "\\" + mark for mark in "&%$#_"}}
_TEX |= {"{": r"\textbraceleft{}", "}": r"\textbraceright{}", "\\": r"\textbackslash{}"}
_TEX |= {"~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}


_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Zσ`])")
# The paragraph states these facts in words of their own.
_STATED = (
    "mission",
    "product_type",
    "swath",
    "polarisation",
    "acquisition_time",
    "processing_date",
    "processor",
    "facility",
    "header_k",
)


def citation(
    resolution: Resolution, documents: Sequence[Document], saved: SavedResult | None, doubts: list[str]
) -> str:
    """For a record, it describes that run and names the release that made it."""
    software = (saved.run.software or "calkb") if saved else SOFTWARE
    paragraph = _methods_paragraph(resolution, documents, saved, software, doubts)
    return f"{paragraph}\n\n{bibtex(resolution.knowledge_base, documents, software)}"


def _methods_paragraph(
    resolution: Resolution, documents: Sequence[Document], saved: SavedResult | None, software: str, doubts: list[str]
) -> str:
    product = resolution.product
    edition = resolution.knowledge_base
    constant = resolution.parameters["k"]
    kind = " ".join(filter(None, (product.mission, product.product_type, product.swath, product.polarisation)))
    facts = facts_of(product)
    deciding = [name for name in _facts_that_chose_k(resolution) if facts.get(name) not in (None, False)]
    made = [
        f"acquired on {day_of(product.acquisition_time)}" if product.acquisition_time else "",
        f"processed on {product.processing_date}" if product.processing_date else "",
        f"by {product.processor}" if product.processor else "",
        f"at {product.facility}" if product.facility and (not product.processor or "facility" in deciding) else "",
        *(
            f"with {name.replace('_', ' ')} {value_text(plain(facts[name]))}"
            for name in deciding
            if name not in _STATED
        ),
    ]
    formula = formula_of_run(resolution, saved)
    options = {**(saved.run.options if saved else {}), **resolution.record.options}
    inferred = [
        words.parameter(name) for name in used_parameters(resolution) if resolution.parameters[name].basis == "inferred"
    ]
    # The first sentence of a warning states its cause. The rest is advice to the user.
    caveats = dict.fromkeys(_SENTENCE_END.split(notice.message)[0] for notice in resolution.warnings)
    sentences = [
        f"The {kind} product ({', '.join(filter(None, made)) or 'undated'}) was calibrated with {software}, "
        f"edition {edition.name} {edition.version} ({edition.digest}), "
        f"as {formula.equation}, which is for level ground.",
        formula.angles,
        formula.pattern,
        *formula.own_terms,
        f"K = {resolution.k:.10g} ({constant.db:.2f} dB) is {constant.basis}: {constant.source}.",
        _adc_sentence(resolution, saved),
        *(_sentences_of_run(saved) if saved else ()),
        *words.option_sentences(options),
        *_error_sentences(saved, doubts),
        f"No publication states the following, so calkb infers them: {words.listed(inferred)}." if inferred else "",
        f"Caveats: {' '.join(caveats)}" if caveats else "",
        f"Sources: {'; '.join(document.short for document in documents)}.",
    ]
    return " ".join(filter(None, sentences))


def _facts_that_chose_k(resolution: Resolution) -> list[str]:
    rules = [rule for rule in resolution.knowledge_base.rules if rule.id == resolution.parameters["k"].rule]
    return list(dict.fromkeys(condition.fact for rule in rules for condition in rule.when))


def _adc_sentence(resolution: Resolution, saved: SavedResult | None) -> str:
    table = resolution.get("adc_table")
    if not table:
        return ""
    if saved is None or saved.adc_applied is None:
        return f"The ADC power loss is corrected from table {table} where it is due."
    if saved.adc_applied:
        return f"The ADC power loss was corrected from table {table}."
    return "The ADC power loss was not corrected."


def _old_value_sentences(saved: SavedResult) -> Iterator[str]:
    correction_db = saved.content.get("correction_db")
    if isinstance(correction_db, int | float):
        digest = recorded_was(saved.run)
        was = with_digest(digest) if digest else None
        yield (
            f"The value had been calibrated earlier {words.old_calibration(was)}. That calibration was undone and the "
            f"present one applied, which changed it by {words.signed_db(correction_db)} dB."
        )


def _error_sentences(saved: SavedResult | None, doubts: list[str]) -> Iterator[str]:
    """A saved σ0 has bounds of its own. For anything else we know only the accuracy of the calibration."""
    budget = saved.content.get("error_budget") if saved else None
    if not isinstance(budget, dict):
        yield from doubts
        yield "Any one value has further errors, such as speckle and thermal noise."
        return
    for side, key in (("lower", "low_db"), ("upper", "high_db")):
        db = budget.get(key)
        is_known = isinstance(db, int | float)
        yield f"The {side} error bound is {words.signed_db(db)} dB." if is_known else f"No {side} error bound is known."  # type: ignore[arg-type]
    names = [str(term.get("name")) for term in budget.get("terms") or () if isinstance(term, dict)]
    if names:
        terms = words.listed(map(words.error_term, names))
        yield f"The bounds count {terms}. They are estimates, and not a confidence interval."
    if "speckle" not in names:
        yield "They leave out speckle."


def _sentences_of_run(saved: SavedResult) -> Iterator[str]:
    yield from _old_value_sentences(saved)
    if facts := saved.run.overridden_facts:
        stated = words.listed(name.replace("_", " ") for name in facts)
        yield f"These facts were given in place of the header's: {stated}."


def bibtex(edition: KnowledgeBase, documents: Sequence[Document], release: str) -> str:
    version = release.replace("calkb ", "Version ")
    title = "calkb: calibration parameters for ERS and Envisat SAR products"
    software = Document(
        "calkb",
        "",
        title,
        "",
        authors=(AUTHOR,),
        publisher=f"{version}, edition {edition.name} {edition.version}, {edition.digest}",
        year=RELEASE_YEAR,
    )
    return "\n\n".join(map(_bibtex_entry, (software, *documents)))


def _bibtex_entry(document: Document) -> str:
    fields = {
        "author": " and ".join(f"{{{_tex(name)}}}" if " " in name else _tex(name) for name in document.authors),
        "title": f"{{{_tex(document.title)}}}",
        "howpublished": _tex(document.publisher or ""),
        "year": document.year,
    }
    return "\n".join(
        (f"@misc{{{document.key},", *(f"  {key} = {{{value}}}," for key, value in fields.items() if value), "}")
    )


def _tex(text: str) -> str:
    return re.sub("|".join(map(re.escape, _TEX)), lambda found: _TEX[found[0]], text)
