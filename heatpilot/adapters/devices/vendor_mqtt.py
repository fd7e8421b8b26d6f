"""A device with topics and payloads of its own, on the site's broker.

A retained message is ignored, because its age is unknown. `silent_after` is real time, also on the bus
clock. The read-back shows only that the broker took a command, not that the device did.
"""

import asyncio
import json
import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from itertools import combinations
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from heatpilot.adapters.devices.port import DeviceError, Raw, Shared
from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.mqtt.codec import Packet
from heatpilot.adapters.mqtt.connection import MqttConnection
from heatpilot.adapters.mqtt.relay_bank import ABSENT, value_at
from heatpilot.model.errors import InputError
from heatpilot.model.site.field.devices import STATUS, DeviceMap, DevicePoint, is_written
from heatpilot.model.site.field.numbers import parse_number
from heatpilot.model.time import parse_duration

log = logging.getLogger(__name__)

MAX_PAYLOAD_BYTES = 16 << 10
SILENT_AFTER, MAX_SILENT_S = "1min", 3600.0
_Place = tuple[str, str]  # a topic, and a path in its payload


def open_link(mapped: DeviceMap, shared: Shared) -> "VendorLink":
    if shared.broker is None:
        raise InputError(f"devices.{mapped.name}.url: this device is on the site's broker; give --broker")
    return VendorLink(mapped, shared.broker, life_s=shared.setpoint_ttl_s)


