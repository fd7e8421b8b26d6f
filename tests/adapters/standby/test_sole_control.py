# ruff: noqa: F811
"""Two daemons without etcd on one Mosquitto. A third party plays those that are killed, frozen or old."""

import asyncio
import json
import time
from contextlib import AsyncExitStack, asynccontextmanager

import pytest

from heatpilot.adapters.journal.store import Journal
from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.sitefile.reader import parse_site
from heatpilot.adapters.standby import sole_control
from heatpilot.cli import wiring
from heatpilot.cli.wiring import running_daemon
from heatpilot.controller.runtime import other_daemons
from heatpilot.model.errors import InputError
from heatpilot.model.orders import AddDirective, SetMode, Signed
from heatpilot.model.time import format_time
from tests.adapters.devices.modbus_plc import over_tcp, twin_plc
from tests.support.access import Guarded, write_access
from tests.support.daemon import ScriptedPlanner, in_loop, until, watching
from tests.support.etcd import etcd  # noqa: F401
from tests.support.mosquitto import mosquitto  # noqa: F401
from tests.support.processes import started
from tests.support.sites import T0

SITE = """name = "test"
[control]
mode = "{mode}"
dispatch_every = "100ms"
[assets.eb]
kind = "electric_boiler"
heat_mw = 1
"""
SIGNED = Signed("ann", "a test")
FAR_AHEAD = 4_000_000_000


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    for module in (other_daemons, sole_control):
        monkeypatch.setattr(module, "LAPSE_S", 3.0)
        monkeypatch.setattr(module, "ANSWER_S", 1.0)
    monkeypatch.setattr(sole_control, "REPEAT_EVERY_S", 0.2)
    monkeypatch.setattr(wiring, "_last_epoch", 0)


def daemon_of(broker, mode="manual", more="", **options):
    site = parse_site(SITE.format(mode=mode) + more, "site")
    login = broker if isinstance(broker, Broker) else Broker.parse(broker.url)
    return running_daemon(site, login, new_planner=ScriptedPlanner, **options)


def outage():
    return AddDirective(SIGNED, "outage", "eb", None, time.time() + 3600)


def override(value, end_s=None):
    return AddDirective(SIGNED, "override", "eb", None, end_s or time.time() + 3600, value)


def says(daemon, text):
    return until(lambda: text in str(daemon.status.reasons))


def controls(daemon):
    return until(lambda: not daemon.silenced)


def bodies(watcher, topic):
    return [json.loads(p.payload) for p in watcher.seen if p.topic == watcher.prefix + topic]


async def retained(broker, topic):
    async with watching(broker.url) as late:
        return await late.next(topic)


async def cycles(daemon, count=3):
    for _ in range(count):
        last = daemon.controller.last_cycle
        await until(lambda last=last: daemon.controller.last_cycle is not last)


@asynccontextmanager
async def plant(broker):
    """A watcher that also sends the boiler's telemetry."""

    async def measure():
        while True:
            watcher.send("telemetry/eb", {"time": format_time(time.time()), "heat_mw": 0})
            await asyncio.sleep(0.1)

    async with watching(broker.url) as watcher:
        task = asyncio.create_task(measure())
        try:
            yield watcher
        finally:
            task.cancel()


def claim(**changes):
    return {
        "instance": "x",
        "name": "north",
        "state": "active",
        "writes": True,
        "epoch": FAR_AHEAD,
        **changes,
    }


