"""Run the whole equation again for some values, with one of its uncertain inputs changed.

Every array here has a row for each place that a value may be at, and a column for each value. A value whose angle and
latitude are known has one place. The mean over an area has several, and so has an old value that came without them.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from calkb.arrays import Vector
from calkb.doubt.alternatives import Alternative, Alternatives
from calkb.doubt.effects import Effect, known_replica_db
from calkb.doubt.measured import MeasuredValues
from calkb.errors import CalkbError
from calkb.radiometry.adc import LEVEL_SHAPE_PARAMETERS, LossTable, as_level_db, level_scale_db, level_shape_db
from calkb.radiometry.derived_values import lacks_replica
from calkb.radiometry.geometry import Geometry, at_altitude
from calkb.radiometry.sigma0_change import gain_db, nominal_span, swath_at, swaths_by_latitude, table_latitudes
from calkb.radiometry.terms import terms_of
from calkb.resolver.answering import answer_for
from calkb.resolver.loading import load
from calkb.resolver.overrides import NO_OVERRIDES, overrides_in_force
from calkb.resolver.results import Resolution

_MOST_PLACES = 41
_STEPS_A_DEGREE = 200


class Places:
    """Where some values may lie in the swath, and the gains that answers have there."""

    def __init__(self, geometry: Geometry, is_of_each_value: bool, latitudes: list[float]) -> None:
        self.geometry = geometry
        self._is_of_each_value = is_of_each_value
        self._latitudes = latitudes
        self._known: dict[object, Vector] = {}

    def with_geometry(self, geometry: Geometry) -> Places:
        return Places(geometry, self._is_of_each_value, self._latitudes)

    def _arranged(self, by_latitude: Vector) -> Vector:
        whole = np.broadcast_to(by_latitude, (len(self._latitudes) or 1, by_latitude.shape[1]))
        return whole if self._is_of_each_value else whole.reshape(-1, 1)

    def once(self, key: object, compute: Callable[[], Vector]) -> Vector:
        """Compute a curve across the swath only once, since most candidates share theirs."""
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    def gain_db(self, answer: Resolution, terms: list[str] | None = None) -> Vector:
        """From DN² to σ0, before the ADC loss."""
        return self._arranged(gain_db(answer, self.geometry, self._latitudes, terms=terms))

    def level_gain_db(self, answer: Resolution) -> Vector:
        """From DN² to the ADC level. It is NaN if the edition cannot give that."""

        def across() -> Vector:
            swaths = swaths_by_latitude(answer, self.geometry, self._latitudes)
            return self._arranged(np.array([level_shape_db(swath) for swath in swaths]))

        try:
            key = answer.knowledge_base, *map(answer.get, LEVEL_SHAPE_PARAMETERS)
            return self.once(key, across) + level_scale_db(answer)
        except CalkbError:
            return self._arranged(np.full((1, len(self.geometry.incidence_angle)), np.nan))


class Run:
    """The equation by one answer, and for old values also by the old edition's answer for the same product."""

    def __init__(
        self, places: Places, answer: Resolution, old: Resolution | None, gain: Callable[[], Vector] | None = None
    ) -> None:
        self.places = places
        self.answer = answer
        self.old = old
        self._gain = gain

    @cached_property
    def gain_db(self) -> Vector:
        return self._gain() if self._gain else self.places.gain_db(self.answer)

    @cached_property
    def net_gain_db(self) -> Vector:
        """From what the user gave to σ0. An old value has the old gain in it already."""
        old = self.old
        if old is None:
            return self.gain_db
        return self.gain_db - self.places.once(id(old), lambda: self.places.gain_db(old))

    @cached_property
    def _with_adc(self) -> Resolution | None:
        """The answer with an ADC table. An edition may leave it out, but the product has lost that power anyway."""
        if self.answer.get("adc_table") or not self.answer.get("adc_window"):
            return self.answer
        with suppress(CalkbError):
            return replace(answer_for(self.answer.product, load(), NO_OVERRIDES), replica_is_assumed=True)
        return None

    @property
    def has_unknown_loss(self) -> bool:
        return self._with_adc is None

    @cached_property
    def table(self) -> LossTable | None:
        """The table of the ADC loss, or None if the product has no such loss."""
        return LossTable(self._with_adc) if self._with_adc and self._with_adc.get("adc_table") else None

    @cached_property
    def level_gain_db(self) -> Vector:
        assert self._with_adc
        return self.places.level_gain_db(self._with_adc)


