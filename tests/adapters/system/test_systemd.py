"""The watchdog, on a real notify socket."""

import asyncio
import os
import socket
from contextlib import asynccontextmanager, suppress

import pytest

from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.sitefile.reader import parse_site
from heatpilot.adapters.system.systemd import notifying
from heatpilot.cli.wiring import running_daemon
from heatpilot.controller.events import Dispatch, PlanIfDue
from tests.support.daemon import ScriptedPlanner, in_loop, until
from tests.support.mosquitto import Mosquitto

SITE = """
name = "test"
control = {{ dispatch_every = "{}" }}
assets.gas = {{ kind = "fuel_boiler", heat_mw = 100, fuel_eur_mwh = 50 }}
"""


class Manager:
    def __init__(self, channel):
        self._channel = channel
        self._lines = []

    @property
    def lines(self):
        with suppress(BlockingIOError):
            while True:
                self._lines.append(self._channel.recv(4096).decode())
        return self._lines

    @property
    def feeds(self):
        return self.lines.count("WATCHDOG=1")


@pytest.fixture
def manager(monkeypatch):
    name = f"heatpilot-test-{os.getpid()}"
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
    monkeypatch.setenv("WATCHDOG_USEC", "200000")
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid()))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.bind(f"\0{name}")
        channel.setblocking(False)
        yield Manager(channel)


@asynccontextmanager
async def without_broker(folder, every="50ms", **options):
    site, broker = parse_site(SITE.format(every), "site.toml"), Broker.parse(Mosquitto(folder).url)
    async with running_daemon(site, broker, new_planner=ScriptedPlanner, parts=[notifying], **options) as d:
        yield d


@in_loop
async def test_it_is_ready_and_fed_while_the_broker_is_down(manager, tmp_path):
    async with without_broker(tmp_path):
        await until(lambda: manager.feeds > 5 and "cannot reach the broker" in "".join(manager.lines))
    assert manager.lines[0] == "READY=1" and manager.lines[-1] == "STOPPING=1"


@pytest.mark.parametrize("fault", ["never scheduled", "never finished"])
@in_loop
async def test_a_dispatch_loop_that_hangs_starves_it_though_all_else_runs(manager, tmp_path, fault):
    def fail(*_):
        raise RuntimeError("stuck")

    async with without_broker(tmp_path) as daemon:
        await until(lambda: manager.feeds > 2 and not daemon.solving)
        if fault == "never scheduled":
            daemon.clock._scheduler.pause()
        else:
            daemon.controller.handle = fail
        await asyncio.sleep(0)  # a cycle that was already due
        before = manager.feeds
        for _ in range(8):  # two periods of the watchdog
            daemon.feed(PlanIfDue())
            await asyncio.sleep(0.05)
        assert manager.feeds == before


@in_loop
async def test_a_slow_dispatch_period_lengthens_the_watchdog(manager, tmp_path):
    async with without_broker(tmp_path, "30s"):
        assert manager.lines[:3] == ["READY=1", "WATCHDOG_USEC=90000000", "WATCHDOG=1"]


@in_loop
async def test_it_is_fed_while_simulated_time_stands_still(manager, tmp_path):
    async with without_broker(tmp_path, clock="bus") as daemon:
        await until(lambda: manager.feeds > 3)
        assert daemon.clock.now_s() is None


@in_loop
async def test_a_socket_that_is_gone_does_not_disturb_dispatch(monkeypatch, tmp_path, caplog):
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "gone"))
    monkeypatch.setenv("WATCHDOG_USEC", "200000")
    async with without_broker(tmp_path) as daemon:
        daemon.feed(Dispatch())
    assert caplog.text.count("cannot notify systemd") == 1 and "internal error" not in caplog.text