@pytest.mark.slow
@in_loop
async def test_a_second_stays_out_and_later_follows_with_the_outages_of_the_first(mosquitto):
    async with plant(mosquitto) as bus, AsyncExitStack() as stack:
        first = await stack.enter_async_context(daemon_of(mosquitto))
        await first.command(outage())
        epoch = (await bus.next("setpoint/eb"))["epoch"]
        async with daemon_of(mosquitto, "auto") as second:
            await says(second, "controls this site, so this one stays out")
            await says(first, "runs for this site and stays out")
            assert "controller" in second.problems and "controller" not in first.problems
            with pytest.raises(InputError, match="give the command to the leader"):
                await second.command(override(1))
            await cycles(second)
            assert {body["epoch"] for body in bodies(bus, "setpoint/eb")} == {epoch}
            assert {body["mode"] for body in bodies(bus, "status")} == {"manual"}

            await stack.aclose()
            await says(second, "in case it returns")
            await controls(second)
            setpoint = await bus.next("setpoint/eb", epoch=second.controller.epoch)
            assert setpoint["epoch"] > epoch and setpoint["heat_mw"] == 0 and setpoint["hold"]
            assert not any("this one stays out" in str(body) for body in bodies(bus, "status"))


@pytest.mark.slow
@in_loop
async def test_the_displaced_one_returns_with_a_higher_epoch_and_stores_it(mosquitto, tmp_path):
    async with plant(mosquitto) as bus, daemon_of(mosquitto, state=tmp_path / "a") as first:
        await first.command(outage())
        await bus.next("setpoint/eb")
        wiring._last_epoch = FAR_AHEAD
        async with daemon_of(mosquitto, take_over=True) as second:
            await says(first, "has taken over this site")
            await says(second, "had outages that this one lacks: eb until")
            await second.command(outage())
            await until(lambda: "lacks" not in str(second.status.reasons))
            await bus.next("setpoint/eb", epoch=FAR_AHEAD + 1)
            assert first.silenced and first.standby
        wiring._last_epoch = 0
        await bus.next("setpoint/eb", epoch=FAR_AHEAD + 2)
        assert (
            "daemon" not in str(first.status.reasons)
            and len(first.controller.operators.orders.directives) == 1
        )
        assert (await retained(mosquitto, "status"))["state"] != "offline"
    with Journal(tmp_path / "a") as journal:
        journal.load_checkpoint()
        assert journal.epoch == FAR_AHEAD + 2


@pytest.mark.slow
@in_loop
async def test_one_in_shadow_mode_gives_way_and_a_change_of_mode_seizes_nothing(mosquitto):
    async with plant(mosquitto) as bus, AsyncExitStack() as stack:
        shadow = await stack.enter_async_context(daemon_of(mosquitto, "shadow"))
        await bus.next("status", mode="shadow")
        async with daemon_of(mosquitto) as first:
            await first.command(override(0.5))
            await says(shadow, "so this one publishes nothing")
            await shadow.ready()
            await bus.next("setpoint/eb")
            assert "daemon" not in str(first.status.reasons)
            await shadow.command(SetMode(SIGNED, None, "auto"))
            await says(first, "runs for this site and stays out")
            await cycles(shadow)
            assert shadow.silenced and not first.silenced
            await stack.aclose()
            await until(lambda: "daemon" not in str(first.status.reasons))
            assert (await retained(mosquitto, "status"))["mode"] == "manual"
            assert {body.get("mode") for body in bodies(bus, "status")} == {"shadow", "manual"}


@pytest.mark.slow
@in_loop
async def test_a_killed_shadow_that_was_there_first_leaves_no_will(mosquitto, tmp_path):
    (tmp_path / "site.toml").write_text(SITE.format(mode="shadow"))
    async with plant(mosquitto) as bus:
        with started("run", tmp_path / "site.toml", "--broker", mosquitto.url) as shadow:
            await bus.next("status", mode="shadow")
            async with daemon_of(mosquitto) as first:
                await bus.next("controller", state="out")
                await bus.next("controller", state="out")
                shadow.kill()
                await asyncio.to_thread(shadow.wait)
                await first.command(override(0.5))
                await bus.next("setpoint/eb")
                assert "offline" not in {body["state"] for body in bodies(bus, "status")}


