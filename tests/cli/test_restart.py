# ruff: noqa: F811
"""A daemon with `--state` that is killed, doubled, or left without its disk. On Mosquitto."""

import asyncio
import math
import resource
import time
from contextlib import contextmanager

import pytest

from heatpilot.adapters.journal.audit import AuditFilter
from heatpilot.adapters.journal.reader import JournalReader
from heatpilot.adapters.journal.store import Journal
from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.cli import wiring
from heatpilot.cli.wiring import running_daemon
from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.model.messages.payloads import Clock
from heatpilot.model.orders import AddDirective, Reload, SetMode
from heatpilot.model.time import format_time, parse_time
from tests.support.daemon import ScriptedPlanner, in_loop, until, watching
from tests.support.journal import SIGNED, small_history, small_site
from tests.support.mosquitto import mosquitto  # noqa: F401
from tests.support.processes import finished, started
from tests.support.sites import T0

# The pump's heat costs 15 EUR/MWh against 50 from gas, so it runs whenever it may.
SITE = """
name = "test"
control = { mode = "auto", step = "1h", horizon = "4h", dispatch_every = "200ms" }
[assets]
hp = { kind = "heat_pump", heat_mw = 10, cop = 2, min_load = 0.2, min_down = "2h" }
gas = { kind = "fuel_boiler", heat_mw = 100, fuel_eur_mwh = 50 }
eb = { kind = "electric_boiler", heat_mw = 5 }
spare = { kind = "electric_boiler", heat_mw = 5 }
"""


@pytest.fixture
def arguments(mosquitto, tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    return "run", tmp_path / "site.toml", "--broker", mosquitto.url, "--state", tmp_path / "state"


@contextmanager
def daemon(arguments):
    with started(*arguments) as process:
        yield process
        process.kill()


def send_series(watcher):
    now, start = format_time(time.time()), format_time(time.time() // 3600 * 3600)
    for name, value in (("price_eur_mwh", 30), ("heat_load_mw", 25)):
        watcher.send(f"series/{name}", {"issued": now, "start": start, "step_s": 3600, "values": [value] * 7})


def send_telemetry(watcher, hp_mw=0):
    now = format_time(time.time())
    for name, heat_mw in {"hp": hp_mw, "gas": 25 - hp_mw, "eb": 0, "spare": 0}.items():
        watcher.send(f"telemetry/{name}", {"time": now, "heat_mw": heat_mw})
    watcher.send("telemetry/site", {"time": now, "heat_load_mw": 25})


async def subscribed(watcher):
    """It refuses a message only once it listens."""
    refusal = asyncio.ensure_future(watcher.next("rejected"))
    while not refusal.done():
        watcher.send("telemetry/gas", b"{")
        await asyncio.wait([refusal], timeout=0.2)
    refusal.result()


async def status_saying(watcher, text):
    while text not in " ".join((status := await watcher.next("status")).get("reasons", ())):
        pass
    return status


def hp_is_journaled_as_stopped(state):
    with JournalReader(state) as reader:
        cycle = reader.cycle_at(math.inf)
    hp = cycle and cycle.inputs.states.get("hp")
    return hp and not hp.running


@pytest.mark.slow
@in_loop
async def test_after_kill_9_it_resumes_with_series_orders_and_run_times(mosquitto, arguments, tmp_path):
    state, site = tmp_path / "state", load_site(tmp_path / "site.toml")
    async with running_daemon(
        site, Broker.parse(mosquitto.url), state=state, new_planner=ScriptedPlanner
    ) as d:
        await d.command(SetMode(SIGNED, "spare", "shadow"))
        await d.command(AddDirective(SIGNED, "override", "eb", None, time.time() + 3600, 3.0))

    with daemon(arguments):
        async with watching(mosquitto.url) as watcher:
            await subscribed(watcher)
            send_series(watcher)
            send_telemetry(watcher, hp_mw=10)
            epoch = (await watcher.next("setpoint/hp", heat_mw=10))["epoch"]
            send_telemetry(watcher, hp_mw=0)
            await until(lambda: hp_is_journaled_as_stopped(state))
            _, said = await asyncio.to_thread(finished, *arguments, status=2)
            assert "another daemon" in said and str(state) in said.replace("\n", "")

    killed_s = time.time()
    mosquitto.restart()  # nothing is retained
    with daemon(arguments):
        async with watching(mosquitto.url) as watcher:
            await subscribed(watcher)
            send_telemetry(watcher)
            plan = await watcher.next("plan")
            assert plan["series"]["price_eur_mwh"] == [30] * 4
            hp_mw = plan["assets"]["hp"]["heat_mw"]
            assert (hp_mw[:2], hp_mw[3]) == ([0, 0], 10)  # it serves its two hours off
            assert (await watcher.next("setpoint/eb", heat_mw=3))["epoch"] > epoch
            await watcher.next("setpoint/eb")
            assert "setpoint/spare" not in watcher.topics()
    kinds = [event.kind for event in JournalReader(state).events(0, math.inf, ["start", "stop"])]
    assert kinds == ["start", "stop", "start", "start"]
    with JournalReader(state) as reader:
        second, crash, first, *clean = (entry for _, entry in reader.audit(AuditFilter("daemon")))
    assert [entry.kind for entry in (second, crash, first, *clean)] == [
        "start",
        "crash",
        "start",
        "stop",
        "start",
    ]
    assert first.time_s // 1 <= parse_time(crash.what.split()[-1]) <= killed_s


@pytest.mark.slow
@in_loop
async def test_with_a_corrupt_journal_it_alarms_and_takes_no_control(mosquitto, arguments, tmp_path):
    (tmp_path / "state").mkdir()
    (path := tmp_path / "state" / "journal.sqlite").write_bytes(b"noise" * 2000)
    with daemon(arguments):
        async with watching(mosquitto.url) as watcher:
            await subscribed(watcher)
            send_series(watcher)
            send_telemetry(watcher)
            await watcher.next("plan")
            assert (await status_saying(watcher, "is unreadable"))["state"] == "degraded"
            await subscribed(watcher)  # a setpoint would have come before this answer
            assert not [topic for topic in watcher.topics() if topic.startswith("setpoint")]
    assert path.read_bytes() == b"noise" * 2000


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
@in_loop
async def test_control_goes_on_while_no_file_can_grow(mosquitto, arguments):
    with daemon(arguments) as process:
        async with watching(mosquitto.url) as watcher:
            await subscribed(watcher)
            send_series(watcher)
            send_telemetry(watcher)
            await watcher.next("setpoint/gas")
            usual = resource.getrlimit(resource.RLIMIT_FSIZE)
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (0, usual[1]))
            await status_saying(watcher, "is not written")
            await watcher.next("setpoint/gas")
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, usual)
            while "journal" in str(await watcher.next("status")):
                pass


