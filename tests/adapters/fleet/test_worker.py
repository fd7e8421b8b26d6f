"""The daemon on the wall clock with its fleet worker, through a real Mosquitto."""

import asyncio
import json
import os
import signal
import subprocess
import time
from contextlib import asynccontextmanager

import pytest

from heatpilot.adapters.fleet.bus_handler import FleetBusHandler
from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.mqtt.codec import Codec, Packet
from heatpilot.adapters.sitefile.reader import parse_site
from heatpilot.cli.wiring import running_daemon
from heatpilot.model.messages.decoded import Setpoint
from heatpilot.model.orders import AddDirective, Reload, SetMode, Signed
from heatpilot.model.time import format_time
from tests.support.daemon import ScriptedPlanner, in_loop, until, watching
from tests.support.mosquitto import mosquitto  # noqa: F401
from tests.support.needs import program
from tests.support.processes import started
from tests.support.relays import MockRelays

CONTROL = 'name = "test"\n[control]\nmode = "manual"\ndispatch_every = "200ms"\nsetpoint_ttl = "2s"\n'
PLANT = CONTROL + '[assets.eb]\nkind = "electric_boiler"\nheat_mw = 1\n'
FLEET = PLANT + '[assets.homes]\nkind = "water_heaters"\ncount = 2\nstagger = "0s"\nmin_off = "0s"\n'
RELAYS = FLEET + "".join(
    f'[[assets.homes.relays]]\npreset = "{make}"\nids = ["{make}"]\n' for make in ("shelly", "tasmota")
)
SIGNED = Signed("tester", "a test")


def report(time_s):
    return {"time": format_time(time_s), "ids": ["t0", "t1"], "temperature_c": [66, 66], "power_kw": [0, 0]}


def workers(parent):
    listing = subprocess.check_output([program("ps"), "-A", "-ww", "-o", "pid=,ppid=,args="], text=True)
    rows = (line.split(None, 2) for line in listing.splitlines())
    return [int(pid) for pid, ppid, args in rows if int(ppid) == parent and "fleet.worker" in args]


