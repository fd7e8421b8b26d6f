"""IEC 60870-5-104, as the controlling station.

A value is dated when it is read, and its time tag is ignored, as are other types and messages with the test
bit. The originator address and the commands' qualifier are 0. After a command without a matching
confirmation the connection is reset, so that a late one reaches no other command. In shadow mode only
STARTDT, test frames, acknowledgements and interrogations are sent.
"""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from hat.drivers import iec104
from hat.drivers.iec104 import CommandResCause, DataResCause

from heatpilot.adapters.devices.iec104_connection import TestedTransport, connect
from heatpilot.adapters.devices.port import DeviceError, Raw, Sample, Shared
from heatpilot.model.messages.quality import GOOD, Quality
from heatpilot.model.site.field.devices import DeviceMap, DevicePoint

log = logging.getLogger(__name__)

INTERROGATE_EVERY_S = 300.0
INTERROGATION_LIMIT_S = 60.0
_STATION_INTERROGATION = 20
_TIME_TAGGED = 13  # added to a command's type
# A normalised value counts in steps of 2^-15. The library takes them for steps of 1/32767.
_STEPS, _LIBRARY_STEPS = 32768, 32767
_FLAGS = {
    "invalid": "IV invalid",
    "overflow": "OV overflow",
    "not_topical": "NT not topical",
    "substituted": "SB substituted",
    "blocked": "BL blocked",
}
_UNKNOWN = {
    CommandResCause.UNKNOWN_TYPE: "unknown type; check command and type",
    CommandResCause.UNKNOWN_CAUSE: "unknown cause of transmission",
    CommandResCause.UNKNOWN_ASDU_ADDRESS: "unknown common address; check unit",
    CommandResCause.UNKNOWN_IO_ADDRESS: "unknown object address; check address",
}
_NEGATIVE = "negative confirmation; compare the site file with the station's signal list, and see its log"
_REPEATED = (DataResCause.PERIODIC, DataResCause.BACKGROUND_SCAN, DataResCause.INTERROGATED_STATION)
_NOT_SENT = Sample(None, Quality("bad", "the station does not send this address"))


@dataclass
class _Unit:
    """What one connection has told of a common address since that last initialised."""

    samples: dict[int, Sample] = field(default_factory=dict)
    repeated: set[int] = field(default_factory=set)  # addresses that come without a change
    heard: set[int] = field(default_factory=set)  # since the last interrogation ended
    asked_s: float | None = None  # while an interrogation is under way
    ended_s: float | None = None
    rejection: str | None = None


@dataclass
class _Command:
    sent: Any
    answer: Any = None


