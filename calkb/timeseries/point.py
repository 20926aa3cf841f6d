"""What one product gives a series: a point, or the reason why it was skipped."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import date, datetime

from calkb.doubt.budget import ErrorBudget
from calkb.errors import CalkbError, Notice
from calkb.facts.dates import start_of
from calkb.frozen import Json, Result
from calkb.scenes.product_image import polarisation_order
from calkb.timeseries.places import Label
from calkb.trail.time_plot import PlotPoint


@dataclass(frozen=True)
class Point(Result):
    """One product in one polarisation. `incidence_angle` is for level ground, and `height` is above the ellipsoid.

    Speckle keeps the true σ0 within ± `speckle_90_db` with 90% confidence; it is None where no source gives the looks.
    `area_share` is the share of the area that has a value. With `by`, `area` is its value of that property.
    `error_low_db` and `error_high_db` are the totals of the error budget, and None where we know no bound.
    """

    product: str
    mission: str
    product_type: str
    polarisation: str | None
    acquisition_time: date
    orbit_state: str
    incidence_angle: float
    pixels: int
    sigma0_db: float
    gamma0_db: float
    beta0_db: float
    speckle_90_db: float | None
    area_share: float
    height: float
    adc_applied: bool
    k: float
    k_rule: str
    header_k: float | None
    facility: str | None
    processor: str | None
    processing_date: date | None
    warnings: tuple[Notice, ...]
    swath: str | None = None
    area: Label = None
    error_low_db: float | None = None
    error_high_db: float | None = None
    _answer: Json = field(default_factory=dict, repr=False, compare=False)
    _budget: ErrorBudget | None = field(default=None, repr=False, compare=False)
    _to_find: tuple[str, ...] = field(default=(), repr=False, compare=False)

    @property
    def to_find(self) -> tuple[str, ...]:
        """The facts and options that would narrow its bounds, the most useful first."""
        return self._to_find

    @property
    def error_budget(self) -> ErrorBudget | None:
        """The terms behind `error_low_db` and `error_high_db`."""
        return self._budget

    def record(self) -> Json:
        """The parameters of its product, and how they were found."""
        return {"product": self.product, "polarisation": self.polarisation, "resolution": self._answer}

    def for_a_plot(self, old_db: float | None = None) -> PlotPoint:
        """For calkb's own use."""
        return PlotPoint(
            time=start_of(self.acquisition_time),
            sigma0_db=self.sigma0_db,
            bounds_db=(self.error_low_db, self.error_high_db),
            mission=self.mission,
            polarisation=self.polarisation or "",
            orbit_state=self.orbit_state,
            k=self.k,
            k_rule=self.k_rule,
            old_db=old_db,
            site=None if self.area is None else str(self.area),
        )

    def sort_key(self) -> tuple[datetime, str, tuple[bool, str]]:
        return start_of(self.acquisition_time), self.product, polarisation_order(self.polarisation)


@dataclass(frozen=True)
class Skipped(Result):
    """A product that gave no point, and its error. `is_at_place` is false if we cannot tell where it lies."""

    product: str
    polarisation: str | None
    code: str
    reason: str
    is_at_place: bool
    area: Label = None

    @classmethod
    def of(
        cls,
        product: str,
        error: CalkbError,
        is_at_place: bool = False,
        polarisation: str | None = None,
        area: Label = None,
    ) -> Skipped:
        return cls(product, polarisation, error.code, error.message, is_at_place, area)

    def __str__(self) -> str:
        text = self.reason if self.product in self.reason else f"{self.product}: {self.reason}"
        about = ", ".join(str(part) for part in (self.area, self.polarisation) if part is not None)
        return f"{text} ({about})" if about else text
