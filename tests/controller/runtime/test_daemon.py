"""The daemon and its clocks, around a controller that only takes notes."""

import asyncio
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import pytest

from heatpilot.controller.events import (
    Dispatch,
    Health,
    PlanIfDue,
    Rejected,
    Solve,
    Solved,
    TickLength,
    Unreadable,
)
from heatpilot.controller.runtime import bus_clock, wall_clock
from heatpilot.controller.runtime.bus_clock import BusClock
from heatpilot.controller.runtime.daemon import Daemon
from heatpilot.controller.runtime.log import DaemonLog
from heatpilot.controller.runtime.rate_limit import MessageRate, RateLimit
from heatpilot.controller.runtime.wall_clock import EveryMultiple, WallClock
from heatpilot.model.messages.decoded import Setpoint, Status, Telemetry
from heatpilot.model.messages.payloads import Clock, ClockAck
from tests.support.daemon import empty_plan, in_loop, until
from tests.support.sites import T0, gas, make_site

READING = Telemetry("gas", T0, {})


class NoteTaker:
    """Wants a plan after each reading, and fails on a reading from `bomb`."""

    def __init__(self, site):
        self.site, self.status, self.heard, self._due = site, Status("running"), [], False

    def handle(self, event, now_s):
        self.heard.append((event, now_s))
        match event:
            case Telemetry(source="bomb"):
                raise ZeroDivisionError
            case Telemetry():
                self._due = True
            case PlanIfDue() if self._due:
                self._due = False
                return [Solve("p", None)]
            case Dispatch():
                return [Setpoint("gas", now_s, now_s + 60, "p", 1, {})]
        return []

    def kinds(self):
        return [type(event) for event, _ in self.heard]

    def times(self, kind):
        return [now_s for event, now_s in self.heard if isinstance(event, kind)]


class Rig:
    """The bus and the solver."""

    def __init__(self, clock, control):
        self.sent, self.may_finish = [], asyncio.Event()
        self.daemon = Daemon(lambda: NoteTaker(make_site(control, gas=gas())), clock, self, self)
        self.receive = self.daemon.clock.receive

    def publish(self, message):
        self.sent.append(message)

    async def solve(self, request):
        await self.may_finish.wait()
        return Solved(empty_plan(request.plan_id))

    async def tick(self, *args, **keys):
        before = len(self.sent)
        self.receive(clock := Clock(*args, **keys))
        await until(lambda: ClockAck(clock.seq) in self.sent[before:])


@asynccontextmanager
async def running(clock, **control):
    rig = Rig(clock, control)
    task = asyncio.create_task(rig.daemon.run())
    await asyncio.sleep(0)
    yield rig, rig.daemon.controller
    assert task.cancel()
    await asyncio.wait([task])


@in_loop
async def test_in_lock_step_the_ack_follows_the_solve_and_its_setpoints():
    async with running(BusClock) as (rig, notes):
        rig.daemon.report("broker", None)
        rig.receive(READING)
        assert notes.heard == []
        rig.receive(Clock(T0, 1))
        await until(lambda: rig.daemon.solving)
        rig.receive(Clock(T0, 1))
        assert [message.state for message in rig.sent] == ["starting", "running"]
        rig.may_finish.set()
        await until(lambda: ClockAck(1) in rig.sent)
        await rig.tick(T0, 1)
        assert notes.kinds() == [TickLength, Telemetry, PlanIfDue, Solved, Dispatch]
        assert set(notes.times(object)) == {T0}
        assert [type(message) for message in rig.sent[2:]] == [Setpoint, ClockAck, ClockAck]


@in_loop
async def test_the_tick_is_as_stated_or_as_seen_or_else_the_step():
    async with running(BusClock) as (rig, notes):
        await rig.tick(T0, 1)
        await rig.tick(T0 + 10, 2)
        await rig.tick(T0 + 20, 3, tick_s=5)
        assert [event.tick_s for event, _ in notes.heard if isinstance(event, TickLength)] == [3600, 10, 5]


@in_loop
async def test_a_restarted_simulator_gets_a_new_controller_only_if_time_goes_back():
    async with running(BusClock) as (rig, notes):
        rig.daemon.report("disk", "full")
        await rig.tick(T0, 5)
        await rig.tick(T0 + 60, 1)
        assert rig.daemon.controller is notes
        await rig.tick(T0, 1)
        assert rig.daemon.controller is not notes
        assert rig.daemon.controller.heard[0] == (Health("disk", "full"), T0)
        assert rig.daemon.controller.times(Dispatch) == [T0]


