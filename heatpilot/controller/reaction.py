"""Whether a reading is worth a dispatch cycle before the next one is due."""

import math
from collections import deque

from heatpilot.model.cycle import Cycle
from heatpilot.model.messages import Telemetry
from heatpilot.model.site import SITE_SOURCE

LOAD_CHANGE_SHARE = 0.02
MOST_IN_A_PERIOD = 10
SCAN_S = 0.002  # readings that were sent together go into one cycle
_REST_PER_WORK = 4  # so that a large site's cycles cannot fill the event loop
_DEAD_BANDS = 3  # a change that noise seldom feigns


class Reaction:
    """Only a trip or a changed heat load counts. Other readings answer to setpoints, and would feed back.

    All its times are on a monotonic clock.
    """

    def __init__(self) -> None:
        self._last: Cycle | None = None
        self._rested_s = -math.inf
        self._granted_s: deque[float] = deque(maxlen=MOST_IN_A_PERIOD)

    def note(self, cycle: Cycle, now_s: float, cpu_s: float) -> None:
        self._last, self._rested_s = cycle, now_s + _REST_PER_WORK * cpu_s

    def wait_s(self, reading: Telemetry, now_s: float) -> float | None:
        """How long until the early cycle that this reading calls for, or None. Each answer counts as one."""
        last = self._last
        if last is None or not _is_news(reading, last):
            return None
        period_s = last.situation.timing.cycle_s
        # Each cycle may switch a whole period's share of an agent's members.
        if any(asset.has_agent for asset in last.situation.site.assets.values()):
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
    for network, table in last.situation.site.heat_networks.items():
        name, share = table.metered.load_series, table.metered.load_share
        if name in reading.values and name in used:
            change_mw = abs(reading.values[name] - used[name])
            is_noise = change_mw * share < _DEAD_BANDS * last.situation.dead_bands_mw.get(network, 0.0)
            if change_mw > LOAD_CHANGE_SHARE * abs(used[name]) and not is_noise:
                return True
    return False
