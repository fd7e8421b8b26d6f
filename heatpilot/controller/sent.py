"""What has been sent and may still be on its way, or in force because a later message was lost."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from heatpilot.model.situation import Situation, Targets
from heatpilot.model.snapshot import AssetState

# A start or a stop is asked for this many setpoint lives before the tracker may change its mind.
_PATIENCE_LIVES = 10


class Switch(NamedTuple):
    runs: bool
    time_s: float


def _is_settled(switch: Switch, state: AssetState | None) -> bool:
    """Silence settles nothing: the reading that ends it may be older than the switch."""
    return state is not None and (state.running == switch.runs or not state.available)


class Sent:
    def __init__(self) -> None:
        # A change of mind before a start or a stop is confirmed could reach a unit whose run time has begun.
        self.unconfirmed: dict[str, Switch] = {}
        self._peaks: dict[tuple[str, str], deque[tuple[float, float]]] = {}  # time and value; values fall
        self._spans_a_cycle = False
        self._ramping: Targets = {}

    def expire(self, situation: Situation) -> None:
        now_s, timing = situation.now_s, situation.timing
        self._spans_a_cycle = timing.cover_s > timing.cycle_s
        if self.unconfirmed:
            patience_s = max(timing.life_s, _PATIENCE_LIVES * situation.site.control.setpoint_ttl_s)
            self.unconfirmed = {
                name: switch
                for name, switch in self.unconfirmed.items()
                if not _is_settled(switch, situation.states.get(name))
                and abs(now_s - switch.time_s) < patience_s
            }
        for peaks in self._peaks.values():
            while peaks and not 0 <= now_s - peaks[0][0] < timing.cover_s:
                peaks.popleft()

    def with_commands(self, states: Mapping[str, AssetState]) -> Mapping[str, AssetState]:
        """The states, with the last command added to each ramping asset that does not read as commanded."""
        at_odds = {
            name: replace(states[name], last_command=values)
            for name, values in self._ramping.items()
            if name in states and any(states[name].values.get(p, v) != v for p, v in values.items())
        }
        return {**states, **at_odds} if at_odds else states

    def highest(self, asset: str, point: str, state: AssetState) -> float:
        """The most that an actuator may be acting on. A tick longer than a setpoint's life hides all that."""
        if not self._spans_a_cycle:
            return 0.0
        peaks = self._peaks.get((asset, point))
        return max(peaks[0][1] if peaks else 0.0, state.values.get(point, 0.0))

    def note(self, guarded: Targets, situation: Situation) -> None:
        self._ramping = {
            name: values
            for name, values in guarded.items()
            if situation.actuators[name][0].ramp_per_s < math.inf
        }
        for name, values in guarded.items():
            actuators = situation.actuators[name]
            main = actuators[0]
            runs = values[main.point] > 0
            if (main.min_up_s or main.min_down_s) and runs != situation.states[name].running:
                self.unconfirmed.setdefault(name, Switch(runs, situation.now_s))
            for actuator in actuators:
                if actuator.electricity_per_unit:
                    peaks = self._peaks.setdefault((name, actuator.point), deque())
                    while peaks and peaks[-1][1] <= values[actuator.point]:
                        peaks.pop()
                    peaks.append((situation.now_s, values[actuator.point]))
