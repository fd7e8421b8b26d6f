"""What has been sent and may still be on its way, or in force because a later message was lost."""

import math
from collections import deque
from collections.abc import Collection, Mapping
from typing import NamedTuple

from heatpilot.model.cycle import METER_ERROR, DispatchInputs, Targets
from heatpilot.model.limits import ramp_start
from heatpilot.model.snapshot import AssetState

# A start or a stop is asked for this many setpoint lives before the tracker may change its mind.
_PATIENCE_LIVES = 10


class Switch(NamedTuple):
    runs: bool
    time_s: float


class Command(NamedTuple):
    """An asset's last setpoint."""

    values: Mapping[str, float]
    main: float  # the value of its first actuator
    high: float  # the most that the conditions let that be
    hold: bool
    ramps: bool
    sent_s: float
    expires_s: float
    reached_s: float  # when its ramp has had the time for all its moves
    switched_s: float  # when it last left zero, or came to it


def _is_settled(switch: Switch, state: AssetState | None) -> bool:
    """Silence settles nothing: the reading that ends it may be older than the switch."""
    return state is not None and (state.running == switch.runs or not state.available)


class Sent:
    def __init__(self) -> None:
        self.commands: dict[str, Command] = {}
        # A change of mind before a start or a stop is confirmed could reach a unit whose run time has begun.
        self.unconfirmed: dict[str, Switch] = {}
        self._peaks: dict[tuple[str, str], deque[tuple[float, float]]] = {}  # time and value; values fall
        self._spans_a_cycle = False

    def in_force(
        self, read: Mapping[str, AssetState], local: Collection[str], now_s: float
    ) -> dict[str, Command]:
        """The commands that devices still obey. Any other asset is next taken over where it stands."""
        self.commands = {
            name: command
            for name, command in self.commands.items()
            if 2 * command.sent_s - command.expires_s < now_s < command.expires_s
            and name not in local
            and (name not in read or read[name].available)
        }
        for name in [
            name for name, switch in self.unconfirmed.items() if _is_settled(switch, read.get(name))
        ]:
            del self.unconfirmed[name]
        return self.commands

    def shift(self, by_s: float) -> None:
        """Our clock has stepped by so much."""
        times = ("sent_s", "expires_s", "reached_s", "switched_s")
        for name, command in self.commands.items():
            self.commands[name] = command._replace(**{key: getattr(command, key) + by_s for key in times})
        self.unconfirmed = {
            name: Switch(runs, at_s + by_s) for name, (runs, at_s) in self.unconfirmed.items()
        }
        self._peaks = {
            key: deque((at_s + by_s, v) for at_s, v in peaks) for key, peaks in self._peaks.items()
        }

    def expire(self, inputs: DispatchInputs) -> None:
        now_s, timing = inputs.now_s, inputs.timing
        self._spans_a_cycle = timing.cover_s > timing.cycle_s
        if self.unconfirmed:
            patience_s = max(timing.life_s, _PATIENCE_LIVES * inputs.site.control.setpoint_ttl_s)
            self.unconfirmed = {
                name: switch
                for name, switch in self.unconfirmed.items()
                if abs(now_s - switch.time_s) < patience_s
            }
        for peaks in self._peaks.values():
            while peaks and not 0 <= now_s - peaks[0][0] < timing.cover_s:
                peaks.popleft()

    def highest(self, asset: str, point: str, state: AssetState) -> float:
        """The most that an actuator may be acting on. A tick longer than a setpoint's life hides all that."""
        if not self._spans_a_cycle:
            return 0.0
        peaks, read = self._peaks.get((asset, point)), state.values.get(point, 0.0)
        told = peaks[0][1] if peaks else 0.0
        return read if read > told * (1 + METER_ERROR) else told

    def note(self, guarded: Targets, inputs: DispatchInputs, held: Collection[str]) -> None:
        now_s = inputs.now_s
        for name, values in guarded.items():
            actuators, state = inputs.actuators[name], inputs.states[name]
            main = actuators[0]
            value, last = values[main.point], self.commands.get(name)
            if (main.min_up_s or main.min_down_s) and (value > 0) != state.running:
                self.unconfirmed.setdefault(name, Switch(value > 0, now_s))
            before = (state.running or not main.min_on) and state.values.get(main.point, 0.0)
            switched_s = -math.inf if last is None else min(last.switched_s, now_s)
            if bool(value) != bool(before if last is None else last.main):
                switched_s = now_s
            ramps, reached_s = main.ramp_per_s < math.inf, now_s + state.ramp_used_s
            if ramps and main.ramp_per_s and (start := ramp_start(main, state)) is not None:
                reached_s += abs(max(value, main.min_on) - max(start, main.min_on)) / main.ramp_per_s
            self.commands[name] = Command(
                values,
                value,
                main.high,
                name in held,
                ramps,
                now_s,
                now_s + inputs.timing.life_s,
                min(reached_s, now_s + inputs.timing.cycle_s),
                switched_s,
            )
            for actuator in actuators if self._spans_a_cycle else ():
                if actuator.electricity_per_unit:
                    peaks = self._peaks.setdefault((name, actuator.point), deque())
                    while peaks and peaks[-1][1] <= values[actuator.point]:
                        peaks.pop()
                    peaks.append((now_s, values[actuator.point]))
