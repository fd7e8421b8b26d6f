"""100,000 tanks report every minute through Mosquitto to `heatpilot run`, and follow an operator's targets.

The tanks are made up: mixed ratings, one temperature each, random draws, a thermostat, and a relay that
honours delay and expiry.
The error is that of their own power, not of the daemon's view of it. It takes about six minutes.
"""

import argparse
import asyncio
import json
import math
import os
import secrets
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import verdict
from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.mqtt.codec import Packet
from heatpilot.adapters.mqtt.connection import MqttConnection
from heatpilot.model.time import format_time, parse_time
from tests.support.mosquitto import Mosquitto, free_port
from tests.support.processes import children, finished, started

PREFIX = "heatpilot/bench/"
PER_GATEWAY, REPORT_EVERY_S, STEP_S = 1000, 60.0, 0.2
KWS_PER_K, HOT_C = 290 * 4.186, 67.5
DRAW_EVERY_S, DRAW_K = 3600.0, 1.5
QUIET_S, WARM_UP_S, SETTLE_S, MEASURE_S = 70.0, 70.0, 72.0, 40.0  # settling is the stagger and a cycle
# Where in the range that the fleet offers. The second is higher, since the first ones stay on for 5 min.
TARGET_SHARES = (0.3, 0.6)
SITE = """name = "bench"
[control]
mode = "manual"
[assets.eb]
kind = "electric_boiler"
heat_mw = 10
[assets.homes]
kind = "water_heaters"
count = {tanks}
min_off = "0s"
"""


class Tanks:
    def __init__(self, count):
        self.rng = np.random.default_rng(5)
        self.celsius = self.rng.uniform(58, HOT_C, count)
        self.rated_kw = self.rng.choice([2.0, 3.0, 4.5], count)
        self.calls = self.celsius < 60  # each thermostat
        self.state, self.next_state = np.full(count, -1), np.full(count, -1)
        self.next_s, self.until_s, self.energy_kws = np.zeros((3, count))
        self.ids = [[f"t{row}" for row in range(at, at + PER_GATEWAY)] for at in range(0, count, PER_GATEWAY)]
        self.reported_s = np.full(len(self.ids), time.time())

    def obey(self, command):
        rows = np.array([int(name[1:]) for name in command["ids"]])
        self.next_state[rows], self.until_s[rows] = command["state"], parse_time(command["valid_until"])
        self.next_s[rows] = parse_time(command["time"]) + np.array(command["delay_s"])

    def advance(self, now_s, passed_s):
        """Returns the fleet's power in MW."""
        self.state = np.where(
            now_s >= self.until_s, -1, np.where(now_s >= self.next_s, self.next_state, self.state)
        )
        self.calls = (self.calls | (self.celsius < 60)) & (self.celsius < HOT_C)
        power_kw = self.rated_kw * np.where(
            self.state < 0, self.calls, (self.state > 0) & (self.celsius < HOT_C)
        )
        self.celsius += power_kw * passed_s / KWS_PER_K
        count = len(power_kw)
        self.celsius[self.rng.integers(count, size=self.rng.poisson(count * passed_s / DRAW_EVERY_S))] -= (
            DRAW_K
        )
        self.energy_kws += power_kw * passed_s
        return power_kw.sum() / 1000

    def report(self, gateway, now_s):
        rows = slice(gateway * PER_GATEWAY, (gateway + 1) * PER_GATEWAY)
        power_kw = self.energy_kws[rows] / (now_s - self.reported_s[gateway])
        self.energy_kws[rows], self.reported_s[gateway] = 0.0, now_s
        columns = {
            "temperature_c": self.celsius[rows].round(1).tolist(),
            "power_kw": power_kw.round(2).tolist(),
            "rated_kw": self.rated_kw[rows].tolist(),
        }
        return {"time": format_time(now_s), "ids": self.ids[gateway], **columns}


class Field:
    """The gateways, which report in turn, and the boiler."""

    def __init__(self, url, count):
        self.tanks, self.reporting = Tanks(count), False
        self.telemetry, self.refusals, self.power = {}, [], []
        topics = [PREFIX + topic for topic in ("fleet/homes/command/+", "telemetry/homes", "rejected")]
        self.connection = MqttConnection(Broker.parse(url), topics, self._hear)

    def _hear(self, packet):
        body = json.loads(packet.payload)
        if packet.topic.endswith("rejected"):
            self.refusals.append(body)
        elif packet.topic.endswith("telemetry/homes"):
            self.telemetry = body
        else:
            self.tanks.obey(body)

    def _send(self, topic, body):
        self.connection.publish(Packet(PREFIX + topic, json.dumps(body).encode()))

    async def run(self):
        then_s, gateways = time.time(), len(self.tanks.ids)
        while True:
            await asyncio.sleep(STEP_S)
            now_s = time.time()
            self.power.append((now_s, self.tanks.advance(now_s, now_s - then_s)))
            turns = (math.floor(at_s * gateways / REPORT_EVERY_S) for at_s in (then_s, now_s))
            for turn in range(*turns) if self.reporting else ():
                self._send(
                    f"fleet/homes/report/g{turn % gateways}", self.tanks.report(turn % gateways, now_s)
                )
            if now_s // 5 != then_s // 5:
                self._send("telemetry/eb", {"time": format_time(now_s), "heat_mw": 5})
            then_s = now_s


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