class VendorLink:
    """A reading is what the device has last published, if that is recent by `now_s`."""

    def __init__(
        self,
        mapped: DeviceMap,
        broker: Broker,
        now_s: Callable[[], float] = time.monotonic,
        life_s: float = math.inf,
    ) -> None:
        _check_places(mapped)
        self._name, self._now_s, self._silent_after_s = mapped.name, now_s, _silent_after_s(mapped)
        self._first_wait_s = 0.8 * mapped.device.timeout_s
        self._measured = {_place(point) for point in mapped.template.read.values()}
        self._commands = {_place(point) for point in mapped.template.write.values()}  # these do not age
        points = mapped.template.points
        self._statuses = {_place(point) for key, point in points.items() if key.endswith(STATUS)}
        # The status of each value that is good when it comes without one.
        self._implied = {
            _place(point): _place(points[key + STATUS])
            for key, point in points.items()
            if point.quality is not None and "" in point.quality.good
        }
        self._awaited = self._measured | self._statuses
        self._paths: dict[str, set[str]] = {}
        for topic, path in map(_place, points.values()):
            self._paths.setdefault(topic, set()).add(path)
        self._heard: dict[_Place, tuple[Raw, float]] = {}
        self._told: set[str] = set()
        self._problem: str | None = None
        self._news = asyncio.Event()
        self._connection = MqttConnection(
            broker,
            list(self._paths),
            self._hear,
            on_state=self._on_state,
            on_settled=self._on_settled,
            on_refusal=lambda _: None,
        )
        self._life_s, self._was_taken = life_s, False
        self._open: AsyncExitStack | None = None

    async def read(self, points: Mapping[str, DevicePoint]) -> dict[str, Raw]:
        if self._open is None:  # it cannot be asked, so the first reading listens for a while
            with suppress(TimeoutError):
                async with asyncio.timeout(self._first_wait_s):
                    await self._connected()
                    await self._until(lambda: self._awaited <= self._heard.keys())
        await self._connected()
        return {key: self._fresh(_place(point)) for key, point in points.items()}

    async def write(self, values: Sequence[tuple[DevicePoint, float]]) -> None:
        await self._connected()
        expires_s = time.time() + self._life_s
        try:
            for topic, payload in _payloads(values).items():
                self._connection.publish(Packet(topic, json.dumps(payload).encode(), expires_s=expires_s))
                await self._connection.flush()  # or a heartbeat might vouch for a setpoint that is refused
                if not self._was_taken:
                    raise DeviceError(self._problem or self._connection.refusal or "it was not sent in time")
        finally:
            self._connection.discard()  # what has not gone now must never go
        # The broker's echo may come after its confirmation, and so after the read-back.
        self._heard |= {_place(point): (number, self._now_s()) for point, number in values}

    async def close(self) -> None:
        if (stack := self._open) is not None:
            self._open = None
            await stack.aclose()

    async def _connected(self) -> None:
        if self._open is None:
            self._open = AsyncExitStack()
            await self._open.enter_async_context(self._connection)
        await self._until(self._connection.connected.is_set)

    async def _until(self, done: Callable[[], bool]) -> None:
        """Raises `DeviceError` while the broker is away."""
        while self._problem is None and not done():
            self._news.clear()
            await self._news.wait()
        if self._problem is not None:
            raise DeviceError(self._problem)

    def _on_settled(self, packet: Packet, confirmed: bool) -> None:
        self._was_taken = confirmed

    def _on_state(self, problem: str | None) -> None:
        self._problem = problem
        if problem is not None:
            self._connection.discard()
        self._news.set()

    def _fresh(self, place: _Place) -> Raw:
        number, heard_s = self._heard.get(place, (None, -math.inf))
        return number if place in self._commands or self._now_s() - heard_s <= self._silent_after_s else None

    def _hear(self, packet: Packet) -> None:
        if packet.retain:
            self._tell(f"the retained message on {packet.topic} has no known age; waiting for a new one")
        elif len(packet.payload) > MAX_PAYLOAD_BYTES:
            self._tell(f"a message on {packet.topic} is ignored; send at most {MAX_PAYLOAD_BYTES} bytes")
        else:
            text = packet.payload.decode("utf-8-sig", errors="replace").strip()
            heard: dict[_Place, Raw] = {}
            for path in self._paths.get(packet.topic, ()):
                found, place = value_at(text, path), (packet.topic, path)
                if found is not ABSENT or not path:  # a message may hold only what has changed
                    found = text if found is ABSENT else found
                    is_text = place in self._statuses and isinstance(found, str)
                    heard[place] = found if is_text else parse_number(found)
                    if (status := self._implied.get(place)) and status[0] == packet.topic:
                        heard.setdefault(status, "")
                elif place in self._awaited - self._heard.keys() - {*self._implied.values()}:
                    self._tell(f"a message on {packet.topic} has no {path}; check the template's path")
            self._heard |= {place: (raw, self._now_s()) for place, raw in heard.items()}
            self._news.set()

    def _tell(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            log.warning("%s: %s", self._name, text)


def _place(point: DevicePoint) -> _Place:
    return point.topic or "", point.path or ""


def _payloads(values: Sequence[tuple[DevicePoint, float]]) -> dict[str, Any]:
    """One for each topic."""
    payloads: dict[str, Any] = {}
    for point, number in values:
        *outer, last = _keys(point)
        level = payloads
        for key in outer:
            level = level.setdefault(key, {})
        # Or 0.1 would go out as 0.10000000149.
        level[last] = float(f"{number:.7g}") if point.type == "float32" else number
    return payloads


def _keys(point: DevicePoint) -> list[str]:
    topic, path = _place(point)
    return [topic, *(path.split(".") if path else ())]


def _check_places(mapped: DeviceMap) -> None:
    start, points = f"templates.{mapped.device.template}", mapped.template.points
    for key, point in points.items():
        topic = point.topic or ""
        if not topic.isprintable() or set(topic) & set("+#") or topic.startswith("$"):
            raise InputError(
                f"{start}.{key}.topic: it must name one topic; write it without +, # or a first $"
            )
    for (key, point), (other_key, other) in combinations(points.items(), 2):
        overlap = all(a == b for a, b in zip(_keys(point), _keys(other), strict=False))
        # A measurement in a setpoint's place would be the controller hearing itself.
        if (is_written(key) or is_written(other_key)) and overlap:
            raise InputError(f"{start}.{other_key}: it overlaps {key}; give each a topic or path of its own")


def _silent_after_s(mapped: DeviceMap) -> float:
    parts = urlsplit(mapped.device.url)
    settings = dict(parse_qsl(parts.query, keep_blank_values=True))
    with suppress(ValueError, InputError):
        seconds = parse_duration(settings.pop("silent_after", SILENT_AFTER))
        if 0 < seconds <= MAX_SILENT_S and not (settings or parts.netloc or parts.path):
            return seconds
    raise InputError(
        f"devices.{mapped.name}.url: write mqtt: alone, or like mqtt:?silent_after=5min, with at most 1h; "
        "the broker is the one in --broker"
    )