class _Session:
    """One connection and all that was heard on it. Nothing outlives it, neither a value nor a command."""

    def __init__(self, connection: Any, transport: TestedTransport, station: "_Station") -> None:
        self.connection, self._transport, self._station = connection, transport, station
        self._units: dict[int, _Unit] = {}
        self._command: _Command | None = None
        self._skipped: set[str] = set()
        connection.async_group.spawn(self._receive).add_done_callback(lambda _: station.notify())

    async def samples(self, number: int) -> dict[int, Sample]:
        """Silence means "no change" only while the station answers, so it is asked first."""
        await self._transport.test()
        self._check_open()
        unit, now_s = self._units.setdefault(number, _Unit()), time.monotonic()
        if unit.asked_s is not None and now_s - unit.asked_s > INTERROGATION_LIMIT_S:
            self.connection.close()
            raise DeviceError(f"the station does not finish the interrogation of common address {number}")
        due = unit.ended_s is None or now_s - unit.ended_s >= INTERROGATE_EVERY_S
        if due and unit.asked_s is None and unit.rejection is None:
            await self._interrogate(number)
        await self._until(lambda: (u := self._units[number]).ended_s is not None or u.rejection is not None)
        unit = self._units[number]
        rejection, unit.rejection = unit.rejection, None
        if rejection is not None:
            unit.ended_s = None  # so the next reading waits for a new one
            raise DeviceError(
                f"the station rejects the interrogation of common address {number}: {rejection}"
            )
        return unit.samples

    async def command(self, message: Any) -> None:
        command = self._command = _Command(message)
        what = f"{'selection of' if message.command.select else 'command to'} address {message.io_address}"
        try:
            await self.connection.send([message])
            await self._until(lambda: command.answer is not None)
        except BaseException as error:
            self.connection.close()  # a late confirmation ends with its connection
            error.add_note(f"no confirmation of the {what}")
            raise
        finally:
            self._command = None
        if why := _rejection(command.answer):
            raise DeviceError(f"the station rejects the {what}: {why}")

    def has_restarted(self, number: int, samples: dict[int, Sample]) -> bool:
        """Whether it has initialised since it gave these."""
        return self._units[number].samples is not samples

    async def _until(self, is_met: Callable[[], bool]) -> None:
        while not is_met():
            self._check_open()
            await self._station.changed.wait()

    def _check_open(self) -> None:
        if not self.connection.is_open:
            raise DeviceError("the connection broke")

    async def _interrogate(self, number: int) -> None:
        self._units[number].asked_s = time.monotonic()
        cause = iec104.CommandReqCause.ACTIVATION
        await self.connection.send(
            [iec104.InterrogationMsg(False, 0, number, _STATION_INTERROGATION, False, cause)]
        )

    async def _receive(self) -> None:
        try:
            while True:
                for message in await self._next_messages():
                    if message.asdu_address in self._units and not message.is_test:
                        await self._take(message)
                self._station.notify()
        except ConnectionError:
            pass
        finally:
            self.connection.close()

    async def _next_messages(self) -> Any:
        try:
            return await self.connection.receive()
        except ConnectionError:
            raise
        except Exception as error:  # a maker's own type, say. The library raises many kinds.
            if repr(error) not in self._skipped and len(self._skipped) < 10:
                self._skipped.add(repr(error))
                log.warning("%s: a message cannot be read, and is skipped (%r)", self._station.name, error)
            return []

    async def _take(self, message: Any) -> None:
        unit = self._units[message.asdu_address]
        if isinstance(message, iec104.DataMsg):
            unit.samples[message.io_address] = _sample(message.data)
            unit.heard.add(message.io_address)
            if message.cause in _REPEATED:
                unit.repeated.add(message.io_address)
        elif isinstance(message, iec104.InitializationMsg):
            self._units[message.asdu_address] = _Unit()
            await self._interrogate(message.asdu_address)
        elif message.originator_address != 0:
            pass  # the answer to another controlling station
        elif isinstance(message, iec104.InterrogationMsg) and unit.asked_s is not None:
            if why := _rejection(message):
                unit.asked_s, unit.rejection = None, why
            elif message.cause is CommandResCause.ACTIVATION_TERMINATION:
                for gone in unit.repeated - unit.heard:
                    unit.samples.pop(gone, None)
                unit.heard, unit.asked_s, unit.ended_s = set(), None, time.monotonic()
        elif isinstance(message, iec104.CommandMsg):
            self._take_answer(message)

    def _take_answer(self, message: Any) -> None:
        place, command = (message.asdu_address, message.io_address), self._command
        if message.cause is CommandResCause.ACTIVATION_TERMINATION:
            if message.is_negative_confirm:  # it was accepted, but not carried out
                self._station.confirmed[message.asdu_address].discard(message.io_address)
        elif command and not command.answer and place == (command.sent.asdu_address, command.sent.io_address):
            confirms = message.cause is CommandResCause.ACTIVATION_CONFIRMATION
            ours = command.sent.command
            if _rejection(message) or (
                confirms and type(message.command) is type(ours) and message.command == ours
            ):
                command.answer = message
                if not _rejection(message) and not message.command.select:
                    self._station.confirmed[message.asdu_address].add(message.io_address)


class _Station:
    """The devices at one host and port share a connection."""

    def __init__(self, host: str, port: int) -> None:
        self._host, self._port, self.name = host, port, f"{host}:{port}"
        self._connecting: asyncio.Task[_Session | DeviceError] | None = None
        self.commanding = asyncio.Lock()  # many stations take one command at a time
        self.changed = asyncio.Event()  # replaced each time that it is set
        self.confirmed: defaultdict[int, set[int | None]] = defaultdict(set)  # addresses, by unit

    def notify(self) -> None:
        self.changed.set()
        self.changed = asyncio.Event()

    async def session(self) -> _Session:
        """Connecting may take longer than a reading is given, so it outlives a cancelled call."""
        task = self._connecting
        if task is None or (task.done() and not _is_open(task)):
            task = self._connecting = asyncio.create_task(self._connect())
        if not task.done():
            await asyncio.wait([task])
        outcome = DeviceError("the connection was closed") if task.cancelled() else task.result()
        if isinstance(outcome, DeviceError):
            raise outcome
        return outcome

    async def close(self) -> None:
        task, self._connecting = self._connecting, None
        if task is not None:
            task.cancel()
            await asyncio.wait([task])
            if not task.cancelled() and isinstance(session := task.result(), _Session):
                await session.connection.async_close()

    async def _connect(self) -> _Session | DeviceError:
        try:
            return _Session(*await connect(self._host, self._port), self)
        except DeviceError as error:
            return error


def _is_open(task: asyncio.Task[_Session | DeviceError]) -> bool:
    return not task.cancelled() and isinstance(s := task.result(), _Session) and s.connection.is_open


