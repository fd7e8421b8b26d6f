"""A fuel that is priced once for all the units that burn it."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, model_validator

from heatpilot.model.market.day_ahead import Day
from heatpilot.model.quantities import Conditions, Floats, Quantity, Values
from heatpilot.model.series import TimeGrid
from heatpilot.model.site.section import (
    MAX_ENTRIES,
    Charge,
    Co2Price,
    EnergyPrice,
    Name,
    NonNegative,
    Positive,
    Section,
    value_of,
)
from heatpilot.model.time import DAY_S, HOUR_S

_YEAR_S = 365.2425 * DAY_S
_LONGEST_QUOTA = timedelta(days=3653)
_LAST_YEAR = 2200
# Assumed for a northern town: four times the summer's load in late January.
_USUAL_LOAD = 1 + 0.6 * np.cos(2 * np.pi * (np.arange(12) - 0.3) / 12)
# Of a quota. No count from heat meters is closer than this.
_EXCEEDED_SHARE = 1e-3


class KnownUse(Section):
    """Fuel that was burnt before the controller could count it."""

    day: Day = Field(alias="on")
    """The day from whose start the controller counts."""
    mwh: NonNegative
    """What was used of the quota before that day."""


class Quota(Section):
    """The most of a fuel that may be burnt in a period."""

    first_day: Day = Field(alias="from")
    """Its first day."""
    last_day: Day = Field(alias="to")
    """Its last day."""
    mwh: NonNegative
    """Of fuel, for all its units together."""
    used_so_far: KnownUse | None = None
    """For a start within the period, such as `{ on = 2025-11-01, mwh = 3000 }`."""
    surcharge_eur_mwh: float | None = Field(None, gt=0, le=4000)
    """Added to the price of fuel beyond the quota. Without it, the quota gives way only to heat."""

    @model_validator(mode="after")
    def _dates_fit(self) -> Self:
        if self.last_day < self.first_day:
            raise ValueError(f"to ({self.last_day}) is before from ({self.first_day}); swap them")
        if self.last_day - self.first_day > _LONGEST_QUOTA or self.last_day.year > _LAST_YEAR:
            raise ValueError(f"to is too late; a quota lasts at most ten years, and ends by {_LAST_YEAR}")
        if not self.first_day <= self.counted_from <= self.last_day:
            raise ValueError("used_so_far is dated outside the quota's period; correct its day, or remove it")
        return self

    @property
    def counted_from(self) -> date:
        return self.first_day if self.used_so_far is None else self.used_so_far.day


class QuotaSpan(NamedTuple):
    """The part of a quota that the controller counts."""

    fuel: str
    quota: Quota
    start_s: float
    end_s: float
    mwh: float  # left at `start_s`

    def holds_at(self, time_s: float) -> bool:
        return self.start_s <= time_s < self.end_s

    def hours_in(self, grid: TimeGrid) -> Floats:
        return np.diff(grid.edges_s.clip(self.start_s, self.end_s)) / HOUR_S

    def left_mwh(self, time_s: float, counted_mwh: Values) -> float:
        """`counted_mwh` has what is left at that time of each fuel's quota in force, where that is known."""
        return counted_mwh.get(self.fuel, self.mwh) if self.holds_at(time_s) else self.mwh

    def is_exceeded(self, left_mwh: float) -> bool:
        return left_mwh < -_EXCEEDED_SHARE * max(self.quota.mwh, 1.0)


class Fuel(Section):
    """`[fuels.NAME]`: a [fuel](../how-to/set-tariffs-and-fuels.md#fuels), for every unit that has `fuel =
    "NAME"`.
    """

    price_eur_mwh: EnergyPrice
    """Price of one MWh of it."""
    tax_eur_mwh: Charge = 0.0
    """Tax on one MWh of it."""
    co2_t_mwh: float = Field(0.0, ge=0, le=2)
    """Emissions of one MWh of it."""
    co2_eur_t: Co2Price = 0.0
    """Paid for each tonne emitted."""
    unit: Name | None = None
    """The unit in which it is ordered, such as `t` or `m³`."""
    mwh_per_unit: float | None = Field(None, ge=1e-6, le=1e6)
    """The energy in one such unit."""
    quota: list[Quota] = Field(default_factory=list, max_length=MAX_ENTRIES)
    """[The most that may be burnt](../how-to/set-tariffs-and-fuels.md#quotas) in each of some periods. Up to
    100, which must not overlap.
    """
    monthly_load: list[Positive] | None = Field(None, min_length=12, max_length=12)
    """The usual heat load from January to December, in any unit, by which a quota is rationed. Rationing
    assumes that the load is uncertain by 15 %, and the need for the fuel by 70 %.
    """

    @model_validator(mode="after")
    def _quotas_follow(self) -> Self:
        if any(one.last_day >= other.first_day for one, other in pairwise(self.quota)):
            raise ValueError(
                "quota has periods that overlap or are out of order; list them from the earliest on"
            )
        return self

    @model_validator(mode="after")
    def _unit_is_whole(self) -> Self:
        if (self.unit is None) != (self.mwh_per_unit is None):
            raise ValueError('set both unit and mwh_per_unit, such as "t" and 4.0, or neither')
        return self

    def burnt_eur_mwh(self, conditions: Conditions) -> Quantity:
        co2_eur_mwh = self.co2_t_mwh * value_of(self.co2_eur_t, conditions)
        return value_of(self.price_eur_mwh, conditions) + value_of(self.tax_eur_mwh, conditions) + co2_eur_mwh

    def spans(self, name: str, zone: ZoneInfo) -> Iterator[QuotaSpan]:
        for quota in self.quota:
            days = (quota.counted_from, quota.last_day + timedelta(days=1))
            start_s, end_s = (datetime.combine(day, time(), zone).timestamp() for day in days)
            used_mwh = quota.used_so_far.mwh if quota.used_so_far else 0.0
            yield QuotaSpan(name, quota, start_s, end_s, quota.mwh - used_mwh)

    def usual_load(self, time_s: Floats) -> Floats:
        months = _USUAL_LOAD if self.monthly_load is None else self.monthly_load
        return np.interp(time_s / _YEAR_S * 12, np.arange(12) + 0.5, months, period=12)
