"""A fleet split among real worker processes, through a Mosquitto with the shipped access rules."""

import asyncio
import json
import os
import signal
import subprocess
import time
from contextlib import ExitStack

import httpx
import pytest

from heatpilot.adapters.fleet.bus_handler import FleetBusHandler
from heatpilot.adapters.fleet.shard import Shard
from heatpilot.adapters.fleet.storage import claimed, load_memories
from heatpilot.adapters.journal.codec import decode_site, encode_site
from heatpilot.adapters.mqtt.codec import Codec, Packet
from heatpilot.adapters.mqtt.connection import MqttConnection
from heatpilot.adapters.mqtt.fleet_codec import encode_share
from heatpilot.adapters.sitefile.reader import load_site, parse_site
from heatpilot.cli.wiring import running_daemon
from heatpilot.model.errors import InputError
from heatpilot.model.fleet.split import gateways_in
from heatpilot.model.fleet.tanks import Share
from heatpilot.model.orders import AddDirective, SetMode
from heatpilot.model.time import format_time, parse_time
from tests.adapters.fleet.test_worker import SIGNED, repeating
from tests.support.access import DEPLOY, Guarded, write_access
from tests.support.daemon import ScriptedPlanner, in_loop, until
from tests.support.mosquitto import free_port
from tests.support.needs import program
from tests.support.processes import HEATPILOT, finished, started

PREFIX, T = "heatpilot/test/", 1e9
HEAD = """name = "test"
[control]
mode = "manual"
dispatch_every = "200ms"
setpoint_ttl = "1500ms"
[assets.homes]
kind = "water_heaters"
stagger = "0s"
min_on = "0s"
min_off = "0s"
caution = 0
reserve_l = 0
peak_share = 1
"""
SITE = HEAD + 'count = 2000\nworkers = {north = ["g0"], south = ["g1"]}\n'
TARGET_MW = 3.6


def report(gateway, time_s, power_kw=None):
    ids = [f"t{1000 * int(gateway[1:]) + number}" for number in range(1000)]
    body = {"ids": ids, "temperature_c": [60] * 1000, "power_kw": power_kw or [0] * 1000}
    payload = json.dumps({"time": format_time(time_s), **body}).encode()
    return Packet(f"{PREFIX}fleet/homes/report/{gateway}", payload)


class Gateways:
    """Two, each with a thousand tanks of 3 kW that have room."""

    def __init__(self, login):
        self.heard = {}
        topics = [PREFIX + topic for topic in ("fleet/homes/command/+", "telemetry/homes")]
        self.connection = MqttConnection(login, topics, self._hear)

    def _hear(self, packet):
        self.heard[packet.topic.rpartition("/")[2]] = json.loads(packet.payload)

    def report(self):
        for gateway in ("g0", "g1"):
            self.connection.publish(report(gateway, time.time()))

    def on_mw(self, gateway):
        """None while its tanks are on their thermostats."""
        command = self.heard.get(gateway)
        held = command is not None and time.time() < parse_time(command["valid_until"])
        return 0.003 * command["state"].count(1) if held else None

    def follow(self, *shares_mw):
        return [self.on_mw("g0"), self.on_mw("g1")] == pytest.approx(shares_mw, abs=0.02)


