"""Which of the equation's terms a product has, how each is written, and which rules stand behind it."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

from calkb.editions.edition import Edition
from calkb.editions.rules import Definition, value_text
from calkb.editions.value_changes import SignedTables, signed_tables
from calkb.editions.values import Pattern
from calkb.errors import CalkbError
from calkb.options import Options
from calkb.products.reading import grid_of
from calkb.radiometry import derived_values
from calkb.radiometry.derived_values import gives_sigma0_directly, needed, replica_factor, spreading_exponent
from calkb.resolver.results import Resolution

_SUPERSCRIPTS = {2.0: "²", 3.0: "³", 4.0: "⁴"}


@dataclass(frozen=True)
class Term:
    """One factor of σ0. It is left out where `applies` is false, which by default is where `parameter` is unused.

    `text` is empty where the term is 1. `also_reads` lists further parameters, and `cites` picks the one whose rule
    stands behind the term, if that is not `parameter`. `uses_look_angle` and `uses_range` say whether θ and R stand in
    its text. A term with an `option` has no parameter: it is that option's value in dB, where that is given.
    """

    name: str
    parameter: str
    text: Callable[[Resolution], str]
    sign: int = 1
    applies: Callable[[Resolution], object] | None = None
    also_reads: Callable[[Resolution], Sequence[str]] = lambda answer: ()
    cites: Callable[[Resolution], str | None] = lambda answer: None
    in_simplified: bool = False
    uses_look_angle: Callable[[Resolution], object] = lambda answer: False
    uses_range: Callable[[Resolution], object] = lambda answer: False
    option: str | None = None

    def is_in(self, answer: Resolution, options: Options | None = None) -> bool:
        if self.option:
            return getattr(options, self.option, None) is not None
        if self.applies:
            return bool(self.applies(answer))
        return answer.get(self.parameter) is not None

    def citation(self, answer: Resolution) -> tuple[str | None, str | None]:
        """The rule and the source. There is none for a parameter that the edition does not define."""
        cited = answer.parameters.get(self.cites(answer) or self.parameter)
        return (cited.rule, cited.source) if cited else (None, None)


def _is_needed(parameter: str, answer: Resolution) -> bool:
    """An edition must say that the pattern or the range needs no correction, unless its K gives σ0 directly."""
    return answer.get(parameter) is not None or not gives_sigma0_directly(answer)


def pattern_tables(parameter: str, answer: Resolution) -> SignedTables:
    if tables := signed_tables(answer.knowledge_base, answer.get(parameter)):
        needed(answer, "boresight_angle")
    return tables


def pattern_text(parameter: str, answer: Resolution) -> str:
    if not _has_tables(parameter, answer):
        return ""
    tables = cast(Pattern, answer.get(parameter))
    return value_text({way: [f"{name}(θ)" for name in names] for way, names in tables.items()})


def _has_tables(parameter: str, answer: Resolution) -> bool:
    return bool(signed_tables(answer.knowledge_base, answer.get(parameter)))


def _pattern_parameters(parameter: str, answer: Resolution) -> list[str]:
    return [parameter, "boresight_angle"] if _has_tables(parameter, answer) else [parameter]


def spreading_text(answer: Resolution) -> str:
    power = _SUPERSCRIPTS.get(exponent := spreading_exponent(answer), f"^{exponent:g}")
    return f"(R / {value_text(answer.get('reference_slant_range_km'))} km){power}"


def replica_text(answer: Resolution) -> str:
    if not (measure := answer.get("replica_measure")):
        return ""
    try:
        fraction = derived_values.replica_fraction(answer)
    except CalkbError:
        return f"({measure} / {value_text(answer.get('reference_replica_power'))})"
    return "" if fraction == (1, 1) else "({} / {})".format(*map(value_text, fraction))


_SPREADING = ("reference_slant_range_km", "range_spreading_exponent")
# The parameters behind the replica ratio, by the value of replica_measure.
REPLICA_PARAMETERS = {
    "chirp_density": ("reference_chirp_density",),
    "replica_power": ("reference_replica_power",),
    "pri_replica_factor": ("reference_replica_power", "pri_replica_factor", "nominal_replica_power"),
}
# These matter only through the replica ratio.
BEHIND_THE_REPLICA_RATIO = {"replica_measure", "replica_in_sigma0"}.union(*REPLICA_PARAMETERS.values())


def _replica_parameters(answer: Resolution) -> tuple[str, ...]:
    return ("replica_measure", *REPLICA_PARAMETERS.get(answer.get("replica_measure") or "", ()))


def _adc_parameters(answer: Resolution) -> list[str]:
    level = ["adc_threshold_db", "adc_window", "adc_level_offset_db", "adc_level_k", *_replica_parameters(answer)]
    level += _SPREADING if answer.get("range_spreading_applied") else ()
    return [*level, *_pattern_parameters("applied_pattern", answer)] if answer.get("adc_table") else []


ADC_TERM = Term(
    "adc_power_loss",
    "adc_table",
    lambda answer: "PowerLoss" if answer.get("adc_table") else "",
    applies=lambda answer: answer.get("adc_window"),
    also_reads=_adc_parameters,
    uses_look_angle=lambda answer: answer.get("adc_table") and _has_tables("applied_pattern", answer),
    uses_range=lambda answer: answer.get("adc_table") and answer.get("range_spreading_applied"),
)
TERMS = (
    Term(
        "calibration_constant",
        "k",
        lambda answer: value_text(answer.k),
        sign=-1,
        in_simplified=True,
    ),
    Term(
        "nominal_replica",
        "nominal_replica_factor",
        lambda answer: "" if replica_factor(answer) == 1 else value_text(replica_factor(answer)),
        sign=-1,
        also_reads=lambda answer: () if replica_factor(answer) == 1 else ("pri_replica_factor",),
    ),
    Term(
        "incidence_angle",
        "reference_incidence_angle",
        lambda answer: f"sin α / sin {angle:g}°" if (angle := answer.get("reference_incidence_angle")) else "sin α",
        applies=lambda answer: not gives_sigma0_directly(answer),
        cites=lambda answer: None if answer.get("reference_incidence_angle") else "geometry_method",
        in_simplified=True,
    ),
    Term(
        "antenna_pattern",
        "antenna_correction",
        lambda answer: pattern_text("antenna_correction", answer) if answer.get("antenna_correction") else "1 / G(θ)",
        applies=partial(_is_needed, "antenna_correction"),
        also_reads=partial(_pattern_parameters, "antenna_correction"),
        uses_look_angle=lambda answer: (
            not answer.get("antenna_correction") or _has_tables("antenna_correction", answer)
        ),
    ),
    Term(
        "range_spreading",
        "range_spreading_applied",
        lambda answer: spreading_text(answer) if answer.get("range_spreading_applied") is False else "",
        applies=partial(_is_needed, "range_spreading_applied"),
        also_reads=lambda answer: () if answer.get("range_spreading_applied") else _SPREADING,
        uses_range=lambda answer: answer.get("range_spreading_applied") is False,
    ),
    Term(
        "replica_power",
        "replica_in_sigma0",
        lambda answer: replica_text(answer) if answer.get("replica_in_sigma0") else "",
        also_reads=lambda answer: _replica_parameters(answer) if answer.get("replica_in_sigma0") else (),
        cites=lambda answer: "replica_measure" if answer.get("replica_in_sigma0") else None,
    ),
)


def _declared_term(definition: Definition) -> Term:
    """The term of an edition's own parameter. Like K, it enters the simplified method too."""
    name = definition.name
    is_pattern = definition.kind == "pattern"

    return Term(
        name,
        name,
        lambda answer: f"{name}(θ)" if is_pattern else name,
        sign=1 if definition.sigma0 == "multiply" else -1,
        also_reads=lambda answer: _pattern_parameters(name, answer) if is_pattern else (),
        uses_look_angle=lambda answer: is_pattern,
        in_simplified=True,
    )


