"""A methods paragraph and BibTeX for an answer."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from calkb.editions.rules import Document, value_text
from calkb.facts.dates import day_of
from calkb.facts.product import facts_of
from calkb.facts.vocabulary import title_of
from calkb.frozen import plain
from calkb.radiometry.formula import formula_of_run
from calkb.radiometry.terms import used_parameters
from calkb.records.run import RunRecord, SavedResult
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.results import Resolution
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
_QUANTITIES = {"sigma0": "σ0", "beta0": "β0, which is σ0 / sin α", "gamma0": "γ0, which is σ0 / cos α"}


def citation(
    resolution: Resolution, documents: Sequence[Document], saved: SavedResult | None, doubts: list[str]
) -> str:
    """For a record, it describes that run and names the release that made it."""
    software = (saved.run.software or "calkb") if saved else SOFTWARE
    paragraph = _methods_paragraph(resolution, documents, saved, software, doubts)
    return f"{paragraph}\n\n{_bibtex(resolution.knowledge_base, documents, software)}"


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
    overrides = resolution.record.options
    inferred = [
        title_of(name) for name in used_parameters(resolution) if resolution.parameters[name].basis == "inferred"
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
        *(
            f"The rules were overridden by the option {name} = {value_text(value)}."
            for name, value in overrides.items()
            if name != "tolerance_db"
        ),
        f"A doubt of up to {resolution.tolerance_db:g} dB was accepted." if resolution.tolerance_db else "",
        _adc_sentence(resolution, saved),
        *(_sentences_of_run(saved.run) if saved else ()),
        *doubts,
        (f"These parameters rest on calkb's own inference: {'; '.join(inferred)}." if inferred else ""),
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


def _geoid_text(geoid: object) -> str:
    if geoid is None:
        return "no geoid"
    return f"the geoid {geoid}" if isinstance(geoid, str) else f"a geoid of {value_text(geoid)} m"


def _sentences_of_run(run: RunRecord) -> Iterator[str]:
    option = run.options.get
    if quantity := option("quantity"):
        yield f"The result is {_QUANTITIES[quantity.lower()]}, {'in dB' if option('db') else 'as linear power'}."
    if option("method") == "simplified":
        yield "That is the simplified method."
    if option("height") is not None:
        yield f"The ground was taken as level, at {value_text(option('height'))} m above the WGS84 ellipsoid."
    if dem := option("dem"):
        names = ", ".join(map(str, dem)) if isinstance(dem, tuple) else dem
        yield f"Heights are from the DEM {names}, with {_geoid_text(option('geoid'))} added."
        slope = "no correction was made for the slope" if option("no_slope") else "the local slope was corrected for"
        yield f"Layover and shadow were masked, and {slope}."
    if option("sea_level"):
        yield "Heights below sea level were raised to it."
    if option("clamp_latitude"):
        yield "Beyond the latitudes of the pattern tables, their edge values were used."
    if run.overridden_facts:
        yield f"These facts were given in place of the header's: {', '.join(run.overridden_facts)}."


def _bibtex(edition: KnowledgeBase, documents: Sequence[Document], release: str) -> str:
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