@pytest.mark.slow
@in_loop
async def test_a_killed_worker_frees_only_its_own_tanks_and_rejoins(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    clients = ("controller", "simulator", "app:homes", "worker:homes:north", "worker:homes:south")
    write_access(tmp_path, "test", *clients)
    with Guarded(tmp_path) as broker, ExitStack() as processes:

        def start(name, *more):
            options = ("--broker", broker.url, "--state", tmp_path / name, *more)
            login = broker.environment(f"worker-homes-{name}")
            return processes.enter_context(
                started("worker", tmp_path / "site.toml", f"homes/{name}", *options, env=login)
            )

        north, south = start("north"), start("south", "--http", port := free_port())
        field, app = Gateways(broker.login("simulator")), MqttConnection(broker.login("app-homes"), [], print)
        site, login = parse_site(SITE, "site"), broker.login("controller")
        async with (
            field.connection,
            app,
            repeating(field.report),
            running_daemon(site, login, new_planner=ScriptedPlanner) as daemon,
        ):
            await daemon.command(
                AddDirective(SIGNED, "override", "homes", None, time.time() + 600, TARGET_MW)
            )
            await until(lambda: field.follow(1.8, 1.8))
            wish = {"time": format_time(time.time()), "id": "t7", "opt_out": True}
            app.publish(Packet(PREFIX + "fleet/homes/wish", json.dumps(wish).encode()))
            await until(lambda: field.heard["g0"]["state"][7] == -1)
            file = tmp_path / "north/fleets.npz"
            await until(lambda: file.exists() and load_memories(file)["homes"].arrays["wished_out"].any())
            assert daemon.controller.counts.rejected == 0

            os.kill(north.pid, signal.SIGKILL)
            await until(lambda: "homes/north is lost" in str(daemon.status.reasons))
            await until(lambda: field.on_mw("g0") is None)
            sums = field.heard["homes"]
            assert (sums["tanks"], sums["stranded_tanks"]) == (2000, 1000) and "south" not in str(
                daemon.status
            )
            await until(lambda: field.follow(None, TARGET_MW - field.heard["homes"]["estimated_mw"]))
            assert abs(field.on_mw("g1") - 1.8) > 0.3

            start("north")
            await until(lambda: field.follow(1.8, 1.8) and "fleet worker" not in str(daemon.status.reasons))
            assert field.heard["g0"]["state"][7] == -1
            field.connection.publish(Packet(PREFIX + "fleet/homes/report/g1", b"{}"))
            await until(lambda: daemon.controller.counts.rejected > 0)
            async with httpx.AsyncClient(trust_env=False) as client:
                metrics = (await client.get(f"http://127.0.0.1:{port}/metrics")).text
            assert 'heatpilot_worker_tanks{asset="homes",worker="south"} 1000.0' in metrics

            await daemon.command(SetMode(SIGNED, None, "shadow"))
            await until(lambda: field.follow(None, None))
            south.terminate()
            assert await asyncio.to_thread(south.wait, 30) == 0
            await until(lambda: "homes/south is lost" in str(daemon.status.reasons))


def test_the_daemon_subscribes_to_no_tank_of_a_split_fleet():
    other = '[assets.flats]\nkind = "water_heaters"\ncount = 2\ndraw_series = "flats_mw"\n'
    station = FleetBusHandler(parse_site(SITE + other, "site"), {}, print, print)
    assert {topic.removeprefix(PREFIX) for topic in station.filters} == {
        *("fleet/homes/flexibility/+", "setpoint/homes"),
        *("fleet/flats/report/#", "fleet/flats/wish/#", "fleet/flats/prices", "setpoint/flats"),
    }


@pytest.mark.parametrize("payload", [b"[", b"{}", b'{"time": 3}', b"x" * 70_000], ids=len)
def test_unreadable_flexibility_is_refused(payload):
    refused = []
    station = FleetBusHandler(parse_site(SITE, "site"), {}, print, refused.append)
    station.hear(Packet(PREFIX + "fleet/homes/flexibility/north", payload), T)
    assert [(r.topic, r.fault) for r in refused] == [("fleet/homes/flexibility/north", "unreadable")]


def test_a_worker_obeys_only_the_newest_share_that_is_meant_for_it():
    sent = []
    shard = Shard(parse_site(SITE, "site"), "homes", "north", [], sent.append)
    shard.hear(report("g0", T), T)
    shard.act(T)

    def obeyed(epoch, seq, life_s=1.0, instance=shard.latest.instance, retain=False):
        packet = encode_share(
            Codec("test"), Share("homes", "north", instance, T, T + life_s, epoch, seq, 1.0)
        )
        sent.clear()
        shard.hear(Packet(packet.topic, packet.payload, retain), T)
        shard.act(T)
        return bool(sent)

    assert obeyed(7, 5) and obeyed(8, 1)
    assert not any([obeyed(8, 1), obeyed(7, 9), obeyed(9, 1, -1), obeyed(9, 1, 3600)])
    assert not obeyed(9, 1, instance="another") and not obeyed(9, 1, retain=True)


def test_a_gateway_that_moves_takes_its_opt_outs_along():
    def shard(text, worker, checkpoints=()):
        return Shard(parse_site(text, "site"), "homes", worker, checkpoints, print)

    before = shard(HEAD + 'count = 2000\nworkers = {all = ["g0..g1"]}\n', "all")
    for tank in ("t7", "t1007"):
        wish = json.dumps({"time": format_time(T), "id": tank, "opt_out": True}).encode()
        before.hear(Packet(PREFIX + "fleet/homes/wish", wish), T)
    table = shard(SITE, "south", [before.fleets.checkpoints()["homes"]]).fleets.agents["homes"].table
    assert len(table) == 1000 and table.ids[table.wished_out].tolist() == ["t1007"]


def test_ranges_of_gateways():
    assert gateways_in(["g8..g10", "x", "n-08..n-10"]) == ["g8", "g9", "g10", "x", "n-08", "n-09", "n-10"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('count = 3000\nworkers = {a = ["g0"]}', "none has the gateway g1 and 1 more"),
        ('count = 9\nworkers = {a = ["g0"], b = ["g0"]}', "workers.b: the gateway g0 is also a's"),
        ('count = 9\nworkers = {a = ["g0..h3"]}', "is no range"),
        ('count = 9\nworkers = {a = ["g0..g999999999"]}', "over 10000 gateways"),
        ('count = 9\nworkers = {a = ["#"]}', "a gateway is named '#'"),
        ("count = 9\nworkers = {a = []}", "it has no gateway"),
        ('count = 9\nworkers = {"a/b" = ["g0"]}', "a name cannot hold"),
        ("count = 3000000", "add workers"),
        ('count = 3000000\nworkers = {a = ["g0..g2999"]}', "give it at most 2000000"),
        ('workers = {a = ["g0"]}\nrelays = [{preset = "shelly", ids = ["s"]}]', "a fleet of their own"),
    ],
)
def test_a_bad_split_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        parse_site(HEAD + keys, "site")


