"""What passes between the controller and meters' relays through Datahub, and the rules of those relays.

A relay that is closed leaves the tank to its thermostat. One that is open blocks it.
"""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import ClassVar, Literal, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.time import HOUR_S, QUARTER_S

Ints: TypeAlias = NDArray[np.int64]
Control: TypeAlias = Literal["calendar", "schedule", "single"]

METER_ZONE = ZoneInfo("Europe/Helsinki")  # Datahub's days are Finnish, whatever the site's zone
MAX_CHANGES = 6  # of the relay within a day, which makes seven periods
ANSWER_WITHIN_S = 6 * HOUR_S  # after this a request counts as failed
SEND_WITHIN_S = HOUR_S / 2  # a request that waits for the broker for longer is dropped
QUARTERS = 96  # of a calendar's day
SUNDAY = 6


@dataclass(frozen=True, slots=True, eq=False)
class MeterRequests:
    """One request for each metering point of `ids`. The points share the controls that `which` picks.

    The periods are by control, day and period, padded with NaN. A calendar has seven days from Monday, in
    seconds on the local clock's face. A schedule has one day, in UTC. A single control has one period and
    no times.
    """

    way: ClassVar[str] = "request"  # a level of its topic

    asset: str
    gateway: str
    time_s: float
    epoch: int
    number: int  # with a point's id, it identifies that point's request
    control: Control
    ids: tuple[str, ...]
    which: Ints
    start_s: Floats
    end_s: Floats
    closed: Bools
    party: str = ""
    relay: int = 1


@dataclass(frozen=True, slots=True, eq=False)
class MeterAnswers:
    """Confirmations and rejections. Each entry answers the request of that number to that point."""

    way: ClassVar[str] = "answer"

    asset: str
    gateway: str
    time_s: float
    ids: tuple[str, ...]
    number: Ints
    confirmed: Bools
    processed_s: Floats
    reasons: tuple[str, ...]  # empty where none is given
    codes: tuple[str, ...]  # of Datahub's own refusals, and else empty


@dataclass(frozen=True, slots=True, eq=False)
class IntervalEnergy:
    """What whole households used, by point and quarter-hour from `start_s`. NaN is a missing value."""

    way: ClassVar[str] = "energy"

    asset: str
    gateway: str
    time_s: float
    ids: tuple[str, ...]
    start_s: float
    energy_kwh: Floats


MeterMessage: TypeAlias = MeterRequests | MeterAnswers | IntervalEnergy
METER_WAYS = (MeterRequests.way, MeterAnswers.way, IntervalEnergy.way)


def meter_day(time_s: float) -> date:
    return datetime.fromtimestamp(time_s, METER_ZONE).date()


def midnight_s(day: date) -> float:
    """When the day begins."""
    return datetime.combine(day, time(), METER_ZONE).timestamp()


@lru_cache(maxsize=16)
def clock_quarters(day: date) -> Ints:
    """For each of the day's 92, 96 or 100 quarter-hours, which one the clock shows."""
    starts_s = np.arange(midnight_s(day), midnight_s(day + timedelta(days=1)), QUARTER_S)
    moments = (datetime.fromtimestamp(start_s, METER_ZONE) for start_s in starts_s)
    return np.array([4 * moment.hour + moment.minute // 15 for moment in moments])


def may_change(day: date | None = None) -> Bools:
    """Whether the relay may change as each quarter-hour begins: of a day, or else of a calendar's week.

    It may not from 03:00 to 04:00, both included, when the clocks change. A calendar meets that on a Sunday.
    """
    if day is None:
        allowed = np.ones((7, QUARTERS), dtype=bool)
        allowed[SUNDAY, 12:17] = False
        return allowed
    clock = clock_quarters(day)
    return (clock < 12) | (clock > 16) | (len(clock) == QUARTERS)


def broken_rule(closed: Bools, day: date | None = None) -> str | None:
    """Judges schedules of `day` (control, quarter), or else calendars (control, weekday, quarter)."""
    allowed = may_change(day)
    if closed.shape[1:] != allowed.shape:
        return "its periods do not cover " + ("Monday to Sunday" if day is None else f"the whole of {day}")
    changes = closed[..., 1:] != closed[..., :-1]
    if (changes.sum(axis=-1) > MAX_CHANGES).any():
        return f"it changes the relay more than {MAX_CHANGES} times in a day"
    if (changes & ~allowed[..., 1:]).any():
        return "it changes the relay between 03:00 and 04:00 on a day when the clocks may change"
    return None


def periods(closed: Bools, first_s: float = 0.0) -> tuple[Floats, Floats, Bools]:
    """The starts, ends and states of the runs along the last axis, whose quarter-hours begin at `first_s`."""
    *shape, quarters = closed.shape
    days = closed.reshape(-1, quarters)
    begins = np.ones(days.shape, dtype=bool)
    begins[:, 1:] = days[:, 1:] != days[:, :-1]
    day, quarter = np.nonzero(begins)
    counts = begins.sum(axis=1)
    place = np.arange(len(day)) - (np.cumsum(counts) - counts)[day]
    start_s = np.full((len(days), int(counts.max(initial=1))), np.nan)
    end_s, state = start_s.copy(), np.zeros(start_s.shape, dtype=bool)
    start_s[day, place], state[day, place] = first_s + QUARTER_S * quarter, days[day, quarter]
    end_s[:, :-1] = start_s[:, 1:]
    end_s[np.arange(len(days)), counts - 1] = first_s + QUARTER_S * quarters
    return start_s.reshape(*shape, -1), end_s.reshape(*shape, -1), state.reshape(*shape, -1)
