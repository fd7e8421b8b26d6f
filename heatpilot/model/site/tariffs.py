"""Rates that change on known dates, and grid fees that follow the local clock."""

from datetime import date, datetime
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import Field, TypeAdapter, WrapValidator, model_validator

from heatpilot.model.market.day_ahead import Day
from heatpilot.model.quantities import Quantity
from heatpilot.model.site.section import NonNegative, Section

MAX_ENTRIES = 100
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_WEEKDAYS = get_args(Weekday)


class Rate(Section):
    """A value that holds from a local date on."""

    first_day: Day = Field(alias="from")
    """Its first day."""
    value: NonNegative
    """In the unit of its key."""


def _dated(high: float) -> WrapValidator:
    def read(given: Any, _: Any) -> float | list[Rate]:
        entries = given if isinstance(given, list) and len(given) <= MAX_ENTRIES else []
        if entries and all(
            isinstance(entry, dict) and entry.keys() == {"from", "value"} for entry in entries
        ):
            rates = TypeAdapter(list[Rate]).validate_python(given)
            if any(one.first_day >= other.first_day for one, other in pairwise(rates)):
                raise ValueError("list its dates from the earliest on, each once")
            if all(rate.value <= high for rate in rates):
                return rates
        elif isinstance(given, int | float) and not isinstance(given, bool) and 0 <= given <= high:
            return float(given)
        raise ValueError(
            f"write a number from 0 to {high:.0f} without quotes, or 1 to {MAX_ENTRIES} such numbers "
            "with their dates, as in [{ from = 2026-04-01, value = 1.35 }]"
        )

    return WrapValidator(read)


DatedTax = Annotated[Annotated[float, Field(ge=0, le=2000)] | list[Rate], _dated(2000)]
DatedPeakRate = Annotated[Annotated[float, Field(ge=0, le=50_000)] | list[Rate], _dated(50_000)]


def rate_on(setting: float | list[Rate], day: Quantity) -> Quantity:
    """`day` is a date's ordinal. The first rate also holds before its date."""
    if not isinstance(setting, list):
        return setting
    # The margin is for a day that was averaged over a step.
    changes = [rate.first_day.toordinal() - 1e-3 for rate in setting[1:]]
    return np.array([rate.value for rate in setting])[np.searchsorted(changes, day)]


class TimedFee(Section):
    """A fee for some dates and local times. A key that is left out sets no bounds."""

    eur_mwh: float = Field(ge=0, le=2000)
    """The whole fee at these times."""
    first_day: Day = Field(date.min, alias="from")
    """Its first day."""
    last_day: Day = Field(date.max, alias="to")
    """Its last day."""
    months: list[Annotated[int, Field(ge=1, le=12)]] | None = Field(None, min_length=1, max_length=12)
    """January is 1."""
    weekdays: list[Weekday] | None = Field(None, min_length=1, max_length=7)
    """From `mon` to `sun`."""
    from_h: int = Field(0, ge=0, le=23)
    """The local hour at which it begins."""
    to_h: int = Field(24, ge=0, le=24)
    """The local hour at which it ends. An earlier one than `from_h` makes it a night fee."""

    @model_validator(mode="after")
    def _is_not_empty(self) -> Self:
        if self.last_day < self.first_day:
            raise ValueError(f"to ({self.last_day}) is before from ({self.first_day}); swap them")
        if self.from_h == self.to_h:
            raise ValueError("from_h and to_h are the same; for the whole day, leave both out")
        return self

    def holds_at(self, local: datetime) -> bool:
        begun, ended = local.hour >= self.from_h, local.hour >= self.to_h
        return (
            (begun and not ended if self.from_h < self.to_h else begun or not ended)
            and self.first_day <= local.date() <= self.last_day
            and (self.months is None or local.month in self.months)
            and (self.weekdays is None or _WEEKDAYS[local.weekday()] in self.weekdays)
        )


class KnownPeak(Section):
    """A peak that was reached before the controller could measure it."""

    day: Day = Field(alias="on")
    """Any day of its month."""
    mw: NonNegative
    """The month's highest mean so far."""
