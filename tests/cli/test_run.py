# ruff: noqa: F811
"""`heatpilot run` as a process of its own, on Mosquitto."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from heatpilot.model.time import format_time, parse_time
from tests.support.daemon import in_loop, until, watching
from tests.support.mosquitto import free_port, mosquitto  # noqa: F401

# At 30 EUR/MWh the pump's heat costs 15 against 50 from gas, so of 25 MW it makes all its 10.
SITE = """
name = "test"
[control]
mode = "auto"
step = "1h"
horizon = "4h"
dispatch_every = "200ms"
[assets.hp]
kind = "heat_pump"
heat_mw = 10
cop = 2
[assets.gas]
kind = "fuel_boiler"
heat_mw = 100
fuel_eur_mwh = 50
"""


@contextmanager
def daemon(folder, *options):
    (folder / "site.toml").write_text(SITE)
    command = [Path(sys.executable).with_name("heatpilot"), "run", folder / "site.toml", *options]
    with (folder / "log").open("w") as log, subprocess.Popen(command, stderr=log) as process:
        try:
            yield process
        finally:
            process.kill()
    assert "Traceback" not in (folder / "log").read_text()


def send_inputs(watcher, time_s):
    now, start = format_time(time_s), format_time(time_s // 3600 * 3600)
    for name, value in (("price_eur_mwh", 30), ("heat_load_mw", 25)):
        watcher.send(f"series/{name}", {"issued": now, "start": start, "step_s": 3600, "values": [value] * 6})
    watcher.send("telemetry/hp", {"time": now, "heat_mw": 0, "vendor": "text"})
    watcher.send("telemetry/gas", {"time": now, "heat_mw": 25})
    watcher.send("telemetry/site", {"time": now, "heat_load_mw": 25})


def get(port, path):
    try:
        # `verify` would load every certificate for each request, though none uses TLS.
        return httpx.get(f"http://127.0.0.1:{port}{path}", trust_env=False, verify=False, timeout=30)
    except httpx.TransportError:
        time.sleep(0.05)
        return httpx.Response(599)


def metrics(port):
    families = text_string_to_metric_families(get(port, "/metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def worker_of(process):
    return int(subprocess.check_output(["pgrep", "-P", str(process.pid)]))


def has_ended(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return state.strip()[:1] in ("", "Z")


@pytest.mark.slow
@in_loop
async def test_a_life_on_the_wall_clock(mosquitto, tmp_path):
    port = free_port()
    mosquitto.stop()
    with daemon(
        tmp_path, "--broker", mosquitto.url, "--http", str(port), "--state", tmp_path / "s"
    ) as process:
        await until(lambda: f"cannot reach the broker at {mosquitto.url}" in get(port, "/readyz").text)
        assert [get(port, path).status_code for path in ("/healthz", "/readyz", "/docs")] == [200, 503, 404]
        mosquitto.start()
        await until(lambda: get(port, "/readyz").status_code == 200)

        async with watching(mosquitto.url) as watcher:
            send_inputs(watcher, time.time())
            plan = await watcher.next("plan")
            assert (plan["status"], plan["assets"]["hp"]["heat_mw"]) == ("optimal", [10] * 4)
            setpoint = await watcher.next("setpoint/gas")
            assert setpoint["heat_mw"] == pytest.approx(15)
            assert parse_time(setpoint["valid_until"]) - parse_time(setpoint["time"]) == pytest.approx(120)
            await watcher.next("status", heat_safe_h=0)  # without gas, the pump's 10 MW cannot meet 25
            watcher.send("telemetry/hp", {"heat_mw": 1})
            assert "time is missing" in (await watcher.next("rejected"))["reason"]

        found = metrics(port)
        assert found["heatpilot_state", "running"] == found["heatpilot_broker_connected",] == 1
        assert found["heatpilot_plans_total",] >= 1
        assert found["heatpilot_solve_duration_seconds_count",] >= 1
        assert found["heatpilot_fallbacks_total",] == 0
        assert found["heatpilot_rejected_messages_total", "unreadable"] == 1
        assert found["heatpilot_setpoint_watts", "hp", "heat"] == pytest.approx(10e6)

        mosquitto.restart()
        async with watching(mosquitto.url) as watcher:
            assert (await watcher.next("plan"))["status"] == "optimal"
            await watcher.next("setpoint/hp")
            watcher.send("telemetry/hp", b"{")
            await watcher.next("rejected")  # so it has subscribed again

            worker = worker_of(process)
            process.terminate()
            await watcher.next("status", state="offline")
            assert await asyncio.to_thread(process.wait, 30) == 0
            assert has_ended(worker)
    assert (tmp_path / "s").is_dir()


@pytest.mark.slow
@in_loop
async def test_on_the_bus_clock_until_killed(mosquitto, tmp_path):
    start_s = parse_time("2016-05-10")
    async with watching(mosquitto.url) as watcher:
        with daemon(tmp_path, "--broker", mosquitto.url, "--clock", "bus") as process:
            await watcher.next("status", state="starting")
            epochs = []
            for _ in range(2):  # the second time as a restarted simulator
                for seq in (1, 2):
                    send_inputs(watcher, time_s := start_s + 3600 * seq)
                    watcher.send("clock", {"time": format_time(time_s), "seq": seq})
                    assert (await watcher.next("plan"))["status"] == "optimal"
                    setpoint = await watcher.next("setpoint/hp", time=format_time(time_s), heat_mw=10)
                    await watcher.next("clock/ack", seq=seq)
                epochs.append(setpoint["epoch"])
            assert epochs[0] < epochs[1]

            worker = worker_of(process)
            if sys.platform == "linux":
                os.kill(worker, signal.SIGSTOP)
            process.kill()
            await watcher.next("status", state="offline")
            await until(lambda: has_ended(worker))


@pytest.mark.slow
def test_a_port_in_use_stops_it_before_it_starts(mosquitto, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with daemon(
            tmp_path, "--broker", mosquitto.url, "--http", str(port), "--state", tmp_path / "s"
        ) as run:
            assert run.wait(60) == 2
    assert f"port {port} on 127.0.0.1 is already in use" in (tmp_path / "log").read_text()
    assert not (tmp_path / "s").exists()