@in_loop
async def test_without_lock_step_it_skips_ahead_and_does_not_wait():
    async with running(BusClock) as (rig, notes):
        rig.receive(READING)
        rig.receive(Clock(T0, 1, lockstep=False))
        await rig.tick(T0 + 10, 2, lockstep=False)
        assert (notes.times(Telemetry), notes.times(Dispatch), notes.times(Solved)) == ([T0], [T0 + 10], [])
        rig.may_finish.set()
        await rig.daemon.solves_done()
        assert notes.kinds()[-2:] == [Solved, Dispatch]


@in_loop
async def test_without_a_clock_the_buffer_is_bounded_and_a_bad_clock_is_refused(monkeypatch):
    monkeypatch.setattr(bus_clock, "MAX_BUFFERED", 3)
    async with running(BusClock) as (rig, _):
        for message in [READING] * 5 + [Unreadable("clock", "seq is missing")]:
            rig.receive(message)
        faults = [message.fault for message in rig.sent if isinstance(message, Rejected)]
        assert faults == ["overflow", "overflow", "unreadable"]


@in_loop
async def test_an_error_in_the_controller_shows_and_passes(caplog):
    async with running(BusClock) as (rig, _):
        rig.receive(Telemetry("bomb", T0, {}))
        await rig.tick(T0, 1)
        assert rig.daemon.status.state == "degraded"
        assert "handling Telemetry (ZeroDivisionError)" in rig.daemon.status.reasons[0]
        assert "Traceback" in caplog.text
        await rig.tick(T0 + 3600, 2)
        assert rig.daemon.status == Status("running")


@pytest.mark.parametrize(
    ("period_s", "now_s", "next_s"), [(10, 0, 10), (900, 1000.5, 1800), (7, 86395, 86400)]
)
def test_cycles_fall_on_multiples_since_midnight(period_s, now_s, next_s):
    now = datetime.fromtimestamp(T0 + now_s, UTC)
    assert EveryMultiple(period_s).get_next_fire_time(None, now).timestamp() == T0 + next_s


@in_loop
async def test_on_the_wall_clock_dispatch_goes_on_during_a_solve():
    async with running(WallClock, dispatch_every="20ms") as (rig, notes):
        rig.receive(READING)
        await until(lambda: len(notes.times(Dispatch)) >= 3)
        assert rig.daemon.solving


@in_loop
async def test_on_the_wall_clock_inputs_bring_a_plan_and_the_plan_a_dispatch():
    async with running(WallClock, dispatch_every="24h", setpoint_ttl="48h", step="24h") as (rig, notes):
        rig.may_finish.set()
        rig.receive(READING)
        rig.receive(READING)
        await until(lambda: notes.times(Dispatch))
        assert notes.kinds()[:5] == [Telemetry, Telemetry, PlanIfDue, Solved, Dispatch]


@in_loop
async def test_a_backward_step_of_the_wall_clock_stalls_nothing(monkeypatch):
    class HourEarlier(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.fromtimestamp(time.time() - 3600, tz)

    monkeypatch.setattr(wall_clock, "WATCH_EVERY_S", 0.05)
    async with running(WallClock, dispatch_every="20ms") as (_, notes):
        await until(lambda: notes.times(Dispatch))
        monkeypatch.setattr("apscheduler.schedulers.base.datetime", HourEarlier)
        monkeypatch.setattr(WallClock, "now_s", lambda _: time.time() - 3600)
        await until(lambda: sum(t < time.time() - 1800 for t in notes.times(Dispatch)) >= 5)


def test_the_rate_limit_refills():
    times_s = iter([0, 0, 0, 0, 0, 1])
    limit = RateLimit(each=MessageRate(2, 1), overall=MessageRate(3, 1), clock=lambda: next(times_s))
    assert [limit.allows(topic) for topic in "aaabca"] == [True, True, False, True, False, True]


def test_the_log_is_neither_flooded_nor_forged(caplog):
    DaemonLog().observe(None, [Rejected("telemetry/x", "unreadable", "a\nb")] * 100, T0)
    assert caplog.messages == ["rejected telemetry/x: a\\nb"] * 10
