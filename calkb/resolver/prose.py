"""An answer in words: its equations, and a methods paragraph with BibTeX."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import reduce
from typing import Any

from calkb.editions.rules import Document, value_text
from calkb.errors import CalkbError
from calkb.facts.dates import day_of
from calkb.products.reading import grid_of, reading_of
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.results import Resolution
from calkb.resolver.terms import ellipsoid_km, replica_factor, replica_fraction, spreading_exponent, used_parameters
from calkb.version import __version__

_SUPERSCRIPTS = {2.0: "²", 3.0: "³", 4.0: "⁴"}
_TEX_SPECIALS = re.compile(r"([&%$#_])")
_TEX_LETTERS = {"σ0": r"$\sigma^0$", "γ0": r"$\gamma^0$"}


def _pattern_text(pattern: Any) -> list[str]:
    tables = {key: [f"{name}(θ)" for name in names] for key, names in (pattern or {}).items()}
    return [value_text(tables)] if any(tables.values()) else []


def _replica_text(resolution: Resolution) -> list[str]:
    if not (measure := resolution.get("replica_measure")):
        return []
    try:
        return ["({} / {})".format(*map(value_text, replica_fraction(resolution)))]
    except CalkbError:
        return [f"({measure} / {value_text(resolution.get('reference_replica_power'))})"]


def formula(resolution: Resolution) -> tuple[str, ...]:
    """This product's equation with its numbers in, then what the symbols mean."""
    get, factor = resolution.get, replica_factor(resolution)

    def divisor(k: float) -> str:
        return value_text(k) if factor == 1 else f"({value_text(k)} · {value_text(factor)})"

    reference, exponent = get("reference_incidence_angle"), spreading_exponent(resolution)
    power = _SUPERSCRIPTS.get(exponent, f"^{exponent:g}")
    spreading = f"(R / {value_text(get('reference_slant_range_km'))} km){power}"
    terms = [f"DN² / {divisor(resolution.k)}", f"sin α / sin {reference:g}°" if reference else "sin α"]
    terms += ["1 / G(θ)"] if get("antenna_correction") is None else _pattern_text(get("antenna_correction"))
    terms += [spreading] * (get("range_spreading_applied") is False)
    terms += _replica_text(resolution) if get("replica_in_sigma0") else []
    legend = []
    if table := get("adc_table"):
        terms.append("PowerLoss")
        level_divisor = divisor(get("adc_level_k") or resolution.k)
        level = [f"DN² / {level_divisor}", *_pattern_text(get("applied_pattern")), *_replica_text(resolution)]
        level += [f"{offset:+g} dB"] if (offset := get("adc_level_offset_db")) else []
        legend += [
            f"level = {' · '.join(level)}" + f" / {spreading}" * bool(get("range_spreading_applied")),
            f"PowerLoss is table {table} at that level, and is due where the surrounding mean of DN² / {level_divisor} "
            f"passes {value_text(get('adc_threshold_db'))} dB.",
        ]
    written = " ".join((*terms, *legend[:1]))
    symbols = [
        "α is the incidence angle",
        *["θ the look angle"] * ("θ" in written),
        *["R the slant range"] * ("(R" in written),
    ]
    legend.append(f"{', '.join(symbols)}, {_geometry_text(resolution)}.")
    if get("antenna_correction") is None:
        has_own = reading_of(resolution.product).own_factors
        legend.append(
            "G comes from the product's own σ0 vector."
            if has_own
            else "G is the antenna pattern, which is not at hand."
        )
    elif "θ" in written and get("boresight_angle"):
        legend.append(f"The tables count θ from {get('boresight_angle'):g}°.")
    return ("σ0 = " + " · ".join(terms), *legend)


def _geometry_text(resolution: Resolution) -> str:
    if grid_of(resolution.product):
        return "from the product's geolocation grid, line by line"
    if not (resolution.product.ellipsoid_a_km or resolution.get("ellipsoid")):
        return "as given"
    whose = "the header's" if resolution.product.ellipsoid_a_km else "the rules'"
    return "on {} ellipsoid of {:.10g} by {:.10g} km".format(whose, *ellipsoid_km(resolution))


def methods_paragraph(resolution: Resolution, documents: Sequence[Document]) -> str:
    product, edition, constant = resolution.product, resolution.knowledge_base, resolution.parameters["k"]
    kind = " ".join(filter(None, (product.mission, product.product_type, product.swath, product.polarisation)))
    made = [
        f"acquired on {day_of(product.acquisition_time)}" if product.acquisition_time else "",
        f"processed on {product.processing_date}" if product.processing_date else "",
        f"by {product.processor}" if product.processor else f"at {product.facility}" if product.facility else "",
    ]
    equation, *legend = formula(resolution)
    inferred = [name for name in used_parameters(resolution) if resolution.parameters[name].basis == "inferred"]
    sentences = [
        f"The {kind} product ({', '.join(filter(None, made)) or 'undated'}) was calibrated with calkb {__version__}, "
        f"edition {edition.name} {edition.version} ({edition.digest}), as {equation}, with no terrain correction.",
        *(line for line in legend if line.startswith(("α", "G "))),
        f"K = {resolution.k:.10g} ({constant.db:.2f} dB) is {constant.basis}: {constant.source}.",
        f"The ADC power loss is corrected from table {resolution.get('adc_table')} where it is due."
        * bool(resolution.get("adc_table")),
        f"These parameters rest on calkb's own inference: {', '.join(inferred)}." * bool(inferred),
        f"Caveats: {', '.join(dict.fromkeys(notice.code for notice in resolution.warnings))}."
        * bool(resolution.warnings),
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
    text = _TEX_SPECIALS.sub(r"\\\1", re.sub(r"[\\{}~^]", " ", text))
    return reduce(lambda done, pair: done.replace(*pair), _TEX_LETTERS.items(), text)
