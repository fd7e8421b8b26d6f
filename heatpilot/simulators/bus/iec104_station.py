"""The twins as an IEC 60870-5-104 controlled station, with a common address each.

It packs its own frames, so that it shares no mistake with the library of the device link.

Common addresses count from 1 in the site file's order, and the site's meters come last. `IEC104_TWIN` has
the object addresses.
"""

import asyncio
import math
import struct
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime

from heatpilot.adapters.mqtt.embedded_broker import LOOPBACK
from heatpilot.model.site.field.devices import Device, DevicePoint
from heatpilot.model.site.field.schemes import IEC104_TWIN
from heatpilot.simulators.bus.field import AVAILABLE, HEARTBEAT, HOLD, LATCH, TICK, Field, Served, free_port

START = 0x68
STARTDT, STOPDT, TESTFR = 0x07, 0x13, 0x43
CONFIRMATIONS = {STARTDT: 0x0B, STOPDT: 0x23, TESTFR: 0x83}
K, T1_S, SEQUENCE = 12, 15.0, 2**15
# Types
M_SP_NA, M_ME_NC, M_SP_TB, M_ME_TF, M_EI_NA = 1, 13, 30, 36, 70
C_SC_NA, C_SE_NB, C_SE_NC, C_IC_NA = 45, 49, 50, 100
ELEMENTS = {C_SC_NA: "<B", C_SE_NB: "<hB", C_SE_NC: "<fB", C_IC_NA: "<B"}
# Causes of transmission
SPONTANEOUS, INITIALISED, ACTIVATION, CONFIRMATION, TERMINATION, INTERROGATED = 3, 4, 6, 7, 10, 20
UNKNOWN_TYPE, UNKNOWN_CAUSE, UNKNOWN_UNIT, UNKNOWN_ADDRESS = 44, 45, 46, 47
NEGATIVE, TEST = 0x40, 0x80
# Quality bits, and the bit that makes a command a selection
OV, NT, IV, SELECT = 0x01, 0x40, 0x80, 0x80
BROADCAST = 0xFFFF
_FLOAT32_MAX = 3.4e38


def measured_point(field: Field, source: str, name: str) -> DevicePoint:
    if name in (AVAILABLE, TICK):
        return DevicePoint(address=IEC104_TWIN[name], type="bool" if name == AVAILABLE else "float32")
    return DevicePoint(address=IEC104_TWIN["read"] + field.measured_points(source).index(name))


def settable_point(field: Field, asset: str, name: str) -> DevicePoint:
    fixed = {HOLD: IEC104_TWIN["hold"], LATCH: IEC104_TWIN["latch"], HEARTBEAT: IEC104_TWIN["heartbeat"]}
    address = fixed.get(name) or IEC104_TWIN["write"] + field.setpoint_points(asset).index(name)
    command = {HOLD: C_SC_NA, HEARTBEAT: C_SE_NB}.get(name, C_SE_NC)
    feedback = address + IEC104_TWIN["feedback"]
    return DevicePoint.model_validate({"address": address, "command": command, "feedback": feedback})


class _Unit:
    """One source. Each monitored address has a type and an element: the value with its quality."""

    def __init__(self, field: Field, source: str, number: int) -> None:
        self._field, self.source, self.number = field, source, number
        self._measured = {name: measured_point(field, source, name) for name in field.shown_points(source)}
        points = {name: settable_point(field, source, name) for name in field.settable_points(source)}
        self.commands = {point.address: (name, point) for name, point in points.items()}
        self._image: dict[int, tuple[int, bytes]] = {}
        self.silent = False

    def changes(self) -> Iterator[bytes]:
        """Reports what differs from the last time."""
        field, before = self._field, self._image
        held = {**field.written.get(self.source, {}), HEARTBEAT: field.heartbeats.get(self.source, 0)}
        self._image = {p.feedback or 0: _element(held.get(name, 0)) for name, p in self.commands.values()}
        reading = field.readings.get(self.source)
        for name, value in field.shown(self.source).items():
            quality = reading.quality.get(name) if reading else None
            bits = {"uncertain": NT, "bad": IV}.get(quality.level, 0) if quality else 0
            self._image[self._measured[name].address or 0] = _element(value, bits, name == AVAILABLE)
        stamp = _time_tag(reading.time_s if reading else 0)
        for address, (kind, element) in self._image.items():
            if before.get(address) != (kind, element):
                tagged = M_SP_TB if kind == M_SP_NA else M_ME_TF
                yield self.message(tagged, SPONTANEOUS, address, element + stamp)

    def interrogated(self, originator: int) -> Iterator[bytes]:
        for address, (kind, element) in self._image.items():
            yield self.message(kind, INTERROGATED, address, element, originator)

    def message(self, kind: int, cause: int, address: int, element: bytes, originator: int = 0) -> bytes:
        return (
            struct.pack("<BBBBH", kind, 1, cause, originator, self.number)
            + address.to_bytes(3, "little")
            + element
        )


def _element(value: float, quality: int = 0, is_flag: bool = False) -> tuple[int, bytes]:
    if not abs(value) < _FLOAT32_MAX:
        value, quality = 0, quality | (IV if math.isnan(value) or is_flag else OV)
    if is_flag:
        return M_SP_NA, bytes([quality | bool(value)])
    return M_ME_NC, struct.pack("<fB", value, quality)


def _time_tag(time_s: float) -> bytes:
    t = datetime.fromtimestamp(time_s, UTC)
    day = t.isoweekday() << 5 | t.day
    return struct.pack("<H5B", 1000 * t.second, t.minute, t.hour, day, t.month, t.year % 100)


