"""Serves each of a site's devices, and joins them to the daemon."""

import asyncio
import gc
import logging
import math
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import Protocol

from heatpilot.adapters.devices import port
from heatpilot.adapters.devices.port import DeviceError, DeviceLink, Raw, Shared, open_link
from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.controller.events import Effect, Event, Input
from heatpilot.controller.runtime.daemon import Daemon
from heatpilot.model.cycle import Cycle
from heatpilot.model.messages.decoded import LOCAL, Setpoint, Telemetry
from heatpilot.model.messages.payloads import Clock
from heatpilot.model.site.field.devices import DeviceMap, DevicePoint
from heatpilot.model.site.site import SITE_SOURCE
from heatpilot.model.time import format_duration

log = logging.getLogger(__name__)

FIRST_BACK_OFF_S = 1.0
LAST_BACK_OFF_S = 30.0
LAST_BEAT = 32767  # fits every type


class DeviceHost(Protocol):
    def now_s(self) -> float: ...

    def may_write(self, name: str) -> bool: ...

    def deliver(self, reading: Telemetry) -> None: ...

    def report(self, name: str, problem: str | None) -> None: ...


@asynccontextmanager
async def within(timeout_s: float) -> AsyncIterator[None]:
    """Turns a link's silence, and its system errors, into `DeviceError`."""
    try:
        async with asyncio.timeout(timeout_s):
            yield
    except TimeoutError as error:
        # A link may note on its cancellation what it was waiting for.
        lacking = getattr(error.__context__, "__notes__", ["no answer"])[0]
        raise DeviceError(f"{lacking} within {format_duration(timeout_s)}") from None
    except OSError as error:
        raise DeviceError(error.strerror or type(error).__name__) from error


