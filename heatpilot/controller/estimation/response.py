"""How a producer or a store answers its commands: its lag, its start delay, and the most that it gives."""

import math
from dataclasses import replace
from typing import NamedTuple

from heatpilot.controller.dispatch.sent import Command
from heatpilot.controller.estimation.filters import SLOWEST_SAMPLING_S, FlowFilter
from heatpilot.model.actuator import Actuator, Role
from heatpilot.model.snapshot import AssetState
from heatpilot.model.time import DAY_S, MINUTE_S

# Shares of the range.
NO_OUTPUT = 0.03  # a meter may read this much at rest
SHORT = 0.04  # above a meter's ordinary bias
ASTRAY = 0.2  # above a balancing unit's usual trim too
REPLANNED = 0.05  # a smaller change of the capacity waits for the next plan

SETTLING_S = 5 * MINUTE_S  # longer than an ordinary dead time
ASTRAY_S = 10 * MINUTE_S
LONGEST_START_S = 30 * MINUTE_S
_PROMPT_START_S = MINUTE_S
# An output that closes less than this share of its gap while it should settle is not on its way.
_APPROACHING = 0.2
# A capacity that nothing has confirmed for this long is forgotten, so the next plan tries the rating.
CAPACITY_LASTS_S = DAY_S

_LAGS_S = (0.0, 15.0, 30.0, 60.0, 120.0, 180.0, 240.0, 360.0, 600.0, 900.0)
_LAG_SAMPLES = 12
_LAG_FORGETS = 0.998  # each sample
_BIAS = 0.05


class TrackingFault(NamedTuple):
    """A unit that does not follow its setpoint."""

    point: str
    measured: float  # what it is counted on for
    told: float  # what it is still told, so that its return shows at once


def least_telling(actuator: Actuator) -> float:
    """The lowest command at which a producer's meter must show whether it obeys."""
    return max(actuator.min_on, 3 * NO_OUTPUT * actuator.high)


class LagModel:
    """First-order lags of several lengths, run side by side. The one that fits the readings best is used."""

    def __init__(self, lag_s: float, span: float) -> None:
        self._best = min(range(len(_LAGS_S)), key=lambda index: abs(_LAGS_S[index] - lag_s))
        self._moving = NO_OUTPUT * span  # the lags cannot be told apart while their outputs are this close
        self.settle(0.0)
        self.forget()

    @property
    def lag_s(self) -> float:
        return _LAGS_S[self._best]

    @property
    def output(self) -> float:
        return self._outputs[self._best]

    def settle(self, output: float) -> None:
        self._outputs = [output] * len(_LAGS_S)

    def forget(self) -> None:
        self._sums, self._samples = [(0.0, 0.0)] * len(_LAGS_S), 0

    def follow(self, told: float, elapsed_s: float) -> None:
        if elapsed_s > SLOWEST_SAMPLING_S or abs(self._outputs[-1] - told) + abs(self.output - told) < 1e-9:
            self.settle(told)
        elif elapsed_s > 0:
            lagging = zip(self._outputs[1:], _LAGS_S[1:], strict=True)
            self._outputs = [told, *(told + (y - told) * math.exp(-elapsed_s / lag) for y, lag in lagging)]

    def fit(self, reading: float) -> None:
        if abs(self._outputs[0] - self._outputs[-1]) <= self._moving:
            return
        self._sums = [
            (_LAG_FORGETS * cross + y * reading, _LAG_FORGETS * square + y * y)
            for (cross, square), y in zip(self._sums, self._outputs, strict=True)
        ]
        self._samples += 1
        if self._samples % _LAG_SAMPLES == 0:
            self._best = min(range(len(_LAGS_S)), key=lambda index: _misfit(*self._sums[index]))


def _misfit(cross: float, square: float) -> float:
    """The sum of squared errors, less a constant, once the meter's bias is allowed for."""
    gain = min(max(cross / square, 1 - _BIAS), 1 + _BIAS) if square else 1.0
    return gain * (gain * square - 2 * cross)