@pytest.mark.parametrize(("first_s", "resumes"), [(T0 + 3700, True), (T0, False)])
@in_loop
async def test_an_earlier_bus_time_keeps_only_the_orders_and_the_site(
    mosquitto, tmp_path, first_s, resumes, monkeypatch
):
    monkeypatch.setattr(wiring, "_last_epoch", 0)  # so that later tests do not inherit this one's
    checkpoint = small_history().controller.checkpoint()
    with Journal(tmp_path) as journal:
        journal.store_checkpoint(checkpoint)
        journal.next_epoch(2**40)  # as if the system's clock had been set back since
    options = {"clock": "bus", "state": tmp_path, "new_planner": ScriptedPlanner}
    async with running_daemon(small_site(), Broker.parse(mosquitto.url), **options) as daemon:
        daemon.clock.receive(Clock(first_s, 5))
        await until(lambda: daemon.controller.last_cycle)
        first = daemon.controller
        assert (bool(first.checkpoint().series), first.operators.orders) == (resumes, checkpoint.orders)
        await daemon.command(Reload(SIGNED, small_site(60)))
        daemon.clock.receive(Clock(T0 - 100, 1))
        await until(lambda: daemon.controller is not first)
        assert daemon.controller.site == small_site(60) and daemon.controller.epoch > first.epoch > 2**40
    with Journal(tmp_path) as journal:
        assert journal.load_checkpoint() == Checkpoint(checkpoint.orders, T0 - 100)
        assert journal.next_epoch(0) == daemon.controller.epoch + 1