class Reruns:
    """Runs of the equation for some values. `own` gave the values, and each of the others changes one input."""

    def __init__(self, values: MeasuredValues) -> None:
        self._values = values
        self._answer = replace(values.answer, replica_is_assumed=True)
        self._old = values.old and replace(values.old, replica_is_assumed=True)
        self._places = self._places_of_the_values()
        self.own = Run(self._places, self._answer, self._old)

    def _places_of_the_values(self) -> Places:
        values = self._values
        latitudes: list[float] = []
        if self._answer.product.latitude is None:
            latitudes = table_latitudes(self._old) if self._old else []
            if isinstance(values.alternatives, Alternatives):
                latitudes = sorted({*latitudes, *values.alternatives.latitudes})
        geometry = values.swath.geometry
        if np.isnan(geometry.incidence_angle[0]):
            angles = np.linspace(*nominal_span([self._answer.get("nominal_geometry")]), _MOST_PLACES)
            return Places(swath_at(self._answer, angles), False, latitudes)
        if values.swath.warn_per_value:
            return Places(geometry, True, latitudes)
        columns = np.linspace(0, len(geometry.incidence_angle) - 1, _MOST_PLACES).astype(np.intp)
        return Places(geometry.at(columns), False, latitudes)

    @cached_property
    def surrounding_db(self) -> Vector | None:
        """The mean DN² around each value, in dB."""
        values = self._values
        if values.surrounding_intensity is None:
            return None
        db = as_level_db(values.surrounding_intensity())
        if values.swath.only is None:
            return db
        # A term that cancels in an old value was left out, so it is still a part of this DN².
        left_out = [term.name for term in terms_of(self._answer) if term.name not in values.swath.only]
        with suppress(CalkbError):
            return db - self._places.gain_db(self._answer, left_out)
        return db

    @cached_property
    def candidates(self) -> list[Run]:
        """A run for each candidate that could give another σ0. It is empty if there is only one."""
        alternatives = self._values.alternatives
        if isinstance(alternatives, CalkbError) or len(alternatives.distinct_with_adc) < 2:
            return []
        return [self._run_of(alternatives, one) for one in alternatives.distinct_with_adc]

    def _run_of(self, alternatives: Alternatives, alternative: Alternative) -> Run:
        product = self._answer.product
        answer = alternatives.answer_by(alternative, product)
        effect: Effect = alternatives.effects[alternative]
        places = self._places  # a run that held `self` would keep all the values until a garbage collection

        def by_its_shape() -> Vector:
            return places.gain_db(alternatives.answer_by_shape(effect.shape, product))

        def gain() -> Vector:
            return places.once(effect.shape, by_its_shape) + effect.scale_db + known_replica_db(answer)

        return Run(places, answer, self._old_answer_for(answer), gain)

    def _old_answer_for(self, candidate: Resolution) -> Resolution | None:
        """A candidate with another processor or mission would have been calibrated otherwise back then, too."""
        old = self._old
        if old is None or candidate.product == self._answer.product:
            return old
        try:
            answer = answer_for(
                candidate.product, old.knowledge_base, overrides_in_force(old.knowledge_base, old.parameters)
            )
        except CalkbError:
            return old
        if lacks_replica(old):  # the old tool read a replica power that is not given, whichever the candidate is
            answer = replace(
                answer, parameters=answer.parameters.with_values({"replica_measure": old.get("replica_measure")})
            )
        is_the_same = answer.parameters.values_alone == old.parameters.values_alone
        return old if is_the_same else replace(answer, replica_is_assumed=True)

    def changes_at_altitudes(self, altitudes_km: list[float], with_level: bool) -> list[tuple[Vector, Vector | float]]:
        """For each altitude, what it would change in the net gain and in the ADC level."""
        geometry = self._places.geometry
        places = self._places
        steps = None
        if self._values.swath.warn_per_value and geometry is self._values.swath.geometry and geometry.is_all_estimated:
            # The change then depends only on the incidence angle, and slowly. Rounding that makes a million values
            # cost no more than a thousand.
            steps = np.rint(geometry.incidence_angle * _STEPS_A_DEGREE).astype(np.intp)
            first, last = int(steps.min()), int(steps.max())
            wanted = np.arange(first, last + 1) if last - first < len(steps) else steps
            steps = steps - first if wanted is not steps else np.arange(len(steps))
            places = places.with_geometry(swath_at(self._answer, np.maximum(wanted, 1) / _STEPS_A_DEGREE))
        start = self.own if steps is None else Run(places, self._answer, self._old)

        def of_each_value(change: Vector) -> Vector:
            return change if steps is None else change.take(steps, axis=1)

        changes: list[tuple[Vector, Vector | float]] = []
        for altitude_km in altitudes_km:
            moved = places.with_geometry(at_altitude(self._answer, places.geometry, altitude_km))
            run = Run(moved, self._answer, self._old)
            level = of_each_value(run.level_gain_db - start.level_gain_db) if with_level else 0.0
            changes.append((of_each_value(run.net_gain_db - start.net_gain_db), level))
        return changes
