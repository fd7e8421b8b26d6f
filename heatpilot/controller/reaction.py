"""Whether a reading is worth a dispatch cycle before the next one is due."""

import math
from collections import deque

from heatpilot.model.assets.tank_fleet import TankFleet
from heatpilot.model.cycle import Cycle
from heatpilot.model.messages import Telemetry
from heatpilot.model.site import SITE_SOURCE

LOAD_CHANGE_SHARE = 0.02
MOST_IN_A_PERIOD = 10
SCAN_S = 0.002  # readings that were sent together go into one cycle
_REST_PER_WORK = 4  # so that a large site's cycles cannot fill the event loop
_RAMP_SHARE = 0.25  # of a period


class Reaction:
    """Only a trip or a changed heat load counts. Other readings answer to setpoints, and would feed back.

    All its times are on a monotonic clock.
    """

    def __init__(self) -> None:
        self._last: Cycle | None = None
        self._rested_s = -math.inf
        self._granted_s: deque[float] = deque(maxlen=MOST_IN_A_PERIOD)
        self._ramped_s: dict[tuple[str, str], float] = {}  # when each has had the time for all its moves

    def note(self, cycle: Cycle, now_s: float, cpu_s: float) -> None:
        last, self._last = self._last, cycle
        self._rested_s = now_s + _REST_PER_WORK * cpu_s
        situation = cycle.situation
        for name, values in cycle.guarded.items():
            before = (last and last.guarded.get(name)) or situation.states[name].values
            for actuator in situation.actuators[name]:
                if 0 < actuator.ramp_per_s < math.inf:
                    key, move = (name, actuator.point), values[actuator.point] - before.get(actuator.point, 0)
                    needs_s = min(abs(move) / actuator.ramp_per_s, situation.timing.cycle_s)
                    from_s = max(self._ramped_s.get(key, now_s), now_s)
                    self._ramped_s[key] = min(from_s + needs_s, now_s + 3 * situation.timing.cycle_s)

    def wait_s(self, reading: Telemetry, now_s: float) -> float | None:
        """How long until the early cycle that this reading calls for, or None. Each answer counts as one."""
        last = self._last
        if last is None or not _is_news(reading, last):
            return None
        period_s = last.situation.timing.cycle_s
        # Each cycle may use a whole period's ramp, and switch a period's share of tanks.
        if max(self._ramped_s.values(), default=now_s) > now_s + _RAMP_SHARE * period_s:
            return None
        if any(isinstance(asset, TankFleet) for asset in last.situation.site.assets.values()):
            return None
        due_s = max(now_s + SCAN_S, self._rested_s)
        if len(self._granted_s) == MOST_IN_A_PERIOD:
            due_s = max(due_s, self._granted_s[0] + period_s)
        self._granted_s.append(due_s)
        return due_s - now_s


def _is_news(reading: Telemetry, last: Cycle) -> bool:
    if reading.source != SITE_SOURCE:
        return not reading.available and reading.source in last.guarded
    used = last.situation.measured
    loads = (network.metered.load_series for network in last.situation.site.heat_networks.values())
    return any(
        abs(reading.values[name] - used[name]) > LOAD_CHANGE_SHARE * abs(used[name])
        for name in loads
        if name in reading.values and name in used
    )
