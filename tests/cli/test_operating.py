# ruff: noqa: F811
"""The commands that talk to the daemon. T0 is 02:00 in Helsinki."""

import asyncio
import json
import os
import signal
import socket
import time
from types import SimpleNamespace

import pytest

from heatpilot.adapters.web import client
from heatpilot.model.time import format_time
from tests.support.control_room import SITE, TANK, TOKEN, command, control_room
from tests.support.daemon import in_loop, until, watching
from tests.support.mosquitto import free_port, mosquitto  # noqa: F401
from tests.support.processes import started


@in_loop
async def test_an_override_of_a_store_from_entry_to_cancelling(tmp_path):
    async with control_room(tmp_path, SITE + TANK) as room:
        proxy = f"http://127.0.0.1:{free_port()}"
        done = await room.command("override tank -2.5 --for 90min --reason 'a test'", http_proxy=proxy)
        period = "from 2026-01-05 02:00 EET to 2026-01-05 03:30 EET"
        why = "it gets no setpoint, as it has no trusted telemetry"
        assert (done.exit_code, done.stdout) == (0, f"override 1: tank at -2.5 MW {period}; not met: {why}\n")
        assert done.stderr.startswith("warning: ") and "without --state" in done.stderr
        text = (await room.command("status", HEATPILOT_TOKEN=None)).stdout
        assert f'Override 1 (not met): tank heat -2.50 MW {period}, by shift: "a test"' in text
        assert f"  Not met: {why}\n" in text
        assert "local control: it has no trusted telemetry" in text
        assert "heatpilot override --cancel 1" in (await room.command("outage --cancel 1")).stderr
        assert (await room.command("override --cancel 1")).exit_code == 0
        assert json.loads((await room.command("status --json")).stdout)["directives"] == []


@in_loop
async def test_refusals_name_the_remedy(tmp_path):
    async with control_room(tmp_path) as room:
        for line, env, words in [
            ("mode off --reason x", {"HEATPILOT_TOKEN": None}, "set HEATPILOT_TOKEN"),
            ("mode off --reason x", {"HEATPILOT_TOKEN": "short"}, "16 to 256"),
            ("mode off --reason x", {"HEATPILOT_TOKEN": TOKEN + "x"}, "the token is wrong"),
            ("mode off", {}, "--reason is missing"),
            ("mode of --reason x", {}, "did you mean 'off'"),
            ("override hp 2 --reason x", {}, "either --for"),
            ("override hp 2MW --for 1h --reason x", {}, "without a unit"),
            ("outage hp --end 2026-01-04 --reason x", {}, "must end after"),
            ("outage hp --cancel 1", {}, "takes no asset"),
        ]:
            result = await room.command(line, **env)
            assert result.exit_code == 2 and words in result.stderr, result.output
        room.time_s = None
        assert "no time yet" in (await room.command("outage hp --for 1h --reason x")).stderr
        assert (await room.command("status")).stdout.startswith("test is ")
    result = await room.command("status")
    assert result.exit_code == 2 and f"cannot reach a daemon at {room.address}" in result.stderr


@in_loop
async def test_a_change_that_the_journal_failed_to_store_is_an_error(tmp_path):
    async with control_room(tmp_path) as room:
        room.daemon.journal = SimpleNamespace(stored=lambda: asyncio.sleep(0, "the disk is full"))
        result = await room.command("mode off --reason x --json")
        assert (result.exit_code, json.loads(result.stdout)["stored"]) == (1, False)
        assert "in force but NOT stored" in result.stderr and "the disk is full" in result.stderr
        assert (await room.status())["mode"] == "off"
        assert (await room.post("mode", mode="auto")).status_code == 507