def test_a_listed_fleet_is_split_by_its_gateways(tmp_path):
    (tmp_path / "fleet.csv").write_text("id,gateway,count,power_kw\nhouse,south,4,2\nsauna,north,,6\n")
    (file := tmp_path / "site.toml").write_text(HEAD + 'tanks = "fleet.csv"\nworkers = {a = ["north"]}')
    with pytest.raises(InputError, match="none has the gateway south"):
        load_site(file)
    file.write_text(HEAD + 'tanks = "fleet.csv"\nworkers = {a = ["north"], b = ["south"], c = ["new"]}')
    site = load_site(file)
    assert [site.assets["homes"].part_of(worker).rated_mw for worker in "abc"] == [0.006, 0.008, 0]
    assert decode_site(encode_site(site)).assets["homes"].count == 5
    Shard(site, "homes", "c", [], print).act(T)


@pytest.mark.slow
def test_a_worker_does_not_start_without_its_opt_outs_or_in_a_folder_that_is_in_use(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    (tmp_path / "fleets.npz").write_text("damaged")
    options = ("--broker", f"mqtt://127.0.0.1:{free_port()}", "--state", tmp_path)
    assert (
        "cannot be read" in finished("worker", tmp_path / "site.toml", "homes/north", *options, status=2)[1]
    )
    assert (tmp_path / "fleets.npz").read_text() == "damaged"
    with claimed(tmp_path), pytest.raises(InputError, match="another worker"), claimed(tmp_path):
        pass


def test_systemd_accepts_the_unit_and_rates_its_exposure_under_2_of_10(tmp_path):
    text = (DEPLOY / "systemd/heatpilot-worker@.service").read_text()
    unit = tmp_path / "heatpilot-worker@homes-north.service"
    unit.write_text(text.replace("/opt/heatpilot/current/bin/heatpilot", str(HEATPILOT)))
    for check in (["verify"], ["security", "--offline=true", "--threshold=20"]):
        done = subprocess.run([program("systemd-analyze"), *check, unit], capture_output=True, text=True)
        assert done.returncode == 0 and unit.name not in done.stderr, done.stderr
