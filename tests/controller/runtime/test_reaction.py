"""Dispatch cycles that come before their time."""

import asyncio
import time
from dataclasses import replace

import pytest

from heatpilot.controller.core import Controller
from heatpilot.controller.events import Dispatch, PlanIfDue, Solve, Solved
from heatpilot.controller.runtime.daemon import Daemon
from heatpilot.controller.runtime.wall_clock import SCAN_S, Reaction, WallClock
from heatpilot.model.messages.decoded import SeriesIssue, Setpoint, Telemetry
from heatpilot.model.series import Series
from heatpilot.policies.portfolio import Planner
from tests.support.daemon import in_loop, until
from tests.support.sites import T0, gas, make_site


def load(load_mw, now_s=T0):
    return Telemetry("site", now_s, {"heat_load_mw": load_mw})


def inputs(now_s):
    prices = Series.regular(now_s // 86400 * 86400, 3600, [30.0] * 72)
    return [
        SeriesIssue("price_eur_mwh", now_s, prices),
        Telemetry("gas", now_s, {"heat_mw": 50.0}),
        load(50.0, now_s),
    ]


def cycle_at(load_mw, **keys):
    """Of a boiler that reads 50 MW, with a period of 10 s."""
    controller = Controller(make_site(gas=gas(**keys)))
    for message in (*inputs(T0), load(load_mw)):
        controller.handle(message, T0)
    (solve,) = (effect for effect in controller.handle(PlanIfDue(), T0) if isinstance(effect, Solve))
    controller.handle(Solved(Planner("rules").plan(solve.plan_id, solve.snapshot)), T0)
    controller.handle(Dispatch(), T0)
    return controller.last_cycle


def after(cycle, cpu_s=0.0):
    reaction = Reaction()
    reaction.note(cycle, 0.0, cpu_s)
    return reaction


@pytest.mark.parametrize(
    ("reading", "is_news"),
    [
        (load(51.1), True),
        (load(48.9), True),
        (load(50.9), False),
        (Telemetry("site", T0, {"grid_import_mw": 9.0}), False),
        (Telemetry("gas", T0, {"heat_mw": 10.0}), False),
        (Telemetry("gas", T0, {}, available=False), True),
        (Telemetry("stranger", T0, {}, available=False), False),
    ],
)
def test_only_a_changed_load_or_a_trip_is_news(reading, is_news):
    assert after(cycle_at(50.0)).wait_s(reading, 1.0) == (pytest.approx(SCAN_S) if is_news else None)


def test_the_eleventh_in_a_period_waits():
    reaction = after(cycle_at(50.0))
    waits_s = [reaction.wait_s(load(60.0), 1 + tenth / 10) for tenth in range(11)]
    assert waits_s == pytest.approx([SCAN_S] * 10 + [9 + SCAN_S])


def test_a_slow_cycle_earns_a_rest():
    assert after(cycle_at(50.0), cpu_s=0.5).wait_s(load(60.0), 0.5) == pytest.approx(1.5)


def test_noise_is_no_news():
    cycle = cycle_at(50.0)
    noisy = replace(cycle, inputs=replace(cycle.inputs, dead_bands_mw={"main": 1.0}))
    assert [after(noisy).wait_s(load(mw), 1.0) for mw in (52.9, 53.1)] == [None, pytest.approx(SCAN_S)]


@in_loop
async def test_the_daemon_meets_a_changed_load_without_waiting_for_its_period():
    class Surroundings:
        def __init__(self):
            self.told_mw, self.solves = [], 0

        def publish(self, message):
            if isinstance(message, Setpoint):
                self.told_mw.append(message.values["heat_mw"])

        async def solve(self, request):
            self.solves += 1
            return Solved(Planner("rules").plan(request.plan_id, request.snapshot))

        async def work(self, job):
            await asyncio.Event().wait()

    site = make_site({"dispatch_every": "24h", "setpoint_ttl": "48h", "step": "24h"}, gas=gas())
    around = Surroundings()
    daemon = Daemon(lambda: Controller(site), WallClock, around, around)
    task = asyncio.create_task(daemon.run())
    for message in inputs(time.time()):
        daemon.clock.receive(message)
    await until(lambda: around.told_mw)
    daemon.clock.receive(load(70.0, time.time()))
    await until(lambda: len(around.told_mw) > 1)
    assert (around.told_mw, around.solves) == (pytest.approx([50, 70]), 1)
    task.cancel()
    await asyncio.wait([task])
