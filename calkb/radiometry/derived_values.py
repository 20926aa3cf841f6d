"""Numbers that follow from a resolution: n, the replica ratio, the Earth's radius and the orbit's."""

from __future__ import annotations

import math
from typing import overload

from calkb.editions.lookup_tables import LookupTable
from calkb.editions.values import (
    Fields,
    FieldsName,
    FlagName,
    NumberName,
    ParameterValue,
    Pattern,
    PatternName,
    TextName,
)
from calkb.errors import MissingFact, NoRule, OutOfRange
from calkb.facts.numbers import decibels
from calkb.facts.partial import labels_in
from calkb.facts.product import facts_of
from calkb.frozen import Json
from calkb.products.annotations import LIGHT_KM_PER_MS as LIGHT_KM_PER_MS
from calkb.products.annotations import OwnFactors
from calkb.products.reading import reading_of
from calkb.resolver.limits import is_from_a_namesake
from calkb.resolver.results import Resolution

_DEFAULT_EXPONENT = 3  # for editions from before the parameter


@overload
def needed(resolution: Resolution, name: NumberName) -> float: ...
@overload
def needed(resolution: Resolution, name: FlagName) -> bool: ...
@overload
def needed(resolution: Resolution, name: TextName) -> str: ...
@overload
def needed(resolution: Resolution, name: PatternName) -> Pattern: ...
@overload
def needed(resolution: Resolution, name: FieldsName) -> Fields: ...
def needed(resolution: Resolution, name: str) -> ParameterValue:
    if (value := resolution.get(name)) is None:
        raise NoRule(
            f"{resolution.knowledge_base.name} gives no {name} for this product, and this calculation needs it."
        )
    return value


def limits_of(resolution: Resolution) -> Json:
    return resolution.knowledge_base.limits.by_mission[resolution.product.mission]


def gives_sigma0_directly(resolution: Resolution) -> bool:
    """Whether DN² / K needs no angle."""
    return resolution.get("k_gives_sigma0") is True


def has_own_scale(resolution: Resolution) -> bool:
    """Whether a processor other than ESA's made the product, so that ESA's accuracy does not hold."""
    product = resolution.product
    processors = resolution.knowledge_base.facts["processor"]
    processor = processors.canonical(product.processor or "")
    return bool(product.foreign_processor) or processors.is_in("own_scale", processor)


def _has_unknown_processor(resolution: Resolution) -> bool:
    """A program that only reads products did not make this one, so it counts as unknown too."""
    declared = resolution.knowledge_base.facts["processor"]
    named = [str(label) for label in labels_in(facts_of(resolution.product).get("processor")) if label]
    return any(one is None or declared.is_in("readers", one) for one in map(declared.canonical, named))


def why_no_accuracy(resolution: Resolution, method: str) -> str:
    """Why the edition's accuracy does not hold for this answer, and what would change that. Empty if it does hold."""
    if not resolution.get("accuracy"):
        return (
            f"{resolution.knowledge_base.name} claims no accuracy for this product, since no source of ours gives one."
        )
    if method == "simplified":
        return "No accuracy is claimed for the simplified method. Use the comprehensive one."
    if resolution.parameters["k"].rule.startswith("option."):
        return "No accuracy is claimed for a K of the caller's choice. Leave out the option k."
    if has_own_scale(resolution):
        return "No accuracy is claimed for another processor's scale. Use a product from ESA."
    product = resolution.product
    if _has_unknown_processor(resolution):
        return "No accuracy is claimed for a processor that we do not know. Give the one that made the product."
    if is_from_a_namesake(limits_of(resolution), product.facility, product.processor, resolution.knowledge_base):
        return "No accuracy is claimed for another agency's processor, which has a scale of its own."
    return ""


def replica_factor(resolution: Resolution) -> float:
    """n."""
    return float(resolution.get("nominal_replica_factor") or 1)


def spreading_exponent(resolution: Resolution) -> float:
    return float(resolution.get("range_spreading_exponent") or _DEFAULT_EXPONENT)


def adc_divisor(resolution: Resolution) -> float:
    """K · n, as the ADC level and its threshold use it."""
    return float(resolution.get("adc_level_k") or resolution.k) * replica_factor(resolution)


