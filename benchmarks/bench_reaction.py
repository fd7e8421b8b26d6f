"""From a changed heat load to setpoints that meet it, through Mosquitto and `heatpilot run`, during solves.

The times are on the wall clock, so other work on the cores lengthens them. Give a number of changes to make.
"""

import asyncio
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import verdict
from benchmarks.portfolios import portfolio_assets
from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.mqtt.connection import MqttConnection
from heatpilot.model.time import format_time
from tests.support.daemon import Watcher
from tests.support.mosquitto import Mosquitto

ASSETS = portfolio_assets(20)
# A gap of zero keeps the solver busy. The period of 2 s allows five early cycles a second.
SITE = """name = "test"
control = { mode = "auto", dispatch_every = "2s", gap = 0, solve_limit = "5s" }
""" + "".join(
    f"[assets.{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in asset.items())
    for name, asset in ASSETS.items()
)
BROKER = "allow_anonymous true\nset_tcp_nodelay true"  # as in deploy/mosquitto
PAUSE_S = (0.21, 0.29)


class Plant:
    """Its units read what they were last told."""

    def __init__(self, watcher):
        self.watcher, self.random = watcher, np.random.default_rng(1)
        self.told = {name: {"heat_mw": 0.0} for name in ASSETS}

    def send_readings(self):
        now = format_time(time.time())
        for name, values in self.told.items():
            level = {"level_mwh": 40} if ASSETS[name]["kind"] == "heat_store" else {}
            self.watcher.send(f"telemetry/{name}", {"time": now, **values, **level})

    def send_series(self):
        now_s = time.time()
        head = {"issued": format_time(now_s), "start": format_time(now_s // 900 * 900), "step_s": 900}
        for name, low, high in (("price_eur_mwh", 20, 160), ("heat_load_mw", 15, 60)):
            self.watcher.send(f"series/{name}", head | {"values": list(self.random.uniform(low, high, 200))})

    def send_load(self, load_mw):
        self.watcher.send("telemetry/site", {"time": format_time(time.time()), "heat_load_mw": load_mw})

    async def met(self, load_mw):
        """Returns when every asset's setpoint of one cycle has come, and together they meet the load."""
        while True:
            cycle = {name: await self.watcher.next(f"setpoint/{name}") for name in ASSETS}
            self.told = {
                name: {key: value for key, value in body.items() if key.endswith("_mw")}
                for name, body in cycle.items()
            }
            total_mw = sum(values["heat_mw"] for values in self.told.values())
            if len({body["seq"] for body in cycle.values()}) == 1 and abs(total_mw - load_mw) < 0.01:
                return


async def measure(url, daemon, changes):
    """The delays, and the CPU time in them, of the changes before and after which the solver worked."""

    def cpu_s():
        """Of the daemon and this client. Linux's scheduler counts more finely than `psutil`."""
        threads = Path(f"/proc/{daemon.pid}/task").glob("*/schedstat")
        return sum(int(path.read_text().split()[0]) for path in threads) / 1e9 + time.process_time()

    watcher = Watcher(url, "test")
    topics = [watcher.prefix + topic for topic in ("setpoint/#", "status")]
    watcher.connection = MqttConnection(Broker.parse(url), topics, watcher._note)
    async with watcher.connection:
        plant, delays_ms, used_ms = Plant(watcher), [], []
        await watcher.next("status")
        plant.send_readings()
        plant.send_series()
        plant.send_load(150.0)
        await plant.met(150.0)
        (solver,) = daemon.children()
        for change in range(3 * changes):
            if change % 4 == 0:
                plant.send_readings()
                plant.send_series()
            await asyncio.sleep(plant.random.uniform(*PAUSE_S))
            load_mw = round(plant.random.uniform(140, 150) + 20 * (change % 2 == 0), 2)
            before_s = cpu_s()
            was_solving, sent_s = solver.status() == psutil.STATUS_RUNNING, time.perf_counter()
            plant.send_load(load_mw)
            await plant.met(load_mw)
            delay_ms = 1e3 * (time.perf_counter() - sent_s)
            if was_solving and solver.status() == psutil.STATUS_RUNNING:
                delays_ms.append(delay_ms)
                used_ms.append(1e3 * (cpu_s() - before_s))
            if len(delays_ms) == changes:
                break
        return delays_ms, used_ms


def main(changes=100):
    with tempfile.TemporaryDirectory() as name, Mosquitto(folder := Path(name), BROKER) as broker:
        (folder / "site.toml").write_text(SITE)
        run = ["run", folder / "site.toml", "--broker", broker.url, "--state", folder / "state"]
        daemon = psutil.Popen([sys.executable, "-m", "heatpilot", *run], stderr=subprocess.DEVNULL)
        try:
            delays_ms, used_ms = asyncio.run(measure(broker.url, daemon, changes))
        finally:
            daemon.terminate()
            daemon.wait()
    if verdict(f"{len(delays_ms)} of {changes} changes came during a solve", len(delays_ms) == changes):
        return 1
    for label, times_ms in (("CPU time", used_ms), ("wall clock", delays_ms)):
        median_ms, p99_ms, worst_ms = np.percentile(times_ms, [50, 99, 100])
        print(f"{label}: median {median_ms:.1f} ms, p99 {p99_ms:.1f} ms, worst {worst_ms:.1f} ms")
    print(f"load average {psutil.getloadavg()[0]:.1f} on {psutil.cpu_count()} cores")
    return verdict("under 50 ms on the wall clock at the 99th percentile", p99_ms < 50)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