def added_terms(answer: Resolution) -> list[Term]:
    """The terms that need no line of their own in the equation: those of options, and an edition's own."""
    of_options = [term for term in TERMS if term.option]
    return of_options + [_declared_term(one) for one in answer.knowledge_base.definitions.values() if one.sigma0]


def terms_of(answer: Resolution, method: str = "comprehensive", options: Options | None = None) -> list[Term]:
    """The terms that apply to this product, in order. The ADC power loss is the last.

    Without `options`, they are those of the edition alone.
    """
    of_the_rules = [term for term in TERMS if not term.option]
    terms = [term for term in (*of_the_rules, *added_terms(answer), ADC_TERM) if term.is_in(answer, options)]
    return [term for term in terms if term.in_simplified] if method == "simplified" else terms


def term_names(*editions: Edition) -> list[str]:
    """Every term that a product can have by any of these editions, in the equation's order."""
    own = (name for edition in editions for name, definition in edition.definitions.items() if definition.sigma0)
    return list(dict.fromkeys((*(term.name for term in TERMS), *own, ADC_TERM.name)))


def equation_parameters(definitions: Mapping[str, Definition]) -> list[str]:
    """The main parameter of each term that an edition has, in the equation's order."""
    own = [name for name, definition in definitions.items() if definition.sigma0]
    return [name for name in (*(term.parameter for term in TERMS), *own, ADC_TERM.parameter) if name in definitions]


def divisor_terms(answer: Resolution, method: str = "comprehensive") -> list[Term]:
    """The leading terms that divide DN²: K, and n where there is one."""
    return list(itertools.takewhile(lambda term: term.sign < 0, terms_of(answer, method)))


def used_parameters(answer: Resolution, with_adc: bool = True) -> list[str]:
    """The parameters that can change this product's σ0."""
    terms = [term for term in terms_of(answer) if with_adc or term is not ADC_TERM]
    used = {name for term in terms for name in (term.parameter, *term.also_reads(answer))}
    used.add("k_gives_sigma0")
    if not answer.get("replica_measure"):
        used.discard("replica_in_sigma0")
    if not grid_of(answer.product):
        used |= {"geometry_method"} if answer.product.ellipsoid_a_km else {"geometry_method", "ellipsoid"}
    return [name for name in answer.parameters if name in used and answer.get(name) is not None]


# With a height or a DEM, the ground gives these terms too.
HEIGHT_TERM = "antenna_pattern_at_height"
SLOPE_TERM = "local_slope"
