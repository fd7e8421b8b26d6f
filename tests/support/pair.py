"""Two `heatpilot run` processes on a real Mosquitto and etcd, with twins in real time, on synthetic data."""

import asyncio
import json
import os
import signal
import subprocess
import time
from contextlib import ExitStack, asynccontextmanager, suppress
from itertools import pairwise
from typing import NamedTuple

from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.model.time import DAY_S, HOUR_S, floor_time
from heatpilot.simulators.bus.simulator import BusSimulator
from heatpilot.simulators.simulation import Simulation
from tests.support.daemon import PATIENCE_S, until, watching
from tests.support.etcd import request
from tests.support.mosquitto import free_port
from tests.support.processes import started
from tests.support.sites import make_data

TOKEN = "a-token-for-this-test"
SITE = """
name = "test"
[control]
mode = "auto"
step = "1min"
horizon = "10min"
dispatch_every = "1s"
setpoint_ttl = "12s"
[assets]
hp = { kind = "heat_pump", heat_mw = 10, cop = 2 }
gas = { kind = "fuel_boiler", heat_mw = 100, fuel_eur_mwh = 50 }
"""


class Round(NamedTuple):
    passed_s: float  # from the fault until every device had a setpoint of the next leader
    lost: int  # acknowledged overrides that the next leader lacks
    obeyed: bool  # its very first setpoint follows the override that came just before the fault
    offline_after: bool  # the status was `offline` after the next leader had spoken


class Devices(Simulation):
    def __init__(self, site):
        start_s = round(time.time()) + 1  # so that no setpoint comes from its future
        data = make_data([300] * 120, 25, start_s=floor_time(start_s, DAY_S) - 2 * DAY_S)
        super().__init__(site, data, start_s, start_s + HOUR_S, 1)
        self.received, self.outcomes = [], []

    def receive(self, setpoint):
        self.received.append((time.monotonic(), setpoint))
        super().receive(setpoint)

    def advance(self):
        self.outcomes.append(super().advance())
        return self.outcomes[-1]

    def first_after(self, epoch, asset):
        return next(((at_s, s) for at_s, s in self.received if s.epoch > epoch and s.asset == asset), None)

    def stale_setpoints(self):
        """Those that even arrived after one of a later leader, whether or not a device would obey them."""
        return sum(later.epoch < earlier.epoch for (_, earlier), (_, later) in pairwise(self.received))


class Pair:
    def __init__(self, folder, broker, etcd, stack, bus):
        self._folder, self._broker, self._etcd, self._stack, self._bus = folder, broker, etcd, stack, bus
        (folder / "site.toml").write_text(SITE)
        self.devices = Devices(load_site(folder / "site.toml"))
        self.ports, self.processes = {name: free_port() for name in "ab"}, {}
        self.acknowledged = set()

    def start(self, name):
        folder = self._folder
        self.processes[name] = process = self._stack.enter_context(
            started(
                *("run", folder / "site.toml", "--broker", self._broker.url, "--etcd", self._etcd.url),
                *("--state", folder / name, "--http", self.ports[name]),
                stdout=subprocess.DEVNULL,
                stderr=self._stack.enter_context((folder / f"{name}.log").open("a")),
                env={**os.environ, "HEATPILOT_NAME": name, "HEATPILOT_TOKEN": TOKEN},
            )
        )
        self._stack.callback(process.send_signal, signal.SIGCONT)

    async def ask(self, name, route, **body):
        body = {"author": "ann", "reason": "a test", **body} if body else None
        headers = {"Authorization": f"Bearer {TOKEN}"}
        return await asyncio.to_thread(request, self.ports[name], f"/api/{route}", body, headers)

    async def settled(self):
        """The leader and the standby, once both have a plan and the standby names the leader."""
        async with asyncio.timeout(PATIENCE_S):
            while True:
                leader = (self._etcd.get("/heatpilot/test/lead/leader") or b"").decode()
                other = "b" if leader == "a" else "a"
                with suppress(OSError):
                    if leader and [(await self.ask(n, "plan"))[0] for n in "ab"] == [200, 200]:
                        _, refusal = await self.ask(other, "cancel", id=0)
                        if refusal["error"].endswith(f"the leader, {leader}") and self.devices.received:
                            return leader, other
                await asyncio.sleep(0.3)

    async def round(self, fault):
        """Give the leader an override, send it the signal at once, and bring it back after the takeover."""
        leader, other = await self.settled()
        value, devices = 1 + len(self.acknowledged) / 4, self.devices
        status, answer = await self.ask(leader, "override", asset="hp", value=value, for_s=HOUR_S)
        assert status == 200 and answer["stored"], answer
        self.processes[leader].send_signal(fault)
        fault_s, epoch = time.monotonic(), devices.received[-1][1].epoch
        self.acknowledged.add((answer["id"], value))
        await until(lambda: devices.first_after(epoch, "hp") and devices.first_after(epoch, "gas"))
        (pump_s, pump), (gas_s, _) = (devices.first_after(epoch, name) for name in ("hp", "gas"))
        if fault == signal.SIGSTOP:
            self.processes[leader].send_signal(signal.SIGCONT)
        else:
            await asyncio.to_thread(self.processes[leader].wait)
            self.start(leader)
        assert await self.settled() == (other, leader)
        _, view = await self.ask(other, "status")
        held = {(directive["id"], directive["value"]) for directive in view["directives"]}
        obeyed = pump.hold and pump.values["heat_mw"] == value
        lost = len(self.acknowledged - held)
        return Round(max(pump_s, gas_s) - fault_s, lost, obeyed, self._offline_since(pump.epoch))

    def _offline_since(self, epoch):
        seen = [(p.topic.rsplit("/", 1)[-1], p.payload) for p in self._bus.seen]
        bodies = [json.loads(payload) for topic, payload in seen if topic in ("hp", "status") and payload]
        first = next(at for at, body in enumerate(bodies) if body.get("epoch") == epoch)
        return any(body.get("state") == "offline" for body in bodies[first:])


@asynccontextmanager
async def running_pair(folder, broker, etcd):
    async with watching(broker.url) as bus:
        with ExitStack() as stack:
            pair = Pair(folder, broker, etcd, stack, bus)
            pair.start("a")
            pair.start("b")
            task = asyncio.create_task(BusSimulator(pair.devices, Broker.parse(broker.url)).run(speed=1))
            try:
                yield pair
            finally:
                task.cancel()
                await asyncio.wait([task])
    for name in "ab":
        log = (folder / f"{name}.log").read_text()
        assert "Traceback" not in log, log[max(log.find("Traceback") - 500, 0) :][:5000]
