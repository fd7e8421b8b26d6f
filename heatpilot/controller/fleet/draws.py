"""When in the day a fleet draws its hot water, and how much each household does."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from heatpilot.controller.fleet.table import Indices, Table
from heatpilot.model.arrays import Floats
from heatpilot.model.series import Series
from heatpilot.model.time import DAY_S, HOUR_S, floor_time

_HOURS = 24
_LOOK_BACK_H = 48
_PROFILE_DAYS = 3.0  # it forgets over about this long
_SMALL_FLEET_KWH = 500.0  # a day's draws below this are too random to learn from as quickly
_LEAST_SHARE = 0.002
_LISTED_DAYS = 3.0  # what the roster's figure weighs
_HOUSEHOLD_DAYS = 30.0


class DrawProfile:
    """The share of a day's draws in each local hour. It starts flat."""

    def __init__(self, zone: ZoneInfo, shares: Floats | None = None) -> None:
        self._zone = zone
        usable = shares is not None and shares.shape == (_HOURS,) and bool((shares > 0).all())
        self.shares = shares / shares.sum() if shares is not None and usable else np.full(_HOURS, 1 / _HOURS)
        self._surprise_kwh = np.zeros(_HOURS)
        self._hour_s: float | None = None

    def days(self, from_s: Floats | float, to_s: float) -> Floats:
        """How many days' draws are expected between two times."""
        offset_s = self._offset_s(to_s)
        passed = np.concatenate(([0.0], self.shares.cumsum()))

        def clock(time_s: Floats | float) -> Floats:
            days = (np.asarray(time_s) + offset_s) / DAY_S
            whole = np.floor(days)
            told: Floats = whole + np.interp((days - whole) * _HOURS, np.arange(_HOURS + 1), passed)
            return told

        return clock(to_s) - clock(from_s)

    def note(self, surprise_kwh: Floats, since_s: Floats, now_s: float) -> None:
        """Heat that was drawn beyond expectation at some time since `since_s`, shared among those hours."""
        offset_s = self._offset_s(now_s)
        last = int((now_s - 1e-3 + offset_s) // HOUR_S)
        hours = (last - np.arange(_LOOK_BACK_H)) % _HOURS
        back = np.clip(last - (since_s + offset_s) // HOUR_S, 0, _LOOK_BACK_H - 1).astype(np.intp)
        shares = self.shares[hours]
        density = np.bincount(back, surprise_kwh, _LOOK_BACK_H) / shares.cumsum()
        self._surprise_kwh += np.bincount(hours, density[::-1].cumsum()[::-1] * shares, _HOURS)

    def turn_hour(self, now_s: float) -> bool:
        """Whether another hour has begun since it was last asked."""
        before, self._hour_s = self._hour_s, floor_time(now_s, HOUR_S)
        return before != self._hour_s

    def learn(self, kwh_per_day: float) -> None:
        shares = self.shares + self._surprise_kwh / (kwh_per_day + _SMALL_FLEET_KWH) / _PROFILE_DAYS
        shares = np.maximum(shares, _LEAST_SHARE)
        self.shares, self._surprise_kwh = shares / shares.sum(), np.zeros(_HOURS)

    def forecast(self, kwh_per_day: float, now_s: float, length_s: float) -> Series:
        """In MW, by the hour."""
        start_s = floor_time(now_s, HOUR_S)
        middles_s = start_s + HOUR_S * (np.arange(int(length_s // HOUR_S) + 2) + 0.5)
        hours = [datetime.fromtimestamp(time_s, self._zone).hour for time_s in middles_s.tolist()]
        return Series.regular(start_s, HOUR_S, self.shares[hours] * kwh_per_day / 1000)

    def _offset_s(self, time_s: float) -> float:
        offset = datetime.fromtimestamp(time_s, self._zone).utcoffset()
        return offset.total_seconds() if offset else 0.0


def learn_households(table: Table, rows: Indices, surprise_l: Floats, days: Floats) -> None:
    """A running mean of each household's daily draw, which begins at the roster's figure."""
    watched_days = table.watched_days[rows] = np.minimum(table.watched_days[rows] + days, _HOUSEHOLD_DAYS)
    learnt_l = table.draw_l_per_day[rows] + surprise_l / (watched_days + _LISTED_DAYS)
    table.draw_l_per_day[rows] = np.maximum(learnt_l, 0.0)