class Runner:
    """`turn` is shared by the devices on one line. A time-out begins with the turn."""

    def __init__(self, mapped: DeviceMap, link: DeviceLink, turn: asyncio.Lock, host: DeviceHost) -> None:
        self._name, self._template = mapped.name, mapped.template
        self._timeout_s = mapped.device.timeout_s
        self._points = mapped.template.points
        self._link, self._turn, self._host = link, turn, host
        self._task: asyncio.Task[None] | None = None
        self._read_due = self._closed = False
        self._pending: Setpoint | None = None
        self._ours = False  # it answered the last reading, in remote
        self._written: dict[str, float] = {}  # to be read back
        self._written_until_s = -math.inf
        self._beat = 0
        self._beat_seen: float | None = None
        self._failed_s = self._back_off_s = 0.0
        self._problems: dict[str, str | None] = {"read": None, "write": None, "read back": None}
        self._reported: str | None = None

    def poll(self) -> None:
        if not 0 <= self._host.now_s() - self._failed_s < self._back_off_s:
            self._read_due = True
            self._wake()

    def offer(self, setpoint: Setpoint | None) -> None:
        """It replaces one that still waits. None withdraws that."""
        self._pending = setpoint
        if setpoint is None:
            self._problems["write"] = None
        elif self._template.write:
            self._wake()

    async def settled(self) -> None:
        if self._task is not None and not self._task.done():
            await asyncio.wait([self._task])

    async def close(self) -> None:
        self._closed = True
        while self._task is not None and self._task.cancel():  # a library may swallow a cancellation
            await asyncio.wait([self._task], timeout=0.1)
        await self._link.close()

    def _wake(self) -> None:
        if not self._closed and (self._task is None or self._task.done()):
            self._task = asyncio.create_task(self._work())

    async def _work(self) -> None:
        job = "read"
        while not self._closed and (self._read_due or self._pending is not None):
            # When both wait they alternate, so that on a slow line neither starves.
            reads = self._read_due and (self._pending is None or job == "write" or not self._ours)
            job = "read" if reads else "write"
            try:
                async with self._turn:
                    self._problems[job] = await (self._read() if reads else self._write())
            except Exception as error:
                known = isinstance(error, DeviceError)
                text = str(error) if known else f"internal error ({type(error).__name__}); see the log"
                problem = f"cannot be {'read' if reads else 'written'}: {text}"
                if not known and problem != self._problems[job]:
                    log.exception("internal error in the device of %s", self._name)
                self._problems[job] = problem
                if reads:
                    self._back_off()
            if (summary := "; ".join(filter(None, self._problems.values())) or None) != self._reported:
                self._reported = summary
                self._host.report(self._name, summary)

    def _back_off(self) -> None:
        self._ours = self._read_due = False
        self._failed_s = self._host.now_s()
        self._back_off_s = min(max(2 * self._back_off_s, FIRST_BACK_OFF_S), LAST_BACK_OFF_S)

    async def _read(self) -> str | None:
        self._read_due, time_s = False, self._host.now_s()
        async with within(self._timeout_s):
            raw = await self._link.read(self._points)
        self._back_off_s = 0.0
        template, values, flags, problems = self._template, {}, {}, []
        raw = port.with_status(self._points, raw)
        for name, point in template.read.items():
            if (quality := port.quality_of(raw[f"read.{name}"])).level != "good":
                flags[name] = quality  # the inbox raises the alarm
            elif (value := port.decode(point, raw[f"read.{name}"])) is None:
                problems.append(f"gives no {name}: {port.why_missing(point, raw[f'read.{name}'])}")
            else:
                values[name] = value
        tripped = template.trip is not None and port.decode_flag(template.trip, raw["trip"])
        not_ours = _lacking("trip", raw["trip"]) if tripped is None else self._why_local(raw)
        self._ours = not_ours is None
        if template.remote or template.trip or not template.write:
            values[LOCAL] = float(not (self._ours and template.write))
        if template.heartbeat is not None:
            self._beat_seen = port.number_of(template.heartbeat, raw["heartbeat"])
        self._problems["read back"] = self._read_back(raw, time_s)
        self._host.deliver(Telemetry(self._name, time_s, values, available=not tripped, quality=flags))
        return "; ".join(filter(None, [not_ours, *problems]))

    def _why_local(self, raw: Mapping[str, Raw]) -> str | None:
        remote = self._template.remote is None or port.decode_flag(self._template.remote, raw["remote"])
        if remote is None:
            return _lacking("local/remote", raw["remote"])
        return None if remote else "is switched to local"

    def _read_back(self, raw: Mapping[str, Raw], time_s: float) -> str | None:
        if self._ours and time_s < self._written_until_s and self._host.may_write(self._name):
            for name, number in self._written.items():
                held = raw[f"write.{name}"]
                if (quality := port.quality_of(held)).level != "good":
                    return f"cannot confirm the {name} that was written (flagged {quality})"
                if not port.same(self._template.write[name], held, number):
                    return f"does not hold the {name} that was written; check for a limit or a second writer"
        return None

    async def _write(self) -> str | None:
        setpoint, self._pending = self._pending, None
        template = self._template
        if setpoint is None or template.heartbeat is None or not self._allowed(setpoint):
            return None
        numbers = {name: port.encode(p, setpoint.values[name]) for name, p in template.write.items()}
        async with within(self._timeout_s):
            if template.remote is not None:  # the switch may have been turned since the last reading
                points = {key: point for key, point in self._points.items() if key.startswith("remote")}
                self._ours = self._why_local(port.with_status(points, await self._link.read(points))) is None
            if self._allowed(setpoint):
                self._written = {}
                values = [(template.write[name], number) for name, number in numbers.items()]
                if template.hold is not None:
                    values.append((template.hold, port.encode_flag(template.hold, setpoint.hold)))
                if template.latch is not None:  # as a duration, since the device's clock is not known
                    left_s = max((setpoint.latch_until_s or -math.inf) - self._host.now_s(), 0.0)
                    values.append((template.latch, port.encode_latch(template.latch, left_s)))
                await self._link.write([*values, (template.heartbeat, self._next_beat(template.heartbeat))])
                self._written, self._written_until_s = numbers, setpoint.valid_until_s
        return None

    def _allowed(self, setpoint: Setpoint) -> bool:
        valid = self._host.now_s() < setpoint.valid_until_s
        return valid and self._ours and bool(self._template.write) and self._host.may_write(self._name)

    def _next_beat(self, point: DevicePoint) -> float:
        """Never what the device already holds, as it might after a restart."""
        seen, self._beat_seen = self._beat_seen, None
        if point.type == "bool" or point.is_bit:
            self._beat = not (self._beat if seen is None else seen)
            return self._beat
        self._beat = self._beat % LAST_BEAT + 1
        if self._beat == seen:
            self._beat = self._beat % LAST_BEAT + 1
        return float(self._beat) if point.type.startswith("float") else self._beat


