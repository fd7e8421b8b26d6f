"""Devices through the whole daemon, and `probe`."""

import asyncio
import json
import time
from contextlib import asynccontextmanager

import pytest
import tomlkit
from typer.testing import CliRunner

from heatpilot.adapters.devices.service import DeviceService
from heatpilot.adapters.doctor.bus import Hearing
from heatpilot.adapters.doctor.checks import _assets, _series, _site
from heatpilot.cli.main import app
from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.controller.core import Controller
from heatpilot.controller.events import Solved
from heatpilot.controller.runtime.bus_clock import BusClock
from heatpilot.controller.runtime.daemon import Daemon
from heatpilot.controller.runtime.wall_clock import WallClock
from heatpilot.forecasts.window import make_window
from heatpilot.model.errors import InputError
from heatpilot.model.messages.decoded import SeriesIssue, Telemetry
from heatpilot.model.messages.payloads import Clock, ClockAck
from heatpilot.model.orders import Reload, SetMode, Signed
from heatpilot.model.series import Series
from heatpilot.policies.rules.walk import plan_by_rules
from tests.adapters.devices.modbus_plc import FLAGGED, flagged_plc, over_tcp, twin_plc
from tests.support.daemon import in_loop, until
from tests.support.processes import result as run_cli
from tests.support.sites import T0, gas, make_site

SIGNED = Signed("operator", "a test")


