"""The ordinary words for calkb's own names, as an author would write them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

from calkb.editions.rules import value_text
from calkb.facts.vocabulary import title_of
from calkb.resolver.knowledge_base import KnowledgeBase

_EQUATION_TERMS = {
    "calibration_constant": "the calibration constant K",
    "nominal_replica": "the nominal replica",
    "incidence_angle": "the incidence angle",
    "antenna_pattern": "the elevation antenna pattern",
    "range_spreading": "the range spreading loss",
    "replica_power": "the replica pulse power",
    "adc_power_loss": "the ADC power loss",
}
_ERROR_TERMS = {
    "calibration": "the accuracy of the calibration",
    "speckle": "speckle",
    "adc": "the precision of the ADC correction",
    "adc_loss": "the ADC loss",
    "noise": "thermal noise",
    "pattern": "the antenna pattern",
    "geometry": "the estimated geometry",
    "candidates": "the doubt about the product's parameters",
    "replica": "the unknown replica power",
    "k_1993": "the doubt about the constants of 1993",
    "late_mission": "the drift late in the mission",
}
_QUANTITIES = {"sigma0": "σ0", "beta0": "β0, which is σ0 / sin α", "gamma0": "γ0, which is σ0 / cos α"}
_SURROUNDINGS = {
    "land": "The ground around each target was taken to be land.",
    "uniform": "The ground around each target was taken to be as bright as the target.",
}


def equation_term(name: str) -> str:
    return _EQUATION_TERMS.get(name, f"the term {name}")


def error_term(name: str) -> str:
    return _ERROR_TERMS.get(name, f"the term {name}")


def parameter(name: str) -> str:
    title = title_of(name)
    return title if title[:2].isupper() or len(title) == 1 else title[0].lower() + title[1:]


def listed(words: Iterable[str]) -> str:
    *most, last = words
    return f"{', '.join(most)} and {last}" if most else last


def signed_db(db: float) -> str:
    return f"{round(db, 2) + 0.0:+.2f}".replace("-", "−")


def range_db(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys((signed_db(low), signed_db(high)))) + " dB"


def old_calibration(was: KnowledgeBase | None) -> str:
    """How old values were made, to follow the words "calibrated earlier"."""
    if was is None:
        return "by another edition of the rules"
    return f"by another method, which calkb models as {was.name} {was.version} (“{was.title.partition('. ')[0]}”)"


def option_sentences(options: Mapping[str, object]) -> Iterator[str]:
    """A sentence for each option that bears on the numbers."""
    option = options.get
    if quantity := option("quantity"):
        yield f"The result is {_QUANTITIES[str(quantity).lower()]}, {'in dB' if option('db') else 'as linear power'}."
    if option("method") == "simplified":
        yield "The simplified method was used, which applies only K and the incidence angle."
    elif option("adc") == "on":
        yield "The ADC power loss was corrected at every brightness, and not only above ESA's threshold."
    if (k := option("k")) is not None:
        yield f"K was {_constant(k)}, and not chosen by the rules."
    if (factor := option("nominal_replica_factor")) is not None:
        yield f"The factor for a nominal replica was set to {value_text(factor)}."
    if (old_k := option("old_k")) is not None:
        yield f"For the earlier calibration, K was {_constant(old_k)}."
    if (tolerance_db := option("tolerance_db")) is not None:
        yield (
            "Where a fact about a product was unknown, one of its possible calibrations was used if all the others "
            f"lay within {tolerance_db:g} dB of it, and the error bounds include that doubt."
        )
    if (surroundings := option("surroundings")) is not None:
        stated = f"The ground around each target was taken to have a σ0 of at most {value_text(surroundings)} dB."
        yield _SURROUNDINGS.get(str(surroundings), stated)
    if option("height") is not None:
        yield f"The ground was taken as level, at {value_text(option('height'))} m above the WGS84 ellipsoid."
    if dem := option("dem"):
        names = ", ".join(map(str, dem)) if isinstance(dem, tuple | list) else dem
        yield f"Heights are from the DEM {names}, with {_geoid(option('geoid'))} added."
        slope = "no correction was made for the slope" if option("no_slope") else "the local slope was corrected for"
        yield f"Layover and shadow were masked, and {slope}."
    if option("sea_level"):
        yield "Heights below sea level were raised to it."
    if option("clamp_latitude"):
        yield "Beyond the latitudes of the pattern tables, their edge values were used."


def _constant(k: object) -> str:
    return "taken from the product's header" if k == "header" else f"set to {value_text(k)}"


def _geoid(geoid: object) -> str:
    if geoid is None:
        return "no geoid"
    return f"the geoid {geoid}" if isinstance(geoid, str) else f"a geoid of {value_text(geoid)} m"
