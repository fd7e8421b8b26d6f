# ruff: noqa: F811
"""Daemons in one process, on a real Mosquitto and etcd."""

import asyncio
import json
import signal
import time

import pytest

from heatpilot.adapters.journal.store import Journal
from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.sitefile.reader import parse_site
from heatpilot.adapters.standby import election
from heatpilot.adapters.web.views.status import status_view
from heatpilot.cli.status import status_text
from heatpilot.cli.wiring import running_daemon
from heatpilot.model.errors import InputError
from heatpilot.model.orders import AddDirective, CancelDirective, Reload, SetMode, Signed
from heatpilot.model.time import format_time
from tests.support.daemon import ScriptedPlanner, in_loop, until, watching
from tests.support.etcd import etcd  # noqa: F401
from tests.support.mosquitto import Mosquitto, mosquitto  # noqa: F401
from tests.support.processes import started

SITE = """name = "test"
[control]
mode = "manual"
dispatch_every = "200ms"
setpoint_ttl = "2s"
[assets.eb]
kind = "electric_boiler"
heat_mw = 1
"""
SIGNED = Signed("ann", "a test")
FAR_AHEAD = 4_000_000_000


def daemon_of(broker, server, text=SITE, **options):
    site, url = parse_site(text, "site"), server and server.url
    return running_daemon(site, Broker.parse(broker.url), new_planner=ScriptedPlanner, etcd=url, **options)


def override(value=0.5, asset="eb"):
    return AddDirective(SIGNED, "override", asset, None, time.time() + 600, value)


def values(daemon):
    return [directive.value for directive in daemon.controller.operators.orders.directives]


async def leads(daemon):
    await until(lambda: not daemon.standby)


def says(daemon, text):
    return until(lambda: text in str(daemon.status.reasons))


