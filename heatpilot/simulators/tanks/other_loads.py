"""Synthetic loads that share a household's meter with its tank. Every level and habit here is assumed."""

import math
from datetime import date

import numpy as np

from heatpilot.model.fleet.schedules import clock_quarters
from heatpilot.model.quantities import Floats

# Lights and small appliances by local hour, against their mean.
_BASE = np.array([6, 5, 5, 5, 5, 6, 9, 11, 10, 9, 9, 9, 9, 9, 9, 10, 13, 16, 17, 17, 17, 15, 12, 7]) / 10


class OtherLoads:
    """An oven and a washer draw about what the element does, and a sauna runs about as long."""

    def __init__(self, count: int, seed: int) -> None:
        self._seed, random = seed, np.random.default_rng([seed, 11])
        self._base_kw = 0.3 * random.lognormal(0.0, 0.4, count)
        self._midwinter_kw = random.uniform(0.5, 3.0, count) * (random.random(count) < 0.5)  # room heaters
        self._sauna_kw = random.choice([0.0, 4.5, 6.0, 9.0], count, p=[0.4, 0.15, 0.35, 0.1])
        self._oven_kw = random.uniform(2.0, 3.5, count)

    def of_day(self, day: date) -> Floats:
        """kWh by household and quarter-hour."""
        count, clock = len(self._base_kw), clock_quarters(day)
        random = np.random.default_rng([self._seed, 12, day.toordinal()])
        winter = max(0.4 + 0.6 * math.cos(math.tau * (day.timetuple().tm_yday - 25) / 365), 0.0)
        heaters_kw = self._midwinter_kw * winter * random.uniform(0.8, 1.2)
        kw: Floats = self._base_kw[:, None] * _BASE[clock // 4] * random.gamma(8, 1 / 8, (count, len(clock)))
        kw += heaters_kw[:, None] * random.uniform(0.7, 1.3, kw.shape)
        # Each one's power, its chance in a day, and the ranges of its start and its length in hours.
        for power_kw, chance, starts_h, lengths_h in (
            (self._oven_kw, 0.5, (11, 19), (0.4, 1.2)),
            (self._sauna_kw, 0.8 if day.weekday() == 5 else 0.2, (17, 21), (1.0, 2.0)),
            (np.full(count, 2.0), 0.7, (7, 23), (0.25, 0.6)),  # a washer or a dishwasher
            (np.full(count, 2.0), 0.1, (0, 5), (0.25, 0.6)),  # one on a timer
        ):
            homes = np.flatnonzero(random.random(count) < chance)
            start = 4 * random.uniform(*starts_h, (len(homes), 1))
            end = start + 4 * random.uniform(*lengths_h, (len(homes), 1))
            share = (np.minimum(end, clock + 1) - np.maximum(start, clock)).clip(min=0)
            kw[homes] += power_kw[homes, None] * share
        return kw / 4