class _Client:
    """One controlling station. All that it is sent keeps its order."""

    def __init__(self, writer: asyncio.StreamWriter) -> None:
        self.writer, self.started = writer, False
        self.queue: asyncio.Queue[bytes | int] = asyncio.Queue()  # messages, and control functions
        self.received = self._sent = self._acknowledged = 0
        self._room = asyncio.Event()

    def acknowledge(self, number: int) -> None:
        if (number - self._acknowledged) % SEQUENCE > (self._sent - self._acknowledged) % SEQUENCE:
            raise ConnectionError("it acknowledges a frame that was not sent")
        self._acknowledged = number
        self._room.set()

    async def keep_sending(self) -> None:
        try:
            while True:
                item = await self.queue.get()
                if isinstance(item, int):
                    self.writer.write(bytes([START, 4, item, 0, 0, 0]))
                    continue
                while (self._sent - self._acknowledged) % SEQUENCE >= K:
                    self._room.clear()
                    await asyncio.wait_for(self._room.wait(), T1_S)
                head = struct.pack("<BBHH", START, 4 + len(item), self._sent << 1, self.received << 1)
                self.writer.write(head + item)
                self._sent = (self._sent + 1) % SEQUENCE
        except TimeoutError:
            self.writer.transport.abort()


class _Station:
    def __init__(self, field: Field) -> None:
        self._field = field
        self._units = {n: _Unit(field, source, n) for n, source in enumerate(field.sources, 1)}
        self.clients: dict[_Client, asyncio.Task[None]] = {}

    async def refresh(self) -> None:
        for unit in self._units.values():
            was_silent, unit.silent = unit.silent, unit.source in self._field.silent
            if was_silent and not unit.silent:  # it has restarted
                self._tell_all(unit.message(M_EI_NA, INITIALISED, 0, b"\0"))
            self._tell_all(*unit.changes())

    def accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        client = _Client(writer)
        self.clients[client] = asyncio.create_task(self._serve(client, reader))

    async def _serve(self, client: _Client, reader: asyncio.StreamReader) -> None:
        sending = asyncio.create_task(client.keep_sending())
        try:
            with suppress(OSError, EOFError, struct.error):
                while (head := await reader.readexactly(2))[0] == START:
                    self._take_frame(client, await reader.readexactly(head[1]))
        finally:
            sending.cancel()
            client.writer.close()
            del self.clients[client]

    def _take_frame(self, client: _Client, frame: bytes) -> None:
        control, acknowledged = struct.unpack_from("<HH", frame)
        if control & 3 == 3:
            if control in CONFIRMATIONS:
                client.started = client.started if control == TESTFR else control == STARTDT
                client.queue.put_nowait(CONFIRMATIONS[control])
            return
        client.acknowledge(acknowledged >> 1)
        if control & 1 == 0:
            if not client.started or control >> 1 != client.received:
                raise ConnectionError("a frame out of sequence")
            client.received = (client.received + 1) % SEQUENCE
            for answer in self._answers(frame[4:]):
                client.queue.put_nowait(answer)

    def _answers(self, request: bytes) -> Iterator[bytes]:
        kind, _, cause, originator, number = struct.unpack_from("<BBBBH", request)
        address, element = int.from_bytes(request[6:9], "little"), request[9:]

        def mirrored(new_cause: int, own: int = number) -> bytes:
            return request[:2] + struct.pack("<BBH", new_cause | cause & TEST, originator, own) + request[6:]

        if kind not in ELEMENTS:
            yield mirrored(UNKNOWN_TYPE | NEGATIVE)
        elif cause != ACTIVATION:
            yield mirrored(UNKNOWN_CAUSE | NEGATIVE)
        elif number not in self._units and (kind, number) != (C_IC_NA, BROADCAST):
            yield mirrored(UNKNOWN_UNIT | NEGATIVE)
        elif kind == C_IC_NA:
            for unit in (unit for n, unit in self._units.items() if number in (n, BROADCAST)):
                yield mirrored(CONFIRMATION, unit.number)
                yield from unit.interrogated(originator)
                yield mirrored(TERMINATION, unit.number)
        elif address not in (unit := self._units[number]).commands:
            yield mirrored(UNKNOWN_ADDRESS | NEGATIVE)
        elif kind != unit.commands[address][1].command:
            yield mirrored(UNKNOWN_TYPE | NEGATIVE)
        else:
            value = struct.unpack(ELEMENTS[kind], element)[0]
            yield mirrored(CONFIRMATION | NEGATIVE * (not math.isfinite(value)))
            if math.isfinite(value) and not element[-1] & SELECT:
                self._field.take(
                    unit.source, unit.commands[address][0], value & 1 if kind == C_SC_NA else value
                )
                self._tell_all(*unit.changes())
                yield mirrored(TERMINATION)

    def _tell_all(self, *messages: bytes) -> None:
        for client in self.clients:
            for message in messages if client.started else ():
                client.queue.put_nowait(message)


@asynccontextmanager
async def serving_iec104(field: Field, host: str, port: int) -> AsyncIterator[None]:
    station = _Station(field)
    await station.refresh()
    server = await asyncio.start_server(station.accept, host, port)
    try:
        with field.watching(station.refresh):
            yield
    finally:
        server.close()
        tasks = list(station.clients.values())
        for client, task in station.clients.items():
            client.writer.close()
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def served_at(field: Field, port: int) -> Served:
    url = f"iec104://{LOOPBACK}:{port}"
    return Served(
        lambda source: Device(url=url, unit=field.sources.index(source) + 1),
        lambda source, name: measured_point(field, source, name),
        lambda asset, name: settable_point(field, asset, name),
    )


@asynccontextmanager
async def far_end(field: Field) -> AsyncIterator[Served]:
    port = free_port()
    async with serving_iec104(field, LOOPBACK, port):
        yield served_at(field, port)