async def drive(url, count, override, daemon):
    """Returns each target with the power measured against it, when the traffic ran, and the refusals."""
    field, followed = Field(url, count), []
    async with field.connection:
        running = asyncio.create_task(field.run())
        await asyncio.to_thread(override, "eb", 5)
        await asyncio.sleep(QUIET_S)
        field.reporting, began_s = True, time.time()
        (worker,) = (p for p in children(daemon) if b"fleet" in Path(f"/proc/{p}/cmdline").read_bytes())  # noqa: ASYNC240
        before_s = cpu_s(daemon.pid), cpu_s(worker)
        await asyncio.sleep(WARM_UP_S)
        for share in TARGET_SHARES:
            offer = field.telemetry
            assert offer["tanks"] == count and offer["silent_tanks"] == 0, offer
            target_mw = round(offer["least_mw"] + share * (offer["most_mw"] - offer["least_mw"]), 3)
            await asyncio.to_thread(override, "homes", target_mw)
            await asyncio.sleep(SETTLE_S)
            field.power.clear()
            await asyncio.sleep(MEASURE_S)
            followed.append((target_mw, np.array(field.power)[:, 1]))
        for name, pid, was_s in zip(("daemon", "fleet worker"), (daemon.pid, worker), before_s, strict=True):
            print(
                f"{name}: {(cpu_s(pid) - was_s) / (time.time() - began_s):.1%} of a core during the traffic"
            )
        running.cancel()
    return followed, began_s, field.refusals


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gateways", type=int, default=100, help="of 1,000 tanks each")
    count = parser.parse_args().gateways * PER_GATEWAY
    address, env = f"127.0.0.1:{free_port()}", os.environ | {"HEATPILOT_TOKEN": secrets.token_hex(16)}

    def override(asset, value):
        finished("override", asset, value, "--for", "1h", "--reason", "bench", "--http", address, env=env)

    with tempfile.TemporaryDirectory() as name, Mosquitto(folder := Path(name)) as broker:
        (folder / "site.toml").write_text(SITE.format(tanks=count))
        run = (
            "run",
            folder / "site.toml",
            "--broker",
            broker.url,
            "--http",
            address,
            "--state",
            folder / "state",
        )
        # A client of its own stamps each arrival, so that the gateways add no delay.
        listen = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(broker.port), "-F", "%U %p"]
        with (
            (folder / "log").open("w") as log,
            started(*run, env=env, stderr=log) as daemon,
            subprocess.Popen(
                [*listen, "-t", PREFIX + "setpoint/eb"], stdout=subprocess.PIPE, text=True
            ) as device,
        ):
            try:
                while "status" not in (folder / "log").read_text() and daemon.poll() is None:
                    time.sleep(0.2)
                followed, began_s, refusals = asyncio.run(drive(broker.url, count, override, daemon))
            finally:
                device.terminate()
            lines = [line.split(" ", 1) for line in device.stdout]

    # A cycle is due at each multiple of 10 s. Those that a command has caused are left out.
    times_s = np.array([(float(at), parse_time(json.loads(body)["time"])) for at, body in lines])
    arrived_s = times_s[np.unique(times_s[:, 1] // 10, return_index=True)[1][1:], 0]
    for label, chosen in (("without", arrived_s < began_s), ("with", arrived_s > began_s + REPORT_EVERY_S)):
        late_ms = 1000 * (arrived_s[chosen] % 10)
        print(
            f"boiler's setpoint, due to arrival, {label} traffic: median {np.median(late_ms):.1f} ms, "
            f"most {late_ms.max():.1f} ms, of {len(late_ms)}"
        )
    missed = verdict(f"{len(refusals)} messages were refused {refusals[:1] or ''}", not refusals)
    for target_mw, power_mw in followed:
        error = np.abs(power_mw / target_mw - 1)
        text = f"{count} tanks at {target_mw:g} MW: mean error {error.mean():.2%}, most {error.max():.2%}"
        missed += verdict(f"{text} (target 2 %)", error.max() <= 0.02)
    return missed


if __name__ == "__main__":
    sys.exit(main())
