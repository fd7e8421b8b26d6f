"""Learns the households' draws from the corrections to their tanks' estimates."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from heatpilot.controller.fleet.table import DRAW_SIZE, PROFILE, Indices, TankTable
from heatpilot.model.fleet.settings import TankFleet
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.series import Series
from heatpilot.model.site.holidays import holiday_region
from heatpilot.model.site.site import Site
from heatpilot.model.time import HOUR_S, floor_time
from heatpilot.policies.fleet.habits import Habits

_LOOK_BACK_H = 48
_PROFILE_DAYS = 3.0  # each day type's profile forgets over about so many such days
_SIZE_DAYS = 10.0
_SMALL_FLEET_KWH = 500.0  # a day's draws below this are too random to learn from as quickly
_LEAST_SHARE = 0.002
WEEK = np.repeat([5 / 7, 2 / 7], 24)
SIZES_KWH = (1.0, 6.0)  # outside these, sensors are at fault

_LISTED_DAYS = 2.0  # what the roster's figure weighs
_HOUSEHOLD_DAYS = 30.0
# A spell ends at the first cut-off after the shorter of these, when its draws are known from the power.
_SPELL_DAYS = (0.7, 3.0)
# A household that draws less than this share is away. It will be back, so such a spell weighs little.
_AWAY_SHARE, _AWAY_WEIGHT = 0.25, 0.1


class HabitLearner:
    """The hours and the sizes are learnt from the whole fleet, the daily draw for each household."""

    def __init__(self, site: Site, stored: Mapping[str, Floats]) -> None:
        self.habits = Habits(site.zone, region=holiday_region(site))
        shares = stored.get(PROFILE, np.zeros(0))
        if shares.shape in ((24,), (48,)) and (shares > 0).all():  # 24 stand for both types of day
            size_kwh = float(np.mean(stored.get(DRAW_SIZE, self.habits.size_kwh)))
            self._revise(np.resize(shares, 48), size_kwh if np.isfinite(size_kwh) else self.habits.size_kwh)
        self._surprise_kwh = np.zeros(48)
        self._unexplained_kwh2 = 0.0  # of the spells' variance
        self._hour_s: float | None = None

    def arrays(self) -> dict[str, Floats]:
        return {PROFILE: self.habits.shares, DRAW_SIZE: np.array([self.habits.size_kwh])}

    def note(
        self,
        fleet: TankFleet,
        table: TankTable,
        rows: Indices,
        time_s: float,
        days: Floats,
        surprise_kwh: Floats,
        cut_off: Bools,
    ) -> None:
        """`days` of draws were expected since each tank's last report, and `surprise_kwh` more was found."""
        sure_s = np.maximum(table.sure_s[rows], time_s - _LOOK_BACK_H * HOUR_S)
        self._share_among_hours(surprise_kwh, sure_s, time_s)
        table.sure_s[rows] = np.where(cut_off | (days == 0) | (surprise_kwh != 0), time_s, sure_s)
        table.spell_kwh[rows] += surprise_kwh
        table.watched_days[rows] += days
        days = table.spell_days[rows] = table.spell_days[rows] + days
        if (ended := rows[days >= np.where(cut_off, *_SPELL_DAYS)]).size:
            self._end_spells(fleet, table, ended)

    def turn_hour(self, now_s: float, kwh_per_day: float) -> bool:
        """Whether another hour has begun since it was last asked. If so, the habits are revised."""
        before, self._hour_s = self._hour_s, floor_time(now_s, HOUR_S)
        if before == self._hour_s:
            return False
        kwh = kwh_per_day + _SMALL_FLEET_KWH
        self._revise(
            self.habits.shares + self._surprise_kwh / kwh / _PROFILE_DAYS,
            self.habits.size_kwh + self._unexplained_kwh2 / kwh / _SIZE_DAYS,
        )
        self._surprise_kwh, self._unexplained_kwh2 = np.zeros(48), 0.0
        return True

    def forecast(self, kwh_per_day: float, now_s: float, length_s: float) -> Series:
        """In MW, by the hour."""
        edges_s = floor_time(now_s, HOUR_S) + HOUR_S * np.arange(length_s // HOUR_S + 3)
        return Series(edges_s, self.habits.days(edges_s[:-1], edges_s[1:]) * kwh_per_day / 1000)

    def _revise(self, shares: Floats, size_kwh: float) -> None:
        shares = np.maximum(shares, _LEAST_SHARE)
        size_kwh = float(np.clip(size_kwh, *SIZES_KWH))
        self.habits = replace(self.habits, shares=shares / (shares @ WEEK), size_kwh=size_kwh)

    def _share_among_hours(self, surprise_kwh: Floats, since_s: Floats, now_s: float) -> None:
        """It was drawn at some time since `since_s`, in each hour as likely as the profile says."""
        offset_s = self.habits.offset_s(now_s)
        last = int((now_s - 1e-3 + offset_s) // HOUR_S)
        slots = self.habits.slots(last - _LOOK_BACK_H + 1, last)[::-1]
        back = np.clip(last - (since_s + offset_s) // HOUR_S, 0, _LOOK_BACK_H - 1).astype(np.intp)
        shares = self.habits.shares[slots]
        density = np.bincount(back, surprise_kwh, _LOOK_BACK_H) / shares.cumsum()
        self._surprise_kwh += np.bincount(slots, density[::-1].cumsum()[::-1] * shares, 48)

    def _end_spells(self, fleet: TankFleet, table: TankTable, rows: Indices) -> None:
        """A household's daily draw is a running mean over its spells, which begins at the roster's figure."""
        days, surprise_kwh, daily_l = (
            table.spell_days[rows],
            table.spell_kwh[rows],
            table.draw_l_per_day[rows],
        )
        expected_kwh, before_days = days * daily_l * fleet.tap_kwh_per_l, table.watched_days[rows] - days
        home = expected_kwh + surprise_kwh >= _AWAY_SHARE * expected_kwh
        # Part of a surprise is the error in the daily draw, and one spell must not count for many.
        usual_kwh2 = self.habits.size_kwh * expected_kwh
        found_kwh2 = np.minimum(surprise_kwh**2 / (1 + days / (before_days + _LISTED_DAYS)), 16 * usual_kwh2)
        self._unexplained_kwh2 += float((found_kwh2 - usual_kwh2) @ home)
        weight = np.where(home, 1.0, _AWAY_WEIGHT)
        watched_days = table.watched_days[rows] = np.minimum(before_days + weight * days, _HOUSEHOLD_DAYS)
        daily_l += weight * surprise_kwh / fleet.tap_kwh_per_l / (watched_days + _LISTED_DAYS)
        table.draw_l_per_day[rows] = np.maximum(daily_l, 0.0)
        table.spell_days[rows] = table.spell_kwh[rows] = 0.0
