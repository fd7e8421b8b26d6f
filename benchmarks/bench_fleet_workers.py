"""What a split fleet costs: `heatpilot run` and workers of 100,000 and 1,000,000 tanks, on Mosquitto.

The readings are made up and do not respond to the commands. At the end the small worker is killed.
It takes about three minutes, and reads /proc.
"""

import argparse
import asyncio
import json
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.bench_fleet_bus import PER_GATEWAY, PREFIX, REPORT_EVERY_S, cpu_s
from benchmarks.common import verdict
from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.mqtt.codec import Packet
from heatpilot.adapters.mqtt.connection import MqttConnection
from heatpilot.model.time import format_time
from tests.support.daemon import until
from tests.support.mosquitto import Mosquitto, free_port
from tests.support.processes import children, started

WARM_UP_S, SMALL = 85.0, 100
SITE = """name = "bench"
[control]
mode = "auto"
[assets.homes]
kind = "water_heaters"
count = {tanks}
workers = {{small = ["g0..g99"], large = ["g100..g{last}"]}}
"""


def reports(gateways):
    """Each lacks its first key, the time."""
    random = np.random.default_rng(0)
    for gateway in range(gateways):
        body = {
            "ids": [f"t{gateway * PER_GATEWAY + number}" for number in range(PER_GATEWAY)],
            "temperature_c": random.uniform(57, 67, PER_GATEWAY).round(1).tolist(),
            "power_kw": (random.uniform(0, 3, PER_GATEWAY) * (random.random(PER_GATEWAY) < 0.2))
            .round(2)
            .tolist(),
        }
        yield json.dumps(body, separators=(",", ":")).encode()[1:]


async def keep_reporting(connection, bodies):
    began_s, turn = time.time(), 0
    while True:
        await asyncio.sleep(began_s + turn * REPORT_EVERY_S / len(bodies) - time.time())
        gateway, turn = turn % len(bodies), turn + 1
        head = f'{{"time":"{format_time(time.time())}",'.encode()
        connection.publish(Packet(f"{PREFIX}fleet/homes/report/g{gateway}", head + bodies[gateway]))


def peak_mb(pid):
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def metrics(port):
    text = httpx.get(f"http://127.0.0.1:{port}/metrics", trust_env=False, timeout=30).text
    samples = (sample for family in text_string_to_metric_families(text) for sample in family.samples)
    return {sample.name.removeprefix("heatpilot_worker_"): sample.value for sample in samples}


def program_of(pid):
    return "daemon's fleet process" if b"fleet" in Path(f"/proc/{pid}/cmdline").read_bytes() else "solver"


async def drive(broker, gateways, daemon, workers, ports):
    heard, sizes = {}, {}

    def hear(packet):
        topic = packet.topic.removeprefix(PREFIX)
        heard[topic], sizes[topic] = json.loads(packet.payload), len(packet.payload)

    topics = (
        "telemetry/homes",
        "status",
        "plan",
        "rejected",
        "fleet/homes/share/+",
        "fleet/homes/flexibility/+",
    )
    async with MqttConnection(
        Broker.parse(broker.url), [PREFIX + topic for topic in topics], hear
    ) as connection:
        prices = {"issued": format_time(time.time()), "start": format_time(time.time() // 3600 * 3600)}
        prices |= {"step_s": 3600, "values": [30, 90, 60] * 24}
        connection.publish(Packet(PREFIX + "series/price_eur_mwh", json.dumps(prices).encode(), retain=True))
        reporting = asyncio.create_task(keep_reporting(connection, list(reports(gateways))))
        await asyncio.sleep(WARM_UP_S)
        pids = {name: worker.pid for name, worker in workers.items()} | {"broker": broker.process.pid}
        pids |= {"daemon": daemon.pid} | {program_of(pid): pid for pid in children(daemon)}
        before = {name: await asyncio.to_thread(metrics, port) for name, port in ports.items()}
        before_s, began_s = {name: cpu_s(pid) for name, pid in pids.items()}, time.time()
        await asyncio.sleep(REPORT_EVERY_S)
        for name, pid in pids.items():
            share = (cpu_s(pid) - before_s[name]) / (time.time() - began_s)
            print(f"{name}: {share:.2%} of a core, at most {peak_mb(pid):.0f} MB")
        for name, port in ports.items():
            now = await asyncio.to_thread(metrics, port)
            risen = (
                f"{now[k] - was:.0f} {k[:-6]}"
                for k, was in before[name].items()
                if k.endswith("s_total") and "cpu" not in k
            )
            print(f"{name}, {now['tanks']:.0f} tanks, in a minute: {', '.join(risen)}")
        print("bytes of one message:", {t: size for t, size in sizes.items() if t.endswith("/large")})
        sums, plan = heard["telemetry/homes"], heard["plan"]
        missed = verdict(
            "every tank is heard", (sums["tanks"], sums["silent_tanks"]) == (gateways * PER_GATEWAY, 0)
        )
        missed += verdict(f"nothing is refused {heard.get('rejected', '')}", "rejected" not in heard)
        missed += verdict(f"the plan is {plan['status']}; {heard['status']}", not heard["status"]["reasons"])
        workers["small"].kill()
        killed_s = time.time()
        for what, happened in {
            "the alarm names it": lambda: "homes/small is lost" in str(heard["status"]),
            "the sums have its tanks as stranded": lambda: heard["telemetry/homes"]["stranded_tanks"],
            "there is a new plan": lambda: heard["plan"]["id"] != plan["id"],
        }.items():
            await until(happened)
            print(f"{time.time() - killed_s:.1f} s after a worker is killed, {what}")
        reporting.cancel()
    return missed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--gateways", type=int, default=1000, help="of the large worker, with 1,000 tanks each"
    )
    gateways = SMALL + parser.parse_args().gateways
    with (
        tempfile.TemporaryDirectory() as name,
        Mosquitto(folder := Path(name)) as broker,
        ExitStack() as stack,
    ):
        (site := folder / "site.toml").write_text(
            SITE.format(tanks=gateways * PER_GATEWAY, last=gateways - 1)
        )

        def start(command, name, *more):
            options = ("--broker", broker.url, "--state", folder / name)
            return stack.enter_context(started(command, site, *more, *options, stderr=subprocess.DEVNULL))

        ports = {"small": free_port(), "large": free_port()}
        workers = {
            name: start("worker", name, f"homes/{name}", "--http", port) for name, port in ports.items()
        }
        # It stands for the gateways as readers, so that the broker has to deliver the commands.
        reader = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(broker.port), "-q", "1"]
        reader += ["-t", PREFIX + "fleet/homes/command/+"]
        stack.callback(stack.enter_context(subprocess.Popen(reader, stdout=subprocess.DEVNULL)).terminate)
        return asyncio.run(drive(broker, gateways, start("run", "daemon"), workers, ports))


if __name__ == "__main__":
    sys.exit(main())