@pytest.mark.slow
@in_loop
async def test_a_later_daemon_gets_orders_and_series_and_says_nothing(mosquitto, etcd, monkeypatch):
    monkeypatch.setenv("HEATPILOT_NAME", "north")
    async with watching(mosquitto.url) as bus, daemon_of(mosquitto, etcd) as first:
        await leads(first)
        assert (await first.command(override())).not_stored is None
        now = format_time(time.time() // 1)
        for name in ("position_mw", "price_eur_mwh"):  # neither is retained
            bus.send(f"series/{name}", {"issued": now, "start": now, "step_s": 3600, "values": [7, 8]})
        await until(lambda: etcd.get("/heatpilot/test/inputs/series/price_eur_mwh"))
        monkeypatch.setenv("HEATPILOT_NAME", "south")
        async with daemon_of(mosquitto, etcd) as second:
            await until(lambda: second.leader == "north")
            series = second.controller.checkpoint().series
            assert {name: s.values.tolist() for name, s in series.items()} == {
                "position_mw": [7, 8],
                "price_eur_mwh": [7, 8],
            }
            assert values(second) == [0.5]
            assert "Role  the leader, north" in status_text(status_view(first))
            assert "STANDBY, not in control; the leader is north" in status_text(status_view(second))
            with pytest.raises(InputError, match="give the command to the leader, north"):
                await second.command(override(1))
            bus.send("telemetry/eb", {"time": format_time(time.time()), "heat_mw": 0})
            await until(lambda: second.controller.last_cycle and second.controller.last_cycle.guarded)
            assert not second.controller.last_cycle.written
            for _ in range(3):
                await bus.next("setpoint/eb", heat_mw=0.5)
        await says(first, "no standby is ready")
        numbers = [json.loads(p.payload)["seq"] for p in bus.seen if "/setpoint/" in p.topic]
        assert numbers == sorted(set(numbers))
        assert not any(b"offline" in packet.payload for packet in bus.seen)


@pytest.mark.slow
@in_loop
async def test_etcd_outranks_an_older_journal_but_not_a_later_run_alone(mosquitto, etcd, tmp_path):
    async with daemon_of(mosquitto, etcd, state=tmp_path / "a") as daemon:
        await leads(daemon)
        await daemon.command(override(0.1))
    async with daemon_of(mosquitto, etcd) as daemon:
        await leads(daemon)
        await daemon.command(CancelDirective(SIGNED, 1))
        await daemon.command(override(0.2))
    async with daemon_of(mosquitto, etcd, state=tmp_path / "a") as daemon:
        await leads(daemon)
        assert values(daemon) == [0.2]
    async with daemon_of(mosquitto, None, state=tmp_path / "a") as alone:
        await alone.command(override(0.3))
    async with daemon_of(mosquitto, etcd, state=tmp_path / "a") as daemon:
        await leads(daemon)
        assert values(daemon) == [0.2, 0.3] and daemon.controller.epoch > alone.controller.epoch


@pytest.mark.slow
@in_loop
async def test_the_epoch_passes_that_of_a_daemon_whose_clock_was_ahead(mosquitto, etcd, tmp_path):
    with Journal(tmp_path) as journal:
        journal.next_epoch(FAR_AHEAD)
    async with daemon_of(mosquitto, etcd) as first:
        await leads(first)
        await first.command(override())
        async with daemon_of(mosquitto, etcd, state=tmp_path) as second:
            await until(lambda: {d.controller.epoch for d in (first, second)} == {FAR_AHEAD + 1})
            assert values(first) == values(second) == [0.5]
    async with daemon_of(mosquitto, etcd) as third:
        await leads(third)
        assert third.controller.epoch > FAR_AHEAD + 1


@pytest.mark.slow
@in_loop
async def test_without_etcd_nothing_is_acknowledged_and_the_leader_stops(mosquitto, etcd, monkeypatch):
    monkeypatch.setattr(election, "LEASE_S", 3)
    async with watching(mosquitto.url) as bus, daemon_of(mosquitto, etcd) as daemon:
        await leads(daemon)
        await daemon.command(override(0.1))
        epoch = daemon.controller.epoch
        etcd.stop()
        assert "lost the lead" in (await daemon.command(override(0.2))).not_stored
        assert daemon.standby
        await bus.next("status", state="offline")
        assert any(b"cannot reach etcd" in packet.payload for packet in bus.seen)
        with pytest.raises(InputError, match="no leader is known"):
            await daemon.command(override(0.3))
        await asyncio.to_thread(etcd.start)
        await leads(daemon)
        assert values(daemon) == [0.1] and daemon.controller.epoch > epoch


@pytest.mark.slow
@in_loop
async def test_a_write_is_fenced_on_the_lease(mosquitto, etcd):
    async with daemon_of(mosquitto, etcd) as daemon:
        await leads(daemon)
        before = etcd.get("/heatpilot/test/lead/orders")
        etcd.put("/heatpilot/test/lead/leader", b"another")  # before the daemon can notice
        assert (await daemon.command(override())).not_stored is not None
        assert etcd.get("/heatpilot/test/lead/orders") == before


@pytest.mark.slow
@in_loop
async def test_a_differing_site_file_is_an_alarm_and_undoes_no_mode(mosquitto, etcd):
    async with daemon_of(mosquitto, etcd) as first:
        await leads(first)
        await first.command(SetMode(SIGNED, None, "off"))
        async with daemon_of(mosquitto, etcd, SITE.replace("manual", "auto")) as second:
            await asyncio.gather(says(first, "differs"), says(second, "differs"))
            assert second.controller.operators.site_mode == "off"
            await second.command(Reload(SIGNED, parse_site(SITE, "site")))
            await until(lambda: "differs" not in str(first.status.reasons + second.status.reasons))
            assert second.controller.operators.site_mode == "off"


@pytest.mark.slow
@in_loop
async def test_a_leader_without_a_broker_hands_over(mosquitto, etcd, tmp_path, monkeypatch):
    monkeypatch.setattr(election, "UNABLE_LIMIT_S", 0.1)
    (tmp_path / "other").mkdir()
    with Mosquitto(tmp_path / "other") as other:
        async with daemon_of(other, etcd) as first:
            await leads(first)
            async with daemon_of(mosquitto, etcd) as second:
                other.stop()
                await leads(second)
                assert first.standby


@in_loop
async def test_unreadable_orders_in_etcd_are_kept_and_no_control_is_taken(mosquitto, etcd):
    etcd.put("/heatpilot/test/lead/orders", b"damaged")
    async with daemon_of(mosquitto, etcd) as daemon:
        await says(daemon, "lead/orders in etcd is unreadable")
        assert daemon.standby and etcd.get("/heatpilot/test/lead/orders") == b"damaged"


@pytest.mark.slow
@in_loop
async def test_the_fleet_worker_of_a_frozen_leader_falls_silent(mosquitto, etcd, tmp_path):
    (tmp_path / "site.toml").write_text(SITE + '[assets.homes]\nkind = "water_heaters"\ncount = 1\n')
    command = ("run", tmp_path / "site.toml", "--broker", mosquitto.url, "--etcd", etcd.url)
    async with watching(mosquitto.url) as bus:

        async def hears_a_fleet(for_s):
            known, end_s = len(bus.seen), time.monotonic() + for_s
            while time.monotonic() < end_s and "telemetry/homes" not in bus.topics()[known:]:
                report = {"ids": ["t0"], "temperature_c": [66], "power_kw": [0]}
                bus.send("fleet/homes/report/g", {"time": format_time(time.time()), **report})
                await asyncio.sleep(0.1)
            return "telemetry/homes" in bus.topics()[known:]

        with started(*command) as process:
            assert await hears_a_fleet(60)
            process.send_signal(signal.SIGSTOP)
            try:
                await until(lambda: etcd.get("/heatpilot/test/lead/leader") is None)
                assert not await hears_a_fleet(1)
            finally:
                process.send_signal(signal.SIGCONT)
            assert await hears_a_fleet(60)


@in_loop
async def test_the_bus_clock_is_refused(mosquitto, etcd):
    with pytest.raises(InputError, match="cannot go with --clock bus"):
        async with daemon_of(mosquitto, etcd, clock="bus"):
            pass
