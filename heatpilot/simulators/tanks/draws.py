"""Each tank's own mix of a library's draws. A seed and the hour decide them, never a policy or a tick."""

from datetime import date, datetime

import numpy as np
from numpy.typing import NDArray

from heatpilot.model.fleet.settings import TankFleet
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.site.holidays import holiday_region, is_day_off
from heatpilot.model.site.site import Site
from heatpilot.model.time import HOUR_S
from heatpilot.simulators.tanks.draw_library import DAY_MIN, DAYS, SLOT_MIN, opendhw_library, tapping_cycle

_DAY_SLOTS, _HOUR_SLOTS = DAY_MIN // SLOT_MIN, 60 // SLOT_MIN
# A day is taken from those of its kind that lie within this many days of its date.
_SEASON_DAYS = 28

# OpenDHW knows nothing of how households differ, or of absences, so these figures are assumed.
_HOUSEHOLD_SPREAD = 0.25  # of the use about the roster's: the deviation of the logarithm
_MOST_SHIFT_SLOTS = 4  # by which a household lives earlier or later
_WEEK_AWAY, _SUMMER_WEEK_AWAY, _WEEKEND_AWAY = 0.02, 0.25, 0.1  # chances
_SUMMER_WEEKS = range(27, 31)
_WEEKEND_SHARE = 0.366  # of OpenDHW's water
# The roster gives a year's mean, so a household uses more while it is at home.
_AT_HOME = (1 - _WEEK_AWAY - (_SUMMER_WEEK_AWAY - _WEEK_AWAY) * len(_SUMMER_WEEKS) / 52) * (
    1 - _WEEKEND_AWAY * _WEEKEND_SHARE
)


class Draws:
    """A household that uses more has more members, and so more draws of the same sizes."""

    def __init__(self, fleet: TankFleet, site: Site, seed: int) -> None:
        self._zone, self._region, count = site.zone, holiday_region(site), len(fleet.roster)
        self._is_cycle = isinstance(fleet.draws, str)
        if isinstance(fleet.draws, str):
            self._library, self._seed = tapping_cycle(fleet.draws), [seed, 0]
            self.kwh_per_day = np.full(count, self._library.kwh_per_day)
            members, shift = np.ones(count), np.zeros(count, dtype=np.intp)
        else:
            self._library, self._seed = opendhw_library(), [seed, fleet.draws]
            random = np.random.default_rng(self._seed)
            spread = random.lognormal(0.0, _HOUSEHOLD_SPREAD, count)
            self.kwh_per_day = fleet.roster.draw_l_per_day * fleet.tap_kwh_per_l * spread / spread.mean()
            members = self.kwh_per_day / _AT_HOME / self._library.kwh_per_day
            shift = random.integers(-_MOST_SHIFT_SLOTS, _MOST_SHIFT_SLOTS + 1, count)
        whole = np.ceil(members).astype(np.intp)
        self._kept_share = members / np.maximum(whole, 1)  # of its members' draws
        self._tank = np.repeat(np.arange(count, dtype=np.int32), whole)  # of each member
        self._shift = shift.astype(np.int8)[self._tank]
        self._hour: int | None = None
        self._events: tuple[Floats, NDArray[np.intp], Floats]
        self._day: date | None = None
        self._at_home: tuple[NDArray[np.int32], NDArray[np.int32]]

    def between(self, start_s: float, end_s: float) -> tuple[NDArray[np.intp], Floats]:
        """The tank and the heat of each draw, within one hour of the clock. A draw takes no time."""
        if (hour := int(start_s // HOUR_S)) != self._hour:
            self._hour, self._events = hour, self._of_hour(hour)
        times_s, tanks, kwh = self._events
        first, last = times_s.searchsorted((start_s, end_s))
        return tanks[first:last], kwh[first:last]

    def away(self, day: date) -> Bools:
        year, week, weekday = day.isocalendar()
        chances = np.random.default_rng([*self._seed, 3, year, week]).random((2, len(self.kwh_per_day)))
        away: Bools = chances[0] < (_SUMMER_WEEK_AWAY if week in _SUMMER_WEEKS else _WEEK_AWAY)
        away |= chances[1] < _WEEKEND_AWAY * (weekday >= 6)
        return away & (not self._is_cycle)

    def _of_hour(self, hour: int) -> tuple[Floats, NDArray[np.intp], Floats]:
        """By the local clock: an hour that it skips has no draws, and one that it repeats has them twice."""
        clock, library = datetime.fromtimestamp(hour * HOUR_S, self._zone), self._library
        if clock.date() != self._day:
            self._day, self._at_home = clock.date(), self._of_day(clock.date())
        tanks, midnight = self._at_home
        slot = midnight + (clock.hour * 60 + clock.minute) // SLOT_MIN
        first = library.first.take(slot, mode="clip")
        counts = library.first.take(slot + _HOUR_SLOTS, mode="clip") - first
        member = np.repeat(np.arange(len(slot)), counts)
        draw = np.arange(len(member)) + (first - counts.cumsum() + counts)[member]
        random = np.random.default_rng([*self._seed, 1, hour % 2**32])
        kept = random.random(len(draw)) < self._kept_share[tanks[member]]
        member, draw = member[kept], draw[kept]
        minute = library.minute[draw] - slot[member] * SLOT_MIN
        order = np.argsort(minute.astype(np.int8), kind="stable")
        return (
            hour * HOUR_S + 60.0 * minute[order],
            tanks[member[order]].astype(np.intp),
            library.kwh[draw[order]],
        )

    def _of_day(self, day: date) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """Of each member at home: its tank, and the slot of the library at which its day begins."""
        near = (day.timetuple().tm_yday - 1 + np.arange(-_SEASON_DAYS, _SEASON_DAYS + 1)) % DAYS
        near = near[(near % 7 >= 5) == is_day_off(day, self._region)]
        days = np.add.outer(np.arange(self._library.members) * DAYS, near).ravel().astype(np.int32)
        chosen = np.random.default_rng([*self._seed, 2, day.toordinal()]).choice(days, len(self._tank))
        at_home = ~self.away(day)[self._tank]
        return self._tank[at_home], (chosen * _DAY_SLOTS - self._shift)[at_home]
