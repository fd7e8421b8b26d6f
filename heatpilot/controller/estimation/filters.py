"""Filters for flows, loads and the heat balance. They tune themselves, and leave exact readings alone."""

import math
from collections import deque

from heatpilot.model.time import MINUTE_S

# Readings further apart than this differ by more than noise, so each is taken as it comes.
SLOWEST_SAMPLING_S = 150.0
# A departure of this many standard deviations is a real change.
OUTLIER_SIGMAS = 5.0
_TIME_CONSTANT_S = 90.0
_LEAST_SAMPLES, _MOST_SAMPLES = 5, 31
_MEDIAN_OF_NORMAL = 0.6745  # of the size of a standard normal variable


class Noise:
    """The standard deviation of some errors, from their median size, which real steps do not move."""

    def __init__(self) -> None:
        self._sizes: deque[float] = deque(maxlen=_MOST_SAMPLES)
        self.sigma = 0.0

    def add(self, error: float) -> None:
        sizes = self._sizes
        sizes.append(abs(error))
        if (error or self.sigma) and len(sizes) >= _LEAST_SAMPLES:
            latest = sorted(sizes)[(len(sizes) - 1) // 2] / _MEDIAN_OF_NORMAL
            is_steady = len(sizes) == _MOST_SAMPLES and latest / 3 < self.sigma < latest * 3
            self.sigma += (latest - self.sigma) * (1 / _MOST_SAMPLES / 2 if is_steady else 1)


class FlowFilter:
    """An alpha-beta filter: it follows a ramp without falling behind, and a step at once."""

    def __init__(self) -> None:
        self.value = self.sigma = 0.0
        self._noise = Noise()
        self._time_s = -math.inf
        self._trend_per_s = 0.0
        self._earlier: tuple[float, ...] = ()  # the last two readings

    def add(self, reading: float, time_s: float) -> float:
        elapsed_s, self._time_s = time_s - self._time_s, time_s
        if not 0 <= elapsed_s <= SLOWEST_SAMPLING_S:
            self.value, self.sigma, self._trend_per_s, self._earlier = reading, 0.0, 0.0, (reading,)
            return reading
        if len(self._earlier) == 2:  # a second difference holds six variances, and nothing of a ramp
            self._noise.add((reading - 2 * self._earlier[1] + self._earlier[0]) / math.sqrt(6))
        self._earlier, self.sigma = (self._earlier[-1], reading), self._noise.sigma
        predicted = self.value + self._trend_per_s * elapsed_s
        error = reading - predicted
        if abs(error) >= OUTLIER_SIGMAS * self.sigma or not reading:
            self.value, self._trend_per_s = reading, 0.0
        elif elapsed_s:
            alpha = -math.expm1(-elapsed_s / max(_TIME_CONSTANT_S, 2 * elapsed_s))
            self.value = predicted + alpha * error
            self._trend_per_s += alpha**2 / 4 * error / elapsed_s
        return self.value


# In standard deviations of the load meter.
_HELD_WITHIN = 0.7
_DEAD_BAND = 1.5
# Shares of the load.
LARGEST_ERROR = 0.05  # more than this is no ordinary bias: it is reported, and corrected only so far
_LEAST_ERROR = 0.002
_RELEASED = 0.003
_RELEASED_SHARE = 0.15  # of the correction, if that is more
_BLOCK_S = MINUTE_S
_BLOCKS = 15
_DISSENTING_BLOCKS = 3


class LoadFilter:
    """`load_mw` stands still until the load has moved by more than the meter's noise could feign."""

    def __init__(self) -> None:
        self._flow = FlowFilter()
        self._reading = (-math.inf, math.nan)
        self.load_mw = 0.0
        self.dead_band_mw = 0.0  # how far the true load may be from that

    def add(self, time_s: float, read_mw: float) -> float:
        if (time_s, read_mw) != self._reading:
            self._reading = (time_s, read_mw)
            filtered_mw = max(self._flow.add(read_mw, time_s), 0.0)
            if abs(filtered_mw - self.load_mw) >= _HELD_WITHIN * self._flow.sigma:
                self.load_mw = filtered_mw
            if (
                not 0.75 * self.dead_band_mw
                < (band_mw := _DEAD_BAND * self._flow.sigma)
                < 1.25 * self.dead_band_mw
            ):
                self.dead_band_mw = band_mw
        return self.load_mw


class BalanceError:
    """How much more than the metered load must be ordered, if the balancing units are to keep to their plan.

    It is the median of some blocks' means, so that no start, ramp or wild reading moves it.
    """

    def __init__(self) -> None:
        self.share = 0.0
        self.is_large = False
        self._blocks: deque[float] = deque(maxlen=_BLOCKS)
        self._opened_s = self._ordered_mw = self._load_mw = 0.0

    def add_unbalanced(self, load_mw: float, now_s: float, *, may_rise: bool) -> None:
        """Too much may be ordered, so a surplus is let go until a unit shows it.

        A cut is kept only while a unit can make up for it, or a wrong one would leave heat unmet.
        """
        less = min(self.share - _RELEASED, self.share * (1 - _RELEASED_SHARE))
        self.add(load_mw * (1 + max(less, min(self.share, 0.0) if may_rise else 0.0)), load_mw, now_s)

    def add(self, ordered_mw: float, load_mw: float, now_s: float) -> None:
        """`ordered_mw` is what it took to meet the load, in the measure of the commands."""
        self._ordered_mw += ordered_mw
        self._load_mw += load_mw
        if 0 <= now_s - self._opened_s < _BLOCK_S or self._load_mw <= 0:
            return
        self._blocks.append(self._ordered_mw / self._load_mw - 1)
        self._opened_s, self._ordered_mw, self._load_mw = now_s, 0.0, 0.0
        if len(self._blocks) < _BLOCKS:
            return
        errors = sorted(self._blocks)
        median = errors[_BLOCKS // 2]
        least = errors[_DISSENTING_BLOCKS] if median > 0 else -errors[-1 - _DISSENTING_BLOCKS]
        self.is_large = least > LARGEST_ERROR or (self.is_large and abs(median) > LARGEST_ERROR / 2)
        if least <= _LEAST_ERROR and (median * self.share <= 0 or abs(median) <= _LEAST_ERROR):
            self.share = 0.0
        elif abs(median - self.share) > _LEAST_ERROR:
            self.share = min(max(median, -LARGEST_ERROR), LARGEST_ERROR)
