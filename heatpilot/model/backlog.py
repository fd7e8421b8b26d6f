"""The energy that a shiftable load owes or has borrowed, and since when. The oldest is settled first."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from heatpilot.model.arrays import Floats, Values
from heatpilot.model.time import HOUR_S, floor_time

OWED = "owed_mwh"
# Ages are kept by the quarter-hour, within which energy is taken to have arisen evenly.
SLOT_S = 900.0
_AT, _OLDEST, _PART = "backlog_at_s", "backlog_oldest_s", "backlog_{}_mwh"
_NEGLIGIBLE_MWH = 1e-9


class Backlog(NamedTuple):
    """`since_mwh[i]` of it arose after `times_s[i]`. The last time is the present."""

    owed_mwh: float  # negative if borrowed
    times_s: Floats
    since_mwh: Floats

    @classmethod
    def empty(cls, now_s: float) -> Backlog:
        return cls(0.0, np.array([now_s]), np.zeros(1))

    @classmethod
    def read(cls, values: Values, demand_mw: float, max_shift_s: float) -> Backlog:
        """From an asset's state. Energy of unknown age is taken to have built up at the present demand."""
        owed_mwh, now_s = values.get(OWED, 0.0), values.get(_AT, 0.0)
        if abs(owed_mwh) <= _NEGLIGIBLE_MWH:
            return cls.empty(now_s)
        if _OLDEST not in values:
            age_s = min(abs(owed_mwh) / max(demand_mw, _NEGLIGIBLE_MWH) * HOUR_S, max_shift_s)
            times_s = _slots(now_s - max(age_s, 1.0), now_s)
            return cls(owed_mwh, times_s, abs(owed_mwh) * (now_s - times_s) / (now_s - times_s[0]))
        times_s = _slots(values[_OLDEST], now_s)
        inner_mwh = [values.get(_PART.format(index), 0.0) for index in range(1, len(times_s) - 1)]
        return cls(owed_mwh, times_s, np.array([abs(owed_mwh), *inner_mwh, 0.0]))

    def as_values(self) -> dict[str, float]:
        parts = {_PART.format(index): float(mwh) for index, mwh in enumerate(self.since_mwh[1:-1], 1)}
        return {OWED: self.owed_mwh, _AT: self.now_s, _OLDEST: float(self.times_s[0]), **parts}

    @property
    def now_s(self) -> float:
        return float(self.times_s[-1])

    def at(self, now_s: float) -> Backlog:
        """The same energy with the same ages, on another clock."""
        return self._replace(times_s=self.times_s + (now_s - self.now_s))

    def deadlines(self, max_shift_s: float) -> tuple[Floats, Floats]:
        """Hours from now, and how much of it must be settled by then. Overdue energy has negative hours."""
        return (self.times_s + max_shift_s - self.now_s) / HOUR_S, abs(self.owed_mwh) - self.since_mwh

    def after(self, end_s: float, demanded_mwh: float, consumed_mwh: float, max_shift_s: float) -> Backlog:
        """At a later time. What was borrowed and met no demand within `max_shift_s` is lost."""
        owed_mwh = self.owed_mwh + demanded_mwh - consumed_mwh
        kept = self if self.owed_mwh * owed_mwh > 0 else Backlog.empty(self.now_s)
        arisen_mwh = max(demanded_mwh if owed_mwh > 0 else consumed_mwh, 0.0)
        times_s, since_mwh = np.append(kept.times_s, end_s), np.append(kept.since_mwh + arisen_mwh, 0.0)
        if owed_mwh < 0:
            owed_mwh = max(owed_mwh, -float(np.interp(end_s - max_shift_s, times_s, since_mwh)))
        return Backlog(owed_mwh, times_s, since_mwh).resized(owed_mwh, max_shift_s)

    def resized(self, owed_mwh: float, max_shift_s: float) -> Backlog:
        """With this total. The difference is taken from its oldest part, or added to it."""
        now_s, size_mwh = self.now_s, abs(owed_mwh)
        if size_mwh <= _NEGLIGIBLE_MWH:
            return Backlog.empty(now_s)
        oldest_s = float(np.interp(-size_mwh, -self.since_mwh, self.times_s))
        # How long overdue makes no difference, and the record must not grow.
        times_s = _slots(min(max(oldest_s, now_s - max_shift_s - SLOT_S), now_s - 1e-3), now_s)
        since_mwh = np.minimum(np.interp(times_s, self.times_s, self.since_mwh), size_mwh)
        since_mwh[0] = size_mwh
        return Backlog(owed_mwh, times_s, since_mwh)


def is_dated(values: Values) -> bool:
    return _AT in values


def _slots(start_s: float, end_s: float) -> Floats:
    first_s = floor_time(start_s, SLOT_S) + SLOT_S
    inner_s = first_s + SLOT_S * np.arange(max(math.ceil((end_s - first_s) / SLOT_S), 0))
    return np.concatenate(([start_s], inner_s, [end_s]))
