"""Commands through a link of limited rate: first on the test's clock, then through a real broker."""

import asyncio
import json
import math
import time
from collections import deque

import numpy as np
import pytest

from heatpilot.adapters.fleet.bus_handler import FleetBusHandler
from heatpilot.adapters.fleet.shard import Shard
from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.mqtt.codec import Codec, Packet
from heatpilot.adapters.mqtt.connection import MqttConnection
from heatpilot.adapters.mqtt.fleet_codec import encode_share
from heatpilot.adapters.sitefile.reader import parse_site
from heatpilot.cli.wiring import running_daemon
from heatpilot.model.fleet.tanks import Share
from heatpilot.model.messages.decoded import Setpoint
from heatpilot.model.orders import AddDirective
from heatpilot.model.time import format_time
from tests.adapters.fleet.test_worker import SIGNED
from tests.support.daemon import ScriptedPlanner, in_loop
from tests.support.mosquitto import Mosquitto
from tests.support.slow_link import MockTanks, SlowLink

T, TICK_S = 1e9, 0.5
CALM = "caution = 0\nreserve_l = 0\npeak_share = 1\n"


class Strained:
    """A worker whose packets pass one after another. Setpoints come every 10 s and live for 120 s."""

    def __init__(self, tanks, bytes_per_s, keys="", split=False):
        self.tanks, self.bytes_per_s, self.now_s = tanks, bytes_per_s, T
        self.target_mw, self.setpoint_age_s, self.arrives = 0.0, 0.0, True
        self.queue, self.passed, self.credit, self.split = deque(), [], 0.0, split
        site = parse_site(tanks.site(keys=CALM + keys + 'workers = {all = ["g0", "g1"]}' * split), "site")
        if split:
            self.worker = Shard(site, "homes", "all", [], self.publish)
        else:
            self.worker = FleetBusHandler(site, {}, self.publish, print)
            self.worker.permit(1, frozenset(["homes"]))

    def publish(self, packet):
        if packet.topic.endswith(("telemetry/homes", "flexibility/all")):
            body = json.loads(packet.payload)
            self.values = body.get("values", body)
        elif "/series/" not in packet.topic:
            self.queue.append(packet)

    def run(self, for_s):
        for _ in range(round(for_s / TICK_S)):
            if (self.now_s - T) % 30 == 0:
                for packet in self.tanks.reports(self.now_s):
                    self.worker.hear(packet, self.now_s)
            if (self.now_s - T) % 10 == 0 and self.now_s > T:
                self.worker.hear(self.order(self.now_s - self.setpoint_age_s), self.now_s)
            self.worker.act(self.now_s)
            self.now_s += TICK_S
            self.credit = self.credit + self.bytes_per_s * TICK_S if self.queue else 0.0
            while (
                self.queue and (size := len(self.queue[0].topic + str(self.queue[0].payload))) <= self.credit
            ):
                self.credit -= size
                self.passed.append(packet := self.queue.popleft())
                if self.arrives:
                    self.tanks.hear(packet, self.now_s)
                self.worker.pacer.settle(packet, True, self.now_s)
        return self

    def order(self, time_s):
        seq = int(self.now_s - T)
        if self.split:
            share = Share("homes", "all", self.worker.latest.instance, time_s, time_s + 120, 1, seq, 0.0)
            return encode_share(Codec("test"), share)
        values = {"electricity_mw": self.target_mw, "thermostats": float(self.target_mw == math.inf)}
        values["electricity_mw"] = min(self.target_mw, 100)
        return Codec("test").encode(Setpoint("homes", time_s, time_s + 120, "", 1, values, seq=seq))

    @property
    def blocked(self):
        return len(self.tanks.blocked(self.now_s))


@pytest.mark.parametrize(
    ("relays", "count", "bytes_per_s", "split"),
    [(True, 200, 1500, False), (False, 2000, 1500, False), (False, 2000, 1500, True)],
)
def test_a_link_too_slow_for_every_command_still_keeps_every_tank_blocked(relays, count, bytes_per_s, split):
    """All commands in each cycle would be 2.5 kB/s for these relays, and 2.8 kB/s for these gateways."""
    link = Strained(MockTanks(count, relays), bytes_per_s, split=split).run(400)
    assert (link.blocked, link.tanks.lapses, link.tanks.expired) == (count, 0, 0)
    assert (link.values["blocked_tanks"], link.values["unreached_tanks"]) == (count, 0)


def test_a_link_that_keeps_up_gives_each_gateway_its_whole_batch_in_each_cycle():
    link = Strained(MockTanks(2000, False), 1e6).run(60)
    assert [len(json.loads(packet.payload)["ids"]) for packet in link.passed] == [1000] * 10


def test_relays_left_to_their_thermostats_are_told_once():
    link = Strained(MockTanks(50, True), 1e6)
    link.target_mw = math.inf
    assert sum(packet.topic.endswith("/rpc") for packet in link.run(300).passed) == 50


