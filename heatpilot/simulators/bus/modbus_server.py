"""The twins as Modbus TCP units, numbered from 1 in the site file's order. The site's meters come last.

A value is a float32, high word first, and NaN while there is none. Addresses count from 0.

    input    0 heat_mw, 2 level_mwh, 4 available, 6 remote, 8 running, 10 in_state_s
             from 12 the kind's other measurements, or the site's, and last the number of ticks
    holding  0 heat_mw, 2 heartbeat and 3 hold (one register each), 200 the latch in seconds
             from 4 the kind's other setpoints

The other points take two registers each, in the order of the asset's `points()` and `written_points()`.
"""

import logging
import math
import struct
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from heatpilot.adapters.mqtt.embedded_broker import LOOPBACK
from heatpilot.model.errors import InputError
from heatpilot.model.messages.decoded import IN_STATE, RUNNING
from heatpilot.model.site.field.devices import Device, DevicePoint
from heatpilot.model.site.field.schemes import TWIN_LATCH_ADDRESS
from heatpilot.model.site.site import SITE_SOURCE
from heatpilot.simulators.bus.field import AVAILABLE, HEARTBEAT, HOLD, LATCH, Field, Served, free_port

MAX_UNITS = 247
REMOTE = "remote"
FIXED_INPUTS = ("heat_mw", "level_mwh", AVAILABLE, REMOTE, RUNNING, IN_STATE)
HEARTBEAT_ADDRESS, HOLD_ADDRESS = 2, 3
_FLOAT32_MAX = 3.4e38
_READ_INPUTS = 4
_ON_BITS = (1, 2, 5, 15)


def input_addresses(field: Field, source: str) -> dict[str, int]:
    points = dict.fromkeys([*FIXED_INPUTS, *field.shown_points(source)])
    return {point: 2 * index for index, point in enumerate(points)}


def holding_addresses(field: Field, asset: str) -> dict[str, int]:
    points = [] if asset == SITE_SOURCE else field.setpoint_points(asset)
    further = [point for point in points if point != "heat_mw"]
    fixed = {"heat_mw": 0} if "heat_mw" in points else {}
    return fixed | {point: HOLD_ADDRESS + 1 + 2 * index for index, point in enumerate(further)}


class _Unit:
    def __init__(self, field: Field, asset: str) -> None:
        self._field, self._asset = field, asset
        self._inputs = input_addresses(field, asset)
        self._holding = holding_addresses(field, asset)

    def device(self, number: int) -> SimDevice:
        def bits() -> list[SimData]:  # the library wants some
            return [SimData(0, values=False, datatype=DataType.BITS)]

        def words(count: int, first: int = 0) -> list[SimData]:
            return [SimData(first, count=count, values=0, datatype=DataType.REGISTERS)]

        holding = words(max([HOLD_ADDRESS + 1, *(address + 2 for address in self._holding.values())]))
        holding += words(2, TWIN_LATCH_ADDRESS)
        return SimDevice(number, (bits(), bits(), holding, words(2 * len(self._inputs))), action=self._act)

    async def _act(
        self,
        function: int,
        first: int,
        address: int,
        count: int,
        registers: list[int],
        values: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        """The library calls this before it reads `registers`, or writes `values` to them."""
        if self._asset in self._field.silent:
            return ExcCodes.GATEWAY_NO_RESPONSE
        if function in _ON_BITS or (values and self._asset == SITE_SOURCE):
            return ExcCodes.ILLEGAL_FUNCTION
        if function == _READ_INPUTS:
            self._fill(registers)
        elif values:
            registers[address : address + count] = values
            self._take(registers, range(address, address + count))
        return None

    def _fill(self, registers: list[int]) -> None:
        shown = {REMOTE: float(self._field.obeys(self._asset)), **self._field.shown(self._asset)}
        for point, address in self._inputs.items():
            value = shown.get(point, math.nan)
            packed = struct.pack(">f", value if abs(value) < _FLOAT32_MAX else math.nan)
            registers[address : address + 2] = struct.unpack(">HH", packed)

    def _take(self, registers: list[int], written: range) -> None:
        for point, address in (*self._holding.items(), (LATCH, TWIN_LATCH_ADDRESS)):
            if address in written or address + 1 in written:
                (value,) = struct.unpack(">f", struct.pack(">HH", *registers[address : address + 2]))
                self._field.write(self._asset, point, value)
        if HOLD_ADDRESS in written:
            self._field.write(self._asset, HOLD, registers[HOLD_ADDRESS])
        if HEARTBEAT_ADDRESS in written:
            self._field.beat(self._asset, registers[HEARTBEAT_ADDRESS])


@asynccontextmanager
async def serving_modbus(field: Field, host: str, port: int) -> AsyncIterator[None]:
    assets = field.site.assets
    if len(assets) > MAX_UNITS:
        raise InputError(f"--modbus: the site has {len(assets)} assets; Modbus has room for {MAX_UNITS}")
    # A client gets an exception code for a bad request, and the library would log a traceback too.
    logging.getLogger("pymodbus.logging").setLevel(logging.CRITICAL)
    devices = [_Unit(field, source).device(number) for number, source in enumerate(field.sources, 1)]
    server = ModbusTcpServer(devices, address=(host, port))
    if not await server.listen():
        raise InputError(f"--modbus: cannot listen on port {port} of {host}; choose another address")
    try:
        yield
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]


@asynccontextmanager
async def far_end(field: Field) -> AsyncIterator[Served]:
    def settable(asset: str, point: str) -> DevicePoint:
        if point in (HEARTBEAT, HOLD):
            return DevicePoint(address=HOLD_ADDRESS if point == HOLD else HEARTBEAT_ADDRESS, type="uint16")
        return DevicePoint(address={**holding_addresses(field, asset), LATCH: TWIN_LATCH_ADDRESS}[point])

    async with serving_modbus(field, LOOPBACK, port := free_port()):
        yield Served(
            lambda source: Device(url=f"modbus://{LOOPBACK}:{port}", unit=field.sources.index(source) + 1),
            lambda source, point: DevicePoint(table="input", address=input_addresses(field, source)[point]),
            settable,
        )