@pytest.mark.slow
@in_loop
async def test_of_two_that_start_together_one_controls_also_after_the_broker_restarts(mosquitto):
    async with daemon_of(mosquitto) as a, daemon_of(mosquitto) as b:
        await until(lambda: a.standby or b.standby)
        out, chosen = (a, b) if a.standby else (b, a)
        await controls(chosen)
        await chosen.command(override(0.5))
        mosquitto.stop()
        await until(lambda: "broker" in a.problems and "broker" in b.problems)
        mosquitto.start()
        async with plant(mosquitto) as bus:
            await bus.next("setpoint/eb", heat_mw=0.5)
            for _ in range(20):  # for longer than a claim lasts
                await bus.next("controller", state="out")
                assert out.silenced and not chosen.silenced


@pytest.mark.slow
@pytest.mark.parametrize("killed", [True, False])
@in_loop
async def test_it_returns_after_one_that_took_over_is_killed_or_frozen(mosquitto, killed):
    async with plant(mosquitto) as bus, daemon_of(mosquitto) as first:
        await first.command(override(0.5))
        await bus.next("setpoint/eb")
        bus.send("controller", claim(take_over=True, since=FAR_AHEAD), retain=True)
        await says(first, "another daemon, north, has taken over")
        if killed:
            bus.send("status", {"state": "offline"}, retain=True)
        await bus.next("setpoint/eb", epoch=FAR_AHEAD + 1)


@in_loop
async def test_one_that_came_later_unasked_is_outranked_whatever_its_epoch(mosquitto):
    async with plant(mosquitto) as bus, daemon_of(mosquitto) as first:
        await first.command(override(0.5))
        await bus.next("setpoint/eb")
        bus.send("controller", claim(since=FAR_AHEAD), retain=True)
        await bus.next("setpoint/eb", epoch=FAR_AHEAD + 1)
        assert "out" not in {body["state"] for body in bodies(bus, "controller")}


@pytest.mark.slow
@in_loop
async def test_after_a_power_cut_it_waits_for_no_answer_from_itself(mosquitto, tmp_path, monkeypatch):
    async with watching(mosquitto.url) as bus:
        async with daemon_of(mosquitto, state=tmp_path / "a"):
            left = {
                "controller": await bus.next("controller", state="active"),
                "status": await bus.next("status"),
            }
        await bus.next("status", state="offline")
        for topic, body in left.items():
            bus.send(topic, body, retain=True)
        await bus.connection.flush()
        monkeypatch.setattr(other_daemons, "ANSWER_S", 3600.0)
        async with daemon_of(mosquitto, state=tmp_path / "a") as again:
            await again.ready()
            assert not again.silenced


@pytest.mark.slow
@in_loop
async def test_an_older_release_is_known_by_its_setpoints(mosquitto):
    async def send_setpoints():
        while True:
            now = format_time(time.time())
            bus.send(
                "setpoint/eb", {"time": now, "valid_until": now, "plan": "", "epoch": FAR_AHEAD, "heat_mw": 1}
            )
            await asyncio.sleep(0.1)

    async with plant(mosquitto) as bus:
        bus.send("status", {"state": "running", "mode": "auto"}, retain=True)
        old = asyncio.create_task(send_setpoints())
        async with daemon_of(mosquitto) as new:
            await says(new, "a daemon that does not give its name controls this site")
            assert len(bodies(bus, "status")) == 1
            old.cancel()
            await controls(new)
            assert new.controller.epoch == FAR_AHEAD + 1


@pytest.mark.slow
@in_loop
async def test_under_older_access_rules_it_controls_and_a_second_stays_out(tmp_path, caplog):
    write_access(tmp_path, "test", "controller")
    rules = (tmp_path / "acl").read_text()
    (tmp_path / "acl").write_text(rules.replace("topic write heatpilot/test/controller\n", ""))
    async with over_tcp({1: (plc := twin_plc())}) as url:
        device = f'[devices.eb]\nurl = "{url}"\n'
        with Guarded(tmp_path) as broker:
            async with daemon_of(broker.login("controller"), more=device) as first:
                await first.command(override(0.5))
                await until(lambda: plc.writes)
                assert "let this user read and write that topic" in caplog.text
                async with daemon_of(broker.login("controller"), more=device) as second:
                    await says(second, "stays out")
                    assert second.silenced and not first.silenced


