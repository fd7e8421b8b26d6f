"""Synthetic hot-water draws. Each hour's are seeded by that hour, so no policy or tick changes them."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from heatpilot.model.quantities import MWH_PER_M3_K, Floats
from heatpilot.model.time import HOUR_S

# Short draws, medium draws, showers and baths, assumed: litres heated by 35 K, and shares.
_SIZES_KWH = np.array([1.0, 6.0, 40.0, 140.0]) * 35 * MWH_PER_M3_K
_SHARES = np.array([0.14, 0.36, 0.40, 0.10])
_SIZE_SPREAD = 0.3  # a draw is this much smaller or larger, at most
# The weight of each local hour.
_WORKDAY = np.array(
    [1.5, 0.7, 0.4, 0.4, 0.6, 2, 6, 9, 7, 5, 4, 3.5, 3.5, 3, 3, 3.5, 4.5, 6, 7, 8, 8, 7, 4.5, 2.5]
)
_WEEKEND = np.array(
    [2, 1, 0.5, 0.4, 0.4, 0.7, 1.5, 3.5, 6, 8, 7.5, 6, 5, 4.5, 4, 4, 4.5, 6, 7.5, 8, 7.5, 6, 4, 2.5]
)
# Households differ from what the roster says of them: the deviation of the logarithm.
_HOUSEHOLD_SPREAD = 0.25


class Draws:
    def __init__(self, listed_kwh_per_day: Floats, zone: ZoneInfo, seed: int) -> None:
        self._zone, self._seed = zone, seed
        spread = np.random.default_rng([seed]).lognormal(0.0, _HOUSEHOLD_SPREAD, len(listed_kwh_per_day))
        self.kwh_per_day = listed_kwh_per_day * spread / spread.mean()
        self._hour: int | None = None
        self._events: tuple[Floats, NDArray[np.intp], Floats]

    def between(self, start_s: float, end_s: float) -> tuple[NDArray[np.intp], Floats]:
        """The tank and the heat of each draw, within one hour of the clock. A draw takes no time."""
        if (hour := int(start_s // HOUR_S)) != self._hour:
            self._hour, self._events = hour, self._of_hour(hour)
        times_s, tanks, kwh = self._events
        first, last = times_s.searchsorted((start_s, end_s))
        return tanks[first:last], kwh[first:last]

    def _of_hour(self, hour: int) -> tuple[Floats, NDArray[np.intp], Floats]:
        random = np.random.default_rng([self._seed, hour % 2**32, 1])
        clock = datetime.fromtimestamp(hour * HOUR_S, self._zone)
        weights = _WEEKEND if clock.weekday() >= 5 else _WORKDAY
        per_kwh = _SHARES / _SIZES_KWH
        counts = random.poisson(self.kwh_per_day * weights[clock.hour] / weights.sum() * per_kwh.sum())
        tanks = random.permutation(np.repeat(np.arange(len(counts)), counts))
        kwh = random.choice(_SIZES_KWH, len(tanks), p=per_kwh / per_kwh.sum())
        kwh *= random.uniform(1 - _SIZE_SPREAD, 1 + _SIZE_SPREAD, len(tanks))
        return (hour + np.sort(random.random(len(tanks)))) * HOUR_S, tanks, kwh
