"""The twins as Sparkplug B edge nodes. Eclipse Tahu speaks the protocol, in a Node.js process for each.

The metrics are `ASSET/POINT`, `ASSET/set/POINT` and `ASSET/set/heartbeat`. A node follows no primary host.
"""

import asyncio
import json
import math
import os
import secrets
import time
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from itertools import count
from pathlib import Path
from subprocess import PIPE
from typing import Any

from heatpilot.adapters.mqtt.broker import CA, CERT, KEY, Broker
from heatpilot.adapters.mqtt.embedded_broker import embedded_broker
from heatpilot.model.errors import InputError
from heatpilot.model.messages.quality import GOOD
from heatpilot.model.site.field.devices import Device, DevicePoint
from heatpilot.model.site.field.sparkplug import parse_url, twin_metric
from heatpilot.simulators.bus.field import AVAILABLE, HEARTBEAT, HOLD, TICK, Field, Served

PATIENCE_S = 20.0
REBIRTH = "Node Control/Rebirth"
_TYPES = {AVAILABLE: "Boolean", HOLD: "Boolean", HEARTBEAT: "UInt16", TICK: "UInt32"}
_POINT_TYPES = {"Boolean": "bool", "UInt16": "uint16", "UInt32": "uint32", "Double": "float64"}
_QUALITY_CODES = {"good": 192, "uncertain": 500, "bad": 0}
_INSTALL = (
    "install Node.js, run `npm install --prefix DIR sparkplug-client@3.2.4`, "
    "and set NODE_PATH to DIR/node_modules"
)
_Shown = tuple[str, float | None, int]  # a metric's type, value and quality code


class Tahu:
    """One edge node. `on_event` gets ("birth") on each connection, and ("command", device, payload)."""

    def __init__(self, broker: Broker, group: str, node: str, on_event: Callable[..., None]) -> None:
        files = {"ca": CA, "cert": CERT, "key": KEY}
        pems = {key: Path(path).read_text() for key, name in files.items() if (path := os.environ.get(name))}
        self._configuration = {
            "serverUrl": str(broker),
            "username": broker.user,
            "password": broker.password,
            "groupId": group,
            "edgeNode": node,
            "clientId": f"tahu{secrets.token_hex(6)}",
            "keepalive": 60,
            "mqttOptions": {"queueQoSZero": False, **pems},
        }
        self._on_event = on_event
        self._process: asyncio.subprocess.Process | None = None
        self._answered = asyncio.Event()

    async def start(self) -> None:
        """Returns once it is connected, or raises `InputError`."""
        script = Path(__file__).with_suffix(".js")
        try:
            self._process = process = await asyncio.create_subprocess_exec(
                "node", script, stdin=PIPE, stdout=PIPE, stderr=PIPE, start_new_session=True, limit=1 << 24
            )
        except OSError:
            raise InputError(f"the twins' Sparkplug node needs the program node; {_INSTALL}") from None
        self._reading = asyncio.create_task(self._read(process))
        self.call("connect", self._configuration)
        if not await self._answer():
            await self.stop()
            said = (await process.stderr.read()).decode(errors="replace") if process.stderr else ""
            if "MODULE_NOT_FOUND" in said:
                raise InputError(f"the twins' Sparkplug node needs Eclipse Tahu; {_INSTALL}")
            cause = next((line for line in said.splitlines() if "Error" in line), "no answer")
            url = self._configuration["serverUrl"]
            raise InputError(f"the twins' Sparkplug node cannot connect to {url} ({cause}); check --broker")

    async def stop(self) -> None:
        if (process := self._process) is not None:
            self._process = None
            with suppress(ProcessLookupError):
                process.kill()
            await asyncio.gather(process.wait(), self._reading)

    @property
    def runs(self) -> bool:
        return self._process is not None and not self._reading.done()

    def call(self, method: str, *arguments: object) -> None:
        if self.runs and self._process is not None and self._process.stdin is not None:
            self._process.stdin.write(json.dumps([method, *arguments]).encode() + b"\n")

    async def round_trip(self) -> None:
        """After it the broker has all that was published, and each command that it had has been heard."""
        if self.runs:
            self.call("roundTrip")
            await self._answer()

    async def _answer(self) -> bool:
        self._answered.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(PATIENCE_S):
                await self._answered.wait()
        return self.runs and self._answered.is_set()

    async def _read(self, process: asyncio.subprocess.Process) -> None:
        connected = False
        try:
            while process.stdout is not None and (line := await process.stdout.readline()):
                event, *arguments = json.loads(line)
                if event != "answered":
                    self._on_event(event, *arguments)
                if event == "answered" or not connected:
                    connected = True
                    self._answered.set()
        finally:
            self._answered.set()


