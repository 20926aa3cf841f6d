"""`calkb.sigma0_array`: σ0 for many values of one product."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import SupportsFloat, Unpack

import numpy as np

from calkb.array_inputs import aligned
from calkb.arrays import Array, Vector
from calkb.backscatter.values import CORRECTION, NUMBERS, ValueNumbers, outcomes, settled
from calkb.errors import CalkbError, Notice, WarningCode
from calkb.frozen import FrozenMap, Json, Result
from calkb.keywords import ValuesKeywords
from calkb.lookup.recording import with_recorded_options
from calkb.lookup.resolving import resolve_with
from calkb.options import OLD_TARGETS, VALUE_INPUTS, Numbers, Use, takes_options
from calkb.products.inputs import ProductLike
from calkb.resolver.loading import EditionLike
from calkb.resolver.results import Resolution

Values = SupportsFloat | Numbers | None


@dataclass(frozen=True, eq=False)
class Sigma0Array(Result):
    """Arrays in the shape of the inputs. They are xarray DataArrays if any input is one.

    NaN marks a value that was blank or refused, and a side of the error for which we know no bound.
    For old values, the `corrections` by term add up to `correction_db`. A warning about some values counts them.
    """

    sigma0: Vector
    sigma0_db: Vector
    beta0_db: Vector
    gamma0_db: Vector
    error_low_db: Vector
    error_high_db: Vector
    correction_db: Vector | None
    corrections: FrozenMap[Vector] | None
    resolution: Resolution
    warnings: tuple[Notice, ...]

    def to_dict(self) -> Json:
        """The result as JSON, with null for NaN."""

        def listed(values: Vector) -> object:
            return np.where(np.isnan(values), np.array(None), values).tolist()

        found = {name: listed(getattr(self, name)) for name in NUMBERS}
        if self.correction_db is not None and self.corrections is not None:
            found[CORRECTION] = listed(self.correction_db)
            found["corrections"] = {name: listed(db) for name, db in self.corrections.items()}
        return found | {"resolution": self.resolution.to_dict(), "warnings": [one.to_dict() for one in self.warnings]}


@takes_options(Use.VALUES)
def sigma0_array(
    product: ProductLike,
    kb: EditionLike = None,
    *,
    mean_intensity: Values = None,
    dn: Values = None,
    column: Values = None,
    row: Values = None,
    incidence_angle: Values = None,
    look_angle: Values = None,
    slant_range_km: Values = None,
    pixels: Values = None,
    surrounding_intensity: Values = None,
    old_sigma0_db: Values = None,
    old_sigma0: Values = None,
    old_surrounding_db: Values = None,
    polarisation: str | None = None,
    **options: Unpack[ValuesKeywords],
) -> Sigma0Array:
    """`sigma0` for many values of one product. The inputs are arrays that broadcast, and each `dn` is one pixel.

    pandas objects are paired by their labels, and the results have the order of the first.
    NaN or a masked value in any input gives NaN. So does a value that `sigma0` would refuse, with a warning.
    If no value could get an answer, because of the product or of the inputs that are given, that is raised.

    >>> facts = {"mission": "ERS-2", "product_type": "PRI", "processor": "PGS", "acquisition_time": "1999-05-01"}
    >>> values = calkb.sigma0_array(facts, mean_intensity=[94406, 188812], incidence_angle=23)
    >>> values.sigma0_db.round(2).tolist()
    [-10.0, -6.99]
    """
    arguments = locals()
    given = {name: arguments[name] for name in VALUE_INPUTS if arguments[name] is not None}
    product, chosen = with_recorded_options(Use.VALUES, product, options)
    chosen = settled(replace(chosen, polarisation=polarisation))
    answer = resolve_with(product, kb, chosen)
    arrays = aligned(given)
    inputs = {name: values.ravel() for name, values in arrays.arrays.items()}
    shape = arrays.shape
    is_blank = np.zeros(shape, bool).ravel()
    for values in inputs.values():
        is_blank |= np.isnan(values)
    names = NUMBERS if inputs.keys().isdisjoint(OLD_TARGETS) else (*NUMBERS, CORRECTION)
    numbers = {name: np.full(len(is_blank), np.nan) for name in names}
    terms: dict[str, Vector] = {}
    tally = _WarningTally(answer, shape)
    for places, outcome in outcomes(answer, chosen, inputs, np.flatnonzero(~is_blank)):
        if isinstance(outcome, CalkbError):
            tally.refuse(places, outcome)
            continue
        tally.warn(places, outcome)
        for name, found in outcome.numbers.items():
            numbers[name][places] = found
        for name, db in outcome.terms_db.items():
            if name not in terms:
                terms[name] = np.full(len(is_blank), np.nan)
            terms[name][places] = db
    shaped = {
        name: arrays.labelled(name, values, "1" if name == "sigma0" else "dB") for name, values in numbers.items()
    }
    return Sigma0Array(
        **{name: shaped[name] for name in NUMBERS},
        correction_db=shaped.get(CORRECTION),
        corrections=FrozenMap({name: arrays.labelled(name, db, "dB") for name, db in terms.items()})
        if CORRECTION in shaped
        else None,
        resolution=answer,
        warnings=tally.notices(),
    )


class _WarningTally:
    """Warnings that differ only in their numbers are given once, with the count of their values."""

    def __init__(self, answer: Resolution, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._answered = 0
        self._first: dict[object, Notice] = {_kind_of(notice): notice for notice in answer.warnings}
        self._counts: Counter[object] = Counter()
        self._refusals: dict[object, str] = {}

    def warn(self, places: Array, found: ValueNumbers) -> None:
        self._answered += len(places)
        for notice, where in found.warnings.entries.items():
            self._first.setdefault(_kind_of(notice), notice)
            self._counts[_kind_of(notice)] += int(np.count_nonzero(np.broadcast_to(where, len(places))))

    def refuse(self, places: Array, error: CalkbError) -> None:
        if error.where is None:
            raise error
        index = [int(one) for one in np.unravel_index(places[0], self._shape)]
        self._refusals.setdefault((error.code, error.field), f"The first is at {index}: {error.code}: {error.message}")
        self._counts[error.code, error.field] += len(places)

    def notices(self) -> tuple[Notice, ...]:
        total = int(np.prod(self._shape))
        found = [
            Notice(
                WarningCode.IMPLAUSIBLE, f"{self._counts[kind]} of {total} values are refused, and give NaN. {first}"
            )
            for kind, first in self._refusals.items()
        ]
        for kind, notice in self._first.items():
            is_for_all = self._counts[kind] in (0, self._answered)
            count = "" if is_for_all else f"For {self._counts[kind]} of {total} values: "
            found.append(Notice(notice.code, count + notice.message))
        return tuple(found)


def _kind_of(notice: Notice) -> tuple[str, str]:
    return notice.code, notice.gist
