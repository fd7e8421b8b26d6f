"""The plan loop and the dispatch loop in real time, with early cycles for news."""

import asyncio
import logging
import math
import time
from collections import deque
from datetime import UTC, datetime

from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.base import BaseTrigger

from heatpilot.controller.events import ClockStepped, Dispatch, Input, PlanIfDue
from heatpilot.controller.runtime.daemon import Daemon
from heatpilot.model.cycle import Cycle
from heatpilot.model.messages.decoded import Telemetry
from heatpilot.model.messages.payloads import Clock
from heatpilot.model.site.site import SITE_SOURCE
from heatpilot.model.time import DAY_S, floor_time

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
        period_s = last.inputs.timing.cycle_s
        # Each cycle may switch a whole period's share of an agent's members.
        if any(asset.has_agent for asset in last.inputs.site.assets.values()):
            return None
        due_s = max(now_s + SCAN_S, self._rested_s)
        if len(self._granted_s) == MOST_IN_A_PERIOD:
            due_s = max(due_s, self._granted_s[0] + period_s)
        self._granted_s.append(due_s)
        return due_s - now_s


def _is_news(reading: Telemetry, last: Cycle) -> bool:
    if reading.source != SITE_SOURCE:
        return not reading.available and reading.source in last.guarded
    used = last.inputs.measured
    for network, table in last.inputs.site.heat_networks.items():
        name, share = table.metered.load_series, table.metered.load_share
        if name in reading.values and name in used:
            change_mw = abs(reading.values[name] - used[name])
            is_noise = change_mw * share < _DEAD_BANDS * last.inputs.dead_bands_mw.get(network, 0.0)
            if change_mw > LOAD_CHANGE_SHARE * abs(used[name]) and not is_noise:
                return True
    return False


log = logging.getLogger(__name__)

BURST_S = 0.2  # inputs that arrive within this time go into one plan
WATCH_EVERY_S = 0.5
JUMP_S = 1.0


class EveryMultiple(BaseTrigger):  # type: ignore[misc]
    """Fires at the multiples of a period since midnight UTC, and never catches up on missed ones."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        after_s = now.timestamp() + 1e-5  # so that rounding cannot give `now` itself
        midnight_s = floor_time(after_s, DAY_S)
        offset_s = floor_time(after_s - midnight_s, self._period_s) + self._period_s
        return datetime.fromtimestamp(midnight_s + min(offset_s, DAY_S), UTC)


class WallClock:
    """Inputs are handled as they arrive. No dispatch waits for a solve."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._after_burst: asyncio.TimerHandle | None = None
        self._reaction = Reaction()
        self._early: asyncio.TimerHandle | None = None
        self._dispatched_s = time.monotonic()
        # A late cycle is still wanted, however late, but only once.
        defaults = {"coalesce": True, "misfire_grace_time": None}
        self._scheduler = AsyncIOScheduler(timezone=UTC, job_defaults=defaults)
        self._periods_s: tuple[float, float] | None = None  # of the schedules, while they run
        self._offset_s, self._has_stepped = self.now_s() - time.monotonic(), False

    def now_s(self) -> float:
        return time.time()

    def receive(self, message: Input | Clock) -> None:
        if isinstance(message, Clock):
            return
        self._notice_step()
        self._daemon.feed(message)
        if self._after_burst is None:
            self._after_burst = asyncio.get_running_loop().call_later(BURST_S, self._burst_ended)
        if (
            self._early is None
            and isinstance(message, Telemetry)
            and (wait_s := self._reaction.wait_s(message, time.monotonic())) is not None
        ):
            self._early = asyncio.get_running_loop().call_later(wait_s, self._send_setpoints)

    def solved(self) -> None:
        self._send_setpoints()

    def orders_changed(self) -> None:
        control = self._daemon.controller.site.control
        if self._periods_s not in (None, (control.step_s, control.dispatch_every_s)):
            self._lay_schedules()
        self._cycle()

    def stalled(self) -> bool:
        period_s = self._daemon.controller.site.control.dispatch_every_s
        return time.monotonic() - self._dispatched_s > 3 * period_s + 5

    async def run(self) -> None:
        self._scheduler.start()
        try:
            while True:
                self._lay_schedules()
                # The scheduler waits for a time of day, which a backward step puts out of reach.
                while not self._has_stepped:
                    await asyncio.sleep(WATCH_EVERY_S)
                    self._notice_step()
                self._has_stepped = False
                self._cycle()
        finally:
            self._periods_s = None
            self._scheduler.pause()
            self._scheduler.shutdown(wait=False)
            for timer in (self._after_burst, self._early):
                if timer is not None:
                    timer.cancel()

    def _lay_schedules(self) -> None:
        control = self._daemon.controller.site.control
        self._periods_s = (control.step_s, control.dispatch_every_s)
        self._scheduler.remove_all_jobs()
        self._scheduler.add_job(self._plan, EveryMultiple(control.step_s))
        self._scheduler.add_job(self._dispatch, EveryMultiple(control.dispatch_every_s))

    def _notice_step(self) -> None:
        before_s, self._offset_s = self._offset_s, self.now_s() - time.monotonic()
        if abs(by_s := self._offset_s - before_s) > JUMP_S:
            log.warning("the system clock stepped by %+.1f s", by_s)
            self._has_stepped = True
            self._daemon.feed(ClockStepped(by_s))

    def _burst_ended(self) -> None:
        self._after_burst = None
        self._daemon.feed(PlanIfDue())

    # The jobs are coroutines, or the scheduler would run them in threads.
    async def _plan(self) -> None:
        self._daemon.feed(PlanIfDue())

    async def _dispatch(self) -> None:
        self._cycle()

    def _cycle(self) -> None:
        self._dispatched_s = time.monotonic()
        self._notice_step()
        self._daemon.feed(PlanIfDue())
        self._send_setpoints()

    def _send_setpoints(self) -> None:
        if self._early is not None:
            self._early.cancel()
            self._early = None
        before_s = time.thread_time()
        for effect in self._daemon.feed(Dispatch()):
            if isinstance(effect, Cycle):
                self._reaction.note(effect, time.monotonic(), time.thread_time() - before_s)