def replica_fraction(resolution: Resolution) -> tuple[float, float]:
    measure = resolution.get("replica_measure")
    if measure is None:
        return 1.0, 1.0
    reference = resolution.get("reference_chirp_density" if measure == "chirp_density" else "reference_replica_power")
    if reference is None:
        raise NoRule(
            f"{resolution.knowledge_base.name} has no reference value to compare this product's {measure} with."
        )
    if measure == "pri_replica_factor":
        factor = resolution.get("pri_replica_factor")
        if factor is None and resolution.replica_is_assumed:
            return 1.0, 1.0
        if factor is None:
            raise NoRule(
                "The ADC correction needs the replica power. The product gives none, and the table of quarterly "
                "factors does not cover its acquisition. Give replica_power, or the option nominal_replica_factor.",
                "replica_power",
            )
        return factor * needed(resolution, "nominal_replica_power"), reference
    measured = getattr(resolution.product, measure)
    if measured is None and resolution.replica_is_assumed:
        return 1.0, 1.0
    if measured is None:
        raise MissingFact(
            "σ0 needs the replica correction, and neither replica_power nor a usable chirp_density is given. "
            "Give one of them; both are in the CEOS facility records.",
            measure,
        )
    return measured, reference


def lacks_replica(resolution: Resolution) -> bool:
    """Whether σ0 needs a measure of the replica that the product does not give."""
    measure = resolution.get("replica_measure") or ""
    is_needed = resolution.get("replica_in_sigma0") and measure in resolution.knowledge_base.facts
    return bool(is_needed) and getattr(resolution.product, measure) is None


def replica_ratio(resolution: Resolution) -> float:
    """r_adc: the product's replica power over the reference."""
    measured, reference = replica_fraction(resolution)
    return measured / reference


def replica_db(resolution: Resolution) -> float:
    """r: the replica ratio as a term of σ0, in dB."""
    return decibels(replica_ratio(resolution)) if resolution.get("replica_in_sigma0") else 0.0


def ellipsoid_km(resolution: Resolution) -> tuple[float, float]:
    """The header's, or else the rules'."""
    product = resolution.product
    if product.ellipsoid_a_km and product.ellipsoid_b_km:
        return product.ellipsoid_a_km, product.ellipsoid_b_km
    ellipsoid = needed(resolution, "ellipsoid")
    return ellipsoid["a"], ellipsoid["b"]


def earth_radius_km(resolution: Resolution) -> float:
    a, b = ellipsoid_km(resolution)
    latitude = resolution.product.latitude
    if latitude is None:
        return (2 * a + b) / 3
    cos2 = math.cos(math.radians(latitude)) ** 2
    sin2 = math.sin(math.radians(latitude)) ** 2
    return a * math.sqrt((cos2 + (b / a) ** 4 * sin2) / (cos2 + (b / a) ** 2 * sin2))


def orbit_radius_km(earth_km: float, slant_range_km: float, incidence_angle: float) -> float:
    return math.sqrt(
        earth_km**2 + slant_range_km**2 + 2 * earth_km * slant_range_km * math.cos(math.radians(incidence_angle))
    )


def latitude_outside(resolution: Resolution, table: LookupTable, clamp: bool = False) -> str | None:
    """Raises if the latitude is outside a table by latitude. With `clamp`, returns the words for a warning instead."""
    if not table.by_latitude:
        return None
    latitude = resolution.product.latitude
    lowest = table.first_column[0]
    highest = table.first_column[-1]
    if latitude is None:
        raise MissingFact(f"Table {table.id} depends on the scene centre's latitude. Give latitude.", "latitude")
    if lowest <= latitude <= highest:
        return None
    outside = f"Latitude {latitude:g}° is outside table {table.id} ({lowest:g}° to {highest:g}°)"
    if not clamp:
        advice = "Give the option clamp_latitude to use the table's edge value."
        raise OutOfRange(f"{outside}, where the error can exceed 1 dB. {advice}", "latitude")
    return outside


def own_factors(resolution: Resolution) -> OwnFactors | None:
    """The product's own vector. Raises NoRule if the edition has no antenna pattern either."""
    reading = reading_of(resolution.product)
    if resolution.get("antenna_correction") is None and reading.own_factors is None:
        rule = getattr(resolution.parameters.get("antenna_correction"), "rule", None)
        if rule is None or resolution.knowledge_base.rule(rule).implicit:
            needed(resolution, "antenna_correction")
        asked_for = (
            f"the XCA file that the product names, {reading.xca_file}" if reading.xca_file else "ESA's XCA files"
        )
        raise NoRule(
            f"σ0 needs the antenna pattern. {resolution.knowledge_base.name} has none for this product, which has no "
            f"σ0 vector of its own. Get {asked_for}, run `calkb import-xca FILE... -o FOLDER`, and use that "
            "folder as the edition."
        )
    return reading.own_factors
