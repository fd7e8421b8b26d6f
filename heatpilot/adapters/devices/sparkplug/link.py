"""The metrics of a Sparkplug B edge node, or of one of its devices, on the site's broker.

All points go in one command at QoS 0. It states each data type, against the specification's advice, because
Eclipse Tahu's JavaScript node reads no value without it. Texts, arrays and data sets cannot be points.
"""

import asyncio
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from itertools import islice

from heatpilot.adapters.devices.port import DeviceError, Raw, Sample, Shared
from heatpilot.adapters.devices.sparkplug import payload as wire
from heatpilot.adapters.devices.sparkplug.host import Host, now_ms, topic_of
from heatpilot.adapters.devices.sparkplug.node import Metrics
from heatpilot.model.errors import InputError
from heatpilot.model.messages.quality import Quality
from heatpilot.model.site.field.devices import DeviceMap, DevicePoint
from heatpilot.model.site.field.numbers import as_declared, whole_range
from heatpilot.model.site.field.sparkplug import parse_url

_SHARE_OF_TIMEOUT = 0.8  # after which a reading says what it lacks, in place of timing out
MAX_SUGGESTED = 500  # names that are searched for a like one


def open_link(mapped: DeviceMap, shared: Shared) -> "SparkplugLink":
    if shared.broker is None:
        raise InputError(f"devices.{mapped.name}.url: this device is on the site's broker; give --broker")
    if "sparkplug" not in shared.connections:
        settings = parse_url(mapped.device.url).settings
        shared.connections["sparkplug"] = Host(shared.broker, settings, shared.site_name, shared.in_control)
    return SparkplugLink(mapped, shared.connections["sparkplug"])


class SparkplugLink:
    """A reading is what the node has last reported, however long ago, while it and the broker live."""

    def __init__(self, mapped: DeviceMap, host: Host) -> None:
        self._template, self._address = mapped.template, parse_url(mapped.device.url)
        self._wait_s = _SHARE_OF_TIMEOUT * mapped.device.timeout_s
        self._host, self._node = host, host.join(self._address)
        self._has_read = self._closed = False
        self._rounded: dict[str, tuple[float, float]] = {}  # by metric: what was sent, and for what

    async def read(self, points: Mapping[str, DevicePoint]) -> dict[str, Raw]:
        """It may ask for a rebirth, which is this protocol's way to read."""
        try:
            metrics = await self._metrics()
        except DeviceError as error:
            if not self._has_read:
                raise
            # An error would leave the last reading in force until it has aged.
            return dict.fromkeys(points, Sample(None, Quality("bad", str(error))))
        self._has_read = True
        return {key: self._sample(metrics, point.metric or "") for key, point in points.items()}

    async def write(self, values: Sequence[tuple[DevicePoint, float]]) -> None:
        was_in_control = self._host.in_control()
        metrics = await self._metrics(without_gap=True)  # the missing message may have changed the aliases
        if was_in_control and not self._host.in_control():
            raise DeviceError("this daemon gave up control while it waited for the node")
        typed = [self._typed(metrics, point, number) for point, number in values]
        self._host.send(topic_of(self._address, "CMD"), wire.command(typed, now_ms()))
        self._rounded |= {d.path: (sent, asked) for (d, sent), (_, asked) in zip(typed, values, strict=True)}
        await self._host.round_trip()

    async def changed(self) -> None:
        await self._host.changed()

    async def close(self) -> None:
        if not self._closed:
            self._closed = True
            await self._host.leave()

    async def _metrics(self, *, without_gap: bool = False) -> Metrics:
        node, device, end_s = self._node, self._address.device, time.monotonic() + self._wait_s
        try:
            async with asyncio.timeout(self._wait_s):
                await self._host.round_trip()  # silence means "unchanged" only on a connection that works
        except TimeoutError:
            raise DeviceError("the broker does not answer") from None
        while (waits := without_gap and node.has_gap) or device not in node.born:
            until_s = end_s if waits else min(end_s, node.birth_due_s(device, self._wait_s))
            if time.monotonic() >= until_s:
                raise DeviceError(f"a message of {node.name} is late" if waits else node.why_unborn(device))
            with suppress(TimeoutError):
                async with asyncio.timeout(until_s - time.monotonic()):
                    await self.changed()
            await self._host.connected()
        await self._host.connected()
        return node.born[device]

    def _sample(self, metrics: Metrics, name: str) -> Sample:
        if (problem := _why_unusable(metrics, name)) is not None:
            return Sample(None, Quality("bad", problem))
        sample = metrics.samples[name]
        if name in self._rounded and sample.number == self._rounded[name][0]:
            return replace(sample, number=self._rounded[name][1])  # for the read-back
        return sample

    def _typed(self, metrics: Metrics, point: DevicePoint, number: float) -> tuple[wire.Declared, float]:
        """The number in the type of the metric's birth, which need not be the point's."""
        if (problem := _why_unusable(metrics, name := point.metric or "")) is not None:
            raise DeviceError(problem)
        kind = wire.KINDS[metrics.declared[name].datatype]
        if kind.startswith("float"):
            fits = as_declared(number, kind) is not None
        else:
            held, number = range(2) if kind == "bool" else whole_range(kind), round(number)
            if point == self._template.heartbeat:
                number %= held.stop
            elif point == self._template.latch:
                number = min(number, held[-1])
            fits = number in held
        if not fits:
            raise DeviceError(f"a setpoint does not fit {name!r}, born as {kind}; check unit and scale")
        return metrics.declared[name], number


def _why_unusable(metrics: Metrics, name: str) -> str | None:
    if name not in metrics.declared:
        like = get_close_matches(name, islice(metrics.declared, MAX_SUGGESTED), n=1)
        return f"its birth has no metric {name!r}" + (f", but {like[0]!r}" if like else "")
    return None if metrics.declared[name].datatype in wire.KINDS else f"{name!r} is no number and no flag"
