import asyncio

from heatpilot.simulators.bus.pace import Pace, PaceOrder
from tests.support.daemon import in_loop


class Rig:
    """Ticks of 60 s at 60 times real time, on a clock that the test moves."""

    def __init__(self):
        self.now_s, self.lines, self.states, self._ticks = 0.0, [], [], 0
        self.pace = Pace(0.0, self.states.append, self.lines.append, lambda: self.now_s)
        self.pace.speed = 60

    def tick(self):
        self.pace.begin_tick(60 * self._ticks, 60 * (self._ticks + 1))
        self._ticks += 1
        return asyncio.create_task(self.pace.until_due())

    async def order(self, at_s, **keys):
        self.now_s = at_s
        self.pace.obey(PaceOrder(**keys))
        for _ in range(10):
            await asyncio.sleep(0)


@in_loop
async def test_lag_is_reported_told_once_and_made_up():
    rig, lags_s = Rig(), []
    rig.now_s = 4
    for _ in range(4):
        await rig.tick()
        lags_s.append(rig.pace.lag_s)
    assert lags_s == [3, 2, 1, 0] and rig.pace.max_lag_s == 3
    assert len(rig.lines) == 1 and "3.0 s behind" in rig.lines[0]


@in_loop
async def test_a_pause_is_no_lag_and_a_new_speed_holds_for_the_rest_of_the_tick():
    rig = Rig()
    tick = rig.tick()
    await rig.order(0.5, paused=True)
    await rig.order(100, paused=False, speed=10)  # 30 s are left
    await rig.order(102.9)
    assert not tick.done()
    await rig.order(103)
    assert tick.done() and rig.pace.max_lag_s == 0


@in_loop
async def test_steps_end_at_once_and_then_it_waits():
    rig = Rig()
    await rig.order(0, step=2)
    await rig.tick()
    await rig.tick()
    third = rig.tick()
    await rig.order(1000)
    assert not third.done()
    assert (rig.states[-1].time, rig.states[-1].paused) == ("1970-01-01T00:02:00Z", True)
    await rig.order(1000, paused=False, lockstep=True)
    assert third.done()
