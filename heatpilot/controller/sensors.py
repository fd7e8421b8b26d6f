"""Tells when a sensor that still reports plausible numbers has stopped telling the truth."""

import math
from collections.abc import Mapping

from heatpilot.model.actuator import Actuator, Reservoir
from heatpilot.model.snapshot import AssetState
from heatpilot.model.time import HOUR_S, format_duration

# A level may disagree with the measured flow by this share of the capacity.
LEVEL_TOLERANCE = 0.02
# A level that jumped is believed once it has behaved for this long.
DOUBT_LASTS_S = 6 * HOUR_S


class FrozenWatch:
    """A value that does not change at all for longer than the site allows. Zero is a unit at rest."""

    def __init__(self) -> None:
        self._unchanged: dict[tuple[str, str], tuple[float, float]] = {}  # value, and since when

    def problem(
        self, source: str, point: str, value: float, time_s: float, limits_s: Mapping[str, float]
    ) -> str | None:
        if point not in limits_s:
            return None
        last, since_s = self._unchanged.get((source, point), (math.nan, time_s))
        if value != last or time_s < since_s:
            self._unchanged[source, point] = (value, time_s)
        elif value and time_s - since_s > limits_s[point]:
            limit = format_duration(limits_s[point])
            return f"frozen: {point} has read {value:g} for over {limit}; check the sensor"
        return None


class LevelWatch:
    """Holds a stored level against the flow that should move it."""

    def __init__(self, actuator: Actuator, reservoir: Reservoir, jumped_mwh: float = 0.0) -> None:
        self._actuator = actuator
        self._reservoir = reservoir
        self._tolerance_mwh = LEVEL_TOLERANCE * (reservoir.max_mwh - min(reservoir.min_mwh, 0.0))
        self._last: AssetState | None = None
        self._unseen_mwh = 0.0  # what flowed in while the reading stood still
        self._jumped_at_s: float | None = None
        self.jumped_mwh = jumped_mwh  # the level by the flow, less the reading

    @property
    def doubt_mwh(self) -> float:
        return self.jumped_mwh + self._unseen_mwh

    def problem(self, reading: AssetState, stale_s: float) -> str | None:
        point = self._reservoir.point
        if point not in reading.values:
            return None
        last, self._last = self._last, reading
        if self._jumped_at_s is None or reading.time_s < self._jumped_at_s:
            self._jumped_at_s = reading.time_s
        if reading.time_s - self._jumped_at_s > DOUBT_LASTS_S:
            self.jumped_mwh = 0.0
        if last is None or reading.time_s < last.time_s:
            return None
        level_mwh = reading.values[point]
        moved_mwh = level_mwh - last.values[point]
        least_mwh, most_mwh = self._possible_change_mwh(last, reading, stale_s)
        if not moved_mwh:
            if self._actuator.point in reading.values:
                inflow_mw = -reading.values[self._actuator.point] * self._reservoir.drain_per_unit
                self._unseen_mwh += inflow_mw * min(reading.time_s - last.time_s, stale_s) / HOUR_S
            if abs(self._unseen_mwh) > self._tolerance_mwh:
                return f"frozen: {point} stays at {level_mwh:g} although energy flows; check the sensor"
            return None
        moved_mwh, self._unseen_mwh = moved_mwh - self._unseen_mwh, 0.0
        unexplained_mwh = moved_mwh - min(max(moved_mwh, least_mwh), most_mwh)
        if abs(unexplained_mwh) > self._tolerance_mwh:
            self.jumped_mwh -= unexplained_mwh
            self._jumped_at_s = reading.time_s
            if abs(self.jumped_mwh) <= self._tolerance_mwh:
                self.jumped_mwh = 0.0
        return None

    def _possible_change_mwh(
        self, last: AssetState, reading: AssetState, stale_s: float
    ) -> tuple[float, float]:
        actuator, reservoir = self._actuator, self._reservoir
        hours = (reading.time_s - last.time_s) / HOUR_S
        flows = [state.values[actuator.point] for state in (last, reading) if actuator.point in state.values]
        if len(flows) < 2 or hours * HOUR_S > stale_s:
            flows = [actuator.low, actuator.high]
        changes_mwh = [-flow * reservoir.drain_per_unit * hours for flow in flows]
        lost_mwh = last.values[reservoir.point] * (1 - (1 - reservoir.loss_per_hour) ** hours)
        return min(changes_mwh) - lost_mwh, max(changes_mwh)
