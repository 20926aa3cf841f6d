"""A methods paragraph and BibTeX for an answer."""

from __future__ import annotations

import re
from collections.abc import Sequence

from calkb.editions.rules import Document
from calkb.facts.dates import day_of
from calkb.facts.vocabulary import title_of
from calkb.resolver.equation import used_parameters
from calkb.resolver.formula import formula_of
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.results import Resolution
from calkb.version import __version__

# BibTeX counts even escaped braces, so they are written as commands.
_TEX = {"σ0": r"$\sigma^0$", "γ0": r"$\gamma^0$", **{mark: "\\" + mark for mark in "&%$#_"}}
_TEX |= {"{": r"\textbraceleft{}", "}": r"\textbraceright{}", "\\": r"\textbackslash{}"}
_TEX |= {"~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}


def methods_paragraph(resolution: Resolution, documents: Sequence[Document]) -> str:
    product = resolution.product
    edition = resolution.knowledge_base
    constant = resolution.parameters["k"]
    kind = " ".join(filter(None, (product.mission, product.product_type, product.swath, product.polarisation)))
    made = [
        f"acquired on {day_of(product.acquisition_time)}" if product.acquisition_time else "",
        f"processed on {product.processing_date}" if product.processing_date else "",
        f"by {product.processor}" if product.processor else f"at {product.facility}" if product.facility else "",
    ]
    formula = formula_of(resolution)
    inferred = [
        title_of(name) for name in used_parameters(resolution) if resolution.parameters[name].basis == "inferred"
    ]
    sentences = [
        f"The {kind} product ({', '.join(filter(None, made)) or 'undated'}) was calibrated with calkb {__version__}, "
        f"edition {edition.name} {edition.version} ({edition.digest}), "
        f"as {formula.equation}, which is for level ground.",
        formula.angles,
        formula.pattern,
        *formula.own_terms,
        f"K = {resolution.k:.10g} ({constant.db:.2f} dB) is {constant.basis}: {constant.source}.",
        (
            f"The ADC power loss is corrected from table {resolution.get('adc_table')} where it is due."
            if resolution.get("adc_table")
            else ""
        ),
        (f"These parameters rest on calkb's own inference: {'; '.join(inferred)}." if inferred else ""),
        (
            f"Caveats: {', '.join(dict.fromkeys(notice.code for notice in resolution.warnings))}."
            if resolution.warnings
            else ""
        ),
        f"Sources: {'; '.join(document.short for document in documents)}.",
    ]
    return " ".join(filter(None, sentences))


def bibtex(edition: KnowledgeBase, documents: Sequence[Document]) -> str:
    title = "calkb: calibration parameters for ERS and Envisat SAR products"
    software = Document(
        "calkb",
        "",
        title,
        "",
        publisher=f"Version {__version__}, edition {edition.name} {edition.version}, {edition.digest}",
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
