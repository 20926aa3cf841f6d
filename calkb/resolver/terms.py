"""The scalar terms of the σ0 equation that follow from a resolution, and the equation in words."""

from __future__ import annotations

from calkb.editions.rules import value_text
from calkb.errors import MissingFact, NoRule
from calkb.resolver.results import Resolution


def _replica_fraction(resolution: Resolution) -> tuple[float, float]:
    measure = resolution.value("replica_measure")
    if measure is None:
        return 1.0, 1.0
    reference = resolution.value("reference_chirp_density" if measure == "chirp_density" else "reference_replica_power")
    if reference is None:
        raise NoRule(f"{resolution.knowledge_base.name} has no reference to set this product's {measure} against.")
    if measure == "pri_replica_factor":
        factor = resolution.value(measure)
        if factor is None:
            raise NoRule(
                "The ADC correction needs the replica power. The product gives none, "
                "and the table of quarterly factors "
                "does not cover its acquisition. Give replica_power, or the option nominal_replica_factor.",
                "replica_power",
            )
        return factor * resolution.value("nominal_replica_power"), reference
    measured = getattr(resolution.product, measure)
    if measured is None:
        raise MissingFact(
            "σ0 needs the replica correction, and neither replica_power nor a usable chirp_density is given. "
            "Give one of them; both are in the CEOS facility records.",
            measure,
        )
    return measured, reference


def replica_ratio(resolution: Resolution) -> float:
    """r_adc: the product's replica power over the reference."""
    measured, reference = _replica_fraction(resolution)
    return measured / reference


def sigma0_replica_ratio(resolution: Resolution) -> float:
    """r: the ratio as it enters σ0 itself."""
    return replica_ratio(resolution) if resolution.value("replica_in_sigma0") else 1.0


def formula(resolution: Resolution) -> tuple[str, ...]:
    """This product's equation with its numbers in, then what the symbols mean."""
    value = resolution.value
    factor, ci, adc_table = value("nominal_replica_factor"), value("antenna_correction"), value("adc_table")
    divisor = value_text(resolution.k) if factor == 1 else f"({value_text(resolution.k)} · {value_text(factor)})"
    terms = [f"DN² / {divisor}", f"sin α / sin {value('reference_incidence_angle'):g}°"]
    legend = ["α is the incidence angle of the column."]
    if ci["multiply"] or ci["divide"]:
        terms.append(value_text({key: [f"{name}(θ)" for name in names] for key, names in ci.items()}))
        legend.append(f"θ is its look angle; the tables count from {value('boresight_angle'):g}°.")
    if not value("range_spreading_applied"):
        terms.append(f"(R / {value('reference_slant_range_km'):g} km)³")
        legend.append("R is its slant range.")
    if value("replica_in_sigma0") and value("replica_measure"):
        try:
            terms.append("({} / {})".format(*map(value_text, _replica_fraction(resolution))))
        except (MissingFact, NoRule):
            terms.append(f"({value('replica_measure')} / {value_text(value('reference_replica_power'))})")
            legend.append("σ0 needs replica_power or chirp_density, and neither is given.")
    if adc_table:
        terms.append("PowerLoss")
        legend.append(
            f"PowerLoss comes from table {adc_table}, and is due where the surrounding mean of DN² / {divisor} "
            f"passes {value('adc_threshold_db'):g} dB."
        )
    return ("σ0 = " + " · ".join(terms), *legend)