def test_an_urgent_release_overtakes_the_blocks_that_wait():
    link = Strained(MockTanks(300, True), 500, 'stagger = "0s"\nmin_off = "0s"\n').run(25)
    tank, known = min(link.tanks.blocked(link.now_s)), len(link.passed) + len(link.queue)
    wish = {"time": format_time(link.now_s), "id": tank, "boost": True}
    link.worker.hear(Packet("heatpilot/test/fleet/homes/wish", json.dumps(wish).encode()), link.now_s)
    link.run(35)
    assert tank not in link.tanks.blocked(link.now_s) and link.blocked < 250
    assert [packet.topic for packet in link.passed[known:]].index(f"{tank}/rpc") < 25  # 5 s of the link


@pytest.mark.slow
@pytest.mark.parametrize(("relays", "count", "bytes_per_s"), [(True, 300, 200), (False, 2000, 0)])
def test_tanks_that_the_link_cannot_serve_are_counted_until_it_can(relays, count, bytes_per_s):
    link = Strained(MockTanks(count, relays), bytes_per_s).run(400)
    unreached = link.values["unreached_tanks"]
    assert unreached > count / 3 and unreached == pytest.approx(count - link.blocked, abs=0.1 * count)
    assert link.values["forced_share"] == pytest.approx(unreached / count, abs=0.01)
    assert link.values["least_mw"] >= 0.9 * 0.003 * unreached  # their thermostats call for 3 kW each
    link.bytes_per_s = 1e6
    link.run(450)
    assert (link.values["unreached_tanks"], link.blocked) == (0, count)


def test_minimum_times_count_from_when_a_command_got_through():
    link = Strained(MockTanks(200, True), 600, 'stagger = "0s"\nmin_on = "1min"\nmin_off = "1min"\n')
    for link.target_mw in (0.0, 1.0) * 3:
        link.run(70)
    spells_s = np.concatenate([np.diff(times_s) for times_s in link.tanks.switches.values()])
    assert len(spells_s) > 200 and spells_s.min() >= 60


def test_commands_lost_beyond_the_broker_show_in_the_reports():
    link = Strained(MockTanks(100, False), 1e6)
    link.arrives = False
    assert link.run(240).values["unreached_tanks"] == 100
    link.arrives = True
    assert link.run(1400).values["unreached_tanks"] == 0


@pytest.mark.slow
def test_a_few_welded_relays_are_not_taken_for_a_failing_link():
    link = Strained(MockTanks(100, False), 1e6)
    link.tanks.welded = set(link.tanks.ids[:8])
    assert link.run(2900).values["welded_relay_tanks"] == 8
    link.target_mw = 1.0  # so only they are still told to block
    assert (link.run(600).values["unreached_tanks"], link.values["blocked_tanks"]) == (0, 0)


@pytest.mark.parametrize("split", [False, True])
def test_setpoints_that_expire_on_their_way_to_the_worker_reach_no_tank(split):
    link = Strained(MockTanks(1100, False), 1e6, split=split)
    link.setpoint_age_s = 130
    assert link.run(30).values["unreached_tanks"] == 1100
    link.setpoint_age_s = 0
    assert link.run(30).values["unreached_tanks"] == 0


def test_setpoints_that_never_reach_the_worker_are_missed_after_half_their_life():
    link, counts = Strained(MockTanks(10, False), 1e6).run(30), []
    link.order = lambda time_s: Packet("heatpilot/test/setpoint/homes", b"")
    for _ in range(8):
        link.worker.expect("homes", link.now_s)
        counts.append(link.run(10).values["unreached_tanks"])
    assert counts == [0] * 6 + [10] * 2


@pytest.mark.slow
@in_loop
async def test_through_a_throttled_broker_all_are_blocked_or_the_alarm_counts_them(tmp_path):
    """A tenth of the fleet of the manual's measurement, with times a tenth as long."""
    tanks = MockTanks(200, True)
    text = tanks.site('dispatch_every = "1s"\nsetpoint_ttl = "12s"', CALM + 'stagger = "6s"\nmin_on = "5s"')

    async def until(holds):
        async with asyncio.timeout(90):
            while not holds():  # noqa: ASYNC110
                await asyncio.sleep(0.2)

    def alarms():
        return [
            e.alarm
            for e in daemon.controller.alarm_manager.listed
            if e.alarm.kind == "commands" and not e.held
        ]

    async def keep_reporting():
        while True:
            for packet in tanks.reports(time.time()):
                field.publish(packet)
            await asyncio.sleep(4)

    with Mosquitto(tmp_path) as broker:
        link, field = (
            SlowLink(broker.port, up=15_000),
            MqttConnection(Broker.parse(broker.url), tanks.filters, tanks.hear),
        )
        site = parse_site(text, "site")
        async with (
            link.serving() as url,
            field,
            running_daemon(site, Broker.parse(url), new_planner=ScriptedPlanner) as daemon,
            asyncio.TaskGroup() as group,
        ):
            reporting = group.create_task(keep_reporting())
            await daemon.command(AddDirective(SIGNED, "override", "homes", None, time.time() + 600, 0.0))
            await until(lambda: len(tanks.blocked(time.time())) == 200)
            await until(lambda: len(tanks.blocked(time.time() - 15)) == 200)
            assert not alarms()
            link.rates["up"] = 2500
            await until(alarms)
            assert "commands are not getting through to" in str(daemon.status.reasons)
            link.rates["up"] = math.inf
            await until(lambda: not alarms() and len(tanks.blocked(time.time())) == 200)
            reporting.cancel()
