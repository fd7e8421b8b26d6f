# ruff: noqa: F811
"""The daemon across an outage of the broker."""

import asyncio
import json
import time
from itertools import takewhile

import pytest

from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.mqtt.bus import MqttBus
from heatpilot.cli.wiring import running_daemon
from heatpilot.model.messages.decoded import Setpoint
from heatpilot.model.messages.payloads import ClockAck
from heatpilot.model.time import format_time
from tests.support.daemon import ScriptedPlanner, in_loop, until, watching
from tests.support.mosquitto import listening, mosquitto  # noqa: F401
from tests.support.sites import T0, gas, make_site


@pytest.mark.slow
@in_loop
async def test_every_input_is_heard_after_a_restart_and_the_outage_shows(mosquitto):
    site, broker = make_site(gas=gas()), Broker.parse(mosquitto.url)
    async with running_daemon(site, broker, clock="bus", new_planner=ScriptedPlanner) as daemon:
        await daemon.ready()
        mosquitto.stop()
        await until(lambda: "the broker at" in str(daemon.status.reasons))
        mosquitto.start()
        await daemon.ready()
        assert "the broker at" not in str(daemon.status.reasons)
        async with watching(mosquitto.url) as watcher:
            now = format_time(time.time())
            watcher.send("series/price_eur_mwh", {"issued": now, "start": now, "step_s": 3600, "values": [7]})
            watcher.send("telemetry/gas", {"time": now, "heat_mw": 5})
            watcher.send("telemetry/site", {"time": now, "heat_load_mw": 5})
            watcher.send("clock", {"time": now, "seq": 1, "lockstep": False})
            await watcher.next("clock/ack")
        checkpoint = daemon.controller.checkpoint()
        assert checkpoint.series["price_eur_mwh"].values.tolist() == [7]
        assert "gas" in checkpoint.states and "heat_load_mw" in checkpoint.measured


@in_loop
async def test_after_forty_minutes_only_the_valid_setpoint_is_sent(mosquitto, caplog):
    now_s, bus = T0, MqttBus(Broker.parse(mosquitto.url), "test", with_clock=False)
    async with bus.serving(print, print, lambda: now_s):
        await until(lambda: bus.connected)
        mosquitto.stop()
        await until(lambda: not bus.connected)
        for n, minute in enumerate((0, 15, 30)):
            now_s = T0 + 60 * minute
            bus.publish(Setpoint("hp", now_s, now_s + 900, "p", 1, {"heat_mw": n}))
        now_s = T0 + 40 * 60
        bus.publish(ClockAck(1))
        mosquitto.start()
        # This holds the event loop, so the listener has subscribed before the bus can reconnect.
        with listening(mosquitto) as lines:
            await until(lambda: bus.connected)
            heard = await asyncio.to_thread(lambda: list(takewhile(lambda line: "seq" not in line, lines)))
    assert [json.loads(line)["heat_mw"] for line in heard if line.startswith("{")] == [2]
    assert caplog.text.count("undelivered: heatpilot/test/setpoint/hp") == 2
