"""The errors that come from inputs that are not known: the candidate, the replica power and the orbit's altitude."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from calkb.arrays import Vector
from calkb.doubt.adc_causes import OwnLoss
from calkb.doubt.alternatives import Alternatives
from calkb.doubt.causes import OPEN, WORTH_FINDING_DB, Cause, highest, limit_with, lowest
from calkb.doubt.measured import MeasuredValues
from calkb.doubt.reruns import Reruns, Run
from calkb.doubt.spread import NOMINAL_SPREADS
from calkb.doubt.tolerance import refusal_of_sigma0, replica_variation_db
from calkb.errors import CalkbError
from calkb.radiometry.derived_values import lacks_replica
from calkb.radiometry.terms import ADC_TERM, terms_of


def candidate_causes(values: MeasuredValues, reruns: Reruns, loss: OwnLoss) -> Iterator[Cause]:
    """The terms `candidates` and `replica`. The second is what the replica's variation adds to the first."""

    def change_db(run: Run, replica_db: float = 0.0) -> Vector:
        shift_db = replica_db if replica_db and lacks_replica(run.answer) else 0.0
        by_the_gain = run.net_gain_db - reruns.own.net_gain_db + shift_db
        return np.asarray(by_the_gain + loss.change_db(run, shift_db))

    alternatives = values.alternatives
    if isinstance(alternatives, CalkbError):
        yield Cause("candidates", True, OPEN, OPEN, alternatives.message)
        return
    low: Vector | float = 0.0
    high: Vector | float = 0.0
    if reruns.candidates:
        changes = list(map(change_db, reruns.candidates))
        low = np.minimum(lowest(changes), 0)
        high = np.maximum(highest(changes), 0)
    if why := _why_unbounded(values, alternatives):
        yield Cause("candidates", True, OPEN, OPEN, why, *_advice(alternatives))
    elif reruns.candidates:
        source = f"The {len(alternatives.every)} candidates at this angle, each with its own ADC loss."
        yield Cause("candidates", True, low, high, source, *_advice(alternatives))
    if values.answer.replica_is_assumed:
        db = replica_variation_db(alternatives, values.answer)
        runs = reruns.candidates or [reruns.own]
        below = lowest(change_db(run, -db) for run in runs) - low
        above = highest(change_db(run, db) for run in runs) - high
        source = f"The replica ratio was taken as 1, and it varies by up to {db:g} dB."
        yield Cause("replica", True, below, above, source, "Give `replica_power`.", ("replica_power",))


def _why_unbounded(values: MeasuredValues, alternatives: Alternatives) -> str:
    if alternatives.has_reading_in_prose:
        return "The sources can be read another way, but this edition does not say by how much. Use a later one."
    clamps = values.swath.options.clamp_latitude
    if alternatives.refused or refusal_of_sigma0(alternatives, values.answer.product, clamps):
        return f"One of the {len(alternatives.every)} candidates cannot be calibrated."
    return ""


def _advice(alternatives: Alternatives) -> tuple[str, tuple[str, ...]]:
    spread = NOMINAL_SPREADS[alternatives]
    useful = [
        name for name, left in spread.open_facts.items() if (spread.overall or 0) - left.least_db > WORTH_FINDING_DB
    ]
    names = tuple(useful or spread.open_facts)
    if not names:
        return "", ()
    verb = "Check" if any(one.losers for one in alternatives.every) else "Give"
    return f"{verb} {' and '.join(f'`{name}`' for name in names)}.", names


def geometry_causes(values: MeasuredValues, reruns: Reruns, loss: OwnLoss) -> Iterator[Cause]:
    """What the orbit's true altitude could change, where the look angle or the range was derived for a nominal one."""
    geometry = reruns.own.places.geometry
    estimated = {"look_angle": geometry.look_is_estimated, "slant_range_km": geometry.range_is_estimated}
    names = tuple(name for name, is_estimated in estimated.items() if is_estimated)
    moves_the_loss = loss.is_known and bool(np.any(values.adc_applied))
    if not names or not (moves_the_loss or _enters_the_gain(values)):
        return
    advice = f"Give {' and '.join(f'`{name}`' for name in names)}."
    limits = limit_with(values.answer, "orbit_altitudes_km")
    if limits is None:
        yield Cause(
            "geometry", True, OPEN, OPEN, "The edition does not say how the orbit's altitude varies.", advice, names
        )
        return
    altitudes_km = list(limits.value["orbit_altitudes_km"])
    changes = []
    for by_the_gain, by_the_level in reruns.changes_at_altitudes(altitudes_km, moves_the_loss):
        if moves_the_loss:
            assert reruns.own.table
            moved = reruns.own.table.loss_db(loss.level_db(reruns.own) + by_the_level)
            by_the_gain = by_the_gain + (moved - loss.db) * values.adc_applied
        changes.append(by_the_gain)
    source = f"The geometry was estimated. This is for altitudes of {altitudes_km[0]:g} to {altitudes_km[-1]:g} km."
    yield Cause(
        "geometry", True, np.minimum(lowest(changes), 0), np.maximum(highest(changes), 0), source, advice, names
    )


def _enters_the_gain(values: MeasuredValues) -> bool:
    answers = [values.answer, *filter(None, [values.old])]
    terms = [(term, answer) for answer in answers for term in terms_of(answer, values.swath.options.method)]
    return any(term.uses_look_angle(one) or term.uses_range(one) for term, one in terms if term is not ADC_TERM)