class Around:
    """The daemon's bus and solver."""

    def __init__(self):
        self.acks = asyncio.Queue()
        self.cheap, self.dear = flagged_plc(5), twin_plc(0)

    def publish(self, message):
        if isinstance(message, ClockAck):
            self.acks.put_nowait(message.seq)

    async def solve(self, request):
        return Solved(plan_by_rules(request.plan_id, make_window(request.snapshot)))

    def inputs(self, time_s):
        prices = Series.regular(time_s // 3600 * 3600, 3600, [50.0] * 30)
        self.devices.receive(SeriesIssue("price_eur_mwh", time_s, prices))
        self.devices.receive(Telemetry("site", time_s, {"heat_load_mw": 30.0}))

    async def tick(self, seq):
        self.inputs(T0 + 60 * seq)
        self.devices.receive(Clock(T0 + 60 * seq, seq, lockstep=True))
        assert await self.acks.get() == seq


@asynccontextmanager
async def plant(clock=BusClock, dear_limit="2s", **control):
    around = Around()
    async with over_tcp({1: around.cheap}) as cheap, over_tcp({2: around.dear}) as dear:
        devices = {"cheap": {"url": cheap, "template": "make"}, "dear": {"url": dear, "timeout": dear_limit}}
        tables = {"devices": devices, "templates": {"make": FLAGGED}}
        site = make_site(control, tables=tables, cheap=gas(50, 20), dear=gas(50, 80))
        around.daemon = daemon = Daemon(lambda: Controller(site), clock, around, around)
        around.devices = DeviceService(daemon, None, on_bus=clock is BusClock)
        for part in ("broker", "solver"):
            daemon.report(part, None)
        async with around.devices.serving():
            loops = asyncio.create_task(daemon.run())
            try:
                yield around
            finally:
                loops.cancel()
                await asyncio.wait([loops])


@in_loop
async def test_a_tick_reads_dispatches_and_writes_before_its_ack():
    async with plant() as it:
        it.devices.receive(Telemetry("cheap", T0, {"heat_mw": 44.0}, available=False))  # not its source
        await it.tick(0)
        assert (it.cheap.float("holding", 0), it.cheap.cells["holding", 2]) == (30, 1)
        state = it.daemon.controller.last_cycle.inputs.states["cheap"]
        assert (state.time_s, state.values["heat_mw"]) == (T0, 5)
        assert it.daemon.status.state == "running"
        with pytest.raises(InputError, match="takes a restart"):
            await it.daemon.command(Reload(SIGNED, make_site(cheap=gas(), dear=gas())))


@in_loop
async def test_an_asset_in_local_is_left_alone_and_the_others_cover_the_rest():
    async with plant() as it:
        it.cheap.set("discrete", 0, 0)
        await it.tick(0)
        assert (it.cheap.writes, it.dear.float("holding", 0)) == ([], 25)
        assert "cheap: its device is switched to local" in it.daemon.status.reasons
        assert not it.daemon.problems
        it.cheap.set("discrete", 0, 1)
        await it.tick(1)
        assert (it.cheap.float("holding", 0), it.dear.float("holding", 0)) == (30, 0)


@pytest.mark.parametrize("case", ["site in shadow", "asset in shadow", "standby"])
@in_loop
async def test_no_write_of_any_kind(case):
    async with plant(mode="shadow" if case == "site in shadow" else "auto") as it:
        it.cheap.set_float("holding", 0, 17)  # set by hand
        it.daemon.standby = case == "standby"
        if case == "asset in shadow":
            it.daemon.controller.handle(SetMode(SIGNED, "cheap", "shadow"), T0)
        for seq in range(3):
            await it.tick(seq)
        assert it.daemon.controller.plan is not None
        assert it.daemon.controller.last_cycle.inputs.states["cheap"].time_s == T0 + 120
    assert (it.cheap.writes, it.cheap.float("holding", 0)) == ([], 17)
    assert bool(it.dear.writes) == (case == "asset in shadow")


@in_loop
async def test_in_real_time_a_device_that_goes_mute_holds_up_no_other():
    async with plant(WallClock, dear_limit="1min", dispatch_every="100ms") as it:
        it.inputs(time.time())
        await until(lambda: it.dear.writes)
        it.dear.answering.clear()
        before = len(it.cheap.writes)
        it.cheap.set_float("input", 0, 29)
        await until(lambda: len(it.cheap.writes) > before + 3)
        await until(lambda: it.daemon.controller.last_cycle.inputs.states["cheap"].values["heat_mw"] == 29)


@in_loop
async def test_probe_shows_raw_and_decoded_points_and_writes_nothing(tmp_path):
    plc, path = flagged_plc(120.5), tmp_path / "site.toml"

    async def probe(*arguments):
        return await asyncio.to_thread(CliRunner().invoke, app, ["probe", str(path), *arguments])

    async with over_tcp({1: plc}) as url:
        tables = {"devices": {"gas": {"url": url, "template": "make"}}, "templates": {"make": FLAGGED}}
        path.write_text(tomlkit.dumps({"name": "test", "assets": {"gas": gas()}, **tables}))
        result = await probe("gas")
        assert result.exit_code == 0
        assert "read.heat_mw input 0 42F1 0000 120.5 120.5" in " ".join(result.stdout.split())
        del plc.cells["input", 2]
        result = await probe("gas", "--json")
        problems = {row["point"]: row["problem"] for row in json.loads(result.stdout)["points"]}
        assert result.exit_code == 1
        assert "illegal address" in problems.pop("trip")
        assert not any(problems.values())
        assert (await probe("gaz")).exit_code == 2
    assert plc.writes == []


@pytest.mark.slow
@in_loop
async def test_a_demo_of_a_real_site_never_reaches_its_devices(tmp_path):
    plc, path = twin_plc(), tmp_path / "site.toml"
    async with over_tcp({1: plc}) as url:
        tables = {"control": {"step": "1h", "horizon": "2h"}, "devices": {"gas": {"url": url}}}
        path.write_text(tomlkit.dumps({"name": "test", "assets": {"gas": gas(3000)}, **tables}))
        summary = await asyncio.to_thread(run_cli, "demo", "--site", path, "--days", 1, "--out", tmp_path)
    assert (plc.requests, summary["local_control_share"]) == (0, 0)


def test_doctor_does_not_wait_for_a_device_on_the_bus():
    devices = {"gas": {"url": "modbus://plc"}, "site": {"url": "opc.tcp://plc"}}
    heard = Hearing(make_site(tables={"devices": devices}, gas=gas()), Checkpoint(), on_bus=False)
    assert [finding.result for finding in (*_assets(heard, T0), *_site(heard, T0))] == ["skip", "skip"]
    assert heard.complete and not Hearing(heard.site, Checkpoint(), on_bus=True).complete
    results = {finding.check: finding.result for finding in _series(heard, T0)}
    assert results == {"series/price_eur_mwh": "fail", "series/heat_load_mw": "warn"}
