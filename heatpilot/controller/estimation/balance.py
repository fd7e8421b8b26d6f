"""A network's load, free of noise, and the error of its heat balance."""

import math
from collections import deque

from heatpilot.controller.estimation.filters import FlowFilter
from heatpilot.model.time import MINUTE_S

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

    def add_unbalanced(self, load_mw: float, now_s: float) -> None:
        """No unit could give less, so too much may be ordered. A surplus is let go until one shows it."""
        less = min(self.share - _RELEASED, self.share * (1 - _RELEASED_SHARE))
        self.add(load_mw * (1 + max(less, min(self.share, 0.0))), load_mw, now_s)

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
