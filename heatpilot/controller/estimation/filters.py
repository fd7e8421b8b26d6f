"""Filters that tune themselves to a meter's noise, and so leave an exact reading as it is."""

import math
from collections import deque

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