@pytest.mark.slow
@in_loop
async def test_a_displaced_one_writes_to_no_device(mosquitto):
    async with over_tcp({1: (plc := twin_plc())}) as url:
        device = f'[devices.eb]\nurl = "{url}"\n'
        async with daemon_of(mosquitto, more=device) as first:
            await first.command(override(0.5))
            await until(lambda: plc.writes)
            async with daemon_of(mosquitto, more=device, take_over=True):
                await says(first, "has taken over")
                await first.devices.settled()
                plc.writes.clear()
                await cycles(first)
                assert not plc.writes
            await until(lambda: plc.writes)


@pytest.mark.slow
@in_loop
async def test_a_field_bus_does_not_wait_for_a_broker_that_is_down(mosquitto):
    mosquitto.stop()
    async with over_tcp({1: (plc := twin_plc())}) as url:
        device = f'[devices.eb]\nurl = "{url}"\n'
        async with daemon_of(mosquitto, more=device) as daemon:
            await daemon.command(override(0.5))
            await until(lambda: plc.writes)


@pytest.mark.slow
@in_loop
async def test_on_the_bus_clock_one_answers_and_the_other_answers_the_tick_that_waits(mosquitto):
    def tick(seq):
        now = format_time(T0 + 10 * seq)
        bus.send("telemetry/eb", {"time": now, "heat_mw": 0})
        bus.send("clock", {"time": now, "seq": seq})

    async with watching(mosquitto.url) as bus, AsyncExitStack() as stack:
        first = await stack.enter_async_context(daemon_of(mosquitto, clock="bus"))
        await first.ready()
        async with daemon_of(mosquitto, clock="bus") as second:
            await says(second, "stays out")
            tick(1)
            await bus.next("clock/ack", seq=1)
            await first.command(AddDirective(SIGNED, "outage", "eb", None, T0 + 3600))
            tick(2)
            await bus.next("clock/ack", seq=2)
            await stack.aclose()
            tick(3)
            setpoint = await bus.next("setpoint/eb", time=format_time(T0 + 30))
            await bus.next("clock/ack", seq=3)
            assert setpoint["hold"] and setpoint["epoch"] == second.controller.epoch > first.controller.epoch
            assert [body["seq"] for body in bodies(bus, "clock/ack")] == [1, 2, 3]


@in_loop
async def test_beside_etcd_it_stays_out_even_if_told_to_take_over(mosquitto, etcd):
    async with daemon_of(mosquitto, etcd=etcd.url) as leader:
        await until(lambda: not leader.standby)
        async with daemon_of(mosquitto, take_over=True) as stray:
            await says(stray, "controls this site through etcd")
            await says(leader, "runs for this site and stays out")
            assert stray.silenced and not leader.standby


@pytest.mark.slow
@in_loop
async def test_bad_claims_and_a_retained_setpoint_keep_nobody_out(mosquitto):
    now = format_time(time.time())
    async with plant(mosquitto) as bus:
        bus.send("controller", b"{", retain=True)
        bus.send(
            "setpoint/eb", {"time": now, "valid_until": now, "plan": "", "epoch": FAR_AHEAD}, retain=True
        )
        async with daemon_of(mosquitto) as daemon:
            await daemon.ready()
            bus.send("controller", claim(state="king"))
            bus.send("controller", claim(state="stopped", epoch=2**63 - 1))
            await daemon.command(override(0.5))
            assert (await bus.next("setpoint/eb", heat_mw=0.5))["epoch"] < FAR_AHEAD
