"""A product's equation in words, with its numbers in."""

from __future__ import annotations

from typing import NamedTuple

from calkb.editions.rules import value_text
from calkb.products.reading import grid_of, reading_of
from calkb.radiometry import derived_values
from calkb.radiometry.terms import ADC_TERM, divisor_terms, pattern_text, replica_text, spreading_text, terms_of
from calkb.records.run import GRID, OWN_VECTOR, RecordKind, SavedResult
from calkb.resolver.results import Resolution

_FROM_OWN_VECTOR = "G comes from the product's own σ0 vector."
_FROM_THE_GRID = "from the product's geolocation grid, line by line"


class Formula(NamedTuple):
    """Each part is empty where the product has no use for it."""

    equation: str
    adc_level: str
    adc_loss: str
    angles: str
    pattern: str
    boresight: str
    own_terms: tuple[str, ...]

    @property
    def legend(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.adc_loss, self.angles, self.pattern, self.boresight, *self.own_terms)))

    @property
    def lines(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.equation, self.adc_level, *self.legend)))


def formula_of_run(answer: Resolution, saved: SavedResult | None) -> Formula:
    """For a record: without the terms that its run left out, and with what its headers gave."""
    if saved is None:
        return formula_of(answer)
    method = saved.run.options.get("method", "comprehensive")
    formula = formula_of(answer, method, with_adc=saved.adc_applied is not False)
    annotations = saved.run.annotations
    if formula.pattern and (saved.kind is not RecordKind.ANSWER or OWN_VECTOR in (annotations or ())):
        formula = formula._replace(pattern=_FROM_OWN_VECTOR)
    if annotations is None or GRID in annotations:
        source = "from the product's own geometry" if annotations is None else _FROM_THE_GRID
        formula = formula._replace(angles=formula.angles.replace(_geometry_text(answer), source))
    return formula


def formula_of(answer: Resolution, method: str = "comprehensive", with_adc: bool = True) -> Formula:
    terms = [term for term in terms_of(answer, method) if with_adc or term is not ADC_TERM]
    equation = f"σ0 = {_divided_by(answer, answer.k, method)}"
    for term in terms[len(divisor_terms(answer, method)) :]:
        if text := term.text(answer):
            equation += f" {'·' if term.sign > 0 else '/'} {text}"
    uses_look_angle = any(term.uses_look_angle(answer) for term in terms)
    angles = ["α is the incidence angle"]
    if uses_look_angle:
        angles.append("θ the look angle")
    if any(term.uses_range(answer) for term in terms):
        angles.append("R the slant range")
    needs_no_geometry = derived_values.gives_sigma0_directly(answer) and len(angles) == 1
    boresight = answer.get("boresight_angle")
    has_tables = uses_look_angle and answer.get("antenna_correction") is not None
    adc_level, adc_loss = _adc_texts(answer) if ADC_TERM in terms else ("", "")
    return Formula(
        equation=equation,
        adc_level=adc_level,
        adc_loss=adc_loss,
        angles="" if needs_no_geometry else f"{', '.join(angles)}, {_geometry_text(answer)}.",
        pattern=_missing_pattern_text(answer),
        boresight=f"The tables count θ from {boresight:g}°." if has_tables and boresight else "",
        own_terms=_own_term_texts(answer),
    )


def _product_text(*factors: str) -> str:
    return " · ".join(filter(None, factors))


def _divided_by(answer: Resolution, k: float, method: str = "comprehensive") -> str:
    others = [term.text(answer) for term in divisor_terms(answer, method)[1:]]
    return f"DN² / ({_product_text(value_text(k), *others)})" if any(others) else f"DN² / {value_text(k)}"


def _adc_texts(answer: Resolution) -> tuple[str, str]:
    table = answer.get("adc_table")
    if not table:
        return "", ""
    intensity = _divided_by(answer, answer.get("adc_level_k") or answer.k)
    offset_db = answer.get("adc_level_offset_db")
    offset = f"{offset_db:+g} dB" if offset_db else ""
    level = _product_text(intensity, pattern_text("applied_pattern", answer), replica_text(answer), offset)
    if answer.get("range_spreading_applied"):
        level += f" / {spreading_text(answer)}"
    loss = (
        f"PowerLoss is table {table} at that level, and is due where the surrounding mean of {intensity} "
        f"passes {value_text(answer.get('adc_threshold_db'))} dB."
    )
    return f"level = {level}", loss


def _missing_pattern_text(answer: Resolution) -> str:
    if answer.get("antenna_correction") is not None or derived_values.gives_sigma0_directly(answer):
        return ""
    if reading_of(answer.product).own_factors:
        return _FROM_OWN_VECTOR
    return "G is the antenna pattern, which this edition lacks."


def _own_term_texts(answer: Resolution) -> tuple[str, ...]:
    texts = []
    for term in terms_of(answer):
        definition = answer.knowledge_base.definitions.get(term.name)
        if definition and definition.sigma0:
            unit = " dB" if definition.kind == "decibels" else ""
            rule, source = term.citation(answer)
            texts.append(f"{term.name} is {value_text(answer.get(term.name))}{unit}, by the rule {rule} ({source}).")
    return tuple(texts)


def _geometry_text(answer: Resolution) -> str:
    if grid_of(answer.product):
        return _FROM_THE_GRID
    if not (answer.product.ellipsoid_a_km or answer.get("ellipsoid")):
        return "as given"
    whose = "the header's" if answer.product.ellipsoid_a_km else "the rules'"
    equatorial_km, polar_km = derived_values.ellipsoid_km(answer)
    return f"on {whose} ellipsoid of {equatorial_km:.10g} by {polar_km:.10g} km"
