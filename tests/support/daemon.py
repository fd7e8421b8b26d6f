"""Stand-ins for the parts around the daemon, and a client that watches the bus."""

import asyncio
import functools
import json
import os
import time
from contextlib import asynccontextmanager

import numpy as np

from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.mqtt.codec import Packet
from heatpilot.adapters.mqtt.connection import MqttConnection
from heatpilot.model.errors import NoPlan
from heatpilot.model.plan import Plan
from heatpilot.model.series import TimeGrid

PATIENCE_S = 60


def in_loop(test):
    """Runs an async test in a loop of its own."""

    @functools.wraps(test)
    def run(*args, **kwargs):
        async def bounded():
            async with asyncio.timeout(2 * PATIENCE_S):
                await test(*args, **kwargs)

        asyncio.run(bounded())

    return run


async def until(condition):
    """For conditions that have no event to wait on."""
    async with asyncio.timeout(PATIENCE_S):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)


def empty_plan(plan_id, time_s=0.0, cost_eur=0.0):
    grid = TimeGrid(np.array([time_s, time_s + 3600]))
    return Plan(plan_id, "optimal", grid, {}, {}, {}, cost_eur, cost_eur)


class ScriptedPlanner:
    """Does what the plan's id says. A plan's cost is 1 if it got the very site that it prepared."""

    def prepare(self, site):
        if site.name == "unpreparable":
            raise ValueError("no such solver")
        time.sleep(0.5 if site.name == "slow" else 0)
        self._site = site

    def plan(self, plan_id, snapshot):
        print("a library's chatter", flush=True)
        if plan_id == "hang":
            time.sleep(3600)
        if plan_id == "crash":
            os._exit(1)
        if plan_id == "none":
            raise NoPlan("out of time")
        return empty_plan(plan_id, cost_eur=float(snapshot.site is self._site))


class Watcher:
    """Plain JSON in and out, so that it does not depend on the codec."""

    def __init__(self, url, site_name):
        self.prefix = f"heatpilot/{site_name}/"
        self.seen = []
        self._unread = asyncio.Queue()
        broker = url if isinstance(url, Broker) else Broker.parse(url)
        self.connection = MqttConnection(broker, [self.prefix + "#"], self._note)

    def _note(self, packet):
        self.seen.append(packet)
        self._unread.put_nowait(packet)

    def send(self, topic, body, retain=False):
        payload = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.connection.publish(Packet(self.prefix + topic, payload, retain))

    async def next(self, topic, /, **wanted):
        async with asyncio.timeout(PATIENCE_S):
            while True:
                packet = await self._unread.get()
                if packet.topic == self.prefix + topic:
                    body = json.loads(packet.payload)
                    if wanted.items() <= body.items():
                        return body

    def topics(self):
        return [packet.topic.removeprefix(self.prefix) for packet in self.seen]


@asynccontextmanager
async def watching(url, site_name="test"):
    watcher = Watcher(url, site_name)
    async with watcher.connection:
        await watcher.connection.require(PATIENCE_S)
        yield watcher
