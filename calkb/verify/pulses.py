"""The instrument's own calibration pulses: QCP files and wave mode (the cyclic report's Annexes C and A)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import ArrayLike

from calkb.errors import InvalidFact, MeasurementFailed, Notice, UnreadableProduct, WarningCode
from calkb.facts.dates import start_of
from calkb.facts.numbers import decibels, finite
from calkb.files.outputs import PathLike
from calkb.frozen import Result
from calkb.products.qcp import Section, read_qcp
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load

# The keys' stems, for the value and for the thresholds. The replica is `Rep` at the start and `Replica` at the end.
_QUANTITIES = {
    "replica": (("MeanPowerOfValidRep", "MeanPowerOfValidReplica"), "MeanReplicaPulsePower"),
    "normalisation": (("RangeCompressionNormFactor",), "RangeCompressNormFactor"),
    "calibration": (("MeanPowerOfValidCalib",), "MeanCalibSignalPower"),
    "noise": (("MeanPowerOfValidNoise",), "MeanNoiseSignalPower"),
}


@dataclass(frozen=True)
class PulseCheck(Result):
    """One power in a QCP file, against its thresholds.

    `within` is our verdict, and `flag` the file's own (true is 1, within the thresholds).
    """

    sequence: int
    quantity: str
    at: str
    power: float
    db: float | None
    lower: float
    upper: float
    within: bool
    flag: bool | None


@dataclass(frozen=True)
class ReplicaComparison(Result):
    """The mean replica power as a factor of the nominal one, against ESA's mean for that quarter."""

    power: float
    factor: float
    table_factor: float
    difference_db: float
    source: str


@dataclass(frozen=True)
class Qcp(Result):
    arrival_time: date | None
    checks: tuple[PulseCheck, ...]
    replica: ReplicaComparison | None
    warnings: tuple[Notice, ...]


@dataclass(frozen=True)
class WavePulsePower(Result):
    noise_power_density: float
    unscaled: float
    scaled: float


def qcp(path: PathLike, kb: EditionLike = None) -> Qcp:
    """Check each power in a QCP file against the file's thresholds, and its replica against Table 5.

    >>> len(calkb.verify.qcp("examples/synthetic.qcp").checks)
    8
    """
    header, sequences = read_qcp(path)
    checks = tuple(check for number, section in sequences.items() for check in _pulse_checks(number, section, header))
    warnings = [
        Notice(
            WarningCode.HEADER_DIFFERS,
            f"Sequence {check.sequence}: the file's flag for the {check.quantity} power at the {check.at} "
            "contradicts its thresholds.",
        )
        for check in checks
        if check.flag not in (None, check.within)
    ]
    arrival = header.moment("ArrivalTime")
    replica = _compare_replica(
        load(kb), header, arrival, [check.power for check in checks if check.quantity == "replica" and check.power]
    )
    if isinstance(replica, str):
        return Qcp(
            arrival,
            checks,
            None,
            (
                *warnings,
                Notice(WarningCode.OUTSIDE_SOURCES, f"The replica power is not compared with ESA's: {replica}."),
            ),
        )
    return Qcp(arrival, checks, replica, tuple(warnings))


def _pulse_checks(number: int, section: Section, header: Section) -> Iterator[PulseCheck]:
    for quantity, (stems, limit) in _QUANTITIES.items():
        lower, upper = (
            (header if header.has(key) and not section.has(key) else section).required(key)
            for key in (f"{limit}LowerThreshold", f"{limit}UpperThreshold")
        )
        if lower > upper:
            raise UnreadableProduct(f"{section.name}: {limit}LowerThreshold is above the upper one.")
        for at in ("Start", "End"):
            power = section.required(*(stem + at for stem in stems))
            flag = section.number(*(f"{stem}Flag{at}" for stem in stems))
            db = decibels(power) if power else None
            yield PulseCheck(
                number,
                quantity,
                at.lower(),
                power,
                db,
                lower,
                upper,
                lower <= power <= upper,
                None if flag is None else bool(flag),
            )


def _compare_replica(
    edition: KnowledgeBase, header: Section, arrival: date | None, powers: list[float]
) -> ReplicaComparison | str:
    """The comparison, or why there is none."""
    model = edition.reference("qcp").value
    table = edition.table(model["table"])
    if header.number("Platform Id") not in (None, model["platform_id"]):
        return "the table is for another platform"
    if arrival is None or not powers:
        return "the file has no ArrivalTime" if powers else "the file has no valid replica"
    for start, end, table_factor in table.rows:
        if start <= start_of(arrival) < end:
            power = sum(powers) / len(powers)
            factor = power / model["nominal_replica_power"]
            return ReplicaComparison(power, factor, table_factor, decibels(factor / table_factor), table.source)
    return f"the table has no value for {arrival:%Y-%m-%d}"


def wave_pulse_power(
    pulses: ArrayLike, noise_std_i: float, noise_std_q: float, kb: EditionLike = None
) -> WavePulsePower:
    """Wave mode's calibration pulse power, from one row of complex samples for each pulse (usually four).

    >>> pulses = numpy.zeros((4, 60), complex)
    >>> pulses[:, 30] = 20
    >>> calkb.verify.wave_pulse_power(pulses, 0, 0).unscaled
    25.0
    """
    model = load(kb).reference("wave-pulse").value
    try:
        power = np.abs(np.asarray(pulses, np.complex128)) ** 2
    except (ValueError, TypeError):
        power = np.empty(0)
    if power.ndim != 2 or not power.size or not np.isfinite(power).all():
        raise InvalidFact("pulses must be finite complex samples, one row a pulse.", "pulses")
    starts = power.argmax(axis=1) - model["samples_before_peak"]
    if starts.min() < 0 or starts.max() + model["samples"] > power.shape[1]:
        raise MeasurementFailed(
            f"A pulse's peak is too near the end of its record to take {model['samples']} samples around it."
        )
    unscaled = float(np.mean([row[start : start + model["samples"]] for row, start in zip(power, starts, strict=True)]))
    noise = finite("noise_std_i", noise_std_i, 0, 1e9) ** 2 + finite("noise_std_q", noise_std_q, 0, 1e9) ** 2
    return WavePulsePower(noise, unscaled, unscaled - model["noise_factor"] * noise)
