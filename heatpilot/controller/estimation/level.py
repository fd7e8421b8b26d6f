"""A store's level: the integral of its flow, corrected by a sensor that may step, drift, jump or stick."""

import math

from heatpilot.controller.estimation.filters import OUTLIER_SIGMAS, Noise
from heatpilot.model.actuator import Actuator, Reservoir
from heatpilot.model.snapshot import AssetState
from heatpilot.model.time import HOUR_S

# Shares of the capacity.
LEVEL_TOLERANCE = 0.02  # by which a reading may disagree with the flow
LARGEST_STEP = 0.25  # four thermocouples
_FINEST_STEP = 0.005  # below this a sensor counts as continuous
_NOTABLE_DRIFT = 0.05
_NEAR_A_LIMIT = 0.15
_FLOW_ERROR = 0.03  # of the heat meter, as a share of its reading
_FLOW_ZERO = 0.01  # what it may read at rest, as a share of the store's power
# A sensor that has jumped is believed after this long. One that drifts is followed with this time constant.
DOUBT_LASTS_S = 6 * HOUR_S


class LevelEstimator:
    def __init__(self, actuator: Actuator, reservoir: Reservoir, jumped_mwh: float = 0.0) -> None:
        self._actuator, self._reservoir = actuator, reservoir
        self._span_mwh = reservoir.max_mwh - min(reservoir.min_mwh, 0.0)
        self._last: AssetState | None = None
        self._noise = Noise()
        self._age_s = self._surprise_mwh = 0.0
        self._sensed_mwh = 0.0  # the reading, with the flow filled in between its steps
        self._drift_mwh = 0.0  # that, less the level by the flow
        self._unseen_mwh = 0.0  # what flowed in while the reading stood still
        self._resolution_mwh = math.inf  # the least that it has moved by
        self._has_stepped = False
        self._jumped_at_s: float | None = None
        self.jumped_mwh = jumped_mwh  # the level by the flow, less the reading
        self._stalled_at_mwh = math.nan  # a level that is known, whatever the sensor says
        self.drifts = False

    @property
    def level_mwh(self) -> float:
        level_mwh, reservoir = self._sensed_mwh - self._drift_mwh, self._reservoir
        if self._last is None or level_mwh == self._last.values[reservoir.point]:
            return level_mwh
        return min(max(level_mwh, min(reservoir.min_mwh, 0.0)), reservoir.max_mwh)

    @property
    def doubt_mwh(self) -> float:
        """How far the other level that could be true lies above `level_mwh`."""
        if self.jumped_mwh:
            return self.jumped_mwh
        drift_mwh = self._drift_mwh if abs(self._drift_mwh) > OUTLIER_SIGMAS * self._noise.sigma else 0.0
        return drift_mwh if self._step_mwh else drift_mwh - self._unseen_mwh

    @property
    def _step_mwh(self) -> float:
        coarse = self._has_stepped and self._resolution_mwh > _FINEST_STEP * self._span_mwh
        return self._resolution_mwh if coarse else 0.0

    def add(self, reading: AssetState, stale_s: float) -> str | None:
        """Returns what is wrong with the sensor, if it is frozen."""
        point = self._reservoir.point
        last, self._last = self._last, reading
        if self._jumped_at_s is None or reading.time_s < self._jumped_at_s:
            self._jumped_at_s = reading.time_s
        if reading.time_s - self._jumped_at_s > DOUBT_LASTS_S:
            self.jumped_mwh = 0.0
        read_mwh = reading.values[point]
        if last is None:
            self._sensed_mwh = read_mwh
            return None
        elapsed_s = max(reading.time_s - last.time_s, 0.0)
        # The first level is only as good as one noisy reading, so at first the mean of all counts.
        self._age_s += elapsed_s
        fades_s = min(self._age_s + 1, DOUBT_LASTS_S) if self._noise.sigma else DOUBT_LASTS_S
        if not abs(self.level_mwh - self._stalled_at_mwh) < LEVEL_TOLERANCE * self._span_mwh:
            self._drift_mwh *= math.exp(-elapsed_s / fades_s)
        if read_mwh != last.values[point]:
            self._move(last, reading, elapsed_s, stale_s)
            return None
        flow = reading.values.get(self._actuator.point, 0.0)
        if self._step_mwh or abs(flow) > _FLOW_ZERO * self._actuator.high:
            inflow_mwh = self._inflow_mwh(flow, min(elapsed_s, stale_s))
            inflow_mwh -= self._lost_mwh(elapsed_s) if self._step_mwh else 0.0
            self._unseen_mwh += inflow_mwh
            self._sensed_mwh += inflow_mwh
        # Until it has moved, nothing tells a stuck sensor from a coarse one.
        step_mwh = min(1.5 * self._resolution_mwh, LARGEST_STEP * self._span_mwh)
        if abs(self._unseen_mwh) > step_mwh + LEVEL_TOLERANCE * self._span_mwh:
            return f"frozen: {point} stays at {read_mwh:g} although energy flows; check the sensor"
        return None

    def stalled(self, told: float) -> None:
        """The store moves no heat although it is told to. Near a limit, that is where it is."""
        reservoir = self._reservoir
        limit_mwh = reservoir.min_mwh if reservoir.drained_mw(told) > 0 else reservoir.max_mwh
        if abs(self.level_mwh - limit_mwh) < _NEAR_A_LIMIT * self._span_mwh:
            self._drift_mwh, self._stalled_at_mwh = self._sensed_mwh - limit_mwh, limit_mwh

    def _move(self, last: AssetState, reading: AssetState, elapsed_s: float, stale_s: float) -> None:
        actuator, point = self._actuator, self._reservoir.point
        flows = [state.values[actuator.point] for state in (last, reading) if actuator.point in state.values]
        is_metered = len(flows) == 2 and elapsed_s <= stale_s
        lost_mwh = self._lost_mwh(elapsed_s)
        ends_mwh = [
            self._inflow_mwh(f, elapsed_s) for f in (flows if is_metered else (actuator.low, actuator.high))
        ]
        # What the flow explains: most likely `change_mwh`, and at most `slack_mwh` more or less.
        change_mwh = ends_mwh[1] - lost_mwh if is_metered else 0.0
        slack_mwh = max(abs(end - change_mwh) for end in ends_mwh) + _FLOW_ERROR * abs(change_mwh) + lost_mwh
        expected_mwh, read_mwh = self._sensed_mwh + change_mwh, reading.values[point]
        moved_mwh, was_stepping = read_mwh - last.values[point], bool(self._step_mwh)
        tolerance_mwh = LEVEL_TOLERANCE * self._span_mwh + OUTLIER_SIGMAS * self._noise.sigma
        self._learn_steps(read_mwh, moved_mwh, abs(read_mwh - expected_mwh) <= slack_mwh + tolerance_mwh)
        self._sensed_mwh, self._unseen_mwh = read_mwh, 0.0
        if step_mwh := self._step_mwh:
            reach_mwh = abs(change_mwh) + slack_mwh if abs(moved_mwh) < 1.5 * step_mwh else step_mwh
            edge_mwh = read_mwh - math.copysign(step_mwh / 2, moved_mwh)  # which it has just crossed
            low, high = sorted((edge_mwh, edge_mwh + math.copysign(min(reach_mwh, step_mwh), moved_mwh)))
            self._sensed_mwh = min(max(expected_mwh, low), high)
            if not was_stepping:  # the first crossing is the first exact level
                self._drift_mwh = 0.0
                return
        surprise_mwh = self._sensed_mwh - expected_mwh
        if is_metered and not step_mwh:
            # A steady drift is no noise, so it is the change from the last surprise that counts.
            self._noise.add(
                _shrunk(surprise_mwh - self._surprise_mwh, slack_mwh + 1e-9 * self._span_mwh) / math.sqrt(3)
            )
            self._surprise_mwh = surprise_mwh
        if abs(surprise_mwh) > slack_mwh + tolerance_mwh + step_mwh:
            self.jumped_mwh -= _shrunk(surprise_mwh, slack_mwh)
            self._jumped_at_s = reading.time_s
        else:
            self._drift_mwh = _shrunk(self._drift_mwh + surprise_mwh, slack_mwh)
        if abs(self.jumped_mwh) <= tolerance_mwh + step_mwh:
            self.jumped_mwh = 0.0
        notable_mwh = _NOTABLE_DRIFT * self._span_mwh + step_mwh + OUTLIER_SIGMAS * self._noise.sigma
        self.drifts = abs(self._drift_mwh) > notable_mwh / (2 if self.drifts else 1)

    def _learn_steps(self, read_mwh: float, moved_mwh: float, is_explained: bool) -> None:
        """Unlike a jump, a step follows a standstill under flow, or lands on a multiple of itself."""
        size_mwh = abs(moved_mwh)
        on_grid = not is_explained and abs(math.remainder(read_mwh, size_mwh)) < 0.01 * size_mwh
        is_step = bool(self._unseen_mwh) or on_grid
        if (is_step or is_explained) and size_mwh <= 1.001 * LARGEST_STEP * self._span_mwh:
            self._resolution_mwh = min(self._resolution_mwh, size_mwh)
            self._has_stepped = self._has_stepped or is_step

    def _inflow_mwh(self, flow: float, elapsed_s: float) -> float:
        return -self._reservoir.drained_mw(flow) * elapsed_s / HOUR_S

    def _lost_mwh(self, elapsed_s: float) -> float:
        return float(
            abs(self._sensed_mwh) * (1 - (1 - self._reservoir.loss_per_hour) ** (elapsed_s / HOUR_S))
        )


def _shrunk(value: float, by: float) -> float:
    return value - min(max(value, -by), by)