class _EdgeNode:
    """It reports by exception, and gives new aliases at every birth. The device "" is the node itself."""

    def __init__(self, field: Field, broker: Broker, group: str, node: str) -> None:
        self._field = field
        self.sources: dict[str, list[str]] = {"": []}  # by device
        self.tahu = Tahu(broker, group, node, self._on_event)
        self._new_aliases = count(1)
        self._aliases: dict[str, int] = {}
        self._sent: dict[str, dict[str, _Shown]] = {}  # of the devices that are born
        self._was_missed = False

    async def refresh(self) -> None:
        """A process that has ended stays away for one tick, and is then started again."""
        if self._was_missed:
            await self.tahu.stop()
            with suppress(InputError):
                await self.tahu.start()
        for device in self.sources:
            self._report(device)
        await self.tahu.round_trip()
        self._was_missed = not self.tahu.runs

    def _on_event(self, event: str, device: str = "", payload: Any = None) -> None:
        metrics = payload["metrics"] if payload else []
        if event == "birth" or any(m.get("name") == REBIRTH and m["value"] is True for m in metrics):
            self._sent.clear()
            for each in self.sources:
                self._report(each)
        elif device in self._sent:
            points = {
                self._aliases[twin_metric(source, point, written=True)]: (source, point)
                for source in self.sources[device]
                for point in self._field.settable_points(source)
            }
            for metric in metrics:
                source, point = points.get(metric.get("alias"), ("", ""))
                if source and metric["type"] == _TYPES.get(point, "Double") and metric["value"] is not None:
                    self._field.take(source, point, metric["value"])
            self._report(device)

    def _shown(self, device: str) -> dict[str, _Shown]:
        field, shown = self._field, dict[str, _Shown]()
        for source in self.sources[device]:
            for point in field.settable_points(source):
                value = (
                    field.heartbeats[source] if point == HEARTBEAT else field.written[source].get(point, 0)
                )
                shown[twin_metric(source, point, written=True)] = _TYPES.get(point, "Double"), value, 192
            qualities = field.readings[source].quality if source in field.readings else {}
            for point, value in field.shown(source).items():
                code = _QUALITY_CODES[qualities.get(point, GOOD).level]
                number, code = (value, code) if math.isfinite(value) else (None, 0)
                shown[twin_metric(source, point)] = _TYPES.get(point, "Double"), number, code
        return shown

    def _report(self, device: str) -> None:
        now_ms, shown = time.time_ns() // 1_000_000, self._shown(device)
        whose = ("Device", device) if device else ("Node",)

        def publish(verb: str, metrics: list[dict[str, Any]]) -> None:
            stamped = [metric | {"timestamp": now_ms} for metric in metrics]
            self.tahu.call(f"publish{whose[0]}{verb}", *whose[1:], {"timestamp": now_ms, "metrics": stamped})

        if device and all(source in self._field.silent for source in self.sources[device]):
            if self._sent.pop(device, None) is not None:
                publish("Death", [])
            return
        if device not in self._sent:
            self._aliases |= {name: next(self._new_aliases) for name in shown}
            rebirth = [] if device else [{"name": REBIRTH, "type": "Boolean", "value": False}]
            publish("Birth", [*rebirth, *({"name": n} | self._metric(n, *s) for n, s in shown.items())])
        elif changed := [self._metric(n, *s) for n, s in shown.items() if s != self._sent[device][n]]:
            publish("Data", changed)
        self._sent[device] = shown

    def _metric(self, name: str, kind: str, value: float | None, code: int) -> dict[str, Any]:
        quality = {} if code == 192 else {"properties": {"Quality": {"type": "Int32", "value": code}}}
        return {"alias": self._aliases[name], "type": kind, "value": value, **quality}


@asynccontextmanager
async def serving_sparkplug(
    field: Field, broker: Broker, devices: Mapping[str, Device] | None = None
) -> AsyncIterator[None]:
    """Each of `devices` that is on Sparkplug, by default of the site's, under the IDs in its url."""
    nodes: dict[tuple[str, str], _EdgeNode] = {}
    for source, device in (devices or field.site.devices).items():
        if device.scheme == "sparkplug":
            group, node, name, _ = parse_url(device.url)
            if (group, node) not in nodes:
                nodes[group, node] = _EdgeNode(field, broker, group, node)
            nodes[group, node].sources.setdefault(name, []).append(source)
    if not nodes:
        raise InputError('--sparkplug: no device is on it; give one url = "sparkplug://GROUP/NODE/DEVICE"')
    async with AsyncExitStack() as stack:
        for edge in nodes.values():
            stack.push_async_callback(edge.tahu.stop)
            await edge.tahu.start()
            stack.enter_context(field.watching(edge.refresh, edge.tahu.round_trip))
        yield


@asynccontextmanager
async def far_end(field: Field) -> AsyncIterator[Served]:
    def point(source: str, name: str, *, written: bool = False) -> DevicePoint:
        kind = _POINT_TYPES[_TYPES.get(name, "Double")]
        return DevicePoint.model_validate(
            {"metric": twin_metric(source, name, written=written), "type": kind}
        )

    devices = {source: Device(url=f"sparkplug://heatpilot/twins/{source}") for source in field.sources}
    async with embedded_broker() as broker, serving_sparkplug(field, broker, devices):
        yield Served(devices.__getitem__, point, lambda s, name: point(s, name, written=True), broker)