def runs(pid):
    state = subprocess.run([program("ps"), "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


@asynccontextmanager
async def repeating(send):
    async def repeat():
        while True:
            send()
            await asyncio.sleep(0.1)

    task = asyncio.create_task(repeat())
    try:
        yield
    finally:
        task.cancel()


def daemon_of(text, broker, **options):
    return running_daemon(
        parse_site(text, "site"), Broker.parse(broker.url), new_planner=ScriptedPlanner, **options
    )


async def hold_off(daemon):
    await daemon.command(AddDirective(SIGNED, "override", "homes", None, time.time() + 600, 0.0))


@pytest.mark.slow
@in_loop
async def test_a_reload_starts_the_worker_and_a_killed_one_is_replaced_with_its_memory(mosquitto, tmp_path):  # noqa: F811
    async with (
        watching(mosquitto.url) as bus,
        repeating(lambda: bus.send("fleet/homes/report/g", report(time.time()))),
        daemon_of(PLANT, mosquitto, state=tmp_path) as daemon,
    ):
        await daemon.ready()
        assert workers(os.getpid()) == []
        await daemon.command(Reload(SIGNED, parse_site(FLEET, "site")))
        await bus.next("telemetry/homes", tanks=2, opted_out_tanks=0)
        await hold_off(daemon)
        await bus.next("fleet/homes/command/g", ids=["t0", "t1"], state=[0, 0], epoch=daemon.controller.epoch)
        bus.send("fleet/homes/report/h", {"time": "now"})
        assert "time" in (await bus.next("rejected", topic="heatpilot/test/fleet/homes/report/h"))["reason"]

        file = tmp_path / "fleets.npz"
        await until(file.exists)
        before = file.read_bytes()
        bus.send("fleet/homes/wish", {"time": format_time(time.time()), "id": "t1", "opt_out": True})
        await bus.next("fleet/homes/command/g", state=[0, -1])
        await until(lambda: file.read_bytes() != before)
        (first,) = workers(os.getpid())
        os.kill(first, signal.SIGKILL)
        await until(lambda: "fleet worker: it ended" in str(daemon.status.reasons))
        await until(lambda: "fleet worker" not in str(daemon.status.reasons))
        (second,) = workers(os.getpid())
        since = format_time(time.time() + 0.001)
        while (command := await bus.next("fleet/homes/command/g"))["time"] < since:
            pass
        assert command["state"] == [0, -1]
    assert not runs(second)
    assert not any(packet.retain for packet in bus.seen if "/fleet/" in packet.topic)


@pytest.mark.slow
@in_loop
async def test_the_worker_of_a_displaced_daemon_is_silent_until_that_returns(mosquitto, monkeypatch):  # noqa: F811
    monkeypatch.setattr("heatpilot.cli.wiring._last_epoch", 0)  # so that no later test inherits this epoch
    async with (
        watching(mosquitto.url) as bus,
        repeating(lambda: bus.send("fleet/homes/report/g", report(time.time()))),
        daemon_of(FLEET, mosquitto) as daemon,
    ):
        await hold_off(daemon)
        await bus.next("fleet/homes/command/g", state=[0, 0])
        other = {"instance": "x", "name": "north", "writes": True, "take_over": True}
        other |= {"since": 4_000_000_000, "epoch": 4_000_000_000}
        bus.send("controller", other | {"state": "active"})
        for _ in range(2):  # a second apart, in which the worker is told
            await bus.next("controller", state="out")
        known = len(bus.seen)
        await bus.next("controller", state="out")
        assert set(bus.topics()[known:]) == {"controller", "fleet/homes/report/g"}
        bus.send("controller", other | {"state": "stopped"})
        await bus.next("fleet/homes/command/g", epoch=4_000_000_001)


@pytest.mark.slow
@in_loop
async def test_blocked_relays_close_by_themselves_in_shadow_mode(mosquitto):  # noqa: F811
    relays = MockRelays(mosquitto.url)
    async with (
        relays.connection,
        repeating(lambda: relays.report(66)),
        daemon_of(RELAYS, mosquitto) as daemon,
    ):
        await hold_off(daemon)
        await until(lambda: relays.blocked() == {"shelly", "tasmota"})
        assert max(relays.open_until_s.values()) <= time.monotonic() + 2
        await daemon.command(SetMode(SIGNED, None, "shadow"))
        await until(lambda: not relays.blocked())
        assert all(until_s > 0 for until_s in relays.open_until_s.values())  # by their timers


@pytest.mark.slow
@in_loop
async def test_the_worker_ends_with_a_killed_daemon(mosquitto, tmp_path):  # noqa: F811
    (tmp_path / "site.toml").write_text(FLEET)
    (tmp_path / "fleets.npz").write_text("damaged")
    with started("run", tmp_path / "site.toml", "--broker", mosquitto.url, "--state", tmp_path) as process:
        async with watching(mosquitto.url) as bus:
            while "fleets.npz cannot be read" not in str((await bus.next("status"))["reasons"]):
                pass
        (worker,) = workers(process.pid)
        process.kill()
        await until(lambda: not runs(worker))
    assert (tmp_path / "fleets.npz").read_text() == "damaged"


def test_only_a_permitted_fleet_obeys_and_only_its_own_daemon():
    sent = []
    station = FleetBusHandler(parse_site(RELAYS, "site"), {}, sent.append, sent.append)
    station.hear(Packet("heatpilot/test/fleet/homes/report/g", json.dumps(report(1e9)).encode()), 1e9)

    def written(epoch, seq):
        order = Setpoint("homes", 1e9, 1e9 + 60, "", epoch, {"electricity_mw": 0, "thermostats": 0}, seq=seq)
        sent.clear()
        station.hear(Codec("test").encode(order), 1e9 + seq)
        station.act(1e9 + seq)
        return [
            packet.topic
            for packet in sent
            if "telemetry" not in packet.topic and "series" not in packet.topic
        ]

    station.permit(7, frozenset())
    assert written(7, 1) == []
    station.permit(7, frozenset(["homes"]))
    assert written(8, 2) == ["shelly/command"]
    assert written(7, 4) == ["heatpilot/test/fleet/homes/command/g"]
    assert written(7, 3) == []