def runners_of(
    maps: Mapping[str, DeviceMap], new_link: Callable[[DeviceMap], DeviceLink], host: DeviceHost
) -> dict[str, Runner]:
    turns: defaultdict[object, asyncio.Lock] = defaultdict(asyncio.Lock)
    return {
        name: Runner(
            mapped, new_link(mapped), turns[mapped.device.line or mapped.device.station or f" {name}"], host
        )
        for name, mapped in maps.items()
    }


def _lacking(flag: str, raw: Raw) -> str:
    quality = port.quality_of(raw)
    return f"gives no {flag} flag" + f" (flagged {quality})" * (quality.level != "good")


# Readings are spread over this part of each dispatch period: clear of the writes, and in time for the next.
FIRST_SHARE, LAST_SHARE = 0.3, 0.8


class DeviceService:
    """Opens nothing until `serving`. With `on_bus`, the bus's clock says when to read."""

    def __init__(self, daemon: Daemon, broker: Broker | None, *, on_bus: bool) -> None:
        self._daemon, self._on_bus = daemon, on_bus
        site = daemon.controller.site
        shared = Shared(
            broker,
            {},
            site.name,
            lambda: not (daemon.standby or daemon.silenced),
            site.control.setpoint_ttl_s,
        )
        self.runners = runners_of(site.device_maps, lambda mapped: open_link(mapped, shared), self)

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        """On leaving nothing is written: each device's watchdog returns it to its own control."""
        self._daemon.devices = self
        self._daemon.observers.append(self)
        polling = None if self._on_bus else asyncio.create_task(self._keep_polling())
        gc.freeze()  # or each full collection walks all that was imported, and holds up a round of setpoints
        try:
            yield
        finally:
            gc.unfreeze()
            if polling is not None:
                polling.cancel()
            await asyncio.gather(*(r.close() for r in self.runners.values()), return_exceptions=True)

    def receive(self, message: Input | Clock) -> None:
        """From the bus. An asset has one source, or two might disagree on whether it has tripped."""
        source = message.source if isinstance(message, Telemetry) else SITE_SOURCE
        if source == SITE_SOURCE or source not in self.runners:
            self._daemon.clock.receive(message)

    def poll(self) -> None:
        for runner in self.runners.values():
            runner.poll()

    async def settled(self) -> None:
        for runner in self.runners.values():
            await runner.settled()

    def observe(self, event: Event | None, effects: Sequence[Effect], now_s: float | None) -> None:
        if any(isinstance(effect, Cycle) for effect in effects):
            setpoints = {effect.asset: effect for effect in effects if isinstance(effect, Setpoint)}
            for name, runner in self.runners.items():
                runner.offer(setpoints.get(name))

    def now_s(self) -> float:
        return self._daemon.clock.now_s() or 0.0

    def may_write(self, name: str) -> bool:
        daemon = self._daemon
        daemon.check_turn()
        return not (daemon.standby or daemon.silenced) and daemon.controller.operators.modes.get(name) in (
            "auto",
            "manual",
        )

    def deliver(self, reading: Telemetry) -> None:
        if self._on_bus:
            self._daemon.feed(reading)
        else:
            self._daemon.clock.receive(reading)

    def report(self, name: str, problem: str | None) -> None:
        self._daemon.report(f"device {name}", problem and f"{name}: its device {problem}", essential=False)

    async def _keep_polling(self) -> None:
        self.poll()
        while True:
            period_s = self._daemon.controller.site.control.dispatch_every_s
            start_s = time.monotonic() + (FIRST_SHARE * period_s - self.now_s()) % period_s
            gap_s = (LAST_SHARE - FIRST_SHARE) * period_s / len(self.runners)
            for place, runner in enumerate(self.runners.values()):
                await asyncio.sleep(start_s + place * gap_s - time.monotonic())
                runner.poll()
            await asyncio.sleep(
                0.01 * period_s
            )  # a timer may fire early, and must not begin this round again
