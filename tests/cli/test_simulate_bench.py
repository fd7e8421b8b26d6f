# ruff: noqa: F811
"""`simulate` with field-bus clients, an external device and `pace`, each in a process of its own."""

import asyncio
import json
import socket
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from heatpilot.cli.main import app
from heatpilot.model.time import HOUR_S, format_time
from tests.simulators.test_field import mbpoll
from tests.support.daemon import in_loop, watching
from tests.support.mosquitto import free_port, mosquitto  # noqa: F401
from tests.support.needs import ROOT
from tests.support.processes import outcome, started
from tests.support.sites import T0

SITE = """
name = "test"
control = {step = "1h"}
assets.hp = {kind = "heat_pump", heat_mw = 10, cop = 2}
assets.eb = {kind = "electric_boiler", heat_mw = 10, efficiency = 1}
assets.gas = {kind = "fuel_boiler", heat_mw = 100, fuel_eur_mwh = 50, efficiency = 1}
devices.hp = {url = "modbus://127.0.0.1:%d", template = "twin"}
"""


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def simulate(tmp_path, mosquitto, port):
    """The command for three hours of 25 MW, with electricity at 30 EUR/MWh."""
    site, data = tmp_path / "site.toml", tmp_path / "data.csv"
    site.write_text(SITE % port)
    rows = "".join(f"2026-01-05T0{hour}:00Z,30,25\n" for hour in range(3))
    data.write_text(f"time,price_eur_mwh,heat_load_mw\n{rows}")
    return "simulate", site, "--broker", mosquitto.url, "--data", data, "--json"


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


@pytest.mark.slow
@in_loop
async def test_a_modbus_twin_and_an_external_boiler_in_lock_step(simulate, mosquitto, port):
    example = ROOT / "examples" / "external_boiler.py"
    assert "import heatpilot" not in example.read_text() and "from heatpilot" not in example.read_text()
    boiler = [sys.executable, example, "test", "eb", "6", "--port", str(mosquitto.port)]
    flags = ("--modbus", port, "--external", "eb", "--external-wait", "60s", "--quantum", 2)
    with subprocess.Popen(boiler, stdout=subprocess.DEVNULL) as device:  # noqa: ASYNC220
        try:
            async with watching(mosquitto.url) as controller:
                with started(*simulate, *flags) as process:
                    read_mw = []
                    for hour, (hp_mw, eb_mw) in enumerate([(4.5, 2), (7.5, 9), (1, 0)]):
                        times = [format_time(T0 + hours * HOUR_S) for hours in (hour, hour + 2)]
                        clock = await controller.next("clock", time=times[0])
                        read_mw += mbpoll(port, 1, "3:float", 0)
                        mbpoll(port, 1, "4:float", 0, hp_mw)
                        mbpoll(port, 1, 4, 2, hour + 1)
                        order = {"time": times[0], "valid_until": times[1], "plan": "p", "epoch": 1}
                        controller.send("setpoint/eb", order | {"heat_mw": eb_mw})
                        controller.send("clock/ack", {"seq": clock["seq"]})
                    summary = json.loads((await asyncio.to_thread(outcome, process))[0])
        finally:
            device.kill()
    assert read_mw == [0, 4, 8]
    assert "telemetry/gas" in controller.topics() and "telemetry/hp" not in controller.topics()
    # The real boiler gives 6 MW where the site file promises 10.
    assert summary["cost_eur"] == pytest.approx(13 * 15 + 8 * 30 + (75 - 13 - 8) * 50)
    assert summary["external_silent_s"] == {"eb": 0}


@pytest.mark.slow
@in_loop
async def test_pace_steps_a_paused_run_and_then_speeds_it_up(simulate, mosquitto):
    def pace(*action):
        return asyncio.to_thread(invoke, "pace", *simulate[1:4], *action)

    async with watching(mosquitto.url) as watcher:
        with started(
            *simulate, "--speed", 1, "--paused", "--external", "eb", "--external-wait", "0.1s"
        ) as run:
            await watcher.next("pace", paused=True)
            watcher.send("pace/set", {"speed": -1})
            assert (await pace("step", 2)).stdout.startswith("2026-01-05T02:00:00Z: paused; 1 x real time")
            assert json.loads((await pace("speed", 1e6, "--json")).stdout)["speed"] == 1e6
            assert "running" in (await pace("resume")).stdout
            out, err = await asyncio.to_thread(outcome, run)
    summary = json.loads(out)
    assert summary["cost_eur"] == pytest.approx(3 * (10 * 15 + 15 * 50))
    assert summary["notes"][-1] == "eb was silent for 3h, in which it gave nothing"
    assert summary["max_lag_s"] > 0 and "pace/set: speed is -1" in err


@pytest.mark.parametrize("flag", ["--modbus", "--opcua"])
def test_a_port_in_use_is_named(simulate, flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = invoke(*simulate, flag, port := taken.getsockname()[1])
    assert done.exit_code == 2 and f"{flag}: port {port} on 127.0.0.1 is already in use" in done.stderr


def test_bad_flags_and_actions_are_named(simulate):
    bad = {
        "--modbus": "plc",
        "--external": "be",
        "--noise": 2,
        "--loss": "nan",
        "--quantum": -1,
        "--seed": -1,
    }
    for flag, value in bad.items():
        done = invoke(*simulate, flag, value)
        assert done.exit_code == 2 and f"error: {flag}: " in done.stderr
    for action in ("halt", "step 0", "step x", "speed 0", "speed nan", "speed"):
        done = invoke("pace", *simulate[1:4], *action.split())
        assert done.exit_code == 2 and "write pause, resume" in done.stderr
