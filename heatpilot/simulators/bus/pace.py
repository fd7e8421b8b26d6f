"""How fast simulated time passes. It can be paused, stepped and given another speed while it runs."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

from pydantic import Field

from heatpilot.model.messages.payloads import Payload
from heatpilot.model.time import format_time

ORDER_TOPIC, STATE_TOPIC = "pace/set", "pace"
MAX_SPEED = 1e9
MAX_STEPS = 1_000_000
BEHIND_S = 1.0
_REPORT_EVERY_S = 1.0


class PaceOrder(Payload):
    """`pace/set`: from `heatpilot pace`; not retained.

    With no key it only asks for the state.
    """

    paused: bool | None = Field(None, description="true or false")
    step: int = Field(0, ge=0, le=MAX_STEPS, description=f"a whole number of ticks, up to {MAX_STEPS}")
    """End so many ticks at once, then pause."""
    speed: float | None = Field(
        None, gt=0, le=MAX_SPEED, description=f"a number above 0, up to {MAX_SPEED:g}"
    )
    """Run at so many times real time, without waiting for the controller."""
    lockstep: Literal[True] | None = Field(None, description="true, or give a speed")
    """Wait for the controller at each tick."""
    id: str = Field("", max_length=64, description="a text of at most 64 characters")


class PaceState(Payload):
    """`pace`: from the simulator; not retained.

    Sent after each order, whose `id` it repeats, and about once a second. In lock-step `speed` is null.
    """

    time: str
    paused: bool
    steps_left: int
    speed: float | None  # None in lock-step
    lag_s: float
    id: str  # of the last order


class Pace:
    """The lag is the real time by which a tick ended late. It is made up, unless the pace is changed."""

    def __init__(
        self,
        start_s: float,
        report: Callable[[PaceState], None],
        tell: Callable[[str], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.speed: float | None = None
        self.paused = False
        self.lag_s = self.max_lag_s = 0.0
        self._report, self._tell, self._clock = report, tell, clock
        self._time_s = self._tick_end_s = start_s
        self._from_s, self._since_s = start_s, clock()  # a simulated time, and the real time that it had
        self._report_at_s = self._since_s
        self._steps = 0
        self._order_id = ""
        self._behind = False
        self._changed = asyncio.Event()

    def start(self) -> None:
        self._since_s = self._clock()

    def obey(self, order: PaceOrder) -> None:
        if order.paused is not None or order.step or order.speed or order.lockstep:
            now_s = self._clock()
            if self.speed is not None and not self.paused:
                self._from_s = min(self._from_s + (now_s - self._since_s) * self.speed, self._tick_end_s)
            self._since_s, self.lag_s = now_s, 0.0
        if order.speed or order.lockstep:
            self.speed = order.speed
        if order.paused is not None:
            self.paused, self._steps = order.paused, 0
        if order.step:
            self.paused, self._steps = True, self._steps + order.step
        self._order_id = order.id
        self._changed.set()
        self.report()

    def report(self) -> None:
        self._report_at_s = self._clock() + _REPORT_EVERY_S
        self._report(
            PaceState(
                time=format_time(self._time_s),
                paused=self.paused,
                steps_left=self._steps,
                speed=self.speed,
                lag_s=round(self.lag_s, 3),
                id=self._order_id,
            )
        )

    def begin_tick(self, start_s: float, end_s: float) -> None:
        self._time_s, self._tick_end_s = start_s, end_s

    async def until_due(self) -> None:
        """Returns when the tick may end."""
        if (self.paused and not self._steps) or self._clock() >= self._report_at_s:
            self.report()
        await asyncio.sleep(0)  # however late it is, orders and field-bus clients get their turn
        while not self._may_end():
            self._changed.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(None if self.paused else self._early_s()):
                    await self._changed.wait()
        if self.paused or self.speed is None:
            self._steps = max(self._steps - 1, 0)
            self._from_s, self._since_s = self._tick_end_s, self._clock()
        else:
            self._note_lag(-self._early_s())

    def _may_end(self) -> bool:
        return self._steps > 0 if self.paused else self._early_s() <= 0

    def _early_s(self) -> float:
        if self.speed is None:
            return 0.0
        return self._since_s + (self._tick_end_s - self._from_s) / self.speed - self._clock()

    def _note_lag(self, lag_s: float) -> None:
        self.lag_s, self.max_lag_s = lag_s, max(self.max_lag_s, lag_s)
        if lag_s > BEHIND_S and not self._behind:
            self._tell(f"{lag_s:.1f} s behind real time; if that grows, lower the speed or lengthen --tick")
        self._behind = lag_s > (BEHIND_S / 2 if self._behind else BEHIND_S)