def test_a_change_without_an_answer_is_not_called_refused(monkeypatch):
    monkeypatch.setattr(client, "ANSWER_WITHIN_S", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        result = command(silent.getsockname()[1], "mode off --reason x")
    assert result.exit_code == 1 and "may be in force" in result.stderr


@pytest.fixture
def run(mosquitto, tmp_path):
    """`heatpilot run` with its token in a file, to be started when the test is ready."""
    (tmp_path / "token").write_text(TOKEN + "\n")
    env = os.environ | {"HEATPILOT_TOKEN": "", "HEATPILOT_TOKEN_FILE": str(tmp_path / "token")}
    port, site_file, log = free_port(), tmp_path / "site.toml", tmp_path / "log"
    options = ("--broker", mosquitto.url, "--http", port, "--state", tmp_path / "state", "--keep", "7d")

    async def do(line):
        result = await asyncio.to_thread(command, port, line)
        assert (result.exit_code, result.stderr) == (0, "")
        return result.stdout

    with log.open("w") as file:
        yield SimpleNamespace(
            start=lambda: started("run", site_file, *options, env=env, stderr=file),
            do=do,
            site_file=site_file,
            log=log,
        )
    assert "Traceback" not in log.read_text() and TOKEN not in log.read_text()


def send_inputs(watcher):
    now, start = format_time(time.time()), format_time(time.time() // 3600 * 3600)
    for name, value in (("price_eur_mwh", 30), ("heat_load_mw", 25)):
        watcher.send(f"series/{name}", {"issued": now, "start": start, "step_s": 3600, "values": [value] * 6})
    watcher.send("telemetry/hp", {"time": now, "heat_mw": 0})
    watcher.send("telemetry/gas", {"time": now, "heat_mw": 25})
    watcher.send("telemetry/site", {"time": now, "heat_load_mw": 25})


@pytest.mark.slow
@in_loop
async def test_a_shift_with_a_real_daemon(run, mosquitto):
    run.site_file.write_text(SITE.replace('"200ms"', '"24h"\nsetpoint_ttl = "25h"'))
    async with watching(mosquitto.url) as watcher:
        with run.start() as process:
            await watcher.next("status", state="starting")
            send_inputs(watcher)
            await watcher.next("setpoint/hp", heat_mw=10)
            await run.do("override hp 2 --for 1h --reason vibration")
            await watcher.next("setpoint/hp", heat_mw=2, hold=True)
            assert (await watcher.next("setpoint/gas"))["heat_mw"] == pytest.approx(23)

            run.site_file.write_text(SITE + "colour = 1\n")
            process.send_signal(signal.SIGHUP)
            await watcher.next("status", state="degraded")
            assert "assets.gas.colour" in await run.do("status")
            assert "assets.gas.colour" in run.log.read_text()
            run.site_file.write_text(SITE)
            await run.do("reload")
            await watcher.next("status", state="running")
            # On the earlier schedule of one dispatch a day these would never come.
            before = watcher.topics().count("setpoint/hp")
            await until(lambda: watcher.topics().count("setpoint/hp") > before + 8)

            await run.do("mode manual --reason handover --author night")
            process.kill()
            await watcher.next("status", state="offline")
        with run.start():
            await watcher.next("status", mode="manual")
            status = json.loads(await run.do("status --json"))
            assert status["mode_set_by"] == {"author": "night", "reason": "handover"}
            assert [(d["asset"], d["value"], d["author"]) for d in status["directives"]] == [
                ("hp", 2, "shift")
            ]


@pytest.mark.slow
@in_loop
async def test_shadow_mode_writes_nothing_from_start_to_shutdown(run, mosquitto):
    run.site_file.write_text(SITE.replace('"auto"', '"shadow"'))
    async with watching(mosquitto.url) as watcher:
        with run.start() as process:
            await watcher.next("status", state="starting")
            send_inputs(watcher)
            assert (await watcher.next("plan"))["assets"]["hp"]["heat_mw"] == [10] * 4
            assert "nothing is written" in await run.do("override hp 2 --for 24h --reason test")
            await until(lambda: watcher.topics().count("plan") >= 2)
            assert "heat 2.00 MW (override 1, not written)" in await run.do("status")

            # The daemon is held until the watcher is back, so that nothing it sends can pass unseen.
            process.send_signal(signal.SIGSTOP)
            try:
                mosquitto.restart()
                async with watching(mosquitto.url) as again:
                    process.send_signal(signal.SIGCONT)
                    await again.next("plan")
                    await run.do("outage hp --for 24h --reason test")
                    while (await again.next("plan"))["assets"]["hp"]["heat_mw"] != [0] * 4:
                        pass
                    process.terminate()
                    await again.next("status", state="offline")
                    assert await asyncio.to_thread(process.wait, 30) == 0
            finally:
                process.send_signal(signal.SIGCONT)
    assert not [topic for topic in watcher.topics() + again.topics() if topic.startswith("setpoint")]
