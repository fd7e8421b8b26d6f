"""When households draw hot water, and in what sizes: a compound Poisson process."""

from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from heatpilot.model.quantities import Floats
from heatpilot.model.time import DAY_S, HOUR_S

WEEK_HOURS = 7 * 24
# For each hour of the week from Monday on, its place in `Habits.shares`: workdays first, then the weekend.
SLOTS = np.arange(WEEK_HOURS) % 24 + 24 * (np.arange(WEEK_HOURS) >= 5 * 24)
_FIRST_MONDAY_S = 4 * DAY_S

# The prior is assumed. From 23 to 6 o'clock a household draws a fifth of what it does by day.
_WAKING = np.where((np.arange(24) >= 6) & (np.arange(24) < 23), 1.0, 0.2)
# Taps take this share of the heat, in many draws. The rest is showers and baths, gamma-distributed.
_TAP_SHARE, _TAP_KWH, _SHOWER_SHAPE = 0.4, 0.15, 2.0
DRAWS_PER_KWH = _TAP_SHARE / _TAP_KWH
USUAL_SIZE_KWH = 2.0


@dataclass(frozen=True, eq=False)
class Habits:
    """What a fleet's households have in common. Each has its own daily draw. Never changed in place."""

    zone: ZoneInfo
    # Of a mean day's draws, in each local hour of a workday and then of a day at the weekend.
    shares: Floats = field(default_factory=lambda: np.tile(_WAKING / _WAKING.sum(), 2))
    # The size of the draw to which a kWh belongs, on average. It is also the variance for each kWh drawn.
    size_kwh: float = USUAL_SIZE_KWH

    def days(self, from_s: Floats | float, to_s: Floats | float) -> Floats:
        """How many days' draws are expected between two times. The clock is that at each `to_s`."""
        offset_s = self._offset_s(to_s)
        return self._passed_days(to_s + offset_s) - self._passed_days(from_s + offset_s)

    def week_hour(self, time_s: float) -> float:
        """Hours since Monday began, by the local clock."""
        return float(time_s + self._offset_s(time_s) - _FIRST_MONDAY_S) / HOUR_S % WEEK_HOURS

    def chances(self, mean_kwh: Floats, cell_kwh: Floats, cells: int) -> Floats:
        """That the draws add up to 0, 1, ... cells, where `mean_kwh[step, class]` is expected.

        The last chance is of that many cells or more. Each draw is shared between its two nearest cells, so
        the mean is kept.
        """
        shower_kwh = (self.size_kwh - _TAP_SHARE * _TAP_KWH) / (1 - _TAP_SHARE) / (1 + 1 / _SHOWER_SHAPE)
        scale_kwh, sizes_kwh = shower_kwh / _SHOWER_SHAPE, cell_kwh[:, None] * np.arange(cells + 1)
        # The heat beyond each size, for each kWh drawn. Its second difference is the number of such draws.
        beyond = _TAP_SHARE * np.maximum(1 - sizes_kwh / _TAP_KWH, 0.0)
        beyond += (1 - _TAP_SHARE) * (1 + sizes_kwh / shower_kwh) * np.exp(-sizes_kwh / scale_kwh)
        weighted = np.diff(beyond, 2) / cell_kwh[:, None] * np.arange(1, cells)
        chances = np.empty((cells, *mean_kwh.shape))
        chances[0] = np.exp(-mean_kwh * (beyond[:, 0] - beyond[:, 1]) / cell_kwh)
        for cell in range(1, cells - 1):  # Panjer's recursion
            chances[cell] = np.einsum("ksc,ck->sc", chances[cell - 1 :: -1], weighted[:, :cell])
            chances[cell] *= mean_kwh / cell
        chances[-1] = np.maximum(1 - chances[:-1].sum(axis=0), 0.0)
        return np.ascontiguousarray(chances.transpose(1, 2, 0))

    @cached_property
    def _passed(self) -> Floats:
        return np.concatenate(([0.0], self.shares[SLOTS].cumsum()))

    def _passed_days(self, local_s: Floats | float) -> Floats:
        weeks, hours = np.divmod((local_s - _FIRST_MONDAY_S) / HOUR_S, WEEK_HOURS)
        days: Floats = weeks * self._passed[-1] + np.interp(hours, np.arange(WEEK_HOURS + 1), self._passed)
        return days

    def _offset_s(self, time_s: Floats | float) -> Floats:
        offsets = (datetime.fromtimestamp(at_s, self.zone).utcoffset() for at_s in np.ravel(time_s).tolist())
        return np.reshape([offset.total_seconds() if offset else 0.0 for offset in offsets], np.shape(time_s))
