# ruff: noqa: F811
import asyncio

import pytest

from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.mqtt.bus import MqttBus
from heatpilot.adapters.mqtt.codec import Codec, Packet
from heatpilot.adapters.mqtt.intake import MAX_TOPICS, MIB, Intake
from heatpilot.controller.events import Unreadable
from heatpilot.model.messages.decoded import SeriesIssue, Telemetry
from heatpilot.model.messages.payloads import Clock
from heatpilot.model.series import Series
from tests.support.daemon import in_loop, until, watching
from tests.support.mosquitto import mosquitto  # noqa: F401
from tests.support.sites import T0

CODEC = Codec("test")


class Bench:
    def __init__(self):
        self.now_s = 0
        self.intake = Intake(lambda: self.now_s)

    def taken(self, topics, size=100):
        return sum(self.intake.refusal(str(topic), size) is None for topic in topics)


def test_one_topic_is_limited_in_messages_and_in_bytes():
    bench = Bench()
    assert (bench.taken(["a"] * 30_000), bench.taken(["b"] * 100, MIB), bench.taken("c")) == (200, 4, 1)
    bench.now_s = 4
    assert (bench.taken(["a"] * 1000), bench.taken(["b"] * 100, MIB)) == (80, 1)


def test_a_thousand_assets_may_report_every_second():
    bench = Bench()
    for bench.now_s in range(60):
        assert bench.taken(range(1000), 500) == 1000


@pytest.mark.slow
def test_a_flood_on_many_topics_spares_a_quiet_one():
    bench, taken = Bench(), []
    for bench.now_s in range(8):
        taken.append(bench.taken([*range(400)] * 60))
        assert bench.taken(["quiet"]) == 1
    assert taken[-1] <= 4000


def test_invented_topics_spare_a_known_one_and_fill_no_memory():
    bench = Bench()
    for bench.now_s in range(0, 300, 10):
        assert bench.taken(["known"]) == 1
        taken = bench.taken(f"{bench.now_s}-{n}" for n in range(2000))
    assert (taken, len(bench.intake)) == (1000, MAX_TOPICS)


def test_a_simulation_may_run_flat_out():
    bus = MqttBus(Broker("localhost"), "test", with_clock=True)
    for n in range(2000):
        for message in (Telemetry("hp", T0 + n, {"heat_mw": 1.0}), Clock(T0 + n, n)):
            assert bus.read(CODEC.encode(message)) == [message]


def test_a_deleted_series_does_not_reach_the_first_tick():
    bus = MqttBus(Broker("localhost"), "test", with_clock=True)
    for name in ("deleted", "kept"):
        packet = CODEC.encode(SeriesIssue(name, T0, Series.regular(T0, 60, [1])))
        assert bus.read(Packet(packet.topic, packet.payload, retain=True)) == []
    assert bus.read(Packet(CODEC.topic("series/deleted"), b"")) == []
    issue, clock = bus.read(CODEC.encode(Clock(T0, 1)))
    assert (issue.name, clock.seq) == ("kept", 1)


@in_loop
async def test_a_flood_is_named_and_the_next_asset_is_heard(mosquitto):
    bus, received, states = (
        MqttBus(Broker.parse(mosquitto.url), "test", with_clock=False),
        [],
        asyncio.Queue(),
    )
    quiet = Telemetry("quiet", T0, {"heat_mw": 1.0})
    async with (
        watching(mosquitto.url, "other") as sender,
        bus.serving(received.append, states.put_nowait, float),
    ):
        assert await states.get() is None
        for message in [Telemetry("noisy", T0, {})] * 900 + [quiet]:
            sender.connection.publish(CODEC.encode(message))
        await until(lambda: quiet in received)
    refusals = [message for message in received if isinstance(message, Unreadable)]
    assert 200 < len(received) < 600 and 0 < len(refusals) < 20
    assert refusals[0].topic == "telemetry/noisy" and "over 20 messages" in refusals[0].reason