class UnitResponse:
    """`rated` is the unit's first actuator. `earlier` is what was known of it before a restart."""

    def __init__(self, rated: Actuator, earlier: AssetState | None, *, may_derate: bool) -> None:
        self._rated, self._span, self._may_derate = rated, rated.high - rated.low, may_derate
        self.flow = FlowFilter()
        self.lag = LagModel(0.0 if earlier is None else earlier.lag_s, self._span)
        self.start_delay_s = 0.0 if earlier is None else earlier.start_delay_s
        self.capacity_mw = math.inf if earlier is None else earlier.capacity_mw
        self.reported_mw = self.capacity_mw  # which moves only in steps that are worth a new plan
        self.revision = 0
        self.fault: TrackingFault | None = None
        self.stalled = False  # a store that moves no heat although it is told to
        self._reading: AssetState | None = None
        self._now_s = -math.inf
        self._confirmed_s: float | None = None  # when it last stood at that capacity
        self._dark_s: tuple[float, float] | None = None  # the first and last reading without output
        self._gap: tuple[float, float] | None = None  # since when it is off its command, and from what value

    def observe(self, state: AssetState, command: Command | None, now_s: float, *, trimmed: bool) -> None:
        """A `trimmed` unit balances the network, so its reading says nothing of its command."""
        point = self._rated.point
        elapsed_s, self._now_s = now_s - self._now_s, now_s
        is_new, self._reading = state is not self._reading and point in state.values, state
        if is_new:
            self.flow.add(state.values[point], state.time_s)
        if self._confirmed_s is None or now_s < self._confirmed_s:
            self._confirmed_s = now_s
        if self.capacity_mw < math.inf and now_s - self._confirmed_s > CAPACITY_LASTS_S:
            self._set_capacity(math.inf)
        if command is None or not state.available or point not in state.values:
            self.fault, self.stalled, self._dark_s, self._gap = None, False, None, None
            self.lag.settle(self.flow.value)
            return
        told = command.values[point]
        self.lag.follow(min(told, self.capacity_mw), elapsed_s)
        if is_new:
            self._watch_darkness(state, command, trimmed)
            if self.flow.value > self.capacity_mw + self.flow.sigma:
                self._recover(told, command.high)
            if trimmed:
                self.fault = self._gap = None
            elif self._dark_s is None or self._rated.role is Role.STORE:
                self.lag.fit(state.values[point])
                self._watch_gap(state.time_s, told, command.high)
        if self._dark_s is not None and self._rated.role is Role.PRODUCER:
            self.lag.settle(0.0)

    def estimate(self, state: AssetState, command: Command | None, *, says_running: bool) -> AssetState:
        """The reading with what is estimated. `says_running` is whether the device tells if it runs."""
        point = self._rated.point
        if point in state.values and state.values[point] != self.flow.value:
            state = replace(state, values={**state.values, point: self.flow.value})
        if self.capacity_mw < math.inf or self.lag.lag_s or self.start_delay_s:
            state = replace(
                state, capacity_mw=self.capacity_mw, lag_s=self.lag.lag_s, start_delay_s=self.start_delay_s
            )
        if command is None or not state.available or self._rated.role is Role.STORE:
            return state
        told = command.values[point]
        if self._rated.min_on and not says_running and state.running != (told > 0):
            # A meter shows a start or a stop late, and one that is wrong must not begin a run time.
            on_its_way = self._now_s - command.switched_s < self._patience_s and self.fault is None
            agrees = abs(self.flow.value - told) <= NO_OUTPUT * self._span
            if (on_its_way and state.since_s <= command.switched_s) or agrees or (command.hold and not told):
                state = replace(state, running=told > 0, since_s=command.switched_s)
        if self._dark_s is not None and self.fault is None and told:
            waited_s = self._dark_s[1] - command.switched_s - self._rated.start_s
            if waited_s >= (0.0 if self.start_delay_s else _PROMPT_START_S):
                state = replace(state, starting=True)
        return state

    @property
    def _patience_s(self) -> float:
        return max(LONGEST_START_S, 2 * self.start_delay_s) + self._rated.start_s

    def _watch_darkness(self, state: AssetState, command: Command, trimmed: bool) -> None:
        """Notes the time in which it is told to give something, and gives nothing."""
        rated, time_s, told = self._rated, state.time_s, command.values[self._rated.point]
        read, nothing = state.values[rated.point], NO_OUTPUT * rated.high
        if rated.role is Role.STORE:
            # What balances may be trimmed to rest from a small command, but hardly from a large one.
            is_dark = abs(told) > (2 * nothing if trimmed else nothing / 10) and abs(read) <= min(
                nothing, abs(told) / 5
            )
            first_s = min(command.sent_s if self._dark_s is None else self._dark_s[0], time_s)
            self._dark_s = (first_s, time_s) if is_dark else None
            self.stalled = is_dark and time_s - first_s >= SETTLING_S
            return
        dark_s = self._dark_s
        if told > 2 * nothing and read <= nothing and time_s > command.switched_s and not trimmed:
            self._dark_s = first_s, _ = (time_s if dark_s is None else min(dark_s[0], time_s), time_s)
            has_started = first_s - command.switched_s > self._patience_s
            if time_s - first_s >= (ASTRAY_S if has_started else self._patience_s):
                self.fault = TrackingFault(rated.point, 0.0, min(told, least_telling(rated)))
        elif dark_s is not None:
            self._dark_s = self.fault = None
            # Sparser readings teach no start delay, so a simulation with a longer tick lacks reserve room.
            was_a_start = dark_s[0] - command.switched_s <= SLOWEST_SAMPLING_S
            waited_s = dark_s[1] - command.switched_s
            if was_a_start and told and not trimmed and 0 < waited_s < self._patience_s:
                self.start_delay_s = waited_s if waited_s >= _PROMPT_START_S else 0.0
                self.revision += 1

    def _watch_gap(self, time_s: float, told: float, high: float) -> None:
        read = self.flow.value
        gap = min(told, high) - read
        can_be_capacity = self._may_derate and gap > 0 and read >= (1 - _BIAS) * self._rated.min_on
        if abs(gap) <= (SHORT if can_be_capacity else ASTRAY) * self._span + self.flow.sigma:
            self.fault = self._gap = None
        elif self.fault is not None:
            self.fault = self.fault._replace(measured=read, told=told)
        elif self._gap is None or time_s < self._gap[0]:
            self._gap = (time_s, read)
        elif time_s - self._gap[0] >= (SETTLING_S if can_be_capacity else ASTRAY_S):
            has_settled, self._gap = abs(read - self._gap[1]) < _APPROACHING * abs(gap), (time_s, read)
            if has_settled and can_be_capacity:
                self._confirmed_s = time_s
                if read < self.capacity_mw - self.flow.sigma:
                    self.lag.forget()  # a ceiling looks like a long lag
                    self._set_capacity(max(read, self._rated.min_on))
            elif has_settled:
                self.fault = TrackingFault(self._rated.point, read, told)

    def _recover(self, told: float, high: float) -> None:
        """It gives more than its capacity was thought to be."""
        read, near = self.flow.value, SHORT / 2 * self._span
        follows = told > self.capacity_mw + 2 * near and read > told - near
        self._set_capacity(math.inf if follows or read > high - near else read)

    def _set_capacity(self, capacity_mw: float) -> None:
        self.capacity_mw = capacity_mw
        if abs(capacity_mw - self.reported_mw) > REPLANNED * self._span:
            self.reported_mw, self.revision = capacity_mw, self.revision + 1
