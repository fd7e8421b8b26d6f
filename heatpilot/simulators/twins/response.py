"""A dead time and a first-order lag between an order and the output, exact for any length of tick."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from heatpilot.simulators.twins.base import Tick


class Segment(NamedTuple):
    """A straight part of a power's course."""

    length_s: float
    from_mw: float
    to_mw: float


class DeadTime:
    """Orders on their way to the actuator."""

    def __init__(self, dead_time_s: float) -> None:
        self._dead_time_s = dead_time_s
        self._orders: deque[tuple[float, float]] = deque()  # from when each acts

    def clear(self) -> None:
        self._orders.clear()

    def acting(
        self, wanted_mw: float, start_s: float, end_s: float, present_mw: float
    ) -> list[tuple[float, float]]:
        """Take this tick's order. Returns those that act in the tick, each with the time of its end.

        Until a first order comes through, the actuator stays at `present_mw`.
        """
        orders = self._orders
        if not orders:
            orders.append((-math.inf, present_mw))
        if wanted_mw != orders[-1][1]:
            orders.append((start_s + self._dead_time_s, wanted_mw))
        while len(orders) > 1 and orders[1][0] <= start_s:
            orders.popleft()
        acting, acting_mw = [], orders[0][1]
        for from_s, order_mw in orders:
            if from_s >= end_s:
                break
            if from_s > start_s:
                acting.append((from_s, acting_mw))
            acting_mw = order_mw
        return [*acting, (end_s, acting_mw)]


def mean_mw(pieces: Iterable[Segment], length_s: float) -> float:
    return sum((piece.from_mw + piece.to_mw) / 2 * (piece.length_s / length_s) for piece in pieces)


def lagged_mw(pieces: Iterable[Segment], output_mw: float, lag_s: float) -> float:
    """Where an output ends that follows the pieces. It gives `lag_s` times its rise less energy than they."""
    for length_s, from_mw, to_mw in pieces:
        if length_s > 0:
            behind_mw = (to_mw - from_mw) / length_s * lag_s
            output_mw = to_mw - behind_mw + (output_mw - from_mw + behind_mw) * math.exp(-length_s / lag_s)
    return output_mw


class Valve:
    """The flow of a store or a link, which has no ramp and no start."""

    def __init__(self, dead_time_s: float, lag_s: float) -> None:
        self._dead_time, self._lag_s = DeadTime(dead_time_s), lag_s
        self._mean_mw = self._final_mw = 0.0

    def follow(self, wanted_mw: float, tick: Tick, flowed_mw: float, *, direct: bool) -> float:
        """The tick's mean flow. `flowed_mw` is that of the last, which a limit or the plant may have set."""
        if direct:
            self._dead_time.clear()
            self._mean_mw = self._final_mw = wanted_mw
            return wanted_mw
        start_s, length_s = tick.start_s, tick.length_s
        from_mw = self._final_mw if flowed_mw == self._mean_mw else flowed_mw
        pieces, at_s = [], start_s
        for until_s, order_mw in self._dead_time.acting(wanted_mw, start_s, start_s + length_s, from_mw):
            pieces.append(Segment(until_s - at_s, order_mw, order_mw))
            at_s = until_s
        self._final_mw = lagged_mw(pieces, from_mw, self._lag_s) if self._lag_s else pieces[-1].to_mw
        self._mean_mw = mean_mw(pieces, length_s) - self._lag_s * (self._final_mw - from_mw) / length_s
        return self._mean_mw
