# ruff: noqa: F811
"""The simulated plant on Mosquitto, with the test or the real daemon as its controller."""

import asyncio
import json
from contextlib import asynccontextmanager

import pytest

from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.cli.wiring import running_daemon
from heatpilot.model.time import HOUR_S, format_time
from heatpilot.simulators.bus import simulator
from heatpilot.simulators.simulation import Simulation
from tests.support.daemon import in_loop, until, watching
from tests.support.mosquitto import mosquitto  # noqa: F401
from tests.support.sites import T0, gas, make_data, make_site, pump

SITE = make_site(hp=pump(), gas=gas())
# Of 25 MW the pump makes 10 at 30 / 2 EUR/MWh, and gas the other 15 at 50.
BEST_EUR_H = 10 * 15 + 15 * 50


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(simulator, "REPEAT_EVERY_S", 0.1)
    monkeypatch.setattr(simulator, "TELL_AFTER_S", 0.1)


@asynccontextmanager
async def simulating(url, hours, speed=None, progress=None):
    simulation = Simulation(SITE, make_data([30] * 96, 25, start_s=T0 - 24 * HOUR_S), T0, T0 + hours * HOUR_S)
    lines = []
    task = asyncio.create_task(
        simulator.BusSimulator(simulation, Broker.parse(url), lines.append).run(speed, progress)
    )
    try:
        yield simulation, task, lines
    finally:
        task.cancel()
        await asyncio.wait([task])


def setpoint(heat_mw, time_s=T0):
    times = {"time": format_time(time_s), "valid_until": format_time(time_s + HOUR_S)}
    return {**times, "plan": "p", "epoch": 1, "heat_mw": heat_mw}


async def retained_topics(url):
    async with watching(url) as watcher:
        watcher.send("marker", {})
        await watcher.next("marker")
        return [topic for topic in watcher.topics() if topic != "marker"]


@in_loop
async def test_a_late_controller_gets_the_inputs_and_its_setpoints_count(mosquitto):
    async with simulating(mosquitto.url, 1) as (simulation, task, lines):
        await until(lambda: lines)
        assert "--clock bus" in lines[0]
        async with watching(mosquitto.url) as controller:
            await controller.next("series/price_eur_mwh")
            await controller.next("telemetry/hp")
            clock = await controller.next("clock", time=format_time(T0), tick_s=3600)
            controller.send("setpoint/hp", setpoint(4))
            controller.send("clock/ack", {"seq": clock["seq"]})
            await task
    assert simulation.record().cost_eur == pytest.approx(4 * 15 + 21 * 50)


@in_loop
async def test_a_slow_controller_gets_the_clock_again_but_no_input_twice(mosquitto):
    async with watching(mosquitto.url) as controller:
        controller.send("status", {"state": "starting", "reasons": []}, retain=True)
        await controller.next("status")
        async with simulating(mosquitto.url, 2) as (_, task, _):
            for seq in (1, 2):
                for _ in range(3):
                    await controller.next("clock", seq=seq)
                controller.send("clock/ack", {"seq": seq})
            await task
        assert controller.topics().count("telemetry/hp") == 2


@in_loop
async def test_bad_setpoints_are_ignored_and_named(mosquitto):
    async with watching(mosquitto.url) as controller:
        controller.send("setpoint/hp", setpoint(1), retain=True)
        await controller.next("setpoint/hp")
        async with simulating(mosquitto.url, 1) as (simulation, task, lines):
            clock = await controller.next("clock")
            controller.send("setpoint/gas", b"{")
            controller.send("setpoint/gas", setpoint("much"))
            controller.send("setpoint/gas", {k: v for k, v in setpoint(1).items() if k != "heat_mw"})
            controller.send("setpoint/gs", setpoint(1))
            controller.send("setpoint/hp", setpoint(1, T0 + 9 * HOUR_S))
            controller.send("clock/ack", {"seq": clock["seq"]})
            await task
    assert simulation.record().summary()["local_control_share"] == 1
    for reason in ("retained", "not JSON", "much", "is missing", "no such asset", "dated after"):
        assert any(reason in line for line in lines), reason


@in_loop
async def test_series_are_retained_only_while_it_runs(mosquitto):
    async with watching(mosquitto.url) as watcher, simulating(mosquitto.url, 1):
        await watcher.next("clock")
        assert "series/price_eur_mwh" in await retained_topics(mosquitto.url)
    assert await retained_topics(mosquitto.url) == []


@in_loop
async def test_at_a_speed_it_needs_no_controller_and_does_not_run_ahead(mosquitto):
    loop = asyncio.get_running_loop()
    async with watching(mosquitto.url) as watcher:
        began_s = loop.time()
        async with simulating(mosquitto.url, 4, speed=10 * HOUR_S) as (simulation, task, _):
            await task
        assert loop.time() - began_s >= 0.4
        await watcher.next("clock", seq=4)
    clocks = [json.loads(packet.payload) for packet in watcher.seen if packet.topic.endswith("/clock")]
    assert [(clock["seq"], clock["lockstep"]) for clock in clocks] == [(n, False) for n in (1, 2, 3, 4)]
    summary = simulation.record().summary()
    assert (summary["local_control_share"], summary["unmet_mwh"]) == (1, 0)


@pytest.mark.slow
@in_loop
async def test_no_tick_is_lost_when_the_broker_and_the_daemon_restart(mosquitto):
    def restart_broker(done):
        if done == 5 / 48:
            mosquitto.restart()

    broker = Broker.parse(mosquitto.url)
    async with simulating(mosquitto.url, 48, progress=restart_broker) as (simulation, task, lines):
        async with running_daemon(SITE, broker, clock="bus"):
            await until(lambda: simulation.time_s >= T0 + 9 * HOUR_S)
        assert not simulation.finished
        async with running_daemon(SITE, broker, clock="bus"):
            await task
    assert "the broker is back" in lines
    summary = simulation.record().summary()
    assert summary["local_control_share"] == 0
    assert summary["cost_eur"] == pytest.approx(48 * BEST_EUR_H)