class Iec104Link:
    def __init__(self, station: _Station, unit: int) -> None:
        self._station, self._unit = station, unit
        self._changed = station.changed
        self._written: dict[int | None, float] = {}

    async def read(self, points: Mapping[str, DevicePoint]) -> dict[str, Raw]:
        samples = await (await self._station.session()).samples(self._unit)
        self._changed = self._station.changed
        return {key: self._raw(point, samples) for key, point in points.items()}

    async def changed(self) -> None:
        """Returns once something has arrived since the last reading, or the connection has closed."""
        await self._changed.wait()

    async def write(self, values: Sequence[tuple[DevicePoint, float]]) -> None:
        """Each waits for the last one's confirmation, so no heartbeat vouches for a rejected setpoint."""
        commands = [_command(point, number) for point, number in values]
        async with self._station.commanding:
            session = await self._station.session()
            # Whatever a station has kept from an earlier connection comes before the first command.
            samples = await session.samples(self._unit)
            for (point, number), command in zip(values, commands, strict=True):
                self._station.confirmed[self._unit].discard(point.address)
                self._written[point.address] = number
                for select in (True, False) if point.select else (False,):
                    if session.has_restarted(self._unit, samples):
                        raise DeviceError("the station restarted between two commands")
                    await session.command(self._message(point, command._replace(select=select)))

    async def close(self) -> None:
        await self._station.close()

    def _message(self, point: DevicePoint, command: Any) -> Any:
        stamp = _now() if (point.command or 0) > 50 else None
        cause = iec104.CommandReqCause.ACTIVATION
        return iec104.CommandMsg(False, 0, self._unit, point.address, command, False, stamp, cause)

    def _raw(self, point: DevicePoint, samples: Mapping[int, Sample]) -> Raw:
        """A command's address cannot be read. Its `feedback` stands for it, or else its confirmation."""
        if point.command is None:
            return samples.get(point.address or 0, _NOT_SENT)
        written = self._written.get(point.address)
        if point.feedback is None:
            return written if point.address in self._station.confirmed[self._unit] else None
        sample = samples.get(point.feedback, _NOT_SENT)
        if _untagged(point) == 48 and written is not None and sample.number == _steps(written) / _STEPS:
            return Sample(written, sample.quality)  # as near as a normalised value comes
        return sample


def open_link(mapped: DeviceMap, shared: Shared) -> Iec104Link:
    device = mapped.device
    assert device.unit is not None and device.station is not None
    station = _Station(*device.station)
    return Iec104Link(shared.connections.setdefault(f"iec104 {station.name}", station), device.unit)


def _sample(data: Any) -> Sample:
    if isinstance(data, iec104.DoubleData):
        if data.value not in (iec104.DoubleValue.OFF, iec104.DoubleValue.ON):
            return Sample(None, Quality("bad", "a double point that is neither on nor off"))
        number: float = int(data.value is iec104.DoubleValue.ON)
    elif isinstance(data, iec104.NormalizedData):
        number = round(data.value.value * _LIBRARY_STEPS) / _STEPS
    elif isinstance(data, iec104.SingleData | iec104.ScaledData | iec104.FloatingData):
        number = data.value.value
    else:
        return Sample(None, Quality("bad", "its type is not supported"))
    flags = [flag for flag in _FLAGS if getattr(data.quality, flag, False)]
    words = ", ".join(_FLAGS[flag] for flag in flags)
    is_bad = "invalid" in flags or "overflow" in flags
    return Sample(number, Quality("bad" if is_bad else "uncertain", words) if flags else GOOD)


def _rejection(answer: Any) -> str | None:
    return _UNKNOWN.get(answer.cause) or (_NEGATIVE if answer.is_negative_confirm else None)


def _untagged(point: DevicePoint) -> int:
    assert point.command is not None
    return point.command - _TIME_TAGGED * (point.command > 50)


def _steps(number: float) -> int:
    return min(round(number * _STEPS), _STEPS - 1)


def _command(point: DevicePoint, number: float) -> Any:
    match _untagged(point):
        case 45:
            return iec104.SingleCommand(iec104.SingleValue(int(number)), False, 0)
        case 46:
            return iec104.DoubleCommand(iec104.DoubleValue(int(number) + 1), False, 0)
        case 48 if abs(number) > 1:
            raise DeviceError("a normalised setpoint lies from -1 to 1; set scale to the value at full scale")
        case 48:
            return iec104.NormalizedCommand(iec104.NormalizedValue(_steps(number) / _LIBRARY_STEPS), False)
        case 49:
            return iec104.ScaledCommand(iec104.ScaledValue(int(number)), False)
    return iec104.FloatingCommand(iec104.FloatingValue(number), False)


def _now() -> Any:
    """In UTC. The library's own conversion takes this machine's zone."""
    now = datetime.now(UTC)
    return iec104.time_from_datetime(now)._replace(
        minutes=now.minute,
        summer_time=False,
        hours=now.hour,
        day_of_week=now.isoweekday(),
        day_of_month=now.day,
        months=now.month,
        years=now.year % 100,
        milliseconds=1000 * now.second + now.microsecond // 1000,
    )
